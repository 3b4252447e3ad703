"""The level of the test for a change."""

import numpy as np
import pytest

import fdfactor as fdf
from benchmarks.designs import MEAN
from tests.series import test_changes


@pytest.mark.parametrize(("phi", "of"), [(0.8, "mean"), (0.5, "covariance")])
def test_no_change_is_the_usual_answer(phi, of):
    test_changes.test_no_change_is_the_usual_answer(phi, of)


def test_a_doubled_spread_is_no_change_of_the_mean():
    spread, pvalues = np.where(np.arange(60) < 45, 1, 2), []
    for seed in range(100):
        y = test_changes.world(seed, 0, 60)[::2]
        y = (y - MEAN[::2, None]) * spread
        pvalues.append(fdf.change_points(y, n_changes=0, rng=seed).pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.1
