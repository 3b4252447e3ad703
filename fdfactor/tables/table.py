"""A header and columns: what each holds, and those read as readings, arguments or labels."""

import datetime
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import choice, listing
from .._support.names import is_unit
from .._support.points import as_points
from .cells import (
    CLOCK,
    MISSING,
    WHOLE,
    Dialect,
    NotNumbers,
    as_labels,
    find_decimal,
    is_date,
    is_error,
    is_point,
    is_recent,
    kinds_of,
    rough_numbers,
)
from .doubts import Doubt, Options, as_list, remark
from .grid import Grid
from .runs import Run, find_runs, whole_run

_SAMPLE = 500  # rows that show what a column holds
_MOST_CODES = 4  # different words in a numeric column that may all stand for gaps
_QUANTITY = re.compile(r"[-+~(]?[$\u20ac\u00a3]? ?[.,]?\d")  # how 12%, $5 and 3,5 start


def as_text(value: Any) -> str:
    """Return a typed value as a file would spell it."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value.start_time if isinstance(value, pd.Period) else value)


@dataclass(frozen=True)
class Table:
    """Rows and columns are numbered from 1, as a spreadsheet shows them."""

    names: pd.Series  # the header as text; its own name is its row, if it has one
    body: Grid  # the columns of text, with those that were left out
    sep: str = ","
    decimal: str | None = None  # where it is known before the cells are looked at
    # The columns with a type of their own.
    typed: dict[int, pd.Series] = field(default_factory=dict)
    heads: dict[int, Any] = field(default_factory=dict)  # the headers that were no strings
    units: dict[int, str] = field(default_factory=dict)
    lines: int = 0  # in the file, for counting a footer
    grouped: bool = False  # whether the title just above the header could name groups of columns
    bare: bool = False  # whether both the rows and the columns are only numbered
    every: pd.Series | None = None  # the header before columns were left out
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def first(self) -> int:
        """The first column."""
        return int(self.names.index[0])

    def cells(self, column: int, rows: int | None = None) -> Grid:
        """Return a column, or its first rows, as text."""
        if column not in self.typed:
            cells = self.body.column(column)
            return cells if rows is None else cells[:rows]
        values = self.typed[column].iloc[:rows]
        return Grid.of([as_text(value) for value in values], values.index, [column])

    def codes(self, column: int, *more: int) -> Array:
        """Return numbers from 0 that are equal where the cells of one or more columns are."""
        if more:
            return pd.factorize(self.codes(*more) * self.variety(column) + self.codes(column))[0]
        if column in self.typed:
            return pd.factorize(self.typed[column], use_na_sentinel=False)[0]
        return self.cells(column).unique[0][:, 0]

    def variety(self, *columns: int) -> int:
        """Return how many different rows some columns have."""
        if columns not in self._known:
            self._known[columns] = int(self.codes(*columns).max()) + 1
        return int(self._known[columns])

    def follows(self, column: int, *others: int) -> bool:
        """Tell whether a column is constant wherever some others are."""
        return self.variety(column, *others) == self.variety(*others)

    def repeats(self, column: int) -> bool:
        """Tell whether two cells of a column are equal."""
        return self.variety(column) < len(self.body)

    def rough(self, column: int) -> Array:
        """Return numbers to judge a column's order by. Dates and words count up as they appear."""
        if column not in self._known:
            numeric = self.kinds[column] == "numbers"
            values = rough_numbers(self.cells(column), gaps=True) if numeric else self.codes(column)
            self._known[column] = pd.Series(values).ffill().bfill().to_numpy()
        return self._known[column]

    def is_full(self, column: int) -> bool:
        """Tell whether a column has no empty cell."""
        return bool(self.cells(column).length.all())

    def row(self, position: int) -> pd.Series:
        """Return a row's strings, named by its number."""
        texts = self.body.row(position).reindex(self.names.index).astype(object)
        typed = [column for column in self.names.index if column in self.typed]
        texts[typed] = [as_text(self.typed[column].iloc[position]) for column in typed]
        return texts

    def rows(self, kept: Any) -> "Table":
        """Return some of the rows."""
        typed = {column: values.iloc[kept] for column, values in self.typed.items()}
        return replace(self, body=self.body[kept], typed=typed)

    @cached_property
    def kinds(self) -> dict[int, str]:
        """What each column holds."""
        kinds = kinds_of(self.body[:_SAMPLE])
        for column, values in self.typed.items():
            own = "numbers" if values.dtype.kind in "iuf" else None
            kinds[column] = own or kinds_of(self.cells(column, _SAMPLE))[column]
        return kinds

    @cached_property
    def numbers(self) -> pd.Series:
        """How many numbers or dates each column has, taking a gap for one."""
        return len(self.body) * self.names.index.to_series().map(self.holds_points)

    @cached_property
    def runs(self) -> list[Run]:
        """The runs of headers, the longest first. A column of words opens none."""
        if self.names.name is None:
            return []
        return find_runs(self.names if self.holds_readings(self.first) else self.names.iloc[1:])

    @cached_property
    def in_runs(self) -> dict[int, Run]:
        """The columns whose headers are in a run of three or more, each with its run."""
        return {column: run for run in self.runs if len(run) > 2 for column in run.texts.index}

    def holds_points(self, column: int) -> bool:
        """Tell whether a column is mostly numbers, dates or bands."""
        return self.kinds[column] not in ("text", "nothing")

    def holds_readings(self, column: int) -> bool:
        """Tell whether a column is mostly numbers, or is empty."""
        return self.kinds[column] in ("numbers", "nothing")

    def only(self, columns: Any) -> "Table":
        """Return some of the columns."""
        every = self.names if self.every is None else self.every
        return replace(self, names=self.names[self.names.index.isin(columns)], every=every)

    def without(self, *columns: int) -> "Table":
        """Return the other columns."""
        return self.only(self.names.index.difference(columns))

    def find(self, wanted: Any, role: str) -> int:
        """Return the column with this name, or at this position from 0, empty columns counted."""
        names = self.names.map(lambda name: unicodedata.normalize("NFC", name))
        found = names.index[names == unicodedata.normalize("NFC", as_text(wanted))]
        by_name, last = any(column in self.heads for column in found), int(names.index[-1])
        if isinstance(wanted, int | np.integer) and not by_name and -last <= wanted < last:
            if (column := int(wanted) % last + 1) in names.index or role in ("usecols", "drop"):
                return column
            raise ValueError(f"{role}={wanted} is an empty column; give another position.")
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
        own = name and self.names.name is not None and (every == name).sum() == 1
        return name if own else int(column) - 1

    def select(self, options: Options, needed: Any) -> "Table":
        """Return the columns that ``usecols`` and ``drop`` leave, with the needed ones."""
        kept = set(self.names.index)
        if callable(options.usecols):
            kept = {column for column in kept if options.usecols(self.names[column])}
        elif options.usecols is not None:
            kept = {self.find(name, "usecols") for name in as_list(options.usecols)}
        kept = kept - {self.find(name, "drop") for name in options.drop} | set(needed)
        if not (kept := kept & set(self.names.index)):
            raise ValueError("No column is left; keep the curves' columns.")
        return self if len(kept) == len(self.names) else self.only(list(kept))

    def with_units(self, units: bool | None) -> "Table":
        """Take the first row for the units, if told to or if it plainly holds them."""
        if units is False or len(self.body) < 2:
            return self
        row = self.row(0).to_dict()
        filled = {column: text for column, text in row.items() if text.lower() not in MISSING}
        below = self.rows(slice(1, None))
        worded = filled and not any(is_point(text) or is_error(text) for text in filled.values())
        like_units = worded and sum(map(is_unit, filled.values())) >= len(filled) / 2
        plainly = like_units and any(below.holds_points(column) for column in filled)
        if not (units or plainly or set(row.values()) - {""} == {"-"}):
            return self
        bare = {c: text[1:-1] for c, text in filled.items() if text[0] + text[-1] in ("()", "[]")}
        return replace(below, units=filled | bare)


