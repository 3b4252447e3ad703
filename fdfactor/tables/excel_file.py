"""read_excel, and the cells of one sheet of a workbook as the spreadsheet shows them."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Column, Layout, Points
from .._support.arrays import Array
from .._support.checks import integer, listing, optional, warn
from .._support.progress import watched
from .doubts import Reading
from .wide import read_sheet

_DAY_ZERO = datetime.datetime(1899, 12, 31)


def _open(content: bytes) -> pd.ExcelFile:
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("The file is no workbook; if it is text, read it with read_csv(path).")
    # Only a workbook that is loaded whole tells of its merged cells.
    engine: dict[str, Any] = {}
    if b"xl/workbook.xml" in content:
        optional("openpyxl", "excel", "read_excel")
        engine = {"engine": "openpyxl", "engine_kwargs": {"read_only": False}}
    try:
        return pd.ExcelFile(io.BytesIO(content), **engine)
    except ImportError as error:
        raise ImportError(f"{error} Or save the workbook as .xlsx.") from error
    except Exception as error:  # each engine fails in its own ways
        raise ValueError(
            f"The workbook is damaged, or locked by a password ({error}); save it again as .xlsx, "
            "without one."
        ) from error


def _name(sheet: Any, names: list[str]) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if isinstance(sheet, int | np.integer) and -len(names) <= sheet < len(names):
        return names[sheet]
    raise ValueError(
        f"sheet={sheet!r} does not name one sheet; choose from {listing(names, 12)}, or give a "
        "position from 0."
    )


def _without_results(content: bytes, shown: Any) -> list[Any]:
    """Return the formulas that were written by a program, and never calculated."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        sheets = b"".join(map(archive.read, names))
        if not re.search(rb"<(\w+:)?f[ >]", sheets):
            return []
        # Some programs store 0 for each result, and ask the spreadsheet to calculate anew.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    book = optional("openpyxl", "excel", "read_excel").load_workbook(io.BytesIO(content), True)
    book[shown.title].reset_dimensions()
    formulas = [c for row in book[shown.title].iter_rows() for c in row if c.data_type == "f"]
    results = [shown.cell(cell.row, cell.column) for cell in formulas]
    book.close()
    absent = (None, 0) if stale and not any(cell.value for cell in results) else (None,)
    # Empty text is a result, unless the workbook has formulas with no place for one.
    placeless = re.search(rb"f>\s*</(\w+:)?c>", sheets)
    blank = [cell for cell in results if cell.value in absent]
    return blank if placeless else [cell for cell in blank if cell.data_type == "n"]


def _mend(values: Array, shown: Any) -> None:
    """Put back what pandas drops: the names of errors, hours from 24 on, and merged cells."""
    for (row, column), value in np.ndenumerate(values):
        if value != value or value in (0, 1):  # pandas takes TRUE and 1 for one value
            values[row, column] = shown.cell(row + 1, column + 1).value
        elif isinstance(value, datetime.datetime) and value.year <= 1904:
            form = re.sub(r'\[.*?\]|".*?"', "", shown.cell(row + 1, column + 1).number_format)
            if "h" in form.lower() and not re.search("[dy]", form, re.I):
                values[row, column] = value - max(shown.parent.epoch, _DAY_ZERO)
    for span in shown.merged_cells.ranges:
        if span.min_row > len(values) or span.min_col > values.shape[1]:
            continue
        value = values[span.min_row - 1, span.min_col - 1]
        if span.min_col == span.max_col:  # a label beside several rows belongs to each
            below = values[span.min_row : span.max_row]
            below[(below != "").any(axis=1), span.min_col - 1] = value
        elif isinstance(value, int | float):
            warn(f"The number in the merged cells {span} counts for the first alone; unmerge them.")


def _sheet_of(source: Any, sheet: Any, skiprows: int, skipfooter: int) -> tuple[Array, str]:
    """Return a sheet's cells, with "" for the empty ones, and a sentence on the other sheets."""
    if hasattr(source, "columns"):
        raise TypeError(f"path is a {type(source).__name__}; give it to from_wide or from_long.")
    content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
    if isinstance(content, str):
        raise TypeError('path is open as text; open it with mode "rb", or give the path itself.')
    with _open(content) as file:
        name = _name(sheet, file.sheet_names)
        frame = pd.read_excel(file, name, header=None, dtype=object, na_filter=False)
        values = np.array(frame, object)
        if file.engine == "openpyxl":
            shown = file.book[name]
            unknown = _without_results(content, shown)
            last = max([len(values), *(cell.row for cell in unknown)])
            if used := [cell for cell in unknown if skiprows < cell.row <= last - skipfooter]:
                raise ValueError(
                    f"The formula in cell {used[0].coordinate} of sheet {name!r} has no stored "
                    "result; open the workbook in a spreadsheet program, and save it."
                )
            values = np.vstack([values, np.full((last - len(values), values.shape[1]), "", object)])
            _mend(values, shown)
            if shown.sheet_state != "visible" and name != sheet:
                warn(f"The sheet {name!r} is hidden; to read it or another, give sheet= its name.")
        others = [other for other in file.sheet_names if other != name]
    values[pd.isna(values)] = "#ERROR!"  # the other engines do not say which
    return values, f" This is sheet {name!r}; the others are {listing(others, 12)}." * bool(others)


@watched
def read_excel(
    path: str | PathLike[str] | IO[bytes],
    sheet: str | int = 0,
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
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[Any] | str | float = (),
) -> xr.DataArray:
    """Read curves from one sheet of a workbook, wide or long.

    The result is what `read_csv` gives for the same table in a file. It needs the extra ``excel``.

    Parameters
    ----------
    path : path or open file
        An .xlsx or .xlsm workbook. Other kinds need the engine that pandas has for them.
    sheet : str or int
        Its name, or its position from 0.
    layout, curve, arg, value, names, argvals, usecols, drop, units, header, skiprows, skipfooter
        As for `read_csv`.
    decimal, dayfirst, date_format, na_values
        As for `read_csv`. The first three are for numbers and dates that are stored as text.

    Returns
    -------
    DataArray
        Points x curves.

    See Also
    --------
    read_csv : The same for a text file.
    from_wide, from_long : The same for a table in memory.

    Notes
    -----
    A formula gives its stored result, and is refused if it has none. A cell that is merged down a
    column counts for each of its rows. Hidden rows and columns are read.

    Examples
    --------
    >>> import io, pandas as pd, fdfactor as fdf
    >>> table = pd.DataFrame({"day": [1, 2], "Oslo": [0.5, 1.5], "Bergen": [None, 12]})
    >>> file = io.BytesIO()
    >>> table.to_excel(file, sheet_name="Rain", index=False, startrow=2, startcol=1)
    >>> fdf.read_excel(io.BytesIO(file.getvalue()), "Rain").sel(curve="Bergen").values
    array([nan, 12.])
    """
    skiprows, skipfooter = integer(skiprows, "skiprows"), integer(skipfooter, "skipfooter")
    given = {name: option for name, option in locals().items() if name not in ("path", "sheet")}
    values, others = _sheet_of(path, sheet, skiprows, skipfooter)
    try:
        return Reading(partial(read_sheet, values), given).result()
    except ValueError as error:
        raise ValueError(f"{error}{others}") from None
