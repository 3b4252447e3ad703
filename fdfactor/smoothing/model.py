"""One variable's fit: the data, the estimates, and all that follows from the two."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import Array, Lazy, dense, multiply
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate
from ..basis.lfd import Lfd
from ..inference.diagnostics import Residuals
from ..inference.noisy import NoisyUncertainty
from ..inference.uncertainty import Uncertainty
from ..observations import Observations
from ..solvers.criteria import Choice, Rule
from ..solvers.dispatch import fitted_values, solver_for
from ..solvers.factors.summary import Factors
from ..solvers.grid import GridSolver
from ..solvers.noise.fit import PatternSolver, readings_of
from ..solvers.noise.learn import weighted_problem
from ..solvers.noise.model import NoiseModel
from ..solvers.noise.posterior import Posterior
from ..solvers.noise.prior import CurvePrior, penalty_prior
from ..solvers.placed import PlacedProblem
from ..solvers.plain import Smoothing
from ..solvers.problem import Problem, Solution, Solver
from .posing import pose, surveyed

_MOST_CELLS, _MOST_CURVES = 200_000, 1000  # checks of the residuals read a sample of the curves
_EXACT = 1e-13  # of the data's sum of squares: residuals below this are only rounding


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
    def of(
        cls,
        data: Observations,
        basis: BasisSystem,
        lfd: Lfd,
        rule: Rule,
        placed: PlacedProblem,
        choice: Choice,
        solution: Solution,
        robust: bool = False,
        factors: Factors | None = None,
    ) -> "Model":
        """Put a solution back among the data's points and curves."""
        df, cleaned = solution.df, None
        if not placed.columns.all():
            df = placed.widen(np.broadcast_to(df, placed.columns.sum()))
        if robust:
            cleaned = data.values.copy()
            cleaned[np.ix_(placed.rows, placed.columns)] = placed.problem.y
            if data.cell_weights is not None:  # a reading without weight is no outlier
                cleaned = np.where(data.cell_weights > 0, cleaned, data.values)
        smoothing = Smoothing(rule, *choice, df, solution.sse, float(solution.dof), cleaned)
        return cls(data, basis, lfd, placed.widen(solution.coefs), smoothing, factors, placed)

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

    @cached_property
    def placed(self) -> PlacedProblem:
        """The problem that was solved; that of the pseudo-data, for a robust fit."""
        how = self.smoothing
        return self.known or surveyed(
            pose(self.data, self.basis, self.lfd, how.rule.penalised, how.cleaned)
        )

    @cached_property
    def posterior(self) -> Posterior:
        """The readings under the fit's prior; for an ordinary fit, that which its penalty means."""
        return self.posterior_of(self.placed.problem, self._loadings)

    @property
    def _loadings(self) -> Array:
        """The loadings at the problem's rows."""
        rows = self.placed.rows
        return np.zeros((rows.sum(), 0)) if self.factors is None else self.factors.loadings[rows]

    @cached_property
    def prior(self) -> CurvePrior:
        """The fit's prior."""
        if self.smoothing.prior is not None:
            return self.smoothing.prior
        problem, sigma2 = self.placed.problem, max(self.uncertainty.noise, 1e-280)
        mean, variances = penalty_prior(problem, self.smoothing.lam, sigma2)
        precision = np.zeros((0, 0)) if self.factors is None else self.factors.precision
        white, scores = (
            NoiseModel(problem.x[:1], np.ones(1)),
            np.linalg.inv(np.linalg.cholesky(precision)).T,
        )
        root = problem.spectrum.axes * np.sqrt(variances)
        return CurvePrior(
            white, sigma2, mean, root, None, self._loadings, scores, problem.y.shape[1]
        )

    def posterior_of(self, problem: Problem, loadings: Array) -> Posterior:
        """Return any curves on a grid under that prior, given the loadings at their rows."""
        readings = readings_of(problem)
        return Posterior(
            self.prior, readings, problem.raw_design[readings.first], loadings[readings.first]
        )

    @property
    def scales(self) -> Array:
        """The scale of the noise of each curve that has data."""
        scales = self.smoothing.scales
        return np.ones(self.observed.sum()) if scales is None else scales[self.observed]

    def solver_of(self, problem: Problem) -> Solver:
        """Return a solver with this fit's loadings, for a problem at its points."""
        if self.factors is None or not self.rank:
            return solver_for(problem)
        loadings = problem.weighting.apply(self.factors.loadings[self.placed.rows])
        return solver_for(problem, loadings, self.factors.precision)

    @cached_property
    def solver(self) -> Solver:
        """The solver of the fit's own problem."""
        if (prior := self.smoothing.prior) is None:
            return self.solver_of(self.placed.problem)
        readings = self.posterior.readings
        problem = weighted_problem(self.placed.problem, readings, prior.noise, readings.y)
        if readings.weights.shape[1] > 1:
            return PatternSolver(problem, self.posterior, self.scales)  # type: ignore[return-value]
        return GridSolver(problem, problem.weighting.apply(prior.loadings))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """All that bands and contrasts need."""
        factors, lam = self.factors if self.rank else None, self.smoothing.lam
        parts = self.solver, self.observed, self.coefs, lam, self.df, self.sigma2, self.dof, factors
        if self.smoothing.prior is None:
            return Uncertainty(*parts)
        return NoisyUncertainty(*parts, self.posterior, self.scales, self.smoothing.ordinary)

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
        return (
            np.zeros_like(values, bool)
            if cleaned is None
            else np.isnan(cleaned) & ~np.isnan(values)
        )

    def kept_residuals(self) -> Lazy:
        """Return residuals that are NaN in gaps, at zero weights and where set aside."""
        data, residuals = self.data, self.data.values - self.fitted_values()
        if self.smoothing.cleaned is not None:
            residuals[np.isnan(self.smoothing.cleaned)] = np.nan
        if data.cell_weights is not None:
            residuals[data.cell_weights == 0] = np.nan
        if data.weights is None or data.correlated:
            return residuals
        return np.where(data.weights[:, None] > 0, residuals, np.nan)

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The unweighted sum of squares of those residuals, and their number."""
        how = self.smoothing
        if not self.data.weighted and how.cleaned is None and how.prior is None:
            values = self.data.values
            seen = self.placed.problem.readings if self.data.lazy else np.sum(~np.isnan(values))
            return self.smoothing.sse, seen
        residuals = self.kept_residuals()
        return float(np.nansum(residuals**2)), float(np.sum(~np.isnan(residuals)))

    def gcv(self) -> Lazy:
        """Return each curve's unweighted GCV, infinite if it is interpolated."""
        residuals = self.kept_residuals()
        count, sse = np.sum(~np.isnan(residuals), axis=0), np.nansum(residuals**2, axis=0)
        spare = count - self.smoothing.df
        exact = spare <= 1e-9 * count
        return np.where(exact, np.inf, count * sse / np.where(exact, 1, spare) ** 2)

    def _whitened_residuals(self, sample: Problem, scales: Array) -> Residuals:
        posterior, rng = self.posterior_of(sample, self._loadings), np.random.default_rng(0)
        actual, reference, unsmooth = np.full((3, *posterior.readings.y.shape), np.nan)
        for pattern in posterior.patterns(scales, "Checking residuals"):
            cells = np.ix_(pattern.cells, pattern.curves)
            actual[cells], unsmooth[cells] = pattern.residuals()
            noise = np.sqrt(self.sigma2) * rng.standard_normal(pattern.centred.shape)
            reference[cells] = pattern.left_of(noise)
        x = np.broadcast_to(posterior.readings.x[:, None], actual.shape)
        return Residuals(x, actual, reference, unsmooth)

    @property
    def sampled(self) -> Array:
        """The curves that checks read, numbered among those that have data."""
        p, n = self.placed.problem.y.shape
        count = min(n, max(_MOST_CELLS // p, 20), _MOST_CURVES)
        # Of chunked data take the first curves, which lie in few chunks.
        return np.linspace(0, (count if self.data.lazy else n) - 1, count).round().astype(int)

    def sample_residuals(self) -> Residuals:
        """Return residuals of some curves, beside those of noise put through the same smoother."""
        sample = self.placed.problem.subset(self.sampled)
        if self.smoothing.prior is not None:
            return self._whitened_residuals(sample, self.scales[self.sampled])
        # Scaled like the data's noise, so that a prior on the scores weighs the same.
        scale = np.sqrt(self.sigma2) if self.sigma2 > 0 else 1
        noise = sample.colour(scale * np.random.default_rng(0).standard_normal(sample.y.shape))

        def residuals(values: Array, solver_of: Callable[[Problem], Solver]) -> Array:
            solver = solver_of(own := sample.with_values(values))
            return own.whiten(
                values - fitted_values(own, solver.solve(self.smoothing.lam), solver.loadings)
            )

        actual = residuals(sample.y, self.solver_of)
        unsmooth = residuals(sample.y, solver_for) if self.rank else actual
        reference = residuals(np.where(np.isnan(sample.y), np.nan, noise), self.solver_of)
        return Residuals(sample.cell_points, actual, reference, unsmooth)

    @cached_property
    def residual_checks(self) -> Residuals | None:
        """That sample, unless the residuals are only rounding and checks would be nonsense."""
        problem = self.placed.problem
        some = problem.weighting.apply(np.asarray(problem.y[:, :64]) - problem.level)
        exact = _EXACT * np.nanvar(some) * problem.y.size + 100 * problem.rounding
        noisy = self.sigma2 > 0 and self.smoothing.sse > exact and np.nan_to_num(some).any()
        return self.sample_residuals() if noisy else None


def noise_variance(sse: float, dof: float) -> float:
    """Return ``sse / dof``, or NaN where no degrees of freedom are left."""
    return sse / dof if dof > 1e-6 else np.nan
