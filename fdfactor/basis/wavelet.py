"""Periodic orthonormal wavelets."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._support.aliases import Points
from .._support.arrays import Array, dense
from .._support.checks import optional
from .axis import as_range
from .base import BasisSystem, as_nbasis
from .bspline import BSplineBasis, spline_like
from .floats import joints_of, panels_of
from .integration import inner_products
from .lfd import Lfd


class WaveletBasis(BasisSystem):
    """Wavelets, held as steps or straight lines on a fine grid; see `create_wavelet_basis`."""

    wavelet: str
    _table: Array  # coefficients in _pieces
    _norder: int
    _smoothness: int  # the highest derivative that has a finite integrated square

    _kind = "wavelet"

    @cached_property
    def _pieces(self) -> BSplineBasis:
        breaks = np.linspace(*self._domain, len(self._table) + 2 - self._norder)
        return spline_like(self, breaks, self._norder)

    def _values(self, x: Array, order: int) -> Array:
        if order > self._smoothness:
            raise ValueError(
                f"The {self.wavelet} basis has no derivative of order {order}; use at most "
                f"{self._smoothness}, or convert the curves to B-splines with to_basis."
            )
        return self._pieces._values(x, order) @ self._table

    def _all_names(self) -> list[str]:
        levels = range(self._table.shape[1].bit_length() - 1)
        return ["const", *(f"wave{j}.{k}" for j in levels for k in range(2**j))]

    def _panels(self) -> Array:
        return panels_of(self._pieces)

    def _degree(self) -> int:
        return self._norder - 1

    def _joints(self) -> dict[float, int]:
        return joints_of(self._pieces)

    def _unit(self) -> Array:
        return np.r_[1 / self._table[0, 0], np.zeros(self._table.shape[1] - 1)]

    def _default_lfd(self) -> Lfd:
        return Lfd(self._smoothness)

    def _highest_penalty(self) -> int:
        return self._smoothness


def create_wavelet_basis(
    rangeval: Points | None = None, nbasis: int = 16, wavelet: str = "db4"
) -> BasisSystem:
    """Create orthonormal wavelets that wrap around the range. It needs the ``wavelets`` extra.

    Haar wavelets are exact. The others are straight lines between at least 1,024 values.

    Every wavelet supports the penalty ``lfd=0``, which shrinks the curves toward zero. Those with
    three or more vanishing moments, such as "db3" and up, also support ``lfd=1``, which is then
    the default in smoothing. None supports a higher one.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; (0, 1) by default.
    nbasis : int
        A power of 2, up to 512: the constant, then the wavelets from coarse to fine.
    wavelet : str
        An orthogonal wavelet of PyWavelets: "haar", "db2", "sym8", "coif3", ...

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_wavelet_basis((0, 1), 2, "haar")([0.25, 0.75]).values.round(8)
    array([[ 1.,  1.],
           [ 1., -1.]])
    """
    pywt = optional("pywt", "wavelets", "A wavelet basis")
    count, (domain, axis) = as_nbasis(nbasis, 512), as_range(rangeval)
    if count & (count - 1):
        raise ValueError(
            f"nbasis={count} is not a power of 2; give {2 ** (count.bit_length() - 1)} or "
            f"{2 ** count.bit_length()}."
        )
    families = "haar", "db", "sym", "coif"
    if not any(wavelet in pywt.wavelist(family) for family in families):
        raise ValueError(
            f'wavelet={wavelet!r} is not a known orthogonal wavelet; give one like "haar", "db4", '
            '"sym8" or "coif3".'
        )
    moments = pywt.Wavelet(wavelet).vanishing_moments_psi
    cells, identity = count if moments == 1 else max(1024, 16 * count), np.eye(count)
    table = identity[:1]
    while len(table) < cells:
        detail = identity[len(table) : 2 * len(table)] if len(table) < count else None
        table = pywt.idwt(table, detail, wavelet, "periodization", axis=0)
    if moments > 1:
        table = np.vstack([table, table[:1]])

    def basis(coefs: Array) -> WaveletBasis:
        return WaveletBasis(domain, axis, (), wavelet, coefs, min(moments, 2), int(moments >= 3))

    # Joining the values by lines costs a little orthogonality, which the least change restores.
    values, vectors = np.linalg.eigh(dense(inner_products(basis(table), basis(table))))
    return basis(table @ (vectors / np.sqrt(values)) @ vectors.T)
