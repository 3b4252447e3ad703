"""The search for a smoothing parameter, which every estimator shares, and its range.

An estimator supplies a criterion, its degrees of freedom, and the range over which its fit changes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .spectrum import Spectrum, decompose

_TIE = 1e-9  # relative: an end of the range that is this near the best value is as good
FINEST = 1e-3  # decades of lam; a parabola that narrow still stands clear of rounding
_MOST_LAMS = 1000  # of a user's grid, at a time

Score: TypeAlias = Callable[[Array], Array]  # a criterion, at each of some increasing lam
Span: TypeAlias = tuple[float, float]  # a range of lam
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


@dataclass(frozen=True)
class Rule:
    """How lam is set: "fixed" or "df" with one value, "grid" with several, or a criterion."""

    kind: str
    values: tuple[float, ...] = ()

    @property
    def chosen(self) -> bool:
        """Whether lam depends on the readings."""
        return self.kind not in ("fixed", "df")

    @property
    def penalised(self) -> bool:
        """Whether there is a penalty at all."""
        return self.values != (0.0,)

    @property
    def criterion(self) -> str:
        """The criterion that is minimised, or that is drawn where none is."""
        return self.kind if self.kind in ("cv", "aic", "bic", "reml") else "gcv"


class Choice(NamedTuple):
    """A chosen lam; ``edge`` is "low" or "high" if the search ended at that end of its range.

    It is "raised" if the criterion's own choice made the curves swing between the points.
    """

    lam: float
    edge: str | None = None


def lam_grid(span: Span, step: float) -> Array:
    """Return increasing values over a range, ``step`` decades apart."""
    low, high = np.log10(span)
    # Counted from the smooth end and not by linspace, so that rounding cannot move the grid.
    return 10 ** (high - step * np.arange(int((high - low) / step + 0.5) + 1)[::-1])


def lowest(
    lams: Array, values: Array, refine: Score | None = None, scale: float | None = None
) -> Choice:
    """Return the lam of the lowest value; given the criterion, close in on it between the grid's.

    Ties are judged beside ``scale``, which by default is the lowest value's size.
    """
    best, last = int(np.argmin(values)), len(lams) - 1
    tied = values <= values[best] + _TIE * (abs(values[best]) if scale is None else scale)
    best = last if tied[-1] else 0 if tied[0] else best
    if best in (0, last):
        return Choice(float(lams[best]), None if last < 2 else "high" if best else "low")
    if refine is None:
        return Choice(float(lams[best]))
    before, centre = np.log10(lams[best - 1 : best + 1])
    log = _refine(refine, centre, values[best - 1 : best + 2], centre - before)
    return Choice(float(10**log))


def vertex(values: Array, width: float) -> float | None:
    """Return how far from the middle of three values their parabola is lowest, if it is convex."""
    left, middle, right = values.tolist()
    bend = left - 2 * middle + right if math.isfinite(left + middle + right) else 0
    return width * (left - right) / (2 * bend) if bend > 0 else None


def _refine(score: Score, centre: float, values: Array, step: float) -> float:
    """Close in on a bracketed minimum of the criterion in log10(lam), by ever narrower parabolas.

    A parabola finds a flat bottom to more digits than comparing values near it can.
    """
    width = step
    reach = centre - width, centre + width
    for _ in range(20):
        if (bottom := vertex(values, width)) is not None:
            move = min(max(bottom, -step / 2), step / 2)
        else:
            move = 2 * width * (int(np.argmin(values)) - 1)
        centre, last = float(min(max(centre + move, reach[0]), reach[1])), centre
        if width == FINEST and abs(centre - last) <= FINEST:
            break
        width = max(abs(move) if bottom is None else width / 15, FINEST)
        values = score(10 ** (centre + np.array([-width, 0, width])))
    return centre


def lam_for_df(
    df_at: Callable[[float], float], span: Span, df: float, decades: float = 1e-12
) -> float:
    """Return the lam in a range that gives these degrees of freedom, to within ``decades``."""
    most, least = df_at(span[0]), df_at(span[1])
    if not least - 1e-4 <= df <= most + 1e-4:
        raise ValueError(
            f"df={df:g} cannot be reached with this basis, penalty and these data; "
            f"give a value from {least:.4g} to {most:.4g}."
        )
    if not least < df < most:
        return float(span[0] if df >= most else span[1])
    found = optimize.brentq(lambda log: df_at(10**log) - df, *np.log10(span), xtol=decades)
    return float(10**found)


def by_rule(
    rule: Rule, score: Score, df_at: Callable[[float], float], span: Span, step: float
) -> Choice:
    """Return the lam that a rule picks; a criterion is scanned over ``span``, without refining."""
    if rule.kind == "df":
        return Choice(lam_for_df(df_at, (1e-4 * span[0], 1e3 * span[1]), rule.values[0]))
    lams = np.unique(rule.values) if rule.values else lam_grid(span, step)
    if len(lams) == 1:
        return Choice(float(lams[0]))
    blocks = np.array_split(lams, -(-len(lams) // _MOST_LAMS))
    return lowest(lams, np.concatenate([score(some) for some in blocks]))


def spectrum_of(root: Array, penalty: Array, span: Array | None = None) -> Spectrum:
    """Return the decomposition, or explain why there is none."""
    try:
        return decompose(root, penalty, span)
    except ValueError:
        raise ValueError(SINGULAR) from None


def span_of(spectrum: Spectrum, scale: float = 1.0) -> Span:
    """Return the range of lam over which the fit changes, if the cases' weights have this scale."""
    rough = spectrum.roughness[spectrum.roughness > 0]
    return (1e-2 * scale / rough.max(), 1e3 * scale / rough.min()) if len(rough) else (1.0, 1.0)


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
