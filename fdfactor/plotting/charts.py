"""Statistical charts: checks of a fit, and the pictures of each analysis of curves."""

from collections.abc import Hashable
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator
from scipy import special

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.checks import label_text
from .._support.reported import band_title
from . import style
from .curves import MOST_CURVES, SHADE, draw_band, draw_curves, names_of, shade_regions, spread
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


def draw_perturbations(
    mean: xr.DataArray, shifts: xr.DataArray, titles: list[str], *, ax: Any = None
) -> Any:
    """Draw the mean plus and minus each shift, with a row of panels for each variable."""
    if mean.ndim == 1:
        variables, (figure, axes) = [""], style.panel_grid(len(titles), ax)
    else:
        names = style.named(mean.dims[1], names_of(mean, mean.dims[1]))
        variables = [f", {name}" for name in names]
        figure, axes = style.panels(len(variables), len(titles), ax)
    centres = mean.values.reshape(len(mean), -1)
    moves = shifts.values.reshape(len(mean), len(titles), -1)
    for panel, (v, k) in zip(axes, np.ndindex(len(variables), len(titles)), strict=True):
        x = style.argument_axis(panel.xaxis, mean[mean.dims[0]])
        styles = ((0, "black", "-"), (1, style.RED, "--"), (-1, style.BLUE, ":"))
        lines = [
            panel.plot(x, centres[:, v] + sign * moves[:, k, v], line, color=c)[0]
            for sign, c, line in styles
        ]
        style.add_legend(panel, lines, ["mean", "+ 2 sd", "− 2 sd"], above=True)
        style.finish(panel, y=style.label_of(mean), title=titles[k] + variables[v])
    return figure if len(axes) > 1 else axes[0]


def draw_statistic(
    observed: xr.DataArray,
    pointwise: xr.DataArray,
    overall: float,
    q: float,
    title: str,
    regions: pd.DataFrame,
    *,
    ax: Panels = None,
) -> Axes:
    """Draw a pointwise statistic against its two critical values, and shade where it rejects."""
    ax, order = style.one_panel(ax), observed.get_index(observed.dims[0]).argsort()
    x = style.argument_axis(ax.xaxis, observed[observed.dims[0]][order])
    lines = ax.plot(x, observed[order], color=style.BLUE, linewidth=1.8)
    lines += ax.plot(x, np.full(len(x), overall), "--", color=style.RED)
    lines += ax.plot(x, pointwise[order], ":", color=style.GREY)
    shades = shade_regions(ax, observed, regions)[:1]
    ax.set_ylim(bottom=0)
    labels = ["observed", f"{100 * q:g}% overall", f"{100 * q:g}% pointwise"]
    style.add_legend(ax, lines + shades, labels + ["shaded: differs"] * len(shades), above=True)
    return style.finish(ax, y=str(observed.name), title=title)


def draw_null(null: Array, observed: xr.DataArray, title: str, *, ax: Panels = None) -> Axes:
    """Draw a statistic against its permutation distribution."""
    ax = style.one_panel(ax)
    ax.hist(null, bins=30, color=style.GREY)
    style.add_legend(ax, [ax.axvline(float(observed), color=style.RED)], ["observed"], above=True)
    return style.finish(ax, str(observed.name), "permutations", title)


