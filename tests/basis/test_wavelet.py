import numpy as np
import pytest
import pywt

import fdfactor as fdf
from tests.support import close, noisy_curves


@pytest.mark.parametrize("name", ["haar", "db2", "sym8"])
def test_orthonormal_and_spans_the_constant(name):
    basis = fdf.create_wavelet_basis((2, 6), 8, name)
    close(basis.penalty(0), np.eye(8))
    close(basis(np.linspace(2, 6, 9))[:, 0], 0.5)


def test_haar_fit_is_the_discrete_transform():
    y = np.random.default_rng(0).standard_normal(16)
    fit = fdf.smooth_basis(
        (np.arange(16) + 0.5), y, fdf.create_wavelet_basis((0, 16), 16, "haar"), lam=0
    )
    close(fit.fd.coefs, np.concatenate(pywt.wavedec(y, "haar")))


def test_penalties():
    (t, y), basis = noisy_curves(p=100), fdf.create_wavelet_basis((0, 1), 32)
    assert fdf.smooth_basis(t, y, basis).lfd == fdf.Lfd(1)
    close(fdf.smooth_basis(t, y, basis, lam=1e9).fitted, np.tile(y.mean(axis=0), (100, 1)), 1e-6)
    with pytest.raises(ValueError, match="lfd=1"):
        fdf.smooth_basis(t, y, basis, lfd=2)
    with pytest.raises(ValueError, match="16 or 32"):
        fdf.create_wavelet_basis((0, 1), 20)
