"""What a formula may hold, with a scalar response."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats

import fdfactor as fdf
from tests.io.test_store import copies
from tests.support import ROOT, close, inside, robust_f, robust_table

RNG, N, T = np.random.default_rng(0), 120, np.linspace(0, 1, 15)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(20, 70, N),
        "dose": RNG.uniform(1, 3, N),
        "sex": RNG.choice(["f", "m"], N),
        "smoker": RNG.random(N) < 0.5,
        "ID": np.arange(N) % 20,
    }
).rename_axis("case")
AGE, DOSE, SMOKER, ID = (TABLE[name].to_numpy() for name in ("age", "dose", "smoker", "ID"))
MALE = (TABLE.sex == "m").to_numpy()
COORDS = {"case": range(N)} | {k: ("case", np.array(v.tolist())) for k, v in TABLE.items()}
Z = xr.DataArray(RNG.normal(size=(15, N)).cumsum(0), {"t": T} | COORDS, ("t", "case"), "z")
AREA = np.trapezoid(Z.values, T, axis=0)
VALUES = AREA + np.sin(AGE / 8) + RNG.normal(size=20)[ID] + 0.3 * RNG.normal(size=N)
Y = xr.DataArray(VALUES, COORDS, "case")
FLAT = fdf.create_constant_basis()


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("age + I(age^2)", [AGE, AGE**2]),
        ("I(-age^2 / 2)", [-(AGE**2) / 2]),
        ("I(age^12)", [AGE**12.0]),
        ("I(age**-1)", [1 / AGE]),
        ("(age + dose)^2", [AGE, DOSE, AGE * DOSE]),
        ("log(age) + sqrt(dose) + log(dose, 2)", [np.log(AGE), DOSE**0.5, np.log2(DOSE)]),
        ("I(smoker + (sex == 'm'))", [1 * SMOKER + MALE]),
        ("I(age > 40 & dose < 2 | smoker == TRUE)", [(AGE > 40) & (DOSE < 2) | SMOKER]),
        ("I(age %% 7) + I(age %/% 7)", [AGE % 7, AGE // 7]),
        (
            "as.factor(age // 40) + ifelse(smoker, pmax(dose, 2), 0)",
            [AGE >= 40, SMOKER * DOSE.clip(2)],
        ),
    ],
)
def test_formulas_mean_what_they_do_in_r(formula, columns):
    design = np.column_stack([np.ones(N), *columns])
    size = np.abs(design).max(axis=0)
    model = fdf.fregress(Y, f"~ {formula}")
    np.testing.assert_allclose(model.coef, np.linalg.lstsq(design / size, VALUES)[0] / size, 1e-8)
    close(model.predict(TABLE[:5]), model.fitted[:5])


def test_a_dot_and_a_natural_spline():
    close(
        fdf.fregress(Y, TABLE[["age", "dose"]], formula="~ . - dose").coef,
        fdf.fregress(Y, "~ age").coef,
    )
    close(
        fdf.fregress(Y, "~ cr(age, df=3)").fitted,
        smf.ols("y ~ cr(age, df=3, constraints='center')", TABLE.assign(y=VALUES))
        .fit()
        .fittedvalues,
    )


def test_a_saved_fit_keeps_the_arithmetic_that_it_was_made_with():
    model = fdf.load(ROOT / "tests" / "io" / "version2_caret.nc")
    close(model.predict({"k": [4, 5, 6]}), model.coef.values @ [[1, 1, 1], [6, 7, 4]])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("re(ID):dose", "Random slopes"),
        ("re(dose | ID)", "Random slopes"),
        ("re(ID, dose)", "Random slopes"),
        ("s(age):sex", r"s\(\) is not supported in an interaction"),
        ("s(age, by=sex)", r"s\(age, by=sex\) is not supported"),
        ("s(age, dose)", "one number"),
        ("s(sex)", "no factor"),
        ("s(smoker)", "2 distinct values"),
        ("te(age, dose)", r"te\(\) is not supported"),
        ("poly(age, 2)", r"poly\(\) is not supported"),
        ("strata(sex)", r"strata\(\) is not supported"),
        ("I(age %in% dose)", "%in% is not supported"),
        ("log(z)", "A function of z"),
        ("log(age - 30)", "missing or infinite"),
        ("re(case)", "one case in each level"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(formula, message):
    with pytest.raises(ValueError, match=message):
        fdf.fregress(Y, {"z": Z}, formula=f"~ z + {formula}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cox"}, "go together"),
        ({"event": "smoker"}, "go together"),
        ({"family": "cox", "event": 1 + SMOKER}, "give 1 or True"),
        ({"family": "cox", "event": False}, "Every time is censored"),
        ({"family": "cox", "event": "smoker", "lam": "cv"}, "not supported with family"),
        ({"formula": "~ z + re(ID)", "lam": "gcv"}, "not supported with re"),
        ({"formula": "~ z + re(ID)", "sampling_weights": "dose"}, "cluster="),
        ({"sampling_weights": DOSE - 2}, "sampling_weights must be above 0"),
        ({"missing": "omit"}, "choose from"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ValueError, match=message):
        fdf.fregress(Y, {"z": Z}, **{"formula": "~ z"} | options)


def test_a_slope_in_a_cluster_says_that_it_is_not_fitted():
    with pytest.warns(fdf.DependenceWarning, match="Random slopes are not supported"):
        fdf.fregress(Y, "~ dose + (dose|ID)")


def test_readings_are_integrated_by_the_trapezoid_rule_with_their_interactions():
    want = smf.ols("y ~ z * sex + z:dose", TABLE.assign(y=VALUES, z=AREA)).fit()
    table = robust_table(want)
    for z in (
        Z,
        Z.T[::-1],
        Z.to_pandas(),
        Z.to_pandas().T,
        fdf.smooth_basis(Z, fdf.create_polygonal_basis(T), lam=0),
    ):
        model = fdf.fregress(Y, {"z": z}, {"z": FLAT}, formula="~ z * sex + z:dose")
        close([own.coefs.item() for own in model.beta.values()], want.params.iloc[2:])
        close(model.anova()[["statistic", "df"]], table.loc[model.anova().index], 1e-8)
        assert list(model.beta) == list(want.params.index[2:])
        close(
            model.predict({"z": z, "sex": TABLE.sex, "dose": TABLE.dose}).to_series().sort_index(),
            want.fittedvalues,
        )


def test_a_matrix_is_columns_unless_the_formula_names_readings():
    assert len(fdf.fregress(Y, {"z": Z}, formula="~ age").coef) == 17
    scores = fdf.pca_fd(fdf.smooth_basis(Z), 2).scores
    for x in (scores, scores.to_pandas(), scores.values, pd.DataFrame(scores.values, TABLE.index)):
        model = fdf.fregress(Y, {"pc": x}, formula="~ pc * dose")
        design = np.c_[np.ones(N), scores, DOSE, scores.values * DOSE[:, None]]
        close(model.coef, np.linalg.lstsq(design, VALUES)[0])
        close(model.predict({"pc": x, "dose": DOSE}), model.fitted)
        want = sm.OLS(VALUES, design).fit()
        each = [robust_f(want, [1, 2], [4, 5]), robust_f(want, [3], [4, 5]), robust_f(want, [4, 5])]
        close(model.anova().loc[["pc", "dose", "pc:dose"], ["statistic", "df"]], each)


def test_sparse_noisy_readings_do_not_shrink_the_coefficient():
    rng = np.random.default_rng(0)
    level = rng.normal(size=600)
    readings = xr.DataArray(level + 1.5 * rng.normal(size=(15, 600)), {"t": T, "case": range(600)})
    sparse = readings.where(rng.random(readings.shape).argsort(0) < 5)
    model = fdf.fregress(level + 0.1 * rng.normal(size=600), {"z": sparse}, FLAT, formula="~ z")
    # The mean of a curve's own five readings would have the slope 0.69.
    close(model.beta["z"].coefs, 1, 0.15)
    close(model.predict(sparse[:, :2]), model.fitted[:2], 1e-6)


def test_a_covariate_that_is_mostly_extrapolated_warns():
    short = Z.where((Z.t < 0.3) | (Z.case < 20))
    for z in (short, fit := fdf.smooth_basis(short)):
        with pytest.warns(fdf.FitWarning, match="z is mostly extrapolated: 60%"):
            assert "extrapolated" in fdf.fregress(Y, {"z": z}, formula="~ z").summary().notes[0]
    with pytest.warns(fdf.FitWarning, match="extrapolated"):
        fdf.linmod(fdf.smooth_basis(Z), fit)


def test_a_smooth_term_is_centred_and_goes_on_in_a_straight_line():
    model = fdf.fregress(Y, {"z": Z}, formula="~ z + s(age, k=12) + re(ID)")
    term, ages = model.term("s(age,k=12)"), np.linspace(22, 67, 20)
    close(term.fd(AGE).mean(), 0)
    assert inside(
        term.band(ages, simultaneous=True), np.sin(ages / 8) - np.sin(AGE / 8).mean()
    ).all()
    assert model.anova().pvalue.max() < 1e-10
    new = model.predict({"z": Z[:, :3].drop_vars("ID") * 0, "age": [69, 79, 99]}).values
    close(np.diff(new), term.fd(69, 1).item() * np.array([10, 20]))
    assert [ax.get_xlabel() for ax in model.plot().axes] == ["t", "age"]


def test_random_intercepts_are_those_of_a_mixed_model():
    want = smf.mixedlm("y ~ dose + age", TABLE.assign(y=VALUES), groups=ID).fit(
        method="bfgs", gtol=1e-7
    )
    model = fdf.fregress(Y, "~ dose + age + re(ID)")
    close(model.coef, want.fe_params, 1e-4)
    close([model.random_effects.sd**2, model.sigma2], [want.cov_re.iloc[0, 0], want.scale], 1e-3)
    close(model.random_effects, [own.item() for own in want.random_effects.values()], 1e-3)
    new = {"dose": 2.0, "age": 30, "ID": [3, 99]}
    seen, unseen = model.predict(new).values
    close([seen - unseen, unseen], [model.random_effects.sel(ID=3), model.coef.values @ [1, 2, 30]])
    close(model.predict({"dose": 2.0, "age": 30}), [unseen])
    with pytest.raises(ValueError, match="another type"):
        model.predict(new | {"ID": ["3", "99"]})
    rows = np.c_[np.ones(N), DOSE, AGE, np.eye(20)[ID]]
    ratio = model.sigma2 / model.random_effects.sd**2
    inverse = np.linalg.inv(rows.T @ rows + np.diag([0] * 3 + [ratio] * 20))
    at = np.c_[[[1, 2, 30]] * 2, np.eye(20)[[3, 3]] * [[1], [0]]]
    variances = np.sum(at @ inverse * at, axis=1) + [1, 1 + 1 / ratio]
    fixed = at @ inverse[:, :3] @ np.linalg.inv(inverse[:3, :3])  # whose errors are a sandwich's
    robust = np.sum(fixed @ (model.cov - model.covariance()).values * fixed, axis=1)
    close(model.predict(new, "prediction").se ** 2, model.sigma2 * variances + robust, 1e-6)
    left_out = model.residuals.values / (1 - np.sum(rows @ inverse * rows, axis=1))
    close(model.ocv, left_out @ left_out, 1e-4)


def test_an_effect_between_subjects_has_the_t_test_of_their_means():
    means = np.bincount(ID, VALUES) / 6
    model = fdf.fregress(Y, {"arm": ID % 2}, formula="~ arm + re(ID)")
    want = stats.ttest_ind(means[1::2], means[::2])
    close(model.anova().loc["arm", ["df_denom", "pvalue"]], [18, want.pvalue], 1e-3)
    close(model.conf_int(0.9).loc["arm"], want.confidence_interval(0.9), 1e-4)


def test_a_small_variable_group_of_subjects_has_welchs_error():
    arm = 1 * (ID < 5)
    y = Y * (1 + 3 * arm)
    means = np.bincount(ID, y) / 6
    welch = np.sqrt(means[:5].var(ddof=1) / 5 + means[5:].var(ddof=1) / 15)
    model = fdf.fregress(y, {"arm": arm}, formula="~ arm + re(ID)")
    close(model.se[1], welch, 1e-6)
    assert model.anova().df_denom["arm"] < 6


def test_crossed_random_terms_have_the_variances_of_an_analysis_of_variance():
    visit = np.arange(N) // 20
    y = VALUES + np.sin(2 * visit)
    model = fdf.fregress(y, {"ID": ID, "visit": visit}, formula="~ re(ID) + re(visit)")
    table = sm.stats.anova_lm(smf.ols("y ~ C(ID) + C(v)", TABLE.assign(y=y, v=visit)).fit())
    squares = table.mean_sq.to_numpy()
    found = [own.sd**2 for own in model.random_effects.values()]
    close(found, (squares[:2] - squares[2]) / [6, 20], 1e-3)
    close(model.predict({"ID": ID, "visit": visit}, "confidence").estimate, model.fitted)


def test_an_offset_has_the_coefficient_one():
    counts = np.random.default_rng(1).poisson(DOSE * np.exp(AGE / 40))
    want = sm.GLM(counts, sm.add_constant(AGE), sm.families.Poisson(), exposure=DOSE).fit()
    model = fdf.fregress(Y.copy(data=counts), "~ age + offset(log(dose))", family="poisson")
    close([model.coef, model.se], [want.params, want.bse], 1e-6)
    close(model.conf_int(), want.conf_int(), 1e-6)
    close(model.r2, 1 - want.deviance / want.null_deviance, 1e-6)
    close(model.predict({"age": 50, "dose": [2]}), 2 * np.exp(want.params @ [1, 50]), 1e-6)
    assert "rate ratio" in model.summary().as_text()


def test_a_cox_model_takes_durations_and_shows_hazard_ratios():
    days = np.ceil(np.exp(2 - VALUES / 2))
    want = sm.PHReg(days, np.c_[MALE, AREA], SMOKER, ties="efron").fit()
    y = Y.copy(data=pd.to_timedelta(days, "D"))
    model = fdf.fregress(y, {"area": AREA}, formula="~ sex + area", family="cox", event="smoker")
    close([model.coef, model.se], [want.params, want.bse], 1e-6)
    ratios = model.predict({"sex": ["f", "m"], "area": 1.0}, "confidence").estimate
    close(ratios[1] / ratios[0], np.exp(want.params[0]), 1e-6)
    assert f"{np.exp(want.params[1]):.4g}" in model.summary().as_text()
    only = fdf.fregress(y, "~ sex", family="cox", event="smoker")
    null = -2 * sm.PHReg(days, MALE[:, None] * 1.0, SMOKER, ties="efron").loglike(np.zeros(1))
    close(only.anova().statistic, null - only.deviance, 1e-6)


def test_incomplete_cases_are_dropped_and_counted():
    def without(values, k):
        return np.where(np.arange(N) == k, np.nan, values)

    y = Y.copy(data=without(VALUES, 0)).assign_coords(
        age=("case", without(AGE, 1)), unused=("case", without(AGE, 9))
    )
    x, kept = (
        {"z": Z.where(Z.case != 2), "sex": TABLE.sex.where(TABLE.index != 3)[::-1]},
        slice(6, None),
    )
    options = {"weights": without(DOSE, 4), "cluster": without(ID, 5)}
    model = fdf.fregress(y, x, formula="~ z + age + sex", missing="drop", **options)
    want = fdf.fregress(
        Y[kept], {"z": Z[:, kept]}, formula="~ z + age + sex", weights=DOSE[kept], cluster="ID"
    )
    close([model.coef, model.se[:3]], [want.coef, want.se[:3]], 1e-7)
    assert model.fitted.case[0] == 6 and "dropped: 6" in " ".join(model.summary().as_text().split())
    with pytest.raises(ValueError, match='missing="drop"'):
        fdf.fregress(y, "~ age")


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "~ z * sex + s(age) + re(ID) + offset(dose)"},
        {"formula": "~ z + dose", "family": "cox", "event": "smoker", "sampling_weights": "age"},
    ],
)
def test_every_kind_of_term_survives_saving(options, tmp_path):
    model = fdf.fregress(Y, {"z": Z}, **options)
    for copy in copies(model, tmp_path):
        assert copy.summary().as_text() == model.summary().as_text()
        close(
            copy.predict(Z[:, :4], "confidence").upper,
            model.predict(Z[:, :4], "confidence").upper,
            1e-6,
        )


def test_curves_as_the_response_take_readings_and_a_permutation_test_no_special_terms():
    got = fdf.fregress(Z, "~ sex", fdf.create_polygonal_basis(T), lam=0).beta["sex[T.m]"](T)
    close(got, Z[:, MALE].mean("case") - Z[:, ~MALE].mean("case"))
    with pytest.raises(ValueError, match=r"re\(ID\) is not supported in a permutation"):
        fdf.fperm_fd(Y, "~ age + re(ID)")


@pytest.mark.parametrize("option", [{"serial": True}, {"cluster": np.arange(N) // 2}])
def test_dependence_that_is_not_there_leaves_a_cox_models_waves(option):
    risk = np.trapezoid(6 * np.sin(9 * T) * Z.values.T, T)
    times = np.random.default_rng(0).exponential(np.exp(-risk))
    plain, robust = (
        fdf.fregress(times, {"z": Z}, formula="~ z", family="cox", event=True, **more)
        for more in ({}, option)
    )
    assert plain.df > 5
    close(robust.df, plain.df, 1)


def test_a_random_term_beside_other_rules_or_alone():
    model = fdf.fregress(Y, {"z": Z}, formula="~ z + re(ID)", df=24)
    close(model.df, 24, 1e-6)
    chosen = fdf.fregress(Y, {"z": Z}, formula="~ z + re(ID)", lam="bic")
    assert chosen.df < 23
    alone = fdf.fregress(
        np.exp(-VALUES) * 50.0 ** (ID % 2), {"ID": ID}, formula="~ re(ID)", family="cox", event=True
    )
    assert alone.anova().pvalue.item() < 0.01 and "sd of re(ID)" in alone.summary().as_text()


def test_a_saved_fit_whose_columns_were_coded_otherwise_predicts_in_that_coding():
    model = fdf.fregress(Y, "age + I(age**2)")
    recipe, age = replace(model._recipe, inputs=None), AGE
    new = {"age": np.array([30.0, 50.0]), "I(age**2)": np.array([900.0, 2500.0])}
    recoded = recipe._as_fitted({"const": np.ones(2)} | new, {"a": age - 40, "b": age**2 - age})
    close(np.c_[recoded["a"], recoded["b"]], [[-10, 870], [10, 2450]], 1e-6)
    with pytest.raises(ValueError, match="fit it again"):
        recipe._as_fitted(new, {"a": np.sqrt(age)})


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_new_count_is_bounded_by_its_familys_quantiles_when_the_mean_is_well_known(family):
    law = stats.poisson(12) if family == "poisson" else stats.binom(40, 0.3)
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 4000)
    y, sizes = law.rvs(len(x), random_state=rng) / 40, np.full(len(x), 40)
    model = fdf.fregress(y, {"x": x}, family=family, weights=sizes)
    new = model.predict({"x": [0.0]}, interval="prediction", level=0.9, weights=[40])
    close([40 * new.lower.item(), 40 * new.upper.item()], law.ppf([0.05, 0.95]))
