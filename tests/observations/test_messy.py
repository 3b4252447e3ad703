import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from tests.support import close, mise, noisy_curves, true_basis

BASIS = fdf.create_bspline_basis((0, 1), 12)
BOTH = pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])


def with_gaps(y, share=0.2, seed=0):
    return y + np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, 0)


def test_error_and_coverage_with_gaps_and_outliers():
    rows = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        s = fdf.simulate("setting1", 100, 101, 1, rng)
        spikes = 20 * rng.choice([-1, 0, 1], s.y.shape, p=[0.005, 0.99, 0.005])
        clean, gappy = (
            fdf.smooth_basis_factor(y, true_basis(s)) for y in (s.y, with_gaps(s.y, seed=rng))
        )
        robust, band = (
            fdf.smooth_basis_factor(s.y + spikes, true_basis(s), robust=True),
            gappy.band(s.t),
        )
        assert robust.outliers.values[spikes != 0].all()
        assert robust.outliers.values[spikes == 0].mean() < 0.001
        covered = ((band.lower < s.smooth) & (s.smooth < band.upper)).mean()
        rows.append([mise(clean, s), mise(gappy, s), mise(robust, s), covered])
    clean, gappy, robust, covered = np.mean(rows, axis=0)
    assert gappy <= 1.25 * clean
    assert robust <= 1.15 * clean
    assert covered >= 0.92


@pytest.mark.parametrize(
    "basis",
    [BASIS, fdf.create_bspline_basis((0, 1), 42), fdf.create_fourier_basis((0, 1), 7)],
    ids=str,
)
def test_gaps_equal_each_curve_alone(basis):
    t, y = noisy_curves()
    y, weights = with_gaps(y, 0.4), 1 + t
    fit = fdf.smooth_basis(t, y, basis, lam=1e-3, weights=weights)
    for i, seen in enumerate(~np.isnan(y.T)):
        alone = fdf.smooth_basis(t[seen], y[seen, i], basis, lam=1e-3, weights=weights[seen])
        close(fit.fd.coefs[:, i], alone.fd.coefs)
        close([fit.df_by_curve[i], fit.gcv[i]], [alone.df, alone.gcv])
        close(fit.band(t).se[:, i] / fit.sigma2**0.5, alone.band(t).se / alone.sigma2**0.5)


@pytest.mark.parametrize("basis", [BASIS, fdf.create_bspline_basis((0, 1), 42)], ids=str)
def test_gcv_counts_only_observed_cells(basis):
    t, y = noisy_curves()
    y = with_gaps(y, 0.3) + 1e6

    def gcv(lam):
        fit = fdf.smooth_basis(t, y, basis, lam=lam)
        return float((fit.residuals**2).sum() / (np.isfinite(y).sum() - fit.df_by_curve.sum()) ** 2)

    lam = fdf.smooth_basis(t, y, basis).lam
    assert gcv(lam) < min(gcv(lam * step) for step in (0.01, 0.98, 1.02, 100))


@BOTH
def test_df_is_met_with_gaps(smooth):
    fit = smooth(with_gaps(fdf.simulate(n=30, p=40, rng=0).y), df=8)
    assert getattr(fit, "df_smooth", fit.df) == pytest.approx(8)
    assert fit.rmse == pytest.approx(float((fit.residuals**2).mean()) ** 0.5)


def test_every_kind_of_gap_is_the_same():
    t, y = noisy_curves()
    y = with_gaps(y)
    masked = np.ma.array(np.nan_to_num(y, nan=999), mask=np.isnan(y))
    frame = pd.DataFrame(y, index=t)
    want = fdf.smooth_basis(t, y).fd.coefs
    for given in (
        masked,
        frame.astype("Float64"),
        frame.astype(object).where(frame.notna(), pd.NA),
        np.where(np.isnan(y), None, y),
    ):
        close(fdf.smooth_basis(t, given).fd.coefs, want)


