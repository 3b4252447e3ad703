"""Completing curves for the rounds of learning, with draws that are as rough as readings are."""

import zlib

import numpy as np

from ..._support.arrays import Array
from ..problem import Problem
from .model import Readings
from .prior import Posterior


def interpolated(readings: Readings) -> Array:
    """Fill gaps by the mean curve, plus straight lines through each curve's distance from it."""
    x, y = readings.x, readings.y.copy()
    seen = np.sum(~np.isnan(y), axis=1)
    mean = np.interp(x, x[seen > 0], np.nansum(y, axis=1)[seen > 0] / seen[seen > 0])
    for curve in y.T:
        gaps = np.isnan(curve)
        curve[gaps] = mean[gaps] + np.interp(x[gaps], x[~gaps], (curve - mean)[~gaps])
    return y


def _draws(y: Array, turn: int, size: int) -> Array:
    """Return normal draws that depend on each curve's ranks, so not on its place or units."""
    seeds = (zlib.crc32(np.argsort(curve, kind="stable").tobytes()) for curve in y.T)
    return np.column_stack(
        [np.random.default_rng([seed, turn]).standard_normal(size) for seed in seeds]
    )


def drawn(posterior: Posterior, problem: Problem, scales: Array, turn: int) -> Array:
    """Return the readings with a draw in each gap: a made-up curve, moved to agree with them."""
    y = posterior.readings.y
    noise, signal = np.vsplit(np.sqrt(posterior.prior.sigma2) * _draws(y, turn, 2 * len(y)), 2)
    # The prior's own root is made of eigenvectors, which rounding can flip; this one is unique.
    axes, sizes, _ = np.linalg.svd(posterior.design, full_matrices=False)
    made = (axes * sizes) @ (axes.T @ signal) + problem.weighting.undo(noise) * scales
    filled = y.copy()
    for pattern in posterior.patterns("Filling gaps"):
        own = made[:, pattern.curves]
        moved = pattern.predict(
            posterior.centred(pattern) - own[pattern.cells], scales[pattern.curves]
        )
        filled[:, pattern.curves] = posterior.mean + own + moved
    return np.where(np.isnan(y), filled, y)
