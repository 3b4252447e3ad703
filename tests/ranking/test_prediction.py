import numpy as np
import pytest

import fdfactor as fdf
from tests.support import close, inside

BASIS, T = fdf.create_bspline_basis((0, 1), 6), np.linspace(0, 1, 2001)


def skewed(rng, *shape):
    return fdf.FData(rng.exponential(size=(6, *shape)), BASIS)


@pytest.mark.parametrize("variables", [(), (2,)])
def test_it_holds_whole_new_curves_of_any_distribution(variables):
    rng, out = np.random.default_rng(0), []
    for _ in range(100):
        band = fdf.prediction_band(skewed(rng, 39, *variables), 0.9)
        out.append(np.mean(band.pvalue(skewed(rng, 100, *variables)).values <= 0.1))
    assert 0.08 < np.mean(out) < 0.115


def test_distances_are_from_the_other_curves():
    curves = skewed(np.random.default_rng(0), 19)
    values, far = curves(T).values, []
    for k in range(19):
        rest = np.delete(values, k, axis=1)
        far.append(np.max(abs(values[:, k] - rest.mean(axis=1)) / rest.std(axis=1, ddof=1)))
    assert fdf.prediction_band(curves, 0.8).critical == pytest.approx(np.sort(far)[15], rel=1e-3)


def test_a_curve_leaves_the_band_when_its_pvalue_is_small():
    rng = np.random.default_rng(0)
    usual, new = fdf.prediction_band(skewed(rng, 59), 0.8), skewed(rng, 200)
    held = inside(usual.band(T).expand_dims("new", 1), new(T).values).all(axis=0)
    assert (held == (usual.pvalue(new).values > 0.2)).all() and 0 < held.sum() < 200


def test_too_few_curves_are_refused_with_what_would_do():
    curves = skewed(np.random.default_rng(0), 18)
    with pytest.raises(ValueError, match=r"at least 19, or level=0\.94"):
        fdf.prediction_band(curves)
    assert fdf.prediction_band(curves, 0.94).critical > 0


def test_curves_that_all_start_at_one_value_are_judged_elsewhere():
    coefs = np.random.default_rng(0).normal(size=(6, 40)) * (np.arange(6) > 0)[:, None] + 5
    curves = fdf.FData(coefs, BASIS)
    usual = fdf.prediction_band(curves[:39])
    assert usual.critical < 5 and usual.pvalue(curves.mean()) == 1
    assert usual.pvalue(curves.mean() + 0.01) == 0.025


def test_gait_is_judged_on_both_joints_saved_and_drawn(tmp_path):
    angles = fdf.datasets.gait().to_dataarray("joint").transpose(..., "joint")
    fit = fdf.smooth_basis(angles, period=1)
    stiff = angles[:, :2] * [1, 0.5]
    usual, new = fdf.prediction_band(fit), fit.transform(stiff)
    assert (usual.pvalue(new) == 0.025).all() and usual.pvalue(new).dims == angles.dims[1:2]
    fdf.save(usual, tmp_path / "band.nc")
    close(fdf.load(tmp_path / "band.nc").band(0.3).upper, usual.band(0.3).upper)
    assert len(usual.plot(new).axes) == 2
