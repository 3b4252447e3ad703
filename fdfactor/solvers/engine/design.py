"""The terms of a model with one response a case, and its likelihood."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array, summing, triangle
from ..lam import SINGULAR
from .families import Expansion, Family
from .fit import Function, Likelihood, Normal

_REPEATED = 1e-11  # of a term's size: a free column with less of its own repeats the others
_UNSEEN = 1e-13  # the same for a penalised direction, which its penalty then settles
_FEW_GROUPS = 200  # up to this many, a partial likelihood's random effects have exact information


class Columns(NamedTuple):
    """A term: some columns, and each one's penalty. Those of a function are orthonormal."""

    values: Array
    roughness: Array


class Groups(NamedTuple):
    """A term of random intercepts: each case's group, numbered from 0."""

    codes: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of groups."""
        return int(self.codes.max()) + 1


Term = Columns | Groups


def block_of(terms: list[Term], relative: bool) -> int | None:
    """Return the place of the random term that is eliminated as a diagonal block."""
    counts = {k: term.count for k, term in enumerate(terms) if isinstance(term, Groups)}
    large = [k for k, count in counts.items() if count > _FEW_GROUPS * relative]
    return max(large, key=counts.__getitem__, default=None)


class Design:
    """The terms' columns, in coordinates where they are far from collinear.

    Columns without a penalty become orthonormal. The others are cleared of them, and then turned
    so that each function's are orthogonal, under a ridge. None of that changes a fit.
    """

    def __init__(self, terms: list[Term], weights: Array, relative: bool = False) -> None:
        self.root, self.block = np.sqrt(weights)[:, None], block_of(terms, relative)
        dense = {k: self._columns(term) for k, term in enumerate(terms) if k != self.block}
        ends = np.cumsum([0, *(len(term.roughness) for term in dense.values())])
        self.slices = {k: slice(a, b) for k, a, b in zip(dense, ends, ends[1:], strict=False)}
        self.size = int(ends[-1])
        values = np.hstack([self.root[:, :0], *(term.values for term in dense.values())])
        roughness = np.concatenate([[], *(term.roughness for term in dense.values())])
        norms = [np.linalg.norm(term.values * self.root) for term in dense.values()]
        sizes = np.repeat(norms, np.diff(ends))
        self.centre = relative * (weights @ values / weights.sum())
        self.columns = (values - self.centre) * self.root
        self.back = np.eye(self.size)  # from these coordinates to the terms' own
        self._clear(roughness == 0, sizes)
        self.codes, self.sums = np.zeros(0, int), summing(np.zeros(len(weights), int))[:0]
        if self.block is not None:
            self.codes = terms[self.block][0]
            self.sums = summing(self.codes)
            self.slices[self.block] = slice(self.size, self.size + self.sums.shape[0])
        roughness = np.r_[roughness, np.ones(self.sums.shape[0])]
        # The terms that have a penalty, in the order of its rows.
        self.penalised = [k for k in range(len(terms)) if roughness[self.slices[k]].any()]
        self.penalties, self.functions = np.zeros((len(self.penalised), len(roughness))), {}
        for row, k in enumerate(self.penalised):
            own = self.slices[k].start + np.flatnonzero(roughness[self.slices[k]])
            self.penalties[row, own] = 1
            if isinstance(terms[k], Columns):
                turn = self._turn(own, roughness[own], sizes[own[0]])
                self.functions[row] = Function(own, turn, roughness[own], self.back[self.slices[k]])
        self.columns /= self.root
        self._last: tuple[Any, Any] = None, None  # some weights, and their `information`

    @staticmethod
    def _columns(term: Term) -> Columns:
        if isinstance(term, Columns):
            return term
        return Columns(summing(term.codes).T.toarray(), np.ones(term.count))

    def _clear(self, free: Array, sizes: Array) -> None:
        if not free.any():
            return
        scale = np.where(sizes[free] > 0, sizes[free], 1)
        axes, factor = np.linalg.qr(self.columns[:, free] / scale)
        if len(factor) < free.sum() or np.linalg.svd(factor, compute_uv=False)[-1] < _REPEATED:
            raise ValueError(SINGULAR)
        parts, inverse = axes.T @ self.columns[:, ~free], np.linalg.inv(factor) / scale[:, None]
        self.columns[:, ~free] -= axes @ parts
        self.columns[:, free] = axes
        self.back[np.ix_(free, free)], self.back[np.ix_(free, ~free)] = inverse, -inverse @ parts

    def _turn(self, own: Array, roughness: Array, size: float) -> Array:
        """Order a function's directions by what the data show; return the rotation."""
        ridged = self.columns[:, own] / np.sqrt(roughness)
        _, lengths, turn = np.linalg.svd(triangle(ridged))
        seen = np.arange(len(own)) < np.sum(lengths > _UNSEEN * size / np.sqrt(roughness.min()))
        self.columns[:, own] = ridged @ turn.T * seen
        self.back[:, own] = self.back[:, own] / np.sqrt(roughness) @ turn.T
        return turn

    def predict(self, coefs: Array) -> Array:
        """Return the linear predictor."""
        eta = self.columns @ coefs[: self.size]
        return eta if self.block is None else eta + coefs[self.size :][self.codes]

    def original(self, coefs: Array) -> list[Array]:
        """Return each term's own coefficients."""
        whole = np.r_[self.back @ coefs[: self.size], coefs[self.size :]]
        return [whole[self.slices[k]] for k in range(len(self.slices))]

    def scores(self, values: Array) -> Array:
        """Return the products of every column with a value for each case."""
        return np.concatenate([self.columns.T @ values, self.sums @ values])

    def information(self, expansion: Expansion) -> tuple[Array, Array, Array]:
        """Return the three parts of the information.

        A partial likelihood's block is taken as diagonal, as by Therneau and Grambsch (2000).
        """
        weights, parts = self._last
        if expansion.weights is not weights:  # those of least squares serve every response
            weighed = expansion.weigh(self.columns)
            parts = self.columns.T @ weighed, self.sums @ weighed, self.sums @ expansion.weights
            self._last = expansion.weights, parts
        return parts


