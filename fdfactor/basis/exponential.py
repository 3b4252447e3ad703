"""Exponential functions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support.aliases import Points
from .._support.arrays import Array, Matrix
from .axis import as_range
from .base import BasisSystem, as_dropind
from .power import read_parameters


class ExponentialBasis(BasisSystem):
    """Exponentials of given rates; see `create_exponential_basis`."""

    ratevec: Array

    _kind = "exponential"

    def _values(self, x: Array, order: int) -> Array:
        return self.ratevec**order * np.exp(np.outer(x, self.ratevec))

    def _all_names(self) -> list[str]:
        return [f"exp{i}" for i in range(len(self.ratevec))]

    def _panels(self) -> Array:
        growth = np.abs(self.ratevec).max() * (self._domain[1] - self._domain[0])
        return np.linspace(*self._domain, min(int(growth / 4), 100_000) + 2)

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        return ExponentialBasis(self._domain, self._axis, (), self.ratevec), np.diag(self.ratevec)

    def _unit(self) -> Array | None:
        return (self.ratevec == 0).astype(float) if 0 in self.ratevec else None


def create_exponential_basis(
    rangeval: Points | None = None,
    nbasis: int | None = None,
    ratevec: ArrayLike | None = None,
    dropind: ArrayLike | None = None,
) -> BasisSystem:
    """Create the basis ``exp(rate * t)``, one function for each rate.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; (0, 1) by default. Over dates, t counts days from the start.
    nbasis : int, optional
        The number of functions; 2 by default.
    ratevec : sequence of float, optional
        The rates, in place of 0, 1, ...
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_exponential_basis((0, 5), ratevec=[0, -1])([0], deriv=1).values
    array([[ 0., -1.]])
    """
    domain, axis = as_range(rangeval)
    rates = read_parameters(ratevec, nbasis, "ratevec")
    if np.outer(rates, domain).max() > 300:
        raise ValueError(
            f"ratevec={rates.tolist()} overflows on the range {domain}; "
            "use smaller rates, or shift and rescale the argument."
        )
    return ExponentialBasis(domain, axis, as_dropind(dropind), rates)
