"""read_csv."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from os import PathLike
from typing import IO, Any

import xarray as xr

from .._support.aliases import Column, Layout, Points
from .._support.checks import integer
from .._support.progress import watched
from .doubts import Options, Reading
from .engine import read_table
from .header import split_header
from .text import content_of, decode, tabulate


@watched
def read_csv(
    path: str | PathLike[str] | IO[Any],
    *,
    layout: Layout = None,
    curve: Column | None = None,
    arg: Column | None = None,
    value: Column | None = None,
    names: Sequence[Any] | None = None,
    argvals: Points | None = None,
    usecols: Iterable[Column] | Callable[[str], bool] | None = None,
    drop: Iterable[Column] | Column = (),
    units: bool | None = None,
    header: bool | None = None,
    skiprows: int = 0,
    skipfooter: int = 0,
    fill: bool = False,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[Any] | str | float = (),
) -> xr.DataArray:
    """Read curves from a delimited text file, wide or long.

    What the file shows is detected: its encoding, separator, decimal mark, titles, empty rows and
    columns, row numbers, units, missing values and dates, and which way the curves run. Where it
    could be read in two ways, the error lists options that it has tried on this file.

    Parameters
    ----------
    path : path or open file
        It may be compressed with gzip, bzip2, xz or zip.
    layout : {"columns", "rows", "long"}, optional
        A curve in each column, a curve in each row, or a reading in each row.
    curve, arg, value : str or int, optional
        A long table's columns, by name or by position from 0. `arg` alone picks the argument's
        column where curves are in columns, and `curve` the labels' with ``layout="rows"``.
    names : sequence, optional
        Labels for the curves of a wide table, in place of the file's.
    argvals : sequence, optional
        The argument's values for a wide table, in place of the file's.
    usecols, drop : sequence of str or int, optional
        The columns to keep, or to leave out. `usecols` may be a function of a column's name.
    units : bool, optional
        Whether the row under the header holds units.
    header : bool, optional
        Whether the table's first row is a header.
    skiprows, skipfooter : int
        Lines to pass over at the top, and at the bottom.
    fill : bool
        Whether a row may stop short, the rest of it being gaps.
    sep, decimal, encoding : str, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        As for ``strptime``.
    na_values : sequence
        More spellings of a missing value, such as -999.

    Returns
    -------
    DataArray
        Points x curves; for a long table, as from `from_long`. With curves in rows, the columns
        beside the readings are coordinates of the curves.

    See Also
    --------
    read_excel : The same for a workbook.
    from_wide, from_long : The same for a table in memory.

    Examples
    --------
    >>> import io, fdfactor as fdf
    >>> text = chr(10).join(["Rainfall", "day;Oslo;Bergen", "1;0,5;NA", "2;1,5;12"])
    >>> fdf.read_csv(io.StringIO(text)).sel(curve="Bergen").values
    array([nan, 12.])
    """
    given = {name: option for name, option in locals().items() if name != "path"}
    content, split = content_of(path), cache(tabulate)

    def read(options: Options) -> xr.DataArray:
        text = decode(content, options.encoding)
        margins = integer(options.skiprows, "skiprows"), integer(options.skipfooter, "skipfooter")
        cells, widths, mark = split(text, options.sep, *margins)
        like_r = mark in " \t" or '"' in text[:1000]
        return read_table(split_header(cells, widths, mark, like_r, options), options)

    return Reading(read, given).result()
