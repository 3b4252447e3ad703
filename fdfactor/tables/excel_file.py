"""read_excel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Column, Layout, Points
from .._support.checks import listing
from .._support.progress import watched
from .advice import read_or_advise
from .doubts import Doubt, Options
from .header import Sheet
from .wide import as_sheet
from .workbook import MOST_CELLS, Cells, Uncalculated, open_workbook


def _sheet_of(source: Any, sheet: Any) -> tuple[Cells, str]:
    """Return a sheet's cells, and a sentence on the other sheets."""
    if hasattr(source, "columns"):
        raise TypeError(f"path is a {type(source).__name__}; give it to from_wide or from_long.")
    content = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
    if isinstance(content, str):
        raise TypeError('path is open as text; open it with mode "rb", or give the path itself.')
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("The file is no workbook; if it is text, read it with read_csv(path).")
    try:
        names, read = open_workbook(content)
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
    (rows, down), (columns, across) = (
        np.unique(np.array([at[k] for at in cells], int), return_inverse=True) for k in (0, 1)
    )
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
    curve: Column | list[Column] | None = None,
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
