"""What is kept of a search for factors: the factors, in the paper's convention, and its record."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array, Lazy, multiply, orient
from ..problem import PlacedProblem
from .search import Estimate
from .state import State
from .steps import Options


@dataclass(frozen=True, eq=False)
class SplitError:
    """Errors in the loadings' smooth parts, which reach each curve in proportion to its scores."""

    directions: Array  # basis x k: the coordinates that the covariances are in
    roughness: Array  # k: the penalty of each
    covariances: Array  # factors x k x k, of independent errors
    entries: Lazy  # factors x curves: what multiplies each error

    def smoothed(self, lam: float) -> Array:
        """Return the covariances of coefficients, for curves smoothed with this lam."""
        kept = self.directions / (1 + lam * self.roughness)
        return kept @ self.covariances @ kept.T

    def of_sum(self, weights: Array, lam: float) -> Array:
        """Return the covariance of the error in one weighted sum, smoothed with this lam."""
        kept = self.directions / (1 + lam * self.roughness)
        sizes = np.nan_to_num(np.asarray(self.entries)) @ weights
        return kept @ np.tensordot(sizes**2, self.covariances, 1) @ kept.T

    def share_of(self, weights: Array) -> float:
        """Return the share of the weights' squares that lines up with the scores."""
        axes = np.linalg.qr(np.nan_to_num(np.asarray(self.entries)).T)[0]
        return float(np.sum((weights @ axes) ** 2) / (weights @ weights))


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
        values, most, found, room = estimate.state.count
        rule = None if options.given else str(options.factors)
        values, history = values / estimate.state.solver.problem.y.size, np.array(estimate.history)
        counts = int(most), int(found), int(room)
        return cls(rule, values, history, options.tol, *counts, estimate.refusal, estimate.stopped)


def conventional(loadings: Array, table: Array) -> tuple[Array, Array, Array]:
    """Return loadings in the convention with their signs fixed, the map of scores, and ``F'F``.

    ``table`` holds the scores, or anything with their cross-products.
    """
    unit, triangle = np.linalg.qr(loadings)
    root = np.sqrt(len(loadings))
    rotation, sizes, _ = np.linalg.svd(triangle @ table / root, full_matrices=False)
    rotation *= orient(unit @ rotation)
    return root * unit @ rotation, rotation.T @ triangle / root, sizes**2


def split_error(state: State, scores: Lazy, placed: PlacedProblem) -> SplitError | None:
    """Return the error of a step's split, for curves with these scores on its solver's loadings."""
    if state.errors is None or state.triangle is None:
        return None
    spectrum = state.solver.problem.design.canonical
    entries = placed.widen(multiply(np.linalg.pinv(state.triangle), scores))
    return SplitError(spectrum.directions, spectrum.roughness, state.errors(), entries)


def no_factors(placed: PlacedProblem) -> Factors:
    """Return the factors of a fit that has none."""
    p, n = len(placed.rows), len(placed.columns)
    return Factors(np.zeros((p, 0)), np.zeros((0, n)), np.zeros(0), np.zeros((0, 0)), None)


def factors_of(state: State, placed: PlacedProblem) -> Factors:
    """Return the factors of a search's last step."""
    solver, scores, problem = state.solver, state.solution.scores, placed.problem
    if not solver.rank:
        return no_factors(placed)
    at_rows = placed.at_every_row(problem.design.weighting.undo(solver.loadings))
    loadings, change, sizes = conventional(at_rows, state.score_table)
    precision = state.score_precision(change, sizes)
    split = split_error(state, scores, placed)
    return Factors(loadings, placed.widen(multiply(change, scores)), sizes, precision, split)
