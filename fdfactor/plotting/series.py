"""Pictures of a series of curves: its forecasts and its changes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support.aliases import Panels
from .._support.arrays import Array
from .._support.checks import label_text
from .._support.reported import band_title
from .curves import SHADE, draw_band, draw_curves, spread
from .style import BLUE, GREY, RED, add_legend, finish, label_of, one_panel, panels, text


def _ticks(ax: Axes, places: Array, labels: list[Any], most: int) -> None:
    shown = spread(len(labels), most)
    names = [text(label_text(labels[k])) for k in shown]
    ax.set_xticks(places[shown], names, fontsize="small")


def draw_forecast(
    past: xr.DataArray, band: xr.Dataset, name: Hashable, *, ax: Panels = None
) -> Axes:
    """Draw past curves and then forecasts, each in a slot of its own."""
    ax, points = one_panel(ax), past.get_index(past.dims[0])
    along = np.asarray((points - points[0]) / (points[-1] - points[0] or 1), float)
    along = (along * (len(along) - 1) + 0.5) / len(along)
    before, count = past.shape[1], past.shape[1] + band.sizes["horizon"]
    x = along[:, None] + np.arange(count)
    lines = ax.plot(x[:, :before], past.values, color="black", linewidth=1)[:1]
    lines += ax.plot(x[:, before:], band["estimate"].values, color=BLUE, linewidth=1.6)[:1]
    for own, lower, upper in zip(
        x.T[before:], band["lower"].values.T, band["upper"].values.T, strict=True
    ):
        ax.fill_between(own, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.vlines(np.arange(1, count), 0, 1, GREY, linewidth=0.4, transform=ax.get_xaxis_transform())
    dated = name in band.coords and name in past.coords
    if dated:
        labels = [*past[name].to_index(), *band[name].to_index()]
    else:
        labels = [f"{k:+d}" for k in range(1 - before, count - before + 1)]
    _ticks(ax, np.arange(count) + 0.5, labels, count if count <= 7 else 5)
    ax.set_xlim(0, count)
    add_legend(ax, lines, ["observed", "forecast"], above=True)
    title = band_title(band, "Forecast")
    return finish(ax, text(name) if dated else "curve", label_of(past), title)


def draw_ahead(last: xr.DataArray, band: xr.Dataset, name: Hashable, *, ax: Panels = None) -> Axes:
    """Draw the last curve, and the first and last forecasts, over their argument."""
    band = band.isel(horizon=spread(band.sizes["horizon"], 2))
    dated = name in band.coords
    ax = draw_band(band, ax=ax, title=band_title(band, "Forecast"))
    lines = ax.lines[-band.sizes["horizon"] :]
    lines = ax.plot(lines[0].get_xdata(), last, ":", color="black") + lines
    labels = (
        map(label_text, band[name].to_index()) if dated else (f"+{k}" for k in band.horizon.values)
    )
    add_legend(ax, lines, ["last observed", *labels])
    return finish(ax, y=label_of(last))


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
    figure, (left, right) = panels(1, 2, ax)
    places = np.arange(len(when))
    left.plot(places, rows[0], ".", color=GREY, markersize=3)
    left.step(places, rows[1], where="mid", color=RED)
    for position, low, high in zip(positions, *ends, strict=True):
        left.axvspan(low - 1, high, color=SHADE, linewidth=0, zorder=0)
        left.axvline(position - 0.5, color="black", linewidth=0.6)
    _ticks(left, places, list(when.to_index()), 4)
    title = "Changes, with 95% intervals shaded" if len(positions) else "No change"
    direction = "along the main change" if len(positions) else "first component"
    finish(left, text(when.name), direction, title)
    draw_curves(curves, ax=right, title="By segment", legend=len(positions) > 0)
    return figure
