"""The rearrangements that a design allows under the null: shuffles, or changes of sign."""

import math
from collections.abc import Iterator
from itertools import combinations, islice, product
from typing import NamedTuple, Protocol

import numpy as np

from .._support.arrays import Array


class Arrangement(NamedTuple):
    """An order of the cases, and a sign for each."""

    order: Array | slice = slice(None)
    signs: Array | None = None

    def of(self, values: Array, out: Array | None = None) -> Array:
        """Rearrange values whose last axis runs over the cases."""
        if isinstance(self.order, slice):
            return values if self.signs is None else np.multiply(values, self.signs, out=out)
        return values.take(self.order, -1, out, "clip")


class Scheme(Protocol):
    """A set of arrangements that are equally likely."""

    words: str

    def others(self, most: int) -> list[Arrangement] | None:
        """Return all that give a statistic of their own but the observed one, if they are few."""

    def draw(self, rng: np.random.Generator) -> Arrangement:
        """Return one at random."""


class Shuffles:
    """Any order of the cases. Those with the same code have the same place in the design."""

    def __init__(self, codes: Array, words: str) -> None:
        self.places, self.words = np.argsort(codes, kind="stable"), words
        self.sizes = np.unique(codes, return_counts=True)[1].tolist()

    def others(self, most: int) -> list[Arrangement] | None:
        """Return every other way to deal the cases to the codes, if there are at most so many."""
        log = math.lgamma(len(self.places) + 1) - sum(math.lgamma(size + 1) for size in self.sizes)
        if log > math.log(most + 1.5):
            return None
        back = np.argsort(self.places)
        deals = islice(_deals(self.places.tolist(), self.sizes), 1, None)
        return [Arrangement(np.array(deal)[back]) for deal in deals]

    def draw(self, rng: np.random.Generator) -> Arrangement:
        """Return one at random."""
        return Arrangement(rng.permutation(len(self.places)))


def _deals(items: list[int], sizes: list[int]) -> Iterator[list[int]]:
    """Yield the ways to split items into sets of these sizes, starting with their own order."""
    if len(sizes) == 1:
        yield items
        return
    for first in combinations(items, sizes[0]):
        taken = set(first)
        for rest in _deals([item for item in items if item not in taken], sizes[1:]):
            yield [*first, *rest]


class Flips:
    """A sign for each unit, which all the cases with its code take."""

    def __init__(self, codes: Array, words: str) -> None:
        self.codes, self.count, self.words = codes, int(codes.max()) + 1, words

    def others(self, most: int) -> list[Arrangement] | None:
        """Return every other choice of signs. The first stays, as to turn all changes nothing."""
        if 2 ** (self.count - 1) > most + 1:
            return None
        choices = islice(product((1.0, -1.0), repeat=self.count - 1), 1, None)
        return [Arrangement(signs=np.array([1, *signs])[self.codes]) for signs in choices]

    def draw(self, rng: np.random.Generator) -> Arrangement:
        """Return one at random."""
        return Arrangement(signs=rng.choice([1.0, -1.0], self.count)[self.codes])
