"""The words of a fit's summary: its facts, what may be wrong with it, and what to do next."""

from collections.abc import Hashable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, is_lazy
from .._support.checks import MAX_DENSE_NBASIS, figures, label_text, listing
from ..basis.base import BasisSystem
from ..basis.floats import axis_of, design_at, kind_of, range_text
from ..basis.lfd import Lfd
from ..inference.diagnostics import LARGE_CORRELATION, Residuals
from ..observations import Observations
from ..observations.parse import LEAST_FILL
from ..solvers.fit import Smoothing
from ..solvers.noise.search import LEAST_POOLED
from .model import Model

_NEAR = 0.1  # of the argument's range, and of the data's
_POISSON_LIKE = 0.25  # of the mean: a mean squared residual that counts reach, binomial ones too
_LEAST_COVERAGE = 0.85  # that 95% bands may be expected to have, without a warning
_INTERPOLATES = 0.75  # of a curve's points, used as degrees of freedom
_USED_UP = 0.85  # of the basis' functions, likewise
_SMOOTH_RESIDUALS = 0.9  # a lag-one correlation that is more likely misfit than noise
# With fewer a basis cannot hold a cycle; it takes twice as many to hold it well.
FUNCTIONS_PER_CYCLE = 3


def shape_of(data: Observations) -> dict[str, object]:
    """Return the data's name and size."""
    array = data.array
    facts: dict[str, object] = {} if array.name is None else {"Data": array.name}
    facts["Curves"] = len(data.curves)
    facts["Points"] = f"up to {len(array)}" if data.ragged else len(array)
    return facts | ({"Variables": array.shape[2]} if array.ndim == 3 else {})


def lam_text(lam: float | xr.DataArray, how: Smoothing) -> str:
    """Return lam, and how it was set."""
    words = {"fixed": "given", "df": "from df", "grid": "GCV, grid"}
    return f"{figures(lam)} ({words.get(how.rule.kind, how.rule.kind.upper())})"


def details(basis: BasisSystem, lfd: Lfd, sigma2: float) -> dict[str, object]:
    """Return what a summary shows beyond the repr."""
    facts = {"Basis": f"{basis.nbasis} {kind_of(basis)}", "Range": range_text(basis)}
    if axis_of(basis).kind != "number":
        facts["Time unit"] = "day"
    return {**facts, "Penalty": str(lfd), "sigma^2": sigma2 if sigma2 >= 0 else "undefined"}


def by_variable(data: Observations, models: list[Model]) -> dict[str, pd.DataFrame]:
    """Return a table with a row for each variable, if there are several."""
    if data.variables == 1:
        return {}
    none = (np.nan,) * 3
    rows = [(m.smoothing.lam, m.df, m.sigma2) if m.observed.any() else none for m in models]
    labels = data.array.get_index(data.array.dims[2])
    return {"By variable": pd.DataFrame(rows, labels, ["lam", "df", "sigma^2"])}


def of_variables(data: Observations, each: list[list[str]]) -> tuple[str, ...]:
    """Return each variable's notes, all their first ones first. A shared one stands once."""
    if data.array.ndim < 3:
        return tuple(each[0])
    found: dict[str, list[Hashable]] = {}
    for row in zip_longest(*each):
        for label, note in zip(data.array.get_index(data.array.dims[2]), row, strict=True):
            if note:
                found.setdefault(note[0].lower() + note[1:], []).append(label)
    return tuple(f"For {listing(labels)}: {note}" for note, labels in found.items())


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
        low, high = np.minimum(own, others.min()), np.maximum(own, others.max())
        beyond = np.maximum(low - value, value - high)
        far |= (distance[nearest] > 0) & (beyond > margin) & (margin > 0)
    return [
        "These curves lack their first or last readings, and are extrapolated there far from the "
        f"data: {listing(fit.data.columns[columns[far]])}."
    ] * bool(far.any())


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
    remedy = "To borrow ends from the other curves use pace, or pool=True on a common grid."
    if fit.observed.sum() < LEAST_POOLED:
        remedy = "Use them only where they have readings; pool=True would need more curves."
    notes += [f"{note} {remedy}" for note in (extrapolated(fit) if ends else [])]
    if not placed.columns.all():
        empty = listing(data.columns[~placed.columns])
        notes.append(f"These curves have no data, so their results are NaN: {empty}.")
    if placed.problem.gaps:
        readings = placed.widen(len(placed.problem.y) - placed.problem.gap_counts)
        short = readings <= placed.problem.design.order
        if short.any():
            notes.append(
                "These curves have too few points to show a shape, so each is the flattest curve "
                f"through them: {listing(data.columns[short])}. Read them with their bands."
            )
    return [*notes, _unusual(fit)]


class Verdict(NamedTuple):
    """What a second fit, with a noise model, says of a fit under white noise."""

    coverage: float  # of the first one's 95% bands, at the readings; NaN if it has none
    pooled: bool
    rho: float
    nbasis: int
    rank: int


