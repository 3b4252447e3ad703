"""Keeping curves near the data between the points, where no criterion looks.

A basis with about as many functions as points has combinations that are small at every point and
huge between them. A tiny lam lets them in, for next to no gain in fit.
"""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, Matrix, dense, is_lazy
from .problem import Problem, Solver

_HOLE = 4.0  # a step between points this many times the mean one leaves room to swing
_CALM = 1.5  # noise between the points over that at them; below this nothing can swing
_TRUSTED = 0.75  # of the degrees of freedom on offer: a fit that uses no more is the reference
_OUTSIDE = 0.75  # of the data's range: how far beyond it a curve may go
_SWING, _SLACK = 2.0, 0.1  # see _Guard.strays
_STEP = 10**0.25


class Probes(NamedTuple):
    """Arguments between the points, and the raw design there."""

    x: Array
    design: Matrix


def probes_for(problem: Problem) -> Probes:
    """Return three probes in each gap between points, or in as many of the widest as matter."""
    assert problem.design_at is not None
    x, size = np.unique(problem.x), problem.design.shape[1]
    steps, grid = np.diff(x), np.zeros(0)
    gaps = np.arange(len(steps))
    if len(steps) > 3 * size:
        gaps, grid = np.argsort(-steps)[: size // 4 + 1], np.linspace(x[0], x[-1], 3 * size)
    between = np.r_[(x[gaps] + np.outer([0.25, 0.5, 0.75], steps[gaps])).ravel(), grid]
    return Probes(between, problem.design_at(between))


def noise_gain(problem: Problem, probes: Probes, lams: Array) -> Array:
    """Return the most noise that each lam passes between the points, over the most at them."""
    spectrum = problem.spectrum
    kept = (1 - spectrum.removed(lams)).T ** 2
    some = problem.raw_design[:: max(len(problem.x) // (3 * len(kept)), 1)]
    between, at = (
        (dense(design @ spectrum.directions) ** 2 @ kept).max(axis=0, initial=1e-300)
        for design in (probes.design, some)
    )
    return np.sqrt(between / at)


class _Guard:
    """Compares a fit's curves with the data, and with those of a smoother fit."""

    def __init__(self, solver: Solver, probes: Probes, reference: float) -> None:
        problem = self.problem = solver.problem
        self.solver, self.probes, self.reference = solver, probes, reference
        # Chunked curves share one smoother, so the first of them show what it does.
        self.columns = slice(1000 if is_lazy(problem.y) else None)
        y = np.asarray(problem.y[:, self.columns])
        self.seen, self.low, self.high = ~np.isnan(y), np.nanmin(y), np.nanmax(y)
        x = np.where(self.seen, problem.cell_points[:, self.columns], np.nan)
        between = probes.x[:, None]
        self.inside = (np.nanmin(x, axis=0) <= between) & (between <= np.nanmax(x, axis=0))
        self.trusted = self._coefs(reference)

    def _coefs(self, lam: float) -> Array:
        return np.asarray(self.solver.solve(lam).coefs[:, self.columns])

    def strays(self, lam: float) -> bool:
        """Tell whether a curve leaves the data's range, or swings between its points.

        It swings if it differs from the reference far more between the points than at them.
        """
        coefs, extent = self._coefs(lam), self.high - self.low
        values = (self.probes.design @ coefs)[self.inside]
        if np.abs(values - self.low - extent / 2).max(initial=0) > (0.5 + _OUTSIDE) * extent > 0:
            return True
        change = coefs - self.trusted
        between = np.abs(self.probes.design @ change)[self.inside].max(initial=0)
        at = np.abs(self.problem.evaluate(change))[self.seen].max()
        return lam < self.reference and between > _SWING * at + _SLACK * extent > 0


def tame(solver: Solver, lam: float, span: tuple[float, float]) -> float:
    """Return lam, or the least above it at which the curves stay with the data."""
    problem = solver.problem
    n, size = problem.y.shape[1], problem.design.shape[1]
    steps = np.diff(np.unique(problem.x))
    if not len(steps):
        return lam
    terms = solver.terms(np.array([lam]))
    used = float(terms.cells - terms.dof[0]) / n
    points = min(len(steps) + 1, terms.cells / n)
    holes = steps.max() > _HOLE * steps.mean() and problem.cell_rows is None
    if used < points / 2 and not holes:
        return lam
    probes = probes_for(problem)
    shared = not problem.gaps or used < points / 2
    if shared and noise_gain(problem, probes, np.array([lam]))[0] < _CALM:
        return lam
    lams = lam * _STEP ** np.arange(int(np.log(span[1] / lam) / np.log(_STEP)) + 1)
    df = (terms.cells - solver.terms(lams).dof) / n
    reference = lams[min(np.sum(df > _TRUSTED * min(points, size)), len(lams) - 1)]
    guard = _Guard(solver, probes, reference)
    if not guard.strays(lam):
        return lam
    low, high = 0, int(np.searchsorted(lams, reference))
    if guard.strays(lams[high]):
        low, high = high, len(lams) - 1
        if guard.strays(lams[high]):  # what strays is unpenalised, so smoothing cannot help
            return lam
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if guard.strays(lams[middle]) else (low, middle)
    return float(lams[high])
