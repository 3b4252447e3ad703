"""Curves in rows: a run of readings, and the columns around it that describe each curve."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .._support.checks import listing
from .._support.dates import STORED
from .._support.names import ARGUMENTS, CURVES, is_id, named
from .._support.points import as_points
from ..fdata.labels import Argument, as_coordinate, numbered
from .cells import is_gap, is_point
from .columns import Columns
from .doubts import Doubt, Options, remark
from .runs import Run, ordered
from .table import Table


def has_row_names(table: Table) -> bool:
    """Tell whether the first column only numbers the rows, as R and pandas write it."""
    names = table.names
    if names.iloc[0] not in ("", "X", "Unnamed: 0") or len(names) < 3:
        return False
    told = named(names.iloc[1], ARGUMENTS | CURVES) or table.kinds[names.index[1]] in (
        "text",
        "nothing",
        "dates",
    )
    return told and table.cells(table.first).all(str.isdecimal)


def given_labels(names: object, count: int) -> pd.Index:
    """Return the labels of ``names=``."""
    labels = pd.Index(list(names))  # type: ignore[call-overload]
    if len(labels) != count or not labels.is_unique:
        raise ValueError(f"names must hold {count} different labels, one for each curve.")
    return labels


def with_units(array: xr.DataArray, table: Table, columns: pd.Index, dim: str) -> xr.DataArray:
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
    def fits(text: str) -> bool:
        return bool(STORED.match(text)) or pd.notna(
            pd.to_datetime(text, format=form, errors="coerce")
        )

    texts = table.names[table.names.map(fits).astype(bool)]
    return Run(texts, "dated") if len(texts) else None


def _headerless(table: Table, count: int | None) -> pd.Index:
    """Return the columns of readings where no header tells: the longest block of numbers."""
    numeric = np.array([table.holds_readings(column) for column in table.names.index])
    blocks = np.cumsum(~numeric)
    columns = table.names.index[numeric & (blocks == np.bincount(blocks, numeric).argmax())]
    if len(columns) < 2 or columns[0] != table.first or len(columns) == count:
        return columns
    counted = table.cells(columns[1]).all(r"-?\d+")
    ids = _can_label(table, table.first) and (ordered(table.rough(table.first)) or not counted)
    ids = ids or is_id(table.names.iloc[0])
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
        raise Doubt(
            "The header holds no numbers or dates, so with curves in rows they have no arguments",
            "put them there",
            {"argvals": range(1, len(_headerless(table, None)) + 1)},
        )
    count = None if options.argvals is None else len(options.argvals)
    fitting = [run.texts.index for run in table.runs if len(run) == count]
    columns = fitting[0] if len(fitting) == 1 else _headerless(table, count)
    if not len(columns) or count not in (None, len(columns)):
        raise ValueError(
            f"The table has {len(columns)} columns of readings, and argvals has {count} values; "
            "give one for each, and leave out any other numeric column."
        )
    return columns, None


def _label_column(table: Table, others: list[int]) -> int | None:
    """Return the column that names the curves: the first, or else one named like an id."""
    ids = [column for column in others if is_id(table.names[column])]
    first = others[: 1 + has_row_names(table)][::-1] if table.first in others else []
    return next((column for column in first + ids if _can_label(table, column)), None)


def read_rows(table: Table, options: Options, label: int | None) -> xr.DataArray:
    """Return points x curves, with the other columns as coordinates of the curves."""
    columns, run = _readings(table if label is None else table.without(label), options)
    others = [column for column in table.names.index if column not in columns]
    spelled = run is not None and run.values is None
    numeric = [column for column in table.names.index if column in columns or column != table.first]
    reader = Columns(table, options, numeric, columns if spelled else ())
    if label is not None and table.repeats(label):
        raise Doubt(f"The labels in {table.names[label]!r} repeat", "", {"curve": None})
    label = _label_column(table, others) if label is None else label
    corner = table.names.iloc[0] if options.header is not False else ""
    dim = table.names[label] if label is not None and options.header is not False else ""
    dim = "curve" if dim in ("", "arg") else dim
    labels: pd.Index | xr.Variable
    if options.names is not None:
        labels = given_labels(options.names, len(table.body))
        if label is None and table.first in others and not table.holds_readings(table.first):
            dim, label = corner or dim, table.first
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
    for column in others:
        name = table.names[column] if options.header is not False else ""
        if column == label or (column == table.first and has_row_names(table)):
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
    return with_units(array, table, columns, "arg")
