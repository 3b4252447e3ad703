"""Which cells of a table are its header, and which way its curves run."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import listing, warn
from .cells import MISSING, is_date, is_point

# Days and years often label the curves, so those names do not settle which way a table runs.
_SURE_ARGUMENTS = {
    "t",
    "time",
    "arg",
    "argvals",
    "argument",
    "wavelength",
    "age",
    "hour",
    "minute",
    "second",
}
_ARGUMENTS = _SURE_ARGUMENTS | {
    "x",
    "day",
    "date",
    "datetime",
    "timestamp",
    "week",
    "month",
    "year",
}
_CURVES = {
    "id",
    "curve",
    "subject",
    "station",
    "sample",
    "patient",
    "child",
    "series",
    "name",
    "site",
}
_VALUES = {"value", "y"}


def _named(text: str, names: set[str]) -> bool:
    words = [
        word.removesuffix("s") if word not in names else word
        for word in re.split(r"[\W_]+", text.lower())
    ]
    return any(
        word in names and (len(word) > 1 or len(words) == 1) for word in words
    ) and not re.search(r"\d", text)


def _mostly_points(texts: Any) -> bool:
    found = [is_point(text) for text in texts[:500] if text.lower() not in MISSING]
    return sum(found) > len(found) / 2


def _is_title(cells: pd.DataFrame, widths: pd.Series) -> bool:
    row, filled = cells.iloc[0], (cells.iloc[0] != "").to_numpy()
    below = cells.iloc[1]
    # A header has text where the rows below it have numbers; a title stands over more text.
    next_is_header = not _mostly_points(below.to_numpy()[1:]) and (below != "").sum() >= max(
        filled.sum(), 2
    )
    apart = row.iloc[0].startswith("#") or cells.index[1] > cells.index[0] + 1
    narrow = not filled[-1] and widths[row.name] < widths[below.name] - 1
    if apart and (next_is_header or narrow):
        return True
    if filled[-1]:
        return False
    return bool(
        next_is_header
        or (filled.sum() == 1 and filled[0])
        or filled.sum() <= (len(filled) - 1) // 2
    ) and not (filled.sum() > 1 and _mostly_points(row.to_numpy()))


def split_header(
    cells: pd.DataFrame, widths: pd.Series, header: bool | None, like_r: bool
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the header row and the rows of data, without titles and footnotes.

    Only in a file that looks like R's is a header one cell short taken to leave out row names.
    """
    while len(cells) > 2 and _is_title(cells, widths):
        cells = cells.iloc[1:]
    while (
        len(cells) > 2
        and not is_point(note := cells.iloc[-1, 0])
        and (cells.iloc[-1, 1:] == "").all()
    ):
        # With curves in rows this could be one without data, unless it is set apart.
        apart = cells.index[-1] > cells.index[-2] + 1 or widths[cells.index[-1]] == 1
        if not (apart or _mostly_points(cells.iloc[:, 0].to_numpy())):
            break
        warn(
            f"Row {cells.index[-1]}, {note!r}, holds no data and was passed over; delete it to "
            "silence this."
        )
        cells = cells.iloc[:-1]
    if (label := cells.iloc[-1, 0]).lower() in ("total", "totals", "sum", "mean", "average"):
        warn(
            f"Row {cells.index[-1]}, {label!r}, is read as data; if it sums up the others, delete "
            "it."
        )
    cells = cells.loc[:, (cells != "").any()]
    if len(cells) < 2 or cells.shape[1] < 2:
        raise ValueError(
            "The file has no table of at least two rows and two columns; check sep= and skiprows=."
        )
    names, body = cells.iloc[0].copy(), cells.iloc[1:]
    if header is False:
        names, body = pd.Series(["arg", *map(str, range(cells.shape[1] - 1))], cells.columns), cells
    elif header is None and is_point(names.iloc[0]):
        raise ValueError(
            f"Row {names.name} starts with {names.iloc[0]!r}, so the file seems to have no header; "
            "say so with header=False, or insist with header=True."
        )
    elif like_r and widths[names.name] == widths[body.index].min() - 1 and names.iloc[-1] == "":
        names = names.shift(1, fill_value="")  # R's write.table leaves the row names' column out
    names.iloc[0] = names.iloc[0].lstrip("# ")
    last = names.index[names != ""].max()
    short, long = widths[body.index] < last, (body.loc[:, body.columns > last] != "").any(axis=1)
    if (uneven := short | long).any():
        row = uneven.idxmax()
        raise ValueError(
            f"Row {row} has {widths[row]} cells but the header has {last}, so its values cannot "
            "be placed; mend the row or the header, or check sep=."
        )
    return names, body


def find_column(names: pd.Series, wanted: str | int, role: str) -> int:
    """Return the file's number for the column with this name, or at this position from 0."""
    found = (
        names.index[wanted : wanted + 1]
        if isinstance(wanted, int)
        else names.index[names == wanted]
    )
    if len(found) != 1:
        raise ValueError(
            f"{role}={wanted!r} does not name one column; choose from {listing(names, 12)}, or "
            "give a position."
        )
    return int(found[0])


