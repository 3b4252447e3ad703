"""The covariances of a fit with real noise or pooling."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arrays import Array
from ..solvers.noise.prior import Posterior
from ..solvers.shared import SharedFunctions
from .bands import BandPoints
from .uncertainty import SumEstimate, Uncertainty


@dataclass(frozen=True, eq=False)
class NoisyUncertainty(Uncertainty):
    """Single curves come from their posterior. The solver, for sums of many, is a whitened one."""

    posterior: Posterior
    scales: Array  # of the curves that have data

    paper_holds = False

    def _directions(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield curves observed alike, directions of coefficients, and each one's open share."""
        root = self.posterior.prior.root
        for pattern in self.posterior.patterns("Standard errors"):
            left = pattern.left_open(self.scales[pattern.curves])
            yield pattern.curves, root @ pattern.rotation[: root.shape[1]], left

    def noise_of(self, weights: Array) -> Array:
        """Return the noise variance of each sum, with each curve's on its own scale."""
        return self.noise * self.scales**2 @ weights[self.observed] ** 2

    def _own_moments(self, points: BandPoints) -> Array:
        moments, mean = (
            np.zeros((2, len(points.order), len(self.scales))),
            self.posterior.prior.mean_cov,
        )
        for curves, directions, left in self._directions():
            values = points.design @ directions
            moments[0][:, curves] = self.noise * values**2 @ left
            moments[1][:-1, curves] = self.noise * (values[:-1] * values[1:]) @ left
        return moments if mean is None else moments + points.moments(mean)[..., None]

    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""
        size, own, mean = len(self.coefs), weights[self.observed], self.posterior.prior.mean_cov
        total, null = np.zeros((2, own.shape[1], size, size))
        for curves, directions, left in self._directions():
            if (squares := self.noise * own[curves] ** 2).any():
                total += directions * (left @ squares).T[:, None] @ directions.T
                null += directions * (left * (1 - left) @ squares).T[:, None] @ directions.T
        shared = 0 if mean is None else own.sum(axis=0)[:, None, None] ** 2 * mean
        sums = zip(self._summed(weights).T, total + shared, null + shared, strict=True)
        return [SumEstimate(*each, self.lam, self.dof) for each in sums]

    def shared(self, weights: Array) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        solver: Any = self.solver
        noise = self.noise if solver.problem.gaps else self.noise_of(weights) / (weights @ weights)
        return SharedFunctions(solver, weights[self.observed], self.lam, float(noise))

    def _split_lam(self, lam: float) -> float:
        """Pooling takes an error in the split for one of the sample's shapes, and keeps it."""
        return 0.0 if self.posterior.prior.pooled else lam

    def _lightly_smoothed(self, lam: float) -> Array:
        return self.coefs[:, self.observed]
