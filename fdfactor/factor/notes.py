"""How the factors were found, and plain words on what may be wrong with them."""

import numpy as np

from .._support.arrays import Array
from .._support.checks import listing
from .._support.frozen import Frozen, record
from ..inference.diagnostics import Residuals, carriers
from ..smoothing.fit import PenalisedFit


@record
class Search(Frozen):
    """The record of the search for factors."""

    rule: str | None  # for their number; None if it was given
    most: int
    eigenvalues: Array
    history: Array  # steps x (factors, lam, criterion, change)
    tol: float
    cycle: tuple[int, ...]

    def failure(self) -> str:
        """Say why the fit did not converge."""
        if self.cycle and self.history[-1, 0] != self.history[-2:, 0].mean():
            return (
                f"The fit did not converge: the number of factors cycles between {self.cycle[0]} "
                f"and {self.cycle[1]}, and the better step was kept. Fix it with n_factors=."
            )
        return (
            f"The fit did not converge in {len(self.history)} steps: the last change was "
            f"{self.history[-1, 3]:.2g}, against tol={self.tol:g}. Raise max_iter, or fix "
            "n_factors and lam."
        )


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
    elif search.cycle:
        notes.append(
            "The number of factors could not be chosen firmly: the rule alternated between "
            f"{search.cycle[0]} and {search.cycle[1]}, and the larger was kept. Compare them with "
            "cross_validate."
        )
    if search.rule and search.most == 0:
        notes.append(
            "The number of factors could not be chosen, so there are none: the residuals have "
            "too low a rank, from too few curves or a fit that nearly interpolates. Give "
            "n_factors=, or smooth more with df=."
        )
    elif search.rule and count >= search.most:
        notes.append(
            f"The number of factors is at its maximum, {search.most}. Raise max_factors, or check "
            "for correlated noise or a small basis, which both look like many factors."
        )
    elif search.rule and not count and checks is not None and (share := checks.spike()):
        notes.append(
            f"The rule {search.rule!r} chose no factor, yet one pattern carries {share:.0%} of "
            "the residual variance. Look at the scree, and compare some values of n_factors with "
            "cross_validate."
        )
    for k in range(count):
        curves, share = carriers(scores[k][fit._posed.columns], count)
        if len(curves):
            names = listing(data.curves[fit._posed.columns][curves])
            point = data.points[np.argmax(np.abs(loadings[:, k]))]
            notes.append(
                f"Factor {k} is carried by curve{'s' * (len(curves) > 1)} {names} ({share:.0%} of "
                f"it), most at {data.arg} {point}. That suggests a fault, not a common factor: "
                "look at the data there"
                + (", or use robust=True." if fit._cleaned is None else ".")
            )
    return notes
