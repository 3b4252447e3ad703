"""Which columns of a long table hold the curve's label, the argument and the reading."""

import numpy as np
import pandas as pd

from .._support.checks import listing
from .._support.names import ARGUMENTS, CURVES, MEASURES, SURE_ARGUMENTS, VALUES, is_id, named
from .cells import rough_numbers
from .clocks import is_date
from .doubts import Doubt, Remedy, remark
from .runs import counts, whole_run
from .table import Table

_MOST_COLUMNS = 12  # that are tried as labels and as arguments


def _holds_labels(table: Table, column: int) -> bool:
    return not table.holds_points(column) and table.repeats(column) and table.is_full(column)


def long_roles(table: Table, given: dict[str, int]) -> dict[str, int] | None:
    """Return the columns of a long table's curve, arg and value, as far as they are evident."""
    roles, names, first = dict(given), table.names.to_dict(), table.row(0).to_dict()
    tests = {
        "curve": (
            lambda c: named(names[c], CURVES) and table.repeats(c),
            lambda c: _holds_labels(table, c),
        ),
        "arg": (lambda c: named(names[c], ARGUMENTS), lambda c: is_date(first[c])),
        "value": (lambda c: named(names[c], VALUES), lambda c: not _holds_labels(table, c)),
    }
    for role, own in tests.items():
        for test in own:
            if role not in roles:
                free = [c for c in names if c not in roles.values() and test(c)]
                roles |= {role: free[0]} if len(free) == 1 else {}
        if role not in roles:
            return None
    return roles


def _pairs(table: Table, *columns: int) -> int:
    """Return how many different rows some columns have."""
    codes = table.codes(columns[0])
    for column in columns[1:]:
        codes = pd.factorize(codes * table.variety(column) + table.codes(column))[0]
    return int(codes.max()) + 1


def _follows(table: Table, column: int, other: int) -> bool:
    """Tell whether a column is constant wherever another one is."""
    return _pairs(table, column, other) == table.variety(other)


def _could_label(table: Table, column: int) -> bool:
    if not 1 < table.variety(column) < 0.7 * len(table.body) or not table.is_full(column):
        return False
    fractions = table.holds_readings(column) and not table.cells(column).all(r"-?\d+([.,]0)?")
    return is_id(table.names[column]) or not fractions


def remark_on_merged_curves(table: Table, roles: dict[str, int]) -> None:
    """Point out a column that tells apart what a guessed label would make one curve."""
    others = [c for c in table.names.index[:_MOST_COLUMNS] if c not in roles.values()]
    if not others or _pairs(table, roles["curve"], roles["arg"]) == len(table.body):
        return
    for column in others:
        if _could_label(table, column) and _pairs(table, column, roles["arg"]) == len(table.body):
            remark(
                f"The curves were taken from {table.names[roles['curve']]!r}, which makes some "
                f"readings replicates; for a curve for each {table.names[column]!r}, give "
                f"curve={table.called(column)!r}."
            )


def starts_anew(table: Table) -> bool:
    """Tell whether the first column's numbers fall back only where some column's label changes."""
    top = table.rows(slice(500))
    for column in table.names.index[1:_MOST_COLUMNS]:
        if top.repeats(column) and _in_blocks(top, column) and _could_label(table, column):
            values, changes = rough_numbers(table.cells(table.first)), np.diff(table.codes(column))
            if len(values) == len(table.body) and changes[np.diff(values) < 0].all():
                return True
    return False


def _in_blocks(table: Table, column: int) -> bool:
    """Tell whether a column's equal cells stand together."""
    return bool((np.diff(table.codes(column)) >= 0).all())


def remark_on_labels(table: Table) -> None:
    """Point out the one column among curves that looks like the labels of a long table."""
    ids = [column for column, name in table.names.iloc[1:].items() if is_id(name)]
    if len(ids) == 1 and table.cells(ids[0]).all(str.isdecimal) and _could_label(table, ids[0]):
        remark(
            f"{table.names[ids[0]]!r} is read as a curve, but looks like labels; if it is, give "
            f"curve={table.called(ids[0])!r}."
        )


def _likeliest(table: Table, given: dict[str, int]) -> tuple[int, int] | None:
    """Return the label's and the argument's columns: the pair that best tells the rows apart."""
    names, n = table.names, len(table.body)
    free = [c for c in names.index[:_MOST_COLUMNS] if c not in given.values()]
    labels = [given["curve"]] if "curve" in given else [c for c in free if _could_label(table, c)]
    args = [c for c in free if table.holds_points(c) or whole_run(table.cells(c))]
    # Where each row has a label of its own, rows are more likely curves than readings.
    listed = is_id(names.iloc[0]) or not table.holds_points(table.first)
    listed, ranked = listed and not given and not table.repeats(table.first), []
    for arg in [given["arg"]] if "arg" in given else args:
        naming = sum(named(names[arg], w) for w in (SURE_ARGUMENTS, ARGUMENTS | MEASURES))
        own = [c for c in labels if c != arg and not _follows(table, arg, c)]
        for curve in own:
            pairs, count = _pairs(table, curve, arg), table.variety(curve)
            fill = pairs / (count * table.variety(arg))
            blocks = _in_blocks(table, curve)
            labelled = "curve" in given or is_id(names[curve]) or not table.holds_points(curve)
            if listed and (pairs < n or fill < 0.9):
                continue
            # Whole readings repeat too, but neither in blocks nor with each argument.
            if labelled or blocks or fill > 0.5 and pairs > 0.9 * n:
                # A group of curves tells rows apart no better than the curves in it do.
                nested = sum(_follows(table, other, curve) for other in own)
                rank = bool(naming), fill > 0.5, round(pairs / n, 1), is_id(names[curve]), nested
                ranked.append(((*rank, naming, labelled, blocks, fill), (curve, arg)))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def long_doubt(table: Table, given: dict[str, int], reason: str) -> Doubt | None:
    """Return a doubt with the likeliest roles of the columns, if they could form a long table."""
    if (found := _likeliest(table, given)) is None:
        return None
    (curve, arg), names = found, table.names
    shared = table.variety(arg) <= len(table.body) / 2
    values = [given["value"]] if "value" in given else []
    for c in [] if values else names.index.drop([curve, arg]):
        constant = _follows(table, c, curve) or shared and _follows(table, c, arg)
        if table.holds_readings(c) and not constant and not _numbers_rows(table, c):
            values.append(c)
    if not values:
        return None
    values.sort(key=lambda c: not named(names[c], VALUES))
    if len(values) > 1:
        reason += f". As a long table it has the readings {listing(names[values])}, one to a call"
    roles = {"curve": table.called(curve), "arg": table.called(arg)}
    remedies: list[Remedy] = [roles | {"value": table.called(c)} for c in values[:3]]
    return Doubt(reason, "", *remedies)


def _numbers_rows(table: Table, column: int) -> bool:
    return counts(values := rough_numbers(table.cells(column))) and len(values) == len(table.body)