@BOTH
def test_empty_curves_and_points_disturb_nothing(smooth):
    y = fdf.simulate(n=30, p=50, rng=0).y
    y[:, 4], y[7] = np.nan, np.nan
    with pytest.warns(fdf.FitWarning, match="no data.*4"):
        fit = smooth(y, BASIS)
    rest = smooth(y.drop_sel(curve=4).drop_isel(t=7), BASIS)
    close(fit.fd.dropna().coefs, rest.fd.coefs)
    close(fit.fd.mean().coefs, rest.fd.mean().coefs)
    close(fit.band([0.3]).se.drop_sel(curve=4), rest.band([0.3]).se)
    close([fit.df, fit.sigma2, fit.rmse], [rest.df, rest.sigma2, rest.rmse])
    assert np.isnan(fit.fd.coefs[:, 4]).all()
    assert np.isfinite(fit.fitted.drop_sel(curve=4)).all()
    assert "no data" in fit.summary().as_text()
    assert fit.plot().axes
    with pytest.raises(ValueError, match="no data"):
        fit.contrast({4: 1})


@BOTH
def test_short_curves_and_wide_gaps(smooth):
    y = fdf.simulate(n=30, p=51, rng=0).y
    y[np.arange(51) != 20, 0] = y[~np.isin(np.arange(51), [10, 40]), 1] = y[15:35, 2] = np.nan
    fit = smooth(y, BASIS)
    close(fit.fd[0](y.t), float(y[20, 0]), 1e-7)
    close(fit.fd[1](y.t), np.polyval(np.polyfit([0.2, 0.8], y[[10, 40], 1], 1), y.t), 1e-7)
    se = fit.band([0.5, 0.9]).se.values
    assert np.isfinite(se).all()
    assert se[0, 2] > 2 * se[0, 3]
    assert se[1, 0] > 3 * se[1, 3]
    assert "too few points" in " ".join(fit.notes)


