"""Plain words on what may be wrong with a fit's factors."""

import numpy as np

from .._support.checks import listing
from ..inference.diagnostics import Residuals, carriers
from ..smoothing.model import Model
from ..smoothing.notes import interpolates
from ..solvers.factors.summary import FactorSearch

_FAULTS = {
    "interpolates": "the fit would all but interpolate the data, and leave no noise to measure",
    "strays": "the curves would lie over three times as far from the data as plain smoothing's",
}


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def failure(search: FactorSearch) -> str:
    """Say why the fit did not converge."""
    steps = _counted(len(search.history), "step")
    if search.refusal == "cycles":
        return "The fit did not converge: the number of factors cycled. Fix it with n_factors=."
    if search.stopped:
        return (
            f"The fit did not converge: it stopped after {steps}, as with "
            f'the next {_FAULTS[str(search.refusal)]}. Use method="direct".'
        )
    return (
        f"The fit did not converge in {steps}: the last change was "
        f"{search.history[-1, 3]:.2g}, against tol={search.tol:g}. Raise max_iter or tol."
    )


def _given_note(search: FactorSearch, count: int) -> str | None:
    if search.refusal not in _FAULTS or search.stopped:
        return None
    return (
        f"The data do not support {_counted(count, 'factor')}: left to itself, "
        f"{_FAULTS[search.refusal]}. It was held back as far as it could be. Read .fitted rather "
        "than .fd, or leave n_factors out."
    )


def _none_note(fit: Model, search: FactorSearch, checks: Residuals | None) -> str | None:
    """Say why a fit whose number of factors was chosen has none."""
    found = f"The rule {search.rule!r} found {_counted(search.found, 'pattern')} in the residuals"
    plain = "So this is plain smoothing, without factors."
    if search.refusal:
        why = _FAULTS.get(search.refusal, "unseen readings are predicted no better")
        return f"{found}, but with factors {why}. {plain}"
    if search.found:
        return (
            f"{found}, but only smooth ones, which belong to the curves. {plain} For smooth "
            "patterns, use pca_fd."
        )
    if search.most == 0 and not search.room:
        why = "the fit leaves too few degrees of freedom in the residuals"
        if fit.placed.columns.sum() <= 5:
            why = "there are too few curves. Give n_factors= if you know it"
        return f"The number of factors could not be chosen, so there are none: {why}."
    if search.most and checks is not None and not interpolates(fit) and (share := checks.spike()):
        return (
            f"The rule {search.rule!r} chose no factor, yet one pattern carries {share:.0%} of "
            "the residual variance. Look at the scree, and compare some values of n_factors with "
            "cross_validate."
        )
    return None


def _count_note(search: FactorSearch, count: int) -> str | None:
    """Say what kept a fit from having more factors."""
    if search.refusal and count < search.found and not search.stopped:
        why = _FAULTS.get(search.refusal, "unseen readings are predicted no better")
        return (
            f"The rule {search.rule!r} found {search.found} factors, but with them all {why}. The "
            f"fit has {count}."
        )
    if search.refusal == "interpolates" and not search.stopped:
        return (
            "The factors leave next to no noise, so lam was held above the criterion's choice, "
            "which would interpolate the data."
        )
    if 0 < search.most <= count:
        more = "Raise max_factors, or check" if (search.room or np.inf) > search.most else "Check"
        return (
            f"The number of factors is at its maximum, {search.most}. {more} for correlated noise "
            "or a small basis, which both look like many factors."
        )
    return None


def factor_notes(
    fit: Model,
    search: FactorSearch,
    converged: bool,
) -> list[str]:
    """Return notes on convergence, the number of factors, and factors that are really faults."""
    assert fit.factors is not None
    loadings, scores = fit.factors.loadings, np.nan_to_num(np.asarray(fit.factors.scores))
    data, count, checks, notes = fit.data, len(scores), fit.residual_checks, []
    if not converged:
        notes.append(failure(search))
    if search.rule is None:
        note = _given_note(search, count)
    else:
        note = _count_note(search, count) if count else _none_note(fit, search, checks)
    notes += [note] if note else []
    could_be_robust = fit.smoothing.cleaned is None and not data.lazy and not data.correlated
    for k in range(count):
        curves, share = carriers(scores[k][fit.placed.columns], count)
        if len(curves):
            names = listing(data.curves[fit.placed.columns][curves])
            point = data.points[np.argmax(np.abs(loadings[:, k]))]
            notes.append(
                f"Factor {k} is carried by curve{'s' * (len(curves) > 1)} {names} ({share:.0%} of "
                f"it), most at {data.arg} {point}. That suggests a fault, not a common factor: "
                "look at the data there" + (", or use robust=True." if could_be_robust else ".")
            )
    return notes
