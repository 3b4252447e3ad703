"""What every basis system does, given the one method that each kind supplies."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._support import checks
from .._support.arrays import Array, Matrix, dense, scale_rows
from .._support.frozen import Frozen, record
from .axis import Axis, as_points
from .lfd import Lfd
from .quadrature import SMOOTH_NODES, gauss

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@record
class BasisSystem(Frozen):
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

    _domain: tuple[float, float]
    _axis: Axis
    _dropind: tuple[int, ...]

    _kind: ClassVar[str]

    # A kind of basis supplies _values and _all_names; the other hooks have defaults.
    # All of them speak of the full set of functions, before dropind.

    def _values(self, x: Array, order: int) -> Matrix:
        """Return a derivative of all the functions, points x functions."""
        raise NotImplementedError

    def _all_names(self) -> list[str]:
        raise NotImplementedError

    def _panels(self) -> Array:
        """Return edges between which Gauss-Legendre integrates products of the functions."""
        return np.array(self._domain)

    def _degree(self) -> int | None:
        """Return the polynomial degree on each panel, if the functions are polynomials."""
        return None

    def _joints(self) -> dict[float, int]:
        """Return the inner points where smoothness ends, with the lowest derivative that jumps."""
        return {}

    def _differentiate(self) -> tuple["BasisSystem", Matrix] | None:
        """Return a basis for the first derivative, and the map between coefficients."""
        return None

    def _unit(self) -> Array | None:
        """Return the coefficients of the constant 1, if the functions span it."""
        return None

    def _pole(self, lfd: Lfd) -> float:
        """Return the lowest power of the argument in ``lfd`` of the functions, near zero."""
        return 0.0

    def _default_lfd(self) -> Lfd:
        """Return the operator that R's ``fdPar`` would choose."""
        return Lfd(2)

    def _highest_penalty(self) -> int | None:
        """Return the highest derivative that measures these functions' roughness, if any."""
        return None

    def _period(self) -> float | None:
        """Return the period, if the range holds a whole one and so defines the functions beyond."""
        return None

    def _independent(self) -> Array | None:
        """Return combinations that span the functions, if rounding cannot tell these apart."""
        return None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._dropind:
            size = len(self._all_names())
            if self._dropind[-1] >= size or len(self._dropind) == size:
                raise ValueError(
                    f"dropind={list(self._dropind)} does not fit {size} functions; "
                    f"give positions from 0 to {size - 1}, and leave at least one function."
                )

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(
            np.delete(np.array(self._all_names(), dtype=object), list(self._dropind)), dtype=object
        )

    @property
    def _kept(self) -> Array:
        return np.delete(np.arange(self.nbasis + len(self._dropind)), list(self._dropind))

    @property
    def names(self) -> list[str]:
        """The names of the functions, as R gives them."""
        return list(self._labels)

    @property
    def nbasis(self) -> int:
        """The number of functions, without those that ``dropind`` removed."""
        return len(self._labels)

    @property
    def rangeval(self) -> tuple[Any, Any]:
        """The start and end of the range: numbers, dates or durations."""
        start, end = self._axis.decode(self._domain)
        return start, end

    def _constant(self) -> Array | None:
        unit = self._unit()
        if unit is None or unit[list(self._dropind)].any():
            return None
        return unit[self._kept]

    def _locate(self, points: pd.Index, name: str = "t", wrap: bool = False) -> Array:
        """Return the floats for points in the range; with ``wrap``, any period's will do."""
        x = self._axis.encode(points, name)
        start, end = self._domain
        slack = 1e-10 * (end - start) + 4 * np.spacing(max(abs(start), abs(end)))
        outside = (x < start - slack) | (x > end + slack)
        if wrap and (period := self._period()):
            x = np.where(outside, start + np.mod(x - start, period), x)
        elif outside.any():
            raise ValueError(
                f"{name} has values outside the basis' range {self._range_text()}: "
                f"{checks.listing(points[outside], 3)}. "
                "Leave them out, or create the basis with a wider rangeval."
            )
        return np.clip(x, start, end)

    def _design(self, x: Array, lfd: Lfd | int = 0) -> Matrix:
        """Return ``lfd`` of the functions at floats, sparse where the basis is local."""
        if self._degree() is None:
            checks.within_limit(
                "The basis matrix", "use B-splines or fewer points", len(x), self.nbasis
            )
        *lower, (highest, _) = Lfd(lfd)._terms()
        terms = [self._values(x, highest), *(self._values(x, j) * weight for j, weight in lower)]
        total = sum(terms[1:], terms[0])
        if len(terms) > 1 and len(x) and not sparse.issparse(total):
            # Functions that the operator annihilates must come out as 0, not as rounding.
            size = sum(np.abs(term).max(axis=0) for term in terms)
            total[:, np.abs(total).max(axis=0) < 1e-13 * size] = 0
        return total[:, self._kept] if self._dropind else total

    def _penalty_root(self, lfd: Lfd) -> Matrix:
        """Return ``E`` with ``E'E`` the penalty; it keeps digits that the product loses."""
        x, weights = product_rule([(self, lfd), (self, lfd)])
        return scale_rows(self._design(x, lfd), np.sqrt(weights))

    def _grid(self, count: int | None = None) -> Array:
        """Return equally spaced floats, by default enough to draw the functions."""
        return np.linspace(*self._domain, count or int(np.clip(6 * self.nbasis, 300, 3000)) + 1)

    def __call__(self, t: Any, deriv: Lfd | int = 0) -> xr.DataArray:
        """Evaluate the functions.

        Parameters
        ----------
        t : scalar or sequence
            Points in the range; anywhere, for a Fourier basis over a whole period.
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
        values = dense(self._design(self._locate(points, wrap=True), deriv))
        coords = {"arg": points.rename(None), "basis": self._labels}
        result = xr.DataArray(values, coords, ("arg", "basis"))
        return result[0] if np.ndim(t) == 0 else result

    def penalty(self, lfd: Lfd | int = 0) -> xr.DataArray:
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
        root = self._penalty_root(Lfd(lfd))
        return self._square(dense(root.T @ root))

    def _square(self, matrix: Array) -> xr.DataArray:
        coords = {"basis": self._labels, "basis_2": self._labels}
        return xr.DataArray(matrix, coords, ("basis", "basis_2"))

    def plot(self, deriv: Lfd | int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the functions, or a derivative of them, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.create_bspline_basis((0, 10), 8).plot()
        """
        from ..plotting.curves import draw_curves

        values = self(self._axis.decode(self._grid()), deriv)
        label = "value" if Lfd(deriv).order == 0 else f"{Lfd(deriv)} of value"
        return draw_curves(values.rename(label), ax=ax, title=str(self), legend=self.nbasis <= 5)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        pairs = zip(self.__getstate__().values(), other.__getstate__().values(), strict=True)  # type: ignore[attr-defined]
        return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)

    def __hash__(self) -> int:
        return hash((self._kind, self._domain, self.nbasis))

    def _range_text(self) -> str:
        ends = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in self.rangeval]
        return "[{}, {}]".format(*(end.removesuffix(" 00:00:00") for end in ends))

    def __str__(self) -> str:
        plural = "s" * (self.nbasis > 1)
        return f"{self.nbasis} {self._kind} function{plural} on {self._range_text()}"

    def _facts(self) -> dict[str, Any]:
        return {"nbasis": self.nbasis, "rangeval": self._range_text()}


