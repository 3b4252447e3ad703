"""The parts of an FData: all that the rest of the package may ask of one."""

from collections.abc import Hashable
from typing import Any, Self, TypeVar

import pandas as pd
import xarray as xr

from .._support.aliases import Points
from .._support.arrays import Array, Lazy, is_lazy, multiply
from .._support.checks import listing, within_limit
from .._support.points import as_points
from .._support.reported import Frozen, set_fields
from ..basis.axis import is_scalar
from ..basis.base import BasisSystem
from ..basis.floats import axis_of, design_at, function_labels, locate
from ..basis.lfd import Lfd, Operator
from .labels import Argument, derivative_attrs, swap_first


class LabelledCoefs(Frozen):
    """The state of an `FData`, which its methods hand to the functions of this folder."""

    coefs: xr.DataArray
    basis: BasisSystem
    _argument: Argument
    _curve_dim: Hashable  # may be absent from coefs, which then hold a single curve

    @classmethod
    def _assemble(
        cls, coefs: xr.DataArray, basis: BasisSystem, argument: Argument, curve_dim: Hashable
    ) -> Self:
        """Make curves of coefficients that the package owns, without checks or copies."""
        if 0 in coefs.shape:
            raise ValueError("No curves are left; select at least one.")
        made = cls.__new__(cls)
        return set_fields(made, coefs=coefs, basis=basis, _argument=argument, _curve_dim=curve_dim)

    def __len__(self) -> int:
        return self.coefs.sizes.get(self._curve_dim, 1)


F = TypeVar("F", bound=LabelledCoefs)


def curves_of(value: Any) -> Any:
    """Return a fit's curves, and anything else as it is."""
    return value.fd if isinstance(getattr(value, "fd", None), LabelledCoefs) else value


def argument_of(fd: LabelledCoefs) -> Argument:
    """Return the name and attributes of the argument."""
    return fd._argument


def curve_dim_of(fd: LabelledCoefs) -> Hashable:
    """Return the name of the curves' dimension, which a single curve lacks."""
    return fd._curve_dim


def with_coefs(fd: F, coefs: xr.DataArray, basis: BasisSystem | None = None) -> F:
    """Return curves over the same argument, from labelled coefficients."""
    return type(fd)._assemble(coefs, basis or fd.basis, argument_of(fd), curve_dim_of(fd))


def in_basis(fd: F, basis: BasisSystem, values: Lazy, like: xr.DataArray | None = None) -> F:
    """Return the same curves' labels on new coefficients."""
    like = fd.coefs if like is None else like
    functions = xr.Variable("basis", function_labels(basis))
    return with_coefs(fd, swap_first(like, values, functions), basis)


def is_single(fd: LabelledCoefs) -> bool:
    """Tell whether this is one curve without a dimension of curves."""
    return curve_dim_of(fd) not in fd.coefs.dims


def variable_dim(fd: LabelledCoefs) -> Hashable | None:
    """Return the name of the variables' dimension, if there is one."""
    return next((dim for dim in fd.coefs.dims[1:] if dim != curve_dim_of(fd)), None)


def table_of(fd: LabelledCoefs) -> xr.DataArray:
    """Return the coefficients, with a dimension of curves even for one."""
    if not is_single(fd):
        return fd.coefs
    dim, coefs = curve_dim_of(fd), fd.coefs
    own = [name for name, c in coefs.coords.items() if c.ndim == 0 and dim in coefs.coords]
    table = coefs.drop_vars(own).expand_dims(dim, axis=1)
    return table.assign_coords({n: (dim, _one(coefs[n].variable), coefs[n].attrs) for n in own})


def _one(scalar: xr.Variable) -> pd.Index | Array:
    """Return a single label as a sequence of one."""
    if scalar.dtype == object:
        index = pd.Index([scalar.values.item()], tupleize_cols=False)
        if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex):
            return index
    return scalar.values[None]


def cases_of(fd: LabelledCoefs) -> xr.DataArray:
    """Return an array over the curves, for its labels."""
    table = table_of(fd)
    return table.isel(dict.fromkeys(["basis", *table.dims[2:]], 0), drop=True)


def curve_labels(fd: LabelledCoefs) -> pd.Index:
    """Return the curves' labels."""
    return table_of(fd).get_index(curve_dim_of(fd))


def values_at(fd: LabelledCoefs, x: Array, lfd: Operator = 0) -> Array:
    """Return plain values at floats, points x curves (x variables)."""
    return multiply(design_at(fd.basis, x, lfd), table_of(fd).values)


def one_variable(fd: LabelledCoefs, what: str, then: str = "try again") -> None:
    """Refuse curves with several variables."""
    if (dim := variable_dim(fd)) is not None:
        raise ValueError(
            f"{what} takes one variable, and these curves have "
            f"{listing(fd.coefs.get_index(dim))}; choose one with .sel({dim}=...) and "
            f"{then}."
        )


def curve_coordinate(fd: LabelledCoefs) -> xr.DataArray:
    """Return the curves' labels with their attributes."""
    return table_of(fd)[curve_dim_of(fd)]


def attrs_under(fd: LabelledCoefs, lfd: Operator) -> dict[Hashable, object]:
    """Return the attributes, such as units, of an operator of the curves."""
    kind = axis_of(fd.basis).kind
    return derivative_attrs(fd.coefs.attrs, fd.coefs.name, Lfd(lfd), argument_of(fd), kind)


def evaluate(fd: LabelledCoefs, t: Points, deriv: Operator = 0) -> xr.DataArray:
    """Return labelled values."""
    points = as_points(t, "t")
    if not is_lazy(fd.coefs.data):
        shape = len(points), *fd.coefs.shape[1:]
        within_limit("The values", "ask for fewer points or curves", *shape)
    design = design_at(fd.basis, locate(fd.basis, points, wrap=True), deriv)
    values = multiply(design, fd.coefs.data)
    result = swap_first(fd.coefs, values, argument_of(fd).coordinate(points))
    result.attrs = attrs_under(fd, deriv)
    return result[0] if is_scalar(t) else result
