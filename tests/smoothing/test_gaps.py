"""Filling a few gaps gives what decomposing each curve gives, in memory and in chunks."""

import pickle

import numpy as np
import pytest
import xarray as xr

import fdfactor as fdf
from fdfactor.basis.floats import penalty_root
from fdfactor.factor.api import fit_each
from fdfactor.observations import observe
from fdfactor.solvers import few_gaps
from tests.support import close


@pytest.fixture(autouse=True)
def guided_however_small(monkeypatch):
    monkeypatch.setattr(few_gaps, "_LEAST_CELLS", 0)


def sample(n=90, p=40, seed=0):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, p)
    y = 5 + np.cos(np.pi * np.outer(t, range(6))) @ rng.normal(size=(6, n))
    y += 0.4 * rng.normal(size=(p, 2)) @ rng.normal(size=(2, n)) + 0.3 * rng.normal(size=(p, n))
    y[rng.random(y.shape) < 0.1] = np.nan
    y[2:, 0], y[:8, 1], y[:, 2] = np.nan, np.nan, np.cos(t)
    return xr.DataArray(y, {"t": t, "curve": np.arange(n)}, ("t", "curve"))


def both_ways(monkeypatch, smooth, p, **options):
    y, weights = sample(p=p), np.linspace(1, 2, p)
    quick = smooth(y, dim="t", weights=weights, **options)
    monkeypatch.setattr(few_gaps, "_LEAST_PATTERNS", np.inf)
    return quick, smooth(y, dim="t", weights=weights, **options)


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
@pytest.mark.parametrize(
    ("options", "p"),
    [({"lam": 1e-4}, 90), ({"lam": 1e-7}, 40), ({"df": 9}, 40), ({"lam": [1e-5, 1e-4]}, 90)],
)
def test_filling_gaps_changes_no_fit(smooth, options, p, monkeypatch):
    quick, slow = both_ways(monkeypatch, smooth, p, **options)
    for name in ("fitted", "df_by_curve", "sigma2"):
        close(getattr(quick, name), getattr(slow, name), 1e-6)


@pytest.mark.parametrize(
    ("lam", "p"),
    [("gcv", 40), ("gcv", 90), ("reml", 40), ("reml", 90), ("cv", 40), ("factors", 90)],
)
def test_the_quick_search_finds_the_same_lam(lam, p, monkeypatch):
    if lam == "factors":
        quick, slow = both_ways(monkeypatch, fdf.smooth_basis_factor, p)
    else:
        quick, slow = both_ways(monkeypatch, fdf.smooth_basis, p, lam=lam)
    assert np.log10(quick.lam / slow.lam) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_chunked_curves_with_gaps(smooth):
    y = sample(60)
    y[:, 7], y[5] = np.nan, np.nan
    with pytest.warns(fdf.FitWarning, match="no data"):
        whole, chunked = (smooth(each, dim="t") for each in (y, y.chunk(curve=35, t=25)))
    assert chunked.fd.coefs.chunks
    assert getattr(chunked, "n_factors", 2) == 2
    new = sample(8, seed=1).where(y.t != y.t[5])
    for ask in (
        lambda fit: [fit.lam, fit.df, fit.sigma2, fit.rmse],
        lambda fit: fit.fitted,
        lambda fit: fit.band([0.2, 0.9]).se,
        lambda fit: fit.contrast({3: 1, 50: -1}).band().upper,
        lambda fit: fit.contrast(dict.fromkeys(range(20, 50), 1)).band().upper,
        lambda fit: fit.transform(new.chunk(curve=4) if fit is chunked else new).fitted,
        lambda fit: fit.impute(new).upper,
        lambda fit: fit.covariance().total if hasattr(fit, "n_factors") else 0,
        lambda fit: fit.project({3: 1, 50: -1}).band().upper if hasattr(fit, "n_factors") else 0,
    ):
        np.testing.assert_allclose(ask(chunked), ask(whole), rtol=1e-6, atol=1e-7)
    assert len(chunked.summary().notes) == len(whole.summary().notes)
    assert chunked.plot().axes
    with pytest.raises(ValueError, match="compute"):
        chunked.impute()


@pytest.mark.parametrize("smooth", [fdf.smooth_basis, fdf.smooth_basis_factor])
def test_chunked_gaps_with_real_noise_and_pooling(smooth):
    y, new = sample(30), sample(8, seed=1)
    y[:, 7] = np.nan
    with pytest.warns(fdf.FitWarning, match="no data"):
        whole, chunked = (
            smooth(each, dim="t", noise=fdf.Noise(rho=0.2), pool=True)
            for each in (y, y.chunk(curve=17, t=25))
        )
    assert chunked.fd.coefs.chunks
    for ask in (
        lambda fit: [fit.lam, fit.df, fit.sigma2, fit.rmse],
        lambda fit: fit.fitted,
        lambda fit: fit.band([0.2, 0.9]).se,
        lambda fit: fit.contrast({3: 1, 20: -1}).band().upper,
        lambda fit: fit.contrast(dict.fromkeys(range(8, 30), 1)).band().upper,
        lambda fit: fit.transform(new.chunk(curve=4) if fit is chunked else new).fitted,
        lambda fit: fit.impute(new).upper,
        lambda fit: pickle.loads(pickle.dumps(fit)).fitted,
    ):
        np.testing.assert_allclose(ask(chunked), ask(whole), rtol=1e-6, atol=1e-7)
    assert len(chunked.summary().notes) == len(whole.summary().notes)


def test_chunked_transform_where_no_curve_has_a_point():
    y = 10 + fdf.simulate(n=20, rng=0).y
    y[7] = np.nan
    fit, new = fdf.smooth_basis_factor(y, n_factors=2), y.copy()
    new[20:30, 3] = np.nan
    chunked = fit.transform(new.chunk(curve=7)).fitted
    close(chunked[:, 4:], fit.fitted[:, 4:], 1e-7)
    close(chunked, fit.transform(new).fitted, 1e-7)


