"""A basis together with its roughness penalty."""

from typing import Any

import numpy as np

from .._support.checks import choice, number
from .._support.frozen import Frozen, record
from .base import BasisSystem
from .lfd import Lfd

CRITERIA = ("gcv", "aic", "bic", "reml")


def as_lam(lam: Any) -> float | str | tuple[float, ...]:
    """Return a smoothing parameter, a grid of them, or the name of a criterion."""
    if isinstance(lam, str):
        return choice(lam, "lam", CRITERIA)
    if np.ndim(lam) == 0:
        return number(lam, "lam")
    if not np.size(lam):
        raise ValueError("lam is an empty grid; give at least one value.")
    return tuple(number(value, "lam") for value in np.ravel(lam))


@record
class FDPar(Frozen):
    """A basis, a roughness operator and a smoothing parameter, accepted wherever a basis is.

    Parameters
    ----------
    basis : BasisSystem
    lfd : int or Lfd, optional
        As in R, the default is the derivative of order ``norder - 2`` for B-splines
        and the harmonic accelerator for a Fourier basis.
    lam : float, sequence or str
        The weight of the penalty, 0 by default as in R; or a way to choose it,
        as in `smooth_basis`.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.FDPar(fdf.create_bspline_basis((1, 18), 12, norder=6), lam=0.1).lfd
    Lfd(D^4)
    """

    basis: BasisSystem
    lfd: Lfd
    lam: Any

    def __init__(self, basis: BasisSystem, lfd: Lfd | int | None = None, lam: Any = 0.0) -> None:
        basis = as_basis(basis)
        operator = basis._default_lfd() if lfd is None else Lfd(lfd)
        self.__setstate__({"basis": basis, "lfd": operator, "lam": as_lam(lam)})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FDPar) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self.basis, self.lfd, self.lam))

    def _facts(self) -> dict[str, Any]:
        return self.__getstate__()


def as_basis(basis: Any, name: str = "basis") -> BasisSystem:
    """Return a basis, given one or an FDPar."""
    if isinstance(basis, FDPar):
        return basis.basis
    if not isinstance(basis, BasisSystem):
        raise TypeError(
            f"{name} is a {type(basis).__name__}, not a BasisSystem or FDPar; "
            "make one with create_bspline_basis or another create_*_basis function."
        )
    return basis
