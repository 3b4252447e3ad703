"""Arguments that are numbers, dates or durations, and the floats that stand for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import listing, number
from .._support.points import DAY, as_points

_NS_DAYS = 100_000  # nanoseconds count no further than 292 years
_KINDS = {"M": "date", "m": "duration"}


def as_length(value: Any, name: str) -> float:
    """Return a positive length along the argument; a duration counts in days."""
    if isinstance(value, np.timedelta64) or hasattr(value, "total_seconds"):
        value = pd.Timedelta(value) / DAY
    return number(value, name, positive=True)


def _coarse(dates: Any) -> Any:
    return dates.as_unit("us") if dates.unit == "ns" else dates


@dataclass(frozen=True)
class Axis:
    """How arguments become floats: dates and durations count days, dates from ``origin``."""

    kind: str = "number"
    origin: pd.Timestamp | None = None

    @classmethod
    def of(cls, points: pd.Index) -> "Axis":
        """Return the axis that suits these points."""
        kind = _KINDS.get(points.dtype.kind, "number")
        return cls(kind, points.min() if kind == "date" else None)

    def encode(self, points: pd.Index, name: str) -> Array:
        """Return the floats that stand for the points."""
        kind = _KINDS.get(points.dtype.kind, "number") if len(points) else self.kind
        if kind != self.kind:
            raise TypeError(
                f"{name} holds {kind}s but the basis is over {self.kind}s; "
                f"give {self.kind}s, or create the basis from a range of {kind}s."
            )
        if self.kind == "number" or not len(points):
            return np.array(points, dtype=float)
        if self.origin is not None:
            if (points.tz is None) != (self.origin.tz is None):
                raise TypeError(
                    f"{name} has time zone {points.tz} but the basis has {self.origin.tz}; "
                    "use tz_localize so that both have one, or neither."
                )
            try:
                points = points - self.origin
            except (OverflowError, pd.errors.OutOfBoundsDatetime):
                points = _coarse(points) - _coarse(self.origin)
        return np.array(points / DAY, dtype=float)

    def decode(self, x: Any) -> pd.Index:
        """Return the arguments that the floats stand for."""
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if self.kind == "number":
            return pd.Index(x)
        # Over a day or more, floats cannot tell nanoseconds apart.
        unit, per_day = ("us", 864e8) if np.abs(x).max(initial=0) > 1 else ("ns", 864e11)
        lengths = pd.Index(np.round(x * per_day).astype(np.int64).astype(f"m8[{unit}]"))
        if self.origin is None:
            return lengths
        far = np.abs(x).max(initial=0) > _NS_DAYS
        return (_coarse(self.origin) if far else self.origin) + lengths


def as_range(rangeval: Any) -> tuple[tuple[float, float], Axis]:
    """Return the ends of a range as floats, with its axis. One number ``b`` means (0, b)."""
    if type(rangeval) is tuple and len(rangeval) == 2 and {*map(type, rangeval)} <= {int, float}:
        start, end = map(float, rangeval)
        if -np.inf < start < end < np.inf:  # the usual case needs no index
            return (start, end), Axis("number", None)
    points = as_points((0, 1) if rangeval is None else rangeval, "rangeval")
    axis = Axis.of(points)
    ends = axis.encode(points, "rangeval")
    if len(ends) == 1 and axis.kind != "date":
        ends = np.array([0, ends[0]])
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            f"rangeval=({listing(points)}) is not a range; give (start, end) with start < end."
        )
    return (float(ends[0]), float(ends[1])), axis


def is_scalar(points: Any) -> bool:
    """Tell whether the user gave one point, and not a sequence of them."""
    return np.ndim(points) == 0
