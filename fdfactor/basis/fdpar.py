"""A basis together with its roughness penalty."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from .._support.checks import choice, number
from .._support.reported import Frozen, fields_of, set_fields
from .base import BasisSystem
from .floats import highest_penalty
from .lfd import Lfd, Operator

CRITERIA = ("gcv", "cv", "aic", "bic", "reml")
Lam: TypeAlias = (
    float | Literal["gcv", "cv", "aic", "bic", "reml"] | Sequence[float] | np.ndarray | xr.DataArray
)


def as_lam(lam: Any) -> float | str | tuple[float, ...]:
    """Return a smoothing parameter, a grid of them, or the name of a criterion."""
    if isinstance(lam, str):
        return choice(lam.lower(), "lam", CRITERIA)  # summaries print them in capitals
    if np.ndim(lam) == 0:
        return number(lam, "lam")
    if not np.size(lam):
        raise ValueError("lam is an empty grid; give at least one value.")
    return tuple(number(value, "lam") for value in np.ravel(lam))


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

    def __init__(self, basis: BasisSystem, lfd: Operator | None = None, lam: Lam = 0.0) -> None:
        basis = as_basis(basis)
        operator = basis._default_lfd() if lfd is None else Lfd(lfd)
        set_fields(self, basis=basis, lfd=operator, lam=as_lam(lam))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FDPar) and fields_of(self) == fields_of(other)

    def __hash__(self) -> int:
        return hash((self.basis, self.lfd, self.lam))

    def _facts(self) -> dict[str, Any]:
        return fields_of(self)


BasisLike: TypeAlias = BasisSystem | FDPar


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


def with_penalty(basis: BasisLike, lam: Lam | None, lfd: Operator | None) -> FDPar:
    """Return an FDPar whose ``lam`` and ``lfd`` are these, where they are given.

    With ``lam`` and a bare basis the operator is that of smoothing, and not R's default.
    """
    if not isinstance(basis, FDPar):
        basis = FDPar(basis, None if lam is None else usual_lfd(as_basis(basis)))
    return FDPar(basis.basis, basis.lfd if lfd is None else lfd, basis.lam if lam is None else lam)


def usual_lfd(basis: BasisSystem) -> Lfd:
    """Return the second derivative, or the highest that measures the basis' roughness."""
    highest = highest_penalty(basis)
    return Lfd(2 if highest is None else min(2, highest))
