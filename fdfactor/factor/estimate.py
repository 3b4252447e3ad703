"""Alternating between loadings and curves, by either method, with or without gaps."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.arrays import Array
from .._support.progress import track
from ..smoothing.criteria import Choice, Rule, choose, score
from ..smoothing.gaps import GapSolver
from ..smoothing.grid import GridSolver
from ..smoothing.problem import Problem, Solution
from ..smoothing.solvers import fitted_values
from .direct import Split, direct_loadings
from .residuals import FactorFrame
from .rules import count_factors, search_limit


@dataclass(frozen=True)
class Options:
    """The settings of a factor-augmented fit."""

    method: str
    factors: int | str  # a number, or the name of a rule
    max_factors: int | None
    rule: Rule
    tol: float
    max_iter: int


@dataclass(frozen=True)
class State:
    """The fit after one step."""

    solver: GridSolver | GapSolver
    choice: Choice
    eigenvalues: Array  # of the residuals that the loadings came from
    most: int = 0  # the most factors that the rule considered
    split: Split | None = None

    @cached_property
    def solution(self) -> Solution:
        """The coefficients and scores."""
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
    def gcv(self) -> float:
        """The criterion that counts the factors."""
        if isinstance(self.solver, GridSolver):
            return float(score(self.solver, "gcv", np.array([self.choice.lam]))[0])
        solution = self.solution
        cells = np.isfinite(self.solver.problem.y).sum()
        return float(cells * solution.sse / max(solution.dof, 1e-100) ** 2)


@dataclass(frozen=True)
class Estimate:
    """The last state, and how it was reached."""

    state: State
    history: list[tuple[int, float, float, float]]  # factors, lam, criterion, change
    converged: bool
    cycle: tuple[int, ...] = ()  # the numbers of factors that the rule alternated between


class _Alternation:
    """The steps of one fit. Gaps are filled from the last step, only to find loadings."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.direct = options.method == "direct"
        self.spectrum = problem.spectrum.canonical(problem.x) if self.direct else problem.spectrum
        self.frame = None if problem.gaps else FactorFrame(problem, self.spectrum)
        self.held: int | None = None  # a number of factors that overrides the rule
        self.settled = False  # with gaps, choosing lam is the costly part, so it stops early

    @cached_property
    def plain(self) -> State:
        problem = self.problem
        solver = GapSolver(problem) if problem.gaps else GridSolver(problem, frame=self.frame)
        return State(solver, choose(solver, self.options.rule), np.zeros(0))

    def _count(self, frame: FactorFrame, lam: float, values: Array) -> tuple[int, int]:
        options, (p, n) = self.options, self.problem.y.shape
        spare = frame.points - len(self.spectrum.roughness) + self.spectrum.removed(lam).sum()
        rank = min(n, int(spare + 1e-6))
        if isinstance(options.factors, str):
            most = search_limit(rank, options.factors, options.max_factors)
            found = count_factors(options.factors, values, most, (p, n), rank)
            return min(self.held or found, int(np.count_nonzero(values))), most
        free = np.sum(self.spectrum.roughness == 0)
        limit = max(min(n - 1 - self.direct, frame.points - free - 1, np.count_nonzero(values)), 0)
        if options.factors > limit:
            raise ValueError(
                f"n_factors={options.factors} is more than these data allow: {n} curves at "
                f"{frame.points} points leave residuals of rank {np.count_nonzero(values)}. Give "
                f"n_factors <= {limit}, or None to choose."
            )
        return options.factors, int(limit)

    def step(self, state: State) -> State:
        problem, lam = self.problem, state.choice.lam
        frame = self.frame or FactorFrame(
            problem.with_values(np.where(np.isnan(problem.y), state.fitted, problem.y)),
            self.spectrum,
        )
        if self.direct:
            inside = self.spectrum.removed(lam)[:, None] * frame.inside
        else:
            inside = frame.inside - GridSolver(
                frame.problem, state.solver.loadings, frame
            ).smooth_coordinates(lam)
        values, vectors = frame.components(inside)
        count, most = self._count(frame, lam, values)
        if not count:
            return replace(self.plain, eigenvalues=values, most=most)
        split = None
        if self.direct:
            loadings, split = direct_loadings(frame, lam, values, vectors[:, :count])
        else:
            loadings = frame.left_vectors(inside, vectors[:, :count])
        filled = GridSolver(frame.problem, np.linalg.qr(loadings)[0], frame)
        if not problem.gaps:
            return State(filled, choose(filled, self.options.rule, count), values, most, split)
        scores, last = filled.table_scores(lam), state.solution
        second_moment = scores @ scores.T / problem.y.shape[1]
        noise = max(
            last.sse / max(last.dof, 1e-3), 1e-12 * np.trace(second_moment) / len(problem.y)
        )
        solver = GapSolver(
            problem, filled.loadings, noise * np.linalg.pinv(second_moment, hermitian=True)
        )
        same = count == state.solver.rank
        choice = state.choice if self.settled and same else choose(solver, self.options.rule, count)
        self.settled = (
            same and self.options.rule.kind != "df" and abs(choice.lam - lam) <= 0.02 * lam
        )
        return State(solver, choice, values, most, split)

    def change(self, old: State, new: State) -> float:
        """Return a change that does not depend on the units or level of the data."""
        problem = self.problem
        if not new.solver.rank and not old.solver.rank:
            return 0.0
        if isinstance(old.solver, GridSolver) and isinstance(new.solver, GridSolver):
            if self.direct:  # the loadings depend on the last step through lam alone
                shares = self.spectrum.removed(np.array([old.choice.lam, new.choice.lam]))
                return float(np.abs(shares[1] - shares[0]).max())
            before = old.solver.smooth_coordinates(old.choice.lam)
            after = new.solver.smooth_coordinates(new.choice.lam)
            spread, sse = (
                np.linalg.norm(after[:, 1:]),
                new.solver.terms(np.array([new.choice.lam])).sse[0],
            )
        else:
            before, after = old.smooth, new.smooth
            spread = np.linalg.norm(after - after.mean(axis=1, keepdims=True))
            # Filling converges geometrically, unlike the iterative method, and can stop sooner.
            sse = np.nansum((problem.y - new.fitted) ** 2) * (100 if self.direct else 1)
        return float(
            np.linalg.norm(after - before) / max(np.sqrt(sse + problem.rounding), 1e-4 * spread)
        )


