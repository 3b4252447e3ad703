"""Elastic alignment: the warps that best match square-root velocities, by dynamic programming.

A curve f becomes ``q = f' / √|f'|``, which a warp h turns into ``q(h) √h'`` without changing its
length. So q knows nothing of level, and once scaled to length 1 nothing of size.
"""

from math import gcd

import numpy as np

from .._support.arrays import Array, slices
from .._support.progress import track

# A path moves a steps in the target's time while it moves b in the curve's.
_MOVES = [(1, 1)] + [(a, b) for a in range(1, 8) for b in range(1, 8) if gcd(a, b) == 1 < a * b]
_BLOCK_CELLS = 6_000_000


def velocities(slopes: Array) -> Array:
    """Return curves x steps x variables square-root velocities, each curve's of length 1."""
    speed = np.linalg.norm(slopes, axis=2, keepdims=True)
    q = slopes / np.sqrt(np.where(speed > 0, speed, 1))
    size = np.sqrt(speed.sum(axis=1, keepdims=True))
    return q / np.where(size > 0, size, 1)


def _overlaps(a: int, b: int) -> Array:
    """Return the weight of each pair of steps in the inner product along a straight move."""
    ends = np.minimum.outer(np.arange(1, a + 1) * b, np.arange(1, b + 1) * a)
    starts = np.maximum.outer(np.arange(a) * b, np.arange(b) * a)
    return np.maximum(ends - starts, 0) / np.sqrt(a * b)


def _windows(q: Array, width: int) -> Array:
    """Return curves x starts x (steps of a window, and variables)."""
    views = np.lib.stride_tricks.sliding_window_view(q, width, axis=1)
    return views.swapaxes(2, 3).reshape(len(q), views.shape[1], -1)


