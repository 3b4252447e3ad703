"""Axes, colours and labels shared by all plots."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.checks import label_text
from .._support.points import as_points, holds_points, named_zone

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREY = PALETTE[0], PALETTE[1], "#8a8a8a"
QUIET = "#4f7a99"  # for many curves that have no order


def text(label: Any) -> str:
    """Return a label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def label_of(array: xr.DataArray, default: str = "value") -> str:
    """Return an axis label from an array's name and units."""
    name = array.attrs.get("long_name", default if array.name is None else array.name)
    name, units = "argument" if name == "arg" else name, array.attrs.get("units")
    return f"{name} ({units})" if units else str(name)


def panels(rows: int, columns: int, ax: Any = None, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes in reading order, new unless given."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != rows * columns:
            raise ValueError(
                f"This plot has {rows * columns} panels but ax holds {len(given)}; "
                "give one axes for each, or leave ax out."
            )
        return given[0].figure, given
    single = rows * columns == 1
    size = (6.4, 4.0) if single else (max(4.2 * columns, 6.4), 3.1 * rows + 0.2)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    made = list(np.ravel(grid))
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, made


def panel_grid(count: int, ax: Any = None) -> tuple[Figure, list[Axes]]:
    """Return a figure with this many panels, in rows of at most three."""
    if ax is not None:
        return panels(1, count, ax)
    columns = 2 if count == 4 else min(count, 3)
    figure, axes = panels(-(-count // columns), columns)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def draw_kinds(kinds: dict[str, Callable[[Axes], Any]], kind: str, ax: Any) -> Any:
    """Draw one kind and return its axes, or for "overview" all of them and the figure."""
    if kind != "overview":
        return kinds[kind](one_panel(ax))
    figure, axes = panel_grid(len(kinds), ax)
    for draw, panel in zip(kinds.values(), axes, strict=True):
        draw(panel)
    return figure


def one_panel(ax: Panels) -> Axes:
    """Return the given axes, or those of a new figure."""
    return panels(1, 1, ax)[1][0]


def finish(ax: Axes, x: str | None = None, y: str | None = None, title: str | None = None) -> Axes:
    """Label the axes."""
    for setter, label in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        if label is not None:
            setter(text(label))
    if title is not None:
        grid, (head, _, tail) = ax.get_gridspec(), title.rpartition(", ")
        room = 11.5 * ax.figure.bbox.width / ax.figure.dpi / (grid.ncols if grid else 1)  # letters
        title = f"{head},\n{tail}" if head and len(title) > room else title
        ax.set_title(text(title), fontsize="medium")
    return ax


def add_legend(
    ax: Axes, handles: Sequence[Any], labels: Sequence[Any], above: bool = False
) -> None:
    """Add a legend; the texts are set afterwards, or a leading underscore would hide them."""
    style: dict[str, Any] = {"fontsize": "small", "edgecolor": "none"}
    if above:  # for crowded panels: make room over the data
        columns = min(len(labels), 2 if len(labels) == 4 else 3)
        style |= {"loc": "upper center", "ncols": columns, "columnspacing": 1, "handlelength": 1.3}
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.1 * (high - low) * np.ceil(len(labels) / columns))
    legend = ax.legend(handles, ["-"] * len(labels), framealpha=0.8, **style)
    for slot, label in zip(legend.get_texts(), labels, strict=True):
        slot.set_text(text(label))
    for line in legend.get_lines():
        line.set(alpha=1, linewidth=max(line.get_linewidth(), 1.5))


def argument_axis(axis: Any, arg: xr.DataArray) -> Array:
    """Label an x or y axis for the argument, and return the positions to draw at."""
    label, zone = label_of(arg, "argument"), arg.attrs.get("timezone")
    zone = zone and named_zone(zone)
    if arg.ndim == 1 and holds_points(arg.to_index()) and not arg.to_index().hasnans:
        points = as_points(arg, "The argument")
        zone = getattr(points, "tz", zone)
        positions = (points.tz_convert(None) if getattr(points, "tz", None) else points).to_numpy()
    else:
        positions = arg.values
    if positions.dtype.kind == "M":
        locator = mdates.AutoDateLocator(tz=zone, maxticks=9)
        axis.update_units(positions)
        axis.set_major_locator(locator)
        axis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=zone))
        label += f" ({zone})" if zone else ""
    elif positions.dtype.kind == "m":
        seconds = positions / np.timedelta64(1, "s")
        units = {"days": 86400, "hours": 3600, "minutes": 60}
        longest = np.nanmax(abs(seconds))
        unit = next((u for u, size in units.items() if longest > 3 * size), "seconds")
        positions, label = seconds / units.get(unit, 1), f"{label} ({unit})"
    axis.set_label_text(text(label))
    axis.set_gid("argument")
    return positions


