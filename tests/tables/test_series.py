import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import fdfactor as fdf

HOUR = pd.Timedelta(hours=1)


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Sao_Paulo", "Australia/Lord_Howe", None])
@pytest.mark.parametrize("period", ["day", "week"])
def test_the_local_clock_is_the_argument(zone, period):
    times = pd.date_range("2017-01-04 05:00", "2017-12-20", freq="30min", tz=zone)
    times = times[(times.month != 6) | (times.day < 5)]
    hours = times.hour + times.minute / 60 + 24 * times.day_of_week * (period == "week")
    series = pd.Series(hours, times, name="load").sample(frac=1, random_state=0)
    curves = fdf.from_series(series, period)
    assert curves.count() == len(series)
    assert abs(curves - curves.time / HOUR.to_timedelta64()).max() < 1e-12
    starts = times.tz_localize(None).to_period("D" if period == "day" else "W").start_time
    assert list(curves.indexes["date"]) == list(starts.unique())
    assert curves.count("time").values.tolist() == starts.value_counts(sort=False).tolist()
    means = fdf.from_series(series, period, repeats="mean")
    assert len(means) == (48 if period == "day" else 336)
    assert len(fdf.smooth_basis(curves[:, -20:], df=8).fd) == 20


def test_each_date_has_one_place_in_the_year():
    days = pd.date_range("2019-07-01", "2021-12-31")
    curves = fdf.from_series(pd.Series(100.0 * days.month + days.day, days), "year")
    assert list(curves.year) == [2019, 2020, 2021]
    np.testing.assert_array_equal(curves.sel(day=[59, 59.5, 60, 365])[:, 1], [228, 229, 301, 1231])
    np.testing.assert_array_equal(
        curves.sel(day=[59, 59.5, 60, 365])[:, 2], [228, np.nan, 301, 1231]
    )
    assert curves.count() == len(days)
    hours = pd.date_range("2019", "2021", freq="6h", inclusive="left")
    curves = fdf.from_series(pd.Series(hours.hour, hours), "year")
    assert curves.count() == len(hours)
    assert abs(curves - 24 * (curves.day % 1)).max() < 1e-9


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_a_monthly_record_in_every_form(freq):
    series = pd.Series(
        np.arange(36.0), pd.date_range("2019", periods=36, freq=freq, name="t"), name="y"
    )
    expected = fdf.from_series(series, "year")
    np.testing.assert_array_equal(expected, np.arange(36).reshape(3, 12).T)
    assert list(expected.month) == list(range(1, 13))
    table = series.reset_index()
    for form in (series.to_period("M"), series.to_xarray(), table, pl.from_pandas(table)):
        xr.testing.assert_equal(fdf.from_series(form, "year"), expected)


def test_bad_records():
    daily = pd.Series([1.0, 2], pd.date_range("2020", periods=2))
    with pytest.raises(ValueError, match="longer period"):
        fdf.from_series(daily, "day")
    with pytest.raises(ValueError, match="'week'"):
        fdf.from_series(daily, "fortnight")
    with pytest.raises(TypeError, match="not indexed by dates"):
        fdf.from_series(pd.Series([1.0, 2]), "day")
