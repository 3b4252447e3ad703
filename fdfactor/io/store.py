"""save and load."""

import json
import os
import shutil
import uuid
import warnings
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.frozen import Frozen
from .codec import Decoder, Encoder

FORMAT_VERSION = 1


def _checksum(tree: str, arrays: Mapping[Any, Array]) -> str:
    total = zlib.crc32(tree.encode())
    for name in sorted(arrays):
        total = zlib.crc32(
            np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).data, total
        )
    return f"{total:08x}"


def _readable(labels: pd.Index) -> Array:
    """Return labels in a type that classic NetCDF has; the exact ones are kept elsewhere."""
    if labels.dtype.kind in "iuf" and not labels.hasnans:
        return labels.to_numpy(float)
    return np.array([str(label) for label in labels], dtype=object)


def save(obj: Any, path: str | PathLike[str]) -> None:
    """Write a basis, an `FData` or a result to a NetCDF file, which holds no code.

    The file is replaced only once the new one is complete. A fit is saved with its data.

    Parameters
    ----------
    obj : any of the package's objects
        But not a custom basis, nor a result that is chunked by dask.
    path : path

    Examples
    --------
    >>> import pathlib, tempfile, fdfactor as fdf
    >>> basis = fdf.create_fourier_basis((0, 365), 65)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdf.save(basis, pathlib.Path(folder, "basis.nc"))
    ...     fdf.load(pathlib.Path(folder, "basis.nc")) == basis
    True
    """
    if not isinstance(obj, Frozen):
        raise TypeError(
            f"obj is a {type(obj).__name__}; call save(obj, path) with a basis, an FData or a "
            "result. xarray's objects have to_netcdf."
        )
    target, encoder = Path(path).expanduser().resolve(), Encoder()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist; create it first.")
    tree = json.dumps(encoder.encode(obj, ""))
    attrs = {
        "fdfactor_format_version": FORMAT_VERSION,
        "fdfactor_class": type(obj).__name__,
        "fdfactor_checksum": _checksum(
            tree, {name: v.values for name, v in encoder.variables.items()}
        ),
        "fdfactor_tree": tree,
    }
    coords = {name: _readable(labels) for name, labels in encoder.axes.items() if len(labels)}
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        xr.Dataset(encoder.variables, coords, attrs).to_netcdf(partial, engine="scipy")
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | PathLike[str]) -> Any:
    """Read an object that `save` wrote.

    Parameters
    ----------
    path : path

    Examples
    --------
    >>> import pathlib, tempfile, fdfactor as fdf
    >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdf.save(fit, pathlib.Path(folder, "fit.nc"))
    ...     fdf.load(pathlib.Path(folder, "fit.nc")).df == fit.df
    True
    """
    damaged = f"{path} is truncated or damaged; restore it from a copy, or fit and save again."
    foreign = f"{path} was not written by fdfactor.save; try xarray.open_dataset or read_csv."
    with Path(path).expanduser().open("rb") as stream:
        start = stream.read(3)
        if start != b"CDF":
            raise ValueError(damaged if b"CDF".startswith(start) else foreign)
        stream.seek(0)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                stored = xr.load_dataset(stream, engine="scipy", decode_cf=False, mmap=False)
        except Exception as error:  # a cut can fall anywhere, and each place fails in its own way
            raise ValueError(damaged) from error
    version, tree = stored.attrs.get("fdfactor_format_version"), stored.attrs.get("fdfactor_tree")
    if version is None:
        raise ValueError(foreign)
    if str(version) != str(FORMAT_VERSION):
        raise ValueError(
            f"{path} has format version {version}, which is newer than this fdfactor reads "
            f"({FORMAT_VERSION}); upgrade fdfactor."
        )
    arrays = {name: v.values for name, v in stored.variables.items() if name not in stored.dims}
    if not isinstance(tree, str) or stored.attrs.get("fdfactor_checksum") != _checksum(
        tree, arrays
    ):
        raise ValueError(damaged)
    try:
        return Decoder(arrays).decode(json.loads(tree))
    except KeyError as error:
        raise ValueError(
            f"{path} uses {error}, which this fdfactor does not know; upgrade fdfactor."
        ) from None
