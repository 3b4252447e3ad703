"""Repeated readings at one argument."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._support.arrays import multiply, without_gaps
from .problem import Problem, Weighting


def averaged(problem: Problem) -> Problem | None:
    """Return the problem of the replicates' weighted means, or None if there are no replicates.

    At any lam it has the same curves, but its criteria do not see the scatter of replicates.
    """
    root, repeats = problem.weighting.root, len(problem.distinct) < len(problem.x)
    if not repeats or problem.cell_rows is not None or problem.weighting.correlated:
        return None
    distinct, first, where = np.unique(problem.x, return_index=True, return_inverse=True)
    weights = np.ones(len(where)) if root is None else root**2
    totals = np.bincount(where, weights)
    mean = sparse.csr_array((weights / totals[where], (where, np.arange(len(where)))))
    if problem.gaps:
        own = ~np.isnan(problem.y) * (1.0 if problem.cell_weights is None else problem.cell_weights)
        shares, sums = multiply(mean, own), multiply(mean, own * without_gaps(problem.y))
        y, shares = sums / np.where(shares > 0, shares, np.nan), np.where(shares > 0, shares, 1)
    else:
        y, shares = multiply(mean, problem.y), None
    return replace(
        problem,
        x=distinct,
        raw_design=problem.raw_design[first],
        y=y,
        weighting=Weighting.of(totals),
        cell_weights=shares,
    )
