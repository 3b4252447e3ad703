"""Which columns of a long table hold the curve's label, the argument and the reading."""

from .._support.names import ARGUMENTS, CURVES, SURE_ARGUMENTS, VALUES, named
from .cells import is_date
from .doubts import Remedy
from .table import Table


def long_roles(table: Table, given: dict[str, int]) -> dict[str, int] | None:
    """Return the columns of a long table's curve, arg and value, as far as they are evident."""
    roles, names, body = dict(given), table.names, table.body
    text = [
        c
        for c in names.index
        if not table.holds_points(c) and body[c].duplicated().any() and table.text(c).ne("").all()
    ]
    tests = {
        "curve": (
            [c for c in names.index if named(names[c], CURVES) and body[c].duplicated().any()],
            text,
        ),
        "arg": (
            [c for c in names.index if named(names[c], ARGUMENTS)],
            [c for c in names.index if is_date(table.text(c, 1).iloc[0])],
        ),
        "value": (
            [c for c in names.index if named(names[c], VALUES)],
            [c for c in names.index if c not in text],
        ),
    }
    for role, candidates in tests.items():
        for found in candidates:
            free = [column for column in found if column not in roles.values()]
            if role not in roles and len(free) == 1:
                roles[role] = free[0]
    return roles if len(roles) == 3 else None


def long_guess(table: Table, given: dict[str, int]) -> list[Remedy]:
    """Return the likeliest roles of a long table's columns, to offer them."""
    roles, names = dict(given), table.names
    points = [c for c in names.index if table.holds_points(c)]
    ranked = {
        "value": sorted(points, key=lambda c: (not named(names[c], VALUES), -c)),
        "arg": sorted(
            points[1:] + points[:1],
            key=lambda c: (not named(names[c], SURE_ARGUMENTS), not named(names[c], ARGUMENTS)),
        ),
        "curve": [c for c in names.index[:20] if table.body[c].nunique() < 0.7 * len(table.body)],
    }
    for role, columns in ranked.items():
        free = [column for column in columns if column not in roles.values()]
        if role not in roles and not free:
            return []
        roles[role] = roles[role] if role in roles else free[0]
    return [{role: table.called(roles[role]) for role in ("curve", "arg", "value")}]
