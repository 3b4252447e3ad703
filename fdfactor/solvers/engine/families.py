"""The distribution of a response, given a linear predictor for each case."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from ..._support.arrays import Array, summing

NOTHING = 200.0  # a log odds or a log rate beyond this is a certainty, in any unit
_SURE = 30.0  # a log odds beyond this leaves a residual only rounding
_FAINTEST = -200.0  # a log hazard ratio to the highest, below which a risk set would vanish


def _log_near(ratio: Array) -> Array:
    """Return about the log of a ratio, bent so that it goes on smoothly below 0."""
    return np.arcsinh(5 * ratio) - np.arcsinh(5)


def _root_of_exponential(eta: Array, most: float) -> Array:
    eta.clip(-most, most, out=eta)
    eta *= 0.5
    return np.exp(eta, out=eta)


@dataclass
class Expansion:
    """A deviance, and the first two derivatives of the log likelihood in the linear predictor."""

    deviance: Any  # a number, or one for each of several responses
    score: Array
    weights: Array

    def weigh(self, columns: Array) -> Array:
        """Return the information times some columns."""
        return self.weights[:, None] * columns


@dataclass
class Family(ABC):
    """Responses with their weights, under a canonical link. The last axis runs over the cases."""

    y: Array
    weights: Array

    linear = False  # the information is constant, and the dispersion is unknown
    multiplied = False  # random curves multiply the mean, and are not added to Pearson's residuals
    most_variance = np.inf  # of those; a stray event where none is expected would give any
    relative = False  # a constant in the linear predictor changes nothing
    inside = -np.inf, np.inf  # a start at an end of the mean's range would pass for a maximum

    @staticmethod
    @abstractmethod
    def mean(eta: Array) -> Array:
        """Return the expected response."""

    @abstractmethod
    def expand(self, eta: Array) -> Expansion:
        """Return the expansion at a linear predictor."""

    @staticmethod
    @abstractmethod
    def link(mean: Array) -> Array:
        """Return the linear predictor of an expected response."""

    @staticmethod
    def variance(mean: Array) -> Array:
        """Return that of a response of weight 1, which is also the mean's slope."""
        return np.ones_like(mean)

    @staticmethod
    def pearson(y: Array, eta: Array) -> tuple[Array, Array]:
        """Return Pearson's residuals, and the roots of the variances. It may overwrite ``eta``."""
        return np.subtract(y, eta, out=eta), np.ones((len(eta), 1))

    @classmethod
    def shifted(cls, eta: Array, effect: Array) -> Array:
        """Return the linear predictor with a random curve of the working covariance."""
        return eta + (_log_near(1 + effect) if cls.multiplied else effect)

    @cached_property
    def level(self) -> Array:
        """The mean response, for each case."""
        return np.full(len(self.y), np.average(self.y, weights=self.weights))

    @property
    def size(self) -> int:
        """The number of cases that carry the information."""
        return len(self.y)

    def first_guess(self, offset: Array) -> Array:
        """Return a linear predictor to start from."""
        return self.link(np.clip((self.y + self.level) / 2, *self.inside))


class Gaussian(Family):
    """Numbers, whose variance is inversely proportional to their weight."""

    linear = True

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return the linear predictor itself."""
        return eta

    @staticmethod
    def link(mean: Array) -> Array:
        """Return the mean itself."""
        return mean

    def expand(self, eta: Array) -> Expansion:
        """Return the expansion of the weighted sum of squares."""
        score = self.weights * (self.y - eta)
        return Expansion(float(score @ (self.y - eta)), score, self.weights)


class Binomial(Family):
    """Shares, with their trials as weights."""

    most_variance = 1.0  # that of a probability which is always 0 or 1
    inside = 1e-30, 1 - 1e-9
    mean = staticmethod(special.expit)  # the probabilities
    link = staticmethod(special.logit)  # the log odds

    @staticmethod
    def variance(mean: Array) -> Array:
        """Return that of one trial; it stays above 0 where a probability rounds to 0 or 1."""
        return np.maximum(mean * (1 - mean), np.finfo(float).eps)

    @staticmethod
    def pearson(y: Array, eta: Array) -> tuple[Array, Array]:
        """Return Pearson's residuals, and the roots of the variances, by one exponential."""
        root = _root_of_exponential(eta, _SURE)
        spread = 1 / root
        spread += root
        return np.subtract(y * spread, root, out=root), np.reciprocal(spread, out=spread)

    @classmethod
    def shifted(cls, eta: Array, effect: Array) -> Array:
        """Return the log odds of a probability that is moved by so many standard deviations."""
        root = np.exp(np.clip(eta, -_SURE, _SURE) / 2)
        return eta + _log_near(1 + effect / root) - _log_near(1 - effect * root)

    @property
    def size(self) -> int:
        """The number of cases, or twice that of those with the rarer outcome if that is less."""
        return min(len(self.y), 2 * int(np.sum(self.y > 0)), 2 * int(np.sum(self.y < 1)))

    @cached_property
    def _saturated(self) -> Array:
        return -np.vecdot(self.weights, special.entr(self.y) + special.entr(1 - self.y))

    def expand(self, eta: Array) -> Expansion:
        """Return the expansion, from the smaller of each case's two probabilities."""
        size = np.abs(eta)
        odds, against = np.exp(-np.minimum(size, NOTHING)), np.where(eta > 0, 1 - self.y, self.y)
        rare = odds / (1 + odds)
        deviance = 2 * (np.vecdot(self.weights, np.log1p(odds) + against * size) + self._saturated)
        score = self.weights * np.where(eta > 0, rare - against, against - rare)
        return Expansion(deviance, score, self.weights * rare * (1 - rare))


