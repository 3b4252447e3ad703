"""Learning the noise, the factors and the curves' prior together, in rounds.

Every round works on complete curves. Gaps are filled by draws from the last round's model, which,
unlike its expected values, are as rough as readings are.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, dense, triangle
from ..._support.progress import track
from ..criteria import Choice, Rule, choose
from ..factors.search import Estimate, estimate
from ..factors.steps import Options
from ..grid import GridSolver
from ..overshoot import tame
from ..problem import Problem, Weighting
from ..shared import SharedFunctions
from .learn import Learned, RoughPart, Wishes, learn_noise
from .model import NoiseModel, Readings
from .pooling import pooled_root
from .prior import CurvePrior, Posterior, penalty_prior

MOST_CURVES = 2000  # that a prior is learned from; more would add time, and little else
LEAST_POOLED = 3  # curves
SMOOTH_SHARE = 0.6  # of the points: the most directions kept out of the noise's likelihood
_SETTLED = 0.03  # a change in rho that ends the rounds
_ROUNDS, _ROUNDS_PER_GAP = 4, 10  # and more for each share of the cells that is missing
_UNFOUND = 4  # factors that may be too weak to find, and must not pass for a kind of noise
_ALL_ONE_CURVE = 0.9  # a leverage on the found factors, at which one of them is that curve's own
_ONE_CURVE = 0.5  # of a component: with this much in one curve, it is that curve's noise
_MISFIT = 4.0  # times the noise's variance: residuals this large are curves that were missed
_FARTHEST = 1.5  # times their distance from the data under independent noise
_NEAR = 0.003  # of the curves' own variation: a distance that is small, whatever that one is
_HUGE = 1e12  # a prior variance beyond this says nothing
_EXACT = 1e-11  # of the data's variance: the least that the noise is taken to be


class Found(NamedTuple):
    """The last round."""

    prior: CurvePrior
    choice: Choice
    factors: Estimate | None
    df: float  # that the penalty alone leaves a curve


def weighted_problem(template: Problem, readings: Readings, noise: NoiseModel, y: Lazy) -> Problem:
    """Return a problem at the readings' points, whitened as complete curves would be."""
    sd = noise.sd_at(readings.x) / np.sqrt(readings.usual_weights)
    weighting = Weighting(noise.root(readings.x, sd) if noise.rho or (sd != 1).any() else None)
    design = template.raw_design[readings.first]
    return replace(
        template,
        x=readings.x,
        raw_design=design,
        y=y,
        gaps=False,
        weighting=weighting,
        cell_weights=None,
    )


def _interpolated(readings: Readings) -> Array:
    """Fill gaps by the mean curve, plus straight lines through each curve's distance from it."""
    x, y = readings.x, readings.y.copy()
    seen = np.sum(~np.isnan(y), axis=1)
    mean = np.interp(x, x[seen > 0], np.nansum(y, axis=1)[seen > 0] / seen[seen > 0])
    for curve in y.T:
        gaps = np.isnan(curve)
        curve[gaps] = mean[gaps] + np.interp(x[gaps], x[~gaps], (curve - mean)[~gaps])
    return y


def _draws(y: Array, turn: int, size: int) -> Array:
    """Return normal draws that depend on each curve's ranks, so not on its place or units."""
    seeds = (zlib.crc32(np.argsort(curve, kind="stable").tobytes()) for curve in y.T)
    return np.column_stack(
        [np.random.default_rng([seed, turn]).standard_normal(size) for seed in seeds]
    )


def _drawn(posterior: Posterior, problem: Problem, scales: Array, turn: int) -> Array:
    """Return the readings with a draw in each gap: a made-up curve, moved to agree with them."""
    y, prior, (p, size) = posterior.readings.y, posterior.prior, posterior.design.shape
    draws = np.sqrt(prior.sigma2) * _draws(y, turn, p + size)
    made = posterior.design @ draws[p:] + problem.weighting.undo(draws[:p]) * scales
    filled = y.copy()
    for pattern in posterior.patterns("Filling gaps"):
        own = made[:, pattern.curves]
        moved = pattern.predict(
            posterior.centred(pattern) - own[pattern.cells], scales[pattern.curves]
        )
        filled[:, pattern.curves] = posterior.mean + own + moved
    return np.where(np.isnan(y), filled, y)


def _shared(scores: Array, scales: Array) -> Array:
    """Return scores without the factors that are one curve's noise."""
    while len(scores) and scores.shape[1] > 4 * len(scores):
        axes = np.linalg.qr((scores / scales).T)[0]
        top = axes[np.argmax(np.sum(axes**2, axis=1))]
        if top @ top < _ALL_ONE_CURVE:
            break
        scores = np.linalg.svd(top[None])[2][1:] @ axes.T * scales
    return scores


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


