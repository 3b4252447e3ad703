"""How regressions choose lam, and the band of a coefficient surface."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import optimize

import fdfactor as fdf
from fdfactor.solvers.sandwich import whiten_clusters, whiten_series
from tests.support import close, inside, shared_file

T = np.linspace(0, 1, 21)
BASIS = fdf.create_bspline_basis((0, 1), 7)


def walks(rng, n):
    return rng.standard_normal((7, n)).cumsum(axis=0)


def surface_sample(rng, n, size=1.0, shared=0.0):
    """Curves on curves, where each four cases have part of their covariate and error in common."""
    beta = fdf.BiFData(size * np.outer(np.sin(np.arange(7)), np.cos(np.arange(7) / 2)), BASIS)
    x, errors = (
        shared * np.repeat(walks(rng, n // 4), 4, 1) + np.sqrt(1 - shared**2) * walks(rng, n)
        for _ in range(2)
    )
    x = fdf.FData(x, BASIS)
    y = fdf.FData((fdf.inprod(x, BASIS).values @ beta.coefs.values).T + 0.2 * errors, BASIS)
    return y, x, beta


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_reml_maximises_the_literal_restricted_likelihood(family):
    rng = np.random.default_rng(0)
    x = fdf.FData(walks(rng, 80), BASIS)
    design = np.column_stack([np.ones(80), fdf.inprod(x, BASIS).values])
    eta = design @ np.r_[2, np.sin(1.5 * np.arange(7))]
    y = eta + 0.1 * rng.normal(size=80) if family == "gaussian" else rng.poisson(np.exp(eta))
    penalty = np.pad(BASIS.penalty(2).values, (1, 0))

    def loss(log):
        fit = fdf.fregress(y, {"x": x}, lam=10**log, family=family)
        coefs, mu = np.r_[fit.coef, fit.beta["x"].coefs], fit.fitted.values
        misfit = fit.deviance + 10**log * coefs @ penalty @ coefs
        gram = design.T * (1 if family == "gaussian" else mu) @ design + 10**log * penalty
        misfit = (80 - 3) * np.log(misfit) if family == "gaussian" else misfit
        return misfit + np.linalg.slogdet(gram)[1] - 5 * log * np.log(10)

    best = optimize.minimize_scalar(loss, bounds=(-9, 0), options={"xatol": 0.02}).x
    assert np.log10(fdf.fregress(y, {"x": x}, lam="reml", family=family).lam["x"]) == pytest.approx(
        best, abs=0.11
    )


def test_regressions_predict_the_weather_as_they_report(weather):
    basis, harmonic = fdf.create_fourier_basis((0, 365), 65), fdf.Lfd.harmonic(365)
    x, y = (
        fdf.smooth_basis(weather[v], basis, lfd=harmonic).fd for v in ("temperature", "log10precip")
    )
    days = np.arange(365) + 0.5
    total = float(((y - y.mean())(days) ** 2).sum())
    missed = sum(
        float(((fdf.linmod(y[~out], x[~out]).predict(x[out]) - y[out])(days) ** 2).sum())
        for out in np.eye(35, dtype=bool)
    )
    model = fdf.linmod(y, x)
    assert 1 - missed / total > max(0.42, 1 - 35 * model.cv_rmse**2 / total - 0.1)
    close(model.fitted(0), model.fitted(365))
    close(model.beta(0, days), model.beta(365, days))


def test_a_surface_without_penalty_has_the_errors_of_least_squares():
    y, x, _ = surface_sample(np.random.default_rng(1), 40)
    design = np.column_stack([np.ones(40), fdf.inprod(x, BASIS).values])
    model, rows = fdf.linmod(y, x, lam=0), BASIS(T).values
    each = [sm.OLS(values, design).fit().cov_HC2[1:, 1:] for values in y(T).values]
    close(model.band(T, T).se.T ** 2, [np.diag(rows @ own @ rows.T) for own in each], 1e-7)
    each = [sm.OLS(coefs, design).fit().cov_HC2[1:, 1:] for coefs in y.coefs.values]
    close(np.einsum("atbt->tab", model.cov), each, 1e-7)
    close(model.se.T**2, [np.diag(own) for own in each], 1e-7)


@pytest.mark.parametrize(("size", "shared"), [(1, 0.9)])
def test_the_band_of_a_surface_holds_it(size, shared):
    rows, options = [], {"cluster": np.arange(60) // 4} if shared else {}
    for seed in range(8):
        y, x, beta = surface_sample(np.random.default_rng(seed), 60, size, shared)
        model, truth = fdf.linmod(y, x, **options), beta(T, T).values
        band, whole = model.band(T, T), model.band(T, T, simultaneous=True)
        raw = fdf.linmod(y, x, lam=0, **options).band(T, T).se.mean()
        assert (whole.upper > band.upper).all()
        rows.append([inside(band, truth).mean(), inside(whole, truth).all(), band.se.mean() / raw])
    pointwise, simultaneous, width = np.mean(rows, axis=0)
    assert pointwise > 0.93
    assert simultaneous > 0.8
    assert width < 0.5


def test_whitening_inverts_the_literal_covariance():
    codes, order = np.array([0, 1, 0, 2, 1, 0]), np.array([3, 0, 5, 1, 2, 4])
    same, lags = codes[:, None] == codes, abs(order[:, None] - order)
    for (white, log), covariance in (
        (whiten_clusters(codes, np.eye(6), 0.6), np.eye(6) + 1.5 * same),
        (whiten_series(order, np.eye(6), 0.6), 0.6**lags / 0.64),
    ):
        close(white @ covariance @ white.T, np.eye(6))
        close(log, np.linalg.slogdet(covariance)[1])


def test_pda_is_periodic_and_warns_of_a_flattened_derivative():
    hip = fdf.smooth_basis(fdf.datasets.gait().hip, fdf.create_fourier_basis((0, 1), 11))
    close(*fdf.pda_fd(hip).weights([0, 1]).values, 1e-7)
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 101)
    y = np.sin(2 * t[:, None] + rng.uniform(0, 6.28, 10)) + 0.02 * rng.normal(size=(101, 10))
    for curves in (fit := fdf.smooth_basis(t, y), fit.fd):
        with pytest.warns(fdf.FitWarning, match="lfd=4, in B-splines with norder=6"):
            fdf.pda_fd(curves)
    advised = fdf.smooth_basis(t, y, fdf.create_bspline_basis((0, 10), 40, norder=6), lfd=4)
    close(fdf.pda_fd(advised.fd).weights[0]([2, 5, 8]), 4, 0.2)


def test_a_formula_names_the_case_with_a_missing_value():
    heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
    with pytest.raises(ValueError, match="z is missing for 'boy01'"):
        fdf.fregress(heights.assign_coords(z=np.r_[np.nan, np.arange(92.0)]), "~ z")


def test_spectra_get_the_rough_coefficient_that_predicts_their_fat():
    spectra = fdf.smooth_basis(fdf.read_csv(shared_file("tecator_spectra.csv"))).fd
    fat = pd.read_csv(shared_file("tecator_fat.csv")).iloc[:, -1].to_numpy()
    model = fdf.fregress(fat[:172], spectra[:172])
    assert np.sqrt(np.mean((model.predict(spectra[172:]).values - fat[172:]) ** 2)) < 2.1
    assert fdf.fregress(fat[:172], spectra[:172], lam="reml").df < model.df / 1.5


def test_each_criterion_is_the_one_that_was_asked_for():
    rng = np.random.default_rng(0)
    x = fdf.FData(walks(rng, 40), BASIS)
    y = fdf.inprod(x, BASIS).values @ np.sin(1.5 * np.arange(7)) + 0.1 * rng.normal(size=40)
    fits = [fdf.fregress(y, x, lam=lam) for lam in np.geomspace(1e-9, 1e-3, 25)]
    criteria = {
        "gcv": lambda m: m.gcv,
        "cv": lambda m: m.ocv,
        "aic": lambda m: np.log(m.deviance) + 2 * (m.df + 1) / (38 - m.df),
        "bic": lambda m: np.log(m.deviance) + np.log(40) * (m.df + 1) / (38 - m.df),
    }
    for name, value in criteria.items():
        chosen = fdf.fregress(y, x, fdf.FDPar(BASIS, 2, name))
        assert chosen.lam == fdf.fregress(y, x, lam=name).lam
        assert value(chosen) < min(map(value, fits)) + 1e-3 * abs(value(chosen))
    with pytest.raises(ValueError, match="no GCV"):
        fdf.fregress(x, {"y": y}, fdf.FDPar(BASIS, 2, "gcv"))
    assert "end of its grid" in fdf.fregress(y, x, lam=[1e-4, 1e-3, 1e-2]).summary().notes[0]


def test_a_surface_may_have_a_criterion_for_each_argument():
    y, x, _ = surface_sample(np.random.default_rng(0), 40)
    along_s = fdf.linmod(y, x).lam[0]
    assert fdf.linmod(y, x, lam=("reml", "cv")).lam == fdf.linmod(y, x, lam=(along_s, "cv")).lam


def test_a_straight_coefficient_beside_a_wavy_one_stays_straight():
    rng, truth = np.random.default_rng(0), {"a": 3 * np.sin(4 * np.pi * T), "b": 1 - 1.5 * T}
    coords = {"t": T, "case": range(200)}
    x = {name: xr.DataArray(rng.normal(size=(21, 200)), coords) for name in truth}
    y = sum(np.trapezoid(truth[k] * x[k].values.T, T) for k in x) + 0.1 * rng.normal(size=200)
    own, shared = (fdf.fregress(y, x, formula="~ a + b", lam=lam) for lam in (None, "gcv"))
    errors = [np.abs(model.beta["b"](T).values - truth["b"]).max() for model in (own, shared)]
    assert errors[0] < errors[1] / 2


def test_a_case_that_is_certain_changes_nothing():
    rng = np.random.default_rng(0)
    x, z = fdf.FData(rng.normal(size=(7, 300)), BASIS), np.r_[60, rng.normal(size=299)]
    y = rng.logistic(size=300) < z + 9 * fdf.inprod(x, BASIS).values @ np.sin(2 * np.arange(7))
    fits = [fdf.fregress(y[k:], {"x": x[k:], "z": z[k:]}, family="binomial") for k in (0, 1)]
    assert fits[0].df > 6
    close(fits[0].beta["x"](T), fits[1].beta["x"](T), 1e-3)


@pytest.mark.parametrize("lam", [None, "gcv"])
def test_a_search_without_an_end_warns(lam):
    rng = np.random.default_rng(0)
    x = fdf.FData(rng.normal(size=(7, 30)), BASIS)
    y = fdf.inprod(x, BASIS).values @ np.sin(2 * np.arange(7)) > 0
    with pytest.warns(fdf.FitWarning, match="still improving|no maximum"):
        fdf.fregress(y, x, family="binomial", lam=lam)
