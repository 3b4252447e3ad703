"""A sheet's typed cells, spelled as a file would hold them."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import choice, label_text
from .cells import find_decimal
from .dates import YEAR_LAST
from .doubts import Options, remark
from .engine import read_table
from .grid import BLANKS, Grid
from .header import split_header
from .table import as_text


def _spelled(value: Any, decimal: str, date_format: str | None) -> str:
    if isinstance(value, str):
        return value.strip(BLANKS + "\r\n")
    if isinstance(value, float):
        return as_text(value).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.strftime(date_format) if date_format else label_text(value)
    return as_text(value)


def _remark_on_swapped_dates(values: Array, cells: Grid) -> None:
    """Point out the trace of a spreadsheet that took days up to 12 for months."""
    days = [value.day for value in values.flat if isinstance(value, datetime.datetime)]
    left = cells.by_shape(YEAR_LAST.match)
    if days and max(days) <= 12 and left.any():
        remark(
            f"Some dates are text, like {cells.place(left)}, so the spreadsheet may have swapped "
            "day and month in the others; check them."
        )


def as_grid(values: Array, decimal: str = ".", date_format: str | None = None) -> Grid:
    """Return rows x columns of any type as text."""
    texts = [_spelled(value, decimal, date_format) for value in values.flat]
    return Grid.of(texts, *(range(1, size + 1) for size in values.shape))


def read_sheet(values: Array, options: Options) -> xr.DataArray:
    """Return the curves in rows x columns of any type, among titles and footnotes."""
    values = values[: max(len(values) - options.skipfooter, 0)].copy()
    values[: options.skiprows] = ""
    if options.decimal is None:  # a typed number says nothing of how those in text are written
        text = np.vectorize(lambda value: isinstance(value, str), [bool])(values)
        options = replace(options, decimal=find_decimal(as_grid(np.where(text, values, "")), ";"))
    cells = as_grid(values, choice(options.decimal, "decimal", ".,"), options.date_format)
    _remark_on_swapped_dates(values, cells)
    widths = pd.Series(len(cells.columns), cells.rows)
    return read_table(split_header(cells.trimmed(), widths, ";", False, options), options)
