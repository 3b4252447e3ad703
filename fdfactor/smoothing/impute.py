"""Missing readings, of the fitted curves or of new ones, with their intervals."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, interleave
from .._support.checks import fraction
from .._support.points import same_points
from ..basis.floats import design_at, locate
from ..fdata.labels import swap_first
from ..inference.bands import quantile
from ..observations import Observations, observe
from ..solvers.noise.filling import LEAST_CURVES, fill_from_sample
from ..solvers.noise.model import Readings
from ..solvers.noise.posterior import Posterior
from .model import Model
from .transform import matching_variables, read_new, rows_in, with_weights

_MOST_CURVES = 2000  # of the sample that new curves are completed from


def _between_replicates(values: Array, weights: Array, readings: Readings) -> float:
    """Return the variance, at weight 1, of replicates about their mean."""
    squares = weights * (values - readings.y[readings.where]) ** 2
    dof = np.sum(np.isfinite(squares) & (weights > 0)) - np.isfinite(readings.y).sum()
    return float(np.nansum(squares) / dof) if dof else np.nan


def _gap_weights(readings: Readings, given: Array) -> Array:
    """Return the weight in each cell: that given, or else one typical of its point and curve."""
    seen, usual = readings.weights > 0, readings.usual_weights[:, None]
    typical = usual * np.sum(readings.weights / usual, axis=0) / seen.sum(axis=0)
    totals = Readings.of(readings.x[readings.where], np.zeros(given.shape), given).weights
    return np.where(totals > 0, totals, typical)


def _predict(
    fit: Model, posterior: Posterior, own: bool, weights: Array | None
) -> tuple[Array, Array]:
    """Return estimates and variances at a posterior's points; ``own`` if it is the fit's."""
    known = fit.smoother.posterior.readings
    # The sample's own covariance knows nothing of weights by reading.
    if weights is not None or not (fit.smoothing.pooled and known.y.shape[1] >= LEAST_CURVES):
        return posterior.predict(fit.smoother.scales if own else None, weights)
    sample, columns = (known, np.arange(known.y.shape[1])) if own else known.sample(_MOST_CURVES)
    whole = fit.smoother.posterior
    some = Posterior(fit.smoother.prior, sample, whole.basis, whole.loadings)
    guess = some.predict(fit.smoother.scales[columns])
    x, new = posterior.readings.x, None if own else posterior.readings.y
    seen, sd = np.isin(x, known.x), fit.smoother.posterior.sd / np.sqrt(known.usual_weights)
    if seen.all():
        return fill_from_sample(x, sd, sample.y, guess, new)
    # At a point that no curve of the sample has, only the curves' smoothness is left to go by.
    estimate, variance = posterior.predict(fit.smoother.scales if own else None)
    new = None if new is None else new[seen]
    estimate[seen], variance[seen] = fill_from_sample(known.x, sd, sample.y, guess, new)
    return estimate, variance


def _on_grid(fit: Model, data: Observations, own: bool) -> tuple[Array, Array]:
    """Return estimates and variances for all the cells of data on a grid."""
    values = data.values if not own or fit.smoothing.cleaned is None else fit.smoothing.cleaned
    given = data.reading_weights
    weights = np.ones((len(values), 1)) if given is None else given
    used = (np.isfinite(values) & (weights > 0)).any(axis=0)
    weights = np.broadcast_to(weights, values.shape)[:, used]
    x = locate(fit.basis, data.points, "argvals")
    readings = Readings.of(x, values[:, used], weights)
    none = np.zeros((len(readings.x), 0))
    loadings = fit.factors.loadings[readings.first] if fit.factors else none
    posterior = Posterior(fit.smoother.prior, readings, design_at(fit.basis, readings.x), loadings)
    by_reading = data.cell_weights is not None
    wanted = _gap_weights(readings, weights) if by_reading else None
    estimate, variance = (part[readings.where] for part in _predict(fit, posterior, own, wanted))
    if len(readings.x) < len(x):
        scatter = _between_replicates(values[:, used], weights, readings)
        scatter = fit.sigma2 if np.isnan(scatter) else scatter
        usual = readings.usual_weights[:, None] if wanted is None else wanted
        totals, usual = readings.weights[readings.where], usual[readings.where]
        # A point's replicates predict each other.
        one = scatter / np.where(weights > 0, weights, np.median(weights[weights > 0]))
        replicated = one + scatter / np.where(totals > 0, totals, 1)
        variance = np.where(totals > 0, replicated, variance + np.maximum(one - scatter / usual, 0))
    both = np.full((2, *values.shape), np.nan)
    both[..., used] = estimate, variance
    if not used.all() and fit.smoothing.pooled:  # a curve without readings is any one of the sample
        if not fit.data.lazy:
            sample = fit.smoother.posterior.predict(fit.smoother.scales)[0]
        else:
            sample = np.asarray(fit.smoother.posterior.readings.y[:, :_MOST_CURVES])
        moments = sample.mean(axis=1), sample.var(axis=1, ddof=1) * (1 + 1 / sample.shape[1])
        known = fit.smoother.posterior.readings.x
        both[..., ~used] = np.array([np.interp(x, known, each) for each in moments])[..., None]
    return both[0], both[1]


def _one_variable(fit: Model, data: Observations, own: bool) -> Array:
    """Return the estimate and its variance in each cell of one variable."""
    if not fit.observed.any():
        return np.full((2, *data.values.shape), np.nan)
    data = data if own else with_weights(fit, data)
    if not data.ragged:
        return np.array(_on_grid(fit, data, own))
    both = np.full((2, *data.values.shape), np.nan)
    for i in np.flatnonzero((np.isnan(data.values) & data.cells).any(axis=0)):
        cells, points = data.cells[:, i], data.points[data.design_rows()[data.cells[:, i], i]]
        weights = None if data.cell_weights is None else data.cell_weights[cells, i]
        alone = observe(points, data.values[cells, i], None, weights)
        both[:, cells, i : i + 1] = _on_grid(fit, alone, False)
    return both


def _completed(old: Observations, new: Observations) -> Observations:
    """Return new curves at all of the fit's points, with gaps where they have none."""
    if old.ragged or same_points(new.points, old.points):
        return new
    rows = rows_in(old, new)
    # The second reading at a point goes to the fit's second row there, and so on.
    order = np.argsort(rows_in(old, replace(old, array=old.array[::-1]))[::-1], kind="stable")
    repeat = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    places = np.argsort(order)[rows] + repeat
    if places.max() >= len(order) or not old.points[order[places]].equals(old.points[rows]):
        raise ValueError("new_y has more readings at a point than the fit has; average them first.")
    values = np.full((len(order), *new.array.shape[1:]), np.nan)
    values[order[places]] = new.array.values
    array = swap_first(new.array, values, old.array[old.arg].variable)
    if not new.weighted:
        return Observations(array, old.arg)
    if new.correlated:
        raise ValueError("A square matrix of weights needs all of the fit's points; give a vector.")
    weights = np.zeros((len(order), new.values.shape[1]))
    weights[order[places]] = new.cell_weights if new.weights is None else new.weights[:, None]
    return Observations(array, old.arg, None, weights)


