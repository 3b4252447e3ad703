"""The choice of lam where the noise's variance is known."""

import numpy as np

from ..._support.arrays import Array, dense
from ..criteria import Choice, Rule, choose
from ..grid import GridSolver
from ..overshoot import raise_lam_if_overshooting
from ..problem import Problem


def _lowest(x: Array, values: Array) -> float:
    """Return where values on an even grid are lowest, refined by a parabola."""
    if (best := int(np.argmin(values))) in (0, len(x) - 1):
        return float(x[best])
    left, middle, right = values[best - 1 : best + 2]
    return float(x[best] + (x[1] - x[0]) * (left - right) / (2 * (left - 2 * middle + right)))


def _best(problem: Problem, curves: Array, sigma2: float, risk: bool) -> Choice:
    """Return REML's lam; with ``risk``, no more than that of Mallows' Cp in the data's units."""
    spectrum = problem.spectrum
    if (span := spectrum.span()) is None:
        return Choice(1.0 if problem.root.size else 0.0)
    z = spectrum.project(problem.weighting.apply(curves)) / np.sqrt(problem.y.shape[1] * sigma2)
    logs = np.arange(np.log(span[1]), np.log(span[0]), -0.1)
    removed = spectrum.removed(np.exp(logs))
    determinant = np.log(removed[:, spectrum.roughness > 0]).sum(axis=1)
    best = _lowest(logs, removed @ np.sum(z**2, axis=1) - determinant)
    if risk:
        raw = problem.weighting.undo(dense(spectrum.vectors))
        gram = raw.T @ raw
        misfit = np.sum(removed @ (gram * (z @ z.T)) * removed, axis=1)
        best = min(best, _lowest(logs, misfit - 2 * removed @ gram.diagonal()))
    return Choice(float(np.exp(best)), {logs[0]: "high", logs[-1]: "low"}.get(best))


def likeliest_lam(problem: Problem, curves: Array, sigma2: float) -> float:
    """Return REML's lam for other curves at the problem's points."""
    return _best(problem, curves, sigma2, risk=False).lam


def smoothness(problem: Problem, unknown: Array, sigma2: float, rule: Rule, risk: bool) -> Choice:
    """Return the lam of a rule, for curves whose filled gaps have the errors ``unknown``."""
    solver = GridSolver(problem)
    if rule.kind != "reml" or (span := solver.span()) is None:
        return choose(solver, rule)
    found = _best(problem, np.hstack([problem.moments.table(problem.level), unknown]), sigma2, risk)
    lam = raise_lam_if_overshooting(solver, found.lam, span)
    return found if lam == found.lam else Choice(lam, "raised")