def _points(fit: Model) -> float:
    """Return the mean number of distinct points in a curve."""
    problem = fit.placed.problem
    if not problem.gaps:
        return len(problem.design.distinct)
    if is_lazy(problem.y):  # the first curves stand for all
        problem = problem.subset(np.arange(min(problem.y.shape[1], 1000)))
    return float(problem.distinct_points().mean())


def _beyond_basis(fit: Model, values: Array) -> bool:
    """Tell whether most of these weighted values would be left even without a penalty."""
    problem = fit.placed.problem
    if problem.cell_rows is not None or problem.design.nbasis > MAX_DENSE_NBASIS:
        return False
    problem = fit.smoother.uncertainty.problem  # whitened as the residuals are
    values = np.nan_to_num(values)
    return bool(np.sum(problem.design.spectrum.project(values) ** 2) < np.sum(values**2) / 2)


def _refit(fit: Model, size: int = 0) -> str:
    """Return the advice to take a larger basis; by default, one that is three times as large."""
    return f"Refit with nbasis={min(size or 3 * fit.basis.nbasis, int(_points(fit)) + 2)}"


def small_basis(fit: Model, verdict: Verdict | None = None) -> str | None:
    """Return the note on a basis that cannot hold what the residuals plainly show."""
    size, checks, wanted = fit.basis.nbasis, fit.residual_checks, 0
    if checks is None or size >= 0.9 * _points(fit):
        return None
    common = None if fit.data.ragged else checks.common_shape()
    if (cycles := checks.cycles()) * FUNCTIONS_PER_CYCLE > size and not fit.data.ragged:
        sign = f"the residuals hold a cycle that repeats about {cycles} times"
        wanted = 2 * FUNCTIONS_PER_CYCLE * cycles
    elif common and common.smooth and _beyond_basis(fit, common.mean):
        sign = f"the curves all miss the same features, {common.share:.0%} of what smoothing leaves"
    elif (checks.serial() or [0])[0] > _SMOOTH_RESIDUALS and _beyond_basis(fit, checks.actual):
        sign = "the residuals are themselves smooth curves"
    elif verdict and verdict.nbasis > size and fit.rank and not verdict.rank:
        sign, wanted = "a larger one holds the patterns that were taken for factors", verdict.nbasis
    else:
        return None
    factors = " The factors may only stand in for what it misses." * bool(fit.rank)
    return f"The basis of {size} functions is too small: {sign}.{factors} {_refit(fit, wanted)}."


def interpolates(fit: Model) -> bool:
    """Tell whether smoothing leaves too little for the residuals to be judged by."""
    return fit.df > max(_INTERPOLATES * _points(fit), fit.placed.problem.design.order + 0.5)


def _interpolation(fit: Model) -> tuple[str, str]:
    """Return that finding, and its remedy where no noise model is one."""
    rule, points = fit.smoothing.rule, _points(fit)
    replicated = fit.totals[1] > 1.5 * points * fit.placed.columns.sum()
    finding = (
        f"The fit nearly interpolates {'the means of the replicates' if replicated else 'the data'}"
        f": {min(fit.df, points):.1f} degrees of freedom for {points:.0f} points."
    )
    if not rule.chosen:
        return finding, f"{'Lower df' if rule.kind == 'df' else 'Raise lam'} to smooth them."
    if not fit.smoothing.noise_sought:
        return finding, f"To smooth more, set df={max(round(points / 2), 3)} or less."
    factors = " Any factors are then part of the curves too, whatever their count says."
    return finding, (
        "They have next to no noise, or noise as smooth as the curves, which the bands then leave "
        f"out.{factors * (fit.factors is not None)} Compare the call without noise= and pool=."
    )


def _uneven_noise(fit: Model, checks: Residuals) -> list[str]:
    """Return where bands are too narrow, even if they hold on average."""
    found, columns = [], np.flatnonzero(fit.observed)[fit.smoother.sampled]
    if (ratio := checks.variance_ratio()) > 1:
        found.append(
            "The noise's variance changes along the argument, by a factor of "
            f"{f'{ratio:.1f}' if ratio < 1000 else 'over 1,000'}, so bands are too narrow where it "
            "is high."
        )
    noisy, ratio = checks.noisy_curves(fit.df_by_curve[columns])
    if len(noisy) and not fit.smoothing.noise_sought:
        found.append(
            f"These curves are about {ratio:.1f} times as noisy as the quiet ones, so their bands "
            f"are too narrow: {listing(fit.data.columns[columns[noisy]])}."
        )
    return found


