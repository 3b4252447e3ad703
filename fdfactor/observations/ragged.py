"""Readings in long form, laid out on a shared grid where they have one."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import within_limit
from .._support.points import as_points, without_rounding, zone_name
from ..fdata.labels import ROLE, Argument, coords_off, numbered
from .core import Observations
from .values import as_values
from .weights import for_each_reading, in_sorted_order

WEIGHTS = "fdfactor_weights"
LEAST_FILL = 1 / 3  # of a grid's cells, for the curves to count as sharing it
_SMALL_GRID = 20_000  # cells; a grid this small is handier than padding, however empty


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
