"""Observed values as floats, with NaN for every kind of gap."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, is_lazy
from .._support.checks import within_limit
from .._support.points import native
from ..fdata.labels import labels_of, match_labels

_TOO_LARGE = "give fewer curves; smooth_basis and smooth_basis_factor also take them in dask chunks"


def as_values(values: Any, name: str = "y") -> Array:
    """Return a new float array."""
    values = native(values)
    if hasattr(values, "shape"):
        within_limit(name, _TOO_LARGE, *values.shape)
    if isinstance(values, np.ma.MaskedArray):
        return as_values(np.where(np.ma.getmaskarray(values), np.nan, values.data), name)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame | pd.Series):
        types = set(values.dtypes) if values.ndim == 2 else {values.dtype}
        if all(dtype.kind in "iufb" for dtype in types):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        values = values.astype(object)
    elif isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values[:100_000])):
        return as_values(np.ma.array(values), name)
    array = np.asarray(values)
    if array.dtype.kind in "iufb":
        return np.array(array, dtype=float)
    if array.dtype.kind != "O":
        raise TypeError(
            f"{name} holds {array.dtype} values; give real numbers, or read text with read_csv."
        )
    missing = pd.isna(array)
    for position, value in np.ndenumerate(array):
        real = isinstance(value, numbers.Number) and not isinstance(value, complex)
        if not (missing[position] or real):
            raise TypeError(
                f"{name} has {value!r} at position {position}, which is not a number; "
                "make it one, or NaN. For a long table use from_long."
            )
    return np.where(missing, np.nan, array).astype(float)


def as_floats(values: Any, name: str = "y") -> Lazy:
    """Return a new float array, which is chunked if the values are."""
    if not is_lazy(values):
        return as_values(values, name)
    if np.isnan(values.shape).any():
        raise ValueError(
            f"The chunks of {name} have unknown sizes, as after selecting by a chunked mask; call "
            ".compute_chunk_sizes() on it first."
        )
    if values.dtype.kind not in "iufbO":
        as_values(np.empty(0, values.dtype), name)  # refuses it
    return values.map_blocks(as_values, name, meta=np.empty((0,) * values.ndim))


def is_plain(values: Any) -> bool:
    """Tell whether these are NumPy's numbers in memory, labelled or not."""
    if isinstance(values, pd.DataFrame):
        types = set(values.dtypes)
    elif type(values) is np.ndarray or (isinstance(values, xr.DataArray) and not values.chunks):
        types = {values.dtype}
    else:
        return False
    return all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in types)


def borrowed(values: Any) -> Array:
    """Return a view of plain values, which can be locked without touching the user's array."""
    within_limit("y", _TOO_LARGE, *values.shape)
    return np.asarray(values).view()


def nested(value: Any) -> bool:
    """Tell whether this holds one array for each curve."""
    if isinstance(value, dict):
        return True
    boxed = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    listed = boxed or isinstance(value, list | tuple)
    return listed and len(value) > 0 and all(np.ndim(item) == 1 for item in value)


def by_case(value: Any, name: str, labels: pd.Index, other: str = "an FData") -> pd.Index:
    """Return one value for each case, in the order of the labels and with its own type."""
    if isinstance(value := native(value), xr.DataArray) and value.ndim == 1:
        own = value.indexes.get(value.dims[0])
        value = labels_of(value) if own is None else pd.Series(labels_of(value), own)
    if isinstance(value, pd.Series):
        value = value.iloc[match_labels(labels, value.index, name)]
    if np.shape(value) != (len(labels),):
        raise ValueError(
            f"{name} has shape {np.shape(value)}; give one value for each of the {len(labels)} "
            f"cases, or {other}."
        )
    values = pd.Series(value).reset_index(drop=True).infer_objects()
    return pd.Index(values.astype(float) if values.dtype == "float16" else values, copy=True)
