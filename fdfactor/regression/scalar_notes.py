"""What a user should know of a regression with a scalar response."""

import numpy as np
from scipy import special

from .._support.arrays import Array
from .._support.checks import listing
from ..inference.dependence import correlation_within
from ..solvers.engine.model import Errors
from .scalar_terms import ScalarTerms

SEPARATED = (
    "The likelihood has no maximum: the covariates separate the cases, or a group has no events. "
    "Coefficients and their errors are not to be trusted; use fewer terms, or more smoothing."
)
GRID_ENDS = "lam is at an end of its grid, and a better one may lie beyond; widen the grid."
_MOSTLY_BIAS = 0.75  # of a band's variance
_WASTEFUL = 1.2  # the variance of a plain mean, over that of a mixed model's


def unfinished(names: list[str]) -> str:
    """Return the note on searches that ended while their criterion was still falling."""
    return (
        f"The criterion was still improving where the search for the lam of {listing(names)} "
        "ended, as the model can fit the cases almost exactly. Give lam or df, a smaller basis, or "
        "more cases."
    )


def counted_weights(terms: ScalarTerms) -> list[str]:
    """Return a note if weights multiply single events, as a survey's should not."""
    binary = terms.family == "binomial" and np.isin(terms.y, (0, 1)).all()
    single = binary or terms.family == "cox"
    if not single or terms.estimator is not None or (terms.weights == 1).all():
        return []
    return [
        f"weights= counts each case as that many, so the errors are those of "
        f"{terms.weights.sum():,.0f} cases. For a survey's weights give sampling_weights=."
    ]


def overdispersion(terms: ScalarTerms, dispersion: float, dof: float) -> list[str]:
    """Return a note if counts vary more than their family allows."""
    counts = terms.family == "poisson" or (terms.family == "binomial" and (terms.y % 1).any())
    if not counts or terms.estimator is not None or special.chdtrc(dof, dispersion * dof) > 0.01:
        return []
    return [
        f"The responses vary {dispersion:.3g} times as much as the {terms.family} family allows, "
        "so bands and tests are too narrow; divide weights= by that number."
    ]


def unequal_clusters(terms: ScalarTerms, errors: Errors) -> list[str]:
    """Return a note if weighing cases equally wastes precision."""
    found, plain = terms.dependence, not terms.groups and terms.sampling_weights is None
    if found is None or found.kind != "cluster" or not plain:
        return []
    sizes = np.bincount(found.codes)
    rho = max(correlation_within(errors.residuals, errors.hat_root, found.codes)[1], 0)
    effects = 1 + (sizes - 1) * rho
    waste = sizes @ effects * np.sum(sizes / effects) / sizes.sum() ** 2
    return [
        f"The clusters are of unequal size, and the large ones rule the estimate. With "
        f"re({found.name or 'ID'}) in the formula, an effect between clusters would have about "
        f"{1 / waste:.0%} of the variance."
    ] * bool(waste > _WASTEFUL)


def unseen(parts: dict[str, tuple[Array, Array]]) -> list[str]:
    """Return a note on coefficients whose band is mostly bias; each has its bias and its total."""
    names = [k for k, (bias, total) in parts.items() if bias.sum() > _MOSTLY_BIAS * total.sum()]
    return [
        f"The curves show too little of the coefficient of {listing(names)}. Its band rests mostly "
        "on the assumption that it is smooth, and may miss a wave or a peak. Trust its broad "
        "features, the tests and the predictions."
    ] * bool(names)