class Poisson(Family):
    """Rates, with their exposures as weights."""

    multiplied, most_variance, inside = True, 4.0, (1e-30, np.inf)

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return the rates."""
        return np.exp(np.clip(eta, -NOTHING, NOTHING))

    @staticmethod
    def link(mean: Array) -> Array:
        """Return the log rates."""
        return np.log(mean)

    @staticmethod
    def variance(mean: Array) -> Array:
        """Return the mean itself."""
        return mean

    @staticmethod
    def pearson(y: Array, eta: Array) -> tuple[Array, Array]:
        """Return Pearson's residuals, and the roots of the variances."""
        root = _root_of_exponential(eta, NOTHING)
        return y / root - root, root

    def expand(self, eta: Array) -> Expansion:
        """Return the expansion."""
        mean = self.mean(eta)
        deviance = 2 * np.vecdot(self.weights, special.kl_div(self.y, mean))
        return Expansion(deviance, self.weights * (self.y - mean), self.weights * mean)


@dataclass
class NegativeBinomial(Poisson):
    """Rates whose counts have the variance ``mean + mean**2 / theta``, under a log link."""

    theta: float

    @cached_property
    def _as_trials(self) -> Binomial:
        """The likelihood is that of the events, out of as many trials and ``theta`` more."""
        trials = self.y * self.weights + self.theta
        return Binomial(self.y * self.weights / trials, trials)

    def expand(self, eta: Array) -> Expansion:
        """Return the expansion, with the observed information."""
        return self._as_trials.expand(eta + np.log(self.weights / self.theta))


class RiskSets:
    """The cases at risk at each event. Tied events leave the set by equal steps."""

    def __init__(self, times: Array, events: Array, weights: Array) -> None:
        self.cases = np.flatnonzero(events)[np.argsort(times[events], kind="stable")]
        moments, first, self.moment, tied = np.unique(
            times[self.cases], return_index=True, return_inverse=True, return_counts=True
        )
        self.last = np.searchsorted(moments, times, "right")  # how many moments a case reaches
        self.leaving, self.by_moment = summing(self.last), summing(self.moment)
        self.ties = self.by_moment.T @ sparse.diags_array(1 / tied), self.by_moment
        self.gone = ((np.arange(len(self.cases)) - first[self.moment]) / tied[self.moment])[:, None]
        self.weights = self.over_ties(weights[self.cases, None])

    def over_ties(self, values: Array) -> Array:
        """Return for each event the mean of the rows of those that it is tied with."""
        return self.ties[0] @ (self.ties[1] @ values)

    def sums(self, values: Array) -> Array:
        """Return for each event the sum of the rows of the cases at risk."""
        result = np.cumsum((self.leaving @ values)[:0:-1], axis=0)[::-1][self.moment]
        if self.gone.any():
            result -= self.gone * (self.by_moment @ values[self.cases])[self.moment]
        return result

    def shares(self, values: Array) -> Array:
        """Return for each case the sum of the rows of the events at which it was at risk."""
        totals = np.zeros((self.leaving.shape[0], values.shape[1]))
        np.cumsum(self.by_moment @ values, axis=0, out=totals[1:])
        result = totals[self.last]
        if self.gone.any():
            result[self.cases] -= (self.by_moment @ (self.gone * values))[self.moment]
        return result


@dataclass
class CoxExpansion(Expansion):
    """The weights are each case's expected events, from which the risk sets' means are taken."""

    sets: RiskSets
    risks: Array
    totals: Array

    def _means(self, columns: Array) -> Array:
        return self.sets.sums(self.risks * columns) / self.totals

    def weigh(self, columns: Array, means: Array | None = None) -> Array:
        """Return the information times some columns, whose risk sets' means may be at hand."""
        means = self._means(columns) if means is None else means
        shared = self.sets.shares(means * (self.sets.weights / self.totals))
        # A trace more keeps it positive where the likelihood has no maximum.
        return (1 + 1e-12) * self.weights[:, None] * columns - self.risks * shared

    def score_residuals(self, columns: Array) -> Array:
        """Return each case's part of the score (Lin and Wei 1989)."""
        means, cases = self._means(columns), self.sets.cases
        result, means = -self.weigh(columns, means), self.sets.over_ties(means)
        result[cases] += (self.score + self.weights)[cases, None] * (columns[cases] - means)
        return result


@dataclass
class Cox(Poisson):
    """Whether each case's time ended in the event. The mean is a hazard ratio."""

    times: Array

    relative = True

    def __post_init__(self) -> None:
        self.sets = RiskSets(self.times, self.y > 0, self.weights)

    @property
    def size(self) -> int:
        """The number of events."""
        return len(self.sets.cases)

    def first_guess(self, offset: Array) -> Array:
        """Return the linear predictor of no effect."""
        return offset

    def expand(self, eta: Array) -> CoxExpansion:
        """Return the expansion of -2 log partial likelihood."""
        eta, sets = eta - eta.max(), self.sets
        risks = (self.weights * np.exp(np.maximum(eta, _FAINTEST)))[:, None]
        totals, events = sets.sums(risks), self.weights * self.y
        expected = (risks * sets.shares(sets.weights / totals))[:, 0]
        # In units of the mean weight, so that rescaling the weights only rescales the deviance.
        deviance = 2 * (np.vdot(sets.weights, np.log(totals / self.weights.mean())) - events @ eta)
        return CoxExpansion(float(deviance), events - expected, expected, sets, risks, totals)
