"""Smooth rates and probabilities: many curves of counts, with one lam.

Each curve minimises its deviance plus ``lam`` times the roughness of its linear predictor, under a
canonical link, by reweighted least squares. A family is a class of the engine's. Responses are
rates or shares, and weights their exposures or trials. The first axis runs over the curves, which
are fitted side by side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array, balanced_inverse, dense
from .._support.progress import track
from .engine.families import Binomial, Expansion
from .lam import Rule, lam_for_df, lam_grid, roughest, span_of, vertex
from .problem import Problem

_MOST_STEPS = 100
_SETTLED = 1e-6  # a step this small in the linear predictor leaves an error of about its square
_WEIGHTLESS = 1e-12  # of an expected count: a reading with less moves nothing
_DRIFT = 0.1  # without a maximum, the linear predictor moves by about 1 at every step
_FURTHEST = 30.0  # a logit beyond this is a probability of 0 or 1, to rounding

_BLOCK_CELLS = 500_000  # curves x points x functions
_STEP = 0.5  # decades of lam
_HOPELESS = 30.0  # of -2 log likelihood: this far above the best, a rougher fit is not tried
_CLEAR = 3.1  # standard errors: a dispersion this far above 1 arises by chance once in a thousand
_LIGHT = 0.01  # of the penalty, for what the curves miss: a spike must show, as at birth
_MOST_ROUNDS = 5  # of lam and the dispersion in turn


class Maximum(NamedTuple):
    """The fit of each response."""

    coefs: Array
    eta: Array
    information: Array  # X'WX, without the penalty
    stopped: Array  # at every reading that has any weight
    settled: Array  # at all of them, which cannot be where the likelihood has no maximum


def _floored(family: Any, eta: Array) -> Array:
    return np.maximum(eta, -_FURTHEST) if family is Binomial else eta


def mean_of(family: Any, eta: Array) -> Array:
    """Return the expected response, from the linear predictor."""
    return family.mean(_floored(family, eta))


def _expand(family: Any, y: Array, weights: Array, eta: Array) -> Expansion:
    """Return each response's deviance at a linear predictor, with its derivatives."""
    return family(y, weights).expand(_floored(family, eta))


def _maximise(
    family: Any, design: Array, penalty: Array, y: Array, weights: Array, start: Array | None = None
) -> Maximum:
    """Minimise the deviance plus ``c' penalty c``; the design is shared, or one for each."""
    count, size = len(y), len(penalty)
    design = np.broadcast_to(design, (*y.shape, size))

    def evaluate(own: Array, coefs: Array) -> tuple[Array, Array]:
        eta = (design[own if len(own) < count else slice(None)] @ coefs[..., None])[..., 0]
        roughness = np.sum(coefs @ penalty * coefs, 1)
        return eta, _expand(family, y[own], weights[own], eta).deviance + roughness

    own, (stopped, drifting) = np.arange(count), np.zeros((2, count), bool)
    if start is None:
        coefs, least = np.zeros((count, size)), np.full(count, np.inf)
        first = (y + np.average(y, 1, weights, keepdims=True)) / 2
        # A start at a share of 1, to rounding, would pass for a maximum.
        eta = family.link(np.clip(first, 1e-30, 1 - 1e-9 if family is Binomial else None))
    else:
        coefs, (eta, least) = start.copy(), evaluate(own, start)
    information = np.empty((count, size, size))
    for _ in range(_MOST_STEPS):
        local = _expand(family, y[own], weights[own], eta[own])
        rows = design[own if len(own) < count else slice(None)]
        weighted = rows.mT * local.weights[:, None]
        information[own] = weighted @ rows
        gram = information[own] + penalty
        gram += 1e-14 * gram * np.eye(size)  # weights that vanish would make it singular
        # Solving for the change lets each step mend the rounding of the last.
        now = coefs[own, :, None]
        slope = weighted @ (eta[own, :, None] - rows @ now) - penalty @ now
        slope += rows.mT @ local.score[..., None]
        trial = (now + np.linalg.solve(gram, slope))[..., 0]
        for _ in range(30):
            new, loss = evaluate(own, trial)
            if not (worse := loss > least[own] + 1e-9 * (1 + np.abs(least[own]))).any():
                break
            trial[worse] = (trial + coefs[own])[worse] / 2
        moved = np.abs(new - eta[own]) * (weights[own] > 0)
        stopped[own] = np.max(moved * (local.weights > _WEIGHTLESS), axis=1) < _SETTLED
        drifting[own] = moved.max(axis=1) > _DRIFT
        coefs[own], eta[own], least[own] = trial, new, loss
        if not len(own := own[~stopped[own]]):
            break
    return Maximum(coefs, eta, information, stopped, stopped & ~drifting)


