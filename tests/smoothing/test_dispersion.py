"""Counts that vary more than their family allows, or are correlated; and many long curves."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, signal, special

import fdfactor as fdf
from fdfactor.basis import bspline
from fdfactor.io.schema import restore, stored_fields
from fdfactor.smoothing.posing import pose
from fdfactor.solvers import dispersion, rates
from fdfactor.solvers.engine import counts
from fdfactor.solvers.engine.families import Poisson
from tests.io.test_store import copies
from tests.support import close, inside

T = np.linspace(0, 1, 100)
PEAK = np.exp(1 + 3 * np.exp(-(((T - 0.5) / 0.18) ** 2)))[:, None]
BASIS = fdf.create_bspline_basis((0, 1), 20)


def regions(n=20):
    mean = PEAK * np.geomspace(0.3, 30, n)
    return np.random.default_rng(0).negative_binomial(10, 10 / (10 + mean)), mean


def take_banded_path(monkeypatch):
    monkeypatch.setattr(bspline, "_FEW_CELLS", 0)
    monkeypatch.setattr(counts, "_SMALL", 0)


def series(n=12):
    rng = np.random.default_rng(1)
    latent = signal.lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(150, n)), axis=0)[50:]
    return rng.poisson(PEAK * np.exp(0.3 * latent - 0.045))


def test_a_variance_that_grows_with_the_mean_is_found_and_covered(tmp_path):
    y, mean = regions()
    fit = fdf.smooth_basis(T, y, BASIS, family="poisson")
    assert fit._noise.growth == pytest.approx(0.1, rel=0.15) and fit._noise.scale < 1.3
    assert fit.dispersion == pytest.approx(1 + 0.1 * mean.mean(), rel=0.15)
    assert "× mean" in " ".join(fit.summary().as_text().split())
    given = fdf.smooth_basis(T, y, BASIS, family="poisson", lam=fit.lam)
    for band in (fit.band(T), given.band(T)):
        assert inside(band, mean)[35:65, -6:].mean() > 0.88
        # Neither the smallest regions' bands nor the largest's follow one common dispersion.
        assert 0.5 < ((band.se / mean)[50, 0] / (band.se / mean)[50, -1]) < 2
    close(fit.transform(y[:, -2:]).link(T), fit.link(T)[:, -2:], 1e-7)
    for copy in copies(fit, tmp_path):
        close(copy.band(T).upper, fit.band(T).upper, 1e-6)


def test_the_weighted_estimate_is_statsmodels_negative_binomial():
    y, _ = regions(4)
    basis = fdf.create_bspline_basis((0, 1), 10)
    fit = fdf.smooth_basis(T, y / 1, basis, family="poisson", exposure=1 + T, lam=0, noise="auto")
    family = sm.families.NegativeBinomial(alpha=fit._noise.growth / fit._noise.scale)
    glm = sm.GLM(y[:, 3], basis(T).values, family, exposure=1 + T).fit(tol=1e-12)
    close(fit.link.coefs[:, 3], glm.params, 1e-5)


def test_shares_vary_more_with_more_trials():
    rng, chance = np.random.default_rng(2), special.expit(np.sin(6 * T))[:, None]
    trials = rng.choice([1, 5, 60], (100, 20))
    y = rng.binomial(trials, rng.beta(9 * chance, 9 * (1 - chance), trials.shape))
    fit = fdf.smooth_basis(T, y, BASIS, family="binomial", trials=trials)
    close(fit._noise.ratios(np.array([0, 4, 59])) / [1, 1.4, 6.9], 1, 0.15)
    assert 0.92 < inside(fit.band(T), chance).mean() < 0.995


def test_correlated_counts_warn_and_their_remedy_holds():
    y = series()
    plain = fdf.smooth_basis(T, y, family="poisson")
    with pytest.warns(fdf.CoverageWarning, match='noise="auto"'):
        assert inside(plain.band(T), PEAK).mean() < 0.9
    fit = fdf.smooth_basis(T, y, family="poisson", noise="auto")
    close(fit._noise.rho, 0.7, 0.12)
    close(fit._noise.latent, np.expm1(0.09), 0.03)
    assert 0.92 < inside(fit.band(T), PEAK).mean() < 0.995
    assert not fit.notes and "latent process" in " ".join(fit.summary().as_text().split())


def test_a_spike_that_all_curves_miss_is_not_called_correlation():
    mean = 20 + 300 * np.exp(-np.arange(100.0))[:, None] * np.ones(60)
    y = np.random.default_rng(3).poisson(mean)
    assert not fdf.smooth_basis(T, y, BASIS, family="poisson").notes


def test_bursts_among_zeros_are_not_interpolated():
    rng = np.random.default_rng(4)
    y = (rng.random((100, 6)) < 0.2) * rng.poisson(rng.gamma(2, 150, (100, 6)))
    fit = fdf.smooth_basis(T, y, family="poisson")
    assert fit.df < 4 and fit.dispersion == pytest.approx(391, rel=0.3)


def test_the_dispersion_is_judged_by_its_literal_likelihood():
    t, basis = np.sort(np.random.default_rng(5).random(100)), fdf.create_bspline_basis((0, 1), 7)
    fit = fdf.smooth_basis(t, 1000 * series(2), basis, family="poisson", lam=1.0)
    model = rates.RateModel.of(pose(fit._data, basis, fit.lfd).problem, Poisson, False)
    curves = model._left(model._at(1.0, dispersion.Dispersion()))
    rows, rough = basis(t).values @ model.coordinates.axes, model.coordinates.roughness

    def covariance(own, noise):  # of the working response
        lags = noise.rho ** (np.abs(t - t[:, None]) / noise.step)
        white = noise.scale / own.information + noise.growth - noise.latent
        return np.diag(white) + noise.latent * lags

    def literal(noise, apart, common):
        prior = rows[:, rough > 0] / rough[rough > 0] @ rows[:, rough > 0].T
        total = linalg.block_diag(*(covariance(own, noise) + prior / apart for own in curves))
        total += np.kron(np.ones((2, 2)), prior / common)
        z = np.concatenate(
            [rows @ c.fit.coefs + c.pearson / np.sqrt(c.information) for c in curves]
        )
        contrasts = linalg.null_space(np.kron(np.eye(2), rows[:, rough == 0]).T)
        total, z = contrasts.T @ total @ contrasts, z @ contrasts
        return np.linalg.slogdet(total)[1] + z @ np.linalg.solve(total, z)

    one = dispersion.Dispersion(2.0, 0.2, 0.1, 0.6, 0.01), 0.05, 0.001
    other = dispersion.Dispersion(300.0, 0.1), 0.002, 0.1
    ours = dispersion._restricted(curves, *one) - dispersion._restricted(curves, *other)
    close(ours, literal(*one) - literal(*other), 1e-3)
    weighted = curves[0].information[:, None] * rows
    want = weighted.T @ covariance(curves[0], one[0]) @ weighted
    close(one[0].scores(curves[0], np.ones(1)) / want.max(), want / want.max())


@pytest.mark.parametrize("options", [{"nbasis": 25}, {"nbasis": 25, "period": 1.01}])
def test_banded_products_give_the_dense_answer(options, monkeypatch):
    y = np.where(np.random.default_rng(6).random((100, 3)) < 0.1, np.nan, series(3))
    options |= {"family": "poisson", "noise": "auto"}
    band = fdf.smooth_basis(T, y, **options).band(T)
    take_banded_path(monkeypatch)
    close(fdf.smooth_basis(T, y, **options).band(T).to_dataarray() / band.to_dataarray(), 1, 1e-3)


def test_a_sample_of_the_curves_chooses_about_the_lam_of_all(monkeypatch):
    y = np.random.default_rng(7).poisson(PEAK * np.geomspace(0.3, 3, 60))
    whole = fdf.smooth_basis(T, y, BASIS, family="poisson")
    monkeypatch.setattr(rates, "_SAMPLE_CELLS", 0)
    some = fdf.smooth_basis(T, y[:, ::-1], BASIS, family="poisson")
    assert some.lam != whole.lam and some.df == pytest.approx(whole.df, rel=0.05)


@pytest.mark.parametrize("lam", ["reml", "aic"])
def test_a_quick_wave_is_found_beyond_the_straight_line_that_is_locally_best(lam):
    t = np.linspace(0, 1, 400)
    mean = 300 * np.exp(0.2 * np.sin(100 * np.pi * t))
    y = np.random.default_rng(8).poisson(mean)
    fit = fdf.smooth_basis(t, y, family="poisson", lam=lam, nbasis=200)
    assert fit.dispersion == 1 and np.abs(fit.fd(t) / mean - 1).mean() < 0.05


def test_the_chosen_lam_has_the_least_restricted_deviance():
    y = np.random.default_rng(9).poisson(PEAK * np.ones(2))
    fit = fdf.smooth_basis(T, y, BASIS, family="poisson")
    rows, rough = BASIS(T).values, BASIS.penalty(2).values

    def criterion(lam):
        own = fdf.smooth_basis(T, y, BASIS, family="poisson", lam=lam)
        coefs, totals = own.link.coefs.values, rows.T * own.fitted.values.T[:, None] @ rows
        volume = np.linalg.slogdet(totals + lam * rough)[1] - 18 * np.log(lam)
        return own.deviance + lam * np.vdot(coefs, rough @ coefs) + volume.sum()

    assert criterion(fit.lam) < min(criterion(fit.lam * k) for k in (1e-3, 0.98, 1.02, 1e3, 1e8))


def test_a_fit_that_was_saved_with_one_dispersion_keeps_it():
    fit = fdf.smooth_basis(T, regions(3)[0], BASIS, family="poisson", lam=0)
    early = {k: v for k, v in stored_fields(fit).items() if k not in ("noise", "weighted")}
    one, four = (
        restore("RateResult", early | {"weakest": 0.0, "dispersion": k}) for k in (1.0, 4.0)
    )
    close(four.band(T).se, 2 * one.band(T).se, 1e-6)


def test_a_lone_curve_of_rare_events_may_bend_more_than_it_shows():
    mean = 0.3 * np.exp(np.sin(10 * T))
    each = np.random.default_rng(5).poisson(mean, (40, 100))
    bands = [fdf.smooth_basis(T, y, BASIS, family="poisson").band(T) for y in each]
    assert np.mean([inside(band, mean) for band in bands]) > 0.88


def test_a_latent_process_does_not_stand_in_for_a_lone_curve():
    fits = [fdf.smooth_basis(T, y, BASIS, family="poisson", noise="auto") for y in series(20).T]
    assert min(fit.df for fit in fits) > 3  # a peak, and not the straight line of 2


def test_banded_steps_leave_at_most_one_dense_step(monkeypatch):
    take_banded_path(monkeypatch)
    fit = fdf.smooth_basis(T, series(1), BASIS, family="poisson", lam=0.01)
    model = rates.RateModel.of(pose(fit._data, BASIS, fit.lfd).problem, Poisson, False)
    likelihood, calls = model._likelihood(model.curve(0), dispersion.Dispersion()), []
    normal = likelihood.normal
    likelihood.normal = lambda coefs: calls.append(coefs) or normal(coefs)
    banded, steps = likelihood.fit(0.01), len(calls)
    close(counts.maximise(likelihood, banded.lams).coefs, banded.coefs, 1e-6)
    assert likelihood.banded and steps <= 2 < len(calls) - steps
