"""New curves, put through an existing fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, multiply
from .._support.checks import listing
from .._support.frozen import record
from ..observations import Observations, observe
from .fit import CurveFit, PenalisedFit
from .gaps import GapSolver
from .problem import Problem, Solution
from .robust import clean
from .setup import check_robust, pose, report_empty
from .solvers import fitted_values, solver_for


def label_scores(data: Observations, scores: Lazy) -> xr.DataArray:
    """Label factors x curves scores as curves x factors."""
    like = data.by_curve(np.broadcast_to(0.0, scores.shape[1]), "score")
    values = scores.T.reshape(*like.shape, len(scores))
    return xr.DataArray(values, like.coords, (*like.dims, "factor"), "score").assign_coords(
        factor=np.arange(len(scores))
    )


@record
class Transformed(CurveFit):
    """New observations under an existing fit's ``lam`` and loadings, from its ``transform``.

    Attributes
    ----------
    fd : FData
        The new smooth curves.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().log10precip
    >>> fit = fdf.smooth_basis_factor(rain[:, :30], n_factors=2)
    >>> fit.transform(rain[:, 30:]).factors.shape
    (5, 2)
    """

    _loadings: Array
    _scores: Lazy

    @property
    def factors(self) -> xr.DataArray:
        """The new curves' scores, curve x factor; a plain fit has none."""
        return label_scores(self._data, self._scores)

    def _fitted_values(self) -> Lazy:
        smooth = self._smooth_values()
        return smooth + multiply(self._loadings, self._scores) if self._loadings.size else smooth

    def _facts(self) -> dict[str, Any]:
        return {"curves": len(self.fd), "factors": len(self._scores), "basis": self.basis}


def _rows_in(old: Observations, new: Observations) -> Array:
    """Return the row of the fitted data that each new point is at."""
    if not new.ragged and new.points.equals(old.points):
        return np.arange(len(old.points))
    first = np.flatnonzero(~old.points.duplicated())
    found = old.points[first].get_indexer(new.points)
    if new.ragged or (found < 0).any():
        raise ValueError(
            "new_y has arguments that the fit does not, such as "
            f"{listing(new.points[found < 0][:3])}; its loadings and weights exist only at its "
            "own points. Put new_y on them, with NaN in gaps."
        )
    return first[found]


def transform(fit: PenalisedFit, new_y: Any, argvals: Any) -> Transformed:
    """Fit new curves with the fit's lam, weights and loadings."""
    old, dim = fit._data, None
    if isinstance(new_y, xr.DataArray) and (old.arg in new_y.dims or old.arg in new_y.coords):
        dim = old.arg
    labelled = isinstance(new_y, pd.DataFrame | pd.Series | dict) or bool(
        getattr(new_y, "coords", None)
    )
    if argvals is None and not labelled:
        if old.ragged:
            raise ValueError("The fit has no common grid for new_y to be on; give argvals= too.")
        argvals = old.array[old.arg]
    data = observe(argvals, new_y, dim)
    loadings, precision = fit._factor_design()
    same = not data.ragged and data.points.equals(old.points)
    if loadings is not None or old.weights is not None:
        rows, weights = _rows_in(old, data), old.weights
        if weights is not None and weights.ndim == 2 and not same:
            raise ValueError(
                "The fit has a matrix of weights, so new_y must be on exactly its points."
            )
        data = replace(data, weights=weights if weights is None or same else weights[rows])
        loadings = None if loadings is None else loadings[rows]
    posed = pose(data, fit.basis, fit.lfd, fit.lam > 0)
    report_empty(data, posed)
    weighted = None if loadings is None else posed.problem.weighting.apply(loadings[posed.rows])
    # Fewer points than the fit had are gaps too, and call for the prior on the scores.
    shrink = weighted is not None and (
        fit._posed.problem.gaps or len(weighted) < fit._posed.rows.sum()
    )

    def solve(problem: Problem) -> Solution:
        chooser = GapSolver if shrink and not data.lazy else solver_for
        return chooser(problem, weighted, precision).solve(fit.lam)

    def refit(problem: Problem) -> tuple[Array, float]:
        solution = solve(problem)
        return fitted_values(problem, solution, weighted), solution.dof / np.isfinite(
            problem.y
        ).sum()

    problem = posed.problem
    if fit._cleaned is not None:
        check_robust(data)
        problem = problem.with_values(clean(problem, refit))
    solution = solve(problem)
    loadings = np.zeros((len(data.values), 0)) if loadings is None else loadings
    return Transformed(
        data.functions(posed.widen(solution.coefs), fit.basis),
        data,
        loadings,
        posed.widen(solution.scores),
    )
