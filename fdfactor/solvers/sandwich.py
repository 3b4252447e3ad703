"""Covariances of estimates that are linear in cases which depend on each other.

An estimate is ``Σ a_i y_i``. Its covariance comes from the residuals, which understate the errors:
white noise would leave them the covariance ``I - UU'``, where ``U`` is the ``hat_root``.
Everything here is scaled so that the cases have weight 1. The last axis runs over the cases.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from scipy import fft, ndimage

from .._support.arrays import Array, averaging, slices, summing
from .lam import NO_RESIDUALS
from .noise.model import NoiseModel

_ABSORBED = 1e-9  # of a direction: with less left in the residuals, they say nothing of it
# The standard deviation, in Fourier frequencies, of the window that smooths a periodogram. A wider
# one flattens the peak of strong dependence; a narrower one costs degrees of freedom.
_WINDOW = 2.0
_FAINT = 0.05  # a frequency of which the residuals keep less than this counts for less

# Each case's part of the normal equations, from covariates and errors; it is linear in both.
Scores: TypeAlias = Callable[[Array, Array], Array]

CORRELATIONS = (0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97)
# Takes a working correlation out of the rows of a matrix, for a likelihood that would take them as
# independent. It returns the new rows, and the log determinant of the covariance that it took out.
Whitener: TypeAlias = Callable[[Array, float], tuple[Array, float]]


class Sandwich(ABC):
    """One way in which cases depend on each other."""

    scales: Array | float = 1.0  # each case's standard deviation, as far as its covariates tell it

    @abstractmethod
    def covariance(self, weights: Array, residuals: Array) -> Array:
        """Return that of each row of weights times each row of errors; the errors run fastest."""

    @abstractmethod
    def dof(self, weights: Array) -> Array:
        """Return each row's degrees of freedom (Satterthwaite); NaN if it has no residuals."""

    def together(self, weights: Array) -> float:
        """Return the degrees of freedom of the summed variances of some rows."""
        return joint_dof(self.dof(weights))


SandwichMaker: TypeAlias = Callable[[Array, Array], Sandwich]  # from residuals and a hat's root


class ClusterSandwich(Sandwich):
    """Independent clusters: the CR2 estimator of Bell and McCaffrey (2002)."""

    def __init__(self, codes: Array, hat_root: Array) -> None:
        self.codes, self.hat_root = np.unique(codes, return_inverse=True)[1], hat_root
        self.sizes = np.bincount(self.codes)

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array, Array]]:
        """For clusters of each size: their cases, and the eigenpairs of ``I - UU'``."""
        order, starts = np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes) - self.sizes
        blocks = []
        for size in np.unique(self.sizes):
            cases = order[starts[self.sizes == size, None] + np.arange(size)]
            vectors, values, _ = np.linalg.svd(self.hat_root[cases], full_matrices=False)
            blocks.append((cases, vectors, 1 - values**2))
        return blocks

    def _scaled(self, values: Array, power: float) -> Array:
        """Apply a power of each cluster's block of ``I - UU'``, leaving out what it absorbs."""
        result = values.T.copy()
        for cases, vectors, left in self._blocks:
            factors = np.where(left > _ABSORBED, np.maximum(left, _ABSORBED) ** power, 0) - 1
            result[cases] += vectors @ (factors[..., None] * (vectors.mT @ result[cases]))
        return result.T

    def _sums(self, weights: Array, values: Array) -> Array:
        """Return clusters x rows of the values."""
        return summing(self.codes, weights) @ values.T

    def covariance(self, weights: Array, residuals: Array) -> Array:
        """Return that of each row of weights times each row of errors; the errors run fastest."""
        sums = np.hstack([self._sums(row, residuals) for row in self._scaled(weights, -0.5)])
        return sums.T @ sums

    def dof(self, weights: Array) -> Array:
        """Return each row's degrees of freedom; NaN if one cluster alone determines part of it."""
        result = []
        for row in self._scaled(weights, -0.5):
            own, shared = np.bincount(self.codes, row**2), self._sums(row, self.hat_root.T)
            lost = np.sum(shared**2, axis=1)
            squares = np.sum(own * (own - 2 * lost)) + np.sum((shared.T @ shared) ** 2)
            result.append(np.sum(own - lost) ** 2 / max(squares, 1e-300))
        unseen = np.sum((weights - self._scaled(weights, 0)) ** 2, axis=1)
        return np.where(unseen > _ABSORBED * np.sum(weights**2, axis=1), np.nan, result)


