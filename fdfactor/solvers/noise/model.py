"""The noise, ``s_i² D^½ R D^½``, and readings in the form that it is fitted to."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._support.arrays import Array, Lazy, Matrix, is_lazy, multiply, summing, without_gaps

_NEAREST = 1e-6  # of the usual spacing: closer points are no more correlated than these


class Bridge(NamedTuple):
    """Standardised noise at every point, given that at the observed points on either side."""

    left: Array  # positions
    right: Array
    from_left: Array
    from_right: Array
    variance: Array

    def carry(self, values: Array) -> Array:
        """Return the expected noise at every point."""
        left = self.from_left[:, None] * values[self.left]
        return left + self.from_right[:, None] * values[self.right]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Noise whose variance is 1 on average over points and curves."""

    x: Array  # increasing
    variance: Array  # D, at x
    rho: float = 0.0  # between points that are the median spacing apart
    scale_centre: float = 0.0  # the mean and variance of log s², which is the prior for a curve's
    scale_spread: float = 0.0
    runaway: bool = False  # whether rho reaches so far that the noise might be curves

    @cached_property
    def spacing(self) -> float:
        """The median distance between points."""
        return float(np.median(np.diff(self.x))) if len(self.x) > 1 else 1.0

    def sd_at(self, x: Array) -> Array:
        """Return the root of D."""
        return np.exp(np.interp(x, self.x, np.log(self.variance)) / 2)

    def steps(self, distance: Array) -> Array:
        """Return distances between distinct points, in units of the spacing."""
        return np.maximum(distance / self.spacing, _NEAREST)

    def correlation(self, distance: Array) -> Array:
        """Return the correlation between distinct points this far apart."""
        return self.rho ** self.steps(distance)

    def bands(self, x: Array, sd: Array) -> tuple[Array, Array]:
        """Return the two diagonals of a matrix that whitens noise at these points."""
        lag = self.correlation(np.diff(x))
        fresh = np.sqrt(1 - np.concatenate([[0], lag]) ** 2)
        return 1 / (fresh * sd), -lag / (fresh[1:] * sd[:-1])

    def root(self, x: Array, sd: Array) -> Matrix:
        """Return that matrix; just its diagonal, without correlation."""
        own, before = self.bands(x, sd)
        return sparse.diags_array([own, before], offsets=[0, -1], format="csr") if self.rho else own

    def whiten(self, x: Array, sd: Array, values: Array) -> Array:
        """Apply that matrix."""
        return whiten_by(self.bands(x, sd), values)

    def precision(self, x: Array, sd: Array) -> Array:
        """Return the diagonal of the inverse covariance, and the one beside it with a last 0."""
        return ar1_precision(self.correlation(np.diff(x))) / sd / [sd, np.roll(sd, -1)]

    def bridge(self, x: Array, cells: Array) -> Bridge:
        """Return how noise at the observed ``cells`` of x carries over to all of x."""
        rows = np.arange(len(x))
        ends = np.r_[-1, cells, len(x)]
        last, following = np.searchsorted(cells, rows, "right"), np.searchsorted(cells, rows) + 1
        found = self.bridge_between(x, rows, ends[last], ends[following])
        left, right = (np.searchsorted(cells, side).clip(max=len(cells) - 1) for side in found[:2])
        return found._replace(left=left, right=right)

    def bridge_between(self, x: Array, rows: Array, left: Array, right: Array) -> Bridge:
        """Return how noise carries to some rows of x from others, which may be off its ends."""
        inside = left.clip(min=0), right.clip(max=len(x) - 1)
        a = self.correlation(x[rows] - x[inside[0]]) * (left == inside[0]) * (left < rows)
        b = self.correlation(x[inside[1]] - x[rows]) * (right == inside[1])
        b[right == rows] = 1
        both = 1 - (a * b) ** 2
        weights = a * (1 - b**2) / both, b * (1 - a**2) / both
        return Bridge(*inside, *weights, (1 - a**2) * (1 - b**2) / both)

    def scales(self, mean_squares: Array, dof: Array) -> Array:
        """Return each curve's s, shrunk on the log scale as far as its estimate is chance."""
        logs, chance = log_variances(mean_squares, dof)
        trust = self.scale_spread / (self.scale_spread + chance)
        return np.exp((self.scale_centre + trust * (logs - self.scale_centre)) / 2)


