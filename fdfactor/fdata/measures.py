"""Numbers and tables that describe each curve: extremes, crossings, norms and distances."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid
from .._support.arrays import Array, in_memory, multiply
from .._support.checks import within_limit
from .._support.points import as_points
from ..basis.floats import axis_of, grid_points, penalty_root, same_range
from ..basis.integration import squared_norms
from ..basis.lfd import Lfd
from ..basis.roots import Pieces
from . import access, arithmetic
from .access import LabelledCoefs
from .labels import as_coordinate, coords_off, labels_of


def _columns(fd: LabelledCoefs, what: str) -> Array:
    return in_memory(fd.coefs.data, what).reshape(fd.basis.nbasis, -1)


def _by_curve(fd: LabelledCoefs, values: Any, name: str, attrs: Any = None) -> xr.DataArray:
    if isinstance(values, pd.Index):  # only a plain column keeps its time zone
        values = as_coordinate(values) if fd.coefs.ndim == 2 else values.to_numpy()
    values = values if fd.coefs.ndim == 2 else values.reshape(fd.coefs.shape[1:])
    return xr.DataArray(values, coords_off(fd.coefs, "basis"), fd.coefs.dims[1:], name, attrs)


def extremes(fd: LabelledCoefs) -> xr.Dataset:
    """Return each curve's maximum and minimum, with their places."""
    found, arrays = Pieces(fd.basis).extremes(_columns(fd, "extremes")), {}
    for name, (values, x) in {"max": found[:2], "min": found[2:]}.items():
        places = axis_of(fd.basis).decode(np.nan_to_num(x)).where(~np.isnan(x))
        arrays[name] = _by_curve(fd, values, name, fd.coefs.attrs)
        arrays[f"arg{name}"] = _by_curve(fd, places, name, access.argument_of(fd).attrs)
    return xr.Dataset(arrays)


def _labels(fd: LabelledCoefs, columns: Array) -> pd.DataFrame:
    """Return a row for each of some columns, with its curve's and its variable's labels."""
    table, found = access.table_of(fd), dict[Any, Any]()
    for dim, rows in zip(table.dims[1:], np.unravel_index(columns, table.shape[1:]), strict=True):
        index = table.get_index(dim)
        found |= dict(index.to_frame(index=False).iloc[rows].items())
    return pd.DataFrame({name: own.array for name, own in found.items()})


def crossings(fd: LabelledCoefs, level: float) -> pd.DataFrame:
    """Return a row for each place where a curve meets a level."""
    if np.ndim(level) or not np.isfinite(level):
        raise ValueError(
            "level must be one finite number; for others, use (fd - level).crossings()."
        )
    columns, x, direction = Pieces(fd.basis).crossings(_columns(fd, "crossings"), float(level))
    table = _labels(fd, columns)
    table[access.argument_of(fd).name] = axis_of(fd.basis).decode(x)
    return table.assign(direction=direction)


def norm(fd: LabelledCoefs) -> xr.DataArray:
    """Return the root of each curve's integrated square."""
    return _by_curve(fd, np.sqrt(squared_norms(fd.basis, _columns(fd, "norm"))), "norm")


def distances(fd: LabelledCoefs, other: Any) -> xr.DataArray:
    """Return the norm of each difference between one of these curves and one of the others."""
    from scipy.spatial.distance import cdist

    pair = fd, fd if other is None else access.curves_of(other)
    if not isinstance(pair[1], LabelledCoefs):
        raise TypeError(f"other is a {type(other).__name__}; give an FData or a fit.")
    for own in pair:
        access.one_variable(own, "distances")
    same_range(fd.basis, pair[1].basis)
    within_limit("The distances", "select fewer curves", *map(len, pair))
    parts = [(own.basis, _columns(own, "distances")) for own in pair]
    basis, coefs = arithmetic.join(parts)
    values = cdist(*np.split(multiply(penalty_root(basis, Lfd(0)), coefs).T, [len(fd)]))
    return crossed(values, *(own.coefs.isel(basis=0, drop=True) for own in pair)).rename("distance")


def crossed(values: Array, rows: xr.DataArray, columns: xr.DataArray) -> xr.DataArray:
    """Label a matrix by two samples. Names that both use get ``_2`` on the second."""
    rows, columns = (own if own.ndim else own.reset_coords(drop=True) for own in (rows, columns))
    shared = {*rows.coords, *rows.dims} & {*columns.coords, *columns.dims}
    columns = columns.rename({name: f"{name}_2" for name in shared})
    values = values.reshape(rows.shape + columns.shape)
    return xr.DataArray(values, rows.coords, rows.dims + columns.dims).assign_coords(columns.coords)


def long_table(fd: LabelledCoefs, t: Grid) -> pd.DataFrame:
    """Return a row for each value, curve by curve, with all the labels."""
    table = access.table_of(fd)
    points = grid_points(fd.basis) if t is None else as_points(t, "t")
    values = access.evaluate(access.with_coefs(fd, table), points).values.reshape(len(points), -1)
    columns, rows = np.divmod(np.arange(values.size), len(points))
    frame, curves = _labels(fd, columns), np.unravel_index(columns, table.shape[1:])[0]
    for name, coord in table.coords.items():
        if coord.dims == table.dims[1:2] and name not in table.xindexes:
            frame[name] = labels_of(coord)[curves]
    frame[access.argument_of(fd).name] = points[rows]
    name = fd.coefs.name
    frame["value" if name is None or name in frame else name] = values.T.ravel()
    return frame
