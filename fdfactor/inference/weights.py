"""The vector ``b``: one weight for each curve."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import label_text, listing
from .._support.points import is_foreign, native
from ..fdata.labels import find_labels, labels_of
from ..observations.values import as_values


def _by_label(labels: pd.Index, values: Any, curves: pd.Index) -> Array:
    if labels.equals(curves):
        return as_values(values, "b")
    if not (curves.is_unique and labels.is_unique):
        raise ValueError(
            "b cannot be matched to the curves, as labels repeat; give b as a plain array."
        )
    positions = curves.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"b has the unknown labels {listing(labels[positions < 0])}; the curves are "
            f"{listing(curves)}."
        )
    given = as_values(values, "b")
    result = np.zeros((len(curves), *given.shape[1:]))
    result[positions] = given
    return result


def _is_vector(item: Any) -> bool:
    return isinstance(item, Mapping) or np.ndim(item) == 1


def _read(b: Any, curves: pd.Index, dim: Hashable) -> tuple[Array, pd.Index | None]:
    if is_foreign(b) and isinstance(b := native(b), pd.DataFrame):
        b = {name: column.to_numpy() for name, column in b.items()}
    if isinstance(b, Mapping):
        labels = pd.Index(list(b), tupleize_cols=False)
        if len(b) and all(map(_is_vector, b.values())):
            return np.column_stack([_read(one, curves, dim)[0] for one in b.values()]), labels
        return _by_label(labels, list(b.values()), curves), None
    items = b if isinstance(b, list | tuple) else []
    labelled = Mapping | pd.Series | xr.DataArray
    if items and all(isinstance(x, labelled) and _is_vector(x) for x in items):
        return _read(dict(enumerate(b)), curves, dim)
    if isinstance(b, xr.DataArray) and b.ndim in (1, 2):
        b = b.transpose(dim, ...) if dim in b.dims else b
        b = b.to_pandas() if b.dims[0] in b.indexes else b.values
    if isinstance(b, pd.Series | pd.DataFrame):
        return _by_label(b.index, b, curves), b.columns if b.ndim == 2 else None
    values = as_values(b, "b")
    if values.ndim not in (1, 2) or len(values) != len(curves):
        raise ValueError(
            f"b has shape {values.shape} but there are {len(curves)} curves; give one weight for "
            "each, a matrix with a row for each, or a mapping from labels to weights."
        )
    return values, pd.RangeIndex(values.shape[1]) if values.ndim == 2 else None


def read_weights(
    b: Any, curves: pd.Index, dim: Hashable, usable: Array
) -> tuple[Array, pd.Index | None]:
    """Return curves x contrasts weights, with the contrasts' names if several were given."""
    values, names = _read(b, curves, dim)
    values = values.reshape(len(curves), -1)
    if not np.isfinite(values).all() or not values.size or not values.any(axis=0).all():
        raise ValueError(
            "b is all zero or not finite; give finite weights, and at least one that is not 0."
        )
    if (empty := values.any(axis=1) & ~usable).any():
        raise ValueError(
            f"b weighs curves that have no data, {listing(curves[empty])}; give them weight 0."
        )
    return values, names


def group_weights(coord: xr.DataArray, group: Any, versus: Any, usable: Array) -> xr.DataArray:
    """Return the weights of a group's mean, less another group's mean if one is named."""
    values, weights = labels_of(coord), np.zeros(len(coord))
    for sign, levels in ((1, group), (-1, versus))[: 1 if versus is None else 2]:
        wanted = levels if isinstance(levels, list) else [levels]
        members = find_labels(values, wanted)[0] & usable
        if len(find_labels(values[members], wanted)[1]) or weights[members].any():
            raise ValueError(
                f"{coord.name}={levels!r} has no curves of its own; choose from "
                f"{listing(values[usable].unique(), 10)}."
            )
        weights[members] = sign / members.sum()
    name = label_text(f"mean of {group}" if versus is None else f"{group} - {versus}")
    return coord.copy(data=weights).drop_attrs(deep=False).rename(name)


def describe(b: Any) -> str:
    """Return a short name for one vector of weights."""
    if isinstance(b, Mapping) and len(b) <= 3 and not any(map(_is_vector, b.values())):
        terms = [
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{key}"
            for key, w in b.items()
        ]
        return label_text(" ".join(terms).removeprefix("+ "))
    return str(getattr(b, "name", None) or "")
