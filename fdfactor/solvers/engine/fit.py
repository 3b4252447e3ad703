"""The penalised maximum of a likelihood, at given smoothing parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..lam import LEAST_MISFIT
from .normal import Normal, System

_MOST_STEPS = 100
_SETTLED = 1e-18  # of the null deviance: the gain that is still to be had
_DRIFT = 0.1  # without a maximum, the linear predictor moves by about 1 at every step


class Function(NamedTuple):
    """A term that is a function, whose penalty is a ridge on some of the coefficients."""

    places: Array  # of those coefficients
    turn: Array  # to them, from the penalty's eigenfunctions at unit penalty
    roughness: Array  # those eigenfunctions' penalty at unit norm
    orthonormal: Array  # from all the dense coefficients, to the function's in such a basis

    def variances(self, waves: int) -> Array:
        """Return the eigenfunctions' prior variances, with the smoothest few about as large."""
        level = np.r_[0, np.sort(self.roughness)][min(waves, len(self.roughness))]
        return 1 / (self.roughness + level)

    def prior(self, waves: int) -> Array:
        """Return a root of that prior's covariance for the coefficients."""
        return self.turn * np.sqrt(self.roughness * self.variances(waves))


class Likelihood(ABC):
    """All that the engine asks of a model. In its coordinates every penalty is diagonal."""

    penalties: Array  # a row for each, over all the coefficients
    functions: dict[int, Function]  # by row; the other penalties are those of random effects
    count: int  # of readings
    linear: bool  # the information is constant, and the dispersion is unknown

    @property
    @abstractmethod
    def start(self) -> Normal:
        """Equations whose solution is a first estimate, with the deviance of a constant."""

    @abstractmethod
    def normal(self, coefs: Array) -> Normal:
        """Return the expansion about some coefficients."""

    def predict(self, coefs: Array) -> Array:
        """Return the linear predictor, without an offset. A linear model needs none."""
        return coefs


@dataclass
class Quadratic(Likelihood):
    """A model given only by a deviance, a score and an information ``about`` some coefficients."""

    about: Array
    deviance: float
    score: Array
    gram: Array
    count: int
    penalties: Array
    functions: dict[int, Function] = field(default_factory=dict)

    linear = True

    def _with(self, deviance: float, score: Array) -> Normal:
        return Normal(deviance, score, self.gram, self.gram[:0], score[:0])

    @cached_property
    def start(self) -> Normal:
        """The equations themselves."""
        return self._with(self.deviance, self.score + self.gram @ self.about)

    def normal(self, coefs: Array) -> Normal:
        """Return the expansion about other coefficients."""
        step = coefs - self.about
        score = self.score - self.gram @ step
        return self._with(float(self.deviance - step @ (self.score + score)), score)


def function_of(roughness: Array, own: slice) -> Function:
    """Return a function whose coefficients are those of its penalty's eigenfunctions."""
    places = np.flatnonzero(roughness)
    rough = roughness[places]
    return Function(places, np.diag(rough**-0.5), rough, np.eye(len(roughness))[own])


@dataclass
class Fit:
    """The estimate at one lam for each penalty."""

    likelihood: Likelihood
    lams: Array
    coefs: Array
    normal: Normal
    system: System
    settled: bool  # which cannot be where the likelihood has no maximum
    profiles: dict[Any, Any] = field(default_factory=dict)  # kept here by `profile_of`

    @cached_property
    def penalty(self) -> Array:
        """The diagonal of the whole penalty."""
        return self.lams @ self.likelihood.penalties

    @cached_property
    def parts(self) -> Array:
        """Each penalty's share of that."""
        own = self.lams[:, None] * self.likelihood.penalties
        return own / np.where(self.penalty > 0, self.penalty, 1)

    @cached_property
    def misfit(self) -> float:
        """The penalised deviance."""
        return self.normal.deviance + float(self.penalty @ self.coefs**2)

    @property
    def df(self) -> float:
        """The effective number of coefficients."""
        return float(self.system.shares.sum())

    @cached_property
    def contrasts(self) -> int:
        """The number of readings, less the coefficients that have no penalty."""
        return self.likelihood.count - int(np.sum(self.penalty == 0))

    def dispersion_at(self, misfit: Any) -> Any:
        """Return the likeliest dispersion for a penalised deviance."""
        least = LEAST_MISFIT * self.likelihood.start.deviance + 1e-300
        return (np.maximum(misfit, 0) + least) / max(self.contrasts, 1)

    def scaled(self, misfit: Any, dispersion: float | None) -> Any:
        """Return a penalised deviance as -2 log likelihood; an unknown dispersion is profiled."""
        if dispersion is None:
            return self.contrasts * np.log(self.dispersion_at(misfit))
        return misfit / dispersion

    def restricted(self, dispersion: float | None) -> float:
        """Return -2 log restricted likelihood, by Laplace's method (Wood 2011)."""
        prior = np.log(self.penalty[self.penalty > 0]).sum()
        return float(self.scaled(self.misfit, dispersion) + self.system.log_determinant - prior)


def maximise(likelihood: Likelihood, lams: Array, coefs: Array | None = None) -> Fit:
    """Minimise the penalised deviance by Newton's method, from given coefficients if any."""
    penalty, start = lams @ likelihood.penalties, likelihood.start
    if coefs is None or likelihood.linear:
        system = System(start, penalty)
        coefs = system.solve(start.score)
    normal = likelihood.normal(coefs)
    if likelihood.linear:
        return Fit(likelihood, lams, coefs, normal, system, True)
    for left in reversed(range(_MOST_STEPS)):
        system, slope = System(normal, penalty), normal.score - penalty * coefs
        step = system.step(slope)
        if step @ slope <= _SETTLED * start.deviance or not left:
            break
        highest = normal.deviance + penalty @ coefs**2 + 1e-11 * start.deviance
        for halvings in range(40):
            trial = coefs + step / 2**halvings
            if (there := likelihood.normal(trial)).deviance + penalty @ trial**2 <= highest:
                break
        else:
            break
        coefs, normal = trial, there
    settled = bool(np.abs(likelihood.predict(step)).max() < _DRIFT)
    return Fit(likelihood, lams, coefs, normal, system, settled)
