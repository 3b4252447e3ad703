"""Objects as a JSON manifest and named arrays, with no code in either (see docs/files.md)."""

import datetime
import decimal
import fractions
import pathlib
import uuid
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, is_lazy
from .._support.points import in_zone, is_cftime, zone_name
from .._support.reported import Frozen
from ..basis.custom import CustomBasis
from .contents import Contents
from .schema import FIELDS, INLINE, NAMES, restore, stored_fields

# Types that their own text brings back; datetime is before date, of which it is a kind.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "complex": (complex, complex),
    "fraction": (fractions.Fraction, fractions.Fraction),
    "path": (pathlib.PurePath, pathlib.Path),
    "longdouble": (np.longdouble, np.longdouble),
}


def _objects(index: pd.Index) -> Array:
    return np.fromiter(index, object, len(index))


def _content(coord: xr.DataArray) -> Array | pd.Index:
    """Return a coordinate that is no index, with its own type."""
    if not isinstance(coord.data, pd.api.extensions.ExtensionArray):
        return coord.values
    # One curve's category or period is an array without a dimension, which pandas cannot index.
    return coord.to_index() if coord.ndim else _objects(coord.data.reshape(1)).reshape(())


def _from_arrow(labels: Array, schema: str) -> pd.Index:
    """Return labels in their Arrow type or, without pyarrow, in pandas' nearest."""
    try:
        import pyarrow
    except ImportError:
        return pd.Index(list(labels), tupleize_cols=False)
    kind = pyarrow.ipc.read_schema(pyarrow.py_buffer(bytes.fromhex(schema))).types[0]
    items = [None if label is pd.NA else label for label in labels]
    plain = kind.value_type if pyarrow.types.is_dictionary(kind) else kind
    array = pyarrow.array(items, plain)
    array = array if plain is kind else array.dictionary_encode().cast(kind)
    return pd.Index(pd.arrays.ArrowExtensionArray(array))


def _cftime(parts: list[Any]) -> Any:
    import cftime

    kind, calendar, has_year_zero, *clock = parts
    if kind != "datetime" and not kind.startswith("Datetime"):
        raise KeyError(kind)
    named = {"calendar": calendar} if kind == "datetime" else {}
    return getattr(cftime, kind)(*clock, has_year_zero=has_year_zero, **named)


