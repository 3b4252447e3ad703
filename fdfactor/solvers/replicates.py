"""Repeated readings at one argument."""

import numpy as np
from scipy import sparse

from .._support.arrays import multiply, without_gaps
from .design import Weighting
from .problem import Problem


def averaged(problem: Problem) -> Problem | None:
    """Return the problem of the replicates' weighted means, or None if there are no replicates.

    At any lam it has the same curves, but its criteria do not see the scatter of replicates.
    """
    root = problem.design.weighting.root
    repeats = len(problem.design.distinct) < len(problem.design.x)
    if not repeats or problem.cell_rows is not None or problem.design.weighting.correlated:
        return None
    _, first, where = np.unique(problem.design.x, return_index=True, return_inverse=True)
    weights = np.ones(len(where)) if root is None else root**2
    totals = np.bincount(where, weights)
    mean = sparse.csr_array((weights / totals[where], (where, np.arange(len(where)))))
    if problem.gaps:
        own = ~np.isnan(problem.y) * (1.0 if problem.cell_weights is None else problem.cell_weights)
        shares, sums = multiply(mean, own), multiply(mean, own * without_gaps(problem.y))
        y, shares = sums / np.where(shares > 0, shares, np.nan), np.where(shares > 0, shares, 1)
    else:
        y, shares = multiply(mean, problem.y), None
    design = problem.design.of_rows(first, Weighting.of(totals))
    return Problem(design, y, problem.gaps, None, shares)
