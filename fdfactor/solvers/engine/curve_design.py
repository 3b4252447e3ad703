"""The terms of a model with curves as its response, and its sums over the readings.

A coefficient belongs to a column, which has a value for each case, and to a function of t. So no
design matrix is formed. A covariate that is a curve multiplies the functions, as their carrier.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array
from .cells import Block, Cells, Pairs
from .families import Family
from .working import Effects, Moments, moments_of


class CurveTerm(NamedTuple):
    """Some columns, each with a coefficient function. Several make a surface."""

    columns: Array  # cases x columns
    functions: Array  # their places in the design's table, from the smoothest to the roughest
    roughness: Array  # a row for each penalty, over columns x functions
    carrier: Array | None = None  # a value for each cell


class Sums(NamedTuple):
    """Normal equations, and the diagonal that independent readings would give their matrix."""

    deviance: float
    score: Array
    gram: Array
    plain: Array


@dataclass
class CurveDesign:
    """Readings with their family, and terms."""

    cells: Cells
    table: Array  # points x functions
    terms: list[CurveTerm]
    family: type[Family]
    scales: Array  # the root of each case's weight
    sampling: Array  # the part of that which is no precision
    offset: Array | None = None  # for each cell, or one row for all
    slices: list[slice] = field(init=False)

    def __post_init__(self) -> None:
        terms = self.terms
        self.columns = np.hstack([term.columns for term in terms])
        self.weighted = self.columns * self.scales[:, None]
        self._scaled = bool((self.scales != 1).any())
        curves = [term.carrier for term in terms if term.carrier is not None]
        self.carriers: list[Any] = [None, *curves]
        carried = [term.carrier is not None for term in terms]
        widths = [term.columns.shape[1] for term in terms]
        self.carrier_of = np.repeat(np.cumsum(carried) * carried, widths)  # each column's
        each = [term.functions for term in terms for _ in term.columns.T]
        # Each coefficient's column, its function in the table, and that among the ones in use.
        self.column = np.repeat(np.arange(len(each)), [len(own) for own in each])
        self.function = np.concatenate(each)
        self.used, self._own = np.unique(self.function, return_inverse=True)
        self.values = np.ascontiguousarray(self.table[:, self.used])  # of those at the points
        self.carried_function = self._own + len(self.used) * self.carrier_of[self.column]
        ends = np.cumsum([0, *(term.roughness[0].size for term in terms)])
        self.slices, self.size = [slice(a, b) for a, b in pairwise(ends)], int(ends[-1])
        self.owners = np.repeat(np.arange(len(terms)), [len(term.roughness) for term in terms])
        self.penalties = np.zeros((len(self.owners), self.size))
        for k, (term, own) in enumerate(zip(terms, self.slices, strict=True)):
            self.penalties[self.owners == k, own] = term.roughness.reshape(len(term.roughness), -1)

    @cached_property
    def levels(self) -> Array:
        """The columns, with each carrier's mean over t in place of its 1."""
        means = [np.ones(len(self.scales)), *(own.mean(axis=0) for own in self.carriers[1:])]
        return self.columns * np.array(means)[self.carrier_of].T

    def first(self, sizes: tuple[int, ...]) -> "CurveDesign":
        """Return the design with only each term's smoothest functions."""
        terms = [
            term._replace(functions=term.functions[:size], roughness=term.roughness[..., :size])
            for term, size in zip(self.terms, sizes, strict=True)
        ]
        return replace(self, terms=terms)

    def thinned(self, readings: int) -> "CurveDesign":
        """Return the design at every few points, if that leaves each curve so many readings."""
        cells, step = self.cells, self.cells.totals.count // len(self.scales) // readings
        if step < 2 or cells.places is not None:
            return self

        def some(values: Any) -> Any:
            return values if values is None or len(values) == 1 else values[::step]

        fewer = Cells(some(cells.values), some(cells.x), None, some(cells.weights))
        terms = [term._replace(carrier=some(term.carrier)) for term in self.terms]
        table, offset = some(self.table), some(self.offset)
        return replace(self, cells=fewer, table=table, terms=terms, offset=offset)

    def embedded(self, smaller: "CurveDesign", coefs: Array) -> Array:
        """Return the coefficients of a design with fewer functions as this one's."""
        table = np.zeros((self.table.shape[1], self.columns.shape[1]))
        table[smaller.function, smaller.column] = coefs
        return table[self.function, self.column]

    def middling(self, information: Array) -> Array:
        """Return each lam that leaves the data about half of their say in a term."""
        ratios = [information[row > 0] / row[row > 0] for row in self.penalties]
        return np.array([np.median(own[own > 0]) if (own > 0).any() else 1.0 for own in ratios])

    def _by_column(self, coefs: Array) -> Array:
        table = np.zeros((self.values.shape[1], self.columns.shape[1]))
        table[self._own, self.column] = coefs
        return table

    def reach(self, coefs: Array) -> float:
        """Return about the largest root mean square of the linear predictor at any point."""
        sizes = np.array([1.0, *(np.sqrt(np.mean(own**2)) for own in self.carriers[1:])])
        values = self.values @ self._by_column(coefs) * sizes[self.carrier_of]
        squares = np.sum(values @ (self.columns.T @ self.columns) * values, axis=1)
        return float(np.sqrt(squares.max() / len(self.columns)))

    def carried(self, block: Block, cells: Array) -> list[Array]:
        """Return some cells times each carrier."""
        return [cells if own is None else cells * block.of(own) for own in self.carriers]

    def predict(self, block: Block, coefs: Array) -> Array:
        """Return the linear predictor, without the offset."""
        table, total = self._by_column(coefs), None
        for k, carrier in enumerate(self.carriers):
            own = self.carrier_of == k
            part = block.spread(self.values, self.columns[block.cases][:, own] @ table[:, own].T)
            total = part if carrier is None else total + part * block.of(carrier)
        assert total is not None
        return total

    def linearised(self, coefs: Array | None) -> Iterator[tuple[Block, Array, Array]]:
        """Yield each block as least squares: its residuals, and their slope in the predictor.

        Without coefficients they are those at 0, of a linear model about a first guess.
        """
        family = self.family
        for block in self.cells:
            eta = np.zeros(block.y.shape) if coefs is None else self.predict(block, coefs)
            if self.offset is not None:
                eta += block.of(self.offset)
            if coefs is None and not family.linear:
                mean = (block.y + self.cells.totals.mean) / 2
                slope = np.sqrt(family.variance(mean))
                residuals = (block.y - mean) / slope + slope * (family.link(mean) - eta)
            else:
                residuals, slope = family.pearson(block.y, eta)
            if family.multiplied:
                block = replace(block, weights=block.weighed(slope**2))
                residuals, slope = residuals / slope, np.ones((len(slope), 1))
            yield block, residuals * self.scales[block.cases] if self._scaled else residuals, slope

    def losses(self, coefs: Array, squares: bool = False, effects: Effects | None = None) -> Array:
        """Return each case's weighted deviance or squared errors, given its subject's curve."""
        found = []
        for block in self.cells:
            eta = self.predict(block, coefs) + (0 if self.offset is None else block.of(self.offset))
            if effects is not None and effects.codes is not None:
                own = effects.subjects[effects.codes[block.cases]] / self.scales[block.cases, None]
                eta = self.family.shifted(eta, block.spread(effects.working.shapes, own))
            weights = np.broadcast_to(block.weights, eta.shape)
            if squares or self.family.linear:
                found.append(np.sum(weights * (block.y - self.family.mean(eta)) ** 2, axis=0))
            else:
                found.append(self.family(block.y.T, weights.T).expand(eta.T).deviance)
        return np.concatenate(found) * self.scales**2

    def scores(self, block: Block, pulls: Array) -> Array:
        """Return each case's part of the score, given the weighted residuals."""
        parts = np.hstack([block.gather(own, self.values) for own in self.carried(block, pulls)])
        return parts[:, self.carried_function] * self.weighted[block.cases][:, self.column]

    def score(self, block: Block, pulls: Array, rows: Any = 1.0, cases: Any = 1.0) -> Array:
        """Return the sum of those. On a grid the residuals' rows and cases may have multipliers."""
        if self.cells.places is not None:
            return self.scores(block, pulls).sum(axis=0)
        x = (self.weighted[block.cases].T * cases).T
        parts = [self.values.T @ (rows * (own @ x)) for own in self.carried(block, pulls)]
        return np.vstack(parts)[self.carried_function, self.column]

    def values_on_grid(self) -> Array:
        """Return columns x points x cases."""
        carriers = [np.ones(self.cells.values.shape), *self.carriers[1:]]
        return self.weighted.T[:, None] * np.array(carriers)[self.carrier_of]

    def scores_on_grid(self, values: Array, pulls: Array) -> Array:
        """Return coefficients x cases, for any such values and any weighted residuals."""
        own = (self.values[:, self._own[self.column == j]] for j in range(len(values)))
        return np.vstack([f.T @ (x * pulls) for f, x in zip(own, values, strict=True)])

    def by_point(self, block: Block, weights: Array) -> Array:
        """Return the columns' weighted products, points x columns x columns."""
        x, carried = self.weighted[block.cases], self.carried(block, weights)
        points = len(block.y) if self.cells.places is None else block.y.size
        found = np.empty((points, x.shape[1], x.shape[1]))
        for a, b in combinations_with_replacement(range(len(carried)), 2):
            first = np.flatnonzero(self.carrier_of == a)
            second = np.flatnonzero(self.carrier_of == b)
            if len(first) and len(second):
                pairs = (x[:, first, None] * x[:, None, second]).reshape(len(x), -1)
                own = block.by_point(self.carried(block, carried[a])[b], pairs)
                own = own.reshape(-1, len(first), len(second))
                found[:, first[:, None], second], found[:, second[:, None], first] = own, own.mT
        return found

    def gram(self, by_point: Array, places: Any) -> Array:
        """Return the information of independent readings, from those products."""
        values = self.values[places].reshape(len(by_point), -1)[:, self._own]
        weighted = (own[:, self.column] * values for own in by_point.swapaxes(0, 1))
        return np.vstack([values[:, self.column == j].T @ own for j, own in enumerate(weighted)])

    def moments(self, coefs: Array, shapes: Array) -> Moments:
        """Return those of the residuals."""
        blocks = (own[:2] for own in self.linearised(coefs))
        return moments_of(blocks, shapes, self.cells.totals.count)

    def sums(self, coefs: Array | None, effects: Effects | None = None) -> Sums:
        """Return the equations about some coefficients, for independent readings by default.

        Woodbury's identity takes out each case's random curve, and then each subject's.
        """
        deviance, score, gram = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        by_point, taken = np.zeros(()), None if effects is None else _Taken(self, effects)
        for block, residuals, slope in self.linearised(coefs):
            weights = block.weighed(slope)
            deviance += np.vdot(residuals, block.weighed(residuals))
            score += self.score(block, weights * residuals)
            if self.cells.places is None:
                by_point = by_point + self.by_point(block, weights * slope)
            else:
                gram += self.gram(self.by_point(block, weights * slope), block.places)
            if taken is not None:
                taken.add(block, weights)
        if self.cells.places is None:
            gram = self.gram(by_point, block.places)
        found = Sums(deviance, score, gram, np.diag(gram))
        return found if taken is None else taken.out_of(found)

    def products(self, block: Block, weights: Array, pairs: Pairs) -> Array:
        """Return those of some shapes with the design, cases x shapes x coefficients."""
        parts = [block.products(own, pairs) for own in self.carried(block, weights)]
        parts = [np.broadcast_to(own, (max(map(len, parts)), *pairs.shape)) for own in parts]
        own = np.concatenate(parts, axis=2).take(self.carried_function, axis=2)
        return own * self.weighted[block.cases][:, None, self.column]


