"""The search for lam where each value of the criterion costs a pass over all the curves."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from .._support.arrays import Array
from .lam import FINEST
from .problem import Problem
from .solver import CriterionSums, Solver

_LEVEL = 1e-7  # in log GCV: a ridge lower than this is rounding
_RIVAL = 0.1  # in log GCV: a second dip this near the best in a sample may be the best of all
_REACH = 1.5  # decades from the sample's best lam
_MOST_TRIED = 10
_STRIDE = 0.3  # decades from the last exact value, within which the correction is trusted
_TYPICAL = 12  # curves at the most


def typical_curves(problem: Problem) -> Array:
    """Return a few curves, spread over the range of roughness that all of them show."""
    distinct, where = np.unique(problem.design.x, return_inverse=True)
    if len(distinct) < len(where):  # replicates have no order, and the sample must not need one
        roughness = np.asarray(np.nanvar(problem.centred, axis=0))
    else:
        steps = np.diff(problem.y[np.argsort(where)], axis=0)
        roughness = np.asarray(np.nansum(steps**2, axis=0))
    count = int(np.clip(len(roughness) // 6, _TYPICAL // 2, _TYPICAL))
    places = (np.arange(count) + 0.5) * len(roughness) / count
    return np.argsort(roughness, kind="stable")[places.astype(int)]


def guided_minimum(
    solver: Solver, height: Callable[[CriterionSums], Array], logdet: bool, logs: Array
) -> float | None:
    """Return the best log10(lam) from few values of the criterion, or None if that is not safe.

    A sample of the curves gives its shape, and each value for all of them corrects that.
    """
    shape = height(solver.sample_terms(10**logs))
    best = int(np.argmin(shape))
    padded = np.r_[np.inf, shape, np.inf]
    dips = (shape <= padded[:-2]) & (shape <= padded[2:]) & (shape < shape[best] + _RIVAL)
    # A level stretch is no rival: there must be a ridge between it and the best.
    before = np.maximum.accumulate(shape[best::-1])[::-1]
    between = np.r_[before, np.maximum.accumulate(shape[best:])[1:]]
    rivals = dips & (shape < between - _LEVEL)
    near = np.abs(logs - logs[best]) <= _REACH + 1
    if rivals.any() or near[0] or near[-1] or not np.isfinite(shape[near]).all():
        return None
    guide = interpolate.make_interp_spline(logs[near], shape[near], 5)
    grid = logs[best] + np.arange(-_REACH, _REACH, 5 * FINEST)
    heights, misses = guide(grid), []
    tried: list[float] = []
    pending = list(grid[heights.argmin()] + np.array([-0.04, 0.04]))
    while len(tried) < _MOST_TRIED:
        if (terms := solver.sums_at(10 ** (log := pending.pop()), logdet)) is None:
            return None
        tried.append(log)
        misses.append(height(terms)[0] - guide(log))
        if pending:
            continue
        fit = np.linalg.solve(np.vander(np.array(tried[-4:]) - log), misses[-4:])
        corrected, trusted = heights + np.polyval(fit, grid - log), np.abs(grid - log) < _STRIDE
        place = int(np.argmin(np.where(trusted, corrected, np.inf)))
        if place in (0, len(grid) - 1):
            return None
        around = slice(place - 1, place + 2)
        found = _vertex(grid[around], corrected[around]) if trusted[around].all() else grid[place]
        # The last value is kept, as the solver has all but fitted it already.
        if len(tried) > 3 and abs(found - log) < FINEST / 2:
            return float(log)
        while np.abs(found - np.array(tried)).min() < FINEST / 10:  # it would tell nothing new
            found += FINEST
        pending = [found]
    return None


def _vertex(x: Array, y: Array) -> float:
    return float(x[1] + (x[1] - x[0]) * (y[0] - y[2]) / (2 * (y[0] - 2 * y[1] + y[2]) or 1))
