"""Runs of headers that spell out the argument: 850, X850, 850 nm, MIN1, [00:30], Jan, 10 Yr."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._support import names as words
from .._support.arrays import Array
from .cells import CLOCK, band_starts, disguised, is_band, is_date, is_point, rough_numbers
from .grid import Grid

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: k
    for k, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 9, 4 if k == 9 else 3)
}
_MONTH = re.compile(rf"(\D*[\W_])?({'|'.join(_MONTHS)})([\W_]\D*)?")
_TIME = re.compile(r"(\D*)(\d+:\d\d(?::\d\d)?)(\D*)")
_NUMBER = re.compile(r"(.*?)(-?)(\d+(?:[.,]\d+)?)\+?(\D*?(?:(?:cm\^?-1|1/cm)\W*)?)")
_SPECTRAL_WORDS = {"wavelength", "wavenumber", "wl", "lambda", "freq", "frequency"}
_LABELS = words.CURVES | {"probe", "sensor", "rep", "replicate", "run", "well", "trial", "unnamed"}


@dataclass(frozen=True)
class Run:
    """Cells of one form. Their ``values`` are known, or are left for a dialect to read."""

    texts: pd.Series  # without what they share
    kind: str  # plain, clock, month, tenor, band, time, spectrum, R, other or label
    values: Array | None = None
    unit: str = ""
    title: str = ""

    def __len__(self) -> int:
        return len(self.texts)

    @property
    def telling(self) -> bool:
        """Whether the form alone says that these are values of an argument."""
        return self.kind not in ("plain", "other", "label")

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes that describe the argument."""
        return {key: v for key, v in (("long_name", self.title), ("units", self.unit)) if v}

    @property
    def rough(self) -> Array:
        """Numbers that are good enough to judge order and spacing by; none for dates."""
        return rough_numbers(self.texts) if self.values is None else self.values

    @property
    def counts(self) -> bool:
        """Whether it only counts, from 0 or 1."""
        return counts(self.rough)


def ordered(values: Array) -> bool:
    """Tell whether numbers only rise or only fall."""
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def even(values: Array) -> bool:
    """Tell whether numbers are evenly spaced, but for rounding."""
    steps = np.diff(values)
    return bool(np.allclose(steps, steps[:1], rtol=0.02, atol=0))


def counts(values: Array) -> bool:
    """Tell whether numbers are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _trim(affix: str) -> str:
    return re.sub(r"^[\s_.\-(\[]+|[\s_.:=\-)\]]+$", "", affix)


def _form(text: str) -> tuple[tuple[str, str, str], str] | None:
    """Return a cell's kind with its prefix and suffix, and what is left of it."""
    if is_point(text):
        return ("plain", "", ""), text
    if re.match(r"X\d", text) and is_point(text[1:]):  # R's prefix for names that are numbers
        return ("plain", "X", ""), text[1:]
    if match := _MONTH.fullmatch(text.lower()):
        return ("month", _trim(match[1] or ""), _trim(match[3] or "")), match[2]
    if (match := _TIME.fullmatch(text)) and CLOCK.fullmatch(match[2]):
        return ("plain", _trim(match[1]), _trim(match[3])), match[2]
    if match := _NUMBER.fullmatch(text):
        prefix, suffix = _trim(match[1]), _trim(match[4])
        if suffix.lower() in words.TIME_UNITS:  # these may differ within one run
            return ("span", prefix.lower(), ""), f"{match[2]}{match[3]} {suffix}"
        return ("number", prefix.lower(), suffix), match[2] + match[3]
    return None


def _values(texts: pd.Series, hyphens: bool = False) -> Array:
    """Return numbers; after a prefix, a hyphen that all of them have is no sign."""
    if hyphens and texts.str.startswith("-").all():
        texts = texts.str[1:]
    values = rough_numbers(texts)
    if not ordered(values):
        grouped = rough_numbers(texts.str.replace(r",(?=\d{3}$)", "", regex=True))
        values = grouped if ordered(grouped) else values
    return values if texts.str.contains("[.,]").any() else values.astype(np.int64)


def _months(texts: pd.Series) -> Run:
    values = texts.map(_MONTHS).to_numpy(np.int64)
    if texts.is_unique and (np.diff(values) % 12 == 1).all():  # July to June is 7 to 18
        values = values[0] + np.arange(len(values))
    return Run(texts, "month", values, title="month")