def ar1_precision(lags: Array) -> Array:
    """Return `NoiseModel.precision` at unit variance, from each point's correlation to the next."""
    fresh, bands = 1 / (1 - lags**2), np.zeros((*lags.shape[:-1], 2, lags.shape[-1] + 1))
    bands[..., 0, 0], bands[..., 0, 1:] = 1, fresh
    bands[..., 0, :-1] += lags**2 * fresh
    bands[..., 1, :-1] = -lags * fresh
    return bands


def whiten_by(bands: tuple[Array, Array], values: Array) -> Array:
    """Multiply by a lower bidiagonal matrix."""
    own, before = bands
    result = own[:, None] * values
    if before.any():
        result[1:] += before[:, None] * values[:-1]
    return result


def log_variances(mean_squares: Array, dof: Array) -> tuple[Array, Array]:
    """Return unbiased estimates of the logs of variances, and the variances of those estimates."""
    half = np.maximum(dof, 1e-2) / 2
    logs = np.log(np.maximum(mean_squares, 1e-8)) + np.log(half) - special.digamma(half)
    return logs, special.zeta(2, half)


@dataclass(frozen=True, eq=False)
class Readings:
    """Curves at distinct, increasing points; replicates are averaged, and their weights added."""

    x: Array
    y: Lazy  # NaN in gaps
    weights: Lazy  # like y with 0 in gaps, or one column for complete curves
    where: Array  # the point of each of the original rows
    usual: Array | None = None  # the weights of a complete curve, if not the mean ones

    @classmethod
    def of(cls, x: Array, y: Lazy, weights: Array | float = 1.0, gaps: bool = False) -> "Readings":
        """Sort and pool rows, given a weight for each row (as a column) or for each cell.

        Chunked curves are not read, so ``gaps`` must say whether they have any.
        """
        points, where = np.unique(x, return_inverse=True)
        pool = summing(where)
        weights = weights * np.ones((len(x), 1))
        if gaps or (not is_lazy(y) and np.isnan(y).any()):
            weights, y = np.where(np.isnan(y), 0, weights), without_gaps(y)
        both = weights, y * weights
        totals, sums = (multiply(pool, each) if is_lazy(each) else pool @ each for each in both)
        return cls(points, sums / np.where(totals > 0, totals, np.nan), totals, where)

    @property
    def first(self) -> Array:
        """One of the original rows for each point."""
        return np.unique(self.where, return_index=True)[1]

    @cached_property
    def usual_weights(self) -> Array:
        """The mean weight of a reading at each point."""
        if self.usual is not None:
            return self.usual
        counts = np.asarray(np.sum(self.weights > 0, axis=1))
        mean = np.asarray(self.weights.sum(axis=1)) / np.maximum(counts, 1)
        return np.where(counts > 0, mean, np.median(mean[counts > 0]))

    def some(self, columns: Array | slice) -> "Readings":
        """Return some of the curves, in memory."""
        weights = self.weights if self.weights.shape[1] == 1 else self.weights[:, columns]
        return Readings(self.x, np.asarray(self.y[:, columns]), np.asarray(weights), self.where)

    def sample(self, most: int) -> tuple["Readings", Array]:
        """Return at most this many curves, evenly spread, and which they are."""
        n = self.y.shape[1]
        columns = np.linspace(0, n - 1, min(n, most)).round().astype(int)
        return self.some(columns), columns

    @cached_property
    def patterns(self) -> list[tuple[Array, Array, Array]]:
        """Return the points, weights and curves of each set of curves observed alike."""
        groups: dict[bytes, list[int]] = {}
        for i, own in enumerate(self.weights.T):
            groups.setdefault(own.tobytes(), []).append(i)
        found = []
        for members in groups.values():
            own, shared = self.weights[:, members[0]], self.weights.shape[1] == 1
            curves = np.arange(self.y.shape[1]) if shared else np.array(members)
            found.append((np.flatnonzero(own), own[own > 0], curves))
        return found
