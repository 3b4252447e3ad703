"""Curves, bands, surfaces, and fits against data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.points import as_points
from . import style
from .style import GREY, PALETTE, Colouring

MOST_CURVES = 1000
SHADE = "#f3e6c4"
_GREYS = ("black", "#555555", "#999999", "#c4c4c4")  # in an overview, colours belong to the curves


def spread(count: int, most: int = MOST_CURVES) -> Array:
    """Return at most ``most`` positions, evenly spread over ``count``."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _columns(ax: Axes, values: xr.DataArray) -> tuple[Array, Array]:
    """Return x and y as points x curves, each curve in the order of its argument."""
    # The argument is the first dimension, or for ragged curves a coordinate over both.
    first = values.dims[0]
    ragged = [c for c in values.coords.values() if first in c.dims and c.ndim == 2]
    argument = ragged[0] if ragged and first not in values.coords else values[first]
    y = values.values.reshape(len(values), -1)
    x = np.broadcast_to(style.argument_axis(ax.xaxis, argument).reshape(len(y), -1), y.shape)
    order = np.argsort(x, axis=0, kind="stable")
    return np.take_along_axis(x, order, 0), np.take_along_axis(y, order, 0)


def names_of(values: Any, dim: Any) -> list[Any]:
    """Return the labels along a dimension."""
    return list(values.get_index(dim))


def draw_curves(
    values: xr.DataArray,
    *,
    ax: Panels = None,
    color: Any = None,
    title: str | None = None,
    legend: bool | None = None,
    **look: Any,
) -> Axes:
    """Draw the columns of a points x curves array."""
    ax = style.one_panel(ax)
    if values.ndim == 1:
        values, legend = values.expand_dims("_curve", axis=1), False
        color = None if isinstance(color, Colouring) else color
    dim, total = values.dims[1], values.shape[1]
    values = values.isel({dim: spread(total)})
    count = values.shape[1]
    if count < total:
        title = f"{title or 'Curves'} ({count:,} of {total:,})"
    x, y = _columns(ax, values)
    width = 1.6 if count <= 8 else 1.0 if count <= 100 else 0.5
    look.setdefault("lw" if "lw" in look else "linewidth", width)
    look.setdefault("alpha", 1 if count <= 8 else 0.85 if count <= 100 else 0.55)
    with style.colours_for(ax, values, dim, color) as colours:
        lines = [ax.plot(x[:, i], y[:, i], color=c, **look)[0] for i, c in enumerate(colours)]
    gaps = np.pad(np.isnan(y), ((1, 1), (0, 0)), constant_values=True)
    for line, alone in zip(lines, (~gaps[1:-1] & gaps[:-2] & gaps[2:]).T, strict=True):
        if alone.any() and "marker" not in look:  # no line reaches a value between two gaps
            line.set(marker="o", markersize=3, markeredgewidth=0, markevery=alone)
    if (color is None or legend) and (1 < count <= len(PALETTE) if legend is None else legend):
        style.add_legend(ax, lines, style.named(dim, names_of(values, dim)), above=True)
    ax.margins(x=0.01)
    return style.finish(ax, y=style.label_of(values), title=title)


def draw_shapes(values: xr.DataArray, title: str, grey: bool = False, **look: Any) -> Axes:
    """Draw up to four loadings or harmonics, in greys where colours stand for curves."""
    if grey:
        greys = list(_GREYS[: values.shape[1]])
        look["color"] = Colouring(values.get_index(values.dims[1]), greys)
    return draw_curves(values, legend=values.shape[1] > 1, title=title, **look)


def draw_variables(values: xr.DataArray, dim: Any, ax: Any, title: str = "", **options: Any) -> Any:
    """Draw a panel of curves for each variable, and return the figure."""
    figure, axes = style.panels(1, values.sizes[dim], ax)
    names = style.named(dim, names_of(values, dim))
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        own = f"{name}: {title}" if title else name
        draw_curves(values.isel({dim: i}), ax=panel, title=own, **options)
    return figure


def shade_regions(ax: Axes, values: xr.DataArray, regions: pd.DataFrame) -> list[Any]:
    """Shade stretches of the argument of some values; return the patches."""
    arg = values[values.dims[0]]
    points, x = as_points(arg, "t"), style.argument_axis(ax.xaxis, arg)
    first, last = points.argmin(), points.argmax()
    if first == last:
        return []
    x = np.asarray(ax.convert_xunits(x[[first, last]]), float)
    length = points[last] - points[first]
    shares = [(regions[end] - points[first]) / length for end in ("start", "end")]
    ends = x[0] + np.array(shares, float).T * (x[1] - x[0])
    return [ax.axvspan(start, end, color=SHADE, linewidth=0, zorder=0) for start, end in ends]


