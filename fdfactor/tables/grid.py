"""Rows and columns of strings.

Cells have one *shape* if they differ only in their digits, a zero that opens a number being none.
A large table has few shapes, so what a pattern can tell is asked of one cell of each.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array

BLANKS = " \t\u00a0\u2007\u2009\u202f\u200b\ufeff\u3000\x1a"
_BLOCK = 100_000  # cells worked on at a time, which stay in the processor's cache


def _levelled(texts: Array) -> Array:
    """Turn each digit to 1, but for a zero that follows no digit."""
    joined = "\0".join([*texts.tolist(), ""])
    data = np.frombuffer(joined.encode(errors="surrogatepass"), np.uint8)
    digit = data - np.uint8(ord("0")) < 10
    turned = digit & (np.roll(digit, 1) | (data != ord("0")))
    return np.array(np.where(turned, ord("1"), data).tobytes().split(b"\0")[:-1], object)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of text. Rows and columns are numbered from 1, as a spreadsheet shows them."""

    texts: Array  # rows x columns, without a NUL
    length: Array
    rows: pd.Index
    columns: pd.Index
    _by_column: dict[int, "Grid"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, texts: Any, rows: Any, columns: Any) -> "Grid":
        """Return strings that are given in reading order."""
        flat, shape = np.ravel(np.array(texts, object)), (len(rows), len(columns))
        length = np.fromiter(map(len, flat), int, len(flat))
        return cls(flat.reshape(shape), length.reshape(shape), pd.Index(rows), pd.Index(columns))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> "Grid":
        return replace(self, texts=self.texts[rows], length=self.length[rows], rows=self.rows[rows])

    def only(self, columns: Any) -> "Grid":
        """Return some of the columns, in the grid's own order."""
        at: Any = np.flatnonzero(self.columns.isin(columns))
        if len(at) == len(self.columns):
            return self
        if len(at) == 1:
            return self.column(self.columns[at[0]])
        at = slice(at[0], at[-1] + 1) if len(at) and np.ptp(at) < len(at) else at  # needs no copy
        return Grid(self.texts[:, at], self.length[:, at], self.rows, self.columns[at])

    def column(self, column: int) -> "Grid":
        """Return one column, which remembers what was found out about it."""
        if column not in self._by_column:
            at = [self.columns.get_loc(column)]
            own = self.texts[:, at], self.length[:, at], self.rows, self.columns[at]
            self._by_column[column] = Grid(*own)
        return self._by_column[column]

    def row(self, position: int) -> pd.Series:
        """Return the strings of one row, named by its number."""
        return pd.Series(self.texts[position].copy(), self.columns, object, self.rows[position])

    def trimmed(self) -> "Grid":
        """Return the rows and the columns that hold something."""
        if (filled := self.length > 0).all():
            return self
        rows = filled.any(axis=1)
        return (self if rows.all() else self[rows]).only(self.columns[filled.any(axis=0)])

    def pick(self, where: Array) -> "Grid":
        """Return some of the cells, as one column."""
        return Grid.of(texts := self.texts[where], range(len(texts)), [0])

    def blocks(self) -> Iterator["Grid"]:
        """Yield the rows, a few at a time."""
        step = max(_BLOCK // max(len(self.columns), 1), 1)
        return (self[at : at + step] for at in range(0, len(self), step))

    def cut(self, at: Array) -> tuple["Grid", "Grid"]:
        """Return what each cell has before so many characters, and what it has after."""
        pairs = list(zip(self.texts.flat, at.flat, strict=True))
        before, after = [text[:k] for text, k in pairs], [text[k:] for text, k in pairs]
        return Grid.of(before, self.rows, self.columns), Grid.of(after, self.rows, self.columns)

    def _alike(self, keys: Array) -> tuple[Array, Array]:
        """Return a code for each cell's key, counting up as new ones appear, and their places."""
        codes = pd.factorize(keys)[0]
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return codes.reshape(self.texts.shape), first

    @cached_property
    def unique(self) -> tuple[Array, Array]:
        """A code for each cell, and where each code first stands, counting along the rows."""
        return self._alike(self.texts.ravel())

    @property
    def distinct(self) -> tuple[Array, Array]:
        """A code for each cell, and the strings that the codes stand for."""
        return self.unique[0], self.texts.flat[self.unique[1]]

    @cached_property
    def shapes(self) -> tuple[Array, Array]:
        """A code for each cell, and the first string of each shape."""
        codes, first = self._alike(_levelled(self.texts.ravel()))
        return codes, self.texts.flat[first]

    def without_repeats(self) -> tuple[Any, "Grid"]:
        """Return a column's different cells, after the index that spreads them out again."""
        if len(self.columns) > 1 or len(self.unique[1]) == len(self):
            return slice(None), self
        return self.unique[0][:, 0], self[self.unique[1]]

    def by_shape(self, ask: Callable[[str], Any], dtype: Any = bool) -> Array:
        """Return for each cell what a function says of its shape."""
        codes, shapes = self.shapes
        return np.fromiter(map(ask, shapes), dtype, len(shapes)).take(codes)

    def all(self, test: str | Callable[[str], Any]) -> bool:
        """Tell whether the shape of every cell matches a pattern, or passes a test."""
        return all(map(test if callable(test) else re.compile(test).fullmatch, self.shapes[1]))

    def may_hold(self, mark: str) -> bool:
        """Tell whether a character is in any cell."""
        return any(mark in "".join(block.texts.ravel().tolist()) for block in self.blocks())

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
        values, at = np.full(self.texts.shape, np.nan), 0
        for block in self.blocks():
            own, at = values[at : at + len(block)], at + len(block)
            joined = "\0".join(block.texts[filled := block.length > 0].tolist())
            with suppress(ValueError):  # bare numbers, as most are, need no pattern
                if not joined.encode().translate(None, b"\0-eE0123456789" + marks):
                    own[filled] = list(map(float, joined.translate(plain).split("\0")))
                    continue
            fits = block.by_shape(form.fullmatch)
            joined = "\0".join([*block.texts[fits].tolist(), ""])
            own[fits] = list(map(float, joined.translate(plain).split("\0")[:-1]))
        return values
