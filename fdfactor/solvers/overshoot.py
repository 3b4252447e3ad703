"""Keeping curves near the data between the points, where no criterion looks.

A basis with about as many functions as points has combinations that are small at every point and
huge between them. A tiny lam lets them in, for next to no gain in fit.
"""

from bisect import bisect_left
from functools import lru_cache, partial

import numpy as np

from .._support.arrays import Array, Lazy, dense, is_lazy, multiply
from .lam import Choice
from .problem import Problem
from .solver import Solver

_HOLE = 4.0  # a step between points this many times the mean one leaves room to swing
_OWN_HOLE = 2.0  # so does a gap in one curve that would hold this many degrees of freedom
_CALM = 1.5  # noise between the points over that at them; below this nothing can swing
_TRUSTED = 0.75  # of the degrees of freedom on offer: a fit that uses no more is the reference
_OUTSIDE = 0.75  # of the data's range: how far beyond it a curve may go
_SWING, _SLACK = 2.0, 0.1  # see _Guard.strays
_STEP = 10**0.25


def _probes(problem: Problem) -> Array:
    """Return three probes in each gap between points, or in as many of the widest as matter."""
    x, size = problem.design.distinct, problem.design.nbasis
    steps, grid = np.diff(x), np.zeros(0)
    gaps = np.arange(len(steps))
    if len(steps) > 3 * size:
        gaps, grid = np.argsort(-steps)[: size // 4 + 1], np.linspace(x[0], x[-1], 3 * size)
    return np.r_[(x[gaps] + np.outer([0.25, 0.5, 0.75], steps[gaps])).ravel(), grid]


def noise_gain(problem: Problem, lams: Array) -> Array:
    """Return the most noise that each lam passes between the points, over the most at them."""
    spectrum = problem.design.spectrum
    kept = (1 - spectrum.removed(lams)).T ** 2
    some = problem.design.raw[:: max(len(problem.design.x) // (3 * len(kept)), 1)]
    between, at = (
        (dense(design @ spectrum.directions) ** 2 @ kept).max(axis=0, initial=1e-300)
        for design in (problem.design.at(_probes(problem)), some)
    )
    return np.sqrt(between / at)


class _Guard:
    """Compares a fit's curves with the data, and with those of a smoother fit."""

    def __init__(self, solver: Solver) -> None:
        problem = self.problem = solver.problem
        probes = _probes(problem)
        self.between = problem.design.at(probes)
        # Complete chunked curves share one smoother, so the first of them show what it does.
        self.columns = slice(1000 if is_lazy(problem.y) and not problem.gaps else None)
        y = self._some(problem.y)
        self.seen, self.low, self.high = ~np.isnan(y), float(np.nanmin(y)), float(np.nanmax(y))
        x = problem.design.x[:, None] if problem.cell_rows is None else problem.cell_points
        x, between = np.where(self.seen, x, np.nan), probes[:, None]
        self.inside = (np.nanmin(x, axis=0) <= between) & (np.nanmax(x, axis=0) >= between)
        self.coefs = lru_cache(2)(lambda lam: self._some(solver.solve(lam).coefs))

    def _some(self, curves: Lazy) -> Lazy:
        return curves if self.problem.gaps else np.asarray(curves[:, self.columns])

    def _farthest(self, coefs: Lazy, centre: float = 0.0) -> float:
        return _largest(multiply(self.between, coefs) - centre, self.inside)

    def leaves(self, lam: float) -> bool:
        """Tell whether a curve goes far outside the data's range, between its points."""
        extent = self.high - self.low
        farthest = self._farthest(self.coefs(lam), self.low + extent / 2)
        return farthest > (0.5 + _OUTSIDE) * extent > 0

    def strays(self, lam: float, reference: float) -> bool:
        """Tell whether a curve leaves the data's range, or swings between its points.

        It swings if it differs from the reference far more between the points than at them.
        """
        if self.leaves(lam):
            return True
        if lam >= reference:
            return False
        change = self.coefs(lam) - self.coefs(reference)
        at = _largest(self.problem.evaluate(change), self.seen)
        return self._farthest(change) > _SWING * at + _SLACK * (self.high - self.low) > 0


def _largest(values: Lazy, where: Lazy) -> float:
    return float(np.where(where, np.abs(values), 0).max())


def _longest_in(y: Array, x: Array) -> Array:
    order = np.argsort(x)
    seen = ~np.isnan(y)[order].T
    steps = np.diff(np.broadcast_to(x[order], seen.shape)[seen])
    ends = np.cumsum(seen.sum(axis=1))
    steps[ends[(ends > 0) & (ends <= len(steps))] - 1] = 0  # from one curve to the next
    return steps.max(initial=0).reshape(1, 1)


def _longest_gap(problem: Problem) -> float:
    """Return the farthest that two neighbouring readings of a curve are apart."""
    y = problem.y
    if problem.cell_rows is not None:
        x = np.sort(np.where(np.isnan(y), np.nan, problem.cell_points), axis=0)
        return float(np.nanmax(np.diff(x, axis=0), initial=0))
    longest = partial(_longest_in, x=problem.design.x)
    each = y.map_blocks(longest, chunks=(1, 1), meta=np.empty((0, 0))) if is_lazy(y) else longest(y)
    return float(each.max())


def _first_within(solver: Solver, lams: Array, dof: float) -> float:
    """Return the least of these rising lam that leaves so many residual degrees of freedom."""
    if solver.guided:
        # A few single values cost less than decomposing every curve.
        first = bisect_left(lams, dof, key=lambda lam: solver.terms(np.array([lam])).dof[0])
    else:
        first = int(np.sum(solver.terms(lams).dof < dof))
    return float(lams[min(first, len(lams) - 1)])


def raise_lam_if_overshooting(solver: Solver, found: Choice, span: tuple[float, float]) -> Choice:
    """Return the choice, or the least lam above it at which the curves stay with the data."""
    lam = _least_safe(solver, found.lam, span) if solver.may_overshoot else found.lam
    return found if lam == found.lam else Choice(lam, "raised")


def _least_safe(solver: Solver, lam: float, span: tuple[float, float]) -> float:
    problem = solver.problem
    n, size = problem.y.shape[1], problem.design.nbasis
    steps = problem.design.distinct[1:] - problem.design.distinct[:-1]
    if not len(steps):
        return lam
    terms = solver.terms(np.array([lam]))
    used = float(terms.cells - terms.dof[0]) / n
    points = min(len(steps) + 1, terms.cells / n)
    holes = steps.max() * len(steps) > _HOLE * steps.sum() and problem.cell_rows is None
    # Some curve may have a gap that is long beside the detail that the fit follows.
    own_holes = problem.gaps and _longest_gap(problem) * used > _OWN_HOLE * np.ptp(problem.design.x)
    shared = not problem.gaps or used < points / 2
    calm = used < points / 2 and not holes
    calm = calm or (shared and noise_gain(problem, np.array([lam]))[0] < _CALM)
    if calm and not own_holes:
        return lam
    guard = _Guard(solver)
    if calm and not guard.leaves(lam):
        return lam
    lams = lam * _STEP ** np.arange(int(np.log(span[1] / lam) / np.log(_STEP)) + 1)
    reference = _first_within(solver, lams, terms.cells - n * _TRUSTED * min(points, size))
    if not guard.strays(lam, reference):
        return lam
    low, high = 0, int(np.searchsorted(lams, reference))
    if guard.strays(lams[high], reference):
        low, high = high, len(lams) - 1
        if guard.strays(lams[high], reference):  # what strays is unpenalised: smoothing cannot help
            return lam
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if guard.strays(lams[middle], reference) else (low, middle)
    return float(lams[high])
