"""Which rows of a file are its titles, its header, its data and its footnotes.

Some rows among the data may be none: the second row of a header, and totals.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import listing
from .._support.names import is_argument
from .cells import is_gap, is_point, mostly_points, rough_numbers
from .doubts import Doubt, Options, Remedy, remark
from .grid import Grid
from .runs import even, find_runs, ordered
from .table import Table

_TOTAL = re.compile(
    r"(?:(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|mean|average|avg|median|sd|std|stdev)"
    r"(?: ?:| \(.*\))?",
    re.I,
)


def is_title(cells: Grid, widths: pd.Series) -> bool:
    """Tell whether the first of three or more rows stands above the table."""
    row, below, filled = cells.row(0), cells.row(1), cells.length[0] > 0
    # A header has text where the rows below it have numbers; a title stands over more text.
    wordy = not mostly_points(below.to_numpy()[1:])
    next_is_header = wordy and (below != "").sum() >= max(filled.sum(), 2)
    apart = row.iloc[0].startswith("#") or below.name > row.name + 1
    narrow = not filled[-1] and widths[row.name] < widths[below.name] - 1
    if apart and (next_is_header or narrow):
        return True
    # Split at its spaces or commas, a title may be wider than the table.
    wide = widths[row.name] > widths[cells.rows[1:4]].max() and filled[-1]
    if wide and (apart or not any(map(is_point, below))) and not cells.length[1:, -1].any():
        return True
    if filled[-1]:
        return False
    sparse = (filled.sum() == 1 and filled[0]) or filled.sum() <= (len(filled) - 1) // 2
    numeric = filled.sum() > 1 and mostly_points(row.to_numpy())
    return bool(next_is_header or sparse) and not numeric


def _without_footnotes(cells: Grid, widths: pd.Series) -> Grid:
    while len(cells) > 2 and not cells.length[-1, 1:].any():
        if is_point(note := cells.row(-1).iloc[0]):
            break
        # With curves in rows this could be one without data, unless it is set apart.
        apart = cells.rows[-1] > cells.rows[-2] + 1 or widths[cells.rows[-1]] == 1
        if not (apart or mostly_points(cells[:500].only(cells.columns[:1]).texts()[:, 0])):
            break
        remark(
            f"Row {cells.rows[-1]}, {note!r}, holds no data and was passed over; delete it to "
            "silence this."
        )
        cells = cells[:-1]
    return cells


def _without_repeats(names: pd.Series, body: Grid) -> Grid:
    """Leave out the copies of the header, which pages and joined files have."""
    if all(map(is_point, names)):
        return body
    lengths = [len(name.encode(errors="surrogatepass")) for name in names]
    again = body.length[:, 0] == lengths[0]
    again[again] = (body.length[again] == lengths).all(axis=1)
    again[again] = (body[again].texts() == names.to_numpy()).all(axis=1)
    if not again.any() or again.all():
        return body
    remark(
        f"The header comes again in row {listing(body.rows[again])}, and was passed over there; "
        "delete it to silence this."
    )
    return body[~again]


def _is_grid(cells: Grid, in_rows: bool) -> bool:
    """Tell whether a first row of numbers holds arguments, and so is a header after all."""
    run = find_runs(cells.row(0))[0]
    if len(run) < 4 or run.texts.index[0] != cells.columns[0]:
        return False
    if run.kind == "clock" or not len(run.rough):
        return True
    if not even(run.rough) or run.rough[0] == run.rough[1]:
        return False
    # Without a header, the first column would be the argument, and the corner its first value.
    down = rough_numbers(cells.column(cells.columns[0]))
    apart = len(down) > 2 and abs(down[0] - down[1]) > 10 * np.ptp(down[1:])
    return in_rows or apart or not (run.counts or ordered(down))


def _margins(cells: Grid, widths: pd.Series, skipped: int) -> list[Remedy]:
    """Return the options that cut away what is around the rows of the usual width, but no data."""
    points, own = cells.by_shape(is_point), widths[cells.rows]
    if not (numeric := points.any(axis=1)).any():
        return []
    width = own[numeric].mode().max()
    data = np.flatnonzero(numeric & (own == width))
    top = data[0] - (data[0] > 0 and own.iloc[data[0] - 1] == width)
    readings = points[:, 1:].sum(axis=1) > (cells.length[:, 1:] > 0).sum(axis=1) / 2
    readings[0] &= own.iloc[0] > 2  # a file may open with its first and last year
    if readings[:top].any() or readings[data[-1] + 1 :].any():
        return []
    remedy = {"skiprows": int(cells.rows[top]) - 1} if top else {}
    if data[-1] < len(cells) - 1:
        remedy["skipfooter"] = len(widths) + skipped - int(cells.rows[data[-1]])
    return [remedy] if remedy else []


def split_header(cells: Grid, widths: pd.Series, sep: str, like_r: bool, options: Options) -> Table:
    """Return the header and the rows of data, without titles and footnotes.

    Only in a file that looks like R's is a header one cell short taken to leave out row names.
    """
    above = None
    while len(cells) > 2 and is_title(cells, widths):
        above, cells = cells.row(0), cells[1:].trimmed()
    if len(noted := _without_footnotes(cells, widths)) < len(cells):
        cells = noted.trimmed()
    if len(cells) < 2 or len(cells.columns) < 2:
        reason = "The file has no table of at least two rows and two columns"
        raise Doubt(reason, "check the file", *({"sep": mark} for mark in ",;\t " if mark != sep))
    names, body = cells.row(0), cells[1:]
    if options.header is False:
        names, body = pd.Series(["arg", *map(str, range(len(names) - 1))], cells.columns), cells
    elif options.header is None and is_point(names.iloc[0]):
        if options.layout == "columns" or not _is_grid(cells, options.layout == "rows"):
            start = f"Row {names.name} starts with {names.iloc[0]!r}"
            reason = f"{start}, so the file seems to have no header"
            turned = [{"header": False, "layout": "rows"}] * (options.layout is None)
            raise Doubt(reason, "", {"header": False}, *turned, {"header": True})
    elif like_r and widths[names.name] == widths[body.rows].min() - 1 and names.iloc[-1] == "":
        names = names.shift(1, fill_value="")  # R's write.table leaves the row names' column out
    if options.header is not False:
        body = _without_repeats(cells.row(0), body)
    names.iloc[0] = names.iloc[0].lstrip("# ")
    last = names.index[names != ""].max()
    short = widths.to_numpy()[body.rows - 1] < last
    long = body.length[:, body.columns > last].any(axis=1)
    if (uneven := long | (short & (not options.fill))).any():
        row, margins = body.rows[uneven.argmax()], _margins(cells, widths, options.skipfooter)
        counts = f"Row {row} has {widths[row]} cells but the header has {last}"
        reason = f"{counts}, so its values cannot be placed"
        filling = [{"fill": True}] * (not long.any())
        raise Doubt(reason, "mend the row or the header", *margins, *filling)
    grouped = above is not None and above.name == cells.rows[0] - 1 and above.iloc[1:].ne("").any()
    lines = len(widths) + options.skipfooter
    return Table(names.astype(object), body, sep, lines=lines, grouped=bool(grouped))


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
