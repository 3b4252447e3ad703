"""Local linear fits with a Gaussian kernel, in one and two dimensions."""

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


def line_weights(weights: Array, offsets: Array) -> Array:
    """Return the linear map from data to the height of each weighted straight line."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centre = np.sum(weights * offsets, axis=1, keepdims=True)
    spread = np.sum(weights * (offsets - centre) ** 2, axis=1, keepdims=True)
    # With one point in reach there is no slope, and the line is flat.
    return weights * (1 - centre * (offsets - centre) / (spread + 1e-12))


def _blocks(count: int, columns: int) -> list[slice]:
    step = max(2_000_000 // columns, 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def local_linear(at: Array, x: Array, y: Array, width: float, counts: Array | float = 1.0) -> Array:
    """Return the local linear fit to each column of y."""
    parts = (kernel(at[block], x, width) for block in _blocks(len(at), len(x)))
    return np.concatenate(
        [line_weights(weights * counts, offsets) @ y for weights, offsets in parts]
    )


def leave_one_out(x: Array, y: Array, width: float) -> float:
    """Return the sum of squared errors in predicting each point from the others."""
    total = 0.0
    for block in _blocks(len(x), len(x)):
        weights, offsets = kernel(x[block], x, width)
        weights[np.arange(len(weights)), np.arange(len(x))[block]] = 0
        total += np.sum((y[block] - line_weights(weights, offsets) @ y) ** 2)
    return float(total)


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


def local_ridge(at: Array, x: Array, sums: Array, counts: Array, width: float) -> Array:
    """Return a surface's height on its diagonal, fitted linearly along it and quadratically across.

    A covariance peaks on its diagonal, where a plane would fall short.
    """
    weights, offsets = kernel(at, x, width)
    across = ((x - x[:, None]) / width) ** 2

    def moment(table: Array, power: int) -> Array:  # of (offset_s + offset_t) ** power
        a, b = weights @ table, (weights * offsets) @ table
        terms = [a, 2 * a * offsets, 2 * (a * offsets + b) * offsets]
        return np.sum(terms[power] * weights, axis=1)

    features = [(0, 0), (1, 0), (0, 1)]
    gram = np.array(
        [[moment(counts * across ** (j + l), i + k) for k, l in features] for i, j in features]
    )
    right = np.array([moment(sums * across**j, i) for i, j in features])
    return (np.linalg.pinv(gram.T, hermitian=True) @ right.T[..., None])[:, 0, 0]


def best_width(
    error: Callable[[float], float], low: float, high: float, count: int
) -> tuple[float, Array]:
    """Return the bandwidth of least error, and the errors on the grid that was searched."""
    logs = np.linspace(np.log(low), np.log(high), count)
    errors = np.array([error(float(np.exp(log))) for log in logs])
    best = int(np.argmin(errors))
    log = logs[best]
    if (
        0 < best < count - 1
        and (bend := errors[best - 1] - 2 * errors[best] + errors[best + 1]) > 0
    ):
        log += (logs[1] - logs[0]) * (errors[best - 1] - errors[best + 1]) / (2 * bend)
    return float(np.exp(log)), np.array([np.exp(logs), errors])


def interpolate(like: BasisSystem, grid: Array, values: Array) -> tuple[BSplineBasis, Array]:
    """Return the quintic spline through values on a grid."""
    spline = make_interp_spline(grid, values, k=5, check_finite=False)
    return spline_like(like, spline.t[5:-5].copy(), 6), np.array(spline.c)
