from dataclasses import replace

import numpy as np
import pytest

import fdfactor as fdf
from tests.support import close, inside

BASIS, T = fdf.create_fourier_basis((0, 1), 5), np.linspace(0, 1, 21)
SD = np.array([3, 1.5, 0.6, 0.3, 0.1])


def sample(rng, n=80, repeats=1):
    return fdf.FData(np.repeat(SD[:, None] * rng.normal(size=(5, n)), repeats, axis=1), BASIS)


def test_harmonics_variances_and_shares_are_covered():
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        pca = fdf.pca_fd(sample(rng))
        truth, ends = BASIS(T).values[:, :2] * np.sign(np.diag(pca.harmonics.coefs)), pca.conf_int()
        whole = inside(pca.band(T, simultaneous=True), truth).all(axis=0)
        held.append([inside(pca.band(T), truth).mean(), whole.mean()])
        for name, value in ("variance", SD[:2] ** 2), ("share", SD[:2] ** 2 / (SD @ SD)):
            held[-1].append(np.mean((ends[name][:, 0] < value) & (value < ends[name][:, 1])))
    assert ((np.mean(held, axis=0) > 0.91) & (np.mean(held, axis=0) < 0.985)).all()


def test_large_samples_have_andersons_errors():
    pca = fdf.pca_fd(sample(np.random.default_rng(0), 20_000), 1)
    values = SD**2
    want = np.sqrt(
        BASIS(T).values[:, 1:] ** 2 @ (values[0] * values[1:] / (values[0] - values[1:]) ** 2)
    )
    np.testing.assert_allclose(pca.band(T).se[:, 0], want / np.sqrt(20_000), rtol=0.06)
    width = np.diff(np.log(pca.conf_int().variance[0]))
    assert width == pytest.approx(2 * 1.96 * np.sqrt(2 / 20_000), rel=0.05)


def test_repeats_add_nothing_once_they_are_clustered():
    once, often = (sample(np.random.default_rng(0), repeats=k) for k in (1, 4))
    clustered = fdf.pca_fd(often, cluster=np.arange(320) // 4).band(T).se
    np.testing.assert_allclose(clustered, fdf.pca_fd(once).band(T).se, rtol=0.02)
    with pytest.warns(fdf.DependenceWarning):
        fdf.pca_fd(often).band(T)


def test_close_eigenvalues_warn_and_rotated_variances_are_refused():
    pca = fdf.pca_fd(fdf.FData(np.random.default_rng(0).normal(size=(5, 40)), BASIS))
    with pytest.warns(fdf.CoverageWarning, match="Harmonics 0 to 2 are too close"):
        pca.band()
    with pytest.raises(ValueError, match="before varimax"):
        pca.varimax().conf_int()


def test_bands_are_saved_and_drawn_for_several_variables(tmp_path):
    angles = fdf.datasets.gait().to_dataarray("joint").transpose(..., "joint")
    pca = fdf.pca_fd(fdf.smooth_basis(angles, period=1))
    fdf.save(pca, tmp_path / "pca.nc")
    close(fdf.load(tmp_path / "pca.nc").band(0.3).se, pca.band(0.3).se)
    assert len(pca.plot("band").axes) == 2


def test_bands_of_many_curves_allow_for_smoothing_bias():
    rng, shapes = np.random.default_rng(0), BASIS(T).values
    y = shapes @ sample(rng, 20_000).coefs.values + rng.normal(size=(21, 20_000))
    fit = fdf.smooth_basis(T, y)
    known, bare = fdf.pca_fd(fit), fdf.pca_fd(fit.fd)
    truth = shapes[:, :2] * np.sign(shapes.T @ known.harmonics(T).values).diagonal()
    assert inside(bare.band(T), truth).mean() < 0.8 and inside(known.band(T), truth).mean() > 0.95


def test_rotated_harmonics_are_covered_once_the_true_ones_are_turned_to_them():
    rng, shapes, held = np.random.default_rng(0), BASIS(T).values[:, :2], []
    for _ in range(60):
        pca = fdf.pca_fd(sample(rng)).varimax()
        left, _, right = np.linalg.svd(pca.harmonics.coefs.values[:2])
        held.append(inside(pca.band(T), shapes @ left @ right).mean())
    assert 0.91 < np.mean(held) < 0.985


def test_the_levels_of_a_multilevel_analysis_have_no_such_errors():
    found = fdf.multilevel_pca(sample(np.random.default_rng(0)), np.arange(80) // 4)
    with pytest.raises(ValueError, match="cluster="):
        found.within.band()


def test_a_result_saved_with_only_its_leading_harmonics_has_the_same_band():
    pca = fdf.pca_fd(sample(np.random.default_rng(0)))
    close(replace(pca, _all=None, _variances=None).band(T).se, pca.band(T).se)


def test_the_scree_plot_draws_the_variances():
    pca = fdf.pca_fd(sample(np.random.default_rng(0)))
    ax = pca.plot("scree")
    close(ax.lines[0].get_ydata(), pca.values)
    with pytest.raises(ValueError, match="scree"):
        pca.plot(None)
