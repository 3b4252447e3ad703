"""Local lines and planes with a Gaussian kernel, and the moments of curves that they pool.

A kernel flattens a covariance, and what it takes from the diagonal would pass for noise. So the
smoothed covariance only proposes shapes, and the readings say how much each of them varies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline, make_interp_spline

from .._support.arrays import Array, orient, slices
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, spline_like
from ..solvers.engine.working import posterior_halves
from ..solvers.lam import vertex
from ..solvers.problem import Problem
from ..solvers.reduced_rank import Products, fit_scores

_REACH = 75.0  # squared bandwidths past the second-nearest point, where weights are 5e-17 of its
_DOMINANT = 200.0  # the log of the most that the nearest point may outweigh the second
_BLOCK_CELLS = 60_000  # stays in the processor's cache
_PER_WIDTH = 8  # grid points in a bandwidth, for which a quintic spline is good to seven digits
_TOLERANCE = 1e-6  # of a spline through the fits, beside their range
_MOST_CELLS = 20_000_000
_LONG = 400  # points, from which sums are quicker by way of a grid
_MOST_BINS, _FOLDS = 200, 5

_MOST_SHAPES = 20
_FIRST = 6  # components to start from; curves with more readings get one for each
_SHORT = 0.1  # of the range: the reach of the correlation that the components leave
_FAINT = 0.25  # of the noise: a harmonic that adds less to a curve's readings hardly shows
_TINY = 1e-9  # of the largest eigenvalue: rounding


def _blocks(at: Array, x: Array, width: float, skip: int = 0) -> Iterator[tuple[slice, slice]]:
    """Yield runs of increasing targets, each with the points that any of them can reach."""
    # Find the first and the last point within reach; ``skip`` nearest ones may be left out.
    distinct, count = np.unique(x), 2 + skip
    around = np.searchsorted(distinct, at)[:, None] + np.arange(-count, count)
    gaps = np.abs(distinct[np.clip(around, 0, len(distinct) - 1)] - at[:, None])
    gaps[(around < 0) | (around >= len(distinct))] = np.inf
    reach = np.sqrt(np.sort(gaps, axis=1)[:, count - 1] ** 2 + _REACH * width**2) * (1 + 1e-12)
    low, high = np.searchsorted(x, at - reach), np.searchsorted(x, at + reach, "right")
    step = int(np.clip(_BLOCK_CELLS // (high - low).max(initial=1), 1, 200))
    for rows in slices(len(at), step):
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


def local_plane(at: Array, x: Array, sums: Array, counts: Array, width: float) -> Array:
    """Return the local linear fit, on at x at, to a symmetric table of sums and counts on x x x."""
    offsets = (x - at[:, None]) / width
    squares = offsets**2
    # The weights, at x points, are scaled so that none underflows in a gap.
    k0 = np.exp(-0.5 * np.minimum(squares - squares.min(axis=1, keepdims=True), 400))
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


def _ranks(x: Array, y: Array, curve: Array) -> Array:
    """Return an order of the curves that comes from their readings, and not from their places."""
    order = np.lexsort((y, x, curve))
    starts = np.searchsorted(curve[order], np.arange(curve.max() + 1))
    x, y = ((values - values.mean()) / (values.std() or 1) for values in (x, y))
    means = [np.add.reduceat(values[order], starts) / np.bincount(curve) for values in (x, y**2, y)]
    return np.argsort(np.lexsort(np.round(means, 9)))  # or rounding would break their ties


def pool(
    x: Array, y: Array, curve: Array, grid: Array, widths: tuple[float | None, float | None]
) -> tuple[Array, Array, tuple[float, float]]:
    """Smooth the mean, and the covariance without its diagonal, which holds the noise.

    Bandwidths that are not given are chosen by leaving out a fifth of the curves at a time.
    Returns both estimates on the grid, and their bandwidths.
    """
    n, length = curve.max() + 1, grid[-1] - grid[0]
    bins, where = np.unique(x, return_inverse=True)
    if len(bins) > _MOST_BINS:
        rounded = np.round((x - grid[0]) / length * (_MOST_BINS - 1))
        where = np.unique(rounded, return_inverse=True)[1]
        bins = np.bincount(where, x) / np.bincount(where)
    fold = _ranks(x, y, curve)[curve] % _FOLDS
    folds = [fold == k for k in range(min(n, _FOLDS))]
    reach = 0.7 * length / len(bins), length / 2

    def totals(values: Array) -> Array:
        return np.array([np.bincount(where[own], values[own], len(bins)) for own in folds])

    def line(at: Array, sums: Array, counts: Array, width: float) -> Array:
        seen = counts > 0
        return local_linear(at, bins[seen], sums[seen] / counts[seen], width, counts[seen])

    def products(values: Array) -> Array:
        found = []
        for own, squares in zip(folds, totals(values**2), strict=True):
            table = sparse.csr_array((values[own], (where[own], curve[own])), (len(bins), n))
            found.append((table @ table.T).toarray() - np.diag(squares))
        return np.array(found)

    def choose(fit: Any, sums: Array, counts: Array) -> float:
        def error(width: float) -> float:
            others = sums.sum(axis=0) - sums, counts.sum(axis=0) - counts
            rest = zip(*others, sums, counts, strict=True)
            guesses = ((fit(a, b, width), s, c) for a, b, s, c in rest if b.any())
            return sum(float(np.vdot(guess, c * guess - 2 * s)) for guess, s, c in guesses)

        return best_width(error, *reach, 8)[0]

    ones = np.ones(len(x))
    counts, sums = totals(ones), totals(y - y.mean())
    mean_width = widths[0] or choose(lambda s, c, w: line(bins, s, c, w), sums, counts)
    mean = y.mean() + line(grid, sums.sum(axis=0), counts.sum(axis=0), mean_width)
    centred = y - CubicSpline(grid, mean)(x)
    pairs, cross = products(ones), products(centred)
    width = widths[1] or choose(lambda s, c, w: local_plane(bins, bins, s, c, w), cross, pairs)
    pairs, cross = pairs.sum(axis=0), cross.sum(axis=0)
    return mean, local_plane(grid, bins, cross, pairs, width), (mean_width, width)


@dataclass(frozen=True)
class Shapes:
    """Estimates on the grid."""

    mean: Array
    harmonics: Array  # orthonormal, in decreasing order of variance
    variances: Array
    noise: float
    count: int  # of the components that the readings support


def _products(problem: Problem, mean: Array, shapes: Array) -> Products:
    grams, square = [], 0.0
    pattern = np.empty(problem.y.shape[1], int)
    along = np.empty((problem.y.shape[1], shapes.shape[1]))
    for k, (cells, rows, curves) in enumerate(problem.patterns):
        own, centred = shapes[rows], problem.y[np.ix_(cells, curves)] - mean[rows, None]
        grams.append(own.T @ own)
        pattern[curves], along[curves], square = k, centred.T @ own, square + np.sum(centred**2)
    return Products(np.array(grams), pattern, along, square, int(np.sum(~np.isnan(problem.y))))


def _by_roughness(shapes: Array, grid: Array) -> Array:
    """Return a root of a covariance of orthonormal shapes that is small where they bend much."""
    step = 1 / (len(grid) - 1)
    bends = np.diff(shapes, 2, axis=0) / step**2 * np.sqrt(step * np.ptp(grid))
    _, sizes, turn = np.linalg.svd(bends, full_matrices=False)
    return turn.T / np.hypot(1, sizes / np.pi**2)  # half a cosine bends by π²


def _short_range(grid: Array, root: Array, shapes: Array) -> tuple[Array, Array]:
    """Return orthonormal shapes with more added, and an exponential covariance among them all."""
    covariance = root * np.exp(-np.abs(grid[:, None] - grid) / (_SHORT * np.ptp(grid))) * root.T
    left = np.eye(len(grid)) - shapes @ shapes.T
    more = np.linalg.eigh(left @ covariance @ left)[1][:, ::-1]
    every = np.column_stack([shapes, more])[:, : max(_MOST_SHAPES, shapes.shape[1])]
    return every, every.T @ covariance @ every


def find_shapes(
    problem: Problem, grid: Array, mean: Array, covariance: Array, least: int
) -> Shapes | None:
    """Return the model, with at least so many harmonics; None if the curves do not vary."""
    root = np.sqrt(np.convolve(np.diff(grid), [0.5, 0.5]))[:, None]  # of the trapezoid rule
    rounding = 1e-24 * np.nanmean(problem.y**2) * np.ptp(grid)
    values, vectors = np.linalg.eigh(root * covariance * root.T)
    order = np.argsort(-np.abs(values))[: max(_MOST_SHAPES, least)]
    order = order[np.abs(values[order]) > max(_TINY * np.abs(values).max(), rounding)]
    if not len(order):
        return None
    shapes, rest = _short_range(grid, root, vectors[:, order])
    shapes /= root
    spline = make_interp_spline(grid, np.column_stack([mean, shapes]), 5)
    at_points = spline(problem.design.x)
    data = _products(problem, at_points[:, 0], at_points[:, 1:])
    span = _by_roughness(shapes[:, : len(order)], grid)
    count = max(least, _FIRST, data.readings // len(data.pattern))
    start = np.linalg.solve(span, np.diag(np.sqrt(np.abs(values[order]))))[:, :count]
    span = np.pad(span, ((0, len(rest) - len(order)), (0, 0)))
    model = fit_scores(data, span, start, rest)
    variances, axes = np.linalg.eigh(model.covariance(span))
    harmonics = shapes @ axes[:, ::-1]
    # No variance is 0, so that a harmonic that was asked for is there.
    variances = np.maximum(variances[::-1], 1e-10 * variances[-1])
    seen = np.sum(data.whole_gram @ axes * axes, axis=0)[::-1] / len(data.pattern)
    clear = np.flatnonzero(variances * seen > _FAINT * model.noise)
    count = max(model.table.shape[1] - 1, clear.max(initial=0) + 1)
    mean = mean + shapes @ span @ model.table[:, 0]
    return Shapes(mean, harmonics * orient(harmonics), variances, model.noise, int(count))


def score_posterior(
    problem: Problem, mean: Array, shapes: Array, variances: Array, noise: float
) -> tuple[Array, Array, Array]:
    """Return shapes x curves scores, their covariance by pattern, and each curve's pattern."""
    data = _products(problem, mean, shapes)
    halves = posterior_halves(data.grams / noise, np.diag(np.sqrt(variances)))
    spread = halves.mT @ halves
    return np.einsum("ijk,ik->ji", spread[data.pattern], data.along) / noise, spread, data.pattern
