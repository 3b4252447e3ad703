"""One step from curves to loadings and back, by either method, with or without gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._support.arrays import Array, multiply, summing, without_gaps
from ..criteria import choose
from ..design import Weighting
from ..dispatch import gap_solver
from ..grid import GridSolver
from ..lam import Choice, Rule
from ..problem import Problem
from ..solver import Solver
from .bias import Fading, GapResiduals, fading_of_complete, without_bias
from .loadings import direct_loadings
from .residuals import Components, ResidualSpace, count_factors, search_limit
from .state import CompleteState, Count, GapState, State

MOST_STEPS = {"direct": 100, "iterative": 1000}
_SETTLED = 0.02  # with gaps choosing lam is the costly part, so it stops once it moves this little
_LEAST_NOISE = 1e-12  # of the factors' variance: keeps the prior on the scores from vanishing
_FILLING = 10  # filling gaps converges geometrically, so it can stop this many times sooner
_LEAST_RESIDUAL = 1e-4  # of the curves' spread: a change is measured against at least this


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

    @cached_property
    def plain(self) -> State:
        """Plain smoothing."""
        if self.problem.gaps:
            return GapState(own := gap_solver(self.problem), choose(own, self.rule))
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
        return dof if self._means is None else dof - cells + self._means.readings


@dataclass(frozen=True)
class Options:
    """The settings of a factor-augmented fit."""

    method: str
    factors: int | str  # a number, or the name of a rule
    max_factors: int | None
    tol: float
    max_iter: int

    @property
    def given(self) -> bool:
        """Whether the user fixed the number of factors."""
        return isinstance(self.factors, int)


def count_of(space: ResidualSpace, found: Components, options: Options) -> Count:
    """Apply the rule for the number of factors, or check the number that was given."""
    (p, n), values = space.problem.y.shape, found.values
    nonzero = int(np.count_nonzero(values))
    if isinstance(options.factors, str):
        rank = min(n, int(space.residual_df(found.lam) + 1e-6))
        most = search_limit(rank, options.factors, options.max_factors)
        count = count_factors(options.factors, values, most, (p, n), rank)
        return Count(values, most, min(count, nonzero), search_limit(rank, options.factors, rank))
    free = int(np.sum(space.spectrum.roughness == 0))
    limit = max(min(n - 1 - (options.method == "direct"), space.points - free - 1, nonzero), 0)
    if options.factors > limit:
        raise ValueError(
            f"n_factors={options.factors} is more than these data allow: {n} curves at "
            f"{space.points} points leave residuals of rank {nonzero}. Give "
            f"n_factors <= {limit}, or None to choose."
        )
    return Count(values, limit, options.factors, limit)


class Steps:
    """The steps of one fit. Gaps are filled from the last step, only to find loadings."""

    def __init__(self, ground: Groundwork, options: Options) -> None:
        self.ground, self.options = ground, options
        self.problem, self.spectrum, self.direct = ground.problem, ground.spectrum, ground.direct
        self.plain, self.start = ground.plain, ground.start
        self._filled: ResidualSpace | None = None
        self._settled = False

    def _fading(self, space: ResidualSpace, found: Components, rank: int) -> Fading:
        if self.problem.gaps:
            return self.ground.gap_residuals.fading(space.curve_vectors(found, rank))
        return fading_of_complete(space, found, rank)

    def _space(self, state: State) -> ResidualSpace:
        """Return the data, with the fit standing in for what is missing or has little weight."""
        problem = self.problem
        if self.ground.complete is not None:
            return self.ground.complete
        filled = np.where(np.isnan(problem.y), state.fitted, problem.y)
        if problem.cell_weights is not None:
            filled = state.fitted + np.minimum(problem.cell_weights, 1) * (filled - state.fitted)
        raw = self._filled.raw if self._filled else None
        self._filled = ResidualSpace(Problem(problem.design, filled), self.spectrum, raw)
        return self._filled

    def _residuals(self, space: ResidualSpace, state: State) -> Array:
        """Return the part, inside the basis' span, of what the loadings are found in."""
        if self.direct:
            return self.spectrum.removed(state.choice.lam)[:, None] * space.inside
        solver = GridSolver(space.problem, state.solver.loadings, space)
        return space.inside - solver.smooth_coordinates(state.choice.lam)

    def _with_loadings(self, space: ResidualSpace, axes: Array, state: State) -> State:
        """Return a fit with these loadings; with gaps, the scores get the sample's prior."""
        filled = GridSolver(space.problem, axes, space)
        if not self.problem.gaps:
            return CompleteState(filled, state.choice)
        scores, (p, n) = filled.table_scores(state.choice.lam), self.problem.y.shape
        moment, (sse, dof, _) = scores @ scores.T / n, state.residual
        noise = max(sse / max(dof, 1e-3), _LEAST_NOISE * np.trace(moment) / p)
        precision = noise * np.linalg.pinv(moment, hermitian=True)
        return GapState(gap_solver(self.ground.problem, axes, precision), state.choice)

    def _choose(self, solver: Solver, state: State) -> Choice:
        rule, lam = self.ground.rule, state.choice.lam
        same = solver.rank == state.rank and self.problem.gaps
        choice = state.choice if self._settled and same else choose(solver, rule)
        self._settled = same and rule.kind != "df" and abs(choice.lam - lam) <= _SETTLED * lam
        return choice

    def _short_of_interpolating(self, solver: Solver, choice: Choice) -> Choice:
        """Raise lam until half of plain smoothing's residual degrees of freedom are left."""
        wanted = self.start.residual[1] - self.ground.residual_df(self.start) / 2
        span = solver.span()
        if span is None:
            return choice
        lams = np.geomspace(max(choice.lam, span[0]), max(choice.lam, span[1]), 200)
        short = int(np.sum(solver.terms(lams).dof < wanted))
        return Choice(float(lams[min(short, len(lams) - 1)]), "held") if short else choice

    def step(self, state: State, rank: int | None = None, caution: int = 0) -> State:
        """Return the next fit, with at most ``rank`` factors if that is given.

        With ``caution`` 1 it keeps well clear of interpolation. With 2 the loadings are also no
        more than the residuals' own components, which take nothing from the curves.
        """
        space = self._space(state)
        inside = self._residuals(space, state)
        found = space.components(inside, state.choice.lam)
        count = count_of(space, found, self.options)
        rank = count.found if rank is None else min(rank, int(np.count_nonzero(found.values)))
        if rank and self.direct and not self.options.given:
            found, rank = without_bias(found, self._fading(space, found, rank))
        if not rank:
            return replace(self.plain, count=count)
        loadings = errors = None
        if self.direct:
            loadings, errors = direct_loadings(space, found, rank, self.options.given)
        if loadings is None or caution > 1:
            sizes = 1 if loadings is None else np.linalg.norm(loadings, axis=0)
            loadings = space.left_vectors(inside, found.vectors[:, :rank])
            loadings *= sizes / np.linalg.norm(loadings, axis=0)
        axes, triangle = np.linalg.qr(loadings)
        new = self._with_loadings(space, axes, state)
        choice = self._choose(new.solver, state)
        if caution and self.ground.rule.chosen:
            choice = self._short_of_interpolating(new.solver, choice)
        return replace(new, choice=choice, count=count, errors=errors, triangle=triangle)

    def change(self, old: State, new: State) -> float:
        """Return a change that does not depend on the units or level of the data."""
        if not new.rank and not old.rank:
            return 0.0
        if self.direct and not self.problem.gaps:  # the loadings depend on lam alone
            shares = self.spectrum.removed(np.array([old.choice.lam, new.choice.lam]))
            return float(np.abs(shares[1] - shares[0]).max())
        scale = np.sqrt(new.residual[0] + self.problem.rounding) * (_FILLING if self.direct else 1)
        moved = np.linalg.norm(new.smooth - old.smooth)
        return float(moved / max(scale, _LEAST_RESIDUAL * new.spread))
