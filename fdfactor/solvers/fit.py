"""What every estimator returns, what is kept of that, and the two that assume white noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .criteria import choose
from .dispatch import solver_for
from .factors.search import Estimate, search_factors
from .factors.state import State
from .factors.steps import Groundwork, Options
from .factors.summary import Factors, factors_of
from .lam import Choice, Rule
from .noise.posterior import CurvePrior
from .problem import PlacedProblem
from .solver import Solution


class Fit(NamedTuple):
    """An estimator's answer to a problem."""

    choice: Choice
    solution: Solution
    factors: Factors | None = None
    search: Estimate | None = None  # for the factors or the noise
    prior: CurvePrior | None = None  # of a fit with a noise model or pooling
    scales: Array | None = None  # of each curve's noise, under that prior
    spline_df: float = np.nan  # that the penalty alone would leave a curve, under that prior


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
    prior: CurvePrior | None = None  # as in Fit
    scales: Array | None = None

    @property
    def modelled(self) -> bool:
        """Whether it was fitted with a noise model or pooling."""
        return self.noise_sought or self.prior is not None

    @property
    def pooled(self) -> bool:
        """Whether the curves are shrunk toward their mean."""
        return self.prior is not None and self.prior.pooled

    @property
    def ordinary(self) -> bool:
        """Whether this is penalised least squares, as it is where the noise is white after all."""
        if self.prior is None:
            return True
        noise, scales = self.prior.noise, np.ones(1) if self.scales is None else self.scales
        uneven = np.ptp(noise.variance) or np.nanmax(scales) > np.nanmin(scales)
        return not (self.pooled or noise.rho or uneven)


def fit_plain(placed: PlacedProblem, rule: Rule) -> Fit:
    """Fit by penalised least squares."""
    solver = solver_for(placed.problem)
    choice = choose(solver, rule)
    return Fit(choice, solver.solve(choice.lam))


def fit_factors(
    placed: PlacedProblem, ground: Groundwork, options: Options, start: State | None
) -> Fit:
    """Fit the factor-augmented model."""
    found = search_factors(ground, options, start)
    return Fit(found.state.choice, found.state.solution, factors_of(found.state, placed), found)
