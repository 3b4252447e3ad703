import numpy as np
import pytest

import fdfactor as fdf
from tests.samples import T


@pytest.fixture(scope="module")
def temperature(weather):
    return fdf.smooth_basis(weather.temperature, fdf.create_bspline_basis((1, 365), 12)).fd


@pytest.fixture(scope="module")
def warped():
    """Curves of different sizes that show one shape on their own clocks."""
    bends, sizes = np.array([-0.9, -0.4, 0.3, 0.8]), np.array([1.3, 0.8, 1.1, 0.9])
    clocks = np.expm1(bends * T[:, None]) / np.expm1(bends)

    def shape(t):
        return np.exp(-60 * (t - 0.3) ** 2) + 0.7 * np.exp(-60 * (t - 0.7) ** 2)

    warps = np.log1p(T[:, None] * np.expm1(bends)) / bends
    return fdf.data2fd(T, shape(T)), fdf.data2fd(T, sizes * shape(clocks)), warps, sizes
