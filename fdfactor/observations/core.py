"""Checked data, and the way back from plain arrays to labelled ones."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, is_lazy, multiply, slices
from .._support.points import as_points, in_zone, without_rounding
from .._support.reported import Frozen
from ..basis.base import BasisSystem
from ..basis.floats import design_at, function_labels, locate
from ..fdata.core import FData, assemble
from ..fdata.labels import ROLE, Argument, coords_off, swap_first

_BLOCK_CELLS = 1_000_000


class Observations(Frozen):
    """Values as points x curves (x variables), with NaN in the gaps.

    On a grid, ``arg`` names the first dimension. For ragged curves it names a coordinate over
    the first two, and short curves are padded with missing arguments. ``weights`` are shared by
    the curves, as a vector or a precision matrix; ``cell_weights`` are shaped like ``values``.
    """

    array: xr.DataArray
    arg: Hashable
    weights: Array | None = None
    cell_weights: Array | None = None

    @property
    def weighted(self) -> bool:
        """Whether there are weights of any kind."""
        return self.weights is not None or self.cell_weights is not None

    @property
    def correlated(self) -> bool:
        """Whether the weights are the inverse of a covariance matrix."""
        return self.weights is not None and self.weights.ndim == 2

    @property
    def reading_weights(self) -> Array | None:
        """The inverse of each reading's own variance; a column, if the curves share it."""
        if self.weights is None:
            return self.cell_weights
        own = 1 / np.diag(np.linalg.inv(self.weights)) if self.correlated else self.weights
        return own[:, None]

    @property
    def variables(self) -> int:
        """The number of variables."""
        return self.array.shape[2] if self.array.ndim == 3 else 1

    def variable(self, k: int) -> "Observations":
        """Return the data of one variable, which may be the only one."""
        if self.array.ndim < 3:
            return self
        cells = None if self.cell_weights is None else self.cell_weights[:, k :: self.variables]
        return Observations(self.array[:, :, k], self.arg, self.weights, cells)

    def by_variable(self, values: Any, name: str) -> xr.DataArray:
        """Label one value for each of several variables."""
        like = self.array.isel(dict.fromkeys(self.array.dims[:2], 0), drop=True)
        return xr.DataArray(np.array(values), like.coords, like.dims, name)

    @property
    def ragged(self) -> bool:
        """Whether each curve has its own arguments."""
        return self.arg != self.array.dims[0]

    @property
    def lazy(self) -> bool:
        """Whether the values are chunked by dask."""
        return is_lazy(self.array.data)

    @property
    def curve_dim(self) -> Hashable:
        """The name of the curves' dimension, which a single curve may lack."""
        return self.array.dims[1] if self.array.ndim > 1 else "curve"

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self.array.get_index(self.curve_dim) if self.array.ndim > 1 else pd.RangeIndex(1)

    @property
    def columns(self) -> pd.Index:
        """A label for each column of ``values``."""
        if self.array.ndim < 3:
            return self.curves
        return pd.MultiIndex.from_product([self.curves, self.array.get_index(self.array.dims[2])])

    @cached_property
    def values(self) -> Lazy:
        """The values as a matrix, each variable of each curve a column."""
        return self.array.data.reshape(len(self.array), -1)

    @cached_property
    def cells(self) -> Array:
        """For ragged curves, which cells are not padding."""
        return pd.notna(self.array[self.arg].values)

    def counts(self) -> tuple[Array, Array]:
        """Return the number of readings in each row and in each column of data in memory."""
        rows, columns = [], np.zeros(self.values.shape[1], int)
        for block in slices(len(self.values), _BLOCK_CELLS // len(columns)):
            seen = ~np.isnan(self.values[block])
            rows.append(np.count_nonzero(seen, axis=1))
            columns += np.count_nonzero(seen, axis=0)
        return np.concatenate(rows), columns

    @cached_property
    def points(self) -> pd.Index:
        """The arguments: one for each row, or for ragged curves one for each of ``cells``."""
        if not self.ragged:
            return without_rounding(as_points(self.array.get_index(self.arg), str(self.arg)))
        coordinate = self.array[self.arg]
        points = without_rounding(as_points(coordinate.values[self.cells], str(self.arg)))
        zone = coordinate.attrs.get("timezone")
        return in_zone(points, zone) if zone else points

    @property
    def argument(self) -> Argument:
        """The argument's name and attributes."""
        attrs = self.array.coords.variables[self.arg].attrs
        return Argument(self.arg, {k: v for k, v in attrs.items() if k not in (ROLE, "timezone")})

    def like_data(self, values: Lazy, name: Any = None) -> xr.DataArray:
        """Label a points x columns matrix like the data."""
        result = self.array.copy(deep=False, data=values.reshape(self.array.shape))
        if name is None:
            return result
        units = self.array.attrs.get("units") if values.dtype.kind == "f" else None
        bare = result.rename(name).drop_attrs(deep=False)
        return bare.assign_attrs({"units": units} if units else {})

    def without(self, cells: Array | None) -> "Observations":
        """Return the data with gaps in some cells."""
        if cells is None:
            return self
        return replace(self, array=self.like_data(np.where(cells, np.nan, self.values)))

    def by_curve(self, values: Lazy, name: str) -> xr.DataArray:
        """Label one value for each column."""
        coords = coords_off(self.array, self.array.dims[0])
        return xr.DataArray(values.reshape(self.array.shape[1:]), coords, self.array.dims[1:], name)

    def by_point(self, values: Array, name: str, dim: Hashable, labels: Any) -> xr.DataArray:
        """Label a points x something matrix."""
        coords = self.array.isel(dict.fromkeys(self.array.dims[1:], 0), drop=True).coords
        result = xr.DataArray(values, coords, (self.array.dims[0], dim), name)
        return result.assign_coords({dim: labels})

    def functions(self, coefs: Lazy, basis: BasisSystem) -> FData:
        """Label a basis x columns matrix as the data's curves."""
        shaped = coefs.reshape(basis.nbasis, *self.array.shape[1:])
        labelled = swap_first(self.array, shaped, xr.Variable("basis", function_labels(basis)))
        return assemble(labelled, basis, self.argument, self.curve_dim)

    def design_rows(self) -> Array:
        """For ragged curves, the position in ``points`` of each cell, and -1 for padding."""
        return np.where(self.cells, np.cumsum(self.cells).reshape(self.cells.shape) - 1, -1)

    def at_cells(self, basis: BasisSystem, coefs: Lazy) -> Lazy:
        """Evaluate basis x columns coefficients where the data are."""
        design = design_at(basis, locate(basis, self.points, "argvals"))
        if not self.ragged:
            return multiply(design, coefs)
        rows, values = self.design_rows(), np.full(self.values.shape, np.nan)
        for i, own in enumerate(self.cells.T):
            values[own, i] = design[rows[own, i]] @ coefs[:, i]
        return values
