"""Hotelling's statistic for several variables, at each point of a range."""

import numpy as np
from scipy import optimize, special

from .._support.arrays import Array


def whiteners(covariances: Array) -> Array:
    """Return inverse roots of a stack of covariances; what does not vary gets no weight."""
    sd = np.sqrt(np.einsum("pvv->pv", covariances).clip(1e-300))
    values, vectors = np.linalg.eigh(covariances / sd[:, None] / sd[..., None])
    return vectors.mT / sd[:, None] / np.sqrt(np.where(values > 1e-10, values, np.inf))[..., None]


class HotellingField:
    """The statistic of an estimate, and the chance that its largest value passes a height.

    The chance is that of starting above it, plus the expected upcrossings of an F process
    (Worsley 1994). With one variable, that is the tube formula.
    """

    def __init__(self, design: Array, coefs: Array, covariance: Array, dof: float) -> None:
        """Take coefficients that are basis x variables, and a covariance twice over those."""
        self.count, self.dof = coefs.shape[1], dof - coefs.shape[1] + 1
        if self.dof < 1:
            raise ValueError(
                f"There are too few curves to test {self.count} variables; give fewer."
            )
        half = np.einsum("pk,akbl->pabl", design, covariance, optimize=True)
        white = whiteners(np.einsum("pabl,pl->pab", half, design))
        self.statistic = np.sum((white @ (design @ coefs)[..., None]) ** 2, axis=(1, 2))
        onward = white[:-1] @ np.einsum("pabl,pl->pab", half[:-1], design[1:]) @ white[1:].mT
        cosines = np.sqrt(np.sum(onward**2, axis=(1, 2)) / self.count)
        self.length, self.scale = np.arccos(cosines.clip(max=1)).sum(), self.dof / dof / self.count

    def pvalues(self, heights: Array) -> Array:
        """Return the chance that the statistic is over each height anywhere."""
        k, dof, f = self.count, self.dof, heights * self.scale
        gammas = special.gammaln((dof + k - 1) / 2) - special.gammaln([dof / 2, k / 2]).sum()
        odds, single = k * f / dof, special.fdtrc(k, dof, f)
        rate = np.exp(gammas - (dof + k - 2) / 2 * np.log1p(odds)) * odds ** ((k - 1) / 2)
        chances = single + self.length * rate / np.sqrt(np.pi)
        return np.minimum(chances, len(self.statistic) * single).clip(max=1)

    def critical(self, alpha: float) -> float:
        """Return the height that is passed anywhere with this chance."""
        most = special.fdtri(self.count, self.dof, 1 - alpha / 2 / len(self.statistic)) / self.scale
        return optimize.brentq(lambda height: self.pvalues(height) - alpha, 0, most)
