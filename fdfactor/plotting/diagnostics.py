"""Four checks of residuals, each beside what independent noise would give."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from .._support.arrays import Array
from .curves import spread
from .style import BLUE, GREY, add_legend, argument_axis, finish, panels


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
