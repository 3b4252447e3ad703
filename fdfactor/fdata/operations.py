"""Functions of several bases or samples: inner products and concatenation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Points
from .._support.arrays import dense, in_memory, multiply
from .._support.checks import within_limit
from .._support.progress import watched
from ..basis.base import BasisSystem
from ..basis.fdpar import as_basis
from ..basis.floats import function_labels, same_range
from ..basis.integration import as_interval, inner_products
from ..basis.lfd import Operator
from . import access, arithmetic
from .components import Curves
from .core import FData
from .labels import as_coordinate, labels_of, match_labels, with_index
from .measures import crossed


def _side(operand: Any, name: str) -> tuple[BasisSystem, xr.DataArray]:
    """Return an operand's basis, and an array with the labels that it gives the result."""
    if not isinstance(operand, FData):
        basis = as_basis(operand, name)
        coords = {"basis": function_labels(basis)}
        return basis, xr.DataArray(np.zeros(basis.nbasis), coords, ("basis",))
    access.one_variable(operand, "inprod")
    in_memory(operand.coefs.data, "inprod")
    return operand.basis, operand.coefs.isel(basis=0, drop=True)


@watched
def inprod(
    x: Curves | BasisSystem,
    y: Curves | BasisSystem | None = None,
    lfd_x: Operator = 0,
    lfd_y: Operator = 0,
    rangeval: Points | None = None,
) -> xr.DataArray:
    """Return the exact integrals of products of two sets of functions.

    Parameters
    ----------
    x, y : FData, fit or BasisSystem
        Without `y`, the integrals of `x` alone, as in R.
    lfd_x, lfd_y : int or Lfd
        Operators to apply first.
    rangeval : pair, optional
        The part of the range to integrate over.

    Returns
    -------
    DataArray
        Functions of `x` by functions of `y`. Names that both use get ``_2`` on the second.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> basis = fdf.create_monomial_basis((0, 1), 2)
    >>> fdf.inprod(basis, basis).values.round(4)
    array([[1.    , 0.5   ],
           [0.5   , 0.3333]])
    """
    x, y = access.curves_of(x), access.curves_of(y)
    first, rows = _side(x, "x")
    if y is None:
        one, coefs = arithmetic.constant(first, np.ones(()))
        y = FData(coefs, one)
    second, columns = _side(y, "y")
    within_limit("The inner products", "select fewer functions", rows.size, columns.size)
    products = inner_products(first, second, lfd_x, lfd_y, as_interval(first, rangeval))
    if isinstance(y, FData):
        products = multiply(products, access.table_of(y).values)
    if isinstance(x, FData):
        products = multiply(products.T, access.table_of(x).values).T
    return crossed(dense(products), rows, columns)


def _append(parts: list[pd.Index]) -> pd.Index:
    """Join labels, keeping categories and the first one's time zone."""
    first = parts[0]
    if all(isinstance(part, pd.CategoricalIndex) for part in parts):
        with suppress(TypeError):
            return pd.Index(pd.api.types.union_categoricals(parts))
    if all(getattr(part, "tz", None) for part in parts):
        parts = [part.tz_convert(first.tz) for part in parts]
    return first.append(parts[1:])


def _side_by_side(tables: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    """Join coefficients, with the coordinates that all of them have."""
    first, indexes = tables[0], [table.get_index(dim) for table in tables]
    common = [name for name in first.coords if all(name in table.coords for table in tables)]
    along = [name for name in common if all(table[name].dims == (dim,) for table in tables)]
    rest = set(common) - set(along)
    bare = [table.drop_vars(set(table.coords) - rest) for table in tables]
    strict: dict[str, Any] = {"coords": "different", "compat": "equals", "join": "exact"}
    joined = xr.concat(bare, dim, combine_attrs="drop_conflicts", **strict)
    if len({tuple(index.names) for index in indexes}) > 1:
        indexes = [index.to_flat_index() for index in indexes]
    index = _append(indexes)
    if dim == "curve" and not index.is_unique and index.dtype.kind == "i" and 0 in index:
        index = pd.Index(np.arange(len(index)))
    joined = with_index(joined, dim, index)
    for name in along:
        if name not in joined.coords:
            labels = _append([labels_of(table[name]) for table in tables])
            joined = joined.assign_coords({name: (dim, as_coordinate(labels))})
        joined.coords.variables[name].attrs.update(first[name].attrs)
    return joined


@watched
def concat(samples: Iterable[Curves]) -> FData:
    """Join samples of curves into one, in a basis that holds them all.

    Curves that are only numbered 0, 1, ... are numbered afresh if the numbers would repeat.

    Parameters
    ----------
    samples : sequence of FData or fits

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fd = fdf.FData([[1, 3, 5]], fdf.create_constant_basis())
    >>> len(fdf.concat([fd, 2 * fd]))
    6
    """
    parts = [access.curves_of(sample) for sample in samples]
    if not parts or not all(isinstance(part, FData) for part in parts):
        raise TypeError("samples must be a list of FData, with at least one; call concat([a, b]).")
    first = parts[0]
    dim, variable = access.curve_dim_of(first), access.variable_dim(first)
    tables = []
    for part in parts:
        same_range(first.basis, part.basis)
        if access.variable_dim(part) != variable:
            raise ValueError(
                "The samples have different variables; select the same ones from each."
            )
        table = access.table_of(part)
        if variable is not None:
            wanted = access.table_of(first).get_index(variable)
            table = table[..., match_labels(wanted, table.get_index(variable), "a sample")]
        if access.curve_dim_of(part) != dim:
            table = table.drop_vars([dim], errors="ignore").rename({access.curve_dim_of(part): dim})
        tables.append(table)
    if all(part.basis == first.basis for part in parts):
        return access.with_coefs(first, _side_by_side(tables, dim))
    expansions = [(part.basis, table.data) for part, table in zip(parts, tables, strict=True)]
    basis, values = arithmetic.join(expansions)
    labels = _side_by_side([table.isel(basis=[0]).drop_vars("basis") for table in tables], dim)
    return access.in_basis(first, basis, values, labels)