def test_chunked_gaps_give_the_criterion_of_data_in_memory():
    y, basis = sample(12)[:, 3:], fdf.create_bspline_basis((0, 1), 6)
    both = y, y.chunk(curve=5)
    close(*(fdf.lambda2gcv([-4, -2], each, dim="t") for each in both), 1e-8)
    drawn = [fdf.smooth_basis(each, basis, dim="t", lam=0).plot("criterion") for each in both]
    close(*(ax.lines[0].get_ydata() for ax in drawn), 1e-8)


def test_paths_of_chunked_curves_do_not_read_a_chunk_for_each_curve():
    reads, fd = [], fdf.smooth_basis(sample(12), dim="t").fd
    lazy = fd.coefs.chunk(curve=6)
    counted = lazy.data.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0)))
    ax = fdf.FData(lazy.copy(data=counted), fd.basis).plot_phase_plane()
    assert len(reads) == 4  # two chunks, for each of two axes
    close(ax.lines[5].get_xydata(), fd.plot_phase_plane().lines[5].get_xydata())


def test_chunked_gaps_with_replicates():
    y = sample(30, 80)
    y = y.assign_coords(t=y.t.values[::2].repeat(2))
    whole, chunked = (fdf.smooth_basis_factor(each, dim="t") for each in (y, y.chunk(curve=16)))
    assert chunked.n_factors == whole.n_factors == 2
    close(chunked.fitted, whole.fitted, 1e-6)


def test_chunked_sparse_curves_get_the_same_default_basis():
    y = sample(12, 400)[:, 3:]
    y = y.where(np.random.default_rng(1).random(y.shape) < 0.1)
    whole, chunked = (fdf.smooth_basis(each, dim="t") for each in (y, y.chunk(curve=5)))
    assert chunked.fd.basis == whole.fd.basis
    close(chunked.fitted, whole.fitted, 1e-6)


def test_chunked_variables_with_gaps_meet_a_given_df():
    y = xr.concat([sample(8), sample(8, seed=1)], "variable")
    whole, chunked = (fdf.smooth_basis(each, dim="t", df=6) for each in (y, y.chunk(curve=5)))
    close(chunked.fitted, whole.fitted, 1e-6)


@pytest.mark.parametrize("by_cell", [False, True])
def test_long_curves_solved_sparsely(by_cell, monkeypatch):
    y = sample(12, 1100)[:, 1:]
    weights = y.copy(data=np.random.default_rng(1).uniform(1, 2, y.shape)) if by_cell else 1 + y.t
    options = {"dim": "t", "n_factors": 2, "weights": weights, "df": 9}
    dense = fdf.smooth_basis_factor(y, **options)
    monkeypatch.setattr("fdfactor.solvers.gaps._DENSE_WORK", 0)
    quick = fdf.smooth_basis_factor(y, **options)
    close(quick.fitted, dense.fitted, 1e-6)
    np.testing.assert_allclose(quick.history.criterion, dense.history.criterion, rtol=1e-6)


def with_long_gaps(n=12, p=200):
    """Return all but noiseless wiggly curves, each without a fifth of its points in one stretch."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, p)
    waves = np.cos(np.pi * np.outer(t, range(40)))
    y = waves @ rng.normal(size=(40, n)) + 1e-3 * rng.normal(size=(p, n))
    for curve, start in zip(y.T, rng.integers(5, p - p // 4, n), strict=True):
        curve[start : start + p // 5] = np.nan
    return xr.DataArray(y, {"t": t, "curve": np.arange(n)}, ("t", "curve"))


@pytest.mark.parametrize("form", ["grid", "chunked", "ragged"])
@pytest.mark.parametrize("factors", [False, True])
def test_a_curve_stays_with_the_data_across_its_own_long_gap(form, factors):
    y = with_long_gaps()
    given = (y.chunk(curve=7),) if form == "chunked" else (y,)
    if form == "ragged":
        given = [y.t.values[own] for own in y.notnull().values.T], [c[c == c] for c in y.values.T]
    smooth = fdf.smooth_basis_factor if factors and form != "ragged" else fdf.smooth_basis
    values = smooth(*given).fd(y.t.values)
    low, high = float(y.min()), float(y.max())
    assert max(values.max() - high, low - values.min()) < 0.8 * (high - low)


def test_a_tiny_lam_across_long_gaps_keeps_its_digits():
    y, basis, lam = with_long_gaps(), fdf.create_bspline_basis((0, 1), 52), 1e-15
    design = basis(y.t.values).values
    root = penalty_root(basis, fdf.Lfd(2)) * np.sqrt(lam)
    want = [
        np.linalg.lstsq(np.vstack([design[c == c], root]), np.r_[c[c == c], 0 * root[:, 0]])[0]
        for c in y.values.T
    ]
    close(fdf.smooth_basis(y, basis, lam=lam).fd.coefs.T, want, 1e-7 * np.abs(want).max())


def test_the_quick_search_ignores_the_order_of_points_and_curves():
    y = sample()
    turned = y[np.random.default_rng(0).permutation(len(y)), ::-1]
    assert fdf.smooth_basis(turned, dim="t").lam == pytest.approx(fdf.smooth_basis(y, dim="t").lam)


def test_counts_that_share_their_groundwork_fit_as_they_do_alone():
    y, counts = sample(30), [3, 0, 1, None]
    for count, fit in zip(counts, fit_each(observe(None, y, "t"), None, counts), strict=True):
        close(fit.fitted, fdf.smooth_basis_factor(y, dim="t", n_factors=count).fitted, 1e-7)
