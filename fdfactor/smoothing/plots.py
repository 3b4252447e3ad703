"""The pictures of a fit. Import it on first use."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._support.checks import choice
from ..inference.bands import band_title
from ..plotting import charts
from ..plotting.curves import draw_band, draw_curves, draw_fit, spread
from ..plotting.diagnostics import draw_diagnostics
from ..plotting.style import GREY, panels
from .criteria import score
from .fit import CurveFit, PenalisedFit
from .notes import residual_checks
from .setup import pose
from .solvers import solver_for

Drawer = Callable[..., Any]


def _subset(fit: CurveFit, curves: Any, most: int) -> dict[Any, Any]:
    """Return an indexer for the named curves, or for a few that are spread over the sample."""
    data = fit._data
    if data.array.ndim == 1:
        return {}
    if curves is None:
        return {
            data.curve_dim: np.arange(min(most, len(data.curves)))
            if data.lazy
            else spread(len(data.curves), most)
        }
    wanted = list(curves) if isinstance(curves, list | np.ndarray) else [curves]
    fit.fd.sel({data.curve_dim: wanted})  # for its error on unknown labels
    return {data.curve_dim: data.curves.get_indexer_for(wanted)}


def _each_variable(fit: CurveFit, ax: Any, draw: Callable[[dict[Any, Any], Any], Any]) -> Any:
    """Draw one panel, or one for each variable."""
    if (dim := fit.fd._variable_dim) is None:
        return draw({}, ax)
    labels = fit.fd.coefs.get_index(dim)
    figure, axes = panels(1, len(labels), ax)
    for i, panel in enumerate(axes):
        draw({dim: i}, panel).set_title(str(labels[i]).replace("$", r"\$"), fontsize="medium")
    return figure


def curves(fit: CurveFit, ax: Any = None, curves: Any = None, **options: Any) -> Any:
    """Draw the smooth curves."""
    fd = fit.fd if curves is None else fit.fd.isel(_subset(fit, curves, 0))
    options.setdefault("title", "Smooth curves")
    return fd.plot(ax=ax, **options)


def against_data(fit: CurveFit, ax: Any = None, curves: Any = None) -> Any:
    """Draw a few curves through their data: by default those with the worst outliers, if any."""
    chosen = _subset(fit, curves, 3)
    marked = fit.outliers if isinstance(fit, PenalisedFit) and fit._cleaned is not None else None
    if marked is not None and curves is None and chosen and marked.any():
        worst = (
            np.where(marked, abs(fit.residuals), 0)
            .swapaxes(0, 1)
            .reshape(len(fit.fd), -1)
            .max(axis=1)
        )
        chosen = {fit._data.curve_dim: np.sort(np.argsort(-worst)[:3])}
    whole = fit.fitted if getattr(fit, "n_factors", 0) else None
    grid = fit.basis._axis.decode(fit.basis._grid())

    def draw(variable: dict[Any, Any], panel: Any) -> Any:
        part = chosen | variable
        return draw_fit(
            fit.data.isel(part),
            fit.fd.isel(part)(grid),
            fitted=None if whole is None else whole.isel(part),
            outliers=None if marked is None else marked.isel(part).values,
            ax=panel,
        )

    return _each_variable(fit, ax, draw)


def residuals(fit: CurveFit, ax: Any = None, curves: Any = None, **options: Any) -> Any:
    """Draw the residuals of all curves."""
    values = fit.residuals.isel(_subset(fit, curves, 1000))
    shown = values.sizes.get(fit._data.curve_dim, 1)
    title = "Residuals" + f" ({shown:,} of {len(fit.fd):,})" * (
        curves is None and shown < len(fit.fd)
    )
    style: dict[str, Any] = {"title": title, "linewidth": 0.5, "alpha": 0.6} | options

    def draw(variable: dict[Any, Any], panel: Any) -> Any:
        panel = draw_curves(values.isel(variable), ax=panel, **style)
        panel.axhline(0, color=GREY, linewidth=0.8)
        return panel

    return _each_variable(fit, ax, draw)


def band(fit: Any, ax: Any = None, curves: Any = None, **options: Any) -> Any:
    """Draw a few curves with their bands."""
    result: xr.Dataset = fit.band(**options).isel(_subset(fit, curves, 3))
    title = band_title(result, "Curves")
    return _each_variable(
        fit, ax, lambda variable, panel: draw_band(result.isel(variable), ax=panel, title=title)
    )


def criterion(fit: PenalisedFit, ax: Any = None) -> Any:
    """Draw the criterion over the lam at which the fit changes, with any loadings held fixed."""
    if fit._data.array.ndim == 3:
        parts = fit._variables
        return _each_variable(fit, ax, lambda k, panel: criterion(parts[[*k.values()][0]], panel))
    solver, name = fit._solver, fit._rule.criterion
    if fit._rule.values == (0.0,):
        problem = pose(fit._data, fit.basis, fit.lfd, True, fit._cleaned).problem
        solver = solver_for(problem, fit._weighted_loadings, fit._factor_design()[1])
    low, high = np.log10(solver.span() or (0.1, 10))
    lams = 10 ** np.arange(low, high, solver.step / 2)
    dof = solver.terms(lams).dof
    moving = (dof > dof[0] + 1e-3 * np.ptp(dof)) & (dof < dof[-1] - 1e-4 * np.ptp(dof))
    lams = lams[moving] if moving.sum() > 2 else lams
    if fit.lam > 0:
        lams = np.geomspace(min(lams[0], fit.lam / 10), max(lams[-1], fit.lam * 10), len(lams) + 10)
    label = ("m" if getattr(fit, "n_factors", 0) and name == "gcv" else "") + name.upper()
    values = score(solver, name, lams)
    finite = np.isfinite(values)
    return charts.draw_criterion(lams[finite], values[finite], fit.lam, label, ax=ax)


def scree(fit: PenalisedFit, ax: Any = None) -> Any:
    """Draw the principal components of a plain fit's residuals."""
    if fit._data.ragged:
        raise ValueError("A scree plot needs a grid that the curves share, and these are ragged.")
    return charts.draw_scree(
        residual_checks(fit).shares()[0], None, label="share of residual variance", ax=ax
    )


