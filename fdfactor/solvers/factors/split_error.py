"""The uncertainty of the split between curves and factors."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array, Lazy


@dataclass(frozen=True, eq=False)
class SplitError:
    """Errors in the loadings' smooth parts, which reach each curve in proportion to its scores."""

    directions: Array  # basis x k: the coordinates that the covariances are in
    roughness: Array  # k: the penalty of each
    covariances: Array  # factors x k x k, of independent errors
    entries: Lazy  # factors x curves: what multiplies each error

    def smoothed(self, lam: float) -> Array:
        """Return the covariances of coefficients, for curves smoothed with this lam."""
        kept = self.directions / (1 + lam * self.roughness)
        return kept @ self.covariances @ kept.T

    def of_sum(self, weights: Array, lam: float) -> Array:
        """Return the covariance of the error in one weighted sum, smoothed with this lam."""
        kept = self.directions / (1 + lam * self.roughness)
        sizes = np.nan_to_num(np.asarray(self.entries)) @ weights
        return kept @ np.tensordot(sizes**2, self.covariances, 1) @ kept.T

    def share_of(self, weights: Array) -> float:
        """Return the share of the weights' squares that lines up with the scores."""
        axes = np.linalg.qr(np.nan_to_num(np.asarray(self.entries)).T)[0]
        return float(np.sum((weights @ axes) ** 2) / (weights @ weights))
