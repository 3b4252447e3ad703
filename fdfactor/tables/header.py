"""Which rows of a file are its titles, its header, its data and its footnotes."""

import numpy as np
import pandas as pd

from .cells import is_point, mostly_points
from .doubts import Doubt, Options, Remedy, remark
from .runs import even, find_runs, ordered, rough_numbers
from .table import Table


def _is_title(cells: pd.DataFrame, widths: pd.Series) -> bool:
    row, filled = cells.iloc[0], (cells.iloc[0] != "").to_numpy()
    below = cells.iloc[1]
    # A header has text where the rows below it have numbers; a title stands over more text.
    next_is_header = not mostly_points(below.to_numpy()[1:]) and (below != "").sum() >= max(
        filled.sum(), 2
    )
    apart = row.iloc[0].startswith("#") or cells.index[1] > cells.index[0] + 1
    narrow = not filled[-1] and widths[row.name] < widths[below.name] - 1
    if apart and (next_is_header or narrow):
        return True
    # Split at its spaces or commas, a title may be wider than the table.
    wide = widths[row.name] > widths[cells.index[1:4]].max() and filled[-1]
    if wide and (apart or not any(map(is_point, below))) and not (cells.iloc[1:, -1] != "").any():
        return True
    if filled[-1]:
        return False
    return bool(
        next_is_header
        or (filled.sum() == 1 and filled[0])
        or filled.sum() <= (len(filled) - 1) // 2
    ) and not (filled.sum() > 1 and mostly_points(row.to_numpy()))


def _without_footnotes(cells: pd.DataFrame, widths: pd.Series) -> pd.DataFrame:
    while (
        len(cells) > 2
        and not is_point(note := cells.iloc[-1, 0])
        and (cells.iloc[-1, 1:] == "").all()
    ):
        # With curves in rows this could be one without data, unless it is set apart.
        apart = cells.index[-1] > cells.index[-2] + 1 or widths[cells.index[-1]] == 1
        if not (apart or mostly_points(cells.iloc[:, 0].to_numpy())):
            break
        remark(
            f"Row {cells.index[-1]}, {note!r}, holds no data and was passed over; delete it to "
            "silence this."
        )
        cells = cells.iloc[:-1]
    if (label := cells.iloc[-1, 0]).lower() in ("total", "totals", "sum", "mean", "average"):
        remark(
            f"Row {cells.index[-1]}, {label!r}, is read as data; if it sums up the others, delete "
            "it."
        )
    return cells


def _is_grid(cells: pd.DataFrame, in_rows: bool) -> bool:
    """Tell whether a first row of numbers holds arguments, and so is a header after all."""
    run = find_runs(cells.iloc[0])[0]
    if len(run) < 4 or run.texts.index[0] != cells.columns[0]:
        return False
    if run.kind == "clock" or not len(run.rough):
        return True
    if not even(run.rough) or run.rough[0] == run.rough[1]:
        return False
    # Without a header, the first column would be the argument, and the corner its first value.
    down = rough_numbers(cells.iloc[:, 0])
    apart = len(down) > 2 and abs(down[0] - down[1]) > 10 * np.ptp(down[1:])
    return in_rows or apart or not (run.counts or ordered(down))


def _margins(cells: pd.DataFrame, widths: pd.Series, skipped: int) -> list[Remedy]:
    """Return the options that cut away what is above and below the rows of the usual width."""
    numeric = pd.Series([any(map(is_point, row[:50])) for row in cells.to_numpy()], cells.index)
    own = widths[cells.index]
    if not numeric.any():
        return []
    width = own[numeric].mode().max()
    data = cells.index[numeric & (own == width)]
    above = cells.index[cells.index < data[0]]
    top = above[-1] if len(above) and own[above[-1]] == width else data[0]
    remedy = {"skiprows": int(top) - 1} if top > cells.index[0] else {}
    if data[-1] < cells.index[-1]:
        remedy["skipfooter"] = len(widths) + skipped - int(data[-1])
    return [remedy] if remedy else []


def split_header(
    cells: pd.DataFrame, widths: pd.Series, sep: str, like_r: bool, options: Options
) -> Table:
    """Return the header and the rows of data, without titles and footnotes.

    Only in a file that looks like R's is a header one cell short taken to leave out row names.
    """
    while len(cells) > 2 and _is_title(cells, widths):
        cells = cells.iloc[1:]
        cells = cells.loc[:, (cells != "").any()]
    cells = _without_footnotes(cells, widths)
    cells = cells.loc[:, (cells != "").any()]
    if len(cells) < 2 or cells.shape[1] < 2:
        raise Doubt(
            "The file has no table of at least two rows and two columns",
            "check the file",
            *({"sep": other} for other in ",;\t " if other != sep),
        )
    names, body = cells.iloc[0].copy(), cells.iloc[1:]
    if options.header is False:
        names, body = pd.Series(["arg", *map(str, range(cells.shape[1] - 1))], cells.columns), cells
    elif options.header is None and is_point(names.iloc[0]):
        if options.layout == "columns" or not _is_grid(cells, options.layout == "rows"):
            turned = {"header": False, "layout": "rows"}
            raise Doubt(
                f"Row {names.name} starts with {names.iloc[0]!r}, so the file seems to have no "
                "header",
                "",
                {"header": False},
                *[turned] * (options.layout is None),
                {"header": True},
            )
    elif like_r and widths[names.name] == widths[body.index].min() - 1 and names.iloc[-1] == "":
        names = names.shift(1, fill_value="")  # R's write.table leaves the row names' column out
    names.iloc[0] = names.iloc[0].lstrip("# ")
    last = names.index[names != ""].max()
    short, long = widths[body.index] < last, (body.loc[:, body.columns > last] != "").any(axis=1)
    if (uneven := long | (short & (not options.fill))).any():
        row, margins = uneven.idxmax(), _margins(cells, widths, options.skipfooter)
        raise Doubt(
            f"Row {row} has {widths[row]} cells but the header has {last}, so its values cannot "
            "be placed",
            "mend the row or the header",
            *margins,
            *[{"fill": True}] * (not long.any()),
        )
    return Table(names.astype(object), body, sep, lines=len(widths) + options.skipfooter)
