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
from ..fdata import arithmetic
from ..fdata.access import in_basis
from ..fdata.core import FData
from ..inference.bands import quantile, simultaneous_quantile
from ..smoothing.api import smooth_basis
from ..smoothing.counts import BY_NAME
from ..solvers.series.forecast import Prediction, forecast_curves, growth, spread
from ..solvers.series.prepare import filled
from .covariates import Columns, effect_of
from .reading import LEAST_CURVES, Season, Series, season_text

_LONGEST = 1500  # curves that are learned from; older ones would add time, and little else
_STRETCHES = 8  # a horizon that fits into the series fewer times than this gets a note
READINGS = "Intervals are for readings, and come from past errors; backtest() checks them."


def predict(
    series: Series, h: int, season: Season, partial: Array | None, covariates: Columns
) -> tuple[Prediction, tuple[float, ...], list[str]]:
    """Return forecasts after the last curve, even an empty one; the seasons; unused covariates."""
    y, times, idle = series.y, series.times, list[str]()
    empty = int(series.clock.times[-1] - times[-1])
    if empty and partial is not None:
        raise ValueError("partial follows the last curve, which is empty; leave that one out.")
    periods = series.seasons(season, filled(series.x, y))
    coming = se = np.zeros((len(y), h))
    for _ in range(2 if covariates else 0):  # their effect may have hidden a season
        effect, se, idle = effect_of(covariates, series, known := periods, h)
        y, coming = series.y - effect[:, times], effect[:, -h:]
        if set(periods := series.seasons(season, filled(series.x, y))) <= set(known):
            break
    partial = None if partial is None else partial - coming[:, 0]
    used = slice(-max(_LONGEST, 2 * (h + empty), *(int(4 * own) for own in periods)), None)
    found = forecast_curves(series.x, y[:, used], times[used], periods, h + empty, partial)
    values, moments, dof, largest = (part[..., empty:] for part in found)
    se = se * (moments[0] > 0)  # the effect's error, which neighbouring points share
    moments = moments + se * np.array([se, np.pad(se[1:], ((0, 1), (0, 0)))])
    return Prediction(values + coming, moments, dof, largest), periods, idle


