"""Large input is refused before it is copied, or worked through in bounded memory."""

import tracemalloc
import weakref
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from fdfactor.constrained import models
from tests.samples import BASIS, T, random_fd
from tests.support import close


@contextmanager
def at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def splines(count):
    return fdf.create_bspline_basis((0, 1), count)


@pytest.mark.parametrize(
    ("call", "shape", "options"),
    [
        (fdf.smooth_basis_factor, (10_001, 10_001), {}),
        (fdf.cross_validate, (10_001, 10_001), {}),
        (fdf.smooth_basis_factor, (5000, 20_000), {"basis": splines(4001)}),
        (fdf.smooth_basis, (5000, 20_000), {"basis": splines(4001), "noise": "auto"}),
        (fdf.smooth_basis, (1000, 100_000), {"basis": splines(5001)}),
        (fdf.smooth_basis, (130_000, 800), {"basis": splines(4000), "pool": True}),
        (fdf.smooth_basis, (1000, 500_001), {}),
        (partial(fdf.data2fd, argvals=None), (1000, 499_002), {}),
        (partial(fdf.lambda2gcv, 0, argvals=None), (1000, 100_000), {"basis": splines(5001)}),
        (fdf.smooth_monotone, (5000, 20_000), {"basis": splines(4001)}),
        (fdf.smooth_local_linear, (20_001, 5000), {}),
        (fdf.fbplot, (100_000, 1001), {"method": "BD2"}),
    ],
)
@pytest.mark.parametrize("form", ["array", "labelled", "frame"])
def test_just_past_a_limit_nothing_is_copied(call, shape, options, form):
    t, y = np.linspace(0, 1, shape[0]), np.broadcast_to(np.float32(1), shape)
    given = {"y": y, "argvals": t}
    if form == "labelled":
        given = {"y": xr.DataArray(y, {"t": t}, ("t", "curve"))}
    elif form == "frame":
        given = {"y": pd.DataFrame(y, t, copy=False)}
    with at_most(40), pytest.raises(ValueError, match="limit|at most|more than"):
        call(**given, **options)


def test_looking_ahead_leaves_the_users_array_writable(monkeypatch):
    monkeypatch.setattr("fdfactor.observations.parse._LARGE", 0)
    y = random_fd(np.random.default_rng(0), 5)(T).copy()
    fit = fdf.smooth_basis_factor(y)
    y[:] = 0
    assert fit.data.any()


def test_too_many_coefficients_or_factors_are_refused():
    with at_most(5), pytest.raises(ValueError, match="limit"):
        fdf.FData(np.broadcast_to(1.0, (6, 10**8)), BASIS)
    with at_most(5), pytest.raises(ValueError, match="more than these data allow"):
        fdf.cross_validate(T, np.ones((101, 9)), n_factors=range(10**9))


def test_an_equation_with_too_many_weights_is_refused_before_any_derivative():
    fd = fdf.FData(np.ones((30, 100_000)), splines(30))
    with at_most(10), pytest.raises(ValueError, match="8,002 coefficients"):
        fdf.pda_fd(fd, basis=splines(4001))


def test_very_many_curves_change_their_basis_as_a_few_do():
    waves, rng = fdf.create_fourier_basis((0, 1), 5), np.random.default_rng(0)
    coefs = rng.normal(size=(30, 20_000))
    coefs[:, 1] = np.nan
    fd, other = fdf.FData(coefs, splines(30)), random_fd(rng, 3, waves)
    with at_most(30):
        moved = fd.to_basis(waves, lam=1e-4)
    close(moved.coefs[:, :9], fd[:9].to_basis(waves, lam=1e-4).coefs)
    joined = fdf.concat([fd[:2000], other])
    close(joined(T), np.hstack([fd[:2000](T), other(T)]), 1e-8)


def test_regressions_on_curves_in_a_very_large_basis():
    rng = np.random.default_rng(0)
    x, y = random_fd(rng, 12), random_fd(rng, 12)
    large = [fd.to_basis(splines(6003)) for fd in (x, y)]  # its knots include the small one's
    with at_most(150):
        surface, equation = fdf.linmod(*large, BASIS, BASIS), fdf.pda_fd(large[0], 1)
    assert surface.cv_rmse == pytest.approx(fdf.linmod(x, y, BASIS, BASIS).cv_rmse)
    assert equation.r2 == pytest.approx(fdf.pda_fd(x, 1).r2)


def test_monotone_fits_are_the_same_in_groups_and_sparse(monkeypatch):
    y = fdf.datasets.growth().height[:, :9]
    want = fdf.smooth_monotone(y, lam=0.1).fitted
    monkeypatch.setattr("fdfactor.constrained.models._DENSE_CELLS", 0)
    close(fdf.smooth_monotone(y, lam=0.1).fitted, want, 1e-5)


@pytest.mark.parametrize("smooth", [fdf.smooth_monotone, fdf.smooth_pos])
def test_constrained_fits_need_not_keep_every_curves_grid(smooth, monkeypatch):
    y = fdf.datasets.growth().height[:, :20]
    y = y.where(np.random.default_rng(0).random(y.shape) > 0.1)
    want, made = smooth(y, lam=0.1).fitted, weakref.WeakSet()
    alive, start = [], models.Grid.__init__

    def counted(grid, *given):
        made.add(grid)
        alive.append(len(made))
        start(grid, *given)

    monkeypatch.setattr(models, "_KEPT_CELLS", 0)
    monkeypatch.setattr(models.Grid, "__init__", counted)
    close(smooth(y, lam=0.1).fitted, want, 1e-9)
    assert max(alive) == 2  # the one that is kept, and the next
