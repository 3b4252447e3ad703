import numpy as np
import pytest

import fdfactor as fdf
from fdfactor.kernel.pooled import leave_one_out, local_plane
from tests.io.test_store import copies, same
from tests.support import close, inside, noisy_curves


def line_at(at, t, y, width):
    return np.polyfit(t - at, y, 1, w=np.exp(-0.25 * ((t - at) / width) ** 2))[1]


def test_local_linear_is_weighted_least_squares():
    t, y = noisy_curves()
    y[10:14, 0] = np.nan
    fit, seen = fdf.smooth_local_linear(t, y, bandwidth=0.07), ~np.isnan(y[:, 0])
    for at in (0, 0.3, 0.512, 1):
        close(
            fit.fd(at)[:2],
            [line_at(at, t[seen], y[seen, 0], 0.07), line_at(at, t, y[:, 1], 0.07)],
            1e-6,
        )


def test_bandwidth_minimises_the_leave_one_out_error():
    t, y = noisy_curves()

    def error(width):
        return sum(
            np.sum((y[j] - line_at(t[j], np.delete(t, j), np.delete(y, j, 0), width)) ** 2)
            for j in range(40)
        )

    width = fdf.smooth_local_linear(t, y).bandwidth
    assert error(width) < min(error(width * step) for step in (0.5, 0.9, 1.1, 2))


def test_surface_smoothers_reproduce_their_polynomials():
    x, at = np.linspace(0, 1, 20), np.array([0.1, 0.55, 1])
    counts = np.random.default_rng(0).integers(0, 3, (20, 20))
    counts, plane = counts + counts.T, 1 + 2 * (x + x[:, None])
    close(local_plane(at, x, counts * plane, counts, 0.2), 1 + 2 * (at + at[:, None]), 1e-6)


def shapes(t):
    return np.sqrt(2) * np.column_stack([np.cos(np.pi * t), np.sin(np.pi * t)])


def sparse_curves(seed):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((600, 2)) * [2, 1]
    ts = [rng.random(rng.integers(4, 9)) for _ in scores]
    ys = [
        3 * t + shapes(t) @ s + 0.5 * rng.standard_normal(len(t))
        for t, s in zip(ts, scores, strict=True)
    ]
    return ts, ys, scores


def test_pace_recovers_a_known_model_from_sparse_curves():
    (ts, ys, scores), grid = sparse_curves(0), np.linspace(0.02, 0.98, 50)
    fit, truth = fdf.pace(ts, ys, nharm=2), 3 * grid[:, None] + shapes(grid) @ scores.T
    np.testing.assert_allclose(fit.values, [4, 1], rtol=0.25)
    assert fit.sigma2 == pytest.approx(0.25, abs=0.04)
    assert np.abs(np.mean(fit.harmonics(grid).values * shapes(grid), axis=0)).min() > 0.9
    errors = [
        np.mean((each.fd(grid).values - truth) ** 2) for each in (fit, fdf.smooth_basis(ts, ys))
    ]
    assert errors[0] < min(0.2, errors[1] / 2)


@pytest.mark.parametrize("method", [fdf.pace, fdf.smooth_local_linear])
def test_results_are_labelled_drawn_and_saved(method, tmp_path):
    fit = method(fdf.datasets.gait().knee)
    assert fit.fitted.dims == ("time", "child")
    assert "Bandwidth" in fit.summary().as_text()
    assert fit.plot().axes
    for copy in copies(fit, tmp_path):
        same(copy, fit)


def test_pace_needs_several_curves():
    with pytest.raises(ValueError, match="three curves"):
        fdf.pace(*noisy_curves(2))


def test_local_linear_on_very_uneven_points():
    t = np.geomspace(0.01, 1000, 80)
    y = np.sin(2 * np.log(t))
    fit = fdf.smooth_local_linear(t[::-1], y[::-1], bandwidth=0.02)
    close(fit.fd(t[:25]), [line_at(at, t, y, 0.02) for at in t[:25]], 1e-5)
    close(fit.fd(t[45:]), y[45:], 1e-5)  # far from the others, a point is its own fit


