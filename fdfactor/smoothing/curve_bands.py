"""A band for each of a fit's curves."""

import numpy as np
import xarray as xr

from .._support.aliases import Grid
from .._support.checks import within_limit
from ..basis.lfd import Operator
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band
from .model import Model


def curve_bands(
    fd: FData,
    models: list[Model],
    t: Grid,
    level: float,
    simultaneous: bool,
    deriv: Operator,
) -> xr.Dataset:
    """Return the bands, each variable's from its own model."""
    points = BandPoints.at(fd.basis, t, deriv)
    remedy = "ask for fewer points, or use contrast for some curves"
    within_limit("The bands", remedy, 4, len(points.order), *fd.coefs.shape[1:])
    moments = np.full((2, len(points.order), len(fd), len(models)), np.nan)
    for k, model in enumerate(models):
        if model.observed.any():
            moments[..., k] = model.smoother.uncertainty.curve_moments(points)
    dof = np.tile([model.dof or np.nan for model in models], len(fd) if len(models) > 1 else 1)
    flat = moments.reshape(*moments.shape[:2], -1)
    return make_band(fd(points.t, deriv), points, flat, dof, level, simultaneous)
