import re

import numpy as np
import pytest
from scipy.signal import lfilter

import fdfactor as fdf
from tests.support import real_data, true_basis

T = np.linspace(0, 1, 80)
SMALL = fdf.create_bspline_basis((0, 1), 10)


def noise(n=30):
    return np.random.default_rng(0).standard_normal((80, n))


def notes(fit):
    return " ".join(fit.summary().notes)


def test_adelaide_names_curve_75(adelaide):
    text = notes(fdf.smooth_basis_factor(adelaide))
    assert "curve 75 (92% of it), most at half_hour 40" in text


def test_a_single_fault_is_named():
    sample = fdf.simulate("setting1", 50, 51, 0, rng=0)
    sample.y[25, 17] += 40
    assert "curve 17" in notes(fdf.smooth_basis_factor(sample.y, true_basis(sample)))


@pytest.mark.parametrize(
    ("cell", "smooth"),
    [
        (("setting1", 50, 101, 1), fdf.smooth_basis_factor),
        (("setting2", 50, 101, 0), fdf.smooth_basis),
    ],
)
def test_clean_data_get_no_note(cell, smooth, known_basis=False):
    samples = [fdf.simulate(*cell, rng=seed) for seed in range(30)]
    notes = [smooth(s.y, true_basis(s) if known_basis else None).notes for s in samples]
    # The paper's factors all have one size.
    assert sum(all("too close in size" in note for note in own) for own in notes) >= 27


@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (
            lambda: fdf.smooth_basis(T, lfilter([1], [1, -0.6], noise(), axis=0), SMALL, df=5),
            "serially correlated",
        ),
        (lambda: fdf.smooth_basis(T, noise() * (1 + 3 * T[:, None]), SMALL), "variance changes"),
        (
            lambda: fdf.smooth_basis(T, np.sin(28 * T)[:, None] + 0.1 * noise(), SMALL),
            "10 functions is too small",
        ),
        (lambda: fdf.smooth_basis(fdf.datasets.canadian_weather().temperature), "will hold only"),
        (
            lambda: fdf.smooth_basis(T, noise(), fdf.create_bspline_basis(breaks=T), df=70),
            "nearly interpolates",
        ),
        (lambda: fdf.smooth_basis(T, np.ones((80, 3))), "high edge"),
        (lambda: fdf.smooth_basis(T, noise(), lam=[1e-9, 1e-8, 1e-7]), "edge of its grid"),
        (
            lambda: fdf.smooth_basis_factor(
                fdf.datasets.canadian_weather().temperature, n_factors="mer"
            ),
            "chose no factor",
        ),
        (lambda: fdf.smooth_basis(fdf.simulate(rng=0).y), "smooth_basis_factor"),
        (
            lambda: fdf.smooth_basis_factor(fdf.simulate(rng=0).y, n_factors="ic1", max_factors=2),
            "at its maximum",
        ),
    ],
)
def test_notes(make, phrase):
    assert phrase in notes(make())


def test_right_weights_silence_the_notes():
    y = np.sin(5 * T)[:, None] + 0.1 * noise() * (1 + 3 * T[:, None])
    assert not fdf.smooth_basis(T, y, SMALL, weights=(1 + 3 * T) ** -2).notes


def test_diagnostics_plot_shows_the_correlation():
    fit = fdf.smooth_basis(T, lfilter([1], [1, -0.6], noise(), axis=0), SMALL, df=3)
    e = fit.residuals.values
    drawn = fit.plot("diagnostics").axes[1].lines[0].get_ydata()
    assert drawn[0] == pytest.approx(np.sum(e[1:] * e[:-1]) / np.sum(e**2))


def test_a_season_beyond_the_basis_is_named_with_a_size_that_holds_it():
    t = np.arange(900) / 12
    truth = 0.01 * t + 0.03 * np.sin(2 * np.pi * t)
    y = truth + 0.02 * np.random.default_rng(0).standard_normal(900)
    (note,) = fdf.smooth_basis(t, y).notes
    assert "too small" in note and "75 times" in note
    size = int(re.search(r"nbasis=(\d+)", note)[1])
    assert np.std(fdf.smooth_basis(t, y, nbasis=size).fitted.values - truth) < 0.015


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_octanes_shared_peaks_are_beyond_the_default_basis(smooth):
    assert "is too small" in notes(smooth(*real_data("octane_spectra")))


@pytest.mark.parametrize(
    ("options", "needless"),
    [
        ({"lam": "bic"}, 'lam="bic"'),
        ({"df": 38}, "set df="),
        ({"lam": 1e-12}, "GCV"),
        ({"df": 5, "weights": 1 + T[:40]}, "Give weights="),
    ],
)
def test_no_note_advises_what_is_in_use(options, needless):
    y = lfilter([1], [1, -1.9, 0.92], noise()[:40] * np.geomspace(1, 30, 40)[:, None], axis=0)
    text = notes(fdf.smooth_basis(T[:40], y, **options))
    assert text and needless not in text


def test_correlations_in_notes_are_possible_ones():
    y = lfilter([1], [1, -0.97], noise(), axis=0)
    figures = re.findall(r"[+-]\d\.\d\d", notes(fdf.smooth_basis(T, y, df=3, noise=fdf.Noise(0))))
    assert len(figures) == 2 and all(abs(float(figure)) <= 1 for figure in figures)


def test_the_repr_counts_the_notes():
    noted = fdf.smooth_basis(T, noise() * (1 + 3 * T[:, None]), SMALL, df=5)
    assert re.search(r"Notes +1;", repr(noted)) and "Notes" in noted._repr_html_()
    assert "Notes" not in repr(fdf.smooth_basis(T, noise(), SMALL, df=5))


def test_messages_count_every_point_out_of_range():
    with pytest.raises(ValueError, match="and 362 more"):
        SMALL(np.arange(2.0, 367))


def test_four_points_that_lose_their_peak_are_noted():
    rng, t = np.random.default_rng(0), np.array([0, 30, 60, 120.0])
    y = np.c_[[5, 8.5, 7.5, 6]] + rng.normal(0, 0.7, 80) + rng.normal(0, 0.2, (4, 80))
    assert "most at arg 30" in notes(fdf.smooth_basis(t, y))
