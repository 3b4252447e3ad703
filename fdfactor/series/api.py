"""change_points and forecast."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data, Seed
from .._support.arrays import Array
from .._support.checks import choice, fraction, integer, listing, warn_of, within_limit
from .._support.points import native, without_rounding
from .._support.progress import watched
from ..fdata.components import Curves
from ..fdata.labels import as_coordinate
from ..observations import observe
from ..regression.cases import Covariates
from ..smoothing.counts import BY_NAME
from ..solvers.series.changes import SHORTEST, Search, rival, with_steps
from ..solvers.series.prepare import filled
from .changes import ChangePoints, mean_design
from .covariates import read_covariates
from .forecast import READINGS, Forecast, predict
from .reading import Season, Series, on_link, read_series

_RIVALS = {
    "drifts": "The series drifts: a smooth trend fits it as well as {}.",
    "wanders": "The series wanders: a random walk fits it as well as {}.",
}
_IDLE = (
    "{} was left out: in the past it is constant, or follows the season or a straight line, so its "
    "effect cannot be learned."
)


@watched
def change_points(
    fit: Curves | Data,
    *,
    of: Literal["mean", "covariance"] = "mean",
    n_changes: int | None = None,
    level: float = 0.05,
    trend: bool = False,
    season: Season = "auto",
    rng: Seed | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> ChangePoints:
    r"""Test whether a series of curves changes, and find how often and when.

    The test allows for serial dependence. It sees a change along any component, in a narrow window
    or at one point.

    Parameters
    ----------
    fit : fit, FData or labelled data
        As in `forecast`.
    of : {"mean", "covariance"}
        A change of the covariance may be one of factors' loadings. Changes of the mean are found
        and taken out first.
    n_changes : int, optional
        By default changes are added for as long as the test finds another.
    level : float
        Of each of those tests.
    trend : bool
        Take out a straight line in time, at each point.
    season : as in `forecast`
    rng : int or numpy.random.Generator, optional
        For the resampling.
    dim, progress : as in `smooth_basis`

    Returns
    -------
    ChangePoints

    See Also
    --------
    forecast : For what comes next.
    SmoothResult.population_contrast : With ``serial=True``, for a date that is known.

    Notes
    -----
    Curve :math:`i` of the series is

    .. math::

        y_i = \mu + s_i + \sum_k \delta_k \, \mathbf{1}(i \ge \tau_k) + e_i.

    Here :math:`\mu` is the first mean, :math:`s_i` a season, and :math:`e_i` a stationary error.
    The function :math:`\delta_k` is the jump at the date :math:`\tau_k`. The statistic is an
    average of Bayes factors for a step. Its p-value comes from drawing the series again without a
    change. The method is this package's own.

    See :doc:`/docs/methods/series`.

    References
    ----------
    Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. *Biometrika*, 78, 301-304.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> noise = np.random.default_rng(0).normal(size=(20, 60))
    >>> len(fdf.change_points(noise, rng=0).positions)
    0
    """
    series, level = read_series(fit, dim), fraction(level, "level")
    of_mean, whole = choice(of, "of", ("mean", "covariance")) == "mean", filled(series.x, series.y)
    periods, notes, times = series.seasons(season, whole), series.notes, series.times
    design, generator = mean_design(times, periods, bool(trend)), np.random.default_rng(rng)
    most = len(times) // (2 * SHORTEST)
    if n_changes is not None and integer(n_changes, "n_changes") > most:
        raise ValueError(
            f"n_changes={n_changes} is too many for {len(times)} curves; give at most {most}."
        )
    found = Search(whole, design, False, generator).run(level, n_changes if of_mean else None)
    places = np.flatnonzero(series.some)
    if (kind := rival(whole, design, times, found.positions)) is not None:
        steps = "these changes do, so they may be none" if found.positions else "a steady mean does"
        remedy = " Try trend=True." if kind == "drifts" and not trend else ""
        notes.append(_RIVALS[kind].format(steps) + remedy)
    if not of_mean:
        if found.positions:
            notes.append(
                f"The mean changes too, at the positions {listing(places[found.positions])}; that "
                "was taken out first."
            )
        search = Search(whole, with_steps(design, found.positions), True, generator)
        found = search.run(level, n_changes)
    if found.exhausted:
        notes.append(f"The search stopped at {len(found.positions)} changes; there may be more.")
    positions = places[np.array(found.positions, int)]
    kept = series.array, found.posterior, tuple(notes)
    return ChangePoints(found.pvalue, positions, of, periods, bool(trend), *kept)


def _begun(series: Series, partial: Any, link: Any) -> Array:
    """Return the next curve's readings at the series' points, with NaN where it has none."""
    points, partial = series.data.points, native(partial)
    if not (isinstance(partial, pd.Series | pd.DataFrame) or getattr(partial, "indexes", None)):
        partial = np.asarray(partial, dtype=float)
        if partial.size > len(points) or np.squeeze(partial).ndim > 1:
            raise ValueError(
                f"partial has shape {partial.shape}; give one curve, of {len(points)} or fewer."
            )
        partial = pd.Series(partial.ravel(), points[: partial.size])
    data = observe(None, partial)
    rows = points.get_indexer(without_rounding(data.points, points))
    if data.values.shape[1] > 1 or (rows < 0).any():
        raise ValueError("partial must be one curve, at points that the series has; select those.")
    means = pd.Series(data.values[:, 0]).groupby(rows).mean()
    values = means.reindex(range(len(points))).to_numpy()
    if np.isnan(values).all() or np.isinf(values).any():
        raise ValueError("partial has no readings, or infinite ones; give some, or leave it out.")
    with np.errstate(all="ignore"):
        linear = link.link(values)
    if (np.isfinite(linear) != np.isfinite(values)).any():
        raise ValueError("partial must be above 0, and a share below 1; make other readings NaN.")
    return linear


@watched
def forecast(
    fit: Curves | Data,
    h: int = 1,
    *,
    x: Covariates | None = None,
    season: Season = "auto",
    partial: Data | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> Forecast:
    r"""Forecast the next curves of a series, with bands for their readings.

    A level, a drift, a season, and the carry from one curve's end into the next are all found from
    the data.

    Parameters
    ----------
    fit : fit, FData or labelled data
        Of a fit, its data are used. The curves are ordered by their dates, or by numbers that
        label them. They may have gaps, and some may be absent. A fit to counts and a positive fit
        are forecast on the scale of their link.
    h : int
        How many curves to forecast. The summary says when the bands rest on few past errors.
    x : mapping, optional
        Covariates by name: a number, a level or a curve for each date, to the end of the horizon.
        They are matched by label, or else taken in the order of time. Their future is taken as
        known. An effect may bend, where cross-validation favours that.
    season : "auto", None, or numbers
        The periods of the seasons, in curves.
    partial : readings, optional
        Of the next curve, which is then completed: labelled by their points, or its first ones.
    dim, progress : as in `smooth_basis`

    Returns
    -------
    Forecast

    See Also
    --------
    change_points : Whether the series has changed.
    from_series : Cuts a long record into curves.

    Notes
    -----
    Curve :math:`i` of the series is

    .. math::

        y_i = \mu + f(x_i) + \sum_k \xi_{ik} \psi_k + e_i.

    Here :math:`\mu` is the mean, and :math:`f(x_i)` the effect of any covariates, as `fregress`
    estimates it. The :math:`\psi_k` are principal components, and :math:`e_i` is what they leave.
    Each series of scores :math:`\xi_{ik}` is forecast by its season and an average of ARIMA models.
    Bands come from the errors of past forecasts. The estimator is this package's own.

    See :doc:`/docs/methods/series`.

    References
    ----------
    Hyndman, R. J. and Ullah, M. S. (2007). Robust forecasting of mortality and fertility rates: a
    functional data approach. *Computational Statistics and Data Analysis*, 51, 4942-4956.

    Examples
    --------
    >>> import numpy as np, pandas as pd, fdfactor as fdf
    >>> hours = pd.date_range("2030-01-01", "2030-03-31 23:00", freq="h")
    >>> load = pd.Series(np.random.default_rng(0).normal(3 * (hours.day_of_week < 5)), hours)
    >>> coming = fdf.forecast(fdf.from_series(load, "day"), h=7)
    >>> coming.season, str(coming.estimate.date.values[0])[:10]
    ((7.0,), '2030-04-01')
    """
    (source, family, readings), h = on_link(fit), integer(h, "h", 1)
    series = read_series(source, source.dims[0] if family else dim)
    history, link = series.array, BY_NAME[family or "gaussian"]
    within_limit("The forecast", "give a smaller h", 4, max(history.shape), h)
    begun = None if partial is None else _begun(series, partial, link)
    covariates = {} if x is None else read_covariates(x, series, h)
    found, periods, idle = predict(series, h, season, begun, covariates)
    notes = warn_of(_IDLE.format(name) for name in idle)
    notes.append(READINGS if readings else READINGS.replace("readings", "fitted curves"))
    steps, along = np.arange(1, h + 1), history.isel({history.dims[1]: 0}, drop=True)
    coords: dict[Any, Any] = {**along.coords, "horizon": steps}
    if (labels := series.clock.future(steps)) is not None and series.clock.name != "horizon":
        coords[series.clock.name] = "horizon", as_coordinate(labels)
        if "year" in history.coords and labels.dtype.kind == "M":
            coords["year"] = "horizon", np.array(labels.year)
    dims = along.dims[0], "horizon"
    estimate = xr.DataArray(link.mean(found.values), coords, dims, history.name, history.attrs)
    asked = season if isinstance(season, str) else periods
    kept = history, asked, begun, *found[1:], covariates, family, tuple(notes)
    return Forecast(estimate, periods, *kept)
