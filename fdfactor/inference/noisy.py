"""The covariances of a fit with real noise or pooling."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arrays import Array
from ..solvers.noise.posterior import Pattern, Posterior
from ..solvers.shared import SharedFunctions
from .bands import BandPoints
from .uncertainty import SumEstimate, Uncertainty


@dataclass(frozen=True, eq=False)
class NoisyUncertainty(Uncertainty):
    """Single curves come from their posterior. The solver, for sums of many, is a whitened one."""

    posterior: Posterior
    scales: Array  # of the curves that have data
    ordinary: bool  # whether the noise is white after all, and the curves are not pooled

    @property
    def paper_holds(self) -> bool:
        """Whether a curve is what the paper's covariance is about."""
        return self.ordinary

    def _directions(self) -> Iterator[tuple[Pattern, Array]]:
        """Yield curves observed alike, and the coefficients of their posterior's directions."""
        for pattern in self.posterior.patterns(self.scales, "Standard errors"):
            yield pattern, pattern.root @ pattern.rotation[: pattern.root.shape[1]]

    def noise_of(self, weights: Array) -> Array:
        """Return the noise variance of each sum, with each curve's on its own scale."""
        return self.noise * self.scales**2 @ weights[self.observed] ** 2

    def _own_moments(self, points: BandPoints) -> Array:
        moments, mean = (
            np.zeros((2, len(points.order), len(self.scales))),
            self.posterior.prior.mean_cov,
        )
        for pattern, directions in self._directions():
            values, variances = points.design @ directions, self.noise * pattern.variances
            moments[0][:, pattern.curves] = values**2 @ variances
            moments[1][:-1, pattern.curves] = values[:-1] * values[1:] @ variances
        if (doubt := self.posterior.prior.doubt) is not None:
            moments += points.moments(doubt)[..., None] * self.scales**2
        return moments if mean is None else moments + points.moments(mean)[..., None]

    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""
        size, own, mean = len(self.coefs), weights[self.observed], self.posterior.prior.mean_cov
        total, null = np.zeros((2, own.shape[1], size, size))
        for pattern, directions in self._directions():
            if (squares := self.noise * own[pattern.curves] ** 2).any():
                left = pattern.variances
                total += directions * (left @ squares).T[:, None] @ directions.T
                null += directions * (left * pattern.kept @ squares).T[:, None] @ directions.T
        shared = 0 if mean is None else own.sum(axis=0)[:, None, None] ** 2 * mean
        if (doubt := self.posterior.prior.doubt) is not None:
            shared = shared + (self.scales**2 @ own**2)[:, None, None] * doubt
        sums = zip(self._summed(weights).T, total + shared, null + shared, strict=True)
        return [SumEstimate(*each, self.lam, self.dof) for each in sums]

    def shared(self, weights: Array) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        solver: Any = self.solver
        noise = self.noise if solver.problem.gaps else self.noise_of(weights) / (weights @ weights)
        return SharedFunctions(solver, weights[self.observed], self.lam, float(noise))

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
        return self.coefs[:, self.observed]
