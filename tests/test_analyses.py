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
