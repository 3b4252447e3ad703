"""From a fit, functions or labelled data to a series of curves on one grid.

Its clock holds the order of the curves, their step, and the labels of their future.
"""

import re
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data, Values
from .._support.arrays import Array, in_memory
from .._support.checks import MAX_SIDE, choice, listing, number, warn
from .._support.dates import as_dates
from ..basis.axis import Axis
from ..basis.floats import grid_points
from ..constrained.api import ConstrainedResult
from ..fdata.access import curves_of
from ..fdata.components import Curves, is_functional
from ..fdata.labels import ROLE
from ..inference.dependence import coordinates_of
from ..observations import Observations, observe
from ..observations.parse import LEAST_FILL
from ..smoothing.api import smooth_basis
from ..smoothing.counts import RateResult
from ..smoothing.fit import CurveFit
from ..smoothing.result import FitResult
from ..solvers.series.prepare import find_seasons, holds_cycles

Season: TypeAlias = Literal["auto"] | float | Values | None
LEAST_CURVES = 12

_CALENDAR = re.compile("year|season|quarter|month|week|da(y|te)|doy|hour|minute|time|period", re.I)
_DAY, _YEAR = pd.Timedelta(days=1), pd.Timedelta(days=365.25)


class Clock(NamedTuple):
    """When each curve was observed, in whole steps."""

    name: Hashable  # of the coordinate that orders them
    order: Array
    times: Array  # in that order, from 0
    calendar: tuple[float, ...]  # the periods that the dates suggest, in steps
    future: Callable[[Array], pd.Index | None]  # the labels so many steps after the last
    even: bool = True


def labels_in_time(curves: xr.DataArray) -> tuple[Hashable, pd.Index | None]:
    """Return the name and the values of what orders some curves: dates, or else numbers."""
    table, dim = coordinates_of(curves), curves.dims[0]
    if set(parts := curves.get_index(dim).names) in ({"year", "month"}, {"year", "month", "day"}):
        dates = pd.Index(pd.to_datetime({"day": 1} | {k: table[k] for k in parts}, errors="coerce"))
        return dim, None if dates.hasnans else dates
    for name, own in table.items():
        if own.dtype.kind == "M" or isinstance(own, pd.PeriodIndex):
            return name, own
        if own.dtype.kind in "iuf" and (own < 10**6).all():  # 202001 is a month
            own = 100 * own + 1 if own.min() > 10**5 else own[:0]
        if (name == dim or own.is_unique) and (dates := as_dates(own, str(name))) is not None:
            return name, dates
    labels = pd.Index(list(own)) if (own := table[dim]).dtype == "category" else own
    if labels.inferred_type == "string":
        return dim, None if (numbers := pd.to_numeric(labels, errors="coerce")).hasnans else numbers
    return dim, labels if labels.dtype.kind in "iufm" else None


def _refuse_stacked(curves: xr.DataArray) -> None:
    """Refuse curves whose times come again for each of several groups."""
    if len(curves.coords) < 2:
        return
    table = pd.DataFrame(coordinates_of(curves))
    counts, stacked = table.nunique(), curves.get_index(curves.dims[0]).nlevels > 1
    times = [k for k in table if _CALENDAR.search(str(k)) or table[k].dtype.kind == "M"]
    times = times or ([counts[1:].idxmax()] if stacked else list(table))
    repeats = len(table) / len(table[times].drop_duplicates())
    groups = [k for k in table if k not in times and 1 < counts[k] <= 2 * repeats]
    if repeats > 1 and not table.duplicated(times + groups).any() and groups:
        raise ValueError(
            f"The curves are no single series: a {times[0]} comes again for each {groups[0]}. "
            f"Select one, such as {groups[0]}={listing(table[groups[0]][:1])}, at a time."
        )


def _warn_of_alphabet(labels: pd.Index) -> None:
    """Point out text whose order is the alphabet's, and not that of the numbers in it."""
    if labels.inferred_type == "string" and labels.is_monotonic_increasing:
        numbers = [list(map(int, re.findall(r"\d+", label))) for label in labels]
        if numbers != sorted(numbers):
            warn(
                f"The labels {listing(labels, 3)} are in the order of the alphabet, which was "
                "taken as that of time. Label the curves of one series by dates or numbers."
            )


