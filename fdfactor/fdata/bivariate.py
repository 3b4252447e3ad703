"""Functions of two arguments, such as covariances."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Data, Grid, Panels, Points
from .._support.arrays import Array
from .._support.checks import warn, within_limit
from .._support.points import as_points
from .._support.progress import watched
from .._support.reported import Frozen, Labels, plot_method, set_fields
from ..basis.axis import is_scalar
from ..basis.base import BasisSystem
from ..basis.fdpar import as_basis
from ..basis.floats import design_at, drawing_points, label_square, locate
from .labels import Argument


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
    _arguments: tuple[Argument, Argument] = (Argument(), Argument())
    _spreads: tuple[Array, Array] | None = None  # of a correlation: scaled deviations from the mean
    _suffix: str = "_2"  # of the second argument's name

    def __init__(self, coefs: Data, sbasis: BasisSystem, tbasis: BasisSystem | None = None) -> None:
        first = as_basis(sbasis, "sbasis")
        second = first if tbasis is None else as_basis(tbasis, "tbasis")
        values = np.array(coefs, dtype=float)
        if values.shape != (first.nbasis, second.nbasis) or not np.isfinite(values).all():
            raise ValueError(
                f"coefs has shape {values.shape} or is not finite; "
                f"give {first.nbasis} x {second.nbasis} finite numbers."
            )
        set_fields(self, coefs=label_square(first, values, second), sbasis=first, tbasis=second)

    @watched
    def __call__(self, s: Points, t: Grid = None) -> xr.DataArray:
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
        left = design_at(self.sbasis, locate(self.sbasis, rows, "s", wrap=True))
        right = design_at(self.tbasis, locate(self.tbasis, columns, "t", wrap=True))
        values = (right @ (left @ self.coefs.values).T).T
        if self._spreads is not None:
            pairs = zip((left, right), self._spreads, strict=True)
            scale = np.outer(*(np.linalg.norm(design @ root, axis=1) for design, root in pairs))
            if not scale.all():
                warn("The correlation is NaN where the curves do not vary; use .cov() there.")
            values = np.clip(values / np.where(scale > 0, scale, np.nan), -1, 1)
        first, second = self._arguments
        axes = first.coordinate(rows), second.coordinate(columns, self._suffix)
        coords = {axis.dims[0]: axis for axis in axes}
        attrs = dict(self.coefs.attrs)
        result = xr.DataArray(values, coords, tuple(coords), self.coefs.name, attrs)
        return result[0 if is_scalar(s) else slice(None), 0 if is_scalar(t) else slice(None)]

    @plot_method("surface")
    def plot(
        self, kind: str = "surface", *, t: Grid = None, ax: Panels = None, **labels: Unpack[Labels]
    ) -> Any:
        """Draw the surface as a heat map, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(fdf.datasets.growth().height).fd.cov().plot()
        """
        from ..plotting.curves import draw_surface

        return draw_surface(self._estimates(t)[""], ax=ax)

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self(*(drawing_points(basis, t, 201) for basis in (self.sbasis, self.tbasis)))}

    def _facts(self) -> dict[str, Any]:
        return {"surface": self.coefs.name or "value", "s": self.sbasis, "t": self.tbasis}


def labelled_surface(
    name: str, coefs: Array, bases: tuple[BasisSystem, ...], arguments: tuple[Argument, Argument]
) -> BiFData:
    """Return a surface with a name, over named arguments."""
    table = label_square(bases[0], coefs, bases[1]).rename(name)
    parts = {"sbasis": bases[0], "tbasis": bases[1], "_arguments": arguments}
    return set_fields(BiFData.__new__(BiFData), coefs=table, **parts)  # it may be too large to copy
