"""Forecasts with covariates, against a known effect."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from tests.support import close

RNG, DATES = np.random.default_rng(0), pd.date_range("2030-01-01", periods=103)
HEAT = xr.DataArray(
    3 * RNG.normal(size=103) + RNG.normal(size=(8, 103)), {"hour": range(8), "date": DATES}
)
HOLIDAY = pd.Series(np.isin(range(103), [20, 41, 55, 71, 101]), DATES)
NOISE = 0.3 * RNG.normal(size=HEAT.shape)
TRUTH = 2 * HEAT - np.outer(np.linspace(2, 9, 8), HOLIDAY) + 4 * (DATES.day_of_week < 5).astype(int)
PAST, X = (TRUTH + NOISE)[:, :100], {"heat": HEAT, "holiday": HOLIDAY}


@pytest.fixture(scope="module")
def found():
    return fdf.forecast(PAST, 3, x=X)


def test_a_curve_and_a_holiday_are_foreseen(found):
    close(found.estimate, TRUTH.values[:, 100:], 0.5)
    se = found.band().se.mean("hour").values
    close(se, 0.3, 0.08)
    assert found.season == (7,) and se[1] > max(se[0], se[2])  # few holidays were seen


def test_an_effect_may_bend_and_come_from_the_whole_curve():
    truth = np.abs(HEAT) + HEAT.mean("hour")
    coming = fdf.forecast((truth + NOISE)[:, :100], 3, x=HEAT)
    close(coming.estimate, truth.values[:, 100:], 0.5)


def test_the_form_of_a_covariate_changes_nothing(found):
    levels = HOLIDAY.map({False: "work", True: "rest"}).astype("category")
    finer = HEAT.interp(hour=np.arange(0, 7.5, 0.5)).T[::-1].to_pandas()
    for x in {"a": finer, "b": levels}, {"a": 1e6 * HEAT.values, "b": HOLIDAY.tolist()}:
        close(fdf.forecast(PAST, 3, x=x).estimate, found.estimate.values, 1e-4)


def test_absent_days_need_no_covariate_and_readings_are_kept():
    x = {"heat": HEAT.drop_isel(date=50), "holiday": HOLIDAY}
    coming = fdf.forecast(PAST.drop_isel(date=50), 3, x=x, partial=TRUTH[:3, 100])
    close(coming.estimate[:3, 0], TRUTH.values[:3, 100])
    close(coming.estimate, TRUTH.values[:, 100:], 0.5)


def test_a_saved_forecast_backtests_with_nothing_later(found, tmp_path):
    fdf.save(found, tmp_path / "f.nc")
    loaded = pickle.loads(pickle.dumps(fdf.load(tmp_path / "f.nc")))
    table, errors = loaded.backtest([70]), fdf.forecast(PAST[:, :70], 3, x=X).estimate
    errors = errors.values - PAST.values[:, 70:73]
    close(table.rmse[:, "forecast"], np.sqrt(np.mean(errors**2, axis=0)))
    for said in table, loaded.summary(), loaded.band():
        assert "taken as known" in str(said)


def test_what_the_past_cannot_teach_is_left_out():
    x = {"new": DATES[100] < DATES, "weekend": DATES.day_of_week > 4}
    with pytest.warns(fdf.FitWarning, match="was left out") as said:
        coming = fdf.forecast(PAST, 3, x=x, season=7)
    assert len(said) == 2
    close(coming.estimate, fdf.forecast(PAST, 3, season=7).estimate.values)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (HEAT[:, :102], "no value for the date 2030-04-13"),
        (HOLIDAY.astype(float).replace(1, np.inf), "no value for the date 2030-01-21"),
        (HEAT[:4], "does not span"),
        (HEAT.values.T, "points x curves"),
        (np.arange(100), "each of the 3 to come"),
        (pd.Series(1.0, pd.date_range("2030", "2031", freq="h")), "from_series"),
    ],
)
def test_bad_covariates(value, message):
    with pytest.raises(ValueError, match=message):
        fdf.forecast(PAST, 3, x={"z": value})


def test_a_day_is_matched_as_a_period_or_in_a_zone(found):
    for holiday in HOLIDAY.to_period("D"), HOLIDAY.tz_localize("Asia/Tokyo"):
        close(fdf.forecast(PAST, 3, x=X | {"holiday": holiday}).estimate, found.estimate.values)
