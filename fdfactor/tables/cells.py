"""What the strings in a table mean: numbers, gaps, times, arguments, bands of ages and labels."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.dates import COMPACT, DATE, TIME, AmbiguousDate, NotDate, read_dates, read_formatted
from .doubts import Doubt, Remedy, remark
from .grid import Grid

CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.I)
_DAY = 86400
_WORDS_FOR_GAPS = "na n/a n.a. nan -nan nat null none nil missing <na> #n/a #na"
_MARKS_FOR_GAPS = ". .. - -- \u2013 \u2014 ? \\n"
MISSING = frozenset(["", *_WORDS_FOR_GAPS.split(), *_MARKS_FOR_GAPS.split()])
_SPACES = " '\u2019\u00a0\u2009\u202f"
_OPEN_END = re.compile(r"(?<=\d) ?\+$")  # the last age of a life table, 110+
# A formula that failed, in any language, or a cell that was too narrow to show its number.
_ERROR = re.compile(r"#\S+[!?]|#{3,}|#NV|#N/D|#GETTING_DATA|Err: ?\d{3}")
_ROUGH = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?\+?", re.I)
_RARE_FORMATS = ("%y-%m-%d", "%y/%m/%d", "%Y-%d-%m", "%Y/%d/%m", "%b-%d")
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # numbers that lose nothing by being read as integers

# Bands of ages, as life tables write them: <1, 1-4, 5 to 9, 85+.
_YEARS = r"(?: ?(?:years?|yrs?|y)(?: old)?)?"
_BAND = re.compile(
    rf"(?:ages?d?[ _]?|y)?(?:(?:< ?|under |less than )(?P<under>\d+){_YEARS}"
    rf"|(?P<over>>= ?|\u2265 ?|> ?|over )?(?P<low>\d+)(?: ?(?:[-\u2013\u2014]|to) ?(?P<high>\d+))?"
    rf"(?P<plus> ?\+)?{_YEARS}(?P<open> ?\+| (?:and|or|&) (?:over|older|above|more|up)| plus)?)",
    re.I,
)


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


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = "[" + _SPACES + (",]" if decimal == "." else ".]"), re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    finite = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{finite}|inf|infinity)", re.I)


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_PLAIN = {
    mark: str.maketrans({"\u2212": "-", mark: ".", other: None} | dict.fromkeys(_SPACES))
    for mark, other in (".,", ",.")
}


def is_error(text: str) -> bool:
    """Tell whether a string is what a spreadsheet shows in place of a result."""
    return bool(_ERROR.fullmatch(text))


def is_gap(text: str) -> bool:
    """Tell whether a string stands where a reading should, and so says nothing of its column."""
    return text.lower() in MISSING or is_error(text)


def is_band(text: str) -> bool:
    """Tell whether a string is written like a band, or like one age."""
    return bool(_BAND.fullmatch(text))


def band_starts(texts: Iterable[str]) -> Array | None:
    """Return where each band starts, if these distinct strings are bands that do not overlap.

    That tells them from labels such as ``1-1, 1-2``, and from months such as ``2024-01``.
    """
    spans, ranges = [], False
    for text in texts:
        if not (band := _BAND.fullmatch(text)) or len(band["low"] or "") > 9:
            return None
        low = int(band["low"] or 0)
        high = int(band["under"] or band["high"] or low)
        if band["high"] and high <= low:
            return None
        ranges |= bool(band["high"] or band["under"] or (band["open"] or "+").strip() != "+")
        spans.append((low, np.inf if band["over"] or band["plus"] or band["open"] else high))
    if len(spans) < 2 or not ranges:
        return None
    low, high = np.array(sorted(spans)).T
    if (np.diff(low) == 0).any() or (low[1:] < high[:-1]).any():
        return None
    return np.array([span[0] for span in spans])


def is_point(text: str) -> bool:
    """Tell whether a string could be a value of the argument."""
    bare = _OPEN_END.sub("", text)
    return any(form.fullmatch(bare) for form in _NUMBER.values()) or is_date(text)


def kinds_of(cells: Grid) -> dict[int, str]:
    """Say whether each column holds numbers, dates, bands, text or nothing."""
    filled, points = (~cells.by_shape(is_gap)).sum(axis=0), cells.by_shape(is_point)
    dates = cells.by_shape(is_date).sum(axis=0) > filled / 2
    numbers = points.sum(axis=0) > filled / 2
    kinds = np.select([filled == 0, dates, numbers], ["nothing", "dates", "numbers"], "text")
    found = dict(zip(cells.columns, kinds.tolist(), strict=True))
    for column in cells.columns[(cells.by_shape(is_band) & ~points).any(axis=0)]:
        if band_starts(filter(is_band, cells.column(column).distinct[1])) is not None:
            found[column] = "bands"
    return found


def mostly_points(texts: Iterable[str]) -> bool:
    """Tell whether most of the first strings that are no gaps are numbers or dates."""
    found = [is_point(text) for text in islice(texts, 500) if not is_gap(text)]
    return sum(found) > len(found) / 2


def rough_numbers(cells: Grid | pd.Series, gaps: bool = False) -> Array:
    """Return the numbers among strings, with either decimal mark, and with or without gaps."""
    grid = cells if isinstance(cells, Grid) else Grid.of(cells, range(len(cells)), [0])
    values = grid.floats(_ROUGH, str.maketrans({",": ".", ".": ".", "+": None}))
    return values.ravel() if gaps else values[~np.isnan(values)]


def one_form(labels: Iterable[Any]) -> dict[str, str]:
    """Return the composed form of each label that is written in several Unicode forms."""
    forms: dict[str, set[str]] = {}
    for label in labels:
        if isinstance(label, str) and not label.isascii():
            forms.setdefault(unicodedata.normalize("NFC", label), set()).add(label)
    return {text: form for form, texts in forms.items() if len(texts) > 1 for text in texts}


def as_labels(texts: Iterable[str]) -> pd.Index:
    """Return labels: whole numbers if nothing is lost by that, else the strings."""
    texts = list(texts)
    forms = one_form(texts)
    texts = [forms.get(text, text) for text in texts]
    whole = all(map(WHOLE.fullmatch, texts))
    return pd.Index([int(text) for text in texts] if whole else texts)


def find_decimal(cells: Grid, sep: str, header: Grid | None = None) -> str:
    """Return the decimal mark that the numbers show; refuse where it could be either."""
    marks, doubt, lead, shown = ".," if sep == ";" else ",", None, 0, False
    marked = cache(lambda: any(map(cells.may_hold, marks)))
    for block in chain([] if header is None else [header], cells.blocks()):
        codes, shapes = block.shapes
        point, comma = (np.array([_NUMBER[m].fullmatch(s) for s in shapes], bool) for m in ".,")
        lead += np.bincount(codes.ravel()) @ (point.astype(int) - comma)
        shown |= (point != comma).any()
        doubtful = point & np.array([any(m in shape for m in marks) for shape in shapes], bool)
        doubt = doubt or (block.place(doubtful[codes]) if doubtful.any() else None)
        if block is not header and (shown or not marked()):  # the other mark is then no number
            break
    if doubt and not shown:
        reason = f"{doubt} could have a decimal or a thousands mark"
        raise Doubt(reason, "", {"decimal": "."}, {"decimal": ","})
    return "." if lead >= 0 else ","


class NotNumbers(Doubt):
    """Cells that should hold numbers and do not."""

    def __init__(self, cells: Grid, where: Array, odd: list[str], decimal: str) -> None:
        if is_error(odd[0]):
            fault, by_hand = "a spreadsheet's error, not a number", "mend it in the spreadsheet"
        else:
            marked = re.search(r"\d[.,]\d", odd[0])
            fault = "not a number" + f" with the decimal mark {decimal!r}" * bool(marked)
            by_hand = "correct it"
        super().__init__(f"{cells.place(where)} is {fault}", by_hand)
        self.cells, self.where, self.odd = cells, where, odd


@dataclass(frozen=True)
class Dialect:
    """How one file writes its numbers and dates."""

    decimal: str
    na_values: tuple[Any, ...] = ()
    dayfirst: bool | None = None
    date_format: str | None = None

    @cached_property
    def codes(self) -> list[float]:
        """The numbers that stand for gaps."""
        codes = [code for code in self.na_values if not isinstance(code, str)]
        for text in set(self.na_values) - set(codes):
            marks = [mark for mark in (self.decimal, ".") if _NUMBER[mark].fullmatch(text)]
            codes += [float(text.translate(_PLAIN[mark])) for mark in marks[:1]]
        return codes

    def without_codes(self, values: Array) -> Array:
        """Put NaN in place of the codes for gaps, which count to 15 digits."""
        for code in self.codes:
            values[np.isclose(values, code, rtol=5e-15, atol=0)] = np.nan
        return values

    def numbers(self, cells: Grid) -> Array:
        """Return floats, with NaN for missing values."""
        values = cells.floats(_NUMBER[self.decimal], _PLAIN[self.decimal])
        missing = MISSING | {code.lower() for code in self.na_values if isinstance(code, str)}
        where = np.isnan(values)
        codes, texts = cells.pick(where).distinct
        if (odd := np.array([text.lower() not in missing for text in texts], bool)).any():
            where[where] = odd[codes.ravel()]
            raise NotNumbers(cells, where, list(texts[odd]), self.decimal)
        return self.without_codes(values)

    def _dates(self, cells: Grid) -> pd.Index:
        try:
            if self.date_format:
                return read_formatted(cells.distinct, self.date_format, remark)
            lengths = cells.by_shape(lambda shape: len(TIME.sub("", shape).encode()), int)
            days, times = cells.cut(lengths)
            return read_dates(days.distinct, times.distinct, self.dayfirst, remark)
        except NotDate as error:
            place = cells.place(error.position)
            ways: list[Remedy] = [{"dayfirst": True}, {"dayfirst": False}]
            if isinstance(error, AmbiguousDate):
                raise Doubt(f"{place} could be day/month or month/day", "", *ways) from None
            ways += [{"date_format": rare} for rare in _RARE_FORMATS]
            raise Doubt(f"{place} is not a date like the others", "correct it", *ways) from None

    def points(self, cells: Grid, heading: str = "", curves: Any = None) -> pd.Index:
        """Return one row or column of arguments; ``curves`` says whose each is in a long table."""
        spread, cells = cells.without_repeats()
        if (blank := cells.by_shape(lambda shape: shape.lower() in MISSING)).any():
            reason = f"The argument is missing: {cells.place(blank)}"
            raise Doubt(reason, "fill it in or delete those values")
        if not self.date_format and _all(cells, CLOCK.fullmatch, CLOCK):
            seconds = seconds_of(list(cells.texts().flat), heading)
            return durations(through_midnight(seconds[spread], curves))
        dated = cells.by_shape(is_date).mean() > 0.5 or _all(cells, r"\d{8}", COMPACT)
        if self.date_format or dated:
            return self._dates(cells)[spread]
        if any(map(_OPEN_END.search, cells.shapes[1])):
            lengths = cells.by_shape(lambda text: len(_OPEN_END.sub("", text).encode()), int)
            cells = cells.cut(lengths)[0]
        if np.isinf(values := replace(self, na_values=()).numbers(cells).ravel()).any():
            raise Doubt(f"The argument is infinite: {cells.place(np.isinf(values))}", "correct it")
        return pd.Index(values.astype(np.int64) if cells.all(r"[-+]?\d{1,15}") else values)[spread]


def _all(cells: Grid, shape: Any, form: re.Pattern[str]) -> bool:
    """Tell whether all cells have a form in which the digits matter; shapes rule it out fast."""
    return cells.all(shape) and all(map(form.fullmatch, cells.distinct[1]))
