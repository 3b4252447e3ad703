"""The pictures of a fit. Import it on first use."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import is_lazy
from .._support.checks import choice
from .._support.reported import band_title
from ..basis.floats import axis_of, drawing_points
from ..fdata.access import curve_dim_of, curve_labels, table_of, variable_dim
from ..fdata.plots import plot_curves
from ..inference.diagnostics import Residuals, stretches
from ..plotting import charts
from ..plotting.charts import draw_diagnostics
from ..plotting.curves import draw_band, draw_curves, draw_fit, nearest, spread
from ..plotting.style import GREY, Colouring, by_label, colours_for, finish, named, panels
from ..solvers.criteria import score
from .fit import CurveFit
from .model import Model
from .posing import pose, surveyed

Drawer = Callable[..., Any]

_FAR = 8  # root mean square residuals: the curve with a reading this far off is always shown
# What each panel of an overview takes of its options.
_TAKES = {
    "curves": "color t",
    "fit": "color curves t",
    "band": "color curves t",
    "residuals": "color",
    "scores": "color",
    "loadings": "grey",
    "harmonics": "grey t",
}


def _subset(fit: CurveFit, curves: Any, most: int) -> dict[Any, Any]:
    """Return an indexer for the named curves, or for a few that are spread over the sample."""
    if fit.data.ndim == 1:
        return {}
    dim, count = fit.data.dims[1], len(fit.fd)
    if curves is None:
        return {dim: np.arange(min(most, count)) if is_lazy(fit.data.data) else spread(count, most)}
    wanted = list(curves) if isinstance(curves, list | np.ndarray) else [curves]
    fit.fd.sel({dim: wanted})  # for its error on unknown labels
    return {dim: curve_labels(fit.fd).get_indexer_for(wanted)}


def _each_variable(fit: CurveFit, ax: Any, draw: Callable[[dict[Any, Any], Any], Any]) -> Any:
    """Draw one panel, or one for each variable."""
    if (dim := variable_dim(fit.fd)) is None:
        return draw({}, ax)
    labels = named(dim, fit.fd.coefs.get_index(dim))
    figure, axes = panels(1, len(labels), ax)
    for i, panel in enumerate(axes):
        finish(draw({dim: i}, panel), title=labels[i])
    return figure


def curves(fit: CurveFit, ax: Any = None, curves: Any = None, **options: Any) -> Any:
    """Draw the smooth curves."""
    fd = fit.fd if curves is None else fit.fd.isel(_subset(fit, curves, 0))
    color, t, deriv = options.pop("color", None), options.pop("t", None), options.pop("deriv", 0)
    return plot_curves(fd, t, deriv, color, ax, {"title": "Smooth curves"} | options)


def _telling_curves(fit: CurveFit, marked: xr.DataArray | None) -> dict[Any, Any]:
    """Return three curves: those with the worst outliers, or some that include the worst miss."""
    chosen = _subset(fit, None, 3)
    if not chosen or is_lazy(fit.data.data):
        return chosen
    (dim, usual), misses = *chosen.items(), abs(fit.data - getattr(fit, "smooth_part", fit.fitted))
    misses = (misses / np.sqrt((misses**2).mean(misses.dims[:2])).clip(1e-300)).fillna(0)
    worst = (misses if marked is None else misses * marked).max(set(misses.dims) - {dim}).values
    first = np.argsort(-worst)[: 3 if marked is not None else int(worst.max() > _FAR)]
    return {dim: np.sort(pd.unique(np.r_[first, usual])[:3])}


def against_data(
    fit: CurveFit, ax: Any = None, curves: Any = None, color: Any = None, t: Any = None
) -> Any:
    """Draw a few curves through their data."""
    marked = getattr(fit, "outliers", None)
    marked = marked if marked is not None and not is_lazy(marked.data) and marked.any() else None
    chosen = _telling_curves(fit, marked) if curves is None else _subset(fit, curves, 3)
    whole = fit.fitted if getattr(fit, "factors", np.zeros(0)).size else None

    def draw(variable: dict[Any, Any], panel: Any) -> Any:
        part = chosen | variable
        data, smooth = fit.data.isel(part), fit.fd.isel(part)(drawing_points(fit.basis, t))
        fitted = None if whole is None else whole.isel(part)
        outliers = None if marked is None else marked.isel(part).values
        colours = _colouring(fit, color).of(data, *chosen) if chosen and color is not None else None
        return draw_fit(data, smooth, fitted=fitted, outliers=outliers, colours=colours, ax=panel)

    return _each_variable(fit, ax, draw)


def residuals(
    fit: CurveFit, ax: Any = None, curves: Any = None, t: Any = None, **options: Any
) -> Any:
    """Draw the residuals of all curves."""
    values = nearest(fit.residuals.isel(_subset(fit, curves, 1000)), t)
    shown = values.shape[1] if values.ndim > 1 else 1
    some = curves is None and shown < len(fit.fd)
    title = "Residuals" + f" ({shown:,} of {len(fit.fd):,})" * some
    style: dict[str, Any] = {"title": title, "linewidth": 0.5, "alpha": 0.6} | options

    def draw(variable: dict[Any, Any], panel: Any) -> Any:
        panel = draw_curves(values.isel(variable), ax=panel, **style)
        panel.axhline(0, color=GREY, linewidth=0.8)
        return panel

    return _each_variable(fit, ax, draw)


def band(fit: Any, ax: Any = None, curves: Any = None, color: Any = None, **options: Any) -> Any:
    """Draw a few curves with their bands."""
    result: xr.Dataset = fit.band(**options).isel(_subset(fit, curves, 3))
    title, dims = band_title(result, "Curves"), result.estimate.dims[1:2]
    chosen = dims and color is not None
    colours = _colouring(fit, color).of(result.estimate, *dims) if chosen else None
    draw = partial(draw_band, title=title, colours=colours)
    return _each_variable(fit, ax, lambda variable, panel: draw(result.isel(variable), ax=panel))


def _criterion(fit: Model, ax: Any) -> Any:
    """Draw the criterion over the lam at which the fit changes, with any loadings held fixed."""
    how = fit.smoothing
    if not how.ordinary:
        raise ValueError(
            'With noise= or pool= no one criterion sets the smoothness; see plot("noise").'
        )
    placed = fit.placed
    if not how.rule.penalised:
        placed = surveyed(pose(fit.data, fit.basis, fit.lfd, True, how.cleaned))
    solver = fit.smoother.solver_of(placed.problem)
    name, (low, high) = how.rule.criterion, np.log10(solver.span() or (0.1, 10))
    lams = 10 ** np.arange(low, high, solver.step * (2 if name == "cv" else 0.5))
    dof = solver.terms(lams).dof
    moving = (dof > dof[0] + 1e-3 * np.ptp(dof)) & (dof < dof[-1] - 1e-4 * np.ptp(dof))
    lams = lams[moving] if moving.sum() > 2 else lams
    if how.lam > 0:
        lams = np.geomspace(min(lams[0], how.lam / 10), max(lams[-1], how.lam * 10), len(lams) + 10)
    label, values = "m" * bool(fit.rank and name == "gcv") + name.upper(), score(solver, name, lams)
    finite = np.isfinite(values)
    return charts.draw_criterion(lams[finite], values[finite], how.lam, label, ax=ax)


def _residuals_of(models: list[Model]) -> Residuals:
    parts = [model.smoother.sample_residuals() for model in models if model.observed.any()]
    return parts[0] if len(models) == 1 else Residuals.joined(parts)


def _scree(models: list[Model], fit: CurveFit, ax: Any = None) -> Any:
    """Draw the principal components of a plain fit's residuals."""
    if models[0].data.ragged:
        raise ValueError("A scree plot needs a grid that the curves share, and these are ragged.")
    shares = _residuals_of(models).shares()[0]
    return charts.draw_scree(shares, None, label="share of residual variance", ax=ax)