def distinct(count: int) -> list[Any]:
    """Return colours that tell things apart, as far as any can."""
    colours = PALETTE if count <= len(PALETTE) else plt.get_cmap("tab20")(np.r_[0:20:2, 1:20:2])
    return [colours[k % len(colours)] for k in range(count)]


def _in_order(labels: pd.Index) -> bool:
    """Tell whether labels are times or measures, and not names or positions."""
    if labels.dtype.kind in "iuf":
        numbering = labels[0] in (0, 1) and labels.dtype.kind == "i"
        return labels.is_monotonic_increasing and not numbering
    return labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex)


def by_label(color: Any, labels: pd.Index) -> Any:
    """Return a value for each curve as a Series over their labels, and anything else as it is."""
    if isinstance(color, xr.DataArray) and color.ndim == 1:
        color = color.to_series() if color.indexes else color.values
    if isinstance(color, pd.Series) and labels.isin(color.index).all():
        return color
    one = isinstance(color, tuple) or (len(labels) != np.size(color) and is_color_like(color))
    if color is None or isinstance(color, str) or one:
        return color
    others = isinstance(color, pd.Series) and not isinstance(color.index, pd.RangeIndex)
    if others or np.shape(color)[:1] != (len(labels),):
        raise ValueError(f"color does not fit; give a value for each of the {len(labels)} curves.")
    return pd.Series(list(color), labels, name=getattr(color, "name", None))


class Colouring(NamedTuple):
    """The colours that a sample's curves have in one panel, for the other panels to follow."""

    labels: pd.Index
    colours: list[Any]

    def of(self, array: xr.DataArray, dim: Any) -> list[Any]:
        """Return the colours of some of those curves."""
        if array.get_index(dim).equals(self.labels):
            return self.colours
        if self.colours[0] is QUIET and array.sizes[dim] <= len(PALETTE):
            return distinct(array.sizes[dim])
        known = dict(zip(self.labels, self.colours, strict=True))
        return [known.get(label, GREY) for label in array.get_index(dim)]


def _add_bar(ax: Axes, scale: Any, values: xr.DataArray) -> None:
    bar = ax.figure.colorbar(scale, ax=ax, label=text(label_of(values, "")))
    if values.dtype.kind not in "iufm":
        locator = mdates.AutoDateLocator(maxticks=7)
        bar.locator, bar.formatter = locator, mdates.ConciseDateFormatter(locator)


def _measures(labels: pd.Index) -> Array | None:
    """Return many numbers or times as floats, and None for anything else."""
    labels = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if labels.dtype.kind not in "iufmM" or labels.nunique(dropna=False) <= len(PALETTE):
        return None
    if labels.dtype.kind == "M":
        return mdates.date2num(pd.DatetimeIndex(labels).tz_localize(None))
    labels = labels / pd.Timedelta("1D") if labels.dtype.kind == "m" else labels
    return labels.to_numpy(float, na_value=np.nan)


@contextmanager
def colours_for(ax: Axes | None, array: xr.DataArray, dim: Any, color: Any) -> Iterator[list[Any]]:
    """Give a colour for each item along a dimension; after the drawing, add a coordinate's key."""
    own, names = array.get_index(dim), [k for k, c in array.coords.items() if c.dims == (dim,)]
    if isinstance(color, pd.Series):
        color = color if color.index.equals(own) else color[~color.index.duplicated()].loc[own]
        if color.dtype.kind not in "iufb" and color.map(is_color_like).all():
            color = Colouring(own, list(color))
    elif color is None and len(own) > len(PALETTE):
        color = dim if _in_order(own) else QUIET
    if color is None or isinstance(color, Colouring):
        yield distinct(len(own)) if color is None else color.of(array, dim)
        return
    if isinstance(color, pd.Series):
        key = xr.DataArray(pd.Index(color).rename(None), name=color.name)
    elif isinstance(color, str) and color in names:
        key = array[color]
    elif is_color_like(color):
        yield [color] * len(own)
        return
    else:
        raise ValueError(f"color={color!r} is neither a colour nor one of the coordinates {names}.")
    if (values := _measures(labels := key.variable.to_index())) is not None:
        scale = plt.cm.ScalarMappable(Normalize(np.nanmin(values), np.nanmax(values)), "viridis")
        yield list(scale.to_rgba(values))
        if ax is not None:
            _add_bar(ax, scale, key)
        return
    codes, levels = labels.to_flat_index().factorize(sort=True, use_na_sentinel=False)
    colours = distinct(len(levels))
    yield [colours[code] for code in codes]
    if ax is not None and len(levels) <= 15:
        handles = [Line2D([], [], color=c) for c in colours]
        add_legend(ax, handles, named(key.name or "", levels), above=True)


def named(dim: Any, labels: Any) -> list[str]:
    """Return labels for a legend; bare numbers get their dimension's name."""
    return [label_text(x) if isinstance(x, str | pd.Timestamp) else f"{dim} {x}" for x in labels]
