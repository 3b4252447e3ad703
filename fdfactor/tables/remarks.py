"""Warnings of what was read as data, and probably is none."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from .._support.names import is_argument, is_id, is_unit
from .doubts import remark
from .header import TOTAL
from .runs import ordered
from .table import Table

_GAP_CODE = re.compile(r"-9{2,}(\.9+)?|9{4,}|9{2,}\.9+|999|-3276[78]")


def remark_on_codes(array: xr.DataArray) -> None:
    """Point out numbers that probably stand for something else."""
    for name, own in array.indexes.items():
        if "date" in str(name).lower() and own.dtype.kind in "if" and 1e4 < own.min() < 8e4:
            remark(
                f"{name!r} was read as numbers, which look like the day counts of a "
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


def remark_on_strays(table: Table, columns: pd.Index, values: Array) -> None:
    """Point out columns that are named like an argument, or are unlike the numbered curves."""
    names, top = table.names[columns], values[:500]
    alike = np.array([column in table.in_runs for column in columns])
    ids = [column for column, name in names.items() if is_id(name)]
    labels = len(ids) == 1 and table.repeats(ids[0]) and table.cells(ids[0]).all(str.isdecimal)
    rising = [c for c, name in names.items() if is_argument(name) and ordered(table.rough(c))]
    stray = columns.isin(rising + ids * labels)
    if alike.mean() >= 0.5 and np.isfinite(usual := top[:, alike]).any():
        outside = ((top < np.nanmin(usual)) | (top > np.nanmax(usual))).mean(axis=0) > 0.9
        units = [any(map(is_unit, re.findall(r"[(\[].*|°", name))) for name in names]
        stray |= ~alike & (outside | units)
    if stray.any():
        called = [table.called(column) for column in columns[stray]]
        labelling = f", or curve={table.called(ids[0])!r} for a long table" if labels else ""
        remark(
            f"{listing(names[stray])} may be no curve, but is read as one; if so, give "
            f"drop={called}{labelling}."
        )


def _sums_up(values: Array) -> bool:
    """Tell whether the last of the curves is the sum of the others, whatever its label."""
    if min(values.shape) < 3:
        return False
    values = np.where(np.isfinite(values[:50]), values[:50], 0)
    last = values[:, -1]
    return np.ptp(last) > 0 and np.allclose(values[:, :-1].sum(axis=1), last, atol=0)


def remark_on_totals(table: Table, values: Array) -> None:
    """Point out last rows, or a last column, that sum up the others."""
    rows = range(1, min(len(table.body), 10) + 1)
    labels = (next((text for text in table.row(-k) if text), "") for k in rows)
    last = len(list(takewhile(TOTAL.fullmatch, labels)))
    if TOTAL.fullmatch(name := table.names.iloc[-1]) and not last and _sums_up(values):
        remark(f"The column {name!r} sums the others, but is read as a curve; give drop={name!r}.")
    elif last or (values.shape[1] == len(table.body) and _sums_up(values)):
        row = table.body.rows[-max(last, 1)]
        cut = f", or give skipfooter={table.lines - row + 1}" * bool(table.lines)
        remark(
            f"Row {row} is read as data; if it is a total that sums up the others, delete it{cut}."
        )
