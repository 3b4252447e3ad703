"""Which way a table's curves run: in columns, in rows, or a reading to a row."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.names import (
    ARGUMENTS,
    CURVES,
    DAYS,
    MEASURES,
    SPECTRAL_UNITS,
    SURE_ARGUMENTS,
    TIME_UNITS,
    is_argument,
    is_id,
    named,
)
from .cells import is_point, mostly_points, rough_numbers
from .clocks import CLOCK, is_date, past_midnight, seconds_of
from .doubts import Doubt, Remedy, remark
from .grid import Grid
from .roles import long_doubt, long_roles, remark_on_labels, starts_anew
from .runs import Run, counts, even, find_runs, ordered, whole_run
from .table import Table


def in_order(table: Table, column: int) -> bool:
    """Tell whether a column's numbers only rise or only fall; dates pass."""
    return ordered(rough_numbers(table.cells(column)))


def has_row_names(table: Table) -> bool:
    """Tell whether the first column only numbers the rows, as R and pandas write it."""
    names = table.names
    if names.iloc[0] not in ("", "X", "Unnamed: 0") or len(names) < 3:
        return False
    if not table.cells(table.first).all(str.isdecimal):
        return False
    second, label = names.index[1], names.iloc[1]
    if named(label, ARGUMENTS | CURVES) or not table.holds_points(second):
        return True
    return is_date(table.row(0)[second])


def _numbering(values: Array) -> bool:
    """Tell whether numbers go up by one, as years and serial numbers do."""
    return bool((np.diff(values) == 1).all())


def _like_years(values: Array) -> bool:
    return _numbering(values) and values[0] > 1700 and values[-1] < 2200


def _spelled(column: Grid) -> bool:
    """Tell whether a column spells out arguments; its first rows mostly show that it does not."""
    return all((run := whole_run(part)) and run.telling for part in (column[:500], column))


