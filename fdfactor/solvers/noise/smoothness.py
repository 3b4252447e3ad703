"""The choice of lam where the noise's variance is known."""

import numpy as np

from ..._support.arrays import Array, dense
from ..criteria import choose
from ..grid import GridSolver
from ..lam import Choice, Rule, Score, lam_grid, lowest
from ..overshoot import raise_lam_if_overshooting
from ..problem import Problem


def best_lam(problem: Problem, curves: Array, sigma2: float, risk: bool) -> Choice:
    """Return REML's lam; with ``risk``, no more than that of Mallows' Cp in the data's units."""
    spectrum = problem.design.spectrum
    if (span := spectrum.span()) is None:
        return Choice(1.0 if problem.design.root.size else 0.0)
    size = np.sqrt(problem.y.shape[1] * sigma2)
    z = spectrum.project(problem.design.weighting.apply(curves)) / size
    energy, grid = np.sum(z**2, axis=1), lam_grid(span, 0.05)

    def minimum(score: Score) -> Choice:
        return lowest(grid, score(grid), score, scale=0)

    def reml(lams: Array) -> Array:
        removed = spectrum.removed(lams)
        return removed @ energy - np.log(removed[:, spectrum.roughness > 0]).sum(axis=1)

    if not risk:
        return minimum(reml)
    raw = problem.design.weighting.undo(dense(spectrum.vectors))
    gram = raw.T @ raw
    misfit = gram * (z @ z.T)

    def mallows(lams: Array) -> Array:
        removed = spectrum.removed(lams)
        return np.sum(removed @ misfit * removed, axis=1) - 2 * removed @ gram.diagonal()

    return min(minimum(reml), minimum(mallows), key=lambda choice: choice.lam)


def smoothness(problem: Problem, unknown: Array, sigma2: float, rule: Rule, risk: bool) -> Choice:
    """Return the lam of a rule, for curves whose filled gaps have the errors ``unknown``."""
    solver = GridSolver(problem)
    if rule.kind != "reml" or (span := solver.span()) is None:
        return choose(solver, rule)
    curves = np.hstack([problem.moments.table(problem.level), unknown])
    return raise_lam_if_overshooting(solver, best_lam(problem, curves, sigma2, risk), span)
