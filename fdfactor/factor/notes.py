"""How the factors were found, and plain words on what may be wrong with them."""

import numpy as np

from .._support.arrays import Array
from .._support.checks import listing
from .._support.frozen import Frozen, record
from ..inference.diagnostics import Residuals, carriers
from ..smoothing.fit import PenalisedFit
from ..smoothing.notes import interpolates

_FAULTS = {
    "interpolates": "the fit would all but interpolate the data, and leave no noise to measure",
    "strays": "the curves would lie over three times as far from the data as plain smoothing's",
}


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


@record
class Search(Frozen):
    """The record of the search for factors."""

    rule: str | None  # for their number; None if it was given
    most: int
    eigenvalues: Array
    history: Array  # steps x (factors, lam, criterion, change)
    tol: float
    cycle: tuple[int, ...]
    found: int = 0  # by the rule, before smoothing bias was left out
    refusal: str | None = None  # why a step was not taken
    room: int | None = None  # the most factors that max_factors could allow
    stopped: bool = False  # by the refusal, short of converging

    def failure(self) -> str:
        """Say why the fit did not converge."""
        steps = _counted(len(self.history), "step")
        if self.refusal in _FAULTS and self.stopped:
            return (
                f"The fit did not converge: it stopped after {steps}, as with "
                f'the next {_FAULTS[self.refusal]}. Use method="direct".'
            )
        if self.cycle and self.history[-1, 0] != self.history[-2:, 0].mean():
            return (
                f"The fit did not converge: the number of factors cycles between {self.cycle[0]} "
                f"and {self.cycle[1]}. Fix it with n_factors=."
            )
        return (
            f"The fit did not converge in {steps}: the last change was "
            f"{self.history[-1, 3]:.2g}, against tol={self.tol:g}. Raise max_iter or tol."
        )


def _given_note(search: Search, count: int) -> str | None:
    if search.refusal not in _FAULTS or search.stopped:
        return None
    return (
        f"The data do not support {_counted(count, 'factor')}: left to itself, "
        f"{_FAULTS[search.refusal]}. It was held back as far as it could be. Read .fitted rather "
        "than .fd, or leave n_factors out."
    )


def _none_note(fit: PenalisedFit, search: Search, checks: Residuals | None) -> str | None:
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
        if fit._posed.columns.sum() <= 5:
            why = "there are too few curves. Give n_factors= if you know it"
        return f"The number of factors could not be chosen, so there are none: {why}."
    if search.most and checks is not None and not interpolates(fit) and (share := checks.spike()):
        return (
            f"The rule {search.rule!r} chose no factor, yet one pattern carries {share:.0%} of "
            "the residual variance. Look at the scree, and compare some values of n_factors with "
            "cross_validate."
        )
    return None


def _count_note(search: Search, count: int) -> str | None:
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
    if search.cycle:
        return (
            "The number of factors could not be chosen firmly. Compare several numbers with "
            "cross_validate."
        )
    if 0 < search.most <= count:
        more = "Raise max_factors, or check" if (search.room or np.inf) > search.most else "Check"
        return (
            f"The number of factors is at its maximum, {search.most}. {more} for correlated noise "
            "or a small basis, which both look like many factors."
        )
    return None


def factor_notes(
    fit: PenalisedFit,
    search: Search,
    loadings: Array,
    scores: Array,
    converged: bool,
    checks: Residuals | None,
) -> list[str]:
    """Return notes on convergence, the number of factors, and factors that are really faults."""
    data, count, notes = fit._data, len(scores), []
    if not converged:
        notes.append(search.failure())
    if search.rule is None:
        note = _given_note(search, count)
    else:
        note = _count_note(search, count) if count else _none_note(fit, search, checks)
    notes += [note] if note else []
    could_be_robust = fit._cleaned is None and not data.lazy and not data.correlated
    for k in range(count):
        curves, share = carriers(scores[k][fit._posed.columns], count)
        if len(curves):
            names = listing(data.curves[fit._posed.columns][curves])
            point = data.points[np.argmax(np.abs(loadings[:, k]))]
            notes.append(
                f"Factor {k} is carried by curve{'s' * (len(curves) > 1)} {names} ({share:.0%} of "
                f"it), most at {data.arg} {point}. That suggests a fault, not a common factor: "
                "look at the data there" + (", or use robust=True." if could_be_robust else ".")
            )
    return notes
