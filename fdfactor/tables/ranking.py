"""The ways to read a table, ranked by how much of it each explains.

A reading's score is the count of the numbers that it uses, tripled for each point of evidence that
its argument is one. The best is taken if it has no close rival; otherwise the best few are offered.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._support import names as words
from .._support.names import ARGUMENTS, DAYS, is_argument, is_id, named
from .cells import CLOCK, past_midnight, rough_numbers, seconds_of
from .doubts import Remedy
from .runs import Run, counts, even, ordered, whole_run
from .table import Table

Roles = dict[str, list[int]]  # the columns that were given as curve, arg and value

_CLOSE = 4  # the ratio of scores within which readings are rivals
_CREDIBLE = -1  # the least evidence on which a reading is taken
_NAMED = ("sure", "age", "likely")
_MOST_COLUMNS = 12  # that are tried as a long table's label and argument

# The evidence for a column as the argument of curves in columns: by what its name says, and by
# whether its values are in order, in order with repeats, in no order, or in none with repeats.
_COLUMN = {
    "sure": (5, -2, 1, -2),
    "age": (4, -2, 0, -3),
    "likely": (2, -2, 0, -3),
    "possible": (2, -2, -2, -4),
    "nothing": (1, -3, -3, -5),
    "label": (-3, -4, -4, -5),
}
# The evidence for a run of headers as the argument of curves in rows: by what it spells, and by
# whether the first column is no hint, leaves it open, is a fact about each curve, or labels them.
_RUN = {
    "label": (-4, -4, -4, -2),
    "count": (-2, 0, -2, 0),
    "years": (-2, -2, 2, 6),
    "calendar": (-2, 1, 2, 6),
    "measure": (-1, 2, 2, 6),
    "spectrum": (0, 2, 2, 6),
}


@dataclass(frozen=True)
class Reading:
    """One way to read a table."""

    options: Remedy
    numbers: float
    evidence: int

    @property
    def score(self) -> float:
        """What it is ranked by."""
        return float(self.numbers * 3.0**self.evidence)


def shortlist(readings: list[Reading]) -> list[Reading]:
    """Return the best reading and its close rivals, without any that leaves most numbers unused."""
    most = max((r.numbers for r in readings if r.evidence >= _CREDIBLE), default=0)
    ranked = sorted((r for r in readings if r.numbers > most / 2), key=lambda r: -r.score)
    return [r for r in ranked if r.score * _CLOSE >= ranked[0].score]


def evident(ranked: list[Reading]) -> Reading | None:
    """Return the reading that is credible and has no close rival. Joint labels are only offered."""
    best = shortlist([r for r in ranked if not isinstance(r.options.get("curve"), list)] or ranked)
    return best[0] if len(best) == 1 and best[0].evidence >= _CREDIBLE else None


def _says(table: Table, column: int) -> str:
    """Return what a column's name, or else its kind, says of it as the argument."""
    name = table.names[column] if table.names.name is not None else "x"
    if named(name, words.SURE_ARGUMENTS) or name.lower() in words.SPECTRAL_UNITS:
        return "label" if is_id(name) else "age" if named(name, {"age"}) else "sure"
    if named(name, words.CURVES):
        return "label"
    if named(name, ARGUMENTS) or table.kinds[column] == "dates":
        return "likely"
    if named(name, words.MEASURES) or is_argument(name):
        return "possible"
    return "label" if is_id(name) else "nothing"


def _disorder(table: Table, column: int) -> int:
    """Return the place in `_COLUMN` that the order of a column's values has."""
    values, repeats = table.rough(column), table.repeats(column)
    if repeats and (clocks := table.cells(column)).all(CLOCK.fullmatch):
        values = past_midnight(seconds_of(list(clocks.texts().flat)))
        repeats = len(np.unique(values)) < len(values)
    return 2 * (not ordered(values)) + repeats


def _like_ids(table: Table) -> bool:
    """Tell whether the first column could be row numbers or serial numbers."""
    cells, values = table.cells(table.first), table.rough(table.first)
    if _says(table, table.first) != "nothing" or len(cells) < 2 or not cells.all(r"\d+([.,]0)?"):
        return False
    serial = cells.length.min() == cells.length.max() > 2 and not even(values)
    return bool(serial or np.median(np.diff(values)) == 1)