def _spans(texts: pd.Series, prefix: str) -> Run:
    """Return lengths of time, in the largest unit among them."""
    numbers, spelled = (texts.str.split(" ").str[k] for k in (0, 1))
    units, values = spelled.str.lower().map(words.TIME_UNITS), _values(numbers, bool(prefix))
    if units.nunique() == 1 and set(spelled) <= {"m", "M", "W"}:  # metres, molar, watts
        return Run(texts, "other", values, spelled.iloc[0])
    if units.isin(["s", "h"]).any():
        units = units.mask(spelled == "m", "min")
    largest = max(units, key=words.DAYS.__getitem__)
    if units.nunique() > 1:
        values = values * units.map(words.DAYS).to_numpy(float) / words.DAYS[largest]
    return Run(texts, "tenor" if largest in ("month", "year") else "time", values, largest, "time")


def _numbered(texts: pd.Series, prefix: str, suffix: str) -> Run:
    run = Run(texts, "other", _values(texts, bool(prefix)), suffix if words.is_unit(suffix) else "")
    last = re.split(r"[\W_]+", prefix)[-1]
    spectral = [unit for unit in (suffix, last) if unit.lower() in words.SPECTRAL_UNITS]
    if spectral or last in _SPECTRAL_WORDS:
        title = "wavelength" if spectral[:1] == ["nm"] or last == "wavelength" else ""
        return replace(run, kind="spectrum", unit=spectral[0] if spectral else "", title=title)
    hourly = last in ("h", "he") and len(texts) in (24, 25)
    if hourly or (len(last) > 1 and last in words.TIME_UNITS):
        unit = "h" if hourly else words.TIME_UNITS[last]
        return replace(run, kind="time", unit=unit, title="time")
    if last in ("time", "age"):
        return replace(run, kind="time", title=last)
    return replace(run, kind="label") if last in _LABELS else run


def _run(form: tuple[str, str, str], texts: pd.Series) -> Run:
    kind, prefix, suffix = form
    if kind == "month":
        return _months(texts)
    if kind == "span":
        return _spans(texts, prefix)
    if clocks := disguised(list(texts)) if prefix or texts.str.match(r"0\d").any() else None:
        texts, kind = pd.Series(clocks, texts.index, dtype=object), "plain"
    if kind == "number":
        return _numbered(texts, prefix, suffix)
    if all(map(CLOCK.fullmatch, texts)):
        return Run(texts, "clock")
    run = Run(texts, "plain")
    if prefix and not is_date(texts.iloc[0]):
        return replace(run, kind="other" if run.counts else "R")
    return run


def find_runs(texts: pd.Series) -> list[Run]:
    """Return the sets of cells that share a form, the longest first."""
    groups: dict[tuple[str, str, str], dict[int, str]] = {}
    runs, banded = [], texts[texts.map(is_band).astype(bool)]
    codes, distinct = pd.factorize(banded)
    if (starts := band_starts(distinct)) is not None:
        runs, texts = [Run(banded, "band", starts[codes])], texts.drop(banded.index)
    forms = {text: _form(text) for text in texts.unique()}
    for column, text in texts.items():
        if found := forms[text]:
            groups.setdefault(found[0], {})[column] = found[1]
    for form, cells in groups.items():
        if len(cells) > 1 or form == ("plain", "", ""):
            runs.append(_run(form, pd.Series(cells, dtype=object)))
    return sorted(runs, key=lambda run: (-len(run), not run.telling))


def whole_run(column: Grid) -> Run | None:
    """Return the run that all cells of a column form, if they need one to be read."""
    first = column.row(0).iloc[0]
    cells = column.without_repeats()[1]
    banded = cells.all(is_band) and not cells.all(is_point)
    if not banded and (is_point(first) or not _form(first)):
        return None
    codes, texts = column.distinct
    # One repeat stands for all: months that repeat, for one, do not run on into a second year.
    texts = pd.Series([*texts, first][: len(column)], dtype=object)
    runs, codes = find_runs(texts), codes.ravel()
    if not runs or len(run := runs[0]) < len(texts):
        return None
    values = None if run.values is None else run.values[codes]
    return replace(run, texts=run.texts.iloc[codes].set_axis(column.rows), values=values)
