"""Coverage and level of regressions."""

import numpy as np
import pytest

import fdfactor as fdf
from tests.regression import test_choice
from tests.samples import BASIS, T, random_fd
from tests.support import close


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_chosen_lam_does_not_flatter_a_function(family):
    basis, found = fdf.create_bspline_basis((0, 1), 10), []
    for rng in map(np.random.default_rng, range(300)):
        x, y = fdf.FData(rng.normal(size=(10, 60)), basis), 1.0 * (rng.random(60) < 0.5)
        found.append(fdf.fregress(y, x, family=family, lam=1).anova().pvalue.item())
    close(fdf.fregress(y, x, family=family).anova().pvalue.item(), found[-1], 1e-6)
    assert np.mean(np.array(found) < 0.05) <= 0.1
    wiggle = x.coefs.values.T @ np.cos(np.linspace(0, 2 * np.pi, 10)) + 0.5 * rng.normal(size=60)
    assert fdf.fregress(1.0 * (wiggle > 0), x, family=family).anova().pvalue.item() < 1e-3


def test_regression_bands_and_tests_hold_their_level():
    rng, rows = np.random.default_rng(0), []
    truth = fdf.FData([0, 1, 2, 1, -1, 0], BASIS)
    for _ in range(200):
        x, noise = random_fd(rng, 40), random_fd(rng, 40)
        y = fdf.inprod(x, truth) + 0.1 * rng.standard_normal(40)
        scalar, usual = (fdf.fregress(y, {"x": x}, lam=k).term("x").band(T) for k in ("cv", None))
        concurrent = fdf.fregress(noise, {"x": x}, lam=0).term("x")
        band = concurrent.band(T)
        covered = (
            ((scalar.lower < truth(T)) & (truth(T) < scalar.upper)).mean(),
            ((usual.lower < truth(T)) & (truth(T) < usual.upper)).mean(),
            (band.lower * band.upper < 0).mean(),
        )
        rows.append([*covered, concurrent.wald_test().pvalue < 0.05])
    scalar, usual, concurrent, rejected = np.mean(rows, axis=0)
    assert 0.92 < scalar < 0.98
    assert 0.92 < usual < 0.98
    assert 0.92 < concurrent < 0.98
    assert 0.02 < rejected < 0.09


@pytest.mark.parametrize(("size", "shared"), [(1, 0), (0, 0), (1, 0.9)])
def test_the_band_of_a_surface_holds_it(size, shared):
    test_choice.test_the_band_of_a_surface_holds_it(size, shared)
