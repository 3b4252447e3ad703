"""Whether a component of the curves is a factor, or a smooth feature that they share.

Its spectrum is that of the other curves, plus a smooth one of its own, plus a rough one if it has
a loading. That is white, or else as correlated as the noise. Its height is summed over a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.arrays import Array
from .medians import median_of
from .spectral import MATERN_POWERS

_FACTOR = 0.5  # the prior probability of a loading
_LIKE_NOISE = 0.1  # that a loading is correlated as the noise is
_PURE = 0.8  # and that a loading has no smooth feature beside it


class Whiteness(NamedTuple):
    """The posterior of one component."""

    strength: float  # the median of the loading's variance, times its scores' squares
    like_noise: float  # the probability that it is correlated
    doubt: Array  # the root mean square share of each bin that this may put on the wrong side


def whiteness(
    energy: Array, others: Array, flat: Array, counts: Array, frequencies: Array
) -> Whiteness:
    """Judge a component by its mean squares in bins of ``counts`` coordinates.

    ``others`` is what any other direction among the curves has in each bin, and ``flat`` what a
    white loading of variance 1 has.
    """
    knees = np.geomspace(2, 2 * frequencies[np.isfinite(frequencies)].max(initial=4), 8)
    powers = MATERN_POWERS[:, None, None]
    shapes = (1 + (frequencies / knees[:, None]) ** 2 * 4 / powers) ** (-powers / 2)
    # Heights are counted down from the least at which each shape would hold all of the energy.
    top = np.max(energy / np.maximum(shapes, 1e-100) * (shapes > 0), axis=-1, keepdims=True)
    heights = np.exp(-np.arange(-1, 9.0))[:, None, None, None] * np.minimum(top, 100 * energy.max())
    smooth = np.vstack([(heights * shapes).reshape(-1, len(energy)), np.zeros(len(energy))])
    rough = counts * (np.cumsum(counts) > counts.sum() / 2) / flat
    strengths = np.r_[0, rough @ energy / (rough @ flat) * np.exp(np.arange(-5, 3, 0.5))]
    loading = strengths[:, None, None, None] * np.array([flat, np.ones(len(flat))])[:, None]
    total = others + smooth + loading
    prior = np.empty(total.shape[:3])
    prior[0], prior[1:] = 1 - _FACTOR, _FACTOR * (1 - _PURE) / (len(strengths) - 1)
    prior /= len(smooth) - 1
    prior[0, :, -1], prior[1:, :, -1] = 1e-300, _FACTOR * _PURE / (len(strengths) - 1)
    prior *= [[1 - _LIKE_NOISE], [_LIKE_NOISE]]
    weights = special.softmax(np.log(prior) - (np.log(total) + energy / total) @ counts / 2)
    strength, smooth_only = median_of(strengths, weights.sum(axis=(1, 2))), weights[0].sum()
    wrong = smooth_only / (1 - smooth_only) if strength else 1
    doubt = np.sqrt(wrong * np.tensordot(weights, (loading / total) ** 2, 3))
    return Whiteness(strength, float(weights[:, 1].sum()), doubt)
