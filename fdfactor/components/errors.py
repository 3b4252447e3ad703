"""The sampling errors of principal components, from each curve's influence on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import Array
from ..inference.bands import quantile
from ..inference.dependence import Dependence, group_residuals
from ..solvers.sandwich import CaseSandwich

_LEAST_KEPT = 0.25  # of a component's variance; with less, pooling all but ignores the readings


@dataclass
class Influence:
    """The first-order expansion of Dauxois, Pousse and Romain (1982)."""

    scores: Array  # components x curves
    values: Array
    dependence: Dependence | None

    @cached_property
    def _scores(self) -> Array:
        """Undo any shrinkage, as shrunken scores say less of a covariance and not more."""
        kept = np.mean(self.scores**2, axis=1) / self.values
        return self.scores / np.maximum(kept, _LEAST_KEPT)[:, None]

    def _of_mean(self, parts: Array) -> tuple[Array, float]:
        """Return the covariance of the mean of rows x curves, and its degrees of freedom."""
        n = parts.shape[1]
        residuals, hat_root = group_residuals(parts, np.zeros(n))
        make = CaseSandwich if self.dependence is None else self.dependence.sandwich
        sandwich, weights = make(residuals, hat_root), np.full((1, n), 1 / n)
        # Products of scores have long tails, so a few curves carry their variance (Satterthwaite).
        squares = np.sum(residuals**2, axis=0)
        tails = 2 * n * squares.mean() ** 2 / max(squares.var(), 1e-300)
        return sandwich.covariance(weights, residuals), min(sandwich.dof(weights)[0], tails)

    def harmonic(self, mixture: Array, turned: bool) -> tuple[Array, float]:
        """Return that of the coordinates of a mixture of the leading harmonics, along them all."""
        count, least = len(mixture), 1e-12 * self.values[0]
        gaps = self.values[:count] - self.values[:, None]
        pulls = mixture / np.where(np.abs(gaps) > least, gaps, least)
        pulls[:count] *= 0 if turned else 1 - np.eye(count)
        covariance, dof = self._of_mean(self._scores * (pulls @ self._scores[:count]))
        shortening = min(covariance.trace(), 2) ** 2 / 2  # of a harmonic that turns away
        covariance[:count, :count] += shortening * np.outer(mixture, mixture)
        return covariance, dof

    def steps(self, k: int, alpha: float) -> Array:
        """Return the way to both ends of an interval, for a log variance and its share's logit."""
        squares, rest = self._scores**2, max(self.values.sum() - self.values[k], 1e-300)
        own, n = squares[k] / self.values[k], squares.shape[1]
        odds = own - np.delete(squares, k, axis=0).sum(axis=0) / rest
        (size, dof), (share, share_dof) = (self._of_mean(parts[None]) for parts in (own, odds))
        size = max(size.item(), 2 / (n - 1))  # that of normal scores; few curves understate tails
        # The divisor n and the logarithm both make an estimate too low.
        variance = 1 / n + size / 2 + quantile(alpha, dof) * np.sqrt(size) * np.array([-1, 1])
        return np.array([variance, quantile(alpha, share_dof) * np.sqrt(share[0]) * [-1, 1]])
