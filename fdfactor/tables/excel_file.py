"""read_excel, and the filled cells of one sheet of a workbook, with the values that they store."""

from __future__ import annotations

import datetime
import importlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Column, Label, Layout, Points
from .._support.checks import listing, optional, warn
from .._support.progress import watched
from .advice import read_or_advise
from .doubts import Doubt, Options
from .header import Sheet
from .text import content_of
from .wide import as_sheet

Cells = dict[tuple[int, int], Any]  # by row and column, from 1
Span = tuple[int, int, int, int]  # the first and last row, and the first and last column
# The sheets' names, and what reads one, given its name and whether it was chosen by position.
Book = tuple[list[str], Callable[[str, bool], Cells]]

MOST_CELLS = 5_000_000
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TABLE, _OFFICE, _TEXT = (_ODF % name for name in ("table", "office", "text"))


class Uncalculated(str):
    """The address of a formula that was written by a program, and never calculated."""


def _stored(value: Any, form: str, zero: datetime.datetime) -> Any:
    """Return a value; a date that is shown as a time only is a time from 24 hours on."""
    if isinstance(value, datetime.datetime) and value.year <= 1904:
        form = re.sub(r'\[[^hms].*?\]|".*?"', "", form.lower())
        if re.search("[hs]", form) and not re.search("[dy]", form):
            return value - zero
    return value


def _merged(cells: Cells, spans: list[Span]) -> Cells:
    rows = pd.Index(sorted({row for row, _ in cells}))
    for top, bottom, left, right in spans:
        if left == right and (top, left) in cells:  # a label beside several rows belongs to each
            for row in rows[rows.slice_indexer(top, bottom)]:
                cells[row, left] = cells[top, left]
        elif isinstance(cells.get((top, left)), int | float):
            warn(
                f"The number in the merged cells of row {top}, columns {left} to {right}, counts "
                "for the first alone; unmerge them."
            )
    return cells


def _load(content: bytes, **options: bool) -> Any:
    openpyxl = optional("openpyxl", "excel", "read_excel")
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False, **options)


def _written(sheet: Any) -> Cells:
    """Return the cells that a sheet writes out, whatever size it claims."""
    sheet.reset_dimensions()
    empty = importlib.import_module("openpyxl.cell.read_only").EMPTY_CELL
    return {(c.row, c.column): c for row in sheet.iter_rows() for c in row if c is not empty}


def _uncalculated(content: bytes, xml: bytes, name: str, shown: Cells) -> list[Any]:
    if not re.search(rb"<(\w+:)?f[ >]", xml):
        return []
    formulas = _written(_load(content)[name])
    results = [shown[at] for at, cell in formulas.items() if cell.data_type == "f"]
    # Some programs store 0 for each result, and ask the spreadsheet to calculate anew.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', xml)
    absent = (None, 0) if stale and not any(cell.value for cell in results) else (None,)
    # Empty text is a result, unless the workbook has formulas with no place for one.
    placeless = re.search(rb"f>\s*</(\w+:)?c>", xml)
    blank = [cell for cell in results if cell.value in absent]
    return blank if placeless else [cell for cell in blank if cell.data_type == "n"]


