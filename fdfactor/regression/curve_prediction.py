"""The curves of new cases in a regression with curves as its response, and their variance."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._support.arrays import Array, dense
from ..basis.floats import design_at, grid_of
from ..fdata import arithmetic
from ..fdata.access import table_of, values_at
from ..fdata.arithmetic import Expansion
from ..fdata.core import FData
from ..solvers.engine.curve_errors import ResponseFit
from .curve_terms import CurveTerms
from .families import FAMILIES
from .penalties import columns_in
from .terms import split_columns


def along_t(values: Array, x: Array, at: Array) -> Array:
    """Return rows that belong to some points at others, by straight lines."""
    x, first = np.unique(x, return_index=True)
    return np.array([np.interp(at, x, own[first]) for own in values.reshape(len(values), -1).T]).T


def random_curves(terms: CurveTerms, fit: ResponseFit) -> Expansion:
    """Return each subject's, in the basis of the response."""
    effects, basis = fit.effects, terms.response.basis
    assert effects is not None
    shapes = along_t(effects.working.shapes, terms.cells.x, x := grid_of(basis))
    return basis, np.linalg.lstsq(dense(design_at(basis, x)), shapes)[0] @ effects.subjects.T


@dataclass(frozen=True)
class NewCurves:
    """Their columns, their subjects, and their offsets."""

    terms: CurveTerms
    columns: dict[str, Any]
    groups: dict[str, Array]  # -1 for a subject that the fit has not seen
    offsets: tuple[Any, ...]

    @classmethod
    def of(cls, terms: CurveTerms, columns: dict[str, Any]) -> "NewCurves":
        """Take them from their columns."""
        return cls(terms, *split_columns(terms.recipe, columns))

    @cached_property
    def subjects(self) -> Array | None:
        """Each one's subject, if there are random curves."""
        return next(iter(self.groups.values()), None)

    def _expansion(self, column: Array | FData) -> Expansion:
        if isinstance(column, FData):
            return column.basis, table_of(column).values
        return arithmetic.constant(self.terms.response.basis, column)

    def link(self, coefs: Array) -> Expansion:
        """Return the linear predictor of the population, from the coefficients of the bases."""
        terms, parts, start = self.terms, list(map(self._expansion, self.offsets)), 0
        for name, par in terms.pars.items():
            assert par is not None
            column, side = self.columns[name], terms.sides.get(name)
            size = par.basis.nbasis * (side.basis.nbasis if side else 1)
            own, start = coefs[start : start + size].reshape(-1, par.basis.nbasis).T, start + size
            if isinstance(column, FData) and not side:
                parts.append(arithmetic.times((par.basis, own), self._expansion(column)))
            else:
                values = columns_in(side.basis, column).T if side else column[None]
                parts.append((par.basis, own @ values))
        total = parts.pop()
        for part in parts:
            total = arithmetic.add(total, part)
        return total

    def mean(self, link: Expansion, effects: Expansion | None) -> Expansion:
        """Return the expected curves, with the random ones of subjects that the fit has seen."""
        family, operands = FAMILIES[self.terms.family], [link]
        if effects is not None and self.subjects is not None:
            operands.append((effects[0], np.pad(effects[1], ((0, 0), (0, 1)))[:, self.subjects]))
        if family.linear:
            return arithmetic.add(*operands) if operands[1:] else link
        if operands[1:]:
            return arithmetic.pointwise(lambda *both: family.mean(family.shifted(*both)), *operands)
        return arithmetic.pointwise(family.mean, link)

    def variance(self, at: Array, covariance: Array) -> Array:
        """Return that of the linear predictor, points x cases."""
        variance = np.zeros(())
        for (j, a, x), (k, b, z) in product(list(self.terms.parts(self.columns, at)), repeat=2):
            variance = variance + np.sum(a @ covariance[j, k] * b, axis=1)[:, None] * x * z
        return variance

    def of_subjects(self, fit: ResponseFit, at: Array, single: bool) -> Array:
        """Return the variance of the subjects' curves; an unseen one's counts for a ``single``."""
        if self.subjects is None or (effects := fit.effects) is None:
            return np.zeros(())
        shapes = along_t(effects.working.shapes, self.terms.cells.x, at)
        spreads = np.concatenate([effects.doubts, [single * np.asarray(effects.working.subjects)]])
        return np.sum(shapes @ spreads * shapes, axis=2).T[:, self.subjects]


def own_variance(
    terms: CurveTerms, fit: ResponseFit, coefs: Array, at: Array, smooth: bool
) -> Array:
    """Return the variance of a new case's own error at weight 1: its curve's, or a reading's."""
    cases, n = NewCurves(terms, terms.columns, {}, terms.offsets), len(terms.cases)
    back, cells, working = terms.from_engine(fit.design), terms.cells, fit.state.working
    if smooth and not terms.groups:
        basis, fitted = cases.link(terms.expanded(coefs))
        errors = values_at(terms.response, at) - design_at(basis, at) @ fitted
        if terms.estimator is None:
            return errors**2 @ terms.weights / (n - len(terms.pars))
        # The residuals lack what the fit took of the errors.
        taken = cases.variance(at, back @ fit.covariance.sampling @ back.T)
        return (errors**2 + taken) @ terms.weights / n
    assert working is not None
    squares = n * (working.variances()[1] + working.noise)
    if cells.totals.count == cells.values.size and cells.places is None and not terms.groups:
        scales = fit.design.sampling**-2  # without gaps, the residuals show it at each point
        each = (left**2 @ scales[b.cases] for b, left, _ in fit.design.linearised(fit.state.about))
        squares = sum(each, np.zeros(()))
    return along_t(squares, cells.x, at)[:, 0] / (n - len(terms.pars))
