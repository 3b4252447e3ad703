"""Exact integrals of basis functions and of their products."""

from typing import Any

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Matrix, scale_rows, slices, triangle
from .._support.points import as_points
from .base import BasisSystem
from .floats import design_at, locate, penalty_root, product_rule, same_range
from .lfd import Lfd, Operator

_BLOCK_CELLS = 4_000_000


def inner_products(
    first: BasisSystem,
    second: BasisSystem,
    lfd_first: Operator = 0,
    lfd_second: Operator = 0,
    interval: tuple[float, float] | None = None,
) -> Matrix:
    """Return the integrals of products of the functions of two bases."""
    same_range(first, second)
    x, weights = product_rule([(first, Lfd(lfd_first)), (second, Lfd(lfd_second))], interval)
    return scale_rows(design_at(first, x, lfd_first), weights).T @ design_at(second, x, lfd_second)


def integrals(
    basis: BasisSystem, lfd: Operator = 0, interval: tuple[float, float] | None = None
) -> Array:
    """Return the integral of each function."""
    x, weights = product_rule([(basis, Lfd(lfd))], interval)
    return design_at(basis, x, lfd).T @ weights


def squared_norms(basis: BasisSystem, coefs: Array) -> Array:
    """Return the integral of the square of the function in each column."""
    root = penalty_root(basis, Lfd(0))
    root, norms = root if sparse.issparse(root) else triangle(root), np.empty(coefs.shape[1])
    for part in slices(len(norms), _BLOCK_CELLS // root.shape[0]):
        norms[part] = np.sum((root @ coefs[:, part]) ** 2, axis=0)
    return norms


def as_interval(basis: BasisSystem, rangeval: Any) -> tuple[float, float] | None:
    """Return part of a basis' range as floats."""
    if rangeval is None:
        return None
    ends = locate(basis, as_points(rangeval, "rangeval"), "rangeval")
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"rangeval={rangeval!r} is not a range; give (start, end) with start < end."
        )
    return ends[0], ends[1]
