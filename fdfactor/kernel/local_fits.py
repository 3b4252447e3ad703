"""Local lines and planes with a Gaussian kernel, their bandwidth, and splines through their fits.

The points are sorted, and may be very uneven.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from .._support.arrays import Array
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, spline_like
from ..solvers.lam import vertex

_REACH = 75.0  # squared bandwidths past the second-nearest point, where weights are 5e-17 of its
_DOMINANT = 200.0  # the log of the most that the nearest point may outweigh the second
_BLOCK_CELLS = 60_000  # stays in the processor's cache
_PER_WIDTH = 8  # grid points in a bandwidth, for which a quintic spline is good to seven digits
_TOLERANCE = 1e-6  # of a spline through the fits, beside their range
_MOST_CELLS = 20_000_000
_LONG = 400  # points, from which sums are quicker by way of a grid


def _windows(at: Array, x: Array, width: float, skip: int) -> tuple[Array, Array]:
    """Return the first and the last point within reach; ``skip`` nearest ones may be left out."""
    distinct, count = np.unique(x), 2 + skip
    around = np.searchsorted(distinct, at)[:, None] + np.arange(-count, count)
    gaps = np.abs(distinct[np.clip(around, 0, len(distinct) - 1)] - at[:, None])
    gaps[(around < 0) | (around >= len(distinct))] = np.inf
    reach = np.sqrt(np.sort(gaps, axis=1)[:, count - 1] ** 2 + _REACH * width**2) * (1 + 1e-12)
    return np.searchsorted(x, at - reach), np.searchsorted(x, at + reach, "right")


def _blocks(at: Array, x: Array, width: float, skip: int = 0) -> Iterator[tuple[slice, slice]]:
    """Yield runs of increasing targets, each with the points that any of them can reach."""
    low, high = _windows(at, x, width, skip)
    step = int(np.clip(_BLOCK_CELLS // (high - low).max(initial=1), 1, 200))
    for start in range(0, len(at), step):
        rows = slice(start, start + step)
        yield rows, slice(low[rows].min(), high[rows].max())


def _line_weights(at: Array, x: Array, width: float, counts: Array | float) -> Array:
    """Return the map from readings to each line's height; a count of 0 leaves a reading out.

    Offsets are from the nearest point, and weights beside the second-nearest, so that the slope
    keeps its digits however far these are.
    """
    squares = np.where(np.asarray(counts) > 0, ((x - at[:, None]) / width) ** 2, np.inf)
    nearest = x[squares.argmin(axis=1), None]
    offsets = x - nearest
    second = np.min(squares, axis=1, keepdims=True, where=offsets != 0, initial=1e300)
    weights = np.exp(np.clip((second - squares) / 2, -4 * _REACH, _DOMINANT)) * counts
    weights /= weights.sum(axis=1, keepdims=True)
    centre = np.einsum("ij,ij->i", weights, offsets)[:, None]
    offsets -= centre
    spread = np.einsum("ij,ij,ij->i", weights, offsets, offsets)[:, None]
    # With one point there is no slope, and the line is flat.
    tilt = (at[:, None] - nearest - centre) / np.where(spread > 0, spread, np.inf)
    return weights * (1 + offsets * tilt)


def local_linear(at: Array, x: Array, y: Array, width: float, counts: Array | None = None) -> Array:
    """Return the local linear fit to each column of y; ``at`` and ``x`` increase."""
    fits = []
    for rows, own in _blocks(at, x, width):
        weights = _line_weights(at[rows], x[own], width, 1.0 if counts is None else counts[own])
        fits.append(weights @ y[own])
    return np.concatenate(fits)


def _left_out_exactly(which: Array, x: Array, y: Array, width: float) -> Array:
    fits = np.empty((len(which), y.shape[1]))
    for rows, own in _blocks(x[which], x, width, 1):
        others = which[rows, None] != np.arange(own.start, own.stop)
        fits[rows] = _line_weights(x[which[rows]], x[own], width, others) @ y[own]
    return fits


def _left_out_by_grid(x: Array, y: Array, width: float) -> Array:
    """Return the same from the kernel's sums, which are smooth enough to be interpolated."""
    grid = np.linspace(x[0], x[-1], max(int(_PER_WIDTH * np.ptp(x) / width), 4 * _PER_WIDTH))
    columns, sums = np.column_stack([np.ones(len(x)), y]), []
    for rows, own in _blocks(grid, x, width):
        offsets = (x[own] - grid[rows, None]) / width
        weights = np.exp(-0.5 * np.minimum(offsets**2, 2 * _REACH))
        tilted = weights * offsets
        squares = np.einsum("ij,ij->i", tilted, offsets)
        sums.append(np.column_stack([weights @ columns[own], tilted @ columns[own], squares]))
    found = make_interp_spline(grid, np.vstack(sums), 5, check_finite=False)(x)
    plain, tilted, squares = np.split(found, [columns.shape[1], -1], axis=1)
    plain = plain - columns  # each point's own weight is 1, at offset 0
    determinant = plain[:, :1] * squares - tilted[:, :1] ** 2
    shaky = (determinant < 1e-2 * plain[:, :1] ** 2) | (plain[:, :1] < 1)
    divisor = np.where(shaky, 1, determinant)
    fits = (squares * plain[:, 1:] - tilted[:, :1] * tilted[:, 1:]) / divisor
    if shaky.any():
        fits[shaky[:, 0]] = _left_out_exactly(np.flatnonzero(shaky), x, y, width)
    return fits