def _spells_points(table: Table, column: int) -> bool:
    """Tell whether a column could be an argument; its first rows mostly show that it could not."""
    parts = (table.cells(column, rows) for rows in (500, None))
    spelled = table.holds_points(column) or all((r := whole_run(p)) and r.telling for p in parts)
    return spelled and (len(table.body) == 1 or table.variety(column) > 1)


def _down(table: Table, column: int) -> int:
    """Return the evidence for a column as the argument of curves in columns."""
    says, run = _says(table, column), table.runs[0] if table.runs else None
    if column != table.first:  # its place speaks against it
        return min(_COLUMN[says][_disorder(table, column)], 1)
    if says == "sure" and run and (run.telling or run.kind == "plain"):
        return _COLUMN[says][0]  # the header labels the curves, so repeats are replicates
    evidence = _COLUMN[says][disorder := _disorder(table, column)]
    if table.names.name is None:  # the first column is all that there is, unless it holds classes
        return evidence if disorder == 3 else max(evidence, 0)
    if says == "nothing":  # an index without a name is mostly one
        evidence += -1 if _like_ids(table) else table.names[column] == ""
    return evidence


def _in_columns(table: Table, arg: int | None) -> Iterator[Reading]:
    first, total, says = table.first, table.numbers.sum(), _says(table, table.first)
    later = [c for c, name in table.names.iloc[1:].items() if is_argument(name)]
    if table.names[first] == "" and len(table.names) > 2 and _like_ids(table):
        later += [c for c in table.names.index[1:2] if c not in table.in_runs]
    later = [c for c in later if _spells_points(table, c) and not _disorder(table, c)]
    counter = bool(later) and says not in _NAMED and counts(table.rough(first))
    for column in [arg] if arg else [first] * (not counter) + later[:1]:
        if not _spells_points(table, column):
            continue
        evidence, options = _down(table, column), Remedy(layout="columns")
        if column != first:
            evidence = evidence if counter or says not in ("likely", "possible") else -2
            options = {"arg": table.called(column)}
            if counter or says == "label" or not table.holds_readings(first):
                options["drop"] = [table.called(first)]
        yield Reading(options, total, evidence)
    if arg is None and says == "nothing" and all(map(table.holds_readings, table.names.index)):
        yield Reading({"layout": "columns", "argvals": range(len(table.body))}, total, -2)


def _by_calendar(table: Table, run: Run) -> int | None:
    """Return the evidence for a run where the rows are steps of time too: the finer one wins."""
    name = table.names.iloc[0]
    units = [u for word, u in words.TIME_UNITS.items() if len(word) > 2 and named(name, {word})]
    if not units and table.kinds[table.first] != "dates":
        return None
    down = DAYS[units[0]] if units else DAYS["day"]
    across = {"clock": 0, "month": DAYS["month"]}.get(run.kind, DAYS.get(run.unit, down))
    groups = run.kind == "band" and down < DAYS["year"] and len(run) <= len(table.body)
    if table.repeats(table.first):
        return 4
    return -2 if groups or run.kind in ("tenor", "R") or across > down else 2 + 2 * (across < down)


