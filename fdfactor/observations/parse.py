"""From whatever the user passed to Observations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import is_lazy
from .._support.checks import listing
from ..basis.axis import as_points
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar
from ..fdata.labels import ROLE
from .core import Observations
from .ragged import from_lists
from .values import as_values, nested
from .weights import read_weights

_ARGUMENT_NAMES = {
    "arg",
    "argvals",
    "t",
    "time",
    "day",
    "date",
    "hour",
    "month",
    "year",
    "age",
    "wavelength",
}
_RESERVED = ("basis", "factor")


def split_arguments(argvals: Any, y: Any, basis: Any) -> tuple[Any, Any, Any]:
    """Sort out ``f(argvals, y, basis)``, ``f(y, basis)`` and ``f(y)``."""
    if isinstance(y, BasisSystem | FDPar):
        if basis is not None:
            raise TypeError(
                "The basis was given twice; call with (argvals, y, basis) or (y, basis)."
            )
        return None, argvals, y
    return (None, argvals, basis) if y is None else (argvals, y, basis)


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
        [name for name in array.dims if name in coords and coords[name].dtype.kind in "iufmM"],
        [name for name in array.dims if str(name).lower() in _ARGUMENT_NAMES],
    ]
    for found in tests:
        if len(found) == 1:
            return found[0]
    raise ValueError(
        f"Cannot tell which of {listing(array.dims)} is the argument; name it with dim=."
    )


def _from_dataarray(
    array: xr.DataArray, argvals: Any, dim: Hashable | None
) -> tuple[xr.DataArray, Hashable]:
    arg = _find_argument(array, dim, None if argvals is None else len(argvals))
    if arg not in array.dims and array[arg].ndim == 1:
        array = array.swap_dims({array[arg].dims[0]: arg})
    if arg in array.dims:
        # Dataset.to_dataarray puts the variables first, where they would pass for curves.
        last = ["variable"] if array.ndim == 3 and arg != "variable" else []
        array = array.transpose(arg, ..., *last, missing_dims="ignore")
        if argvals is not None:
            attrs = array[arg].attrs if argvals is not array[arg] else {}
            array = array.assign_coords({arg: (arg, _matching(argvals, array.shape), attrs)})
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
    values = array.data.astype(float) if is_lazy(array.data) else as_values(array.values)
    return array.copy(data=values), arg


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
    if (
        table.ndim == 2
        and table.index.name is None
        and table.index.equals(pd.RangeIndex(len(table)))
    ):
        for name in table.columns:
            if str(name).lower() in _ARGUMENT_NAMES:
                raise ValueError(
                    f"y's index only numbers its rows, and the column {name!r} looks like the "
                    f"argument; give dim={name!r}, or use from_long if each row is one reading."
                )


def _from_table(y: Any, argvals: Any, dim: Hashable | None) -> xr.DataArray:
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
        if y.ndim == 2:
            columns = y.columns.to_flat_index()
            labels[columns.name or "curve"] = columns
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
    values = y.astype(float) if is_lazy(y) else as_values(y)
    if not 1 <= values.ndim <= 3:
        raise ValueError(f"y has {values.ndim} dimensions; give points x curves (x variables).")
    for default, size in list(zip(("curve", "variable"), values.shape[1:], strict=False))[
        len(labels) :
    ]:
        labels[default] = pd.RangeIndex(size)
    arg = arg or dim or "arg"
    attrs = argvals.attrs if isinstance(argvals, xr.DataArray) else {}
    coords = {arg: (arg, _matching(argvals, values.shape), attrs), **labels}
    array = xr.DataArray(values, coords, tuple(coords))
    array.name = name  # set apart, or a dask array would lend its own
    return array


def observe(argvals: Any, y: Any, dim: Hashable | None = None, weights: Any = None) -> Observations:
    """Check and copy the data. Infinite values are found later, in the first pass over them."""
    if isinstance(y, xr.Dataset):
        raise TypeError(f"y is a Dataset; pick one of its variables, {listing(y.data_vars)}.")
    series = nested(y) and all(
        isinstance(s, pd.Series) for s in (y.values() if isinstance(y, dict) else y)
    )
    if (
        isinstance(argvals, np.ndarray)
        and argvals.ndim == 2
        and argvals.shape == np.shape(y)
        and argvals.shape[1] > 1
    ):
        known = pd.notna(argvals)  # R's form of ragged curves: a matrix of arguments
        if not nested(weights) and np.shape(weights) in (known.shape, known.shape[:1]):
            cells = np.broadcast_to(as_values(weights, "weights").T, known.T.shape)
            weights = [curve[own] for curve, own in zip(cells, known.T, strict=True)]
        y = [curve[own] for curve, own in zip(as_values(y).T, known.T, strict=True)]
        argvals = [t[own] for t, own in zip(argvals.T, known.T, strict=True)]
    if nested(argvals) or (argvals is None and series):
        (y, weights), argvals, dim = from_lists(argvals, y, weights), None, None
    if isinstance(y, xr.DataArray):
        array, arg = _from_dataarray(y, argvals, dim)
    else:
        array = _from_table(y, argvals, dim)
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
        array = array.assign_coords({bare: pd.RangeIndex(array.sizes[bare])})
    array.coords.variables[arg].attrs[ROLE] = "argument"
    data = Observations(array, arg)
    if weights is None:
        return data
    return Observations(array, arg, *read_weights(weights, data, getattr(y, "dims", None)))


def either_order(y: Any, argvals: Any) -> tuple[Any, Any]:
    """Return ``(y, argvals)``, for a function that takes them so but may get ``(argvals, y)``."""

    def curves(value: Any) -> bool:
        return hasattr(value, "basis") or (
            not nested(value) and np.ndim(value) > 1 and np.shape(value)[1] > 1
        )

    swapped = argvals is not None and not (nested(y) or curves(y)) and curves(argvals)
    return (argvals, y) if swapped else (y, argvals)
