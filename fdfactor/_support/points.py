"""Values in whatever type they come: numbers, durations, dates with zones, Polars and Arrow."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .checks import listing
from .dates import as_dates

_FIXED = re.compile(r"(-?\d+) s east of UTC, called (.*)")
DAY = pd.Timedelta(days=1)
_ROUNDING, _OF_STEP = 1e-6, 1e-4  # the most that it moves a point: of the range; of the next step


def zone_name(zone: datetime.tzinfo) -> str:
    """Return the text; ``str`` alone would turn a fixed "CET" into the zone with summer time."""
    if file := re.search(r"zoneinfo/(.+)|^(\w.*)", str(getattr(zone, "_filename", ""))):
        return f"dateutil/{file[1] or file[2]}"
    offset = zone.utcoffset(None)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if offset is not None:
        plain = str(datetime.timezone(offset))
        name = zone.tzname(None) or plain
        seconds = offset.total_seconds()
        return plain if name == plain else f"{seconds:.0f} s east of UTC, called {name}"
    raise ValueError(
        f"The time zone {zone!r} has no name to be kept by; convert to one like 'Europe/Oslo'."
    )


def named_zone(name: str) -> Any:
    """Return the zone of this text, in a form that pandas and matplotlib both take."""
    if fixed := _FIXED.fullmatch(name):
        return datetime.timezone(datetime.timedelta(seconds=int(fixed[1])), fixed[2])
    return pd.Timestamp(0, tz=name).tz


def in_zone(utc: Any, name: str) -> Any:
    """Return times that are in UTC, without saying so, in the zone of this name."""
    return utc.tz_localize("UTC").tz_convert(named_zone(name))


def as_points(values: Any, name: str) -> pd.Index:
    """Return argument values as a new flat index of numbers, dates or durations."""
    plain = isinstance(values, pd.Index) or type(values) is np.ndarray
    plain = plain and values.ndim == 1 and values.dtype in (np.float64, np.int64)
    if plain and np.isfinite(np.asarray(values)).all():
        return pd.Index(np.array(values), copy=False)  # the usual case needs none of what follows
    values = native(values)
    if isinstance(values, xr.DataArray):
        values = values.variable.to_index() if values.ndim == 1 else values.values
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; drop those points.")
    if not (shape := np.shape(values)):
        values = [values[()] if isinstance(values, np.ndarray) else values]
    elif len(shape) > 1:
        if np.size(values) != max(shape):
            raise ValueError(f"{name} has shape {shape}; give a flat sequence of points.")
        values = np.ravel(values)
    points = pd.Index(values, copy=True)
    if isinstance(points.dtype, pd.ArrowDtype | pd.CategoricalDtype):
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


def same_points(one: pd.Index, other: pd.Index) -> bool:
    """Tell whether two indexes are equal; pandas 2 denies that of times in two resolutions."""
    if one.dtype.kind == other.dtype.kind in "mM" and len(one) == len(other):
        return bool((one == other).all())
    return bool(one.equals(other))


def without_rounding(points: pd.Index, known: pd.Index | None = None) -> pd.Index:
    """Make points equal that differ only by rounding; to one of ``known``, if it is among them."""
    kind, count = points.dtype.kind, 0 if known is None else len(known)
    every = points if known is None else known.append(points)
    if every.dtype.kind not in "fmM" or len(every) < 3:
        return points
    if kind == "f" and np.diff(x := every.to_numpy()).min() > _ROUNDING * abs(x[-1] - x[0]):
        return points  # the usual grid needs no sorting
    where, distinct = pd.factorize(every, sort=True)
    dated = kind in "mM"
    x = np.asarray(distinct.tz_convert(None) if getattr(distinct, "tz", None) else distinct)
    x = x.astype(f"{kind}8[us]").astype(np.int64) / 1000 if dated else x.astype(float)  # in ms
    x = x - x[0]
    most = min(_ROUNDING * x[-1], 1 if dated else np.inf)
    if (apart := np.diff(x) > most).all():
        return points
    first, last = np.flatnonzero(np.r_[True, apart]), np.flatnonzero(np.r_[apart, True])
    steps = np.r_[np.inf, x[first[1:]] - x[last[:-1]], np.inf]
    same = x[last] - x[first] <= np.minimum(most, _OF_STEP * np.minimum(steps[:-1], steps[1:]))
    run, chosen = np.cumsum(np.r_[False, apart]), (first + last) // 2
    chosen[[0, -1]] = 0, len(x) - 1  # the range stays whole
    chosen[run[where[:count]]] = where[:count]
    places = np.where(same[run], chosen[run], np.arange(len(x)))
    return distinct[places[where[count:]]].rename(points.name)


def is_cftime(value: Any) -> bool:
    """Tell whether this is a date in a climate model's calendar."""
    return type(value).__module__.startswith("cftime")


def _from_cftime(when: Any, name: str) -> np.datetime64:
    """Return the same date or, in a calendar with dates that do not exist, part of the year."""
    if not 0 < when.year < 9999:
        raise ValueError(f"{name} has the year {when.year}; shift the years into 1 to 9998.")
    start, end = (np.datetime64(f"{when.year + k:04}", "us") for k in (0, 1))
    days = {"360_day": 360, "all_leap": 366}.get(when.calendar)
    if days is None and (when.month, when.day, when.year % 100) != (2, 29, 0):
        return np.datetime64(when.isoformat(), "us")
    elapsed = (when - when.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)) / DAY
    return start + (end - start) * (elapsed / (days or 366))


def holds_points(values: pd.Index) -> bool:
    """Tell whether labels are numbers, dates or durations, of whatever type."""
    if values.dtype.kind in "iufmM" or isinstance(values, pd.PeriodIndex):
        return True
    return len(values) > 0 and (isinstance(values[0], datetime.date) or is_cftime(values[0]))


def _from_objects(points: pd.Index, name: str) -> pd.Index:
    kind = points.inferred_type
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return points.astype(float)
    if len(points) and all(map(is_cftime, points)):
        return pd.DatetimeIndex(np.array([_from_cftime(date, name) for date in points]))
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(points)
    if kind == "time":
        return pd.to_timedelta([time.isoformat() for time in points])
    if (dates := as_dates(points, name)) is not None:
        return dates
    raise TypeError(
        f"{name} must hold numbers, dates or durations, not {listing(points[:3])}; convert it "
        "with pandas.to_numeric or pandas.to_datetime. If these name the curves, transpose the "
        "table."
    )


def _column(column: Any) -> pd.Series:
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which it does not require
        return pd.Series(column.to_numpy() if column.dtype.is_numeric() else column.to_list())


def is_foreign(value: Any) -> bool:
    """Tell whether this is an object of Polars or Arrow, without importing either."""
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow")


def native(value: Any) -> Any:
    """Return a table as a DataFrame, a column as an array, and anything else as it is.

    Neither has row labels, so a column must not become a Series, which is matched by label.
    """
    if not is_foreign(value):
        return value
    value = value.collect() if hasattr(value, "collect") else value
    names = getattr(value, "column_names", None) or getattr(value, "columns", None)
    if names is None:
        column = _column(value)
        return column.to_numpy() if column.dtype.kind in "iufb" else pd.Index(column)
    columns = value.columns if hasattr(value, "column_names") else value.get_columns()
    return pd.concat(map(_column, columns), axis=1, ignore_index=True).set_axis(names, axis=1)
