"""Bases that are rich enough for functions of curves, and least-squares projection on them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._support.arrays import Array, Matrix, lower_bands, multiply, scale_rows, slices
from .._support.checks import MAX_DENSE_NBASIS, warn, within_limit
from .._support.progress import track
from . import bspline, floats
from .axis import as_range
from .base import BasisSystem
from .bspline import BSplineBasis, PeriodicBSplineBasis
from .floats import (
    axis_of,
    degree_of,
    design_at,
    domain_of,
    gauss,
    grid_of,
    joints_of,
    locate,
    panels_of,
)
from .fourier import FourierBasis
from .integration import as_interval

Sampler = Callable[[Array], Array]  # floats -> points x functions

_ORDER = 10
_MOST_VALUES = 20_000_000
_HIGHEST_EXACT_ORDER = 16  # beyond it the normal equations of B-splines lose too much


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


def project_on_spline(sample: Sampler, basis: BasisSystem) -> Array:
    """Return the coefficients of functions that lie in the span of the B-splines."""
    x, weights = gauss(np.unique(panels_of(basis)), (degree_of(basis) or 0) + 1)
    return least_squares(design_at(basis, x), weights, sample(x))


def is_many(curves: int, functions: int) -> bool:
    """Tell whether a linear map of curves is best found for their basis, and then applied."""
    return curves > max(4 * functions, 1000)


def project(source: BasisSystem, coefs: Array, target: BasisSystem, root: Matrix | None) -> Array:
    """Return the coefficients, in the target, of the closest functions on the target's range."""
    ends = locate(source, axis_of(target).decode(domain_of(target)), "the new basis")
    shift = ends[0] - domain_of(target)[0] if axis_of(target).kind == "date" else 0.0
    edges = np.concatenate([domain_of(target), panels_of(target), panels_of(source) - shift])
    count = max(floats.SMOOTH_NODES, (degree_of(source) or 0) + 1, (degree_of(target) or 0) + 1)
    x, weights = gauss(np.unique(np.clip(edges, *domain_of(target))), count)
    flat = coefs.reshape(len(coefs), -1)
    within_limit("The result", "use a smaller basis or fewer curves", target.nbasis, flat.shape[1])
    design, old = design_at(target, x), design_at(source, x + shift)
    if root is not None:
        if sparse.issparse(design) or sparse.issparse(root):
            design = sparse.vstack([sparse.csr_array(design), sparse.csr_array(root)])
        else:
            design = np.vstack([design, root])
        weights = np.r_[weights, np.ones(root.shape[0])]
    width = _MOST_VALUES // len(weights)

    def closest(columns: Array) -> Array:
        found = np.empty((target.nbasis, columns.shape[1]))
        for own in track(slices(found.shape[1], width), "Changing the basis"):
            values = multiply(old, np.nan_to_num(columns[:, own]))
            values = np.pad(values, ((0, len(weights) - len(x)), (0, 0)))
            found[:, own] = least_squares(design, weights, values)
        return found

    many = is_many(flat.shape[1], len(flat))
    result = closest(np.eye(len(flat))) @ flat if many else closest(flat)
    result[:, np.isnan(flat[0])] = np.nan
    return result.reshape(-1, *coefs.shape[1:])


def approximate(
    sample: Sampler,
    like: BasisSystem,
    joints: dict[float, int],
    edges: Array,
    tolerance: float = 1e-11,
    enough: float = 0.0,
) -> tuple[BSplineBasis, Array, float]:
    """Halve a spline's intervals until it matches the functions; return its relative error too.

    An error below ``enough`` is accepted where going on could make the spline too large to analyse.
    """
    start, end = domain_of(like)
    smallest = max(1e-11 * (end - start), 1e4 * np.spacing(max(abs(start), abs(end))))
    # Far from the origin, rounding of the argument itself limits what can be matched.
    tolerance = max(tolerance, 0.1 * smallest / (end - start))
    inner = [edge for edge in edges.tolist() if start + smallest < edge < end - smallest]
    joints = dict.fromkeys(inner, _ORDER) | joints
    while True:
        basis = bspline.spline_with(like, joints, _ORDER)
        edges = np.unique(panels_of(basis))
        x, weights = gauss(edges, _ORDER + 4)
        design, values = design_at(basis, x), sample(x)
        coefs = least_squares(design, weights, values)
        size = np.abs(values).max(axis=0)
        errors = np.abs(design @ coefs - values) / np.where(size > 0, size, 1)
        worst = errors.reshape(len(edges) - 1, -1).max(axis=1)
        split = (worst > max(tolerance, worst.max() / 100)) & (np.diff(edges) > smallest)
        large = basis.nbasis + split.sum() > MAX_DENSE_NBASIS / 2 and worst.max() < enough
        costly = values.size > _MOST_VALUES or len(edges) > 20_000 + 8 * len(inner)
        if large or costly or not split.any():
            return basis, coefs, float(worst.max())
        joints |= dict.fromkeys(((edges[:-1] + edges[1:]) / 2)[split].tolist(), _ORDER)