def as_dropind(dropind: Any) -> tuple[int, ...]:
    """Return the sorted positions of the functions to leave out."""
    positions = np.ravel([] if dropind is None else dropind)
    return tuple(sorted({checks.integer(checks.plain(i), "dropind") for i in positions}))


def as_nbasis(nbasis: Any, limit: int = checks.MAX_NBASIS) -> int:
    """Return a number of functions within the limit."""
    count = checks.integer(nbasis, "nbasis", 1)
    if count > limit:
        raise ValueError(
            f"nbasis={count:,} is over the limit for this basis; give at most {limit:,}."
        )
    return count


def same_range(first: BasisSystem, second: BasisSystem) -> None:
    """Refuse to combine functions that live on different ranges."""
    slack = 1e-12 * (first._domain[1] - first._domain[0])
    if first._axis != second._axis or not np.allclose(first._domain, second._domain, 0, slack):
        raise ValueError(
            f"The functions are on different ranges, {first._range_text()} and "
            f"{second._range_text()}; put them on one range with to_basis, or smooth both on one "
            "basis."
        )


def product_rule(
    factors: list[tuple[BasisSystem, Lfd]],
    interval: tuple[float, float] | None = None,
    also: Iterable[BasisSystem] = (),
) -> tuple[Array, Array]:
    """Return a rule that integrates a product of one function from each factor exactly.

    The bases in ``also`` lend it their breaks, but not their degree.
    """
    start, end = interval or factors[0][0]._domain
    if start == 0 and sum(basis._pole(lfd) for basis, lfd in factors) <= -0.9:
        raise ValueError(
            "The integral is infinite, or too nearly so to compute, because a power of the "
            "argument has a pole at 0; start rangeval above 0, or use a lower derivative."
        )
    bases = [*(basis for basis, _ in factors), *also]
    edges = np.concatenate([[start, end], *(basis._panels() for basis in bases)])
    degree = 0
    for basis, lfd in factors:
        own = basis._degree()
        degree += SMOOTH_NODES - 1 if own is None else max(own - lfd._terms()[0][0], 0)
    smooth = any(basis._degree() is None for basis, _ in factors)
    count = degree // 2 + 1
    return gauss(np.unique(np.clip(edges, start, end)), max(count, SMOOTH_NODES * smooth))
