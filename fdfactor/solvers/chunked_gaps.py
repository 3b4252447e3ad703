"""Chunked curves with gaps: each chunk is solved in memory, and the sums are added up."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._support.arrays import Array, Lazy, chunk_bounds
from .._support.progress import computed, track
from .few_gaps import has_few_gaps, in_memory_solver, is_large
from .gaps import GapSolver
from .problem import CriterionSums, Equations, Problem, Solution


def _solver(
    chunk: Array, bare: Problem, level: float, loadings: Array, precision: Array
) -> GapSolver:
    y, weights = np.split(chunk, [len(bare.y)])
    problem = bare.with_values(y, cell_weights=weights if len(weights) else None)
    vars(problem)["level"] = level  # the chunks' equations must agree in it
    return in_memory_solver(problem, loadings, precision)


def _terms(chunk: Array, make: Any, lams: Array) -> CriterionSums:
    return make(chunk).terms(lams)


def _totals(chunk: Array, make: Any, lam: float) -> tuple[Array, Array, float, float]:
    fit = make(chunk).solve(lam)
    return fit.scores, fit.df, fit.sse, fit.dof


def _part(chunk: Array, make: Any, lam: float, name: str) -> Array:
    return getattr(make(chunk).solve(lam, name == "leverage"), name)


def _left_out(chunk: Array, make: Any, lam: float) -> float:
    solver = make(chunk)
    return solver.left_out(lam) * solver.problem.readings


def _added(parts: list[CriterionSums]) -> CriterionSums:
    sums: list[Any] = [sum(each) for each in zip(*parts, strict=True)]
    return CriterionSums(*sums)


class ChunkedGapSolver(GapSolver):
    """Each question is a pass over the chunks. A few numbers for each curve stay in memory."""

    def __init__(self, problem: Problem, loadings: Array | None, precision: Array | None) -> None:
        super().__init__(problem, loadings, precision)
        self.guided, self.y = is_large(problem) and has_few_gaps(problem, self.rank), problem.y
        if problem.cell_weights is not None:  # each chunk carries its weights below its values
            both: Lazy = np.vstack([problem.y, problem.cell_weights])
            self.y = both.rechunk({0: -1})
        bare = problem.with_values(np.zeros((len(problem.y), 1)), cell_weights=None)
        given = {"loadings": self.loadings, "precision": self.precision}
        self.make: Callable[[Array], GapSolver] = partial(
            _solver, bare=bare, level=problem.level, **given
        )

    def _each(self, work: Callable[..., Any], *given: Any) -> list[Any]:
        import dask

        make = self.make  # so that a task does not carry the whole array
        task = dask.delayed(lambda chunk: work(chunk, make, *given))
        return list(computed("Reading chunks", *map(task, self.y.to_delayed().ravel())))

    def sums_at(self, lam: float, logdet: bool) -> CriterionSums | None:
        """Return `terms` at one lam."""
        # A chunk that changed its way between two lam would shift the constant in logdet.
        return None if logdet else _added(self._each(_terms, np.array([lam])))

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""
        return _added(self._each(_terms, lams))

    def _lazily(self, lam: float, name: str, rows: int) -> Lazy:
        work = partial(_part, make=self.make, lam=lam, name=name)
        return self.y.map_blocks(work, chunks=((rows,), self.y.chunks[1]), meta=np.empty((0, 0)))

    def solve(self, lam: float, leverage: bool = False) -> Solution:
        """Return the fit, whose coefficients and leverages are computed when they are read."""
        import dask.array

        scores, df, sse, dof = zip(*self._each(_totals, lam), strict=True)
        return Solution(
            self._lazily(lam, "coefs", len(self.directions)),
            dask.array.from_array(np.hstack(scores), ((self.rank,), self.y.chunks[1])),
            np.concatenate(df),
            sum(sse),
            sum(dof),
            self._lazily(lam, "leverage", len(self.problem.y)) if leverage else None,
        )

    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""
        return float(sum(self._each(_left_out, lam)) / self.problem.readings)

    def _in_turn(self, wanted: Array) -> Iterator[tuple[int, Array, GapSolver]]:
        """Yield each chunk that has wanted curves: its start, those curves, and its solver."""
        for start, end in track(chunk_bounds(self.y), "Reading chunks"):
            if len(own := wanted[(start <= wanted) & (wanted < end)]):
                yield start, own - start, self.make(np.asarray(self.y[:, start:end]))

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves, a pattern at a time."""
        for start, own, solver in self._in_turn(np.arange(self.y.shape[1])[columns]):
            yield from (each._replace(curves=start + each.curves) for each in solver.equations(own))

    def inverses_under(self, lam: float, vague: float | None) -> Iterator[tuple[Any, Any]]:
        """Yield each pattern's ``H``."""
        for start, _, solver in self._in_turn(np.arange(self.y.shape[1])):
            yield from ((start + own, each) for own, each in solver.inverses_under(lam, vague))
