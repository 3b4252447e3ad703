"""What the analyses of curves share: checks of their input, and the labels of components."""

from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data
from .._support.arrays import Array, in_memory
from .._support.checks import MAX_DENSE_NBASIS, integer, listing
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar, with_penalty
from ..basis.floats import function_labels, same_range
from ..basis.lfd import Operator
from . import access
from .core import FData, assemble
from .labels import coords_off, match_labels


class HasCurves(Protocol):
    """Any result with curves."""

    @property
    def fd(self) -> FData:
        """The curves."""


Curves: TypeAlias = FData | HasCurves


def is_functional(value: Any) -> bool:
    """Tell whether this is an FData, or a result that has one."""
    return isinstance(access.curves_of(value), FData)


def as_curves(value: Any, name: str, least: int = 1, variables: bool = False) -> FData:
    """Return complete curves in memory, given them or a fit."""
    if not is_functional(value):
        raise TypeError(
            f"{name} is a {type(value).__name__}; give an FData or a fit, for instance from "
            "smooth_basis."
        )
    fd: FData = access.curves_of(value)
    if not variables:
        access.one_variable(fd, name)
    coefs = in_memory(access.table_of(fd).data, "This method")
    empty = np.isnan(coefs[0]).reshape(len(fd), -1).any(axis=1)
    if empty.any():
        which = listing(access.curve_labels(fd)[empty])
        raise ValueError(f"{name} has curves without data, {which}; leave them out with .dropna().")
    if len(fd) < least:
        raise ValueError(
            f"{name} has {len(fd)} curve{'s' * (len(fd) > 1)}, which is too few; give at least "
            f"{least}."
        )
    return fd


def as_par(
    value: Any, like: BasisSystem, name: str, lam: Any = None, lfd: Operator | None = None
) -> FDPar:
    """Return a basis with a fixed penalty on the range of another; keywords override an FDPar."""
    par = with_penalty(like if value is None else value, lam, lfd)
    same_range(like, par.basis)
    if not isinstance(par.lam, float):
        raise ValueError(
            f"{name} has lam={par.lam!r}, and this method does not choose it; give a number."
        )
    check_size(par.basis.nbasis)
    return par


def check_size(count: int) -> None:
    """Refuse more coefficients than a dense solve can take."""
    if count > MAX_DENSE_NBASIS:
        raise ValueError(
            f"The method has {count:,} coefficients, over its limit of {MAX_DENSE_NBASIS:,}; give "
            "it a smaller basis."
        )


def rank_of(values: Array, rounding: float) -> int:
    """Return how many of some decreasing variances are more than rounding."""
    return int(np.sum(values > max(1e-12 * values[0], rounding)))


def with_variables_of(like: FData, fd: Any, name: str) -> FData:
    """Return new curves with their variables in the order of those fitted."""
    curves, dim = as_curves(fd, name, variables=True), access.variable_dim(like)
    if (own := access.variable_dim(curves)) != dim:
        raise ValueError(
            f"{name} has the variable dimension {own!r}, not {dim!r}; give curves "
            "like those fitted."
        )
    if dim is None:
        return curves
    order = match_labels(like.coefs.get_index(dim), curves.coefs.get_index(dim), name)
    return curves.isel({dim: order})


def count_components(wanted: float, values: Array, rounding: float = 0.0) -> int:
    """Return a number of components, given one or a share of the decreasing variances."""
    if not (rank := rank_of(values, rounding)):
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
        coords[str(access.variable_dim(like))] = like.coefs.get_index(access.variable_dim(like))
    table = xr.DataArray(coefs, coords, tuple(coords))
    return assemble(table, basis, access.argument_of(like), dim)


def label_components(
    values: Array, name: str, curves: FData | None = None, dim: str = "harmonic"
) -> xr.DataArray:
    """Label a value for each component, or curves x components (x variables) scores."""
    if curves is None:
        return xr.DataArray(values, {dim: np.arange(len(values))}, (dim,), name)
    table = access.table_of(curves)
    dims = table.dims[1], dim, *table.dims[2:]
    labelled = xr.DataArray(values, coords_off(table, "basis"), dims, name)
    return labelled.assign_coords({dim: np.arange(values.shape[1])})


def read_scores(scores: Data, harmonics: FData, source: FData) -> tuple[FData, Array]:
    """Return curves that bear the scores' labels, and the scores as curves x harmonics."""
    dim, variables, count = access.curve_dim_of(source), access.variable_dim(source), len(harmonics)
    if isinstance(scores, pd.DataFrame):
        numbered = scores.columns.dtype.kind == "i"
        coords = {dim: scores.index.values} | ({"harmonic": scores.columns} if numbered else {})
        scores = xr.DataArray(scores.to_numpy(float), coords, (dim, "harmonic"))
    elif not isinstance(scores, xr.DataArray):
        values = np.asarray(scores, dtype=float)
        dims = ["harmonic"] if values.ndim == 1 else [dim, "harmonic", variables or "other"]
        scores = xr.DataArray(values, dims=dims[: values.ndim] if values.ndim < 4 else None)
    if variables in scores.dims:
        scores = scores.sum([variables], skipna=False)
    if "harmonic" in scores.coords and "harmonic" not in scores.dims:
        scores = scores.expand_dims("harmonic")
    known = "harmonic" in scores.dims and scores.get_index("harmonic").isin(range(count)).all()
    if not known or scores.ndim > 2:
        raise ValueError(
            f"Scores must be curves x harmonics, with at most {count} harmonics, numbered from 0; "
            "give those, like .scores, or curves."
        )
    table = np.zeros((scores.size // scores.sizes["harmonic"], count))
    table[:, scores.get_index("harmonic")] = scores.transpose(..., "harmonic").values
    labels = scores.isel(harmonic=0, drop=True)
    shape = xr.zeros_like(source.mean().coefs)
    like = (shape + xr.zeros_like(labels)).transpose("basis", *labels.dims, ...)
    like = like.rename(shape.name).assign_attrs(shape.attrs)
    return assemble(like, source.basis, access.argument_of(source), (*labels.dims, dim)[0]), table
