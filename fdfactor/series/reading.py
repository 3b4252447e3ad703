"""From a fit, functions or labelled data to a series of curves on one grid."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data, Values
from .._support.arrays import Array, in_memory
from .._support.checks import MAX_SIDE, choice, listing, number
from ..basis.axis import Axis
from ..basis.floats import grid_points
from ..fdata.access import curves_of
from ..fdata.checks import Curves, is_functional
from ..fdata.labels import ROLE
from ..observations import Observations, observe
from ..observations.ragged import LEAST_FILL
from ..smoothing.api import smooth_basis
from ..smoothing.fit import CurveFit
from ..smoothing.rate_result import RateResult
from ..smoothing.result import FitResult
from ..solvers.series.season import find_seasons
from .clock import Clock, clock_of, is_dated

Season: TypeAlias = Literal["auto"] | float | Values | None
LEAST_CURVES = 12


def _along(array: xr.DataArray) -> Hashable | None:
    """Return the argument of curves that are labelled by dates or years, if that is plain."""
    dated = [dim for dim, own in array.indexes.items() if dim in ("date", "year") or is_dated(own)]
    others = [dim for dim in array.dims if dim not in dated]
    marked = any(coord.attrs.get(ROLE) == "argument" for coord in array.coords.values())
    return others[0] if array.ndim == 2 and len(others) == 1 and not marked else None


def _on_grid(values: xr.DataArray) -> bool:
    """Tell whether curves share most of their points."""
    seen = ~np.isnan(in_memory(values.data, "A series"))
    enough = LEAST_FILL * len(seen) * seen.any(axis=0).sum()
    return values.dims[0] in values.coords and seen.sum() >= enough


def _readings(source: Any, dim: Hashable | None = None) -> Observations:
    """Return a fit's own data, or the values of functions that have none on a grid."""
    # Counts follow their exposures, so of those the rates are taken.
    readings = isinstance(source, CurveFit) and not isinstance(source, RateResult)
    if readings and _on_grid(values := source.data):
        values = values.where(~source.outliers) if isinstance(source, FitResult) else values
        return observe(None, values, values.dims[0])
    if is_functional(source):
        fd = curves_of(source)
        values = fd(grid_points(fd.basis, int(np.clip(2 * fd.basis.nbasis, 50, 500))))
        return observe(None, values, values.dims[0])
    if isinstance(source, xr.DataArray) and dim is None:
        dim = _along(source)
    plain = isinstance(source, np.ndarray) and source.ndim > 0
    data = observe(np.arange(len(source)) if plain else None, source, dim)
    return data if _on_grid(data.array) else _readings(smooth_basis(data.array, dim=data.arg).fd)


def read_series(source: Curves | Data, dim: Hashable | None) -> "Series":
    """Return curves in the order of time, at distinct points in order, without empty ones."""
    data = _readings(source, dim)
    array = data.array
    if array.ndim == 3:
        raise ValueError(
            f"The curves have several variables; choose one with .sel({array.dims[2]}=...)."
        )
    values = in_memory(data.values, "A series")
    if np.isinf(values).any():
        raise ValueError(
            "The curves have infinite values; replace them with NaN to leave them out."
        )
    some = ~np.isnan(values).all(axis=0)
    if some.sum() < LEAST_CURVES:
        raise ValueError(
            f"{some.sum()} curves are too few for a series; give at least {LEAST_CURVES}."
        )
    if min(values.shape) > MAX_SIDE:
        raise ValueError(f"The points or the curves must number at most {MAX_SIDE:,}; give fewer.")
    rows = pd.DataFrame(values).groupby(data.points).mean() if data.points.has_duplicates else None
    first = np.flatnonzero(~data.points.duplicated())
    array = array[first[data.points[first].argsort()]]
    array = array if rows is None else array.copy(data=rows.to_numpy())
    array = array[~np.isnan(array.values).all(axis=1)]
    array = array[:, clock_of(array[0].drop_vars([data.arg])).order]
    if len(array) < 2:
        raise ValueError("The curves have only one point; give curves, or use statsmodels.tsa.")
    known = array.values[:, ~np.isnan(array.values).all(axis=0)]
    spread = np.nanmax(known, axis=1) - np.nanmin(known, axis=1)
    if spread.max() <= 1e-12 * np.nanmax(np.abs(known)):
        raise ValueError(
            "The series is constant: all its curves are the same. Check how it was read."
        )
    return Series(array)


class Series:
    """Curves in order, points x curves. Some may be empty; the plain arrays leave those out."""

    def __init__(self, array: xr.DataArray) -> None:
        self.array, self.some = array, ~np.isnan(array.values).all(axis=0)
        self.y = array.values[:, self.some]

    @cached_property
    def data(self) -> Observations:
        """All the curves, for their labels."""
        return Observations(self.array, self.array.dims[0])

    @cached_property
    def x(self) -> Array:
        """The points, as floats."""
        return Axis.of(self.data.points).encode(self.data.points, "argvals")

    @cached_property
    def curves(self) -> xr.DataArray:
        """An array over all the curves, with their coordinates."""
        return self.array.isel({self.array.dims[0]: 0}, drop=True)

    @cached_property
    def clock(self) -> Clock:
        """When all the curves were observed."""
        return clock_of(self.curves)

    @property
    def times(self) -> Array:
        """The steps at which there are readings."""
        return self.clock.times[self.some]

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the series was read."""
        uneven = f"The curves are not evenly spaced in {self.clock.name}, and were taken to be."
        return [] if self.clock.even else [uneven]

    def seasons(self, season: Season, whole: Array) -> tuple[float, ...]:
        """Return the periods that the user gave, or those found in the curves without gaps."""
        if isinstance(season, str):
            choice(season, "season", ["auto"])
            return find_seasons(whole, self.times, self.clock.calendar)
        if season is None or season is False:
            return ()
        periods = tuple(number(own, "season") for own in np.ravel(season).tolist())
        if wrong := [own for own in periods if not 2 <= own <= len(self.times) / 2]:
            raise ValueError(
                f"season={listing(wrong)} is not allowed; give a number of curves from 2 to half "
                'of the series, "auto" or None.'
            )
        return periods


def season_text(periods: tuple[float, ...]) -> str:
    """Return the periods, for a summary."""
    return " and ".join(f"{period:.4g}" for period in periods) + " curves" if periods else "none"