def _origins(series: Series, origins: int | Sequence[int], h: int) -> Array:
    """Return numbers of curves to learn from, each ending in one that has readings."""
    n, counts = len(series.some), np.cumsum(series.some)
    allowed = 1 + np.flatnonzero((series.some & (counts >= LEAST_CURVES))[:-1])
    if not len(allowed):
        raise ValueError("The series is too short to hold any curves back; give a longer one.")
    if np.ndim(origins):
        if wrong := [own for own in np.ravel(origins) if own not in allowed]:
            raise ValueError(
                f"The origins {listing(wrong)} are not allowed; give numbers from {allowed[0]} to "
                f"{allowed[-1]}, that end in a curve with readings."
            )
        return np.ravel(origins).astype(int)
    # The last third, or earlier ones if none of those is followed by a whole horizon.
    late = allowed[(allowed >= 2 * (n if 3 * h <= n else n - h) // 3) & (allowed <= n - h)]
    late, count = late if len(late) else allowed, integer(origins, "origins", 1)
    # Scattered, as an even step could fall on one day of the week each time.
    return np.sort(np.random.default_rng(0).choice(late, min(count, len(late)), replace=False))


def _simple(past: Series, known: Array, h: int) -> list[tuple[Array, Array, Array]]:
    """Return the last curve's and the mean's forecasts, with variances from their own errors."""
    whole, found = filled(past.x, past.y), []
    steps, reach = np.arange(1, h + 1), len(past.times) // 2
    wider = np.maximum(growth(steps, reach, len(known.T)), 1)
    for last in (True, False):
        guess, parts = whole[:, -1:] if last else whole.mean(axis=1, keepdims=True), []
        for k in np.minimum(steps, reach):
            errors = known[:, k:] - (known[:, :-k] if last else guess)
            used = np.flatnonzero(~np.isnan(errors).all(axis=0))
            parts.append(spread(errors[:, used], len(known.T) - used, len(known.T), k))
        moments, dofs, _ = zip(*parts, strict=True)
        found.append((guess, wider * np.transpose([own[0] for own in moments]), np.array(dofs)))
    return found


def _losses(future: Array, guess: tuple[Array, ...], alpha: float, link: Any) -> Array:
    """Return sums by horizon: squares, readings held, interval scores, and readings."""
    (values, variance, dof), truth = guess, link.mean(future)
    half, errors = quantile(alpha, dof) * np.sqrt(variance), truth - link.mean(values)
    lower, upper = link.mean(values - half), link.mean(values + half)
    beyond = np.maximum(lower - truth, truth - upper)
    score = upper - lower + 2 / alpha * np.maximum(beyond, 0)
    parts = errors**2, beyond <= 0, score, ~np.isnan(errors)
    return np.nansum(parts, axis=1)


class Forecast(Reported):
    """The result of `forecast`.

    Attributes
    ----------
    estimate : DataArray
        The expected readings, argument x horizon, with the future's own labels. Of a fit to counts
        or a positive fit, their medians.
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
    _history: xr.DataArray  # on the scale of any link, as are the fields below
    _asked: Any  # what season= was
    _partial: Array | None
    _moments: Array
    _dof: Array
    _largest: Array
    _covariates: Columns
    _family: str | None  # whose link it is
    _notes: tuple[str, ...]

    _title = "Forecast of curves"

    @property
    def _link(self) -> Any:
        return BY_NAME[self._family or "gaussian"]

    @property
    def _centre(self) -> xr.DataArray:
        values = self.estimate.values  # a probability may have been rounded to 1
        below = np.minimum(values, 1 - 1e-16) if self._family == "binomial" else values
        return self.estimate.copy(data=self._link.link(below))

    @cached_property
    def fd(self) -> FData:
        """The forecasts as smooth functions."""
        fd = smooth_basis(self._centre, dim=self.estimate.dims[0]).fd
        if self._family is None:
            return fd
        top = float(self._link.mean(np.inf))
        return in_basis(fd, *arithmetic.positive(self._link.mean, (fd.basis, fd.coefs.values), top))

    def band(self, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` of the readings to come.

        It takes the covariates' future as known. With a link it is symmetric on that scale, and
        ``se`` is by the delta method.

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
        centre, sd = self._centre, np.sqrt(self._moments[0])
        ends = (self._link.mean(centre.values + k * critical * sd) for k in (-1, 1))
        lower, upper = (centre.copy(data=own) for own in ends)
        se = centre.copy(data=sd * self._link.variance(self.estimate.values))
        arrays = {"estimate": self.estimate, "se": se, "lower": lower, "upper": upper}
        kind = "simultaneous" if simultaneous else "pointwise"
        known = {"covariates": "taken as known"} if self._covariates else {}
        return xr.Dataset(arrays, attrs={"level": level, "kind": kind} | known)

    def backtest(self, origins: int | Sequence[int] = 20, level: float = 0.95) -> pd.DataFrame:
        """Forecast again from past origins, with nothing later than each, and compare.

        With ``partial``, each next curve is read at the same points, and judged at the rest.
        Covariates are taken as known, so it leaves out the error of forecasting them.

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
        alpha = 1 - fraction(level, "level")
        series, h, partial = Series(self._history), self.estimate.shape[1], self._partial
        truth = np.full((len(series.x), series.clock.times[-1] + 1 + h), np.nan)
        truth[:, series.clock.times], rows = series.array.values, []
        for origin in track(_origins(series, origins, h), "Backtesting"):
            past, start = Series(series.array[:, :origin]), series.clock.times[origin - 1] + 1
            past.clock = series.clock._replace(times=series.clock.times[:origin])
            future, begun = truth[:, start : start + h].copy(), None
            if partial is not None and not np.isnan(own := partial * 0 + future[:, 0]).all():
                begun, future[~np.isnan(own), 0] = own, np.nan
            found = predict(past, h, self._asked, begun, self._covariates)[0]
            simple = _simple(past, truth[:, :start], h)
            each = [(found.values, found.moments[0], found.dof), *simple]
            rows.append([_losses(future, own, alpha, self._link) for own in each])
        squares, held, score, count = np.sum(rows, axis=0).transpose(1, 2, 0).reshape(4, -1)
        count = np.where(count, count, np.nan)
        methods = ["forecast", "last curve", "mean"]
        index = pd.MultiIndex.from_product([range(1, h + 1), methods], names=["horizon", "method"])
        table = {"rmse": np.sqrt(squares / count), "coverage": held / count, "score": score / count}
        known = "covariates taken as known" if self._covariates else None
        return pd.DataFrame(table, index).rename_axis(columns=known)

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
        from ..plotting.charts import draw_ahead, draw_forecast
        from ..plotting.curves import nearest

        band = self.band(level, simultaneous).map(nearest, t=t, keep_attrs=True)
        name = Series(self._history).clock.name
        past = nearest(self._history[:, -max(3, band.sizes["horizon"]) :], t)
        past, y = past.copy(data=self._link.mean(past.values)), self._history.values
        joins, steps = np.nanmean((y[0, 1:] - y[-1, :-1]) ** 2), np.nanmean(np.diff(y, axis=0) ** 2)
        if (kind or ("curves" if joins > 10 * steps else "series")) == "series":
            return draw_forecast(past, band, name, ax=ax)
        return draw_ahead(past[:, -1], band, name, ax=ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        coords = self.estimate.isel({self.estimate.dims[0]: 0}, drop=True).coords
        table = coords.to_dataset().to_dataframe()
        errors = np.sqrt(np.mean(self.band().se.values ** 2, axis=0))
        sizes = {"mean": self.estimate.values.mean(axis=0), "typical error": errors}
        return {"By horizon": table.assign(**sizes)}

    def _remarks(self) -> list[str]:
        series, h = Series(self._history), self.estimate.shape[1]
        notes, n = [*series.notes, *self._notes], len(series.times)
        if self._covariates:
            notes.append(
                "The bands and backtest() take the covariates' future as known. If it is itself a "
                "forecast, they leave out its error."
            )
        if self._family is None and self.estimate.min() < 0 <= self._history.min():
            notes.append(
                "Some forecasts are negative, though no past value is. To keep them positive, "
                'forecast a fit of smooth_pos, or of counts with family="poisson".'
            )
        if h > 1 and n < _STRETCHES * h:
            beyond = f" Beyond horizon {n // 2} they grow as a random walk's do." * (h > n // 2)
            notes.append(
                f"The bands at horizon {h} rest on a series only {n / h:.2g} times as long, and "
                f"allow for no change of trend, so they may hold less often than they say.{beyond}"
            )
        return notes

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band()}

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {} if self._history.name is None else {"Data": self._history.name}
        facts |= {"Curves": self._history.shape[1], "Horizon": self.estimate.shape[1]}
        facts["Season"] = season_text(self.season)
        if self._covariates:
            facts["Covariates"] = ", ".join(self._covariates) + "; taken as known"
        if self._family is not None:
            facts["Scale"] = "log odds" if self._family == "binomial" else "log"
        if self._partial is not None:
            facts["Readings given"] = int(np.isfinite(self._partial).sum())
        return facts
