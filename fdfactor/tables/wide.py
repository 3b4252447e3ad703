"""from_wide: a table in memory, or a sheet's typed cells, read as its file would be."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Frame, Points
from .._support.arrays import Array
from .._support.checks import choice, label_text, within_limit
from .._support.dates import YEAR_LAST
from .._support.progress import watched
from .advice import read_or_advise
from .cells import find_decimal
from .doubts import Options, remark
from .grid import BLANKS, Grid
from .header import Sheet, is_title
from .long import as_frame
from .table import Table, as_text


def _spelled(value: Any, decimal: str, formatted: bool) -> str:
    if isinstance(value, str):
        return value.strip(BLANKS + "\r\n")
    if isinstance(value, float):
        return as_text(value).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat() if formatted else label_text(value)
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


def _as_grid(cells: pd.DataFrame, decimal: str = ".", formatted: bool = False) -> Grid:
    texts = [_spelled(value, decimal, formatted) for value in cells.to_numpy().flat]
    return Grid.of(texts, cells.index, cells.columns)


def as_sheet(cells: pd.DataFrame, options: Options) -> Sheet:
    """Return cells of any type, which are labelled by their rows and columns, as text."""
    lines = max(max(cells.index, default=0) - options.skipfooter, 0)
    cells = cells.loc[1 if isinstance(options.skiprows, list) else options.skiprows + 1 : lines]
    if (decimal := options.decimal) is None:  # a typed number says nothing of those in text
        text = np.vectorize(lambda value: isinstance(value, str), [bool])(cells.to_numpy())
        decimal = find_decimal(_as_grid(cells.where(text, "")), ";")
    grid = _as_grid(cells, choice(decimal, "decimal", ".,"), bool(options.date_format))
    _remark_on_swapped_dates(cells.to_numpy(), grid)
    widths = pd.Series(max(cells.columns, default=0), pd.RangeIndex(1, lines + 1))
    return Sheet(grid.trimmed(), widths, decimal=decimal)


def _column(values: pd.Series) -> pd.Series:
    """Return a column with a type of its own, or else as trimmed strings."""
    values = values.infer_objects() if values.dtype == object else values
    if values.dtype == object or pd.api.types.is_string_dtype(values.dtype):
        return pd.Series([as_text(value) for value in values], values.index, object)
    return values


def _as_table(frame: pd.DataFrame) -> Table:
    """Return the index, unless it only numbers the rows, and then the columns."""
    index = frame.index
    own = [] if index.names == [None] and index.equals(pd.RangeIndex(len(index))) else index.names
    heads = [*own, *frame.columns.to_flat_index()]
    # A header that is repeated, such as 852, is renamed "852.1" by pandas.
    typed_heads = {f"{head}.": head for head in heads if isinstance(head, int | float)}
    heads = [typed_heads.get(h.rstrip("0123456789"), h) if isinstance(h, str) else h for h in heads]
    columns = [index.get_level_values(k).to_series() for k in range(len(own))]
    columns += [column for _, column in frame.items()]
    rows = np.arange(1, len(frame) + 1)
    body = {k: _column(c).set_axis(rows) for k, c in enumerate(columns, 1)}
    typed = {k: column for k, column in body.items() if column.dtype != object}
    plain = {k: column for k, column in body.items() if k not in typed}
    cells = Grid.of(np.array(list(plain.values()), object).T, rows, list(plain))
    names = pd.Series(map(_name, heads), list(body), object, name=0)
    known = {k: h for k, h in enumerate(heads, 1) if not (h is None or isinstance(h, str))}
    table = Table(names, cells, typed=typed, heads=known)
    filled = (cells.length > 0).any(axis=1)
    for column in typed.values():
        filled |= column.notna().to_numpy()
    if not filled.any():
        raise ValueError("frame is empty; give a table with at least one row and one column.")
    blank = [c for c in names.index[names == ""] if not table.cells(c).length.any()]
    return (table if filled.all() else table.rows(filled)).without(*blank)


def _name(head: Any) -> str:
    return re.sub(r"^Unnamed: \d+$", "", as_text(head))


def _titled(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Return all cells if pandas took a title, or an empty row, for the header."""
    names = [_name(head) for head in frame.columns]
    if "" not in names[1:] or not frame.index.equals(pd.RangeIndex(len(frame))):
        return None
    values = np.vstack([np.array(names, object), frame.astype(object).where(frame.notna(), "")])
    every = pd.DataFrame(values, *(range(1, size + 1) for size in values.shape), object)
    cells = _as_grid(every).trimmed()
    titled = len(cells) > 2 and is_title(cells, pd.Series(len(names), cells.rows))
    return every if titled or not any(names) else None


@watched
def from_wide(
    frame: Frame,
    *,
    layout: Literal["columns", "rows"] | None = None,
    curve: Hashable | None = None,
    arg: Hashable | None = None,
    names: Sequence[Any] | None = None,
    argvals: Points | None = None,
    usecols: Iterable[Hashable] | Callable[[str], bool] | None = None,
    drop: Iterable[Hashable] | str = (),
    units: bool | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[Any] | str | float = (),
) -> xr.DataArray:
    """Turn a table with a curve in each row, or in each column, into data that can be smoothed.

    The result is what `read_csv` gives for the same table in a file. An index counts as the
    first column, unless it only numbers the rows. Columns keep the types that they have. If pandas
    took a title for the header, the header is looked for below it.

    Parameters
    ----------
    frame : DataFrame
        Of pandas or Polars, or an Arrow table.
    layout : {"columns", "rows"}, optional
        Where the curves are, if the table does not show it.
    curve : str, optional
        The column of labels, for curves in rows.
    arg : str, optional
        The argument's column, for curves in columns.
    names, argvals, usecols, drop, units, decimal, dayfirst, date_format, na_values
        As for `read_csv`.

    Returns
    -------
    DataArray
        Points x curves.

    See Also
    --------
    from_long : For a table with one reading in each row.
    read_csv, read_excel : For a table in a file.

    Examples
    --------
    >>> import pandas as pd, fdfactor as fdf
    >>> header = ["sample", "850 nm", "852 nm", "854 nm", "fat"]
    >>> rows = [["a", 2.6, 2.7, 2.9, 22.5], ["b", 2.8, 2.9, 3.0, 8.4]]
    >>> spectra = fdf.from_wide(pd.DataFrame(rows, columns=header))
    >>> spectra.arg.values, spectra.arg.units, spectra.fat.values
    (array([850, 852, 854]), 'nm', array([22.5,  8.4]))
    """
    given = {name: option for name, option in locals().items() if name != "frame"}
    given["layout"] = layout or ("rows" if curve is not None else None)
    frame = as_frame(frame)
    within_limit("The table", "split it", *frame.shape)
    table = _as_table(frame)
    sheet = _titled(frame) if names is None and argvals is None else None
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])) and len(table.names) == frame.shape[1]:
        table = replace(table, bare=True)

    def load(options: Options) -> Table | Sheet:
        return table if sheet is None else as_sheet(sheet, options)

    return read_or_advise(load, given)
