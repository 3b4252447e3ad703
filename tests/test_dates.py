"""Dates in each usual spelling are the dates that were spelled."""

import datetime

import numpy as np
import pandas as pd
import pytest

from fdfactor._support.dates import as_dates

DAYS = pd.date_range("2019-12-20", periods=60)
MONTHS = pd.date_range("2019-01-01", periods=14, freq="3MS")
MONDAYS = pd.date_range("2019-12-16", periods=60, freq="7D")
SPELLINGS = [
    *((DAYS, form) for form in ("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y")),
    *((DAYS, form) for form in ("%d %b %Y", "%d%b%y", "%B %d, %Y", "%Y/%m/%d", "%Y-%b-%d")),
    *((DAYS + pd.Timedelta("90min"), form) for form in ("%d/%m/%Y %H:%M", "%Y%m%dT%H%M%S")),
    *((MONTHS, form) for form in ("%b %Y", "%Y-%m", "%YM%m", "%m/%Y", "%Y %B", "%b-%y")),
    (MONDAYS, "%G-W%V"),
]


@pytest.mark.parametrize(("dates", "form"), SPELLINGS)
def test_spellings(dates, form):
    order = np.random.default_rng(0).permutation(len(dates))
    assert list(as_dates(dates.strftime(form)[order])) == list(dates[order])


def test_quarters_numbers_objects_and_gaps():
    quarters = MONTHS.to_period("Q")
    for labels in quarters, quarters.astype(str), quarters.strftime("Q%q %Y"), MONTHS.date:
        assert list(as_dates(labels)) == list(MONTHS)
    assert list(as_dates(pd.Categorical(DAYS.strftime("%Y%m%d").astype(int)))) == list(DAYS)
    first, gap = as_dates([20200131, np.nan])
    assert first == datetime.datetime(2020, 1, 31) and gap is pd.NaT


@pytest.mark.parametrize(
    "labels",
    [[2019, 2020], ["2019", "2020"], ["2010-11", "2011-12"], ["2020-01-31", "total"], [], [1.5]]
    + [["13/01/2020", "01/13/2020"], ["2020Q5"], ["Marker 2020"], [20200230], [(1, 2)]],
)
def test_other_labels_are_no_dates(labels):
    assert as_dates(labels) is None


def test_day_and_month_are_not_guessed():
    with pytest.raises(ValueError, match="day/month or month/day"):
        as_dates(["01/02/2020", "02/02/2020"])


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y"])
@pytest.mark.parametrize(("first", "last"), [(1960, 1994), (1935, 2020), (1995, 2005)])
def test_two_digit_years_stay_in_one_run(form, first, last):
    dates = pd.date_range(str(first), str(last), freq="100D")
    assert list(as_dates(dates.strftime(form))) == list(dates)


def test_two_digit_years_far_ahead_are_pointed_out():
    with pytest.warns(UserWarning, match="ends in 2068"):
        as_dates(["13/01/67", "13/01/68"])


@pytest.mark.parametrize("count", [5, 31, 90, 365])
def test_a_short_month_is_told_from_a_day(count):
    months = pd.date_range("2001", periods=min(count, 350), freq="MS")
    assert list(as_dates(months.strftime("%b-%y"))) == list(months)
    assert as_dates(pd.date_range("2001", periods=count).strftime("%b-%d")) is None
