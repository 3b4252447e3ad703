"""What a permutation test runs over: the points of the curves, and their rearrangements."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice, product
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Points
from .._support.arrays import Array, slices
from .._support.checks import within_limit
from .._support.points import as_points
from ..basis.base import BasisSystem
from ..basis.floats import domain_of, grid_points, locate
from ..fdata.access import argument_of, variable_dim
from ..fdata.core import FData
from ..inference.bands import whiteners

T = TypeVar("T")
_BLOCK_CELLS, _KEPT_CELLS = 16_000, 30_000_000  # a small block needs no fresh memory
_LEAK, _REACH = 0.2, 0.07  # a smoother's ripples: their first size, and their reach over the range


def grid_for(fd: FData, argvals: Points | None) -> tuple[Array, xr.DataArray]:
    """Return the points as floats, and an array over them."""
    points = grid_points(fd.basis, 101) if argvals is None else as_points(argvals, "argvals")
    axis = argument_of(fd).coordinate(points)
    x = locate(fd.basis, points, "argvals")
    return x, xr.DataArray(np.zeros(len(points)), {axis.dims[0]: axis}, axis.dims)


def variables_of(fd: FData) -> tuple[pd.Index | None, list[FData]]:
    """Return the labels of several variables, and each one's curves."""
    if (dim := variable_dim(fd)) is None:
        return None, [fd]
    return fd.coefs.get_index(dim), [fd.isel({dim: k}) for k in range(fd.coefs.sizes[dim])]


def in_blocks(x: Array, count: int, prepare: Callable[[Array], T]) -> Callable[[], Iterable[T]]:
    """Return a way through the points in blocks, which are kept unless they fill the memory."""
    within_limit("The curves' values", "give fewer argvals", len(x), count)
    parts = [x[block] for block in slices(len(x), max(_BLOCK_CELLS // count, 2))]
    if len(x) * count > _KEPT_CELLS:
        return lambda: map(prepare, parts)
    kept = list(map(prepare, parts))
    return lambda: kept


def hotelling(effects: Array, errors: Array, x: Array, basis: BasisSystem, least: Array) -> Array:
    """Return the statistic of all variables, and then each one's own, from their cross products.

    Both are points x variables x variables. An effect below ``least`` is rounding.
    """
    own, gains = np.einsum("pvv->pv", errors), np.einsum("pvv->pv", effects)
    raised = np.transpose([above_ripples(np.sqrt(each), x, basis) for each in own.T]) ** 2
    own[:] = np.maximum(raised, least)
    white, real = whiteners(errors), gains > least
    joint = np.einsum("pav,pvw,paw->p", white, effects * real[:, None] * real[..., None], white)
    return np.vstack([joint, ratio(gains, raised, least).T])


def ratio(top: Array, bottom: Array, rounding: float | Array) -> Array:
    """Divide, giving 0 where the curves all agree and nothing is tested."""
    return np.where(top > rounding, top / np.maximum(bottom, rounding), 0)


def above_ripples(spreads: Array, x: Array, basis: BasisSystem) -> Array:
    """Raise each standard error to what smoothing may have leaked to its point from others.

    Ripples are small copies of a difference elsewhere, and would be just as significant.
    """
    order = x.argsort()
    logs, at = np.log(spreads[order] + 1e-300), x[order] - x.min()
    at = at / (_REACH * np.ptp(domain_of(basis)))
    ahead = np.maximum.accumulate((logs - at)[::-1])[::-1] + at
    leaked = _LEAK * np.exp(np.maximum(np.maximum.accumulate(logs + at) - at, ahead))
    return np.maximum(spreads, leaked[order.argsort()])


class Arrangement(NamedTuple):
    """An order of the cases, and a sign for each."""

    order: Array | slice = slice(None)
    signs: Array | None = None

    def of(self, values: Array, out: Array | None = None) -> Array:
        """Rearrange values whose last axis runs over the cases."""
        if isinstance(self.order, slice):
            return values if self.signs is None else np.multiply(values, self.signs, out=out)
        return values.take(self.order, -1, out, "clip")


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


Scheme: TypeAlias = Shuffles | Flips  # a set of arrangements that are equally likely
