"""The one object that a fit hands to inference, and the covariances that follow from it.

A model of the noise is a subclass of it, and changes nothing else here.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, Lazy, dense
from ..solvers.factors.summary import Factors, SplitError
from ..solvers.noise.posterior import Pattern, Posterior
from ..solvers.problem import Problem
from ..solvers.shared import SharedFunctions, sharing
from ..solvers.solver import EquationsOf, Solver
from .bands import BandPoints

_ALONE = 1 + 1e-9  # a sum whose sharing is no more is as unbiased as one curve, and stays as it is


class SumEstimate(NamedTuple):
    """One sum's coefficients, with their covariance and that where the true sum is 0."""

    coefs: Array
    cov: Array
    null: Array
    lam: float
    dof: float


class Estimates(NamedTuple):
    """A fit in plain arrays."""

    observed: Array  # which curves have data; its problem holds only these
    coefs: Lazy
    lam: float
    df: float
    sigma2: float
    dof: float  # of sigma2
    factors: Factors | None

    @property
    def noise(self) -> float:
        """The noise variance, if the fit leaves anything to estimate it from."""
        if not self.dof >= 1:
            raise ValueError(
                f"The fit all but interpolates the data (df {self.df:.4g}), so the noise cannot be "
                'estimated from its residuals. Make the same call with noise="auto", which gives '
                "bands for curves on a common grid; or refit with fewer degrees of freedom, by df=."
            )
        return self.sigma2

    @property
    def split(self) -> SplitError | None:
        """The error of the split between curves and factors, if there are factors."""
        if self.factors is not None and self.factors.split is None:
            raise ValueError(
                'method="iterative" leaves the curves undetermined along the factors, so it has '
                'no valid band or contrast; refit with method="direct", or use project(b).'
            )
        return None if self.factors is None else self.factors.split


@dataclass(eq=False)
class Uncertainty(ABC):
    """The covariances of a fit's curves and of their sums.

    Weights are curves x sums, with 0 for empty curves. The problem has white noise, and the
    loadings and equations are its own.
    """

    fit: Estimates
    problem: Problem
    loadings: Array
    equations: EquationsOf

    paper_holds = True  # whether a curve is what the paper's covariance is about

    def noise_of(self, weights: Array) -> Array:
        """Return the noise variance of each sum."""
        return self.fit.noise * np.sum(weights**2, axis=0)

    @abstractmethod
    def _own_moments(self, points: BandPoints) -> Array:
        """Return `curve_moments` for the curves that have data, without the error of the split."""

    def _split_lam(self, lam: float) -> float:
        return lam

    @abstractmethod
    def _lightly_smoothed(self, lam: float) -> Array:
        """Return the coefficients of the curves that have data, with little bias."""

    def curve_moments(self, points: BandPoints) -> Array:
        """Return each curve's variances and onward covariances, 2 x points x curves."""
        split = self.fit.split
        moments = np.full((2, len(points.order), len(self.fit.observed)), np.nan)
        moments[..., self.fit.observed] = self._own_moments(points)
        if split is not None:
            covariances = split.smoothed(self._split_lam(self.fit.lam))
            for entries, covariance in zip(split.entries, covariances, strict=True):
                moments += points.moments(covariance)[..., None] * np.asarray(entries) ** 2
        return moments

    @abstractmethod
    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""

    def _summed(self, weights: Array) -> Array:
        used = np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))
        coefs = self.fit.coefs if len(used) == len(weights) else self.fit.coefs[:, used]
        return np.asarray(coefs @ weights[used])

    def shared(self, weights: Array) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        own = weights[self.fit.observed]
        return SharedFunctions(self.problem, self.equations, own, self.fit.lam, self.fit.noise)

    def biased(self, count: float) -> bool:
        """Tell whether the fit's lam would bias a sum in which this many curves' bias adds up."""
        smoothed = self.fit.lam > 0 and self.problem.design.root.size and self.fit.dof >= 1
        return bool(count > _ALONE and smoothed)

    def _refit(self, shared: SharedFunctions, count: float) -> tuple[SumEstimate, Array]:
        """Return a sum that is smoothed for itself, and the noise's part of its covariance."""
        likeliest = shared.likeliest_lam()
        lam = shared.light_lam(count, likeliest)
        noise, own, common = shared.covariances(lam, likeliest)
        total, null = noise + own + common, noise + common
        return SumEstimate(shared.estimate(lam), total, null, lam, self.fit.dof), noise

    def sums(self, weights: Array, counts: Array) -> list[SumEstimate]:
        """Return sums of the sample's curves, given how many curves' bias adds up in each."""
        again = np.array([self.biased(count) for count in counts])
        kept = iter([] if again.all() else self.as_fitted(weights[:, ~again]))
        return [
            self._refit(self.shared(own), count)[0] if refit else next(kept)
            for own, count, refit in zip(weights.T, counts, again, strict=True)
        ]

    def population(self, weights: Array, groups: Array) -> tuple[SumEstimate, Array]:
        """Return one sum of population means, and the curves whose spread its covariance lacks."""
        if not self.biased(count := sharing(weights)):
            none = np.zeros((len(self.fit.coefs),) * 2)
            return SumEstimate(self._summed(weights), none, none, self.fit.lam, 0), self.fit.coefs
        found, noise = self._refit(shared := self.shared(weights), count)
        # Curves without weight add nothing to the sum, but show how their group varies.
        others = (groups[weights == 0] >= 0).any()
        curves = np.full(self.fit.coefs.shape, np.nan)
        smooth = self._lightly_smoothed if others else shared.contributions
        curves[:, self.fit.observed] = smooth(found.lam)
        return found._replace(cov=found.cov - noise, null=found.null - noise), curves

    def with_split(self, found: SumEstimate, weights: Array) -> SumEstimate:
        """Add the error of the split between curves and factors to one sum's covariances."""
        if (split := self.fit.split) is None:
            return found
        # About half of the error comes from the curves, and a sum of 0 rules out its own share.
        extra = split.of_sum(weights, self._split_lam(found.lam))
        free = 1 - split.share_of(weights) / 2
        return found._replace(cov=found.cov + extra, null=found.null + free * extra)