def impute(
    old: Observations, models: list[Model], new_y: Any, argvals: Any, weights: Any, level: float
) -> xr.Dataset:
    """Return readings with their gaps filled, and the intervals of those."""
    alpha, data, parts = 1 - fraction(level, "level"), old, models
    if new_y is None and weights is not None:
        raise ValueError("weights= is for new_y; give those of the fit's own gaps when fitting.")
    if new_y is not None:
        data = read_new(old, not old.ragged, new_y, argvals, weights)
        if data.lazy:
            raise ValueError("impute cannot complete chunked curves; load them with .compute().")
        data = _completed(old, data)
        several = old.variables > 1
        parts = matching_variables(old, models, data) if several else models * data.variables
    elif old.lazy and any(own.placed.problem.readings < own.data.values.size for own in models):
        raise ValueError(
            "impute cannot complete chunked curves; give it some of them, loaded with .compute()."
        )
    estimate, se = data.values, np.zeros_like(data.values)
    if not data.lazy and (gaps := np.isnan(estimate)).any():
        each = [_one_variable(fit, data.variable(k), new_y is None) for k, fit in enumerate(parts)]
        found = interleave(each)
        estimate = np.where(gaps, found[0], estimate)
        se = np.where(gaps, np.sqrt(np.maximum(found[1], 0)), 0)
    half = quantile(alpha, np.tile([max(fit.dof, 1) for fit in parts], len(data.curves))) * se
    bounds = {"lower": estimate - half, "upper": estimate + half}
    arrays = {"estimate": estimate + 0, "se": se} | bounds
    labelled = {name: data.like_data(values) for name, values in arrays.items()}
    return xr.Dataset(labelled, attrs={"level": level, "kind": "pointwise"})
