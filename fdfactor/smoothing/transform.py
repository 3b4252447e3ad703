"""New curves, put through an existing fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid
from .._support.arrays import Array, Lazy, interleave, multiply
from .._support.checks import listing
from .._support.points import is_foreign, native, same_points, without_rounding
from ..observations import Observations, observe
from ..observations.parse import either_order, on_grid
from ..solvers.problem import Problem
from ..solvers.robust import Fitted, Scale, clean, robust_scale
from .fit import CurveFit
from .model import Model
from .posing import check_robust, pose, report_empty, surveyed


def label_scores(data: Observations, scores: Lazy) -> xr.DataArray:
    """Label factors x curves scores as curves x factors."""
    like = data.by_curve(np.broadcast_to(0.0, scores.shape[1]), "score")
    values = scores.T.reshape(*like.shape, len(scores))
    labelled = xr.DataArray(values, like.coords, (*like.dims, "factor"), "score")
    return labelled.assign_coords(factor=np.arange(len(scores)))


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
    _outliers: Array | None

    _title = "New curves"

    @property
    def _kept(self) -> Observations:
        return self._data.without(self._outliers)

    @property
    def factors(self) -> xr.DataArray:
        """The new curves' scores, curve x factor; a plain fit has none."""
        return label_scores(self._data, self._scores)

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values at the data's points, gaps included."""
        smooth = super().fitted
        if not self._loadings.size:
            return smooth
        part = multiply(self._loadings, self._scores).reshape(smooth.shape)
        return smooth.copy(data=smooth.data + part)

    def _more_estimates(self, t: Grid) -> dict[str, Any]:
        factors = self.factors if len(self._scores) else None
        return {"coefs": self.fd.coefs, "factors": factors, "rmse": self.rmse_by_curve}

    def _facts(self) -> dict[str, Any]:
        return {"curves": len(self.fd), "factors": len(self._scores), "basis": self.basis}


def rows_in(old: Observations, new: Observations) -> Array:
    """Return the row of the fitted data that each new point is at."""
    points = without_rounding(new.points, old.points)
    if not new.ragged and same_points(points, old.points):
        return np.arange(len(old.points))
    first = np.flatnonzero(~old.points.duplicated())
    found = old.points[first].get_indexer(points)
    if (found < 0).any():
        unknown = listing(new.points[found < 0].unique(), 3)
        raise ValueError(
            f"new_y has arguments that the fit does not: {unknown}. "
            "Its loadings and weights exist only at its own points; put new_y on them, with NaN in "
            "gaps."
        )
    return first[found]


def read_new(
    old: Observations, gridded: bool, new_y: Any, argvals: Any, weights: Any
) -> Observations:
    """Read new curves, on the fit's points if they do not bring their own."""
    dim, foreign, new_y = None, is_foreign(new_y), native(new_y)
    if foreign and isinstance(new_y, pd.DataFrame):  # it has no index to hold the arguments
        dim = old.arg if old.arg in new_y.columns else None
        if dim is None and argvals is None and not old.ragged:
            argvals = old.array[old.arg]
    if isinstance(new_y, xr.DataArray) and (old.arg in new_y.dims or old.arg in new_y.coords):
        dim = old.arg
    labelled = isinstance(new_y, pd.DataFrame | pd.Series | dict) or getattr(new_y, "coords", None)
    if argvals is None and not labelled:
        if old.ragged:
            raise ValueError("The fit has no common grid for new_y to be on; give argvals= too.")
        argvals = old.array[old.arg]
    data = observe(argvals, new_y, dim, weights)
    return on_grid(data) if data.ragged and gridded else data


def like_fitted(old: Observations, new_y: Any, argvals: Any, weights: Any = None) -> Observations:
    """Read new curves for a fit that they only take its settings from. Weights must be given."""
    if old.weighted and weights is None:
        raise ValueError(
            "The fit had weights or sizes, which its lam goes with; give the new ones."
        )
    return read_new(old, False, *either_order(new_y, argvals), None)


