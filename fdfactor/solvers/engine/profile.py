"""A fit as one lam runs over its whole range, with the others held.

It is exact for a Gaussian response. For another family it rests on the fit's expansion.
"""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, balanced_inverse, gram_root
from ..lam import lam_grid
from .fit import Fit

STEP = 0.1  # decades of lam
_BEYOND = 1e3  # times the largest and the smallest information: the fit has stopped changing


class Evidence(NamedTuple):
    """What the data say of one penalty's coefficients: ``values = root @ coefs`` plus noise."""

    root: Array
    values: Array
    misfit: float  # the penalised deviance with those coefficients at 0


class Profile:
    """The posterior of some coefficients, whose prior covariance is ``prior prior' / lam``."""

    def __init__(self, fit: Fit, evidence: Evidence, prior: Array) -> None:
        left, sizes, right = np.linalg.svd(evidence.root @ prior)
        self.fit, self.null_misfit = fit, evidence.misfit
        self.directions, self.information = prior @ right.T, sizes**2
        self.values = left.T @ evidence.values
        seen = self.information[self.information > 1e-24 * self.information[0]]
        self.lams = lam_grid((seen[-1] / _BEYOND, seen[0] * _BEYOND) if len(seen) else (1, 1), STEP)

    def _shares(self, lams: Array) -> Array:
        return self.information / (self.information + lams[:, None])

    def df(self, lams: Array) -> Array:
        """Return the coefficients' degrees of freedom at each lam."""
        return self._shares(lams).sum(axis=1)

    def _misfit(self, lams: Array) -> Array:
        return self.null_misfit - self._shares(lams) @ self.values**2

    def noise(self, lams: Array, dispersion: float | None) -> Array:
        """Return the dispersion at each lam: the given one, or the likeliest."""
        if dispersion is None:
            return self.fit.dispersion_at(self._misfit(lams))
        return np.full(len(lams), dispersion)

    def restricted(self, lams: Array, dispersion: float | None) -> Array:
        """Return -2 log restricted likelihood at each lam, less what no prior changes."""
        volume = np.log1p(self.information / lams[:, None]).sum(axis=1)
        return self.fit.scaled(self._misfit(lams), dispersion) + volume

    def second_moment(self, lams: Array, weights: Array, dispersion: float | None) -> Array:
        """Return the posterior mean of ``coefs coefs'``, summed over lam with these weights."""
        spread = 1 / (self.information + lams[:, None])
        means = spread * np.sqrt(self.information) * self.values
        variances = weights * self.noise(lams, dispersion) @ spread
        moment = means.T * weights @ means + np.diag(variances)
        return self.directions @ moment @ self.directions.T


def _evidence(fit: Fit, own: Array) -> Evidence:
    """Let the other coefficients go free, under their own penalties."""
    gram, rest = fit.system.gram, np.delete(np.arange(fit.system.size), own)
    across, others = gram[np.ix_(own, rest)], fit.system.total[np.ix_(rest, rest)]
    whole = gram[np.ix_(own, own)]
    information = whole - across @ balanced_inverse(others) @ across.T
    score = information @ fit.coefs[own] + fit.penalty[own] * fit.coefs[own]
    root, back = gram_root(information, np.diag(whole))
    return Evidence(root, back @ score, fit.misfit + fit.coefs[own] @ score)


def profile_of(fit: Fit, row: int, waves: int = 0) -> Profile:
    """Return a function's profile under its penalty, or under one that spares its first waves."""
    function, kept = fit.likelihood.functions[row], fit.profiles
    if row not in kept:
        kept[row] = _evidence(fit, function.places)
    if (row, waves) not in kept:
        kept[row, waves] = Profile(fit, kept[row], function.prior(waves))
    return kept[row, waves]
