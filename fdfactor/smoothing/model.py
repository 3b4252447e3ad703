"""One variable's fit: its data, its estimates, and the rule that takes readings to curves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._support.arrays import Array, Lazy, dense, inverse_factor, is_lazy, multiply
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate
from ..basis.lfd import Lfd
from ..inference.diagnostics import Residuals
from ..inference.uncertainty import (
    Estimates,
    PenalisedUncertainty,
    PosteriorUncertainty,
    Uncertainty,
)
from ..observations import Observations
from ..solvers.dispatch import gap_solver, solver_for
from ..solvers.factors.summary import Factors
from ..solvers.fit import Smoothing
from ..solvers.gaps import GapSolver
from ..solvers.grid import GridSolver
from ..solvers.lam import Rule
from ..solvers.noise.learn import readings_of, solution_of, weighted_problem, whitened_equations
from ..solvers.noise.model import NoiseModel
from ..solvers.noise.posterior import CurvePrior, Posterior, penalty_prior
from ..solvers.problem import PlacedProblem, Problem
from ..solvers.solver import EquationsOf, Solution, Solver
from .posing import pose, surveyed

_MOST_CELLS, _MOST_CURVES = 200_000, 1000  # checks of the residuals read a sample of the curves
_EXACT = 1e-13  # of the data's sum of squares: residuals below this are only rounding


class Smoother(ABC):
    """What can be done with a fit's lam, loadings and noise, once they are known."""

    prior: CurvePrior  # under which the curves are posterior means

    def __init__(self, placed: PlacedProblem, fit: Estimates) -> None:
        self.problem, self.fit = placed.problem, fit
        self.scales: Array = np.ones(fit.observed.sum())  # of the noise of each curve that has data
        none = np.zeros((placed.rows.sum(), 0))
        self.loadings = none if fit.factors is None else fit.factors.loadings[placed.rows]

    @property
    @abstractmethod
    def uncertainty(self) -> Uncertainty:
        """All that bands and contrasts need."""

    @abstractmethod
    def solve(self, problem: Problem, loadings: Array) -> Solution:
        """Fit new curves, given the loadings at their points."""

    @abstractmethod
    def sample_residuals(self) -> Residuals:
        """Return residuals of some curves, beside those of noise put through the same smoother."""

    @cached_property
    def posterior(self) -> Posterior:
        """The fit's own readings under its prior."""
        return self._posterior_of(self.problem, self.loadings)

    def _posterior_of(self, problem: Problem, loadings: Array) -> Posterior:
        rows = (readings := readings_of(problem)).first
        return Posterior(self.prior, readings, problem.design.raw[rows], loadings[rows])

    def solver_of(self, problem: Problem) -> Solver:
        """Return a least-squares solver with the fit's loadings, for a problem at its points."""
        if (factors := self.fit.factors) is None:
            return solver_for(problem)
        return solver_for(problem, problem.design.weighting.apply(self.loadings), factors.precision)

    @property
    def sampled(self) -> Array:
        """The curves that checks of the residuals read."""
        return self.sample_of(_MOST_CURVES)

    def sample_of(self, most: int) -> Array:
        """Return some curves to check, numbered among those that have data."""
        p, n = self.problem.y.shape
        count = min(n, max(_MOST_CELLS // p, 20), most)
        # Of chunked data take the first curves, which lie in few chunks.
        last = (count if is_lazy(self.problem.y) else n) - 1
        return np.linspace(0, last, count).round().astype(int)


class LeastSquares(Smoother):
    """Penalised least squares, under white noise."""

    @cached_property
    def prior(self) -> CurvePrior:  # type: ignore[override]
        """The prior that the penalty stands for."""
        problem, factors, sigma2 = self.problem, self.fit.factors, max(self.fit.noise, 1e-280)
        mean, variances = penalty_prior(problem, self.fit.lam, sigma2)
        precision = np.zeros((0, 0)) if factors is None else factors.precision
        scores = inverse_factor(precision).T
        white = NoiseModel(problem.design.x[:1], np.ones(1))
        root, curves = problem.design.spectrum.axes * np.sqrt(variances), problem.y.shape[1]
        return CurvePrior(white, sigma2, mean, root, None, self.loadings, scores, curves)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """All that bands and contrasts need."""
        return PenalisedUncertainty(self.fit, self.solver_of(self.problem))

    def solve(self, problem: Problem, loadings: Array) -> Solution:
        """Fit new curves. A curve's scores get their prior if it has gaps, or the fit had."""
        lam, old = self.fit.lam, self.problem
        if (factors := self.fit.factors) is None:
            return solver_for(problem).solve(lam)
        loadings = problem.design.weighting.apply(loadings)
        readings = len(problem.y) - (problem.gap_counts if problem.gaps else 0)
        whole = np.broadcast_to((readings >= len(old.y)) & (not old.gaps), problem.y.shape[1])
        if whole.all():
            return solver_for(problem, loadings).solve(lam)
        lazy = is_lazy(problem.y)
        problem = replace(problem, y=problem.y.rechunk({0: -1})) if lazy else problem
        make = gap_solver if lazy else GapSolver
        shrunk = make(problem, loadings, factors.precision).solve(lam)
        if not whole.any():
            return shrunk
        # A whole curve can still have gaps, where none of the fit's curves had a reading.
        gaps = problem.individual or bool(problem.gap_counts[whole].any())
        own: Lazy = np.where(whole, problem.y, 0)
        some = replace(problem, y=own.rechunk({0: -1}) if lazy else own, gaps=gaps, known_gaps=None)
        free = solver_for(some, loadings).solve(lam)
        coefs = np.where(whole, free.coefs, shrunk.coefs)
        return replace(shrunk, coefs=coefs, scores=np.where(whole, free.scores, shrunk.scores))

    def sample_residuals(self) -> Residuals:
        """Return residuals of some curves, beside those of noise put through the same smoother."""
        sample = self.problem.subset(self.sampled)
        # Scaled like the data's noise, so that a prior on the scores weighs the same.
        scale = np.sqrt(self.fit.sigma2) if self.fit.sigma2 > 0 else 1
        noise = sample.colour(scale * np.random.default_rng(0).standard_normal(sample.y.shape))

        def residuals(values: Array, solver_of: Callable[[Problem], Solver]) -> Array:
            solver = solver_of(sample.with_values(values))
            return sample.whiten(values - solver.fitted(solver.solve(self.fit.lam)))

        actual = residuals(sample.y, self.solver_of)
        unsmooth = residuals(sample.y, solver_for) if self.loadings.size else actual
        reference = residuals(np.where(np.isnan(sample.y), np.nan, noise), self.solver_of)
        return Residuals(sample.cell_points, actual, reference, unsmooth)


class PosteriorMean(Smoother):
    """The posterior mean under a learned prior; ``ordinary`` if that is least squares after all."""

    def __init__(self, placed: PlacedProblem, fit: Estimates, how: Smoothing) -> None:
        super().__init__(placed, fit)
        assert how.prior is not None and how.scales is not None
        self.prior, self.scales, self.ordinary = how.prior, how.scales[fit.observed], how.ordinary

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """All that bands and contrasts need. Sums of many curves use the whitened problem."""
        posterior, readings = self.posterior, self.posterior.readings
        problem = weighted_problem(self.problem, readings, self.prior.noise, readings.y)
        loadings = problem.design.weighting.apply(self.prior.loadings)
        if readings.weights.shape[1] > 1:
            problem = replace(problem, gaps=True)
            equations: EquationsOf = partial(whitened_equations, problem, posterior, self.scales)
        else:
            equations = GridSolver(problem, loadings).equations
        return PosteriorUncertainty(
            self.fit, problem, loadings, equations, posterior, self.scales, self.ordinary
        )

    def solve(self, problem: Problem, loadings: Array) -> Solution:
        """Fit new curves, each with a noise scale of its own."""
        posterior = self._posterior_of(problem, loadings)
        return solution_of(posterior.fit(), posterior.readings, self.fit.sigma2)

    def sample_residuals(self) -> Residuals:
        """Return whitened residuals of some curves, beside those that white noise would leave."""
        posterior = self._posterior_of(self.problem.subset(self.sampled), self.loadings)
        actual, reference, unsmooth = np.full((3, *posterior.readings.y.shape), np.nan)
        rng = np.random.default_rng(0)
        for pattern in posterior.patterns(self.scales[self.sampled], "Checking residuals"):
            cells = np.ix_(pattern.cells, pattern.curves)
            actual[cells], unsmooth[cells] = pattern.residuals()
            noise = np.sqrt(self.fit.sigma2) * rng.standard_normal(pattern.centred.shape)
            reference[cells] = pattern.left_of(noise)
        x = np.broadcast_to(posterior.readings.x[:, None], actual.shape)
        return Residuals(x, actual, reference, unsmooth)


@dataclass(frozen=True, eq=False)
class Model:
    """What a result holds for each variable. What is as large as the data is made on demand."""

    data: Observations
    basis: BasisSystem
    lfd: Lfd
    coefs: Lazy  # basis x curves
    smoothing: Smoothing
    factors: Factors | None = None
    known: PlacedProblem | None = None  # the problem as it was solved, with its decomposition

    @classmethod
    def without_data(cls, data: Observations, basis: BasisSystem, lfd: Lfd, rule: Rule) -> "Model":
        """Return the fit of a variable that has no readings."""
        nothing = Smoothing(rule, np.nan, None, np.full(1, np.nan), 0.0, 0.0)
        return cls(data, basis, lfd, np.full((basis.nbasis, len(data.curves)), np.nan), nothing)

    @property
    def observed(self) -> Array:
        """Which curves have data."""
        return ~np.isnan(self.smoothing.df) & np.ones(self.coefs.shape[1], bool)

    @property
    def df_by_curve(self) -> Array:
        """Each curve's degrees of freedom."""
        return np.broadcast_to(self.smoothing.df, self.coefs.shape[1])

    @property
    def df(self) -> float:
        """Their mean."""
        return float(np.nanmean(self.smoothing.df))

    @property
    def rank(self) -> int:
        """The number of factors."""
        return 0 if self.factors is None else len(self.factors.sizes)

    @property
    def dof(self) -> float:
        """The degrees of freedom of `sigma2`, which loadings use up too."""
        return self.smoothing.dof * (1 - self.rank / max(self.observed.sum(), 1))

    @property
    def sigma2(self) -> float:
        """The variance of the noise at weight 1, or NaN if the fit interpolates."""
        return noise_variance(self.smoothing.sse, self.dof)

    @property
    def noise(self) -> NoiseModel:
        """The shape of the noise, which is white unless another was learned."""
        if self.smoothing.prior is not None:
            return self.smoothing.prior.noise
        x = np.unique(locate(self.basis, self.data.points))
        return NoiseModel(x, np.ones(len(x)))

    @cached_property
    def placed(self) -> PlacedProblem:
        """The problem that was solved; that of the pseudo-data, for a robust fit."""
        how = self.smoothing
        return self.known or surveyed(
            pose(self.data, self.basis, self.lfd, how.rule.penalised, how.cleaned)
        )

    @cached_property
    def smoother(self) -> Smoother:
        """The rule that took the readings to the curves, for inference and for new curves."""
        how, factors = self.smoothing, self.factors if self.rank else None
        fit = Estimates(self.observed, self.coefs, how.lam, self.df, self.sigma2, self.dof, factors)
        if how.prior is None:
            return LeastSquares(self.placed, fit)
        return PosteriorMean(self.placed, fit, how)

    def shrinkage(self) -> Array:
        """Return the variation that pooling took from the coefficients."""
        if not self.smoothing.pooled:
            return np.zeros((self.basis.nbasis,) * 2)
        uncertainty = self.smoother.uncertainty
        assert isinstance(uncertainty, PosteriorUncertainty)
        return uncertainty.mean_covariance()

    def smooth_values(self) -> Lazy:
        """Return the smooth curves at the data's cells."""
        return self.data.at_cells(self.basis, self.coefs)

    def fitted_values(self) -> Lazy:
        """Return the curves and the factors together."""
        if self.factors is None or not self.rank:
            return self.smooth_values()
        loadings, scores = self.factors.loadings, self.factors.scores
        if self.data.lazy or self.basis.nbasis > 128:
            return self.smooth_values() + multiply(loadings, scores)
        design = dense(design_at(self.basis, locate(self.basis, self.data.points)))
        return np.hstack([design, loadings]) @ np.vstack([self.coefs, scores])

    def outliers(self) -> Lazy:
        """Return which cells were set aside."""
        values, cleaned = self.data.values, self.smoothing.cleaned
        if cleaned is None:
            return np.zeros_like(values, bool)
        return np.isnan(cleaned) & ~np.isnan(values)

    def kept_residuals(self) -> Lazy:
        """Return residuals that are NaN in gaps, at zero weights and where set aside."""
        data, residuals = self.data, self.data.values - self.fitted_values()
        if self.smoothing.cleaned is not None:
            residuals[np.isnan(self.smoothing.cleaned)] = np.nan
        if data.correlated or data.reading_weights is None:
            return residuals
        return np.where(data.reading_weights > 0, residuals, np.nan)

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The unweighted sum of squares of those residuals, and their number."""
        how = self.smoothing
        if not self.data.weighted and how.cleaned is None and not how.modelled:
            values = self.data.values
            seen = self.placed.problem.readings if self.data.lazy else np.sum(~np.isnan(values))
            return self.smoothing.sse, seen
        residuals = self.kept_residuals()
        return float(np.nansum(residuals**2)), float(np.sum(~np.isnan(residuals)))

    def gcv(self) -> Lazy:
        """Return each curve's unweighted GCV, infinite if it is interpolated."""
        residuals = self.kept_residuals()
        count, sse = np.sum(~np.isnan(residuals), axis=0), np.nansum(residuals**2, axis=0)
        residual_df = count - self.smoothing.df
        exact = residual_df <= 1e-9 * count
        return np.where(exact, np.inf, count * sse / np.where(exact, 1, residual_df) ** 2)

    @cached_property
    def residual_checks(self) -> Residuals | None:
        """The residuals of some curves, unless they are only rounding and not worth checking."""
        problem = self.placed.problem
        some = problem.design.weighting.apply(np.asarray(problem.y[:, :64]) - problem.level)
        exact = _EXACT * np.nanvar(some) * problem.y.size + 100 * problem.rounding
        noisy = self.sigma2 > 0 and self.smoothing.sse > exact and np.nan_to_num(some).any()
        return self.smoother.sample_residuals() if noisy else None


def noise_variance(sse: float, dof: float) -> float:
    """Return ``sse / dof``, or NaN where no degrees of freedom are left."""
    return sse / dof if dof > 1e-6 else np.nan
