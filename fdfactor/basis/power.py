"""Powers of the argument: monomials, general powers, and the constant."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.aliases import Points
from .._support.arrays import Array, Matrix
from .._support.checks import MAX_DENSE_NBASIS
from .axis import as_range
from .base import BasisSystem, as_dropind, as_nbasis
from .floats import degree_of, kept_positions
from .lfd import Lfd, terms_of


def read_parameters(values: Any, nbasis: int | None, name: str) -> Array:
    """Return distinct exponents or rates, by default 0, 1, ..."""
    if values is None:
        return np.arange(as_nbasis(2 if nbasis is None else nbasis, MAX_DENSE_NBASIS), dtype=float)
    result = np.array(values, ndmin=1)
    if result.dtype.kind not in "iuf" or result.ndim > 1 or not np.isfinite(result).all():
        raise ValueError(f"{name}={values!r} is not allowed; give a list of finite numbers.")
    if len(np.unique(result)) < max(len(result), 1):
        raise ValueError(f"{name}={values!r} is empty or repeats a value; give distinct numbers.")
    if nbasis is not None and nbasis != len(result):
        raise ValueError(f"nbasis={nbasis} but {name} has {len(result)} values; leave nbasis out.")
    return result.astype(float)


class PowerBasis(BasisSystem):
    """Powers of the argument; see `create_power_basis`."""

    exponents: Array

    _kind = "power"

    def _factors(self, order: int) -> Array:
        return np.prod(self.exponents[:, None] - np.arange(order), axis=1)

    def _values(self, x: Array, order: int) -> Array:
        factors = self._factors(order)
        with np.errstate(divide="ignore", over="ignore"):
            values = factors * x[:, None] ** np.where(factors == 0, 0, self.exponents - order)
        if not np.isfinite(values).all():
            where = x[~np.isfinite(values).all(axis=1)][0]
            raise ValueError(
                f"Derivative {order} of the {self._kind} basis is infinite at {where:g}; "
                "keep away from that point, rescale the argument, or change the exponents."
            )
        return values

    def _all_names(self) -> list[str]:
        return [f"{self._kind}{i}" for i in range(len(self.exponents))]

    def _degree(self) -> int | None:
        whole = (self.exponents >= 0) & (self.exponents % 1 == 0)
        return int(self.exponents.max()) if whole.all() else None

    def _panels(self) -> Array:
        start, end = self._domain
        if self._degree() is not None:
            return np.array(self._domain)
        # Panels shrink toward 0, where the derivatives blow up.
        first = start or end * 1e-120
        count = np.log2(end / first) * max(0.7, np.abs(self.exponents).max() / 8)
        return np.r_[start, np.geomspace(first, end, int(count) + 2)]

    def _pole(self, lfd: Lfd) -> float:
        kept, orders = kept_positions(self), [j for j, _ in terms_of(lfd)]
        powers = [(self.exponents - j)[kept][self._factors(j)[kept] != 0] for j in orders]
        return float(np.concatenate(powers).min(initial=0))

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        alive = self.exponents != 0
        if not alive.any():
            return self, np.zeros((1, 1))
        lower = type(self)(self._domain, self._axis, (), self.exponents[alive] - 1)
        return lower, np.diag(self.exponents)[alive]

    def _unit(self) -> Array | None:
        return (self.exponents == 0).astype(float) if 0 in self.exponents else None


class MonomialBasis(PowerBasis):
    """Whole powers of the argument; see `create_monomial_basis`."""

    _kind = "monomial"


class ConstantBasis(PowerBasis):
    """The function 1; see `create_constant_basis`."""

    _kind = "constant"

    def _all_names(self) -> list[str]:
        return ["const"]

    def _default_lfd(self) -> Lfd:
        return Lfd(0)


def create_monomial_basis(
    rangeval: Points | None = None,
    nbasis: int | None = None,
    exponents: ArrayLike | None = None,
    dropind: ArrayLike | None = None,
) -> BasisSystem:
    """Create the basis 1, t, t², ..., neither shifted nor scaled.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; (0, 1) by default. Over dates, t counts days from the start.
    nbasis : int, optional
        The number of functions; 2 by default.
    exponents : sequence of int, optional
        The powers, in place of 0, 1, ...
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_monomial_basis((0, 3), exponents=[0, 2])([3]).values
    array([[1., 9.]])
    """
    powers = read_parameters(exponents, nbasis, "exponents")
    basis = MonomialBasis(*as_range(rangeval), as_dropind(dropind), powers)
    if degree_of(basis) is None:
        raise ValueError(
            f"exponents={exponents!r} are not all whole and >= 0; use create_power_basis."
        )
    return basis


def create_power_basis(
    rangeval: Points | None = None,
    nbasis: int | None = None,
    exponents: ArrayLike | None = None,
    dropind: ArrayLike | None = None,
) -> BasisSystem:
    """Create a basis of any real powers of an argument that is not negative.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; (0, 1) by default. It must start above 0 for negative powers.
    nbasis : int, optional
        The number of functions; 2 by default.
    exponents : sequence of float, optional
        The powers, in place of 0, 1, ...
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_power_basis((1, 9), exponents=[-1, 0.5])([4]).values
    array([[0.25, 2.  ]])
    """
    domain, axis = as_range(rangeval)
    powers = read_parameters(exponents, nbasis, "exponents")
    if domain[0] < 0 or (domain[0] == 0 and powers.min() < 0):
        raise ValueError(
            f"rangeval starts at {domain[0]:g}, where these powers are not defined; "
            "start it above 0, or use create_monomial_basis."
        )
    return PowerBasis(domain, axis, as_dropind(dropind), powers)


def create_constant_basis(rangeval: Points | None = None) -> BasisSystem:
    """Create the basis that holds the one function 1.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; (0, 1) by default.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_constant_basis((0, 12)).names
    ['const']
    """
    return ConstantBasis(*as_range(rangeval), (), np.zeros(1))
