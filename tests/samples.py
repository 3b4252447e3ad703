"""Small samples of curves that the tests of the analyses share."""

import numpy as np

import fdfactor as fdf

BASIS = fdf.create_bspline_basis((0, 1), 6)


T = np.linspace(0, 1, 101)


def random_fd(rng, n, basis=BASIS):
    return fdf.FData(rng.standard_normal((basis.nbasis, n)), basis)
