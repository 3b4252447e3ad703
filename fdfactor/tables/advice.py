"""What a refusal says: the readings that were tried and work, and the table's first rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.checks import integer, label_text, warn
from .cells import is_point
from .doubts import Doubt, Options, Remedy, as_list, combined, remarks, spell
from .engine import merit, read_table
from .header import Sheet, row_choices, split_header
from .ranking import Reading, shortlist
from .table import Table

Load = Callable[[Options], Sheet | Table]
_MOST_TRIALS, _MOST_OFFERED = 40, 4
_ALWAYS = {
    "header": "skiprows= (a count, or positions), skipfooter= and header= choose the rows",
    "drop": "usecols= or drop= the columns",
    "layout": 'layout="columns" or "rows" says where the curves are',
    "argvals": "argvals= and names= replace a wide table's points and labels",
    "value": "curve=, arg= and value= name a long table's columns",
}


def _table(load: Load, options: Options) -> Table:
    return found if isinstance(found := load(options), Table) else split_header(found, options)


def _gives(array: xr.DataArray) -> str:
    points, curves = array.shape
    size = f"({curves:,} curve{'s' * (curves != 1)} of {points:,} point{'s' * (points != 1)})"
    if (index := array.indexes.get(array.dims[0])) is None:
        return size
    spelled = str if index.dtype.kind == "m" else label_text
    return f"{size} from {spelled(index.min())} to {spelled(index.max())}".replace(" 0 days", "")


def _offers(load: Load, given: Options, doubt: Doubt, more: list[Remedy], known: Any) -> list[str]:
    """Try remedies, each with whatever else it then needs, and return the best that work."""
    queue = [(remedy, doubt.reason) for remedy in doubt.remedies] + [(way, "") for way in more]
    working: list[tuple[Reading, xr.DataArray]] = []
    for remedy, reason in islice((pair for pair in queue if known >= set(pair[0])), _MOST_TRIALS):
        own = given.updated(remedy)
        typed = {key: getattr(own, key) for key in remedy}
        try:
            array = read_table(table := _table(load, own), own)
        except Doubt as further:
            # A row that was tried as the header is not then taken for data.
            ways = [w for w in further.remedies if not ("header" in w and "skiprows" in remedy)]
            ways *= further.reason != reason
            queue += [(combined(remedy, way), further.reason) for way in ways]
        except (ValueError, TypeError):
            continue
        else:
            varied = array.get_index(array.dims[0]).nunique() > 1
            if varied and not any(array.equals(other) for _, other in working):
                found, filled = merit(table, own), np.isfinite(array.values)
                share = filled.any(axis=0).mean() * filled.any(axis=1).mean()  # notes give no curve
                working.append((Reading(typed, found.numbers * share**2, found.evidence), array))
    best = shortlist([reading for reading, _ in working])[:_MOST_OFFERED]
    return [f"{spell(r.options)} {_gives(a)}" for b in best for r, a in working if r is b]


def _preview(table: Table, marks: list[int]) -> str:
    """Return the first rows, those around some row numbers, and the last."""
    at = np.searchsorted(table.body.rows, marks)
    wanted = {*range(5), *(at - 1), *at, *(at + 1), len(table.body) - 1}
    columns = table.names.index[:7].union(table.names.index[-1:])
    table, shown = table.only(columns), sorted(k for k in wanted if 0 <= k < len(table.body))
    rows = {"position": (columns - 1).astype(str), f"row {table.names.name}": table.names}
    rows |= {f"row {table.body.rows[k]}": table.row(k) for k in shown}
    frame = pd.DataFrame([list(row) for row in rows.values()], list(rows), columns)
    with pd.option_context("display.max_colwidth", 20 if len(columns) > 1 else 80):
        return frame.rename_axis(columns="column").to_string()


def _look(load: Load, options: Options) -> tuple[str, list[Remedy]]:
    """Return a preview of all of a table, as lines if need be, and other choices of its rows."""
    any_bytes = {"encoding": "latin-1"}
    for plain in ({}, any_bytes | {"decimal": "."}, any_bytes | {"sep": "\n"}):
        with suppress(ValueError):
            whole = load(replace(options, skiprows=0, skipfooter=0).updated(plain))
            if isinstance(whole, Table):
                worded = not any(map(is_point, whole.row(0)))
                return _preview(whole, []), [{"units": True}] * worded
            choices, marks = row_choices(whole, options)
            return _preview(Table(whole.cells.row(0), whole.cells[1:]), marks), choices
    return "", []


def _refusal(error: ValueError, load: Load, options: Options, known: Any) -> str:
    said, (shown, more) = str(error), _look(load, options)
    if isinstance(error, Doubt):
        offers, ways = _offers(load, options, error, more, known), [error.by_hand]
        if long := [way for way in error.remedies if "value" in way and "value" not in known]:
            ways = [f"if each row is one reading, use from_long with {spell(long[0])}"]
        ways += [f"give {', or '.join(offers)}"] * bool(offers)
        said += f"; {', or '.join(filter(None, ways)) or 'say which rows and columns to read'}."
        if offers and offers[0].startswith("skip"):
            said = f"Some rows seem to be notes, totals or more of the header. {said}"
    always = "; ".join(text for option, text in _ALWAYS.items() if option in known)
    return said + f"\n\n{shown}\n\nFor any table, {always}. Positions count from 0." * bool(shown)


def read_or_advise(load: Load, given: dict[str, Any]) -> xr.DataArray:
    """Return the curves, or refuse with the options that would read them."""
    own: Remedy = {key: as_list(given[key]) for key in ("drop", "na_values")}
    own["skipfooter"] = integer(given.get("skipfooter", 0), "skipfooter")
    skip = given.get("skiprows", 0)
    rows = [integer(row, "skiprows") for row in as_list(skip)]
    options = Options(**given | own | Remedy(skiprows=rows if np.iterable(skip) else rows[0]))
    token = remarks.set([])
    try:
        array, said = read_table(_table(load, options), options), remarks.get()
    except ValueError as error:
        raise ValueError(_refusal(error, load, options, set(given))) from None
    finally:
        remarks.reset(token)
    for message in dict.fromkeys(said):
        warn(message)
    return array
