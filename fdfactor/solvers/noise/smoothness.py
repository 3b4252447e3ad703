"""Choosing lam under a model of the noise, without letting that noise take the curves."""

from dataclasses import replace

import numpy as np

from ..criteria import Choice, Rule, choose
from ..grid import GridSolver
from ..overshoot import tame
from ..problem import Problem, Weighting
from .learn import Learned

_MISFIT = 4.0  # times the noise's variance: residuals this large are curves that were missed
_FARTHEST = 1.5  # times their distance from the data under independent noise
_NEAR = 0.003  # of the curves' own variation: a distance that is small, whatever that one is


def _consistent(solver: GridSolver, choice: Choice, sigma2: float) -> Choice:
    """Choose lam again, at the noise's known variance, if it takes far more than that for noise."""
    spectrum, problem, span = solver.spectrum, solver.problem, solver.span()
    terms = solver.terms(np.array([choice.lam]))
    if span is None or terms.sse[0] < _MISFIT * sigma2 * terms.dof[0]:
        return choice
    energy = np.mean(spectrum.project(problem.weighting.apply(problem.y)) ** 2, axis=1) / sigma2
    lams = np.geomspace(span[0], max(choice.lam, span[0]), 200)
    removed = spectrum.removed(lams)[:, spectrum.roughness > 0]
    deviances = removed @ energy[spectrum.roughness > 0] - np.log(removed).sum(axis=1)
    return Choice(tame(solver, float(lams[np.argmin(deviances)]), span))


def _on_the_data(solver: GridSolver, choice: Choice, rule: Rule) -> Choice:
    """Lower lam until the curves are about as near the data as independent noise leaves them."""
    problem, span = solver.problem, solver.span()
    if span is None:
        return choice

    def distance(fitter: GridSolver, lam: float) -> float:
        return float(np.linalg.norm(problem.y - problem.raw_design @ fitter.solve(lam).coefs))

    white = GridSolver(replace(problem, weighting=Weighting()))
    spread = float(np.linalg.norm(problem.y - problem.y.mean(axis=0)))
    most = max(_FARTHEST * distance(white, choose(white, rule).lam), _NEAR * spread)
    lam = choice.lam
    while lam > span[0] and distance(solver, lam) > most:
        lam /= 2
    return choice if lam == choice.lam else Choice(tame(solver, lam, span))


def choose_under(noise: Learned, problem: Problem, rule: Rule) -> tuple[Choice, bool]:
    """Return lam for curves of the usual noise, and whether it holds them to the data."""
    choice = choose(solver := GridSolver(problem), rule)
    if rule.kind == "reml":
        choice = _consistent(solver, choice, noise.sigma2 * np.mean(noise.scales**2))
    if noise.model.runaway and rule.chosen:
        lowered = _on_the_data(solver, choice, rule)
        return lowered, lowered.lam < choice.lam
    return choice, False
