"""A regression's inputs by name, lined up case by case."""

from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data
from .._support.arrays import Array
from .._support.checks import listing
from .._support.points import is_foreign, native
from ..fdata.access import cases_of, curves_of, one_variable
from ..fdata.components import Curves, is_functional
from ..fdata.labels import as_coordinate, labels_of, match_labels, order_doubt
from ..observations.values import as_values, by_case

# A formula; or one covariate, a list of them, or several by name.
Covariates: TypeAlias = str | Curves | Data | Mapping[Any, Curves | Data]


def _own_name(value: Any) -> Any:
    return getattr(curves_of(value).coefs if is_functional(value) else value, "name", None)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = pd.Index([name for name, _ in pairs])
    if names.has_duplicates:
        raise ValueError(f"x has the name {names[names.duplicated()][0]!r} twice; rename one.")
    return dict(pairs)


def _columns_of(table: Any) -> list[tuple[Any, Any]]:
    """Return a table's columns; those of Polars and Arrow have no labels."""
    if not is_foreign(table):
        return list(table.items())
    return [(name, pd.Index(column)) for name, column in native(table).items()]


def _is_table(value: Any) -> bool:
    return isinstance(native(value), pd.DataFrame)


def has_names(x: Any) -> bool:
    """Tell whether covariates come under names."""
    return isinstance(x, Mapping) or _is_table(x)


def as_items(x: Any) -> list[Any]:
    """Return covariates that come without names, one or a list of them."""
    several = isinstance(x, list | tuple) and any(is_functional(v) or np.ndim(v) for v in x)
    return list(x) if several else [x]


def named(x: Any) -> dict[str, Any]:
    """Return covariates by name."""
    if x is None:
        return {}
    if has_names(x):
        return _unique([(str(name), value) for name, value in _columns_of(x)])
    items = as_items(x)
    own = [_own_name(item) for item in items]
    own = [None if own.count(name) > 1 else name for name in own]
    names = [f"x{i}" if name is None else str(name) for i, name in enumerate(own)]
    return _unique(list(zip(names, items, strict=True)))


def named_like(x: Any, names: list[str]) -> dict[str, Any]:
    """Return new covariates by name; one without a name of the fit takes the first that is free."""
    if x is None or has_names(x) or len(items := as_items(x)) != len(names):
        return named(x)
    own = [str(_own_name(item)) for item in items]
    known = [name if name in names and own.count(name) == 1 else None for name in own]
    free = (name for name in names if name not in known)
    return {name or next(free): item for name, item in zip(known, items, strict=True)}


def split_matrices(x: dict[str, Any], dim: Hashable | None) -> dict[str, Any]:
    """Return each column of a matrix as a covariate of its own, ``name[label]``."""
    pairs = []
    for name, value in x.items():
        if _is_table(value):
            columns = _columns_of(value)
        elif is_functional(value) or np.ndim(value := native(value)) != 2:
            pairs.append((name, value))
            continue
        elif isinstance(value, xr.DataArray):
            across = value.dims[0] if value.dims[1] == dim else value.dims[1]
            labels = enumerate(value.get_index(across))
            columns = [(label, value.isel({across: k}, drop=True)) for k, label in labels]
        else:
            columns = list(enumerate(np.asanyarray(value).T))
        pairs += [(f"{name}[{label}]", column) for label, column in columns]
    return _unique(pairs)


def _labelled(value: Any) -> xr.DataArray | None:
    """Return an array over a value's cases, if it has labels."""
    if is_functional(value):
        one_variable(curves_of(value), "A covariate or response")
        return cases_of(curves_of(value))
    if isinstance(value, pd.Series):
        dim = value.index.name or "curve"
        return xr.DataArray(np.zeros(len(value)), {dim: value.index.to_flat_index()}, (dim,))
    if isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.indexes:
        return value
    return None


def case_dim(values: list[Any]) -> Hashable | None:
    """Return the name of the cases' dimension, if any of the values has labels."""
    return next((found.dims[0] for v in values if (found := _labelled(v)) is not None), None)


def find_cases(values: Mapping[str, Any], others: Mapping[str, Any] | None = None) -> xr.DataArray:
    """Return an array over the cases, with the first labels found and every coordinate."""
    found = [array for value in values.values() if (array := _labelled(value)) is not None]
    series = {k: v for k, v in {**values, **(others or {})}.items() if isinstance(v, pd.Series)}
    for array, name in product(found, series):
        if doubt := order_doubt(array[array.dims[0]], series[name].index, name):
            raise ValueError(doubt)
    if not found:
        count = max(np.shape(value)[0] if np.ndim(value) else 1 for value in values.values())
        return xr.DataArray(np.zeros(count), {"curve": np.arange(count)}, ("curve",))
    dim = found[0].dims[0]
    cases = xr.DataArray(np.zeros(len(found[0])), found[0].coords, (dim,))
    for other in found[1:]:
        order = match_labels(cases.get_index(dim), other.get_index(other.dims[0]), "a covariate")
        known = {*cases.coords, *other.dims}
        new = {k: c for k, c in other.coords.items() if c.ndim and k not in known}
        more = {k: (dim, as_coordinate(labels_of(c)[order]), c.attrs) for k, c in new.items()}
        cases = cases.assign_coords(more)
    return cases


def as_numbers(value: Any, name: str, labels: pd.Index) -> Array:
    """Return a finite number for each case, in the order of the labels."""
    plain = type(value) is np.ndarray and value.dtype.kind in "iufb" and value.shape == labels.shape
    values = as_values(value if plain else by_case(value, name, labels).to_series(), name)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} is missing or infinite for {listing(labels[~np.isfinite(values)])}; leave "
            'those cases out, as missing="drop" does.'
        )
    return values


def as_weights(weights: Any, labels: pd.Index, name: str = "weights") -> Array:
    """Return a positive weight for each case; 1 by default."""
    sizes = np.ones(len(labels)) if weights is None else as_numbers(weights, name, labels)
    if sizes.min() <= 0:
        raise ValueError(
            f"{name} must be above 0; leave a case out in place of giving it weight 0."
        )
    return sizes
