"""The readings of many curves, a block of curves at a time. Cells are rows x curves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, chunk_bounds, is_lazy

_BLOCK_CELLS = 100_000  # which stay in a processor's cache
_LOADED_CELLS = 8_000_000  # of chunked readings, at a time


@dataclass
class Block:
    """Some curves on one grid. Functions are given by their values, points x functions."""

    cases: Any  # a slice, or some places
    y: Array  # 0 in gaps
    weights: Array  # 0 in gaps; one column, if the curves share it
    places: Any = ...  # of the rows among the points

    def weighed(self, cells: Array) -> Array:
        """Return some cells times the weights; the same array, if those are all 1."""
        return cells if self._even else cells * self.weights

    @cached_property
    def _even(self) -> bool:
        return self.weights.shape[1] == 1 and bool((self.weights == 1).all())

    def of(self, values: Array) -> Array:
        """Return these curves' part of values for each cell, or of one row for all."""
        return values[:, self.cases] if values.shape[1] > 1 else values

    def spread(self, functions: Array, coefs: Array) -> Array:
        """Return each curve's combination of some functions, from curves x functions."""
        return functions[self.places] @ coefs.T

    def gather(self, cells: Array, functions: Array) -> Array:
        """Return the products of each curve's cells with some functions, curves x functions."""
        return cells.T @ functions[self.places]

    def products(self, cells: Array, pairs: "Pairs") -> Array:
        """Return the same for the product of any two functions, curves x first x second."""
        return self.gather(cells, pairs.table).reshape(-1, *pairs.shape)

    def by_point(self, cells: Array, values: Array) -> Array:
        """Return, for each of `places`, the sum of the cells times their curves' values."""
        return cells * values.sum(axis=0) if cells.shape[1] == 1 else cells @ values


class RaggedBlock(Block):
    """Curves with their own points, so that each cell has its own place."""

    def spread(self, functions: Array, coefs: Array) -> Array:
        """Return each curve's combination of some functions, from curves x functions."""
        return np.einsum("mnk,nk->mn", functions[self.places], coefs)

    def gather(self, cells: Array, functions: Array) -> Array:
        """Return the products of each curve's cells with some functions, curves x functions."""
        return np.einsum("mn,mnk->nk", cells, functions[self.places])

    def products(self, cells: Array, pairs: "Pairs") -> Array:
        """Return the same for the product of any two functions, curves x first x second."""
        return (pairs.first[self.places.T] * cells.T[..., None]).mT @ pairs.second[self.places.T]

    def by_point(self, cells: Array, values: Array) -> Array:
        """Return, for each of `places`, its cell times its curve's values."""
        return (cells[..., None] * values).reshape(-1, values.shape[1])


@dataclass
class Pairs:
    """Two sets of functions, whose products are formed once for all the blocks."""

    first: Array
    second: Array

    @property
    def shape(self) -> tuple[int, int]:
        """Their numbers."""
        return self.first.shape[1], self.second.shape[1]

    @cached_property
    def table(self) -> Array:
        """The products, as one set of functions."""
        return (self.first[:, :, None] * self.second[:, None]).reshape(len(self.first), -1)


class Totals(NamedTuple):
    """The readings' number, their weight, their weighted mean, and their range."""

    count: int  # type: ignore[assignment]
    weight: float
    mean: float
    least: float
    most: float

    @property
    def size(self) -> float:
        """That of the largest reading."""
        return max(abs(self.least), abs(self.most)) or 1.0


@dataclass
class Cells:
    """Readings of any real type, with NaN in the gaps. They may be chunked."""

    values: Lazy
    x: Array  # the point of each row; or for ragged curves all the points,
    places: Array | None = None  # and each cell's place among them
    weights: Array | None = None  # for each cell, or one row or column for all

    @cached_property
    def ranks(self) -> Array:
        """Where each point is among the distinct ones, between 0 and 1.

        Points count as less than a step apart if they are nearer than a curve's own readings, as
        the dates of one visit are.
        """
        distinct, places = np.unique(self.x, return_inverse=True)
        each = self.totals.count / self.values.shape[1]
        near = np.ptp(distinct) * max(1 / each - 1 / len(distinct), 1e-12)
        steps = np.r_[0, np.minimum(np.diff(distinct) / near, 1).cumsum()]
        return (steps[places] + 0.5) / (steps[-1] + 1)

    def _block(self, cases: slice, values: Array) -> Block:
        y, weights = np.array(values, float), np.ones((len(values), 1))
        if self.weights is not None:
            weights = weights * self.weights[:, cases if self.weights.shape[1] > 1 else slice(1)]
        if values.dtype.kind == "f" and (gaps := np.isnan(y)).any():
            y[gaps], weights = 0, np.where(gaps, 0, weights)
        if self.places is not None:
            return RaggedBlock(cases, y, np.broadcast_to(weights, y.shape), self.places[:, cases])
        return Block(cases, y, weights)

    def _blocks(self) -> Iterator[Block]:
        rows, count = self.values.shape
        width = max(_BLOCK_CELLS // (rows * (1 if self.places is None else 10)), 16)
        most = max(_LOADED_CELLS // rows, width)
        for first, last in chunk_bounds(self.values) if is_lazy(self.values) else [(0, count)]:
            for start in range(first, last, most):
                loaded = np.asarray(self.values[:, start : min(start + most, last)])
                for k in range(0, loaded.shape[1], width):
                    own = loaded[:, k : k + width]
                    yield self._block(slice(start + k, start + k + own.shape[1]), own)

    @cached_property
    def _kept(self) -> list[Block]:
        small = self.values.size <= 4 * _BLOCK_CELLS and not is_lazy(self.values)
        return list(self._blocks()) if small else []

    def __iter__(self) -> Iterator[Block]:
        return iter(self._kept) if self._kept else self._blocks()

    @cached_property
    def totals(self) -> Totals:
        """Those of all the readings."""
        count, weight, total, least, most = 0, 0.0, 0.0, np.inf, -np.inf
        for block in self:
            copies, seen = block.y.size // block.weights.size, block.weights > 0
            count, weight = count + copies * int(seen.sum()), weight + copies * block.weights.sum()
            own = block.y if seen.all() else block.y[np.broadcast_to(seen, block.y.shape)]
            least, most = own.min(initial=least), own.max(initial=most)
            total += np.sum(block.y * block.weights) if most - least < np.inf else 0
        return Totals(count, weight, total / (weight or 1), least, most)
