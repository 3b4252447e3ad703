"""Which solver suits a problem."""

import numpy as np
from scipy import sparse

from .._support.arrays import Array, is_lazy
from .._support.checks import MAX_DENSE_NBASIS
from .banded import BandedSolver
from .chunked_gaps import ChunkedGapSolver
from .few_gaps import in_memory_solver
from .gaps import GapSolver
from .grid import GridSolver
from .problem import Problem
from .solver import Solver

# Numbers of B-splines beyond which banded solves are the faster; gaps repeat the decomposition.
_BANDED_FROM, _BANDED_FROM_WITH_GAPS = 1500, 600


def _banded(problem: Problem) -> bool:
    size = problem.design.nbasis
    if not sparse.issparse(problem.design.matrix) or is_lazy(problem.y):
        return False
    if not problem.gaps or size > MAX_DENSE_NBASIS:
        return size > _BANDED_FROM
    return (
        size > _BANDED_FROM_WITH_GAPS
        and np.isfinite(problem.y).sum(axis=0).min() > problem.design.order
    )


def gap_solver(
    problem: Problem, loadings: Array | None = None, precision: Array | None = None
) -> GapSolver:
    """Return a solver for curves with gaps, in memory or not."""
    make = ChunkedGapSolver if is_lazy(problem.y) else in_memory_solver
    return make(problem, loadings, precision)


def solver_for(
    problem: Problem, loadings: Array | None = None, precision: Array | None = None
) -> Solver:
    """Return a solver, given weighted loadings if there are factors."""
    if (loadings is None or not loadings.size) and _banded(problem):
        return BandedSolver(problem)
    return (
        gap_solver(problem, loadings, precision) if problem.gaps else GridSolver(problem, loadings)
    )
