"""Four checks of residuals, each beside what independent noise would give."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from .._support.arrays import Array
from .charts import draw_scores
from .curves import draw_curves, spread
from .style import BLUE, GREY, add_legend, argument_axis, distinct, finish, panels


def draw_diagnostics(
    residuals: Array,
    spreads: xr.DataArray,
    correlations: Array,
    shares: Array | None,
    *,
    ax: Any = None,
) -> Figure:
    """Draw spread, autocorrelation, quantiles and spectrum; the reference comes second."""
    figure, (along, serial, normal, spectrum) = panels(2, 2, ax)

    def pair(panel: Any, x: Array, both: Array) -> None:
        lines = panel.plot(x, both[0], "o-", color=BLUE, markersize=3, linewidth=1, zorder=3)
        lines += panel.plot(x, both[1], "--", color=GREY, linewidth=1.2)
        add_legend(panel, lines, ["residuals", "independent noise"])

    pair(along, argument_axis(along.xaxis, spreads[spreads.dims[0]]), spreads.values.T)
    finish(along, y="standard deviation", title="Spread along the argument").set_ylim(bottom=0)
    pair(serial, np.arange(1, correlations.shape[1] + 1), correlations)
    finish(serial, "lag", "autocorrelation", "Serial correlation").xaxis.set_major_locator(
        MaxNLocator(integer=True)
    )
    count = len(residuals)
    ranks = np.unique(
        np.r_[spread(count, 1500), np.arange(min(count, 100)), np.arange(count)[-100:]]
    )
    ordered = np.sort(residuals)[ranks] / (residuals.std() or 1)
    normal.plot(special.ndtri((ranks + 0.5) / count), ordered, "o", color=BLUE, markersize=2.5)
    normal.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1.2)
    finish(normal, "normal quantile", "standardised residual", "Normality")
    if shares is None:
        spectrum.set_axis_off()
        return figure
    pair(spectrum, np.arange(1, min(shares.shape[1], 15) + 1), shares[:, :15])
    finish(spectrum, "rank", "share of variance", "Principal components").set_ylim(bottom=0)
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
    figure, (size, serial, curves) = panels(1, 3, ax)
    own = "black" if along.ndim == 1 else None
    draw_curves(along, ax=size, color=own, title="Size along the argument").set_ylim(bottom=0)
    lags = np.arange(int(np.clip(np.log(0.02) / np.log(max(rho.max(), 0.02)), 5, 60)) + 1)
    for value, colour in zip(rho, distinct(len(rho)), strict=True):
        serial.plot(lags * spacing, value**lags, "o-", color=own or colour, markersize=3)
    finish(serial, f"distance in {size.get_xlabel()}", "correlation", "Serial correlation")
    if scales.ndim:
        first = scales.isel(dict.fromkeys(scales.dims[1:], 0))
    else:
        first = scales.expand_dims("curve")
    draw_scores(first.expand_dims("part", axis=1), color=color, ax=curves)
    curves.lines[0].set_ydata([1, 1])
    finish(curves, y="scale", title="Scale of each curve").set_ylim(bottom=0)
    return figure
