"""How covariates become a design."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import fdfactor as fdf
from tests.io.test_store import copies
from tests.samples import T, random_fd
from tests.support import close

RNG = np.random.default_rng(0)
Z, GROUP = RNG.normal(size=(30, 2)), np.array(["low", "mid", "high"] * 10)
Y = Z @ [1, 5] + (GROUP == "mid") + 0.1 * RNG.normal(size=30)


@pytest.mark.parametrize("name", [0, 1, "Intercept", "Q", "C", "np", "class", "a b", "g h", "x'~:"])
def test_any_name_is_a_legal_name(name, tmp_path):
    want = smf.ols("y ~ g + z", pd.DataFrame({"y": Y, "g": GROUP, "z": Z[:, 0]})).fit()
    for x in ({name: Z[:, 0], "g h 1": GROUP}, {name: GROUP, "g": Z[:, 0]}):
        model = fdf.fregress(Y, x)
        close(model.coef, want.params, 1e-9)
        for copy in copies(model, tmp_path):
            close(copy.predict(dict(reversed(x.items()))), want.fittedvalues, 1e-9)
    close(
        fdf.fregress(Y, {name: Z[:, 0], "g": GROUP}, formula=f"~ g + `{name}`").coef,
        want.params,
        1e-9,
    )


@pytest.mark.parametrize("formula", [None, "~ g"])
@pytest.mark.parametrize("levels", [[3, 1, 2], ["low", "mid", "high"]])
def test_a_categorical_is_a_factor_in_its_own_order(levels, formula):
    g = pd.Categorical(levels * 10, levels)
    want = smf.ols("y ~ g", pd.DataFrame({"y": Y, "g": g})).fit()
    model = fdf.fregress(
        Y, {"g": g.add_categories(["unused"]) if "low" in levels else g}, formula=formula
    )
    pd.testing.assert_series_equal(
        model.coef.to_series(), want.params, check_names=False, check_index_type=False
    )
    close(model.predict({"g": levels[::-1]}), want.fittedvalues[2::-1], 1e-9)
    with pytest.raises(ValueError, match="has not seen"):
        model.predict({"g": [9]})


def test_the_formula_engine_of_statsmodels_does_not_matter(monkeypatch):
    formula = pytest.importorskip("statsmodels.formula")
    model = fdf.fregress(Y, {"z": Z[:, 0]}, formula="~ scale(z)")
    if hasattr(formula, "options"):
        monkeypatch.setattr(formula.options, "formula_engine", "formulaic")
    close(model.predict({"z": Z[:5, 0]}), model.fitted[:5], 1e-9)


def test_names_are_honoured_in_predict():
    a, b = pd.Series(Z[:, 0], name="a"), pd.Series(Z[:, 1], name="b")
    model = fdf.fregress(Y, [a, b])
    table = pl.DataFrame({"b": Z[:, 1], "a": Z[:, 0]})
    for x in ([b, a], [b, Z[:, 0]], [Z[:, 0], Z[:, 1]], table):
        close(model.predict(x), model.fitted, 1e-9)
    close(model.predict({"a": Z[3, 0], "b": Z[3, 1]}), model.fitted[3], 1e-9)
    with pytest.raises(ValueError, match="lacks"):
        model.predict({"a": a, "c": b})


def test_a_shuffled_index_does_not_silently_reorder_numbered_curves():
    fd = fdf.smooth_basis(T, np.outer(np.sin(3 * T), Y) + 0.01 * RNG.normal(size=(len(T), 30))).fd
    y = pd.Series(Y, RNG.permutation(30))
    for call in (
        lambda: fdf.fregress(y, fd),
        lambda: fdf.fregress(fd, {"z": y}),
        lambda: fdf.fregress(Y, fd, weights=y**2),
        lambda: fdf.fperm_fd(y, fd),
    ):
        with pytest.raises(ValueError, match="to_numpy"):
            call()
    for call in (lambda: fd * y, lambda: fd.assign_coords(z=y)):
        with pytest.warns(fdf.FitWarning, match="paired by number"):
            call()
    by_number = pd.Series(Y).sample(frac=1, random_state=0)
    assert fdf.fregress(by_number.rename_axis("curve"), fd).r2 > 0.99
    assert fdf.fregress(by_number, fd.assign_coords(curve=np.arange(30))).r2 > 0.99


def test_scores_as_covariates_are_harmonics_as_a_basis(tmp_path):
    x = random_fd(np.random.default_rng(1), 30)
    pca = fdf.pca_fd(x, 3)
    y = pca.scores[:, 1].values + 0.1 * Z[:, 0]
    by_scores, by_basis = fdf.fregress(y, pca.scores), fdf.fregress(y, {"x": x}, pca.harmonics)
    close(by_scores.fitted, by_basis.fitted, 1e-9)
    close(by_basis.beta["x"](T), pca.harmonics(T).values @ by_scores.coef.values[1:], 1e-8)
    shapes = pca.harmonics(T).values
    variance = np.sum(shapes @ by_scores.cov.values[1:, 1:] * shapes, axis=1)
    for copy in copies(by_basis, tmp_path):
        close(copy.term("x").band(T).se, np.sqrt(variance), 1e-8)
    for matrix in (pca.scores.values, pca.scores.to_pandas(), pca.scores.T):
        close(fdf.fregress(pd.Series(y), {"pc": matrix}).fitted, by_scores.fitted, 1e-9)
    close(by_scores.predict(pca.scores[:4, ::-1]), by_scores.fitted[:4], 1e-9)
    close(fdf.fregress(x, {"z": Z[:, 0]}, pca.harmonics).beta["z"].basis.nbasis, x.basis.nbasis)


def test_a_common_level_changes_no_band():
    x = random_fd(np.random.default_rng(1), 30)
    bands = [fdf.fregress(Y, {"x": x + level}).term("x").band(T) for level in (0, 1e7)]
    np.testing.assert_allclose(bands[1].se, bands[0].se, rtol=1e-4)


@pytest.mark.parametrize("name", ["Q", "C", "I", "np"])
@pytest.mark.parametrize("quote", ["", "`"])
def test_a_column_named_like_a_function_hides_nothing(name, quote):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({name: rng.random(30), "a b": rng.random(30), "g": np.arange(30) % 2})
    y = rng.normal(size=30)
    formula = f"~ {quote}{name}{quote} + `a b` + C(g) + I(np.exp(`a b`))"
    fit = fdf.fregress(y, x, formula=formula)
    design = np.column_stack([np.ones(30), x, np.exp(x["a b"])])
    want = design @ np.linalg.lstsq(design, y)[0]
    np.testing.assert_allclose([fit.fitted, fit.predict(x)], [want, want], atol=1e-8)
    assert "__" not in fit.summary().as_text()