class Trial(NamedTuple):
    """The curves at one lam."""

    lam: float
    coefs: Array  # curves x directions
    df: Array
    settled: Array
    deviance: float
    roughness: float  # the penalty, lam included
    log_volume: float  # log determinants of the posterior's precision, less the prior's
    pearson: Array  # sums of the weighted squared residuals, of their weights, and of the readings


class RateFit(NamedTuple):
    """A fit, with what its bands need."""

    trial: Trial
    dispersion: float
    weakest: float  # the least lam that the data do not reject


@dataclass(frozen=True)
class RateModel:
    """A problem's counts and their ``sizes``, exposures or trials; both are curves x cells."""

    problem: Problem
    family: Any
    counts: Array
    sizes: Array

    @classmethod
    def of(cls, problem: Problem, family: Any) -> "RateModel":
        """Take the problem's weights as the sizes."""
        seen = ~np.isnan(problem.y)
        sizes = seen * problem.whiten(np.ones(seen.shape)) ** 2
        return cls(problem, family, np.where(seen, problem.y, 0).T, sizes.T)

    @property
    def axes(self) -> Array:
        """Directions among the basis' coefficients, in which the penalty is diagonal."""
        return self.problem.design.spectrum.axes

    @property
    def _penalty(self) -> Array:
        return self.problem.design.spectrum.penalty

    @cached_property
    def _design(self) -> Array:
        return dense(self.problem.design.raw @ self.axes)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield some curves at a time, with their design."""
        rows, (count, cells) = self.problem.cell_rows, self.counts.shape
        width = max(_BLOCK_CELLS // (cells * len(self._penalty)), 1)
        for start in range(0, count, width):
            own = slice(start, start + width)
            yield own, self._design if rows is None else self._design[rows[:, own].T]

    @cached_property
    def _raw(self) -> Array:
        y = self.counts / np.where(self.sizes > 0, self.sizes, 1)
        # The sizes have been through a root, so a share may be over 1 by rounding.
        return np.minimum(y, 1) if self.family is Binomial else y

    @cached_property
    def unbounded(self) -> Array:
        """The curves whose likelihood has no maximum under any penalty, as with no events."""
        free, found = self._penalty == 0, []
        if free.all() or not free.any():
            return np.zeros(len(self.counts), bool)
        for own, design in self._blocks():
            none = np.zeros((free.sum(),) * 2)
            fit = _maximise(self.family, design[..., free], none, self._raw[own], self.sizes[own])
            found.append(~fit.settled)
        return np.concatenate(found)

    @cached_property
    def _y(self) -> Array:
        """The rates; an unbounded curve is given half an event, and half a failure, evenly."""
        share = 0.5 * self.unbounded[:, None] / self.sizes.sum(axis=1, keepdims=True)
        return (self._raw + share) / (1 + 2 * share * (self.family is Binomial))

    def _pearson(self, own: slice, eta: Array, df: Array) -> Array:
        """Weigh each squared residual by its precision, so that a rare event cannot rule them."""
        mu, sizes = mean_of(self.family, eta), self.sizes[own]
        variance = self.family.variance(mu)
        information = sizes * variance
        # One trial can vary in only one way.
        weights = information / (1 + 2 * information) * (sizes > 1.5 * (self.family is Binomial))
        squares = weights * sizes * (self._y[own] - mu) ** 2 / variance
        taken = df * np.sum(weights * information, axis=1) / information.sum(axis=1)
        left = np.maximum(weights.sum(axis=1) - taken, 0)
        return np.array([squares.sum(), left.sum(), np.count_nonzero(sizes)])

    def at(self, lam: float, start: Array | None = None) -> Trial:
        """Fit every curve with this lam."""
        parts, penalty = [], lam * self._penalty
        for own, design in self._blocks():
            y, sizes = self._y[own], self.sizes[own]
            first = None if start is None else start[own]
            fit = _maximise(self.family, design, np.diag(penalty), y, sizes, first)
            precision = fit.information + np.diag(penalty)
            df = np.sum(balanced_inverse(precision) * fit.information, axis=(1, 2))
            misfit = _expand(self.family, y, sizes, fit.eta).deviance
            volume = np.linalg.slogdet(precision)[1] - np.log(penalty[penalty > 0]).sum()
            pearson = self._pearson(own, fit.eta, df)[None]
            settled = fit.stopped if lam else fit.settled  # a penalty ensures a maximum
            parts.append((fit.coefs, df, settled, misfit, volume, pearson))
        coefs, df, settled, misfit, volume, pearson = map(np.concatenate, zip(*parts, strict=True))
        sums = misfit.sum(), np.sum(coefs**2 * penalty), volume.sum(), pearson.sum(axis=0)
        return Trial(lam, coefs, df, settled, *sums)

    @cached_property
    def _span(self) -> tuple[float, float]:
        typical = self.family.variance(np.average(self._y, weights=self.sizes))
        low, high = span_of(self.problem.design.spectrum, float(typical) * self.problem.share)
        return 1e-3 * low, high

    def _search(self, rule: Rule, dispersion: float) -> RateFit:
        """Walk from smooth to rough, each fit starting from the last."""
        lams = np.unique(rule.values) if rule.values else lam_grid(self._span, _STEP)
        trials: list[Trial] = []
        for lam in track(lams[::-1], "Choosing lam"):
            trials.insert(0, self.at(lam, trials[0].coefs if trials else None))
            scores = np.array([_score(trial, rule.kind, dispersion) for trial in trials])
            if scores[0] > scores.min() + _HOPELESS * len(self.counts) ** 0.5:
                break
        lams, best = lams[-len(trials) :], int(scores.argmin())
        lam = lams[best]
        if not rule.values and 0 < best < len(lams) - 1:
            lam *= 10 ** (vertex(scores[best - 1 : best + 2], _STEP) or 0)
        logs = np.array([-_score(trial, "reml", dispersion) / 2 for trial in trials])
        return RateFit(self.at(lam, trials[best].coefs), dispersion, min(roughest(lams, logs), lam))

    def _by_rule(self, rule: Rule) -> RateFit:
        if rule.chosen:
            return self._search(rule, 1.0)
        lam = rule.values[0]
        if rule.kind == "df":
            lam = lam_for_df(lambda lam: self.at(lam).df.mean(), self._span, lam, 1e-6)
        return RateFit(self.at(lam), 1.0, lam)

    def fit(self, rule: Rule, overdispersed: bool = True) -> RateFit:
        """Return the fit that a rule picks. Counts may be ``overdispersed``, if that is clear."""
        found = self._by_rule(rule)
        for _ in range(_MOST_ROUNDS * overdispersed):
            squares, weights, _ = found.trial.pearson
            if weights < 1 or squares < weights + _CLEAR * np.sqrt(weights):
                break
            settled = abs(squares / weights / found.dispersion - 1) < 0.05 or not rule.chosen
            found = found._replace(dispersion=squares / weights)
            if settled:
                break
            found = self._search(rule, found.dispersion)
        return found

    def covariances(
        self, coefs: Array, lam: float, weakest: float, dispersion: float = 1.0
    ) -> Iterator[Array]:
        """Yield some curves' covariances along `axes`.

        They allow for the bias that a prior of weight ``weakest`` expects anywhere. To that comes
        the bias of a curve that bends as this one does, and as the residuals of all the curves do.
        """
        penalty, weaker = lam * self._penalty, lam / weakest - 1 if lam else 0
        information = np.zeros((len(penalty), len(penalty)))
        for _, own in self._information(coefs):
            information += own.sum(axis=0)
        pull = penalty * coefs.sum(axis=0)  # which the residuals' scores balance
        missed = balanced_inverse(information + np.diag(_LIGHT * penalty)) @ pull
        for curves, own in self._information(coefs):
            posterior = balanced_inverse(own + np.diag(penalty))
            shrinkage = posterior * penalty
            bias = shrinkage @ (coefs[curves] + missed)[..., None]
            yield dispersion * (posterior + weaker * shrinkage @ posterior) + bias @ bias.mT

    def _information(self, coefs: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some curves at a time, with their information at these coefficients."""
        for own, design in self._blocks():
            mean = mean_of(self.family, (design @ coefs[own, :, None])[..., 0])
            yield own, design.mT * (self.sizes[own] * self.family.variance(mean))[:, None] @ design


def _score(trial: Trial, kind: str, dispersion: float) -> float:
    """Return a criterion on the scale of -2 log likelihood; a grid is judged by REML."""
    count, df = trial.pearson[2], trial.df.sum()
    if kind == "gcv":
        return float(count * np.log(trial.deviance / max(count - df, 1e-9) ** 2 + 1e-300))
    if kind in ("aic", "bic"):
        cost = 2 if kind == "aic" else np.log(count / len(trial.df))
        return float(trial.deviance / dispersion + cost * df)
    return (trial.deviance + trial.roughness) / dispersion + trial.log_volume
