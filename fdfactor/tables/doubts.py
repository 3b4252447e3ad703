"""A reader's options, and errors that suggest only options that have been tried on the table."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import xarray as xr

from .._support.checks import warn

_MOST_TRIALS = 40  # readings of one table, in search of remedies
_MOST_OFFERED = 3
_MOST_NEEDED = 5  # doubts in a row that one remedy settles

_remarks: ContextVar[list[str]] = ContextVar("remarks")
Remedy = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """The keywords of `read_csv`, of which the other readers have some."""

    layout: str | None = None
    curve: Any = None
    arg: Any = None
    value: Any = None
    names: Any = None
    argvals: Any = None
    usecols: Any = None
    drop: Any = ()
    units: bool | None = None
    header: bool | None = None
    skiprows: int = 0
    skipfooter: int = 0
    fill: bool = False
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    na_values: Any = ()


class Doubt(ValueError):
    """What stops a table from being read, what may be done by hand, and options that may help."""

    def __init__(self, reason: str, by_hand: str = "", *remedies: Remedy) -> None:
        super().__init__(reason)
        self.reason, self.by_hand, self.remedies = reason, by_hand, remedies


def remark(message: str) -> None:
    """Keep a warning until the reading that it belongs to has succeeded."""
    _remarks.get().append(message)


def as_list(value: Any) -> list[Any]:
    """Return one item or several as a list."""
    return [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)


def spell(remedy: Remedy) -> str:
    """Return options as they are typed."""
    fixed = ("layout", "decimal")
    return ", ".join(f'{k}="{v}"' if k in fixed else f"{k}={v!r}" for k, v in remedy.items())


def _shape(array: xr.DataArray) -> str:
    points, curves = array.shape
    return f"{curves:,} curve{'s' * (curves != 1)} of {points:,} point{'s' * (points != 1)}"


class Reading:
    """One table and the options given for it."""

    def __init__(self, read: Callable[[Options], xr.DataArray], given: dict[str, Any]) -> None:
        self.read, self.known, self.trials = read, set(given), 0
        lists: Remedy = {key: as_list(given[key]) for key in ("drop", "na_values")}
        self.options = Options(**given | lists)

    def _attempt(self, remedy: Remedy) -> tuple[xr.DataArray, list[str]]:
        token = _remarks.set([])
        try:
            return self.read(replace(self.options, **remedy)), _remarks.get()
        finally:
            _remarks.reset(token)

    def _working(self, doubt: Doubt, base: Remedy, depth: int) -> Iterator[str]:
        """Yield the remedies that read the table, each with whatever else it then needs."""
        options = replace(self.options, **base)
        for remedy in doubt.remedies:
            trial = base | remedy
            for key in {"drop", "na_values"} & set(remedy):
                trial[key] = [*getattr(options, key), *remedy[key]]
            if trial == base or not self.known >= set(trial) or self.trials >= _MOST_TRIALS:
                continue
            self.trials += 1
            try:
                yield f"{spell(trial)} ({_shape(self._attempt(trial)[0])})"
            except Doubt as further:
                if depth < _MOST_NEEDED:
                    yield from islice(self._working(further, trial, depth + 1), 1)
            except (ValueError, TypeError):
                continue

    def result(self) -> xr.DataArray:
        """Return the curves, or raise the first doubt with the options that settle it."""
        try:
            array, remarks = self._attempt({})
        except Doubt as doubt:
            offers = list(dict.fromkeys(self._working(doubt, {}, 1)))[:_MOST_OFFERED]
            ways = [doubt.by_hand] * bool(doubt.by_hand)
            ways += [f"give {', or '.join(offers)}"] * bool(offers)
            advice = ", or ".join(ways) or "check the table's header and first column"
            raise ValueError(f"{doubt.reason}; {advice}.") from None
        for message in dict.fromkeys(remarks):
            warn(message)
        return array
