"""What all searches for factors in one problem share, whatever number they seek."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._support.arrays import Array, is_lazy, multiply, summing, without_gaps
from ..criteria import choose
from ..curve_spectra import SpectraSolver, curve_spectra
from ..design import Weighting
from ..dispatch import gap_solver
from ..gaps import GapSolver
from ..grid import GridSolver
from ..lam import Rule
from ..problem import Problem
from ..solver import Solver
from .bias import GapResiduals
from .residuals import ResidualSpace
from .state import CompleteState, GapState, State


def _averaged(problem: Problem) -> Problem | None:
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
    mean = summing(where, weights / totals[where])
    if problem.gaps:
        own = ~np.isnan(problem.y) * (1.0 if problem.cell_weights is None else problem.cell_weights)
        shares, sums = multiply(mean, own), multiply(mean, own * without_gaps(problem.y))
        y, shares = sums / np.where(shares > 0, shares, np.nan), np.where(shares > 0, shares, 1)
    else:
        y, shares = multiply(mean, problem.y), None
    design = problem.design.of_rows(first, Weighting.of(totals))
    return Problem(design, y, problem.gaps, None, shares)


class Groundwork:
    """The decompositions, and plain smoothing by this rule for lam."""

    def __init__(self, problem: Problem, method: str, rule: Rule) -> None:
        self.problem, self.rule, self.direct = problem, rule, method == "direct"
        self.spectrum = problem.design.canonical if self.direct else problem.design.spectrum
        self.complete = None if problem.gaps else ResidualSpace(problem, self.spectrum)
        self._means = _averaged(problem)
        self._spectra = curve_spectra(problem) if problem.gaps and not is_lazy(problem.y) else None

    def gap_solver(
        self, loadings: Array | None = None, precision: Array | None = None
    ) -> GapSolver:
        """Return the solver for these loadings, where there are gaps."""
        if self._spectra is None:
            return gap_solver(self.problem, loadings, precision)
        return SpectraSolver(self.problem, self._spectra, loadings, precision)

    @cached_property
    def plain(self) -> State:
        """Plain smoothing."""
        if self.problem.gaps:
            return GapState(own := self.gap_solver(), choose(own, self.rule))
        solver = GridSolver(self.problem, data=self.complete)
        return CompleteState(solver, choose(solver, self.rule))

    @cached_property
    def start(self) -> State:
        """Plain smoothing, but of replicates' means: they share factors, which it would follow."""
        if self._means is None or not self.rule.chosen:
            return self.plain
        return replace(self.plain, choice=choose(self._of_means, self.rule))

    @cached_property
    def _of_means(self) -> Solver:
        if self._means is None:
            return self.plain.solver
        return gap_solver(self._means) if self._means.gaps else GridSolver(self._means)

    @cached_property
    def gap_residuals(self) -> GapResiduals:
        """The residuals that bias is told by, where there are gaps."""
        return GapResiduals(self._of_means, self.start.choice.lam)

    def residual_df(self, state: State) -> float:
        """Return the residual degrees of freedom, without those between replicates."""
        _, dof, cells = state.residual
        if self._means is None:
            return dof
        y = self._means.y
        return dof - cells + (np.isfinite(y).sum() if self._means.gaps else y.size)
