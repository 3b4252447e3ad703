"""A header and columns, of text or already typed, and what each column holds."""

import datetime
import unicodedata
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import choice, listing
from .._support.names import is_unit
from .._support.points import as_points
from .cells import (
    MISSING,
    Dialect,
    NotNumbers,
    as_labels,
    find_decimal,
    is_date,
    is_point,
    mostly_points,
)
from .clocks import CLOCK
from .doubts import Doubt, Options, Remedy, as_list, remark
from .runs import Run, whole_run

_MOST_CODES = 4  # different words in a numeric column that may all stand for gaps


def as_text(value: Any) -> str:
    """Return a typed value as a file would spell it."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value.start_time if isinstance(value, pd.Period) else value)


@dataclass(frozen=True)
class Table:
    """Rows and columns are numbered from 1, as a spreadsheet shows them."""

    names: pd.Series  # the header as text; its own name is its row
    body: pd.DataFrame  # columns of dtype object hold trimmed strings
    sep: str = ","
    heads: dict[int, Any] = field(default_factory=dict)  # the headers that were no strings
    units: dict[int, str] = field(default_factory=dict)
    lines: int = 0  # in the file, for counting a footer
    every: pd.Series | None = None  # the header before columns were left out

    @property
    def first(self) -> int:
        """The first column."""
        return int(self.names.index[0])

    def typed(self, column: int) -> bool:
        """Tell whether a column came with a type of its own."""
        return bool(self.body[column].dtype != object)

    def text(self, column: int, rows: int | None = None) -> pd.Series:
        """Return a column, or its first rows, as strings."""
        cells = self.body[column].iloc[:rows]
        if not self.typed(column):
            return cells
        return pd.Series([as_text(value) for value in cells], cells.index, object)

    def holds_points(self, column: int) -> bool:
        """Tell whether a column is mostly numbers or dates."""
        return self.body[column].dtype.kind in "iufmM" or mostly_points(self.text(column, 2000))

    def holds_readings(self, column: int) -> bool:
        """Tell whether a column is mostly numbers, or is empty."""
        texts = [text for text in self.text(column, 200) if text.lower() not in MISSING]
        return not texts or (mostly_points(texts) and not is_date(texts[0]))

    def only(self, columns: Any) -> "Table":
        """Return some of the columns."""
        kept = self.names.index.isin(columns)
        every = self.names if self.every is None else self.every
        return replace(self, names=self.names[kept], body=self.body.loc[:, kept], every=every)

    def without(self, *columns: int) -> "Table":
        """Return the other columns."""
        return self.only(self.names.index.difference(columns))

    def find(self, wanted: Any, role: str) -> int:
        """Return the column with this name, or at this position from 0."""
        names = self.names.map(lambda name: unicodedata.normalize("NFC", name))
        found = names.index[names == unicodedata.normalize("NFC", as_text(wanted))]
        by_name = any(column in self.heads for column in found)
        if isinstance(wanted, int | np.integer) and not by_name and abs(wanted + 0.5) < len(names):
            found = names.index[[wanted]]
        if len(found) != 1:
            raise ValueError(
                f"{role}={wanted!r} does not name one column; choose from "
                f"{listing(self.names, 12)}, or give a position."
            )
        return int(found[0])

    def called(self, column: int) -> Any:
        """Return how an option names a column."""
        name = self.names[column]
        every = self.names if self.every is None else self.every
        return name if name and (every == name).sum() == 1 else every.index.get_loc(column)

    def select(self, options: Options, needed: Any) -> "Table":
        """Return the columns that ``usecols`` and ``drop`` leave, with the needed ones."""
        kept = set(self.names.index)
        if callable(options.usecols):
            kept = {column for column in kept if options.usecols(self.names[column])}
        elif options.usecols is not None:
            kept = {self.find(name, "usecols") for name in as_list(options.usecols)}
        kept = kept - {self.find(name, "drop") for name in options.drop} | set(needed)
        if not kept:
            raise ValueError("No column is left; keep the curves' columns.")
        return self if len(kept) == len(self.names) else self.only(list(kept))

    def with_units(self, units: bool | None) -> "Table":
        """Take the first row for the units, if told to or if it plainly holds them."""
        if units is False or len(self.body) < 2:
            return self
        row = {column: as_text(value) for column, value in self.body.iloc[0].items()}
        filled = {column: text for column, text in row.items() if text.lower() not in MISSING}
        below = replace(self, body=self.body.iloc[1:])
        plainly = (
            filled
            and not any(map(is_point, filled.values()))
            and sum(map(is_unit, filled.values())) >= len(filled) / 2
            and any(below.holds_points(column) for column in filled)
        )
        if not (units or plainly or set(row.values()) - {""} == {"-"}):
            return self
        bare = {
            c: text[1:-1] if text[0] + text[-1] in ("()", "[]") else text
            for c, text in filled.items()
        }
        return replace(below, units=bare)


class Columns:
    """Reads a table's columns as readings, arguments, labels or descriptions."""

    def __init__(self, table: Table, options: Options, numeric: Any, header: Any = ()) -> None:
        """Learn the decimal mark from the ``numeric`` columns, and the ``header`` of some."""
        self.table, self.options = table, options
        if options.decimal is not None:
            mark = choice(options.decimal, "decimal", ".,")
        else:
            texts = table.body[[column for column in numeric if not table.typed(column)]]
            heads = table.names[[column for column in header if column not in table.heads]]
            if len(heads):
                texts = pd.concat([heads.to_frame().T.astype(object), texts]).fillna("")
            mark = find_decimal(texts, table.sep) if texts.size else "."
        codes = {x.lower() if isinstance(x, str) else f"{x:.15g}" for x in options.na_values}
        self.dialect = Dialect(mark, MISSING | codes, options.dayfirst, options.date_format)
        self.codes = [float(code) for code in codes if _is_float(code)]

    def _explained(self, error: NotNumbers, gaps: bool) -> Doubt:
        """Add to the error the options that would set the odd cells aside."""
        table, rows = self.table, error.where.any(axis=1).to_numpy()
        wordy = [c for c in error.where.columns[error.where.any()] if not table.holds_readings(c)]
        remedies: list[Remedy] = [{"drop": [table.called(c) for c in wordy]}] * bool(wordy)
        if error.where.index.equals(table.body.index) and not wordy:
            start = int(rows.argmax())
            if not rows[1:].any() and error.where.iloc[0].mean() > 0.5:
                remedies.append({"units": True})
            elif rows[start:].all() and start and not gaps:
                remedies.append({"skipfooter": table.lines - int(table.body.index[start]) + 1})
        if gaps and not wordy and len(error.odd) <= _MOST_CODES:
            remedies.append({"na_values": error.odd})
        return Doubt(error.reason, "" if wordy else error.by_hand, *remedies)

    def readings(self, columns: Any) -> Array:
        """Return rows x columns floats, with NaN for gaps."""
        table, columns = self.table, pd.Index(columns)
        numeric = np.array([dtype.kind in "iufb" for dtype in table.body.dtypes[columns]], bool)
        values = np.empty((len(table.body), len(columns)))
        values[:, numeric] = table.body[columns[numeric]].to_numpy(float, na_value=np.nan)
        if not numeric.all():
            texts = pd.DataFrame({c: table.text(c) for c in columns[~numeric]}, dtype=object)
            try:
                values[:, ~numeric] = self.dialect.numbers(texts)
            except NotNumbers as error:
                raise self._explained(error, gaps=True) from None
        values[np.isin(values, self.codes)] = np.nan
        return values

    def run_points(self, run: Run) -> pd.Index:
        """Return the arguments that a run of headers holds."""
        heads = [self.table.heads.get(column) for column in run.texts.index]
        if not any(head is None or isinstance(head, datetime.time) for head in heads):
            return as_points(heads, "The header")
        if run.values is not None:
            return pd.Index(run.values)
        dialect = self.dialect if run.kind == "dated" else replace(self.dialect, date_format=None)
        return dialect.points(run.texts.to_frame(self.table.names.name).T)

    def points(self, column: int, curves: Any = None) -> tuple[pd.Index, dict[str, str]]:
        """Return a column of arguments, and their attributes."""
        table, name = self.table, self.table.names[column]
        attrs = {"units": table.units[column]} if column in table.units else {}
        if table.typed(column) and table.holds_points(column):
            points = as_points(table.body[column], f"The column {name!r}").rename(None)
        else:
            texts = table.text(column)
            run = None if self.options.date_format else whole_run(texts)
            if run is not None:
                texts, attrs = run.texts, ({"units": run.unit} if run.unit else attrs)
                if run.values is not None:
                    return pd.Index(run.values), attrs
            heading = f"{name} {attrs.get('units', '')}"
            try:
                points = self.dialect.points(texts.to_frame(column), heading, curves)
            except NotNumbers as error:
                raise self._explained(error, gaps=False) from None
        return points, attrs if points.dtype.kind in "iuf" else {}

    def labels(self, column: int) -> pd.Index:
        """Return a column that names the curves."""
        if self.table.typed(column):
            return pd.Index(self.table.body[column]).rename(None)
        return as_labels(self.table.body[column])

    def _dates(self, column: int) -> pd.Index | None:
        texts = self.table.body[column]
        filled = texts[~texts.str.lower().isin(MISSING)]
        dated = all(is_date(text) and not CLOCK.fullmatch(text) for text in filled.unique())
        if filled.empty or not (dated or self.options.date_format):
            return None
        try:
            dates = self.dialect.points(filled.to_frame(column))
        except ValueError as error:
            if dated and "day/month" in str(error):
                remark(f"{error}, so that column stays text; give dayfirst=True or dayfirst=False.")
            return None
        return pd.Index(pd.Series(dates, filled.index).reindex(texts.index))

    def description(self, column: int, dates: bool = True) -> pd.Index:
        """Return a column that describes the curves, as numbers or dates if it holds them."""
        labels = self.labels(column)
        if self.table.typed(column):
            return labels.where(~labels.isin(self.codes)) if labels.dtype.kind in "iuf" else labels
        if dates and (found := self._dates(column)) is not None:
            return found
        texts = self.table.body[column]
        whole = labels.dtype.kind == "i" and not labels.isin(self.codes).any()
        if not (whole or texts.str.match(r"0\d").any()):
            try:
                return pd.Index(self.dialect.numbers(texts.to_frame())[:, 0])
            except NotNumbers:
                pass
        return labels if whole or not dates else labels.where(~labels.isin(["", "NA"]))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
