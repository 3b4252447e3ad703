"""A fit with real noise or pooling, from a problem to its solution."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, is_lazy
from ..criteria import Rule
from ..factors.steps import Options
from ..factors.summary import Factors, conventional, no_factors, split_error
from ..placed import PlacedProblem
from ..problem import Equations, Problem, Solution, without_scores
from .learn import MOST_CURVES, Learned, learn
from .model import Readings
from .posterior import Fits, Posterior
from .search import NoiseOptions

_LEAST_DOF = 0.4  # of the readings: the noise is learned however closely the curves follow them


class NoisyFit(NamedTuple):
    """A solution, and the model behind it."""

    solution: Solution
    scales: Array
    found: Learned
    factors: Factors | None


def readings_of(problem: Problem) -> Readings:
    """Return a problem's curves on a grid, with whatever weights the user gave them."""
    weights = problem.weighting.apply(np.ones((len(problem.x), 1))) ** 2
    if problem.weighting.correlated:  # only each point's own variance carries over to a gap
        weights = 1 / np.sum(
            problem.weighting.undo(np.eye(len(weights))) ** 2, axis=1, keepdims=True
        )
    own = 1 if problem.cell_weights is None else problem.cell_weights
    return Readings.of(problem.x, problem.y, weights * own, problem.gaps and is_lazy(problem.y))


def solution_of(fits: Fits, readings: Readings, sigma2: float) -> Solution:
    """Return fits as a solution whose sum of squares gives back the noise's variance."""
    cells = int(np.count_nonzero(readings.weights)) * (len(fits.df) // readings.weights.shape[1])
    dof = float(max(cells - fits.df.sum(), _LEAST_DOF * cells))
    return Solution(fits.coefs, fits.scores, fits.df, sigma2 * dof, dof)


def fit_noisy(
    placed: PlacedProblem, wanted: NoiseOptions, pool: bool, rule: Rule, options: Options | None
) -> NoisyFit:
    """Learn a prior from a sample of the curves, and fit every curve under it."""
    problem, readings = placed.problem, readings_of(placed.problem)
    sample, columns = readings.sample(MOST_CURVES)
    unread = is_lazy(readings.y) and not problem.gaps
    if unread and not np.isfinite(sample.y).all():
        problem.moments  # noqa: B018  (raises Incomplete)
    given = wanted.by_curve if isinstance(wanted.by_curve, np.ndarray) else None
    if isinstance(wanted.by_point, np.ndarray):
        wanted = replace(wanted, by_point=wanted.by_point[readings.first])
    own = wanted if given is None else replace(wanted, by_curve=given[columns])
    if options is not None:
        own = replace(own, tol=options.tol, max_iter=options.max_iter)
    found = learn(problem, sample, own, pool, rule, options)
    prior, basis = found.prior, problem.raw_design[readings.first]
    fits, factors = Posterior(prior, readings, basis, prior.loadings).fit(given), None
    if unread and not np.isfinite(fits.df + fits.scores.sum(axis=0) + fits.scales).all():
        problem.moments  # noqa: B018  (raises Incomplete)
    n, rank = len(fits.df), len(fits.scores)
    if options is not None:
        factors = no_factors(placed)
    if rank:
        loadings, change, sizes = conventional(
            placed.at_every_row(prior.loadings[readings.where]), fits.scores
        )
        root, split = (
            change @ prior.score_root,
            split_error(found.search.state, fits.scores, placed),
        )
        precision = np.linalg.pinv(root @ root.T, hermitian=True)
        factors = Factors(loadings, placed.widen(change @ fits.scores), sizes, precision, split)
        prior = replace(prior, loadings=loadings[placed.rows][readings.first], score_root=root)
    solution = solution_of(fits, readings, prior.sigma2 * (1 - rank / n))
    return NoisyFit(solution, fits.scales, found._replace(prior=prior), factors)


class PatternSolver:
    """The normal equations of curves with gaps and real noise, for the sums of many of them."""

    def __init__(self, problem: Problem, posterior: Posterior, scales: Array) -> None:
        self.problem, self.spectrum = replace(problem, gaps=True), problem.spectrum
        self.problem.__dict__["spectrum"] = self.spectrum
        self.posterior, self.scales = posterior, scales
        self.loadings = problem.weighting.apply(posterior.loadings)

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield each curve's equations, with its scores eliminated."""
        posterior, size = self.posterior, len(self.spectrum.penalty)
        design = np.hstack(
            [posterior.basis @ self.spectrum.axes, posterior.loadings @ posterior.prior.score_root]
        )
        for pattern in posterior.patterns(self.scales, "Summing curves"):
            x = pattern.whiten(design[pattern.cells])
            whole, values = x.T @ x, pattern.values() - self.problem.level
            for k in np.flatnonzero(np.isin(pattern.curves, columns)):
                i, y = pattern.curves[k], values[:, k : k + 1]
                gram, rhs = (
                    whole / self.scales[i] ** 2,
                    x.T @ pattern.whiten(y) / self.scales[i] ** 2,
                )
                yield without_scores(np.array([i]), gram, rhs, size, np.eye(len(gram) - size))
