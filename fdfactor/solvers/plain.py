"""Plain smoothing from start to finish, and the numbers that it leaves."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array
from .criteria import Choice, Rule, choose, lam_for_df
from .dispatch import fitted_parts, solver_for
from .noise.prior import CurvePrior
from .problem import Problem, Solution
from .robust import Fitted, clean

_MOST_DF = 0.7  # of the readings, while outliers are sought: a fit through them all shows none


@dataclass(frozen=True, eq=False)
class Smoothing:
    """How one variable was smoothed, and what that left."""

    rule: Rule
    lam: float
    edge: str | None  # as in Choice
    df: Array  # of each curve, or one for all; factors count too
    sse: float  # weighted
    dof: float  # of the residuals
    cleaned: Array | None = None  # the pseudo-data of a robust fit, shaped like the data
    noise_sought: bool = False  # whether or not any was found
    prior: CurvePrior | None = None  # of a fit with real noise or pooling
    scales: Array | None = None  # of each curve's noise, under that prior

    @property
    def ordinary(self) -> bool:
        """Whether this is penalised least squares, as it is where no real noise was found."""
        if self.prior is None:
            return True
        noise, scales = self.prior.noise, np.ones(1) if self.scales is None else self.scales
        uneven = np.ptp(noise.variance) or np.nanmax(scales) > np.nanmin(scales)
        return not (self.prior.pooled or noise.rho or uneven)


def plain_fit(problem: Problem, rule: Rule) -> tuple[Choice, Solution]:
    """Choose lam and solve."""
    solver = solver_for(problem)
    choice = choose(solver, rule)
    return choice, solver.solve(choice.lam)


def clean_plainly(problem: Problem, rule: Rule) -> Array:
    """Return pseudo-data that plain smoothing finds no outliers in."""

    def refit(current: Problem) -> Fitted:
        solver = solver_for(current)
        lam = choose(solver, rule).lam
        solution = solver.solve(lam)
        most = _MOST_DF * np.isfinite(current.y).sum() / current.y.shape[1]
        if rule.chosen and np.mean(solution.df) > most > 2 * current.order and solver.span():
            solution = solver.solve(lam_for_df(solver, most))
        return fitted_parts(current, solution)

    return clean(problem, refit)