class _Evidence:
    """What the header and the first column show."""

    def __init__(self, table: Table) -> None:
        self.table, self.corner = table, table.names.iloc[0]
        self.first = table.cells(table.first)
        self.down = table.holds_points(table.first) or _spelled(self.first)
        self.labelled = is_id(self.corner)
        self.argument = named(self.corner, ARGUMENTS | MEASURES) or is_argument(self.corner)

    @cached_property
    def values(self) -> Array:
        """The numbers in the first column."""
        return rough_numbers(self.first)

    @cached_property
    def ordered(self) -> bool:
        """Whether the first column's numbers only rise or only fall."""
        return ordered(self.values)

    @property
    def sure(self) -> bool:
        """Whether the first column's name settles that it is the argument."""
        sure = named(self.corner, SURE_ARGUMENTS) and not named(self.corner, CURVES)
        # Age is as often a fact about each curve.
        sure = sure and (not named(self.corner, {"age"}) or self.ordered)
        return sure or self.corner.lower() in SPECTRAL_UNITS

    def ask(self, reason: str, *first: Remedy) -> Doubt:
        """Return a doubt, with every layout as a remedy."""
        rows = [{"layout": "rows"}] * bool(find_runs(self.table.names) or not self.down)
        if self.labelled and not self.argument:
            return Doubt(reason, "", *first, {"layout": "rows"}, {"layout": "columns"})
        return Doubt(reason, "", *first, {"layout": "columns"}, *rows)

    def unclear(self, run: Run) -> Doubt:
        """Return the doubt of a table that could run either way."""
        doubt = self.ask("It is not clear whether the header or the first column is the argument")
        if self.down:
            return doubt
        # A first row in no order is a curve, which would be lost as a header.
        headless: Remedy = {"layout": "rows", "header": False}
        return Doubt(doubt.reason, "", *doubt.remedies * ordered(run.rough), headless)

    def outnumbered(self, run: Run) -> bool:
        """Tell whether a run is longer than the first column, whose order then proves little."""
        return len(run) > len(self.first)

    @property
    def like_ids(self) -> bool:
        """Whether the first column could be row numbers or serial numbers."""
        if not self.first.all(r"\d+([.,]0)?") or len(self.first) < 2:
            return False
        widths = self.first.length
        serial = widths.min() == widths.max() > 2 and not even(self.values)
        return bool(serial or np.median(np.diff(self.values)) == 1)

    @property
    def step(self) -> float | None:
        """The days from row to row, if the first column is dates or is named for a unit."""
        if is_date(top := self.first.row(0).iloc[0]) and not CLOCK.fullmatch(top):
            return 1.0
        words = [word for word in TIME_UNITS if len(word) > 2 and named(self.corner, {word})]
        return DAYS[TIME_UNITS[words[0]]] if words else None

    def rival(self) -> int | None:
        """Return another column that is named like the argument, and is in order."""
        table = self.table
        for column, name in table.names.iloc[1:].items():
            likely = is_argument(name, SURE_ARGUMENTS) if self.argument else is_argument(name)
            varied = likely and table.variety(column) > len(table.body) / 2
            if varied and table.holds_points(column) and in_order(table, column):
                return int(column)
        return None

    def _by_calendar(self, run: Run, step: float) -> str | None:
        """Decide where the rows are steps of time too: the argument is the finer of the two."""
        across = {"clock": 0, "month": DAYS["month"]}.get(run.kind, DAYS.get(run.unit))
        if self.table.repeats(self.table.first):
            return "rows"
        groups = run.kind == "band" and step < DAYS["year"] and not self.outnumbered(run)
        if groups or run.kind in ("tenor", "R") or (across is not None and across > step):
            return None
        if across is not None and across < step:
            return "rows"
        raise self.unclear(run)

    def by_telling_run(self, run: Run) -> str | None:
        """Decide where the headers name a unit, months or times of day."""
        if run.texts.index[0] == self.table.first or not self.down:
            return "rows"
        if self.sure:
            if run.kind == "spectrum" and self.outnumbered(run) and named(self.corner, {"age"}):
                raise self.unclear(run)
            return "columns"
        if self.labelled:
            return "rows"
        if (step := self.step) is not None:
            return self._by_calendar(run, step)
        if not self.ordered or (self.table.repeats(self.table.first) and not self.argument):
            return "rows"
        if run.kind == "R" and _like_years(run.rough):
            return None
        # A reference value, such as a dose, may rise evenly too.
        reference = run.kind == "spectrum" and self.corner and not self.argument
        regular = self.corner == "" or even(self.values)
        if self.outnumbered(run) and run.kind not in ("tenor", "month"):
            if reference:
                return "rows"
        elif self.argument or (not reference and regular and not self.like_ids):
            return None
        # Days, months and serial numbers label curves as often, over rows that count the points.
        if run.kind == "R":
            labels = not even(run.rough) or _numbering(run.rough)
        else:
            labels = run.kind == "month" or (run.kind == "time" and DAYS.get(run.unit, 1) >= 1)
        if labels or self.argument or not self.like_ids:
            raise self.unclear(run)
        return "rows"

    def by_numbers(self, run: Run) -> str:
        """Decide where the headers are bare numbers or dates, which may also label curves."""
        table, steady = self.table, ordered(run.rough) and even(run.rough)
        if run.texts.index[0] == table.first and self.down:
            if not run.counts and ordered(run.rough) or not self.ordered:
                return "rows"
            raise self.unclear(run)
        if self.down and self.sure:
            return "columns"
        if self.labelled or not self.down:
            if ordered(run.rough) and (steady or self.corner == "" or self.labelled):
                return "rows"
        elif ordered(run.rough) and len(run.rough) > 2 and not run.counts:
            numbering = _numbering(run.rough)
            aged = named(self.corner, {"age"}) and not numbering
            if not self.ordered and (aged or not self.argument) and steady:
                return "rows"
            if self.corner in ("", "X") and counts(self.values) and steady and not numbering:
                return "rows"
        raise self.unclear(run)

    def by_numbered_names(self, run: Run) -> str | None:
        """Decide where the headers are like V1, V2, ..., which as often name curves."""
        table = self.table
        measured = len(run) > 3 and even(run.rough) and not run.counts
        if self.argument and not self.labelled:
            if measured and self.outnumbered(run) and not (self.sure or _numbering(run.rough)):
                raise self.unclear(run)
            return None
        has_argument = any(named(name, ARGUMENTS) for name in table.names.iloc[1:])
        if self.rival() or (has_argument and table.repeats(table.first)):
            return None
        if self.labelled or not self.down or (measured and not self.ordered):
            return "rows"
        if self.like_ids and len(run) > 3:
            raise self.ask("The first column may only number the rows, and the header the points")
        if self.corner and len(run) > 3 and self.outnumbered(run) and self.step is None:
            raise self.unclear(run)
        return None

    def _doubt_about_columns(self) -> str | None:
        """Return a reason to doubt that the first column is the argument of curves in columns."""
        table, first = self.table, self.first
        if named(self.corner, CURVES) or (self.labelled and not self.argument):
            return f"is named {self.corner!r}, like a label"
        if table.repeats(table.first):
            texts = pd.Series(first.texts()[:, 0], table.body.rows, object)
            clocked = all(map(CLOCK.fullmatch, texts))
            if not (clocked and (np.diff(past_midnight(seconds_of(list(texts)))) > 0).all()):
                row = texts.duplicated().idxmax()
                return f"repeats {texts[row]!r} in row {row}"
        if not self.down:
            return "holds no numbers or dates"
        ids = len(table.names) == 3 and any(
            table.cells(c, 500).all(str.isdecimal) and table.variety(c) <= len(first) / 2
            for c in table.names.index[1:]
        )
        if (ids or not named(self.corner, ARGUMENTS) or starts_anew(table)) and not self.ordered:
            return "is not in order, so it may not be the argument"
        return None

    def columns_or_long(self) -> str:
        """Decide where the header holds no arguments."""
        table = self.table
        roles = long_roles(table, {})
        if roles and table.repeats(roles["curve"]):
            return "long"
        doubt, rival = self._doubt_about_columns(), self.rival()
        if rival is None and self.corner in ("", "X", "Unnamed: 0") and len(table.names) > 2:
            second = table.names.index[1]
            if self.first.all(str.isdecimal) and not is_point(table.names[second]):
                rival = second if table.holds_points(second) and in_order(table, second) else None
        if rival is not None and self.argument and doubt is None:
            remark(
                f"{table.names[rival]!r} is read as a curve, but is named like an argument; if it "
                f"is none, give drop=[{table.called(rival)!r}]."
            )
        elif rival is not None:
            instead = {"arg": table.called(rival)}
            rising = self.ordered and np.diff(rough_numbers(self.first)).min(initial=0) >= 0
            counted = self.labelled or rising and self.first.all(str.isdecimal)
            if self.corner and (counted or not table.holds_readings(table.first)):  # so no curve
                instead["drop"] = [table.called(table.first)]
            reason = f"Either the first column or {table.names[rival]!r} could be the argument"
            # Readings in no order are a curve, which would be lost as the argument.
            curve = table.holds_readings(table.first) and not (self.ordered or self.labelled)
            if curve and not self.argument:
                raise Doubt(reason, "", instead)
            raise self.ask(reason, instead)
        if doubt is None:
            remark_on_labels(table)
            return "columns"
        # Read in any other way, a long table's labels would pass for readings.
        reason = f"The first column {doubt}"
        raise long_doubt(table, {}, reason) or self.ask(reason)


def find_layout(table: Table) -> str:
    """Return "columns", "rows" or "long", or explain why it cannot be told."""
    seen, runs = _Evidence(table), find_runs(table.names)
    if not runs:
        return seen.columns_or_long()
    run, layout = runs[0], None
    most = len(run) > (len(table.names) - 1) / 2
    if run.kind == "plain" or (run.kind == "other" and run.values is None and not seen.down):
        across = mostly_points(table.names.iloc[1:]) or not seen.down
        if across or (len(run) > 3 and not seen.argument):
            layout = seen.by_numbers(run)
    elif run.telling and (len(run) > 2 or (most and (run.kind == "clock" or not seen.down))):
        layout = seen.by_telling_run(run)
    elif run.kind == "other" and len(run) > 2:
        layout = seen.by_numbered_names(run)
    return layout or seen.columns_or_long()
