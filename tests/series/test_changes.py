"""Change points, against a known truth."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from benchmarks.designs import SHAPES, T, series
from fdfactor.solvers.series.changes import Search, Steps
from tests.support import close

AFTER = np.arange(90) >= 40


def world(seed, phi=0.3, n=90):
    return series(np.random.default_rng(seed), n, phi).y


@pytest.mark.parametrize("weights", [np.ones(90), np.linspace(0.5, 2, 90)])
def test_the_likelihood_ratio_is_that_of_two_fits(weights):
    y, design = world(0)[:1] * weights, np.c_[np.ones(90), np.arange(90)]

    def deviance(columns):
        columns = columns * weights[:, None]
        r = y[0] - columns @ np.linalg.lstsq(columns, y[0])[0]
        return 90 * np.log(r @ r - (r[1:] @ r[:-1]) ** 2 / (r @ r))

    got = Steps(design, np.array([10, 40]), weights).likelihood_ratios(y, 1)[0, 1]
    close(got, deviance(design) - deviance(np.c_[design, AFTER]))


def test_a_change_of_spread_is_none_of_the_mean():
    spread = np.where(np.arange(60) < 45, 1, 3)
    y = np.random.default_rng(0).normal(size=(8, 60)) * spread
    search = Search(y, np.ones((60, 1)), False, np.random.default_rng(0))
    close(search.weights * spread / search.weights[0], 1, 0.25)
    close(fdf.change_points(y + 2 * (np.arange(60) >= 20), rng=0).positions, [20], 1)


def test_two_years_of_days_show_their_season():
    y = world(0, n=730)[::5] + 2 * np.cos(2 * np.pi * np.arange(730) / 365.25)
    y = xr.DataArray(y, {"t": T[::5], "date": pd.date_range("2021", periods=730)})
    found = fdf.change_points(y, rng=0)
    assert found.season == (365.25,) and not len(found.positions)


@pytest.mark.parametrize(("phi", "of"), [(0.8, "mean")])
def test_no_change_is_the_usual_answer(phi, of):
    test = partial(fdf.change_points, of=of, n_changes=0)
    found = [test(world(seed, phi)[::2], rng=seed) for seed in range(25)]
    assert sum(each.pvalue <= 0.1 for each in found) <= 6
    assert 0.35 < np.mean([each.pvalue for each in found]) < 0.65


@pytest.mark.parametrize(
    ("shift", "rough"), [(1.0 * (np.arange(40) == 20), 1), (SHAPES[:, 6] * 5, 0)]
)
def test_a_jump_is_dated_and_told_smooth_or_rough(shift, rough):
    rng = np.random.default_rng(1)
    factors = 0.6 * rng.normal(size=(40, 2)) @ rng.normal(size=(2, 90))
    found = fdf.change_points(world(0) + factors + np.outer(shift, AFTER), rng=0)
    ((lower, upper),) = found.conf_int().values
    assert lower <= 40 <= upper <= lower + 3
    band = found.jump(0).band(np.arange(40), 0.99, simultaneous=True)
    assert ((band.lower < shift) & (shift < band.upper)).all()
    close(found._rough_share(0), rough, 0.25)
    close((found.means[1] - found.means[0])(np.arange(40)), band.estimate)


def test_changes_that_hide_each_other_are_counted():
    y = world(0, n=120) + 5 * (np.arange(120) // 30 % 2)
    found = fdf.change_points(y, rng=0)
    close(found.positions, [30, 60, 90], 1)
    assert np.bincount(found.segment).tolist() == np.diff([0, *found.positions, 120]).tolist()
    assert "drifts" not in found.summary().as_text()
    assert len(fdf.change_points(y, n_changes=2, rng=0).positions) == 2


def test_a_change_of_loadings_is_one_of_the_covariance():
    rng = np.random.default_rng(0)
    old, new = 0.6 * rng.normal(size=(2, 40, 2)) @ rng.normal(size=(2, 90))
    y = world(0) + np.where(AFTER, new, old)
    close(fdf.change_points(y, of="covariance", rng=0).positions, [40], 2)
    moved = fdf.change_points(world(0) + 4 * (np.arange(90) >= 20), of="covariance", rng=0)
    assert not len(moved.positions) and "The mean changes too" in moved.summary().as_text()


def test_a_trend_or_a_walk_gets_a_note():
    drifting = world(0) + np.arange(90) / 15
    assert "trend=True" in fdf.change_points(drifting, rng=0).summary().as_text()
    found = fdf.change_points(drifting + np.outer(T > 0.8, AFTER) * 2, trend=True, rng=0)
    close(found.positions, [40], 1)
    walk = world(1) + np.cumsum(np.random.default_rng(0).normal(size=90))
    assert "wanders" in fdf.change_points(walk, rng=0).summary().as_text()


def test_a_season_is_taken_out_of_dates_in_any_order(tmp_path):
    rng, weeks = np.random.default_rng(0), np.arange(220)
    y = (
        world(0, n=220)
        + 3 * np.cos(2 * np.pi * weeks / 52.18)
        + np.outer(5 * SHAPES[:, 5], weeks >= 150)
    )
    y[rng.random(y.shape) < 0.1] = y[:, 7] = np.nan
    dates = pd.date_range("2020-01-03", periods=220, freq="7D")
    data = xr.DataArray(y, {"t": T, "date": dates}, ("t", "date"))
    data = data[:, rng.permutation(np.delete(weeks, [30, 31, 90]))]
    found = fdf.change_points(data, rng=0)
    assert list(found.labels) == [dates[150]] and found.season == (pytest.approx(52.18, abs=0.01),)
    assert (data.assign_coords(segment=found.segment).segment == (data.date >= dates[150])).all()
    fdf.save(found, tmp_path / "c.nc")
    loaded = fdf.load(tmp_path / "c.nc")
    assert loaded.summary().as_text() == found.summary().as_text()
    assert len(loaded.plot().axes) == 2 and "smooth" in loaded.jump(0).summary().as_text()


def test_no_change_still_reports_and_plots(tmp_path):
    found = fdf.change_points(world(0), n_changes=0, rng=0)
    fdf.save(found, tmp_path / "c.nc")
    found = fdf.load(tmp_path / "c.nc")
    assert found.conf_int().empty and len(found.means) == 1 and "none" in found.summary().as_text()
    assert found.plot().axes[0].get_title() == "No change"
    with pytest.raises(ValueError, match="n_changes=1"):
        found.jump(0)
