"""What every basis system offers its users."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._support import checks
from .._support.aliases import Grid, Panels, Points
from .._support.arrays import Matrix, dense
from .._support.points import as_points
from .._support.progress import watched
from .._support.reported import Labels, fields_of, plot_method
from . import floats
from .axis import is_scalar
from .floats import FunctionSet
from .lfd import Lfd, Operator


class BasisSystem(FunctionSet):
    """A set of functions over a range, made by one of the ``create_*_basis`` functions.

    Call it to evaluate the functions. Over dates or durations, derivatives are per day.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> basis = fdf.create_bspline_basis((0, 1), nbasis=5)
    >>> basis([0, 0.5]).values
    array([[1.  , 0.  , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.5 , 0.25, 0.  ]])
    """

    def _differentiate(self) -> tuple[BasisSystem, Matrix] | None:
        """Return a basis for the first derivative, and the map between coefficients."""
        return None

    def __call__(self, t: Points, deriv: Operator = 0) -> xr.DataArray:
        """Evaluate the functions.

        Parameters
        ----------
        t : scalar or sequence
            Points in the range; anywhere, for a periodic basis over a whole period.
        deriv : int or Lfd
            The derivative or operator to apply.

        Returns
        -------
        DataArray
            Points x functions.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.create_monomial_basis((0, 5), 3)([2], deriv=1).values
        array([[0., 1., 4.]])
        """
        points = as_points(t, "t")
        checks.within_limit("The basis matrix", "ask for fewer points", len(points), self.nbasis)
        values = dense(floats.design_at(self, floats.locate(self, points, wrap=True), deriv))
        coords = {"arg": points.rename(None), "basis": self._labels}
        result = xr.DataArray(values, coords, ("arg", "basis"))
        return result[0] if is_scalar(t) else result

    @watched
    def penalty(self, lfd: Operator = 0) -> xr.DataArray:
        """Return the roughness matrix: the integrals of products of ``lfd`` of the functions.

        Parameters
        ----------
        lfd : int or Lfd
            The default is 0 as in R, which gives the Gram matrix.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.create_monomial_basis((0, 1), 3).penalty(2).values.round(12)
        array([[0., 0., 0.],
               [0., 0., 0.],
               [0., 0., 4.]])
        """
        checks.within_limit("The penalty", "use a smaller basis", self.nbasis, self.nbasis)
        root = floats.penalty_root(self, Lfd(lfd))
        return floats.label_square(self, dense(root.T @ root))

    @plot_method("functions")
    def plot(
        self,
        deriv: Operator = 0,
        *,
        kind: str = "functions",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the functions, or a derivative of them, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.create_bspline_basis((0, 10), 8).plot()
        """
        from ..plotting.curves import draw_curves
        from ..plotting.style import Colouring, distinct

        values = self(floats.drawing_points(self, t), deriv)
        label = "value" if Lfd(deriv).order == 0 else f"{Lfd(deriv)} of value"
        style: Any = {"color": Colouring(self._labels, distinct(self.nbasis)), "title": str(self)}
        return draw_curves(values.rename(label), ax=ax, legend=self.nbasis <= 5, **style)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        pairs = zip(fields_of(self).values(), fields_of(other).values(), strict=True)
        return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)

    def __hash__(self) -> int:
        return hash((self._kind, self._domain, self.nbasis))

    def __str__(self) -> str:
        plural = "s" * (self.nbasis > 1)
        return f"{self.nbasis} {self._kind} function{plural} on {floats.range_text(self)}"

    def _facts(self) -> dict[str, Any]:
        public = {name: value for name, value in fields_of(self).items() if name[0] != "_"}
        return {"nbasis": self.nbasis, "rangeval": floats.range_text(self)} | public


def derivative_of(basis: BasisSystem) -> tuple[BasisSystem, Matrix] | None:
    """Return a basis for the first derivative and the map between coefficients, if one is known."""
    known = basis._differentiate()
    kept = floats.kept_positions(basis)
    return (known[0], known[1][:, kept]) if known and basis._dropind else known


def as_dropind(dropind: Any) -> tuple[int, ...]:
    """Return the sorted positions of the functions to leave out."""
    positions: Any = [] if dropind is None else np.ravel(dropind)
    return tuple(sorted({checks.integer(checks.plain(i), "dropind") for i in positions}))


def as_nbasis(nbasis: Any, limit: int = checks.MAX_NBASIS) -> int:
    """Return a number of functions within the limit."""
    count = checks.integer(nbasis, "nbasis", 1)
    if count > limit:
        raise ValueError(
            f"nbasis={count:,} is over the limit for this basis; give at most {limit:,}."
        )
    return count
