"""Cross-validation that leaves out several cases at a time."""

import numpy as np

from ..._support.arrays import Array

FOLDS = 10
# The weight that cases keep while they are left out. It settles a term that only they determine,
# such as a subject's own level, and changes nothing else.
TRACE = 1e-9


def dealt(count: int, folds: int) -> Array:
    """Return a fold for each of some units, so that each stretch of them has every fold.

    The order within a stretch is scrambled, or a covariate that comes in turn would be a fold.
    """
    if count <= folds:
        return np.arange(count)
    turns = np.tile(np.arange(folds), (-(-count // folds), 1))
    return np.random.default_rng(0).permuted(turns, axis=1).ravel()[:count]


def members(folds: Array) -> list[Array]:
    """Return the cases of each fold."""
    return [np.flatnonzero(folds == k) for k in np.unique(folds)]


def left_out_shifts(design: Array, penalties: Array, residuals: Array, folds: Array) -> Array:
    """Return how far each fitted value falls when its fold is left out, for each of some penalties.

    The design and the residuals, a row for each penalty, are scaled to weight 1.
    """
    shifts, grams = np.empty_like(residuals), design.T @ design + penalties
    for held in members(folds):
        own = design[held]
        rest = grams - (1 - TRACE) * own.T @ own
        moves = np.linalg.solve(rest, (residuals[:, held] @ own)[..., None])[..., 0]
        shifts[:, held] = moves @ own.T
    return shifts
