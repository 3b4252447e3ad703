"""The side of a smoothing problem that no reading changes: points, basis, penalty and weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._support.arrays import Array, Matrix, dense, scale_rows
from .._support.checks import MAX_DENSE_NBASIS
from .spectrum import Spectrum, decompose


@dataclass(frozen=True)
class Weighting:
    """A root ``C`` of the weights, ``W = C'C``, which turns the problem into an unweighted one."""

    root: Matrix | None = None

    @classmethod
    def of(cls, weights: Array | None) -> "Weighting":
        """Factor a vector or a matrix of weights."""
        if weights is None:
            return cls()
        return cls(np.sqrt(weights) if weights.ndim == 1 else np.linalg.cholesky(weights).T)

    @property
    def correlated(self) -> bool:
        """Whether the weights mix the points."""
        return self.root is not None and self.root.ndim == 2

    def apply(self, y: Matrix, transpose: bool = False) -> Matrix:
        """Return ``Cy``, or ``C'y``."""
        if self.root is None:
            return y
        if self.root.ndim == 1:
            return scale_rows(y, self.root)
        root = self.root.T if transpose else self.root
        return root @ (y if sparse.issparse(root) else dense(y))

    def undo(self, y: Matrix) -> Matrix:
        """Solve ``Cx = y``."""
        if self.root is None:
            return y
        if sparse.issparse(self.root):  # bidiagonal, from serial correlation
            bands = np.array([self.root.diagonal(), np.r_[self.root.diagonal(-1), 0]])
            return linalg.solve_banded((1, 0), bands, dense(y), check_finite=False) if y.size else y
        if self.root.ndim == 1:
            return scale_rows(y, 1 / self.root)
        return linalg.solve_triangular(self.root, dense(y))


@dataclass(frozen=True, eq=False)
class Design:
    """A basis at some points. Problems that share one share its decompositions."""

    x: Array  # the argument of each row
    raw: Matrix  # the basis there
    root: Matrix  # of the penalty
    order: int  # of the penalty's operator
    unit: Array | None  # coefficients of the constant 1, if it is spanned and unpenalised
    weighting: Weighting
    at: Callable[[Array], Matrix]  # the basis at other arguments
    independent: Array | None  # a span of coefficients, where the basis is redundant

    @property
    def nbasis(self) -> int:
        """The number of basis functions."""
        return self.raw.shape[1]

    @cached_property
    def matrix(self) -> Matrix:
        """The weighted design matrix."""
        return self.weighting.apply(self.raw)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Its decomposition against the penalty."""
        check_dense(self.nbasis)
        return decompose(self.matrix, self.root, self.independent)

    @cached_property
    def canonical(self) -> Spectrum:
        """The same, with its rotations fixed."""
        return self.spectrum.canonical(self.x)

    @cached_property
    def distinct(self) -> Array:
        """The different arguments, in order."""
        return self.x if (self.x[1:] > self.x[:-1]).all() else np.unique(self.x)

    def of_rows(self, rows: Array, weighting: Weighting) -> "Design":
        """Return the design at the rows with these numbers, under other weights."""
        return replace(self, x=self.x[rows], raw=self.raw[rows], weighting=weighting)


def check_dense(size: int) -> None:
    """Refuse a basis that is too large to decompose."""
    if size > MAX_DENSE_NBASIS:
        raise ValueError(
            f"The basis has {size:,} functions, over the limit of {MAX_DENSE_NBASIS:,} for this "
            "fit; use fewer. Only smooth_basis with B-splines on data in memory goes further."
        )
