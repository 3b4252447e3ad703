"""Plain words on what may be wrong with a fit's factors."""

import numpy as np
import xarray as xr

from .._support.arrays import Array
from .._support.checks import label_text, listing
from ..inference.diagnostics import Residuals, carriers
from ..inference.factors import carrying, too_close
from ..smoothing.model import Model
from ..smoothing.notes import interpolates
from ..solvers.factors.summary import FactorSearch
from ..solvers.noise.factors import EDGE_RULE

_FAULTS = {
    "interpolates": "the fit would all but interpolate the data, and leave no noise to measure",
    "strays": "the curves would lie much further from the data than plain smoothing's",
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


def why_no_more(search: FactorSearch, count: int) -> str:
    """Say why the next eigenvalues were not kept as factors."""
    if search.rule is None:
        return "n_factors was given"
    found = f"the rule {search.rule!r} found {_counted(search.found, 'pattern')}"
    if search.found > count and search.refusal and not search.stopped:
        why = _FAULTS.get(search.refusal, "unseen readings are predicted no better")
        return f"{found}, but with {'them all' if count else 'factors'} {why}"
    if search.found > count:
        smooth = f"{search.found - count} of them" if count else "all"
        return f"{found}, but {smooth} turned out to be smooth, and so part of the curves"
    if count >= search.most:
        return f"the rule {search.rule!r} looks at no more than {search.most}"
    if search.rule == EDGE_RULE:
        return "the others are no larger than the fitted noise makes them, or are smooth"
    return f"the rule {search.rule!r} finds no later step that is clear beside the noise"


def _none_note(fit: Model, search: FactorSearch, checks: Residuals | None) -> str | None:
    """Say why a fit whose number of factors was chosen has none."""
    if search.found:
        more = "" if search.refusal else " For smooth patterns, use pca_fd."
        return f"This fit has no factors: {why_no_more(search, 0)}.{more}"
    if search.most == 0 and not search.room:
        why = "the fit leaves too few degrees of freedom in the residuals"
        if fit.placed.columns.sum() <= 5:
            why = "there are too few curves. Give n_factors= if you know it"
        return f"The number of factors could not be chosen, so there are none: {why}."
    if search.most and checks is not None and not interpolates(fit) and (share := checks.spike()):
        return (
            f"The rule {search.rule!r} chose no factor, yet one pattern carries {share:.0%} of "
            "the residual variance. Compare the rules with factor_counts(), and some values of "
            "n_factors with cross_validate."
        )
    return None


def _count_note(search: FactorSearch, count: int) -> str | None:
    """Say what kept a fit from having more factors."""
    if search.refusal == "interpolates" and not search.stopped:
        return (
            "The factors leave next to no noise, so lam was held above the criterion's choice, "
            "which would interpolate the data."
        )
    if 0 < search.most <= count:
        more = (search.room or np.inf) > search.most
        return (
            f"The number of factors is at its maximum, {search.most}. Correlated noise or a small "
            "basis also looks like many factors, so compare the same call with "
            f'noise="auto"{f", or with max_factors={2 * search.most}" * more}.'
        )
    return None


def _largest_at(fit: Model, values: Array) -> str:
    return f"{fit.data.arg} {label_text(fit.data.points[np.abs(values).argmax()])}"


def _fault_note(fit: Model, loadings: Array, scores: Array) -> str | None:
    """Name the factors that one or two curves carry."""
    data, found = fit.data, []
    for k, own in enumerate(scores):
        curves, share = carriers(own, len(scores))
        if len(curves):
            names = listing(data.curves[fit.observed][curves])
            found.append(
                f"Factor {k} is carried by curve{'s' * (len(curves) > 1)} {names} ({share:.0%} of "
                f"it), most at {_largest_at(fit, loadings[:, k])}."
            )
    could_be_robust = fit.smoothing.cleaned is None and not data.lazy and not data.correlated
    remedy = "look at the data there" + ", or use robust=True" * could_be_robust
    said = f"{' '.join(found)} That suggests a fault, not a common factor: {remedy}."
    return said if found else None


def factor_notes(fit: Model, search: FactorSearch) -> list[str]:
    """Return notes on factors that are really faults, on their number, and on their order."""
    assert fit.factors is not None
    scores, count = np.asarray(fit.factors.scores)[:, fit.observed], fit.rank
    if search.rule is None:
        number = _given_note(search, count)
    elif count:
        number = _count_note(search, count)
    else:
        number = _none_note(fit, search, fit.residual_checks)
    notes = [_fault_note(fit, fit.factors.loadings, scores), number]
    if close := too_close(fit.factors.sizes, scores.shape[1]):
        notes.append(
            f"Factors {close} are too close in size to be told apart: another sample would give "
            "other mixtures of their loadings. Read them together. The curves are not affected."
        )
    return list(filter(None, notes))


def carried_notes(fit: Model, weights: xr.DataArray) -> list[str]:
    """Return a note on each sum of curves that the factors have a clear part in."""
    if fit.factors is None or not fit.rank:
        return []
    scores, notes = np.asarray(fit.factors.scores)[:, fit.observed], []
    names = [f"contrast {k!r}" for k in weights.get_index("contrast")] if weights.ndim > 1 else []
    for k, b in enumerate(weights.values.reshape(len(weights), -1)[fit.observed].T):
        if (which := carrying(scores, b)).any():
            part = fit.factors.loadings[:, which] @ scores[which] @ b
            notes.append(
                f"Part of {names[k] if names else 'this contrast'} is carried by factor "
                f"{listing(np.flatnonzero(which))}: as much as {part[np.abs(part).argmax()]:.3g}, "
                f"at {_largest_at(fit, part)}. The estimate is of the smooth curves alone, and "
                "leaves that out. To include it, use fregress on the readings."
            )
    return notes
