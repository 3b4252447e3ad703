"""From a table to curves, whichever way they run: what the readers share."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from .._support.checks import choice, listing
from .._support.names import ARGUMENTS, is_argument, is_id, named
from .._support.points import as_points
from ..fdata.labels import Argument
from .cells import as_labels, rough_numbers
from .columns import Columns
from .doubts import Doubt, Options, remark, spell
from .long import lay_out
from .ranking import Reading, Roles, evident, rank, shortlist
from .remarks import remark_on_codes, remark_on_strays, remark_on_totals
from .rows import given_labels, has_row_names, read_rows, with_units
from .runs import even
from .table import Table


def _read_long(table: Table, options: Options, roles: Roles) -> xr.DataArray:
    if options.names is not None or options.argvals is not None:
        reason = "A long table holds its own labels and arguments"
        raise Doubt(reason, "", {"names": None, "argvals": None})
    curve, (arg, *_), (value, *_) = roles["curve"], roles["arg"], roles["value"]
    if (blank := table.cells(curve[0]).length == 0).any():
        row = table.body.rows[blank.argmax()]
        raise Doubt(f"Row {row} has no label in column {curve[0]}", "fill it in on every row")
    head = table.names
    head = head.where(head != "", pd.Series({c[0]: role for role, c in roles.items()})).dropna()
    if head.duplicated().any():
        reason = f"The header repeats {listing(head[head.duplicated()])}"
        raise Doubt(reason, "give each column its own name")
    reader = Columns(table, options, [arg, value])
    others = [c for c in head.index if c not in (*curve, arg, value)]
    columns = {head[c]: reader.description(c, dates=False) for c in others}
    columns |= {head[c]: reader.categories(c) for c in curve}
    points, attrs = reader.points(arg, table.codes(*curve))
    columns[head[arg]] = points.array  # an index would be copied
    columns[head[value]] = reader.readings([value])[:, 0]
    frame = pd.DataFrame(columns, copy=False)
    array = lay_out(frame, list(head[curve]), head[arg], head[value], read=True)
    array.coords.variables[head[arg]].attrs.update(attrs)
    return with_units(array, table, pd.Index([value]), "")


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
    if options.usecols is None:
        remark_on_strays(table, columns, array.values)
    return with_units(array, table, columns, dim)


def _implied(table: Table, options: Options, roles: Roles) -> str | None:
    """Return the layout that the options imply."""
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
    if options.header is False:
        plain = table.holds_points(table.first) and not table.repeats(table.first)
        return "columns" if plain else None
    clocked = options.date_format and any(run.kind == "clock" for run in table.runs[:1])
    return "columns" if options.date_format and not clocked else None


def _roles(table: Table, options: Options) -> Roles:
    curve = options.curve if isinstance(options.curve, list) else [options.curve]
    wanted = {"curve": curve or [None], "arg": [options.arg], "value": [options.value]}
    given = {role: names for role, names in wanted.items() if names[0] is not None}
    return {role: [table.find(name, role) for name in names] for role, names in given.items()}


def _prepared(whole: Table, options: Options) -> tuple[Table, Table, Roles]:
    """Return the chosen columns, the same without row numbers, and those that were given roles."""
    roles = _roles(whole, options)
    needed = [column for columns in roles.values() for column in columns]
    table = whole.with_units(options.units).select(options, needed)
    numbered = table.names.iloc[0] == "" and table.first not in needed
    numbered = numbered if roles else has_row_names(table)
    return table, table.without(table.first) if numbered else table, roles


def _best(table: Table, layout: str | None, roles: Roles) -> Reading:
    """Return the reading that has no close rival, or else refuse with the best ones."""
    ranked = rank(table, layout, roles)
    if (best := evident(ranked)) is None:
        reason = "It is not clear which numbers are the argument and which the curves"
        raise Doubt(reason, "", *(reading.options for reading in shortlist(ranked)))
    if "value" in best.options and "curve" not in roles:
        taken, arg = best.options["curve"], table.find(best.options["arg"], "arg")
        start = f"The curves were taken from {taken!r}"
        if (joint := shortlist(ranked)[0]) is not best:
            remark(
                f"{start}, which makes replicates; if it should not, give {spell(joint.options)}."
            )
        elif not is_id(str(taken)) and arg == table.first and not table.repeats(arg):
            remark(f"{start}; if that holds notes on one record, give drop={taken!r}.")
    return best


def _check_header(table: Table, options: Options) -> None:
    """Refuse a header of two rows where one of them would be lost, or pass for a curve."""
    if options.header is not None or options.units is not None or len(table.body) < 2:
        return
    (label, *rest), values = table.row(0), rough_numbers(table.row(0))
    spaced = len(values) > max(2, len(rest) / 2) and even(values) and values[0] != values[1]
    below = spaced and (not label or is_argument(label)) and not table.holds_points(table.first)
    chosen = options.names is not None or options.value is not None
    above = table.grouped and not chosen and table.names.duplicated().any()
    if above or below and options.argvals is None:
        top = table.names.name - bool(above)
        reason = f"The header seems to have two rows, {top} and {top + 1}"
        raise Doubt(reason, "join them into one", {"skiprows": int(top)})


def merit(whole: Table, options: Options) -> Reading:
    """Return the reading that some options give, with what it explains."""
    _, table, roles = _prepared(whole, options)
    ranked = shortlist(rank(table, layout := _implied(table, options, roles), roles))
    ranked = [r for r in ranked if "argvals" not in r.options or options.argvals is not None]
    if layout == "long":  # labels are no likelier for having been offered
        ranked = [
            r for r in rank(table, layout, {}) if _roles(whole, Options(**r.options)) == roles
        ] or ranked
    return ranked[0] if ranked else Reading({}, table.numbers.sum(), -5)


def read_table(whole: Table, options: Options) -> xr.DataArray:
    """Return a table's curves."""
    table, plain, roles = _prepared(whole, options)
    _check_header(table, options)
    if whole.bare and options.layout != "rows" and options.argvals is None and not roles:
        reason = "Both the rows and the columns are only numbered, so neither is the argument"
        in_columns = {"layout": "columns", "argvals": range(len(table.body))}
        raise Doubt(reason, "", in_columns, {"layout": "rows"})
    layout = _implied(plain, options, roles)
    if layout is None or layout == "long" and len(roles) < 3:
        best = _best(plain, layout, roles)
        roles = _roles(whole, options := options.updated(best.options))
        layout = str(_implied(plain, options, roles))
        plain = plain.without(plain.first) if "drop" in best.options else plain
    if unused := set(roles) - {"columns": {"arg"}, "rows": {"curve"}}.get(layout, set(roles)):
        reason = f"A table with its curves in {layout} does not use {listing(sorted(unused))}"
        raise Doubt(reason, "leave that out", {"layout": "long"})
    if layout == "rows" and len(roles.get("curve", ())) > 1:
        raise ValueError("With curves in rows, curve names one column; the others are coordinates.")
    column = next((columns[0] for columns in roles.values()), None)
    if layout == "long":
        array = _read_long(plain, options, roles)
    elif layout == "rows":
        array = read_rows(table, options, column)
    else:
        array = _read_columns(plain, options, column)
    remark_on_totals(table, array.values)
    remark_on_codes(array)
    return array
