"""From the noise to a prior for the curves, and to their fit under it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, dense, is_lazy, scale_rows
from ..criteria import choose
from ..design import Weighting
from ..factors.residuals import ResidualSpace
from ..factors.search import Estimate
from ..factors.steps import Options
from ..factors.summary import Factors, conventional, no_factors, split_error
from ..fit import Fit
from ..grid import GridSolver
from ..lam import Choice, Rule, Score, lam_grid, lowest
from ..overshoot import raise_lam_if_overshooting
from ..problem import PlacedProblem, Problem
from ..shared import SharedFunctions
from ..solver import Equations, Solution, without_scores
from .constants import LEAST_RESIDUAL_DF, LEVEL_VARIANCE
from .factors import FactorStep, factor_step
from .model import NoiseModel, Readings
from .pooling import coupling_of, pooled_root
from .posterior import CurvePrior, Fits, Posterior, penalty_prior
from .search import FoundNoise, NoiseOptions, find_noise, is_sought
from .spectral import as_curves, frequencies_of

MOST_CURVES = 1000  # that a prior is learned from; more would add time, and little else


def weighted_problem(template: Problem, readings: Readings, noise: NoiseModel, y: Lazy) -> Problem:
    """Return a problem at the readings' points, whitened as complete curves would be."""
    sd = noise.sd_at(readings.x) / np.sqrt(readings.usual_weights)
    weighting = Weighting(noise.root(readings.x, sd) if noise.rho or (sd != 1).any() else None)
    return Problem(template.design.of_rows(readings.first, weighting), y)


def _thinned(problem: Problem, scales: Array, seen: Array) -> Problem:
    """Weigh each point by its share of readings, which is what is known of shared shapes there."""
    if seen.all():
        return problem
    weights, root = scales**-2, problem.design.weighting.root
    share = np.sqrt(np.maximum(seen @ weights, weights.min()) / weights.sum())
    weighting = Weighting(share if root is None else scale_rows(root, share))
    return Problem(replace(problem.design, weighting=weighting), problem.y)


def _best_lam(problem: Problem, curves: Array, sigma2: float, risk: bool) -> Choice:
    """Return REML's lam; with ``risk``, no more than that of Mallows' Cp in the data's units.

    Both take the noise's variance as known.
    """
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


def _smoothness(problem: Problem, unknown: Array, sigma2: float, rule: Rule, risk: bool) -> Choice:
    """Return the lam of a rule, for curves whose filled gaps have the errors ``unknown``."""
    solver = GridSolver(problem)
    if rule.kind != "reml" or (span := solver.span()) is None:
        return choose(solver, rule)
    curves = np.hstack([problem.moments.table(problem.level), unknown])
    return raise_lam_if_overshooting(solver, _best_lam(problem, curves, sigma2, risk), span)


class _Split(NamedTuple):
    """Complete curves, apart from their factors."""

    step: FactorStep
    loadings: Array
    scores: Array
    curves: Array
    unknown: Array  # as in FoundNoise


def _reflected(values: Array, scales: Array) -> Array:
    """Mix curves over their scales so that they share one mean again, and their noise stays white.

    This Householder reflection is its own inverse.
    """
    normal = 1 / scales / np.linalg.norm(1 / scales) - len(scales) ** -0.5
    size = normal @ normal
    return values - np.outer(values @ normal, 2 * normal / size) if size > 1e-14 else values


def _split(problem: Problem, noise: FoundNoise, options: Options | None) -> _Split:
    """Search for factors among the curves, each scaled to the same noise."""
    y, scales, unknown = problem.y, noise.scales, noise.unknown
    even = problem.with_values(_reflected(y / scales, scales))
    own, space = even.y, ResidualSpace(even, even.design.canonical)
    for _ in range(2):  # the factors themselves pull the first lam down
        centred = own - (y.shape[1] > 2) * own.mean(axis=1, keepdims=True)
        lam = _best_lam(problem, centred, noise.sigma2, risk=False).lam
        step = factor_step(space, lam, noise.sigma2, noise.model.rho, options)
        solver, scores = step.state.solver, step.state.solution.scores
        loadings = problem.design.weighting.undo(solver.loadings)
        own = even.y - loadings @ scores
        if not solver.rank:
            break
    scores = _reflected(scores, scales) * scales
    if unknown.size and len(scores):
        same = GridSolver(even.with_values(unknown), solver.loadings)
        unknown = unknown - loadings @ same.solve(lam).scores
    return _Split(step, loadings, scores, y - loadings @ scores, unknown)


