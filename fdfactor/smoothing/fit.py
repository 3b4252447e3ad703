"""Curves fitted to data: what the results of all the smoothers show."""

from typing import Any

import numpy as np
import xarray as xr

from .._support.aliases import CurvePlot, Grid, Panels
from .._support.arrays import Array
from .._support.frozen import record
from .._support.reported import Reported, plot_method
from ..basis.base import BasisSystem
from ..fdata.core import FData
from ..observations import Observations


@record
class CurveFit(Reported):
    """Curves fitted to data. Anything as large as the data is computed when it is asked for."""

    fd: FData
    _data: Observations

    _smoothed_in_basis = True  # or the basis only holds what was found without it

    @property
    def basis(self) -> BasisSystem:
        """The basis of the curves."""
        return self.fd.basis

    @property
    def data(self) -> xr.DataArray:
        """The data that were fitted, points x curves; read-only."""
        return self._data.array.copy(deep=False)

    @property
    def _kept(self) -> Observations:
        """The readings, without any that the fit set aside."""
        return self._data

    @property
    def _shrinkage(self) -> Array | None:
        """If the curves are pooled: each variable's mean posterior covariance of coefficients."""
        return None

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values at the data's points, gaps included."""
        coefs = self.fd.coefs.data.reshape(self.basis.nbasis, -1)
        return self._data.like_data(self._data.at_cells(self.basis, coefs)).rename("fitted")

    @property
    def residuals(self) -> xr.DataArray:
        """The data less the fitted values; NaN in gaps."""
        return self._data.like_data(self._data.array.data - self.fitted.data, "residual")

    @property
    def rmse(self) -> float:
        """The root mean squared residual."""
        return float(np.sqrt((self.residuals**2).mean()))

    @property
    def rmse_by_curve(self) -> xr.DataArray:
        """The root of each curve's mean squared residual, without any outliers set aside."""
        squares = (self._kept.values - self.fitted.data.reshape(self._data.values.shape)) ** 2
        counts = np.sum(~np.isnan(squares), axis=0)
        means = np.nansum(squares, axis=0) / np.where(counts > 0, counts, np.nan)
        return self._data.by_curve(np.sqrt(means), "rmse")

    @plot_method()
    def plot(self, kind: CurvePlot = "overview", *, ax: Panels = None, **options: Any) -> Any:
        """Draw "curves", "fit" or "residuals", or all three; return the axes or the figure.

        It takes the options of `SmoothResult.plot`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_local_linear(fdf.datasets.gait().hip).plot("fit")
        """
        from . import plots

        return plots.plot(self, plots.SIMPLE, list(plots.SIMPLE), kind, ax, options)

    def _estimates(self, t: Grid) -> dict[str, Any]:
        found = {"data": self.data, "fitted": self.fitted, "residuals": self.residuals}
        return found | self._more_estimates(t) | {"curves": None if t is None else self.fd}

    def _more_estimates(self, t: Grid) -> dict[str, Any]:
        return {"coefs": self.fd.coefs} | super()._estimates(t) | {"fd": None}