def _xlsx(content: bytes, sheet: Any, by_position: bool) -> Cells:
    if sheet.sheet_state != "visible" and by_position:
        warn(f"The sheet {sheet.title!r} is hidden; to read it or another, give sheet= its name.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = b"".join(map(archive.read, ["xl/workbook.xml", vars(sheet)["_worksheet_path"]]))
    zero, shown = max(sheet.parent.epoch, _DAY_ZERO), _written(sheet)
    cells = {
        at: _stored(cell.value, cell.number_format, zero) if cell.data_type == "d" else cell.value
        for at, cell in shown.items()
        if cell.value not in (None, "")
    }
    for cell in _uncalculated(content, xml, sheet.title, shown):
        cells[cell.row, cell.column] = Uncalculated(cell.coordinate)
    # openpyxl tells of merged cells only if it loads each of them, however many are empty.
    bounds = importlib.import_module("openpyxl.utils").range_boundaries
    spans = (bounds(ref.decode()) for ref in re.findall(rb"[<:]mergeCell\s+ref=.([\w:$]+)", xml))
    return _merged(cells, [(top, bottom, left, right) for left, top, right, bottom in spans])


def _xls(xlrd: Any, sheet: Any) -> Cells:
    book, cells = sheet.book, Cells()
    zero = xlrd.xldate_as_datetime(0, book.datemode)
    spell = {xlrd.XL_CELL_BOOLEAN: bool, xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get}
    for row, line in enumerate(sheet.get_rows(), 1):
        for column, cell in enumerate(line, 1):
            if cell.ctype == xlrd.XL_CELL_DATE:
                form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                value = xlrd.xldate_as_datetime(cell.value, book.datemode)
                cells[row, column] = _stored(value, form, zero)
            elif cell.value != "":
                cells[row, column] = spell.get(cell.ctype, lambda value: value)(cell.value)
    return _merged(cells, [(a + 1, b, c + 1, d) for a, b, c, d in sheet.merged_cells])


def _repeated(elements: Any, what: str) -> Iterator[tuple[range, Any]]:
    """Yield the rows or the cells of an .ods file, each with the numbers that it stands for."""
    stop = 1
    for element in elements:
        start, stop = stop, stop + int(element.get(f"{_TABLE}number-{what}-repeated", 1))
        yield range(start, stop), element


def _ods_value(cell: Any) -> Any:
    text = "\n".join("".join(part.itertext()) for part in cell.findall(f"{_TEXT}p"))
    for name, read in ("value", float), ("date-value", pd.Timestamp), ("time-value", pd.Timedelta):
        if (stored := cell.get(_OFFICE + name)) and not re.match(r"#\D|Err:", text):
            return read(stored)
    return text


def _ods(sheet: Any) -> Cells:
    """Pandas would take times as they are shown, and spell out each repeated empty cell."""
    cells = Cells()
    for rows, line in _repeated(sheet.iter(f"{_TABLE}table-row"), "rows"):
        for columns, cell in _repeated(line, "columns"):
            if (value := _ods_value(cell)) != "":
                if len(rows) * len(columns) + len(cells) > MOST_CELLS:
                    raise Doubt(f"The sheet fills over {MOST_CELLS:,} cells; save it as text.")
                cells |= {(row, column): value for row in rows for column in columns}
    return cells


def _other(file: pd.ExcelFile, name: str) -> Cells:
    frame = file.parse(name, header=None, dtype=object, na_filter=False).fillna("#ERROR!")
    return {(i + 1, j + 1): v for (i, j), v in np.ndenumerate(frame.to_numpy()) if v != ""}


def _open_workbook(content: bytes) -> Book:
    """Return the names of a workbook's sheets, and a function that reads one."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        xlrd = importlib.import_module("xlrd")
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True)
        return book.sheet_names(), lambda name, _: _xls(xlrd, book.sheet_by_name(name))
    if b"xl/workbook.xml" in content:
        book = _load(content, data_only=True)
        return [s.title for s in book.worksheets], lambda name, at: _xlsx(content, book[name], at)
    if b"content.xml" in content:
        root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
        sheets = {sheet.attrib[f"{_TABLE}name"]: sheet for sheet in root.iter(f"{_TABLE}table")}
        return list(sheets), lambda name, _: _ods(sheets[name])
    file = pd.ExcelFile(io.BytesIO(content))
    return file.sheet_names, lambda name, _: _other(file, name)


def _sheet_of(source: Any, sheet: Any) -> tuple[Cells, str]:
    """Return a sheet's cells, and a sentence on the other sheets."""
    if isinstance(content := content_of(source), str):
        raise TypeError('path is open as text; open it with mode "rb", or give the path itself.')
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("The file is no workbook; if it is text, read it with read_csv(path).")
    try:
        names, read = _open_workbook(content)
        by_position = isinstance(sheet, int | np.integer) and -len(names) <= sheet < len(names)
        name = names[sheet] if by_position else sheet
        cells = read(name, bool(by_position)) if name in names else {}
    except (Doubt, Warning):
        raise
    except ImportError as error:
        raise ImportError(f"{error}; install it, or save the workbook as .xlsx.") from error
    except Exception as error:  # each kind fails in its own ways
        raise ValueError(
            f"The workbook is damaged, or locked by a password ({error}); save it again as .xlsx, "
            "without one."
        ) from error
    if name not in names:
        raise ValueError(
            f"sheet={sheet!r} does not name one sheet; choose from {listing(names, 12)}, or give a "
            "position from 0."
        )
    others = [other for other in names if other != name]
    about = f" This is sheet {name!r}; the others are {listing(others, 12)}."
    return cells, about * bool(others)


def _laid_out(cells: Cells) -> pd.DataFrame:
    """Return the rows and the columns that hold something, with "" in their empty cells."""
    rows, down = np.unique(np.array([row for row, _ in cells], int), return_inverse=True)
    columns, across = np.unique(np.array([column for _, column in cells], int), return_inverse=True)
    if len(rows) * len(columns) > max(MOST_CELLS, 20 * len(cells)):
        raise ValueError(
            f"The sheet's {len(cells):,} values are scattered over {len(rows):,} rows and "
            f"{len(columns):,} columns, past the limit of {MOST_CELLS:,} mostly empty cells; copy "
            "the table to a sheet of its own."
        )
    values = np.full((len(rows), len(columns)), "", object)
    values[down, across] = np.fromiter(cells.values(), object, len(cells))
    return pd.DataFrame(values, rows, columns, object)


@watched
def read_excel(
    path: str | PathLike[str] | IO[bytes],
    sheet: str | int = 0,
    *,
    layout: Layout = None,
    curve: Label = None,
    arg: Column | None = None,
    value: Column | None = None,
    names: Sequence[Any] | None = None,
    argvals: Points | None = None,
    usecols: Iterable[Column] | Callable[[str], bool] | None = None,
    drop: Iterable[Column] | Column = (),
    units: bool | None = None,
    header: bool | None = None,
    skiprows: int | Iterable[int] = 0,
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
        An .xlsx, .xlsm or .ods workbook. An .xls needs xlrd, and an .xlsb pyxlsb.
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
    given = {name: option for name, option in locals().items() if name not in ("path", "sheet")}
    cells, others = _sheet_of(path, sheet)
    frame = _laid_out(cells)
    unknown = {at[0]: v for at, v in reversed(cells.items()) if isinstance(v, Uncalculated)}

    def load(options: Options) -> Sheet:
        found = as_sheet(frame, options)
        skipped = options.skiprows if isinstance(options.skiprows, list) else ()
        if rows := [row for row in found.cells.rows if row in unknown and row - 1 not in skipped]:
            raise ValueError(
                f"The formula in cell {unknown[rows[0]]} has no stored result; open the workbook "
                "in a spreadsheet program, and save it."
            )
        return found

    try:
        return read_or_advise(load, given)
    except ValueError as error:
        said, *shown = str(error).partition("\n")
        raise ValueError("".join([said, others, *shown])) from None
