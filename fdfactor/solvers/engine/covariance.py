"""The covariance of a penalised estimate: its sampling error, and its expected squared bias.

With ``H`` the inverse of the information plus the penalty ``P``, it is ``H (M + P Π P) H``. Here
``M`` is the covariance of the score, and ``Π`` the second moment of the true coefficients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.arrays import Array
from .fit import Fit
from .profile import profiles_of

PRIOR_DF = 24.0  # the mean of the exponential prior on a function's penalised degrees of freedom


def second_moment(fit: Fit, row: int, dispersion: float | None) -> Array:
    """Return that of a function's coefficients, averaged over lam and over the two priors."""
    profiles = profiles_of(fit, row)
    values = [profile.restricted(dispersion) for profile in profiles]
    least, weights = min(own.min() for own in values), []
    for profile, own in zip(profiles, values, strict=True):
        prior = np.sum(profile.shares * (1 - profile.shares), axis=1)  # the fall of df with log lam
        prior = prior * np.exp(-profile.df / PRIOR_DF) + 1e-300
        weights.append(prior / prior.sum() * np.exp((least - own) / 2))
    total = sum(own.sum() for own in weights)
    return np.sum(
        [p.second_moment(w / total, dispersion) for p, w in zip(profiles, weights, strict=True)], 0
    )


@dataclass
class Covariance:
    """That of the dense coefficients. Random effects count as part of the sampling error."""

    fit: Fit
    dispersion: float
    scores: Array | None = None  # their covariance, if it is not the information's multiple

    @cached_property
    def _random(self) -> Array:
        """Which penalties are those of random effects."""
        return ~np.isin(np.arange(len(self.fit.lams)), list(self.fit.likelihood.rougher))

    @cached_property
    def _ridges(self) -> Array:
        """The part of the dense coefficients' penalty that is theirs."""
        return (self.fit.parts[self._random].sum(axis=0) * self.fit.penalty)[: self.fit.system.size]

    @cached_property
    def working(self) -> Array:
        """The sampling covariance for independent errors of unit dispersion."""
        system = self.fit.system
        return system.inverse @ (system.gram + np.diag(self._ridges)) @ system.inverse

    @cached_property
    def sampling(self) -> Array:
        """The sampling covariance."""
        if self.scores is None:
            return self.dispersion * self.working
        inverse = self.fit.system.inverse
        return inverse @ (self.scores + self.design_effect * np.diag(self._ridges)) @ inverse

    @cached_property
    def design_effect(self) -> float:
        """The dispersion at which independent errors would make the estimates as rough.

        REML chooses lam by that roughness, so this is the dispersion that it should take.
        """
        system = self.fit.system
        weights = system.inverse * system.penalty @ system.inverse
        if self.scores is None or not (expected := np.vdot(weights, system.gram)) > 0:
            return self.dispersion
        return max(float(np.vdot(weights, self.scores) / expected), 1e-300)

    @property
    def known_dispersion(self) -> float | None:
        """The dispersion for the restricted likelihood; None if that should estimate it."""
        return None if self.scores is None and self.fit.likelihood.linear else self.design_effect

    @cached_property
    def bias(self) -> Array:
        """The expected square of the smoothing bias."""
        fit, total = self.fit, np.zeros_like(self.fit.system.inverse)
        for row in fit.likelihood.rougher:
            own = np.flatnonzero(fit.likelihood.penalties[row])
            shrinkage = fit.system.inverse[:, own] * fit.penalty[own]
            total += shrinkage @ second_moment(fit, row, self.known_dispersion) @ shrinkage.T
        return total

    @cached_property
    def total(self) -> Array:
        """The covariance for bands."""
        return self.sampling + self.bias

    def dof(self, contrasts: Array) -> Array:
        """Return each row's degrees of freedom, as the variances are estimates (Satterthwaite)."""
        fit, system = self.fit, self.fit.system
        parts, residual_df = fit.parts[self._random], fit.likelihood.count - fit.df
        images = system.solve(np.pad(contrasts, ((0, 0), (0, len(system.pivots)))))
        variances = np.sum(images[:, : system.size] * contrasts, axis=1)
        # How each log variance moves with those of the random effects, and twice their information.
        slopes = images**2 * fit.penalty @ parts.T / np.maximum(variances, 1e-300)[:, None]
        information = system.overlaps(parts)
        if fit.likelihood.linear:
            shared = parts @ system.shares - information.sum(axis=1)
            own = residual_df - shared.sum()
            information = np.block([[information, shared[:, None]], [shared, own]])
            slopes = np.column_stack([slopes, 1 - slopes.sum(axis=1)])
        size = np.sqrt(np.maximum(np.diag(information), 1e-300))
        spread = np.linalg.pinv(information / np.outer(size, size), hermitian=True)
        return 1 / np.clip(np.sum(slopes / size @ spread * slopes / size, axis=1), 1e-8, 1e3)
