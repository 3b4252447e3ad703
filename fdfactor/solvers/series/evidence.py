"""The evidence for one more step in a series of curves, at each date.

Each of some scalar series is a known design, perhaps a step, and AR(1) errors. Their Bayes factors
are added up: for a step in one component, in some of them, and in one window of what they leave.
"""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from .prepare import components, lag_one, products

_MOST_COMPONENTS = 12  # for the mean
_MOST_PRODUCTS = 6  # for the covariance, which takes their pairs
# The prior probabilities of a change in one component, in some, and in a window. The first is
# large, since a change along the largest component is the hardest to see.
_ONE, _SOME, _WINDOW = 0.55, 0.33, 0.12
# The prior variance of a step in the middle, over that of its estimate: alone, or among many.
_ALONE, _AMONG = 8.0, 4.0
_LEAST_SPREAD = 0.05  # the least standard deviation of the components' correlations


class Features(NamedTuple):
    """Scalar series in rows: first the components, with the prior that a change is in each."""

    rows: Array
    shares: Array


def noise_edge(values: Array, shape: tuple[int, ...]) -> float:
    """Return about the largest eigenvalue of noise, whose size the median eigenvalue shows."""
    ratio = min(shape) / max(shape)
    return float(np.median(values) * (1 + ratio**0.5) ** 2 / (1 - ratio / 3))


def count_components(residuals: Array) -> int:
    """Return how many components stand above the noise."""
    values, (p, n) = components(residuals)[1], residuals.shape
    edge = noise_edge(values, (p, n))
    count = len(values) if len(values) < min(p, n) / 2 else np.sum(values > edge)
    return int(np.clip(count, 1, min(_MOST_COMPONENTS, max(n // 4, 1))))


def mean_features(residuals: Array, count: int) -> Features:
    """Return the components, and sums over windows of 1, 3, 9, ... points of what they leave."""
    axes, values = components(residuals, count)
    scores = axes.T @ residuals
    rest, rows, width = residuals - axes @ scores, [scores], 1
    while width <= max(len(rest) // 3, 1):
        rows.append(rest if width == 1 else _window_sums(rest, width))
        width *= 3
    whole = np.vstack(rows)
    kept = products(whole, whole) > 1e-13 * values[0]
    return Features(whole[kept], values**2 / (values @ values))


def _window_sums(values: Array, width: int) -> Array:
    starts = np.unique(np.r_[0 : len(values) - width : (width + 1) // 2, len(values) - width])
    apart = np.arange(len(values)) - starts[:, None]
    return ((apart >= 0) & (apart < width)) @ values


def covariance_features(residuals: Array, count: int) -> Features:
    """Return products of the leading components, and sums of squares of the rest in windows.

    Signed roots are taken, which tames their tails.
    """
    axes, values = components(residuals, min(count, _MOST_PRODUCTS))
    scores = axes.T @ residuals
    first, second = np.triu_indices(len(scores))
    pairs, rest = scores[first] * scores[second], (residuals - axes @ scores) ** 2
    widths = sorted({1, max(len(rest) // 8, 1), len(rest)})
    whole = np.vstack([pairs, *(_window_sums(rest, width) for width in widths)])
    whole = whole[np.abs(whole).sum(axis=1) > 1e-13 * values[0]]
    return Features(np.sign(whole) * np.sqrt(np.abs(whole)), np.full(len(pairs), 1 / len(pairs)))


def pooled(rhos: Array, n: int) -> tuple[float, float]:
    """Return the centre of the components' correlations, and its weight as a prior, in curves."""
    centre = float(np.mean(rhos))
    if len(rhos) < 3:
        return centre, 0.0
    chance = (1 - centre**2) / n
    return centre, (1 - centre**2) / max(rhos.var(ddof=1) - chance, _LEAST_SPREAD**2)


def _tails(values: Array, dates: Array) -> Array:
    """Return each row's sum from each date on."""
    return np.cumsum(np.add.reduceat(values, dates, axis=1)[:, ::-1], axis=1)[:, ::-1]


def _neighbours(rows: Array) -> Array:
    """Return the mean of each value's two neighbours, so that ``r @ _neighbours(r)`` is lag one."""
    result = np.zeros_like(rows)
    result[:, 1:] = rows[:, :-1] / 2
    result[:, :-1] += rows[:, 1:] / 2
    return result


def _log_mean(logs: Array, weights: Array | float) -> Array:
    top = logs.max(axis=0)
    return top + np.log(np.sum(weights * np.exp(logs - top), axis=0))


class Steps:
    """A step at each of some dates, beside a design of curves x columns."""

    def __init__(self, design: Array, dates: Array) -> None:
        vectors, sizes, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), False)
        self.axes, self.dates, self.n = vectors[:, sizes > 1e-9].T, dates, len(design)
        self.beside = _neighbours(self.axes)
        inside, after = _tails(self.axes, dates), self.n - dates
        # Each step's squares and lag-one products, once the design is taken out of it.
        self.squares = np.maximum(after - np.sum(inside**2, axis=0), 1e-9)
        taken = 2 * _tails(self.beside, dates) - self.axes @ self.beside.T @ inside
        self.lagged = after - 1 - np.sum(inside * taken, axis=0)

    def residuals(self, rows: Array) -> Array:
        """Return what the design leaves."""
        return rows - rows @ self.axes.T @ self.axes

    def likelihood_ratios(self, rows: Array, count: int) -> Array:
        """Return twice the log ratio for each row and date, each model at its own correlation.

        The first ``count`` rows borrow from each other's correlations, and so do the rest.
        """
        rows = self.residuals(rows)
        rows /= np.sqrt(products(rows, rows))[:, None] + 1e-300
        rho, along = lag_one(rows)[:, None], _tails(rows, self.dates)
        size = along / self.squares
        cross = _tails(self.residuals(_neighbours(rows)), self.dates)
        left = np.maximum(1 - size * along, 1e-12)
        after = np.clip((rho - size * (2 * cross - size * self.lagged)) / left, -1, 1)
        centre, weight = np.zeros((2, len(rows), 1))
        for own in (slice(count), slice(count, None))[: 1 + (len(rows) > count)]:
            centre[own], weight[own] = pooled(rho[own, 0], self.n)

        def deviance(squares: Array | float, seen: Array) -> Array:
            best = (self.n * seen + weight * centre) / (self.n + weight)
            misfit = self.n * np.log(squares * (1 + best * (best - 2 * seen)) + 1e-300)
            return misfit + weight * (best - centre) ** 2 / (1 - centre**2)

        return deviance(1.0, rho) - deviance(left, after)

    def evidence(self, features: Features, vague: bool = False) -> Array:
        """Return the log Bayes factor at each date; a ``vague`` prior is for dating a step."""
        count = len(features.shares)
        ratios = self.likelihood_ratios(features.rows, count)
        information = 4 * self.squares / self.n

        def factors(own: Array, prior: float) -> Array:
            ratio = prior * information * (self.n / 10 if vague else 1)
            return (own * (ratio / (1 + ratio)) - np.log1p(ratio)) / 2

        each = factors(ratios, _ALONE)
        some = np.logaddexp(factors(ratios[:count], _AMONG), 0) - np.log(2)
        kinds = [_log_mean(each[:count], features.shares[:, None]), some.sum(axis=0)]
        windows = each[count:]
        kinds.append(_log_mean(windows, 1 / len(windows)) if len(windows) else kinds[0])
        return _log_mean(np.array(kinds), np.array([[_ONE], [_SOME], [_WINDOW]]))
