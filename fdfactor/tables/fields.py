"""Delimited text cut into cells, by the rules of Python's csv module but on whole arrays."""

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import within_limit
from .grid import PADDING, Grid

BLANKS = " \t\u00a0\u2007\u2009\u202f\u200b\ufeff\u3000\x1a"
_NEWLINE, _SPACE, _QUOTE = b'\n "'
_DROPPED = b"\xff"  # no part of UTF-8
_BLOCK = 2**18  # bytes searched at a time, which stay in the processor's cache


def _find(data: Array, one: int, other: int | None = None) -> Array:
    """Return the places of one byte, or of two."""
    places, kind = [], np.int32 if len(data) < 2**30 else np.int64
    for at in range(0, len(data), _BLOCK):
        part = data[at : at + _BLOCK]
        found = part == one if other is None else (part == one) | (part == other)
        places.append(np.flatnonzero(found).astype(kind) + at)
    return np.concatenate(places)


def _runs(places: Array) -> tuple[Array, Array]:
    """Return where each run of neighbouring places starts, and the place after its end."""
    breaks = np.ones(len(places) + 1, bool)
    breaks[1:-1] = np.diff(places) > 1
    return places[breaks[:-1]], places[breaks[1:]] + 1


def _unquote(data: Array, sep: int, ends: Array) -> Array:
    """Return the ends that are not in quotes, and flag the marks that are no part of a cell."""
    marks = _find(data, _QUOTE)
    first, last = _runs(marks)
    before = first - 1
    if sep != _SPACE and (spaced := data[before] == _SPACE).any():
        spaces = _runs(_find(data, _SPACE))[0]
        before[spaced] = spaces[np.searchsorted(spaces, before[spaced], "right") - 1] - 1
    previous, count = data[before], last - first
    leading = (previous == sep) | (previous == _NEWLINE) | (before < 0)
    # An odd run of marks closes an open quote. Only at the start of a cell can it open one.
    odd = (count & 1).astype(bool)
    turns = np.cumsum(odd & leading, dtype=first.dtype)
    is_open = ((turns - np.maximum.accumulate(turns * (odd & ~leading))) & 1).astype(bool)
    was_open = np.r_[False, is_open[:-1]]
    if is_open[-1]:
        line = np.count_nonzero(data[: first[~was_open][-1]] == _NEWLINE) + 1
        raise ValueError(
            f"The file cannot be split into cells, as a quotation mark in line {line} is not "
            "closed; close it."
        )
    kept = np.where(was_open | leading, (count - ~was_open) >> 1, count)
    data[marks[marks >= np.repeat(first + kept, count)]] = ord(_DROPPED)
    return ends[~np.r_[False, is_open][np.searchsorted(first, ends)]]


def _between_words(data: Array, ends: Array) -> Array:
    """Return the ends with one for each run of spaces, and none for those around a line."""
    lines = ends[data[ends] == _NEWLINE]
    first, last = _runs(ends[data[ends] == _SPACE])
    inner = (first > 0) & (data[first - 1] != _NEWLINE) & (data[last] != _NEWLINE)
    return np.sort(np.r_[lines, first[inner]], kind="stable")


def _spans(content: bytearray, stop: Array, blanks: list[str]) -> tuple[Array, Array]:
    """Return the start and length of the cells that stop at these places, without blanks."""
    start = np.zeros_like(stop)
    np.add(stop[:-1], 1, out=start[1:])
    for blank in map(str.encode, blanks):
        content = content.replace(blank, b" " * len(blank))
    if b" " in content:
        first, last = _runs(_find(data := np.frombuffer(content, np.uint8), _SPACE))
        leading, trailing = data[first - 1] == 0, data[last] == 0
        start[np.searchsorted(stop, first[leading])] = last[leading]
        stop[np.searchsorted(stop, first[trailing])] = first[trailing]
    stop -= start
    return start, np.maximum(stop, 0, out=stop)


def split(text: str, sep: str) -> tuple[Grid, Array]:
    """Return the trimmed cells, and how many each row has. A run of spaces is one separator."""
    mark = sep if sep.isascii() else "\x1f"
    content = bytearray(text.replace(sep, mark), "utf-8", "surrogatepass")
    content += b"\n" * (not text.endswith("\n")) + PADDING
    data = np.frombuffer(content, np.uint8)
    ends = _find(data, ord(mark), _NEWLINE)
    ends = _unquote(data, ord(mark), ends) if '"' in text else ends
    ends = _between_words(data, ends) if sep == " " else ends
    widths = np.diff(np.flatnonzero(data[ends] == _NEWLINE), prepend=-1)
    shape = len(widths), int(widths.max())
    within_limit("The table", "split the file", *shape)
    data[ends] = 0
    if '"' in text:
        content = content.translate(None, _DROPPED)
        content = content if mark == sep else content.replace(mark.encode(), sep.encode())
        ends = _find(data := np.frombuffer(content, np.uint8), 0)[: len(ends)]
    blanks = [blank for blank in BLANKS[1:] if blank in text and blank.encode() in content]
    start, length = spans = _spans(content, ends, blanks)
    if widths.min() < shape[1]:
        present = np.arange(shape[1]) < widths[:, None]
        start, length = np.zeros((2, *shape), ends.dtype)
        start[present], length[present] = spans
    rows, columns = (pd.RangeIndex(1, size + 1) for size in shape)
    return Grid(data, start.reshape(shape), length.reshape(shape), rows, columns), widths
