"""Arguments that are numbers, dates or durations, and the floats that stand for them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing, number

DAY = pd.Timedelta(days=1)
_KINDS = {"M": "date", "m": "duration"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_points(values: Any, name: str) -> pd.Index:
    """Return argument values as a new flat index of numbers, dates or durations."""
    plain = isinstance(values, pd.Index) or type(values) is np.ndarray
    if (
        plain
        and values.ndim == 1
        and values.dtype == float
        and np.isfinite(np.asarray(values)).all()
    ):
        return pd.Index(np.array(values))  # the usual case needs none of what follows
    if isinstance(values, xr.DataArray):
        values = values.variable.to_index() if values.ndim == 1 else values.values
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; drop those points.")
    if np.ndim(values) == 0:
        values = [values[()] if isinstance(values, np.ndarray) else values]
    elif np.ndim(values) > 1:
        if np.size(values) != max(np.shape(values)):
            raise ValueError(
                f"{name} has shape {np.shape(values)}; give a flat sequence of points."
            )
        values = np.ravel(values)
    points = pd.Index(values, copy=True)
    if isinstance(points, pd.CategoricalIndex):
        points = pd.Index(list(points))
    if isinstance(points, pd.PeriodIndex):
        points = points.to_timestamp()
    if points.hasnans if points.nlevels == 1 else False:
        raise ValueError(f"{name} has missing values; drop those points.")
    if points.dtype.kind not in "iufmM":
        points = _from_objects(points, name)
    if points.dtype.kind in "iuf":
        points = pd.Index(np.asarray(points))
        if not np.isfinite(points).all():
            raise ValueError(f"{name} has infinite values; drop those points.")
    return points


def _from_objects(points: pd.Index, name: str) -> pd.Index:
    kind = points.inferred_type
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return points.astype(float)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(points)
    if kind == "time":
        return pd.to_timedelta([time.isoformat() for time in points])
    if kind in ("date", "datetime", "datetime64") or (
        kind == "string" and all(_ISO_DATE.match(text) for text in points)
    ):
        stamps = [pd.Timestamp(str(x) if kind == "string" else x) for x in points]
        zones = {stamp.tz is None for stamp in stamps}
        if len(zones) > 1:
            raise ValueError(f"{name} mixes times with and without a time zone; localise them all.")
        return pd.DatetimeIndex([s if s.tz is None else s.tz_convert(stamps[0].tz) for s in stamps])
    raise TypeError(
        f"{name} must hold numbers, dates or durations, not {listing(points[:3])}; convert it "
        "with pandas.to_numeric or pandas.to_datetime. If these name the curves, transpose the "
        "table."
    )


def as_length(value: Any, name: str) -> float:
    """Return a positive length along the argument; a duration counts in days."""
    if isinstance(value, np.timedelta64) or hasattr(value, "total_seconds"):
        value = pd.Timedelta(value) / DAY
    return number(value, name, positive=True)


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
            points = points - self.origin
        return np.array(points / DAY, dtype=float)

    def decode(self, x: Any) -> pd.Index:
        """Return the arguments that the floats stand for."""
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if self.kind == "number":
            return pd.Index(x)
        # Over a day or more, floats cannot tell nanoseconds apart.
        unit, per_day = ("us", 864e8) if np.abs(x).max(initial=0) > 1 else ("ns", 864e11)
        lengths = pd.Index(np.round(x * per_day).astype(np.int64).astype(f"m8[{unit}]"))
        return lengths if self.origin is None else self.origin + lengths


def as_range(rangeval: Any) -> tuple[tuple[float, float], Axis]:
    """Return the ends of a range as floats, with its axis. One number ``b`` means (0, b)."""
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
