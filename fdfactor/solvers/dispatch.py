"""Which solver suits a problem, or each chunk of one."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Lazy, chunk_bounds, is_lazy
from .._support.checks import MAX_DENSE_NBASIS
from .._support.progress import computed, track
from .banded import BandedSolver
from .design import Design
from .few_gaps import has_few_gaps, in_memory_solver, is_large
from .gaps import GapSolver
from .grid import GridSolver
from .problem import Problem
from .solver import CriterionSums, Equations, Inverses, Solution, Solver

T = TypeVar("T")
# Numbers of B-splines beyond which banded solves are the faster; gaps repeat the decomposition.
_BANDED_FROM, _BANDED_FROM_WITH_GAPS = 1500, 600


def _solver(
    design: Design, level: float, loadings: Array, precision: Array, chunk: Array
) -> GapSolver:
    y, weights = np.split(chunk, [len(design.x)])
    gaps = bool(len(weights) or np.isnan(y).any())
    problem = Problem(design, y, gaps, None, weights if len(weights) else None, level)
    return in_memory_solver(problem, loadings, precision)


def _part(chunk: Array, make: Callable[[Array], GapSolver], lam: float, name: str) -> Array:
    return getattr(make(chunk).solve(lam, name == "leverage"), name)


class ChunkedGapSolver(GapSolver):
    """Each question is a pass over the chunks. A few numbers for each curve stay in memory."""

    def __init__(self, problem: Problem, loadings: Array | None, precision: Array | None) -> None:
        super().__init__(problem, loadings, precision)
        self.quick_at_one_lam = is_large(problem) and has_few_gaps(problem, self.rank)
        self.y = problem.y
        if problem.cell_weights is not None:  # each chunk carries its weights below its values
            both: Lazy = np.vstack([problem.y, problem.cell_weights])
            self.y = both.rechunk({0: -1})
        self.make = partial(_solver, problem.design, problem.level, self.loadings, self.precision)

    def _each(self, work: Callable[[GapSolver], T]) -> list[T]:
        import dask

        make = self.make  # so that a task does not carry the whole array
        task = dask.delayed(lambda chunk: work(make(chunk)))
        return list(computed("Reading chunks", *map(task, self.y.to_delayed().ravel())))

    def sums_at(self, lam: float, logdet: bool) -> CriterionSums | None:
        """Return `terms` at one lam."""
        # A chunk that changed its way between two lam would shift the constant in logdet.
        return None if logdet else self.terms(np.array([lam]))

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""
        return CriterionSums.total(self._each(lambda chunk: chunk.terms(lams)))

    def _lazily(self, lam: float, name: str, rows: int) -> Lazy:
        work = partial(_part, make=self.make, lam=lam, name=name)
        return self.y.map_blocks(work, chunks=((rows,), self.y.chunks[1]), meta=np.empty((0, 0)))

    def solve(self, lam: float, leverage: bool = False) -> Solution:
        """Return the fit, whose coefficients and leverages are computed when they are read."""
        import dask.array

        totals = attrgetter("scores", "df", "sse", "dof")
        scores, df, sse, dof = zip(*self._each(lambda chunk: totals(chunk.solve(lam))), strict=True)
        coefs = self._lazily(lam, "coefs", len(self.directions))
        chunked = dask.array.from_array(np.hstack(scores), ((self.rank,), self.y.chunks[1]))
        hat = self._lazily(lam, "leverage", len(self.problem.y)) if leverage else None
        return Solution(coefs, chunked, np.concatenate(df), sum(sse), sum(dof), hat)

    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""
        errors = self._each(lambda chunk: chunk.left_out(lam) * chunk.problem.readings)
        return float(sum(errors) / self.problem.readings)

    def _in_turn(self, wanted: Array) -> Iterator[tuple[int, Array, GapSolver]]:
        """Yield each chunk that has wanted curves: its start, those curves, and its solver."""
        for start, end in track(chunk_bounds(self.y), "Reading chunks"):
            if len(own := wanted[(start <= wanted) & (wanted < end)]):
                yield start, own - start, self.make(np.asarray(self.y[:, start:end]))

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves, a pattern at a time."""
        for start, own, solver in self._in_turn(np.arange(self.y.shape[1])[columns]):
            yield from (each._replace(curves=start + each.curves) for each in solver.equations(own))

    def inverses_under(self, lam: float, vague: float | None) -> Inverses:
        """Yield each pattern's ``H``."""
        for start, curves, solver in self._in_turn(np.arange(self.y.shape[1])):
            for own, inverse in solver.inverses_under(lam, vague):
                yield start + curves[own], inverse


def _banded(problem: Problem) -> bool:
    size = problem.design.nbasis
    if not sparse.issparse(problem.design.matrix) or is_lazy(problem.y):
        return False
    if not problem.gaps or size > MAX_DENSE_NBASIS:
        return size > _BANDED_FROM
    large, order = size > _BANDED_FROM_WITH_GAPS, problem.design.order
    return large and np.isfinite(problem.y).sum(axis=0).min() > order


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
