"""from_series: one long record, cut into days, weeks or years."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Frame
from .._support.arrays import Array
from .._support.checks import choice, listing
from .._support.points import DAY, as_points, native
from .._support.progress import watched
from ..observations.parse import arrange
from ..observations.values import as_values

_SPELLINGS = {"day": "daily d 1d", "week": "weekly w 1w 7d", "year": "yearly annual y ys 1y"}
_PERIODS = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # days, in a common year


def _dates(values: Any) -> pd.Index | None:
    try:
        points = as_points(values, "The record's times")
    except TypeError:
        return None
    return points if points.dtype.kind == "M" else None


def _record(series: Any) -> tuple[pd.Index, Array, Any, dict[Any, Any]]:
    """Return the times, the readings, and their name and attributes."""
    series, attrs = native(series), {}
    if isinstance(series, xr.DataArray):
        attrs = dict(series.attrs)
        if series.ndim > 2:
            raise ValueError(f"series runs over {listing(series.dims)}; select one record.")
        series = series.to_pandas()
    if isinstance(series, pd.DataFrame):
        if series.shape[1] == 2 and series.index.dtype.kind in "iu":
            series = series.set_index(series.columns[int(series.dtypes.iloc[0].kind in "iuf")])
        if series.shape[1] != 1:
            raise ValueError(
                f"series has the columns {listing(series.columns)}; select one, with the times as "
                "its index."
            )
        series = series.iloc[:, 0]
    if not isinstance(series, pd.Series) or (times := _dates(series.index)) is None:
        raise TypeError(
            "series is not indexed by dates; give a Series or DataArray that is, for instance "
            "after pandas.to_datetime."
        )
    return times, as_values(series, "series"), series.name, attrs


def _within_year(times: pd.DatetimeIndex) -> tuple[str, pd.Index]:
    """Return months for a monthly record, or else days that put each date in the same place."""
    shortest = np.diff(times.unique().sort_values()).min(initial=np.timedelta64(366, "D"))
    if shortest >= 27 * DAY and np.ptp(np.where(times.is_month_end, 31, times.day)) <= 2:
        return "month", pd.Index(times.month.to_numpy(np.int64))
    days = _BEFORE_MONTH[times.month - 1] + times.day + (times - times.normalize()) / DAY
    leap = (times.month == 2) & (times.day == 29)
    days = np.asarray(days - leap * (0.5 if shortest > DAY / 2 else 1))
    return "day", pd.Index(days.astype(np.int64) if (days % 1 == 0).all() else days)


@watched
def from_series(
    series: pd.Series | xr.DataArray | Frame,
    period: Literal["day", "week", "year"],
    *,
    repeats: Literal["keep", "mean"] = "keep",
) -> xr.DataArray:
    """Cut one long record into a curve for each day, week or year.

    Times are read off the local clock, so 18:00 is the same point before and after a clock
    change. The hour that is skipped in spring is a gap, and the one that comes twice in autumn
    holds replicates. Weeks start on Monday. A period without any reading has no curve.

    In a year each date has one place, 1 March being day 60. 29 February is day 59.5 or, if there
    are several readings a day, repeats day 59. A monthly record runs over months 1 to 12.

    Parameters
    ----------
    series : Series or DataArray
        Indexed by dates, in any order. Or a table of two columns, the times and the readings.
    period : {"day", "week", "year"}
    repeats : {"keep", "mean"}
        Whether readings that fall on one point of one curve are kept as replicates, or averaged.

    Returns
    -------
    DataArray
        Points x curves, labelled by the ``date`` on which each starts. Days have the coordinate
        ``weekday``, and years ``year``. The argument of days and weeks is a duration, ``time``.

    See Also
    --------
    read_csv, read_excel : Read the record from a file.

    Examples
    --------
    >>> import numpy as np, pandas as pd, fdfactor as fdf
    >>> load = pd.Series(np.arange(8.0), pd.date_range("2030-01-14", periods=8, freq="6h"))
    >>> fdf.from_series(load, "day").sel(date="2030-01-15").values
    array([4., 5., 6., 7.])
    """
    length = choice(_PERIODS.get(str(period).lower(), period), "period", ("day", "week", "year"))
    choice(repeats, "repeats", ("keep", "mean"))
    times, values, name, attrs = _record(series)
    if np.isnan(values).all():
        raise ValueError("series has no readings; give a record with at least one.")
    times = times.tz_localize(None)
    starts = times.normalize()
    if length == "year":
        starts, (arg, points) = starts - (times.day_of_year - 1) * DAY, _within_year(times)
    else:
        starts = starts - times.day_of_week * DAY if length == "week" else starts
        arg, points = "time", times - starts
    if points.nunique() == 1:
        raise ValueError(f"The record has only one reading a {length}; give a longer period.")
    table = pd.DataFrame({"start": starts, "point": points, "value": values})
    # A gap adds nothing beside a reading at the same point, nor in a period without readings.
    table = table.sort_values("value", kind="stable")
    table = table[table.value.notna() | ~table.duplicated(["start", "point"])]
    table = table[table.groupby("start").value.transform("count") > 0]
    if repeats == "mean":
        table = table.groupby(["start", "point"], as_index=False).mean()
    curves, labels = pd.factorize(table.start, sort=True)
    array = arrange(curves, pd.Index(table.point), table.value.to_numpy(), labels, (arg, "date"))
    about = {"day": {"weekday": labels.day_name()}, "year": {"year": labels.year}}.get(length, {})
    array = array.assign_coords({key: ("date", np.array(value)) for key, value in about.items()})
    return array.rename(name).assign_attrs(attrs)
