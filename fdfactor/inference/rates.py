"""Bands for rates, probabilities and densities, from those of their linear predictors."""

from typing import Any

import numpy as np
import xarray as xr

from .._support.arrays import Array
from ..solvers.engine.families import Binomial
from ..solvers.rates import mean_of

_TRUSTED = 2.5  # times an estimate: up to there, a normal error in its logarithm is believed


def sizes_near(x: Array, cells: Array, sizes: Array, reach: float) -> Array:
    """Return each curve's exposure within reach of each point; the cells are points x curves."""
    found = np.empty((len(x), sizes.shape[1]))
    for i, order in enumerate(np.argsort(cells, axis=0).T):
        total, places = np.r_[0, np.cumsum(sizes[order, i])], cells[order, i]
        ends = np.searchsorted(places, x - reach), np.searchsorted(places, x + reach, "right")
        found[:, i] = total[ends[1]] - total[ends[0]]
    return found


def through_link(band: xr.Dataset, family: Any, name: str, nearby: Array) -> xr.Dataset:
    """Return a linear predictor's band as one of its mean; ``se`` is by the delta method.

    Where events are rare, a logarithm has a large error, but mostly downward. So the band is cut at
    what the exposure ``nearby`` allows.
    """
    values = {key: mean_of(family, array.values) for key, array in band.items()}
    mean, se = values["estimate"], band.se.values
    critical = (band.upper - band.estimate).values / np.where(se > 0, se, np.inf)
    room = critical / np.sqrt(np.maximum(nearby, 1e-100).reshape(se.shape))

    def most(share: Array) -> Array:
        return np.maximum(_TRUSTED * share, (np.sqrt(share) + room) ** 2)

    values["upper"] = np.minimum(values["upper"], most(mean))
    if family is Binomial:
        values["lower"] = np.maximum(values["lower"], 1 - most(1 - mean))
    values["se"] = se * family.variance(mean)
    arrays = {
        key: band[key].copy(data=own).assign_attrs(long_name=name) for key, own in values.items()
    }
    return xr.Dataset(arrays, attrs=band.attrs)