class CaseSandwich(Sandwich):
    """Independent cases, each with its own variance: the HC2 of MacKinnon and White (1985).

    A case that alone determines an estimate leaves no residual. It is given the others' variance.
    """

    def __init__(self, residuals: Array, hat_root: Array) -> None:
        self.hat_root, left = hat_root, 1 - np.sum(hat_root**2, axis=1)
        self.alone = left <= 1e3 * _ABSORBED
        if self.alone.all():
            raise ValueError(NO_RESIDUALS)
        self.gains = np.where(self.alone, 0, 1 / np.maximum(left, _ABSORBED))
        self.dof_left = left.sum()

    def covariance(self, weights: Array, residuals: Array) -> Array:
        """Return that of each row of weights times each row of errors; the errors run fastest."""
        lone = weights[:, self.alone]
        total = np.kron(lone @ lone.T, residuals @ residuals.T / self.dof_left)
        weights = weights * np.sqrt(self.gains)
        for own in slices(len(self.gains), 1_000_000 // len(total)):
            scores = (weights[:, None, own] * residuals[:, own]).reshape(len(total), -1)
            total += scores @ scores.T
        return total

    def together(self, weights: Array) -> float:
        """Return the degrees of freedom of the summed variances (Brown and Forsythe 1974)."""
        return joint_dof(self.dof(np.linalg.norm(weights, axis=0)[None]))

    def dof(self, weights: Array) -> Array:
        """Return each row's degrees of freedom, for cases that vary as `scales` says."""
        weights = weights * self.scales
        pooled = np.sum(weights[:, self.alone] ** 2, axis=1, keepdims=True) / self.dof_left
        own, lost = weights**2 * self.gains + pooled, np.sum(self.hat_root**2, axis=1)
        shared = [np.sum((self.hat_root.T * row @ self.hat_root) ** 2) for row in own]
        return (own @ (1 - lost)) ** 2 / np.maximum(own**2 @ (1 - 2 * lost) + shared, 1e-300)


class SerialSandwich(Sandwich):
    """A stationary series times `scales`: its smoothed spectrum, weighed by that of the weights.

    What is smoothed is its ratio to the spectrum of an AR(1), whose peak would be flattened.
    """

    def __init__(self, positions: Array, hat_root: Array, residuals: Array) -> None:
        self.order, self.n = np.argsort(positions), len(positions)
        self.offsets = np.arange(-int(4 * _WINDOW), int(4 * _WINDOW) + 1)
        self.window = np.exp(-0.5 * (self.offsets / _WINDOW) ** 2)
        # A real series has the same power at opposite frequencies, so only half are held.
        self.mirror = np.minimum(np.arange(self.n), self.n - np.arange(self.n))
        self.copies = np.bincount(self.mirror)
        self.kept = np.maximum(1 - np.sum(np.abs(self._transform(hat_root.T)) ** 2, axis=0), 0)
        self.shares = self.kept / (self.kept + _FAINT)
        self.mass = np.maximum(self._smooth(self.shares), _ABSORBED)
        shape = self._autoregression(residuals)
        # What the periodograms of the weights and of the residuals are multiplied by.
        self.colour, self.gain = shape / self.mass, 1 / (shape * (self.kept + _FAINT))

    def _autoregression(self, residuals: Array) -> Array:
        """Return the spectrum of the AR(1) that would leave these residuals' correlation."""
        cosines, ordered = np.cos(2 * np.pi * fft.rfftfreq(self.n)), residuals[:, self.order]
        seen = np.vdot(ordered, np.roll(ordered, 1, axis=1)) / (np.vdot(ordered, ordered) or 1)
        # No peak is under a frequency wide.
        rhos = np.linspace(0, max(1 - 2 * np.pi / self.n, 0), 50)
        left = self.kept * self.copies / (1 + rhos[:, None] ** 2 - 2 * np.outer(rhos, cosines))
        rho = np.interp(seen, left @ cosines / left.sum(axis=1), rhos)
        return 1 / (1 + rho**2 - 2 * rho * cosines)

    def _transform(self, values: Array) -> Array:
        return fft.rfft(values[..., self.order], norm="ortho")

    def _smooth(self, power: Array) -> Array:
        whole = ndimage.correlate1d(power[..., self.mirror], self.window, mode="wrap")
        return whole[..., : power.shape[-1]]

    def covariance(self, weights: Array, residuals: Array) -> Array:
        """Return that of each row of weights times each row of errors; the errors run fastest."""
        few = self._transform(weights * self.scales) * np.sqrt(self.colour)
        many = self._transform(residuals / self.scales) * np.sqrt(self.gain)
        # The formula is the same in both, so the loop takes the one with fewer rows.
        few, many = (many, few) if (turned := len(few) > len(many)) else (few, many)
        parts = np.ascontiguousarray(many).view(float)
        blocks = np.empty((len(few), len(many), len(few), len(many)))
        for j, k in combinations_with_replacement(range(len(few)), 2):
            power = self._smooth((few[j] * few[k].conj()).real) * self.copies
            blocks[j, :, k] = blocks[k, :, j] = parts * np.repeat(power, 2) @ parts.T
        size = len(few) * len(many)
        return (blocks.transpose(1, 0, 3, 2) if turned else blocks).reshape(size, size)

    def of_scores(self, scores: Scores, x: Array, residuals: Array) -> Array:
        """Return the covariance of the scores' sum, where weights change along the errors."""
        weights = self._transform(x * self.scales).conj() * np.sqrt(self.copies * self.colour)
        errors = fft.fft((residuals / self.scales)[..., self.order], norm="ortho")
        errors *= np.sqrt(self.gain[self.mirror])
        total = np.zeros(())
        for offset, share in zip(self.offsets, self.window, strict=True):
            beside = errors[..., (np.arange(len(self.mass)) + offset) % self.n]
            parts = np.ascontiguousarray(scores(weights, beside)).view(float)
            total = total + share * parts @ parts.T
        return total

    def dof(self, weights: Array) -> Array:
        """Return each row's degrees of freedom; NaN if the model absorbs all near its spectrum."""
        power = np.abs(self._transform(weights * self.scales)) ** 2
        shares = self._smooth(power * self.colour) * self.shares
        dof = (shares @ self.copies) ** 2 / np.maximum(shares**2 @ self.copies, 1e-300)
        unseen = power @ (self.mass < _FAINT) > _FAINT * power.sum(axis=1)
        return np.where(unseen, np.nan, dof)


def joint_dof(dofs: Array) -> float:
    """Return the degrees of freedom of several estimates together: their harmonic mean."""
    return float(1 / np.mean(1 / np.maximum(dofs, 1)))


def whiten_clusters(codes: Array, rows: Array, rho: float) -> tuple[Array, float]:
    """Take out one correlation between any two cases of a cluster."""
    inflation = 1 + np.bincount(codes) * rho / (1 - rho)
    taken = (1 - inflation**-0.5)[:, None] * (averaging(codes) @ rows)
    return rows - taken[codes], float(np.log(inflation).sum())


def whiten_series(positions: Array, rows: Array, rho: float) -> tuple[Array, float]:
    """Take out a first-order autoregression."""
    steps, sd = np.arange(len(rows)), np.full(len(rows), (1 - rho**2) ** -0.5)
    noise = NoiseModel(steps, np.ones(len(rows)), rho)
    white = noise.whiten(steps, sd, rows[np.argsort(positions)])
    return white, float(-np.log(1 - rho**2))