class Encoder:
    """Collects the arrays of an object while it describes the rest."""

    def __init__(self) -> None:
        self.file = Contents()
        self.as_text: set[str] = set()  # the classes that the file holds only as text
        self._describing = False  # within labels or attributes, on which no number depends

    def _array(self, array: Array, path: str, dims: Sequence[str] = ()) -> Any:
        """Describe an array: as a variable if doubles hold it exactly, and else in place."""
        head = {"dtype": "T" if array.dtype.kind == "T" else array.dtype.str, "shape": array.shape}
        if array.dtype.kind not in "fiubmM" or array.size == 0:
            return head | {"items": [self.encode(item, path) for item in array.ravel().tolist()]}
        dated = array.dtype.kind in "mM"
        if dated or (array.dtype.kind != "f" and np.abs(array.astype(float)).max() >= 2**53):
            return head | {"base64": b64encode(array.astype("<i8").tobytes()).decode()}
        if not array.ndim:
            return head | {"items": [self.encode(array.item(), path)]}
        return head | {"variable": self.file.add(path, array, dims)}

    def _index(self, index: pd.Index, path: str, dims: Sequence[str]) -> Any:
        if isinstance(index, pd.MultiIndex):
            levels = map(index.get_level_values, range(index.nlevels))
            return {"levels": [self.encode(level, path) for level in levels]}
        if isinstance(index, pd.RangeIndex):
            return {"range": [index.start, index.stop, index.step]}
        if isinstance(index, pd.CategoricalIndex):
            parts = [index.codes, index.categories, bool(index.ordered)]
            return {"categories": self.encode(parts, path)}
        if isinstance(index.dtype, pd.ArrowDtype):
            import pyarrow

            schema = pyarrow.schema({"labels": index.dtype.pyarrow_dtype}).serialize()
            values = self.encode(_objects(index), path)
            return {"values": values, "arrow": schema.to_pybytes().hex()}
        if getattr(index, "tz", None) is not None:
            utc = index.tz_convert(None).to_numpy()
            return {"values": self.encode(utc, path), "zone": zone_name(index.tz)}
        # With a missing value among them, integers would become floats.
        values = _objects(index) if index.dtype.kind in "iu" and index.hasnans else index.to_numpy()
        return {"values": self.encode(values, path, dims), "dtype": str(index.dtype)}

    def _labelled(self, array: xr.DataArray, path: str) -> Any:
        if is_lazy(array.data):
            raise ValueError(
                "A chunked result cannot be saved, as that would load all of it; write "
                "fit.to_dataset() with to_zarr."
            )
        dims, labels = self.file.dimensions(array)
        values = self._array(array.values, path, dims)
        self.file.describe(values.get("variable"), array.attrs)
        coords, levels = [], []
        for name, coord in array.coords.items():
            index = array.indexes.get(name)
            if isinstance(index, pd.MultiIndex) and name not in array.dims:
                levels += [[self.encode(name, path), self.encode(coord.attrs, path)]]
            else:
                content = _content(coord) if index is None else index
                own = [dims[array.dims.index(dim)] for dim in coord.dims]
                head, notes = self.encode([name, coord.dims], path), self.encode(coord.attrs, path)
                stored = self.encode(content, labels.get(name, f"{path}_{name}"), own)
                coords.append([*head, stored, notes])
        about = self.encode([array.dims, array.name, array.attrs], path)
        return {"values": values, "coords": coords, "level_attrs": levels, "about": about}

    def _object(self, item: Any, path: str) -> Any:
        name, fields = NAMES[type(item)], {}
        known, stored = FIELDS[name], stored_fields(item)
        # Labelled arrays go first, so that plain ones can share their dimensions.
        for key in sorted(stored, key=lambda key: bool(known[key].dims)):
            parts = stored[key] if isinstance(stored[key], tuple) else (stored[key],)
            own = path if len(parts) == 1 and isinstance(parts[0], INLINE) else f"{path}_{key}"
            fields[key] = self.encode(stored[key], own, known[key].dims)
            self.file.note(own, stored[key])
        return {"kind": name, "fields": fields}

    def encode(self, value: Any, path: str, dims: Sequence[str] = ()) -> Any:
        """Return a value as JSON; anything but a plain scalar or list is ``{tag: content}``."""
        outer = self._describing
        self._describing |= isinstance(value, xr.DataArray | pd.Index | Mapping)
        node = self._node(value, path, dims)
        self._describing = outer
        return node

    def _node(self, value: Any, path: str, dims: Sequence[str]) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, CustomBasis):
            raise ValueError(
                "A custom basis is Python code, which files do not hold; convert the curves with "
                "fd.to_basis(create_bspline_basis(...)) and save those, or use pickle."
            )
        if type(value) in NAMES:
            return {"object": self._object(value, path)}
        if isinstance(value, xr.DataArray):
            return {"labelled": self._labelled(value, path)}
        if isinstance(value, pd.Index):
            index = self._index(value, path, dims)
            return {"index": index | {"name": self.encode(value.name, path)}}
        if isinstance(value, np.ndarray):
            return {"array": self._array(value, path, dims)}
        if isinstance(value, np.generic) and type(value.item()) is not type(value):
            item = int(value.astype(np.int64)) if value.dtype.kind in "mM" else value.item()
            return {"scalar": [value.dtype.str, self.encode(item, path)]}
        if isinstance(value, list | tuple):
            paths = [f"{path}_{i}" if len(value) > 1 else path for i in range(len(value))]
            items = [self.encode(*pair, dims) for pair in zip(value, paths, strict=True)]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, set | frozenset):
            return {"set" if isinstance(value, set) else "frozenset": self.encode([*value], path)}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, Mapping):
            pairs = []
            for key, item in value.items():
                pairs.append([self.encode(key, path), self.encode(item, f"{path}_{key}", dims)])
            return {"dict": pairs}
        return self._label(value, path)

    def _label(self, value: Any, path: str) -> Any:
        if value is pd.NA or value is pd.NaT:
            return {"missing": "NA" if value is pd.NA else "NaT"}
        if isinstance(value, pd.Timestamp):
            utc = self.encode(value.to_datetime64(), path)
            return {"timestamp": [utc, value.tz and zone_name(value.tz)]}
        if isinstance(value, datetime.datetime) and value.tzinfo:
            return {"zoned": self.encode(pd.Timestamp(value), path)}
        if is_cftime(value):
            clock = *value.timetuple()[:6], value.microsecond
            return {"cftime": [type(value).__name__, value.calendar, value.has_year_zero, *clock]}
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
        ours = isinstance(value, Frozen) or type(value).__module__.startswith("fdfactor.")
        if ours or not self._describing:
            raise TypeError(
                f"obj holds a {type(value).__name__}, which cannot be saved; use pickle."
            )
        self.as_text.add(type(value).__name__)  # only code could rebuild it
        return f"{value}"


