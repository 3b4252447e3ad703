"""A reader's options, and what stops a table from being read."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

remarks: ContextVar[list[str]] = ContextVar("remarks")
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
    skiprows: Any = 0
    skipfooter: int = 0
    fill: bool = False
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    na_values: Any = ()

    def updated(self, remedy: Remedy) -> "Options":
        """Return the options with a remedy, whose columns to drop and gaps add to those given."""
        return Options(**combined(vars(self), remedy))


class Doubt(ValueError):
    """What stops a table from being read, what may be done by hand, and options that may help."""

    def __init__(self, reason: str, by_hand: str = "", *remedies: Remedy) -> None:
        super().__init__(reason)
        self.reason, self.by_hand, self.remedies = reason, by_hand, remedies


def remark(message: str) -> None:
    """Keep a warning until the reading that it belongs to has succeeded."""
    remarks.get().append(message)


def as_list(value: Any) -> list[Any]:
    """Return one item or several as a list."""
    return [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)


def combined(one: Remedy, other: Remedy) -> Remedy:
    """Return two sets of options as one, with the columns to drop and the gaps of both."""
    adding = {"drop", "na_values"} & set(one) & set(other)
    return one | other | {key: [*one[key], *other[key]] for key in adding}


def spell(remedy: Remedy) -> str:
    """Return options as they are typed."""
    fixed = ("layout", "decimal")
    return ", ".join(f'{k}="{v}"' if k in fixed else f"{k}={v!r}" for k, v in remedy.items())
