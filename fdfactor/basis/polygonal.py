"""Hat functions: straight lines between given points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support.aliases import Points
from .._support.points import as_points
from .base import BasisSystem, as_dropind
from .bspline import BSplineBasis, read_breaks
from .lfd import Lfd


class PolygonalBasis(BSplineBasis):
    """B-splines of order 2 under R's names; see `create_polygonal_basis`."""

    _kind = "polygonal"

    def _all_names(self) -> list[str]:
        return [f"polygon{i + 1}" for i in range(len(self._breaks))]

    def _default_lfd(self) -> Lfd:
        return Lfd(1)


def create_polygonal_basis(
    rangeval: Points | None = None, argvals: Points | None = None, dropind: ArrayLike | None = None
) -> BasisSystem:
    """Create a basis whose coefficients are a curve's values at its corners.

    Parameters
    ----------
    rangeval : pair, optional
        Start and end; by default the ends of `argvals`. Given alone, it is the corners.
    argvals : sequence, optional
        The distinct corners.
    dropind : sequence of int, optional
        Positions, from 0, of functions to leave out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.create_polygonal_basis(argvals=[0, 1, 3])([2]).values
    array([[0. , 0.5, 0.5]])
    """
    if argvals is None:
        rangeval, argvals = None, (0, 1) if rangeval is None else rangeval
    domain, axis, x = read_breaks(rangeval, argvals, "argvals")
    if len(np.unique(x)) < len(as_points(argvals, "argvals")):
        raise ValueError("argvals repeats a point; remove repeats, for instance with numpy.unique.")
    return PolygonalBasis(domain, axis, as_dropind(dropind), x, 2)
