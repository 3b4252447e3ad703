"""Plain words on what may be wrong with a fit, and what to do next."""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, is_lazy
from .._support.checks import MAX_DENSE_NBASIS, listing
from ..inference.diagnostics import LARGE_CORRELATION, Residuals
from ..observations.ragged import LEAST_FILL
from ..solvers.noise.fit import readings_of
from ..solvers.noise.learn import noise_in
from ..solvers.noise.search import NoiseOptions
from .curve_notes import data_notes
from .model import Model

_INTERPOLATES = 0.75  # of a curve's points, used as degrees of freedom
_SEEK_NOISE = 'Make the same call with noise="auto"'
_USED_UP = 0.85  # of the basis' functions, likewise
_SMOOTH_RESIDUALS = 0.9  # a lag-one correlation that is more likely misfit than noise
_FEW_READINGS = 5000  # with more, correlation that matters shows in the residuals
_NOT_WHITE = 0.05  # a posterior probability of independent noise that earns a note
# With fewer a basis cannot hold a cycle; it takes twice as many to hold it well.
FUNCTIONS_PER_CYCLE = 3


class Verdict(NamedTuple):
    """What a second fit, with a noise model, says of a fit under white noise."""

    coverage: float  # of its pointwise 95% bands, at the readings; NaN if it has none
    pooled: bool
    rho: float
    nbasis: int
    rank: int


def _can_seek_noise(fit: Model) -> bool:
    data, problem = fit.data, fit.placed.problem
    if fit.smoothing.noise_sought or data.ragged or data.correlated or _points(fit) < 5:
        return False
    if fit.rank and fit.factors is not None and fit.factors.split is None:  # the iterative method
        return False
    return not problem.gaps or bool(np.isfinite(data.values).mean() >= LEAST_FILL)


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


def small_basis(fit: Model, checks: Residuals) -> str | None:
    """Return the note on a basis that cannot hold what the residuals plainly show."""
    size, points = fit.basis.nbasis, _points(fit)
    if size >= 0.9 * points:
        return None
    start = f"The basis of {size} functions is too small: "
    remedy = "Refit with a larger nbasis; until then, bands miss what the curves miss."
    if (cycles := checks.cycles()) * FUNCTIONS_PER_CYCLE > size and not fit.data.ragged:
        wanted = min(2 * FUNCTIONS_PER_CYCLE * cycles, int(points))
        return (
            f"{start}the residuals hold a cycle that repeats about {cycles} times. Refit with "
            f"nbasis={wanted} or more."
        )
    if not fit.data.ragged and (common := checks.common_shape()) and _beyond_basis(fit, common[0]):
        return (
            f"{start}the curves all miss the same features, which make up {common[1]:.0%} of "
            f"what smoothing leaves. {remedy}"
        )
    if (checks.serial() or [0])[0] > _SMOOTH_RESIDUALS and _beyond_basis(fit, checks.actual):
        return f"{start}the residuals are themselves smooth curves. {remedy}"
    return None


def _interpolation_note(fit: Model, df: float, points: float) -> str:
    rule, cells = fit.smoothing.rule, fit.totals[1] / fit.placed.columns.sum()
    figures = f"{min(df, points):.1f} degrees of freedom for {points:.0f} points"
    if not rule.chosen:
        remedy = "Lower df" if rule.kind == "df" else "Raise lam"
        return f"The fit nearly interpolates the data: {figures}. {remedy} to smooth them."
    if cells > 1.5 * points:
        return (
            f"The fit nearly interpolates the means of the replicates: {figures}. They agree "
            "with each other more than with a smooth curve. To smooth more, set df=."
        )
    if fit.smoothing.modelled:
        return (
            f"The fit nearly interpolates the data: {figures}. They have next to no noise, or "
            "noise as smooth as the curves, which the intervals then leave out."
        )
    if _can_seek_noise(fit):
        return (
            f"The fit nearly interpolates the data: {figures}. Noise that is correlated or very "
            f"small leads {rule.criterion.upper()} there. {_SEEK_NOISE}, or set df=."
        )
    other = "" if rule.kind == "bic" else 'lam="bic" or '
    return (
        f"The fit nearly interpolates the data: {figures}. Noise that is correlated or very small "
        f"leads {rule.criterion.upper()} there. To smooth more, set df=, or use {other}a smaller "
        "basis."
    )


def _edge_note(fit: Model, noisy: bool) -> str | None:
    rule, edge = fit.smoothing.rule, fit.smoothing.edge
    if edge == "raised":
        return (
            f"lam was raised above the choice of {rule.criterion.upper()}, at which the "
            "curves swing far from the data between the points."
        )
    if edge in ("low", "high") and rule.kind == "grid":
        return f"lam is at the edge of its grid, at the {edge} end. Extend the grid that way."
    if fit.smoothing.pooled:
        return None  # lam is only where the prior starts from
    if edge == "high":
        return (
            "lam is at the high edge of its range: the curves keep only what the penalty leaves "
            "free, such as straight lines. If you expect more shape, set df=."
        )
    if edge == "low" and noisy and fit.basis.nbasis < _INTERPOLATES * _points(fit):
        return (
            "lam is at the low edge of its range, so the penalty does nothing. Try a larger basis."
        )
    return None


