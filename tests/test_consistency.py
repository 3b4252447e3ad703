"""Results name the same things alike, and a fit stands for its curves everywhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fdfactor as fdf
from tests.support import close

HIP, KNEE = (fdf.smooth_basis(angle, df=8) for angle in fdf.datasets.gait().values())
DOSE = np.random.default_rng(0).normal(size=39)


def test_cov_and_se_are_those_of_least_squares():
    y = KNEE.fd(0.5).values
    model, want = fdf.fregress(y, {"dose": DOSE}), sm.OLS(y, sm.add_constant(DOSE)).fit()
    close(model.cov, want.cov_HC2)
    close(model.se, want.HC2_se)
    close(model.covariance(), want.cov_params())
    close(model.cv_rmse, np.sqrt(np.mean(want.get_influence().resid_press ** 2)))


@pytest.mark.parametrize("y", [KNEE, KNEE.fd(0.5)])
def test_a_models_cov_and_se_hold_those_of_its_terms(y):
    model = fdf.fregress(y, {"hip": HIP})
    term, own = model.term("hip"), model.se.coef.str.startswith("hip:").values
    close(model.se[own], term.se.values)
    close(model.cov[own, own], term.cov.values)


def test_cv_rmse_is_the_error_of_leaving_each_curve_out():
    y, x, weights = KNEE.fd[:12], DOSE[:12], np.linspace(1, 2, 12)
    squares = []
    for i in range(12):
        rest = np.delete(np.arange(12), i)
        fit = fdf.fregress(y[rest], {"dose": x[rest]}, lam=1e-4, weights=weights[rest])
        miss = fit.predict({"dose": [x[i]]})[0] - y[i]
        squares.append(float(fdf.inprod(miss, miss)))
    model = fdf.fregress(y, {"dose": x}, lam=1e-4, weights=weights)
    close(model.cv_rmse, np.sqrt(np.average(squares, weights=weights)), 1e-6)


def test_a_fit_stands_for_its_curves():
    close(fdf.inprod(HIP, KNEE), fdf.inprod(HIP.fd, KNEE.fd))
    close(HIP.fd.cov(KNEE).coefs, HIP.fd.cov(KNEE.fd).coefs)
    halves = [fdf.smooth_basis(HIP.data[:, own], lam=HIP.lam) for own in (slice(9), slice(9, 39))]
    close(fdf.concat(halves).coefs, HIP.fd.coefs)


@pytest.mark.parametrize("form", [lambda s: s, lambda s: s.T, np.asarray, lambda s: s.to_pandas()])
def test_reconstruct_takes_scores(form):
    pca = fdf.pca_fd(HIP, 3, lam=1e-5).varimax()
    close(pca.reconstruct(form(pca.scores)).coefs.values, pca.reconstruct().coefs.values)


def test_scores_may_be_of_one_curve_or_some_harmonics():
    pca = fdf.pca_fd(HIP, 3)
    close(pca.reconstruct([0, 2])(0.3), pca.mean(0.3) + 2 * pca.harmonics(0.3)[1])
    some = pca.reconstruct(pca.scores.sel(harmonic=2))
    close(some(0.3), float(pca.mean(0.3)) + pca.scores[:, 2].values * float(pca.harmonics(0.3)[2]))
    assert some.coefs.dims == HIP.fd.coefs.dims
    for wrong in (np.ones((5, 4)), pd.DataFrame({7: [1.0]}), 3.0):
        with pytest.raises(ValueError, match="at most 3 harmonics"):
            pca.reconstruct(wrong)


def test_scores_of_several_variables():
    pca = fdf.pca_fd(
        fdf.smooth_basis(fdf.datasets.gait().to_dataarray().transpose(..., "variable"))
    )
    assert pca.reconstruct(pca.scores).coefs.dims == pca.reconstruct().coefs.dims
    close(pca.reconstruct(pca.scores).coefs, pca.reconstruct().coefs)
