"""Cox's partial likelihood, with Efron's (1977) rule for ties, by cumulative sums."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._support.arrays import Array, summing
from .families import Expansion, Poisson

_FAINTEST = -200.0  # a log hazard ratio to the highest, below which a risk set would vanish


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
