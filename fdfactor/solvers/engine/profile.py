"""A fit as one lam runs over its whole range, with the others held.

It is exact for a Gaussian response. For another family it rests on the fit's expansion.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, balanced_inverse, gram_root
from ..lam import lam_grid
from .fit import Fit

_STEP = 0.1  # decades of lam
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
        self.fit, self.directions, self.information = fit, prior @ right.T, np.zeros(len(prior))
        self.information[: len(sizes)] = sizes**2
        self.values = np.pad(left.T @ evidence.values, (0, len(prior) - len(sizes)))
        seen = self.information[self.information > 1e-24 * self.information[0]]
        self.lams = lam_grid(
            (seen[-1] / _BEYOND, seen[0] * _BEYOND) if len(seen) else (1, 1), _STEP
        )
        self.shares = self.information / (self.information + self.lams[:, None])
        self.misfit = evidence.misfit - self.shares @ self.values**2

    @cached_property
    def df(self) -> Array:
        """The coefficients' degrees of freedom at each lam."""
        return self.shares.sum(axis=1)

    @cached_property
    def _volume(self) -> Array:
        return np.log1p(self.information / self.lams[:, None]).sum(axis=1)

    def restricted(self, dispersion: float | None) -> Array:
        """Return -2 log restricted likelihood at each lam, less what no prior changes."""
        return self.fit.scaled(self.misfit, dispersion) + self._volume

    def second_moment(self, weights: Array, dispersion: float | None) -> Array:
        """Return the posterior mean of ``coefs coefs'``, summed over lam with these weights."""
        spread = 1 / (self.information + self.lams[:, None])
        means = spread * np.sqrt(self.information) * self.values
        noise = self.fit.dispersion_at(self.misfit) if dispersion is None else dispersion
        inner = means.T * weights @ means + np.diag(weights * noise @ spread)
        return self.directions @ inner @ self.directions.T


def _evidence(fit: Fit, own: Array) -> Evidence:
    """Let the other coefficients go free, under their own penalties."""
    gram, rest = fit.system.gram, np.delete(np.arange(fit.system.size), own)
    across, others = gram[np.ix_(own, rest)], fit.system.total[np.ix_(rest, rest)]
    whole = gram[np.ix_(own, own)]
    information = whole - across @ balanced_inverse(others) @ across.T
    score = information @ fit.coefs[own] + fit.penalty[own] * fit.coefs[own]
    root, back = gram_root(information, np.diag(whole))
    return Evidence(root, back @ score, fit.misfit + fit.coefs[own] @ score)


def profiles_of(fit: Fit, row: int) -> tuple[Profile, Profile]:
    """Return the profiles of a function's penalty, and of the penalty's square root."""
    if row not in fit.profiles:
        own = np.flatnonzero(penalty := fit.likelihood.penalties[row])
        evidence, priors = (
            _evidence(fit, own),
            (np.diag(penalty[own] ** -0.5), fit.likelihood.rougher[row]),
        )
        fit.profiles[row] = tuple(Profile(fit, evidence, prior) for prior in priors)
    return fit.profiles[row]
