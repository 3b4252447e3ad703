import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fdfactor as fdf
from tests.samples import BASIS, T, random_fd
from tests.support import close


def test_anova_is_pointwise_least_squares(temperature):
    formula = "~ region + np.log(latitude)"
    fit, table = (
        fdf.fregress(temperature, formula, lam=0),
        temperature(100).rename("y").to_dataframe(),
    )
    ols, errors = smf.ols("y" + formula, table).fit(), fit.stderr(100)
    for name in ols.params.index:
        band = fit.term(name).band(100)
        want = [ols.params[name], ols.HC2_se[name], ols.bse[name]]
        close([band.estimate, band.se, errors[name]], want, 1e-7)
    new = pd.DataFrame({"region": ["Pacific", "Arctic"], "latitude": [50, 70]}, ["a", "b"])
    close(fit.predict(new)(100).sel(curve=["a", "b"]), ols.predict(new), 1e-7)


def test_concurrent_model_recovers_its_coefficients():
    rng = np.random.default_rng(0)
    x, slope, level = random_fd(rng, 12, fdf.create_fourier_basis((0, 1), 3)), *random_fd(rng, 2)
    fit = fdf.fregress(level + slope * x, {"x": x[::-1]}, BASIS, lam=0)
    close(fit.beta["x"].coefs, slope.coefs, 1e-7)
    close(fit.residuals(T), 0, 1e-7)
    close(fit.predict(x[:2])(T), (level + slope * x[:2])(T), 1e-7)


@pytest.mark.parametrize("functional", [False, True])
def test_lam_minimises_the_literal_leave_one_out_error(functional):
    rng, basis = np.random.default_rng(0), fdf.create_bspline_basis((0, 1), 10)
    x, wave = random_fd(rng, 14, basis), fdf.data2fd(T, np.sin(6 * T)).to_basis(basis)
    z = pd.Series(rng.standard_normal(14))
    y = wave * z + 0.5 * x if functional else fdf.inprod(x, wave) + 0.02 * z.values
    covariate = z if functional else x
    lams = fdf.fregress(y, {"x": covariate}, lam="cv").lam

    def error(step):
        beta, total = {name: fdf.FDPar(basis, 2, step * lam) for name, lam in lams.items()}, 0
        for i in range(14):
            rest = np.delete(np.arange(14), i)
            miss = (
                fdf.fregress(y[rest], {"x": covariate[rest]}, beta).predict({"x": covariate[[i]]})
                - y[[i]]
            )
            total += float(((miss**2).integrate() if functional else miss**2).sum())
        return total

    assert error(1) < min(error(0.3), error(3))


def test_a_concurrent_terms_errors_are_those_of_the_curves_spread():
    rng = np.random.default_rng(0)
    x, se, estimates = random_fd(rng, 40), [], []
    for _ in range(40):
        band = fdf.fregress(random_fd(rng, 40), {"x": x}, lam=0).term("x").band(T)
        se.append(band.se.values)
        estimates.append(band.estimate.values)
    # 40 runs of six coefficients give the ratio to about 5%.
    close(np.sqrt(np.mean(np.square(np.divide(estimates, se)))), 1, 0.15)


def test_covariates_align_by_label(temperature, weather):
    y = np.log10(weather.precipitation.sum("day"))
    want = fdf.fregress(y, {"t": temperature, "lat": weather.latitude})
    got = fdf.fregress(
        y[::-1].to_series(), {"t": temperature, "lat": weather.latitude.sortby("longitude")}
    )
    close(got.fitted.sel(station=y.station), want.fitted, 1e-8)
    close(
        want.predict({"t": temperature[:3], "lat": weather.latitude[2::-1]}), want.fitted[:3], 1e-8
    )
    par = fdf.FDPar(temperature.basis, 2, 1e6)
    close(
        fdf.cca_fd(temperature, temperature.deriv()[::-1], 1, par).corr,
        fdf.cca_fd(temperature, temperature.deriv(), 1, par).corr,
    )
