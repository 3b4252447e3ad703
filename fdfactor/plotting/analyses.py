"""Pictures for the analysis of curves: harmonics, tests, boxplots and the phase plane."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.reported import band_title
from .curves import draw_band, names_of, shade_regions
from .style import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    add_legend,
    argument_axis,
    colours_for,
    finish,
    label_of,
    named,
    one_panel,
    panel_grid,
    panels,
    text,
)


def draw_perturbations(
    mean: xr.DataArray, shifts: xr.DataArray, titles: list[str], *, ax: Any = None
) -> Any:
    """Draw the mean plus and minus each shift, with a row of panels for each variable."""
    if mean.ndim == 1:
        variables = [""]
    else:
        variables = [f", {name}" for name in named(mean.dims[1], names_of(mean, mean.dims[1]))]
    figure, axes = (
        panel_grid(len(titles), ax) if mean.ndim == 1 else panels(len(variables), len(titles), ax)
    )
    centres = mean.values.reshape(len(mean), -1)
    moves = shifts.values.reshape(len(mean), len(titles), -1)
    for panel, (v, k) in zip(axes, np.ndindex(len(variables), len(titles)), strict=True):
        x = argument_axis(panel.xaxis, mean[mean.dims[0]])
        styles = ((0, "black", "-"), (1, RED, "--"), (-1, BLUE, ":"))
        lines = [
            panel.plot(x, centres[:, v] + sign * moves[:, k, v], line, color=c)[0]
            for sign, c, line in styles
        ]
        add_legend(panel, lines, ["mean", "+ 2 sd", "− 2 sd"], above=True)
        finish(panel, y=label_of(mean), title=titles[k] + variables[v])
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
    ax, order = one_panel(ax), observed.get_index(observed.dims[0]).argsort()
    x = argument_axis(ax.xaxis, observed[observed.dims[0]][order])
    lines = ax.plot(x, observed[order], color=BLUE, linewidth=1.8)
    lines += ax.plot(x, np.full(len(x), overall), "--", color=RED)
    lines += ax.plot(x, pointwise[order], ":", color=GREY)
    shades = shade_regions(ax, observed, regions)[:1]
    ax.set_ylim(bottom=0)
    labels = ["observed", f"{100 * q:g}% overall", f"{100 * q:g}% pointwise"]
    add_legend(ax, lines + shades, labels + ["shaded: differs"] * len(shades), above=True)
    return finish(ax, y=str(observed.name), title=title)


def draw_null(null: Array, observed: xr.DataArray, title: str, *, ax: Panels = None) -> Axes:
    """Draw a statistic against its permutation distribution."""
    ax = one_panel(ax)
    ax.hist(null, bins=30, color=GREY)
    add_legend(ax, [ax.axvline(float(observed), color=RED)], ["observed"], above=True)
    return finish(ax, str(observed.name), "permutations", title)


def draw_boxplot(
    envelope: xr.Dataset, median: xr.DataArray, outliers: xr.DataArray, *, ax: Panels = None
) -> Axes:
    """Draw a functional boxplot, naming the median and the first few outliers."""
    ax, (arg, dim) = one_panel(ax), median.dims
    order = median.get_index(arg).argsort()
    x, bounds = argument_axis(ax.xaxis, median[arg][order]), envelope.isel({arg: order})
    handles: list[Any] = [
        ax.fill_between(x, bounds["lower"], bounds["upper"], color=BLUE, alpha=0.25, linewidth=0)
    ]
    handles += ax.plot(x, bounds["minimum"], x, bounds["maximum"], color=BLUE, linewidth=1)[:1]
    handles += ax.plot(x, median[order], color="black", linewidth=1.8)
    labels = ["central region", "whiskers", f"median: {named(dim, names_of(median, dim))[0]}"]
    names = named(dim, names_of(outliers, dim))
    for i, name in enumerate(names[:200]):
        line = ax.plot(
            x,
            outliers[order, i],
            "--",
            color=PALETTE[1 + i] if len(names) <= 4 else RED,
            linewidth=1.1,
        )
        if len(names) <= 4 or i == 0:
            handles = handles + line
            labels = [*labels, name if len(names) <= 4 else f"{len(names)} outliers"]
    add_legend(ax, handles, labels, above=True)
    ax.margins(x=0.01)
    return finish(ax, y=label_of(median), title="Functional boxplot")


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
    ax, (x, y), dim = one_panel(ax), path, path[1].dims[1]
    if phase:
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.axvline(0, color=GREY, linewidth=0.6)
    few = x.shape[1] <= len(PALETTE)
    with colours_for(ax, y, dim, color) as colours:
        lines = [
            ax.plot(x[:, i], y[:, i], color=c, linewidth=1.5 if few else 0.7)[0]
            for i, c in enumerate(colours)
        ]
        for i, colour in enumerate(colours):
            ax.plot(marks[0][:, i], marks[1][:, i], "o", color=colour, markersize=4)
    if len(lines) <= 3:
        for j, i in np.ndindex(marks[0].shape):
            place = float(marks[0][j, i]), float(marks[1][j, i])
            ax.annotate(
                text(labels[j]),
                place,
                (4, 3),
                textcoords="offset points",
                fontsize="small",
                color=colours[i],
            )
    if color is None and few and len(lines) > 1:
        add_legend(ax, lines, named(dim, names_of(y, dim)), above=True)
    return finish(ax, label_of(x), label_of(y), "Phase plane" if phase else None)


def draw_harmonic_bands(band: xr.Dataset, titles: list[str], *, ax: Panels = None) -> Any:
    """Draw each harmonic with its band, in its own panel."""
    figure, axes = panel_grid(len(titles), ax)
    for k, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        draw_band(band.isel(harmonic=k), ax=panel, title=band_title(band, title), zero=True)
    return figure if len(axes) > 1 else axes[0]


def draw_prediction(
    band: xr.Dataset, dim: Any, new: xr.DataArray | None, unusual: Array, *, ax: Panels = None
) -> Any:
    """Draw a band for new curves, and those curves, with a panel for each variable."""
    names = [None] if dim is None else named(dim, names_of(band, dim))
    figure, axes = panels(1, len(names), ax)
    for k, (panel, name) in enumerate(zip(axes, names, strict=True)):
        own = {} if dim is None else {dim: k}
        title = f"{100 * band.attrs['level']:g}% band for a whole new curve"
        title = title if name is None else f"{name}: {title}"
        draw_band(band.isel(own), ax=panel, title=title, colours=[GREY])
        if new is not None:
            x, values = panel.lines[0].get_xdata(), new.isel(own).values.reshape(len(new), -1)
            lines = panel.plot(x, values, color=BLUE, linewidth=1.2)
            keys = {"stays inside": lines[unusual.argmin()]} if not unusual.all() else {}
            for i in np.flatnonzero(unusual):
                lines[i].set(color=RED, linestyle="--", zorder=3)
                keys["leaves the band" + " in some variable" * (dim is not None)] = lines[i]
            add_legend(panel, list(keys.values()), list(keys), above=True)
    return axes[0] if dim is None else figure
