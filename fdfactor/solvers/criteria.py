"""The criteria for the smoothness of curves: GCV, CV, AIC, BIC and REML."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .._support.progress import track
from .lam import FINEST, Choice, Rule, by_rule, lam_grid, lowest
from .overshoot import raise_lam_if_overshooting
from .problem import Problem
from .solver import CriterionSums, Solver

_NO_DOF = 1e-11  # of the readings: residual degrees of freedom below this are rounding
_CV_LEAST_DOF = 0.05  # of the residual degrees of freedom; with fewer, left-out errors are 0 over 0
_COARSER = 3  # leaving cells out costs a whole fit for each lam, so its scan takes longer steps

_LEVEL = 1e-7  # in log GCV: a ridge lower than this is rounding
_RIVAL = 0.1  # in log GCV: a second dip this near the best in a sample may be the best of all
_REACH = 1.5  # decades from the sample's best lam


def _score(terms: CriterionSums, name: str, rounding: float, curves: int) -> Array:
    # Adding the rounding error makes a perfect fit prefer the smoothest curve.
    sse, count = terms.sse + rounding, terms.cells
    if name == "reml":
        return (count - terms.unpenalised) * np.log(terms.penalised + rounding) - terms.logdet
    some_dof = terms.dof > _NO_DOF * count
    if name == "gcv":
        return np.where(some_dof, count * sse / np.where(some_dof, terms.dof, 1) ** 2, np.inf)
    price = 2 if name.startswith("aic") else np.log(count / curves)
    used = count - terms.dof
    if name in ("aicc", "bicc"):  # corrected for small samples, so that interpolation is never best
        used = used * count / np.where(some_dof, terms.dof, 1)
    return np.where(some_dof, count * np.log(sse / count) + price * used, np.inf)


def score(solver: Solver, name: str, lams: Array) -> Array:
    """Return a criterion at each lam."""
    if name == "cv":
        floor = solver.problem.rounding / solver.problem.y.size
        return np.array([solver.left_out(lam) + floor for lam in track(lams, "Choosing lam")])
    return _score(solver.terms(lams), name, solver.problem.rounding, solver.problem.y.shape[1])


def _height(name: str, problem: Problem, terms: CriterionSums) -> Array:
    """Return GCV or REML on a scale that does not depend on the number of curves."""
    values = _score(terms, name, problem.rounding * terms.cells / problem.y.size, 1)
    return np.log(values) if name == "gcv" else values / terms.cells


def _guided_minimum(
    solver: Solver, height: Callable[[CriterionSums], Array], logdet: bool, logs: Array
) -> float | None:
    """Return the best log10(lam) from few values of the criterion, or None if that is not safe.

    This is the search where each value costs a pass over all the curves. A sample of them gives
    the criterion's shape, and so a range in which it has only one dip.
    """
    shape = height(solver.sample_terms(10**logs))
    best = int(np.argmin(shape))
    padded = np.r_[np.inf, shape, np.inf]
    dips = (shape <= padded[:-2]) & (shape <= padded[2:]) & (shape < shape[best] + _RIVAL)
    # A level stretch is no rival: there must be a ridge between it and the best.
    before = np.maximum.accumulate(shape[best::-1])[::-1]
    between = np.r_[before, np.maximum.accumulate(shape[best:])[1:]]
    rivals = dips & (shape < between - _LEVEL)
    near = np.abs(logs - logs[best]) <= _REACH + 1
    if rivals.any() or near[0] or near[-1] or not np.isfinite(shape[near]).all():
        return None

    def exact(log: float) -> float:
        if (terms := solver.sums_at(10**log, logdet)) is None:
            raise np.linalg.LinAlgError
        return float(height(terms)[0])

    bounds = logs[best] - _REACH, logs[best] + _REACH
    with suppress(np.linalg.LinAlgError):  # some lam leave the gaps ill determined
        found = optimize.minimize_scalar(exact, bounds=bounds, options={"xatol": FINEST}).x
        return float(found) if abs(found - logs[best]) < 0.9 * _REACH else None
    return None


def _minimise(solver: Solver, name: str, span: tuple[float, float]) -> Choice:
    lams = lam_grid(span, solver.step * (_COARSER if name == "cv" else 1))
    if solver.guided and name in ("gcv", "reml"):
        height = partial(_height, name, solver.problem)
        if (found := _guided_minimum(solver, height, name == "reml", np.log10(lams))) is not None:
            return Choice(float(10**found))
    terms = solver.terms(lams)
    rounding, curves = solver.problem.rounding, solver.problem.y.shape[1]
    if name == "cv":
        values = score(solver, name, lams)
        values[terms.dof < _CV_LEAST_DOF * terms.dof[-1]] = np.inf
    else:
        values = _score(terms, name, rounding, curves)
    if name in ("aic", "bic") and terms.dof[np.argmin(values)] < terms.cells / 2:
        # Toward interpolation log(sse) plunges, and that is no minimum. The corrected criterion
        # does not, so its best lam shows which dip of this one is meant.
        start = np.argmin(_score(terms, f"{name}c", rounding, curves))
        rises = np.flatnonzero(values[:start] > values[1 : start + 1])
        dip = int(rises[-1]) + 1 if len(rises) else 0  # where they stop falling, toward less lam
        if terms.dof[dip] < terms.cells / 4:
            return _minimise(solver, f"{name}c", span)
        values[: max(dip - 1, 0)] = np.inf
    scale = None if name.endswith("cv") else terms.cells  # the others are log likelihoods
    return lowest(lams, values, partial(score, solver, name), scale)


def _curves_df(solver: Solver, lam: float) -> float:
    """Return the degrees of freedom of a smooth curve, on average and without the factors."""
    terms = solver.terms(np.array([lam]))
    return float(terms.cells - terms.dof[0]) / solver.problem.y.shape[1] - solver.rank


def choose(solver: Solver, rule: Rule) -> Choice:
    """Return the lam that the rule picks."""
    if rule.kind == "fixed":
        return Choice(rule.values[0])
    span = solver.span()
    if rule.values:  # df, or the user's grid
        gcv, df_at = partial(score, solver, "gcv"), partial(_curves_df, solver)
        return by_rule(rule, gcv, df_at, span or (1, 1), solver.step)
    if span is None:
        return Choice(1.0 if solver.problem.design.root.size else 0.0)
    return raise_lam_if_overshooting(solver, _minimise(solver, rule.kind, span), span)
