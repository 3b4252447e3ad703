"""Robust fitting by pseudo-data: large residuals are clipped, and very large ones set aside."""

from collections.abc import Callable

import numpy as np

from .._support.arrays import Array
from .._support.progress import track
from .problem import Problem

CLIP, DROP = 3.0, 4.5  # robust standard deviations
_MOST_PASSES = 8

# Takes pseudo-data; returns fitted values, and the share of degrees of freedom left over.
Refit = Callable[[Problem], tuple[Array, float]]


def clean(problem: Problem, refit: Refit, start: Array | None = None) -> Array:
    """Return pseudo-data, NaN where a cell is set aside.

    From scratch, the first passes only clip: an outlier drags the fit away from its neighbours,
    and they must not be dropped with it.
    """
    y, weighting = problem.y, problem.weighting
    seen = ~np.isnan(y)
    current, gentle = (y, 3) if start is None else (start, 0)
    smallest = 1e-7 * np.nanstd(weighting.apply(y - problem.level)) + np.sqrt(
        problem.rounding / y.size
    )
    for turn in track(range(gentle + _MOST_PASSES), "Finding outliers"):
        fitted, spare = refit(problem.with_values(current))
        residuals = weighting.apply(y - fitted)
        # The fit has absorbed some of the noise, so the residuals understate it.
        scale = max(
            1.4826 * np.median(np.abs(residuals[seen])) / np.sqrt(max(spare, 1e-3)), smallest
        )
        excess = residuals - np.clip(residuals, -CLIP * scale, CLIP * scale)
        cleaned = np.where(excess == 0, y, y - weighting.undo(excess))
        if turn >= gentle:
            far = np.abs(residuals) > DROP * scale
            cleaned[far & (far.sum(axis=0) <= seen.sum(axis=0) / 2)] = np.nan
        moved = np.nanmax(np.abs(weighting.apply(cleaned - current)))
        same_cells = np.array_equal(np.isnan(cleaned), np.isnan(current))
        current = cleaned
        if turn >= gentle and same_cells and moved < 0.05 * scale:
            break
    return current
