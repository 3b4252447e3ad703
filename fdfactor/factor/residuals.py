"""The principal components of what smoothing leaves."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.arrays import Array
from ..smoothing.grid import Frame
from ..smoothing.problem import Problem
from ..smoothing.spectrum import Spectrum


class FactorFrame(Frame):
    """A frame in which replicates share a loading, as loadings are functions of the argument."""

    def __init__(self, problem: Problem, spectrum: Spectrum) -> None:
        super().__init__(problem, spectrum)
        distinct, where = np.unique(problem.x, return_inverse=True)
        root = problem.weighting.root
        self.points = len(problem.x)
        if len(distinct) < self.points and (root is None or root.ndim == 1):
            root = np.ones(self.points) if root is None else root
            unit = root / np.sqrt(np.bincount(where, root**2))[where]
            pool = sparse.csr_array((unit, (np.arange(self.points), where)))
            self.outside, self.points = pool @ (pool.T @ self.outside), len(distinct)

    @cached_property
    def outside_gram(self) -> Array:
        """Cross-products of the part outside the basis' span."""
        return self.outside.T @ self.outside

    def components(self, inside: Array) -> tuple[Array, Array]:
        """Return squared singular values and right vectors of residuals with this inside part."""
        values, vectors = np.linalg.eigh(inside.T @ inside + self.outside_gram)
        values, vectors = values[::-1], vectors[:, ::-1]
        # Below these lie the criterion's rounding, the data's, and the least bias that lam allows.
        bias = 1e-17 * self.energy[self.spectrum.roughness > 0].sum()
        rounding = max(
            1e-11 * values[0], 100 * self.problem.rounding, bias, 1e-23 * self.energy.sum()
        )
        return np.where(values > rounding, values, 0)[: min(self.problem.y.shape)], vectors

    def left_vectors(self, inside: Array, vectors: Array) -> Array:
        """Return those residuals times the given right vectors."""
        return self.spectrum.expand(inside @ vectors) + self.outside @ vectors
