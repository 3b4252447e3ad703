"""The principal components of what smoothing leaves."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, Matrix, averaging, dense, scale_rows, summing
from ..differences import high_pass
from ..grid import ProjectedData, split
from ..problem import Problem
from ..spectrum import Spectrum, decompose

# Eigenvalues below any of these are no factors: the share of the first that eigh rounds away, of
# the penalised energy that the least lam removes, and of all the energy that projection rounds.
_EIGH_ROUNDING, _LEAST_BIAS, _PROJECTION_ROUNDING = 1e-11, 1e-17, 1e-23


class Components(NamedTuple):
    """Squared singular values and right vectors of the residuals at some lam."""

    values: Array
    vectors: Array
    lam: float


class ResidualSpace(ProjectedData):
    """The data as factors are sought in them. Replicates share a loading, so they are pooled."""

    def __init__(self, problem: Problem, spectrum: Spectrum) -> None:
        super().__init__(problem, spectrum)
        distinct, root = problem.design.distinct, problem.design.weighting.root
        self.points = len(problem.design.x)
        self.raw: Spectrum | None = None
        # The weight of the point that each row is at, if points differ in it but are independent.
        self._weights = None if root is None or root.ndim == 2 else root**2
        if len(distinct) < self.points and (root is None or root.ndim == 1):
            where = np.searchsorted(distinct, problem.design.x)
            root = np.ones(self.points) if root is None else root
            self._weights = np.bincount(where, root**2)[where]
            pool = summing(where, root / np.sqrt(self._weights))
            self.outside, self.points = pool.T @ (pool @ self.outside), len(distinct)

    @cached_property
    def outside_gram(self) -> Array:
        """Cross-products of the part outside the basis' span."""
        return self.outside.T @ self.outside

    def residual_df(self, lam: float, power: int = 1) -> float:
        """Return the trace of a power of ``I - S``."""
        removed = self.spectrum.removed(lam)
        return float(self.points - len(removed) + (removed**power).sum())

    def noise_size(self, lam: float) -> float:
        """Return the sum of squares that smoothing leaves of noise of variance 1."""
        return self.residual_df(lam, 2)

    def _rescale(self, values: Matrix, inverse: bool) -> Matrix:
        """Multiply by a root of the covariance of weighted loadings, or of its inverse."""
        if self._weights is not None:
            return scale_rows(values, self._weights ** (-0.5 if inverse else 0.5))
        weighting = self.problem.design.weighting
        return weighting.undo(dense(values)) if inverse else weighting.apply(values, transpose=True)

    @cached_property
    def _even(self) -> bool:
        return self._weights is None and self.problem.design.weighting.root is None

    @cached_property
    def loading_variances(self) -> tuple[Array, float]:
        """Those of a weighted loading in each coordinate, and their sum over all directions."""
        root, t = self.problem.design.weighting.root, self.spectrum.directions
        design = self._rescale(self.problem.design.matrix, inverse=False)
        total = len(self.problem.design.x) if root is None else np.sum(root**2)
        return np.sum(t * ((design.T @ design) @ t), axis=0), float(total)

    def loading_size(self, lam: float) -> float:
        """Return the weighted sum of squares that smoothing leaves of a loading of variance 1."""
        if self._even:
            return self.noise_size(lam)
        inside, total = self.loading_variances
        return float(max(total - inside.sum(), 0) + self.spectrum.removed(lam) ** 2 @ inside)

    def unweighted(self) -> tuple[Spectrum, Array, Array, Array | None]:
        """Return the data in their own units, in which a loading is white; weighted, it is not.

        That is a spectrum, their `split` by it, and the map from its coordinates to weighted ones.
        """
        if self._even:
            return self.spectrum, self.inside, self.outside, None
        design = self.problem.design
        if self.raw is None:
            matrix = self._rescale(design.matrix, inverse=True)
            self.raw = decompose(matrix, design.root, design.independent).canonical(design.x)
        table = self._rescale(self.spectrum.expand(self.inside) + self.outside, inverse=True)
        gram = design.matrix.T @ design.matrix
        change = self.spectrum.directions.T @ (gram @ self.raw.directions)
        return self.raw, *split(self.raw, table), change

    @cached_property
    def roughest(self) -> Array:
        """The data's high-order differences, scaled so that a loading keeps its variance."""
        problem = self.problem
        table = problem.moments.table(problem.level)
        if problem.design.distinct is not problem.design.x:
            table = averaging(np.searchsorted(problem.design.distinct, problem.design.x)) @ table
        return high_pass(problem.design.distinct, table)

    def weigh(self, loadings: Array) -> Array:
        """Return loadings that were found in `unweighted`, for the weighted problem."""
        if self._weights is None:
            return self.problem.design.weighting.apply(loadings)
        return scale_rows(loadings, np.sqrt(self._weights))

    def refilled(self, problem: Problem) -> "ResidualSpace":
        """Return the space of other values, keeping the decompositions."""
        space = ResidualSpace(problem, self.spectrum)
        space.raw = self.raw
        return space

    def components(self, inside: Array, lam: float) -> Components:
        """Return the components of residuals with this part inside the basis' span."""
        values, vectors = np.linalg.eigh(inside.T @ inside + self.outside_gram)
        values, vectors = values[::-1], vectors[:, ::-1]
        rounding = max(
            _EIGH_ROUNDING * values[0],
            100 * self.problem.rounding,
            _LEAST_BIAS * self.energy[self.spectrum.roughness > 0].sum(),
            _PROJECTION_ROUNDING * self.energy.sum(),
        )
        values = np.where(values > rounding, values, 0)[: min(self.problem.y.shape)]
        return Components(values, vectors, lam)

    def curve_vectors(self, found: Components, rank: int) -> Array:
        """Return the leading right vectors with an entry for each curve, not for each column."""
        twice = self.spectrum.removed(found.lam)[:, None] ** 2 * self.inside
        probe = self.left_vectors(twice, found.vectors[:, :rank]) / found.values[:rank]
        return np.asarray(self.problem.centred.T @ probe)

    def left_vectors(self, inside: Array, vectors: Array) -> Array:
        """Return those residuals times the given right vectors."""
        return self.spectrum.expand(inside @ vectors) + self.outside @ vectors
