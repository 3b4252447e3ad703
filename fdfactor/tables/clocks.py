"""Times of day and elapsed times, in tables."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.dates import DATE

CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.I)
_DAY = 86400


def _rising(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


def seconds_of(texts: Sequence[str], heading: str = "") -> Array:
    """Return seconds. Two fields are hours and minutes, unless the rest or the heading deny it."""
    parts = np.array([CLOCK.findall(text)[0] for text in texts])
    first, second, third = np.where(parts[:, :3] == "", "0", parts[:, :3]).astype(float).T
    fraction = np.array([float("0" + text.replace(",", ".")) for text in parts[:, 3]])
    half = np.char.lower(parts[:, 4])
    first = np.where(half == "", first, first % 12 + 12 * (half == "p"))
    short = (parts[:, 2] == "") & (half == "")
    by_hour = 3600 * first + 60 * second + third + fraction
    by_minute = np.where(short, 60 * first + second + fraction, by_hour)
    said = re.search(r"(?<![:\w])(mm?:ss|min:s)", heading.lower()) or fraction[short].any()
    # A stopwatch shows its hours only once it has some.
    mixed = short.any() and not short.all()
    hours_later = mixed and by_minute[short].max() < 3600 <= by_minute[~short].min()
    disordered = hours_later and not _rising(by_hour)
    stopwatch = disordered and (_rising(by_minute) or first[short].max() > 24)
    return by_minute if said or stopwatch else by_hour


def past_midnight(seconds: Array) -> Array:
    """Add a day to the times after midnight, where up to 24 hours run through it in step."""
    steps = np.diff(seconds)
    if len(steps) < 2 or (steps < 0).sum() != 1 or seconds.max() >= _DAY:
        return seconds
    turn = int(steps.argmin())
    if seconds[-1] > seconds[0] or steps[turn] + _DAY > 2 * steps.max():
        return seconds
    return seconds + _DAY * (np.arange(len(seconds)) > turn)


def through_midnight(seconds: Array, curves: Array | None) -> Array:
    """Let the times of each curve run on past midnight, if that puts them all in order."""
    curves = np.zeros(len(seconds), int) if curves is None else curves
    order = np.argsort(curves, kind="stable")
    parts = np.split(seconds[order], np.flatnonzero(np.diff(curves[order])) + 1)
    turned = [past_midnight(own) for own in parts]
    # A table in no order may seem to pass midnight in one curve by chance.
    if all((np.diff(own) >= 0).all() for own in turned):
        return np.concatenate(turned)[np.argsort(order, kind="stable")]
    return seconds


def durations(seconds: Array) -> pd.Index:
    """Return seconds as durations, in the resolution that pandas gives to text."""
    unit = pd.to_timedelta(["0:00:00"]).unit
    return pd.to_timedelta(np.round(seconds * 1e6).astype(np.int64), unit="us").as_unit(unit)


def disguised(numbers: Sequence[str]) -> list[str] | None:
    """Return ``0030`` or ``00.30`` as clock times, if only as such their steps are even."""
    found = [re.fullmatch(r"([012]\d|\d(?=\.))\.?([0-5]\d)", text) for text in numbers]
    if len(found) < 4 or not all(found):
        return None
    clocks = [f"{match[1]}:{match[2]}" for match in found if match]
    as_numbers = np.diff([float(text) for text in numbers])
    steps = np.diff(past_midnight(seconds_of(clocks)))
    return clocks if np.ptp(steps) == 0 and np.ptp(as_numbers) > 1e-9 else None


def is_recent(dates: pd.Index) -> bool:
    """Tell whether labels were dates indeed, and no serial numbers such as 1001-01."""
    return dates.dtype.kind == "M" and 1600 < dates.min().year <= dates.max().year < 2400


def is_date(text: str) -> bool:
    """Tell whether a string is written like a date or a time of day."""
    return bool(DATE.fullmatch(text) or CLOCK.fullmatch(text))
