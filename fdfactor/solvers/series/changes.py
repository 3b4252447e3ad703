"""The search for change points: a calibrated test, repeated until it finds no more.

After it comes what can be said of those that were found: their make-up, and rival accounts of them.

Each of some scalar series is a known design, perhaps a step, and AR(1) errors. Their Bayes factors
are added up: for a step in one component, in some of them, and in one window of what they leave.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import special

from ..._support.arrays import Array
from ..._support.progress import track
from ..differences import high_pass
from ..sandwich import SerialSandwich
from .prepare import components, lag_one, left_by, products

_MOST_COMPONENTS = 12  # for the mean
_MOST_PRODUCTS = 6  # for the covariance, which takes their pairs, and for the spread
# The prior probabilities of a change in one component, in some, and in a window. The first is
# large, since a change along the largest component is the hardest to see.
_ONE, _SOME, _WINDOW = 0.55, 0.33, 0.12
# The prior variance of a step in the middle, over that of its estimate: alone, or among many.
_ALONE, _AMONG = 8.0, 4.0
_LEAST_SPREAD = 0.05  # the least standard deviation of the components' correlations
SHORTEST = 3  # curves in a segment
_DATES, _LEAPS = 40, 8  # that the test looks at: evenly spread, and of the largest leaps
_AHEAD = 3  # changes that the test adds in vain before it stops, as one can hide behind the others
_COST = 1.0  # in log odds, of each of those after the first
_BEHIND = 3.0  # in log odds: more than looking ahead gains, in nearly all resamples
_ENOUGH = 15  # resamples that reach the statistic, after which a test stops (Besag and Clifford)
_CALMEST = 0.05  # of the mean square: added to each curve's, as curves may repeat exactly
_MOST_RHO = 0.98
_MOST_CHANGES = 20

_CLEAR = 0.005  # the level at which a large component's part of a jump counts
_HIGH_PASS_GAIN = 5.1  # the most that `high_pass` raises the variance of any wave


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
    """A step at each of some dates, beside a design of curves x columns. Rows come weighted."""

    def __init__(self, design: Array, dates: Array, weights: Array | float = 1.0) -> None:
        self.weights = weights = weights * np.ones(len(design))
        design = design * weights[:, None]
        vectors, sizes, _ = np.linalg.svd(design / norm(design, axis=0), False)
        self.axes, self.dates, self.n = vectors[:, sizes > 1e-9].T, dates, len(design)
        self.beside = _neighbours(self.axes)
        inside = self._along(self.axes)
        after, pairs = self._along(np.array([weights, np.r_[weights[1:], 0]]))
        # Each step's squares and lag-one products, once the design is taken out of it.
        self.squares = np.maximum(after - np.sum(inside**2, axis=0), 1e-9)
        taken = 2 * self._along(self.beside) - self.axes @ self.beside.T @ inside
        self.lagged = pairs - np.sum(inside * taken, axis=0)

    def _along(self, rows: Array) -> Array:
        """Return each row's inner product with each step."""
        sums = np.add.reduceat(rows * self.weights, self.dates, axis=1)
        return np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]

    def residuals(self, rows: Array) -> Array:
        """Return what the design leaves."""
        return rows - rows @ self.axes.T @ self.axes

    def likelihood_ratios(self, rows: Array, count: int) -> Array:
        """Return twice the log ratio for each row and date, each model at its own correlation.

        The first ``count`` rows borrow from each other's correlations, and so do the rest.
        """
        rows = self.residuals(rows)
        rows /= np.sqrt(products(rows, rows))[:, None] + 1e-300
        rho, along = lag_one(rows)[:, None], self._along(rows)
        size = along / self.squares
        cross = self._along(self.residuals(_neighbours(rows)))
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


class Changes(NamedTuple):
    """What a search found."""

    pvalue: float
    positions: list[int]
    posterior: Array  # of each one's date, changes x curves
    exhausted: bool  # whether it stopped at the most that it looks for


def with_steps(design: Array, positions: list[int]) -> Array:
    """Return a design with a column that steps up at each position."""
    return np.column_stack([design, np.arange(len(design))[:, None] >= np.array(positions, int)])


def _room(positions: list[int], n: int, shortest: int) -> Array:
    """Return the dates at which another step leaves no segment too short."""
    edges = pairwise([0, *sorted(positions), n])
    return np.concatenate([np.arange(a + shortest, b - shortest + 1) for a, b in edges])


