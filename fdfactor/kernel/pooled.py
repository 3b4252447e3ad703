"""The mean, covariance and noise variance of curves, from their pooled readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._support.arrays import Array
from .local_fits import best_width, local_linear, local_plane, local_ridge

_MOST_BINS, _FOLDS = 200, 5


@dataclass(frozen=True)
class Pooled:
    """Estimates on a grid."""

    mean: Array
    covariance: Array
    noise: float
    widths: tuple[float, float]


def pool(
    x: Array, y: Array, curve: Array, grid: Array, widths: tuple[float | None, float | None]
) -> Pooled:
    """Smooth the mean, and the covariance without its diagonal, which holds the noise.

    Bandwidths that are not given are chosen by leaving out a fifth of the curves at a time.
    """
    n, length = curve.max() + 1, grid[-1] - grid[0]
    bins, where = np.unique(x, return_inverse=True)
    if len(bins) > _MOST_BINS:
        where = np.unique(np.round((x - grid[0]) / length * (_MOST_BINS - 1)), return_inverse=True)[
            1
        ]
        bins = np.bincount(where, x) / np.bincount(where)
    folds = [curve % _FOLDS == k for k in range(min(n, _FOLDS))]
    reach = 0.7 * length / len(bins), length / 2

    def totals(values: Array) -> Array:
        return np.array([np.bincount(where[own], values[own], len(bins)) for own in folds])

    def line(at: Array, sums: Array, counts: Array, width: float) -> Array:
        seen = counts > 0
        return local_linear(at, bins[seen], sums[seen] / counts[seen], width, counts[seen])

    def products(values: Array) -> Array:
        tables = [
            sparse.csr_array((values[own], (where[own], curve[own])), (len(bins), n))
            for own in folds
        ]
        return np.array(
            [
                (t @ t.T).toarray() - np.diag(d)
                for t, d in zip(tables, totals(values**2), strict=True)
            ]
        )

    def choose(fit: Any, sums: Array, counts: Array) -> float:
        def error(width: float) -> float:
            rest = zip(
                sums.sum(axis=0) - sums, counts.sum(axis=0) - counts, sums, counts, strict=True
            )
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
    middle = grid[len(grid) // 4 : -(len(grid) // 4)]  # away from the edges, where fits are poor
    # The surface's kernel is this wide along the diagonal, so the two fits' biases cancel.
    variance = line(middle, totals(centred**2).sum(axis=0), counts.sum(axis=0), width / np.sqrt(2))
    noise = np.mean(variance - local_ridge(middle, bins, cross, pairs, width))
    return Pooled(
        mean, local_plane(grid, bins, cross, pairs, width), float(noise), (mean_width, width)
    )