class _Taken:
    """What the random curves take of the equations. The residuals are a last column."""

    def __init__(self, design: CurveDesign, effects: Effects) -> None:
        self.design, self.effects, self.working = design, effects, effects.working
        self.pairs, size = Pairs(self.working.shapes, design.values), design.size + 1
        self.halves = effects.case_halves / self.working.noise
        self.taken = np.zeros((size, size))
        count = 0 if self.working.subjects is None else len(effects.subjects)
        self.subjects = np.zeros((count, self.pairs.shape[0], size))

    def add(self, block: Block, weights: Array) -> None:
        effects, cases = self.effects, block.cases
        own = cases if len(self.halves) > 1 else slice(1)
        residuals = effects.moments.products[cases]
        rows = np.dstack([self.design.products(block, weights, self.pairs), residuals])
        white = (self.halves[own] @ rows).reshape(-1, rows.shape[2])
        self.taken += white.T @ white
        if len(self.subjects) and effects.codes is not None:
            np.add.at(self.subjects, effects.codes[cases], effects.kept[own] @ rows)

    def out_of(self, sums: Sums) -> Sums:
        noise, taken = self.working.noise, self.taken
        if len(self.subjects):
            white = (self.effects.halves @ self.subjects).reshape(-1, len(taken)) / noise
            taken = taken + white.T @ white
        deviance, score = sums.deviance / noise - taken[-1, -1], sums.score / noise - taken[-1, :-1]
        return Sums(deviance, score, sums.gram / noise - taken[:-1, :-1], sums.plain)