def _mean_curve(problem: Problem, noise: FoundNoise) -> tuple[Array, Array, float]:
    """Return the mean's coefficients, their covariance, and its own lam."""
    weights = noise.scales**-2
    alone = problem.with_values(problem.y @ weights[:, None] / weights.sum())
    stiffest = (alone.design.spectrum.span() or (1, 1))[1]
    equations, sigma2 = GridSolver(alone).equations, noise.sigma2 / weights.sum()
    shared = SharedFunctions(alone, equations, np.ones(1), stiffest, sigma2)
    lam = shared.likeliest_lam()
    noisy, biased, _ = shared.covariances(lam, lam)
    return shared.estimate(lam), noisy + biased, lam


class _Shapes(NamedTuple):
    """The curves' prior, in the whitened coordinates that the points see."""

    choice: Choice
    mean: Array  # coefficients
    root: Array
    coupling: float = 0.0
    own: Array | None = None


def _penalised(problem: Problem, choice: Choice, sigma2: float) -> _Shapes:
    mean, variances = penalty_prior(problem, choice.lam, sigma2)
    return _Shapes(choice, mean, np.diag(np.sqrt(variances)))


def _pooled(
    problem: Problem, unknown: Array, noise: FoundNoise, rule: Rule, odds: float
) -> _Shapes:
    """Learn the covariance about the mean; ``odds`` of the noise's variance go to the curves."""
    spectrum, scales, sigma2 = problem.design.spectrum, noise.scales, noise.sigma2

    def coordinates(values: Array) -> Array:
        return spectrum.project(problem.design.weighting.apply(values)) / np.sqrt(sigma2)

    coupling = coupling_of(coordinates(problem.y - problem.level), scales)
    sizes = scales**coupling
    own = (problem.y - np.average(problem.y, axis=1, weights=sizes**-2)[:, None]) / sizes
    scales, unknown = scales / sizes, unknown / np.sqrt(np.mean(sizes**2))
    n = len(scales)  # centring passes some of each curve's noise to the others
    scales = np.sqrt(((n - 2) * scales**2 + np.mean(scales**2)) / (n - 1))
    usual = sigma2 * np.mean(scales**2) / (1 + odds)
    choice = _smoothness(problem.with_values(own), unknown, usual, rule, risk=False)
    _, mean, root, *_ = _penalised(problem, choice, sigma2)
    rough, seen = spectrum.roughness, slice(len(spectrum.roughness))
    said = np.where(choice.lam * rough > 0, root.diagonal()[seen] ** 2, np.inf)
    z = coordinates(np.hstack([own, unknown]))
    # Where the noise may be curves, it is no reason to move a curve's level.
    level = np.sqrt(LEVEL_VARIANCE * odds) * np.eye(len(rough))[:, rough == 0]
    both = np.hstack([pooled_root(z, said, scales, rule.chosen), level])
    vectors, values, _ = np.linalg.svd(both, full_matrices=False)
    values = np.sqrt(values**2 + odds + 1e-12)
    root[seen, seen] = vectors * values
    # An unusual curve may add a spline's prior of any size; the unpenalised functions lead it.
    least = rough[rough > 0].min() if rough.any() else 1.0
    spline = np.sqrt(least / np.maximum(rough, least / 4))
    return _Shapes(choice, mean, root, coupling, vectors.T * spline / values[:, None])


def _excess(change: Array, noise: FoundNoise) -> Array:
    """Return a root of the noise that may be there beyond that fitted.

    ``change`` takes the coordinates that the noise was learned in to those wanted.
    """
    back = np.linalg.pinv(change)
    ratios = noise.expected / (noise.sigma2 * np.sum(back**2, axis=1))
    return (change * np.sqrt(noise.sigma2 * np.maximum(ratios - 1, 0))) @ back


def _record(split: _Split, choice: Choice, noise: FoundNoise) -> Estimate:
    """Return the rounds as the steps of a search, all with the final factors and lam."""
    state, values = split.step.state, np.array(noise.history)
    steps = zip(-np.diff(values), values[1:], strict=True)
    rows = [(state.rank, choice.lam, state.gcv, change, value) for change, value in steps]
    return Estimate(state, rows, noise.converged)


