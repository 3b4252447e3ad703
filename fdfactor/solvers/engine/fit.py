"""The penalised maximum of a likelihood at given lam, and the normal equations of its steps.

In those the dense coefficients come first, and then a large diagonal block, such as 10,000 random
intercepts. The block is eliminated first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._support.arrays import Array, balanced_inverse
from ..lam import LEAST_MISFIT

_MOST_ITERATIONS = 100
_SOLVED = 1e-8  # of the squared residual

Operator: TypeAlias = Callable[[Array], Array]
_MOST_STEPS = 100
_SETTLED = 1e-18  # of the null deviance: the gain that is still to be had
_DRIFT = 0.1  # without a maximum, the linear predictor moves by about 1 at every step


class Normal(NamedTuple):
    """A likelihood's quadratic expansion about some coefficients."""

    deviance: float
    score: Array
    gram: Array  # the information of the dense coefficients
    cross: Array  # block x dense
    diagonal: Array  # the information of the block
    # Where the block is not really diagonal: the true information times each row of a matrix.
    exact: Operator | None = None


def _conjugate_gradients(times: Operator, near: Operator, right: Array) -> Array:
    """Solve for each row, given a ``near`` inverse. SciPy's takes only one row at a time."""
    result, left = np.zeros_like(right), right
    way = near(left)
    first = size = np.sum(left * way, axis=-1, keepdims=True)
    for _ in range(_MOST_ITERATIONS):
        if (size <= _SOLVED * first).all():
            break
        image = times(way)
        length = size / np.maximum(np.sum(way * image, axis=-1, keepdims=True), 1e-300)
        result, left = result + length * way, left - length * image
        last, size = size, np.sum(left * (guess := near(left)), axis=-1, keepdims=True)
        way = guess + size / np.maximum(last, 1e-300) * way
    return result


class System:
    """The information plus a diagonal penalty, which is the same all along the block.

    Where the block is not really diagonal, only a ``thorough`` one eliminates it exactly.
    """

    def __init__(self, normal: Normal, penalty: Array, thorough: bool = False) -> None:
        self.size, self._exact, self._whole_penalty = len(normal.gram), normal.exact, penalty
        self.penalty, self.ridge = penalty[: self.size], float(penalty[self.size :].max(initial=0))
        self.pivots = normal.diagonal + self.ridge
        self.kept = normal.diagonal / self.pivots
        # The block's coefficients fall by these, as the dense ones rise.
        self.slopes = normal.cross / self.pivots[:, None]
        if thorough and normal.exact is not None:
            self.slopes = _conjugate_gradients(
                lambda rows: self._times(np.pad(rows, ((0, 0), (self.size, 0))))[:, self.size :],
                lambda rows: rows / self.pivots,
                normal.cross.T,
            ).T
        taken = normal.cross.T @ self.slopes
        self.gram = normal.gram - (taken + taken.T) / 2
        self.total = self.gram + np.diag(self.penalty)

    def _times(self, rows: Array) -> Array:
        assert self._exact is not None
        return self._exact(rows) + self._whole_penalty * rows

    @cached_property
    def inverse(self) -> Array:
        """The inverse's part for the dense coefficients."""
        return balanced_inverse(self.total)

    @cached_property
    def log_determinant(self) -> float:
        """That of the whole."""
        return float(np.linalg.slogdet(self.total)[1] + np.log(self.pivots).sum())

    def solve(self, right: Array) -> Array:
        """Return the inverse times a vector, or times each row of a matrix."""
        dense, block = right[..., : self.size], right[..., self.size :]
        first = (dense - block @ self.slopes) @ self.inverse
        return np.concatenate([first, block / self.pivots - first @ self.slopes.T], axis=-1)

    def step(self, slope: Array) -> Array:
        """Return `solve` for the true information, by conjugate gradients if that differs."""
        if self._exact is None:
            return self.solve(slope)
        rows = _conjugate_gradients(self._times, self.solve, np.atleast_2d(slope))
        return rows.reshape(slope.shape)

    @cached_property
    def _taken(self) -> Array:
        """The part of each of the block's shares that the dense coefficients take over."""
        return self.ridge * np.einsum("ij,ij->i", self.slopes @ self.inverse, self.slopes)

    @cached_property
    def shares(self) -> Array:
        """The share that the data have in each coefficient; their sum is the degrees of freedom."""
        return np.r_[1 - self.penalty * np.diag(self.inverse), self.kept - self._taken]

    def overlaps(self, parts: Array) -> Array:
        """Return ``tr(D_i F D_j F)``, where ``F`` has the `shares` on its diagonal.

        Each row of ``parts`` is the diagonal of a ``D``, and is 0 where there is no penalty.
        """
        root, dense = np.sqrt(self.penalty), parts[:, : self.size]
        result = dense @ (np.eye(self.size) - root[:, None] * self.inverse * root) ** 2 @ dense.T
        if not len(self.pivots):
            return result
        block, spread = parts[:, -1], self.ridge * self.inverse @ (self.slopes.T @ self.slopes)
        between = np.outer(dense @ (self.penalty * np.sum(spread * self.inverse, axis=1)), block)
        within = self.kept @ (self.kept - 2 * self._taken) + np.vdot(spread, spread.T)
        return result + between + between.T + within * np.outer(block, block)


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
    scale: Any  # otherwise, a deviance beside which the gains of Newton's steps are judged
    predict: Any  # and a map from the coefficients to the linear predictor, without an offset

    @property
    @abstractmethod
    def start(self) -> Normal:
        """Equations whose solution is a first estimate, with the deviance of a constant."""

    @abstractmethod
    def normal(self, coefs: Array) -> Normal:
        """Return the expansion about some coefficients."""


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
    penalty = lams @ likelihood.penalties
    if coefs is None or likelihood.linear:
        system = System(likelihood.start, penalty)
        coefs = system.solve(likelihood.start.score)
    normal = likelihood.normal(coefs)
    if likelihood.linear:
        return Fit(likelihood, lams, coefs, normal, system, True)
    for left in reversed(range(_MOST_STEPS)):
        system, slope = System(normal, penalty), normal.score - penalty * coefs
        step = system.step(slope)
        if step @ slope <= _SETTLED * likelihood.scale or not left:
            break
        highest = normal.deviance + penalty @ coefs**2 + 1e-11 * likelihood.scale
        for halvings in range(40):
            trial = coefs + step / 2**halvings
            if (there := likelihood.normal(trial)).deviance + penalty @ trial**2 <= highest:
                break
        else:
            break
        coefs, normal = trial, there
    settled = bool(np.abs(likelihood.predict(step)).max() < _DRIFT)
    return Fit(likelihood, lams, coefs, normal, system, settled)
