"""The extremes of functions, and where they meet a level, from their polynomial pieces.

A polynomial is monotone between the zeros of its derivative, so those bracket its own zeros. A
multiple zero is a zero of the derivative too, where it is found without losing half its digits.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from .._support.arrays import Array, multiply, slices
from .._support.progress import track
from .base import BasisSystem
from .floats import degree_of, design_at, panels_of

_DEGREE, _PARTS = 12, 4  # which match a smooth function to rounding, on quarters of its panels
_ROUNDING = 1e-12  # of the terms that a value is the sum of
_BLOCK_CELLS = 1_000_000


def _at(series: Array, u: Array) -> Array:
    return chebyshev.chebval(u, series, tensor=False)


def _signs(series: Array, turns: Array, slack: Array) -> tuple[Array, Array]:
    """Return the ends of monotone stretches, in order, and the signs there. NaN is padding."""
    one = np.ones((1, len(slack)))
    knots = np.sort(np.vstack([-one, turns, one]), axis=0)
    values = _at(series, knots)
    return knots, np.sign(values) * (np.abs(values) > slack)


def _bisected(series: Array, knots: Array, signs: Array) -> Array:
    """Return the zero between each knot and the next, or NaN."""
    k, piece = np.nonzero(signs[:-1] * signs[1:] < 0)
    own = series[:, piece] * signs[k, piece]
    low, width = knots[k, piece], knots[k + 1, piece] - knots[k, piece]
    for _ in range(52):
        width /= 2
        low += width * (_at(own, low + width) > 0)
    found = np.full(knots.shape, np.nan)
    found[k, piece] = low
    return found


def _turns(series: Array, slack: Array) -> Array:
    """Return the zeros of the derivatives inside (-1, 1), padded with NaN."""
    slopes = chebyshev.chebder(series)
    reach = np.abs(slopes[1:]).sum(axis=0)
    some = (reach > slack) & (np.abs(slopes[0]) <= reach + slack)
    if not some.any():
        return np.zeros((0, len(slack)))
    own = slopes[:, some]
    knots, signs = _signs(own, _turns(own, slack[some]), slack[some])
    touches = np.where((signs == 0) & (np.abs(knots) < 1), knots, np.nan)
    zeros = np.sort(np.fmin(touches, _bisected(own, knots, signs)), axis=0)
    zeros = zeros[~np.isnan(zeros).all(axis=1)]
    found = np.full((len(zeros), len(slack)), np.nan)
    found[:, some] = zeros
    return found


class Pieces:
    """Takes functions to Chebyshev series on the panels of their basis."""

    def __init__(self, basis: BasisSystem) -> None:
        self.edges, degree = np.unique(panels_of(basis)), degree_of(basis)
        if smooth := degree is None:
            places = np.arange(_PARTS * (len(self.edges) - 1) + 1) / _PARTS
            self.edges, degree = np.interp(places, np.arange(len(self.edges)), self.edges), _DEGREE
        nodes, panels = chebyshev.chebpts1(degree + 1), np.arange(len(self.edges) - 1)
        design = design_at(basis, self._place(panels, nodes[:, None]).ravel())
        transform = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        self.matrix = sparse.kron(transform, sparse.eye_array(len(panels)), "csr") @ design
        # A spline's coefficients share their rounding, whereas an exponential's is local.
        self.local = smooth & (np.diff(self.edges)[:, None] > 1e-4 * np.ptp(self.edges))
        self.sizes = abs(self.matrix[: len(panels)]) + abs(design[: len(panels)])

    def _place(self, panel: Array, u: Array) -> Array:
        return self.edges[panel] * (1 - u) / 2 + self.edges[panel + 1] * (1 + u) / 2

    def _blocks(self, coefs: Array, label: str) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield the first curve, the series, their reach from the constant term, and rounding."""
        for block in track(slices(coefs.shape[1], _BLOCK_CELLS // self.matrix.shape[0]), label):
            own = coefs[:, block]
            series = multiply(self.matrix, own).reshape(-1, len(self.edges) - 1, own.shape[1])
            sizes = multiply(self.sizes, np.abs(own))
            slack = _ROUNDING * np.where(self.local, sizes, sizes.max(axis=0))
            yield block.start, series, np.abs(series[1:]).sum(axis=0), slack

    def _highest(self, series: Array, reach: Array, slack: Array) -> Array:
        """Return each curve's largest value, and where it is first taken."""
        ends = np.maximum(series.sum(axis=0), series[::2].sum(axis=0) - series[1::2].sum(axis=0))
        curve, panel = np.nonzero((series[0] + reach + slack >= ends.max(axis=0)).T)
        own, slack = series[:, panel, curve], slack[panel, curve]
        knots = _signs(own, _turns(own, slack), slack)[0]
        values = _at(own, knots)
        # Beside a flat peak, a panel's end can be as high by rounding.
        scores = np.nan_to_num(values + 2 * slack * (np.abs(knots) < 1), nan=-np.inf)
        best = np.full(series.shape[2], -np.inf)
        np.maximum.at(best, curve, scores.max(axis=0))
        piece, k = np.nonzero((scores + slack >= best[curve]).T)
        which, first = np.unique(curve[piece], return_index=True)
        piece, k, found = piece[first], k[first], np.full((2, len(best)), np.nan)
        found[:, which] = values[k, piece], self._place(panel[piece], knots[k, piece])
        return found

    def extremes(self, coefs: Array) -> Array:
        """Return the maximum, its place, the minimum and its place, for each column."""
        found = [
            np.vstack([self._highest(series, *rest), [[-1], [1]] * self._highest(-series, *rest)])
            for _, series, *rest in self._blocks(coefs, "Finding extremes")
        ]
        return np.hstack(found)

    def _course(self, series: Array, reach: Array, slack: Array) -> list[Array]:
        """Return in order the curve, place and sign near each zero, and which are inside panels."""
        sides = np.sign(series[0]) * (np.abs(series[0]) > reach + slack)
        near, changes = sides == 0, np.abs(np.diff(sides, axis=0)) > 0
        near[1:] |= changes
        near[:-1] |= changes
        curve, panel = np.nonzero(near.T)
        own, slack = series[:, panel, curve], slack[panel, curve]
        knots, signs = _signs(own, _turns(own, slack), slack)
        u = np.stack([knots.T, _bisected(own, knots, signs).T], axis=-1)
        signs, seen = np.stack([signs.T, 0 * signs.T], axis=-1), ~np.isnan(u)
        piece, u = np.nonzero(seen)[0], u[seen]
        return [curve[piece], self._place(panel[piece], u), signs[seen], np.abs(u) < 1]

    def crossings(self, coefs: Array, level: float) -> tuple[Array, Array, Array]:
        """Return the column, the place and the direction of each meeting with a level."""
        parts = []
        for start, series, reach, slack in self._blocks(coefs, "Finding crossings"):
            series[0] -= level
            curve, *rest = self._course(series, reach, slack)
            parts.append([start + curve, *rest])
        curve, x, signs, inside = map(np.concatenate, zip(*parts, strict=True))
        same = np.diff(curve, prepend=-1) == 0
        before, after = np.roll(signs, 1) * same, np.roll(signs * same, -1)
        # A run of zeros is one meeting, and so is a jump across the level.
        starts = np.flatnonzero((signs == 0) & ((before != 0) | ~same) | (signs * before < 0))
        others = np.flatnonzero((signs != 0) | (after != 0) | ~np.roll(same, -1))
        ends = others[np.searchsorted(others, starts)]
        sharp = np.r_[np.flatnonzero(inside), len(x)]
        sharp = sharp[np.searchsorted(sharp, starts)]
        places = x[np.where(sharp <= ends, sharp, starts)]
        direction = np.sign(np.where(signs == 0, after, signs)[ends] - before[starts])
        return curve[starts], places, direction.astype(int)
