"""A table's columns read as readings, arguments, labels or descriptions."""

import datetime
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import choice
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
    is_recent,
)
from .doubts import Doubt, Options, remark
from .grid import Grid
from .runs import Run, whole_run
from .table import Table

_MOST_CODES = 4  # different words in a numeric column that may all stand for gaps
_QUANTITY = re.compile(r"[-+~(]?[$\u20ac\u00a3]? ?[.,]?\d")  # how 12%, $5 and 3,5 start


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
