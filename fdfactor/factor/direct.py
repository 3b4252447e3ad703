"""The direct estimator of the loadings, which is this package's own (see docs/method.md)."""

import numpy as np

from .._support.arrays import Array
from .._support.frozen import Frozen, record
from .residuals import FactorFrame

_TOO_LARGE = 4.0  # standard deviations beyond which a coordinate stays with the curves


@record
class Split(Frozen):
    """How uncertain the split of each factor's direction is, between curves and loading."""

    directions: Array  # basis x k: the coordinates that the rest is in
    shared: Array  # k x k: covariance of what the curves share with a factor by chance
    excess: Array  # factors x k: added to its diagonal
    strength: Array  # factors: variance of a loading's coordinate
    probe: Array  # points x factors: takes a raw curve to its entry in each singular vector

    def covariances(self) -> Array:
        """Return, for each factor, the covariance of the error in coefficients."""
        result = []
        for excess, strength in zip(self.excess, self.strength, strict=True):
            shared = self.shared + np.diag(excess)
            error = strength * np.linalg.solve(shared + strength * np.eye(len(shared)), shared)
            result.append(self.directions @ (error + error.T) @ self.directions.T / 2)
        return np.array(result)


def shrunk_covariance(z: Array, dof: int) -> Array:
    """Return ``zz'/dof``, shrunk toward its diagonal as far as its correlations are noise."""
    covariance = z @ z.T / dof
    variance = np.diag(covariance).copy()
    precision = np.divide(
        1, variance, out=np.zeros_like(variance), where=variance > 1e-24 * variance.max()
    )
    squares = covariance**2 * precision * precision[:, None]
    np.fill_diagonal(squares, 0)
    signal, pairs = squares.sum(), len(z) * (len(z) - 1)
    noise = pairs - 2 * signal + np.vdot(squares, squares)
    covariance *= 1 - noise / (dof * signal) if dof * signal > noise else 0
    np.fill_diagonal(covariance, variance)
    return covariance


def direct_loadings(
    frame: FactorFrame, lam: float, values: Array, vectors: Array
) -> tuple[Array, Split]:
    """Return weighted loadings from the leading components of the plain residuals."""
    spectrum, n, r = frame.spectrum, frame.problem.y.shape[1], vectors.shape[1]
    removed = spectrum.removed(lam)
    inside = frame.inside.copy()
    inside[:, 0] *= removed  # the smooth mean belongs to the curves; a rough one may be a factor
    along = inside @ vectors
    shared = shrunk_covariance(inside - along @ vectors.T, n - r - 1)
    spare = frame.points - len(removed) + np.sum(removed**2)
    noise = values[r:].sum() / (spare * (n - r))
    strength = np.maximum(values[:r] / spare - noise, 1e-6 * values[:r] / spare)
    excess = np.maximum(along.T**2 - _TOO_LARGE**2 * (np.diag(shared) + strength[:, None]), 0)
    # The floor keeps the system solvable where the curves vary in fewer directions than there are.
    strength = np.maximum(strength, 1e-14 * np.median(np.diag(shared)))
    own = [
        tau * np.linalg.solve(shared + np.diag(more + tau), z)
        for z, more, tau in zip(along.T, excess, strength, strict=True)
    ]
    loadings = spectrum.expand(np.column_stack(own)) + frame.outside @ vectors
    probe = frame.left_vectors(removed[:, None] ** 2 * frame.inside, vectors) / values[:r]
    probe = frame.problem.weighting.apply(probe, transpose=True)
    return loadings, Split(spectrum.directions, shared, excess, strength, probe)
