"""Observed values as floats, with NaN for every kind of gap."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import within_limit


def as_values(values: Any, name: str = "y") -> Array:
    """Return a new float array."""
    if hasattr(values, "shape"):
        within_limit(name, "chunk it over curves with dask", *values.shape)
    if isinstance(values, np.ma.MaskedArray):
        return as_values(np.where(np.ma.getmaskarray(values), np.nan, values.data), name)
    if isinstance(values, pd.DataFrame | pd.Series):
        types = set(values.dtypes) if values.ndim == 2 else {values.dtype}
        if all(dtype.kind in "iufb" for dtype in types):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        values = values.astype(object)
    elif isinstance(values, list | tuple) and any(
        np.ma.isMaskedArray(row) for row in values[:100_000]
    ):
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
        if not missing[position] and (
            not isinstance(value, numbers.Number) or isinstance(value, complex)
        ):
            raise TypeError(
                f"{name} has {value!r} at position {position}, which is not a number; "
                "make it one, or NaN. For a long table use from_long."
            )
    return np.where(missing, np.nan, array).astype(float)


def as_weights(weights: Any, points: pd.Index) -> Array | None:
    """Return a vector of weights, or a positive definite matrix, in the order of the points."""
    if weights is None:
        return None
    if hasattr(weights, "to_series") and weights.ndim == 1 and weights.indexes:
        weights = weights.to_series()
    if isinstance(weights, pd.Series) and not weights.index.equals(points):
        order = weights.index.get_indexer(points) if weights.index.is_unique else np.array([-1])
        if (order < 0).any():
            raise ValueError(
                "weights is labelled, but not by the argument values; "
                "index it by them, or give a plain array in the order of the points."
            )
        weights = weights.iloc[order]
    values, p = as_values(weights, "weights"), len(points)
    if values.shape not in ((p,), (p, p)):
        raise ValueError(
            f"weights has shape {values.shape}; give one for each of the {p} points, or a {p} x "
            f"{p} matrix."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            "weights has NaN or infinite values; give finite ones, with 0 to ignore a point."
        )
    if values.ndim == 1 and (values.min() < 0 or values.max() == 0):
        raise ValueError(
            f"weights run from {values.min():g} to {values.max():g}; give values >= 0, not all 0."
        )
    if values.ndim == 2:
        symmetric = np.allclose(values, values.T, rtol=0, atol=1e-8 * np.abs(values).max())
        spectrum = np.linalg.eigvalsh(values)
        if not symmetric or spectrum[0] <= 1e-14 * spectrum[-1]:
            raise ValueError(
                "weights is a matrix but not symmetric and positive definite; give the inverse "
                "of the noise's covariance."
            )
    return values
