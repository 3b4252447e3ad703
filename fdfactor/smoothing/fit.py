"""Curves fitted to data: what all the smoothers' results show, and what stands behind them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._support.aliases import CurvePlot, Grid, Panels
from .._support.arrays import Array, dense, gram_root, multiply, without_gaps
from .._support.reported import Reported, plot_method
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate
from ..basis.integration import inner_products
from ..fdata.core import FData
from ..observations import Observations
from ..solvers.engine.cells import Cells
from ..solvers.engine.working import variances_along
from ..solvers.shared import sharing

_SHRUNKEN = 0.02  # of the curves' variance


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


def readings_of(fit: object) -> Observations | None:
    """Return the readings behind a fit, with their weights and without its outliers."""
    return fit._kept if isinstance(fit, CurveFit) else None


def cells_of(data: Observations, basis: BasisSystem, sizes: Array | None = None) -> Cells:
    """Return readings in plain arrays. Each case's weights are multiplied by its size."""
    x, weights = locate(basis, data.points, "argvals"), data.reading_weights
    if sizes is not None and (sizes != 1).any():
        weights = sizes[None] if weights is None else weights * sizes
    if not data.ragged:
        return Cells(data.values, x, None, weights)
    x, places = np.unique(x, return_inverse=True)
    return Cells(np.where(data.cells, data.values, np.nan), x, places[data.design_rows()], weights)


def is_pooled(fit: object) -> bool:
    """Tell whether this is a fit whose curves are shrunk toward their mean."""
    return isinstance(fit, CurveFit) and fit._shrinkage is not None


def _centred(fit: CurveFit) -> Array:
    """Return variables x basis x curves."""
    coefs = fit.fd.coefs.values.reshape(fit.basis.nbasis, len(fit.fd), -1).transpose(2, 0, 1)
    return without_gaps(coefs - np.nanmean(coefs, axis=2, keepdims=True))


def shrinkage_of(fit: object) -> Array | None:
    """Return for each variable a root of the variation that pooling took from the coefficients.

    It is their posterior covariance. Where gaps leave a prior vague that is too large, so along
    each principal component it is held to the variance that the readings make likeliest.
    """
    if not isinstance(fit, CurveFit) or (spreads := fit._shrinkage) is None:
        return None
    root, back = gram_root(dense(inner_products(fit.basis, fit.basis)))
    data, roots = fit._kept, []
    errors = data.values - fit.fitted.values.reshape(data.values.shape)
    for k, (coefs, spread) in enumerate(zip(_centred(fit), spreads, strict=True)):
        kept, lost = np.atleast_2d(np.cov(root @ coefs, bias=True)), root @ spread @ root.T
        sizes, axes = (own[..., ::-1] for own in np.linalg.eigh(kept + lost))
        own = data.variable(k)
        values = errors[:, k :: data.variables] + own.at_cells(fit.basis, coefs)
        cells = cells_of(replace(own, array=own.like_data(values)), fit.basis)
        likeliest = variances_along(cells, design_at(fit.basis, cells.x) @ back.T @ axes, sizes)
        doubts = np.maximum(np.sum(axes * (lost @ axes), axis=0), 1e-300)
        scales = np.sqrt(np.clip(1 + (likeliest - sizes) / doubts, 0, 1))
        roots.append(back.T @ (axes * scales) @ axes.T @ gram_root(lost)[0].T)
    return np.array(roots)


def lost_from_sums(fit: Any, weights: Array) -> Array:
    """Return what smoothing took from some sums of the curves: basis x (sums, variables)."""
    counts, lost = np.array([sharing(own) for own in weights.T]), []
    for model in fit._models:
        sums = model.smoother.uncertainty.sums(weights, counts) if model.dof >= 1 else []
        refitted = np.transpose([own.coefs for own in sums]) if sums else model.coefs @ weights
        lost.append(refitted - model.coefs @ weights)
    return np.stack(lost, axis=-1).reshape(fit.basis.nbasis, -1)


def shrinkage_note(fit: object, name: str, remedy: str) -> list[str]:
    """Return a note if a fit's curves lack a part of their variation that matters."""
    if not isinstance(fit, CurveFit) or (roots := shrinkage_of(fit)) is None:
        return []
    gram = inner_products(fit.basis, fit.basis)
    lost, kept = (
        np.array([np.vdot(own, multiply(gram, own)) for own in each])
        for each in (roots, _centred(fit) / np.sqrt(len(fit.fd)))
    )
    share = np.max(lost / np.maximum(lost + kept, 1e-300))
    return [
        f"{name} was pooled, which shrank its curves toward their mean and took {share:.0%} of "
        f"their variance. This method takes them as data; {remedy}."
    ] * bool(share > _SHRUNKEN)
