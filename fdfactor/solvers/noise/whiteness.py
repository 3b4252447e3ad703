"""Whether a component of the curves is a factor, a smooth feature, or shared noise.

Its spectrum is that of the other curves, plus a smooth one of its own, plus a rough one. If that is
flat it is a loading; if it is serially correlated it is noise that the curves share. The posterior
of its height is summed over a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.arrays import Array
from .constants import MATERN_POWERS, PRIOR_PURE, PRIOR_ROUGH, PRIOR_SERIAL, SHARPEST_FEATURE
from .medians import median_of


class Whiteness(NamedTuple):
    """The posterior of one component."""

    strength: float  # the median of the loading's variance, times its scores' squares
    shared: float  # likewise for shared noise
    rho: float  # of that
    doubt: Array  # the root mean square share of each bin that this may put on the wrong side


def whiteness(
    energy: Array,
    others: Array,
    flat: Array,
    counts: Array,
    dof: Array,
    frequencies: Array,
    rho: float,
) -> Whiteness:
    """Judge a component by its mean squares in bins of ``counts`` coordinates, and ``dof``.

    ``others`` is what any other direction among the curves has in each bin, and ``flat`` what a
    white loading of variance 1 has. Shared noise has the correlation ``rho``, or more.
    """
    knees = np.geomspace(2, max(SHARPEST_FEATURE * counts.sum(), 4), 8)
    powers = np.reshape(MATERN_POWERS, (-1, 1, 1))
    shapes = (1 + (frequencies / knees[:, None]) ** 2 * 4 / powers) ** (-powers / 2)
    # Heights are counted down from the least at which each shape would hold all of the energy.
    top = np.max(energy / np.maximum(shapes, 1e-100) * (shapes > 0), axis=-1, keepdims=True)
    top = np.minimum(top, 100 * energy.max())
    heights = np.exp(-np.arange(-1, 9.0, 1.25))[:, None, None, None] * top
    smooth = np.vstack([(heights * shapes).reshape(-1, len(energy)), np.zeros(len(energy))])
    rough = counts * (np.cumsum(counts) > counts.sum() / 2) / flat
    strengths = np.r_[0, rough @ energy / (rough @ flat) * np.exp(np.arange(-4.5, 2.6, 0.5))]
    rhos, angles = np.array([0, rho, rho**0.5]), np.pi * np.r_[0, np.cumsum(counts)] / counts.sum()
    # AR(1)'s spectral distribution function
    sines = np.outer(1 + rhos, np.sin(angles / 2))
    below = 2 * np.arctan2(sines, np.outer(1 - rhos, np.cos(angles / 2)))
    loading = strengths[:, None, None, None] * (flat * np.diff(below) / np.diff(angles))[:, None]
    total = others + smooth + loading
    prior = np.empty(total.shape[:3])
    prior[0], prior[1:] = 1 - PRIOR_ROUGH, PRIOR_ROUGH * (1 - PRIOR_PURE) / (len(strengths) - 1)
    prior /= len(smooth) - 1
    prior[0, :, -1], prior[1:, :, -1] = 1e-300, PRIOR_ROUGH * PRIOR_PURE / (len(strengths) - 1)
    prior *= [[1 - PRIOR_SERIAL], [PRIOR_SERIAL / 2], [PRIOR_SERIAL / 2]]
    weights = special.softmax(np.log(prior) - (np.log(total) + energy / total) @ dof / 2)
    white, serial = weights[1:, 0].sum(axis=-1), weights[1:, 1:].sum(axis=-1)
    kinds = white, serial.sum(axis=1)
    strength, shared = (median_of(strengths, np.r_[1 - own.sum(), own]) for own in kinds)
    wrong = 1 / white.sum() - 1 if strength else 1
    doubt = np.sqrt(max(wrong, 0) * np.tensordot(weights[:, 0], (loading / total)[:, 0] ** 2))
    return Whiteness(strength, shared, np.sum(serial @ rhos[1:]) / (serial.sum() or 1), doubt)
