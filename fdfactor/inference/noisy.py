"""The covariances of a fit with a noise model or pooling."""

from collections.abc import Iterator

import numpy as np

from .._support.arrays import Array
from ..solvers.noise.posterior import Pattern, Posterior
from ..solvers.problem import Problem
from ..solvers.shared import SharedFunctions
from ..solvers.solver import EquationsOf
from .bands import BandPoints
from .uncertainty import Estimates, SumEstimate, Uncertainty


class PosteriorUncertainty(Uncertainty):
    """Single curves come from their posterior, and sums of many from the whitened problem."""

    def __init__(
        self,
        fit: Estimates,
        problem: Problem,
        loadings: Array,
        equations: EquationsOf,
        posterior: Posterior,
        scales: Array,
        ordinary: bool,
    ) -> None:
        super().__init__(fit, problem, loadings, equations)
        self.posterior, self.scales, self.paper_holds = posterior, scales, ordinary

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
        noise = (
            self.fit.noise if self.problem.gaps else self.noise_of(weights) / (weights @ weights)
        )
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
