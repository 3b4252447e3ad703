"""Labelling, selecting and lining up curves, also for the arithmetic of arithmetic.py."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionDtype

from .._support.arrays import Array, is_lazy
from .._support.checks import listing, within_limit
from .._support.points import native
from ..basis.base import BasisSystem
from ..basis.floats import function_labels, same_range
from . import access, arithmetic
from .access import F, LabelledCoefs
from .labels import (
    as_coordinate,
    boxed,
    find_labels,
    labels_of,
    match_index,
    match_labels,
    numbered,
    same_attrs,
    swap_first,
    warn_of_order,
    with_index,
)

_SEQUENCES = list | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray


def label_coefs(coefs: Any, basis: BasisSystem) -> xr.DataArray:
    """Return a checked copy of coefficients, with the dimension ``basis`` first."""
    if isinstance(coefs := native(coefs), pd.DataFrame):
        dim = coefs.columns.name or "curve"
        columns = coefs.columns.to_flat_index()
        coefs = xr.DataArray(coefs.to_numpy(float), {dim: columns}, ("basis", dim))
    ndim = np.ndim(coefs)
    if not 1 <= ndim <= 3:
        raise ValueError(f"coefs has {ndim} dimensions; give basis x curves (x variables).")
    if not is_lazy(coefs.data if isinstance(coefs, xr.DataArray) else coefs):
        within_limit("coefs", "chunk them over curves with dask", *np.shape(coefs))
    if not isinstance(coefs, xr.DataArray):
        dims = ("basis", "curve", "variable")[:ndim]
        labels: dict[str, Any] = dict(zip(dims, map(np.arange, np.shape(coefs)), strict=True))
        if ndim > 1:
            labels["curve"] = numbered("curve", np.shape(coefs)[1])
        coefs = xr.DataArray(coefs, labels, dims)
    if "basis" in coefs.dims:
        coefs = coefs.transpose("basis", ...)
        if set(coefs.get_index("basis")) == set(basis.names):
            coefs = coefs.sel(basis=basis.names)
    if len(coefs) != basis.nbasis:
        remedy = "transpose it" if basis.nbasis in coefs.shape else "give a row for each function"
        raise ValueError(
            f"coefs has {len(coefs)} rows but the basis has {basis.nbasis} functions; {remedy}."
        )
    if coefs.dtype.kind not in "iufb":
        raise TypeError(f"coefs holds {coefs.dtype} values; give real numbers.")
    values = coefs.data.astype(float)
    if not is_lazy(values) and not (np.isfinite(values) | np.isnan(values).all(axis=0)).all():
        raise ValueError("coefs has NaN or infinite values; give finite numbers.")
    like = coefs.drop_encoding().copy(data=values)
    return swap_first(like, values, xr.Variable("basis", function_labels(basis)))


def take(coefs: xr.DataArray, positions: dict[Hashable, Any]) -> xr.DataArray:
    """Select by position; a single curve's labels become plain values, and keep their zone."""
    part = coefs.isel(positions).copy()
    for name, c in coefs.coords.items():
        if c.ndim == 1 and part[name].ndim == 0 and isinstance(c.dtype, ExtensionDtype):
            label = labels_of(c)[int(positions[c.dims[0]])]
            if name not in coefs.indexes or getattr(label, "tzinfo", None):
                part = part.assign_coords({name: boxed(label, c.attrs)})
    return part


