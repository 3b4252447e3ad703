"""Names, units and the matching of labels."""

import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from .._support.arrays import Array, Lazy
from .._support.checks import listing, warn
from ..basis.lfd import Lfd

ROLE = "fdfactor_role"  # the attribute that marks a coordinate as the argument
_TIMES = re.compile(r"\b(time|age|year|month|week|day|hour|minute|second)s?\b| m?s$")


@dataclass(frozen=True)
class Argument:
    """The name and attributes of the argument, which come back with every evaluation."""

    name: Hashable = "arg"
    attrs: dict[str, Any] = field(default_factory=dict)

    def coordinate(self, points: pd.Index, suffix: str = "") -> xr.Variable:
        """Return the points as a coordinate; a suffix names the second argument of a surface."""
        name = f"{self.name}{suffix}" if suffix else self.name
        return xr.Variable((name,), points, self.attrs | {ROLE: "argument"})


def _off(array: xr.DataArray, dim: Hashable) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
    variables = {name: v for name, v in array.coords.variables.items() if dim not in v.dims}
    return variables, {name: index for name, index in array.xindexes.items() if name in variables}


def coords_off(array: xr.DataArray, dim: Hashable) -> xr.Coordinates:
    """Return the coordinates that do not run along a dimension."""
    return xr.Coordinates(*_off(array, dim))


def labelled(
    values: Lazy,
    axes: Iterable[xr.Variable],
    name: Hashable = None,
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """Return an array over new axes, and then over all but the first dimension of ``like``.

    It passes over xarray's checks, which would take as long as a small fit.
    """
    variables: dict[Hashable, Any] = {}
    indexes: dict[Hashable, Any] = {}
    dims: tuple[Hashable, ...] = ()
    for axis in axes:
        index = PandasIndex.from_variables(own := {axis.dims[0]: axis}, options={})
        variables |= index.create_variables(own)
        indexes[axis.dims[0]], dims = index, (*dims, *axis.dims)
    if like is not None:
        others, theirs = _off(like, like.dims[0])
        variables |= {key: v.copy(deep=False) for key, v in others.items() if key not in variables}
        indexes, dims = theirs | indexes, (*dims, *like.dims[1:])
    data = xr.Variable(dims, values, None if like is None else like.attrs)
    return xr.DataArray(data, variables, name=name, indexes=indexes, fastpath=True)


def swap_first(array: xr.DataArray, values: Lazy, coordinate: xr.Variable) -> xr.DataArray:
    """Label new values like an array, but with another first dimension."""
    if values.shape != (*coordinate.shape, *array.shape[1:]):
        raise ValueError(f"Values of shape {values.shape} do not fit the labels {array.dims}.")
    return labelled(values, [coordinate], array.name, array)


def derivative_attrs(
    attrs: Mapping[Any, Any], name: Any, lfd: Lfd, argument: Argument, kind: str
) -> dict[Any, Any]:
    """Return attributes that name a derivative and its units."""
    if lfd.order == 0:
        return dict(attrs)
    words = f"{argument.name} {argument.attrs.get('units')}".lower()
    timed = kind != "number" or _TIMES.search(words)
    plain = {1: "velocity", 2: "acceleration"} if timed else {1: "slope", 2: "second derivative"}
    plain = {} if any(lfd.weights) else plain
    subject = attrs.get("long_name", name)
    what = plain.get(lfd.order, str(lfd))
    result = {"long_name": what if subject is None else f"{what} of {subject}"}
    per = "day" if kind != "number" else argument.attrs.get("units")
    power = {1: "", 2: "²", 3: "³"}.get(lfd.order, f"^{lfd.order}")
    if kind != "number":
        result["time_unit"] = "day"
    if per and ("units" in attrs or kind != "number"):
        above = f"{attrs['units']}/" if "units" in attrs else "per "
        result["units"] = f"{above}{per}{power}"
    return result


def match_labels(wanted: pd.Index, given: pd.Index, what: str) -> Array:
    """Return the position in ``given`` of each wanted label; both must hold the same labels."""
    if wanted.equals(given):
        return np.arange(len(wanted))
    if not (wanted.is_unique and given.is_unique):
        raise ValueError(
            f"{what} cannot be matched, as labels repeat; give each curve its own label."
        )
    positions = given.get_indexer(wanted)
    extra = given[wanted.get_indexer(given) < 0]
    if (positions < 0).any() or len(extra):
        problems = [("lacks", wanted[positions < 0]), ("has the unknown", extra)]
        told = " and ".join(f"{verb} {listing(labels)}" for verb, labels in problems if len(labels))
        raise ValueError(
            f"The labels do not match: {what} {told}. "
            "Select the same curves on both sides with .sel, or relabel with .assign_coords."
        )
    return positions


def as_coordinate(values: Any) -> Any:
    """Return a column in a form that xarray keeps whole: its zone, categories or missing values."""
    if isinstance(values, list | tuple | np.ndarray):
        values = np.array(values)
        return _zoned(pd.Index(values)) if values.ndim == 1 and _has_zone(values) else values
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).rename(None)
    plain = isinstance(values.dtype, np.dtype | pd.StringDtype)
    return np.array(values) if plain else getattr(values, "array", values).copy()


