"""Example data, with their credits in the ``datasets`` folder."""

import tarfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._support.checks import optional
from .fdata.labels import ROLE

__all__ = ["adelaide_temperature", "canadian_weather", "gait", "growth"]

_ADELAIDE_FILE = "fridaytempairport.rda"


def _table(name: str) -> pd.DataFrame:
    here = Path(__file__).parent
    in_wheel, in_clone = here / "_data", here.parent / "datasets"
    folder = in_wheel if in_wheel.is_dir() else in_clone
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def _curves(
    table: pd.DataFrame, dim: str, long_name: str, units: str, /, **argument: str
) -> xr.DataArray:
    arg = str(table.index.name)
    points = arg, table.index.to_numpy(), argument | {ROLE: "argument"}
    coords = {arg: points, dim: table.columns.to_numpy()}
    attrs = {"long_name": long_name, "units": units}
    return xr.DataArray(table.to_numpy(float, copy=True), coords, (arg, dim), attrs=attrs)


def canadian_weather() -> xr.Dataset:
    """Return daily weather at 35 Canadian stations, averaged over 1960 to 1994.

    Returns
    -------
    Dataset
        ``temperature``, ``precipitation`` and ``log10precip`` (with 0.05 mm for zero) over
        ``day`` (1 to 365) and ``station``, with ``region``, ``province``, ``latitude`` and
        ``longitude``.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). Functional Data Analysis, 2nd ed. Springer.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.datasets.canadian_weather().temperature.shape
    (365, 35)
    """
    rain, stations = _table("canadian_precipitation"), _table("canadian_stations")
    variables = {
        "temperature": (_table("canadian_temperature"), "temperature", "°C"),
        "precipitation": (rain, "precipitation", "mm"),
        "log10precip": (np.log10(rain.where(rain > 0, 0.05)), "precipitation", "log10 mm"),
    }
    units = {"latitude": {"units": "°N"}, "longitude": {"units": "°E"}}
    curves = {name: _curves(table, "station", *text) for name, (table, *text) in variables.items()}
    coords = {name: ("station", stations[name].to_numpy(), units.get(name)) for name in stations}
    return xr.Dataset(curves).assign_coords(coords)


def growth() -> xr.Dataset:
    """Return the heights of 39 boys and 54 girls in the Berkeley growth study, at 31 ages.

    Returns
    -------
    Dataset
        ``height`` over ``age`` and ``child``, with ``sex`` ("boy" or "girl").

    References
    ----------
    Tuddenham, R. D. and Snyder, M. M. (1954), by way of R's fda.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.datasets.growth().height.shape
    (31, 93)
    """
    table = _table("growth")
    height = _curves(table, "child", "height", "cm")
    height["age"].attrs["units"] = "year"
    return xr.Dataset({"height": height}, {"sex": ("child", table.columns.str[:-2].to_numpy())})


def gait() -> xr.Dataset:
    """Return hip and knee angles of 39 children at 20 points of one gait cycle.

    Returns
    -------
    Dataset
        ``hip`` and ``knee`` over ``time`` and ``child``; ``to_dataarray()`` stacks them as
        variables.

    References
    ----------
    Olshen, R. A., Biden, E. N., Wyatt, M. P. and Sutherland, D. H. (1989), by way of R's fda.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.datasets.gait().knee.shape
    (20, 39)
    """
    angles, cycle = {}, "share of the cycle"
    for joint in ("hip", "knee"):
        table = _table(f"gait_{joint}")
        angles[joint] = _curves(table, "child", f"{joint} angle", "degrees", long_name=cycle)
    return xr.Dataset(angles)


def _adelaide_bytes(path: Path) -> bytes:
    if path.is_dir():
        path = path / _ADELAIDE_FILE
    if not tarfile.is_tarfile(path):
        return path.read_bytes()
    with tarfile.open(path) as archive:
        for member in archive:
            if Path(member.name).name == _ADELAIDE_FILE and (stream := archive.extractfile(member)):
                return stream.read()
    raise ValueError(
        f"The archive {path} holds no {_ADELAIDE_FILE}; give the source archive of the R package "
        "fds."
    )


def adelaide_temperature(path: str | PathLike[str] | None = None) -> xr.DataArray:
    """Read half-hourly temperatures at Adelaide airport on 508 Fridays, 1997 to 2007.

    The data are not bundled. They are in the R package fds, by Han Lin Shang and Rob Hyndman.
    Reading them needs the ``rdata`` extra.

    Parameters
    ----------
    path : path
        The file ``fridaytempairport.rda``, or the fds source archive that holds it.

    Returns
    -------
    DataArray
        Over ``half_hour`` (1 to 48) and ``curve`` (1 to 508).

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.datasets.adelaide_temperature()
    Traceback (most recent call last):
    ValueError: The Adelaide data are not bundled. ...
    """
    if path is None:
        raise ValueError(
            "The Adelaide data are not bundled. Download the source archive of the R package fds "
            'from CRAN (in R: download.packages("fds", ".", type = "source")), and pass its '
            f"path, or that of data/{_ADELAIDE_FILE} in it."
        )
    rdata = optional("rdata", "rdata", "Reading R's files")
    content = _adelaide_bytes(Path(path))
    try:
        as_they_are = dict.fromkeys(("fts", "fds", "sfts", "ts"), lambda parts, _: parts)
        parsed = rdata.parser.parse_data(content, extension=".rda")
        found: Any = rdata.conversion.convert(parsed, as_they_are, default_encoding="utf-8")
        found = found["fridaytempairport"]
        values, half_hours = np.asarray(found["y"]), np.asarray(found["x"]).astype(int)
    except Exception as error:
        raise ValueError(
            f"{path} is not fds' {_ADELAIDE_FILE}; give that file, or the fds source archive."
        ) from error
    rows = pd.Index(half_hours, name="half_hour")
    table = pd.DataFrame(values, rows, np.arange(1, values.shape[1] + 1))
    return _curves(table, "curve", "temperature", "°C", long_name="half-hour").rename("temperature")
