"""The mean, the covariance, the harmonics and the noise of curves, from their pooled readings.

A kernel flattens a covariance, and what it takes from the diagonal would pass for noise. So the
smoothed covariance only proposes shapes, and the readings say how much each of them varies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline, make_interp_spline

from .._support.arrays import Array, orient
from ..solvers.engine.working import posterior_halves
from ..solvers.problem import Problem
from ..solvers.reduced_rank import Products, fit_scores
from .local_fits import best_width, local_linear, local_plane

_MOST_BINS, _FOLDS = 200, 5

_MOST_SHAPES = 20
_FIRST = 6  # components to start from; curves with more readings get one for each
_SHORT = 0.1  # of the range: the reach of the correlation that the components leave
_FAINT = 0.25  # of the noise: a harmonic that adds less to a curve's readings hardly shows
_TINY = 1e-9  # of the largest eigenvalue: rounding


@dataclass(frozen=True)
class Pooled:
    """Estimates on a grid."""

    mean: Array
    covariance: Array
    widths: tuple[float, float]


def _ranks(x: Array, y: Array, curve: Array) -> Array:
    """Return an order of the curves that comes from their readings, and not from their places."""
    order = np.lexsort((y, x, curve))
    starts = np.searchsorted(curve[order], np.arange(curve.max() + 1))
    x, y = ((values - values.mean()) / (values.std() or 1) for values in (x, y))
    means = [np.add.reduceat(values[order], starts) / np.bincount(curve) for values in (x, y**2, y)]
    return np.argsort(np.lexsort(np.round(means, 9)))  # or rounding would break their ties


def pool(
    x: Array, y: Array, curve: Array, grid: Array, widths: tuple[float | None, float | None]
) -> Pooled:
    """Smooth the mean, and the covariance without its diagonal, which holds the noise.

    Bandwidths that are not given are chosen by leaving out a fifth of the curves at a time.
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
    return Pooled(mean, local_plane(grid, bins, cross, pairs, width), (mean_width, width))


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


def find_shapes(problem: Problem, grid: Array, pooled: Pooled, least: int) -> Shapes | None:
    """Return the model, with at least so many harmonics; None if the curves do not vary."""
    root = np.sqrt(np.convolve(np.diff(grid), [0.5, 0.5]))[:, None]  # of the trapezoid rule
    rounding = 1e-24 * np.nanmean(problem.y**2) * np.ptp(grid)
    values, vectors = np.linalg.eigh(root * pooled.covariance * root.T)
    order = np.argsort(-np.abs(values))[: max(_MOST_SHAPES, least)]
    order = order[np.abs(values[order]) > max(_TINY * np.abs(values).max(), rounding)]
    if not len(order):
        return None
    shapes, rest = _short_range(grid, root, vectors[:, order])
    shapes /= root
    spline = make_interp_spline(grid, np.column_stack([pooled.mean, shapes]), 5)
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
    mean = pooled.mean + shapes @ span @ model.table[:, 0]
    return Shapes(mean, harmonics * orient(harmonics), variances, model.noise, int(count))


def score_posterior(
    problem: Problem, mean: Array, shapes: Array, variances: Array, noise: float
) -> tuple[Array, Array, Array]:
    """Return shapes x curves scores, their covariance by pattern, and each curve's pattern."""
    data = _products(problem, mean, shapes)
    halves = posterior_halves(data.grams / noise, np.diag(np.sqrt(variances)))
    spread = halves.mT @ halves
    return np.einsum("ijk,ik->ji", spread[data.pattern], data.along) / noise, spread, data.pattern
