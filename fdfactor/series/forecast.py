"""The result of forecast, and its backtest from past origins."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array
from .._support.checks import fraction, integer, listing
from .._support.progress import track
from .._support.reported import Labels, Reported, plot_method
from ..fdata.core import FData
from ..inference.bands import quantile, simultaneous_quantile
from ..smoothing.api import smooth_basis
from ..solvers.series.forecast import Prediction, forecast_curves, spread
from ..solvers.series.prepare import filled
from .reading import LEAST_CURVES, Season, Series, season_text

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


class Forecast(Reported):
    """The result of `forecast`.

    Attributes
    ----------
    estimate : DataArray
        The expected readings, argument x horizon, with the future's own labels.
    season : tuple
        The periods of the seasons, in curves.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heat = fdf.datasets.canadian_weather().temperature.sel(station="Halifax")
    >>> weeks = heat.values[:364].reshape(52, 7).T
    >>> fdf.forecast(weeks, 2).estimate.shape
    (7, 2)
    """

    estimate: xr.DataArray
    season: tuple[float, ...]
    _history: xr.DataArray
    _asked: Any  # what season= was
    _partial: Array | None
    _moments: Array
    _dof: Array
    _largest: Array

    _title = "Forecast of curves"

    @cached_property
    def fd(self) -> FData:
        """The forecasts as smooth functions."""
        return smooth_basis(self.estimate, dim=self.estimate.dims[0]).fd

    def band(self, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` of the readings to come.

        Parameters
        ----------
        level : float
        simultaneous : bool
            Hold all of a curve's readings at once, and not each on its own.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> noise = np.random.default_rng(0).normal(size=(24, 200))
        >>> round(float(fdf.forecast(noise).band().upper.mean()))
        2
        """
        alpha, critical = 1 - fraction(level, "level"), quantile(1 - level, self._dof)
        if simultaneous:  # as wide as for normal errors, and wider where the past ones need it
            past = np.nanquantile(self._largest, level, axis=0)
            critical = np.maximum(simultaneous_quantile(self._moments, alpha, self._dof), past)
        se = self.estimate.copy(data=np.sqrt(self._moments[0]))
        half = critical * se.values
        lower, upper = (se.copy(data=self.estimate.values + k * half) for k in (-1, 1))
        arrays = {"estimate": self.estimate, "se": se, "lower": lower, "upper": upper}
        kind = "simultaneous" if simultaneous else "pointwise"
        return xr.Dataset(arrays, attrs={"level": level, "kind": kind})

    def backtest(self, origins: int | Sequence[int] = 20, level: float = 0.95) -> pd.DataFrame:
        """Forecast again from past origins, with nothing later than each, and compare.

        With ``partial``, each next curve is read at the same points, and judged at the rest.

        Parameters
        ----------
        origins : int or sequence
            How many, spread over the last third of the series; or for each, the number of curves
            to learn from.
        level : float

        Returns
        -------
        DataFrame
            The ``rmse``, the ``coverage`` of pointwise intervals and their interval ``score``, by
            horizon, for the ``forecast``, the ``last curve`` and the ``mean``.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> noise = np.random.default_rng(0).normal(size=(24, 200))
        >>> fdf.forecast(noise).backtest().rmse.round(1).tolist()
        [1.0, 1.4, 1.0]
        """
        h, alpha = self.estimate.shape[1], 1 - fraction(level, "level")
        return backtest(Series(self._history), h, self._asked, self._partial, origins, alpha)

    @plot_method("series", "curves")
    def plot(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        kind: str | None = None,
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the last curves and the forecasts; return the axes.

        A "series" is drawn end to end, and "curves" over their argument. By default it is a series
        if each curve starts where the last one ended, as days do.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> ax = fdf.forecast(np.random.default_rng(0).normal(size=(24, 200)), 2).plot()
        """
        from ..plotting.analyses import draw_ahead, draw_forecast
        from ..plotting.curves import nearest

        band = self.band(level, simultaneous).map(nearest, t=t, keep_attrs=True)
        name = Series(self._history).clock.name
        past = nearest(self._history[:, -max(3, band.sizes["horizon"]) :], t)
        y = self._history.values
        joins, steps = np.nanmean((y[0, 1:] - y[-1, :-1]) ** 2), np.nanmean(np.diff(y, axis=0) ** 2)
        if (kind or ("curves" if joins > 10 * steps else "series")) == "series":
            return draw_forecast(past, band, name, ax=ax)
        return draw_ahead(past[:, -1], band, name, ax=ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        coords = self.estimate.isel({self.estimate.dims[0]: 0}, drop=True).coords
        table = coords.to_dataset().to_dataframe()
        errors = np.sqrt(self._moments[0].mean(axis=0))
        sizes = {"mean": self.estimate.values.mean(axis=0), "typical error": errors}
        return {"By horizon": table.assign(**sizes)}

    def _remarks(self) -> list[str]:
        said = "Intervals are for readings, and come from past errors; backtest() checks them."
        return [*Series(self._history).notes, said]

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band()}

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {} if self._history.name is None else {"Data": self._history.name}
        facts |= {"Curves": self._history.shape[1], "Horizon": self.estimate.shape[1]}
        facts["Season"] = season_text(self.season)
        if self._partial is not None:
            facts["Readings given"] = int(np.isfinite(self._partial).sum())
        return facts
