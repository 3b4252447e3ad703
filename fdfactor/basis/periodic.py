"""B-splines that go round a cycle."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._support.arrays import Array, Matrix
from .._support.checks import MAX_DENSE_NBASIS, MAX_NBASIS, within_limit
from .._support.frozen import record
from .base import BasisSystem, as_nbasis
from .floats import axis_of, domain_of
from .lfd import Lfd


@record
class PeriodicBSplineBasis(BasisSystem):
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

    @cached_property
    def _inner(self) -> Array:
        """The knots inside the range."""
        (start, end), slack = self._domain, 1e-12 * self.period
        knots = self._knots_at(np.arange(len(self._cycle) * int((end - start) / self.period + 1)))
        return knots[(knots > start + slack) & (knots < end - slack)]

    def _panels(self) -> Array:
        return np.r_[self._domain[0], self._inner, self._domain[1]]

    def _degree(self) -> int:
        return self.norder - 1

    def _joints(self) -> dict[float, int]:
        knots, counts = np.unique(self._inner, return_counts=True)
        return dict(zip(knots.tolist(), (self.norder - counts).tolist(), strict=True))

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

    def _default_lfd(self) -> Lfd:
        return Lfd(max(self.norder - 2, 0))

    def _highest_penalty(self) -> int:
        return self.norder - 1

    def _period(self) -> float:
        return self.period

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"norder": self.norder, "period": self.period}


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
