"""From whatever the user passed to Observations; long readings go on a grid, where one suits."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, is_lazy
from .._support.checks import listing, within_limit
from .._support.names import ARGUMENTS, SPECTRAL_UNITS, is_argument
from .._support.points import as_points, holds_points, native, without_rounding, zone_name
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar
from ..fdata.labels import ROLE, Argument, as_coordinate, coords_off, labelled, labels_of, numbered
from .core import Observations
from .values import as_floats, as_values, borrowed, is_plain, nested
from .weights import for_each_reading, in_sorted_order, read_weights

WEIGHTS = "fdfactor_weights"
LEAST_FILL = 1 / 3  # of a grid's cells, for the curves to count as sharing it
_SMALL_GRID = 20_000  # cells; a grid this small is handier than padding, however empty
_ARGUMENT_NAMES = ARGUMENTS - {"x", "argument", "datetime", "timestamp", "week", "minute", "second"}
_RESERVED = ("basis", "factor")
_LARGE = 5_000_000  # values, from which the limits are tried before the data are copied

_Floats = Callable[[Any], Any]


def _rank_within(keys: Array) -> Array:
    """Count 0, 1, ... within each run of equal, sorted keys."""
    return np.arange(len(keys)) - np.searchsorted(keys, keys)


def arrange(
    curve: Array,
    points: pd.Index,
    values: Array,
    labels: pd.Index,
    names: tuple[Hashable, Hashable],
    weights: Array | None = None,
    grid: bool = False,
) -> xr.DataArray:
    """Lay out readings, each with its curve's position, whatever order they come in.

    Their weights, if any, come along as the coordinate ``WEIGHTS``.
    """
    arg, dim = names
    if not len(points):
        raise ValueError("There are no readings; give at least one curve with a value.")
    where, distinct = pd.factorize(without_rounding(points), sort=True)
    cell = curve * np.int64(len(distinct)) + where
    most = np.inf if grid else max(len(values) / LEAST_FILL, _SMALL_GRID)
    depth, rows = np.ones(len(distinct), dtype=int), where
    if len(distinct) * len(labels) > most or np.bincount(cell).max() > 1:
        # Replicates and padded curves take their rows from their order.
        order = np.argsort(cell, kind="stable")
        if (replicate := _rank_within(cell[order])).any():
            order = np.lexsort((values, *([] if weights is None else [weights]), cell))
        curve, where, values = curve[order], where[order], values[order]
        weights = None if weights is None else weights[order]
        np.maximum.at(depth, where, replicate + 1)
        rows = (np.cumsum(depth) - depth)[where] + replicate
    grid = depth.sum() * len(labels) <= most
    rows = rows if grid else _rank_within(curve)
    shape = rows.max() + 1, len(labels)
    within_limit("The padded curves", "smooth the longest curves apart from the rest", *shape)
    table = np.full(shape, np.nan)
    table[rows, curve] = values
    dims = (arg if grid else "reading", dim)
    coords: dict[Hashable, Any] = {dim: labels.rename(dim)}
    if weights is not None:
        coords[WEIGHTS] = dims, np.zeros(shape)
        coords[WEIGHTS][1][rows, curve] = weights
    if grid:
        shared = Argument(arg).coordinate(distinct.repeat(depth))
        return xr.DataArray(table, {arg: shared, **coords}, dims)
    attrs = {ROLE: "argument"}
    if getattr(distinct, "tz", None) is not None:  # only an index can carry a zone in xarray
        attrs["timezone"], distinct = zone_name(distinct.tz), distinct.tz_convert(None)
    dated = distinct.dtype.kind in "mM"
    own = np.full(shape, "NaT" if dated else np.nan, dtype=distinct.dtype if dated else float)
    own[rows, curve] = distinct.values[where]
    return xr.DataArray(table, {arg: (dims, own, attrs), **coords}, dims)


def on_grid(data: Observations) -> Observations:
    """Return ragged curves on the union of their arguments, however empty that is."""
    cells, names = data.cells, (data.arg, data.curve_dim)
    weights = None if data.cell_weights is None else data.cell_weights[cells]
    curve = np.nonzero(cells)[1]
    array = arrange(curve, data.points, data.values[cells], data.curves, names, weights, True)
    own = None if weights is None else array[WEIGHTS].values
    coords = coords_off(data.array, data.array.dims[0])
    array = array.drop_vars(WEIGHTS, errors="ignore").assign_coords(coords)
    array = array.rename(data.array.name).assign_attrs(data.array.attrs)
    return Observations(array, data.arg, None, own)


def from_lists(argvals: Any, y: Any, weights: Any = None) -> tuple[xr.DataArray, Any]:
    """Lay out one array of arguments and one of values for each curve, in lists or dicts.

    The readings are sorted, so the weights are returned too, in their new order.
    """
    labels = pd.RangeIndex(len(y))
    if isinstance(y, dict):
        labels = pd.Index(list(y), tupleize_cols=False)
        if argvals is not None and not (isinstance(argvals, dict) and set(argvals) == set(y)):
            raise ValueError("y is a dict, so argvals must be a dict with the same keys.")
        argvals, y = argvals and [argvals[key] for key in y], list(y.values())
    if argvals is None:
        argvals = [series.index for series in y]
    if len(argvals) != len(y):
        raise ValueError(
            f"argvals has {len(argvals)} curves but y has {len(y)}; give one array for each in "
            "both."
        )
    points = [as_points(t, "argvals") for t in argvals]
    values = [np.ravel(as_values(curve)) for curve in y]
    for label, t, curve in zip(labels, points, values, strict=True):
        if len(t) != len(curve):
            raise ValueError(
                f"Curve {label!r} has {len(t)} arguments but {len(curve)} values; give one for "
                "each."
            )
    filled = [t for t in points if len(t)] or points
    joined = as_points(filled[0].append(filled[1:]), "argvals")
    curve = np.repeat(np.arange(len(y)), [len(t) for t in points])
    own = for_each_reading(weights, points, labels)
    array = arrange(curve, joined, np.concatenate(values), labels, ("arg", "curve"), own)
    if isinstance(labels, pd.RangeIndex):
        array = array.assign_coords(curve=numbered("curve", len(labels)))
    if own is not None:
        return array.drop_vars(WEIGHTS), array[WEIGHTS].reset_coords(drop=True)
    return array, weights if weights is None else in_sorted_order(weights, points, len(array))


def split_arguments(argvals: Any, y: Any, basis: Any) -> tuple[Any, Any, Any]:
    """Sort out ``f(argvals, y, basis)``, ``f(y, basis)`` and ``f(y)``."""
    if names := [own for own in (y, basis) if isinstance(own, str)]:
        raise TypeError(
            f"{names[0]!r} is text, where data or a basis belong. Make a basis with a function "
            "such as create_fourier_basis, or give period= or nbasis=; read a file with read_csv."
        )
    if isinstance(y, BasisSystem | FDPar):
        if basis is not None:
            raise TypeError(
                "The basis was given twice; call with (argvals, y, basis) or (y, basis)."
            )
        return None, argvals, y
    return (None, argvals, basis) if y is None else (argvals, y, basis)


def _could_be_argument(array: xr.DataArray, dim: Hashable) -> bool:
    labels = labels_of(array[dim])
    if holds_points(labels):
        return True
    # Text under a name like "time" is no argument as it stands, but nor is the other dimension.
    try:
        return str(dim).lower() in _ARGUMENT_NAMES and len(as_points(labels, "The argument")) > 0
    except (TypeError, ValueError):
        return False


def _find_argument(array: xr.DataArray, dim: Hashable | None, length: int | None) -> Hashable:
    """Return the dimension, or the ragged coordinate, that is the argument."""
    coords = array.coords.variables
    if dim is not None:
        if dim not in array.dims and (dim not in coords or coords[dim].ndim == 0):
            raise ValueError(f"dim={dim!r} is not in the data; choose from {listing(array.dims)}.")
        return dim
    tests = [
        [name for name, c in coords.items() if c.ndim and c.attrs.get(ROLE) == "argument"],
        list(array.dims),
        [name for name in array.dims if array.sizes[name] == length],
        [name for name in array.dims if name in coords and _could_be_argument(array, name)],
        [name for name in array.dims if str(name).lower() in _ARGUMENT_NAMES],
    ]
    for found in tests:
        if len(found) == 1:
            return found[0]
    raise ValueError(
        f"Cannot tell which of {listing(array.dims)} is the argument; name it with dim=."
    )


def _from_dataarray(
    array: xr.DataArray, argvals: Any, dim: Hashable | None, floats: _Floats
) -> tuple[xr.DataArray, Hashable]:
    arg = _find_argument(array, dim, None if argvals is None else len(argvals))
    if arg not in array.dims and array[arg].ndim == 1:
        array = array.swap_dims({array[arg].dims[0]: arg})
    if arg in array.dims:
        # Dataset.to_dataarray puts the variables first, where they would pass for curves.
        last = ["variable"] if array.ndim == 3 and arg != "variable" else []
        array = array.transpose(arg, ..., *last, missing_dims="ignore")
        if argvals is not None:
            points = _matching(argvals, array.shape)
            array = array.assign_coords({arg: (arg, points, array[arg].attrs)})
        elif arg not in array.coords:
            raise ValueError(
                f"The dimension {arg!r} has no coordinate; assign one, or pass argvals first."
            )
    elif array.ndim != 2 or argvals is not None:
        raise ValueError(
            "Ragged curves carry their own arguments and one variable; pass them alone."
        )
    else:
        array = array.transpose(*sorted(array.dims, key=lambda name: name in array.indexes))
        array = array.assign_coords({arg: array[arg].variable.transpose(*array.dims).copy()})
    array = array.copy(data=floats(array.data))
    # xarray takes pandas' text as it is, and then cannot index it.
    for name, c in list(array.coords.variables.items()):
        if isinstance(c.dtype, pd.StringDtype) and name not in array.xindexes:
            array = array.assign_coords({name: (c.dims, np.array(c.data), c.attrs)})
    for variable in (array.variable, *array.coords.variables.values()):
        variable.encoding = {}  # how the input was packed on disk says nothing about results
    lazy = {name: c.compute() for name, c in array.coords.variables.items() if is_lazy(c.data)}
    return array.assign_coords(lazy) if lazy else array, arg


def _matching(argvals: Any, shape: tuple[int, ...]) -> pd.Index:
    points = as_points(argvals, "argvals")
    if len(points) != shape[0]:
        remedy = "transpose y" if len(points) in shape else "give one argument for each row"
        raise ValueError(
            f"argvals has {len(points)} points but y has shape {shape}; y must be points x "
            f"curves, so {remedy}."
        )
    return points


def _refuse_row_numbers(table: Any) -> None:
    """Stop a table whose argument is still a column from being smoothed over its row numbers."""
    index = table.index
    if table.ndim == 1 or index.dtype.kind not in "iu" or is_argument(index.name):
        return
    counted = index.name is None and index.equals(pd.RangeIndex(len(table)))
    for k, name in enumerate(table.columns):
        exact = counted and str(name).lower() in _ARGUMENT_NAMES
        if exact or ((k == 0 or counted) and _plainly_argument(table.iloc[:, k])):
            raise ValueError(
                f"y's index only numbers its rows, and the column {name!r} looks like the "
                f"argument; give dim={name!r}, or use from_wide, or from_long if each row is one "
                "reading."
            )


def _plainly_argument(column: pd.Series) -> bool:
    """Tell whether a column holds dates, or is named like an argument and is in order."""
    if column.dtype.kind in "mM":
        return True
    if not (isinstance(column.name, str) and len(column) > 2):
        return False
    named = is_argument(column.name) or column.name.lower() in SPECTRAL_UNITS
    return named and bool(column.is_monotonic_increasing or column.is_monotonic_decreasing)


def _refuse_argument_as_curve(table: Any, argvals: Any) -> None:
    """Stop the column that the arguments were taken from from being smoothed too."""
    if table.ndim == 1 or table.shape[1] < 2 or not _plainly_argument(first := table.iloc[:, 0]):
        return
    if np.array_equal(first, argvals):
        raise ValueError(
            f"y's first column, {first.name!r}, is the argument and no curve; give "
            f"y.drop(columns={first.name!r}), or y alone with dim={first.name!r}."
        )


def _from_table(y: Any, argvals: Any, dim: Hashable | None, floats: _Floats) -> xr.DataArray:
    name = y.name if isinstance(y, pd.Series) else None
    arg, labels = getattr(argvals, "name", None), {}
    if isinstance(y, pd.DataFrame | pd.Series):
        if y.ndim == 2 and dim is not None and dim in y.columns:
            y = y.set_index(dim)
        elif y.ndim == 2 and dim is not None and dim == y.columns.name:
            y = y.T
        elif dim not in (None, y.index.name):
            raise ValueError(
                f"dim={dim!r} is neither the index nor a column of y; leave it out to use the "
                "index."
            )
        if argvals is None:
            _refuse_row_numbers(y)
            argvals, arg = y.index, y.index.name
        _refuse_argument_as_curve(y, argvals)
        if y.ndim == 2:
            columns = y.columns.to_flat_index()
            counted = isinstance(columns, pd.RangeIndex) and columns.name is None
            bare = counted and columns.equals(pd.RangeIndex(len(columns)))
            labels[columns.name or "curve"] = numbered("curve", len(columns)) if bare else columns
    elif argvals is None:
        raise TypeError(
            f"A {type(y).__name__} does not carry its argument values; "
            "call with (argvals, y), or give a DataArray or DataFrame."
        )
    elif nested(y) and len({len(row) for row in y}) > 1:
        raise ValueError(
            "y holds arrays of different lengths; give argvals as a list of arrays too, one for "
            "each curve."
        )
    values = floats(y)
    if not 1 <= values.ndim <= 3:
        raise ValueError(f"y has {values.ndim} dimensions; give points x curves (x variables).")
    if values.ndim > 1 and not labels:
        labels["curve"] = numbered("curve", values.shape[1])
    if values.ndim > 2:
        labels["variable"] = pd.RangeIndex(values.shape[2])
    arg = arg or dim or "arg"
    attrs = argvals.attrs if isinstance(argvals, xr.DataArray) else {}
    if arg in labels:
        raise ValueError(f"The argument and the curves are both called {arg!r}; rename one.")
    coords = {arg: xr.Variable((arg,), _matching(argvals, values.shape), attrs)}
    for key, own in labels.items():
        coords[key] = own if isinstance(own, xr.Variable) else xr.Variable((key,), own)
    array = labelled(values, coords.values(), name)
    if isinstance(y, pd.DataFrame) and y.columns.nlevels > 1:
        names = [n for n in y.columns.names if n not in (None, *coords, *_RESERVED)]
        levels = {n: (array.dims[1], as_coordinate(y.columns.get_level_values(n))) for n in names}
        array = array.assign_coords(levels)
    return array


def observe(
    argvals: Any,
    y: Any,
    dim: Hashable | None = None,
    weights: Any = None,
    check: Callable[[Observations], Any] | None = None,
) -> Observations:
    """Check and copy the data. Infinite values are found later, in the first pass over them.

    ``check`` may refuse large data before they are copied. It sees them as they are, and is
    passed over where weights could empty some of them.
    """
    argvals, y, weights = native(argvals), native(y), native(weights)
    if check is not None and weights is None and is_plain(y) and y.size > _LARGE:
        check(_observe(argvals, y, dim, None, borrowed))
    return _observe(argvals, y, dim, weights, as_floats)


def observe_compactly(
    argvals: Any, y: Any, dim: Hashable | None = None, *, weights: Any
) -> Observations:
    """Return what `observe` does, but leave numbers their type: a flag takes one byte."""

    def kept(values: Any) -> Any:
        if values.dtype.kind not in "iufb":
            return as_floats(values)
        return values if is_lazy(values) else np.array(values)

    return _observe(argvals, y, dim, native(weights), kept)


def _observe(
    argvals: Any, y: Any, dim: Hashable | None, weights: Any, floats: _Floats
) -> Observations:
    if isinstance(y, xr.Dataset):
        raise TypeError(f"y is a Dataset; pick one of its variables, {listing(y.data_vars)}.")
    items = y.values() if isinstance(y, dict) else y
    series = nested(y) and all(isinstance(item, pd.Series) for item in items)
    matrix = isinstance(argvals, np.ndarray) and argvals.ndim == 2
    if matrix and argvals.shape == np.shape(y) and argvals.shape[1] > 1:
        known = pd.notna(argvals)  # R's form of ragged curves: a matrix of arguments
        if not nested(weights) and np.shape(weights) in (known.shape, known.shape[:1]):
            cells = np.broadcast_to(as_values(weights, "weights").T, known.T.shape)
            weights = [curve[own] for curve, own in zip(cells, known.T, strict=True)]
        y = [curve[own] for curve, own in zip(as_values(y).T, known.T, strict=True)]
        argvals = [t[own] for t, own in zip(argvals.T, known.T, strict=True)]
    if nested(argvals) or (argvals is None and series):
        (y, weights), argvals, dim = from_lists(argvals, y, weights), None, None
    if isinstance(y, xr.DataArray):
        array, arg = _from_dataarray(y, argvals, dim, floats)
    else:
        array = _from_table(y, argvals, dim, floats)
        arg = array.dims[0]
    if array.ndim > 3 or array.size == 0:
        raise ValueError(
            f"y has shape {array.shape}; give points x curves (x variables), with at least one of "
            "each."
        )
    for name in _RESERVED:
        if name in array.coords or name in array.dims:
            raise ValueError(f"The name {name!r} is used by the results; rename it in your data.")
    for bare in [name for name in array.dims[1:] if name not in array.coords]:
        array = array.assign_coords({bare: numbered(bare, array.sizes[bare])})
    array.coords.variables[arg].attrs[ROLE] = "argument"
    data = Observations(array, arg)
    if weights is None:
        return data
    return Observations(array, arg, *read_weights(weights, data, getattr(y, "dims", None)))


def either_order(y: Any, argvals: Any) -> tuple[Any, Any]:
    """Return ``(y, argvals)``, for a function that takes them so but may get ``(argvals, y)``."""

    def curves(value: Any) -> bool:
        if hasattr(value, "basis"):
            return True
        return not nested(value) and np.ndim(value) > 1 and np.shape(value)[1] > 1

    swapped = argvals is not None and not (nested(y) or curves(y)) and curves(argvals)
    return (argvals, y) if swapped else (y, argvals)
