"""What is kept of a search for factors: the factors, in the paper's convention, and its record."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array, Lazy, multiply, orient
from ..grid import GridSolver
from ..placed import PlacedProblem
from .search import Estimate
from .split_error import SplitError
from .steps import Options, State


@dataclass(frozen=True, eq=False)
class Factors:
    """Loadings with ``A'A/p = I``, and scores whose ``F'F`` is diagonal and decreasing."""

    loadings: Array  # points x factors
    scores: Lazy  # factors x curves
    sizes: Array  # the diagonal of F'F
    precision: Array  # of the prior on the scores of a curve with gaps, over the noise's
    split: SplitError | None  # the iterative method has none


@dataclass(frozen=True, eq=False)
class FactorSearch:
    """The record of the search."""

    rule: str | None  # for their number; None if it was given
    eigenvalues: Array  # of the residuals, per reading
    history: Array  # steps x (factors, lam, gcv, change, criterion)
    tol: float
    most: int  # factors that the rule considered
    found: int = 0  # by the rule, before any were left out
    room: int | None = None  # the most factors that max_factors could allow
    refusal: str | None = None  # why a step was not taken
    stopped: bool = False  # by that refusal, short of converging

    @classmethod
    def of(cls, estimate: Estimate, options: Options) -> "FactorSearch":
        """Sum up a search."""
        values, *counts = estimate.state.count
        rule = None if options.given else str(options.factors)
        values, history = values / estimate.state.solver.problem.y.size, np.array(estimate.history)
        most, found, room = map(int, counts)  # type: ignore[arg-type]
        return cls(
            rule,
            values,
            history,
            options.tol,
            most,
            found,
            room,
            estimate.refusal,
            estimate.stopped,
        )


def factors_of(state: State, placed: PlacedProblem) -> Factors:
    """Rotate and scale a step's factors to the convention, and fix their signs."""
    solver, scores, problem, p = (
        state.solver,
        state.solution.scores,
        placed.problem,
        len(placed.rows),
    )
    if not solver.rank:
        none = np.zeros((0, len(placed.columns)))
        return Factors(np.zeros((p, 0)), none, np.zeros(0), np.zeros((0, 0)), None)
    unit, triangle = np.linalg.qr(placed.lengthen(problem.weighting.undo(solver.loadings)))
    table = solver.table_scores(state.choice.lam) if isinstance(solver, GridSolver) else scores
    rotation, sizes, _ = np.linalg.svd(triangle @ table / np.sqrt(p), full_matrices=False)
    rotation *= orient(unit @ rotation)
    change = rotation.T @ triangle / np.sqrt(p)
    if isinstance(solver, GridSolver):
        noise = state.solution.sse / max(state.solution.dof, 1e-3)
        precision = np.diag(noise * problem.y.shape[1] / np.maximum(sizes, 1e-100) ** 2)
    else:
        back = np.linalg.inv(change)
        precision = back.T @ solver.precision @ back
    split = None
    if state.errors is not None:
        spectrum, entries = problem.spectrum.canonical(problem.x), multiply(state.mixing, scores)
        split = SplitError(
            spectrum.directions, spectrum.roughness, state.errors(), placed.widen(entries)
        )
    scores = placed.widen(multiply(change, scores))
    return Factors(np.sqrt(p) * unit @ rotation, scores, sizes**2, precision, split)