def leave_one_out(x: Array, y: Array, width: float) -> float:
    """Return the sum of squared errors in predicting each point from the others."""
    y = y - y.mean(axis=0)
    if len(x) > _LONG and _PER_WIDTH * np.ptp(x) / width < 2 * len(x):
        return float(np.sum((y - _left_out_by_grid(x, y, width)) ** 2))
    return float(np.sum((y - _left_out_exactly(np.arange(len(x)), x, y, width)) ** 2))


def followed(
    fit: Callable[[Array], Array], grid: Array, points: Array
) -> tuple[Array, Array, float]:
    """Refine a grid until a quintic spline follows the fits, between its nodes and at ``points``.

    Returns the grid, the fits on it, and the largest error that is left beside their range.
    """
    values, smallest = fit(grid), 1e-10 * np.ptp(grid) + 1e3 * np.spacing(np.abs(grid).max())
    there = fit(points) if len(points) * values.shape[1] <= _MOST_CELLS else None
    spans = np.ptp(values if there is None else there, axis=0)
    sizes = spans + 1e-6 * np.abs(values).max(axis=0) + 1e-300
    middles = (grid[:-1] + grid[1:]) / 2
    between = fit(middles)
    while True:
        spline = make_interp_spline(grid, values, 5, check_finite=False)
        misses = np.abs(spline(middles) - between)
        errors = np.max(misses / np.maximum(sizes, np.abs(between)), axis=1)
        if there is not None:
            cells = np.clip(np.searchsorted(grid, points) - 1, 0, len(middles) - 1)
            np.maximum.at(errors, cells, np.max(np.abs(spline(points) - there) / sizes, axis=1))
        split = (errors > _TOLERANCE) & (np.diff(grid) > smallest)
        if not split.any() or values.size > _MOST_CELLS:
            left = 0.0 if there is None else np.max(np.abs(spline(points) - there) / sizes)
            return grid, values, float(left)
        place = np.flatnonzero(split) + 1
        grid = np.insert(grid, place, middles[split])
        values = np.insert(values, place, between[split], 0)
        new = np.insert(split, place, True)
        middles, between = (grid[:-1] + grid[1:]) / 2, np.insert(between, place, 0, 0)
        between[new] = fit(middles[new])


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
        log += vertex(errors[best - 1 : best + 2], logs[1] - logs[0]) or 0
    return float(np.exp(log)), np.array([np.exp(logs), errors])


def interpolate(like: BasisSystem, grid: Array, values: Array) -> tuple[BSplineBasis, Array]:
    """Return the quintic spline through values on a grid."""
    spline = make_interp_spline(grid, values, k=5, check_finite=False)
    return spline_like(like, spline.t[5:-5].copy(), 6), np.array(spline.c)