def with_weights(fit: Model, data: Observations) -> Observations:
    """Give new data the weights that the fit had at their points."""
    old = fit.data
    if data.weighted or not old.weighted:
        return data
    if old.ragged:
        usual = fit.placed.problem.share * len(old.curves)
        return replace(data, cell_weights=np.full(data.values.shape, usual))
    placed, rows, weights = fit.placed, rows_in(old, data), old.weights
    if weights is None:
        roots = placed.problem.design.weighting.apply(np.ones((len(placed.problem.design.x), 1)))
        weights = placed.at_every_row(roots**2)[:, 0]
    same = not data.ragged and np.array_equal(rows, np.arange(len(old.points)))
    if weights.ndim == 2:
        if data.ragged or sorted(rows) != list(range(len(weights))):
            raise ValueError(
                "The fit has a square matrix of weights, so new_y must be on exactly its points."
            )
        return replace(data, weights=weights[np.ix_(rows, rows)])
    if not same and pd.Series(weights).groupby(old.points).nunique().max() > 1:
        raise ValueError(
            "The fit's replicates differ in weight, so new_y must be on exactly its points, in "
            "their order; or give weights=."
        )
    if data.ragged:
        return replace(data, cell_weights=weights[rows][data.design_rows()])
    return replace(data, weights=weights[rows])


def _robust_scale(fit: Model) -> Scale:
    """Return the scale by which the fit judged its own residuals."""
    placed = pose(fit.data, fit.basis, fit.lfd, fit.smoothing.lam > 0)
    share = fit.smoothing.dof / fit.placed.problem.readings
    values, smooth = placed.cut(fit.fitted_values()), placed.cut(fit.smooth_values())
    return robust_scale(placed.problem, Fitted(values, smooth, share))


def _one_variable(fit: Model, data: Observations) -> tuple[Lazy, Lazy, Array, Array | None]:
    """Return the new curves' coefficients and scores, the loadings there, and any outliers."""
    data = with_weights(fit, data)
    loadings = np.zeros((len(data.values), 0))
    if fit.factors and fit.rank:
        loadings = fit.factors.loadings[rows_in(fit.data, data)]
    placed = pose(data, fit.basis, fit.lfd, fit.smoothing.lam > 0, keep_rows=True)
    placed = surveyed(placed, keep_rows=True)
    report_empty(data, placed.columns)
    problem, own, outliers = placed.problem, loadings[placed.rows], None
    if fit.smoothing.cleaned is not None:
        check_robust(data)
        weighted = problem.design.weighting.apply(own)

        def refit(current: Problem) -> Fitted:
            return Fitted.of(current, fit.smoother.solve(current, own), weighted)

        problem = problem.with_values(clean(problem, refit, scale=_robust_scale(fit)))
        outliers = placed.widen(placed.lengthen(np.isnan(problem.y)), 0) > 0
    solution = fit.smoother.solve(problem, own)
    return placed.widen(solution.coefs), placed.widen(solution.scores), loadings, outliers


def matching_variables(fitted: Observations, parts: list[Model], data: Observations) -> list[Model]:
    """Return the fit that each variable of the new data goes through."""
    old, new = fitted.array, data.array
    labels = old.get_index(old.dims[2])
    if new.ndim == 3:
        given = new.get_index(new.dims[2])
        if given.equals(pd.RangeIndex(len(labels))) and not given.isin(labels).all():
            return parts  # an unlabelled array goes by position
    else:
        given = pd.Index(np.ravel(new.coords[old.dims[2]]) if old.dims[2] in new.coords else [None])
    positions = np.arange(len(labels)) if given.equals(labels) else labels.get_indexer_for(given)
    if (positions < 0).any() or len(positions) != data.variables:
        raise ValueError(
            f"The fit smooths each of {listing(labels)} in its own way, and new_y does not say "
            f"which it holds; give it the coordinate {old.dims[2]!r}."
        )
    return [parts[k] for k in positions]


def transform(
    old: Observations, models: list[Model], apart: bool, new_y: Any, argvals: Any, weights: Any
) -> Transformed:
    """Fit new curves with a fit's lam, weights, loadings and robust scale."""
    fit = next(model for model in models if model.observed.any())
    data = read_new(old, fit.rank > 0 or fit.smoothing.modelled, new_y, argvals, weights)
    individual = fit.smoothing.cleaned is not None or old.cell_weights is not None
    if old.variables == 1 or not (apart or individual or fit.smoothing.modelled):
        coefs, scores, loadings, outliers = _one_variable(fit, data)
    else:
        parts = matching_variables(old, models, data)
        found = [_one_variable(part, data.variable(k)) for k, part in enumerate(parts)]
        coefs, outliers = interleave([own[0] for own in found]), None if found[1:] else found[0][3]
        scores, loadings = np.zeros((0, coefs.shape[1])), np.zeros((len(data.values), 0))
    return Transformed(data.functions(coefs, fit.basis), data, loadings, scores, outliers)
