import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf
from tests.io.test_store import copies, same
from tests.samples import T
from tests.support import close


def test_phase_plane_of_a_wave_is_an_ellipse():
    wave = fdf.FData([0, 1, 0], fdf.create_fourier_basis((0, 2 * np.pi)))
    ax = wave.plot_phase_plane(marks={"start": 0})
    close(np.hypot(*ax.lines[2].get_data()), 1 / np.sqrt(np.pi))
    assert ax.texts[0].get_text() == "start"


def test_every_result_is_reported_drawn_and_saved(temperature, warped, weather, tmp_path):
    results = [
        fdf.pca_fd(temperature, 4).varimax(),
        fdf.pca_fd(fdf.smooth_basis(fdf.datasets.gait().to_dataarray().T)),
        fdf.cca_fd(temperature, temperature**2, 2, fdf.FDPar(temperature.basis, 2, 1e7)),
        fdf.fregress(weather.latitude, temperature, formula="~ region"),
        fdf.fregress(temperature, "~ region"),
        fdf.tperm_fd(temperature[:15], temperature[15:], 99, rng=0),
        fdf.fperm_fd(weather.latitude, temperature, nperm=99, rng=0),
        fdf.smooth_monotone(fdf.datasets.growth().height[:, :2], lam=0.1),
        fdf.smooth_pos(weather.precipitation[:, :2], lam=1e4),
        fdf.register_fd(*warped[:2]),
        fdf.fbplot(temperature),
    ]
    for result in results:
        assert type(result).__name__ in repr(result)
        result.plot().figure.draw_without_rendering()
        for copy in copies(result, tmp_path):
            same(copy, result)
            assert copy.summary().as_latex() == result.summary().as_latex()
            if hasattr(result, "predict"):
                same(copy.predict(temperature[:2]), result.predict(temperature[:2]))


OTHER_RANGE = fdf.create_bspline_basis((0, 365), 6)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda fd: fdf.pca_fd(fd, 2, OTHER_RANGE), "different ranges"),
        (lambda fd: fdf.tperm_fd(fd, fdf.FData(np.eye(6), OTHER_RANGE)), "different ranges"),
        (lambda fd: fdf.register_fd(fdf.FData(np.ones(6), OTHER_RANGE), fd), "different ranges"),
        (
            lambda fd: fdf.fregress(fd, fd.to_basis(fdf.create_bspline_basis((5, 300), 6))),
            "different ranges",
        ),
        (lambda fd: fdf.fregress(fd[:20], fd[10:30]), "labels do not match"),
        (lambda fd: fdf.cca_fd(fd[:20], fd[10:30]), "labels do not match"),
        (
            lambda fd: fdf.landmark_register(fd, pd.Series(np.full(35, 100.0))),
            "labels do not match",
        ),
        (lambda fd: fdf.pca_fd(fd[0]), "too few"),
        (lambda fd: fdf.pca_fd(fd[:3], 3), "at most 2"),
        (lambda fd: fdf.pca_fd(fd * 0 + 1), "do not vary"),
        (lambda fd: fdf.fbplot(fd[:2]), "too few"),
        (lambda fd: fdf.cca_fd(fd[:20], fd[:20] * 2), "give a penalty"),
        (lambda fd: fdf.fregress(fd[:2], "~ latitude"), "too few"),
        (lambda fd: fdf.fregress(fd, "~ latitude + I(2 * latitude)"), "singular.*I\\(2"),
        (lambda fd: fdf.fregress(fd.coefs.latitude, [fd, fd]), "singular"),
        (lambda fd: fdf.fregress(fd, [fd, fd]), "singular"),
        (lambda fd: fdf.fregress(fd[:9].coefs.latitude, fd[:9], lam=0), "singular"),
        (lambda fd: fdf.fregress(fd, "~ altitude"), "no coordinate"),
        (lambda fd: fdf.fregress(fd, "~ np.load('x')"), "simple terms"),
        (
            lambda fd: fdf.fregress(fd, "~ region", lam=1).predict({"region": ["Mars"]}),
            "has not seen",
        ),
        (lambda fd: fdf.landmark_register(fd, np.tile([200, 100], (35, 1))), "do not increase"),
        (lambda fd: fdf.smooth_pos(T, -T), "no value above 0"),
    ],
)
def test_bad_input(temperature, act, message):
    with pytest.raises(ValueError, match=message):
        act(temperature)


def test_cca_of_default_smooths_is_that_of_their_values():
    from statsmodels.multivariate.cancorr import CanCorr

    rng, t = np.random.default_rng(0), np.arange(10.0)
    walks = rng.standard_normal((10, 300)).cumsum(axis=0)
    data = [walks + rng.standard_normal(walks.shape) for _ in range(2)]
    found = fdf.cca_fd(*(fdf.smooth_basis(t, y) for y in data))
    close(found.corr[:10], CanCorr(data[0].T, data[1].T).cancorr, 1e-7)


def test_permutations_go_in_blocks_and_have_a_limit(temperature, monkeypatch):
    def run():
        return (
            fdf.tperm_fd(temperature[:15], temperature[15:], 19, rng=0),
            fdf.fperm_fd(temperature, "~ region", nperm=19, rng=0),
        )

    whole = run()
    monkeypatch.setattr(fdf.permutation.schemes, "_BLOCK_CELLS", 1000)
    monkeypatch.setattr(fdf.permutation.schemes, "_KEPT_CELLS", 1000)
    for one, other in zip(whole, run(), strict=True):
        close(other.null, one.null, 1e-10)
    many = fdf.FData(np.ones((1, 5000)), fdf.create_constant_basis())
    with pytest.raises(ValueError, match="over the limit"):
        fdf.tperm_fd(many, many, argvals=np.linspace(0, 1, 100_000))


def test_numpy_functions_of_curves():
    height, ages = fdf.smooth_basis(fdf.datasets.growth().height[:, :3]).fd, np.linspace(1, 18, 50)
    close(np.log(height)(ages), np.log(height(ages)), 1e-8)
    close(np.exp(np.log(height))(ages), height(ages), 1e-7)
    close((np.arange(3) - height)(ages), np.arange(3) - height(ages).values, 1e-10)
    assert np.log(height).coefs.name == "log height"
    with pytest.raises(ValueError, match="reaches zero"):
        np.log(height - 100)


def test_one_variable_against_another():
    gait = fdf.datasets.gait()
    both, t = fdf.smooth_basis(gait.to_dataarray()).fd, gait.time.values
    hip, knee = both.sel(variable="hip"), both.sel(variable="knee")
    for ax in (both.plot_against(t=t), knee.plot_against(hip[::-1], t)):
        close(ax.lines[2].get_data(), [hip(t)[:, 2], knee(t)[:, 2]])
