"""The same thing takes the same argument everywhere."""

import numpy as np
import pytest

import fdfactor as fdf
from tests.support import close, noisy_curves

BASIS = fdf.create_bspline_basis((0, 1), 10)
T, Y = noisy_curves(n=12, p=25)
FD = fdf.smooth_basis(T, Y, BASIS, df=6).fd
RESPONSE = FD.integrate((0, 0.3)).values + np.random.default_rng(0).normal(0, 0.01, 12)


@pytest.mark.parametrize("gaps", [False, True])
def test_cv_minimises_the_error_of_readings_left_out(gaps):
    y = np.where(gaps & (np.random.default_rng(0).random(Y.shape) < 0.1), np.nan, Y)

    def literal(lam):
        fits = (
            fdf.smooth_basis(np.delete(T, j), np.delete(y, j, 0), BASIS, lam=lam) for j in range(25)
        )
        return np.nansum([(fit.fd(T[j]).values - y[j]) ** 2 for j, fit in enumerate(fits)])

    fit = fdf.smooth_basis(T, y, BASIS, lam="cv")
    assert literal(fit.lam) < min(literal(0.9 * fit.lam), literal(1.1 * fit.lam))
    assert fit.plot("criterion").get_ylabel() == "CV"


def test_cv_with_factors_is_near_gcv():
    y = fdf.simulate(n=30, p=51, rng=0).y
    cv, gcv = (fdf.smooth_basis_factor(y, lam=name) for name in ("cv", "gcv"))
    assert cv.n_factors >= 4 and abs(cv.df - gcv.df) < 2


@pytest.mark.parametrize("smooth", [fdf.smooth_pos, fdf.smooth_monotone])
def test_constrained_fits_take_df_and_cv(smooth):
    y = np.exp(np.sin(1.5 * T))[:, None] + 0.1 * (Y - FD(T).values)[:, :2]
    assert smooth(T, y, BASIS, df=5).df == pytest.approx(5, abs=0.01)
    assert abs(smooth(T, y, BASIS, lam="cv").df - smooth(T, y, BASIS).df) < 1.5


def test_regression_takes_df_gcv_and_a_grid():
    assert fdf.fregress(RESPONSE, FD, df=4).df == pytest.approx(4)
    grid = np.logspace(-9, -2, 8)
    each = [fdf.fregress(RESPONSE, FD, lam=lam) for lam in grid]
    assert fdf.fregress(RESPONSE, FD, lam=grid).lam["x0"] == grid[np.argmin([m.ocv for m in each])]
    assert fdf.fregress(RESPONSE, FD, lam="gcv").gcv < 1.01 * min(m.gcv for m in each)
    with pytest.raises(ValueError, match='use lam="reml" or "cv"'):
        fdf.fregress(FD, {"z": RESPONSE}, lam="gcv")


def test_lam_and_lfd_stand_for_an_fdpar():
    par = fdf.FDPar(BASIS, 1, 1e-2)
    close(fdf.pca_fd(FD, lam=1e-2, lfd=1).scores, fdf.pca_fd(FD, 2, par).scores)
    close(
        fdf.cca_fd(FD, FD[::-1] * RESPONSE, lam=1e-2, lfd=1).corr,
        fdf.cca_fd(FD, FD[::-1] * RESPONSE, 2, par).corr,
    )
    close(FD.to_basis(BASIS, lam=1e-2, lfd=1).coefs, FD.to_basis(par).coefs)
    close(
        fdf.register_fd(FD[:2], None, BASIS, lam=1e-2, lfd=1).warp(T),
        fdf.register_fd(FD[:2], None, par).warp(T),
    )
    close(fdf.data2fd(T, Y, BASIS, df=6).coefs, FD.coefs)


def test_argvals_may_come_first():
    close(fdf.fbplot(T, Y).depth, fdf.fbplot(Y, T).depth)
    fit = fdf.smooth_basis(T, Y)
    close(fit.transform(T[::2], Y[::2]).fitted, fit.transform(Y[::2], T[::2]).fitted)