def _units(labels: pd.Index) -> tuple[Array, Callable[[Array], pd.Index], tuple[float, ...]]:
    """Return sorted labels as numbers, the way back, and the calendar's periods in that unit."""
    last = labels[-1]
    if isinstance(labels, pd.PeriodIndex):
        length = ((last + 48).start_time - last.start_time) / 48 / labels.freq.n
        year = _YEAR / length
        periods = _DAY / length, 7 * _DAY / length, round(year) if year < 13 else year
        at = partial(pd.PeriodIndex.from_ordinals, freq=labels.freq)
        return labels.asi8 - last.ordinal, lambda k: at(last.ordinal + k), periods
    if labels.dtype.kind in "iuf":
        values = labels.to_numpy(float if labels.dtype.kind == "f" else np.int64)
        return values - values[-1], lambda k: pd.Index(values[-1] + k), ()
    zone = getattr(labels, "tz", None)
    local = labels if zone is None else labels.tz_localize(None)
    days = np.asarray((local - local[-1]) / _DAY)
    if labels.dtype.kind == "m" or np.diff(days).min() < 1:
        elapsed = np.asarray((labels - last) / _DAY)
        return elapsed, lambda k: last + pd.to_timedelta(k, "D").round("us"), (1, 7, 365.25)

    def stepped(offset: Callable[[int], pd.DateOffset]) -> Callable[[Array], pd.Index]:
        return lambda steps: pd.DatetimeIndex(
            [local[-1] + offset(round(k)) for k in steps]
        ).tz_localize(zone, ambiguous=False, nonexistent="shift_forward")

    months = np.asarray(12 * local.year + local.month)
    if np.diff(days).min() >= 28 and (local.is_month_end.all() or np.ptp(local.day) <= 2):
        ends = local.is_month_end.all()
        offset = pd.offsets.MonthEnd if ends else lambda k: pd.DateOffset(months=k)
        return months - months[-1], stepped(offset), (12,)
    if np.median(np.diff(days)) == 1 and local.day_of_week.max() < 5:
        dates = local.to_numpy("datetime64[D]")
        return -np.busday_count(dates, dates[-1]), stepped(pd.offsets.BDay), (5, 365.25 * 5 / 7)
    return days, stepped(lambda k: pd.DateOffset(days=k)), (7, 365.25)


def _clock_of(curves: xr.DataArray) -> Clock:
    """Return the clock of an array over the curves."""
    (name, labels), n = labels_in_time(curves), len(curves)
    if labels is None:
        return Clock(name, np.arange(n), np.arange(n), (), lambda _: None)
    if labels.hasnans:
        raise ValueError(f"Some curves have no {name}; give them one, or leave them out.")
    if labels.has_duplicates:
        raise ValueError(
            f"The {name} {listing(labels[labels.duplicated()].unique(), 3)} is repeated, and a "
            "series has one curve at a time; average those curves, or keep one."
        )
    order = labels.argsort()
    numbers, back, calendar = _units(labels[order])
    gaps = np.sort(np.diff(numbers))
    for step in (gaps[(len(gaps) - 1) // 2], gaps[0]):
        steps = (numbers - numbers[0]) / step
        times = np.round(steps).astype(int)
        if np.abs(steps - times).max() < 0.25 and np.diff(times).min() > 0 and times[-1] < 10 * n:
            periods = tuple(round(float(period / step), 4) for period in calendar)
            return Clock(name, order, times, periods, lambda k: back(k * step))  # noqa: B023
    return Clock(name, order, np.arange(n), (), lambda k: back(k * gaps[len(gaps) // 2]), False)


def _along(array: xr.DataArray) -> Hashable | None:
    """Return the argument of curves that are labelled by dates or years, if that is plain."""
    undated = [k for k in array.dims if k not in ("date", "year")]
    others = [k for k in undated if as_dates(array.get_index(k), str(k)) is None]
    marked = any(coord.attrs.get(ROLE) == "argument" for coord in array.coords.values())
    return others[0] if array.ndim == 2 and len(others) == 1 and not marked else None


def _on_grid(values: xr.DataArray) -> bool:
    """Tell whether curves share most of their points."""
    seen = ~np.isnan(in_memory(values.data, "A series"))
    enough = LEAST_FILL * len(seen) * seen.any(axis=0).sum()
    return values.dims[0] in values.coords and seen.sum() >= enough


def gridded(source: Any, dim: Hashable | None = None) -> Observations:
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
    return data if _on_grid(data.array) else gridded(smooth_basis(data.array, dim=data.arg).fd)


def on_link(source: Any) -> tuple[Any, str | None, bool]:
    """Return curves on the scale of their fit's link, its family, and whether they are readings."""
    if isinstance(source, RateResult):
        link, family, data = source.link, source.family, source.data
    elif isinstance(source, ConstrainedResult) and source.beta is None:
        link, family, data = source.wfd, "poisson", source.data
        if _on_grid(data) and not (data <= 0).any():
            return data.copy(data=np.log(data.values)), family, True
    else:
        return source, None, True
    values = link(data.get_index(data.dims[0])) if _on_grid(data) else gridded(link).array
    like = source.fd.coefs
    return values.rename(like.name).drop_attrs(deep=False).assign_attrs(like.attrs), family, False


def read_series(source: Curves | Data, dim: Hashable | None) -> "Series":
    """Return curves in the order of time, at distinct points in order, without empty ones."""
    data = gridded(source, dim)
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
    _refuse_stacked(curves := array[0].drop_vars([data.arg]))
    array = array[:, (clock := _clock_of(curves)).order]
    if clock.future(np.ones(1)) is None:  # no labels tell the time
        _warn_of_alphabet(curves.get_index(curves.dims[0]))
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
        return _clock_of(self.curves)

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
        if wrong := [own for own in periods if not holds_cycles(self.times, own)]:
            raise ValueError(
                f"season={listing(wrong)} is not allowed; give a number of curves from 2 to two "
                'thirds of the series, "auto" or None.'
            )
        return periods


def season_text(periods: tuple[float, ...]) -> str:
    """Return the periods, for a summary."""
    return " and ".join(f"{period:.4g}" for period in periods) + " curves" if periods else "none"
