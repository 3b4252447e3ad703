"""Plain words on single curves and cells that a fit treats unlike the rest."""

import numpy as np

from .._support.checks import listing
from ..basis.floats import design_at
from ..solvers.noise.search import LEAST_POOLED
from .model import Model

_NEAR = 0.1  # of the argument's range, and of the data's
_POISSON_LIKE = 0.25  # of the mean: a mean squared residual that counts reach, binomial ones too


def extrapolated(fit: Model) -> list[str]:
    """Name curves that lack an end, and run there beyond their own and the others' readings."""
    problem = fit.placed.problem
    if not problem.gaps or fit.smoothing.pooled:
        return []
    columns = np.flatnonzero(fit.observed)
    if fit.data.lazy:
        problem, columns = problem.subset(fit.smoother.sampled), columns[fit.smoother.sampled]
    y, far = problem.y, np.zeros(len(columns), bool)
    x = np.where(np.isnan(y), np.nan, problem.cell_points)
    margin = _NEAR * (np.nanmax(y) - np.nanmin(y))
    ends = np.array([np.nanmin(x), np.nanmax(x)])
    values = design_at(fit.basis, ends) @ np.asarray(fit.coefs[:, columns])
    for end, value in zip(ends, values, strict=True):
        distance = np.abs(x - end)
        nearest = np.nanargmin(distance, axis=0), np.arange(len(columns))
        others, own = y[distance <= _NEAR * np.ptp(ends)], y[nearest]
        beyond = np.maximum(
            np.minimum(own, others.min()) - value, value - np.maximum(own, others.max())
        )
        far |= (distance[nearest] > 0) & (beyond > margin) & (margin > 0)
    return [
        "These curves lack their first or last readings, and are extrapolated there far from the "
        f"data: {listing(fit.data.columns[columns[far]])}."
    ] * bool(far.any())


def _borrowing(fit: Model) -> str:
    """Return the remedy for such curves."""
    if fit.observed.sum() < LEAST_POOLED:
        return "Use them only where they have readings; pool=True would need more curves."
    return "To borrow ends from the other curves use pace, or pool=True on a common grid."


def _unusual(fit: Model) -> str | None:
    if not fit.smoothing.pooled or fit.data.lazy:
        return None
    patterns = fit.smoother.posterior.patterns(fit.smoother.scales, "Checking curves")
    if not (found := sorted(pattern.curves[0] for pattern in patterns if pattern.own)):
        return None
    return (
        "These curves have features that the others lack, so they are pooled less: "
        f"{listing(fit.data.columns[fit.observed][found])}. A sharp feature is still flattened a "
        "little, more than its band allows; look at the data there."
    )


def _counts(fit: Model) -> str | None:
    """Tell of whole numbers whose noise is too large to come from rounding a measurement."""
    if fit.data.lazy:
        return None
    y = fit.placed.problem.y[:, :200]
    y = y[~np.isnan(y)]
    sse, cells = fit.totals
    if y.min() < 0 or (y % 1).any() or sse / cells <= _POISSON_LIKE * y.mean():
        return None
    return (
        "The data look like counts, whose variance follows their mean. If they are, use "
        'smooth_basis with family="poisson" and exposure=, or family="binomial" and trials=.'
    )


def data_notes(fit: Model, ends: bool) -> list[str | None]:
    """Return notes on the data and on single curves; on their ``ends`` too, if asked."""
    data, placed, notes = fit.data, fit.placed, [_counts(fit)]
    notes += [f"{note} {_borrowing(fit)}" for note in (extrapolated(fit) if ends else [])]
    if not placed.columns.all():
        notes.append(
            "These curves have no data, so their results are NaN: "
            f"{listing(data.columns[~placed.columns])}."
        )
    if placed.problem.gaps:
        readings = placed.widen(len(placed.problem.y) - placed.problem.gap_counts)
        short = readings <= placed.problem.design.order
        if short.any():
            notes.append(
                "These curves have too few points to show a shape, so each is the flattest curve "
                f"through them: {listing(data.columns[short])}. Read them with their bands."
            )
    return [*notes, _unusual(fit)]
