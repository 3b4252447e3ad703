"""The errors of loadings and of their scores, in plain arrays."""

from itertools import pairwise

import numpy as np
from scipy import special

from .._support.arrays import Array
from ..solvers.noise.posterior import Posterior

_CLEAR = 0.01  # the chance that some factor is said to carry a contrast when none does


def loading_errors(curves: Array, noise: Array) -> tuple[Array, Array]:
    """Return ``d`` and ``R``, where a loading's error has the covariance ``diag(d) + RR'``.

    A loading has the variance 1 at every point. It is seen through the ``noise``, a variance for
    each point, and through what the smooth ``curves`` share with its scores, which is a root.
    """
    left = curves / (1 + noise[:, None])
    half = np.linalg.cholesky(np.eye(curves.shape[1]) + curves.T @ left)
    return noise / (1 + noise), np.linalg.solve(half, left.T).T


def score_errors(posterior: Posterior, scales: Array, scores: Array) -> Array:
    """Return the expected squared errors of factors x curves scores, given the loadings."""
    prior, found = posterior.prior, np.full(scores.shape, np.nan)
    for pattern in posterior.patterns(scales, "Standard errors"):
        size = pattern.root.shape[1]
        off = prior.score_root @ pattern.latent()[size:] - scores[:, pattern.curves]
        spread = (prior.score_root @ pattern.rotation[size:]) ** 2 @ pattern.variances
        found[:, pattern.curves] = prior.sigma2 * spread + off**2
    return found


def too_close(sizes: Array, curves: int) -> str:
    """Name the runs among decreasing variances that may be equal (Anderson 1963), if any."""
    pairs = [(k, a * b / (a + b) ** 2) for k, (a, b) in enumerate(pairwise(sizes)) if b > 0]
    close = [k for k, own in pairs if -curves * np.log(4 * own) < special.chdtri(2, 0.05)]
    firsts = [k for k in close if k - 1 not in close]
    lasts = [k + 1 for k in close if k + 1 not in close]
    runs = zip(firsts, lasts, strict=True)
    return ", and ".join(f"{j} {'and' if k == j + 1 else 'to'} {k}" for j, k in runs)


def carrying(scores: Array, weights: Array) -> Array:
    """Tell which factors' scores, factors x curves, differ along the weights beyond chance."""
    design = np.column_stack([np.ones(len(weights)), weights])
    coefs, _, rank, _ = np.linalg.lstsq(design, scores.T)
    dof = max(len(weights) - rank, 1)
    variances = np.sum((scores.T - design @ coefs) ** 2, axis=0) / dof * (weights @ weights)
    return (scores @ weights) ** 2 > variances * special.stdtrit(dof, _CLEAR / 2 / len(scores)) ** 2
