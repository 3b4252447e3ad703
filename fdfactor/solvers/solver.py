"""What every solver of a smoothing problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.arrays import Array, Lazy, Matrix, multiply, slices
from .problem import Problem

_LEAST_RESIDUAL_DF = 1e-6  # of a cell; one with less has no residual to scale

Inverses: TypeAlias = Iterator[tuple[Array | slice, Matrix]]

_BLOCK_CELLS = 100_000  # of lams x directions


class CriterionSums(NamedTuple):
    """What the criteria need, summed over curves, for each lam."""

    sse: Array
    dof: Array  # residual degrees of freedom
    penalised: Array  # sse plus the penalty
    logdet: Array  # of I - S on the penalised directions, up to a constant
    cells: int  # observations
    unpenalised: int  # parameters

    @classmethod
    def total(cls, parts: "list[CriterionSums]") -> "CriterionSums":
        """Add up those of several sets of curves."""
        return cls._make(map(sum, zip(*parts, strict=True)))


class DiagonalSums:
    """The sums for any lam, of a smoother that shrinks each direction by its own ``roughness``.

    ``energy`` is the data's sum of squares along each, ``curves`` the number of curves that share
    it, ``floor`` the sum of squares along none, and ``count`` the number of readings.
    """

    def __init__(
        self, roughness: Array, energy: Array, curves: Array | int, floor: float, count: int
    ) -> None:
        curves, rough = curves + np.zeros(len(roughness)), roughness > 0
        self.roughness, self.energy, self.curves = roughness[rough], energy[rough], curves[rough]
        used = float(curves.sum())
        self.start, self.count = np.array([[floor], [count - used], [floor], [0]]), count
        self.free = int(used - self.curves.sum())
        self._known: dict[bytes, CriterionSums] = {}

    def at(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of. Each step of a search scans the same lam."""
        if (key := lams.tobytes()) in self._known:
            return self._known[key]
        sums = self.start
        for part in slices(len(self.energy) or 1, _BLOCK_CELLS // len(lams)):
            weight = lams[:, None] * self.roughness[part]
            removed, energy, curves = weight / (1 + weight), self.energy[part], self.curves[part]
            logs = np.log(np.maximum(removed, 1e-300))
            sums = sums + [removed**2 @ energy, removed @ curves, removed @ energy, logs @ curves]
        self._known[key] = CriterionSums._make([*sums, self.count, self.free])
        return self._known[key]


@dataclass(frozen=True)
class Solution:
    """The fit at one lam."""

    coefs: Lazy  # basis x curves
    scores: Lazy  # factors x curves
    df: Array  # of each curve, or one for all; scores count too
    sse: float  # weighted
    dof: float
    leverage: Array | None = None  # of each cell on its own fitted value, if it was asked for


class Equations(NamedTuple):
    """Unpenalised normal equations of curves observed alike, with any scores eliminated.

    They are in the coordinates of ``Spectrum.axes``, for the data less the problem's level.
    """

    curves: Array
    gram: Array
    rhs: Lazy  # a column for each curve


EquationsOf: TypeAlias = Callable[[Array], Iterator[Equations]]  # of the curves with these numbers


class Solver(ABC):
    """A problem with given weighted loadings, prepared so that it is cheap to solve for many lam.

    Criteria, bands and sums are written once, against this interface.
    """

    step = 0.25  # of the first scan over lam, in decades
    may_overshoot = True  # whether its range reaches the lam at which curves swing between points

    def __init__(self, problem: Problem, loadings: Array | None = None) -> None:
        self.problem = problem
        self.loadings = np.zeros((len(problem.design.x), 0)) if loadings is None else loadings
        self.rank = self.loadings.shape[1]

    def span(self) -> tuple[float, float] | None:
        """Return the range of lam over which the fit changes."""
        span, share = self.problem.design.spectrum.span(), self.problem.share
        return span and (span[0] * share, span[1] * share)

    @abstractmethod
    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""

    @abstractmethod
    def solve(self, lam: float) -> Solution:
        """Return the fit."""

    @abstractmethod
    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""

    @abstractmethod
    def inverses(self, lam: float, sigma2: float) -> Inverses:
        """Yield sets of curves, each with the ``H`` that makes ``sigma2 H`` their covariance."""

    @abstractmethod
    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves."""

    @property
    def guided(self) -> bool:
        """Whether each lam costs a pass over the curves, so that a sample should guide a search."""
        return False

    def sample_terms(self, lams: Array) -> CriterionSums:
        """Return `terms` for enough curves that their criterion has the shape of that of all."""
        return self.terms(lams)

    def sums_at(self, lam: float, logdet: bool) -> CriterionSums | None:
        """Return `terms` at one lam, if that is cheap; only REML needs their ``logdet``."""
        return self.terms(np.array([lam]))

    def fitted(self, solution: Solution) -> Array:
        """Return a solution's curves and factors together, at the cells of y."""
        smooth = self.problem.evaluate(solution.coefs)
        if not self.rank:
            return smooth
        return smooth + multiply(self.problem.design.weighting.undo(self.loadings), solution.scores)


def without_scores(
    curves: Array, gram: Array, rhs: Array, size: int, precision: Array
) -> Equations:
    """Eliminate the unknowns after the first ``size``, which have this prior."""
    leak = gram[:size, size:] @ np.linalg.pinv(gram[size:, size:] + precision, hermitian=True)
    reduced = gram[:size, :size] - leak @ gram[size:, :size]
    return Equations(curves, reduced, rhs[:size] - leak @ rhs[size:])


def left_out_errors(residuals: Array, residual_df: Array) -> Array:
    """Return errors with each cell left out, from one less its leverage."""
    return residuals / np.maximum(residual_df, _LEAST_RESIDUAL_DF)


def undetermined(what: str) -> ValueError:
    """Return the error for a fit that has no unique answer without a penalty."""
    return ValueError(
        f"{what} cannot determine all the basis functions when lam=0; "
        'use lam="gcv" or lam > 0, or a smaller nbasis.'
    )
