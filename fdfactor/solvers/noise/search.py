"""Learning the noise, the factors and the curves' prior together, in rounds.

Every round works on complete curves. Gaps are filled by draws from the last round's model.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, dense, triangle
from ..._support.progress import track
from ..criteria import Choice, Rule
from ..factors.search import Estimate, estimate
from ..factors.steps import Options
from ..grid import GridSolver
from ..problem import Problem, Weighting
from ..shared import SharedFunctions
from .draws import drawn, interpolated
from .learn import Learned, RoughPart, Wishes, learn_noise
from .model import NoiseModel, Readings
from .pooling import pooled_root
from .prior import CurvePrior, Posterior, penalty_prior
from .smoothness import choose_under

MOST_CURVES = 2000  # that a prior is learned from; more would add time, and little else
LEAST_POOLED = 3  # curves
SMOOTH_SHARE = 0.6  # of the points: the most directions kept out of the noise's likelihood
_SETTLED = 0.03  # a change in rho that ends the rounds
_ROUNDS, _ROUNDS_PER_GAP = 4, 10  # and more for each share of the cells that is missing
_UNFOUND = 4  # factors that may be too weak to find, and must not pass for a kind of noise
_ALL_ONE_CURVE = 0.9  # a leverage on the found factors, at which one of them is that curve's own
_ONE_CURVE = 0.5  # of a component: with this much in one curve, it is that curve's noise
_LONG = 1000  # points: for longer curves the rounds pass over functions that hold nothing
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


def _shared(scores: Array, scales: Array) -> Array:
    """Return scores without the factors that are one curve's noise."""
    while len(scores) and scores.shape[1] > 4 * len(scores):
        axes = np.linalg.qr((scores / scales).T)[0]
        top = axes[np.argmax(np.sum(axes**2, axis=1))]
        if top @ top < _ALL_ONE_CURVE:
            break
        scores = np.linalg.svd(top[None])[2][1:] @ axes.T * scales
    return scores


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
        smooth = dense(plain.spectrum.vectors)[:, : max(int(SMOOTH_SHARE * len(plain.x)), 1)]
        if len(plain.x) <= _LONG or (size := smooth.shape[1]) < 100:
            return smooth
        # Each costs time, so those that hold no more than a flat spectrum does are let back in.
        y = interpolated(self.readings)
        energy = np.var(smooth[:, size // 3 :].T @ y, axis=1) if y.shape[1] > 2 else np.zeros(4)
        levels = [part.mean() for part in np.array_split(energy, 4)]
        return smooth[:, : size // 3] if max(levels) < 2 * min(levels) else smooth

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
        interpolated(readings) if missing else readings.y,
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
            own = y - loadings @ scores
            own = own - own.mean(axis=1, keepdims=True) if pool else own
            choice, held = choose_under(noise, problem.with_values(own), rule)
            prior = rounds.prior(problem, noise, choice.lam, held, loadings, scores)
        if done:
            break
        if missing:
            sizes = np.sum((problem.design @ prior.root) ** 2, axis=0) / noise.scales.min() ** 2
            lean = replace(prior, root=prior.root[:, (sizes > 0.01) | (len(y) <= _LONG)])
            posterior = Posterior(lean, readings, problem.raw_design, loadings)
            y = drawn(posterior, problem, noise.scales, turn)
    return Found(prior, choice, factors, float(np.sum(1 - problem.spectrum.removed(choice.lam))))
