"""The standard errors of a fit's loadings and scores."""

import numpy as np

from .._support.arrays import Array
from ..basis.floats import design_at, locate
from ..inference.factors import loading_errors, score_errors
from ..smoothing.model import Model


def factor_errors(fit: Model, root: Array, noise: Array) -> tuple[Array, Array]:
    """Return those of the loadings, points x factors; and of the scores, factors x curves.

    ``root`` is that of the coefficients' covariance, and ``noise`` its variance at each point.
    """
    assert fit.factors is not None
    loadings, scores = fit.factors.loadings, np.asarray(fit.factors.scores)[:, fit.observed]
    (p, rank), n, smoother = loadings.shape, scores.shape[1], fit.smoother
    curves = design_at(fit.basis, locate(fit.basis, fit.data.points)) @ root[: fit.basis.nbasis]
    # Scores that do not vary cannot tell a loading's smooth part from the mean curve.
    varying = np.maximum(n * scores.var(axis=1), 1e-12 * fit.factors.sizes)
    problem, room = fit.placed.problem, n / max(n - rank - 2, 1)  # what the scores leave to see
    curves, noise = curves * np.sqrt(room), noise * (1 if fit.smoothing.modelled else room)
    shares = fit.placed.lengthen(np.asarray(~np.isnan(problem.y) @ scores.T**2))
    noise = noise[:, None] / np.maximum(shares, 1e-12 * fit.factors.sizes)
    of_loadings, of_scores = np.empty((p, rank)), np.zeros((rank, n))
    for k in range(rank):
        own, shared = loading_errors(curves / np.sqrt(varying[k]), noise[:, k])
        of_loadings[:, k] = own + np.sum(shared**2, axis=1)
        # What of this error lies along another loading passes for part of that one's score.
        along = own @ loadings**2 + np.sum((shared.T @ loadings) ** 2, axis=0)
        along[k] += of_loadings[:, k].sum() ** 2  # a loading that is shrunk has an unsure scale
        of_scores += np.outer(along / p**2, scores[k] ** 2)
    if rank:
        of_scores += score_errors(smoother.posterior, smoother.scales, scores)
    return np.sqrt(of_loadings), fit.placed.widen(np.sqrt(of_scores))
