"""Robust fitting by pseudo-data: large residuals are clipped, and very large ones set aside.

A residual must be large for its point and for its curve. Otherwise it is where the curves fail to
follow clean data, and setting it aside would only make them fail further.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._support.arrays import Array
from .._support.progress import track
from .criteria import choose
from .dispatch import solver_for
from .lam import Rule
from .problem import Problem
from .solver import Solution

CLIP, DROP = 3.0, 4.5  # robust standard deviations
_GENTLE_PASSES, _MOST_PASSES = 3, 8
_SETTLED = 0.05  # robust standard deviations that the pseudo-data may still move
_WINDOW = 9  # the fewest residuals that a point's own scale is taken from
_STEP_SHARE = 0.1  # of a curve's rise from one point to the next: the least scale there
_RINGING = 2  # points on either side that the misfit of a steep stretch reaches
_AT_ENDS = 3  # times that, where a reading is judged by extrapolation alone
_MOST_DF = 0.7  # of the readings, while outliers are sought: a fit through them all shows none
_EXACT = 1e-7  # of the data's spread: the least scale anywhere

_NORMAL_MAD = 1.4826  # a normal's standard deviation over its median absolute value
_STEPS = 5  # that a step is compared with; two of them may be a run's own
_LONGEST, _LEAST_WINDOW = 1 / 8, 11  # a run's share of its curve; in readings

_running = partial(ndimage.median_filter, mode="mirror", axes=0)


class Fitted(NamedTuple):
    """A fit to pseudo-data, at the cells of y."""

    values: Array
    smooth: Array  # without any factors
    residual_share: float  # the share of degrees of freedom left over

    @classmethod
    def of(cls, problem: Problem, solution: Solution, loadings: Array) -> "Fitted":
        """Return that of a solution with these weighted loadings."""
        values = smooth = problem.evaluate(solution.coefs)
        if loadings.size:
            values = smooth + problem.design.weighting.undo(loadings) @ solution.scores
        return cls(values, smooth, solution.dof / problem.readings)


class Scale(NamedTuple):
    """The robust standard deviation of weighted residuals along the argument."""

    x: Array
    sd: Array
    residual_share: float


def _beyond_chance(size: Array, count: Array | float) -> Array:
    """Shrink a median of this many residuals by about three of its standard errors."""
    return size / (1 + 3 / np.sqrt(count))


def robust_scale(problem: Problem, fitted: Fitted) -> Scale:
    """Return the scale of all residuals, raised at points where most of them are larger."""
    seen = ~np.isnan(problem.y)
    # The fit has absorbed some of the noise, so the residuals understate it.
    residual_share = max(fitted.residual_share, 1e-3)
    residuals = problem.whiten(problem.y - fitted.values)[seen]
    sizes = np.abs(residuals) * _NORMAL_MAD / np.sqrt(residual_share)
    least = _EXACT * np.nanstd(problem.whiten(problem.y - problem.level))
    overall = max(np.median(sizes), least + np.sqrt(problem.rounding / seen.size))
    x = problem.cell_points[seen]
    order = np.argsort(x, kind="stable")
    x, first, counts = np.unique(x[order], return_index=True, return_counts=True)
    if len(sizes) < 50 * len(x):
        sizes = sizes[order[np.lexsort((sizes[order], np.repeat(first, counts)))]]
    else:  # many curves, for which lexsort is far slower
        sizes = np.concatenate([np.sort(own) for own in np.split(sizes[order], first[1:])])
    local = np.sqrt(sizes[first + (counts - 1) // 2] * sizes[first + counts // 2])
    typical = float(np.median(counts))
    reach = max(_WINDOW, problem.y.shape[1]) if problem.cell_rows is not None else _WINDOW
    width = int(np.ceil(reach / typical)) | 1
    around = ndimage.median_filter(local, max(width, 3), mode="mirror")
    local = np.where(counts >= reach, local, around)
    return Scale(x, np.maximum(overall, _beyond_chance(local, max(typical, reach))), residual_share)


def _rise(problem: Problem, smooth: Array) -> Array:
    """Return how far each curve moves from one of its points to the next, about each cell."""
    x = np.where(np.isnan(problem.y), np.nan, problem.cell_points)
    order = np.argsort(x, axis=0, kind="stable")
    x, heights = np.take_along_axis(x, order, 0), np.take_along_axis(smooth, order, 0)
    last = np.take_along_axis(heights, np.sum(~np.isnan(x), axis=0)[None] - 1, 0)
    # A running median keeps a steady rise, and takes out a spike that has dragged the fit along.
    heights = np.where(np.isnan(x), last, heights)
    heights = ndimage.median_filter(heights, (2 * _RINGING + 1, 1), mode="nearest")
    heights[np.isnan(x)] = np.nan
    rows, sides = np.arange(len(x))[:, None], []
    for side in (slice(None), slice(None, None, -1)):
        moved = np.diff(x[side], axis=0, prepend=np.nan) != 0  # replicates are no neighbours
        before = np.maximum.accumulate(np.where(moved, rows, 0), axis=0) - 1
        step = heights[side] - np.take_along_axis(heights[side], before, 0)
        sides.append(np.where(before < 0, np.nan, np.abs(step))[side])
    rise, ends = np.empty_like(smooth), np.isnan(sides[0] + sides[1])
    steepest = ndimage.maximum_filter1d(np.nan_to_num(np.fmin(*sides)), 2 * _RINGING + 1, axis=0)
    np.put_along_axis(rise, order, steepest * np.where(ends, _AT_ENDS, 1), 0)
    return rise


def _cell_scales(problem: Problem, fitted: Fitted, scale: Scale, by_curve: bool) -> Array:
    sd = np.interp(problem.cell_points, scale.x, scale.sd)
    if by_curve:
        sizes = np.abs(problem.whiten(problem.y - fitted.values)) / sd
        own = np.nanmedian(sizes, axis=0) * _NORMAL_MAD / np.sqrt(scale.residual_share)
        sd *= np.maximum(_beyond_chance(own, np.sum(~np.isnan(sizes), axis=0)), 1)
    return np.maximum(sd, _STEP_SHARE * problem.whiten(_rise(problem, fitted.smooth)))


def _abrupt_runs(x: Array, y: Array, sd: Array) -> Array:
    """Mark readings that leave their curve abruptly and soon come back, without any smoother.

    A peak rises over several steps, and a change of level stays. Neither is such a run.
    The curves are complete, at increasing ``x``; ``sd`` is each row's relative noise.
    A step is abrupt if it is `CLIP` robust standard deviations from those around it.
    """
    if len(x) <= 2 * _STEPS or x[0] == x[-1]:
        return np.zeros(y.shape, bool)
    steps, apart, noise = np.diff(y, axis=0), np.diff(x), np.hypot(sd[1:], sd[:-1])
    excess = steps - _running(steps, _STEPS)
    deviations = np.abs(steps - np.median(steps, axis=0)) / noise
    chance = _NORMAL_MAD * noise * np.median(deviations, axis=0)
    stretch = np.sqrt(np.maximum(apart / np.median(apart[apart > 0]), 1))[:, None]
    abrupt = np.abs(excess) > CLIP * np.maximum(chance, stretch * _running(np.abs(steps), _STEPS))
    # A step that undoes most of an abrupt one beside it is the other side of one stray reading.
    undone = excess[1:] * excess[:-1] < -np.maximum(excess[1:] ** 2, excess[:-1] ** 2) / 2
    undone &= abrupt[1:] | abrupt[:-1]
    abrupt[1:] |= undone
    abrupt[:-1] |= undone
    offset = np.pad(np.cumsum(excess * abrupt, axis=0), ((1, 0), (0, 0)))
    width = max(int(2 * _LONGEST * len(x)), _LEAST_WINDOW) | 1
    runs, some = np.zeros(y.shape, bool), abrupt.any(axis=0)
    run, away = (each[:, some] - _running(each[:, some], width) for each in (offset, y))
    smallest = np.min(np.abs(excess), axis=0, where=abrupt, initial=np.inf)[some]
    runs[:, some] = (2 * np.abs(run) > smallest) & (2 * away * run > run**2)
    return runs


def _without_runs(problem: Problem) -> Array:
    """Return the data with gaps for the readings that would drag a first fit furthest."""
    y, sd = problem.y.copy(), problem.colour(np.ones(problem.y.shape))
    for cells, rows, curves in problem.patterns:
        order = np.argsort(problem.design.x[rows], kind="stable")
        block = np.ix_(cells[order], curves)
        runs = _abrupt_runs(problem.design.x[rows[order]], y[block], sd[block])
        y[block] = np.where(runs, np.nan, y[block])
    return y


def clean(
    problem: Problem,
    refit: Callable[[Problem], Fitted],
    start: Array | None = None,
    scale: Scale | None = None,
) -> Array:
    """Return pseudo-data, NaN where a cell is set aside.

    From scratch, the first fit leaves abrupt runs out, and the first passes drop no more: an
    outlier drags the fit from its neighbours, and they must not go with it. Every pass judges
    every reading anew. Given a scale, each curve is cleaned on its own.
    """
    y, seen = problem.y, ~np.isnan(problem.y)
    current, gentle = (_without_runs(problem), _GENTLE_PASSES) if start is None else (start, 0)
    done = np.zeros(y.shape[1], dtype=bool)
    # Without other curves to outvote it, a run would set the scale that it is judged by.
    judges = (
        problem if y.shape[1] > 2 else problem.with_values(np.where(np.isnan(current), np.nan, y))
    )
    for turn in track(range(gentle + _MOST_PASSES), "Finding outliers"):
        fitted = refit(problem.with_values(current))
        residuals = problem.whiten(y - fitted.values)
        sd = _cell_scales(problem, fitted, scale or robust_scale(judges, fitted), turn >= gentle)
        excess = residuals - np.clip(residuals, -CLIP * sd, CLIP * sd)
        cleaned = np.where(excess == 0, y, y - problem.colour(excess))
        far = (np.abs(residuals) > DROP * sd) & (np.isnan(current) | (turn >= gentle))
        cleaned[far & (far.sum(axis=0) <= seen.sum(axis=0) / 2)] = np.nan
        moved = np.abs(problem.whiten(cleaned - current)) >= _SETTLED * sd
        moved |= np.isnan(cleaned) != np.isnan(current)
        current = np.where(done, current, cleaned)
        if turn >= gentle:
            done |= ~moved.any(axis=0) if scale else not moved.any()
        if done.all():
            break
    return current


def clean_plainly(problem: Problem, rule: Rule) -> Array:
    """Return pseudo-data that plain smoothing finds no outliers in."""

    def refit(current: Problem) -> Fitted:
        solver = solver_for(current)
        most = _MOST_DF * current.readings / current.y.shape[1]
        may_raise = rule.chosen and most > 2 * current.design.order and solver.span()
        # One outlier can draw GCV into following every reading, and REML far less often.
        for own in (rule, Rule("reml"), Rule("df", (most,))):
            solution = solver.solve(choose(solver, own).lam)
            if not may_raise or np.mean(solution.df) <= most:
                break
        return Fitted.of(current, solution, solver.loadings)

    return clean(problem, refit)
