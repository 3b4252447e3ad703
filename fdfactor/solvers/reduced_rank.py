"""Curves as a few given shapes with Gaussian scores, plus white noise, by maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Matrix

_MOST_STEPS = 300
_SETTLED = 1e-2  # the gain in log likelihood that ends the steps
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
        n = len(self.pattern)
        return sparse.csr_array((np.ones(n), (self.pattern, np.arange(n))), (len(self.grams), n))

    def first(self, count: int) -> "Products":
        """Return those of the first shapes."""
        grams, along = self.grams[:, :count, :count], self.along[:, :count]
        return Products(grams, self.pattern, along, self.square, self.readings)


@dataclass(frozen=True)
class ScoreModel:
    """Scores with a mean and a covariance ``root root'``."""

    mean: Array
    root: Array
    noise: float
    log_likelihood: float = -np.inf


def _step(data: Products, model: ScoreModel) -> ScoreModel:
    """Take one step of EM that also fits the scores' scale, which is far quicker than without.

    The result has the likelihood of the model that was given.
    """
    (n, size), root, noise = data.along.shape, model.root, model.noise
    counts = np.bincount(data.pattern, minlength=len(data.grams))
    precision = np.eye(size) + root.T @ data.grams @ root / noise
    spread, shifted = np.linalg.inv(precision), (data.grams @ model.mean)[data.pattern]
    right = (data.along - shifted) @ root / noise
    scores = np.einsum("ijk,ik->ij", spread[data.pattern], right)
    square = data.square - np.sum((2 * data.along - shifted) @ model.mean)
    misfit = square / noise - np.vdot(scores, right) + counts @ np.linalg.slogdet(precision)[1]
    # Regress the readings on the shapes times (1, scores).
    padded = np.column_stack([np.ones(n), scores])
    squares = (padded[:, :, None] * padded[:, None]).reshape(n, -1)
    moments = (data.members @ squares).reshape(-1, size + 1, size + 1)
    moments[:, 1:, 1:] += counts[:, None, None] * spread
    normal = np.tensordot(data.grams, moments, (0, 0)).transpose(0, 2, 1, 3)
    normal, target = normal.reshape(size * (size + 1), -1), (data.along.T @ padded).ravel()
    solved = np.linalg.solve(normal + 1e-12 * np.diag(np.diag(normal) + 1e-300), target)
    noise = max(data.square - solved @ target, _LEAST_NOISE * data.square) / data.readings
    table, second = solved.reshape(size, -1), moments.sum(axis=0) / n
    centre = second[0, 1:]
    scale = np.linalg.cholesky(second[1:, 1:] - np.outer(centre, centre) + 1e-14 * np.eye(size))
    found = -0.5 * (misfit + data.readings * np.log(model.noise))
    return ScoreModel(table[:, 0] + table[:, 1:] @ centre, table[:, 1:] @ scale, noise, found)


def fit_scores(data: Products, variances: Array) -> ScoreModel:
    """Return the likeliest model, starting from these variances of the scores."""
    noise = 0.1 * data.square / data.readings
    model = ScoreModel(np.zeros(len(variances)), np.diag(np.sqrt(variances)), noise)
    for _ in range(_MOST_STEPS):
        model, before = _step(data, model), model.log_likelihood
        if model.log_likelihood - before < _SETTLED:
            break
    return model