def _hidden_correlation(fit: Model) -> list[str]:
    """Ask the noise model, as a few curves follow correlated noise and leave no sign of it."""
    problem = fit.placed.problem
    small = problem.y.size <= _FEW_READINGS and fit.basis.nbasis <= MAX_DENSE_NBASIS
    if not small or fit.data.lazy or not _can_seek_noise(fit):
        return []
    found = noise_in(problem, readings_of(problem), NoiseOptions(None, None, None))[0]
    if found.white >= _NOT_WHITE or found.model.rho < LARGE_CORRELATION:
        return []
    return [
        f"The noise looks serially correlated, by about {found.model.rho:.1f} at lag one. The "
        f"curves then follow it, and intervals and tests are optimistic. {_SEEK_NOISE}."
    ]


def _serial_notes(fit: Model, checks: Residuals) -> list[str]:
    if (serial := checks.serial()) is None:
        return _hidden_correlation(fit)
    notes, size, positive = [], fit.basis.nbasis, serial[0] > serial[1]
    df_smooth = fit.df - fit.rank
    if positive and df_smooth > _USED_UP * size and size < 0.9 * _points(fit):
        notes.append(
            f"The basis looks too small: the curves use {df_smooth:.1f} of its {size} functions, "
            "and the residuals still run in waves. Refit with a larger nbasis and compare; if the "
            "curves use that up too, the waves are noise."
        )
    if fit.data.correlated:
        remedy = "The matrix of weights does not describe this noise"
    elif fit.smoothing.noise_sought:
        remedy = "That is what the noise model leaves, so read them with care"
    elif positive and _can_seek_noise(fit):
        remedy = _SEEK_NOISE
    else:
        remedy = "Read them with care"
    notes.append(
        f"The residuals are serially correlated: {serial[0]:+.2f} at lag one, where independent "
        f"noise would leave {serial[1]:+.2f}. So intervals and tests are "
        f"{'optimistic' if positive else 'wider than they need be'}. {remedy}; see "
        'plot("diagnostics").'
    )
    return notes


def _variance_note(fit: Model, checks: Residuals) -> str | None:
    if (ratio := checks.variance_ratio()) == 1:
        return None
    if fit.smoothing.noise_sought:
        remedy = "That is what the noise model leaves; a transform of the data may even it out"
    elif _can_seek_noise(fit):
        remedy = _SEEK_NOISE
    else:
        remedy = (
            "Revise the weights" if fit.data.weighted else "Give weights= of one over the variance"
        )
    size = f"{ratio:.1f}" if ratio < 1000 else "over 1,000"
    return (
        f"The residual variance changes along the argument, by a factor of {size} "
        f"(Breusch-Pagan), so intervals are optimistic where it is high. {remedy}."
    )


def _noisy_curves_note(fit: Model, checks: Residuals) -> str | None:
    if fit.smoothing.noise_sought:
        return None
    columns = np.flatnonzero(fit.observed)[fit.smoother.sampled]
    noisy, ratio = checks.noisy_curves(fit.df_by_curve[columns])
    if not len(noisy):
        return None
    remedy = _SEEK_NOISE if _can_seek_noise(fit) else "Give them lower weights="
    return (
        f"The curves differ in noise. These have about {ratio:.1f} times the standard deviation of "
        f"the quiet ones, so their intervals are optimistic: "
        f"{listing(fit.data.columns[columns[noisy]])}. {remedy}."
    )


def interpolates(fit: Model) -> bool:
    """Tell whether smoothing leaves too little for the residuals to be judged by."""
    return fit.df > max(_INTERPOLATES * _points(fit), fit.placed.problem.design.order + 0.5)


def smoothness_notes(fit: Model) -> list[str]:
    """Return notes on lam, the basis and the residuals.

    A finding that explains the others replaces them, so that no two remedies pull apart.
    """
    notes: list[str | None]
    checks = fit.residual_checks
    if checks is not None and (small := small_basis(fit, checks)):
        return [small]
    if interpolates(fit):
        notes = [_interpolation_note(fit, fit.df, _points(fit))]
        notes += [_edge_note(fit, False)] if fit.smoothing.edge == "raised" else []
    else:
        notes = [_edge_note(fit, checks is not None)]
        if checks is not None:
            notes += [*_serial_notes(fit, checks), _variance_note(fit, checks)]
            notes.append(_noisy_curves_note(fit, checks))
    if fit.smoothing.prior is not None and fit.smoothing.prior.noise.runaway:
        notes.append(
            "The noise is correlated so far that little tells it from the curves. So they are "
            "kept near the data, and the intervals allow for what they miss."
        )
    return [note for note in notes if note]


def plain_notes(fit: Model) -> list[str]:
    """Return all the notes on a fit without factors."""
    if not fit.observed.any():
        return ["There are no data, so the results are NaN."]
    checks, spiked = fit.residual_checks, []
    # Otherwise smooth_basis_factor would have nothing to work on.
    usable = checks and not (fit.data.ragged or interpolates(fit))
    if (
        checks
        and usable
        and np.isfinite(checks.actual).mean() >= LEAST_FILL
        and (share := checks.spike())
    ):
        spiked = [
            f"The residuals have a spiked spectrum: one pattern carries {share:.0%} of their "
            "variance, far more than noise would. Try smooth_basis_factor, and see with "
            "cross_validate whether factors help."
        ]
    return [*spiked, *smoothness_notes(fit), *data_notes(fit)]
