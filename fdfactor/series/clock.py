"""The order of a series of curves, its step, and the labels of its future."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from ..inference.dependence import coordinates_of

_DAY, _YEAR = pd.Timedelta(days=1), pd.Timedelta(days=365.25)


class Clock(NamedTuple):
    """When each curve was observed, in whole steps."""

    name: Hashable  # of the coordinate that orders them
    order: Array
    times: Array  # in that order, from 0
    calendar: tuple[float, ...]  # the periods that the dates suggest, in steps
    future: Callable[[Array], pd.Index | None]  # the labels so many steps after the last
    even: bool = True


def is_dated(labels: pd.Index) -> bool:
    """Tell whether labels are dates or periods."""
    return labels.dtype.kind == "M" or isinstance(labels, pd.PeriodIndex)


def _as_time(labels: pd.Index) -> pd.Index | None:
    """Return labels as numbers or times, if they are those or spell them."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels))
    if labels.inferred_type == "string":
        numbers = pd.to_numeric(labels, errors="coerce")
        if numbers.hasnans:
            labels = pd.to_datetime(labels, format="ISO8601", errors="coerce")
        else:
            labels = numbers
        return None if labels.hasnans else labels
    if labels.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(labels)
    return labels if labels.dtype.kind in "iufMm" or isinstance(labels, pd.PeriodIndex) else None


def _units(labels: pd.Index) -> tuple[Array, Callable[[Array], pd.Index], tuple[float, ...]]:
    """Return sorted labels as numbers, the way back, and the calendar's periods in that unit."""
    last = labels[-1]
    if isinstance(labels, pd.PeriodIndex):
        length = ((last + 48).start_time - last.start_time) / 48 / labels.freq.n
        year = _YEAR / length
        periods = _DAY / length, 7 * _DAY / length, round(year) if year < 13 else year
        at = partial(pd.PeriodIndex.from_ordinals, freq=labels.freq)
        return labels.asi8 - last.ordinal, lambda k: at(last.ordinal + k), periods
    if labels.dtype.kind in "iuf":
        values = labels.to_numpy(float if labels.dtype.kind == "f" else np.int64)
        return values - values[-1], lambda k: pd.Index(values[-1] + k), ()
    zone = getattr(labels, "tz", None)
    local = labels if zone is None else labels.tz_localize(None)
    days = np.asarray((local - local[-1]) / _DAY)
    if labels.dtype.kind == "m" or np.diff(days).min() < 1:
        elapsed = np.asarray((labels - last) / _DAY)
        return elapsed, lambda k: last + pd.to_timedelta(k, "D").round("us"), (1, 7, 365.25)

    def stepped(offset: Callable[[int], pd.DateOffset]) -> Callable[[Array], pd.Index]:
        return lambda steps: pd.DatetimeIndex(
            [local[-1] + offset(round(k)) for k in steps]
        ).tz_localize(zone, ambiguous=False, nonexistent="shift_forward")

    months = np.asarray(12 * local.year + local.month)
    if np.diff(days).min() >= 28 and (local.is_month_end.all() or np.ptp(local.day) <= 2):
        ends = local.is_month_end.all()
        offset = pd.offsets.MonthEnd if ends else lambda k: pd.DateOffset(months=k)
        return months - months[-1], stepped(offset), (12,)
    if np.median(np.diff(days)) == 1 and local.day_of_week.max() < 5:
        dates = local.to_numpy("datetime64[D]")
        return -np.busday_count(dates, dates[-1]), stepped(pd.offsets.BDay), (5, 365.25 * 5 / 7)
    return days, stepped(lambda k: pd.DateOffset(days=k)), (7, 365.25)


def clock_of(curves: xr.DataArray) -> Clock:
    """Read an array over the curves. Dates order them, or else numbers that label them."""
    table, n = coordinates_of(curves), len(curves)
    name = dim = curves.dims[0]
    labels = _as_time(table[dim])
    if labels is None or labels.dtype.kind in "iuf":
        dated = [k for k, own in table.items() if is_dated(own)]
        name, labels = (dated[0], table[dated[0]]) if dated else (dim, labels)
    if labels is None:
        return Clock(dim, np.arange(n), np.arange(n), (), lambda _: None)
    if labels.hasnans:
        raise ValueError(f"Some curves have no {name}; give them one, or leave them out.")
    if labels.has_duplicates:
        raise ValueError(
            f"The {name} {listing(labels[labels.duplicated()].unique(), 3)} is repeated, and a "
            "series has one curve at a time; average those curves, or keep one."
        )
    order = labels.argsort()
    numbers, back, calendar = _units(labels[order])
    gaps = np.sort(np.diff(numbers))
    for step in (gaps[(len(gaps) - 1) // 2], gaps[0]):
        steps = (numbers - numbers[0]) / step
        times = np.round(steps).astype(int)
        if np.abs(steps - times).max() < 0.25 and np.diff(times).min() > 0 and times[-1] < 10 * n:
            periods = tuple(round(float(period / step), 4) for period in calendar)
            return Clock(name, order, times, periods, lambda k: back(k * step))  # noqa: B023
    return Clock(name, order, np.arange(n), (), lambda k: back(k * gaps[len(gaps) // 2]), False)
