"""From a smoothed covariance to harmonics, their variances and the noise.

A kernel flattens a covariance, and what it takes from the diagonal would pass for noise. So the
smoothed covariance only proposes shapes, and the readings say how much each of them varies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from .._support.arrays import Array, orient
from ..solvers.engine.working import posterior_halves
from ..solvers.problem import Problem
from ..solvers.reduced_rank import Products, fit_scores
from .pooled import Pooled

_MOST_SHAPES = 20
_FIRST = 6  # components to start from; curves with more readings get one for each
_SHORT = 0.1  # of the range: the reach of the correlation that the components leave
_FAINT = 0.25  # of the noise: a harmonic that adds less to a curve's readings hardly shows
_TINY = 1e-9  # of the largest eigenvalue: rounding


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
