"""Forecasts of curves: a season, an average of small models for each component, and a carry.

The same steps forecast from every past curve too, and those errors give the intervals.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.arrays import Array
from .prepare import components, filled, harmonics, products

_GAINS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.55, 0.8, 1.0)  # the share of a surprise that stays
_DRIFT_GAIN = 0.05  # the same for a drift that moves
_STRENGTH = 0.25  # of Akaike's weights, as no model of the grid is the true one
_LEADING = 20  # components of the last errors that predict the next ones
_RIDGES = np.geomspace(1e-2, 1e2, 9)  # over the features' mean sum of squares
_NO_CARRY = 0.2  # the prior probability that the last errors say nothing of a point
_RECENT = 0.15  # of the series: the age at which an error counts half in the intervals
_SPELL = 10  # curves: half of the variance follows errors of about this age, as calm spells last


class Prediction(NamedTuple):
    """Forecasts, points x horizons, with what their bands need."""

    values: Array
    moments: Array  # each error's variance, and its covariance with the next point's
    dof: Array
    largest: Array  # each past curve's largest standardised error, curves x horizons; NaN if none


def _seasonal(scores: Array, waves: Array) -> Array:
    """Return the scores' coefficients on the waves, each score's shrunk by its noise."""
    if not waves.size:
        return np.zeros((len(scores), 0))
    # Differences are free of the level, which may wander.
    design, steps = np.diff(waves, axis=0), np.diff(scores)
    coefs = np.linalg.lstsq(design, steps.T)[0].T
    explained = np.sum((coefs @ design.T) ** 2, axis=1)
    noise = (products(steps, steps) - explained) / max(len(design) - design.shape[1], 1)
    return coefs * np.maximum(1 - design.shape[1] * noise / (explained + 1e-300), 0)[:, None]


def _smoothed(values: Array, gain: float) -> Array:
    """Return the exponential average before each value, and after the last."""
    from scipy import signal  # it loads scipy.stats, which is slow

    start = values[:, : max(int(1 / gain), 1) if gain else None].mean(axis=1, keepdims=True)
    later = signal.lfilter([gain], [1, gain - 1], values, zi=(1 - gain) * start)[0]
    return np.hstack([start, later])


class _Model(NamedTuple):
    """After each curve, a forecast h steps on is ``level + h drift + phi^h surprise``."""

    level: Array
    drift: Array
    surprise: Array
    phi: Array
    deviance: Array


def _models(z: Array, usable: Array) -> Iterator[_Model]:
    """Yield ARIMA(1, 1, 1) models of each row, with no drift, a fixed one, or one that moves."""
    n, steps = z.shape[1], np.diff(z)
    count = usable.sum()
    moving = _smoothed(steps, _DRIFT_GAIN)
    drifts = (0, 0 * z), (1, 0 * z + steps.mean(axis=1, keepdims=True)), (2, moving)
    for (cost, drift), gain in product(drifts, _GAINS):
        if cost == 2 and gain < 0.2:
            continue
        path = np.cumsum(drift, axis=1) - drift
        u = z - path - _smoothed(z - path, gain)[:, :n]
        before, after = u[:, :-1] * usable, u[:, 1:] * usable
        squares, cross = products(before, before) + 1e-300, products(before, after)
        for free in (0, 1):
            phi = free * np.clip(cross / squares, -0.9, 0.95)
            left = np.maximum(products(after, after) - phi * (2 * cross - phi * squares), 1e-300)
            # The level has yet to take its share of the surprises that phi foretells.
            coming = (gain * phi / (1 - phi))[:, None] * u
            level = z - (1 - gain) * u + coming
            fading = u - coming / np.where(phi, phi, 1)[:, None]
            yield _Model(level, drift, fading, phi, count * np.log(left) + 2 * (cost + free))


def _by_component(z: Array, usable: Array, horizons: int) -> Iterator[Array]:
    """Yield the averaged forecasts from every curve, for each horizon in turn."""
    models = list(_models(z, usable))
    weights = special.softmax(-_STRENGTH / 2 * np.array([m.deviance for m in models]), axis=0)
    level = sum(w[:, None] * m.level for w, m in zip(weights, models, strict=True))
    drift = sum(w[:, None] * m.drift for w, m in zip(weights, models, strict=True))
    phis = np.array([m.phi for m in models])
    fading = np.stack([m.surprise for m in models if m.phi.any()], axis=1)
    weights, phis = weights[phis.any(axis=1)].T, phis[phis.any(axis=1)].T
    for h in range(1, horizons + 1):
        yield level + h * drift + ((weights * phis**h)[:, None] @ fading)[:, 0]


def _clues(errors: Array) -> list[Array]:
    """Return two accounts of curves' errors, curves x features: how they end, and all of them."""
    ends = np.array([errors[-count:].mean(axis=0) for count in (1, 2, 4 + len(errors) // 12)])
    whole = components(errors, _LEADING)[0].T @ errors / np.sqrt(len(errors))
    return [ends.T, np.vstack([ends[:1], whole]).T]


def _regress(clues: list[Array], rows: Array, targets: Array, overlap: int) -> tuple[Array, Array]:
    """Return what the last curve's clues predict at each point, and errors of leaving one out.

    Ridge regressions on the clues of these ``rows`` are averaged by their marginal likelihood.
    Each ``overlap`` targets in a row count as one.
    """
    total, count = products(targets, targets) + 1e-300, len(rows)
    logs, parts = [np.full((1, len(targets)), np.log(_NO_CARRY / (1 - _NO_CARRY)))], []
    for features in clues:
        axes, sizes, turn = np.linalg.svd(features[rows], full_matrices=False)
        power = sizes**2 / (np.mean(sizes**2) + 1e-300) / overlap
        kept, along = power / (power + _RIDGES[:, None]), targets @ axes
        left = np.maximum(1 - kept @ along.T**2 / total, 1e-12)
        fit = np.log1p(-kept).sum(axis=1, keepdims=True) - count / overlap * np.log(left)
        logs.append(fit / 2 - np.log(len(clues) * len(_RIDGES)))
        last = turn @ features[-1] / np.where(sizes > 1e-9 * sizes[0], sizes, np.inf)
        parts.append((axes, kept, along, last))
    weights = special.softmax(np.vstack(logs), axis=0)[1:].reshape(len(clues), len(_RIDGES), -1)
    ahead, errors, leverage = np.zeros(len(targets)), targets.copy(), np.zeros(targets.shape)
    for own, (axes, kept, along, last) in zip(weights, parts, strict=True):
        shares = own.T @ kept
        ahead += shares * along @ last
        errors -= shares * along @ axes.T
        leverage += shares @ axes.T**2
    return ahead, errors / (1 - leverage)


def spread(errors: Array, ages: Array, length: int, overlap: int) -> tuple[Array, float, Array]:
    """Return the moments of the next errors, their degrees of freedom, and past ones' largest.

    Errors are NaN in gaps. Each ``overlap`` of them in a row count as one.
    """
    seen, known = ~np.isnan(errors), np.nan_to_num(errors)
    weights = 0.5 ** (ages / (_RECENT * length))
    usual = np.sum(known**2 @ weights) / np.sum(seen @ weights) + 1e-300
    variance = (known**2 @ weights + usual * 1e-3) / (seen @ weights + 1e-3)
    pairs = (seen[1:] & seen[:-1]) @ weights + 1e-3
    onward = np.r_[known[1:] * known[:-1] @ weights / pairs, 0]
    squares = known**2 / variance[:, None]
    sizes = squares.sum(axis=0) / seen.sum(axis=0)
    lately = np.average(sizes, weights=0.5 ** ((ages - ages.min()) / (_SPELL * overlap**0.5)))
    dof = max(weights.sum() ** 2 / (weights @ weights) * 2 / (overlap + 1), 2)
    return np.array([variance, onward]) * (1 + lately) / 2, dof, np.sqrt(squares.max(axis=0))


def growth(h: Array | int, reach: int, n: int) -> Array | float:
    """Return the ratio of variances at two horizons, for a random walk with an estimated drift."""
    return h * (n + h) / (reach * (n + reach))


def forecast_curves(
    x: Array,
    y: Array,
    times: Array,
    periods: tuple[float, ...],
    horizons: int,
    partial: Array | None = None,
) -> Prediction:
    """Forecast the curves after those at these whole times; ``partial`` is NaN where unread."""
    times, whole = times - times[0], filled(x, y)
    n, mean = times[-1] + 1, whole.mean(axis=1, keepdims=True)
    axes = components(whole - mean)[0]
    scores, waves = axes.T @ (whole - mean), harmonics(periods, np.arange(n + horizons))
    season = _seasonal(scores, waves[times]) @ waves.T
    z = scores - season[:, times]
    z = z if n == len(times) else np.array([np.interp(np.arange(n), times, row) for row in z])
    present, gaps = np.isin(np.arange(n), times), np.zeros((len(x), n), bool)
    gaps[:, times] = np.isnan(y)
    values, moments = np.empty((len(x), horizons)), np.empty((2, len(x), horizons))
    dof, largest = np.empty(horizons), np.full((n, horizons), np.nan)
    for h, ahead in enumerate(_by_component(z, present[1:] & present[:-1], horizons), 1):
        values[:, h - 1] = mean[:, 0] + axes @ (ahead[:, -1] + season[:, n + h - 1])
        if h > (reach := len(times) // 2):
            moments[..., h - 1] = moments[..., reach - 1] * growth(h, reach, n)
            dof[h - 1], largest[:, h - 1] = dof[reach - 1], largest[:, reach - 1]
            continue
        errors = axes @ (z[:, h:] - ahead[:, :-h])
        if h == 1:
            clues = _clues(np.hstack([0 * mean, errors]))
        rows = np.flatnonzero(present[h:] & present[:-h])[1:]
        carry, errors = _regress(clues, rows, errors[:, rows], h)
        values[:, h - 1] += carry
        if partial is not None:
            if h == 1:
                read, begun = ~np.isnan(partial), np.zeros((len(x), n))
                begun[:, rows], begun[:, -1] = errors, partial - values[:, 0]
                news = _clues(begun[read])
            update, errors = _regress(news, rows, errors, 1 + (h - 1) // 2)
            values[:, h - 1] += update
        errors[gaps[:, rows + h]] = np.nan
        moments[..., h - 1], dof[h - 1], largest[rows, h - 1] = spread(errors, n - rows, n, h)
    if partial is not None:
        values[read, 0], moments[:, read, 0] = partial[read], 0
    return Prediction(values, moments, dof, largest)
