"""What the strings in a table mean: numbers, gaps, dates and labels."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .clocks import CLOCK, durations, past_midnight, seconds_of
from .doubts import Doubt

MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "nat",
        "null",
        "none",
        "nil",
        "missing",
        "<na>",
        "#n/a",
        "#na",
    }
    | {".", "..", "-", "--", "\u2013", "\u2014", "?", "\\n"}
)
_SPACES = " '\u2019\u00a0\u2009\u202f"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = r"(?:(?:T|,? +)\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME}|\d{{4}}-\d\d")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d)({_TIME})")
_WORDED = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\d?[-. ]*{_MONTH}[-., ]*(?:\d\d)?\d\d"
    rf"|{_MONTH}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}}){_TIME}",
    re.I,
)
_MONTH_YEAR = re.compile(rf"{_MONTH}[- ]\d{{4}}", re.I)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_OPEN_END = re.compile(r"(?<=\d) ?\+$")  # the last age of a life table, 110+
_RARE_FORMATS = ("%y-%m-%d", "%y/%m/%d", "%Y-%d-%m", "%Y/%d/%m")


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = "[" + _SPACES + (",]" if decimal == "." else ".]"), re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I
    )


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_PLAIN = {
    mark: str.maketrans({"\u2212": "-", mark: ".", other: None} | dict.fromkeys(_SPACES))
    for mark, other in (".,", ",.")
}


def is_date(text: str) -> bool:
    """Tell whether a string is written like a date or a time of day."""
    return any(
        form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _WORDED, _MONTH_YEAR, CLOCK)
    )


def is_point(text: str) -> bool:
    """Tell whether a string could be a value of the argument."""
    bare = _OPEN_END.sub("", text)
    return any(form.fullmatch(bare) for form in _NUMBER.values()) or is_date(text)


def mostly_points(texts: Iterable[str]) -> bool:
    """Tell whether most of the first strings that are no gaps are numbers or dates."""
    found = [is_point(text) for text in islice(texts, 500) if text.lower() not in MISSING]
    return sum(found) > len(found) / 2


def one_form(labels: Iterable[Any]) -> dict[str, str]:
    """Return the composed form of each label that is written in several Unicode forms."""
    forms: dict[str, set[str]] = {}
    for label in labels:
        if isinstance(label, str):
            forms.setdefault(unicodedata.normalize("NFC", label), set()).add(label)
    return {text: form for form, texts in forms.items() if len(texts) > 1 for text in texts}


def as_labels(texts: Iterable[str]) -> pd.Index:
    """Return labels: whole numbers if nothing is lost by that, else the strings."""
    texts = list(texts)
    forms = one_form(texts)
    texts = [forms.get(text, text) for text in texts]
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts)
    return pd.Index([int(text) for text in texts] if whole else texts)


def place(cells: pd.DataFrame, text: str) -> str:
    """Say where a string first stands."""
    row, column = np.argwhere(cells.to_numpy() == text)[0]
    return f"{text!r} in row {cells.index[row]}, column {cells.columns[column]}"


def find_decimal(cells: pd.DataFrame, sep: str) -> str:
    """Return the decimal mark that the numbers show; refuse where it could be either."""
    texts = pd.unique(cells.to_numpy().ravel())
    point, comma = (
        np.array([bool(_NUMBER[mark].fullmatch(text)) for text in texts]) for mark in ".,"
    )
    if (point != comma).any():
        return "." if point.sum() >= comma.sum() else ","
    marks = ".," if sep == ";" else ","
    doubtful = [text for text in texts[point] if any(mark in text for mark in marks)]
    if doubtful:
        reason = f"{place(cells, doubtful[0])} could have a decimal or a thousands mark"
        raise Doubt(reason, "", {"decimal": "."}, {"decimal": ","})
    return "."


class NotNumbers(Doubt):
    """Cells that should hold numbers and do not."""

    def __init__(self, cells: pd.DataFrame, odd: list[str], decimal: str) -> None:
        reason = f"{place(cells, odd[0])} is not a number with the decimal mark {decimal!r}"
        super().__init__(reason, "correct it")
        self.odd, self.where = odd, cells.isin(odd)


@dataclass(frozen=True)
class Dialect:
    """How one file writes its numbers and dates."""

    decimal: str
    missing: frozenset[str]
    dayfirst: bool | None
    date_format: str | None

    def number(self, text: str) -> float | None:
        """Return a float, NaN for a gap, or None for anything else."""
        if text.lower() in self.missing:
            return np.nan
        if not _NUMBER[self.decimal].fullmatch(text):
            return None
        value = float(text.translate(_PLAIN[self.decimal]))
        return np.nan if f"{value:.15g}" in self.missing else value

    def numbers(self, cells: pd.DataFrame) -> Array:
        """Return floats, with NaN for missing values."""
        codes, texts = pd.factorize(cells.to_numpy().ravel())
        values = [self.number(text) for text in texts]
        if None in values:
            odd = [text for text, value in zip(texts, values, strict=True) if value is None]
            raise NotNumbers(cells, odd, self.decimal)
        return np.array(values, dtype=float)[codes].reshape(cells.shape)

    def points(self, cells: pd.DataFrame, heading: str = "", curves: Any = None) -> pd.Index:
        """Return one row or column of arguments; ``curves`` says whose each is in a long table."""
        codes, texts = pd.factorize(cells.to_numpy().ravel())
        if blank := [text for text in texts if text.lower() in MISSING]:
            raise Doubt(
                f"The argument is missing: {place(cells, blank[0])}",
                "fill it in or delete those values",
            )
        if not self.date_format and all(map(CLOCK.fullmatch, texts)):
            seconds = pd.Series(seconds_of(texts, heading)[codes])
            groups = seconds.groupby(np.zeros(len(codes)) if curves is None else curves)
            turned = groups.transform(lambda own: past_midnight(own.to_numpy()))
            # A table in no order may seem to pass midnight in one curve by chance.
            in_order = (turned.groupby(groups.ngroup()).diff().dropna() >= 0).all()
            return durations((turned if in_order else seconds).to_numpy())
        if (
            self.date_format
            or sum(map(is_date, texts)) > len(texts) / 2
            or all(map(_COMPACT.fullmatch, texts))
        ):
            return self._dates(cells, list(texts))[codes]
        closed = {text: text.rstrip("+ ") for text in texts if _OPEN_END.search(text)}
        cells = cells.map(lambda text: closed.get(text, text)) if closed else cells
        values = Dialect(self.decimal, frozenset(), None, None).numbers(cells).ravel()
        whole = all(re.fullmatch(r"[-+]?\d{1,15}", closed.get(text, text)) for text in texts)
        return pd.Index(values.astype(np.int64) if whole else values)

    def _day_comes_first(self, cells: pd.DataFrame, texts: list[str]) -> bool:
        found = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
        if self.dayfirst is not None or not found:
            return bool(self.dayfirst)
        first, second = (max(int(match[i]) for match in found) > 12 for i in (1, 3))
        if (
            first
            or second
            or all(match[2] == "." or int(match[1]) == int(match[3]) for match in found)
        ):
            return first or not second
        reason = f"{place(cells, found[-1][0])} could be day/month or month/day"
        raise Doubt(reason, "", {"dayfirst": True}, {"dayfirst": False})

    def _dates(self, cells: pd.DataFrame, texts: list[str]) -> pd.Index:
        dayfirst = not self.date_format and self._day_comes_first(cells, texts)
        stamps = []
        for text in texts:
            try:
                stamps.append(self._date(text, dayfirst))
            except ValueError:
                raise Doubt(
                    f"{place(cells, text)} is not a date like the others",
                    "correct it",
                    {"dayfirst": not dayfirst},
                    *({"date_format": form} for form in _RARE_FORMATS),
                ) from None
        offsets = {stamp.utcoffset() for stamp in stamps}
        if len(offsets) > 1 and None in offsets:
            raise ValueError("Some times have a time zone and some have none; give them all one.")
        return pd.to_datetime(stamps, utc=len(offsets) > 1)

    def _date(self, text: str, dayfirst: bool) -> Any:
        if self.date_format:
            return pd.to_datetime(text, format=self.date_format)
        if match := _YEAR_LAST.fullmatch(text):  # spelled out, or pandas would swap them to fit
            day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
            year = int(match[4]) + (
                0 if len(match[4]) == 4 else 2000 if int(match[4]) < 69 else 1900
            )
            return pd.Timestamp(f"{pd.Timestamp(year, int(month), int(day)):%Y-%m-%d}{match[5]}")
        if CLOCK.fullmatch(text) or not (is_date(text) or _COMPACT.fullmatch(text)):
            raise ValueError(text)
        if _YEAR_FIRST.fullmatch(text) and int(re.split(r"\D", text)[1]) > 12:
            raise ValueError(text)
        return pd.Timestamp(text)
