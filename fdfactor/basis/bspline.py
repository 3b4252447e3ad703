"""B-splines, on a range or round a cycle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from .._support.aliases import Points
from .._support.arrays import Array, Matrix
from .._support.checks import MAX_DENSE_NBASIS, MAX_NBASIS, integer, listing, within_limit
from .._support.points import as_points
from .axis import Axis, as_range
from .base import BasisSystem, as_dropind, as_nbasis
from .floats import axis_of, domain_of
from .lfd import Lfd

MAX_ORDER = 40
_FEW, _FEW_CELLS = 100, 30_000  # up to these sizes a dense matrix is quicker than a sparse one


class _Splines:
    """What the order and the knots settle, on a range as round a cycle."""

    norder: int
    _panels: Callable[..., Array]

    def _degree(self) -> int:
        return self.norder - 1

    def _joints(self) -> dict[float, int]:
        knots, counts = np.unique(self._panels()[1:-1], return_counts=True)
        return dict(zip(knots.tolist(), (self.norder - counts).tolist(), strict=True))

    def _default_lfd(self) -> Lfd:
        return Lfd(max(self.norder - 2, 0))


class PeriodicBSplineBasis(_Splines, BasisSystem):
    """Piecewise polynomials that join smoothly after a period; see `create_bspline_basis`."""

    _cycle: Array  # the knots of the first period, without its end; the range may hold more
    norder: int
    period: float

    _kind = "periodic B-spline"

    @property
    def breaks(self) -> Array:
        """The ends of the first period, and the knots between them."""
        return np.array(self._axis.decode(np.r_[self._cycle, self._domain[0] + self.period]))

    def _knots_at(self, places: Array) -> Array:
        turns, own = np.divmod(places, len(self._cycle))
        return self._cycle[own] + turns * self.period

    def _values(self, x: Array, order: int) -> Array:
        size, degree, start = len(self._cycle), self.norder - 1, self._domain[0]
        within_limit("The basis matrix", "use a smaller basis or fewer points", len(x), size)
        if order > degree or not len(x):
            return np.zeros((len(x), size))
        knots = self._knots_at(np.arange(-degree, size + degree + 1))
        wrapped = np.eye(size)[np.arange(size + degree) % size]
        phases = start + np.mod(x - start, self.period)
        return BSpline.construct_fast(knots, wrapped, degree)(phases, order)

    def _all_names(self) -> list[str]:
        return [f"pspl{self.norder}.{i + 1}" for i in range(len(self._cycle))]

    def _panels(self) -> Array:
        (start, end), slack = self._domain, 1e-12 * self.period
        knots = self._knots_at(np.arange(len(self._cycle) * int((end - start) / self.period + 1)))
        return np.r_[start, knots[(knots > start + slack) & (knots < end - slack)], end]

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        size, degree = len(self._cycle), self.norder - 1
        if not degree:
            return cycle_like(self, self._cycle, 1, self.period), sparse.csr_array((size, size))
        widths = self._knots_at(np.arange(size) + 1) - self._knots_at(np.arange(size) + 1 - degree)
        steps = np.roll(np.eye(size), 1, axis=1) - np.eye(size)
        # A knot where the curves themselves jump loses a copy, as does its function of no width.
        lower = cycle_like(self, self._cycle[widths > 0], degree, self.period)
        return lower, sparse.csr_array(degree * steps[widths > 0] / widths[widths > 0, None])

    def _unit(self) -> Array:
        return np.ones(len(self._cycle))

    def _highest_penalty(self) -> int:
        return self.norder - 1

    def _period(self) -> float:
        return self.period


def cycle_like(basis: BasisSystem, knots: Array, norder: int, period: float) -> BasisSystem:
    """Return periodic B-splines from the start of another basis, over a period or its range."""
    start, end = domain_of(basis)
    if as_nbasis(len(knots), MAX_DENSE_NBASIS) * (end - start) / period > MAX_NBASIS:
        raise ValueError(f"period={period:g} puts too many cycles in the range; check its unit.")
    domain = start, start + period if end - start < period * (1 - 1e-10) else end
    return PeriodicBSplineBasis(domain, axis_of(basis), (), knots, norder, period)


def common_cycle(bases: list[BasisSystem], norder: int) -> BasisSystem | None:
    """Return the periodic B-splines that hold sums and products of these, if there are any."""
    cycles = [own for own in bases if isinstance(own, PeriodicBSplineBasis)]
    if len(cycles) < len(bases) or len({own.period for own in cycles}) != 1:
        return None
    copies: dict[float, int] = {}
    for own in cycles:
        for knot, count in zip(*np.unique(own._cycle, return_counts=True), strict=True):
            copies[knot] = max(count + norder - own.norder, copies.get(knot, 0))
    knots, period = np.sort(np.repeat(list(copies), list(copies.values()))), cycles[0].period
    apart = np.diff(sorted(copies)).min(initial=period) > 1e-9 * period
    usable = apart and len(knots) <= MAX_DENSE_NBASIS / 4  # their projection is dense
    return cycle_like(cycles[0], knots, norder, period) if usable else None


def _difference(knots: Array, norder: int) -> Matrix:
    """Map a spline's coefficients to those of its derivative, on ``knots[1:-1]``."""
    widths = knots[norder:-1] - knots[1:-norder]
    slopes = np.divide(norder - 1, widths, out=np.zeros_like(widths), where=widths > 0)
    count = len(widths)
    columns = (np.arange(count)[:, None] + [0, 1]).ravel()
    parts = (np.outer(slopes, [-1, 1]).ravel(), columns, 2 * np.arange(count + 1))
    return sparse.csr_array(parts, shape=(count, count + 1))


