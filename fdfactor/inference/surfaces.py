"""An estimated function of two arguments, with its bands."""

from __future__ import annotations

import re
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._support.aliases import Grid, Panels
from .._support.arrays import Array, dense
from .._support.checks import fraction
from .._support.points import as_points
from .._support.progress import track
from .._support.reported import Labels, Reported, plot_method
from ..basis.floats import design_at, drawing_points, grid_points, locate
from ..fdata.bivariate import BiFData
from .bands import band_about, quantile, regions_of

_POINTS = 51
_DRAWS = 2000  # which leave about 1% of error in a critical value


def _largest_errors(left: Array, right: Array, covariance: Array, se: Array, dof: float) -> Array:
    """Return the largest standardised error of each of some simulated surfaces."""
    shape, rng = covariance.shape[:2], np.random.default_rng(0)  # the same band at every call
    values, vectors = np.linalg.eigh(covariance.reshape(np.prod(shape), -1))
    draws = rng.standard_normal((_DRAWS, len(values))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    scale = 1 / np.where(se > 0, se, np.inf)
    surfaces = track(draws.reshape(-1, *shape), "Simulating surfaces")
    largest = [np.abs(left @ draw @ right.T * scale).max() for draw in surfaces]
    spreads = np.sqrt(special.chdtri(dof, (np.arange(_DRAWS) + 0.5) / _DRAWS) / dof)
    return largest / spreads


class SurfaceTerm(Reported):
    """An estimated surface with its uncertainty: a regression's ``s()`` or ``ff()``.

    Attributes
    ----------
    fd : BiFData
        For ``s(x)`` it is over t and then x. For ``ff(z)`` it is over z's argument and then t.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> weather = fdf.datasets.canadian_weather()
    >>> term = fdf.fregress(weather.temperature[::7], "~ s(latitude)").term("s(latitude)")
    >>> bool(term.fd(15, 70) < 0)
    True
    """

    fd: BiFData
    _cov: Array  # first x second x first x second
    _dof: float
    _name: str
    _along: int  # which of the arguments is the response's

    _title = "Surface"

    def _band(self, s: Any, t: Any, level: float, simultaneous: bool) -> tuple[xr.Dataset, Array]:
        level = fraction(level, "level")
        sbasis, tbasis = self.fd.sbasis, self.fd.tbasis
        s = grid_points(sbasis, _POINTS) if s is None else s
        t = grid_points(tbasis, _POINTS) if t is None else t
        estimate = self.fd(s, t)
        left = dense(design_at(sbasis, locate(sbasis, as_points(s, "s"), "s", wrap=True)))
        right = dense(design_at(tbasis, locate(tbasis, as_points(t, "t"), "t", wrap=True)))
        along_t = np.ascontiguousarray(self._cov.transpose(0, 2, 1, 3))
        variance = [np.sum(left @ (along_t @ row @ row) * left, axis=1) for row in right]
        se = np.sqrt(np.maximum(np.transpose(variance), 0))
        critical, largest = quantile(1 - level, self._dof), np.zeros(0)
        if simultaneous:
            largest = _largest_errors(left, right, self._cov, se, self._dof)
            critical = np.maximum(critical, np.quantile(largest, level))
        return band_about(estimate, se, critical, level, simultaneous), largest

    def band(
        self,
        first: Grid = None,
        second: Grid = None,
        /,
        level: float = 0.95,
        simultaneous: bool = False,
    ) -> xr.Dataset:
        """Return ``estimate``, ``se``, ``lower`` and ``upper``, on a grid of the two arguments.

        Parameters
        ----------
        first, second : scalar or sequence, optional
            In the order of `fd`; 51 points of each by default.
        level : float
        simultaneous : bool
            Hold the whole surface at once, and not each point on its own.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> gait = fdf.datasets.gait()
        >>> term = fdf.fregress(gait.knee, gait.hip, formula="~ ff(hip)").term("ff(hip)")
        >>> term.band([0.1, 0.5], [0.2, 0.4, 0.6]).lower.shape
        (2, 3)
        """
        return self._band(first, second, level, simultaneous)[0]

    def regions(
        self, first: Grid = None, second: Grid = None, /, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the stretches of t where the simultaneous band leaves out 0.

        They are listed for each value of the other argument: ``start``, ``end`` and ``pvalue``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> weather = fdf.datasets.canadian_weather()
        >>> term = fdf.fregress(weather.temperature[::7], "~ s(latitude)").term("s(latitude)")
        >>> list(term.regions(None, [45, 70]))
        ['start', 'end', 'pvalue']
        """
        points = [own if own is None else as_points(own, "points") for own in (first, second)]
        band, largest = self._band(points[0], points[1], level, True)
        t, other = band.estimate.dims[:: -1 if self._along else 1]
        ratios = (band.estimate / band.se.where(band.se > 0, np.inf)).transpose(other, t).sortby(t)
        critical = max(np.quantile(largest, level), float(quantile(1 - level, self._dof)))
        beyond = len(largest) - np.searchsorted(np.sort(largest), np.abs(ratios.values))
        bonferroni = 2 * ratios.size * special.stdtr(self._dof, -abs(ratios.values))
        pvalues = np.minimum((beyond + 1) / (len(largest) + 1), bonferroni)
        each = zip(ratios.values, pvalues, strict=True)
        tables = [regions_of(ratios.get_index(t), own, critical, p) for own, p in each]
        return pd.concat(tables, keys=ratios.get_index(other), names=[other])

    @plot_method("surface")
    def plot(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        kind: str = "surface",
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the surface, hatched where its band holds 0, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> gait = fdf.datasets.gait()
        >>> ax = fdf.fregress(gait.knee, gait.hip, formula="~ ff(hip)").term("ff(hip)").plot()
        """
        from ..plotting.curves import draw_surface, hatch

        s, t = (drawing_points(basis, None, 101) for basis in (self.fd.sbasis, self.fd.tbasis))
        band = self.band(s, t, level, simultaneous)
        band = band if self._along else band.transpose(*band.estimate.dims[::-1])
        subject = re.sub(r"\b(?:s|ff)\(([^,()]*).*?\)", r"Effect of \1", self._name)
        title = f"{subject}, hatched where its {100 * level:g}% {band.kind} band holds 0"
        hatch(axes := draw_surface(band.estimate, ax=ax, title=title), band.lower * band.upper)
        return axes

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band(None, t) if self._along else self.band(t)}

    def _facts(self) -> dict[str, Any]:
        return {"Term": self._name, "First": self.fd.sbasis, "Second": self.fd.tbasis}
