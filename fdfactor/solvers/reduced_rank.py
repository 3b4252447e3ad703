"""Curves as a few Gaussian scores on given shapes, plus white noise, by variational Bayes.

Curve i is ``Z_i (S (m + L z_i) + u_i)`` plus noise, with ``z_i`` standard normal. The ``span`` S is
scaled so that each column of ``L`` has a prior ``N(0, τ I)``. Its own ``τ`` is estimated, which
smooths the column, and removes one that the readings do not need (Bishop, 1999). What the columns
leave is ``u_i``, whose covariance is known up to a factor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.arrays import Array, Matrix, balanced_inverse, summing
from .._support.progress import track

_MOST_STEPS = 300
_SETTLED = 3e-4  # the relative change in the noise and the covariance that ends the steps
_FADED = 0.05  # a column with fewer degrees of freedom is on its way to 0
_LEAST_NOISE = 1e-10  # of the readings' variance


@dataclass(frozen=True)
class Products:
    """All that the likelihood needs of each curve's shapes ``Z`` and centred readings ``y``."""

    grams: Array  # for each pattern of points, Z'Z
    pattern: Array  # of each curve
    along: Array  # curves x shapes, Z'y
    square: float  # the sum of y'y
    readings: int

    @cached_property
    def members(self) -> Matrix:
        """Patterns x curves, 1 where a curve has the pattern."""
        return summing(self.pattern, count=len(self.grams))

    @property
    def whole_gram(self) -> Array:
        """The sum of Z'Z over the curves."""
        return np.tensordot(np.bincount(self.pattern), self.grams, 1)

    def given(self, rest: Array) -> "Products":
        """Return the same products in the metric of ``(I + Z rest Z')^-1``."""
        left = np.linalg.inv(np.eye(len(rest)) + self.grams @ rest)
        along = np.einsum("ijk,ik->ij", left[self.pattern], self.along)
        square = self.square - np.vdot(self.along @ rest, along)
        return Products(left @ self.grams, self.pattern, along, square, self.readings)


@dataclass(frozen=True)
class ScoreModel:
    """The posterior of ``[m, L]``, shapes x columns, and the variances that go with it."""

    table: Array
    doubt: Array  # its covariance, shapes x columns x shapes x columns
    priors: Array  # τ of each column
    noise: float
    rest: Array  # the covariance of u, over the noise's variance

    def covariance(self, span: Array) -> Array:
        """Return that of a new curve's coefficients, with the doubt about the columns."""
        columns = self.table[:, 1:]
        inner = columns @ columns.T + np.einsum("ajbj->ab", self.doubt)
        return span @ inner @ span.T + self.noise * self.rest


def _score_moments(data: Products, model: ScoreModel) -> tuple[Array, Array]:
    """Return the mean of each curve's ``(1, z)``, and the sum of its covariances by pattern."""
    size, width = model.table.shape
    square = (np.multiply.outer(model.table, model.table) + model.doubt).transpose(0, 2, 1, 3)
    seen = data.grams.reshape(-1, size**2) @ square.reshape(size**2, -1) / model.noise
    seen = seen.reshape(-1, width, width)
    spread = np.linalg.inv(np.eye(width - 1) + seen[:, 1:, 1:])
    right = data.along @ model.table[:, 1:] / model.noise - seen[data.pattern, 1:, 0]
    means = np.einsum("ijk,ik->ij", spread[data.pattern], right)
    spreads = np.pad(np.bincount(data.pattern)[:, None, None] * spread, ((0, 0), (1, 0), (1, 0)))
    return np.column_stack([np.ones(len(means)), means]), spreads


def _rest_energy(data: Products, table: Array, means: Array, spreads: Array, rest: Array) -> float:
    """Return the energy that the residuals have in u, per degree of freedom that u takes."""
    images = data.grams @ table
    misses = data.along - np.einsum("ijk,ik->ij", images[data.pattern], means)
    energy = np.vdot(misses @ rest, misses) + np.vdot(rest @ images @ spreads, images)
    return float(energy / np.vdot(data.whole_gram, rest))


