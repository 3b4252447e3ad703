"""A fit with real noise or pooling, from a problem to its solution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._support.arrays import Array, is_lazy
from ..factors.steps import Options
from ..factors.summary import Factors, conventional, no_factors, split_error
from ..fit import Fit
from ..lam import Rule
from ..problem import PlacedProblem, Problem
from ..solver import Equations, Solution, without_scores
from .constants import LEAST_RESIDUAL_DF
from .learn import MOST_CURVES, learn
from .model import Readings
from .posterior import Fits, Posterior
from .search import NoiseOptions


def readings_of(problem: Problem) -> Readings:
    """Return a problem's curves on a grid, with whatever weights the user gave them."""
    x, weighting = problem.design.x, problem.design.weighting
    weights = weighting.apply(np.ones((len(x), 1))) ** 2
    if weighting.correlated:  # only each point's own variance carries over to a gap
        weights = 1 / np.sum(weighting.undo(np.eye(len(x))) ** 2, axis=1, keepdims=True)
    own = 1 if problem.cell_weights is None else problem.cell_weights
    return Readings.of(x, problem.y, weights * own, problem.gaps and is_lazy(problem.y))


def solution_of(fits: Fits, readings: Readings, sigma2: float) -> Solution:
    """Return fits as a solution whose sum of squares gives back the noise's variance."""
    cells = int(np.count_nonzero(readings.weights)) * (len(fits.df) // readings.weights.shape[1])
    dof = float(max(cells - fits.df.sum(), LEAST_RESIDUAL_DF * cells))
    return Solution(fits.coefs, fits.scores, fits.df, sigma2 * dof, dof)


def fit_noisy(
    placed: PlacedProblem, wanted: NoiseOptions, pool: bool, rule: Rule, options: Options | None
) -> Fit:
    """Learn a prior from a sample of the curves, and fit every curve under it."""
    problem, readings = placed.problem, readings_of(placed.problem)
    if len(readings.x) < 5:
        raise ValueError("noise= and pool= need at least 5 distinct points; leave them out.")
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
    prior, basis = found.prior, problem.design.raw[readings.first]
    fits, factors = Posterior(prior, readings, basis, prior.loadings).fit(given), None
    if unread and not np.isfinite(fits.df + fits.scores.sum(axis=0) + fits.scales).all():
        problem.moments  # noqa: B018  (raises Incomplete)
    n, rank = len(fits.df), len(fits.scores)
    if options is not None:
        factors = no_factors(placed)
    if rank:
        at_rows = placed.at_every_row(prior.loadings[readings.where])
        loadings, change, sizes = conventional(at_rows, fits.scores)
        root = change @ prior.score_root
        split = split_error(found.search.state, fits.scores, placed)
        precision = np.linalg.pinv(root @ root.T, hermitian=True)
        factors = Factors(loadings, placed.widen(change @ fits.scores), sizes, precision, split)
        prior = replace(prior, loadings=loadings[placed.rows][readings.first], score_root=root)
    solution = solution_of(fits, readings, prior.sigma2 * (1 - rank / n))
    return Fit(found.choice, solution, factors, found.search, prior, fits.scales, found.df)


def whitened_equations(
    problem: Problem, posterior: Posterior, scales: Array, columns: Array
) -> Iterator[Equations]:
    """Yield the equations of curves with gaps, one by one, with their scores eliminated."""
    axes = problem.design.spectrum.axes
    size = axes.shape[1]
    design = np.hstack([posterior.basis @ axes, posterior.loadings @ posterior.prior.score_root])
    for pattern in posterior.patterns(scales, "Summing curves"):
        x = pattern.whiten(design[pattern.cells])
        whole, values = x.T @ x, pattern.values() - problem.level
        for k in np.flatnonzero(np.isin(pattern.curves, columns)):
            i, y = pattern.curves[k], values[:, k : k + 1]
            gram, rhs = whole / scales[i] ** 2, x.T @ pattern.whiten(y) / scales[i] ** 2
            yield without_scores(np.array([i]), gram, rhs, size, np.eye(len(gram) - size))
