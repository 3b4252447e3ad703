"""What stands behind a fit's curves: its readings, and the variation that pooling took."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.arrays import Array, dense, gram_root, multiply, without_gaps
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate
from ..basis.integration import inner_products
from ..observations import Observations
from ..solvers.engine.cells import Cells
from ..solvers.engine.working import variances_along
from ..solvers.shared import sharing
from .fit import CurveFit

_SHRUNKEN = 0.02  # of the curves' variance


def readings_of(fit: object) -> Observations | None:
    """Return the readings behind a fit, with their weights and without its outliers."""
    return fit._kept if isinstance(fit, CurveFit) else None


def cells_of(data: Observations, basis: BasisSystem, sizes: Array | None = None) -> Cells:
    """Return readings in plain arrays. Each case's weights are multiplied by its size."""
    x, weights = locate(basis, data.points, "argvals"), data.cell_weights
    if data.weights is not None:
        own = 1 / np.diag(np.linalg.inv(data.weights)) if data.correlated else data.weights
        weights = own[:, None]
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
        own = data.variable(k) if data.array.ndim == 3 else data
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
