"""Bases that are rich enough for sums, products and other functions of curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.checks import MAX_DENSE_NBASIS, warn
from .approximate import Sampler, approximate, least_squares, project_on_spline
from .axis import as_range
from .base import BasisSystem
from .bspline import BSplineBasis, spline_like, spline_with
from .floats import degree_of, design_at, grid_of, is_cycle, joints_of, panels_of, same_range
from .fourier import FourierBasis
from .integration import as_interval
from .periodic import PeriodicBSplineBasis, common_cycle, cycle_like

_HIGHEST_EXACT_ORDER = 16  # beyond it the normal equations of B-splines lose too much


def modest_basis(like: BasisSystem, count: int) -> BasisSystem:
    """Return about ``count`` cubic B-splines on a basis' range, or periodic functions like its."""
    if isinstance(like, FourierBasis) and is_cycle(like):
        return like._resized((count - 1) // 2)
    if isinstance(like, PeriodicBSplineBasis):
        knots = grid_of(like, 2)[0] + like.period * np.arange(count) / count
        return cycle_like(like, knots, 4, like.period)
    return spline_like(like, grid_of(like, count - 2), 4)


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
        same_range(first, basis)
        for knot, jump in joints_of(basis).items():
            joints[knot] = min(jump, joints.get(knot, jump))
    if operation != "other":
        combine = sum if operation == "product" else max
        degrees = [degree for basis in bases if (degree := degree_of(basis)) is not None]
        varying = [basis for basis in bases if degree_of(basis) != 0 or joints_of(basis)]
        if len(degrees) == len(bases) and (order := combine(degrees) + 1) <= _HIGHEST_EXACT_ORDER:
            exact = common_cycle(varying, order) or spline_with(first, joints, order)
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
    inner = {
        k - shift: jump for k, jump in joints_of(basis).items() if low + slack < k < high - slack
    }
    if (degree := degree_of(basis)) is not None:
        return spline_with(like, inner, degree + 1)
    edges = panels_of(basis) - shift
    return approximate(lambda x: design_at(basis, x + shift), like, inner, edges, 1e-12)[0]