def select(coefs: xr.DataArray, labels: dict[Hashable, Any]) -> xr.DataArray:
    """Select by label, where a coordinate that is no index picks every curve with that value."""
    for name, value in labels.items():
        known = [key for key, c in coefs.coords.items() if c.ndim == 1 and key != "basis"]
        if name not in known:
            raise ValueError(f"{name!r} is no coordinate of the curves; choose from {known}.")
        values, dim = labels_of(coefs[name]), coefs[name].dims[0]
        choices = listing(values.unique())
        unknown = ValueError(f"{name}={value!r} is not among the labels; choose from {choices}.")
        # Only slices and a dimension's own labels go to xarray, which on selecting one level of
        # stacked curves would rename their dimension.
        if isinstance(value, slice) and name != dim and values.dtype.kind in "iufmM":
            order = values.argsort()[: values.notna().sum()]  # a range of values, in any order
            positions = np.sort(order[values[order].slice_indexer(value.start, value.stop)])
        elif isinstance(value, slice) or name == dim:
            index = pd.Index(list(values)) if isinstance(values.dtype, pd.ArrowDtype) else values
            numbers = with_index(xr.DataArray(np.arange(len(index)), dims=[dim]), dim, index)
            try:
                positions = numbers.sel({dim: value}).values[()]
            except (KeyError, ValueError, TypeError):
                raise unknown from None
        else:
            positions, absent = find_labels(values, value if np.ndim(value) else [value])
            if len(absent):
                raise unknown
        coefs = take(coefs, {dim: positions})
    # Drop the dimension of stacked curves where each level was given one value.
    single = {name for name, value in labels.items() if np.ndim(value) == 0}
    for dim in coefs.dims[1:]:
        index = coefs.get_index(dim)
        if index.nlevels > 1 and len(index) == 1 and set(index.names) <= single:
            return take(coefs, {dim: 0})
    return coefs.copy()


def _as_operand(other: Any, coefs: xr.DataArray, curve_dim: Hashable) -> xr.DataArray:
    """Return numbers as the coefficients of constant functions."""
    if isinstance(other, pd.Series):
        if curve_dim in coefs.dims:
            warn_of_order(coefs[curve_dim], other.index, "the Series")
        values = other.to_numpy(float, na_value=np.nan) if other.dtype.kind in "iufb" else other
        bare = xr.DataArray(np.asarray(values), dims=[curve_dim])
        other = with_index(bare, curve_dim, other.index)
    if not isinstance(other, xr.DataArray):
        values = np.asarray(other)
        if values.dtype.kind not in "iufb":
            raise TypeError(f"Curves cannot be combined with {other!r}; use numbers or an FData.")
        several = values.size > 1
        if several and values.shape != (coefs.sizes.get(curve_dim, values.size),):
            raise ValueError(
                f"There are {coefs.sizes.get(curve_dim, 1)} curves but the numbers have shape "
                f"{values.shape}; give one number, or one for each curve."
            )
        other = xr.DataArray(values, dims=[curve_dim]) if several else xr.DataArray(values.item())
    if not set(other.dims) <= {curve_dim, *coefs.dims[1:]} or not np.isfinite(other.values).all():
        raise ValueError(
            f"The numbers run over {other.dims} or are not finite; give finite numbers over "
            f"{coefs.dims[1:]}."
        )
    return other.astype(float).expand_dims("basis")


def broadcast(
    first: xr.DataArray, second: xr.DataArray, first_dim: Hashable, second_dim: Hashable
) -> tuple[Array, Array, xr.DataArray]:
    """Line up two operands by label; return their values, and an array with the result's labels."""
    if second.sizes.get(second_dim) == 1:
        second = second.squeeze(second_dim, drop=True)
    elif first.sizes.get(first_dim) == 1 and second_dim in second.dims:
        first = first.squeeze(first_dim, drop=True)
    if first_dim in first.dims and second_dim in second.dims and first_dim != second_dim:
        second = second.drop_vars([first_dim], errors="ignore").rename({second_dim: first_dim})
    for dim in set(first.dims[1:]) & set(second.dims[1:]):
        if dim in second.indexes or first.sizes[dim] != second.sizes[dim]:
            order = match_labels(first.get_index(dim), second.get_index(dim), "the second operand")
            second = second.isel({dim: order})
    larger, smaller = (second, first) if second.ndim > first.ndim else (first, second)
    if not set(smaller.dims) <= set(larger.dims):
        raise ValueError(
            f"The operands run over {first.dims[1:]} and {second.dims[1:]}; select from one until "
            "they agree."
        )
    scalars = [n for n, coord in larger.coords.items() if coord.ndim == 0 and n in smaller.coords]
    differ = [n for n in scalars if not larger[n].variable.equals(smaller[n].variable)]
    like = larger.drop_vars(differ).drop_attrs(deep=False)
    like = like.assign_attrs(first.attrs).rename(first.name)
    return first.variable.set_dims(like.dims).data, second.variable.set_dims(like.dims).data, like