def _has_zone(values: Any) -> bool:
    return values.dtype == object and any(getattr(value, "tzinfo", None) for value in values[:1])


def _zoned(index: pd.Index) -> pd.Index:
    return index.infer_objects() if _has_zone(index) else index


def labels_of(coordinate: xr.DataArray | xr.Variable) -> pd.Index:
    """Return a coordinate's values with their own type, which ``.values`` would lose."""
    variable = getattr(coordinate, "variable", coordinate)
    return _zoned(pd.Index(variable.values) if variable.chunks else variable.to_index())


def find_labels(labels: pd.Index, wanted: Iterable[Any]) -> tuple[Array, pd.Index]:
    """Return which labels are among the wanted, and the wanted that are not among the labels.

    Text stands for a date, a duration or a period where the labels are such.
    """
    if isinstance(labels.dtype, pd.ArrowDtype):
        labels = pd.Index(list(labels))
    index = pd.Index(list(wanted), tupleize_cols=isinstance(labels, pd.MultiIndex))
    dated = isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    if dated and index.inferred_type in ("string", "date"):
        with suppress(ValueError):
            index = type(labels)(index, dtype=labels.dtype)
    return np.asarray(labels.isin(index)), index[~index.isin(labels)]


def same_attrs(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> bool:
    """Tell whether two sets of attributes are equal, arrays among them."""
    return xr.Variable((), 0, first).identical(xr.Variable((), 0, second))


def with_index(array: xr.DataArray, dim: Hashable, index: pd.Index) -> xr.DataArray:
    """Label a dimension by an index, which may have several levels."""
    if not isinstance(index, pd.MultiIndex):
        return array.assign_coords({dim: index.rename(dim)})
    own = [name for name in (dim, *index.names) if name in array.coords]
    return array.drop_vars(own).assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))


def boxed(label: Any, attrs: Mapping[Any, Any]) -> xr.Variable:
    """Return one label as a variable that holds the very object."""
    box = np.empty((), object)
    box[()] = label
    return xr.Variable((), box, attrs, fastpath=True)


def numbered(dim: Hashable, count: int) -> xr.Variable:
    """Return labels for curves that came without any, marked as no more than positions."""
    return xr.Variable((dim,), pd.RangeIndex(count), {ROLE: "position"})


def order_doubt(curves: xr.DataArray, given: pd.Index, what: str) -> str | None:
    """Return the question to ask where a pandas index shuffles curves that only we numbered.

    An index with the name of the curves' dimension is taken to come from those numbers.
    """
    if curves.attrs.get(ROLE) != "position" or given.name == curves.dims[0]:
        return None
    own = labels_of(curves)
    if len(own) != len(given) or own.equals(given) or not own.isin(given).all():
        return None
    return (
        f"The curves came without labels and were numbered, and the index of {what} has those "
        "numbers in another order. To pair them by position give its .to_numpy(); to pair them by "
        f"number give its .rename_axis({curves.dims[0]!r})."
    )


def warn_of_order(curves: xr.DataArray, given: pd.Index, what: str) -> None:
    """Warn that curves are paired with an index by number, if position may have been meant."""
    if doubt := order_doubt(curves, given, what):
        warn(f"{doubt} They were paired by number.")


def match_index(curves: xr.DataArray, given: pd.Index, what: str) -> Array:
    """Return `match_labels` for a pandas object, with a warning if position may have been meant."""
    warn_of_order(curves, given, what)
    return match_labels(curves.get_index(curves.dims[0]), given, what)
