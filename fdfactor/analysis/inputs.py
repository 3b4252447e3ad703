"""Checks that the methods share."""

from typing import Any

import numpy as np

from .._support.arrays import Array, in_memory, triangle
from .._support.checks import MAX_DENSE_NBASIS, listing
from ..basis.base import BasisSystem, same_range
from ..basis.fdpar import FDPar
from ..basis.lfd import Lfd
from ..fdata.core import FData


def is_functional(value: Any) -> bool:
    """Tell whether this is an FData, or a result that has one."""
    return isinstance(value, FData) or isinstance(getattr(value, "fd", None), FData)


def as_curves(value: Any, name: str, least: int = 1, variables: bool = False) -> FData:
    """Return complete curves in memory, given them or a fit."""
    if not is_functional(value):
        raise TypeError(
            f"{name} is a {type(value).__name__}; give an FData or a fit, for instance from "
            "smooth_basis."
        )
    fd: FData = value if isinstance(value, FData) else value.fd
    if not variables:
        fd._one_variable(name)
    empty = np.isnan(in_memory(fd._table.data, "This method")[0]).reshape(len(fd), -1).any(axis=1)
    if empty.any():
        raise ValueError(
            f"{name} has curves without data, {listing(fd._curves[empty])}; leave them out with "
            ".dropna()."
        )
    if len(fd) < least:
        raise ValueError(
            f"{name} has {len(fd)} curve{'s' * (len(fd) > 1)}, which is too few; give at least "
            f"{least}."
        )
    return fd


def as_par(value: Any, like: BasisSystem, name: str) -> FDPar:
    """Return a basis with a fixed penalty on the range of another; by default that one."""
    par = value if isinstance(value, FDPar) else FDPar(like if value is None else value)
    same_range(like, par.basis)
    if not isinstance(par.lam, float):
        raise ValueError(
            f"{name} has lam={par.lam!r}, and this method does not choose it; give a number."
        )
    check_size(par.basis.nbasis)
    return par


def check_size(count: int) -> None:
    """Refuse more coefficients than a dense solve can take."""
    if count > MAX_DENSE_NBASIS:
        raise ValueError(
            f"The method has {count:,} coefficients, over its limit of {MAX_DENSE_NBASIS:,}; give "
            "it a smaller basis."
        )


def penalty_triangle(basis: BasisSystem, lfd: Lfd | int, lam: float = 1.0) -> Array:
    """Return a square root of ``lam`` times the penalty, with no more rows than columns."""
    return (
        np.sqrt(lam) * triangle(basis._penalty_root(Lfd(lfd)))
        if lam
        else np.zeros((0, basis.nbasis))
    )


def whitener(root: Array, problem: str, span: Array | None = None) -> Array:
    """Return ``W`` with ``W' root' root W = I``, within a span, or explain why there is none."""
    if span is not None:
        return span @ whitener(root @ span, problem)
    size = np.linalg.norm(root, axis=0)
    _, singular, rotation = np.linalg.svd(
        triangle(root) / np.where(size > 0, size, 1), full_matrices=False
    )
    if len(singular) < root.shape[1] or singular[-1] <= 1e-11 * singular[0]:
        raise ValueError(problem)
    return rotation.T / singular / size[:, None]
