"""FData: a sample of functions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Color, Data, Grid, Panels, Points
from .._support.arrays import Array, in_memory, multiply
from .._support.checks import listing
from .._support.progress import watched
from .._support.reported import Labels, plot_method, set_fields
from ..basis.approximate import on_part, project
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, as_basis, with_penalty
from ..basis.floats import drawing_points, penalty_root
from ..basis.integration import as_interval, integrals
from ..basis.lfd import Lfd, Operator
from . import alignment, arithmetic, groups, measures
from .access import LabelledCoefs, attrs_under, evaluate, in_basis, table_of, with_coefs
from .bivariate import BiFData
from .groups import GroupBy
from .labels import Argument, coords_off


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., FData]:
    def method(self: FData, other: Any) -> FData:
        return alignment.combine(self, other, function, reflected)

    return method


class FData(LabelledCoefs):
    """Functions, held as their coefficients in a basis.

    ``+ - * / **`` work pointwise with numbers, with one number for each curve, and with other
    `FData`, which are matched by label; so do ``abs``, ``np.log``, ``np.exp`` and the like.
    ``fd[i]`` selects curves by position. As in xarray,
    selecting one curve or averaging removes the curves' dimension.

    Parameters
    ----------
    coefs : array or DataArray
        Basis x curves, with an optional third dimension of variables. A vector is one curve.
    basis : BasisSystem

    Attributes
    ----------
    coefs : DataArray
    basis : BasisSystem

    Examples
    --------
    >>> import fdfactor as fdf
    >>> lines = fdf.FData([[0, 1], [2, -1]], fdf.create_monomial_basis((0, 1), 2))
    >>> lines([0, 1]).values
    array([[0., 1.],
           [2., 0.]])
    >>> (lines**2).integrate().values.round(4)
    array([1.3333, 0.3333])
    """

    __pandas_priority__ = 5000  # makes pandas hand `series * fd` to __rmul__

    def __init__(self, coefs: Data, basis: BasisSystem) -> None:
        basis = as_basis(basis)
        labelled = alignment.label_coefs(coefs, basis)
        if 0 in labelled.shape:
            raise ValueError("coefs holds no curves; give at least one.")
        curve_dim = labelled.dims[1] if labelled.ndim > 1 else "curve"
        set_fields(self, coefs=labelled, basis=basis, _argument=Argument(), _curve_dim=curve_dim)

    def __call__(self, t: Points, deriv: Operator = 0) -> xr.DataArray:
        """Evaluate the functions.

        Parameters
        ----------
        t : scalar or sequence
            Points in the basis' range; anywhere, for a Fourier basis over a whole period.
        deriv : int or Lfd
            The derivative or operator to apply. Over dates or durations it is per day.

        Returns
        -------
        DataArray
            Points x curves (x variables).

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> heights([5, 10], deriv=1).attrs["units"]
        'cm/year'
        """
        return evaluate(self, t, deriv)

    def deriv(self, lfd: Operator = 1) -> FData:
        """Return a derivative, or any operator, of the functions, in a basis that holds it.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> square = fdf.FData([0, 0, 1], fdf.create_monomial_basis((0, 5), 3))
        >>> float(square.deriv()(4))
        8.0
        """
        like = self.coefs.drop_attrs(deep=False).assign_attrs(attrs_under(self, lfd))
        basis, coefs = arithmetic.differentiate((self.basis, self.coefs.data), Lfd(lfd))
        return in_basis(self, basis, coefs, like)

    def integrate(self, rangeval: Points | None = None) -> xr.DataArray:
        """Return each function's integral, over all of its range or the part `rangeval`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> line = fdf.FData([0, 2], fdf.create_monomial_basis((0, 5), 2))
        >>> float(line.integrate((0, 3)))
        9.0
        """
        areas = integrals(self.basis, 0, as_interval(self.basis, rangeval))
        first = self.coefs.isel(basis=0, drop=True).drop_attrs(deep=False)
        return first.copy(data=multiply(areas[None], self.coefs.data)[0])

    @watched
    def extremes(self) -> xr.Dataset:
        """Return each curve's ``max``, ``argmax``, ``min`` and ``argmin``, exactly.

        The ends of the range count. For a part of it, `restrict` the curves first.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> spurt = heights["boy01"].deriv().restrict(10, 18).extremes()
        >>> round(float(spurt["argmax"]))
        13
        """
        return measures.extremes(self)

    @watched
    def crossings(self, level: float = 0) -> pd.DataFrame:
        """Return a row for each place where a curve meets `level`: its label, and the argument.

        The ``direction`` is 1 upward, -1 downward, and 0 where the curve only touches. The ends of
        the range count, and a stretch at the level counts once. The crossings of `deriv` are the
        peaks, with the direction -1, and the troughs.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.FData([0, 0, 1], fdf.create_monomial_basis((-3, 3), 3)).crossings(4)
           curve  arg  direction
        0      0 -2.0         -1
        1      0  2.0          1
        """
        return measures.crossings(self, level)

    def norm(self) -> xr.DataArray:
        """Return the root of each curve's integrated square.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.FData([[1, -3]], fdf.create_constant_basis((0, 4))).norm().values
        array([2., 6.])
        """
        return measures.norm(self)

    @watched
    def distances(self, other: FData | None = None) -> xr.DataArray:
        """Return the `norm` of each difference, curve x curve; the second are of `other`, if given.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.FData([[1, -3]], fdf.create_constant_basis((0, 4))).distances().values
        array([[0., 8.],
               [8., 0.]])
        """
        return measures.distances(self, other)

    @watched
    def restrict(self, a: Any, b: Any) -> FData:
        """Return the same functions on the range from `a` to `b`, in B-splines.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> line = fdf.FData([0, 2], fdf.create_monomial_basis((0, 5), 2))
        >>> round(float(line.restrict(1, 3).integrate()), 8)
        8.0
        """
        return self.to_basis(on_part(self.basis, (a, b)))

    def to_dataframe(self, t: Grid = None) -> pd.DataFrame:
        """Return a long table of the values at `t`, with the curves' labels and coordinates.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> list(fdf.smooth_basis(fdf.datasets.growth().height).fd.to_dataframe([10, 18]))
        ['child', 'sex', 'age', 'height']
        """
        return measures.long_table(self, t)

    @property
    def coords(self) -> xr.Coordinates:
        """The curves' labels, and their other coordinates."""
        return coords_off(self.coefs, "basis")

    def mean(self, **from_numpy: None) -> FData:
        """Return the mean function. Curves without data are left out, here and in all moments.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> float(fdf.FData([[1, 3]], fdf.create_constant_basis()).mean()(0.5))
        2.0
        """
        alignment.over_curves(from_numpy)
        return groups.mean(self)

    def sum(self, **from_numpy: None) -> FData:
        """Return the sum of the functions.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> float(fdf.FData([[1, 3]], fdf.create_constant_basis()).sum()(0.5))
        4.0
        """
        alignment.over_curves(from_numpy)
        return with_coefs(self, table_of(self).sum([self._curve_dim], keep_attrs=True, min_count=1))

    def center(self) -> FData:
        """Return the functions less their mean.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.FData([[1, 3]], fdf.create_constant_basis()).center()(0.5).values
        array([-1.,  1.])
        """
        centred = self.coefs.variable - self.mean().coefs.variable
        return with_coefs(self, self.coefs.copy(data=centred.data))

    @watched
    def sd(self) -> FData:
        """Return the pointwise standard deviation, with divisor n - 1, in a refined spline.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> round(float(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).sd()(0.5)), 8)
        2.0
        """
        return groups.sd(self)

    @watched
    def cov(self, other: FData | None = None) -> BiFData:
        """Return the covariance surface, or the cross-covariance with `other`; divisor n - 1.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> round(float(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).cov()(0, 1)), 8)
        4.0
        """
        return groups.second_moments(self, other, "covariance")

    @watched
    def cor(self, other: FData | None = None) -> BiFData:
        """Return the correlation surface, or the cross-correlation with `other`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fd = fdf.FData([[1, 3, 5]], fdf.create_constant_basis())
        >>> round(float(fd.cor(-fd)(0, 1)), 8)
        -1.0
        """
        return groups.second_moments(self, other, "correlation")

    def sel(self, indexers: Mapping[Any, Any] | None = None, **labels: Any) -> FData:
        """Select curves or variables by label, or by the value of a coordinate.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> len(heights.sel(sex="girl"))
        54
        """
        return with_coefs(self, alignment.select(self.coefs, dict(indexers or {}) | labels))

    def isel(self, indexers: Mapping[Any, Any] | None = None, **positions: Any) -> FData:
        """Select curves or variables by position.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> len(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).isel(curve=[0, 2]))
        2
        """
        chosen = dict(indexers or {}) | positions
        if "basis" in chosen:
            raise ValueError("Basis functions cannot be selected; use .to_basis, or index .coefs.")
        return with_coefs(self, alignment.take(self.coefs, chosen))

    def dropna(self) -> FData:
        """Return the curves that had data.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> len(fdf.FData([[1, np.nan, 5]], fdf.create_constant_basis()).dropna())
        2
        """
        return alignment.without_empty(self)

    def compute(self) -> FData:
        """Return the curves in memory, if their coefficients are chunked by dask.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> len(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).compute())
        3
        """
        return with_coefs(self, self.coefs.compute())

    def assign_coords(self, coords: Mapping[Any, Any] | None = None, **named: Any) -> FData:
        """Return the curves with new labels; a plain sequence gives one value for each curve.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fd = fdf.FData([[1, 3, 5]], fdf.create_constant_basis())
        >>> len(fd.assign_coords(group=["a", "a", "b"]).sel(group="a"))
        2
        """
        return alignment.relabelled(self, dict(coords or {}) | named)

    def groupby(self, coord: Hashable | Sequence[Hashable]) -> GroupBy[FData]:
        """Split the curves by a coordinate, by a part of a date, or by a list of these.

        A part is named as in xarray: ``"date.month"``, ``"date.dayofweek"``, ``"date.season"``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> heights.groupby("sex").mean()(18).values.round()
        array([180., 166.])
        """
        return GroupBy(self, coord)

    @watched
    def to_basis(
        self, basis: BasisLike, *, lam: float | None = None, lfd: Operator | None = None
    ) -> FData:
        """Return the closest functions in another basis, on the same range or part of it.

        Closeness is integrated squared error, plus any penalty: an `FDPar`'s, or `lam` and `lfd`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> line = fdf.FData([0, 2], fdf.create_monomial_basis((0, 3), 2))
        >>> line.to_basis(fdf.create_bspline_basis((0, 3), 4)).coefs.values.round(8) + 0
        array([0., 2., 4., 6.])
        """
        par = with_penalty(basis, lam, lfd)
        if not isinstance(par.lam, float):
            raise ValueError(
                f"lam={par.lam!r} needs raw data to choose by; give to_basis a number."
            )
        root = np.sqrt(par.lam) * penalty_root(par.basis, par.lfd) if par.lam else None
        coefs = project(self.basis, in_memory(self.coefs.data, "to_basis"), par.basis, root)
        return in_basis(self, par.basis, coefs)

    @plot_method("curves")
    def plot(
        self,
        deriv: Operator = 0,
        *,
        kind: str = "curves",
        t: Grid = None,
        color: Color = None,
        ax: Panels = None,
        **style: Any,
    ) -> Any:
        """Draw the curves; return the axes, or the figure if there are several variables.

        Parameters
        ----------
        deriv : int or Lfd
        color : str or array, optional
            One colour, a coordinate to colour by, or a value or a colour for each curve. By default
            many curves share one colour, unless their labels are times or measures.
        t : sequence, optional
            The points to draw at; a fine grid by default.
        ax : Axes, optional
        **style
            ``title``, ``xlabel``, ``ylabel``, ``xlim``, ``ylim``, and the properties of lines.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(fdf.datasets.growth().height).fd.plot(color="sex")
        """
        from .plots import plot_curves

        return plot_curves(self, t, deriv, color, ax, style)

    @plot_method()
    def plot_phase_plane(
        self,
        t: Grid = None,
        marks: Points | Mapping[Any, Any] = (),
        *,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw each curve's acceleration against its slope, and return the axes.

        Parameters
        ----------
        t : sequence, optional
            The points of the path; a fine grid over the range by default.
        marks : sequence, or mapping from labels, optional
            Points to mark on the path. They are labelled if there are at most three curves.
        color, ax : as for `plot`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=8)
        >>> ax = fit.fd["Winnipeg"].plot_phase_plane(marks={"April": 105, "October": 288})
        """
        from .plots import plot_phase_plane

        return plot_phase_plane(self, t, marks, color, ax)

    @plot_method()
    def plot_against(
        self,
        other: FData | None = None,
        t: Grid = None,
        marks: Points | Mapping[Any, Any] = (),
        *,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw each curve against another of the same case, and return the axes.

        Parameters
        ----------
        other : FData, optional
            For the horizontal axis, matched by label. Without it the curves must have two
            variables, and the second is drawn against the first.
        t, marks, color, ax : as for `plot_phase_plane`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip, knee = (fdf.smooth_basis(angle).fd for angle in fdf.datasets.gait().values())
        >>> ax = knee.mean().plot_against(hip.mean(), marks=[0.025, 0.5])
        """
        from .plots import plot_against

        return plot_against(self, other, t, marks, color, ax)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError(
            "An FData is no array; evaluate it with fd(t), or take fd.coefs. In arithmetic with "
            "a DataArray, put the FData first."
        )

    def __getitem__(self, key: Any) -> FData:
        return alignment.pick(self, key)

    def __iter__(self) -> Iterator[FData]:
        return (self[i] for i in range(len(self)))

    __add__, __radd__ = _operator(arithmetic.add), _operator(arithmetic.add, True)
    __sub__, __rsub__ = _operator(arithmetic.subtract), _operator(arithmetic.subtract, True)
    __mul__, __rmul__ = _operator(arithmetic.times), _operator(arithmetic.times, True)
    __truediv__, __rtruediv__ = _operator(arithmetic.divide), _operator(arithmetic.divide, True)
    __pow__, __rpow__ = _operator(arithmetic.power), _operator(arithmetic.power, True)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            raise alignment.no_function(f"{ufunc.__name__}.{method}")
        return NotImplemented if options else alignment.applied(self, ufunc, inputs)

    def __abs__(self) -> FData:
        return alignment.applied(self, np.absolute, ())

    def __neg__(self) -> FData:
        return alignment.applied(self, np.negative, ())

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self(drawing_points(self.basis, t))}

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {} if self.coefs.name is None else {"name": self.coefs.name}
        for dim in table_of(self).dims[1:]:
            index = table_of(self).get_index(dim)
            facts[str(dim)] = f"{len(index)}: {listing(index[:3])}" + ", ..." * (len(index) > 3)
        others = [str(name) for name in self.coefs.coords if name not in table_of(self).dims]
        facts |= {"argument": self._argument.name, "basis": self.basis}
        return facts | ({"coordinates": ", ".join(others)} if others else {})


assemble = FData._assemble
