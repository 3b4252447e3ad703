"""Plain words on what may be wrong with a fit, and what to do next."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Array
from .._support.checks import listing
from ..inference.diagnostics import Residuals
from .fit import PenalisedFit
from .solvers import fitted_values, solver_for

_MOST_CELLS = 200_000  # checks read a sample of the curves


def residual_checks(fit: PenalisedFit) -> Residuals:
    """Return residuals of some curves, beside those of noise put through the same smoother."""
    problem = fit._posed.problem
    p, n = problem.y.shape
    count = min(n, max(_MOST_CELLS // p, 20), 1000)
    # Of chunked data take the first curves, which lie in few chunks.
    columns = (
        np.arange(count) if fit._data.lazy else np.linspace(0, n - 1, count).round().astype(int)
    )
    y, x = np.asarray(problem.y[:, columns]), problem.x[:, None]
    if problem.cell_rows is not None:
        problem = replace(problem, cell_rows=problem.cell_rows[:, columns])
        x = problem.x[problem.cell_rows]
    noise = problem.weighting.undo(np.random.default_rng(0).standard_normal(y.shape))

    def residuals(values: Array) -> Array:
        sample, loadings = problem.with_values(values), fit._weighted_loadings
        solution = solver_for(sample, loadings, fit._factor_design()[1]).solve(fit.lam)
        return problem.weighting.apply(values - fitted_values(sample, solution, loadings))

    actual = residuals(y)
    if fit._data.array.ndim == 3:  # variables have their own scales
        variable = np.flatnonzero(fit._posed.columns)[columns] % fit._data.array.shape[2]
        for which in np.unique(variable):
            actual[:, variable == which] /= np.nanstd(actual[:, variable == which]) or 1
    # Scaled like the data's noise, so that a prior on the scores weighs the same.
    scale = np.sqrt(fit._noise) if fit._noise > 0 else 1
    return Residuals(
        np.broadcast_to(x, y.shape), actual, residuals(np.where(np.isnan(y), np.nan, scale * noise))
    )


def data_notes(fit: PenalisedFit) -> list[str]:
    """Return notes on curves and cells that had little or no part in the fit."""
    data, posed, notes = fit._data, fit._posed, []
    if not posed.columns.all():
        notes.append(
            "These curves have no data, so their results are NaN: "
            f"{listing(data.columns[~posed.columns])}."
        )
    if posed.problem.gaps:
        short = posed.widen(np.sum(~np.isnan(posed.problem.y), axis=0)) <= max(
            posed.problem.order, 2
        )
        if short.any():
            notes.append(
                "These curves have too few points to show a shape, so each is the flattest curve "
                f"through them: {listing(data.columns[short])}. Read them with their bands."
            )
    if fit._cleaned is not None and (count := int(fit.outliers.sum())):
        notes.append(
            f"{count:,} of {count + int(fit._totals[1]):,} cells were set aside as outliers, and "
            'are left out of the RMSE. See .outliers and plot("fit").'
        )
    return notes


def noise_free(fit: PenalisedFit) -> bool:
    """Tell whether the residuals are only rounding, so that checks of them would be nonsense."""
    problem = fit._posed.problem
    spread = (
        np.nanvar(problem.weighting.apply(np.asarray(problem.y[:, :64]) - problem.level))
        * problem.y.size
    )
    return not fit._noise > 0 or fit._weighted_sse <= 1e-13 * spread + 100 * problem.rounding


def smoothness_notes(fit: PenalisedFit, checks: Residuals | None, df_smooth: float) -> list[str]:
    """Return notes on lam, the basis and the residuals."""
    notes, size = [], fit.basis.nbasis
    points = fit._totals[1] / fit._posed.columns.sum()
    interpolates = fit.df > 0.75 * points
    if interpolates:
        notes.append(
            f"The fit nearly interpolates the data: {fit.df:.1f} degrees of freedom for "
            f"{points:.0f} points. Correlated noise misleads GCV this way. Set df=, or use "
            'lam="bic" or a smaller basis.'
        )
    if fit._edge and fit._rule.kind == "grid":
        notes.append(
            f"lam is at the edge of its grid, at the {fit._edge} end. Extend the grid that way."
        )
    elif fit._edge == "high":
        notes.append(
            "lam is at the high edge of its range: the curves keep only what the penalty leaves "
            "free, such as straight lines. If you expect more shape, set df=."
        )
    elif fit._edge == "low" and not interpolates:
        notes.append(
            "lam is at the low edge of its range, so the penalty does nothing. Try a larger basis."
        )
    if checks is None:
        return notes
    serial, ratio = checks.serial_excess(), checks.variance_ratio()
    if serial > 0 and df_smooth > 0.85 * size and size < 0.9 * points:
        notes.append(
            f"The basis looks too small: the curves use {df_smooth:.1f} of its {size} functions, "
            "and the residuals still run in waves. Refit with a larger nbasis and compare."
        )
    if serial:
        effect = "optimistic" if serial > 0 else "wider than they need be"
        notes.append(
            f"The residuals are serially correlated (lag-one correlation {serial:+.2f} beyond "
            f"that of independent noise, by Durbin-Watson), so intervals and tests are {effect}. "
            "Give the inverse of the noise's covariance as weights=, or set df= and read the "
            'intervals with care; see plot("diagnostics").'
        )
    if ratio > 1:
        notes.append(
            f"The residual variance changes along the argument, by a factor of {ratio:.1f} "
            "(Breusch-Pagan), so intervals are optimistic where it is high. Give weights= of one "
            "over the variance, or transform the data."
        )
    return notes