def ragged(n, size, seed=0):
    rng = np.random.default_rng(seed)
    ts = [rng.random(rng.integers(size // 2, size)) for _ in range(n)]
    return ts, [np.sin(5 * t) + 0.1 * rng.standard_normal(len(t)) for t in ts]


def test_ragged_curves_are_smoothed_on_their_own_points():
    ts, ys = ragged(400, 30)
    tracemalloc.start()
    fit = fdf.smooth_basis(ts, ys, BASIS, lam=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400 * sum(map(len, ts)) / 4  # a quarter of the union grid
    alone = fdf.smooth_basis(ts[7], ys[7], BASIS, lam=1e-3)
    close(fit.fd.coefs[:, 7], alone.fd.coefs)
    close(fit.residuals[: len(ts[7]), 7], alone.residuals.sortby("arg"))
    close(fit.transform(ys[:2], ts[:2]).fd.coefs, fit.fd.coefs[:, :2])
    (note,) = fdf.smooth_basis(ts, ys, BASIS).notes
    assert "extrapolated" in note
    assert fit.plot().axes and fit.plot("diagnostics").axes
    with pytest.raises(ValueError, match="share too little of a grid"):
        fdf.smooth_basis_factor(ts, ys)


def test_ragged_curves_choose_lam_and_resist_outliers():
    ts, ys = ragged(60, 40)
    ys[3][5] += 10
    fit = fdf.smooth_basis(ts, ys, robust=True)
    assert fit.outliers[:, 3].sum() == 1
    assert np.abs(fit.fd([0.3, 0.6]) - np.sin([[1.5], [3]])).max() < 0.3


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_long_and_wide_agree_in_any_order(smooth, seed):
    wide = with_gaps(fdf.simulate(n=25, p=40, rng=seed).y, 0.1, seed).assign_coords(
        curve=10_001 + np.arange(25)
    )
    long = wide.to_dataframe().dropna().reset_index().sample(frac=1, random_state=seed)
    rng, want = np.random.default_rng(seed), smooth(wide, BASIS).fd.coefs
    close(smooth(fdf.from_long(long, curve="curve", arg="t", value="y"), BASIS).fd.coefs, want)
    close(
        smooth(wide[rng.permutation(40), rng.permutation(25)], BASIS).fd.coefs.sortby("curve"),
        want,
        1e-7,
    )
    close(
        smooth({key: rows.set_index("t").y for key, rows in long.groupby("curve")}, BASIS).fd.coefs,
        want,
    )


@BOTH
def test_replicates_count_as_weights_however_they_are_paired(smooth):
    s = fdf.simulate(n=30, p=40, rng=0)
    second = s.signal + 0.5 * np.random.default_rng(1).standard_normal(s.y.shape)
    twice = xr.concat([s.y, second], "t")
    fit, long = smooth(twice, BASIS), twice.to_series().reset_index()
    close(smooth(fdf.from_long(long, "curve", "t", "y"), BASIS).fd.coefs, fit.fd.coefs, 1e-7)
    averaged = smooth((s.y + second) / 2, BASIS, weights=np.full(40, 2), lam=1e-4)
    close(smooth(twice, BASIS, lam=1e-4).fd.coefs, averaged.fd.coefs, 1e-7)


@BOTH
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=40, freq="12h"),
        pd.date_range("2024-03-20", periods=40, freq="12h", tz="Europe/Oslo"),
        pd.timedelta_range(0, periods=40, freq="12h"),
    ],
    ids=["dates", "zoned", "durations"],
)
def test_dates_stay_dates(smooth, times):
    y = fdf.simulate(n=25, p=40, rng=0).y.values
    fit, plain = smooth(pd.DataFrame(y, times.rename("time"))), smooth(np.arange(40) / 2, y)
    slope = fit.fd(times[3:5], deriv=1)
    close(slope, plain.fd([1.5, 2], deriv=1), 1e-7)
    assert slope.attrs["time_unit"] == "day"
    assert slope.indexes["time"].equals(times[3:5])
    assert fit.basis.rangeval == (times[0], times[-1])
    close(fit.band(times[3]).se, plain.band(1.5).se, 1e-7)
    assert "Time unit" in fit.contrast({0: 1}).summary().as_text() + fit.summary().as_text()
    for figure in (fit.plot(), fit.plot("diagnostics"), fit.fd.cov().plot().figure):
        figure.draw_without_rendering()
    with pytest.raises(TypeError, match="holds numbers but the basis is over"):
        fit.fd(3.0)


def test_labels_are_not_positions():
    t, y = noisy_curves(3)
    fit = fdf.smooth_basis(pd.DataFrame(y, t, [2, 10_001, 0]))
    close(fit.fd.sel(curve=0).coefs, fit.fd.coefs[:, 2])
    close(fit.contrast({10_001: 1}).coef, fit.fd.coefs[:, 1])


def test_the_argument_is_never_guessed():
    t, y = noisy_curves(3)
    array = xr.DataArray(y, {"depth": t, "well": [5, 6, 7]})
    with pytest.raises(ValueError, match="dim="):
        fdf.smooth_basis(array)
    close(fdf.smooth_basis(array.T, dim="depth").fitted, fdf.smooth_basis(t, y).fitted)
    with pytest.raises(ValueError, match="dim='time'"):
        fdf.smooth_basis(pd.DataFrame({"time": t, "a": y[:, 0]}))


@BOTH
def test_adelaides_fault_is_set_aside_and_drawn(smooth, adelaide):
    fit = smooth(adelaide, robust=True)
    assert fit.outliers.sel(curve=75, half_hour=40)
    assert 35 < fit.fitted.sel(curve=75, half_hour=40) < 38
    assert [40, 0] in fit.plot("fit").lines[-1].get_xydata().tolist()


def test_factors_predict_canadian_temperature(weather):
    basis = fdf.create_bspline_basis((1, 365), 65)
    check = fdf.cross_validate(weather.temperature, basis, n_factors=4, rng=0)
    assert check.ratio.sel(n_factors=4) <= 0.82
    assert "larger basis alone" in check.summary().notes[0]
    close(check.plot().lines[1].get_ydata().astype(float), check.ratio)


def test_sizes_past_the_limit_are_refused_at_once():
    with pytest.raises(ValueError, match="over the limit"):
        fdf.smooth_basis(np.arange(100_000), np.broadcast_to(0.0, (100_000, 100_000)))
    with pytest.raises(ValueError, match="over the limit"):
        fdf.create_bspline_basis((0, 1), 100_000).penalty(2)
