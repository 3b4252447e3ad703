"""Rows and columns of strings, kept as spans of one buffer so that millions cost little.

Cells have one *shape* if they differ only in their digits, a zero that opens a number being none.
A large table has few shapes, so what a pattern can tell is asked of one cell of each.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array, slices

BLANKS = " \t\u00a0\u2007\u2009\u202f\u200b\ufeff\u3000\x1a"
_PADDING = bytes(8)  # after the last cell, as cells are read 8 bytes at a time
_BLOCK = 100_000  # cells worked on at a time, which stay in the processor's cache
_FEW = 2_000  # cells that take no time: less than pandas needs to start
_FIRST_BYTES = np.array([2 ** (8 * k) - 1 for k in range(9)], "<u8")
# Only from 3.1 does pandas round every number as float() does, unasked.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}


def _joined(data: Array, start: Array, length: Array) -> bytes:
    """Return spans as one string, with a NUL after each."""
    ends = np.cumsum(sizes := length + 1)
    picked = data.take(np.repeat(start + sizes - ends, sizes) + np.arange(sizes.sum()))
    picked[ends - 1] = 0
    return picked.tobytes()


def _texts(data: Array, start: Array, length: Array) -> Array:
    joined = _joined(data, start, length).decode(errors="surrogatepass")
    return np.array(joined.split("\0")[:-1], object)


def _words(data: Array, start: Array, length: Array) -> Iterator[tuple[Any, Array]]:
    """Yield spans 8 bytes at a time: which of them go on so far, and those bytes as integers."""
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    yield slice(None), words[start] & _FIRST_BYTES.take(length, mode="clip")
    longer, done = np.flatnonzero(length > 8), 8
    while len(longer):
        rest = length[longer] - done
        yield longer, words[start[longer] + done] & _FIRST_BYTES.take(rest, mode="clip")
        longer, done = longer[rest > 8], done + 8


def _level_digits(words: Array) -> None:
    """Turn each digit to 1, but for a zero that follows no digit."""
    for block in slices(len(words), _BLOCK // 8):
        part = words[block].view(np.uint8)
        value = part - np.uint8(ord("0"))
        digit = value < 10
        follows = (digit.view("<u8") << np.uint64(8)).view(bool)
        part -= (value - np.uint8(1)) * (digit & (follows | (value > 0)))


def _factorize(data: Array, start: Array, length: Array, shapes: bool) -> tuple[Array, Array]:
    """Return a code for each span, counting up as new ones appear, and the first with each."""
    flat, codes, count = (start.ravel(), length.ravel()), np.empty(0, int), 0
    for which, words in _words(data, *flat):
        if shapes:
            _level_digits(words)
        own, seen = pd.factorize(words, size_hint=64)
        if count:
            pairs, seen = pd.factorize(codes[which] * len(seen) + own, size_hint=64)
            codes[which] = count + pairs
        else:
            codes = own
        count += len(seen)
    codes = pd.factorize(codes, size_hint=64)[0] if count > len(seen) else codes
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes.reshape(start.shape), first


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of text. Rows and columns are numbered from 1, as a spreadsheet shows them."""

    data: Array  # the UTF-8 of the cells in reading order, with at least a byte after each
    start: Array  # rows x columns
    length: Array
    rows: pd.Index
    columns: pd.Index
    _by_column: dict[int, "Grid"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, texts: Any, rows: Any, columns: Any) -> "Grid":
        """Return strings that are given in reading order."""
        flat = np.ravel(np.array(texts, object))
        return cls.split("\0".join([text.replace("\0", "") for text in flat]), rows, columns)

    @classmethod
    def split(cls, joined: str, rows: Any, columns: Any) -> "Grid":
        """Return strings in reading order, which have a NUL between them."""
        rows, columns = pd.Index(rows), pd.Index(columns)
        data = np.frombuffer(joined.encode(errors="surrogatepass") + b"\0" + _PADDING, np.uint8)
        stop = np.flatnonzero(data == 0)[: len(rows) * len(columns)]
        length, shape = np.diff(stop, prepend=-1) - 1, (len(rows), len(columns))
        return cls(data, (stop - length).reshape(shape), length.reshape(shape), rows, columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> "Grid":
        return replace(self, start=self.start[rows], length=self.length[rows], rows=self.rows[rows])

    def only(self, columns: Any) -> "Grid":
        """Return some of the columns, in the grid's own order."""
        at: Any = np.flatnonzero(self.columns.isin(columns))
        if len(at) == len(self.columns):
            return self
        if len(at) == 1:
            return self.column(self.columns[at[0]])
        at = slice(at[0], at[-1] + 1) if len(at) and np.ptp(at) < len(at) else at  # needs no copy
        return Grid(self.data, self.start[:, at], self.length[:, at], self.rows, self.columns[at])

    def column(self, column: int) -> "Grid":
        """Return one column, which remembers what was found out about it."""
        if column not in self._by_column:
            at = [self.columns.get_loc(column)]
            own = self.start[:, at], self.length[:, at], self.rows, self.columns[at]
            self._by_column[column] = Grid(self.data, *own)
        return self._by_column[column]

    def row(self, position: int) -> pd.Series:
        """Return the strings of one row, named by its number."""
        texts = _texts(self.data, self.start[position], self.length[position])
        return pd.Series(texts, self.columns, object, self.rows[position])

    def trimmed(self) -> "Grid":
        """Return the rows and the columns that hold something."""
        if (filled := self.length > 0).all():
            return self
        rows = filled.any(axis=1)
        return (self if rows.all() else self[rows]).only(self.columns[filled.any(axis=0)])

    def pick(self, where: Array) -> "Grid":
        """Return some of the cells, as one column."""
        start, length = self.start[where][:, None], self.length[where][:, None]
        return Grid(self.data, start, length, pd.RangeIndex(len(start)), pd.RangeIndex(1))

    def blocks(self) -> Iterator["Grid"]:
        """Yield the rows, a few at a time."""
        return (self[rows] for rows in slices(len(self), _BLOCK // max(len(self.columns), 1)))

    def cut(self, at: Array) -> tuple["Grid", "Grid"]:
        """Return what each cell has before so many bytes, and what it has after."""
        after = replace(self, start=self.start + at, length=self.length - at)
        return replace(self, length=at), after

    @cached_property
    def unique(self) -> tuple[Array, Array]:
        """A code for each cell, and where each code first stands, counting along the rows."""
        return _factorize(self.data, self.start, self.length, False)

    def _spelled(self, codes: Array, first: Array) -> tuple[Array, Array]:
        return codes, _texts(self.data, self.start.flat[first], self.length.flat[first])

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """A code for each cell, and the strings that the codes stand for."""
        return self._spelled(*self.unique)

    @cached_property
    def shapes(self) -> tuple[Array, Array]:
        """A code for each cell, and the first string of each shape."""
        return self._spelled(*_factorize(self.data, self.start, self.length, True))

    def without_repeats(self) -> tuple[Any, "Grid"]:
        """Return a column's different cells, after the index that spreads them out again."""
        if len(self.columns) > 1 or len(self.unique[1]) == len(self):
            return slice(None), self
        return self.unique[0][:, 0], self[self.unique[1]]

    def texts(self) -> Array:
        """Return the strings."""
        codes, texts = self.distinct
        return texts[codes]

    def by_shape(self, ask: Callable[[str], Any], dtype: Any = bool) -> Array:
        """Return for each cell what a function says of its shape."""
        codes, shapes = self.shapes
        return np.fromiter(map(ask, shapes), dtype, len(shapes)).take(codes)

    def all(self, test: str | Callable[[str], Any]) -> bool:
        """Tell whether the shape of every cell matches a pattern, or passes a test."""
        return all(map(test if callable(test) else re.compile(test).fullmatch, self.shapes[1]))

    def may_hold(self, mark: str) -> bool:
        """Tell whether an ASCII character is anywhere in the table that these cells are from."""
        return ord(mark) in self.data

    def place(self, where: Array | int) -> str:
        """Say what a cell, or the first of some cells, holds and where it stands."""
        row, column = divmod(where if isinstance(where, int) else where.argmax(), len(self.columns))
        text = self.row(int(row)).iloc[column]
        return f"{text!r} in row {self.rows[row]}, column {self.columns[column]}"

    def floats(self, form: re.Pattern[str], plain: dict[int, Any]) -> Array:
        """Return the cells of a form as numbers once translated by ``plain``, and others as NaN.

        The form must take every number that is written with the marks that turn into a point.
        """
        marks = bytes(mark for mark, turned in plain.items() if turned == ".")
        table = bytearray(b"?" * 256)  # for whatever is no part of a bare number
        for byte, turned in zip(b"\0-+eE0123456789" + marks, b"\n-+eE0123456789..", strict=False):
            table[byte] = turned
        values, at = np.empty(self.start.shape), 0
        for block in self.blocks():
            own, at = values[at : at + len(block)].reshape(-1), at + len(block)
            start, length = block.start.ravel(), block.length.ravel()
            rest = length > 0
            bare = rest & (self.data.take(start + length - 1) - np.uint8(ord("0")) < 10)
            some = slice(None) if bare.all() else bare
            own[:] = np.nan
            if own.size > _FEW:
                with suppress(ValueError):
                    lines = _joined(self.data, start[some], length[some]).translate(table)
                    own[some] = _parsed(lines)
                    rest &= ~bare
            if rest.any():
                unread = block.pick(rest.reshape(block.start.shape))
                rest[rest] = unread.by_shape(form.fullmatch)[:, 0]
                texts = _texts(self.data, start[rest], length[rest])
                own[rest] = [float(text.translate(plain)) for text in texts]
        return values


def _parsed(lines: bytes) -> Array:
    """Return a number from each line, or raise a ValueError."""
    options = {"header": None, "dtype": float, "na_filter": False, "low_memory": False, **_EXACT}
    return pd.read_csv(io.BytesIO(lines), **options)[0].to_numpy()
