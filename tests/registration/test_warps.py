import numpy as np
import pytest

import fdfactor as fdf
from tests.samples import T
from tests.support import close


def test_registration_recovers_known_warps(warped):
    target, curves, warps, sizes = warped
    result = fdf.register_fd(target, curves)
    close(result.warp(T), warps, 0.005)
    close(result.fd(T), (target * fdf.FData([sizes], fdf.create_constant_basis()))(T), 0.01)
    close(fdf.register_fd(target, curves / sizes, criterion="squares").warp(T), warps, 0.005)
    close(fdf.landmark_register(curves, warps[[30, 70]].T, [0.3, 0.7]).warp(T), warps, 0.02)


def test_amplitude_and_phase(warped):
    _, curves, _, sizes = warped
    assert fdf.register_fd(curves / sizes).phase_share > 0.999
    result = fdf.register_fd(curves)
    before, after = curves(T).values, result.fd(T).values
    stretch = np.mean(before**2) / np.mean(after**2)
    assert result.phase == pytest.approx(
        stretch * np.mean(after.mean(1) ** 2) - np.mean(before.mean(1) ** 2), rel=0.02
    )
    assert result.amplitude == pytest.approx(stretch * np.mean(after.var(1)), rel=0.02)


def peaks(t):
    return np.exp(-((t - 0.3) ** 2) / 0.01) + 0.7 * np.exp(-((t - 0.7) ** 2) / 0.01) + 0.3 * t


@pytest.mark.parametrize("criterion", ["eigen", "elastic"])
def test_level_and_size_are_not_timing(criterion):
    t, bends = np.linspace(0, 1, 201), np.linspace(-0.6, 0.6, 6)
    warps = np.expm1(np.outer(t, bends)) / np.expm1(bends)
    inverses = np.log1p(np.outer(t, np.expm1(bends))) / bends
    sizes, levels = np.geomspace(0.01, 100, 6), np.linspace(50, -50, 6)
    curves = fdf.data2fd(t, peaks(inverses) * sizes + levels)
    result = fdf.register_fd(fdf.data2fd(t, peaks(t)), curves, criterion=criterion)
    close(result.warp(t), warps, 0.01)
    close(result.inverse_warp(t), inverses, 0.01)
    close(result.inverse_warp[1](result.warp[1](t).values), t, 1e-4)
    close(result.apply(result.fd, inverse=True)(t), curves(t), 1e-3)
    plain = fdf.register_fd(fdf.data2fd(t, peaks(inverses)), criterion=criterion)
    close(fdf.register_fd(curves, criterion=criterion).warp(t), plain.warp(t), 0.005)
    assert plain.phase_share > 0.99
    still = fdf.data2fd(t, peaks(t)[:, None] * sizes + levels)
    close(fdf.register_fd(still, criterion=criterion).warp(t), np.outer(t, np.ones(6)), 1e-3)


def test_squares_warn_of_levels():
    with pytest.warns(fdf.FitWarning, match="in level"):
        fdf.register_fd(fdf.data2fd(T, peaks(T)[:, None] + [-0.2, 0.2]), criterion="squares")


@pytest.mark.parametrize("criterion", ["eigen", "squares", "elastic"])
@pytest.mark.parametrize("basis", [fdf.create_fourier_basis((0, 1), 7), None])
def test_cycles_are_shifted_around(criterion, basis, tmp_path):
    shifts = np.linspace(-0.3, 0.3, 4)
    angles = 2 * np.pi * (T[:, None] - shifts)
    fd = fdf.smooth_basis(T, np.sin(angles) + 0.5 * np.cos(2 * angles), basis, lam=1e-12).fd
    fdf.save(fdf.register_fd(fd, criterion=criterion, periodic=True), tmp_path / "a.nc")
    result = fdf.load(tmp_path / "a.nc")
    assert result.fd(T).std("curve").max() < 0.02
    close(result.warp(T), T[:, None] + shifts, 0.01)
    close(result.inverse_warp(T), T[:, None] - shifts, 0.01)
    close(result.apply(fd)(T), result.fd(T), 1e-6)
