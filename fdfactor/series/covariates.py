"""A forecast's covariates: lined up with the series and its future, and their effect on it."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from .._support.points import native
from ..basis.axis import Axis
from ..basis.polygonal import create_polygonal_basis
from ..fdata.components import is_functional
from ..fdata.core import FData
from ..observations import observe
from ..regression.api import fit_curves
from ..regression.cases import named
from ..regression.functional import FunctionalRegression
from ..regression.inputs import read_terms
from ..regression.readings import coefficient_basis
from ..solvers.series.prepare import filled, harmonics
from .reading import LEAST_CURVES, Series, gridded, labels_in_time

Columns = dict[str, Array]  # each is points x steps
_BENDS = (0.25, 0.5, 0.75)  # the quantiles of a covariate at which its effect may bend
_GAIN = 0.99  # of the cross-validated error: a richer effect must bring it below this


def _on_points(value: Any, name: str, series: Series) -> xr.DataArray:
    """Return a covariate as one row of numbers or levels, or as curves at the series' points."""
    if not is_functional(value):
        value = native(value) if np.ndim(value) else [value]
        value = xr.DataArray(value.astype(object) if isinstance(value, pd.Series) else value)
        if value.ndim == 1:
            return value.expand_dims("_point")
        if value.ndim > 2 or not value.indexes:
            if value.shape[:-1] != series.x.shape:
                raise ValueError(f"{name} has shape {value.shape}; give points x curves.")
            return value
    data = gridded(value, arg if (arg := series.data.arg) in getattr(value, "dims", ()) else None)
    own = Series(data.array[data.points.argsort()])
    x = Axis.of(series.data.points).encode(own.data.points, name)
    if max(x[0] - series.x[0], series.x[-1] - x[-1]) > np.diff(x).max():
        raise ValueError(f"{name} does not span the curves' points; give it at those.")
    values = np.transpose([np.interp(series.x, x, curve) for curve in filled(x, own.y).T])
    return own.curves[own.some].expand_dims(_point=len(values)).copy(data=values)


def _comparable(*labels: pd.Index) -> list[pd.Index]:
    """Return labels of one kind. A period is its start, and a zone that some lack is dropped."""
    each = [own.to_timestamp() if isinstance(own, pd.PeriodIndex) else own for own in labels]
    naive = any(getattr(own, "tz", None) is None for own in each)
    return [own.tz_localize(None) if naive and hasattr(own, "tz") else own for own in each]


def read_covariates(x: Any, series: Series, h: int) -> Columns:
    """Return the covariates at each step to the horizon. They may be NaN where no curve is."""
    clock, columns, ahead = series.clock, Columns(), np.arange(1, h + 1)
    steps = np.r_[clock.times, clock.times[-1] + ahead]
    past = labels_in_time(series.curves)[1]
    needed = pd.Index(steps) if past is None else past.append(clock.future(ahead))
    for name, value in named(x).items():
        array = _on_points(value, name, series)
        labels = labels_in_time(array[0])[1] if array[0].indexes and past is not None else None
        labels, wanted = _comparable(needed if labels is None else labels, needed)
        daily = labels.dtype.kind == wanted.dtype.kind == "M" and wanted.normalize().is_unique
        if (labels.normalize() if daily else labels).has_duplicates:
            raise ValueError(f"{name} has several values a date; average them, or use from_series.")
        if len(labels) != array.shape[1]:
            raise ValueError(
                f"{name} has {array.shape[1]} values and no labels to match; give one for each "
                f"curve and each of the {h} to come, or label it and the curves by date."
            )
        table = pd.DataFrame(array.values.T, labels).reindex(wanted)
        lacking = (table.isna() | table.isin([np.inf, -np.inf])).any(axis=1)
        if (lacking := lacking & np.r_[series.some, [True] * h]).any():
            raise ValueError(
                f"{name} has no value for the {clock.name} {listing(wanted[lacking], 3)}; give it "
                "for each curve, and to the end of the horizon."
            )
        table = table.set_axis(steps).reindex(range(steps[-1] + 1))
        parts = {name: table}
        if pd.api.types.infer_dtype(table[0]) == "string":
            parts = {f"{name}[{level}]": table == level for level in table[0].dropna().unique()[1:]}
        for key, part in parts.items():
            columns[key] = np.ones((len(series.x), 1)) * part.to_numpy(float).T
    return columns


def _bends(columns: Columns, times: Array) -> Columns:
    """Return what lets each covariate's slope change at its quartiles."""
    return {
        f"{name} over {knot}": np.maximum(own - knot, 0)
        for name, own in columns.items()
        for knot in np.quantile(own[:, times], _BENDS, method="nearest")
        if own[:, times].min() < knot < own[:, times].max()
    }


def _means(columns: Columns, times: Array) -> Columns:
    """Return each curve's mean, through which the whole of it acts at each point."""
    curves = {name: own for name, own in columns.items() if np.ptp(own[:, times], axis=0).any()}
    return {f"mean of {name}": 0 * own + own.mean(axis=0) for name, own in curves.items()}


def effect_of(
    covariates: Columns, series: Series, periods: tuple[float, ...], h: int
) -> tuple[Array, Array, list[str]]:
    """Return the effect at each step, its error at those to come, and the covariates left out.

    The curves' differences are regressed on the covariates', as those are free of a level that
    wanders. Both are first freed of the seasons and of a drift.
    """
    x, times, end = series.x, series.times, series.clock.times[-1] + 1 + h
    waves = np.column_stack([np.arange(end) / end, harmonics(periods, np.arange(end))])
    inverse, y = np.linalg.pinv(np.diff(waves[times], axis=0)), np.zeros((len(x), end))
    y[:, times], basis = filled(x, series.y), coefficient_basis(observe(x, y))

    def moves(values: Array, ahead: bool = False) -> FData:
        level = values[:, :end] - np.diff(values[:, times]) @ inverse.T @ waves.T
        steps = level[:, -h:] - level[:, times[-1:]] if ahead else np.diff(level[:, times])
        return FData(np.nan_to_num(steps), create_polygonal_basis(x))

    def fitted(columns: Columns) -> FunctionalRegression:
        given = {k: moves(own) for k, own in columns.items()}
        serial = {"serial": len(times) > LEAST_CURVES}  # there is one difference fewer
        terms: Any = read_terms(moves(y), given, basis, "~ 0", None, None, None, serial)[0]
        return fit_curves(terms, 0, [], None)

    rounding = {k: 1e-9 * abs(own[:, times]).max() for k, own in covariates.items()}
    idle = [k for k, own in covariates.items() if abs(moves(own).coefs).max() <= rounding[k]]
    if not (columns := {k: own[:, :end] for k, own in covariates.items() if k not in idle}):
        return 0 * y, 0 * y[:, -h:], idle
    model = fitted(columns)
    for more in (_bends, _means):
        both = columns | more(columns, times)
        with suppress(ValueError):  # the new columns are sums of the others
            if len(both) > len(columns) and (new := fitted(both)).cv_rmse < _GAIN * model.cv_rmse:
                model, columns = new, both
    effect = np.sum([model.beta[k](x).values[:, None] * own for k, own in columns.items()], axis=0)
    ahead = {k: moves(own, ahead=True) for k, own in columns.items()}
    return effect, model.predict(ahead, "confidence", t=x).se.values, idle
