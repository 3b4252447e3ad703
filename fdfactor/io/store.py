"""Writing a file safely, and reading it with its checks: save and load."""

import json
import os
import shutil
import uuid
from os import PathLike
from pathlib import Path
from typing import IO, Any

import xarray as xr

from .._support import __version__
from .._support.checks import listing, warn
from .._support.progress import watched
from .._support.reported import Frozen
from .codec import Decoder, Encoder
from .contents import checksum
from .legacy import open_old_pickles, version1_parts
from .schema import VERSION

open_old_pickles()


def _read_netcdf(stream: IO[bytes]) -> xr.Dataset:
    """Return a file's numbers as stored; xarray's own reader changes the warning filters."""
    from scipy.io import netcdf_file

    with netcdf_file(stream, mmap=False) as file:
        own = {name: value for name, value in vars(file).items() if name.startswith("fdfactor_")}
        attrs = {name: v.decode() if isinstance(v, bytes) else v for name, v in own.items()}
        variables = {
            name: xr.Variable(v.dimensions, v.data.astype(v.data.dtype.newbyteorder("=")))
            for name, v in file.variables.items()
        }
    return xr.Dataset(variables, attrs=attrs)


@watched
def save(obj: Any, path: str | PathLike[str]) -> None:
    """Write a basis, an `FData` or a result to a NetCDF file, which holds no code.

    The file is replaced only once the new one is complete. A fit is saved with its data.

    Parameters
    ----------
    obj : any of the package's objects
        But not a custom basis, nor a result that is chunked by dask.
    path : path

    See Also
    --------
    load : Read the file again.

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
    manifest, file = json.dumps(encoder.encode(obj, "")), encoder.file
    arrays = {name: file.variables[name].values for name in file.needed}
    try:
        Decoder(arrays).decode(json.loads(manifest))
    except Exception as error:  # better now than when the object is gone
        raise TypeError(
            f"obj has labels or attributes that would not load again ({error}); turn them into "
            "text or numbers, or use pickle."
        ) from error
    if encoder.as_text:
        warn(
            f"Labels or attributes of the class {listing(sorted(encoder.as_text))} are saved as "
            "text, since a file holds no code; to keep them as they are, use pickle."
        )
    dataset = xr.Dataset(file.variables, attrs=file.attrs).set_coords(file.labels)
    stored = dataset.assign_attrs(
        fdfactor_format_version=VERSION,
        fdfactor_version=__version__,
        fdfactor_class=type(obj).__name__,
        fdfactor_checksum=checksum(manifest, arrays),
        fdfactor_variables=" ".join(sorted(file.needed)),
        fdfactor_manifest=manifest,
    )
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        stored.to_netcdf(partial, engine="scipy")
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


@watched
def load(path: str | PathLike[str]) -> Any:
    """Read an object that `save` wrote.

    Parameters
    ----------
    path : path

    See Also
    --------
    save : Write such a file.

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
            stored = _read_netcdf(stream)
        except Exception as error:  # a cut can fall anywhere, and each place fails in its own way
            raise ValueError(damaged) from error
    version, attrs = stored.attrs.get("fdfactor_format_version"), stored.attrs
    if version is None:
        raise ValueError(foreign)
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise ValueError(
            f"{path} has format version {version}, which is newer than this fdfactor reads "
            f"({VERSION}); upgrade fdfactor."
        )
    manifest = attrs.get("fdfactor_manifest")
    names = str(attrs.get("fdfactor_variables")).split()
    decoder = Decoder
    if version == 1:
        manifest, names, decoder = version1_parts(stored)
    arrays = {name: stored[name].values for name in names if name in stored.variables}
    expected = attrs.get("fdfactor_checksum")
    if not isinstance(manifest, str) or expected != checksum(manifest, arrays):
        raise ValueError(damaged)
    try:
        return decoder(arrays).decode(json.loads(manifest))
    except KeyError as error:
        raise ValueError(
            f"{path} uses {error}, which this fdfactor does not know; upgrade fdfactor."
        ) from None
