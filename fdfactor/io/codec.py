"""Objects as a JSON tree and named arrays, with no code in either (see docs/files.md)."""

import dataclasses
import datetime
import decimal
import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, is_lazy
from .._support.frozen import Frozen
from ..basis.axis import Axis
from ..basis.custom import CustomBasis
from ..fdata.labels import Argument
from ..smoothing.criteria import Rule

_MOST_BYTES = 2**31 - 4  # of one variable in a classic NetCDF file
# Types that their own text brings back; datetime is before date, of which it is a kind.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def storable_classes() -> dict[str, type]:
    """Return the classes that a file may name."""
    found: list[type] = [Frozen]
    for cls in found:
        found.extend(cls.__subclasses__())
    own = [
        cls for cls in found if cls.__module__.startswith("fdfactor.") and cls is not CustomBasis
    ]
    return {cls.__name__: cls for cls in (*own, Axis, Argument, Rule)}


def _zone(tz: Any) -> str:
    try:
        pd.Timestamp(0, tz=str(tz))
    except Exception:
        raise ValueError(
            f"The time zone {tz!r} has no name to be saved by; convert to one like 'Europe/Oslo'."
        ) from None
    return str(tz)


class Encoder:
    """Collects the arrays of an object while it describes the rest."""

    def __init__(self) -> None:
        self.variables: dict[str, xr.Variable] = {}
        self.axes: dict[
            str, pd.Index
        ] = {}  # labels, repeated for people who open the file in xarray
        self._classes = storable_classes()

    def _fresh(self, name: str) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:100]
        name = name if name[:1].isalpha() else f"x{name}"
        while name in self.variables or name in self.axes:
            name += "_"
        return name

    def _axis(self, dim: Any, labels: pd.Index) -> str:
        for name, known in self.axes.items():
            if name.rstrip("_") == dim and known.equals(labels):
                return name
        name = self._fresh(str(dim))
        self.axes[name] = labels
        return name

    def _array(self, array: Array, path: str, dims: list[str] | None = None) -> Any:
        head = {"dtype": array.dtype.str, "shape": array.shape}
        if array.dtype.kind not in "fiubmM" or array.size == 0:
            return head | {"items": [self.encode(item, path) for item in array.ravel().tolist()]}
        if array.size * 8 > _MOST_BYTES:
            raise ValueError(
                f"{path} takes over 2 GB, the limit for one array in a file; save fit.fd, or "
                "parts of the curves."
            )
        stored = (
            array.astype(float) if array.dtype.kind == "f" else array.astype(np.int64, order="C")
        )
        if array.dtype.kind != "f":  # classic NetCDF has no 64-bit integers, so they go in halves
            stored, dims = stored.astype("<i8").reshape(-1).view("<i4").astype(np.int32), None
        name = self._fresh(path)
        dims = dims or [f"{name}_dim{i}" for i in range(max(stored.ndim, 1))]
        self.variables[name] = xr.Variable(dims, np.atleast_1d(stored))
        return head | {"variable": name}

    def _index(self, index: pd.Index, path: str) -> Any:
        if isinstance(index, pd.MultiIndex):
            return {
                "levels": [
                    self.encode(index.get_level_values(i), path) for i in range(index.nlevels)
                ]
            }
        if isinstance(index, pd.RangeIndex):
            return {"range": [index.start, index.stop, index.step]}
        if isinstance(index, pd.CategoricalIndex):
            return {
                "categories": self.encode(
                    [index.codes, index.categories, bool(index.ordered)], path
                )
            }
        if getattr(index, "tz", None) is not None:
            return {
                "values": self.encode(index.tz_convert(None).to_numpy(), path),
                "zone": _zone(index.tz),
            }
        return {"values": self.encode(index.to_numpy(), path), "dtype": str(index.dtype)}

    def _labelled(self, array: xr.DataArray, path: str) -> Any:
        if is_lazy(array.data):
            raise ValueError(
                "A chunked result cannot be saved, as that would load all of it; write "
                "fit.to_dataset() with to_zarr."
            )
        dims = [self._axis(dim, array.get_index(dim)) for dim in array.dims]
        values = self._array(array.values, path, dims)
        coords = []
        for name, coord in array.coords.items():
            index = array.indexes.get(name)
            if not isinstance(index, pd.MultiIndex) or name in array.dims:
                content = (
                    index
                    if index is not None
                    else coord.values
                    if isinstance(coord.data, np.ndarray)
                    else coord.to_index()
                )
                coords.append(
                    self.encode([name, coord.dims, content, coord.attrs], f"{path}_{name}")
                )
        return {
            "values": values,
            "coords": coords,
            "about": self.encode([array.dims, array.name, array.attrs], path),
        }

    def encode(self, value: Any, path: str) -> Any:
        """Return a value as JSON; anything but a plain scalar or list is ``{tag: content}``."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, CustomBasis):
            raise ValueError(
                "A custom basis is Python code, which files do not hold; convert the curves with "
                "fd.to_basis(create_bspline_basis(...)) and save those, or use pickle."
            )
        if self._classes.get(type(value).__name__) is type(value):
            fields = {
                f.name: self.encode(getattr(value, f.name), f"{path}_{f.name}")
                for f in dataclasses.fields(self._classes[type(value).__name__])
            }
            return {"object": {"class": type(value).__name__, "fields": fields}}
        if isinstance(value, xr.DataArray):
            return {"labelled": self._labelled(value, path)}
        if isinstance(value, pd.Index):
            return {"index": self._index(value, path) | {"name": self.encode(value.name, path)}}
        if isinstance(value, np.ndarray):
            return {"array": self._array(value, path)}
        if isinstance(value, np.generic):
            item = int(value.astype(np.int64)) if value.dtype.kind in "mM" else value.item()
            return {"scalar": [value.dtype.str, self.encode(item, path)]}
        if isinstance(value, list | tuple):
            items = [self.encode(item, path) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, Mapping):
            return {
                "dict": [
                    [self.encode(k, path), self.encode(v, f"{path}_{k}")] for k, v in value.items()
                ]
            }
        return self._label(value, path)

    def _label(self, value: Any, path: str) -> Any:
        if value is pd.NA or value is pd.NaT:
            return {"missing": "NA" if value is pd.NA else "NaT"}
        if isinstance(value, pd.Timestamp):
            return {
                "timestamp": [
                    self.encode(value.to_datetime64(), path),
                    value.tz and _zone(value.tz),
                ]
            }
        if isinstance(value, datetime.timedelta):
            return {"timedelta": self.encode(pd.Timedelta(value).to_timedelta64(), path)}
        if isinstance(value, pd.Period):
            return {"period": [value.ordinal, value.freqstr]}
        if isinstance(value, pd.Interval):
            return {"interval": self.encode([value.left, value.right, value.closed], path)}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        for tag, (kind, _) in _FROM_TEXT.items():
            if isinstance(value, kind):
                return {tag: str(value)}
        raise TypeError(
            f"{path} holds a {type(value).__name__}, which cannot be saved; turn it into text or "
            "numbers, or use pickle."
        )


class Decoder:
    """Rebuilds an object from its tree and arrays."""

    def __init__(self, arrays: Mapping[Any, Array]) -> None:
        self.arrays, self._classes = arrays, storable_classes()

    def _array(self, node: dict[str, Any]) -> Array:
        dtype = np.dtype(node["dtype"])
        if "items" in node:
            items = [self.decode(item) for item in node["items"]]
            return np.fromiter(items, dtype, len(items)).reshape(node["shape"])
        stored = self.arrays[node["variable"]]
        return (
            (stored if dtype.kind == "f" else stored.astype("<i4").view("<i8"))
            .astype(dtype)
            .reshape(node["shape"])
        )

    def _index(self, node: dict[str, Any]) -> pd.Index:
        if "levels" in node:
            return pd.MultiIndex.from_arrays(self.decode(node["levels"]))
        name = self.decode(node["name"])
        if "range" in node:
            return pd.RangeIndex(*node["range"], name=name)
        if "categories" in node:
            return pd.CategoricalIndex(
                pd.Categorical.from_codes(*self.decode(node["categories"])), name=name
            )
        index = pd.Index(
            self.decode(node["values"]), node.get("dtype"), name=name, tupleize_cols=False
        )
        return index.tz_localize("UTC").tz_convert(node["zone"]) if "zone" in node else index

    def _labelled(self, node: dict[str, Any]) -> xr.DataArray:
        dims, name, attrs = self.decode(node["about"])
        array = xr.DataArray(self._array(node["values"]), dims=dims, name=name, attrs=attrs)
        for key, over, content, notes in self.decode(node["coords"]):
            stacked = isinstance(content, pd.MultiIndex)
            array = array.assign_coords(
                xr.Coordinates.from_pandas_multiindex(content, key)
                if stacked
                else {key: (over, content, notes)}
            )
        return array

    def _object(self, node: dict[str, Any]) -> Any:
        cls = self._classes[node["class"]]
        fields = {name: self.decode(value) for name, value in node["fields"].items()}
        known = dataclasses.fields(cls)
        needed = {field.name for field in known if field.default is dataclasses.MISSING}
        if not needed <= set(fields) <= {field.name for field in known}:
            raise KeyError(f"the fields of {node['class']}")
        return cls._restore(fields) if issubclass(cls, Frozen) else cls(**fields)

    def _timestamp(self, node: list[Any]) -> pd.Timestamp:
        stamp = pd.Timestamp(self.decode(node[0]))
        return stamp.tz_localize("UTC").tz_convert(node[1]) if node[1] else stamp

    def decode(self, node: Any) -> Any:
        """Return the value that a node stands for."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag in ("object", "labelled", "index", "array", "timestamp"):
            return getattr(self, f"_{tag}")(content)
        if tag in _FROM_TEXT:
            return _FROM_TEXT[tag][1](content)
        return _SIMPLE[tag](self.decode(content))


_SIMPLE: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "dict": dict,
    "bytes": bytes.fromhex,
    "timedelta": pd.Timedelta,
    "scalar": lambda pair: np.array(pair[1]).astype(pair[0])[()],
    "missing": lambda name: pd.NA if name == "NA" else pd.NaT,
    "period": lambda pair: pd.Period(ordinal=pair[0], freq=pair[1]),
    "interval": lambda parts: pd.Interval(*parts),
}