class FamilyLikelihood(Likelihood):
    """A family's responses, whose linear predictor has an offset."""

    family: Family
    offset: Array

    @abstractmethod
    def _normal(self, expansion: Expansion, deviance: float, score: Array) -> Normal:
        """Return the equations of an expansion, with this deviance and this score of each case."""

    def expand(self, coefs: Array) -> Expansion:
        """Return the family's expansion at some coefficients."""
        return self.family.expand(self.predict(coefs) + self.offset)

    @cached_property
    def start(self) -> Normal:
        """The least squares at the family's first guess."""
        first = self.family.expand(guess := self.family.first_guess(self.offset))
        return self._normal(first, self.scale, first.score + first.weights * (guess - self.offset))

    def normal(self, coefs: Array) -> Normal:
        """Return the expansion about some coefficients."""
        expansion = self.expand(coefs)
        return self._normal(expansion, expansion.deviance, expansion.score)


class CaseLikelihood(FamilyLikelihood):
    """A family on a design."""

    def __init__(self, design: Design, family: Family, offset: Array) -> None:
        self.design, self.family, self.offset = design, family, offset
        self.penalties, self.functions = design.penalties, design.functions
        self.count, self.linear = len(offset), family.linear

    @cached_property
    def scale(self) -> float:
        """The deviance of a constant."""
        return self.family.expand(self.family.link(self.family.level)).deviance

    def predict(self, coefs: Array) -> Array:
        """Return the linear predictor, without the offset."""
        return self.design.predict(coefs)

    def _normal(self, expansion: Expansion, deviance: float, score: Array) -> Normal:
        design, parts = self.design, self.design.information(expansion)

        def exact(rows: Array) -> Array:
            return design.scores(expansion.weigh(design.predict(rows.T))).T

        rough = self.family.relative and design.block is not None
        return Normal(deviance, design.scores(score), *parts, exact if rough else None)