def diagnostics(fit: PenalisedFit, ax: Any = None) -> Any:
    """Draw four checks of the residuals."""
    checks, data = residual_checks(fit), fit._data
    seen = ~np.isnan(checks.actual)
    x, e = checks.x[seen], checks.actual[seen]
    _, stretch = np.unique(
        np.searchsorted(np.quantile(x, np.arange(1, 30) / 30), x), return_inverse=True
    )
    counts = np.bincount(stretch)
    centres = data.argument.coordinate(fit.basis._axis.decode(np.bincount(stretch, x) / counts))
    expected = checks.reference[seen] * e.std() / (checks.reference[seen].std() or 1)
    sds = [np.sqrt(np.bincount(stretch, values**2) / counts) for values in (e, expected)]
    spreads = xr.DataArray(np.transpose(sds), {data.arg: centres}, (data.arg, "source"))
    lags = max(min(15, len(checks.actual) // 3), 1)
    shares = None if data.ragged else checks.shares()
    return draw_diagnostics(e, spreads, checks.autocorrelations(lags), shares, ax=ax)


SIMPLE: dict[str, Drawer] = {"curves": curves, "fit": against_data, "residuals": residuals}
KINDS: dict[str, Drawer] = SIMPLE | {
    "band": band,
    "criterion": criterion,
    "scree": scree,
    "diagnostics": diagnostics,
    "basis": lambda fit, **options: fit.basis.plot(**options),
}


def plot(
    fit: CurveFit,
    kinds: Mapping[str, Drawer],
    overview: list[str],
    kind: str,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    """Draw one kind of picture, or the overview of several."""
    if choice(kind, "kind", ["overview", *kinds]) != "overview":
        return kinds[kind](fit, ax=ax, **options)
    takes = {"curves": ("color",), "scores": ("color",), "fit": ("curves",)}
    if unknown := set(options) - {"color", "curves"}:
        raise TypeError(
            f"The overview takes color= and curves=, not {sorted(unknown)}; draw one kind for more."
        )
    variables = 1 if fit.fd._variable_dim is None else fit.fd.coefs.shape[-1]
    if variables > 1:
        overview = list(SIMPLE)
        figure, axes = panels(len(overview), variables, ax)
    else:
        figure, axes = panels(
            *((2, len(overview) // 2) if len(overview) > 3 else (1, len(overview))), ax
        )
    for i, name in enumerate(overview):
        panel = axes[i] if variables == 1 else axes[i * variables : (i + 1) * variables]
        kinds[name](
            fit, ax=panel, **{key: options[key] for key in takes.get(name, ()) if key in options}
        )
    return figure
