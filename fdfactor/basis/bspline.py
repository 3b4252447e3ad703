"""B-splines."""

from __future__ import annotations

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
from .._support.checks import integer, listing
from .._support.frozen import record
from .._support.points import as_points
from .axis import Axis, as_range
from .base import BasisSystem, as_dropind, as_nbasis
from .floats import axis_of, domain_of
from .lfd import Lfd
from .periodic import cycle_like

MAX_ORDER = 40
_FEW, _FEW_CELLS = 100, 30_000  # up to these sizes a dense matrix is quicker than a sparse one


def _difference(knots: Array, norder: int) -> Matrix:
    """Map a spline's coefficients to those of its derivative, on ``knots[1:-1]``."""
    widths = knots[norder:-1] - knots[1:-norder]
    slopes = np.divide(norder - 1, widths, out=np.zeros_like(widths), where=widths > 0)
    count = len(widths)
    columns = (np.arange(count)[:, None] + [0, 1]).ravel()
    parts = (np.outer(slopes, [-1, 1]).ravel(), columns, 2 * np.arange(count + 1))
    return sparse.csr_array(parts, shape=(count, count + 1))


@record
class BSplineBasis(BasisSystem):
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

    def _degree(self) -> int:
        return self.norder - 1

    def _joints(self) -> dict[float, int]:
        knots, counts = np.unique(self._breaks[1:-1], return_counts=True)
        return dict(zip(knots.tolist(), (self.norder - counts).tolist(), strict=True))

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        knots, norder = self._knots, self.norder
        if norder == 1:
            return spline_like(self, self._breaks, 1), sparse.csr_array((len(knots) - 1,) * 2)
        joints = {knot: max(jump - 1, 0) for knot, jump in self._joints().items()}
        wide = np.flatnonzero(knots[norder:-1] > knots[1:-norder])
        return spline_with(self, joints, norder - 1), _difference(knots, norder)[wide]

    def _unit(self) -> Array:
        return np.ones(len(self._breaks) + self.norder - 2)

    def _default_lfd(self) -> Lfd:
        return Lfd(max(self.norder - 2, 0))

    def _highest_penalty(self) -> int | None:
        return self.norder - 1 if len(self._breaks) > 2 else None

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"norder": self.norder, "breaks": len(self._breaks)}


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
