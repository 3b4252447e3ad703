"""The one object that a fit hands to inference, and the covariances that follow from it.

A model of the noise is a subclass of it, as in noisy.py, and changes nothing else here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.arrays import Array, Lazy, dense
from ..solvers.factors.split_error import SplitError
from ..solvers.factors.summary import Factors
from ..solvers.gaps import GapSolver
from ..solvers.grid import GridSolver
from ..solvers.problem import Solver
from ..solvers.shared import SharedFunctions, sharing
from .bands import BandPoints
from .population import between_curves

_ALONE = 1 + 1e-9  # a sum whose sharing is no more is as unbiased as one curve, and stays as it is


class SumEstimate(NamedTuple):
    """One sum's coefficients, with their covariance and that where the true sum is 0."""

    coefs: Array
    cov: Array
    null: Array
    lam: float
    dof: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A fit in plain arrays. Weights on its curves are curves x sums, with 0 for empty curves."""

    solver: Solver
    observed: Array  # which curves have data; the solver knows only these
    coefs: Lazy
    lam: float
    df: float
    sigma2: float
    dof: float  # of sigma2
    factors: Factors | None

    @property
    def paper_holds(self) -> bool:
        """Whether a curve is what the paper's covariance is about."""
        return True

    @property
    def noise(self) -> float:
        """The noise variance, if the fit leaves anything to estimate it from."""
        if not self.dof >= 1:
            raise ValueError(
                f"The fit all but interpolates the data (df {self.df:.4g}), so the noise cannot be "
                'estimated from its residuals. Make the same call with noise="auto", which gives '
                "bands for curves on a common grid; or refit with fewer degrees of freedom, by df=."
            )
        return self.sigma2

    @property
    def split(self) -> SplitError | None:
        """The error of the split between curves and factors, if there are factors."""
        if self.factors is not None and self.factors.split is None:
            raise ValueError(
                'method="iterative" leaves the curves undetermined along the factors, so it has '
                'no valid band or contrast; refit with method="direct", or use project(b).'
            )
        return None if self.factors is None else self.factors.split

    def noise_of(self, weights: Array) -> Array:
        """Return the noise variance of each sum."""
        return self.noise * np.sum(weights**2, axis=0)

    def _own_moments(self, points: BandPoints) -> Array:
        moments = np.empty((2, len(points.order), self.observed.sum()))
        for curves, inverse in self.solver.inverses(self.lam, self.noise):
            moments[:, :, curves] = self.noise * points.moments(inverse)[..., None]
        return moments

    def _split_lam(self, lam: float) -> float:
        return lam

    def _lightly_smoothed(self, lam: float) -> Array:
        return self.solver.solve(lam).coefs

    def curve_moments(self, points: BandPoints) -> Array:
        """Return each curve's variances and onward covariances, 2 x points x curves."""
        split, moments = self.split, np.full((2, len(points.order), len(self.observed)), np.nan)
        moments[..., self.observed] = self._own_moments(points)
        if split is not None:
            covariances = split.smoothed(self._split_lam(self.lam))
            for entries, covariance in zip(split.entries, covariances, strict=True):
                moments += points.moments(covariance)[..., None] * np.asarray(entries) ** 2
        return moments

    def as_fitted(self, weights: Array) -> list[SumEstimate]:
        """Return sums of the fit's own curves. Their covariance allows for bias; the null's not."""
        size, squares = len(self.coefs), weights[self.observed] ** 2
        total, null = np.zeros((2, squares.shape[1], size, size))
        for curves, inverse in self.solver.inverses(self.lam, self.noise):
            if (scale := self.noise * squares[curves].sum(axis=0)[:, None, None]).any():
                inverse = inverse if isinstance(inverse, np.ndarray) else inverse @ np.eye(size)
                rough = dense(self.solver.problem.root @ inverse)
                total += scale * inverse
                null += scale * (inverse - self.lam * rough.T @ rough)
        sums = zip(self._summed(weights).T, total, null, strict=True)
        return [SumEstimate(*each, self.lam, self.dof) for each in sums]

    def _summed(self, weights: Array) -> Array:
        used = np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))
        coefs = self.coefs if len(used) == len(weights) else self.coefs[:, used]
        return np.asarray(coefs @ weights[used])

    def shared(self, weights: Array) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        solver = self.solver
        if not isinstance(solver, GridSolver | GapSolver):
            solver = (GapSolver if solver.problem.gaps else GridSolver)(solver.problem)
        return SharedFunctions(solver, weights[self.observed], self.lam, self.noise)

    def biased(self, count: float) -> bool:
        """Tell whether the fit's lam would bias a sum in which this many curves' bias adds up."""
        return bool(count > _ALONE and self.lam > 0 and self.solver.problem.root.size)

    def _refit(self, shared: SharedFunctions, count: float) -> tuple[SumEstimate, Array]:
        """Return a sum that is smoothed for itself, and the noise's part of its covariance."""
        likeliest = shared.likeliest_lam()
        lam = shared.light_lam(count, likeliest)
        noise, own, common = shared.covariances(lam, likeliest)
        return SumEstimate(
            shared.estimate(lam), noise + own + common, noise + common, lam, self.dof
        ), noise

    def sums(self, weights: Array, counts: Array) -> list[SumEstimate]:
        """Return sums of the sample's curves, given how many curves' bias adds up in each."""
        again = np.array([self.biased(count) for count in counts])
        kept = iter([] if again.all() else self.as_fitted(weights[:, ~again]))
        return [
            self._refit(self.shared(own), count)[0] if refit else next(kept)
            for own, count, refit in zip(weights.T, counts, again, strict=True)
        ]

    def population(self, weights: Array, groups: Array | None, gram: Array) -> SumEstimate:
        """Return one sum of population means, with the covariance between curves."""
        if not self.biased(count := sharing(weights)):
            between, dof = between_curves(self.coefs, weights, groups, gram)
            return SumEstimate(self._summed(weights), between, between, self.lam, dof)
        found, noise = self._refit(shared := self.shared(weights), count)
        # Curves without weight add nothing to the sum, but show how their group varies.
        others = (
            groups is not None and pd.Index(groups[weights == 0]).isin(groups[weights != 0]).any()
        )
        curves = np.full(self.coefs.shape, np.nan)
        curves[:, self.observed] = (
            self._lightly_smoothed(found.lam) if others else shared.contributions(found.lam)
        )
        between, dof = between_curves(curves, weights, groups, gram)
        return found._replace(
            cov=found.cov - noise + between, null=found.null - noise + between, dof=dof
        )

    def with_split(self, found: SumEstimate, weights: Array) -> SumEstimate:
        """Add the error of the split between curves and factors to one sum's covariances."""
        if (split := self.split) is None:
            return found
        # About half of the error comes from the curves, and a sum of 0 rules out its own share.
        extra = split.of_sum(weights, self._split_lam(found.lam))
        free = 1 - split.share_of(weights) / 2
        return found._replace(cov=found.cov + extra, null=found.null + free * extra)
