"""FData: a sample of functions."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, in_memory, is_lazy, multiply, triangle
from .._support.checks import listing, within_limit
from .._support.frozen import Frozen, record
from ..basis.approximate import project
from ..basis.axis import as_points
from ..basis.base import BasisSystem, same_range
from ..basis.fdpar import FDPar, as_basis
from ..basis.integration import as_interval, integrals
from ..basis.lfd import Lfd
from . import arithmetic
from .alignment import broadcast, label_coefs, select
from .bivariate import BiFData
from .labels import Argument, derivative_attrs, match_labels, swap_first


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., "FData"]:
    def method(self: "FData", other: Any) -> "FData":
        return self._combine(other, function, reflected)

    return method


@record
class FData(Frozen):
    """Functions, held as their coefficients in a basis.

    ``+ - * / **`` work pointwise with numbers, with one number for each curve, and with other
    `FData`, which are matched by label. ``fd[i]`` selects curves by position. As in xarray,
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

    coefs: xr.DataArray
    basis: BasisSystem
    _argument: Argument
    _curve_dim: Hashable  # may be absent from coefs, which then hold a single curve

    __array_ufunc__ = None  # makes NumPy hand `array * fd` to __rmul__
    __pandas_priority__ = 5000  # and pandas too

    def __init__(self, coefs: Any, basis: BasisSystem) -> None:
        basis = as_basis(basis)
        labelled = label_coefs(coefs, basis)
        curve_dim = labelled.dims[1] if labelled.ndim > 1 else "curve"
        self.__setstate__(assemble(labelled, basis, Argument(), curve_dim).__getstate__())

    def _with(self, coefs: xr.DataArray, basis: BasisSystem | None = None) -> "FData":
        return assemble(coefs, basis or self.basis, self._argument, self._curve_dim)

    def _expanded(
        self, basis: BasisSystem, values: Lazy, like: xr.DataArray | None = None
    ) -> "FData":
        """Return the same curves' labels on new coefficients."""
        like = self.coefs if like is None else like
        return self._with(swap_first(like, values, xr.Variable("basis", basis._labels)), basis)

    @property
    def _single(self) -> bool:
        return self._curve_dim not in self.coefs.dims

    @property
    def _variable_dim(self) -> Hashable | None:
        return next((dim for dim in self.coefs.dims[1:] if dim != self._curve_dim), None)

    @property
    def _table(self) -> xr.DataArray:
        """The coefficients, with a dimension of curves even for one."""
        if not self._single:
            return self.coefs
        table = self.coefs.expand_dims(self._curve_dim, axis=1)
        own = [
            name
            for name, c in table.coords.items()
            if c.ndim == 0 and self._curve_dim in table.coords
        ]
        return table.assign_coords(
            {name: table[name].variable.set_dims([self._curve_dim]) for name in own}
        )

    @property
    def _curves(self) -> pd.Index:
        return self._table.get_index(self._curve_dim)

    def _at(self, x: Array, lfd: Lfd | int = 0) -> Array:
        """Return plain values at floats, points x curves (x variables)."""
        return multiply(self.basis._design(x, lfd), self._table.values)

    def _attrs(self, lfd: Lfd | int) -> dict[Any, Any]:
        kind = self.basis._axis.kind
        return derivative_attrs(self.coefs.attrs, self.coefs.name, Lfd(lfd), self._argument, kind)

    def __call__(self, t: Any, deriv: Lfd | int = 0) -> xr.DataArray:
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
        points = as_points(t, "t")
        if not is_lazy(self.coefs.data):
            within_limit(
                "The values", "ask for fewer points or curves", len(points), *self.coefs.shape[1:]
            )
        design = self.basis._design(self.basis._locate(points, wrap=True), deriv)
        values = multiply(design, self.coefs.data)
        result = swap_first(self.coefs, values, self._argument.coordinate(points))
        result.attrs = self._attrs(deriv)
        return result[0] if np.ndim(t) == 0 else result

    def deriv(self, lfd: Lfd | int = 1) -> "FData":
        """Return a derivative, or any operator, of the functions, in a basis that holds it.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> square = fdf.FData([0, 0, 1], fdf.create_monomial_basis((0, 5), 3))
        >>> float(square.deriv()(4))
        8.0
        """
        like = self.coefs.drop_attrs(deep=False).assign_attrs(self._attrs(lfd))
        return self._expanded(
            *arithmetic.differentiate((self.basis, self.coefs.data), Lfd(lfd)), like
        )

    def integrate(self, rangeval: Any = None) -> xr.DataArray:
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

    def mean(self) -> "FData":
        """Return the mean function. Curves without data are left out, here and in all moments.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> float(fdf.FData([[1, 3]], fdf.create_constant_basis()).mean()(0.5))
        2.0
        """
        return self._with(self._table.mean([self._curve_dim], keep_attrs=True))

    def sum(self) -> "FData":
        """Return the sum of the functions.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> float(fdf.FData([[1, 3]], fdf.create_constant_basis()).sum()(0.5))
        4.0
        """
        return self._with(self._table.sum([self._curve_dim], keep_attrs=True, min_count=1))

    def center(self) -> "FData":
        """Return the functions less their mean.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.FData([[1, 3]], fdf.create_constant_basis()).center()(0.5).values
        array([-1.,  1.])
        """
        return self._with(
            self.coefs.copy(data=(self.coefs.variable - self.mean().coefs.variable).data)
        )

    def _deviations(self, what: str) -> Array:
        """Return centred coefficients, scaled so that their products are covariances."""
        in_memory(self.coefs.data, what)
        values = self.dropna()._table.values
        if values.shape[1] < 2:
            raise ValueError(
                f"{what} needs at least two curves, and there is one; give more curves."
            )
        return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1] - 1)

    def sd(self) -> "FData":
        """Return the pointwise standard deviation, with divisor n - 1, in a refined spline.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> round(float(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).sd()(0.5)), 8)
        2.0
        """
        deviations = self._deviations("sd")
        if deviations.ndim == 2:  # a triangular factor has the same norms and fewer columns
            deviations = triangle(deviations.T).T
        result = arithmetic.pointwise(lambda v: np.linalg.norm(v, axis=1), (self.basis, deviations))
        return self._expanded(*result, like=self.mean().coefs)

    def _surface(self, other: "FData | None", name: str) -> BiFData:
        first, second = self, self if other is None else other
        for fd in (first, second):
            fd._one_variable(f"The {name}")
            in_memory(fd.coefs.data, f"The {name}")
        within_limit(f"The {name}", "use a smaller basis", first.basis.nbasis, second.basis.nbasis)
        if other is not None:
            second = other[match_labels(self._curves, other._curves, "other")]
            both = ~np.isnan(first._table.values[0] + second._table.values[0])
            first, second = first[both], second[both]
        spreads = first._deviations(name), second._deviations(name)
        state = BiFData(spreads[0] @ spreads[1].T, first.basis, second.basis).__getstate__()
        state["coefs"] = state["coefs"].rename(name)
        state["_arguments"] = first._argument, second._argument
        state["_spreads"] = spreads if name == "correlation" else None
        return BiFData._restore(state)

    def cov(self, other: "FData | None" = None) -> BiFData:
        """Return the covariance surface, or the cross-covariance with `other`; divisor n - 1.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> round(float(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).cov()(0, 1)), 8)
        4.0
        """
        return self._surface(other, "covariance")

    def cor(self, other: "FData | None" = None) -> BiFData:
        """Return the correlation surface, or the cross-correlation with `other`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fd = fdf.FData([[1, 3, 5]], fdf.create_constant_basis())
        >>> round(float(fd.cor(-fd)(0, 1)), 8)
        -1.0
        """
        return self._surface(other, "correlation")

    def _one_variable(self, what: str, then: str = "try again") -> None:
        if (dim := self._variable_dim) is not None:
            raise ValueError(
                f"{what} takes one variable, and these curves have "
                f"{listing(self.coefs.get_index(dim))}; choose one with .sel({dim}=...) and "
                f"{then}."
            )

    def sel(self, indexers: Any = None, **labels: Any) -> "FData":
        """Select curves or variables by label, or by the value of a coordinate.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> len(heights.sel(sex="girl"))
        54
        """
        return self._with(select(self.coefs, dict(indexers or {}) | labels))

    def isel(self, indexers: Any = None, **positions: Any) -> "FData":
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
        return self._with(self.coefs.isel(chosen).copy())

    def dropna(self) -> "FData":
        """Return the curves that had data.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> len(fdf.FData([[1, np.nan, 5]], fdf.create_constant_basis()).dropna())
        2
        """
        empty = np.isnan(self._table[0].values).reshape(len(self), -1).any(axis=1)
        return self[~empty] if empty.any() else self

    def compute(self) -> "FData":
        """Return the curves in memory, if their coefficients are chunked by dask.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> len(fdf.FData([[1, 3, 5]], fdf.create_constant_basis()).compute())
        3
        """
        return self._with(self.coefs.compute())

    def assign_coords(self, coords: Any = None, **named: Any) -> "FData":
        """Return the curves with new labels; a plain sequence gives one value for each curve.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fd = fdf.FData([[1, 3, 5]], fdf.create_constant_basis())
        >>> len(fd.assign_coords(group=["a", "a", "b"]).sel(group="a"))
        2
        """
        result = self.coefs
        for name, value in (dict(coords or {}) | named).items():
            if isinstance(value, pd.Series):
                value = value.to_numpy()[match_labels(self._curves, value.index, name)]
            if name not in result.dims and isinstance(value, list | np.ndarray | pd.Index):
                value = (self._curve_dim, np.array(value))
            result = result.assign_coords({name: value})
        return self._with(result)

    def groupby(self, coord: Hashable) -> "GroupBy":
        """Split the curves by the values of a coordinate.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> heights.groupby("sex").mean()(18).values.round()
        array([180., 166.])
        """
        names = [name for name, c in self.coefs.coords.items() if c.dims == (self._curve_dim,)]
        if coord not in names:
            raise ValueError(
                f"coord={coord!r} is no coordinate of the curves; choose from {names}."
            )
        return GroupBy(self, coord)

    def to_basis(self, basis: BasisSystem | FDPar) -> "FData":
        """Return the closest functions in another basis, on the same range or part of it.

        Closeness is integrated squared error, plus the penalty of an `FDPar`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> line = fdf.FData([0, 2], fdf.create_monomial_basis((0, 3), 2))
        >>> line.to_basis(fdf.create_bspline_basis((0, 3), 4)).coefs.values.round(8) + 0
        array([0., 2., 4., 6.])
        """
        par = basis if isinstance(basis, FDPar) else FDPar(basis)
        if not isinstance(par.lam, float):
            raise ValueError(
                f"lam={par.lam!r} needs raw data to choose by; give to_basis a number."
            )
        root = np.sqrt(par.lam) * par.basis._penalty_root(par.lfd) if par.lam else None
        return self._expanded(
            par.basis, project(self.basis, in_memory(self.coefs.data, "to_basis"), par.basis, root)
        )

    def plot(self, deriv: Lfd | int = 0, *, color: Any = None, ax: Any = None, **style: Any) -> Any:
        """Draw the curves; return the axes, or the figure if there are several variables.

        Parameters
        ----------
        deriv : int or Lfd
        color : str, optional
            A coordinate to colour by, or one colour. By default a rainbow in the curves' order.
        ax : Axes, optional
        **style
            ``title``, and the properties of matplotlib's lines.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(fdf.datasets.growth().height).fd.plot(color="sex")
        """
        from .plots import plot_curves

        return plot_curves(self, deriv, color, ax, style)

    def plot_phase_plane(
        self, t: Any = None, marks: Any = (), *, color: Any = None, ax: Any = None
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

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError(
            "An FData is no array; evaluate it with fd(t), or take fd.coefs. In arithmetic with "
            "a DataArray, put the FData first."
        )

    def __len__(self) -> int:
        return self.coefs.sizes.get(self._curve_dim, 1)

    def __getitem__(self, key: Any) -> "FData":
        if isinstance(key, tuple) and len(key) == 2 and self._variable_dim is not None:
            return self[key[0]].isel({self._variable_dim: key[1]})
        if isinstance(key, str) or (isinstance(key, list) and key and isinstance(key[0], str)):
            return self.sel({self._curve_dim: key})
        return self._with(self._table.isel({self._curve_dim: key}).copy())

    def __iter__(self) -> Iterator["FData"]:
        return (self[i] for i in range(len(self)))

    def _combine(self, other: Any, function: Callable[..., Any], reflected: bool) -> "FData":
        if isinstance(other, FData):
            same_range(self.basis, other.basis)
            mine, theirs, like = broadcast(
                self.coefs, other.coefs, self._curve_dim, other._curve_dim
            )
            second = other.basis, theirs
        else:
            mine, theirs, like = broadcast(self.coefs, other, self._curve_dim, None)
            second = arithmetic.constant(self.basis, theirs[0])
        operands = ((self.basis, mine), second)[:: -1 if reflected else 1]
        linear = function in (arithmetic.add, arithmetic.subtract)
        if not (linear and (not isinstance(other, FData) or other.coefs.attrs == self.coefs.attrs)):
            like = like.drop_attrs(deep=False).rename(None)  # the units have changed
        owner = other if isinstance(other, FData) and len(other) > len(self) else self
        basis, values = function(*operands)
        return owner._expanded(basis, values, like)

    __add__, __radd__ = _operator(arithmetic.add), _operator(arithmetic.add, True)
    __sub__, __rsub__ = _operator(arithmetic.subtract), _operator(arithmetic.subtract, True)
    __mul__, __rmul__ = _operator(arithmetic.times), _operator(arithmetic.times, True)
    __truediv__, __rtruediv__ = _operator(arithmetic.divide), _operator(arithmetic.divide, True)
    __pow__, __rpow__ = _operator(arithmetic.power), _operator(arithmetic.power, True)

    def __neg__(self) -> "FData":
        return self._with(self.coefs.copy(data=-self.coefs.data))

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {} if self.coefs.name is None else {"name": self.coefs.name}
        for dim in self._table.dims[1:]:
            index = self._table.get_index(dim)
            facts[str(dim)] = f"{len(index)}: {listing(index[:3])}" + ", ..." * (len(index) > 3)
        others = [str(name) for name in self.coefs.coords if name not in self._table.dims]
        facts |= {"argument": self._argument.name, "basis": self.basis}
        return facts | ({"coordinates": ", ".join(others)} if others else {})


def assemble(
    coefs: xr.DataArray, basis: BasisSystem, argument: Argument, curve_dim: Hashable
) -> FData:
    """Make an FData of coefficients that the package owns, without checks or copies."""
    if 0 in coefs.shape:
        raise ValueError("No curves are left; select at least one.")
    return FData._restore(
        {"coefs": coefs, "basis": basis, "_argument": argument, "_curve_dim": curve_dim}
    )


@record
class GroupBy(Frozen):
    """Curves split by a coordinate, from `FData.groupby`; iterate for ``(value, curves)``."""

    _fd: FData
    _coord: Hashable

    def __iter__(self) -> Iterator[tuple[Any, FData]]:
        codes, levels = pd.factorize(self._fd.coefs[self._coord].values, sort=True)
        return ((level, self._fd[codes == i]) for i, level in enumerate(levels.tolist()))

    def mean(self) -> FData:
        """Return each group's mean function, labelled by the group.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> len(fdf.smooth_basis(fdf.datasets.growth().height).fd.groupby("sex").mean())
        2
        """
        fd = self._fd
        means = fd.coefs.groupby([self._coord]).mean([fd._curve_dim], keep_attrs=True)
        return assemble(
            means.transpose("basis", self._coord, ...), fd.basis, fd._argument, self._coord
        )

    def _facts(self) -> dict[str, Any]:
        return {str(level): f"{len(curves)} curves" for level, curves in self}
