"""Dates in their usual spellings, wherever they stand: arguments, labels or headers."""

import datetime
import re
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Array
from .checks import warn

Coded = tuple[Array, Array]  # a code for each string, and the strings that the codes stand for
Tell = Callable[[str], None]  # takes a warning

_REGIONS = ("CET", "EET", "WET", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")  # name no one city
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
TIME = re.compile(r"(?<=\d)(?:T\d\d|(?:T|,? +)\d{1,2}:\d\d).*", re.I)
STORED = re.compile(r"\d{4}-\d\d-\d\dT")  # how a stored date is spelled among others
COMPACT = re.compile(r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})(?P<mark>[-/.])(\d\d?)(?P=mark)(\d\d?)")
_WORDED = (
    rf"(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th)?[-./ ]*{_MONTH}[-./, ]*(?:\d\d)?\d\d"
    rf"|{_MONTH}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}})|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
_SHORT_MONTH = re.compile(_MONTH.replace("[a-z]*", r"-\d\d"), re.I)  # as spreadsheets show a month
_NAMED_MONTH = rf"{_MONTH}\.?[- ]?\d{{4}}|\d{{4}}[- ]{_MONTH}|{_SHORT_MONTH.pattern}"
_PERIOD = re.compile(r"(\d{4})(?:[-_ ]?([QMW])|[-/](?=\d\d$))(\d\d?)", re.I)
_PERIOD_FIRST = re.compile(r"(?:(Q)(\d)[-/ ]|(\d\d)/)(\d{4})", re.I)
DATE = re.compile(
    rf"(?:{YEAR_LAST.pattern}|{_YEAR_FIRST.pattern}|{_WORDED})(?:{TIME.pattern})?"
    rf"|\d{{8}}{TIME.pattern}|{_NAMED_MONTH}|{_PERIOD.pattern}|{_PERIOD_FIRST.pattern}",
    re.I,
)


class NotDate(ValueError):
    """The string at ``position`` is no date like the others."""

    def __init__(self, position: int) -> None:
        self.position = position


class AmbiguousDate(NotDate):
    """The string at ``position`` could be day/month or month/day, as could all the others."""


def _on_own_clock(times: pd.DatetimeIndex, clock: pd.DatetimeIndex, tell: Tell) -> pd.DatetimeIndex:
    """Return zoned times in a zone where each shows its ``clock``, as summer time needs."""
    if (times.tz_localize(None) == clock).all():
        return times
    offsets = clock - times.tz_convert(None)
    firsts = np.flatnonzero(~offsets.duplicated())
    probes = [(times[k].to_pydatetime(warn=False), offsets[k]) for k in firsts]
    known = zoneinfo.available_timezones() - {"localtime"}
    for name in sorted(known, key=lambda name: (name not in _REGIONS, name)):
        zone = zoneinfo.ZoneInfo(name)
        if all(time.astimezone(zone).utcoffset() == offset for time, offset in probes):
            local = times.tz_convert(name)
            if (local.tz_localize(None) == clock).all():
                return local
    tell(
        f"The times' offsets from UTC fit no one time zone, so all are put on the clock of "
        f"{times.tz}; to keep each one's own clock, remove the offsets."
    )
    return times


def _with_offsets(clock: pd.DatetimeIndex, offsets: Array, tell: Tell) -> pd.DatetimeIndex:
    """Return what clocks show as times in a zone, if they have offsets from UTC, in seconds."""
    if np.isnan(offsets).all():
        return clock
    if np.isnan(offsets).any():
        raise ValueError("Some times have a time zone and some have none; give them all one.")
    utc = (clock - offsets.astype("m8[s]")).tz_localize("UTC")
    first = datetime.timezone(datetime.timedelta(seconds=offsets[0]))
    return _on_own_clock(utc.tz_convert(first), clock, tell)


def _day_comes_first(codes: Array, texts: Array) -> bool:
    found = {k: match for k, text in enumerate(texts) if (match := YEAR_LAST.fullmatch(text))}
    first, second = (any(int(match[i]) > 12 for match in found.values()) for i in (1, 3))
    unsure = [k for k, m in found.items() if m[2] != "." and int(m[1]) != int(m[3])]
    if unsure and not (first or second):
        raise AmbiguousDate(int((codes == unsure[-1]).argmax()))
    return first or not second


def _start(year: int, kind: str, number: int) -> datetime.date:
    """Return the first day of a quarter, a month or an ISO week."""
    if kind == "W":
        return datetime.date.fromisocalendar(year, number, 1)
    return datetime.date(year, 3 * number - 2 if kind == "Q" else number, 1)


def _day(text: str, dayfirst: bool) -> pd.Timestamp:
    """Return a day. Numbers are spelled out, or pandas would swap them to fit."""
    if match := YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        year = int(match[4]) + 2000 * (len(match[4]) == 2)
        text = str(datetime.date(year, int(month), int(day)))
    elif match := _YEAR_FIRST.fullmatch(text):
        text = str(datetime.date(int(match[1]), int(match[3]), int(match[4])))
    elif match := _PERIOD.fullmatch(text):
        text = str(_start(int(match[1]), (match[2] or "M").upper(), int(match[3])))
    elif match := _PERIOD_FIRST.fullmatch(text):
        text = str(_start(int(match[4]), "Q" if match[1] else "M", int(match[2] or match[3])))
    elif _SHORT_MONTH.fullmatch(text):
        text = text.replace("-", " 20")
    elif not (DATE.fullmatch(text) or COMPACT.fullmatch(text)):
        raise ValueError(text)
    return pd.Timestamp(text)


def _time(text: str) -> pd.Timestamp:
    """Return a time on any one day. Pandas would take GMT+1 to be west of Greenwich."""
    return pd.Timestamp("2000-01-01" + re.sub(r" ?(?:GMT|UTC) ?(?=[-+]\d)", " ", text))


def _in_one_run(stamps: list[pd.Timestamp], short: list[bool], tell: Tell) -> list[pd.Timestamp]:
    """Give the ``short`` years the centuries in which the record is shortest.

    It ends in 1969 to 2068, as ``strptime`` has it, unless a year is written in full.
    """
    years = np.unique([(stamp.year - 1969) % 100 + 1969 for stamp in stamps])
    gaps = np.diff(years, append=years[0] + 100)
    last = years[::-1][gaps[::-1].argmax()]
    if full := [stamp.year for stamp, cut in zip(stamps, short, strict=True) if not cut]:
        last = max(full) + (last - max(full)) % 100
    elif last > datetime.date.today().year + 10:
        tell(
            f"Years of two digits were read as a record that ends in {last}; if that is wrong, "
            "write them with four."
        )
    return [
        stamp.replace(year=last - (last - stamp.year) % 100) if cut else stamp
        for stamp, cut in zip(stamps, short, strict=True)
    ]


def _stamps(coded: Coded, parse: Callable[[str], pd.Timestamp]) -> list[pd.Timestamp]:
    stamps = []
    for code, text in enumerate(coded[1]):
        try:
            stamps.append(parse(text))
        except ValueError:
            raise NotDate(int((coded[0] == code).argmax())) from None
    return stamps


def _clock(stamps: list[pd.Timestamp], codes: Array) -> tuple[pd.DatetimeIndex, Array]:
    """Return what the clock shows, and its offset from UTC in seconds, if any."""
    offsets = np.array([s.utcoffset().total_seconds() if s.tz else np.nan for s in stamps])
    clock = pd.to_datetime([s.tz_localize(None) if s.tz else s for s in stamps])
    return clock[codes.ravel()], offsets[codes.ravel()]


def _only_look_so(texts: Array, stamps: list[pd.Timestamp]) -> bool:
    """Tell whether months are rather seasons, as 2010-11 may be, or days, as Jan-15 may be."""
    month, year = np.array([(stamp.month, stamp.year % 100) for stamp in stamps]).T
    if all(map(_SHORT_MONTH.fullmatch, texts)):  # they are whichever lie closer together
        closer = np.ptp(30 * month + year) < np.ptp(month + 12 * year)
        return bool(closer and 0 < year.min() <= year.max() <= 31)
    seasons = (f"{stamp.year}-{(stamp.year + 1) % 100:02}" for stamp in stamps)
    return all(map(str.__eq__, texts, seasons))


def read_dates(days: Coded, times: Coded, dayfirst: bool | None, tell: Tell) -> pd.DatetimeIndex:
    """Return dates from their days and their `TIME`, apart, as a long record has few of either."""
    first = _day_comes_first(*days) if dayfirst is None else dayfirst
    stamps = _stamps(days, lambda text: _day(text, first))
    if len(stamps) > 1 and _only_look_so(days[1], stamps):
        raise NotDate(0)
    if any(short := [not re.search(r"\d{4}", text) for text in days[1]]):
        stamps = _in_one_run(stamps, short, tell)
    clock, offsets = _clock(_stamps(times, _time), times[0])
    return _with_offsets(_clock(stamps, days[0])[0] + (clock - clock.normalize()), offsets, tell)


def read_formatted(dates: Coded, form: str, tell: Tell) -> pd.DatetimeIndex:
    """Return dates in the format of ``strptime``, but for those that are `STORED`."""

    def parse(text: str) -> pd.Timestamp:
        return pd.to_datetime(text, format=None if STORED.match(text) and "T" not in form else form)

    stamps = _stamps(dates, parse)
    if "%y" in form:
        stamps = _in_one_run(stamps, [not STORED.match(text) for text in dates[1]], tell)
    return _with_offsets(*_clock(stamps, dates[0]), tell)


def _from_objects(labels: pd.Index, name: str) -> pd.DatetimeIndex:
    stamps = [pd.Timestamp(label) for label in labels]
    if len(zones := {stamp.tz is None for stamp in stamps}) > 1:
        raise ValueError(f"{name} mixes times with and without a time zone; localise them all.")
    clock = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    if zones == {True}:
        return clock
    times = pd.DatetimeIndex([stamp.tz_convert(stamps[0].tz) for stamp in stamps])
    return _on_own_clock(times, clock, warn)


def _from_texts(labels: pd.Index, name: str) -> pd.DatetimeIndex | None:
    texts = [str(label).strip().removesuffix(".0") for label in labels]
    if not all(DATE.fullmatch(text) or COMPACT.fullmatch(text) for text in texts):
        return None
    days = [TIME.sub("", text) for text in texts]
    times = [text[len(day) :] for text, day in zip(texts, days, strict=True)]
    coded = [pd.factorize(np.array(part, object)) for part in (days, times)]
    try:
        return read_dates(coded[0], coded[1], None, warn)
    except AmbiguousDate as error:
        raise ValueError(
            f"{name} has dates like {texts[error.position]!r}, which could be day/month or "
            "month/day; convert them with pandas.to_datetime and its dayfirst=."
        ) from None
    except NotDate:
        return None


def as_dates(labels: Any, name: str = "The coordinate") -> pd.DatetimeIndex | None:
    """Return labels as dates if all are dates or spell them, and else None, as for plain years.

    A week, a month or a quarter stands for its first day, and a missing label gives NaT. Where
    day and month cannot be told apart, a ValueError says so of ``name``.
    """
    labels = pd.Index(labels, tupleize_cols=False)
    if isinstance(labels.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        labels = pd.Index(list(labels), name=labels.name, tupleize_cols=False)
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        return labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if labels.nlevels > 1 or not len(known := labels.dropna()):
        return None
    typed = known.inferred_type in ("date", "datetime", "datetime64")
    if (dates := (_from_objects if typed else _from_texts)(known, name)) is None:
        return None
    places = np.where(labels.isna(), -1, np.cumsum(labels.notna()) - 1)
    return dates.take(places, fill_value=pd.NaT).rename(labels.name)


def dates_unless_doubtful(labels: Any, name: str, meanwhile: str) -> pd.DatetimeIndex | None:
    """Return `as_dates`. Where that refuses, warn of why and of what holds ``meanwhile``."""
    try:
        return as_dates(labels, name)
    except ValueError as error:
        warn(f"{error} Until then {meanwhile}.")
        return None