def _standardising(second: Array, sizes: Array) -> Array:
    """Return the turn of the columns that makes them orthogonal, and their scores standard.

    It changes no fit, and saves most of the steps (Luttinen and Ilin, 2010).
    """
    turn, centre = np.eye(len(second)), second[0, 1:]
    root = np.linalg.cholesky(second[1:, 1:] - np.outer(centre, centre))
    turn[1:, 0] = centre
    turn[1:, 1:] = root @ np.linalg.eigh(root.T @ sizes[1:, 1:] @ root)[1][:, ::-1]
    return turn


def _step(data: Products, span: Array, model: ScoreModel) -> ScoreModel:
    """Update the scores, then the columns, and then the variances."""
    whole = data.given(model.rest)
    data = replace(whole, grams=span.T @ whole.grams @ span, along=whole.along @ span)
    (size, width), (means, spreads) = model.table.shape, _score_moments(data, model)
    squares = data.members @ (means[:, :, None] * means[:, None]).reshape(len(means), -1)
    squares = squares.reshape(spreads.shape) + spreads
    normal = np.tensordot(data.grams, squares, (0, 0)).transpose(0, 2, 1, 3)
    normal, target = normal.reshape(size * width, -1), (data.along.T @ means).ravel()
    doubt = balanced_inverse(normal / model.noise + np.diag(np.tile(1 / model.priors, size)))
    table = doubt @ target / model.noise
    misfit = data.square - 2 * table @ target + table @ normal @ table + np.vdot(normal, doubt)
    noise = max(misfit, _LEAST_NOISE * data.square) / data.readings
    table, doubt = table.reshape(size, width), doubt.reshape(size, width, size, width)
    rest = model.rest * _rest_energy(whole, span @ table, means, spreads, model.rest) / noise
    unsure = np.einsum("ajak->jk", doubt)
    turn = _standardising(squares.sum(axis=0) / len(means), table.T @ table + unsure)
    table = table @ turn
    fitted, unsure = np.sum(table**2, axis=0), np.sum(unsure @ turn * turn, axis=0)
    dof = size * fitted / (fitted + unsure)
    kept = (dof > _FADED) | (np.arange(width) <= 1)
    priors, turn = ((fitted + unsure) / size)[kept], turn[:, kept]
    priors[0] = priors[1]  # the mean may be corrected as freely as the curves vary
    doubt = (doubt.swapaxes(1, 3) @ turn).swapaxes(1, 3) @ turn
    return ScoreModel(table[:, kept], doubt, priors, noise, rest)


def fit_scores(data: Products, span: Array, start: Array, rest: Array) -> ScoreModel:
    """Return the posterior, from a first ``L`` and the shape of the covariance of u."""
    table = np.column_stack([np.zeros(len(start)), start])
    priors = np.full(table.shape[1], np.mean(start**2, axis=0).max())
    gram = data.whole_gram / data.readings
    noise = 0.1 * data.square / data.readings
    model = ScoreModel(table, np.zeros(table.shape * 2), priors, noise, rest / np.vdot(rest, gram))
    covariance = model.covariance(span)
    for _ in track(range(_MOST_STEPS), "Fitting harmonics"):
        model, before = _step(data, span, model), model
        covariance, last = model.covariance(span), covariance
        moved, size = (covariance - last) @ gram, np.vdot(covariance, gram) + model.noise
        change = np.sqrt(abs(np.vdot(moved, moved.T))) / size
        if max(change, abs(before.noise / model.noise - 1)) < _SETTLED:
            break
    # Few readings cannot rule out more of u, so its size is raised by a standard error.
    seen = data.given(covariance / model.noise).grams @ rest
    information = np.bincount(data.pattern) @ np.sum(seen * seen.mT, axis=(1, 2)) / 2
    return replace(model, rest=model.rest + rest / np.sqrt(information))
