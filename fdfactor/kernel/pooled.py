"""The mean and the covariance of curves, from their pooled readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._support.arrays import Array
from .lines import local_linear
from .local_fits import best_width, local_plane

_MOST_BINS, _FOLDS = 200, 5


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
