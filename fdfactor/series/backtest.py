"""Forecasts from the end of a series, and from past origins."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import integer, listing
from .._support.progress import track
from ..inference.bands import quantile
from ..solvers.series.forecast import Prediction, forecast_curves, spread
from ..solvers.series.prepare import filled
from .reading import LEAST_CURVES, Season, Series

_LONGEST = 1500  # curves that are learned from; older ones would add time, and little else


def predict(
    series: Series, h: int, season: Season, partial: Array | None
) -> tuple[Prediction, tuple[float, ...]]:
    """Return forecasts of the curves after the last, even if that is empty; and the seasons."""
    y, times = series.y, series.times
    empty = int(series.clock.times[-1] - times[-1])
    if (most := len(times) // 2 - empty) < h:
        raise ValueError(
            f"h={h} is too far for these curves, whose past errors give the intervals; use at most "
            f"h={max(most, 0)}, or a longer series."
        )
    if empty and partial is not None:
        raise ValueError("partial follows the last curve, which is empty; leave that one out.")
    periods = series.seasons(season, filled(series.x, y))
    used = slice(-max(_LONGEST, 2 * (h + empty), *(int(4 * own) for own in periods)), None)
    found = forecast_curves(series.x, y[:, used], times[used], periods, h + empty, partial)
    return Prediction(*(part[..., empty:] for part in found)), periods


def backtest(
    series: Series,
    h: int,
    season: Season,
    partial: Array | None,
    origins: int | Sequence[int],
    alpha: float,
) -> pd.DataFrame:
    """Return the errors and coverage of forecasts, of the last curve and of the mean."""
    truth = np.full((len(series.x), series.clock.times[-1] + 1 + h), np.nan)
    truth[:, series.clock.times], rows = series.array.values, []
    for origin in track(_origins(series, origins, h), "Backtesting"):
        past, start = Series(series.array[:, :origin]), series.clock.times[origin - 1] + 1
        past.clock = series.clock._replace(times=series.clock.times[:origin])
        future, begun = truth[:, start : start + h].copy(), None
        if partial is not None and not np.isnan(own := partial * 0 + future[:, 0]).all():
            begun, future[~np.isnan(own), 0] = own, np.nan
        found = predict(past, h, season, begun)[0]
        each = [(found.values, found.moments[0], found.dof), *_simple(past, truth[:, :start], h)]
        rows.append([_losses(future, *own, alpha) for own in each])
    squares, held, score, count = np.sum(rows, axis=0).transpose(1, 2, 0).reshape(4, -1)
    count = np.where(count, count, np.nan)
    methods = ["forecast", "last curve", "mean"]
    index = pd.MultiIndex.from_product([range(1, h + 1), methods], names=["horizon", "method"])
    table = {"rmse": np.sqrt(squares / count), "coverage": held / count, "score": score / count}
    return pd.DataFrame(table, index)


def _origins(series: Series, origins: int | Sequence[int], h: int) -> Array:
    """Return numbers of curves to learn from, each ending in one that has readings."""
    n, counts = len(series.some), np.cumsum(series.some)
    allowed = 1 + np.flatnonzero((series.some & (counts >= max(LEAST_CURVES, 2 * h)))[:-1])
    if not len(allowed):
        raise ValueError("The series is too short to hold any curves back; give a longer one.")
    if np.ndim(origins):
        if wrong := [own for own in np.ravel(origins) if own not in allowed]:
            raise ValueError(
                f"The origins {listing(wrong)} are not allowed; give numbers from {allowed[0]} to "
                f"{allowed[-1]}, that end in a curve with readings."
            )
        return np.ravel(origins).astype(int)
    late = allowed[(allowed >= 2 * n // 3) & (allowed <= n - h)]
    late, count = late if len(late) else allowed, integer(origins, "origins", 1)
    # Scattered, as an even step could fall on one day of the week each time.
    return np.sort(np.random.default_rng(0).choice(late, min(count, len(late)), replace=False))


def _simple(past: Series, known: Array, h: int) -> list[tuple[Array, Array, Array]]:
    """Return the last curve's and the mean's forecasts, with variances from their own errors."""
    whole, found = filled(past.x, past.y), []
    for last in (True, False):
        guess, parts = whole[:, -1:] if last else whole.mean(axis=1, keepdims=True), []
        for k in range(1, h + 1):
            errors = known[:, k:] - (known[:, :-k] if last else guess)
            used = np.flatnonzero(~np.isnan(errors).all(axis=0))
            parts.append(spread(errors[:, used], len(known.T) - used, len(known.T), k))
        moments, dofs, _ = zip(*parts, strict=True)
        found.append((guess, np.transpose([own[0] for own in moments]), np.array(dofs)))
    return found


def _losses(future: Array, values: Array, variance: Array, dof: Array, alpha: float) -> Array:
    """Return sums by horizon: squares, readings held, interval scores, and readings."""
    errors = future - values
    half = quantile(alpha, dof) * np.sqrt(variance)
    beyond = np.abs(errors) - half
    parts = errors**2, beyond <= 0, 2 * half + 2 / alpha * np.maximum(beyond, 0), ~np.isnan(errors)
    return np.nansum(parts, axis=1)