class BSplineBasis(_Splines, BasisSystem):
    """Piecewise polynomials; see `create_bspline_basis`."""

    _breaks: Array
    norder: int

    _kind = "B-spline"

    @property
    def breaks(self) -> Array:
        """The ends of the range and the knots between them."""
        return np.array(self._axis.decode(self._breaks))

    @cached_property
    def _knots(self) -> Array:
        ends = np.ones(self.norder - 1)
        return np.concatenate([self._breaks[0] * ends, self._breaks, self._breaks[-1] * ends])

    def _values(self, x: Array, order: int) -> Matrix:
        knots = self._knots
        if order >= self.norder or not len(x):
            return sparse.csr_array((len(x), len(knots) - self.norder))
        if (size := len(knots) - self.norder) <= _FEW and len(x) * size <= _FEW_CELLS:
            return BSpline.construct_fast(knots, np.eye(size), self.norder - 1)(x, order)
        inner = knots[order : len(knots) - order]
        values = BSpline.design_matrix(x, inner, self.norder - order - 1, extrapolate=True)
        for j in reversed(range(order)):
            values = values @ _difference(knots[j : len(knots) - j], self.norder - j)
        return values

    def _all_names(self) -> list[str]:
        return [f"bspl{self.norder}.{i}" for i in range(1, len(self._breaks) + self.norder - 1)]

    def _panels(self) -> Array:
        return self._breaks

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        knots, norder = self._knots, self.norder
        if norder == 1:
            return spline_like(self, self._breaks, 1), sparse.csr_array((len(knots) - 1,) * 2)
        joints = {knot: max(jump - 1, 0) for knot, jump in self._joints().items()}
        wide = np.flatnonzero(knots[norder:-1] > knots[1:-norder])
        return spline_with(self, joints, norder - 1), _difference(knots, norder)[wide]

    def _unit(self) -> Array:
        return np.ones(len(self._breaks) + self.norder - 2)

    def _highest_penalty(self) -> int | None:
        return self.norder - 1 if len(self._breaks) > 2 else None

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"breaks": len(self._breaks)}


def spline_like(basis: BasisSystem, breaks: Array, norder: int) -> BSplineBasis:
    """Return B-splines on the range of another basis."""
    return BSplineBasis(domain_of(basis), axis_of(basis), (), breaks, norder)


def spline_with(basis: BasisSystem, joints: dict[float, int], norder: int) -> BSplineBasis:
    """Return B-splines whose given derivative may jump at each joint."""
    merged: dict[float, int] = {}
    last, slack = -np.inf, 1e-13 * max(map(abs, domain_of(basis)))
    for knot in sorted(joints):
        last = last if knot - last <= slack else knot  # knots apart by rounding alone are one
        merged[last] = min(joints[knot], merged.get(last, norder))
    inner = np.repeat(list(merged), [max(norder - jump, 1) for jump in merged.values()])
    return spline_like(basis, np.r_[domain_of(basis)[0], inner, domain_of(basis)[1]], norder)


