"""Components of a sample, such as harmonics: how many, which way up, and their labels."""

import numpy as np
import xarray as xr

from .._support.arrays import Array
from .._support.checks import integer
from ..basis.base import BasisSystem
from ..basis.floats import function_labels
from .access import argument_of, table_of, variable_dim
from .core import FData, assemble
from .labels import coords_off


def count_components(wanted: float, values: Array, rounding: float = 0.0) -> int:
    """Return a number of components, given one or a share of the decreasing variances."""
    rank = int(np.sum(values > max(1e-12 * values[0], rounding)))
    if not rank:
        raise ValueError(
            "The curves do not vary, so they have no components; give curves that differ."
        )
    if isinstance(wanted, float) and 0 < wanted < 1:
        return min(int(np.searchsorted(np.cumsum(values), wanted * values.sum())) + 1, rank)
    if integer(wanted, "nharm", 1) > rank:
        raise ValueError(
            f"nharm={wanted} is more than the {rank} directions in which these curves vary; give "
            f"at most {rank}."
        )
    return int(wanted)


def as_components(like: FData, basis: BasisSystem, coefs: Array, dim: str = "harmonic") -> FData:
    """Label basis x components (x variables) coefficients."""
    coords = {"basis": function_labels(basis), dim: np.arange(coefs.shape[1])}
    if coefs.ndim == 3:
        coords[str(variable_dim(like))] = like.coefs.get_index(variable_dim(like))
    return assemble(xr.DataArray(coefs, coords, tuple(coords)), basis, argument_of(like), dim)


def label_components(
    values: Array, name: str, curves: FData | None = None, dim: str = "harmonic"
) -> xr.DataArray:
    """Label a value for each component, or curves x components (x variables) scores."""
    if curves is None:
        return xr.DataArray(values, {dim: np.arange(len(values))}, (dim,), name)
    table = table_of(curves)
    labelled = xr.DataArray(
        values, coords_off(table, "basis"), (table.dims[1], dim, *table.dims[2:]), name
    )
    return labelled.assign_coords({dim: np.arange(values.shape[1])})
