"""The result of forecast."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array
from .._support.checks import fraction
from .._support.frozen import record
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..fdata.core import FData
from ..inference.bands import quantile, simultaneous_quantile
from ..smoothing.api import smooth_basis
from .backtest import backtest
from .reading import Series, season_text


@record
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

    @watched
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
        from ..plotting.curves import nearest
        from ..plotting.series import draw_ahead, draw_forecast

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