def pick(fd: F, key: Any) -> F:
    """Return ``fd[key]``: curves by position or by name, and then perhaps variables."""
    if isinstance(key, tuple) and len(key) == 2 and (dim := access.variable_dim(fd)) is not None:
        return access.with_coefs(fd, take(pick(fd, key[0]).coefs, {dim: key[1]}))
    if isinstance(key, str) or (isinstance(key, list) and key and isinstance(key[0], str)):
        return access.with_coefs(fd, select(fd.coefs, {access.curve_dim_of(fd): key}))
    return access.with_coefs(fd, take(access.table_of(fd), {access.curve_dim_of(fd): key}))


def paired(fd: F, like: LabelledCoefs, what: str) -> F:
    """Return the curves in the order of others, which must have the same labels."""
    return pick(fd, match_labels(access.curve_labels(like), access.curve_labels(fd), what))


def without_empty(fd: F) -> F:
    """Return the curves that had data."""
    empty = np.isnan(access.table_of(fd)[0].values).reshape(len(fd), -1).any(axis=1)
    return pick(fd, ~empty) if empty.any() else fd


def relabelled(fd: F, coords: Mapping[Any, Any]) -> F:
    """Return the curves with these coordinates."""
    result = fd.coefs
    for name, value in coords.items():
        if isinstance(value := native(value), pd.Series):
            order = match_index(access.curve_coordinate(fd), value.index, name)
            value = pd.Index(value.iloc[order])
        if name in result.dims and isinstance(value, pd.Index):
            result = with_index(result, name, value)
            continue
        if name not in result.dims and isinstance(value, _SEQUENCES):
            value = (access.curve_dim_of(fd), as_coordinate(value))
        result = result.assign_coords({name: value})
    return access.with_coefs(fd, result)


def combine(fd: F, other: Any, function: Callable[..., Any], reflected: bool) -> F:
    """Apply an operator to curves and numbers, or other curves, matched by label."""
    dim = access.curve_dim_of(fd)
    curves = isinstance(other, LabelledCoefs)
    if curves:
        same_range(fd.basis, other.basis)
        mine, theirs, like = broadcast(fd.coefs, other.coefs, dim, access.curve_dim_of(other))
        second = other.basis, theirs
    else:
        mine, theirs, like = broadcast(fd.coefs, _as_operand(other, fd.coefs, dim), dim, dim)
        second = arithmetic.constant(fd.basis, theirs[0])
    operands = ((fd.basis, mine), second)[:: -1 if reflected else 1]
    linear = function in (arithmetic.add, arithmetic.subtract)
    if not linear or (curves and not same_attrs(other.coefs.attrs, fd.coefs.attrs)):
        like = like.drop_attrs(deep=False).rename(None)  # the units have changed
    owner: Any = other if curves and len(other) > len(fd) else fd
    basis, values = function(*operands)
    return access.in_basis(owner, basis, values, like)


def no_function(name: str) -> TypeError:
    """Return the error for one of NumPy's functions that does not take curves."""
    return TypeError(
        f"np.{name} of curves is no function in a basis. Evaluate them, as in fd(t), and work "
        "with the numbers; or see fd.extremes() and fd.crossings(level)."
    )


def over_curves(options: dict[str, Any]) -> None:
    """Refuse any option but the empty ones that ``np.mean`` and ``np.sum`` pass on."""
    if any(own is not None for own in options.values()):
        raise TypeError("A mean or a sum is over all the curves; see fd.groupby and fd.integrate.")


def applied(fd: F, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> F:
    """Return one of NumPy's functions of the curves."""
    if function := arithmetic.OPERATORS.get(ufunc):
        reflected = inputs[0] is not fd
        return combine(fd, inputs[0 if reflected else 1], function, reflected)
    if ufunc is np.negative:
        return access.with_coefs(fd, fd.coefs.copy(data=-fd.coefs.data))
    if ufunc is np.square:
        return combine(fd, 2, arithmetic.power, False)
    if ufunc not in arithmetic.FUNCTIONS:
        raise no_function(ufunc.__name__)
    name = fd.coefs.name and f"{ufunc.__name__} {fd.coefs.name}"
    like = fd.coefs.drop_attrs(deep=False).rename(name)
    return access.in_basis(fd, *arithmetic.mapped(ufunc, (fd.basis, fd.coefs.data)), like)
