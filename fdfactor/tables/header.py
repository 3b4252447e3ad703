"""Which rows of a file are its titles, its header, its data and its footnotes."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.checks import listing
from .cells import is_date, is_point, mostly_points, rough_numbers
from .doubts import Doubt, Options, Remedy, remark
from .grid import Grid
from .runs import even, find_runs, ordered
from .table import Table

TOTAL = re.compile(
    r"(?:(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|mean|average|avg|median|sd|std|stdev)"
    r"(?: ?:| \(.*\))?",
    re.I,
)


@dataclass(frozen=True)
class Sheet:
    """The rows and the columns of a file that hold something."""

    cells: Grid
    widths: pd.Series  # the number of cells in each row, empty rows too
    sep: str = ";"
    decimal: str | None = None
    like_r: bool = False  # whether a header one cell short is taken to leave out row names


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


def split_header(sheet: Sheet, options: Options) -> Table:
    """Return the header and the rows of data, without titles and footnotes."""
    cells, widths, sep = sheet.cells, sheet.widths, sheet.sep
    if isinstance(options.skiprows, list):
        cells = cells[~(cells.rows - 1).isin(options.skiprows)].trimmed()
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
    elif sheet.like_r and widths[names.name] == widths[body.rows].min() - 1 and not names.iloc[-1]:
        names = names.shift(1, fill_value="")  # R's write.table leaves the row names' column out
    if options.header is not False:
        body = _without_repeats(cells.row(0), body)
    names.iloc[0] = names.iloc[0].lstrip("# ")
    last = names.index[names != ""].max()
    short = widths.to_numpy()[body.rows - 1] < last
    long = body.length[:, body.columns > last].any(axis=1)
    if (uneven := long | (short & (not options.fill))).any():
        row = body.rows[uneven.argmax()]
        counts = f"Row {row} has {widths[row]} cells but the header has {last}"
        reason = f"{counts}, so its values cannot be placed"
        filling = [{"fill": True}] * (not long.any())
        raise Doubt(reason, "mend the row or the header", *filling)
    grouped = above is not None and above.name == cells.rows[0] - 1 and above.iloc[1:].ne("").any()
    lines = len(widths) + options.skipfooter
    return Table(names.astype(object), body, sep, sheet.decimal, lines=lines, grouped=bool(grouped))


def row_choices(sheet: Sheet, given: Options) -> tuple[list[Remedy], list[int]]:
    """Return options that keep a header and the rows like most, and where such rows start.

    They are those of the whole file, and those of each of its first blocks.
    """
    cells, rows, widths = sheet.cells, sheet.cells.rows, sheet.widths[sheet.cells.rows].to_numpy()
    points = cells.by_shape(is_point)
    count = points.sum(axis=1)
    usual = count @ points > count.sum() / 2  # the columns in which most rows have numbers
    keys = usual & (count @ cells.by_shape(is_date) > count.sum() / 2)
    keys[0] = usual[0]
    full = points[:, usual].sum(axis=1) > usual.sum() / 2
    data = points[:, keys].all(axis=1) & points[:, usual].any(axis=1)
    data &= full | (widths == np.median(widths[full] if full.any() else 0))
    data &= ~cells.only(cells.columns[:2]).by_shape(TOTAL.fullmatch).any(axis=1)
    blocks = np.cumsum(~data | (np.diff(rows, prepend=0) > 1))
    starts = np.flatnonzero(data & full)[np.unique(blocks[data & full], return_index=True)[1]][:3]
    spans = [(start, np.flatnonzero(data & (blocks == blocks[start]))[-1]) for start in starts]
    choices: list[Remedy] = []
    for start, end in [(start, np.flatnonzero(data)[-1]) for start in starts[:1]] + spans:
        floor = max((int(other) + 1 for _, other in spans if other < start), default=0)
        # A row of numbers is the header only where no full row of names stands over it.
        headed = keys[0] or start and cells.length[start - 1].all() and not data[start - 1]
        above = range(start - bool(headed), max(floor, start - 100) - 1, -1)
        names = {k: len(set(cells.row(k)) - {""}) for k in above}
        heads = sorted((k for k in names if names[k] > usual.sum() / 2), key=lambda k: -names[k])
        for head in heads[:3] or [start]:
            kept = rows[head : end + 1][np.r_[True, data[head + 1 : end + 1]]]
            skipped = rows[head : end + 1].difference(kept) - 1
            skip = [*range(kept[0] - 1), *skipped.tolist()] if len(skipped) else int(kept[0]) - 1
            footer = len(sheet.widths) - int(kept[-1]) if end < len(rows) - 1 else 0
            choice = {"skiprows": skip, "skipfooter": footer, "header": None if heads else False}
            choices.append({k: v for k, v in choice.items() if v != getattr(given, k)})
    return [c for k, c in enumerate(choices) if c and c not in choices[:k]], list(rows[starts[:1]])
