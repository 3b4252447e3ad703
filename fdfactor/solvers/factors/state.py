"""The fit after one step of the search for factors, and the measures that judge it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, jittered_inverse, multiply
from ..criteria import Choice
from ..dispatch import fitted_values
from ..gaps import GapSolver
from ..grid import GridSolver
from ..problem import Solution, left_out_errors

_CLEAR = 2.0  # standard errors
_ILL_CONDITIONED = 1e7


def _pseudo_inverses(matrices: Array) -> Array:
    """Return those of positive semidefinite matrices; only the few near singular need eigh."""
    inverses = jittered_inverse(matrices)
    doubtful = np.abs(np.einsum("ijj,ikk->i", matrices, inverses)) > _ILL_CONDITIONED
    doubtful |= ~matrices.any(axis=(1, 2))
    if doubtful.any():
        inverses[doubtful] = np.linalg.pinv(matrices[doubtful], hermitian=True)
    return inverses


class Count(NamedTuple):
    """How the number of factors came about."""

    eigenvalues: Array = np.zeros(0)  # of the residuals that the loadings came from
    most: int = 0  # that the rule considered
    found: int = 0  # by the rule, before smoothing bias was left out
    room: int = 0  # the most that the rule could be asked to consider


@dataclass(frozen=True)
class State:
    """The fit after one step."""

    solver: GridSolver | GapSolver
    choice: Choice
    count: Count = field(default_factory=Count)
    errors: Callable[[], Array] | None = None  # of direct loadings, before they were orthogonal
    triangle: Array | None = None  # the solver's loadings times this are those

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self.solver.rank

    @cached_property
    def solution(self) -> Solution:
        """The coefficients and scores."""
        if isinstance(self.solver, GapSolver):
            return self.solver.solve(self.choice.lam, leverage=True)
        return self.solver.solve(self.choice.lam)

    @cached_property
    def smooth(self) -> Array:
        """The smooth part at the points."""
        return self.solver.problem.evaluate(self.solution.coefs)

    @cached_property
    def fitted(self) -> Array:
        """The smooth and factor parts together."""
        return fitted_values(self.solver.problem, self.solution, self.solver.loadings)

    @cached_property
    def residual(self) -> tuple[float, float, int]:
        """The sum of squares, its degrees of freedom, and the number of readings."""
        if isinstance(self.solver, GridSolver):
            terms = self.solver.terms(np.array([self.choice.lam]))
            return float(terms.sse[0]), float(terms.dof[0]), terms.cells
        return self.solution.sse, self.solution.dof, self.solver.problem.readings

    @property
    def gcv(self) -> float:
        """The criterion that counts the factors."""
        sse, dof, cells = self.residual
        return cells * (sse + self.solver.problem.rounding) / max(dof, 1e-100) ** 2

    @cached_property
    def criterion(self) -> float:
        """An estimate of the squared error on a reading that neither scores nor loadings saw.

        For complete curves it is GCV with the loadings counted too. Where there are gaps to
        predict, each cell is left out by its own leverage, which exposes a factor of one curve.
        """
        n = self.solver.problem.y.shape[1]
        if isinstance(self.solver, GridSolver):
            return self.gcv * (n / (n - self.rank)) ** 2
        return float(self.left_out.sum() / self.residual[2])

    def beats(self, other: "State") -> bool:
        """Tell whether the criterion is lower; with gaps, by more than a few curves' luck."""
        if isinstance(self.solver, GridSolver):
            return self.criterion < other.criterion
        gains = other.left_out - self.left_out
        return bool(gains.mean() > _CLEAR * gains.std() / np.sqrt(len(gains)))

    @cached_property
    def left_out(self) -> Array:
        """Each curve's sum of squared errors, with every cell left out in turn."""
        problem, n = self.solver.problem, self.solver.problem.y.shape[1]
        errors, scores = problem.whiten(problem.y - self.fitted), self.solution.scores
        assert self.solution.leverage is not None
        spare = 1 - self.solution.leverage
        if self.rank:
            products = (scores[:, None] * scores).reshape(-1, n)
            moments = np.asarray(~np.isnan(problem.y) @ products.T).reshape(-1, *[self.rank] * 2)
            inverses = _pseudo_inverses(moments).reshape(len(errors), -1)
            spare = spare * (1 - multiply(inverses, products))
        return np.asarray(np.nansum(left_out_errors(errors, spare) ** 2, axis=0))

    @cached_property
    def distance(self) -> float:
        """The weighted sum of squares between the data and the smooth curves alone."""
        problem = self.solver.problem
        if isinstance(self.solver, GapSolver):
            return float(np.nansum(problem.whiten(problem.y - self.smooth) ** 2))
        if not self.rank:
            return self.residual[0]
        # The loadings are orthonormal, and the residuals orthogonal to them.
        return self.residual[0] + float(np.sum(self.solver.table_scores(self.choice.lam) ** 2))
