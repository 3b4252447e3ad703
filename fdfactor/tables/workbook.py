"""The filled cells of one sheet of a workbook, with the values that they store."""

import datetime
import importlib
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from .._support.checks import optional, warn
from .doubts import Doubt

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
            cells |= {
                (row, left): cells[top, left] for row in rows[rows.slice_indexer(top, bottom)]
            }
        elif isinstance(cells.get((top, left)), int | float):
            warn(
                f"The number in the merged cells of row {top}, columns {left} to {right}, counts "
                "for the first alone; unmerge them."
            )
    return cells


def _load(content: bytes, **options: bool) -> Any:
    openpyxl = optional("openpyxl", "excel", "read_excel")
    return openpyxl.load_workbook(io.BytesIO(content), keep_links=False, **options)


def _written(sheet: Any) -> Cells:
    """Return the cells that a sheet writes out, whatever size it claims."""
    sheet.reset_dimensions()
    empty = importlib.import_module("openpyxl.cell.read_only").EMPTY_CELL
    return {(c.row, c.column): c for row in sheet.iter_rows() for c in row if c is not empty}


def _uncalculated(content: bytes, xml: bytes, name: str, shown: Cells) -> list[Any]:
    if not re.search(rb"<(\w+:)?f[ >]", xml):
        return []
    formulas = _written(_load(content, read_only=True)[name])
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
        xml = b"".join(archive.read(n) for n in archive.namelist() if n.startswith("xl/work"))
    zero, shown = max(sheet.parent.epoch, _DAY_ZERO), _written(sheet)
    cells = {
        at: _stored(cell.value, cell.number_format, zero) if cell.data_type == "d" else cell.value
        for at, cell in shown.items()
        if cell.value not in (None, "")
    }
    for cell in _uncalculated(content, xml, sheet.title, shown):
        cells[cell.row, cell.column] = Uncalculated(cell.coordinate)
    # Only a workbook that is loaded whole tells of its merged cells.
    spans = _load(content)[sheet.title].merged_cells if b"mergeCell " in xml else []
    return _merged(cells, [(s.min_row, s.max_row, s.min_col, s.max_col) for s in spans])


def _xls(xlrd: Any, sheet: Any) -> Cells:
    book, cells = sheet.book, Cells()
    zero = xlrd.xldate_as_datetime(0, book.datemode)
    for row, line in enumerate(sheet.get_rows(), 1):
        for column, cell in enumerate(line, 1):
            if cell.ctype == xlrd.XL_CELL_DATE:
                form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                value = xlrd.xldate_as_datetime(cell.value, book.datemode)
                cells[row, column] = _stored(value, form, zero)
            elif cell.value != "":
                spell = {
                    xlrd.XL_CELL_BOOLEAN: bool,
                    xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
                }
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


def open_workbook(content: bytes) -> Book:
    """Return the names of a workbook's sheets, and a function that reads one."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        xlrd = importlib.import_module("xlrd")
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True)
        return book.sheet_names(), lambda name, _: _xls(xlrd, book.sheet_by_name(name))
    if b"xl/workbook.xml" in content:
        book = _load(content, read_only=True, data_only=True)
        return [s.title for s in book.worksheets], lambda name, at: _xlsx(content, book[name], at)
    if b"content.xml" in content:
        root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
        sheets = {sheet.attrib[f"{_TABLE}name"]: sheet for sheet in root.iter(f"{_TABLE}table")}
        return list(sheets), lambda name, _: _ods(sheets[name])
    file = pd.ExcelFile(io.BytesIO(content))
    return file.sheet_names, lambda name, _: _other(file, name)
