"""What forecasts and tests share: gaps filled, components, seasons and lag-one correlations."""

import numpy as np
from scipy import fft, ndimage, special

from ..._support.arrays import Array


def filled(x: Array, y: Array) -> Array:
    """Return curves whose gaps follow the mean curve, at the level of the readings beside them."""
    seen = ~np.isnan(y)
    if seen.all():
        return y
    result, some, counts = np.where(seen, y, 0), seen.any(axis=1), seen.sum(axis=1)
    mean = np.interp(x, x[some], result.sum(axis=1)[some] / counts[some])
    for _ in range(2):  # the second mean is free of which curves a point happens to have
        for i in np.flatnonzero(~seen.all(axis=0)):
            own = seen[:, i]
            result[:, i] = mean + np.interp(x, x[own], (y[:, i] - mean)[own])
        mean = result.mean(axis=1)
    return result


def components(centred: Array, most: int | None = None) -> tuple[Array, Array]:
    """Return the principal axes and their sums of squares, without those that are rounding."""
    wide = len(centred) <= centred.shape[1]
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1][:most]
    axes = vectors[:, kept] if wide else centred @ vectors[:, kept] / np.sqrt(values[kept])
    return axes, values[kept]


def left_by(design: Array, rows: Array) -> Array:
    """Return what least squares on a design of curves x columns leaves of each row."""
    return rows - np.linalg.lstsq(design, rows.T)[0].T @ design.T


def products(a: Array, b: Array) -> Array:
    """Return the inner products of matching rows."""
    return np.einsum("...i,...i->...", a, b)


def lag_one(rows: Array) -> Array:
    """Return the correlation of each centred row with itself a step later."""
    return products(rows[..., 1:], rows[..., :-1]) / (products(rows, rows) + 1e-300)


_LEADING = 6  # components that are searched
_NEIGHBOURS = 10  # frequencies on either side, whose median is the background of a line
_LEVEL = 0.002  # the chance of a season where there is none
_CYCLES = 4  # that an unnamed season must make; with fewer it might be a few changes
_NAMED_CYCLES = 1.5  # the same for one that the calendar or the user names
_SHORT = 24  # a period up to this gets all its harmonics
_HARMONICS = 3  # of a longer one, which is taken to be smooth
_FINER = 8  # frequencies that are tried between two of Fourier's
_MOST_SEASONS = 3


def harmonics(periods: tuple[float, ...], times: Array) -> Array:
    """Return the waves of these seasons, times x waves."""
    waves = [np.zeros((len(times), 0))]
    for period in periods:
        for k in range(1, (int(period // 2) if period <= _SHORT else _HARMONICS) + 1):
            angles = 2 * np.pi * k / period * times[:, None]
            waves += [np.cos(angles)] + [np.sin(angles)] * (2 * k != period)
    return np.hstack(waves)


def _surprise(y: Array, times: Array) -> tuple[Array, Array]:
    """Return frequencies, and -log p of a line at each."""
    scores = components(y, _LEADING)[0].T @ y
    white = np.zeros((len(scores), times[-1] - times[0]))
    white[:, times[1:] - times[0] - 1] = scores[:, 1:] - lag_one(scores)[:, None] * scores[:, :-1]
    power = np.abs(fft.rfft(white, _FINER * white.shape[1])) ** 2
    coarse = power[:, ::_FINER]
    near = min(_NEIGHBOURS, coarse.shape[1] // 2)
    background = [ndimage.median_filter(row, 2 * near + 1, mode="mirror") for row in coarse]
    usual = np.repeat(background, _FINER, axis=1)[:, : power.shape[1]]
    ratios = power / (usual + 1e-300) * np.log(2)
    ratios[:, -_FINER // 2 :] /= 2  # a wave of period 2 has no phase, so its power varies more
    # A median of so few is uncertain: the ratio has about the tail of F with 2 and 2 * near.
    each = near * np.log1p(ratios / near)
    together = -np.log(special.gammaincc(len(each), each.sum(axis=0)) + 1e-300)
    found = np.maximum(together, each.max(axis=0) - np.log(len(each))) - np.log(2)
    return fft.rfftfreq(_FINER * white.shape[1]), found


def _period(
    frequencies: Array, surprise: Array, length: int, calendar: list[float]
) -> float | None:
    """Return the period of the clearest line: one of the calendar's, or a whole number if near."""
    for period in calendar:
        lines = np.arange(1, min(period // 2, _HARMONICS) + 1) / period
        if np.interp(lines, frequencies, surprise).max() > np.log(len(lines) / _LEVEL):
            return period
    allowed = np.flatnonzero(frequencies * length >= _CYCLES)
    if not len(allowed) or surprise[allowed].max() < np.log(length / _LEVEL):
        return None
    line = frequencies[allowed[np.argmax(surprise[allowed])]]
    whole = np.arange(2, min(_SHORT, length // _CYCLES) + 1)
    near = np.abs(np.round(line * whole) / whole - line) * length < 0.25
    if near.any():  # it may be a harmonic of that period
        return float(whole[near][0])
    return float(round(1 / line) if abs(1 / round(1 / line) - line) * length < 0.1 else 1 / line)


def holds_cycles(times: Array, period: float) -> bool:
    """Tell whether a series is long enough to show a season of a given period."""
    return bool(2 <= period <= (times[-1] - times[0] + 1) / _NAMED_CYCLES)


def find_seasons(y: Array, times: Array, calendar: tuple[float, ...] = ()) -> tuple[float, ...]:
    """Return the periods of the seasons in complete curves; those of the ``calendar`` go first."""
    length, found = int(times[-1] - times[0]), list[float]()
    named = [period for period in calendar if holds_cycles(times, period)]
    while len(found) < _MOST_SEASONS and len(times) >= 4 * _CYCLES:
        waves = harmonics(tuple(found), times)
        design = np.column_stack([times - times.mean(), np.ones(len(times)), waves])
        left = left_by(design, y)
        if np.abs(left).max() <= 1e-9 * np.abs(y).max():
            break
        period = _period(*_surprise(left, times), length, [p for p in named if p not in found])
        if period is None or period in found:
            break
        found = [own for own in found if period > _SHORT or period % own] + [period]
    return tuple(found)
