"""Times of day, elapsed times, and dates with or without an offset from UTC, in tables."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.points import on_own_clock
from .doubts import Doubt, Remedy, remark
from .grid import Grid

CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.I)
_DAY = 86400

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(r"(?<=\d)(?:T|,? +)\d{1,2}:\d\d.*", re.I)
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?")
YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_WORDED = (
    rf"(?:[a-z]+,? )?(?:\d\d?[-. ]*{_MONTH}[-., ]*(?:\d\d)?\d\d"
    rf"|{_MONTH}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
_DATE = re.compile(
    rf"(?:{YEAR_LAST.pattern}|\d{{4}}(?P<s>[-/.])\d\d?(?P=s)\d\d?|{_WORDED})(?:{_TIME.pattern})?"
    rf"|\d{{4}}-\d\d|{_MONTH}[- ]\d{{4}}",
    re.I,
)
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_RARE_FORMATS = ("%y-%m-%d", "%y/%m/%d", "%Y-%d-%m", "%Y/%d/%m")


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


def is_date(text: str) -> bool:
    """Tell whether a string is written like a date or a time of day."""
    return bool(_DATE.fullmatch(text) or CLOCK.fullmatch(text))


def _day_comes_first(cells: Grid, days: Grid) -> bool:
    codes, texts = days.distinct
    found = {k: match for k, text in enumerate(texts) if (match := YEAR_LAST.fullmatch(text))}
    if not found:
        return False
    first, second = (max(int(match[i]) for match in found.values()) > 12 for i in (1, 3))
    if first or second or all(m[2] == "." or int(m[1]) == int(m[3]) for m in found.values()):
        return first or not second
    reason = f"{cells.place(codes == max(found))} could be day/month or month/day"
    raise Doubt(reason, "", {"dayfirst": True}, {"dayfirst": False})


def _day(text: str, dayfirst: bool) -> pd.Timestamp:
    if match := YEAR_LAST.fullmatch(text):  # spelled out, or pandas would swap them to fit
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 2000 if int(match[4]) < 69 else 1900)
        return pd.Timestamp(datetime.date(year, int(month), int(day)).isoformat())
    if not (_DATE.fullmatch(text) or COMPACT.fullmatch(text)):
        raise ValueError(text)
    if _YEAR_FIRST.fullmatch(text) and int(re.split(r"\D", text)[1]) > 12:
        raise ValueError(text)
    return pd.Timestamp(text)


def _time(text: str) -> pd.Timestamp:
    """Return a time on any one day. Pandas would take GMT+1 to be west of Greenwich."""
    return pd.Timestamp("2000-01-01" + re.sub(r" ?(?:GMT|UTC) ?(?=[-+]\d)", " ", text))


def _before_time(shape: str) -> int:
    return len(_TIME.sub("", shape).encode())


def read_dates(cells: Grid, dayfirst: bool | None, form: str | None) -> pd.Index:
    """Return dates. Days and times are read apart, as a long record has few of either."""

    def read(part: Grid, parse: Callable[[str], pd.Timestamp]) -> tuple[pd.Index, Any]:
        """Return what the clock shows, and its offset from UTC in seconds, if any."""
        (codes, texts), stamps = part.distinct, []
        for code, text in enumerate(texts):
            try:
                stamps.append(parse(text))
            except ValueError:
                ways: list[Remedy] = [{"date_format": rare} for rare in _RARE_FORMATS]
                reason = f"{cells.place(codes == code)} is not a date like the others"
                raise Doubt(reason, "correct it", {"dayfirst": not dayfirst}, *ways) from None
        offsets = np.array([s.utcoffset().total_seconds() if s.tz else np.nan for s in stamps])
        clock = pd.to_datetime([s.tz_localize(None) if s.tz else s for s in stamps])
        return clock[codes.ravel()], offsets[codes.ravel()]

    if form:
        clock, offsets = read(cells, lambda text: pd.to_datetime(text, format=form))
    else:
        days, times = cells.cut(cells.by_shape(_before_time, int))
        dayfirst = _day_comes_first(cells, days) if dayfirst is None else dayfirst
        midnight = read(days, lambda text: _day(text, bool(dayfirst)))[0]
        clock, offsets = read(times, _time)
        clock = midnight + (clock - clock.normalize())
    if np.isnan(offsets).all():
        return clock
    if np.isnan(offsets).any():
        raise ValueError("Some times have a time zone and some have none; give them all one.")
    utc = (clock - offsets.astype("m8[s]")).tz_localize("UTC")
    if np.ptp(offsets) == 0:
        return utc.tz_convert(datetime.timezone(datetime.timedelta(seconds=offsets[0])))
    return on_own_clock(utc, clock, remark)
