"""The transformers for scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import fdfactor as fdf
from fdfactor.sklearn import FunctionalPCA, Smoother
from tests.support import close

GROWTH = fdf.datasets.growth()
HEIGHTS = GROWTH.height.T.to_pandas()
GAPPY = HEIGHTS.mask(np.random.default_rng(0).random(HEIGHTS.shape) < 0.1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning", "ignore:X (has|does not)")
@pytest.mark.parametrize("estimator", [Smoother(), FunctionalPCA()], ids=repr)
def test_scikit_learns_own_checks(estimator):
    estimator_checks.check_estimator(estimator)
    for name in (
        "dataframe_column_names_consistency",
        "get_feature_names_out_error",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "set_output_transform_pandas",
    ):
        getattr(estimator_checks, f"check_{name}")(type(estimator).__name__, estimator)


@pytest.mark.parametrize(
    "options", [{}, {"n_factors": 2}, {"pool": True}, {"robust": True}], ids=str
)
def test_a_smoother_learns_from_the_training_rows_alone(options):
    smooth = fdf.smooth_basis_factor if "n_factors" in options else fdf.smooth_basis
    wanted = smooth(GAPPY[:70].T, **options).transform(GAPPY[70:].T).fd(HEIGHTS.columns, 1)
    smoother = Smoother(deriv=1, **options).fit(GAPPY[:70])
    close(smoother.transform(GAPPY[70:]), wanted.T, 1e-7)
    close(smoother.transform(GAPPY[75:76]), wanted.T[5:6], 1e-5)


def test_outputs_have_their_names():
    scores = (
        Smoother(n_factors=2, output="factors").set_output(transform="pandas").fit_transform(GAPPY)
    )
    assert list(scores) == ["factor0", "factor1"]
    coefs = Smoother(output="coefs").set_output(transform="pandas").fit_transform(HEIGHTS)
    close(coefs, fdf.smooth_basis(GROWTH.height).fd.coefs.T, 1e-7)


def test_arguments_come_from_the_columns():
    wanted = fdf.pca_fd(fdf.smooth_basis(GROWTH.height), 3)
    for pca, table in (
        (FunctionalPCA(3), HEIGHTS),
        (FunctionalPCA(3), HEIGHTS.rename(columns=str)),
        (FunctionalPCA(3, argvals=HEIGHTS.columns), HEIGHTS.values),
    ):
        close(scores := pca.fit_transform(table), wanted.scores, 1e-6)
        close(pca.inverse_transform(scores), wanted.reconstruct()(HEIGHTS.columns).T, 1e-6)
    with pytest.raises(ValueError, match="other columns"):
        FunctionalPCA().fit(HEIGHTS).transform(HEIGHTS.iloc[:, ::-1])
    days = HEIGHTS.set_axis(pd.date_range("2030", periods=31), axis=1)
    assert Smoother().fit(days).argvals_.equals(days.columns)
    spelled = days.set_axis(days.columns.strftime("%d %b %Y"), axis=1)
    assert list(Smoother().fit(spelled).argvals_) == list(days.columns)


def test_a_pipeline_with_gaps_tells_boys_from_girls():
    pipeline = make_pipeline(FunctionalPCA(smoother=Smoother(df=10)), LogisticRegression())
    search = GridSearchCV(pipeline, {"functionalpca__n_components": [1, 3]}, cv=3)
    assert search.fit(GAPPY, GROWTH.sex.values).best_score_ > 0.9
    assert search.best_params_ == {"functionalpca__n_components": 3}


@pytest.mark.parametrize("dated", [False, True])
def test_points_come_from_labels_and_pass_through_set_output(dated):
    array = fdf.datasets.growth().height[:, :20].T
    if dated:
        array["age"] = np.datetime64("2000-01-01") + (365 * array.age.values).astype("m8[D]")
    want = Smoother(array.age.values, lam=1, deriv=1).fit_transform(array.values)
    np.testing.assert_allclose(Smoother(lam=1, deriv=1).fit_transform(array), want)
    first = Smoother(array.age.values, lam=1).set_output(transform="pandas")
    second = Smoother().fit(first.fit_transform(array.values))
    assert second.argvals_.equals(first.argvals_)


def test_points_in_the_rows_are_refused():
    with pytest.raises(ValueError, match=r"give X\.T"):
        Smoother().fit(fdf.datasets.growth().height)


def test_labels_that_could_be_two_dates_are_pointed_out():
    months = HEIGHTS.iloc[:, :8].set_axis([f"01/{k:02}/2030" for k in range(2, 10)], axis=1)
    with pytest.warns(fdf.FitWarning, match="evenly spaced"):
        Smoother().fit(months)
