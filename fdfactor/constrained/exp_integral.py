"""Increasing functions as integrals of ``exp(W)``, which monotone fits and warps both are."""

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Matrix, dense, scale_rows
from .._support.checks import within_limit
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, as_scipy, spline_like
from ..basis.floats import design_at, gauss, grid_of, panels_of
from ..fdata import arithmetic

_NODES = 6
_DENSE_CELLS = 4_000_000  # a larger design stays sparse, if it is


def bounded_exp(w: Array) -> Array:
    """Return ``exp(w)``, held finite so that a wild trial step is refused and not fatal."""
    return np.exp(np.clip(w, -200, 100))


class Integrator:
    """The integral of ``exp(W)`` from the start of the range to given points, with its gradient."""

    def __init__(self, basis: BasisSystem, x: Array) -> None:
        edges = np.unique(np.r_[grid_of(basis, 4 * basis.nbasis), panels_of(basis), x])
        nodes, self.weights = gauss(edges, _NODES)
        within_limit("The fit's gradient", "use a smaller basis", len(edges), basis.nbasis)
        design, self.where = design_at(basis, nodes), np.searchsorted(edges, x)
        self.cells = len(nodes) * basis.nbasis
        self.design: Matrix = dense(design) if self.cells <= _DENSE_CELLS else design

    def _accumulate(self, values: Matrix) -> Array:
        if sparse.issparse(values):
            sums = dense(sum(values[node::_NODES] for node in range(_NODES)))
        else:
            sums = values.reshape(-1, _NODES, *values.shape[1:]).sum(axis=1)
        return np.concatenate([np.zeros_like(sums[:1]), sums.cumsum(axis=0, out=sums)])[self.where]

    def as_matrix(self) -> Array:
        """Return the map from ``exp(W)`` at the nodes to the integrals."""
        return self.weights * (np.arange(len(self.weights)) < _NODES * self.where[:, None])

    def values(self, coefs: Array) -> Array:
        """Return the integrals."""
        return self._accumulate(self.weights * bounded_exp(self.design @ coefs))

    def gradient(self, coefs: Array) -> Array:
        """Return their derivatives by the coefficients of W."""
        rises = self.weights * bounded_exp(self.design @ coefs)
        return self._accumulate(scale_rows(self.design, rises))


def integral_of_exp(basis: BasisSystem, coefs: Array) -> tuple[BSplineBasis, Array]:
    """Return the integrals of ``exp(W)`` as splines that start at 0."""
    spline, slopes = arithmetic.pointwise(np.exp, (basis, coefs))
    assert isinstance(spline, BSplineBasis)
    result = spline_like(basis, panels_of(spline), spline.norder + 1)
    return result, as_scipy(spline, slopes).antiderivative().c[: result.nbasis]  # type: ignore[union-attr]