def draw_boxplot(
    envelope: xr.Dataset, median: xr.DataArray, outliers: xr.DataArray, *, ax: Panels = None
) -> Axes:
    """Draw a functional boxplot, naming the median and the first few outliers."""
    ax, (arg, dim) = style.one_panel(ax), median.dims
    order = median.get_index(arg).argsort()
    x, bounds = style.argument_axis(ax.xaxis, median[arg][order]), envelope.isel({arg: order})
    box = bounds["lower"], bounds["upper"]
    handles: list[Any] = [ax.fill_between(x, *box, color=style.BLUE, alpha=0.25, linewidth=0)]
    whiskers = ax.plot(x, bounds["minimum"], x, bounds["maximum"], color=style.BLUE, linewidth=1)
    handles += whiskers[:1]
    handles += ax.plot(x, median[order], color="black", linewidth=1.8)
    labels = ["central region", "whiskers", f"median: {style.named(dim, names_of(median, dim))[0]}"]
    names = style.named(dim, names_of(outliers, dim))
    for i, name in enumerate(names[:200]):
        colour = style.PALETTE[1 + i] if len(names) <= 4 else style.RED
        line = ax.plot(x, outliers[order, i], "--", color=colour, linewidth=1.1)
        if len(names) <= 4 or i == 0:
            handles = handles + line
            labels = [*labels, name if len(names) <= 4 else f"{len(names)} outliers"]
    style.add_legend(ax, handles, labels, above=True)
    ax.margins(x=0.01)
    return style.finish(ax, y=style.label_of(median), title="Functional boxplot")


def draw_paths(
    path: list[xr.DataArray],
    marks: list[xr.DataArray],
    labels: list[Any],
    *,
    color: Any = None,
    ax: Panels = None,
    phase: bool = False,
) -> Axes:
    """Draw y against x; each is points x curves, along the path and at the marks."""
    ax, (x, y), dim = style.one_panel(ax), path, path[1].dims[1]
    if phase:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.axvline(0, color=style.GREY, linewidth=0.6)
    few = x.shape[1] <= len(style.PALETTE)
    with style.colours_for(ax, y, dim, color) as colours:
        width = 1.5 if few else 0.7
        lines = [
            ax.plot(x[:, i], y[:, i], color=c, linewidth=width)[0] for i, c in enumerate(colours)
        ]
        for i, colour in enumerate(colours):
            ax.plot(marks[0][:, i], marks[1][:, i], "o", color=colour, markersize=4)
    if len(lines) <= 3:
        for j, i in np.ndindex(marks[0].shape):
            place = float(marks[0][j, i]), float(marks[1][j, i])
            look = {"textcoords": "offset points", "fontsize": "small", "color": colours[i]}
            ax.annotate(style.text(labels[j]), place, (4, 3), **look)
    if color is None and few and len(lines) > 1:
        style.add_legend(ax, lines, style.named(dim, names_of(y, dim)), above=True)
    return style.finish(ax, style.label_of(x), style.label_of(y), "Phase plane" if phase else None)


def draw_harmonic_bands(band: xr.Dataset, titles: list[str], *, ax: Panels = None) -> Any:
    """Draw each harmonic with its band, in its own panel."""
    figure, axes = style.panel_grid(len(titles), ax)
    for k, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        draw_band(band.isel(harmonic=k), ax=panel, title=band_title(band, title), zero=True)
    return figure if len(axes) > 1 else axes[0]


def draw_prediction(
    band: xr.Dataset, dim: Any, new: xr.DataArray | None, unusual: Array, *, ax: Panels = None
) -> Any:
    """Draw a band for new curves, and those curves, with a panel for each variable."""
    names = [None] if dim is None else style.named(dim, names_of(band, dim))
    figure, axes = style.panels(1, len(names), ax)
    for k, (panel, name) in enumerate(zip(axes, names, strict=True)):
        own = {} if dim is None else {dim: k}
        title = f"{100 * band.attrs['level']:g}% band for a whole new curve"
        title = title if name is None else f"{name}: {title}"
        draw_band(band.isel(own), ax=panel, title=title, colours=[style.GREY])
        if new is not None:
            x, values = panel.lines[0].get_xdata(), new.isel(own).values.reshape(len(new), -1)
            lines = panel.plot(x, values, color=style.BLUE, linewidth=1.2)
            keys = {"stays inside": lines[unusual.argmin()]} if not unusual.all() else {}
            for i in np.flatnonzero(unusual):
                lines[i].set(color=style.RED, linestyle="--", zorder=3)
                keys["leaves the band" + " in some variable" * (dim is not None)] = lines[i]
            style.add_legend(panel, list(keys.values()), list(keys), above=True)
    return axes[0] if dim is None else figure


