"""Functions of two arguments, such as covariances."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._support.arrays import Array
from .._support.checks import warn, within_limit
from .._support.frozen import Frozen, record
from ..basis.axis import as_points
from ..basis.base import BasisSystem
from ..basis.fdpar import as_basis
from .labels import Argument

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@record
class BiFData(Frozen):
    """A surface ``sum(coefs[j, k] * sbasis[j](s) * tbasis[k](t))``, as from `FData.cov`.

    The surface from `FData.cor` divides this by the two standard deviations.

    Parameters
    ----------
    coefs : matrix
    sbasis, tbasis : BasisSystem
        For the first and the second argument; the same one by default.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> product = fdf.BiFData([[0, 0], [0, 1]], fdf.create_monomial_basis((0, 5), 2))
    >>> float(product(2, 3))
    6.0
    """

    coefs: xr.DataArray
    sbasis: BasisSystem
    tbasis: BasisSystem
    _arguments: tuple[Argument, Argument]
    _spreads: tuple[Array, Array] | None  # of a correlation: scaled deviations from the mean

    def __init__(self, coefs: Any, sbasis: BasisSystem, tbasis: BasisSystem | None = None) -> None:
        first = as_basis(sbasis, "sbasis")
        second = first if tbasis is None else as_basis(tbasis, "tbasis")
        values = np.array(coefs, dtype=float)
        if values.shape != (first.nbasis, second.nbasis) or not np.isfinite(values).all():
            raise ValueError(
                f"coefs has shape {values.shape} or is not finite; "
                f"give {first.nbasis} x {second.nbasis} finite numbers."
            )
        labels = {"basis": first._labels, "basis_2": second._labels}
        self.__setstate__(
            {
                "coefs": xr.DataArray(values, labels, tuple(labels)),
                "sbasis": first,
                "tbasis": second,
                "_arguments": (Argument(), Argument()),
                "_spreads": None,
            }
        )

    def __call__(self, s: Any, t: Any = None) -> xr.DataArray:
        """Evaluate the surface on the grid `s` x `t`; `t` defaults to `s`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> heights.cor()([2, 10], [10, 14, 18]).dims
        ('age', 'age_2')
        """
        t = s if t is None else t
        rows, columns = as_points(s, "s"), as_points(t, "t")
        within_limit("The surface", "ask for fewer points", len(rows), len(columns))
        left = self.sbasis._design(self.sbasis._locate(rows, "s", wrap=True))
        right = self.tbasis._design(self.tbasis._locate(columns, "t", wrap=True))
        values = (right @ (left @ self.coefs.values).T).T
        if self._spreads is not None:
            sds = [
                np.linalg.norm(d @ c, axis=1)
                for d, c in zip((left, right), self._spreads, strict=True)
            ]
            scale = np.outer(*sds)
            if not scale.all():
                warn("The correlation is NaN where the curves do not vary; use .cov() there.")
            values = np.clip(values / np.where(scale > 0, scale, np.nan), -1, 1)
        axes = self._arguments[0].coordinate(rows), self._arguments[1].coordinate(columns, "_2")
        coords = {axis.dims[0]: axis for axis in axes}
        result = xr.DataArray(
            values, coords, tuple(coords), self.coefs.name, dict(self.coefs.attrs)
        )
        return result[0 if np.ndim(s) == 0 else slice(None), 0 if np.ndim(t) == 0 else slice(None)]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the surface as a heat map, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(fdf.datasets.growth().height).fd.cov().plot()
        """
        from ..plotting.surfaces import draw_surface

        s, t = (basis._axis.decode(basis._grid(201)) for basis in (self.sbasis, self.tbasis))
        return draw_surface(self(s, t), ax=ax)

    def _facts(self) -> dict[str, Any]:
        return {"surface": self.coefs.name or "value", "s": self.sbasis, "t": self.tbasis}
