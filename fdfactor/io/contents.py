"""The variables, dimensions and labels of a file, as xarray or R's ncdf4 will see them."""

import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array

_MOST_BYTES = 2**31 - 4  # of one variable in a classic NetCDF file
_MOST_SECONDS = 2**63 / 1e9  # that xarray decodes by itself: 292 years


def checksum(manifest: str, arrays: Mapping[Any, Array]) -> str:
    """Return the CRC-32 of the manifest, and then of each array in order of name."""
    total = zlib.crc32(manifest.encode())
    for name in sorted(arrays):
        little = np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<"))
        total = zlib.crc32(little.data, total)
    return f"{total:08x}"


def _legal(name: Any) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", str(name)).strip("_")[:100]
    # xarray gives text a dimension of its own, such as string12.
    return name if name[:1].isalpha() and not re.fullmatch(r"string\d+", name) else f"x{name}"


def _storable(values: Array) -> Array:
    """Return numbers in a type that classic NetCDF has."""
    small = values.dtype.kind in "iub" and np.abs(values.astype(float)).max() < 2**31
    return values.astype(np.int32 if small else float)


def _readable(labels: xr.Variable) -> tuple[Array, dict[str, str]]:
    """Return labels as numbers, text or CF times, with their units."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufb":
        return _storable(labels.values), {}
    index = labels.to_index() if labels.ndim == 1 else pd.Index(labels.values.ravel())
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()
        dated = times.dtype.kind == "M"
        lengths = (times - np.datetime64(0, "s") if dated else times).reshape(labels.shape)
        seconds = lengths / np.timedelta64(1, "s")
        if np.fmax.reduce(np.abs(seconds), axis=None) < _MOST_SECONDS:
            return seconds, {"units": "seconds" + " since 1970-01-01" * dated}
    return np.array([str(label) for label in index], dtype=object).reshape(labels.shape), {}


class Contents:
    """Collects variables under names that do not clash; equal labels are stored once."""

    def __init__(self) -> None:
        self.variables: dict[str, xr.Variable] = {}
        self.attrs: dict[str, Any] = {}
        self.labels: set[str] = set()  # the variables that are coordinates
        self.needed: set[str] = set()  # those that the manifest refers to
        self._sizes: dict[str, int] = {}
        self._roles: dict[str, str] = {}  # the dimension that the schema's "point" and "curve" are

    def _free(self, name: Any, fits: Callable[[str], bool]) -> str:
        """Return the name, or the first with a number added that is unused or fits."""
        for k in range(1, len(self.variables) + len(self._sizes) + 2):
            trial = _legal(name) + f"_{k}" * (k > 1)
            if not (trial in self.variables or trial in self._sizes) or fits(trial):
                break
        return trial

    def _dimension(self, role: str, size: int, taken: Sequence[str]) -> str:
        name = self._roles.get(role, role)
        name = name if self._sizes.get(name, size) == size else role
        name = self._free(name, lambda n: self._sizes.get(n) == size and n not in taken)
        self._sizes[name] = size
        return name

    def dimensions(self, array: xr.DataArray) -> tuple[list[str], dict[Any, str]]:
        """Store an array's labels; return its dimensions' names in the file, and its labels'."""
        dims: dict[Any, str] = {}
        names: dict[Any, str] = {}
        for key in (*array.dims, *(key for key in array.coords if key not in array.dims)):
            labels, is_dim = array[key].variable, key in array.dims
            if labels.ndim == 0 or labels.size == 0:
                if is_dim:
                    dims[key] = self._dimension(str(key), 0, [])
                continue
            values, attrs = _readable(labels)

            def variable(name: str, key: Any = key) -> xr.Variable:
                return xr.Variable([(dims | {key: name})[dim] for dim in labels.dims], values)  # noqa: B023

            name = self._free(
                key, lambda n: n in self.labels and self.variables[n].equals(variable(n))
            )
            self.variables.setdefault(name, variable(name))
            self.describe(name, labels.attrs)
            self.variables[name].attrs.update(attrs)
            self.labels.add(name)
            names[key] = name
            if is_dim:
                dims[key], self._sizes[name] = name, len(values)
        if array.ndim and array.dims[0] != "basis":
            self._roles.setdefault("point", dims[array.dims[0]])
        if array.ndim > 1:
            self._roles.setdefault("curve", dims[array.dims[1]])
        return list(dims.values()), names

    def add(self, path: str, values: Array, dims: Sequence[str]) -> str:
        """Store numbers, and return their variable's name."""
        if values.size * 8 > _MOST_BYTES:
            raise ValueError(
                f"{_legal(path)} takes over 2 GB, the limit for one array in a file; save fit.fd, "
                "or parts of the curves."
            )
        name, values = path, _storable(values)
        known = self.variables[name] if name in self.labels else None
        if known is None or known.dtype == object or not np.array_equal(known, values, True):
            own: list[str] = []
            for k, size in enumerate(values.shape):
                own.append(self._dimension(dims[k] if k < len(dims) else f"{path}_item", size, own))
            name = self._free(path, lambda _: False)
            self.variables[name] = xr.Variable(own, values)
        self.needed.add(name)
        return name

    def describe(self, name: str | None, attrs: Mapping[Any, Any]) -> None:
        """Give a variable the units and long name of the array that it stores."""
        if name in self.variables:
            kept = {k: attrs[k] for k in ("units", "long_name") if isinstance(attrs.get(k), str)}
            if "since" in kept.get("units", ""):  # a reader would take the numbers for dates
                kept["original_units"] = kept.pop("units")
            self.variables[name].attrs.update(kept)

    def note(self, path: str, value: Any) -> None:
        """Repeat a single number or word as a global attribute."""
        if isinstance(value, str | float | int):
            self.attrs[_legal(path)] = value if isinstance(value, str) else float(value)
