import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import fdfactor as fdf
from tests.support import close

BREAKS = np.array([0, 0.1, 0.35, 0.5, 0.62, 0.9, 1]) * 24
CYCLE = fdf.create_bspline_basis(breaks=BREAKS, periodic=True)
AT = np.linspace(0, 24, 97)
HOURS = np.arange(24.0)


def curves(basis=CYCLE, n=3, seed=0):
    return fdf.FData(np.random.default_rng(seed).normal(size=(basis.nbasis, n)), basis)


def days(n=30, seed=0, sd=0.1):
    rng, angle = np.random.default_rng(seed), 2 * np.pi * HOURS[:, None] / 24
    waves = np.hstack([1 + 0 * angle, np.cos(angle), np.sin(angle), np.cos(2 * angle) / 2])
    truth = 6 + np.cos(angle) + waves @ rng.normal(0, 0.5, (4, n))
    return truth, truth + sd * rng.normal(size=truth.shape)


def joins(fd, orders=3):
    for order in range(orders):
        close(fd(0.0, order), fd(24 - 1e-9, order), 1e-6)


@pytest.mark.parametrize("order", range(4))
def test_interpolation_is_scipys_periodic_spline(order):
    y = np.random.default_rng(0).normal(size=6)
    fd = fdf.smooth_basis(BREAKS[:-1], y, CYCLE, lam=0).fd
    want = CubicSpline(BREAKS, np.r_[y, y[0]], bc_type="periodic")(AT[:-1] + 0.01, order)
    close(fd(AT[:-1] + 0.01, order).values.ravel(), want)
    close(fd.deriv(order)(AT[:-1] + 0.01).values.ravel(), want)


@pytest.mark.parametrize("norder", range(1, 7))
def test_they_sum_to_one_and_differentiate_exactly(norder):
    basis = fdf.create_bspline_basis(breaks=BREAKS, norder=norder, periodic=True)
    close(basis(AT).sum("basis"), 1)
    for order in range(1, norder + 1):
        close(curves(basis).deriv(order)(AT + 0.01), curves(basis)(AT + 0.01, order))


def test_values_wrap():
    close(curves()(AT + 48), curves()(AT).values)
    close(curves()(AT - 24), curves()(AT).values)


def test_the_penalty_is_the_integral_and_leaves_only_constants_free():
    t = np.linspace(0, 24, 48_001)
    second = CYCLE(t, 2).values
    want = np.trapezoid(second[:, :, None] * second[:, None], t, axis=0)
    close(CYCLE.penalty(2), want, 1e-6)
    assert np.linalg.matrix_rank(CYCLE.penalty(2).values) == 5


@pytest.mark.parametrize(
    "other",
    [
        fdf.create_bspline_basis((0, 24), 5, 3, periodic=True),
        fdf.create_bspline_basis((0, 24), 7),
        fdf.create_fourier_basis((0, 24), 3),
    ],
)
def test_sums_and_products_are_those_of_the_values(other):
    a, b = curves(), curves(other, seed=1)
    close((a + b)(AT), a(AT).values + b(AT).values, 1e-6)
    close((a * b)(AT), a(AT).values * b(AT).values, 1e-6)


def test_products_stay_periodic():
    close((curves() * curves(seed=1))(30.0), (curves()(6.0) * curves(seed=1)(6.0)).values)


@pytest.mark.parametrize(
    "fit",
    [
        lambda y: fdf.smooth_basis(HOURS, y, period=24),
        lambda y: fdf.smooth_basis(HOURS, y, period=24, nbasis=9, robust=True),
        lambda y: fdf.smooth_basis(HOURS, y, period=24, noise="auto", pool=True),
        lambda y: fdf.smooth_basis_factor(HOURS, y, period=24),
        lambda y: fdf.smooth_basis_factor(HOURS, y, period=24, noise="auto", pool=True),
        lambda y: fdf.smooth_pos(HOURS, y[:, :3], period=24),
    ],
)
def test_smoothers_join_the_ends(fit):
    truth, y = days()
    fd = fit(y).fd
    joins(fd, 2)
    assert np.std(fd(HOURS).values - truth[:, : len(fd)]) < 0.075


def test_counts_join_their_ends():
    y = np.random.default_rng(0).poisson(np.exp(days(3)[0] - 2))
    joins(fdf.smooth_basis(HOURS, y, period=24, family="poisson").fd, 2)


def test_several_periods_are_one_cycle():
    truth, y = days(3, sd=0.3)
    long = fdf.smooth_basis(np.arange(72.0), np.vstack([y, 2 * truth - y, truth]), period=24, lam=1)
    close(long.fd(AT), fdf.smooth_basis(HOURS, truth, period=24, lam=1).fd(AT), 0.02)
    close(long.fd(AT + 24), long.fd(AT).values)


def test_dates_take_a_duration():
    stamps = pd.date_range("2024-03-01", periods=24, freq="h")
    y = xr.DataArray(days(3)[1], {"time": stamps}, ("time", "curve"))
    fit = fdf.smooth_basis(y, period=pd.Timedelta("1D"))
    close(fit.fitted, fdf.smooth_basis(HOURS, y.values, period=24).fitted, 1e-6)
    close(fit.fd(stamps + pd.Timedelta("3D")), fit.fitted.values)


def test_analyses_keep_the_cycle():
    fit = fdf.smooth_basis(HOURS, days()[1], period=24, nbasis=8)
    z = fit.fd(6.0).values + np.random.default_rng(1).normal(0, 0.1, 30)
    joins(fdf.pca_fd(fit).harmonics)
    joins(fdf.fregress(z, {"x": fit}).term("x").fd)
    joins(fdf.fregress(fit, {"z": z}).term("z").fd)
    joins(fdf.cca_fd(fit, fit.fd.deriv(), 1, lam=1).weight1, 2)
    joins(fit.contrast({0: 1, 1: -1}).fd)
    joins(fdf.concat([fit.fd[:2], fit.fd[2:4]]))
    joins(fit.fd.sd(), 1)
    assert fdf.tperm_fd(fit.fd[:15], fit.fd[15:] + 2, nperm=99, rng=0).pvalue < 0.05
    assert fdf.cross_validate(HOURS, days()[1], period=24, n_factors=1, rng=0).best == 0


def test_they_are_saved_and_pickled(tmp_path):
    fit = fdf.smooth_basis_factor(HOURS, days()[1], period=24)
    fdf.save(fit, tmp_path / "fit.nc")
    for back in fdf.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert back.basis == fit.basis
        close(back.fd(AT + 24), fit.fd(AT + 24))
        close(back.band(AT).se, fit.band(AT).se)


@pytest.mark.parametrize("period", [None, 24])
def test_nbasis_is_the_size(period):
    assert fdf.smooth_basis(HOURS, days()[1], nbasis=11, period=period).basis.nbasis == 11
    options = {"nbasis": 7, "period": period, "noise": "auto"}
    assert fdf.smooth_basis_factor(HOURS, days()[1], **options).basis.nbasis == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": CYCLE, "period": 24}, "or a basis"),
        ({"period": 1}, "check its unit"),
        ({"period": -1}, "period"),
        ({"nbasis": 2}, "nbasis"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fdf.smooth_basis(HOURS, days()[1], **options)


def test_a_cycle_shows_its_breaks_and_period():
    close(CYCLE.breaks, BREAKS)
    assert "period" in repr(CYCLE).splitlines()[-1]
    assert repr(CYCLE).split()[-1] == "24"
