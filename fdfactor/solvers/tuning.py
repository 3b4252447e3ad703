"""How regressions choose lam: their decomposition, its range, the allowance for bias, and folds."""

import numpy as np

from .._support.arrays import Array
from .spectrum import Spectrum, decompose

_LEEWAY = 1.92  # of log likelihood: half the 95% point of chi-square on one degree of freedom
LEAST_MISFIT = 1e-14  # of a sum of squares: less than that is rounding
NO_RESIDUALS = (
    "The model fits every case exactly, so its error cannot be estimated; raise lam, or use "
    "fewer terms."
)
SINGULAR = (
    "The design is singular: the data cannot tell its terms apart. Remove a term that repeats "
    "others, give the coefficient functions a smaller basis or a penalty, or use more cases."
)

FOLDS = 10
# The weight that cases keep while they are left out. It settles a term that only they determine,
# such as a subject's own level, and changes nothing else.
TRACE = 1e-9


def spectrum_of(root: Array, penalty: Array, span: Array | None = None) -> Spectrum:
    """Return the decomposition, or explain why there is none."""
    try:
        return decompose(root, penalty, span)
    except ValueError:
        raise ValueError(SINGULAR) from None


def span_of(spectrum: Spectrum, scale: float = 1.0) -> tuple[float, float]:
    """Return the range of lam over which the fit changes, if the cases' weights have this scale."""
    rough = spectrum.roughness[spectrum.roughness > 0]
    return (1e-2 * scale / rough.max(), 1e3 * scale / rough.min()) if len(rough) else (1.0, 1.0)


def roughest(lams: Array, logs: Array) -> float:
    """Return the smallest lam that the data do not reject, given each one's log likelihood.

    Read as a prior, it says how rough the true function may be, and so how large the bias. The
    likeliest lam will not do: where the data miss a feature it denies that there is any bias.
    """
    return float(lams[logs >= logs.max() - _LEEWAY].min())


def dealt(count: int, folds: int) -> Array:
    """Return a fold for each of some units, so that each stretch of them has every fold.

    The order within a stretch is scrambled, or a covariate that comes in turn would be a fold.
    """
    if count <= folds:
        return np.arange(count)
    turns = np.tile(np.arange(folds), (-(-count // folds), 1))
    return np.random.default_rng(0).permuted(turns, axis=1).ravel()[:count]


def members(folds: Array) -> list[Array]:
    """Return the cases of each fold."""
    return [np.flatnonzero(folds == k) for k in np.unique(folds)]


def left_out_shifts(design: Array, penalties: Array, residuals: Array, folds: Array) -> Array:
    """Return how far each fitted value falls when its fold is left out, for each of some penalties.

    The design and the residuals, a row for each penalty, are scaled to weight 1.
    """
    shifts, grams = np.empty_like(residuals), design.T @ design + penalties
    for held in members(folds):
        own = design[held]
        rest = grams - (1 - TRACE) * own.T @ own
        moves = np.linalg.solve(rest, (residuals[:, held] @ own)[..., None])[..., 0]
        shifts[:, held] = moves @ own.T
    return shifts