@pytest.mark.parametrize("width", [0.004, 0.05, 1])
def test_long_curves_have_the_same_leave_one_out_error(width):
    rng = np.random.default_rng(0)
    t, y = np.sort(np.r_[rng.random(450) * 0.9, 1]), rng.normal(size=(451, 2))
    misses = [y[j] - line_at(t[j], np.delete(t, j), np.delete(y, j, 0), width) for j in range(450)]
    last = y[-1] - line_at(1, t[:-1], y[:-1], width)
    assert leave_one_out(t, y, width) == pytest.approx(np.sum(np.square([*misses, last])), 1e-5)


def test_pace_with_few_curves_ignores_their_order_and_predicts_new_ones(tmp_path):
    ts, ys, scores = (part[:40] for part in sparse_curves(1))
    fit, turned = fdf.pace(ts, ys), fdf.pace(ts[::-1], ys[::-1])
    grid = np.linspace(0.05, 0.95, 30)
    close(turned.fd(grid)[:, ::-1], fit.fd(grid), 1e-6)
    assert 0.125 < fit.sigma2 < 0.5
    truth = 3 * grid[:, None] + shapes(grid) @ scores.T
    assert np.mean((fit.fd(grid).values - truth) ** 2) < 0.2 * np.mean(np.var(truth, axis=1))
    for model in copies(fdf.pace(ts, ys, nharm=1), tmp_path):
        close(model.transform(ts[3:6], ys[3:6]).scores, model.scores[3:6], 1e-8)


@pytest.mark.parametrize("unit", [3, 1e-4])
def test_pace_ignores_the_units_of_rounded_readings(unit):
    y = fdf.datasets.growth().height[:, :40]
    y = y.where(np.random.default_rng(1).random(y.shape) >= 0.1)  # two curves then tie in mean
    close(fdf.pace(unit * y).fitted / unit, fdf.pace(y).fitted, 1e-6)


def test_pace_bands_hold_the_curves_and_are_the_literal_posterior(tmp_path):
    ts, ys, scores = (part[:200] for part in sparse_curves(2))
    fit, grid = fdf.pace(ts, ys), np.linspace(0.02, 0.98, 40)
    truth = 3 * grid[:, None] + shapes(grid) @ scores.T
    assert 0.92 < inside(fit.band(grid), truth).mean() < 0.98
    assert inside(fit.band(grid, simultaneous=True), truth).all(axis=0).mean() > 0.9
    assert inside(fdf.pace(ts, ys, nharm=1).band(grid), truth).mean() > 0.92
    whole = fdf.pace(ts[:30], ys[:30], nharm=20)
    at, own = (whole.harmonics(t).values * np.sqrt(whole.values.values) for t in (grid, ts[0]))
    gain = at @ own.T @ np.linalg.inv(own @ own.T + whole.sigma2 * np.eye(len(own)))
    close(whole.band(grid).se[:, 0] ** 2, np.diag(at @ at.T - gain @ own @ at.T), 1e-8)
    for copy in copies(fit, tmp_path):
        close(copy.transform(ts[:2], ys[:2]).band(grid).upper, fit.band(grid).upper[:, :2], 1e-8)
    assert fit.plot("band").collections


def test_pace_does_not_swing_where_skewed_readings_end():
    rng, months = np.random.default_rng(5), np.arange(61.0)
    truth = np.exp(
        6.6 + 0.3 * rng.normal(size=250) + (months[:, None] - 23) / 120 * rng.normal(size=250)
    )
    seen = ((months[:, None] + np.arange(250)) % 6 == 0) & (
        months[:, None] < rng.integers(25, 60, 250)
    )
    y = np.where(seen, truth * np.exp(0.25 * rng.normal(size=truth.shape)), np.nan)
    fitted = fdf.pace(months, y).fitted.values
    assert fitted.min() > 0
    assert np.sqrt(np.mean((fitted - truth)[-1] ** 2)) < truth[-1].std()


def test_pace_keeps_the_many_harmonics_that_dense_curves_show():
    sample = fdf.simulate("setting1", 20, 51, 0, 0)
    error = ((fdf.pace(sample.y).fd(sample.t) - sample.smooth) ** 2).mean()
    assert error < 0.238  # the published error of PACE; the noise's variance is 0.25
