"""Estimates that are exactly 0 where the data allow it, and leave 0 without a jump."""

import numpy as np
from scipy import special

from ..._support.arrays import Array


def posterior(deviances: Array, spike: float, slab: Array | None = None) -> Array:
    """Return the probabilities of a grid of values along the first axis.

    The first value is 0, with the prior probability ``spike``. The others share the rest, evenly
    or in proportion to ``slab``.
    """
    slab = np.ones(len(deviances) - 1) if slab is None else slab
    prior = np.r_[spike + 1e-300, (1 - spike) * slab / slab.sum()]
    return special.softmax(np.log(prior) - deviances.T / 2, axis=-1).T


def median_of(values: Array, probabilities: Array) -> float:
    """Return the posterior median (Johnstone and Silverman, 2004)."""
    return float(np.interp(0.5, np.cumsum(probabilities), values))


def interquartile_mean(values: Array, probabilities: Array) -> float:
    """Return the mean of the posterior's middle half; between two modes it moves gently."""
    return float(np.interp(np.linspace(0.25, 0.75, 51), np.cumsum(probabilities), values).mean())
