"""Several variables at once, by permutations and by normal theory."""

import numpy as np
import pytest
import xarray as xr
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.multivariate import test_mvmean as one_sample
from statsmodels.stats.multivariate import test_mvmean_2indep as two_samples

import fdfactor as fdf
from fdfactor.inference.bands import HotellingField
from tests.support import close, inside

T, BASIS = np.linspace(0, 1, 21), fdf.create_bspline_basis((0, 1), 7)


def readings(seed, n=24, shift=(0, 0), rho=0.5):
    rng, group = np.random.default_rng(seed), np.arange(n) >= n // 2
    coefs = rng.normal(size=(7, n, 2)) @ np.linalg.cholesky([[1, rho], [rho, 1]]).T
    coefs[3] += np.outer(group, shift)
    coords = {"t": T, "id": range(n), "joint": ["hip", "knee"], "ill": ("id", group)}
    return xr.DataArray(
        np.tensordot(BASIS(T).values, coefs, 1) * [1, 1e4], coords, ("t", "id", "joint")
    )


def fitted(*given, **options):
    return fdf.smooth_basis(readings(*given, **options), BASIS, lam=0)


def all_three(fit, nperm=199):
    ill, well = (fit.fd.sel(ill=own) for own in (True, False))
    return (
        fdf.tperm_fd(ill, well, nperm, argvals=T, rng=0),
        fdf.fperm_fd(fit, "~ ill", nperm=nperm, argvals=T, term="ill", rng=0),
        fit.population_contrast(fit.group_weights("ill", True, False)),
    )


def test_the_statistic_is_hotellings():
    values, (t, f, contrast) = readings(0).values / [1, 1e4], all_three(fitted(0), 1)
    want = [two_samples(own[12:], own[:12]).t2 for own in values]
    for found in t.pointwise, f.pointwise, contrast.to_dataset(T).hotelling:
        close(found, want, 1e-6)
    fd = fitted(0).fd
    close(
        fdf.tperm_fd(fd, None, 1, argvals=T).pointwise, [one_sample(own).t2 for own in values], 1e-6
    )


def test_several_groups_get_the_hotelling_lawley_trace():
    fd, codes = fitted(0).fd, np.arange(24) % 3
    found = fdf.fperm_fd(fd.assign_coords(g=codes), "~ C(g)", nperm=1, argvals=[0.5], term="C(g)")
    test = MANOVA(fd(0.5).values / [1, 1e4], np.eye(3)[codes]).mv_test(
        [("g", np.diff(np.eye(3), axis=0))]
    )
    close(found.pointwise, test["g"]["stat"].loc["Hotelling-Lawley trace", "Value"] * 21 / 2, 1e-6)


def test_a_difference_that_only_the_correlation_shows():
    fit = fitted(0, 40, (0.25, -0.25), 0.99)
    for test in all_three(fit):
        ((start, end, pvalue, which),) = test.regions().values
        assert start < 0.5 < end and pvalue < 0.01 and which == "together"
    for joint in "hip", "knee":
        own = fit.fd.sel(joint=joint)
        assert fdf.tperm_fd(own[:20], own[20:], 199, rng=0).pvalue > 0.05


def test_regions_name_the_variable(tmp_path):
    for test in all_three(fitted(0, 40, (0, 4))):
        fdf.save(test, tmp_path / "test.nc")
        assert fdf.load(tmp_path / "test.nc").regions().variable.tolist() == ["knee"]


@pytest.mark.parametrize("count", [1, 3])
def test_the_largest_statistic_has_the_level_that_the_field_says(count):
    rng, design, pvalues = np.random.default_rng(0), BASIS(T).values, []
    for coefs in rng.normal(size=(2000, count * 7, 15)):
        covariance = np.cov(coefs).reshape(count, 7, count, 7) / 15
        field = HotellingField(design, coefs.mean(axis=1).reshape(count, 7).T, covariance, 14)
        pvalues.append(field.pvalues(field.statistic.max()))
    assert 0.03 < np.mean(np.less(pvalues, 0.05)) < 0.06
    assert field.pvalues(field.critical(0.05)) == pytest.approx(0.05)


def test_each_variable_has_the_band_that_it_would_have_alone():
    y = readings(0) + np.random.default_rng(0).normal(size=(21, 24, 2)) * [0.1, 1e3]
    both, knee = fdf.smooth_basis(y), fdf.smooth_basis(y.sel(joint="knee"))
    b = both.group_weights("ill", True, False)
    for part in "estimate", "se":
        close(
            both.population_contrast(b).band(T)[part].sel(joint="knee"),
            knee.population_contrast(b).band(T)[part],
            1e-4,
        )


def test_pairs_match_variables_by_label_and_few_curves_are_refused():
    fd = fitted(0).fd
    other = fitted(1).fd.isel(joint=[1, 0])
    close(
        fdf.tperm_fd(fd, other, 1, paired=True).pointwise,
        fdf.tperm_fd(fd - other, None, 1).pointwise,
        1e-6,
    )
    with pytest.raises(ValueError, match="too few curves to test 2 variables"):
        fdf.tperm_fd(fd[:2])


def test_the_effect_size_is_cohens_and_its_band_holds():
    held, shapes = [], BASIS(T).values
    for seed in range(200):
        y = readings(seed, 30, (2, 0)).sel(joint="hip")
        fit = fdf.smooth_basis(y, BASIS, lam=0)
        band = fit.population_contrast(fit.group_weights("ill", True, False)).effect_size(T)
        held.append(inside(band, 2 * shapes[:, 3] / np.linalg.norm(shapes, axis=1)).mean())
    well, ill = y.values[:, :15], y.values[:, 15:]
    pooled = np.sqrt((well.var(axis=1, ddof=1) + ill.var(axis=1, ddof=1)) / 2)
    close(band.estimate, (ill.mean(axis=1) - well.mean(axis=1)) / pooled)
    assert 0.93 < np.mean(held) < 0.98
    with pytest.raises(ValueError, match="population_contrast"):
        fit.contrast({0: 1}).effect_size()


@pytest.mark.parametrize("term", [None, "few"])
def test_shuffles_warn_of_a_small_group_that_varies_more(term):
    def notes(spread, seed):
        y = readings(seed, 48).assign_coords(few=("id", np.arange(48) < 12))
        fit = fdf.smooth_basis(y * spread**y.few, BASIS, lam=0)
        said = fdf.fperm_fd(fit, "~ few", term=term, nperm=1).summary().notes
        return any("reject too often" in note for note in said)

    assert all(notes(2, seed) for seed in range(5))
    assert not any(notes(spread, seed) for seed in range(5) for spread in (1, 0.5))


def test_more_variables_than_residual_dof_are_refused():
    fit = fitted(0, n=3)
    with pytest.raises(ValueError, match="too few curves to test 2 variables"):
        fdf.tperm_fd(fit.fd[:2], paired=True, fd2=fit.fd[:2] * 2)
    with pytest.raises(ValueError, match="too few curves to test 2 variables"):
        HotellingField(BASIS(T).values, np.ones((7, 2)), np.eye(14).reshape(2, 7, 2, 7), 1)
