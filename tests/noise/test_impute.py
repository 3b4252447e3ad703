"""Filling gaps, against readings that were held out."""

import numpy as np
import pytest

import fdfactor as fdf
from benchmarks.worlds import held_out, world
from fdfactor.solvers.noise import search
from tests.support import close, inside, real_data

BOTH = {"noise": "auto", "pool": True}


def hide(y, kind):
    hidden = held_out(np.random.default_rng(0), y.shape, kind)
    return hidden, np.where(hidden, np.nan, y)


@pytest.mark.parametrize(("options", "kind"), [({}, "blocks"), (BOTH, "cells")])
def test_intervals_hold_the_readings(options, kind):
    held = []
    for seed in range(4):
        t, y, *_ = world(np.random.default_rng(seed), "all" if "noise" in options else "iid")
        hidden, seen = hide(y, kind)
        filled = fdf.smooth_basis_factor(t, seen, **options).impute()
        for name in ("estimate", "lower", "upper"):
            close(filled[name].values[~hidden], y[~hidden], 0)
        held.append(inside(filled, y)[hidden].mean())
    assert 0.92 <= np.mean(held) <= 0.99


@pytest.mark.parametrize(("kind", "most"), [("blocks", 0.3)])
def test_real_gaps_are_crossed_by_the_samples_shapes(kind, most):
    heat = fdf.datasets.canadian_weather().temperature
    hidden, seen = hide(heat.values, kind)
    seen = heat.copy(data=seen)
    ours, plain = fdf.smooth_basis(seen, **BOTH).impute().estimate, fdf.smooth_basis(seen).fitted
    assert ours.coords.equals(heat.coords)
    errors = [np.linalg.norm((guess - heat).values[hidden]) for guess in (ours, plain)]
    assert errors[0] < most * errors[1]


def test_the_afternoon_follows_from_the_morning():
    t, y = real_data("adelaide_monday_demand")
    old, new = y[:, ::2], y[:, 1::2]
    fit = fdf.smooth_basis(t, old, **BOTH)
    filled = fit.impute(new[:24], argvals=t[:24])
    close(filled.estimate[:24], new[:24], 0)
    assert np.std(filled.estimate.values[24:] - new[24:]) < 0.5 * np.std(new[24:], axis=1).mean()
    assert 0.92 <= inside(filled, new)[24:].mean() <= 0.98


def test_a_new_curve_does_not_depend_on_its_batch():
    height = fdf.datasets.growth().height
    fit, young = fdf.smooth_basis(height[:, 5:], **BOTH), height[:20, :5]
    close(fit.impute(young).estimate[:, 2], fit.impute(young[:, 2]).estimate, 1e-8)


def test_a_curve_without_readings_is_any_one_of_the_sample():
    t, y, *_ = world(np.random.default_rng(0), "iid", n=20, p=40)
    filled = fdf.smooth_basis(t, y, **BOTH).impute(np.c_[y[:, 0], np.full(40, np.nan)])
    close(filled.estimate[:, 1], y.mean(axis=1), 1e-6)


def test_an_ordinary_fit_fills_with_its_curve_and_adds_the_noise():
    t, y, *_ = world(np.random.default_rng(0), "iid", n=6, r=0)
    hidden, seen = hide(y, "cells")
    fit = fdf.smooth_basis(t, seen)
    filled, band = fit.impute(), fit.band(t)
    close(filled.estimate.values[hidden], band.estimate.values[hidden], 1e-4)
    close(filled.se.values[hidden] ** 2, band.se.values[hidden] ** 2 + fit.sigma2, 1e-4)


def test_cross_validation_by_blocks_prefers_pooling():
    heat = fdf.datasets.canadian_weather().temperature[::5]
    found = fdf.cross_validate(heat, blocks=True, folds=1, rng=0, **BOTH)
    ratio, text = found.by_option[:, 1], " ".join(str(found.summary()).split())
    assert "By option" in text
    assert f"least error is with {ratio.idxmin().item()}: {float(ratio.min()):.2f}" in text
    assert ratio.loc["plain"] == 1
    assert max(ratio.loc["pool"], ratio.loc["noise and pool"]) < 0.6


def test_a_matrix_of_weights_gives_each_reading_its_own_variance():
    sd = np.linspace(1, 2, 12)
    covariance = np.outer(sd, sd) * 0.5 ** np.abs(np.subtract.outer(range(12), range(12)))
    y = np.random.default_rng(0).normal(size=(12, 5))
    fit = fdf.smooth_basis(np.arange(12), y, weights=np.linalg.inv(covariance))
    close(fit._data.reading_weights[:, 0], sd**-2)


def test_new_ragged_curves_are_filled_as_the_same_readings_on_the_grid():
    t, y, *_ = world(np.random.default_rng(0), "iid")
    fit, new = fdf.smooth_basis_factor(t, y[:, 2:]), y[:, :2].copy()
    new[:-3:2, 0] = new[1:-3:2, 1] = np.nan
    seen = np.isfinite(new).T
    values = [new[own, i] for i, own in enumerate(seen)]
    ragged = fit.impute(values, argvals=[t[own] for own in seen])
    close(ragged.estimate, fit.impute(new).estimate)


def test_noise_that_is_learned_from_some_curves_serves_them_all(monkeypatch):
    t, y, truth, *_ = world(np.random.default_rng(0), "all")
    whole = fdf.smooth_basis(t, y, noise="auto").fd(t).values
    monkeypatch.setattr(search, "_ENOUGH_CELLS", 0)
    monkeypatch.setattr(search, "_ENOUGH_CURVES", y.shape[1] // 2)
    some = fdf.smooth_basis(t, y, noise="auto").fd(t).values
    assert 0 < np.mean((some - whole) ** 2) < 0.1 * np.mean((whole - truth) ** 2)
