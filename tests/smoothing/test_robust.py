import numpy as np
import pytest

import fdfactor as fdf
from tests.factor.test_on_the_data import yields
from tests.support import close, noisy_curves, real_data

BOTH = pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])


@pytest.mark.parametrize("n", [1, 4, 100])
def test_clean_curves_that_are_hard_to_follow_are_kept(n):
    t, y = yields(n)
    fit = fdf.smooth_basis(t, y, robust=True)
    assert fit.outliers.mean() < 0.01
    assert abs(fit.residuals).max() < 0.05 * np.ptp(y)
    y[12, 0] += 0.5
    assert fdf.smooth_basis(t, y, robust=True).outliers[12, 0]


@pytest.mark.parametrize("name", ["ecb_yields", "octane_spectra", "tecator_spectra"])
def test_clean_real_curves_are_kept(name):
    t, y = real_data(name)
    assert fdf.smooth_basis(t, y[:, :60], robust=True).outliers.mean() < 0.01


def test_noisier_points_and_curves_are_no_outliers():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 80)
    sd = np.outer(np.where(t > 0.85, 0.5, 0.1), np.r_[5, np.ones(59)])
    y = np.sin(5 * t)[:, None] + sd * rng.standard_normal(sd.shape)
    y[20, 7] += 1
    outliers = fdf.smooth_basis(t, y, robust=True).outliers
    assert outliers[20, 7] and outliers.mean() < 0.003


@BOTH
@pytest.mark.parametrize("robust", [False, True])
def test_transform_depends_on_neither_batch_nor_order(smooth, robust):
    y = fdf.simulate("setting1", 30, 51, 1, rng=1).y.copy()
    y[10, 3] += 15 * robust
    fit = smooth(y, weights=np.linspace(1, 4, 51), robust=robust)
    new = y[:, :6].copy()
    new[5:20, 1], new[1:, 2], new[:, 4] = np.nan, np.nan, 30 * new[:, 4]
    together = fit.transform(new).fitted
    for i in range(6):
        close(fit.transform(new[:, [i]]).fitted, together[:, [i]], 1e-6)
    rows = np.random.default_rng(0).permutation(51)
    close(fit.transform(new[rows]).fitted, together[rows], 1e-6)
    close(together[:, [0, 3]], fit.fitted[:, [0, 3]], 0.05)


def test_transform_matches_a_matrix_of_weights_by_label():
    t, y = noisy_curves()
    fit = fdf.smooth_basis(
        t, y, weights=np.linalg.inv(0.5 ** np.abs(30 * (t**2 - t[:, None] ** 2)))
    )
    close(fit.transform(fit.data[::-1]).fd.coefs, fit.fd.coefs)


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
@pytest.mark.parametrize("length", [3, 6])
def test_runs_of_outliers_do_not_drag_the_start(smooth, length):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 80)
    curves = np.cos(np.pi * np.outer(t, range(5))) @ rng.normal(size=(5, 40))
    y, rows, starts = (
        curves + 0.3 * rng.normal(size=(80, 40)),
        np.arange(80)[:, None],
        5 * np.arange(40),
    )
    faults = (rows >= starts) & (rows < starts + length) & (starts > 0) & (starts < 70)
    fit = smooth(t, y + 10 * faults, robust=True)
    assert fit.outliers.values[faults].mean() > 0.95
    assert np.std(fit.fd(t).values - curves) < 1.2 * np.std(smooth(t, y).fd(t).values - curves)


def test_one_outlier_on_a_single_uneven_curve():
    found = []
    for rng in map(np.random.default_rng, range(20)):
        t = np.sort(rng.random(50))
        y, where = np.sin(6 * t) + 0.1 * rng.normal(size=50), rng.integers(2, 48)
        y[where] += 3
        found.append(bool(fdf.smooth_basis(t, y, robust=True).outliers[where]))
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize(("seed", "where"), [(0, 1), (1, 2), (2, 2), (3, 20)])
def test_one_uneven_curve_loses_its_outlier(seed, where):
    rng = np.random.default_rng(seed)
    t = np.sort(np.r_[rng.uniform(0, 3.5, 50), rng.uniform(4, 6, 6)])
    y = np.exp(-t) + 0.02 * rng.normal(size=56)
    y[where] -= 0.6
    fit = fdf.smooth_basis(t, y, robust=True)
    assert fit.outliers[where] and np.abs(fit.fitted - np.exp(-t)).max() < 0.06