@dataclass(frozen=True)
class _Rounds:
    """What stays the same from round to round."""

    template: Problem
    readings: Readings
    wishes: Wishes
    pool: bool
    rule: Rule
    options: Options | None

    @cached_property
    def _smoothest(self) -> Array:
        """Orthonormal functions at the points, from the smoothest on."""
        design = self.template.raw_design[self.readings.first]
        plain = replace(self.template, x=self.readings.x, raw_design=design, weighting=Weighting())
        return dense(plain.spectrum.vectors)[:, : max(int(SMOOTH_SHARE * len(plain.x)), 1)]

    def _rough(self, y: Array, scores: Array, loadings: Array, scales: Array) -> RoughPart:
        """Return what the mean, the scores and the smoothest functions leave."""
        n = y.shape[1]
        known = np.vstack([np.ones((int(n >= LEAST_POOLED), n)), scores]) / scales
        axes = np.linalg.qr(known.T)[0]
        left, weights = y - (y / scales) @ axes @ axes.T * scales, self.readings.usual_weights
        left = left * (np.abs(left).max() > 1e-13 * np.abs(y).max())  # or it is only rounding
        # Errors in the scores leave some of each loading behind, so those are left out too.
        most = max(int(SMOOTH_SHARE * len(y)), 1)
        smooth = np.linalg.qr(np.hstack([loadings[:, : most // 2], self._smoothest])[:, :most])[0]
        return RoughPart(self.readings.x, left, smooth, weights, np.sum(axes**2, axis=1))

    def _deflated(
        self, y: Array, scores: Array, loadings: Array, last: Learned | None
    ) -> Learned | None:
        """Learn the noise as if there were a few factors, found or not."""
        (p, n), ones = y.shape, np.ones(y.shape[1])
        more = min(_UNFOUND, n // 4, p // 10) - len(scores)
        if more < 1 or all(wish is not None for wish in vars(self.wishes).values()):
            return None
        left = self._rough(y, scores, loadings, ones).values
        if p < n:
            leading = np.linalg.eigh(left @ left.T)[1][:, -more:].T @ left
        else:
            leading = np.linalg.eigh(left.T @ left)[1][:, -more:].T
        leading = leading[np.max(leading**2, axis=1) < _ONE_CURVE * np.sum(leading**2, axis=1)]
        if p < n:  # their directions are then all but emptied, so they are left out
            loadings = np.hstack([loadings, left @ leading.T])
        rough = self._rough(y, np.vstack([scores, leading]), loadings, ones)
        return learn_noise(rough, self.wishes, last)

    def _tested(self, model: NoiseModel) -> Wishes:
        """Rule out the parts that are gone from that model."""
        found = {"rho": model.rho}
        if self.options is not None:  # without factors, their variance has to count as noise
            found |= {"by_point": np.ptp(model.variance), "by_curve": model.scale_spread}
        absent = [k for k, size in found.items() if getattr(self.wishes, k) is None and not size]
        return replace(self.wishes, **dict.fromkeys(absent, False))

    def noise(
        self, y: Array, scores: Array, loadings: Array, last: Learned | None
    ) -> tuple[Learned, Array]:
        """Learn the noise, given the scores; return it, and the scales to seek factors with."""
        scales = np.ones(y.shape[1]) if last is None else last.scales
        scores = scores if self.wishes.by_curve is False else _shared(scores, scales)
        deflated = self._deflated(y, scores, loadings, last)
        wishes = self.wishes if deflated is None else self._tested(deflated.model)
        found = learn_noise(self._rough(y, scores, loadings, scales), wishes, last)
        least = _EXACT * np.var(y) * self.readings.usual_weights.mean()
        scales = (found if len(scores) or deflated is None else deflated).scales
        return found._replace(sigma2=max(found.sigma2, least, 1e-280)), scales

    def factors(self, problem: Problem, scales: Array) -> tuple[Estimate | None, Array, Array]:
        """Search curves of even noise; return that, and the real curves' loadings and scores."""
        y = problem.y
        if self.options is None:
            return None, np.zeros((len(y), 0)), np.zeros((0, y.shape[1]))
        centre = np.average(y, axis=1, weights=1 / scales)[:, None]
        found = estimate(problem.with_values(centre + (y - centre) / scales), self.options)
        scores = found.state.solution.scores
        mean = scores.mean(axis=1, keepdims=True)
        return (
            found,
            problem.weighting.undo(found.state.solver.loadings),
            mean + (scores - mean) * scales,
        )

    def lam(self, problem: Problem, y: Array, noise: Learned) -> tuple[Choice, bool]:
        """Return lam for curves of the usual noise, and whether it holds them to the data."""
        problem = problem.with_values(y - y.mean(axis=1, keepdims=True) if self.pool else y)
        choice = choose(solver := GridSolver(problem), self.rule)
        if self.rule.kind == "reml":
            choice = _consistent(solver, choice, noise.sigma2 * np.mean(noise.scales**2))
        if noise.model.runaway and self.rule.chosen:
            lowered = _on_the_data(solver, choice, self.rule)
            return lowered, lowered.lam < choice.lam
        return choice, False

    def _pooled(
        self, problem: Problem, noise: Learned, variances: Array, held: bool
    ) -> tuple[Array, Array, Array]:
        """Return the mean, a root of the covariance about it, and what the mean's error leaves."""
        spectrum, y, weights = problem.spectrum, problem.y, noise.scales**-2
        # The mean has a fraction of one curve's noise, so it gets its own lam.
        sigma2, stiffest = (
            noise.sigma2 * weights.sum() / (weights @ weights),
            spectrum.span() or (1, 1),
        )
        shared = SharedFunctions(GridSolver(problem), weights / weights.sum(), stiffest[1], sigma2)
        lam, seen = shared.likeliest_lam(), len(spectrum.roughness)
        z = spectrum.project(problem.weighting.apply(y - y.mean(axis=1, keepdims=True)))
        said = np.where(
            (spectrum.roughness == 0) | (variances[:seen] > _HUGE), np.inf, variances[:seen]
        )
        root = np.diag(np.sqrt(variances))
        root[:seen, :seen] = own = pooled_root(
            z / np.sqrt(noise.sigma2), said, noise.scales, self.rule.chosen
        )
        if held:  # the sample may add to the penalty's variances, but not cut them
            floor = np.diag(np.sqrt(np.where(np.isfinite(said), said, 0)))
            root[:seen, :seen] = own = triangle(np.vstack([own.T, floor])).T
        coordinates = (problem.design.T @ spectrum.vectors).T
        missed = spectrum.directions @ np.linalg.solve(own @ own.T + np.eye(seen), coordinates)
        return shared.estimate(lam), root, missed @ sum(shared.covariances(lam, lam)) @ missed.T

    def prior(
        self,
        problem: Problem,
        noise: Learned,
        lam: float,
        held: bool,
        loadings: Array,
        scores: Array,
    ) -> CurvePrior:
        """Return the prior of the curves, given everything else."""
        problem, n = problem.with_values(problem.y - loadings @ scores), problem.y.shape[1]
        mean, variances = penalty_prior(problem, lam, noise.sigma2)
        root, mean_cov = np.diag(np.sqrt(variances)), None
        if self.pool:
            mean, root, mean_cov = self._pooled(problem, noise, variances, held)
        score_root = np.transpose(np.linalg.qr(scores.T, mode="r")) / np.sqrt(n * noise.sigma2)
        root = problem.spectrum.axes @ root
        return CurvePrior(noise.model, noise.sigma2, mean, root, mean_cov, loadings, score_root, n)


def learn(
    template: Problem,
    readings: Readings,
    wishes: Wishes,
    pool: bool,
    rule: Rule,
    options: Options | None,
) -> Found:
    """Learn a prior from curves in memory, which all have data."""
    rounds, missing = (
        _Rounds(template, readings, wishes, pool, rule, options),
        np.isnan(readings.y).mean(),
    )
    y, scores = (
        _interpolated(readings) if missing else readings.y,
        np.zeros((0, readings.y.shape[1])),
    )
    loadings = np.zeros((len(y), 0))
    noise, turns = None, _ROUNDS + int(np.ceil(_ROUNDS_PER_GAP * missing))
    for turn in track(range(turns), "Learning the noise"):
        rank, rho = len(scores), 0.0 if noise is None else noise.model.rho
        noise, scales = rounds.noise(y, scores, loadings, noise)
        problem = weighted_problem(template, readings, noise.model, y)
        problem.spectrum  # noqa: B018  (decomposed once, for all that follows)
        factors, loadings, scores = rounds.factors(problem, scales)
        settled = rank == len(scores) and (not rank or abs(noise.model.rho - rho) < _SETTLED)
        done = turn == turns - 1 or (settled and not missing)
        if done or missing:
            choice, held = rounds.lam(problem, y - loadings @ scores, noise)
            prior = rounds.prior(problem, noise, choice.lam, held, loadings, scores)
        if done:
            break
        if missing:
            posterior = Posterior(prior, readings, problem.raw_design, loadings)
            y = _drawn(posterior, problem, noise.scales, turn)
    return Found(prior, choice, factors, float(np.sum(1 - problem.spectrum.removed(choice.lam))))
