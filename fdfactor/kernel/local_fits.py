"""Local planes with a Gaussian kernel, the search for a bandwidth, and splines through fits."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from .._support.arrays import Array
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, spline_like


def kernel(at: Array, x: Array, width: float) -> tuple[Array, Array]:
    """Return weights, at x points, scaled so that none underflows in a gap; and the offsets."""
    offsets = (x - at[:, None]) / width
    squares = offsets**2
    return np.exp(-0.5 * np.minimum(squares - squares.min(axis=1, keepdims=True), 400)), offsets


def local_plane(at: Array, x: Array, sums: Array, counts: Array, width: float) -> Array:
    """Return the local linear fit, on at x at, to a symmetric table of sums and counts on x x x."""
    k0, offsets = kernel(at, x, width)
    k1 = k0 * offsets
    left0, left1 = k0 @ counts, k1 @ counts
    total = left0 @ k0.T
    ms = left1 @ k0.T / total
    ss = (k1 * offsets) @ counts @ k0.T / total - ms**2 + 1e-8
    st = left1 @ k1.T / total - ms * ms.T
    mean = k0 @ sums @ k0.T / total
    ys = k1 @ sums @ k0.T / total - ms * mean
    slope = (ys * ss.T - ys.T * st) / np.maximum(ss * ss.T - st**2, 1e-16)
    return mean - slope * ms - (slope * ms).T


def best_width(
    error: Callable[[float], float], low: float, high: float, count: int
) -> tuple[float, Array]:
    """Return the bandwidth of least error, and the errors on the grid that was searched."""
    logs = np.linspace(np.log(low), np.log(high), count)
    errors = np.array([error(float(np.exp(log))) for log in logs])
    best = int(np.argmin(errors))
    log = logs[best]
    if 0 < best < count - 1:
        before, least, after = errors[best - 1 : best + 2]
        if (bend := before - 2 * least + after) > 0:
            log += (logs[1] - logs[0]) * (before - after) / (2 * bend)
    return float(np.exp(log)), np.array([np.exp(logs), errors])


def interpolate(like: BasisSystem, grid: Array, values: Array) -> tuple[BSplineBasis, Array]:
    """Return the quintic spline through values on a grid."""
    spline = make_interp_spline(grid, values, k=5, check_finite=False)
    return spline_like(like, spline.t[5:-5].copy(), 6), np.array(spline.c)
