"""Worlds with drop-out, peaks, odd curves and few readings, against their known truth."""

import numpy as np
import pytest

import fdfactor as fdf
from benchmarks.worlds import world
from tests.support import close, inside

BOTH = {"noise": "auto", "pool": True}
pytestmark = pytest.mark.filterwarnings("ignore::fdfactor.FitWarning")


def waves(rng, t, n):
    k = np.arange(6)
    return np.cos(np.pi * np.outer(t, k) + k) / (1 + k) @ rng.normal(size=(6, n))


def serial(rng, shape, rho):
    noise = rng.normal(size=shape)
    for j in range(1, len(noise)):
        noise[j] = rho * noise[j - 1] + np.sqrt(1 - rho**2) * noise[j]
    return noise


def bump(t, centre, width):
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def rmse(fit, t, curves, where=...):
    return np.sqrt(np.mean((fit.fd(t).values - curves)[where] ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_drop_out_is_filled_better_than_by_extrapolation(seed):
    rng, t = np.random.default_rng(seed), np.arange(30.0)
    curves = np.cumsum(rng.normal(size=(30, 80)), axis=0) + 3 * rng.normal(size=80)
    gone = t[:, None] > 3 + rng.exponential(12, 80)
    y = np.where(gone, np.nan, curves)
    fit = fdf.smooth_basis_factor(t, y, **BOTH)
    assert fit.converged
    assert (np.diff(fit.history.criterion) <= 0).all()
    assert rmse(fit, t, curves, gone) < rmse(fdf.smooth_basis(t, y), t, curves, gone)


def test_a_search_that_is_cut_short_has_not_converged():
    t, y, *_ = world(np.random.default_rng(0), "all")
    with pytest.warns(fdf.FitWarning):
        assert not fdf.smooth_basis_factor(t, y, max_iter=1, **BOTH).converged


@pytest.mark.parametrize("seed", range(3))
def test_one_reading_makes_a_small_difference(seed):
    t, y, *_ = world(np.random.default_rng(seed), "all", n=200, p=24)
    whole = fdf.smooth_basis_factor(t, y, **BOTH)
    y[5, 5] = np.nan
    fewer = fdf.smooth_basis_factor(t, y, **BOTH)
    assert fewer.noise.rho == pytest.approx(whole.noise.rho, abs=0.05)
    assert (fewer.band(t).se / whole.band(t).se).mean() == pytest.approx(1, abs=0.1)


def test_curves_read_at_every_other_point_make_no_factor():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 160)
    curves = 3 * waves(rng, t, 6)
    y = curves + 0.03 * rng.normal(size=curves.shape)
    y[1::2, 3:] = np.nan
    fit = fdf.smooth_basis_factor(t, y, **BOTH)
    assert fit.n_factors == 0
    assert rmse(fit, t, curves) < 1.1 * rmse(fdf.smooth_basis(t, y), t, curves)


@pytest.mark.parametrize(("options", "width"), [(BOTH, 0.005), ({}, 0.02)])
def test_a_shared_peak_stays_with_the_curves(options, width):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 301)
    curves = np.outer(bump(t, 0.3, width), rng.normal(5, 1, 40)) + 0.3 * waves(rng, t, 40)
    fit = fdf.smooth_basis_factor(t, curves + 0.1 * rng.normal(size=curves.shape), **options)
    close(fit.fd(t).values[90] / curves[90], 1, 0.1)


def test_a_pooled_curve_keeps_its_own_feature_and_is_named():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 101)
    curves = waves(rng, t, 200)
    curves[:, 17] += 2 * bump(t, 0.5, 0.03)
    y = curves + 0.3 * rng.normal(size=curves.shape)
    fit = fdf.smooth_basis_factor(t, y, **BOTH)
    assert rmse(fit, t, curves, (50, 17)) < rmse(fdf.smooth_basis(t, y), t, curves, (50, 17))
    assert any("pooled less: 17." in note for note in fit.notes)


def test_a_pooled_curve_keeps_its_level_where_noise_looks_like_curves():
    rng, t = np.random.default_rng(0), np.arange(48.0)
    y = np.exp(0.5 * rng.normal(size=120) + 0.5 * serial(rng, (48, 120), 0.95))
    levels = fdf.smooth_basis_factor(t, y, **BOTH).fitted.values.mean(axis=0)
    assert (levels > 0.85 * y.mean(axis=0)).all()
    assert np.std(levels - y.mean(axis=0)) < 0.1 * np.std(levels)


def test_bands_of_a_few_curves_allow_for_correlation():
    t, held, noted = np.linspace(0, 1, 100), [], []
    for rng in map(np.random.default_rng, range(15)):
        curves = waves(rng, t, 3)
        y = curves + 0.3 * serial(rng, curves.shape, 0.6)
        held.append(inside(fdf.smooth_basis(t, y, noise="auto").band(t), curves).mean())
        noted.append(any("correlated" in note for note in fdf.smooth_basis(t, y).notes))
    assert np.mean(held) > 0.88
    assert np.mean(noted) > 0.7


def test_weather_that_stations_share_is_noise():
    fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().temperature, **BOTH)
    assert fit.noise.rho > 0.5
    assert fit.df < 25


@pytest.mark.parametrize("options", [{}, {"noise": "auto"}, BOTH])
def test_weights_by_reading_count_in_the_noise_and_in_gaps(options):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    curves, weights = waves(rng, t, 80), rng.choice([1.0, 10.0], (50, 80))
    y = curves + 0.5 * rng.normal(size=curves.shape) / np.sqrt(weights)
    gaps = rng.random(y.shape) < 0.2
    seen = np.where(gaps, np.nan, y)
    fit = fdf.smooth_basis(t, seen, weights=weights, **options)
    assert fit.sigma2 == pytest.approx(0.25, rel=0.1)
    for filled in (fit.impute(), fit.impute(seen, weights=weights)):
        for weight in (1, 10):
            assert 0.92 < inside(filled, y)[gaps & (weights == weight)].mean() < 0.985
    with pytest.raises(ValueError, match="weights= is for new_y"):
        fit.impute(weights=weights)


def test_reml_may_be_named():
    t, y, *_ = world(np.random.default_rng(0), "ar.5", n=20, p=50)
    named, default = (fdf.smooth_basis_factor(t, y, **BOTH, **own) for own in ({"lam": "reml"}, {}))
    assert named.lam == default.lam


def test_noisier_curves_are_named():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    curves, noise = waves(rng, t, 30), 0.2 * rng.normal(size=(50, 30))
    assert not fdf.smooth_basis(t, curves + noise).notes
    noise[:, [4, 9]] *= 3
    note = fdf.smooth_basis(t, curves + noise).notes[0]
    assert '4, 9. Make the same call with noise="auto"' in note
    assert not fdf.smooth_basis(t, curves + noise, noise="auto").notes


def test_an_extrapolated_end_is_named_and_pooling_mends_it():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    curves = np.sin(2 * np.pi * t)[:, None] + 0.1 * waves(rng, t, 20)
    y = curves + 0.02 * rng.normal(size=curves.shape)
    y[40:, 7] = np.nan
    assert 'data: 7. Make the same call with noise="auto", pool' in fdf.smooth_basis(t, y).notes[0]
    pooled = fdf.smooth_basis(t, y, pool=True)
    assert abs(pooled.fd(t).values - curves)[-1, 7] < 0.2
    assert not pooled.notes