def read_breaks(
    rangeval: Any, breaks: Any, name: str = "breaks"
) -> tuple[tuple[float, float], Axis, Array]:
    """Return the range, its axis and the sorted breaks, which must span it."""
    points: pd.Index = as_points(breaks, name).sort_values()
    if len(points) < 2 or points[0] == points[-1]:
        raise ValueError(
            f"{name}=[{listing(points)}] spans no range; give at least two distinct points."
        )
    domain, axis = as_range(points[[0, -1]] if rangeval is None else rangeval)
    x = axis.encode(points, name)
    if not np.allclose(x[[0, -1]], domain, rtol=0, atol=1e-10 * (domain[1] - domain[0])):
        raise ValueError(
            f"{name} run from {points[0]} to {points[-1]} but rangeval is {rangeval!r}; "
            f"start and end {name} at the ends of the range, or leave rangeval out."
        )
    inner = x[(x > max(x[0], domain[0])) & (x < min(x[-1], domain[1]))]
    return domain, axis, np.r_[domain[0], inner, domain[1]]


def create_bspline_basis(
    rangeval: Points | None = None,
    nbasis: int | None = None,
    norder: int = 4,
    breaks: Points | None = None,
    dropind: ArrayLike | None = None,
    *,
    periodic: bool = False,
) -> BasisSystem:
    """Create B-splines, the usual basis for curves.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end: numbers, dates or durations. By default the ends of `breaks`, or (0, 1).
        As in R, more than two values are taken as the breaks.
    nbasis : int, optional
        The number of functions, `norder` plus the number of inner knots.
    norder : int
        Degree plus one; 4 is cubic.
    breaks : sequence, optional
        The knots, with both ends; equally spaced by default. Each repeat of an inner knot
        gives up one continuous derivative there.
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.
    periodic : bool
        Join the range's end smoothly to its start, so that the functions repeat beyond it. There
        is then one function for each interval between the breaks.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> print(fdf.create_bspline_basis(breaks=[0, 1, 3, 7]))
    6 B-spline functions on [0, 7]
    """
    norder = integer(norder, "norder", 1)
    if norder > MAX_ORDER:
        raise ValueError(f"norder={norder} is over the limit; give at most {MAX_ORDER}.")
    if breaks is None and rangeval is not None:
        pair = type(rangeval) is tuple and len(rangeval) == 2
        if not pair and len(as_points(rangeval, "rangeval")) > 2:
            rangeval, breaks = None, rangeval
    more = 0 if periodic else norder - 1  # functions than intervals
    if breaks is None:
        count = norder if nbasis is None else as_nbasis(nbasis)
        if count <= more:
            raise ValueError(
                f"nbasis={count} is less than norder={norder}; raise nbasis or lower norder."
            )
        domain, axis = as_range(rangeval)
        x = np.linspace(*domain, count - more + 1)
    else:
        domain, axis, x = read_breaks(rangeval, breaks)
        count = as_nbasis(len(x) - 1 + more)
        if nbasis is not None and nbasis != count:
            raise ValueError(
                f"nbasis={nbasis}, but {len(x)} breaks with norder={norder} make {count} "
                "functions; leave nbasis out."
            )
    crowded = x[norder:] == x[:-norder]
    if crowded.any():
        raise ValueError(
            f"breaks repeats {axis.decode(x[norder:][crowded])[0]} more than norder={norder} "
            "times; remove repeats, for instance with numpy.unique."
        )
    if periodic:
        cycle = cycle_like(BSplineBasis(domain, axis, (), x, norder), x[:-1], norder, x[-1] - x[0])
        return replace(cycle, _dropind=as_dropind(dropind))
    return BSplineBasis(domain, axis, as_dropind(dropind), x, norder)


def as_scipy(basis: BasisSystem, coefs: Array) -> BSpline | None:
    """Return functions as SciPy's spline, if their basis is a whole set of B-splines."""
    if isinstance(basis, BSplineBasis) and not basis._dropind:
        return BSpline(basis._knots, coefs, basis.norder - 1)
    return None
