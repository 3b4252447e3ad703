"""Samples of values, and their counts in narrow cells."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from .._support.foreign import native
from .._support.points import as_points
from ..observations.values import nested


def read_samples(samples: Any) -> tuple[list[pd.Index], xr.DataArray, str]:
    """Return each sample's values, an array that has the samples' labels, and the values' name."""
    samples, dim = native(samples), "curve"
    name = getattr(samples, "name", None)
    if isinstance(samples, pd.api.typing.SeriesGroupBy):
        name, dim = samples.obj.name, samples.keys if isinstance(samples.keys, str) else dim
        samples = dict(iter(samples))
    if isinstance(samples, pd.DataFrame):
        dim, samples = samples.columns.name or dim, dict(samples.items())
    if isinstance(samples, dict):
        each, keys = list(samples.values()), pd.Index(list(samples), tupleize_cols=False)
        like = xr.DataArray(np.zeros(len(each)), {dim: keys}, dim)
    elif nested(samples):
        each, like = list(samples), xr.DataArray(np.zeros(len(samples)), dims=dim)
    elif np.ndim(samples) in (1, 2):
        shape = np.shape(samples)[1:]
        if isinstance(samples, xr.DataArray):
            like = samples.isel({samples.dims[0]: 0}, drop=True).copy(data=np.zeros(shape))
            samples = samples.values
        else:
            like = xr.DataArray(np.zeros(shape), dims=[dim][: len(shape)])
        each = [samples] if np.ndim(samples) == 1 else list(samples.T)
    else:
        raise ValueError(
            f"samples has shape {np.shape(samples)}; give one sample, a list or a mapping of them, "
            "or a matrix with a sample in each column."
        )
    labels = like.get_index(like.dims[0]) if like.ndim else pd.RangeIndex(1)
    values = [pd.Series(own).dropna() for own in each]
    if not values or (few := np.array([own.nunique() < 3 for own in values])).any():
        which = f", and these have fewer: {listing(labels[few])}" if values else ""
        raise ValueError(f"A density needs three different values{which}; give more data.")
    return [as_points(own, "samples") for own in values], like, str(name or "value")


def rounding_step(x: Array) -> float:
    """Return the smallest distance between different values, which they may be rounded to."""
    gaps = np.diff(np.unique(x))
    return float(gaps[gaps > 1e-9 * np.ptp(x)].min())


def cell_counts(x: Array, edges: Array, step: float) -> Array:
    """Return how much of a sample is in each cell, if each value is spread over its step."""
    x = np.sort(x)
    starts, ends = np.maximum(x - step / 2, edges[0]), np.minimum(x + step / 2, edges[-1])
    # Each value adds a ramp to the distribution function.
    first, last = np.searchsorted(ends, edges), np.searchsorted(starts, edges)
    below = first.astype(float)
    for k in np.flatnonzero(last > first):
        own = slice(first[k], last[k])
        below[k] += np.sum((edges[k] - starts[own]) / (ends[own] - starts[own]))
    return np.maximum(np.diff(below), 0)
