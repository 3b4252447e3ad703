import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

import fdfactor as fdf
from tests.support import close, noisy_curves


def test_canadian_figures(weather):
    fit = fdf.smooth_basis(weather.log10precip, fdf.create_bspline_basis(breaks=weather.day))
    assert (round(fit.df, 2), round(fit.rmse, 4)) == (14.08, 0.1935)


def test_adelaide_figures(adelaide):
    fit = fdf.smooth_basis(adelaide, fdf.create_bspline_basis(breaks=adelaide.half_hour))
    assert (round(fit.df, 2), round(fit.rmse, 4)) == (20.79, 0.4028)


def literal_criterion(name, t, y, basis, lam, weights):
    design, rough = basis(t).values * np.sqrt(weights)[:, None], basis.penalty(2).values
    y, p = y * np.sqrt(weights)[:, None], len(y)
    total = design.T @ design + lam * rough
    hat = design @ np.linalg.solve(total, design.T)
    sse, df = np.sum((y - hat @ y) ** 2), np.trace(hat)
    if name == "reml":
        logdet = np.linalg.slogdet(total)[1] - (basis.nbasis - 2) * np.log(lam)
        return (p - 2) * np.log(np.sum(y * (y - hat @ y))) + logdet
    return {
        "gcv": sse / (p - df) ** 2,
        "aic": p * np.log(sse) + 2 * df,
        "bic": p * np.log(sse) + np.log(p) * df,
    }[name]


@pytest.mark.parametrize("name", ["gcv", "aic", "bic", "reml"])
@pytest.mark.parametrize("weighted", [False, True])
def test_lam_minimises_the_literal_criterion(name, weighted):
    (t, y), basis = noisy_curves(), fdf.create_bspline_basis((0, 1), 15)
    weights = 1 + 3 * t * weighted
    lam = fdf.smooth_basis(t, y, basis, lam=name, weights=weights if weighted else None).lam
    others = np.r_[np.logspace(-8, 3, 60), lam * 0.999, lam * 1.001]
    best = literal_criterion(name, t, y, basis, lam, weights)
    assert all(best < literal_criterion(name, t, y, basis, other, weights) for other in others)


@pytest.mark.parametrize("name", ["aic", "bic"])
def test_information_criteria_do_not_run_off_to_interpolation(name):
    t, y = noisy_curves()
    assert 4 < fdf.smooth_basis(t, y, fdf.create_bspline_basis(breaks=t), lam=name).df < 12


def test_aic_without_a_minimum_takes_its_small_sample_form():
    assert fdf.smooth_basis_factor(fdf.simulate(n=30, p=40, rng=0).y, lam="aic").df_smooth < 20


def test_grid_df_and_fdpar():
    (t, y), basis = noisy_curves(), fdf.create_bspline_basis((0, 1), 15)
    logs = np.arange(-6.0, 1)
    best = logs[int(np.argmin(fdf.lambda2gcv(logs, t, y, basis).sum("curve").values))]
    assert fdf.smooth_basis(t, y, basis, lam=10**logs).lam == 10**best
    assert fdf.smooth_basis(t, y, basis, df=7.5).df == pytest.approx(7.5)
    assert fdf.smooth_basis(t, y, fdf.FDPar(basis)).df == pytest.approx(15)
    assert fdf.smooth_basis(t, y, fdf.FDPar(basis, 1, 9.0), lam=2).lam == 2


@pytest.mark.parametrize(
    "t", [np.linspace(0, 1, 300), np.geomspace(1e-2, 1e2, 60)], ids=["even", "graded"]
)
def test_smoothing_splines_match_scipy(t):
    y = np.sin(np.linspace(0, 6, len(t))) + 0.1 * np.random.default_rng(0).standard_normal(len(t))
    fit = fdf.smooth_basis(t, y, fdf.create_bspline_basis(breaks=t), lam=1e-3)
    close(fit.fitted, make_smoothing_spline(t, y, lam=1e-3)(t), 1e-7)


def test_high_order_penalty_keeps_its_null_space():
    t = np.linspace(0, 1, 365)
    fit = fdf.smooth_basis(
        t, t**3 + np.cos(40 * t), fdf.create_bspline_basis(breaks=t, norder=6), lfd=4, lam=1e9
    )
    close(fit.fitted, np.polyval(np.polyfit(t, t**3 + np.cos(40 * t), 3), t), 1e-6)


def test_zero_weight_drops_a_point():
    (t, y), basis = noisy_curves(), fdf.create_bspline_basis((0, 1), 12)
    y[5] = 1e3
    weighted = fdf.smooth_basis(t, y, basis, weights=1.0 * (np.arange(40) != 5))
    dropped = fdf.smooth_basis(np.delete(t, 5), np.delete(y, 5, 0), basis)
    close(weighted.fd.coefs, dropped.fd.coefs)
    assert weighted.rmse == pytest.approx(dropped.rmse)


def test_many_curves_agree_with_few():
    t, y = noisy_curves(n=200, p=30)
    close(
        fdf.smooth_basis(t, y, lam=1e-3).fd.coefs[:, :3],
        fdf.smooth_basis(t, y[:, :3], lam=1e-3).fd.coefs,
    )


def test_the_callers_data_are_neither_changed_nor_aliased(weather):
    data = weather.temperature.copy(deep=True)
    del data["day"].attrs["fdfactor_role"]
    fit = fdf.smooth_basis(data)
    before = fit.residuals
    data[:] = 0
    close(fit.residuals, before, 0)
    assert not data["day"].attrs


def test_interpolation_is_reported_not_hidden():
    t, y = noisy_curves(p=8)
    fit = fdf.smooth_basis(t, y, fdf.create_bspline_basis((0, 1), 8), lam=0)
    assert np.isinf(fit.gcv).all()
    assert "interpolates" in fit.summary().as_text()
    with pytest.warns(fdf.FitWarning, match="interpolates"):
        assert np.isnan(fit.sigma2)
    with pytest.raises(ValueError, match="interpolates"):
        fit.band(t)
