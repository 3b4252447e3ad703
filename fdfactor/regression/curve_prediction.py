"""What a regression with curves as its response predicts, and how well."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from .._support.arrays import Array, dense, without_gaps
from .._support.checks import listing, within_limit
from .._support.progress import track
from ..basis.floats import design_at, grid_of, locate
from ..fdata import arithmetic
from ..fdata.access import table_of, values_at
from ..fdata.arithmetic import Expansion
from ..fdata.core import FData
from ..smoothing.fit import readings_of
from ..solvers.engine.curve_design import CurveTerm
from ..solvers.engine.curve_errors import ROUNDING, ResponseFit
from ..solvers.lam import FOLDS, TRACE, Rule, dealt, members
from .curve_terms import CurveTerms
from .families import FAMILIES
from .penalties import columns_in

_MATTERS = 0.5  # a squared bias of this many variances takes a band's coverage from 0.95 to 0.89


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
        return reduce(arithmetic.add, parts[:-1], parts[-1])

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


def explained(terms: CurveTerms, fit: ResponseFit) -> float:
    """Return the share of the deviance about the mean curve that is fitted."""
    design, totals = fit.design, fit.design.cells.totals
    if terms.readings is None:
        weights, nodes = design.scales**2, terms.rule[1]
        null = nodes @ (terms.y - np.average(terms.y, 1, weights)[:, None]) ** 2 @ weights
        left = fit.sums.deviance
    else:
        first = max(terms.model.design.terms, key=lambda term: len(term.functions))
        level = CurveTerm(np.ones((len(terms.cases), 1)), first.functions, first.roughness[-1:, :1])
        model = replace(terms.model, design=replace(design, terms=[level]), subjects=None)
        mean = model.fit([Rule("reml")])[0]
        null = mean.design.losses(mean.fit.coefs, effects=mean.effects).sum()
        left = design.losses(fit.fit.coefs, effects=fit.effects).sum()
        # The intercept is the mean curve too, and may fit better.
        if terms.is_constant(next(iter(terms.pars))):
            alone = np.arange(design.size) < design.slices[0].stop
            null = min(null, design.losses(fit.fit.coefs * alone).sum())
    rounding = (1e3 * ROUNDING * totals.size) ** 2 * totals.weight
    return round(float(1 - left / null), 12) + 0.0 if null > rounding else 0.0


def cv_rmse(terms: CurveTerms, fit: ResponseFit) -> float:
    """Return the root of the mean integrated squared error, in ten folds at the fit's own lam."""
    if terms.readings is None:
        return float(np.sqrt(terms.path.held_out_error(terms.y) / np.sum(fit.design.scales**2)))
    design, total, n = fit.design, 0.0, len(terms.cases)
    folds = dealt(n, FOLDS) if terms.estimator is None else terms.estimator.folds
    for held in track(members(folds), "Cross-validating"):
        kept = np.where(np.isin(np.arange(n), held), np.sqrt(TRACE), 1)
        rest = replace(fit, design=replace(design, scales=design.scales * kept))
        total += design.losses(rest.fit.coefs, squares=True)[held].sum()
    mean = total / design.cells.totals.weight / np.mean(design.scales**2)
    return float(np.sqrt(mean * terms.model.length))


def smoothing_note(terms: CurveTerms, fit: ResponseFit, source: object) -> list[str]:
    """Return a note if a smooth took enough of an effect from the curves to matter to its band."""
    readings, design = readings_of(source), fit.design
    if readings is None or readings.ragged or len(readings.curves) != len(terms.cases):
        return []
    basis, x = terms.response.basis, terms.rule[0]
    left = readings.values - readings.at_cells(basis, terms.response.coefs.values)
    left = along_t(without_gaps(left), locate(basis, readings.points), x)
    shifts = fit.fit.system.inverse @ terms.path.scores(left)
    # The square of the shift, less twice what noise would give it.
    excess = shifts.sum(axis=1) ** 2 - 2 * np.sum(shifts**2, axis=1)
    names = [
        name
        for name, own in zip(terms.pars, design.slices, strict=True)
        if not terms.is_constant(name) and excess[own].sum() > 0
        if excess[own].sum() > _MATTERS * np.diag(fit.covariance.total)[own].sum()
    ]
    return [
        f"The first smoothing took part of the effect of {listing(names)} from the curves, and "
        "with a given lam they are taken as data, so its band is off. Leave lam out to fit the "
        "readings."
    ] * bool(names)


def as_in_r(terms: CurveTerms, coefs: Array, root: Array | None = None) -> Array:
    """Return the covariance of fda's estimate, if all the cases' errors have one covariance.

    That is the residual curves', or has this ``root`` in the response's basis.
    """
    terms = replace(terms, readings=None)
    (x, nodes), fit = terms.rule, terms.restored(None, coefs)
    within_limit("The errors' covariance", "use smaller bases", 3, len(x), len(x))
    if root is None:
        dof = len(terms.cases) - len(terms.pars)
        values = (terms.y - terms.fitted(fit.state.about)) * np.sqrt(terms.weights / dof)
    else:
        values = dense(design_at(terms.response.basis, x) @ root)
    errors, scales = (values * nodes[:, None]) @ (values * nodes[:, None]).T, fit.design.scales
    back = terms.from_engine(fit.design)
    each = terms.parts(terms.columns, x)
    parts = [(f @ back[own], np.atleast_2d(v) * scales) for own, f, v in each]
    scores = sum(a.T @ (errors * (u @ v.T)) @ b for b, v in parts for a, u in parts)
    back = back @ fit.fit.system.inverse
    return back @ scores @ back.T
