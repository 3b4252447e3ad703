"""Small samples of curves that the tests of the analyses share."""

import numpy as np
import xarray as xr

import fdfactor as fdf

BASIS = fdf.create_bspline_basis((0, 1), 6)


T = np.linspace(0, 1, 101)


def random_fd(rng, n, basis=BASIS):
    return fdf.FData(rng.standard_normal((basis.nbasis, n)), basis)


def wander(rng, t, n):
    """Return smooth random curves with a variance near 1, points x curves."""
    k = np.arange(7)
    return np.cos(np.pi * np.outer(t**1.3, k)) / (1 + k / 2) * 0.75 @ rng.normal(size=(7, n))


def labelled(t, values, **covariates):
    coords = {"t": t, "case": np.arange(values.shape[1])}
    return xr.DataArray(
        values, coords | {k: ("case", v) for k, v in covariates.items()}, ("t", "case")
    )
