"""What a fit with curves as its response explains, how it predicts, and R's covariance of it."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Array, dense, without_gaps
from .._support.checks import listing, within_limit
from .._support.progress import track
from ..basis.floats import design_at, locate
from ..smoothing.behind import readings_of
from ..solvers.engine.curve_design import CurveTerm
from ..solvers.engine.curve_errors import ROUNDING, ResponseFit
from ..solvers.lam import Rule
from ..solvers.tuning import FOLDS, TRACE, dealt, members
from .curve_prediction import along_t
from .curve_terms import CurveTerms

_MATTERS = 0.5  # a squared bias of this many variances takes a band's coverage from 0.95 to 0.89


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
