"""Arguments that differ only by rounding are one point."""

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf
from tests.support import close

GRID = np.arange(11) * 0.1
Y = np.sin(5 * GRID)[:, None] + 0.05 * np.random.default_rng(0).normal(size=(11, 8))
CLOCKS = [(start + GRID) - start for start in np.arange(8) * 61.7]


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_lists_and_joined_tables_get_the_fit_of_the_exact_grid(smooth):
    want = smooth(GRID, Y).fd(GRID)
    joined = pd.concat(map(pd.Series, Y.T, CLOCKS), axis=1, sort=True)
    assert len(joined) > 11
    close(smooth(CLOCKS, list(Y.T)).fd(GRID), want, 1e-6)
    close(smooth(joined, lam=1e-3).fd(GRID), smooth(GRID, Y, lam=1e-3).fd(GRID), 1e-6)


def test_dates_that_differ_by_microseconds():
    days = pd.date_range("2020", periods=11)
    times = [days + pd.Timedelta(microseconds=k) for k in range(8)]
    close(fdf.smooth_basis(times, list(Y.T)).fitted, fdf.smooth_basis(days, Y).fitted, 1e-6)


def test_new_curves_in_single_precision_are_on_the_fits_points():
    t = GRID + 0.1
    fit, single = fdf.smooth_basis_factor(t, Y, n_factors=1), t.astype(np.float32)
    close(fit.transform(Y, single).fitted, fit.fitted, 1e-5)
    close(fit.impute(Y[:8], argvals=single[:8]).estimate, fit.impute(Y[:8], argvals=t[:8]).estimate)


def test_points_that_crowd_by_design_stay_apart():
    t = np.geomspace(1e-9, 1, 10)
    fit = fdf.smooth_basis([t, t], [Y[:10, 0], Y[:10, 1]], fdf.create_bspline_basis((0, 1), 5))
    np.testing.assert_array_equal(fit.fitted.arg, t)