class PenalisedUncertainty(Uncertainty):
    """That of penalised least squares under white noise."""

    def __init__(self, fit: Estimates, solver: Solver) -> None:
        super().__init__(fit, solver.problem, solver.loadings, solver.equations)
        self.solver = solver

    def _own_moments(self, points: BandPoints) -> Array:
        moments = np.empty((2, len(points.order), self.fit.observed.sum()))
        for curves, inverse in self.solver.inverses(self.fit.lam, self.fit.noise):
            moments[:, :, curves] = self.fit.noise * points.moments(inverse)[..., None]
        return moments

    def _lightly_smoothed(self, lam: float) -> Array:
        return self.solver.solve(lam).coefs

    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""
        size, squares = len(self.fit.coefs), weights[self.fit.observed] ** 2
        total, null = np.zeros((2, squares.shape[1], size, size))
        for curves, inverse in self.solver.inverses(self.fit.lam, self.fit.noise):
            if (scale := self.fit.noise * squares[curves].sum(axis=0)[:, None, None]).any():
                inverse = inverse if isinstance(inverse, np.ndarray) else inverse @ np.eye(size)
                rough = dense(self.problem.design.root @ inverse)
                total += scale * inverse
                null += scale * (inverse - self.fit.lam * rough.T @ rough)
        sums = zip(self._summed(weights).T, total, null, strict=True)
        return [SumEstimate(*each, self.fit.lam, self.fit.dof) for each in sums]


@dataclass(eq=False)
class PosteriorUncertainty(Uncertainty):
    """Single curves come from their posterior, and sums of many from the whitened problem."""

    posterior: Posterior
    scales: Array
    paper_holds: bool

    def _directions(self) -> Iterator[tuple[Pattern, Array]]:
        """Yield curves observed alike, and the coefficients of their posterior's directions."""
        for pattern in self.posterior.patterns(self.scales, "Standard errors"):
            yield pattern, pattern.root @ pattern.rotation[: pattern.root.shape[1]]

    def noise_of(self, weights: Array) -> Array:
        """Return the noise variance of each sum, with each curve's on its own scale."""
        return self.fit.noise * self.scales**2 @ weights[self.fit.observed] ** 2

    def mean_covariance(self) -> Array:
        """Return the posterior covariance of a curve's coefficients, averaged over the curves."""
        parts = (own * pattern.variances.sum(axis=1) @ own.T for pattern, own in self._directions())
        return self.fit.noise * sum(parts, np.zeros(())) / len(self.scales)

    def _own_moments(self, points: BandPoints) -> Array:
        moments = np.zeros((2, len(points.order), len(self.scales)))
        mean = self.posterior.prior.mean_cov
        for pattern, directions in self._directions():
            values, variances = points.design @ directions, self.fit.noise * pattern.variances
            moments[0][:, pattern.curves] = values**2 @ variances
            moments[1][:-1, pattern.curves] = values[:-1] * values[1:] @ variances
        if (doubt := self.posterior.prior.doubt) is not None:
            moments += points.moments(doubt)[..., None] * self.scales**2
        return moments if mean is None else moments + points.moments(mean)[..., None]

    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""
        size = len(self.fit.coefs)
        own = weights[self.fit.observed]
        mean = self.posterior.prior.mean_cov
        total, null = np.zeros((2, own.shape[1], size, size))
        for pattern, directions in self._directions():
            if (squares := self.fit.noise * own[pattern.curves] ** 2).any():
                left = pattern.variances
                total += directions * (left @ squares).T[:, None] @ directions.T
                null += directions * (left * pattern.kept @ squares).T[:, None] @ directions.T
        shared = 0 if mean is None else own.sum(axis=0)[:, None, None] ** 2 * mean
        if (doubt := self.posterior.prior.doubt) is not None:
            shared = shared + (self.scales**2 @ own**2)[:, None, None] * doubt
        sums = zip(self._summed(weights).T, total + shared, null + shared, strict=True)
        return [SumEstimate(*each, self.fit.lam, self.fit.dof) for each in sums]

    def shared(self, weights: Array) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        own, lam = weights[self.fit.observed], self.fit.lam
        usual = self.noise_of(weights) / (weights @ weights)
        noise = self.fit.noise if self.problem.gaps else usual
        return SharedFunctions(self.problem, self.equations, own, lam, float(noise))

    def _refit(self, shared: SharedFunctions, count: float) -> tuple[SumEstimate, Array]:
        found, noise = super()._refit(shared, count)
        if (excess := self.posterior.prior.excess) is None:
            return found, noise
        passed = shared.smoothed(found.lam, excess)
        doubt = self.scales**2 @ shared.weights**2 * passed @ passed.T
        return found._replace(cov=found.cov + doubt, null=found.null + doubt), noise + doubt

    def _split_lam(self, lam: float) -> float:
        """Pooling takes an error in the split for one of the sample's shapes, and keeps it."""
        return 0.0 if self.posterior.prior.pooled else lam

    def _lightly_smoothed(self, lam: float) -> Array:
        return self.fit.coefs[:, self.fit.observed]
