"""The parts of an FData: all that the rest of the package may ask of one."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, multiply
from .._support.checks import listing
from ..basis.base import BasisSystem
from ..basis.floats import design_at, function_labels
from ..basis.lfd import Operator
from .labels import Argument, swap_first

if TYPE_CHECKING:
    from .core import FData


def argument_of(fd: "FData") -> Argument:
    """Return the name and attributes of the argument."""
    return fd._argument


def curve_dim_of(fd: "FData") -> Hashable:
    """Return the name of the curves' dimension, which a single curve lacks."""
    return fd._curve_dim


def with_coefs(fd: "FData", coefs: xr.DataArray, basis: BasisSystem | None = None) -> "FData":
    """Return curves over the same argument, from labelled coefficients."""
    return type(fd)._assemble(coefs, basis or fd.basis, argument_of(fd), curve_dim_of(fd))


def in_basis(
    fd: "FData", basis: BasisSystem, values: Lazy, like: xr.DataArray | None = None
) -> "FData":
    """Return the same curves' labels on new coefficients."""
    like = fd.coefs if like is None else like
    return with_coefs(
        fd, swap_first(like, values, xr.Variable("basis", function_labels(basis))), basis
    )


def is_single(fd: "FData") -> bool:
    """Tell whether this is one curve without a dimension of curves."""
    return curve_dim_of(fd) not in fd.coefs.dims


def variable_dim(fd: "FData") -> Hashable | None:
    """Return the name of the variables' dimension, if there is one."""
    return next((dim for dim in fd.coefs.dims[1:] if dim != curve_dim_of(fd)), None)


def table_of(fd: "FData") -> xr.DataArray:
    """Return the coefficients, with a dimension of curves even for one."""
    if not is_single(fd):
        return fd.coefs
    dim, coefs = curve_dim_of(fd), fd.coefs
    own = [name for name, c in coefs.coords.items() if c.ndim == 0 and dim in coefs.coords]
    table = coefs.drop_vars(own).expand_dims(dim, axis=1)
    return table.assign_coords({n: (dim, _one(coefs[n].variable), coefs[n].attrs) for n in own})


def _one(scalar: xr.Variable) -> pd.Index | Array:
    """Return a single label as a sequence of one."""
    if scalar.dtype != object:
        return scalar.values[None]
    index = pd.Index([scalar.values.item()], tupleize_cols=False)
    return (
        index
        if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex)
        else scalar.values[None]
    )


def curve_labels(fd: "FData") -> pd.Index:
    """Return the curves' labels."""
    return table_of(fd).get_index(curve_dim_of(fd))


def values_at(fd: "FData", x: Array, lfd: Operator = 0) -> Array:
    """Return plain values at floats, points x curves (x variables)."""
    return multiply(design_at(fd.basis, x, lfd), table_of(fd).values)


def one_variable(fd: "FData", what: str, then: str = "try again") -> None:
    """Refuse curves with several variables."""
    if (dim := variable_dim(fd)) is not None:
        raise ValueError(
            f"{what} takes one variable, and these curves have "
            f"{listing(fd.coefs.get_index(dim))}; choose one with .sel({dim}=...) and "
            f"{then}."
        )


def curve_coordinate(fd: "FData") -> xr.DataArray:
    """Return the curves' labels with their attributes."""
    return table_of(fd)[curve_dim_of(fd)]
