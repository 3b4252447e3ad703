import numpy as np

import fdfactor as fdf
from tests.samples import BASIS
from tests.support import close


def test_all_harmonics_rebuild_new_curves():
    rng = np.random.default_rng(0)
    both, new = (fdf.FData(rng.standard_normal((6, n, 2)), BASIS) for n in (30, 3))
    pca = fdf.pca_fd(both, 12, fdf.FDPar(BASIS, 2, 1e-4))
    close(pca.reconstruct(new).coefs, new.coefs, 1e-8)
    close(pca.varimax().reconstruct(new).coefs, new.coefs, 1e-8)
    close(pca.transform(both.to_basis(fdf.create_bspline_basis((0, 1), 9))), pca.scores)


def test_share_of_variance(temperature):
    pca = fdf.pca_fd(temperature, 0.99)
    assert pca.varprop[:-1].sum() < 0.99 <= pca.varprop.sum()
    left = ((temperature - pca.reconstruct()) ** 2).integrate().mean()
    close(left, pca.values[len(pca.harmonics) :].sum(), 1e-6)
