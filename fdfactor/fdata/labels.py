"""Names, units and the matching of labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy
from .._support.checks import listing
from ..basis.lfd import Lfd

ROLE = "fdfactor_role"  # the attribute that marks a coordinate as the argument


@dataclass(frozen=True)
class Argument:
    """The name and attributes of the argument, which come back with every evaluation."""

    name: Hashable = "arg"
    attrs: dict[str, Any] = field(default_factory=dict)

    def coordinate(self, points: pd.Index, suffix: str = "") -> xr.Variable:
        """Return the points as a coordinate; a suffix names the second argument of a surface."""
        name = f"{self.name}{suffix}" if suffix else self.name
        return xr.Variable((name,), points, self.attrs | {ROLE: "argument"})


def coords_off(
    array: xr.DataArray, dim: Hashable, new: xr.Variable | None = None
) -> xr.Coordinates:
    """Return the coordinates that do not run along a dimension, after a new one if given."""
    variables = {name: v for name, v in array.coords.variables.items() if dim not in v.dims}
    indexes = {name: index for name, index in array.xindexes.items() if name in variables}
    if new is not None:  # indexed here, as assign_coords would take longer than a small fit
        first = xr.Coordinates({new.dims[0]: new})
        variables, indexes = dict(first.variables) | variables, dict(first.xindexes) | indexes
    return xr.Coordinates(variables, indexes)


def swap_first(array: xr.DataArray, values: Lazy, coordinate: xr.Variable) -> xr.DataArray:
    """Label new values like an array, but with another first dimension."""
    coords, dims = coords_off(array, array.dims[0], coordinate), coordinate.dims + array.dims[1:]
    result = xr.DataArray(values, coords, dims, attrs=dict(array.attrs))
    result.name = array.name  # set apart, or a dask array would lend its own
    return result


def derivative_attrs(
    attrs: Mapping[Any, Any], name: Any, lfd: Lfd, argument: Argument, kind: str
) -> dict[Any, Any]:
    """Return attributes that name a derivative and its units."""
    if lfd.order == 0:
        return dict(attrs)
    plain = {1: "slope", 2: "acceleration"} if not any(lfd.weights) else {}
    subject = attrs.get("long_name", name)
    what = plain.get(lfd.order, str(lfd))
    result = {"long_name": what if subject is None else f"{what} of {subject}"}
    per = "day" if kind != "number" else argument.attrs.get("units")
    power = {1: "", 2: "²", 3: "³"}.get(lfd.order, f"^{lfd.order}")
    if kind != "number":
        result["time_unit"] = "day"
    if per and ("units" in attrs or kind != "number"):
        result["units"] = (
            f"{attrs['units']}/{per}{power}" if "units" in attrs else f"per {per}{power}"
        )
    return result


def match_labels(wanted: pd.Index, given: pd.Index, what: str) -> Array:
    """Return the position in ``given`` of each wanted label; both must hold the same labels."""
    if wanted.equals(given):
        return np.arange(len(wanted))
    if not (wanted.is_unique and given.is_unique):
        raise ValueError(
            f"{what} cannot be matched, as labels repeat; give each curve its own label."
        )
    positions = given.get_indexer(wanted)
    extra = given[wanted.get_indexer(given) < 0]
    if (positions < 0).any() or len(extra):
        problems = [("lacks", wanted[positions < 0]), ("has the unknown", extra)]
        told = " and ".join(f"{verb} {listing(labels)}" for verb, labels in problems if len(labels))
        raise ValueError(
            f"The labels do not match: {what} {told}. "
            "Select the same curves on both sides with .sel, or relabel with .assign_coords."
        )
    return positions