def _across(table: Table, run: Run) -> int:
    """Return the evidence for a run of headers as the argument of curves in rows."""
    first, values, says = table.first, run.rough, _says(table, table.first)
    labelled = says == "label" or not _spells_points(table, first)
    most = len(run) > (len(table.names) - 1) / 2
    if len(run) < 3 and not (most and (run.kind in ("plain", "clock") or run.telling and labelled)):
        return -4
    down, ids, disorder = _down(table, first), _like_ids(table), _disorder(table, first)
    unnamed = says in ("nothing", "age")
    fact = disorder > 1 and (unnamed or run.telling and says != "sure")
    fact |= disorder == 1 and unnamed and run.telling
    by_ones, in_run = bool((np.diff(values) == 1).all()), run.texts.index[0] == first
    if run.kind == "plain":  # bare numbers label curves as often, and are then the column's equal
        index = ids and table.names[first] in ("", "X")
        steady = even(values) and not run.counts and (fact or index and not by_ones)
        sure = labelled or in_run and (fact or not run.counts) or steady and unnamed
        return -4 if not ordered(values) else 3 if sure else min(down, 1)
    if run.telling and not labelled and says != "sure" and (told := _by_calendar(table, run)):
        return told
    if run.kind in ("other", "R") and not (even(values) and not by_ones):
        kind = "count" if run.kind == "other" else "years" if values[0] > 1700 else "calendar"
    elif run.kind in ("month", "other") or run.kind == "time" and DAYS.get(run.unit, 1) >= 1:
        kind = "calendar"
    else:
        kind = run.kind if run.kind in _RUN else "measure"
    longer = len(run) > len(table.body) and run.kind not in ("tenor", "month")
    open_ = (longer or ids) and not (in_run or disorder) and (run.telling or len(run) > 3)
    hint = 3 if labelled or in_run and run.telling else 2 if fact else int(open_)
    return _RUN[kind][hint] + (kind == "spectrum" and longer)


def _in_rows(table: Table) -> Iterator[Reading]:
    worded, says = not table.holds_readings(table.first), _says(table, table.first)
    for run in table.runs[:1]:
        used = table.numbers[run.texts.index.union([table.first])].sum()
        evidence = _across(table, run)
        # Uneven numbers like those below them may be the first curve, and no header.
        below = rough_numbers(table.body[:500].only(run.texts.index))
        uneven = run.kind == "plain" and len(below) and not even(run.rough)
        unknown = worded and says == "nothing" and table.names.iloc[0]
        if uneven and unknown and np.median(run.rough) <= below.max() + np.ptp(below):
            evidence = min(evidence, -2)
            yield Reading({"layout": "rows", "header": False}, used, -2)
        yield Reading({"layout": "rows"}, used, evidence)
    if not table.runs and (worded or says == "label" or table.names.name is None):
        yield Reading({"layout": "rows"}, table.numbers.sum(), -2)


def _as_label(table: Table, column: int, only_id: bool) -> int | None:
    """Return the evidence for a column as a long table's labels, if it could be them."""
    worded, said = not table.holds_readings(column), is_id(table.names[column])
    possible = worded or said and only_id or table.cells(column, 500).all(r"-?\d+([.,]0)?")
    if not (possible and table.repeats(column) and table.is_full(column)):
        return None
    return 2 if said and (only_id or worded) else 0 if worded else -3 + said


def _as_argument(table: Table, column: int, labels: dict[int, int]) -> int:
    """Return the evidence in a name for a long table's argument. Age may be a fact about each."""
    says, named_ones = _says(table, column), [c for c, label in labels.items() if label >= 0]
    fact = says == "age" and any(table.follows(column, c) for c in named_ones)
    return _COLUMN[says][0] if says in _NAMED and not fact else 0


def _pairing(table: Table, curve: list[int], arg: int, label: int) -> int | None:
    """Return the evidence in how labels and arguments tell the rows apart, if they do at all."""
    codes, pairs, curves = table.codes(*curve), table.variety(*curve, arg), table.variety(*curve)
    apart = pairs > 0.9 * len(table.body)
    if apart and pairs > 0.6 * curves * table.variety(arg) and 1 < curves < pairs:
        return 1  # a grid
    # Whole readings repeat too, but neither in blocks nor on a grid.
    if pairs == curves or label < 0 and (curves == 1 or not ordered(codes)):
        return None
    order = np.argsort(codes, kind="stable")
    steps = np.diff(table.rough(arg)[order])[np.diff(codes[order]) == 0]
    return -2 * (not apart) - 2 * (not ordered(np.r_[0, steps].cumsum()))


