"""Small statistical charts: scree, scores, a criterion, convergence and checks of residuals."""

from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator
from scipy import special

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.checks import label_text
from . import style
from .curves import MOST_CURVES, draw_curves, names_of, spread
from .style import BLUE, GREY, RED


def _whole_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_scree(
    values: Array, kept: int | None, *, label: str, why: str = "", ax: Panels = None
) -> Axes:
    """Draw eigenvalues in order, marking those that were kept, and saying why no more were."""
    ax = style.one_panel(ax)
    values = values[: max(20, (kept or 0) + 5)]
    ranks = np.arange(1, len(values) + 1)
    ax.plot(ranks, values, "o-", color=GREY, markersize=4, linewidth=0.8)
    if kept is not None:
        marks = ax.plot(ranks[:kept], values[:kept], "o", color="black", markersize=6)
        ax.axvline(kept + 0.5, color="black", linestyle=":", linewidth=1)
        style.add_legend(ax, marks, [fill(f"{kept} kept" + f": {why}" * bool(why), 36)])
    ax.set_ylim(bottom=0)
    _whole_ticks(ax)
    return style.finish(ax, "rank", label, "Scree")


def _along_labels(ax: Axes, labels: xr.DataArray) -> Array:
    """Return where each curve goes on the x axis: at its label, if that is a number or a date."""
    if labels.dtype.kind in "iufmM":
        x = style.argument_axis(ax.xaxis, labels)
        ax.xaxis.set_gid(None)
        return x
    style.finish(ax, f"{labels.name}, in the data's order").set_xticks([])
    return np.arange(len(labels))


def draw_scores(scores: xr.DataArray, *, color: Any = None, ax: Panels = None) -> Axes:
    """Draw the first two scores of each curve, and name the curves that stand out."""
    ax = style.one_panel(ax)
    curve, kind = scores.dims
    color = style.by_label(color, scores.get_index(curve))
    most = MOST_CURVES if isinstance(color, style.Colouring) else 20_000
    scores = scores.isel({curve: spread(len(scores), most)})
    heads: list[Any]
    values, heads = scores.values[:, :2], [f"{kind} {name}" for name in names_of(scores, kind)]
    if values.shape[1] == 1:
        x, y, heads = _along_labels(ax, scores[curve]), values[:, 0], [None, heads[0]]
    else:
        x, y = values.T
        ax.locator_params("x", nbins=5)  # small scores have long labels
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.margins(0.12)
    with style.colours_for(ax, scores, curve, BLUE if color is None else color) as colours:
        ax.scatter(x, y, c=colours, s=24 if len(x) <= 100 else 9, linewidths=0)
    _name_far_points(ax, np.column_stack([ax.convert_xunits(x), y]), names_of(scores, curve))
    return style.finish(ax, heads[0], heads[1], "Scores")


def _name_far_points(ax: Axes, points: Array, names: list[Any]) -> None:
    reach = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    scaled = np.nan_to_num((points - np.nanmedian(points, axis=0)) / np.where(reach > 0, reach, 1))
    named: list[int] = []
    for i in np.argsort(-np.linalg.norm(scaled, axis=1))[:6]:
        covered = (np.abs(scaled - scaled[i] - (0, 0.055)) < (0.1, 0.045)).all(axis=1).any()
        if not covered and all((np.abs(scaled[i] - scaled[j]) > (0.25, 0.08)).any() for j in named):
            named.append(i)
            place: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points"}
            name = style.text(label_text(names[i]))
            ax.annotate(name, tuple(points[i]), fontsize="x-small", ha="center", **place)


def draw_criterion(
    lams: Array, values: Array, chosen: float, name: str, *, ax: Panels = None
) -> Axes:
    """Draw a criterion against the smoothing parameter, marking the value in use."""
    ax = style.one_panel(ax)
    ax.semilogx(lams, values, color="black", linewidth=1.6)
    if name.endswith("GCV") and values.max() > 10 * values.min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    if chosen > 0:
        mark = ax.axvline(chosen, color=GREY, linestyle=":")
        style.add_legend(ax, [mark], [f"lam = {chosen:.3g}"])
    return style.finish(ax, "lam", name, "Choice of lam")


