"""The weights of readings, in every form, matched to the data that they weigh."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from .._support.points import as_points, same_points
from .core import Observations
from .values import as_values, nested

_AMBIGUOUS = (
    "The curves' arguments are in different orders, so one set of weights cannot follow them all; "
    "give weights as a list with one array for each curve, or as a Series over the argument."
)


def _positions(given: pd.Index, wanted: pd.Index, what: str = "argument values") -> Array:
    """Return where each wanted label is among those of the weights."""
    if what == "argument values" and given.dtype.kind != wanted.dtype.kind:
        with suppress(TypeError, ValueError):  # periods and text stand for dates, as they do in y
            given = as_points(given, "weights")
    if same_points(given, wanted):
        return np.arange(len(wanted))
    order = given.get_indexer(wanted) if given.is_unique else np.array([-1])
    if (order < 0).any():
        raise ValueError(
            f"weights is labelled, but not by the {what}; index it by them, or give a plain "
            "array in the order of the data."
        )
    return order


def _labelled(weights: Any) -> bool:
    return isinstance(weights, pd.Series | pd.DataFrame) or bool(getattr(weights, "indexes", None))


def _one_curve(weights: Any, points: pd.Index, label: Hashable) -> Array:
    if isinstance(weights, xr.DataArray) and weights.indexes:
        weights = weights.to_series()
    values = as_values(weights, "weights")
    if isinstance(weights, pd.Series):
        return values[_positions(weights.index, points)]
    if values.shape != (len(points),):
        raise ValueError(
            f"Curve {listing([label])} has {len(points)} readings but {values.size} weights; give "
            "one for each."
        )
    return values


def _square(rows: Any, lengths: set[int]) -> bool:
    """Tell whether nested lists are a points x points matrix, the inverse of a covariance."""
    return {len(row) for row in rows} == lengths == {len(rows)}


def for_each_reading(weights: Any, points: list[pd.Index], labels: pd.Index) -> Array | None:
    """Return the weights of curves given as lists, end to end; None if they are by argument."""
    if weights is None or (_labelled(weights) and weights.ndim > 1):
        return None
    lengths, n = {len(t) for t in points}, len(points)
    if isinstance(weights, dict):
        if set(weights) != set(labels):
            raise ValueError("weights is a dict, so it must have the same keys as the curves.")
        own = [weights[label] for label in labels]
    elif _labelled(weights):
        own = [weights] * n
    elif nested(weights) and (any(map(_labelled, weights)) or not _square(weights, lengths)):
        own = list(weights)
    elif (values := as_values(weights, "weights")).shape[1:] == (n,) and lengths == {len(values)}:
        if n == len(values):
            return None
        own = list(values.T)
    elif values.ndim == 1 and lengths == {len(values)}:
        first = points[0].sort_values()
        shared = all(same_points(t.sort_values(), first) for t in points[1:])
        if shared and not all(same_points(t, points[0]) for t in points[1:]):
            raise ValueError(_AMBIGUOUS)
        own = [values] * n
    else:
        return None
    if len(own) != n:
        raise ValueError(f"weights has {len(own)} arrays but there are {n} curves; give one each.")
    return np.concatenate(list(map(_one_curve, own, points, labels)))


def in_sorted_order(weights: Any, points: list[pd.Index], count: int) -> Any:
    """Sort weights that are in the order of a curve with all ``count`` points, if there is one."""
    if _labelled(weights) or np.shape(weights)[:1] != (count,):
        return weights
    whole = [t for t in points if len(t) == count]
    if not whole:
        return weights
    if not all(same_points(t, whole[0]) for t in whole):
        raise ValueError(_AMBIGUOUS)
    if whole[0].has_duplicates and np.ndim(weights) == 2:
        raise ValueError(
            "A matrix of weights cannot follow repeated arguments in lists; give y as a matrix, "
            "or weights as a list with one array for each curve."
        )
    order = np.argsort(whole[0], kind="stable")
    values = as_values(weights, "weights")[order]
    return values[:, order] if values.shape == (count, count) else values


def _from_dataarray(weights: xr.DataArray, data: Observations) -> Array:
    """Return weights that name some of the data's dimensions, spread over all of them."""
    like = data.array
    for dim in weights.dims:
        if dim in weights.indexes and dim in like.indexes:
            wanted = data.points if dim == data.arg else like.get_index(dim)
            what = "argument values" if dim == data.arg else f"labels of {dim!r}"
            weights = weights.isel({dim: _positions(weights.get_index(dim), wanted, what)})
        elif weights.sizes[dim] != like.sizes[dim]:
            raise ValueError(
                f"weights has {weights.sizes[dim]} values along {dim!r} but y has "
                f"{like.sizes[dim]}; give one for each."
            )
    return as_values(weights.variable.set_dims(like.sizes).values, "weights")