def _noise_in(
    template: Problem, readings: Readings, wanted: NoiseOptions
) -> tuple[FoundNoise, Array]:
    """Return the noise, and the coefficients of the functions that it was told from curves by."""
    white = NoiseModel(readings.x, np.ones(len(readings.x)))
    problem = weighted_problem(template, readings, white, readings.y)
    directions = problem.design.canonical.directions
    functions = dense(problem.design.raw @ directions)
    frequencies = frequencies_of(problem.design.canonical, template.design.order)
    level = 0.0 if template.design.unit is None else float(np.nanmean(readings.y))
    return find_noise(readings, level, functions, frequencies, wanted), directions


def learn(
    template: Problem,
    readings: Readings,
    wanted: NoiseOptions,
    pool: bool,
    rule: Rule,
    options: Options | None,
) -> tuple[CurvePrior, Choice, Estimate, float]:
    """Learn a prior from curves in memory, which all have data.

    After it come lam, the search that led to it, and the df that the penalty alone would leave.
    """
    (p, n), seen = readings.y.shape, ~np.isnan(readings.y)
    noise, directions = _noise_in(template, readings, wanted)
    problem = weighted_problem(template, readings, noise.model, noise.filled)
    split = _split(_thinned(problem, noise.scales, seen), noise, options)
    noise = noise.with_leftover(split.step.leftover, readings.usual_weights.mean(), wanted)
    problem = weighted_problem(template, readings, noise.model, split.curves)
    spectrum, sigma2 = problem.design.spectrum, noise.sigma2
    odds = float(as_curves(noise.model.rho, p)) if is_sought(wanted.rho) and rule.chosen else 0.0
    usual = sigma2 * np.mean(noise.scales**2) / (1 + odds)
    alone = _smoothness(problem, split.unknown, usual, rule, risk=True)
    if pool:
        shapes = _pooled(problem, split.unknown, noise, rule, odds)
    else:
        shapes = _penalised(problem, alone, sigma2)
    size, coordinates = len(spectrum.roughness), (problem.design.matrix.T @ spectrum.vectors).T
    vectors, values, _ = np.linalg.svd(shapes.root[:size, :size])
    removed = vectors / (1 + values**2) @ vectors.T
    excess = _excess(coordinates @ directions, noise) * is_sought(wanted.rho)
    passed, mean, mean_cov = excess - removed @ excess, shapes.mean, None
    if pool:
        mean, cov, lam = _mean_curve(_thinned(problem, noise.scales, seen), noise)
        missed = spectrum.directions @ removed @ coordinates
        mean_cov, in_mean = missed @ cov @ missed.T, (1 - spectrum.removed(lam))[:, None] * excess
        passed = np.hstack([np.sqrt(n - 1) * passed, in_mean]) / np.sqrt(n)
    doubt = np.hstack([spectrum.directions @ passed, split.step.doubt])
    score_root = np.transpose(np.linalg.qr(split.scores.T, mode="r")) / np.sqrt(n * sigma2)
    model = replace(noise.model, runaway=odds > 0.25)
    curves = mean, spectrum.axes @ shapes.root, mean_cov
    factors = split.loadings, score_root
    doubts = spectrum.directions @ excess, doubt @ doubt.T
    prior = CurvePrior(model, sigma2, *curves, *factors, n, shapes.coupling, shapes.own, *doubts)
    df = float(np.sum(1 - spectrum.removed(alone.lam)))
    return prior, shapes.choice, _record(split, shapes.choice, noise), df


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
    prior, choice, search, spline_df = learn(problem, sample, own, pool, rule, options)
    basis = problem.design.raw[readings.first]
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
        split = split_error(search.state, fits.scores, placed)
        precision = np.linalg.pinv(root @ root.T, hermitian=True)
        factors = Factors(loadings, placed.widen(change @ fits.scores), sizes, precision, split)
        prior = replace(prior, loadings=loadings[placed.rows][readings.first], score_root=root)
    solution = solution_of(fits, readings, prior.sigma2 * (1 - rank / n))
    return Fit(choice, solution, factors, search, prior, fits.scales, spline_df)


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
