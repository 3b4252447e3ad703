"""What a factor fit says of itself: warnings on its bands, and errors for its factors."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import orthogonal_procrustes
from scipy.signal import lfilter

import fdfactor as fdf
from fdfactor.smoothing import coverage
from tests.support import close, inside, real_data, true_basis

T = np.linspace(0, 1, 60)


def world(rho, n=40, seed=0, sizes=()):
    rng = np.random.default_rng(seed)
    truth = np.cos(np.pi * np.outer(T, range(4))) @ rng.normal(size=(4, n))
    noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(80, n)), axis=0)[20:]
    factors = rng.normal(size=(60, len(sizes))) * sizes @ rng.normal(size=(len(sizes), n))
    return truth, truth + 0.3 * noise + factors


def coverage_warnings(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call()
    return [str(w.message) for w in said if w.category is fdf.CoverageWarning]


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_the_warning_gives_the_coverage_and_a_call_that_holds(smooth):
    truth, y = world(0.7)
    with pytest.warns(fdf.CoverageWarning, match='noise="auto", pool=True') as said:
        held = inside(smooth(T, y).band(T), truth).mean()
    assert held < 0.8
    assert abs(int(re.search(r"about (\d+)%", str(said[0].message))[1]) / 100 - held) < 0.08
    better = smooth(T, y, noise="auto", pool=True)
    assert not coverage_warnings(better.band) and inside(better.band(T), truth).mean() > 0.9


def test_all_that_rests_on_white_noise_warns_after_one_check(monkeypatch):
    fits, fit = [], fdf.smooth_basis_factor(T, world(0.7, n=300)[1])
    fitter = coverage.Fitter
    monkeypatch.setattr(coverage, "Fitter", lambda *given: fits.append(given) or fitter(*given))
    for call in fit.contrast, fit.project, fit.asymptotic_cov:
        assert len(coverage_warnings(lambda call=call: call({0: 1, 1: -1}))) == 1
    assert "will hold only" in fit.notes[0] and fit.notes[0] in fit.contrast({0: 1}).summary().notes
    assert not coverage_warnings(lambda: fit.population_contrast(np.full(300, 1 / 300)))
    assert [len(data.curves) for data, _ in fits] == [200]


def test_it_is_no_fit_warning():
    assert not issubclass(fdf.CoverageWarning, fdf.FitWarning)


@pytest.mark.parametrize("scenario", ["setting1", "setting2", "setting3"])
def test_the_papers_settings_do_not_warn(scenario):
    sample = fdf.simulate(scenario, rng=0)
    assert not coverage_warnings(fdf.smooth_basis_factor(sample.y, true_basis(sample)).band)


def test_caution_in_the_second_fit_is_no_evidence():
    fits = (fdf.smooth_basis_factor(fdf.simulate("setting3", rng=k).y) for k in range(20))
    assert sum(bool(coverage_warnings(fit.band)) for fit in fits) <= 1


@pytest.mark.parametrize("name", ["ecb_yields", "tecator_spectra", "australia_male_log_mortality"])
def test_real_curves_stay_near_their_data_with_few_notes(name):
    t, y = real_data(name)
    fit = fdf.smooth_basis_factor(t, y)
    assert len(fit.notes) <= 4 and sum('noise="auto"' in note for note in fit.notes) <= 1
    plain = fdf.smooth_basis(t, y).rmse
    assert np.sqrt(np.mean((fit.smooth_part.values - y) ** 2)) < 2 * plain


def test_every_rule_that_a_summary_prints_can_be_typed():
    y = world(0, sizes=[1])[1]
    for options in {}, {"noise": "auto"}:
        fit = fdf.smooth_basis_factor(T, y, **options)
        lam, factors = (
            re.search(rf"{key} .*\((\w+)\)", repr(fit))[1] for key in ("lam", "Factors")
        )
        again = fdf.smooth_basis_factor(T, y, lam=lam, n_factors=factors, **options)
        close(again.fitted, fit.fitted)


@pytest.mark.parametrize("mean", [0, 1])
def test_factors_are_not_credited_for_peaks_that_the_basis_misses(mean):
    rng, t = np.random.default_rng(0), np.arange(300.0)
    peaks = np.exp(-0.5 * ((t[:, None] - [60, 130, 240]) / 3) ** 2)
    y = peaks @ rng.normal(mean, 0.3, (3, 40)) + 0.005 * rng.normal(size=(300, 40))
    (note,) = fdf.smooth_basis_factor(t, y).notes
    assert "too small" in note
    size = int(re.search(r"nbasis=(\d+)", note)[1])
    assert fdf.smooth_basis_factor(t, y, nbasis=size).n_factors == 0
    assert "basis is too small" in fdf.cross_validate(t, y, n_factors=3, rng=0).summary().notes[0]


def test_real_factors_are_credited():
    check = fdf.cross_validate(T, world(0, sizes=[1, 0.5])[1], nbasis=15, n_factors=2, rng=0)
    assert "Factors help" in check.summary().notes[0]


@pytest.mark.parametrize("options", [{}, {"noise": "auto"}])
def test_loadings_and_scores_are_covered(options):
    held = []
    for seed in range(8):
        sample = fdf.simulate("setting1", 50, 51, rng=seed)
        fit = fdf.smooth_basis_factor(sample.y, true_basis(sample), n_factors=4, **options)
        axes, triangle = np.linalg.qr(sample.loadings.values / np.sqrt(51))
        turn = orthogonal_procrustes(axes, fit.loadings.values)[0]
        loadings, scores = np.sqrt(51) * axes @ turn, sample.factors.values @ triangle.T @ turn
        errors = (
            (fit.loadings - loadings) / fit.loadings_se,
            (fit.factors - scores) / fit.factors_se,
        )
        held.append([(abs(z) < 1.96).mean() for z in errors])
    assert ((np.mean(held, axis=0) > 0.91) & (np.mean(held, axis=0) < 0.98)).all()


def test_errors_follow_units_gaps_and_empty_curves():
    y = world(0, sizes=[1, 0.4])[1]
    y[:, 3], y[20, 8:] = np.nan, np.nan
    with pytest.warns(fdf.FitWarning, match="no data"):
        fit, scaled = (fdf.smooth_basis_factor(T, unit * y, n_factors=2) for unit in (1, 1e4))
    close(scaled.loadings_se, fit.loadings_se, 1e-5)
    close(scaled.factors_se / 1e4, fit.factors_se, 1e-5)
    assert fit.factors_se[3].isnull().all() and fit.factors_se.notnull().sum() == 78
    assert fit.loadings_se[20, 1] > 1.2 * fit.loadings_se[19, 1]


def test_no_factors_have_no_errors_and_iterative_ones_are_refused():
    assert fdf.smooth_basis_factor(T, world(0)[1]).loadings_se.shape == (60, 0)
    fit = fdf.smooth_basis_factor(fdf.simulate(rng=0).y, nbasis=13, method="iterative")
    with pytest.raises(ValueError, match='method="direct"'):
        fit.loadings_se  # noqa: B018


def test_each_loading_has_a_panel_with_its_band():
    fit = fdf.smooth_basis_factor(T, world(0, sizes=[1, 0.4])[1])
    panels = fit.plot("loadings").figure.axes
    assert len(panels) == 2
    for k, panel in enumerate(panels):
        top = panel.collections[0].get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx((fit.loadings + 1.959964 * fit.loadings_se)[:, k].max())


@pytest.mark.parametrize(("sizes", "noted"), [([1, 1], True), ([1.5, 0.4], False)])
def test_factors_of_one_size_are_noted(sizes, noted):
    notes = " ".join(fdf.smooth_basis_factor(T, world(0, sizes=sizes)[1]).notes)
    assert ("Factors 0 and 1 are too close" in notes) == noted


def test_factor_counts_are_those_of_fits_by_each_rule(weather):
    y = weather.temperature[::3]
    counts = fdf.smooth_basis_factor(y).factor_counts().n_factors
    assert counts.nunique() > 1
    for rule, count in counts.items():
        assert fdf.smooth_basis_factor(y, n_factors=rule).n_factors == count
    assert "edge" in fdf.smooth_basis_factor(y, noise="auto").factor_counts().index


def test_the_scree_plot_says_why_no_more_were_kept():
    ax = fdf.smooth_basis_factor(T, world(0, sizes=[1, 1])[1], n_factors=1).plot("scree")
    assert "n_factors was given" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("peak", [0, 2])
def test_a_contrast_says_when_a_factor_carries_part_of_it(peak):
    ill = np.arange(40) % 2 == 1
    y = world(0, sizes=[0.5])[1] + peak * np.outer(np.arange(60) == 30, ill) * 3
    y = xr.DataArray(y, {"t": T, "ill": ("curve", ill)}, ("t", "curve"))
    fit = fdf.smooth_basis_factor(y, n_factors=2)
    notes = fit.population_contrast(fit.group_weights("ill", True, False)).summary().notes
    assert any("carried by factor" in note and "t 0.508" in note for note in notes) == bool(peak)


def test_a_new_curve_has_its_error_and_a_plot():
    y = world(0, sizes=[1])[1]
    y[:, -1] += np.where(np.arange(60) % 2, 1, -1)
    y[5, -2] = np.nan
    new = fdf.smooth_basis_factor(T, y[:, :30]).transform(y[:, 30:])
    close(new.rmse_by_curve, np.sqrt(np.nanmean((y[:, 30:] - new.fitted.values) ** 2, axis=0)))
    assert new.rmse_by_curve[-1] > 2.5 * new.rmse_by_curve[:-1].max()
    assert len(new.plot().axes) == 3
