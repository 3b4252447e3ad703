"""Sines and cosines."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._support.aliases import Length, Points
from .._support.arrays import Array, Matrix, triangle
from .._support.checks import MAX_DENSE_NBASIS
from .axis import as_length, as_range
from .base import BasisSystem, as_dropind, as_nbasis
from .floats import penalty_root
from .lfd import Lfd

# Sizes of a sum with unit coefficients, beside the largest. One below the first makes the basis
# dependent. All below the second are then left out, as their Gram matrix would keep few digits.
_DEPENDENT, _NEGLIGIBLE = 1e-8, 1e-6


class FourierBasis(BasisSystem):
    """A constant and pairs of sinusoids; see `create_fourier_basis`."""

    _pairs: int
    period: float

    _kind = "Fourier"

    @property
    def _rates(self) -> Array:
        return 2 * np.pi * np.arange(1, self._pairs + 1) / self.period

    def _values(self, x: Array, order: int) -> Array:
        angles = np.outer(np.mod(x, self.period), self._rates)
        values = np.empty((len(x), 2 * self._pairs + 1))
        values[:, 0] = (order == 0) / np.sqrt(self.period)
        size = np.sqrt(2 / self.period) * self._rates**order
        for shift in (0, 1):  # a derivative, like a cosine, is a quarter turn
            turns, waves = (order + shift) % 4, values[:, 1 + shift :: 2]
            (np.cos if turns % 2 else np.sin)(angles, out=waves)
            waves *= -size if turns > 1 else size
        return values

    def _all_names(self) -> list[str]:
        tags = [""] if self._pairs == 1 else [str(k + 1) for k in range(self._pairs)]
        return ["const", *(wave + tag for tag in tags for wave in ("sin", "cos"))]

    def _panels(self) -> Array:
        cycles = self._pairs * (self._domain[1] - self._domain[0]) / self.period
        return np.linspace(*self._domain, int(cycles) + 2)

    def _differentiate(self) -> tuple[BasisSystem, Matrix]:
        blocks = [[[0.0]], *([[0, -rate], [rate, 0]] for rate in self._rates)]
        change = sparse.block_diag([*map(sparse.coo_array, blocks)], "csr")
        return self._resized(self._pairs), change

    def _resized(self, pairs: int) -> FourierBasis:
        return FourierBasis(self._domain, self._axis, (), pairs, self.period)

    def _unit(self) -> Array:
        return np.r_[np.sqrt(self.period), np.zeros(2 * self._pairs)]

    def _period(self) -> float | None:
        whole = self._domain[1] - self._domain[0] >= self.period * (1 - 1e-10)
        return self.period if whole else None

    def _independent(self) -> Array | None:
        return None if self._period() else self._distinguishable

    @cached_property
    def _distinguishable(self) -> Array | None:
        """Over part of a period, many sums of sinusoids all but vanish; these are the others."""
        root, flat = triangle(penalty_root(self, Lfd(0))), int(0 not in self._dropind)
        # The constant is kept as it is, so that a fit still reproduces it exactly.
        _, sizes, rotation = np.linalg.svd(root[flat:, flat:])
        largest = np.linalg.norm(root, axis=0).max()
        if len(sizes) == len(rotation) and sizes.min(initial=largest) > _DEPENDENT * largest:
            return None
        kept = rotation[: np.sum(sizes > _NEGLIGIBLE * largest)].T
        return linalg.block_diag(np.eye(flat), kept)

    def _default_lfd(self) -> Lfd:
        return Lfd.harmonic(self._domain[1] - self._domain[0])


def create_fourier_basis(
    rangeval: Points | None = None,
    nbasis: int = 3,
    period: Length | None = None,
    dropind: ArrayLike | None = None,
) -> BasisSystem:
    """Create a Fourier basis, for periodic curves. It is orthonormal over one period.

    If the range holds a whole period, functions in this basis can be evaluated beyond it.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end: numbers, dates or durations; (0, 1) by default.
    nbasis : int
        The number of functions; an even number is raised by one.
    period : float or duration, optional
        By default the length of the range. Over dates, a number counts days.
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_fourier_basis((0, 365), nbasis=5).names
    ['const', 'sin1', 'cos1', 'sin2', 'cos2']
    """
    domain, axis = as_range(rangeval)
    length = domain[1] - domain[0] if period is None else as_length(period, "period")
    pairs = as_nbasis(nbasis, MAX_DENSE_NBASIS - 1) // 2
    if pairs * (domain[1] - domain[0]) / length > 1e6:
        raise ValueError(
            f"period={period!r} puts over a million cycles in the range; check its unit."
        )
    return FourierBasis(domain, axis, as_dropind(dropind), pairs, length)
