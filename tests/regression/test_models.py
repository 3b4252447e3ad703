"""Families, intervals, coefficient surfaces and differential equations."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.integrate import solve_ivp

import fdfactor as fdf
from tests.io.test_store import copies, same
from tests.samples import BASIS, T, random_fd
from tests.support import bell_mccaffrey, close

SPLINES = fdf.create_bspline_basis((0, 1), 12)


def counts(family, rng, n=150):
    x = random_fd(rng, n)
    eta = 2 * fdf.inprod(x, fdf.FData([0, 1, 2, 1, -1, 0], BASIS)).values
    return x, (rng.logistic(size=n) < eta) if family == "binomial" else rng.poisson(np.exp(eta))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_unpenalised_fits_equal_statsmodels(family, tmp_path):
    rng = np.random.default_rng(0)
    (x, y), weights = counts(family, rng), rng.integers(1, 4, 150)
    design, kind = (
        sm.add_constant(fdf.inprod(x, BASIS).values),
        getattr(sm.families, family.title())(),
    )
    want = sm.GLM(1.0 * y, design, kind, var_weights=weights).fit(tol=1e-12)
    for model in copies(fdf.fregress(y, {"x": x}, family=kind, lam=0, weights=weights), tmp_path):
        close(np.r_[model.coef, model.beta["x"].coefs], want.params, 1e-7)
        close(model.covariance(), want.cov_params(), 1e-6)
        close(
            [model.deviance, model.r2],
            [want.deviance, 1 - want.deviance / want.null_deviance],
            1e-7,
        )
        found = model.predict(x[:5], "confidence").to_dataarray().T
        close(found, want.get_prediction(design[:5]).summary_frame(), 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_penalised_fits_solve_their_score_equations(family):
    x, y = counts(family, np.random.default_rng(1))
    for options in ({}, {"lam": "gcv"}, {"df": 4}):
        model = fdf.fregress(y, {"x": x}, family=family, **options)
        pull = model.lam["x"] * BASIS.penalty(2).values @ model.beta["x"].coefs.values
        np.testing.assert_allclose(
            model.residuals.values @ fdf.inprod(x, BASIS).values, pull, atol=1e-5
        )
    assert model.df == pytest.approx(4)
    assert "Deviance" in model.summary().as_text()


def test_responses_that_do_not_suit_their_family():
    z = np.arange(20.0)
    with pytest.warns(fdf.FitWarning, match="family="):
        fdf.fregress(z % 2 > 0, {"z": z})
    with pytest.warns(fdf.FitWarning, match="separate"):
        fdf.fregress(z > 9, {"z": z}, family="binomial")
    with pytest.raises(ValueError, match="0 and 1"):
        fdf.fregress(z, {"z": z}, family="binomial")
    words = fdf.fregress(np.where(z % 3, "no", "yes"), {"z": z}, family="binomial")
    assert words.fitted.sum() == pytest.approx(7)
    assert (
        "times as much" in fdf.fregress(50 * (z % 2), {"z": z}, family="poisson").summary().notes[0]
    )


def test_prediction_intervals_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    z, curves = rng.normal(size=20), random_fd(rng, 20)
    ols, design, new = (
        sm.OLS(curves(0.3).values, sm.add_constant(z)).fit(),
        sm.add_constant(z),
        [1, 2.0],
    )
    dof = max(bell_mccaffrey(design, row) for row in np.eye(2))
    half = stats.t.isf(0.05, dof) * np.sqrt(new @ ols.cov_HC2 @ new + ols.scale)
    scalar = fdf.fregress(curves(0.3).values, {"z": z}).predict({"z": 2.0}, "prediction", 0.9)
    flat = fdf.FData(curves(0.3).values[None], fdf.create_constant_basis())
    functional = fdf.fregress(flat, {"z": z}, lam=0).predict({"z": 2.0}, "prediction", 0.9, t=0.3)
    for found in (scalar, functional):
        close(np.r_[found.lower, found.upper], ols.params @ new + np.r_[-half, half], 1e-7)


def surface_sample(n, noise):
    rng, other = np.random.default_rng(0), fdf.create_bspline_basis((2, 5), 9)
    s, t = np.linspace(0, 1, 30), np.linspace(2, 5, 30)
    values = np.outer(np.sin(4 * s), np.cos(t)) + np.outer(s, t / 5)
    coefs = np.linalg.pinv(SPLINES(s).values) @ values @ np.linalg.pinv(other(t).values).T
    x = fdf.FData(3 + 3 * rng.normal(size=(12, n)), SPLINES)
    y = (
        (fdf.inprod(x, SPLINES).values @ coefs).T
        + np.arange(9)[:, None]
        + noise * rng.normal(size=(9, n))
    )
    return fdf.FData(y, other), x, fdf.BiFData(coefs, SPLINES, other), s, t


def test_linmod_recovers_a_known_surface(tmp_path):
    y, x, beta, s, t = surface_sample(40, 0)
    exact = fdf.linmod(y, x[::-1], lam=0)
    close(exact.beta.coefs, beta.coefs, 1e-8)
    close(exact.alpha.coefs, np.arange(9), 1e-8)
    y, x, *_ = surface_sample(100, 0.3)
    model, raw = fdf.linmod(y, x), fdf.linmod(y, x, lam=0)
    errors = [float(((m.beta(s, t) - beta(s, t)) ** 2).mean() ** 0.5) for m in (model, raw)]
    assert errors[0] < min(0.1, errors[1] / 2)
    close(model.predict(x[3])(t), model.fitted(t)[:, 3], 1e-9)
    assert model.plot().axes
    for copy in copies(model, tmp_path):
        same(copy, model)


def test_linmod_minimises_the_literal_leave_one_out_error():
    y, x, *_ = surface_sample(16, 0.3)
    weights = np.linspace(1, 3, 16)
    model = fdf.linmod(y, x, lam="cv", weights=weights)

    def error(lam):
        rests = [np.delete(np.arange(16), i) for i in range(16)]
        fits = [fdf.linmod(y[r], x[r], lam=lam, weights=weights[r]) for r in rests]
        misses = [
            float(((fit.predict(x[i]) - y[i]) ** 2).integrate()) for i, fit in enumerate(fits)
        ]
        return np.sqrt(np.average(misses, weights=weights))

    assert error(model.lam) == pytest.approx(model.cv_rmse)
    for steps in ((10, 1), (0.1, 1), (1, 10), (1, 0.1)):
        assert (
            fdf.linmod(y, x, lam=tuple(np.multiply(model.lam, steps)), weights=weights).cv_rmse
            > model.cv_rmse
        )


def test_pda_recovers_a_known_equation(tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 201)
    w0, w1, pushes = 30 + 20 * t, np.sin(3 * t), rng.normal(size=8)

    def solution(push):
        def slopes(t, x):
            return x[1], 5 * push * np.cos(4 * t) - (30 + 20 * t) * x[0] - np.sin(3 * t) * x[1]

        return solve_ivp(
            slopes, (0, 1), rng.normal(size=2) * [1, 5], t_eval=t, rtol=1e-11, atol=1e-12
        ).y[0]

    basis = fdf.create_bspline_basis((0, 1), 40, norder=8)
    forced, force, free = (
        fdf.smooth_basis(t, values, basis, lam=0).fd
        for values in (
            np.column_stack([*map(solution, pushes)]),
            np.outer(np.cos(4 * t), pushes),
            np.column_stack([solution(0) for _ in range(5)]),
        )
    )
    fit = fdf.pda_fd(forced, 2, forcing={"u": force})
    np.testing.assert_allclose(fit.weights(t), np.column_stack([w0, w1]), atol=0.01)
    np.testing.assert_allclose(fit.forcing["u"](t), 5, atol=0.01)
    assert fit.r2 > 0.99999
    assert fit.plot().axes
    for copy in copies(fit, tmp_path):
        assert copy.lfd == fit.lfd
        assert abs(free(t, copy.lfd)).max() < 0.05
    # The equation's solutions are what its penalty leaves alone.
    noisy = free(t).values + 0.1 * rng.normal(size=(201, 5))
    smooth = fdf.smooth_basis(t, noisy, basis, lfd=fit.lfd, lam=10)
    assert smooth.df == pytest.approx(2, abs=0.05)
    assert abs(smooth.fitted.values - free(t).values).max() < 0.06
    for copy in copies(smooth, tmp_path):
        close(copy.band(0.5).se, smooth.band(0.5).se)


def test_an_operator_with_a_function_for_a_weight():
    monomials = fdf.create_monomial_basis((0, 1), 3)
    lfd, square = fdf.Lfd([fdf.FData([0, 1, 0], monomials), 2]), fdf.FData([0, 0, 1], monomials)
    for found in (square(T, lfd), square.deriv(lfd)(T)):
        close(found, 2 + 4 * T + T**3, 1e-10)
    assert float(monomials.penalty(lfd)[2, 2]) == pytest.approx(4 + 16 / 3 + 1 / 7 + 8 + 1 + 8 / 5)
    with pytest.raises(ValueError, match="different ranges"):
        fdf.create_bspline_basis((0, 2), 6).penalty(lfd)
