"""The likelihood of one curve of counts, in a basis whose products may be banded."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._support.arrays import Array, Matrix, dense
from ..design import Design
from .design import FamilyLikelihood
from .families import Expansion, Family
from .fit import Fit, Function, Normal, function_of, maximise

_SMALL = 30_000  # cells of a design, up to which it is quicker dense than banded
_MOST_STEPS = 12
_NEAR = 1e-5  # a step this small in the linear predictor leaves an error of about its square


class Coordinates:
    """Directions among the basis' coefficients: orthonormal at the points, of diagonal penalty."""

    def __init__(self, design: Design) -> None:
        self.design, spectrum = design, design.spectrum
        self.roughness = spectrum.penalty.copy()
        self.roughness[len(spectrum.roughness) :] = top = spectrum.roughness.max() or 1.0
        self.axes = np.hstack([spectrum.directions, np.sqrt(top) * spectrum.unseen])
        self.free = self.axes[:, self.roughness == 0]
        self.penalty = dense(design.root.T @ design.root)  # in the basis
        # Those that vanish at every point are set to 0, or rounding would pass for information.
        self.seen = np.hstack([spectrum.directions, 0 * spectrum.unseen])
        # A log rate's level depends on its unit, so it is no part of the function's size.
        ones = design.weighting.apply(np.ones(len(design.x)))
        level = design.matrix.T @ ones @ self.seen / np.linalg.norm(ones)
        centred = np.eye(len(level)) - np.outer(level, level)
        function = function_of(self.roughness, slice(None))._replace(orthonormal=centred)
        self.functions = {0: function} if self.roughness.any() else {}

    @cached_property
    def back(self) -> Array:
        """The map from the basis' coefficients to these."""
        size = np.linalg.norm(self.axes, axis=0)
        return np.linalg.pinv(self.axes / size) / size[:, None]

    @cached_property
    def bands(self) -> Array:
        """The places in a flat matrix of its lower bands, as far as the functions overlap."""
        both = abs(self.design.raw.T) @ abs(self.design.raw) + abs(self.penalty)
        depth, size = np.subtract(*both.nonzero()).max() + 1, len(both)
        return (np.arange(depth)[:, None] * size + np.arange(size) * (size + 1)) % size**2


class CurveLikelihood(FamilyLikelihood):
    """A family at the ``rows`` of a basis, with the penalty of some coordinates if any."""

    linear, offset = False, np.zeros(())

    def __init__(self, family: Family, rows: Matrix, coordinates: Coordinates | None) -> None:
        self.family, self.count, self.coordinates = family, len(family.y), coordinates
        self.rows, self.turn = rows, np.eye(rows.shape[1])
        self.penalties, self.functions = np.zeros((1, rows.shape[1])), dict[int, Function]()
        if coordinates is not None:
            self.turn, self.functions = coordinates.seen, coordinates.functions
            self.penalties = coordinates.roughness[None]
        self.banded = sparse.issparse(rows) and self.count * rows.shape[1] > _SMALL
        if not self.banded:
            self.rows, self.turn = rows @ self.turn, np.eye(self.turn.shape[1])
        self.columns = self.rows.T

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The products of each pair of a row's entries, and their places in a flat matrix."""
        rows = self.rows
        entries = rows.indptr[:-1, None] + np.arange(np.diff(rows.indptr).max())
        values = rows.data.take(entries, mode="clip") * (entries < rows.indptr[1:, None])
        columns = rows.indices.take(entries, mode="clip").astype(np.intp)
        places = columns.T[:, None] * rows.shape[1] + columns.T
        return values.T[:, None] * values.T, places.ravel()

    def _products(self, weights: Array) -> Array:
        if not self.banded:
            return self.columns * weights @ self.rows
        (values, places), size = self._pairs, len(self.turn)
        return np.bincount(places, (values * weights).ravel(), size**2).reshape(size, size)

    def predict(self, coefs: Array) -> Array:
        """Return the linear predictor."""
        return self.rows @ (self.turn @ coefs)

    def sums(self, values: Array) -> Array:
        """Return the products of each direction with a value for each count."""
        return self.columns @ values @ self.turn

    def gram(self, weights: Array, more: Array | float = 0.0) -> Array:
        """Return the directions' weighted products, with ``more`` added to those of the rows."""
        products = self._products(weights) + more
        return self.turn.T @ products @ self.turn if self.banded else products

    def _normal(self, expansion: Expansion, deviance: float, score: Array) -> Normal:
        gram = self.gram(expansion.weights)
        return Normal(deviance, self.sums(score), gram, gram[:0], gram[0, :0])

    @cached_property
    def scale(self) -> float:
        """A deviance beside which gains are judged; it is not 0 for constant counts."""
        return self.count + self.family.expand(self.family.first_guess(self.offset)).deviance

    def fit(self, lam: float) -> Fit:
        """Return the penalised maximum. Cheap steps in the basis come near it, if they settle."""
        if not self.banded or self.coordinates is None:
            return maximise(self, np.array([lam]))
        eta, penalty = self.family.first_guess(self.offset), lam * self.coordinates.penalty
        for _ in range(_MOST_STEPS):
            local = self.family.expand(eta)
            total = self._products(local.weights) + penalty
            right = self.columns @ (local.score + local.weights * eta)
            _, coefs, failed = lapack.dpbsv(total.take(self.coordinates.bands), right, lower=True)
            last, eta = eta, self.rows @ coefs
            if not failed and np.abs(eta - last).max() < _NEAR:
                return maximise(self, np.array([lam]), self.coordinates.back @ coefs)
        return maximise(self, np.array([lam]))
