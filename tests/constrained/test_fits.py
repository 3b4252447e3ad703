from dataclasses import replace

import numpy as np
import pytest

import fdfactor as fdf
from tests.samples import T
from tests.support import close


def test_constrained_fits_recover_the_truth_through_gaps():
    rng, rise = np.random.default_rng(0), 1 / (1 + np.exp(-12 * (T - 0.5)))
    truth = np.column_stack([rise, 5 - 2 * rise])
    y = np.where(
        rng.random(truth.shape) < 0.1, np.nan, truth + 0.03 * rng.standard_normal(truth.shape)
    )
    fit = fdf.smooth_monotone(T, y)
    close(fit.fitted, truth, 0.04)
    assert (fit.fd(T, 1) * [1, -1] > 0).all()
    close(fit.fd(T, 2), fit.fd(T, 1) * fit.wfd(T, 1), 1e-5)
    positive = fdf.smooth_pos(T, y[:, 0])
    close(positive.fitted, rise, 0.04)
    assert y[:20, 0][~np.isnan(y[:20, 0])].min() < 0 < positive.fitted.min()


def test_a_fit_saved_without_its_penalty_refuses_to_transform():
    height = fdf.datasets.growth().height[:, :2]
    with pytest.raises(ValueError, match="fit it again"):
        replace(fdf.smooth_monotone(height, lam=0.1), _lfd=None).transform(height)
