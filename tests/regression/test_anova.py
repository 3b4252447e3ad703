"""Tests of whole terms, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import fdfactor as fdf
from tests.support import bell_mccaffrey, close, robust_f, robust_table

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "a": RNG.choice(["(0, 1]", "b:c", "d"], 90),
        "b": RNG.choice(list("uv"), 90),
        "z": RNG.normal(size=90),
    }
)
Y = RNG.normal(size=90) + (TABLE.a == "d") * 0.7


def test_a_scalar_response_has_the_type_two_table():
    fit = smf.ols("y ~ a * b + z", TABLE.assign(y=Y)).fit()
    got = fdf.fregress(Y, TABLE, formula="~ a * b + z").anova()
    close(got[["statistic", "df"]], robust_table(fit).loc[got.index])
    slope = np.eye(7)[-1]
    close(got.df_denom["z"], bell_mccaffrey(fit.model.exog, slope), 1e-6)
    close(got.pvalue, stats.f.sf(got.statistic, got.df, got.df_denom))
    assert set(got.index) == {"a", "b", "a:b", "z"}


def test_flat_curves_have_the_same_table():
    flat = fdf.FData(Y.values[None], fdf.create_constant_basis())
    tables = [fdf.fregress(y, TABLE, formula="~ a * b", lam=0).anova() for y in (flat, Y)]
    close(tables[0][["statistic", "df"]], tables[1][["statistic", "df"]])
    close(tables[0].pvalue, tables[1].pvalue)


def test_factors_and_matrices_outside_a_formula_are_whole_terms():
    got = fdf.fregress(Y, {"a": TABLE.a, "m": np.c_[TABLE.z, TABLE.z**2]}).anova()
    fit = smf.ols("y ~ a + z + I(z**2)", TABLE.assign(y=Y)).fit()
    close(got.loc[["a", "m"], ["statistic", "df"]], [robust_f(fit, k) for k in ([1, 2], [3, 4])])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_families_have_likelihood_ratios(family):
    y, kind = (Y > 0.3) * (1 if family == "binomial" else 3), getattr(sm.families, family.title())()
    less, more = (
        smf.glm(f, TABLE.assign(y=y), family=kind).fit().deviance for f in ("y ~ z", "y ~ a + z")
    )
    got = fdf.fregress(y, TABLE[["a", "z"]], family=family)
    close(got.anova().pvalue["a"], stats.chi2.sf(less - more, 2), 1e-7)


def test_a_covariate_that_all_but_separates_is_significant(weather):
    heat = fdf.smooth_basis(weather.temperature, df=12)
    model = fdf.fregress(weather.region == "Atlantic", heat, family="binomial")
    assert model.anova().pvalue["temperature"] < 1e-4
    assert "likelihood ratio" in model.summary().as_text()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_functions_pvalue_ignores_lam_and_tells_noise_from_an_effect(family):
    basis, found = fdf.create_bspline_basis((0, 1), 10), []
    for rng in map(np.random.default_rng, range(30)):
        x, y = fdf.FData(rng.normal(size=(10, 60)), basis), 1.0 * (rng.random(60) < 0.5)
        found.append(fdf.fregress(y, x, family=family, lam=1).anova().pvalue.item())
    close(fdf.fregress(y, x, family=family).anova().pvalue.item(), found[-1], 1e-6)
    assert stats.kstest(found, "uniform").pvalue > 0.01
    wiggle = x.coefs.values.T @ np.cos(np.linspace(0, 2 * np.pi, 10)) + 0.5 * rng.normal(size=60)
    assert fdf.fregress(1.0 * (wiggle > 0), x, family=family).anova().pvalue.item() < 1e-3