def has_row_names(names: pd.Series, body: pd.DataFrame) -> bool:
    """Tell whether the first column only numbers the rows, as R and pandas write it."""
    first, second = body.iloc[:, 0].to_numpy(), body.iloc[:, 1].to_numpy()
    if (
        names.iloc[0] not in ("", "X", "Unnamed: 0")
        or len(names) < 3
        or not all(text.isdecimal() for text in first)
    ):
        return False
    label = names.iloc[1]
    if _named(label, _ARGUMENTS | _CURVES) or not _mostly_points(second) or is_date(second[0]):
        return True
    if not is_point(label) and _ordered(body.iloc[:, 1]):
        raise ValueError(
            f"The first column has no name, and either it or {label!r} could be the argument; say "
            f"which with arg=0 or arg={label!r}."
        )
    return False


def long_roles(
    names: pd.Series, body: pd.DataFrame, given: dict[str, int]
) -> dict[str, int] | None:
    """Return the columns of a long table's curve, arg and value, as far as they are evident."""
    roles = dict(given)
    text = [
        c
        for c in names.index
        if not _mostly_points(body[c].to_numpy())
        and body[c].duplicated().any()
        and body[c].ne("").all()
    ]
    tests = {
        "curve": (
            [c for c in names.index if _named(names[c], _CURVES) and body[c].duplicated().any()],
            text,
        ),
        "arg": (
            [c for c in names.index if _named(names[c], _ARGUMENTS)],
            [c for c in names.index if is_date(body[c].iloc[0])],
        ),
        "value": (
            [c for c in names.index if _named(names[c], _VALUES)],
            [c for c in names.index if c not in text],
        ),
    }
    for role, candidates in tests.items():
        for found in candidates:
            free = [column for column in found if column not in roles.values()]
            if role not in roles and len(free) == 1:
                roles[role] = free[0]
    return roles if len(roles) == 3 else None


def header_points(names: pd.Series) -> pd.Series:
    """Return the header's arguments, after any columns that describe the curves."""
    texts = names.iloc[1:].str.replace(r"^X(?=\d)", "", regex=True)  # R's prefix for numeric names
    return texts[np.maximum.accumulate(texts.map(is_point).to_numpy(bool))]


def _as_numbers(texts: pd.Series) -> pd.Series:
    """Return rough numbers, enough to judge order by; dates give NaN."""
    return pd.to_numeric(texts.str.replace(",", "."), errors="coerce").dropna()


def _ordered(texts: pd.Series) -> bool:
    values = _as_numbers(texts)
    return values.is_monotonic_increasing or values.is_monotonic_decreasing


def _doubt_about_columns(names: pd.Series, body: pd.DataFrame) -> str | None:
    """Return a reason to doubt that the first column is the argument of curves in columns."""
    first = body.iloc[:, 0]
    if (repeated := first[first.duplicated()]).size:
        return f"repeats {repeated.iloc[0]!r} in row {repeated.index[0]}"
    if not _mostly_points(first.to_numpy()):
        return "holds no numbers or dates"
    ids = len(names) == 3 and any(
        body[c].str.isdecimal().all() and body[c].nunique() <= len(body) / 2
        for c in names.index[1:]
    )
    if not _ordered(first) and (ids or not _named(names.iloc[0], _ARGUMENTS)):
        return "is not in order, so it may not be the argument"
    return None


def _header_is_arguments(names: pd.Series) -> bool:
    """Tell arguments from a first curve that merely rises: by even steps, or the corner's name."""
    points, corner = header_points(names), names.iloc[0]
    steps = np.diff(_as_numbers(points))
    even = np.allclose(steps, steps[:1], rtol=0.02)
    return (
        len(points) > 0 and _ordered(points) and (even or corner == "" or _named(corner, _CURVES))
    )


def find_layout(names: pd.Series, body: pd.DataFrame) -> str:
    """Return "columns", "rows" or "long", or explain why it cannot be told."""
    corner, down = names.iloc[0], _mostly_points(body.iloc[:, 0].to_numpy())
    months = names.iloc[1:4].str[:3].str.lower().tolist() == ["jan", "feb", "mar"]
    across = (
        months or _mostly_points(names.to_numpy()[1:]) or not (down or header_points(names).empty)
    )
    labelled = _named(corner, _CURVES)
    if not across:
        roles = long_roles(names, body, {})
        if roles and body[roles["curve"]].duplicated().any():
            return "long"
        doubt = (
            f"is named {corner!r}, like a label" if labelled else _doubt_about_columns(names, body)
        )
        if doubt is None:
            return "columns"
        raise ValueError(
            f"The first column {doubt}. For a long table name its columns with curve=, arg= and "
            'value=; for curves in columns give layout="columns", with arg= or date_format= if '
            "needed."
        )
    if down and _named(corner, _SURE_ARGUMENTS) and not labelled:
        return "columns"
    if (labelled or not down) and _header_is_arguments(names):
        return "rows"
    raise ValueError(
        "It is not clear whether the header holds the arguments; say where the curves are with "
        'layout="columns" or layout="rows", adding header=False if there is no header.'
    )