def _as_row(texts: pd.Series, row: Any) -> Grid:
    return Grid.of(texts, [row], texts.index)


class Columns:
    """Reads a table's columns in the table's dialect."""

    def __init__(self, table: Table, options: Options, numeric: Any, header: Any = ()) -> None:
        """Learn the decimal mark from the ``numeric`` columns, and the ``header`` of some."""
        self.table, self.options = table, options
        if options.decimal is not None:
            mark = choice(options.decimal, "decimal", ".,")
        elif (mark := table.decimal or "") == "":
            heads = table.names[[column for column in header if column not in table.heads]]
            row = _as_row(heads, table.names.name)
            mark = find_decimal(table.body.only(numeric), table.sep, row)
        na_values = tuple(options.na_values)
        self.dialect = Dialect(mark, na_values, options.dayfirst, options.date_format)

    def _is_wordy(self, column: int) -> bool:
        """Tell whether a column is no curve, so that nothing is lost without it."""
        shapes = self.table.cells(column).shapes[1]
        measured = any(is_error(s) or _QUANTITY.match(s.lstrip("<> ")) for s in shapes)
        no_measure = self.table.holds_points(column) or not measured
        return no_measure and not self.table.holds_readings(column)

    def _bad_readings(self, error: NotNumbers) -> Doubt:
        """Add to the error the options that set the odd cells aside and lose no reading."""
        table, columns = self.table, error.cells.columns[error.where.any(axis=0)]
        if wordy := [table.called(c) for c in columns if self._is_wordy(c)]:
            return Doubt(error.reason, "", {"drop": wordy})
        words = [text for text in error.odd if not is_error(text)]
        gaps = len(words) <= _MOST_CODES and not any(map(_QUANTITY.match, words))
        return Doubt(error.reason, error.by_hand, *[{"na_values": error.odd}] * gaps)

    def readings(self, columns: Any) -> Array:
        """Return rows x columns floats, with NaN for gaps."""
        table, columns = self.table, pd.Index(columns)
        text = columns.isin(table.body.columns)
        try:
            if text.all():
                return self.dialect.numbers(table.body.only(columns))
            values = np.empty((len(table.body), len(columns)))
            values[:, text] = self.dialect.numbers(table.body.only(columns))
            for k in np.flatnonzero(~text):
                if (own := table.typed[columns[k]]).dtype.kind in "iufb":
                    values[:, k] = own.to_numpy(float, na_value=np.nan)
                else:
                    values[:, [k]] = self.dialect.numbers(table.cells(columns[k]))
        except NotNumbers as error:
            raise self._bad_readings(error) from None
        return self.dialect.without_codes(values)

    def run_points(self, run: Run) -> pd.Index:
        """Return the arguments that a run of headers holds."""
        heads = [self.table.heads.get(column) for column in run.texts.index]
        if not any(head is None or isinstance(head, datetime.time) for head in heads):
            return as_points(heads, "The header")
        if run.values is not None:
            return pd.Index(run.values)
        dialect = self.dialect if run.kind == "dated" else replace(self.dialect, date_format=None)
        return dialect.points(_as_row(run.texts, self.table.names.name))

    def points(self, column: int, curves: Any = None) -> tuple[pd.Index, dict[str, str]]:
        """Return a column of arguments, and their attributes."""
        table, name = self.table, self.table.names[column]
        attrs = {"units": table.units[column]} if column in table.units else {}
        if column in table.typed and table.holds_points(column):
            points = as_points(table.typed[column], f"The column {name!r}").rename(None)
        else:
            cells = table.cells(column)
            if run := None if self.options.date_format else whole_run(cells):
                attrs = {"units": run.unit} if run.unit else attrs
                if run.values is not None:
                    return pd.Index(run.values), attrs
                cells = Grid.of(run.texts, cells.rows, cells.columns)
            points = self.dialect.points(cells, f"{name} {attrs.get('units', '')}", curves)
        return points, attrs if points.dtype.kind in "iuf" else {}

    def categories(self, column: int, dated: bool = True) -> pd.Categorical:
        """Return a column that names the curves, with each name or date once and in order."""
        if column in self.table.typed:
            return pd.Categorical(self.table.typed[column])
        cells = self.table.cells(column)
        codes, texts = cells.distinct
        if (failed := np.array([is_error(text) for text in texts])).any():
            place = cells.place(failed[codes])
            remark(f"{place} is a spreadsheet's error, and is kept as text; mend it.")
        dates = self._dates(cells.without_repeats()[1], 0.5) if dated else None
        names = as_labels(texts) if dates is None or dates.hasnans else dates
        ranks, labels = pd.factorize(names, sort=True)
        return pd.Categorical.from_codes(ranks[codes[:, 0]], labels)

    def labels(self, column: int, dated: bool = True) -> pd.Index:
        """Return a column that names the curves."""
        if column in self.table.typed:
            return pd.Index(self.table.typed[column]).rename(None)
        names = self.categories(column, dated)
        return names.categories[names.codes]

    def _dates(self, cells: Grid, share: float = 1) -> pd.Index | None:
        """Return a column as dates, if this share of it is written like them and all are."""
        filled = cells[cells.by_shape(lambda shape: shape.lower() not in MISSING)[:, 0]]
        like = filled.by_shape(lambda shape: is_date(shape) and not CLOCK.fullmatch(shape))
        if not len(filled) or not (like.mean() >= share or self.options.date_format):
            return None
        try:
            dates = self.dialect.points(filled)
        except ValueError as error:
            if like.any() and not filled.all(r"\d{4}.*"):  # those are in order as text too
                remark(f"{error}, so that column stays text; give dayfirst=, or correct it.")
            return None
        dates = pd.Index(pd.Series(dates, filled.rows).reindex(cells.rows))
        return dates if is_recent(dates) else None

    def description(self, column: int, dates: bool = True) -> pd.Index:
        """Return a column that describes the curves, as numbers or dates if it holds them."""
        codes = self.dialect.codes
        if column in self.table.typed:
            labels = self.labels(column)
            return labels.where(~labels.isin(codes)) if labels.dtype.kind in "iuf" else labels
        cells = self.table.cells(column)
        if dates and (found := self._dates(cells)) is not None:
            return found
        whole = cells.all(WHOLE.fullmatch)
        if whole and not (labels := self.labels(column, False)).isin(codes).any():
            return labels
        if cells.all(r"(?s)(?!0\d).*"):  # a leading zero would be lost
            with suppress(NotNumbers):
                return pd.Index(self.dialect.numbers(cells)[:, 0])
        labels = self.labels(column, False)
        return labels.where(~labels.isin(["", "NA"])) if dates else labels