@dataclass(frozen=True, eq=False)
class Search:
    """Complete curves, the design of their mean, and whether changes are in their covariance."""

    y: Array
    design: Array
    covariance: bool
    rng: np.random.Generator

    @cached_property
    def weights(self) -> Array:
        """One over each curve's spread, which is constant unless it clearly steps, by BIC."""
        level, cuts = np.ones((n := len(self.design), 1)), list[int]()
        moves = np.diff(left_by(self.design, self.y))  # a step in the mean touches only one
        if self.covariance or not moves.any():
            return level[:, 0]
        axes, values = components(moves, _MOST_PRODUCTS)
        sizes = 1 / values @ (axes.T @ moves) ** 2
        logs = np.log(np.r_[sizes[0], sizes] + _CALMEST * sizes.mean())
        while len(dates := _room(cuts, n, 2 * SHORTEST)) and len(cuts) < _MOST_CHANGES:
            ratios = Steps(with_steps(level, cuts), dates).likelihood_ratios(logs[None], 1)
            if ratios.max() < 2 * np.log(n):
                break
            cuts.append(int(dates[ratios.argmax()]))
        weights = np.exp((left_by(with_steps(level, cuts), logs) - logs) / 2)
        return weights / np.sqrt(np.mean(weights**2))

    def _steps(self, positions: list[int], scores: Array | None = None) -> Steps | None:
        """Return the steps that could join these; given scores, a grid and where they leap most."""
        if not len(dates := _room(positions, n := len(self.design), SHORTEST)):
            return None
        if scores is not None:
            leaps = np.diff(scores) ** 2
            leaps = (leaps / (leaps.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)[dates - 1]
            grid = dates[:: -(-len(dates) // _DATES)]
            dates = np.union1d(grid, dates[np.argsort(leaps)[-_LEAPS:]])
        design = np.ones((n, 1)) if self.covariance else self.design
        return Steps(with_steps(design, positions), dates, self.weights)

    def residuals(self, y: Array, positions: list[int]) -> Array:
        """Return weighted curves less their fitted means."""
        design = with_steps(self.design, [] if self.covariance else positions)
        return left_by(design * self.weights[:, None], y)

    def _features(self, residuals: Array, count: int) -> Features:
        return (covariance_features if self.covariance else mean_features)(residuals, count)

    def noise(self, positions: list[int]) -> Array | None:
        """Return the data's residuals, or None if these changes leave only rounding."""
        residuals = self.residuals(self.y * self.weights, positions)
        return residuals if np.abs(residuals).max() > 1e-9 * np.abs(self.y).max() else None

    def evidence(self, positions: list[int], vague: bool = False) -> Array:
        """Return the log Bayes factor of one more change at each curve; -inf where none fits."""
        result, steps = np.full(len(self.design), -np.inf), self._steps(positions)
        if steps is not None and (residuals := self.noise(positions)) is not None:
            features = self._features(residuals, count_components(residuals))
            result[steps.dates] = steps.evidence(features, vague)
        return result

    def _path(
        self, features: Features, positions: list[int], floor: float
    ) -> tuple[float, list[int]]:
        """Add changes where they are likeliest; return the best log odds, and its changes.

        It gives up after a few that gain nothing, or once the odds are below the ``floor``.
        """
        total, best, added, count = _COST, -np.inf, list[int](), 0
        while len(added) < min(count + _AHEAD, _MOST_CHANGES) and (not added or total > floor):
            steps = self._steps(positions + added, features.rows[: len(features.shares)])
            if steps is None:
                break
            logs = steps.evidence(features)
            total += float(logs.max() + np.log(np.mean(np.exp(logs - logs.max())))) - _COST
            added.append(int(steps.dates[np.argmax(logs)]))
            best, count = (total, len(added)) if total > best else (best, count)
        return best, added[:count]

    def _resampler(self, positions: list[int], added: list[int], count: int) -> Callable[[], Array]:
        """Return a source of curves like these but without the ``added`` changes.

        Their correlations are those under the null. Their innovations are from the fit with the
        changes, or each resample would hold the leaps that are being tested. For the mean they get
        random signs, so each keeps its own variance. For the covariance they are shuffled.
        """
        y, n = self.y * self.weights, len(self.design)
        residuals = self.residuals(y, positions)
        axes = components(residuals, count)[0]

        def parts(values: Array) -> Array:
            return np.vstack([axes.T @ values, values - axes @ (axes.T @ values)])

        def correlations(rows: Array, steps: int) -> Array:
            own, rest = lag_one(rows[: len(axes.T)]), rows[len(axes.T) :]
            centre, weight = pooled(own, n)
            common = products(rest[:, 1:], rest[:, :-1]).sum() / (np.vdot(rest, rest) + 1e-300)
            rhos = np.r_[(n * own + weight * centre) / (n + weight), np.full(len(rest), common)]
            # The estimate is too low, and more so for each slow term that was fitted.
            slow = min(self.design.shape[1], 2) + steps
            rhos = rhos + (slow * (1 + rhos) + 3 * rhos) / n
            return np.clip(rhos, -_MOST_RHO, _MOST_RHO)[:, None]

        def whitened(rows: Array, rhos: Array) -> Array:
            first = rows[:, :1] * np.sqrt(1 - rhos**2)
            return np.hstack([first, rows[:, 1:] - rhos * rows[:, :-1]])

        rows, fitted = parts(residuals), parts(self.residuals(y, positions + added))
        rhos = correlations(rows, len(positions))
        cuts = [] if self.covariance else sorted(positions + added)
        innovations = whitened(fitted, correlations(fitted, len(cuts)))
        # Each stretch gets back the size that its step took, or a noisy one would look calmer.
        stretches = (np.split(own, cuts, axis=1) for own in (innovations, whitened(rows, rhos)))
        for own, wanted in zip(*stretches, strict=True):
            own *= (norm(wanted, axis=1) / (norm(own, axis=1) + 1e-300))[:, None]
        segments = np.searchsorted(sorted(positions), np.arange(n), side="right")

        def draw() -> Array:
            if self.covariance:
                drawn = innovations[:, np.argsort(segments + self.rng.random(n))]
            else:
                drawn = innovations * self.rng.choice([-1, 1], n)
            drawn[:, :1] /= np.sqrt(1 - rhos**2)
            lag, carried = 1, rhos
            while lag < n and np.abs(carried).max() > 1e-6:  # the recursion, by doubling
                drawn[:, lag:] += carried * drawn[:, :-lag]
                lag, carried = 2 * lag, carried**2
            return axes @ drawn[: len(axes.T)] + drawn[len(axes.T) :]

        return draw

    def test(self, positions: list[int], resamples: int) -> tuple[float, list[int]]:
        """Return the p-value of no further change, and those that the evidence points to."""
        steps = self._steps(positions)
        if steps is None or (residuals := self.noise(positions)) is None:
            return 1.0, []
        count = count_components(residuals)
        best, added = self._path(self._features(residuals, count), positions, -np.inf)
        if self.noise(positions + added) is None:  # so no resample comes near
            return 1 / (resamples + 1), added
        # To save time a resample gives up once it is far behind, unless the data came from behind.
        floor = best - _BEHIND if len(added) == 1 else -np.inf
        draw, reached = self._resampler(positions, added, count), 0
        for done in track(range(1, resamples + 1), "Resampling"):
            y = draw()
            drawn = self.residuals(y, positions) if self.covariance else steps.residuals(y)
            reached += self._path(self._features(drawn, count), positions, floor)[0] >= best
            if reached == _ENOUGH:
                return _ENOUGH / done, added
        return (reached + 1) / (resamples + 1), added

    def _added(self, positions: list[int], count: int) -> list[int]:
        """Add changes where they are likeliest, and date each again beside the others."""
        for _ in range(count):
            if np.isfinite(logs := self.evidence(positions, vague=True)).any():
                positions = sorted([*positions, int(np.argmax(logs))])
        for k in range(len(positions)):
            if np.isfinite(logs := self._dating(positions, k)).any():
                positions[k] = int(np.argmax(logs))
        return positions

    def _dating(self, positions: list[int], k: int, vague: bool = True) -> Array:
        """Return the evidence for one change at each date between its neighbours."""
        logs = self.evidence(positions[:k] + positions[k + 1 :], vague)
        edges = [0, *positions, len(logs)]
        logs[: edges[k]] = logs[edges[k + 2] :] = -np.inf
        return logs

    def _pruned(self, positions: list[int], level: float) -> list[int]:
        """Drop the weakest change for as long as the test finds the others enough."""
        while len(positions) > 1:
            each = (self._dating(positions, k, vague=False) for k in range(len(positions)))
            others = np.delete(positions, np.argmin(list(map(special.logsumexp, each)))).tolist()
            if self.test(others, int(5 / level) - 1)[0] <= level:
                break
            positions = self._added(others, 0)
        return positions

    def run(self, level: float, wanted: int | None) -> Changes:
        """Find the changes that are significant, or as many as are ``wanted``."""
        pvalue, more = self.test([], max(int(10 / level), 200) - 1)
        positions, risk = self._added([], wanted or 0), pvalue if wanted is None else 1
        while risk <= level and len(positions) < _MOST_CHANGES:
            before, positions = len(positions), self._added(sorted(positions + more), 0)
            if len(positions) == before:
                break
            risk, more = self.test(positions, int(5 / level) - 1)
        exhausted = len(positions) >= _MOST_CHANGES and wanted is None
        positions = self._pruned(positions, level) if wanted is None else positions
        posterior = np.zeros((len(positions), len(self.design)))
        for k, position in enumerate(positions):
            if np.isfinite(logs := self._dating(positions, k)).any():
                posterior[k] = special.softmax(logs)
            else:
                posterior[k, position] = 1
        return Changes(pvalue, positions, posterior, exhausted)


def step_weights(design: Array, positions: list[int], k: int) -> Array:
    """Return each curve's weight in the size of one step."""
    return np.linalg.pinv(with_steps(design, positions))[design.shape[1] + k]


def _energy(
    jump: Array, residuals: Array, weights: Array, sandwich: SerialSandwich, edge: float
) -> float:
    """Return a jump's sum of squares, without what chance alone would give it."""
    axes, values = components(residuals, len(jump) // 3)
    axes = axes[:, : max(np.sum(values > edge), 1)]
    along, rest = axes.T @ jump, residuals - axes @ (axes.T @ residuals)
    variances = sandwich.covariance(weights[None], axes.T @ residuals).diagonal()
    critical = special.stdtrit(np.nan_to_num(sandwich.dof(weights[None])[0], nan=1), _CLEAR / 2)
    clear = np.sum((along**2 - variances)[along**2 > critical**2 * variances])
    chance = np.vdot(rest, rest) * (weights @ weights) / (len(weights) - len(along))
    return float(clear + max(jump @ jump - along @ along - chance, 0))


def rough_share(
    x: Array, jump: Array, residuals: Array, weights: Array, sandwich: SerialSandwich
) -> float:
    """Return the share of a jump's squares that differences of high order leave of it."""
    rough = high_pass(x, np.column_stack([jump, residuals]))
    if np.abs(residuals).max() <= 1e-9 * np.abs(jump).max():
        return min(float(rough[:, 0] @ rough[:, 0] / (jump @ jump)), 1.0)
    edge = noise_edge(components(residuals)[1], residuals.shape)
    part = _energy(rough[:, 0], rough[:, 1:], weights, sandwich, _HIGH_PASS_GAIN * edge)
    return part / max(_energy(jump, residuals, weights, sandwich, edge), part, 1e-300)


def _misfit(rows: Array, design: Array) -> Array:
    """Return -2 log likelihood of each row under a design with AR(1) errors."""
    left = left_by(design, rows)
    return len(design) * np.log(products(left, left) * (1 - lag_one(left) ** 2) + 1e-300)


def rival(y: Array, design: Array, times: Array, positions: list[int]) -> str | None:
    """Return "drifts" or "wanders", if that describes the changes as well as steps do, by BIC."""
    from scipy import signal  # it loads scipy.stats, which is slow

    n, whole = len(times), with_steps(design, positions)
    left = left_by(design, y)
    moved = left - left_by(whole, left) if positions else left
    if not np.abs(left).max() > 1e-9 * np.abs(y).max():
        return None
    rows, price = components(moved, 1)[0].T @ left, np.log(n)
    if positions:  # judge by the scalar series that shows the changes best
        rows = np.vstack([rows, mean_features(left, count_components(left)).rows])
    rest = left_by(whole, rows)
    series = rows[[np.argmin(products(rest, rest) / products(rows, rows))]]
    # A date is picked from many, so it counts as two parameters.
    own = _misfit(series, whole)[0] + max(3 * len(positions), 1) * price
    powers = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 3)
    trends = {d: np.c_[design, powers[:, 1 : d + 1]] for d in (1, 2, 3)}
    drifts = min(_misfit(series, trend)[0] + (d + 1) * price for d, trend in trends.items())
    walks = (signal.lfilter([1], [1, -kept], np.diff(series[0])) for kept in np.linspace(0, 0.8, 9))
    wanders = min(n * np.log(errors @ errors * n / (n - 1) + 1e-300) for errors in walks) + price
    return None if own < min(drifts, wanders) else "drifts" if drifts < wanders else "wanders"