def _values(table: Table, curve: list[int], arg: int) -> tuple[list[int], float]:
    """Return the columns that could be a long table's readings, and the numbers then used."""
    channels = ("label", "other") if _says(table, arg) in _NAMED else ("label",)
    spelled = [c for c, run in table.in_runs.items() if run.kind not in channels]
    others = table.names.index.difference([*curve, arg, *spelled])
    free = [c for c in others if table.kinds[c] == "numbers"]
    keys = [curve] + [[arg]] * (table.variety(arg) <= len(table.body) / 2)
    tried = free[:_MOST_COLUMNS] if len(free) > 1 else []
    facts = [c for c in tried if any(table.follows(c, *key) for key in keys)]
    facts += [c for c in tried if c == table.first and counts(table.rough(c))]
    values = [c for c in free if c not in facts]
    called = [c for c in values if named(table.names[c], words.VALUES)]
    # Further readings are had one to a call, unless they outnumber the points and are the curve.
    few = called or len(values) <= table.variety(*curve, arg) / table.variety(*curve)
    used = {*curve, arg, *facts, *(values if few else values[:1])}
    return called or values[:3], table.numbers[list(used)].sum()


def _joint(table: Table, curve: list[int], arg: int, labels: dict[int, int]) -> list[int]:
    """Return the labels that only together tell all rows apart, as country and sex do."""
    key, rows = [*curve], len(table.body)
    for column in sorted(labels.keys() - {arg}, key=lambda c: -labels[c]):
        more = table.variety(*key, arg) < rows and not table.follows(column, *key, arg)
        key += [column] * (more and table.variety(*key, column) <= rows / 2)
    needed = len(key) > len(curve) and table.variety(*key[1:], arg) < rows
    return sorted(key) if needed and table.variety(*key, arg) == rows else []


def _long(table: Table, given: Roles, least: float) -> Iterator[Reading]:
    """Yield long readings, but for those that cannot come close to the ``least`` evidence."""
    free = table.names.index.difference([c for columns in given.values() for c in columns]).tolist()
    free = [c for k, c in enumerate(free) if k < _MOST_COLUMNS or c not in table.in_runs]
    free, only_id = free[: 2 * _MOST_COLUMNS], sum(is_id(table.names[c]) for c in free) == 1
    found = {c: _as_label(table, c, only_id) for c in free if "curve" not in given}
    labels = {c: label for c, label in found.items() if label is not None}
    keys = [(given["curve"], 2)] if "curve" in given else [([c], e) for c, e in labels.items()]
    for_given = 2 * ("arg" in given)
    args = {c: max(_as_argument(table, c, labels), for_given) for c in given.get("arg", free)}
    for (curve, label), arg in sorted(product(keys, args), key=lambda p: -p[0][1] - args[p[1]]):
        if label + args[arg] < least - 2 or arg in curve or not _spells_points(table, arg):
            continue
        for key in filter(None, (curve, _joint(table, curve, arg, labels))):
            if (evidence := _pairing(table, key, arg, label)) is None:
                continue
            # Off a grid, only its name tells the argument from readings that grow.
            evidence += label + args[arg] if args[arg] or evidence > 0 else min(label - 2, -2)
            values, used = given.get("value", []), table.numbers.sum()
            if not values:
                values, used = _values(table, key, arg)
                if len(values) > 1 and values[-1] in table.in_runs:  # which may be one curve
                    evidence = min(evidence, 1)
            if not _disorder(table, arg) and not given:  # so labels explain nothing but words
                alone = len(values) == 1 or table.variety(*key) > 1
                values = values if label >= 0 and alone and args[arg] else []
                evidence = evidence + 2 if len(values) == 1 else min(evidence, _down(table, arg))
            names = [table.called(c) for c in key]
            roles = {"curve": names if len(key) > 1 else names[0], "arg": table.called(arg)}
            yield from (Reading(roles | {"value": table.called(c)}, used, evidence) for c in values)
            if values and len(key) == 1 and used > table.numbers.sum() / 2:
                least = max(least, evidence)


def rank(table: Table, layout: str | None, given: Roles) -> list[Reading]:
    """Return the readings that agree with a layout and with the columns that were given."""
    found: list[Reading] = []
    if layout in (None, "columns"):
        found += _in_columns(table, given["arg"][0] if "arg" in given else None)
    if layout in (None, "rows"):
        found += _in_rows(table)
    if layout in (None, "long"):
        found += _long(table, given, max((r.evidence for r in shortlist(found)), default=-np.inf))
    return found
