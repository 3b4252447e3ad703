"""The F statistic of a regression's terms, and the rearrangements that suit them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Points
from .._support.arrays import Array, averaging
from .._support.checks import CoverageWarning, choice, warn_of
from ..fdata.access import in_basis, table_of, values_at
from ..fdata.core import FData
from ..inference.bands import hotelling_dof
from ..regression.curve_terms import CurveTerms
from ..regression.inputs import Terms
from . import schemes
from .result import Statistic
from .schemes import Arrangement, Flips, Scheme, Shuffles

_SERIAL = "fregress with serial=True"
_ROUNDING = 1e-10  # of a column's size


def _rows(column: Array | FData) -> Array:
    return table_of(column).values if isinstance(column, FData) else column[None]


def _mapped(design: Terms, change: Callable[[Array], Array], tested: list[str]) -> Terms:
    """Apply a linear map over the cases, and drop other columns that it makes redundant."""
    count = change(np.ones((1, len(design.cases)))).shape[1]

    def mapped(column: Any) -> Any:
        values = change(_rows(column))
        if isinstance(column, FData):
            return in_basis(column[:count], column.basis, values)
        return values[0]

    columns, kept = {}, list[Array]()
    for name in sorted(design.columns, key=lambda name: name in tested):
        old, new = design.columns[name], mapped(design.columns[name])
        own = _rows(new).ravel() / (np.linalg.norm(_rows(old)) or 1)
        among = [own] if isinstance(new, FData) else [*kept, own]
        if np.linalg.matrix_rank(np.array(among), _ROUNDING) == len(among):
            columns[name], kept = new, kept if isinstance(new, FData) else among
    if not set(tested) & set(columns) or count <= len(columns):
        raise ValueError(
            "The clusters are too few to tell this term from the others; give more, or fewer terms."
        )
    pars = {name: design.pars[name] for name in columns}
    fewer = replace(design, cases=design.cases[:count], weights=np.ones(count), dependence=None)
    return replace(fewer, response=mapped(design.response), columns=columns, pars=pars)


def _shuffles(design: Terms, tested: list[str], what: str) -> Scheme:
    if all(map(design.is_constant, tested)):
        return Flips(np.arange(len(design.cases)), f"signs of {what}")
    rows = np.vstack([_rows(column) for column in design.columns.values()])
    return Shuffles(np.unique(rows, axis=1, return_inverse=True)[1].ravel(), what)


def _by_cluster(design: Terms, tested: list[str]) -> tuple[Terms, Scheme]:
    """Judge a term between clusters by their means, and one within them about those means."""
    assert design.dependence is not None
    codes = design.dependence.codes
    means = averaging(codes)

    def averaged(values: Array) -> Array:
        return (means @ values.T).T

    def centred(values: Array) -> Array:
        return values - averaged(values)[:, codes]

    each = [_rows(design.columns[name]) for name in tested]
    within = [np.abs(centred(rows)).max() > _ROUNDING * np.abs(rows).max() for rows in each]
    if not any(within):
        design = _mapped(design, averaged, tested)
        left = [name for name in tested if name in design.columns]
        return design, _shuffles(design, left, "clusters")
    # Signs, and not shuffles within a cluster, whose curves need not be exchangeable.
    flips = Flips(codes, "signs of clusters")
    return (_mapped(design, centred, tested) if all(within) else design), flips


def _tested(design: Terms, term: str | None) -> tuple[Terms, list[str]]:
    """Return the regression without interactions that hold the term, and the term's columns."""
    if term is None:
        varied = [name for name in design.columns if not design.is_constant(name)]
        return design, varied or list(design.columns)
    terms = {name: [name] for name in design.columns} | design.whole_terms
    columns = terms[choice(term, "term", terms)]
    return design.without(design.interactions_of(columns[0])), columns


class _Fit:
    """A regression's fit to any response, at its own nodes and at the points of the test."""

    def __init__(self, design: Terms, points: Array) -> None:
        self.design = design
        self.blocks = schemes.in_blocks(points, len(design.cases), self._predictor)

    def _predictor(self, at: Array) -> Callable[[Array], Array]:
        if not self.design.columns:
            return lambda _: np.zeros((len(at), len(self.design.cases)))
        if isinstance(self.design, CurveTerms):
            return self.design.predictor(at)
        return lambda coefs: self.predict(coefs)[None]

    def solve(self, y: Array) -> Array:
        return self.design.estimate(y) if self.design.columns else np.zeros(0)

    def predict(self, coefs: Array) -> Array:
        return self.design.fitted(coefs) if self.design.columns else np.zeros_like(self.design.y)


