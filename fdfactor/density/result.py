"""The result of density_fd."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Grid, Panels, Points
from .._support.arrays import Array, dense
from .._support.checks import figures
from .._support.frozen import record
from .._support.reported import Labels, Reported, band_title, plot_method
from ..basis.floats import domain_of
from ..basis.lfd import Operator
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band, stacked_moments, through_link
from ..smoothing.families import BY_NAME, KNOWN_DOF


@record
class DensityResult(Reported):
    """The result of `density_fd`. Calling it evaluates the densities.

    Attributes
    ----------
    fd : FData
        The densities, in a spline that matches them to about ten digits.
    link : FData
        Their logarithms, in the basis of the fit.
    lam, df : DataArray
        Each sample's smoothing parameter, and its effective number of parameters.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> density = fdf.density_fd(fdf.datasets.growth().height.sel(age=18))
    >>> round(float(density.integrate()), 8)
    1.0
    """

    fd: FData
    link: FData
    lam: xr.DataArray
    df: xr.DataArray
    _covariances: Array
    _counts: Array

    _title = "Densities"

    def __call__(self, t: Points, deriv: Operator = 0) -> xr.DataArray:
        """Evaluate the densities, as `fd` does.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.density_fd([[1, 2, 2, 3, 5], [2, 3, 4, 4, 5]])([2, 3, 4]).shape
        (3, 2)
        """
        return self.fd(t, deriv)

    def integrate(self, rangeval: Points | None = None) -> xr.DataArray:
        """Return the probability of the values in `rangeval`; by default of them all.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> density = fdf.density_fd([1, 2, 2, 3, 3, 3, 4, 4, 5])
        >>> round(float(density.integrate((0.5, 3))), 2)
        0.5
        """
        return self.fd.integrate(rangeval).rename("probability")

    def band(self, t: Grid = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return each density's ``estimate``, ``se``, ``lower`` and ``upper``.

        Parameters
        ----------
        t, level, simultaneous : as in `SmoothResult.band`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> density = fdf.density_fd(fdf.datasets.growth().height.sel(age=18))
        >>> bool(density.band(170).lower > 0)
        True
        """
        points = BandPoints.at(self.link.basis, t, 0)
        moments = stacked_moments(dense(points.design), self._covariances)
        band = make_band(self.link(points.t), points, moments, KNOWN_DOF, level, simultaneous)
        # Half of the stretch that the fit averages over, which is all there is at an end.
        stretch = np.ptp(domain_of(self.link.basis)) / (2 * (self.df.values.ravel() + 1))
        nearby = np.tile(self._counts * stretch, (len(points.order), 1))
        return through_link(band, BY_NAME["poisson"], "density", nearby)

    @plot_method("curves", "band")
    def plot(
        self,
        level: float | None = None,
        *,
        kind: str = "curves",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the densities, with pointwise bands for "band" or a `level`; return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.density_fd(fdf.datasets.growth().height.sel(age=18)).plot(0.95)
        """
        from ..plotting.curves import draw_band

        if level is None and kind == "curves":
            return self.fd.plot(t=t, ax=ax)
        band = self.band(t, 0.95 if level is None else level)
        return draw_band(band, ax=ax, title=band_title(band, "Density"))

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band(t), "lam": self.lam, "df": self.df}

    def _facts(self) -> dict[str, Any]:
        return {
            "Samples": len(self.fd),
            "lam": figures(self.lam),
            "df": figures(self.df),
            "Basis": self.link.basis,
        }
