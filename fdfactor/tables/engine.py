"""From a table to curves, whichever way they run: what the readers share."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from .._support.checks import choice, listing
from .._support.names import ARGUMENTS, is_argument, named
from .._support.points import as_points
from ..fdata.labels import Argument
from .cells import as_labels
from .columns import Columns
from .doubts import Doubt, Options, remark
from .header import watching_for_strays
from .layout import find_layout, has_row_names
from .long import lay_out
from .roles import long_doubt, long_roles, remark_on_merged_curves
from .rows import given_labels, read_rows, with_units
from .runs import find_runs
from .table import Table

_GAP_CODE = re.compile(r"-9{2,}(\.9+)?|9{4,}|9{2,}\.9+|999|-3276[78]")


def _read_long(table: Table, options: Options, given: dict[str, int]) -> xr.DataArray:
    roles = long_roles(table, given)
    if options.names is not None or options.argvals is not None:
        reason = "A long table holds its own labels and arguments"
        raise Doubt(reason, "", {"names": None, "argvals": None})
    if not roles:
        reason = f"It is not clear what the long table's columns hold: {listing(table.names, 12)}"
        raise long_doubt(table, given, reason) or Doubt(reason, "name the curve, arg and value")
    curve, arg, value = roles["curve"], roles["arg"], roles["value"]
    if (blank := table.cells(curve).length == 0).any():
        row = table.body.rows[blank.argmax()]
        raise Doubt(f"Row {row} has no label in column {curve}", "fill it in on every row")
    if "curve" not in given:
        remark_on_merged_curves(table, roles)
    head = table.names
    head = head.where(head != "", pd.Series({c: role for role, c in roles.items()})).dropna()
    if head.duplicated().any():
        reason = f"The header repeats {listing(head[head.duplicated()])}"
        raise Doubt(reason, "give each column its own name")
    reader = Columns(table, options, [arg, value])
    others = [c for c in head.index if c not in roles.values()]
    columns = {head[c]: reader.description(c, dates=False) for c in others}
    columns[head[curve]] = labels = reader.categories(curve)
    points, attrs = reader.points(arg, labels.codes)
    columns[head[arg]] = points.array  # an index would be copied
    columns[head[value]] = reader.readings([value])[:, 0]
    array = lay_out(pd.DataFrame(columns, copy=False), head[curve], head[arg], head[value], remark)
    array.coords.variables[head[arg]].attrs.update(attrs)
    return with_units(array, table, pd.Index([value]), head[curve])


def _column_labels(table: Table, columns: pd.Index, options: Options) -> pd.Index:
    if options.names is not None:
        return given_labels(options.names, len(columns))
    texts = table.names[columns]
    if all(column in table.heads for column in columns):
        labels = pd.Index([table.heads[column] for column in columns])
    else:
        labels = as_labels(texts)
    if (bad := labels.duplicated() | (texts == "")).any():
        fault = f"is repeated ({texts[bad].iloc[0]!r})" if texts[bad].iloc[0] else "is empty"
        reason = f"The curve's label in column {bad.idxmax()} {fault}"
        raise Doubt(reason, "mend it", {"names": range(len(columns))})
    return labels


def _read_columns(table: Table, options: Options, column: int | None) -> xr.DataArray:
    corner = table.names.iloc[0]
    if column is None and options.argvals is None:
        column = table.first
    elif column is None and options.header is not False:  # argvals replace a column of arguments
        own = corner == "" or named(corner, ARGUMENTS) or is_argument(corner)
        column = table.first if own or not table.holds_readings(table.first) else None
    elif column is None:
        numbers = pd.Series(map(str, range(len(table.names))), table.names.index)
        table = replace(table, names=numbers)
    columns = table.names.index.drop([column], errors="ignore")
    if columns.empty:
        raise ValueError("Only the argument's column is left; keep at least one curve's too.")
    reader, name = Columns(table, options, table.names.index), table.names.get(column) or "arg"
    again = table.names[columns] == table.names.get(column)
    if options.names is None and table.names.get(column) and again.any():
        twin = again.idxmax()
        reason = f"Column {twin} is named {name!r} again, as if two tables stood side by side"
        raise Doubt(reason, "put their curves beside one such column")
    labels = _column_labels(table, columns, options)
    if options.argvals is None and column is not None:
        points, attrs = reader.points(column)
    else:
        points, attrs = as_points(options.argvals, "argvals"), {}
        if len(points) != len(table.body):
            raise ValueError(
                f"argvals has {len(points)} values but the table has {len(table.body)} rows; give "
                "one for each."
            )
    dim = "curve" if name != "curve" else "label"
    coords = {name: Argument(name, attrs).coordinate(points), dim: labels}
    array = xr.DataArray(reader.readings(columns), coords, (name, dim))
    return with_units(array, table, columns, dim)


def _layout(table: Table, options: Options, roles: dict[str, int]) -> str:
    """Return the layout that the options imply, or else the one that the table shows."""
    if options.layout is not None:
        return choice(options.layout, "layout", ("columns", "rows", "long"))
    if roles:
        return "columns" if set(roles) == {"arg"} else "long"
    if options.argvals is not None:
        if len(options.argvals) != len(table.body):
            return "rows"
        if len(options.argvals) > len(table.names):
            return "columns"
        reason = "argvals could belong to the rows or to the columns"
        raise Doubt(reason, "", {"layout": "columns"}, {"layout": "rows"})
    clocked = any(run.kind == "clock" for run in find_runs(table.names)[:1])
    if options.header is False or (options.date_format and not clocked):
        return "columns"
    return find_layout(table)


def _remark_on_codes(array: xr.DataArray) -> None:
    """Point out numbers that probably stand for something else."""
    first = array[array.dims[0]]
    if "date" in str(first.name).lower() and first.dtype.kind in "if" and 1e4 < first.min() < 8e4:
        remark(
            f"{first.name!r} was read as numbers, which look like the day counts of a "
            "spreadsheet; for dates, format the column as dates and export again."
        )
    extremes = (f.reduce(array.values, axis=None) for f in (np.fmin, np.fmax))
    if not any(np.isinf(value) or _GAP_CODE.fullmatch(f"{value:.7g}") for value in extremes):
        return
    values = np.unique(array.values[np.isfinite(array.values)])
    ends = {*values[:3], *values[-3:]}
    suspects = [value for value in sorted(ends) if _GAP_CODE.fullmatch(f"{value:.7g}")]
    rest = values[~np.isin(values, suspects)]
    codes = [v for v in suspects if len(rest) and (rest[0] > v / 2 if v < 0 else rest[-1] < v / 2)]
    if codes:
        spelled = ", ".join(f"{code:.15g}" for code in codes)
        remark(
            f"{spelled} was read as a number, but looks like a code for a gap; if it is, give "
            f"na_values=[{spelled}]."
        )


def _read(table: Table, options: Options, roles: dict[str, int]) -> xr.DataArray:
    numbered = table.names.iloc[0] == "" and table.first not in roles.values()
    plain = table.without(table.first) if (numbered if roles else has_row_names(table)) else table
    layout = _layout(plain, options, roles)
    if unused := set(roles) - {"columns": {"arg"}, "rows": {"curve"}}.get(layout, set(roles)):
        reason = f"A table with its curves in {layout} does not use {listing(sorted(unused))}"
        raise Doubt(reason, "leave that out", {"layout": "long"})
    if layout == "long":
        return _read_long(plain, options, roles)
    if layout == "rows":
        return read_rows(table, options, roles.get("curve"))
    return _read_columns(plain, options, roles.get("arg"))


def read_table(whole: Table, options: Options) -> xr.DataArray:
    """Return a table's curves."""
    wanted = {"curve": options.curve, "arg": options.arg, "value": options.value}
    roles = {role: whole.find(name, role) for role, name in wanted.items() if name is not None}
    table = whole.with_units(options.units).select(options, roles.values())
    array = watching_for_strays(lambda rows: _read(rows, options, roles), table, options)
    _remark_on_codes(array)
    return array