def _ticks(ax: Axes, places: Array, labels: list[Any], most: int) -> None:
    shown = spread(len(labels), most)
    names = [style.text(label_text(labels[k])) for k in shown]
    ax.set_xticks(places[shown], names, fontsize="small")


def draw_forecast(
    past: xr.DataArray, band: xr.Dataset, name: Hashable, *, ax: Panels = None
) -> Axes:
    """Draw past curves and then forecasts, each in a slot of its own."""
    ax, points = style.one_panel(ax), past.get_index(past.dims[0])
    along = np.asarray((points - points[0]) / (points[-1] - points[0] or 1), float)
    along = (along * (len(along) - 1) + 0.5) / len(along)
    before, count = past.shape[1], past.shape[1] + band.sizes["horizon"]
    x = along[:, None] + np.arange(count)
    lines = ax.plot(x[:, :before], past.values, color="black", linewidth=1)[:1]
    lines += ax.plot(x[:, before:], band["estimate"].values, color=style.BLUE, linewidth=1.6)[:1]
    ends = band["lower"].values.T, band["upper"].values.T
    for own, lower, upper in zip(x.T[before:], *ends, strict=True):
        ax.fill_between(own, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0)
    upright = ax.get_xaxis_transform()
    ax.vlines(np.arange(1, count), 0, 1, style.GREY, linewidth=0.4, transform=upright)
    dated = name in band.coords and name in past.coords
    if dated:
        labels = [*past[name].to_index(), *band[name].to_index()]
    else:
        labels = [f"{k:+d}" for k in range(1 - before, count - before + 1)]
    _ticks(ax, np.arange(count) + 0.5, labels, count if count <= 7 else 5)
    ax.set_xlim(0, count)
    style.add_legend(ax, lines, ["observed", "forecast"], above=True)
    title = band_title(band, "Forecast")
    return style.finish(ax, style.text(name) if dated else "curve", style.label_of(past), title)


def draw_ahead(last: xr.DataArray, band: xr.Dataset, name: Hashable, *, ax: Panels = None) -> Axes:
    """Draw the last curve, and the first and last forecasts, over their argument."""
    band = band.isel(horizon=spread(band.sizes["horizon"], 2))
    dated = name in band.coords
    ax = draw_band(band, ax=ax, title=band_title(band, "Forecast"))
    lines = ax.lines[-band.sizes["horizon"] :]
    lines = ax.plot(lines[0].get_xdata(), last, ":", color="black") + lines
    steps = (f"+{k}" for k in band.horizon.values)
    labels = map(label_text, band[name].to_index()) if dated else steps
    style.add_legend(ax, lines, ["last observed", *labels])
    return style.finish(ax, y=style.label_of(last))


def draw_changes(
    when: xr.DataArray,
    rows: Array,
    positions: Array,
    ends: Array,
    curves: xr.DataArray,
    *,
    ax: Panels = None,
) -> Any:
    """Draw a series with its fitted steps and their intervals, beside each segment's curve."""
    figure, (left, right) = style.panels(1, 2, ax)
    places = np.arange(len(when))
    left.plot(places, rows[0], ".", color=style.GREY, markersize=3)
    left.step(places, rows[1], where="mid", color=style.RED)
    for position, low, high in zip(positions, *ends, strict=True):
        left.axvspan(low - 1, high, color=SHADE, linewidth=0, zorder=0)
        left.axvline(position - 0.5, color="black", linewidth=0.6)
    _ticks(left, places, list(when.to_index()), 4)
    title = "Changes, with 95% intervals shaded" if len(positions) else "No change"
    direction = "along the main change" if len(positions) else "first component"
    style.finish(left, style.text(when.name), direction, title)
    draw_curves(curves, ax=right, title="By segment", legend=len(positions) > 0)
    return figure