class Decoder:
    """Rebuilds an object from its tree and arrays."""

    def __init__(self, arrays: Mapping[Any, Array]) -> None:
        self.arrays = arrays

    def array(self, node: dict[str, Any]) -> Array:
        """Return an array."""
        dtype = np.dtype(node["dtype"])
        if "items" in node:
            items = [self.decode(item) for item in node["items"]]
            return np.fromiter(items, dtype, len(items)).reshape(node["shape"])
        if "base64" in node:
            stored = np.frombuffer(b64decode(node["base64"]), "<i8")
        else:
            stored = self.arrays[node["variable"]]
        return stored.astype(dtype).reshape(node["shape"])

    def _index(self, node: dict[str, Any]) -> pd.Index:
        if "levels" in node:
            return pd.MultiIndex.from_arrays(self.decode(node["levels"]))
        name = self.decode(node["name"])
        if "range" in node:
            return pd.RangeIndex(*node["range"], name=name)
        if "categories" in node:
            labels = pd.Categorical.from_codes(*self.decode(node["categories"]))
            return pd.CategoricalIndex(labels, name=name)
        values = self.decode(node["values"])
        if "arrow" in node:
            return _from_arrow(values, node["arrow"]).rename(name)
        index = pd.Index(values, node.get("dtype"), name=name, tupleize_cols=False)
        return in_zone(index, node["zone"]) if "zone" in node else index

    def _labelled(self, node: dict[str, Any]) -> xr.DataArray:
        dims, name, attrs = self.decode(node["about"])
        array = xr.DataArray(self.array(node["values"]), dims=dims, name=name, attrs=attrs)
        for key, over, content, notes in self.decode(node["coords"]):
            if isinstance(content, pd.MultiIndex):
                array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(content, key))
            else:
                array = array.assign_coords({key: (over, content, notes)})
            array.coords.variables[key].attrs.update(notes)
        for key, notes in self.decode(node.get("level_attrs", [])):
            array.coords.variables[key].attrs.update(notes)
        return array

    def object(self, node: dict[str, Any]) -> Any:
        """Return one of the package's objects."""
        if node["kind"] == "CustomBasis":  # only a pickle can hold its code
            raise KeyError("CustomBasis")
        return restore(node["kind"], {k: self.decode(v) for k, v in node["fields"].items()})

    def _timestamp(self, node: list[Any]) -> pd.Timestamp:
        stamp = pd.Timestamp(self.decode(node[0]))
        return in_zone(stamp, node[1]) if node[1] else stamp

    def decode(self, node: Any) -> Any:
        """Return the value that a node stands for."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        readers: dict[str, Any] = {"labelled": self._labelled, "index": self._index}
        readers |= {"timestamp": self._timestamp, "object": self.object, "array": self.array}
        if tag in readers:
            return readers[tag](content)
        if tag in _FROM_TEXT:
            return _FROM_TEXT[tag][1](content)
        return _SIMPLE[tag](self.decode(content))


_SIMPLE: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "cftime": _cftime,
    "zoned": pd.Timestamp.to_pydatetime,
    "dict": dict,
    "set": set,
    "frozenset": frozenset,
    "range": lambda parts: range(*parts),
    "bytes": bytes.fromhex,
    "timedelta": pd.Timedelta,
    "scalar": lambda pair: np.array(pair[1]).astype(pair[0])[()],
    "missing": lambda name: pd.NA if name == "NA" else pd.NaT,
    "period": lambda pair: pd.Period(ordinal=pair[0], freq=pair[1]),
    "interval": lambda parts: pd.Interval(*parts),
}