def _diagnostics(models: list[Model], fit: CurveFit, ax: Any = None) -> Any:
    """Draw four checks of the residuals."""
    checks, data = _residuals_of(models), models[0].data
    seen = ~np.isnan(checks.actual)
    x, e = checks.x[seen], checks.actual[seen]
    stretch = stretches(x, 30)
    counts = np.bincount(stretch)
    centres = data.argument.coordinate(axis_of(fit.basis).decode(np.bincount(stretch, x) / counts))
    expected = checks.reference[seen] * e.std() / (checks.reference[seen].std() or 1)
    sds = [np.sqrt(np.bincount(stretch, values**2) / counts) for values in (e, expected)]
    spreads = xr.DataArray(np.transpose(sds), {data.arg: centres}, (data.arg, "source"))
    lags = max(min(15, len(checks.actual) // 3), 1)
    shares = None if data.ragged else checks.shares()
    return draw_diagnostics(e, spreads, checks.autocorrelations(lags), shares, ax=ax)


SIMPLE: dict[str, Drawer] = {"curves": curves, "fit": against_data, "residuals": residuals}


def model_kinds(models: list[Model]) -> dict[str, Drawer]:
    """Return the drawers, by name, of a penalised fit with these models."""
    return SIMPLE | {
        "band": band,
        "noise": lambda fit, **options: fit.noise.plot(**options),
        "criterion": lambda fit, ax: _each_variable(
            fit, ax, lambda which, panel: _criterion(models[sum(which.values())], panel)
        ),
        "scree": partial(_scree, models),
        "diagnostics": partial(_diagnostics, models),
        "basis": lambda fit, **options: fit.basis.plot(**options),
    }


def _colouring(fit: CurveFit, color: Any) -> Colouring:
    """Return the colours that the panel of all the curves gives them."""
    if isinstance(color, Colouring):
        return color
    table, dim = table_of(fit.fd), curve_dim_of(fit.fd)
    with colours_for(None, table, dim, color) as colours:
        return Colouring(curve_labels(fit.fd), colours)


def plot(
    fit: CurveFit,
    kinds: Mapping[str, Drawer],
    overview: list[str],
    kind: str,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    """Draw one kind of picture, or an overview, in which a colour is always a curve's."""
    if "color" in options:
        options = options | {"color": by_label(options["color"], curve_labels(fit.fd))}
    if choice(kind, "kind", ["overview", *kinds]) != "overview":
        return kinds[kind](fit, ax=ax, **options)
    if unknown := set(options) - {"color", "curves", "t"}:
        raise TypeError(
            f"The overview takes color=, curves= and t=, not {sorted(unknown)}; draw one kind."
        )
    variables = 1 if variable_dim(fit.fd) is None else fit.fd.coefs.shape[-1]
    if variables > 1:
        overview = list(SIMPLE)
        figure, axes = panels(len(overview), variables, ax)
    else:
        rows = 2 if len(overview) > 3 else 1
        figure, axes = panels(rows, len(overview) // rows, ax)
    shared = options | {"color": _colouring(fit, options.get("color")), "grey": True}
    for i, name in enumerate(overview):
        panel = axes[i] if variables == 1 else axes[i * variables : (i + 1) * variables]
        given = options if name == "curves" else shared  # the first panel has the key
        taken = {key: given[key] for key in _TAKES.get(name, "").split() if key in given}
        kinds[name](fit, ax=panel, **taken)
    return figure
