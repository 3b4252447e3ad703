"""Checks of the curves and penalties that the analyses of curves are given."""

from typing import Any, Protocol, TypeAlias

import numpy as np

from .._support.arrays import in_memory
from .._support.checks import MAX_DENSE_NBASIS, listing
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar, with_penalty
from ..basis.floats import same_range
from ..basis.lfd import Operator
from ..fdata.core import FData
from .access import curve_labels, curves_of, one_variable, table_of


class HasCurves(Protocol):
    """Any result with curves."""

    @property
    def fd(self) -> FData:
        """The curves."""


Curves: TypeAlias = FData | HasCurves


def is_functional(value: Any) -> bool:
    """Tell whether this is an FData, or a result that has one."""
    return isinstance(curves_of(value), FData)


def as_curves(value: Any, name: str, least: int = 1, variables: bool = False) -> FData:
    """Return complete curves in memory, given them or a fit."""
    if not is_functional(value):
        raise TypeError(
            f"{name} is a {type(value).__name__}; give an FData or a fit, for instance from "
            "smooth_basis."
        )
    fd: FData = curves_of(value)
    if not variables:
        one_variable(fd, name)
    coefs = in_memory(table_of(fd).data, "This method")
    empty = np.isnan(coefs[0]).reshape(len(fd), -1).any(axis=1)
    if empty.any():
        which = listing(curve_labels(fd)[empty])
        raise ValueError(f"{name} has curves without data, {which}; leave them out with .dropna().")
    if len(fd) < least:
        raise ValueError(
            f"{name} has {len(fd)} curve{'s' * (len(fd) > 1)}, which is too few; give at least "
            f"{least}."
        )
    return fd


def as_par(
    value: Any, like: BasisSystem, name: str, lam: Any = None, lfd: Operator | None = None
) -> FDPar:
    """Return a basis with a fixed penalty on the range of another; keywords override an FDPar."""
    par = with_penalty(like if value is None else value, lam, lfd)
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
