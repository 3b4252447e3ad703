"""From a table to curves, whichever way they run: what the readers share."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from .._support.checks import choice, listing
from .._support.dates import STORED
from .._support.names import ARGUMENTS, CURVES, is_argument, is_id, named
from .._support.points import as_points
from ..fdata.labels import Argument, as_coordinate, numbered
from .cells import as_labels, is_gap, is_point, rough_numbers
from .doubts import Doubt, Options, remark, spell
from .long import lay_out
from .ranking import Reading, Roles, evident, rank, shortlist
from .remarks import remark_on_codes, remark_on_strays, remark_on_totals
from .runs import Run, even, ordered
from .table import Columns, Table


def _has_row_names(table: Table) -> bool:
    """Tell whether the first column only numbers the rows, as R and pandas write it."""
    names = table.names
    if names.iloc[0] not in ("", "X", "Unnamed: 0") or len(names) < 3:
        return False
    no_numbers = table.kinds[names.index[1]] in ("text", "nothing", "dates")
    told = no_numbers or named(names.iloc[1], ARGUMENTS | CURVES)
    return told and table.cells(table.first).all(str.isdecimal)


def _given_labels(names: object, count: int) -> pd.Index:
    """Return the labels of ``names=``."""
    labels = pd.Index(list(names))  # type: ignore[call-overload]
    if len(labels) != count or not labels.is_unique:
        raise ValueError(f"names must hold {count} different labels, one for each curve.")
    return labels


def _with_units(array: xr.DataArray, table: Table, columns: pd.Index, dim: str) -> xr.DataArray:
    """Give readings the unit of their columns, or a coordinate of units where these differ."""
    units = [table.units.get(column, "") for column in columns]
    if len(set(units)) > 1:
        return array.assign_coords(units=(dim, units))
    return array.assign_attrs(units=units[0]) if units[0] else array


def _can_label(table: Table, column: int) -> bool:
    """Tell whether a column gives each curve a name of its own, and is no measurement."""
    cells = table.cells(column)
    if table.repeats(column) or not table.is_full(column):
        return False
    measured = table.holds_readings(column) and not cells.all(r"-?\d+")
    return is_id(table.names[column]) or not measured


def _dated_run(table: Table, form: str) -> Run | None:
    def fits(text: str) -> object:
        return STORED.match(text) or pd.notna(pd.to_datetime(text, format=form, errors="coerce"))

    texts = table.names[table.names.map(fits).astype(bool)]
    return Run(texts, "dated") if len(texts) else None


def _headerless(table: Table, count: int | None) -> pd.Index:
    """Return the columns of readings where no header tells: the longest block of numbers."""
    numeric = np.array([table.holds_readings(column) for column in table.names.index])
    blocks = np.cumsum(~numeric)
    columns = table.names.index[numeric & (blocks == np.bincount(blocks, numeric).argmax())]
    if len(columns) < 2 or columns[0] != table.first or len(columns) == count:
        return columns
    whole, counted = (table.cells(column).all(r"-?\d+") for column in columns[:2])
    classes = whole and not counted and table.variety(table.first) > 1
    serial = _can_label(table, table.first) and ordered(table.rough(table.first))
    ids = classes or serial or is_id(table.names.iloc[0])
    return columns[1:] if ids or len(columns) - 1 == count else columns


def _find_run(table: Table, options: Options) -> Run | None:
    """Return the one run of headers, refusing a table that has two or a broken one."""
    if options.date_format and (dated := _dated_run(table, options.date_format)):
        return dated
    names, runs = table.names, table.runs
    if not runs:
        return None
    run, columns = runs[0], runs[0].texts.index
    if rivals := [other for other in runs[1:] if len(other) > max(2, len(run) / 2)]:
        every = [run, *rivals]
        starts = listing([names[each.texts.index[0]] for each in every])
        if not run.telling and run.kind != "plain" or any(o.kind == run.kind for o in rivals):
            reason = f"The header has several runs of readings, which start at {starts}"
            rests = [[c for o in every if o is not kept for c in o.texts.index] for kept in every]
            remedies = [{"drop": [table.called(c) for c in rest]} for rest in rests]
            raise Doubt(reason, "keep the columns of one", *remedies)
    inside = names.loc[columns[0] : columns[-1]].drop(columns)
    if len(inside):
        reason = f"The header's run of arguments is broken by {listing(inside)}"
        raise Doubt(reason, "correct that", {"drop": [table.called(c) for c in inside.index]})
    return run


def _readings(table: Table, options: Options) -> tuple[pd.Index, Run | None]:
    """Return the columns of the readings, and their run if it gives the arguments."""
    if options.argvals is None and options.header is not False:
        if run := _find_run(table, options):
            return run.texts.index, run
        why = "The header holds no numbers or dates, so with curves in rows they have no arguments"
        counted = range(1, len(_headerless(table, None)) + 1)
        raise Doubt(why, "put them there", {"argvals": counted})
    count = None if options.argvals is None else len(options.argvals)
    fitting = [run.texts.index for run in table.runs if len(run) == count]
    columns = fitting[0] if len(fitting) == 1 else _headerless(table, count)
    if not len(columns) or count not in (None, len(columns)):
        raise ValueError(
            f"The table has {len(columns)} columns of readings, and argvals has {count} values; "
            "give one for each, and leave out any other numeric column."
        )
    return columns, None


def _read_rows(table: Table, options: Options, label: int | None) -> xr.DataArray:
    """Return points x curves, with the other columns as coordinates of the curves."""
    columns, run = _readings(table if label is None else table.without(label), options)
    others = [column for column in table.names.index if column not in columns]
    spelled = run is not None and run.values is None
    numeric = [column for column in table.names.index if column in columns or column != table.first]
    reader = Columns(table, options, numeric, columns if spelled else ())
    if label is not None and table.repeats(label):
        raise Doubt(f"The labels in {table.names[label]!r} repeat", "", {"curve": None})
    if label is None:  # the first column names the curves, or else one named like an id
        ids = [column for column in others if is_id(table.names[column])]
        first = others[: 1 + _has_row_names(table)][::-1] if table.first in others else []
        label = next((column for column in first + ids if _can_label(table, column)), None)
    heads = table.names if options.header is not False else pd.Series("", table.names.index)
    dim = "curve" if label is None or heads[label] in ("", "arg") else heads[label]
    labels: pd.Index | xr.Variable
    if options.names is not None:
        labels = _given_labels(options.names, len(table.body))
        if label is None and table.first in others and not table.holds_readings(table.first):
            dim, label = heads.iloc[0] or dim, table.first
    elif label is None:
        labels = numbered(dim, len(table.body))
    else:
        labels = reader.labels(label)
    if run is not None:
        points = reader.run_points(run)
    else:
        given = range(len(columns)) if options.argvals is None else options.argvals
        points = as_points(given, "argvals")
    argument = Argument("arg", run.attrs if run else {}).coordinate(points)
    coords: dict[Hashable, object] = {"arg": argument, dim: labels}
    for column, name in heads.loc[others].items():
        if column == label or (column == table.first and _has_row_names(table)):
            continue
        odd = is_gap(name) or run and run.kind == "plain" and is_point(name.split()[-1])
        if run and odd and table.holds_readings(column) and column != table.first:
            remark(
                f"Column {column} has numbers under the header {name!r}, and is read as a "
                "description; if they are readings, mend the header."
            )
        name = name or f"column_{column}"
        while name in (*coords, "basis", "factor"):
            name += "_"
        attrs = {"units": table.units[column]} if column in table.units else {}
        coords[name] = xr.Variable(dim, as_coordinate(reader.description(column)), attrs)
    array = xr.DataArray(reader.readings(columns).T, coords, ("arg", dim))
    return _with_units(array, table, columns, "arg")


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
    return _with_units(array, table, pd.Index([value]), "")


def _column_labels(table: Table, columns: pd.Index, options: Options) -> pd.Index:
    if options.names is not None:
        return _given_labels(options.names, len(columns))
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
    return _with_units(array, table, columns, dim)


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
    unnamed = table.names.iloc[0] == "" and table.first not in needed
    row_names = unnamed if roles else _has_row_names(table)
    return table, table.without(table.first) if row_names else table, roles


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
            remedy = spell(joint.options)
            remark(f"{start}, which makes replicates; if it should not, give {remedy}.")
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
        unprompted = rank(table, layout, {})
        ranked = [r for r in unprompted if _roles(whole, Options(**r.options)) == roles] or ranked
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
        array = _read_rows(table, options, column)
    else:
        array = _read_columns(plain, options, column)
    remark_on_totals(table, array.values)
    remark_on_codes(array)
    return array
