"""Forecasts, against worlds whose best forecast is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from benchmarks.designs import MEAN, T, series
from tests.support import close

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(12, 60))

TWO_SEXES = xr.DataArray(
    NOISE.reshape(12, 2, 30), {"age": range(12), "sex": [1, 2], "year": range(1990, 2020)}
)


def dated(y, labels):
    return xr.DataArray(y, {"t": np.linspace(0, 1, len(y)), "date": labels}, ("t", "date"))


def test_an_autoregression_is_forecast_nearly_as_well_as_by_its_truth():
    y = series(np.random.default_rng(0), 400, 0.8).y
    origins = np.arange(250, 399, 4)
    table = fdf.forecast(y).backtest(origins).loc[1]
    known = y[:, origins] - MEAN[:, None] - 0.8 * (y[:, origins - 1] - MEAN[:, None])
    assert table.rmse["forecast"] < 1.05 * np.sqrt(np.mean(known**2))
    assert 0.92 < table.coverage["forecast"] < 0.98
    close(table.rmse["last curve"], np.sqrt(np.mean((y[:, origins] - y[:, origins - 1]) ** 2)))


def test_a_drift_and_a_season_are_carried_on_across_absent_dates():
    days = np.arange(150)
    truth = np.outer(T, 0.1 * days) + np.outer(np.cos(3 * T), 2 * (days % 7 > 4))
    y = dated(truth + 0.1 * RNG.normal(size=truth.shape), pd.date_range("2030-01-01", periods=150))
    kept = RNG.permutation(np.r_[RNG.choice(142, 120, replace=False), 142])
    found = fdf.forecast(y.where(RNG.random(y.shape) > 0.1)[:, kept], 7)
    assert found.season == (7,) and (found.estimate.date.values == y.date.values[143:]).all()
    assert np.sqrt(np.mean((found.estimate.values - truth[:, 143:]) ** 2)) < 0.12


def test_a_curve_starts_where_the_last_one_ended():
    record = np.zeros(24 * 200)
    for i, shock in enumerate(np.random.default_rng(0).normal(size=len(record))):
        record[i] = 0.9 * record[i - 1] + shock
    found = fdf.forecast(record.reshape(-1, 24).T)
    close(found.estimate[0], 0.9 * record[-1], 0.5)
    close(found.band().se[[0, -1], 0] / [1, 0.19**-0.5], 1, 0.2)
    begun = fdf.forecast(record.reshape(-1, 24).T[:, :-1], partial=record[-24:-12])
    close(begun.estimate[:12, 0], record[-24:-12])
    close(begun.estimate[12], 0.9 * record[-13], 0.5)
    assert begun.band().se[11] == 0 and begun.band().se[12] < 1.3


def test_simultaneous_bands_hold_whole_curves():
    held = []
    for rng in map(np.random.default_rng, range(40)):
        y = series(rng, 103, 0.5).y
        band = fdf.forecast(y[:, :100], 3).band(0.8, simultaneous=True)
        held.append(((band.lower < y[:, 100:]) & (y[:, 100:] < band.upper)).values.all(axis=0))
    assert 0.75 < np.mean(held) < 0.95


def test_a_backtest_uses_nothing_later_than_its_origin():
    y = np.where(RNG.random(NOISE.shape) < 0.1, np.nan, NOISE)
    alone = fdf.forecast(y[:, :40], 2).estimate.values
    table = fdf.forecast(y, 2).backtest([40]).xs("forecast", level="method")
    close(table.rmse, np.sqrt(np.nanmean((alone - y[:, 40:42]) ** 2, axis=0)))


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(1900, 2024, 2),
        *(
            pd.date_range("2001-01-31", periods=62, freq=f)
            for f in ("D", "W", "ME", "MS", "YS", "B", "6h")
        ),
        pd.date_range("2030-01-29", periods=62, tz="Europe/Paris"),
        pd.period_range("2001Q1", periods=62, freq="Q"),
    ],
)
def test_the_future_has_its_own_labels(labels, tmp_path):
    found = fdf.forecast(dated(NOISE, labels[:60])[:, ::-1], 2)
    assert list(found.band().date.to_index()) == list(labels[60:])
    close(found.estimate, fdf.forecast(NOISE, 2, season=found.season).estimate.values)
    fdf.save(found, tmp_path / "f.nc")
    loaded = fdf.load(tmp_path / "f.nc")
    assert loaded.summary().as_text() == found.summary().as_text()
    assert len(loaded.plot().lines) == 5 and len(loaded.fd) == 2


@pytest.mark.parametrize(
    ("freq", "form", "kind"),
    [("D", "%Y%m%d", int), ("D", "%d/%m/%Y", str), ("MS", "%b %Y", str), ("MS", "%Y%m", int)],
)
def test_labels_that_spell_dates_are_dates(freq, form, kind):
    dates, order = pd.date_range("2020", periods=62, freq=freq), RNG.permutation(60)
    found = fdf.forecast(dated(NOISE, dates[:60].strftime(form).astype(kind))[:, order], 2)
    xr.testing.assert_allclose(found.estimate, fdf.forecast(dated(NOISE, dates[:60]), 2).estimate)


def test_years_and_months_are_one_series():
    coords = {"t": range(12), "year": range(2000, 2005), "month": range(1, 13)}
    y = xr.DataArray(NOISE.reshape(12, 5, 12), coords).stack(date=("month", "year"))
    found = fdf.forecast(y, dim="t").estimate
    assert found.date == np.datetime64("2005-01-01")
    close(found, fdf.forecast(NOISE).estimate.values)


@pytest.mark.parametrize("family", ["poisson", "binomial", "positive"])
def test_a_falling_rate_is_forecast_on_its_link(family, tmp_path):
    link = np.linspace(-3, -1, 12)[:, None] - 0.08 * np.arange(70)
    truth = 1 / (1 + np.exp(-link)) if family == "binomial" else np.exp(link)
    counts, t = np.random.default_rng(0).poisson(1e6 * truth[:, :30]), np.arange(12)
    if family == "positive":
        fit = fdf.smooth_pos(t, counts / 1e6, nbasis=4, lam=0)
    else:
        sizes = {"trials" if family == "binomial" else "exposure": 1e6}
        fit = fdf.smooth_basis(t, counts, family=family, **sizes)
    fdf.save(fdf.forecast(fit, 40), tmp_path / "f.nc")
    band = (found := fdf.load(tmp_path / "f.nc")).band()
    close(band.estimate / truth[:, 30:], 1, 0.05)
    close(found.fd(t) / truth[:, 30:], 1, 0.05)
    assert (
        band.lower.min() > 0
        and ((band.lower < truth[:, 30:]) & (truth[:, 30:] < band.upper)).mean() > 0.9
    )
    close(found.plot(kind="curves").lines[-1].get_ydata() / truth[:, 29], 1, 0.1)
    begun = fdf.forecast(fit, partial=truth[:3, 30])
    close(begun.estimate[:3, 0], truth[:3, 30])
    assert begun.backtest([29]).rmse[1, "forecast"] < 0.02 * truth[:, 29].max()
    with pytest.raises(ValueError, match="above 0"):
        fdf.forecast(fit, partial=[0.0])


def test_a_positive_fit_with_zeros_is_forecast_by_its_curves():
    y = np.maximum(np.exp(-0.1 * np.arange(20)) + 0.1 * NOISE[:, :20], 0)
    found = fdf.forecast(fdf.smooth_pos(np.arange(12), y, nbasis=4, lam=1), 20)
    assert not y.all() and 0 < found.estimate.min() < 0.05
    assert "fitted curves" in found.summary().as_text()


def test_a_far_horizon_has_a_note_and_a_band_that_grows():
    found = fdf.forecast(NOISE.cumsum(axis=1), 90)
    close(found.band().se[:, 89] / found.band().se[:, 29], np.sqrt(90 * 150 / (30 * 90)))
    assert "Beyond horizon 30" in " ".join(found.summary().notes)
    assert len(fdf.forecast(NOISE, 7).summary().notes) == 1
    assert fdf.forecast(NOISE, 40).backtest(2).notna().all(axis=None)


def test_units_and_the_kind_of_input_change_nothing():
    y = dated(NOISE, np.arange(60))
    want = fdf.forecast(y).band()
    close(fdf.forecast(fdf.smooth_basis(y, dim="t")).band().upper, want.upper)
    close((fdf.forecast(1e-6 * y + 3).band().upper - 3) * 1e6, want.upper, 1e-6)
    ragged = fdf.smooth_basis(
        [np.sort(RNG.random(15)) for _ in range(20)], list(RNG.normal(size=(20, 15)))
    )
    assert np.isfinite(fdf.forecast(ragged).band().upper).all()


@pytest.mark.parametrize("call", [fdf.forecast, fdf.change_points])
@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (NOISE[:, :8], {}, "too few"),
        (np.ones((12, 30)) * np.arange(12)[:, None], {}, "constant"),
        (dated(NOISE, np.arange(60) // 2), {}, "repeated"),
        (NOISE, {"season": 41}, "two thirds of the series"),
        (TWO_SEXES.stack(curve=("sex", "year")), {"dim": "age"}, "year comes again for each sex"),
        (TWO_SEXES.stack(curve=("year", "sex")), {"dim": "age"}, "sex=1"),
        (TWO_SEXES.stack(c=("sex", "year")).reset_index("c"), {"dim": "age"}, "no single series"),
    ],
)
def test_bad_series(call, y, options, message):
    with pytest.raises(ValueError, match=message):
        call(y, **options)


def test_negative_forecasts_of_positive_values_are_pointed_out():
    falling = 4 - np.arange(60) / 20 + 0.1 * NOISE
    notes = [fdf.forecast(falling, h).summary().as_text() for h in (2, 30)]
    assert falling.min() > 0 and ["negative" in text for text in notes] == [False, True]


def test_labels_in_the_order_of_the_alphabet_are_pointed_out():
    days = [f"day{k}" for k in range(60)]
    fdf.forecast(dated(NOISE, days))
    for labels in sorted(days), [f"{sex}{1990 + k}" for sex in "FM" for k in range(30)]:
        with pytest.warns(fdf.FitWarning, match="alphabet"):
            fdf.forecast(dated(NOISE, labels))
