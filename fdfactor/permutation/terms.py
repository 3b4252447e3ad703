"""The F statistic of a regression's terms, and the rearrangements that suit them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._support.aliases import Points
from .._support.arrays import Array, averaging
from .._support.checks import choice
from ..fdata.access import in_basis, table_of, values_at
from ..fdata.core import FData
from ..regression.curve_terms import CurveTerms
from ..regression.terms import RegressionTerms
from .points import above_ripples, grid_for, in_blocks, ratio
from .result import Statistic
from .schemes import Arrangement, Flips, Scheme, Shuffles

_SERIAL = "fregress with serial=True"
_ROUNDING = 1e-10  # of a column's size


def _rows(column: Array | FData) -> Array:
    return table_of(column).values if isinstance(column, FData) else column[None]


def _mapped(
    design: RegressionTerms, change: Callable[[Array], Array], tested: list[str]
) -> RegressionTerms:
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


def _shuffles(design: RegressionTerms, tested: list[str], what: str) -> Scheme:
    if all(map(design.is_constant, tested)):
        return Flips(np.arange(len(design.cases)), f"signs of {what}")
    rows = np.vstack([_rows(column) for column in design.columns.values()])
    return Shuffles(np.unique(rows, axis=1, return_inverse=True)[1].ravel(), what)


def _by_cluster(design: RegressionTerms, tested: list[str]) -> tuple[RegressionTerms, Scheme]:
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


def _tested(design: RegressionTerms, term: str | None) -> tuple[RegressionTerms, list[str]]:
    """Return the regression without interactions that hold the term, and the term's columns."""
    if term is None:
        varied = [name for name in design.columns if not design.is_constant(name)]
        return design, varied or list(design.columns)
    terms = {name: [name] for name in design.columns} | design.whole_terms
    columns = terms[choice(term, "term", terms)]
    return design.without(design.interactions_of(columns[0])), columns


class _Fit:
    """A regression's fit to any response, at its own nodes and at the points of the test."""

    def __init__(self, design: RegressionTerms, points: Array) -> None:
        self.design = design
        self.blocks = in_blocks(points, len(design.cases), self._predictor)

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


def f_statistic(design: RegressionTerms, term: str | None, argvals: Points | None) -> Statistic:
    """Return the test of one term, or of all; residuals without it are rearranged."""
    design, tested = _tested(design, term)
    independent = design.dependence is None
    # R's statistic, for R's test: all the covariates against a shuffled response.
    overall = independent and term is None and not all(map(design.is_constant, tested))
    if independent:
        scheme = _shuffles(design, tested, "cases" if overall else "residuals")
    else:
        design, scheme = _by_cluster(design, tested)
    response, n = design.response, len(design.cases)
    if isinstance(response, FData):
        points, like = grid_for(response, argvals)
    else:
        points, like = (np.zeros(1), xr.DataArray(0.0))
    full = _Fit(design, points)
    reduced = _Fit(design.without(design.columns if overall else tested), points)
    evaluate = partial(values_at, response) if isinstance(response, FData) else None
    observed = in_blocks(points, n, evaluate or (lambda _: design.y[None]))
    rounding = (_ROUNDING * max(np.abs(values).max() for values in observed())) ** 2 + 1e-300
    null = reduced.solve(design.y)
    left, y = design.y - (base := reduced.predict(null)), np.empty(design.y.shape)
    scale = (n - len(design.columns)) / (len(design.columns) - len(reduced.design.columns))

    def statistic(arrangement: Arrangement) -> Array:
        parts = []
        np.add(base, arrangement.of(left, y), out=y)
        coefs, fewer = full.solve(y), reduced.solve(y)
        blocks = zip(observed(), full.blocks(), reduced.blocks(), strict=True)
        for values, with_it, without in blocks:
            fitted, level = with_it(coefs), without(null)
            errors = np.mean((level + arrangement.of(values - level) - fitted) ** 2, axis=-1)
            if overall:
                gain = fitted.var(axis=-1, ddof=1)
            else:
                gain = scale * np.mean((fitted - without(fewer)) ** 2, axis=-1)
            parts.append((gain, errors))
        gain, errors = np.hstack(parts)
        if isinstance(response, FData):
            errors = above_ripples(np.sqrt(errors), points, response.basis) ** 2
        return ratio(gain, errors, rounding)

    doubts = design.doubts(_SERIAL) if independent else []
    return Statistic(statistic, like.rename("F"), scheme, doubts)
