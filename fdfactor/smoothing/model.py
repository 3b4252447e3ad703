"""One variable's fit: its data, its estimates, and what they leave of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import Array, Lazy, dense, multiply
from ..basis.base import BasisSystem
from ..basis.floats import design_at, locate
from ..basis.lfd import Lfd
from ..inference.diagnostics import Residuals
from ..inference.uncertainty import Estimates, PosteriorUncertainty
from ..observations import Observations
from ..solvers.factors.summary import Factors
from ..solvers.fit import Smoothing
from ..solvers.lam import Rule
from ..solvers.noise.model import NoiseModel
from ..solvers.problem import PlacedProblem
from .posing import pose, surveyed
from .smoother import LeastSquares, PosteriorMean, Smoother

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
        if data.cell_weights is not None:
            residuals[data.cell_weights == 0] = np.nan
        if data.weights is None or data.correlated:
            return residuals
        return np.where(data.weights[:, None] > 0, residuals, np.nan)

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