def modest_basis(like: BasisSystem, count: int) -> BasisSystem:
    """Return about ``count`` cubic B-splines on a basis' range, or periodic functions like its."""
    if isinstance(like, FourierBasis) and floats.is_cycle(like):
        return like._resized((count - 1) // 2)
    if isinstance(like, PeriodicBSplineBasis):
        knots = grid_of(like, 2)[0] + like.period * np.arange(count) / count
        return bspline.cycle_like(like, knots, 4, like.period)
    return bspline.spline_like(like, grid_of(like, count - 2), 4)


def represent(
    sample: Sampler, bases: Sequence[BasisSystem], operation: str = "other"
) -> tuple[BasisSystem, Array]:
    """Return a basis and coefficients for a function of curves in the given bases.

    A "sum" or "product" of polynomial pieces, or of sinusoids with one period, is exact.
    Anything else gets a spline that is refined to about ten digits.
    """
    first = bases[0]
    joints: dict[float, int] = {}
    for basis in bases:
        floats.same_range(first, basis)
        for knot, jump in joints_of(basis).items():
            joints[knot] = min(jump, joints.get(knot, jump))
    if operation != "other":
        combine = sum if operation == "product" else max
        degrees = [degree for basis in bases if (degree := degree_of(basis)) is not None]
        varying = [basis for basis in bases if degree_of(basis) != 0 or joints_of(basis)]
        if len(degrees) == len(bases) and (order := combine(degrees) + 1) <= _HIGHEST_EXACT_ORDER:
            cycle = bspline.common_cycle(varying, order)
            exact = cycle or bspline.spline_with(first, joints, order)
            return exact, project_on_spline(sample, exact)
        waves = [basis for basis in varying if isinstance(basis, FourierBasis)]
        if len(waves) == len(varying) and len({basis.period for basis in waves}) == 1:
            fourier = waves[0]._resized(combine(basis._pairs for basis in waves))
            if fourier.nbasis <= MAX_DENSE_NBASIS:
                x = np.linspace(0, fourier.period, fourier.nbasis, endpoint=False)
                return fourier, least_squares(design_at(fourier, x), np.ones(len(x)), sample(x))
    edges = max((panels_of(basis) for basis in bases), key=len)
    spline, coefs, error = approximate(sample, first, joints, edges)
    if error > 1e-6:
        warn(
            f"The result is matched only to a relative error of {error:.1g}, as it is not smooth "
            "everywhere; for exact values, evaluate the curves first and combine the numbers."
        )
    return spline, coefs


def on_part(basis: BasisSystem, rangeval: tuple[Any, Any]) -> BasisSystem:
    """Return B-splines that hold a basis' functions on a part of its range."""
    (low, high), (domain, axis) = as_interval(basis, rangeval) or (0, 0), as_range(rangeval)
    like = BSplineBasis(domain, axis, (), np.array(domain), 1)
    shift, slack = low - domain[0], 1e-11 * (high - low)  # dates count from their own start
    joints = joints_of(basis).items()
    inner = {k - shift: jump for k, jump in joints if low + slack < k < high - slack}
    if (degree := degree_of(basis)) is not None:
        return bspline.spline_with(like, inner, degree + 1)
    edges = panels_of(basis) - shift
    return approximate(lambda x: design_at(basis, x + shift), like, inner, edges, 1e-12)[0]
