"""Divided differences of high order, which leave what is rough on any grid and in any basis."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.arrays import Array

_ORDER = 8  # this leaves under 1% of a normal bump that is 1.5 points wide, and most of a jump


def high_pass(x: Array, values: Array) -> Array:
    """Return differences of the rows at increasing ``x``, scaled to keep white noise's size."""
    width = min(max(len(x) // 4, 1), _ORDER, len(x) - 1) + 1
    windows = sliding_window_view(x, width)
    apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / np.prod(apart + np.eye(width), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("jmk,jk->jm", sliding_window_view(values, width, axis=0), weights)
