"""Weights follow their readings through every form of input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from tests.support import close, inside, mise, noisy_curves, true_basis

BASIS = fdf.create_bspline_basis((0, 1), 12)
T, Y = noisy_curves(n=3, p=30)
ORDER = np.random.default_rng(0).permutation(30)
W = np.random.default_rng(1).uniform(0.1, 3, Y.shape)
NAMES = ["a", "b", "c"]


def literal(t, y, w):
    phi = BASIS(t).values
    weighted = phi.T @ w if np.ndim(w) == 2 else phi.T * w
    return np.linalg.solve(weighted @ phi + 1e-3 * BASIS.penalty(2).values, weighted @ y)


def coefs(*data, weights):
    return fdf.smooth_basis(*data, basis=BASIS, lam=1e-3, weights=weights).fd.coefs


def labelled(values):
    return xr.DataArray(values, {"t": T, "site": NAMES})


def test_shared_weights():
    t, y, w = T[ORDER], Y[ORDER], W[ORDER, 0]
    series = pd.Series(w, t)
    for data, weights in [
        ((t, y), w),
        (([t] * 3, list(y.T)), w),
        (([t] * 3, list(y.T)), series[::-1]),
        ((np.tile(t, (3, 1)).T, y), w),
        ((dict(pd.DataFrame(y, t).items()),), w),
        ((labelled(Y),), series.to_xarray()),
    ]:
        close(coefs(*data, weights=weights), literal(t, y, w))


def test_a_square_matrix_is_a_precision():
    t, y = T[ORDER], Y[ORDER]
    w = np.linalg.inv(0.5 ** np.abs(20 * (t**2 - t[:, None] ** 2)))
    for data, weights in [
        ((t, y), w),
        (([t] * 3, list(y.T)), w),
        ((T, Y), pd.DataFrame(w, t, t)),
        ((T, Y), xr.DataArray(w, {"t": t, "t_2": t})),
    ]:
        close(coefs(*data, weights=weights), literal(t, y, w))


def test_weights_for_each_reading():
    t, y, w = T[ORDER], Y[ORDER], W[ORDER]
    frame = pd.DataFrame(w, t, NAMES)
    want = np.column_stack([literal(T, Y[:, i], W[:, i]) for i in range(3)])
    for data, weights in [
        ((t, y), w),
        (([t] * 3, list(y.T)), w),
        (([t] * 3, list(y.T)), list(w.T)),
        ((np.tile(t, (3, 1)).T, y), w),
        ((pd.DataFrame(Y, T, NAMES),), frame[NAMES[::-1]]),
        ((dict(pd.DataFrame(Y, T, NAMES).items()),), dict(frame.items())),
        ((labelled(Y),), labelled(W)[::-1, ::-1].T),
        ((labelled(Y).T,), W.T),
    ]:
        close(coefs(*data, weights=weights), want)


@pytest.mark.parametrize("n", [3, 80])
def test_ragged_curves_with_their_own_weights(n, tmp_path):
    rng = np.random.default_rng(0)
    ts = [rng.random(size) for size in rng.integers(10, 30, n)]
    ys, ws = (
        [np.sin(5 * t) + rng.normal(0, 0.1, len(t)) for t in ts],
        [rng.random(len(t)) for t in ts],
    )
    ws[0][3], ys[0][3] = 0, 1e3
    fdf.save(fdf.smooth_basis(ts, ys, BASIS, lam=1e-3, weights=ws), tmp_path / "fit.nc")
    fit = fdf.load(tmp_path / "fit.nc")
    close(fit.fd.coefs, np.column_stack(list(map(literal, ts, ys, ws))))
    close(fit.transform(ys[:2], ts[:2], weights=ws[:2]).fd.coefs, fit.fd.coefs[:, :2])
    assert fit.rmse < 0.15 and fit.summary().as_text() and fit.plot().axes
    assert not fdf.smooth_basis(ts, ys, BASIS, weights=ws, robust=True).outliers[:, 0].any()


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_right_weights_for_each_reading_give_right_bands(smooth):
    rows = []
    for seed in range(6):
        s = fdf.simulate("setting1", 40, 51, int(smooth is not fdf.smooth_basis), rng=seed)
        sd = np.exp(np.random.default_rng(seed).normal(0, 0.7, s.y.shape))
        y = s.signal + s.noise * sd
        fit, even = smooth(y, true_basis(s), weights=sd**-2), smooth(y, true_basis(s))
        rows.append([inside(fit.band(s.t), s.smooth.values).mean(), mise(fit, s) / mise(even, s)])
    covered, error = np.mean(rows, axis=0)
    assert 0.92 < covered < 0.98 and error < 0.9


def test_cross_validation_and_constrained_fits_take_them():
    lists = [T[ORDER]] * 3, list(Y[ORDER].T)
    sorted_, shuffled = (
        fdf.cross_validate(*data, BASIS, weights=w, n_factors=0, rng=0).rmse
        for data, w in (((T, Y), W), (lists, list(W[ORDER].T)))
    )
    close(sorted_, shuffled)
    alone = fdf.smooth_pos(T, Y[:, 1] + 2, BASIS, lam=1e-4, weights=W[:, 1])
    close(fdf.smooth_pos(T, Y + 2, BASIS, lam=1e-4, weights=W).fitted[:, 1], alone.fitted, 1e-6)


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (([T, T[::-1]], list(Y.T[:2])), W[:, 0], "different orders"),
        (([T, T[:20]], [Y[:, 0], Y[:20, 1]]), [W[:, 0], W[:19, 1]], "20 readings but 19 weights"),
        ((T, Y), [W[:, 0], W[:19, 1]], "different lengths"),
        ((T, Y), -W, ">= 0"),
        ((T[:3], Y[:3]), W[:3], "give a DataArray"),
        ((labelled(Y),), labelled(W).assign_coords(site=list("xyz")), "labels of 'site'"),
    ],
)
def test_bad_weights(data, weights, message):
    with pytest.raises(ValueError, match=message):
        coefs(*data, weights=weights)