def estimate(problem: Problem, options: Options, start: State | None = None) -> Estimate:
    """Fit the model, from plain smoothing or from the fit to similar data."""
    steps = _Alternation(problem, options)
    state = start if start is not None and start.solver.rank and problem.gaps else steps.plain
    history: list[tuple[int, float, float, float]] = []
    cycle: tuple[int, ...] = ()
    moves: Counter[tuple[int, int]] = Counter()
    for _ in track(range(options.max_iter), "Fitting factors"):
        new = steps.step(state)
        before, after = state.solver.rank, new.solver.rank
        moves[before, after] += before != after
        # A return to no factors is a return to the start, so it repeats for certain.
        if not cycle and (moves[before, after] >= 3 or (before and not after and start is None)):
            cycle = tuple(sorted({before, after}))
            if not steps.direct:
                history.append((after, new.choice.lam, new.gcv, steps.change(state, new)))
                kept = min(state, new, key=lambda s: s.gcv)
                return Estimate(kept, history, False, cycle)
            steps.held = max(cycle)
            new = steps.step(state)
        change = steps.change(state, new)
        history.append((new.solver.rank, new.choice.lam, new.gcv, change))
        state = new
        if change <= options.tol and before in (0, new.solver.rank):
            return Estimate(state, history, True, cycle)
    return Estimate(state, history, False, cycle)
