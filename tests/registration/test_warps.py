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
