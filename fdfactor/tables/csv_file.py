"""read_csv."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import choice, integer, listing, warn
from ..fdata.labels import Argument
from . import layout as shapes
from .cells import MISSING, Dialect, as_labels, find_decimal
from .long import from_long
from .text import decode, tabulate


def _labels(texts: pd.Series, names: Sequence[Any] | None, where: str) -> pd.Index:
    if names is not None:
        if len(names) != len(texts) or len(set(names)) < len(names):
            raise ValueError(
                f"names must hold {len(texts)} different labels, one for each curve in the file."
            )
        return pd.Index(list(names))
    if (bad := texts.duplicated() | (texts == "")).any():
        fault = f"is repeated ({texts[bad].iloc[0]!r})" if texts[bad].iloc[0] else "is empty"
        raise ValueError(
            f"The curve's label in {where} {bad.idxmax()} {fault}; mend it, or give all the "
            "labels with names=."
        )
    return as_labels(texts)


def _grid(values: Array, points: pd.Index, labels: pd.Index, arg: str, dim: str) -> xr.DataArray:
    return xr.DataArray(values, {arg: Argument(arg).coordinate(points), dim: labels}, (arg, dim))


def _description(cells: pd.DataFrame, dialect: Dialect) -> Any:
    """Return a column that describes the curves: numbers if it holds them, else its text."""
    labels = as_labels(cells.iloc[:, 0])
    if labels.dtype.kind == "i" or cells.iloc[:, 0].str.match(r"0\d").any():
        return labels.to_numpy()
    try:
        return dialect.numbers(cells)[:, 0]
    except ValueError:
        return labels.to_numpy()


def _read_long(
    head: pd.Series, body: pd.DataFrame, roles: dict[str, int], dialect: Dialect
) -> xr.DataArray:
    curve, arg, value = roles["curve"], roles["arg"], roles["value"]
    if (blank := body[curve] == "").any():
        raise ValueError(
            f"Row {blank.idxmax()} has no label in column {curve}; fill it in on every row."
        )
    head = head.where(
        head != "", pd.Series({column: role for role, column in roles.items()})
    ).dropna()
    if head.duplicated().any():
        raise ValueError(
            f"The header repeats {listing(head[head.duplicated()])}; give each column its own name."
        )
    columns = {
        name: _description(body[[c]], dialect)
        for c, name in head.items()
        if c not in roles.values()
    }
    columns[head[curve]], columns[head[arg]] = as_labels(body[curve]), dialect.points(body[[arg]])
    columns[head[value]] = dialect.numbers(body[[value]])[:, 0]
    return from_long(pd.DataFrame(columns), head[curve], head[arg], head[value])


def _read_rows(head: pd.Series, body: pd.DataFrame, names: Any, dialect: Dialect) -> xr.DataArray:
    texts = head.iloc[1:] if dialect.date_format else shapes.header_points(head)
    if texts.empty:
        raise ValueError(
            "The header holds no numbers or dates, so with curves in rows they have no "
            "arguments; put them there."
        )
    points, labels = (
        dialect.points(texts.to_frame(head.name).T),
        _labels(body.iloc[:, 0], names, "row"),
    )
    dim = head.iloc[0] if head.iloc[0] not in ("", "arg") else "curve"
    array = _grid(dialect.numbers(body[texts.index]).T, points, labels, "arg", dim)
    extras = head.iloc[1:].drop(texts.index)
    return array.assign_coords(
        {name: (dim, _description(body[[c]], dialect)) for c, name in extras.items()}
    )


def read_csv(
    path: str | PathLike[str] | IO[Any],
    *,
    layout: Literal["columns", "rows", "long"] | None = None,
    curve: str | int | None = None,
    arg: str | int | None = None,
    value: str | int | None = None,
    names: Sequence[Any] | None = None,
    header: bool | None = None,
    skiprows: int = 0,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[Any] | str | float = (),
) -> xr.DataArray:
    """Read curves from a delimited text file, wide or long.

    What the file shows is detected: its encoding, separator, decimal mark, titles, empty rows and
    columns, row numbers, missing values and dates. Where it could be read in two ways, the error
    names the argument that settles it.

    Parameters
    ----------
    path : path or open file
    layout : {"columns", "rows", "long"}, optional
        A curve in each column, a curve in each row, or a reading in each row.
    curve, arg, value : str or int, optional
        A long table's columns, by name or by position from 0. `arg` alone picks the argument's
        column where curves are in columns.
    names : sequence, optional
        Labels for the curves of a wide table, in place of the file's.
    header : bool, optional
        Whether the table's first row is a header.
    skiprows : int
        Lines to pass over at the top.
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
        Points x curves; for a long table, as from `from_long`.

    Examples
    --------
    >>> import io, fdfactor as fdf
    >>> text = chr(10).join(["Rainfall", "day;Oslo;Bergen", "1;0,5;NA", "2;1,5;12"])
    >>> fdf.read_csv(io.StringIO(text)).sel(curve="Bergen").values
    array([nan, 12.])
    """
    text = decode(path, encoding)
    cells, widths, sep = tabulate(text, sep, integer(skiprows, "skiprows"))
    head, body = shapes.split_header(cells, widths, header, sep in " \t" or '"' in text[:1000])
    wanted = {"curve": curve, "arg": arg, "value": value}
    roles = {
        role: shapes.find_column(head, name, role)
        for role, name in wanted.items()
        if name is not None
    }
    if layout is not None:
        choice(layout, "layout", ("columns", "rows", "long"))
    elif roles:
        layout = "columns" if set(roles) == {"arg"} else "long"
    numbered = head.iloc[0] == "" and head.index[0] not in roles.values()
    if numbered if roles else shapes.has_row_names(head, body):
        head, body = head.iloc[1:], body.iloc[:, 1:]
    layout = layout or (  # type: ignore[assignment]
        "columns" if header is False or date_format else shapes.find_layout(head, body)
    )
    if layout != "long" and set(roles) - ({"arg"} if layout == "columns" else set()):
        raise ValueError(
            f"layout={layout!r} does not use {listing(roles)}; leave them out, or use "
            "layout='long'."
        )
    extra = [na_values] if isinstance(na_values, str | int | float) else na_values
    missing = MISSING | {
        text.lower() if isinstance(text, str) else f"{text:.15g}" for text in extra
    }

    def dialect(numeric: pd.DataFrame) -> Dialect:
        mark = find_decimal(numeric, sep) if decimal is None else choice(decimal, "decimal", ".,")
        return Dialect(mark, missing, dayfirst, date_format)

    if layout == "long":
        if not (found := shapes.long_roles(head, body, roles)) or names is not None:
            raise ValueError(
                "Name the long table's columns with curve=, arg= and value=, and not names=; it "
                f"has {listing(head, 12)}."
            )
        array = _read_long(head, body, found, dialect(body[[found["arg"], found["value"]]]))
    elif layout == "rows":
        array = _read_rows(
            head, body, names, dialect(pd.concat([head.to_frame().T, body]).iloc[:, 1:])
        )
    else:
        column, reader = roles.get("arg", head.index[0]), dialect(body)
        labels, name = _labels(head.drop(column), names, "column"), head[column] or "arg"
        points = reader.points(body[[column]])
        array = _grid(
            reader.numbers(body.drop(columns=column)),
            points,
            labels,
            name,
            "curve" if name != "curve" else "label",
        )
    _warn_of_codes(array)
    return array


def _warn_of_codes(array: xr.DataArray) -> None:
    """Point out numbers that probably stand for something else."""
    first = array[array.dims[0]]
    if "date" in str(first.name).lower() and first.dtype.kind in "if" and 1e4 < first.min() < 8e4:
        warn(
            f"{first.name!r} was read as numbers, which look like the day counts of a "
            "spreadsheet; for dates, format the column as dates and export again."
        )
    lowest = np.unique(array.values[np.isfinite(array.values)])[:2]
    if len(lowest) == 2 and lowest[0] in (-99, -999, -9999, -999.9) and lowest[1] > lowest[0] / 2:
        warn(
            f"{lowest[0]:g} was read as a number, but looks like a code for a gap; if it is, give "
            f"na_values=[{lowest[0]:g}]."
        )