def _judged_note(fit: Model, verdict: Verdict) -> str | None:
    """Return all that a noise model and pooling would mend, as one note."""
    found, checks, fails = [], fit.residual_checks, not verdict.coverage >= _LEAST_COVERAGE
    if verdict.coverage < _LEAST_COVERAGE:
        found.append(
            f"This fit's 95% bands will hold only about {verdict.coverage:.0%} of the true values, "
            "and its tests will reject too often."
        )
    if fails and interpolates(fit):
        found.append(_interpolation(fit)[0])
    if fails and checks is not None and verdict.rho > LARGE_CORRELATION:
        found.append(f"The noise is serially correlated, by about {verdict.rho:.1f}.")
    found += [] if checks is None or interpolates(fit) else _uneven_noise(fit, checks)
    found += extrapolated(fit) if verdict.pooled else []
    options = 'noise="auto", pool=True' if verdict.pooled else 'noise="auto"'
    given = "" if fit.smoothing.rule.chosen else ", and without lam= or df="
    return " ".join([*found, f"Make the same call with {options}{given}."]) if found else None


def coverage_warning(fit: Model, verdict: Verdict | None) -> str | None:
    """Return the warning on bands that will not hold."""
    if verdict is None or not verdict.coverage < _LEAST_COVERAGE:
        return None
    return " ".join(filter(None, [small_basis(fit, verdict), _judged_note(fit, verdict)]))


def _residual_note(fit: Model) -> str | None:
    """Return what the residuals show, where no second fit can judge the bands."""
    checks, how, size = fit.residual_checks, fit.smoothing, fit.basis.nbasis
    if interpolates(fit):
        return " ".join(_interpolation(fit))
    if checks is None:
        return None
    if not (how.modelled or fit.rank or fit.data.ragged) and (common := checks.common_shape()):
        worst = np.abs(common.mean).argmax()
        point = label_text(axis_of(fit.basis).decode(checks.x[[worst], 0])[0])
        return (
            f"The curves all miss the same features, most at {fit.data.arg} {point}, and so does "
            f"their mean. Set df= above {fit.df:.1f}, or use pace."
        )
    found = _uneven_noise(fit, checks)
    remedy = "Revise the weights" if fit.data.weighted else "Give weights= of one over the variance"
    if (serial := checks.serial()) is not None:
        found[:0] = [
            f"The residuals are serially correlated, by {serial[0]:+.2f} where independent noise "
            f"would leave {serial[1]:+.2f}. So bands are too "
            f"{'narrow' if serial[0] > serial[1] else 'wide'}."
        ]
        used_up = fit.df - fit.rank > _USED_UP * size and size < 0.9 * _points(fit)
        remedy = _refit(fit) if used_up else 'See plot("diagnostics"), and read them with care'
    if how.noise_sought:
        remedy = 'That is what the noise model leaves; see plot("diagnostics")'
    elif how.modelled:
        remedy = 'Add noise="auto"'
    return " ".join([*found, f"{remedy}."]) if found else None


def _edge_note(fit: Model) -> str | None:
    """Return the note on a search for lam that ended at one end of its range."""
    how = fit.smoothing
    if how.edge in ("low", "high") and how.rule.kind == "grid":
        return f"lam is at the edge of its grid, at the {how.edge} end. Extend the grid that way."
    if how.pooled or interpolates(fit):  # a pooled fit's lam is only where its prior starts from
        return None
    if how.edge == "high":
        return (
            "lam is at the high edge of its range: the curves keep only what the penalty leaves "
            "free, such as straight lines. If you expect more shape, set df=."
        )
    small = fit.basis.nbasis < _INTERPOLATES * _points(fit) and fit.residual_checks is not None
    if how.edge == "low" and small:
        return f"lam is at the low edge of its range: the basis limits the fit. {_refit(fit)}."
    return None


def factors_to_try(fit: Model) -> list[str]:
    """Return the note on a plain fit whose residuals share a pattern."""
    checks = fit.residual_checks if fit.observed.any() else None
    if checks is None or fit.data.ragged or interpolates(fit):
        return []
    if np.isfinite(checks.actual).mean() < LEAST_FILL or not (share := checks.spike()):
        return []
    return [
        f"The curves share a rough pattern, which carries {share:.0%} of the residuals' variance. "
        "Try smooth_basis_factor, and see with cross_validate whether factors help."
    ]


def notes_on(
    fit: Model, verdict: Verdict | None, first: list[str], factors: list[str]
) -> list[str]:
    """Return the notes in the order of their harm, given the ``first`` and those on factors.

    A basis that is too small explains what the residuals show, and so replaces those findings.
    """
    if not fit.observed.any():
        return ["There are no data, so the results are NaN."]
    notes: list[str | None] = [*first]
    if small := small_basis(fit, verdict):
        notes.append(small)
    else:
        notes.append(_residual_note(fit) if verdict is None else _judged_note(fit, verdict))
        notes += [*factors, _edge_note(fit)]
    if fit.smoothing.prior is not None and fit.smoothing.prior.noise.runaway:
        notes.append(
            "The noise is correlated so far that little tells it from the curves. So they are "
            "kept near the data, and the bands allow for what they miss."
        )
    notes += data_notes(fit, bool(small) or not (verdict and verdict.pooled))
    return [note for note in notes if note]