def _unlabel(weights: Any, data: Observations) -> tuple[Array, bool]:
    """Return weights in the data's order, and whether their labels say that they are by cell."""
    dims = data.array.dims
    if isinstance(weights, xr.DataArray):
        if set(weights.dims) <= set(dims) and (data.ragged or weights.dims != dims[:1]):
            return _from_dataarray(weights, data), True
        if weights.ndim in (1, 2) and len(weights.indexes) == weights.ndim:
            weights = weights.to_pandas()
    if isinstance(weights, dict):
        weights = pd.DataFrame(weights)
    values = as_values(weights, "weights")
    if isinstance(weights, pd.Series):
        values = values[_positions(weights.index, data.points)]
        return (values[data.design_rows()], True) if data.ragged else (values, False)
    if not isinstance(weights, pd.DataFrame):
        return values, False
    rows, columns = weights.index, weights.columns
    square = values.shape == (len(data.points),) * 2 and set(rows) == set(columns)
    if rows.equals(pd.RangeIndex(len(data.array))) and set(rows) != set(data.points):
        if square:  # row numbers are no labels
            return values, False
    elif square:
        order = np.ix_(_positions(rows, data.points), _positions(columns, data.points))
        return values[order], False
    else:
        values = values[_positions(rows, data.points)]
    values = values[:, _positions(columns, data.curves, "curves' labels")]
    if data.ragged and len(values) == len(data.points):
        values = np.take_along_axis(values, data.design_rows(), axis=0)
    return values, True


def _check_sizes(values: Array) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            "weights has NaN or infinite values; give finite ones, with 0 to ignore a point."
        )
    low, high = values.min(), values.max()
    if low < 0 or high == 0:
        raise ValueError(f"weights run from {low:g} to {high:g}; give values >= 0, not all 0.")


def _precision(values: Array, data: Observations) -> Array:
    _check_sizes(np.abs(values))
    symmetric = np.allclose(values, values.T, rtol=0, atol=1e-8 * np.abs(values).max())
    spectrum = np.linalg.eigvalsh(values)
    if symmetric and spectrum[0] > 1e-14 * spectrum[-1]:
        return values
    by_cell = f" For a weight in each cell, give a DataArray over {data.array.dims[:2]}."
    raise ValueError(
        "weights is a square matrix but not symmetric and positive definite; give the inverse of "
        "the noise's covariance." + by_cell * (data.array.shape[:2] == values.shape)
    )


def _by_cell(values: Array, data: Observations) -> tuple[Array | None, Array | None]:
    shape = data.array.shape
    if data.lazy:
        raise ValueError(
            "Chunked curves cannot each have their own weights; give one for each point, or load "
            "the data with y.compute()."
        )
    cells = np.broadcast_to(values.reshape(values.shape + (1,) * (len(shape) - values.ndim)), shape)
    seen = ~np.isnan(data.values)
    cells = cells.reshape(seen.shape)
    _check_sizes(np.where(seen, cells, 0))
    # A gap needs no weight, but impute reads one that it has.
    used = seen | (np.isfinite(cells) & (cells > 0) & (data.cells if data.ragged else True))
    cells = np.where(used, cells, 0)
    shared = cells.max(axis=1)
    if not data.ragged and (cells == shared[:, None])[used].all():
        return np.where(used.any(axis=1), shared, shared.max()), None
    return None, cells


def read_weights(
    weights: Any, data: Observations, given_dims: tuple[Hashable, ...] | None
) -> tuple[Array | None, Array | None]:
    """Return the weights that the curves share, or else those of each cell.

    ``given_dims`` is the order in which the user's own y had its dimensions.
    """
    shape, p = data.array.shape, len(data.array)
    if nested(weights) and not isinstance(weights, dict) and len(set(map(len, weights))) > 1:
        raise ValueError(
            "weights holds arrays of different lengths; give argvals and y as lists of arrays "
            "too, or weights as a matrix like y."
        )
    values, by_cell = _unlabel(weights, data)
    if not (by_cell or data.ragged):
        if values.shape == (p,):
            _check_sizes(values)
            return values, None
        if values.shape == (p, p):
            return _precision(values, data), None
    dims = data.array.dims
    if given_dims and not by_cell and set(given_dims) == set(dims):
        given_shape = tuple(data.array.sizes[dim] for dim in given_dims)
        if values.shape == given_shape:
            values = values.transpose([given_dims.index(dim) for dim in dims])
    if values.shape in (shape, shape[:2]):
        return _by_cell(values, data)
    shared = "" if data.ragged else f"one for each of the {p} points, a {p} x {p} matrix, or "
    raise ValueError(
        f"weights has shape {values.shape}; give {shared}one for each reading, laid out like y."
    )
