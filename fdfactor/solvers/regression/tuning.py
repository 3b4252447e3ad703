"""What regressions share: their decomposition, the range of lam, and the allowance for bias."""

from ..._support.arrays import Array
from ..spectrum import Spectrum, decompose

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