def draw_band(
    band: xr.Dataset,
    *,
    ax: Panels = None,
    title: str | None = None,
    zero: bool = False,
    colours: list[Any] | None = None,
    regions: pd.DataFrame | None = None,
) -> Axes:
    """Draw estimates with their bands, and shade the regions that differ from 0."""
    ax = style.one_panel(ax)
    x, estimate = _columns(ax, band["estimate"])
    lower, upper = _columns(ax, band["lower"])[1], _columns(ax, band["upper"])[1]
    if zero:
        ax.axhline(0, color=GREY, linewidth=0.8)
    lines = []
    for i, colour in enumerate(colours or style.distinct(x.shape[1])):
        ax.fill_between(x[:, i], lower[:, i], upper[:, i], color=colour, alpha=0.2, linewidth=0)
        lines += ax.plot(x[:, i], estimate[:, i], color=colour, linewidth=1.6)
    if 1 < len(lines) <= len(PALETTE):
        dim = band["estimate"].dims[1]
        style.add_legend(ax, lines, style.named(dim, names_of(band, dim)))
    if regions is not None and (shades := shade_regions(ax, band["estimate"], regions)):
        risk = f"{100 * (1 - band.attrs['level']):.3g}%"
        verb = "together differ" if "variable" in regions else "differs"
        style.add_legend(ax, shades[:1], [f"shaded: {verb} from 0 ({risk} overall)"], above=True)
    ax.margins(x=0.01)
    return style.finish(ax, y=style.label_of(band["estimate"].rename(None)), title=title)


def draw_fit(
    data: xr.DataArray,
    curves: xr.DataArray,
    *,
    fitted: xr.DataArray | None = None,
    outliers: Array | None = None,
    colours: list[Any] | None = None,
    ax: Panels = None,
) -> Axes:
    """Draw a few curves through their data, crossing out the cells that were set aside."""
    ax = style.one_panel(ax)
    x, y = _columns(ax, data)
    grid, smooth = _columns(ax, curves)
    whole = None if fitted is None else _columns(ax, fitted)[1]
    sparse = np.isfinite(y).sum(axis=0).max() <= 50
    size, thin = (5.0, 1.0) if sparse else (3.5, 0.8) if len(x) <= 120 else (2, 0.5)
    handles: list[Any] = []
    for i, colour in enumerate(colours or style.distinct(y.shape[1])):
        ax.plot(x[:, i], y[:, i], "o", color=colour, markersize=size, alpha=0.55, markeredgewidth=0)
        if whole is not None:
            ax.plot(x[:, i], whole[:, i], color=colour, linewidth=thin, alpha=0.6)
        handles += ax.plot(grid[:, i], smooth[:, i], color=colour, linewidth=1.8, zorder=3)
    labels = style.named(data.dims[1], names_of(data, data.dims[1])) if data.ndim > 1 else ["curve"]
    if len(labels) > len(PALETTE):
        handles, labels = [], []
    if whole is not None:
        handles.append(Line2D([], [], color=GREY, linestyle="-", linewidth=0.5))
        labels.append("plus factors")
    if outliers is not None and outliers.any():
        marked = _columns(ax, data.copy(data=outliers.reshape(data.shape)))[1]
        handles += ax.plot(x[marked], y[marked], "x", color="black", markersize=7, zorder=4)
        labels.append("set aside")
    if handles:
        style.add_legend(ax, handles, labels, above=True)
    ax.margins(x=0.01)
    return style.finish(ax, y=style.label_of(data), title="Fit against data")


def nearest(values: Any, t: Any, count: int = 1) -> Any:
    """Return values that are known only at their own points, at those nearest to ``t``."""
    if t is None:
        return values
    dims = list(values.dims)[:count]
    points = values.get_index(dims[0])
    rows = np.unique([np.argmin(np.abs(points - point)) for point in pd.Index(t)])
    return values.isel(dict.fromkeys(dims, rows))


def draw_surface(values: xr.DataArray, *, ax: Panels = None, title: str | None = None) -> Axes:
    """Draw a matrix as a heat map, with white at zero where both signs occur."""
    ax = style.one_panel(ax)
    rows, columns = values.dims
    values = values.isel({dim: values.get_index(dim).argsort() for dim in values.dims})
    x = style.argument_axis(ax.xaxis, values[columns].rename(str(columns).removesuffix("_2")))
    y = style.argument_axis(ax.yaxis, values[rows])
    z = values.values
    low, high = np.nanmin(z), np.nanmax(z)
    reach = max(-low, high)
    scale: dict[str, Any] = {"cmap": "viridis"}
    if low < -0.02 * reach:
        scale = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    mesh = ax.pcolormesh(x, y, z, shading="nearest", rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax, label=style.text(style.label_of(values)))
    return style.finish(ax, title=title)


def hatch(ax: Axes, values: xr.DataArray) -> None:
    """Hatch a heat map where these values, over its two sorted arguments, are negative."""
    labels = ax.get_xlabel(), ax.get_ylabel()
    y = style.argument_axis(ax.yaxis, values[values.dims[0]])
    x = style.argument_axis(ax.xaxis, values[values.dims[1]])
    if values.min() < 0:
        look: dict[str, Any] = {"colors": "none", "hatches": ["///"]}
        shown = ax.contourf(x, y, values.values, [float(values.min()), 0], **look)
        shown.set(edgecolor="#777777", linewidth=0)
    ax.set(xlabel=labels[0], ylabel=labels[1])
