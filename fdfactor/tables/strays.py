"""Rows among the data that are none: the second row of a header, and totals."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.names import is_argument
from .cells import is_gap, is_point, rough_numbers
from .doubts import Doubt, Options, remark
from .runs import even
from .table import Table

_TOTAL = re.compile(
    r"(?:(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|mean|average|avg|median|sd|std|stdev)"
    r"(?: ?:| \(.*\))?",
    re.I,
)


def _totals(table: Table) -> Array:
    """Return the rows that are labelled like a total."""
    found = np.ravel(table.body.only([table.first]).by_shape(_TOTAL.fullmatch).any(axis=1))
    found[-1] |= bool(_TOTAL.fullmatch(_label(table, -1)))
    return found


def _label(table: Table, position: int) -> str:
    return next((text for text in table.row(position) if text), "")


def _two_rows(top: int, *remedies: dict[str, Any]) -> Doubt:
    reason = f"The header seems to have two rows, {top} and {top + 1}"
    return Doubt(reason, "join them into one", *remedies)


def _arguments_below(table: Table) -> bool:
    """Tell whether the first row would pass for a curve, but holds the curves' arguments."""
    label, *rest = row = table.row(0)
    if label and not is_argument(label) or table.holds_points(table.first):
        return False
    values = rough_numbers(row)
    return len(values) > max(2, len(rest) / 2) and even(values) and values[0] != values[1]


def _unfinished(table: Table) -> bool:
    """Tell whether the header leaves some columns without a name of their own."""
    return bool(table.names.duplicated().any() or table.names.iloc[1:].eq("").any())


def _names_below(table: Table) -> bool:
    """Tell whether the first row goes on with the header, and cannot be read as data."""
    row, below = table.row(0), table.rows(slice(1, None))
    cells = [text for c, text in row.iloc[1:].items() if below.holds_points(c) and not is_gap(text)]
    if is_point(label := row.iloc[0]) or not cells or is_gap(label) and label:
        return False
    words = [text for text in cells if not is_point(text)]
    if len(words) > len(cells) / 2:  # but in a curve's row, words that repeat stand for gaps
        heading = below.holds_points(table.first) or not label or is_argument(label)
        return heading or 1 < len(words) == len(set(words))
    corner = label in ("", table.names.iloc[0])
    return below.holds_points(table.first) and _unfinished(table) and corner


def _is_cause(doubt: Doubt, read: Callable[[Table], Any], without: Table) -> bool:
    """Tell whether a doubt goes away, or changes, once some rows are left out."""
    try:
        read(without)
    except ValueError as other:
        return str(other) != doubt.reason
    return True


def watching_for_strays(read: Callable[[Table], Any], table: Table, options: Options) -> Any:
    """Read a table. Where a stray row stops that, name it and not what follows from it."""
    top = table.names.name or 0
    unsure = options.header is None and options.units is None and len(table.body) > 1
    lower = {"skiprows": int(table.body.rows[0]) - 1}
    if unsure and options.argvals is None and _arguments_below(table):
        raise _two_rows(top, lower)
    chosen = options.names is not None or options.value is not None
    if unsure and table.grouped and not chosen and table.names.duplicated().any():
        raise _two_rows(top - 1, {"skiprows": top - 1})
    try:
        array = read(table)
    except Doubt as doubt:
        if unsure and not table.units and _names_below(table):
            raise _two_rows(top, {"units": True}, lower) from None
        if unsure and _unfinished(table) and len(set(table.units.values())) > 1:
            raise _two_rows(top, {"skiprows": top}) from None  # names were taken for units
        totals = _totals(table)
        if totals.any() and not totals.all() and _is_cause(doubt, read, table.rows(~totals)):
            at = int(totals.argmax())
            row = f"Row {table.body.rows[at]}, {_label(table, at)!r}"
            reason = f"{row}, seems to be a total or another summary of the rows above it"
            footer = [table.footer_from(at)] * bool(totals[at:].all())
            raise Doubt(reason, "delete such rows", *footer) from None
        raise
    last = int(_totals(table.rows(slice(-10, None)))[::-1].argmin())
    if _TOTAL.fullmatch(name := table.names.iloc[-1]) and not last and _sums_up(array.values):
        remark(f"The column {name!r} sums the others, but is read as a curve; give drop={name!r}.")
    elif last or (array.shape[1] == len(table.body) and _sums_up(array.values)):
        at = -max(last, 1)
        cut = f", or give skipfooter={table.footer_from(at)['skipfooter']}" * bool(table.lines)
        remark(
            f"Row {table.body.rows[at]}, {_label(table, at)!r}, is read as data; if it is a total "
            f"that sums up the others, delete it{cut}."
        )
    return array


def _sums_up(values: Array) -> bool:
    """Tell whether the last of the curves is the sum of the others, whatever its label."""
    if min(values.shape) < 3:
        return False
    values = np.where(np.isfinite(values[:50]), values[:50], 0)
    last = values[:, -1]
    return np.ptp(last) > 0 and np.allclose(values[:, :-1].sum(axis=1), last, atol=0)
