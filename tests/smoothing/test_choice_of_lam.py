import numpy as np
import pytest

import fdfactor as fdf
from tests.support import close, noisy_curves


@pytest.mark.parametrize("lam", ["gcv", "aic", "bic", "reml"])
@pytest.mark.parametrize("design", ["even", "replicates", "uneven", "uneven replicates"])
def test_curves_stay_near_the_data_between_the_points(design, lam):
    for p in (5, 7, 12, 30, 50, 51, 52, 53, 56, 60, 70, 130):
        rng = np.random.default_rng(p)
        t = np.sort(rng.random(p)) if "uneven" in design else np.linspace(0, 1, p)
        y = np.sin(5 * t[:, None] + rng.uniform(0, 3, 5)) + 0.3 * rng.standard_normal((p, 5))
        if "replicates" in design:
            t, y = np.tile(t, 2), np.tile(y, (2, 1)) + 0.05 * rng.standard_normal((2 * p, 5))
        values = fdf.smooth_basis(t, y, lam=lam).fd(np.linspace(t.min(), t.max(), 2000))
        assert y.min() - np.ptp(y) < values.min() and values.max() < y.max() + np.ptp(y), p


@pytest.mark.parametrize("lam", ["aic", "bic"])
@pytest.mark.parametrize("p", [51, 53, 56, 60, 64])
def test_information_criteria_ignore_their_plunge(p, lam):
    assert 4 < fdf.smooth_basis(*noisy_curves(30, p), lam=lam).df < 9


def test_a_curve_without_noise_still_crosses_a_hole():
    t = np.r_[np.linspace(0, 0.4, 20), np.linspace(0.6, 1, 20)]
    assert float(fdf.smooth_basis(t, np.sin(np.pi * t)).fd(0.5)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("options", [{"lam": 1e-6}, {}, {"lam": 0}])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_fourier_basis_with_a_long_period(options, gaps):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 200)
    truth = np.c_[np.sin(6 * t), t] @ rng.normal(size=(2, 30))
    y = truth + rng.normal(0, 0.02, truth.shape)
    y[100, 0] = np.nan if gaps else y[100, 0]
    fit = fdf.smooth_basis(t, y, fdf.create_fourier_basis((0, 1), 101, period=2), **options)
    assert np.std(fit.fitted.values - truth) < 0.012
    assert fit.band(t).se.max() < 0.025
    root = np.sqrt(np.r_[0.5, np.ones(198), 0.5] / 199)[:, None]
    values = np.linalg.svdvals(root * (truth - truth.mean(axis=1, keepdims=True)))[:2] ** 2 / 30
    close(fdf.pca_fd(fit).values[:2] / values, 1, 0.02)


def test_a_whole_period_defines_the_function_beyond_it():
    t, y = noisy_curves(p=24)
    fit = fdf.smooth_basis(24 * t, y, fdf.create_fourier_basis((0, 24), 7))
    near, far = [1, 5.5, 23], [25, -18.5, 263]
    close(fit.fd(far, deriv=1), fit.fd(near, deriv=1))
    close(fit.band(far).upper, fit.band(near).upper)
    close(fit.fd.cov()(far, far), fit.fd.cov()(near, near))
    with pytest.raises(ValueError, match="outside"):
        fdf.create_fourier_basis((0, 24), 7, period=48)(25)