def draw_convergence(change: Array, tol: float, *, ax: Panels = None) -> Axes:
    """Draw the change at each step against the tolerance."""
    ax = style.one_panel(ax)
    shown = np.isfinite(change) & (change > 0)
    steps = np.arange(1, len(change) + 1)
    line = "o-" if len(change) <= 30 else "-"
    ax.semilogy(steps[shown], change[shown], line, color=BLUE, markersize=4)
    if tol > 0:
        style.add_legend(ax, [ax.axhline(tol, color=RED, linestyle=":")], ["tolerance"])
    ax.set_xlim(0.5, len(change) + 0.5)
    _whole_ticks(ax)
    return style.finish(ax, "step", "relative change", "Convergence")


def draw_validation(counts: Array, ratio: Array, se: Array, *, ax: Panels = None) -> Axes:
    """Draw held-out error, relative to plain smoothing, against the number of factors."""
    ax = style.one_panel(ax)
    plain = ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.errorbar(counts, ratio, 2 * se, fmt="o-", color=BLUE, markersize=4, capsize=3, linewidth=1)
    best = ax.plot(counts[ratio.argmin()], ratio.min(), "o", color=RED, markersize=7, zorder=3)
    style.add_legend(ax, [plain, *best], ["plain smoothing", "least error"])
    _whole_ticks(ax)
    title = "Error on held-out cells"
    return style.finish(ax, "number of factors", "RMSE relative to plain smoothing", title)


def draw_diagnostics(
    residuals: Array,
    spreads: xr.DataArray,
    correlations: Array,
    shares: Array | None,
    *,
    ax: Any = None,
) -> Figure:
    """Draw spread, autocorrelation, quantiles and spectrum; the reference comes second."""
    figure, (along, serial, normal, spectrum) = style.panels(2, 2, ax)

    def pair(panel: Any, x: Array, both: Array) -> None:
        lines = panel.plot(x, both[0], "o-", color=BLUE, markersize=3, linewidth=1, zorder=3)
        lines += panel.plot(x, both[1], "--", color=GREY, linewidth=1.2)
        style.add_legend(panel, lines, ["residuals", "independent noise"])

    pair(along, style.argument_axis(along.xaxis, spreads[spreads.dims[0]]), spreads.values.T)
    style.finish(along, y="standard deviation", title="Spread along the argument")
    along.set_ylim(bottom=0)
    pair(serial, np.arange(1, correlations.shape[1] + 1), correlations)
    style.finish(serial, "lag", "autocorrelation", "Serial correlation")
    serial.xaxis.set_major_locator(MaxNLocator(integer=True))
    count = len(residuals)
    every = np.arange(count)
    ranks = np.unique(np.r_[spread(count, 1500), every[:100], every[-100:]])
    ordered = np.sort(residuals)[ranks] / (residuals.std() or 1)
    normal.plot(special.ndtri((ranks + 0.5) / count), ordered, "o", color=BLUE, markersize=2.5)
    normal.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1.2)
    style.finish(normal, "normal quantile", "standardised residual", "Normality")
    if shares is None:
        spectrum.set_axis_off()
        return figure
    pair(spectrum, np.arange(1, min(shares.shape[1], 15) + 1), shares[:, :15])
    style.finish(spectrum, "rank", "share of variance", "Principal components").set_ylim(bottom=0)
    spectrum.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_noise(
    along: xr.DataArray,
    rho: Array,
    spacing: float,
    scales: xr.DataArray,
    *,
    color: Any = None,
    ax: Any = None,
) -> Figure:
    """Draw the noise's size along the argument, its correlation, and each curve's scale."""
    figure, (size, serial, curves) = style.panels(1, 3, ax)
    own = "black" if along.ndim == 1 else None
    draw_curves(along, ax=size, color=own, title="Size along the argument").set_ylim(bottom=0)
    lags = np.arange(int(np.clip(np.log(0.02) / np.log(max(rho.max(), 0.02)), 5, 60)) + 1)
    for value, colour in zip(rho, style.distinct(len(rho)), strict=True):
        serial.plot(lags * spacing, value**lags, "o-", color=own or colour, markersize=3)
    style.finish(serial, f"distance in {size.get_xlabel()}", "correlation", "Serial correlation")
    if scales.ndim:
        first = scales.isel(dict.fromkeys(scales.dims[1:], 0))
    else:
        first = scales.expand_dims("curve")
    draw_scores(first.expand_dims("part", axis=1), color=color, ax=curves)
    curves.lines[0].set_ydata([1, 1])
    style.finish(curves, y="scale", title="Scale of each curve").set_ylim(bottom=0)
    return figure
