"""The errors of a fit with one response a case, whether the cases are independent or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.arrays import Array, averaging, balanced_inverse, gram_root, summing
from ..sandwich import CaseSandwich, Sandwich, SandwichMaker, joint_dof
from .covariance import Covariance, Spread
from .design import CaseLikelihood
from .families import CoxExpansion, Expansion
from .fit import Fit


@dataclass
class Errors:
    """A fit as least squares with white errors, which is what a sandwich takes."""

    likelihood: CaseLikelihood
    fit: Fit
    dependence: SandwichMaker | None = None
    sampling_weights: Array | float = 1.0

    @cached_property
    def expansion(self) -> Expansion:
        """The family's, at the estimate."""
        return self.likelihood.expand(self.fit.coefs)

    @cached_property
    def _weights(self) -> Array:
        return np.maximum(self.expansion.weights, 1e-10 * self.expansion.weights.max())

    def _whitened(self, values: Array) -> Array:
        """Scale rows to weight 1, and take out the correlation that the block's effects cause."""
        design, weights = self.likelihood.design, self._weights[:, None]
        if self.likelihood.family.relative:
            values = values - np.average(values, 0, self._weights)
        if design.block is not None:
            means = design.sums @ (weights * values) / (design.sums @ weights)
            taken = 1 - np.sqrt(self.fit.system.ridge / self.fit.system.pivots)
            values = values - (taken[:, None] * means)[design.codes]
        return values * np.sqrt(weights)

    @cached_property
    def rows(self) -> Array:
        """The dense columns."""
        return self._whitened(self.likelihood.design.columns)

    @cached_property
    def residuals(self) -> Array:
        """Pearson's, as one row; for a partial likelihood, the martingale residuals."""
        design, score = self.likelihood.design, self.expansion.score
        if self.likelihood.family.relative:
            return (score / design.root[:, 0])[None]
        effects = 0 if design.block is None else self.fit.coefs[design.size :][design.codes]
        return self._whitened((score / self._weights + effects)[:, None]).T

    @cached_property
    def hat_root(self) -> Array:
        """A ``U`` with ``I - UU'`` the covariance that white noise leaves in the residuals."""
        gram = self.rows.T @ self.rows
        inverse = balanced_inverse(gram + np.diag(self.fit.system.penalty))
        return self.rows @ gram_root(2 * inverse - inverse @ gram @ inverse)[0].T

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        design, system = self.likelihood.design, self.fit.system
        rows, own = design.columns, np.zeros(())
        if design.block is not None:
            rows, own = rows - system.slopes[design.codes], 1 / system.pivots[design.codes]
        return self._weights * (np.sum(rows @ system.inverse * rows, axis=1) + own)

    def _apart(self, rows: Array, errors: bool = False) -> Array:
        """Return each subject's mean, and then what is left, as the two may vary unlike."""
        design = self.likelihood.design
        if self.dependence is not None or design.block is None:
            return rows
        shares = self._weights / (design.sums @ self._weights)[design.codes]
        means = summing(design.codes, np.sqrt(shares))
        left = np.sqrt(np.maximum(1 - shares, 1e-9))[:, None] if errors else 1
        return np.vstack([means @ rows, (rows - means.T @ (means @ rows)) / left])

    @cached_property
    def _sandwich(self) -> Sandwich | None:
        """Independent numbers have one too, as their variances may differ; other families none."""
        fit, design = self.fit, self.likelihood.design
        crossed = len(fit.lams) > len(design.functions) + (design.block is not None)
        exact = fit.likelihood.count - fit.df < 1e-3
        if self.dependence is None and (crossed or exact or not fit.likelihood.linear):
            return None
        found = (self.dependence or CaseSandwich)(self.residuals, self._apart(self.hat_root, True))
        found.scales = np.sqrt(self.spread.at(design.columns))
        if self.dependence is None and design.block is not None:
            found.scales = np.r_[averaging(design.codes) @ found.scales, found.scales]
        return found

    @cached_property
    def spread(self) -> Spread:
        """How the cases' variance changes with the columns that have no penalty."""
        rows = self.likelihood.design.columns * (self.fit.system.penalty == 0)
        return Spread.of(self.residuals[0] ** 2 / self.sampling_weights, self.hat_root, rows)

    @cached_property
    def covariance(self) -> Covariance:
        """That of the dense coefficients."""
        fit, count, scores = self.fit, self.likelihood.count, None
        if self.dependence is not None and isinstance(self.expansion, CoxExpansion):
            parts = self.expansion.score_residuals(self.likelihood.design.columns)
            parts = (parts - parts.mean(axis=0)).T  # their sum is the penalty's pull, and no noise
            mean = np.full((count, 1), count**-0.5)
            scores = self.dependence(self.residuals, mean).covariance(np.ones((1, count)), parts)
        elif self._sandwich is not None:
            rows, residuals = self._apart(self.rows), self._apart(self.residuals.T, True)
            scores = self._sandwich.covariance(rows.T, residuals.T)
        estimate = fit.normal.deviance / max(count - fit.df, 1e-3)
        dispersion = estimate if self.likelihood.linear else 1.0
        return Covariance(fit, dispersion, scores, tempered=self.dependence is not None)

    def _influence(self, contrasts: Array) -> Array:
        return self._apart(self.rows @ (self.fit.system.inverse @ contrasts.T)).T

    def joint_dof(self, contrasts: Array) -> float:
        """Return the degrees of freedom of the summed variances of uncorrelated contrasts."""
        if isinstance(self._sandwich, CaseSandwich) and len(contrasts) > 1:
            return self._sandwich.together(self._influence(contrasts))
        return joint_dof(self.dof(contrasts))

    def dof(self, contrasts: Array) -> Array:
        """Return each row's degrees of freedom; NaN if the residuals cannot show its error."""
        if self._sandwich is None:
            return self.covariance.dof(contrasts)
        influence = self._influence(contrasts)
        if self.dependence is None:  # the part of a band that is bias rests on all the residuals
            own = self.covariance
            whole, noise = (np.sum(contrasts @ c * contrasts, 1) for c in (own.total, own.sampling))
            pooled, share = own.dof(contrasts), noise / np.maximum(whole, 1e-300)
            dof = np.minimum(self._sandwich.dof(influence), pooled)
            return 1 / (1 / pooled + share**2 * (1 / dof - 1 / pooled))
        return self._sandwich.dof(influence * np.sqrt(self.sampling_weights))