def _best_paths(target: Array, q: Array, stiffness: float) -> tuple[Array, Array]:
    n, steps, variables = q.shape
    theirs = []
    for a, b in _MOVES:
        weights = np.kron(_overlaps(a, b), np.eye(variables))
        # A last column adds ``stiffness ∫√h'``, which is largest for no warp.
        bonus = stiffness * np.sqrt(a * b) / steps
        weighted = _windows(target, a) @ weights
        theirs.append(np.pad(weighted, ((0, 0), (0, 0), (0, 1)), constant_values=bonus))
    own = [np.pad(_windows(q, b), ((0, 0), (0, 0), (0, 1)), constant_values=1) for b in range(1, 8)]
    best = np.full((steps + 1, steps + 1, n), -np.inf)
    best[0, 0] = 0
    came = np.zeros(best.shape, np.int8)
    own = [np.ascontiguousarray(each.transpose(1, 0, 2)) for each in own]
    for i in range(1, steps + 1):
        # Only these points of the row can be reached from the start, and can reach the end.
        low, high = max(-(-i // 7), steps - 7 * (steps - i)), min(7 * i, steps + (i - steps) // 7)
        trials = np.full((len(_MOVES), high + 1 - low, n), -np.inf)
        for k, (a, b) in enumerate(_MOVES):
            if a <= i and (first := max(low, b)) <= high:
                windows, weights = own[b - 1][first - b : high + 1 - b], theirs[k][:, i - a]
                if len(weights) == 1:
                    gains = (windows.reshape(-1, windows.shape[2]) @ weights[0]).reshape(-1, n)
                else:
                    gains = np.einsum("jnw,nw->jn", windows, weights)
                np.add(best[i - a, first - b : high + 1 - b], gains, out=trials[k, first - low :])
        came[i, low : high + 1], best[i, low : high + 1] = trials.argmax(axis=0), trials.max(axis=0)
    paths = np.empty((n, steps + 1))
    for curve in range(n):
        corners = [(steps, steps)]
        while (at := corners[-1])[0]:
            a, b = _MOVES[came[at[0], at[1], curve]]
            corners.append((at[0] - a, at[1] - b))
        paths[curve] = np.interp(np.arange(steps + 1), *np.array(corners[::-1]).T)
    return paths, best[-1, -1]


def best_paths(target: Array, q: Array, stiffness: float) -> tuple[Array, Array]:
    """Return each curve's warp, in steps at the ends of the target's steps, and its match.

    There is one target, or one for each curve.
    """
    found = [
        _best_paths(target[block] if len(target) > 1 else target, q[block], stiffness)
        for block in track(slices(len(q), _BLOCK_CELLS // q.shape[1] ** 2), "Registering")
    ]
    return np.concatenate([paths for paths, _ in found]), np.concatenate([s for _, s in found])


def _rolled(q: Array, shifts: Array) -> Array:
    steps = q.shape[1]
    return np.take_along_axis(q, ((np.arange(steps) + shifts[:, None]) % steps)[..., None], axis=1)


def best_shifts(target: Array, curves: Array) -> Array:
    """Return the steps, around a cycle, by which each curve lags the target."""
    steps = curves.shape[1]
    spectra = np.fft.rfft(curves, axis=1) * np.fft.rfft(target, axis=1).conj()
    lags = (np.arange(steps) + steps // 2) % steps - steps // 2
    match = np.fft.irfft(spectra.sum(axis=2), steps)
    # Of shifts that match equally well, as in a cycle with two equal peaks, take the least.
    return lags[np.argmax(match - 1e-6 * np.abs(match).max() * np.abs(lags) / steps, axis=1)]


def most_typical(curves: Array) -> Array:
    """Return the curve that is most like the mean, as a set of one."""
    return curves[[np.argmax(np.sum(curves * curves.mean(axis=0), axis=(1, 2)))]]


def about_mean(lags: Array, cycle: float) -> Array:
    """Return lags, each moved by whole cycles to lie nearest their circular mean."""
    mean = np.angle(np.exp(2j * np.pi * lags / cycle).sum()) * cycle / (2 * np.pi)
    return lags - cycle * np.round((lags - mean) / cycle)


def cyclic_paths(target: Array, q: Array, stiffness: float) -> Array:
    """Return warps of cycles, whose start is free."""
    shifts, reach = best_shifts(target, q), max(q.shape[1] // 16, 1)
    paths, scores = best_paths(target, _rolled(q, shifts), stiffness)
    paths += shifts[:, None]
    while reach:
        for trial in (shifts - reach, shifts + reach):
            others, found = best_paths(target, _rolled(q, trial), stiffness)
            better = found > scores
            paths[better], scores[better] = (others + trial[:, None])[better], found[better]
            shifts = np.where(better, trial, shifts)
        reach //= 2
    return paths


def warped(q: Array, paths: Array) -> Array:
    """Return ``q(h) √h'`` on the target's steps; a path may run on into the next cycle."""
    steps = q.shape[1]
    totals = np.cumsum(np.pad(q, ((0, 0), (1, 0), (0, 0))), axis=1)
    turns, within = np.divmod(paths, steps)
    cell = within.astype(int)[..., None]
    ends = np.take_along_axis(totals, cell, 1) + turns[..., None] * totals[:, -1:]
    ends += (within[..., None] - cell) * np.take_along_axis(q, np.minimum(cell, steps - 1), 1)
    return np.diff(ends, axis=1) / np.sqrt(np.diff(paths))[..., None]


def centred(paths: Array) -> Array:
    """Return the warps on the clock on which the mean of their slopes' roots is constant."""
    steps = paths.shape[1] - 1
    paths = paths + (about_mean(paths[:, 0], steps) - paths[:, 0])[:, None]
    slopes = np.mean(np.sqrt(np.diff(paths)), axis=0) ** 2
    mean = paths[:, 0].mean() + np.r_[0, np.cumsum(slopes)] * steps / slopes.sum()
    mean = np.r_[mean[:-1] - steps, mean[:-1], mean + steps]
    paths = np.hstack([paths[:, :-1] - steps, paths[:, :-1], paths + steps])
    return np.array([np.interp(np.arange(steps + 1), mean, path) for path in paths])
