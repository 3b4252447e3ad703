import numpy as np
import pytest

import fdfactor as fdf
from fdfactor.kernel.local_fits import local_plane, local_ridge
from tests.io.test_store import copies, same
from tests.support import close, noisy_curves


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
    close(local_ridge(at, x, counts * (plane - 5 * (x - x[:, None]) ** 2), counts, 0.2), 1 + 4 * at)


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


def test_pace_finds_the_noise_variance_on_average():
    # It is a small difference of two large estimates, so one sample says little.
    estimates = [fdf.pace(*sparse_curves(seed)[:2]).sigma2 for seed in range(8)]
    assert np.mean(estimates) == pytest.approx(0.25, abs=0.1)


def test_pace_recovers_a_known_model_from_sparse_curves():
    (ts, ys, scores), grid = sparse_curves(0), np.linspace(0.02, 0.98, 50)
    fit, truth = fdf.pace(ts, ys, nharm=2), 3 * grid[:, None] + shapes(grid) @ scores.T
    np.testing.assert_allclose(fit.values, [4, 1], rtol=0.25)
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