class _Squares:
    """What a term explains of one variable's rearranged response, and what is left."""

    def __init__(self, design: Terms, dropped: list[str], points: Array) -> None:
        self.full, self.reduced = _Fit(design, points), _Fit(design.without(dropped), points)
        curves = isinstance(design.response, FData)
        evaluate = partial(values_at, design.response) if curves else lambda _: design.y[None]
        self.observed = schemes.in_blocks(points, len(design.cases), evaluate)
        largest = max(np.abs(own).max() for own in self.observed())
        self.rounding = (_ROUNDING * largest) ** 2 + 1e-300
        self.null = self.reduced.solve(design.y)
        self.base = self.reduced.predict(self.null)
        self.left, self.y = design.y - self.base, np.empty(design.y.shape)

    def parts(self, arrangement: Arrangement) -> Iterator[tuple[Array, Array]]:
        """Yield both for a block of points at a time, points x cases."""
        np.add(self.base, arrangement.of(self.left, self.y), out=self.y)
        coefs, fewer = self.full.solve(self.y), self.reduced.solve(self.y)
        blocks = zip(self.observed(), self.full.blocks(), self.reduced.blocks(), strict=True)
        for values, with_it, without in blocks:
            fitted, level = with_it(coefs), without(self.null)
            yield fitted - without(fewer), level + arrangement.of(values - level) - fitted


def _uneven(squares: list[_Squares]) -> list[str]:
    """Return a note if the cases that carry the effect have clearly the larger errors."""
    blocks = (np.array(both) for own in squares for both in own.parts(Arrangement()))
    each = [np.sum((own - own.mean(axis=2, keepdims=True)) ** 2, axis=1) for own in blocks]
    carried, errors = np.mean([own / (own.mean(1, keepdims=True) + 1e-300) for own in each], 0)
    excess = np.mean(carried * errors) - 1
    chance = carried.std() * errors.std() / np.sqrt(len(errors))
    return [
        f"The cases that carry the effect have {1 + excess:.1f} times the usual variance, so "
        "shuffles reject too often. Use fregress(...).anova(), or population_contrast."
    ] * bool(excess > max(0.2, 2 * chance))


def _prepared(design: Terms, term: str | None) -> tuple[Terms, list[str], Scheme, bool]:
    """Return the regression to test, the columns to drop, the scheme, and if it is R's test."""
    design, tested = _tested(design, term)
    if design.dependence is not None:
        design, scheme = _by_cluster(design, tested)
        return design, tested, scheme, False
    # R's statistic, for R's test: all the covariates against a shuffled response.
    overall = term is None and not all(map(design.is_constant, tested))
    scheme = _shuffles(design, tested, "cases" if overall else "residuals")
    return design, list(design.columns) if overall else tested, scheme, overall


def f_statistic(
    designs: list[Terms], labels: pd.Index | None, term: str | None, argvals: Points | None
) -> Statistic:
    """Return the test of one term, or of all, in the regressions of some variables."""
    prepared = [_prepared(own, term) for own in designs]
    design, dropped, scheme, overall = prepared[0]
    response, n = design.response, len(design.cases)
    if labels is not None:
        hotelling_dof(len(labels), n - len(design.columns))
    curves = isinstance(response, FData)
    single = np.zeros(1), xr.DataArray(0.0)
    points, like = schemes.grid_for(response, argvals) if curves else single
    squares = [_Squares(own[0], dropped, points) for own in prepared]
    rounding = np.array([own.rounding for own in squares])
    tested = len(design.columns) - len(squares[0].reduced.design.columns)
    scale = n / (n - 1) if overall else (n - len(design.columns)) / tested

    def statistic(arrangement: Arrangement) -> Array:
        products = []
        for block in zip(*(own.parts(arrangement) for own in squares), strict=True):
            both = np.stack(block, axis=2)
            both[0] -= both[0].mean(axis=-1, keepdims=True) if overall else 0
            products.append(both @ both.mT / n)
        gain, errors = np.concatenate(products, axis=1)
        if labels is not None:
            return schemes.hotelling(scale * gain, errors, points, response.basis, rounding)
        if curves:
            errors = schemes.above_ripples(np.sqrt(errors.ravel()), points, response.basis) ** 2
        return schemes.ratio(scale * gain.ravel(), errors.ravel(), rounding)

    doubts = design.doubts(_SERIAL) if designs[0].dependence is None else []
    like = like.rename("F" if labels is None else "Hotelling's trace")
    uneven = _uneven(squares) if isinstance(scheme, Shuffles) and curves else []
    return Statistic(statistic, like, scheme, doubts, (*warn_of(uneven, CoverageWarning),), labels)
