"""Least-squares projection of functions on a basis, and splines that refine themselves."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from .._support.arrays import Array, Matrix, lower_bands, multiply, scale_rows
from .base import BasisSystem
from .bspline import BSplineBasis, spline_with
from .quadrature import SMOOTH_NODES, gauss

Sampler = Callable[[Array], Array]  # floats -> points x functions

_ORDER = 10
_MOST_VALUES = 20_000_000


def least_squares(design: Matrix, weights: Array, values: Array) -> Array:
    """Return the coefficients of the best weighted fit to each column."""
    root = np.sqrt(weights)
    design, values = scale_rows(design, root), values * root[:, None]
    if not sparse.issparse(design):
        size = np.linalg.norm(design, axis=0)
        return np.linalg.lstsq(design / size, values)[0] / size[:, None]
    factor = (linalg.cholesky_banded(lower_bands(design.T @ design), lower=True), True)
    coefs = linalg.cho_solve_banded(factor, design.T @ values)
    # One refinement wins back the digits that the normal equations lose at high orders.
    return coefs + linalg.cho_solve_banded(factor, design.T @ (values - design @ coefs))


def project_on_spline(sample: Sampler, basis: BSplineBasis) -> Array:
    """Return the coefficients of functions that lie in the span of the B-splines."""
    x, weights = gauss(np.unique(basis._breaks), basis.norder)
    return least_squares(basis._design(x), weights, sample(x))


def project(source: BasisSystem, coefs: Array, target: BasisSystem, root: Matrix | None) -> Array:
    """Return the coefficients, in the target, of the closest functions on the target's range."""
    ends = source._locate(target._axis.decode(target._domain), "the new basis")
    shift = ends[0] - target._domain[0] if target._axis.kind == "date" else 0.0
    edges = np.concatenate([target._domain, target._panels(), source._panels() - shift])
    count = max(SMOOTH_NODES, (source._degree() or 0) + 1, (target._degree() or 0) + 1)
    x, weights = gauss(np.unique(np.clip(edges, *target._domain)), count)
    flat = coefs.reshape(len(coefs), -1)
    design, values = target._design(x), multiply(source._design(x + shift), np.nan_to_num(flat))
    if root is not None:
        both = [design, root]
        design = (
            sparse.vstack(list(map(sparse.csr_array, both)))
            if any(map(sparse.issparse, both))
            else np.vstack(both)
        )
        weights = np.r_[weights, np.ones(root.shape[0])]
        values = np.pad(values, ((0, root.shape[0]), (0, 0)))
    result = np.where(np.isnan(flat[0]), np.nan, least_squares(design, weights, values))
    return result.reshape(-1, *coefs.shape[1:])


def approximate(
    sample: Sampler,
    like: BasisSystem,
    joints: dict[float, int],
    edges: Array,
    tolerance: float = 1e-11,
) -> tuple[BSplineBasis, Array, float]:
    """Halve a spline's intervals until it matches the functions; return its relative error too."""
    start, end = like._domain
    smallest = max(1e-11 * (end - start), 1e4 * np.spacing(max(abs(start), abs(end))))
    # Far from the origin, rounding of the argument itself limits what can be matched.
    tolerance = max(tolerance, 0.1 * smallest / (end - start))
    inner = [edge for edge in edges.tolist() if start + smallest < edge < end - smallest]
    joints = dict.fromkeys(inner, _ORDER) | joints
    while True:
        basis = spline_with(like, joints, _ORDER)
        edges = np.unique(basis._breaks)
        x, weights = gauss(edges, _ORDER + 4)
        design, values = basis._design(x), sample(x)
        coefs = least_squares(design, weights, values)
        size = np.abs(values).max(axis=0)
        errors = np.abs(design @ coefs - values) / np.where(size > 0, size, 1)
        worst = errors.reshape(len(edges) - 1, -1).max(axis=1)
        split = (worst > max(tolerance, worst.max() / 100)) & (np.diff(edges) > smallest)
        if not split.any() or values.size > _MOST_VALUES or len(edges) > 20_000 + 8 * len(inner):
            return basis, coefs, float(worst.max())
        joints |= dict.fromkeys(((edges[:-1] + edges[1:]) / 2)[split].tolist(), _ORDER)
