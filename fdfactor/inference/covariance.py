"""The covariance of raw curves, as the sum of three parts."""

from __future__ import annotations

from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array, Matrix, dense, slices
from .._support.checks import warn, within_limit
from .._support.points import as_points
from .._support.reported import Labels, Reported, plot_method
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate

_PARTS = ("smooth", "factor", "noise")


class Covariance(Reported):
    """The covariance of the raw data: smooth part, factor part, and noise.

    It is held in factored form. A points x points matrix is built only when one is asked for.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
    >>> fit.covariance().total.dims
    ('day', 'day_2')
    """

    _basis: BasisSystem
    _coefs: Array  # a root of the coefficients' covariance
    _loadings: Array  # times a root of the scores' covariance
    _noise: xr.DataArray
    _decay: float = 0.0  # the rate at which the noise's correlation falls; 0 if it has none

    _title = "Covariance of the data"

    @property
    def _design(self) -> Matrix:
        points = as_points(self._noise[self._noise.dims[0]], "t")
        return design_at(self._basis, locate(self._basis, points))

    def _matrix(self, *parts: str, name: str) -> xr.DataArray:
        count, dim = len(self._noise), self._noise.dims[0]
        within_limit(
            "The covariance matrix", "use .variance, or fit.fd.cov() at fewer points", count, count
        )
        total = np.diag(self._noise.values * ("noise" in parts))
        if self._decay and "noise" in parts:
            x = locate(self._basis, as_points(self._noise[dim], "t"))
            sd = np.sqrt(self._noise.values)
            apart = np.abs(x - x[:, None])
            total += np.outer(sd, sd) * np.exp(-self._decay * apart) * (apart > 0)
        for part in sorted(set(parts) - {"noise"}):
            root = dense(self._design @ self._coefs) if part == "smooth" else self._loadings
            total += root @ root.T
        axis = self._noise[dim].variable
        second = xr.Variable(f"{dim}_2", axis.to_index(), axis.attrs)
        return xr.DataArray(total, {dim: axis, f"{dim}_2": second}, (dim, f"{dim}_2"), name)

    @property
    def total(self) -> xr.DataArray:
        """The estimated covariance matrix."""
        return self._matrix(*_PARTS, name="covariance")

    @property
    def smooth(self) -> xr.DataArray:
        """The part due to the smooth curves."""
        return self._matrix("smooth", name="covariance")

    @property
    def factor(self) -> xr.DataArray:
        """The part due to the factors."""
        return self._matrix("factor", name="covariance")

    @property
    def noise(self) -> xr.DataArray:
        """The noise's part: mean squared residuals; with noise= or pool=, the fitted noise."""
        return self._matrix("noise", name="covariance")

    @property
    def correlation(self) -> xr.DataArray:
        """The correlation matrix that goes with `total`."""
        total = self._matrix(*_PARTS, name="correlation")
        sd = np.sqrt(np.diag(total.values))
        if not sd.all():
            warn("The correlation is NaN at points where the data do not vary; use .total there.")
        sd = np.where(sd > 0, sd, np.nan)
        return total.copy(data=np.clip(total.values / np.outer(sd, sd), -1, 1))

    @property
    def variance(self) -> xr.Dataset:
        """The diagonals of `total` and of its parts, without building a matrix."""
        design = self._design
        blocks = (self._coefs[:, own] for own in slices(self._coefs.shape[1], 64))
        parts = {
            "smooth": sum(np.sum((design @ block) ** 2, axis=1) for block in blocks),
            "factor": np.sum(self._loadings**2, axis=1),
            "noise": self._noise.values.copy(),
        }
        parts["total"] = sum(parts.values())
        return xr.Dataset({name: self._noise.copy(data=values) for name, values in parts.items()})

    @plot_method("parts", "total", *_PARTS, "correlation", "variance")
    def plot(
        self,
        kind: Literal[
            "parts", "total", "smooth", "factor", "noise", "correlation", "variance"
        ] = "parts",
        *,
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw a matrix or the variances, and return the axes; "parts" returns a figure of four.

        Parameters
        ----------
        kind : {"parts", "total", "smooth", "factor", "noise", "correlation", "variance"}
        ax : Axes, optional

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> ax = fit.covariance().plot("correlation")
        """
        from ..plotting.curves import draw_curves, draw_surface, nearest
        from ..plotting.style import panels

        if kind == "parts":
            figure, axes = panels(2, 2, ax)
            for panel, part in zip(axes, ("total", "smooth", "factor", "variance"), strict=True):
                self.plot(part, t=t, ax=panel)  # type: ignore[arg-type]
            return figure
        if kind == "variance":
            parts = self.variance[list(_PARTS)].to_dataarray("part", "variance").T
            return draw_curves(nearest(parts, t), ax=ax, title="Variance by part", linewidth=1)
        title = kind.capitalize() + " part" * (kind in _PARTS)
        return draw_surface(nearest(getattr(self, kind), t, 2), ax=ax, title=title)

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.variance}

    def _facts(self) -> dict[str, Any]:
        means = self.variance.mean()
        total = float(means["total"])
        shares = {f"share of {part}": f"{float(means[part]) / (total or 1):.1%}" for part in _PARTS}
        return {"points": len(self._noise), "mean variance": total} | shares
