"""Curves as the response, in worlds with a known truth."""

from functools import partial

import numpy as np
import pytest
from scipy import special

import fdfactor as fdf
from fdfactor.solvers.engine.curve_errors import ResponseFit
from tests.samples import labelled, wander
from tests.support import close, inside, real_data

T = np.linspace(0, 1, 21)


def generators(count):
    return map(np.random.default_rng, range(count))


def test_drop_out_after_low_readings_leaves_no_bias():
    found, arm = [], np.arange(200) % 2
    for rng in generators(8):
        y = np.outer(-1.5 * T, arm) + wander(rng, T, 200) + 0.3 * rng.normal(size=(21, 200))
        leaves = rng.random(y.shape) < 0.3 * special.expit(-3 * (y + 1))
        y[1:][np.cumsum(leaves, 0)[:-1] > 0] = np.nan
        stayers = np.nanmean(y[-1, arm == 1]) - np.nanmean(y[-1, arm == 0])
        found.append([fdf.fregress(labelled(T, y, arm=arm), "~ arm").beta["arm"](1), stayers])
    ours, stayers = np.mean(found, axis=0)
    close(ours, -1.5, 0.2)
    assert stayers > -1.15


def test_a_narrow_effect_is_found():
    rng, t, arm = np.random.default_rng(0), np.linspace(0, 1, 300), np.arange(80) % 2
    spike = np.exp(-0.5 * ((t - 0.3) / 0.01) ** 2)
    y = np.outer(spike, arm) + wander(rng, t, 80) + 0.3 * rng.normal(size=(300, 80))
    slope = fdf.fregress(labelled(t, y, arm=arm), "~ arm").beta["arm"]
    close(slope(0.3) - slope([0.26, 0.34]).mean(), 1, 0.2)


def resampled_coverage(t, groups, size, smooth=lambda y: y):
    """Return the coverage of the difference of two groups' means, in samples drawn from them."""
    truth, held = groups[1].mean(axis=1) - groups[0].mean(axis=1), []
    for rng in generators(20):
        y = np.hstack([rng.choice(own, size, axis=1) for own in groups])
        model = fdf.fregress(smooth(labelled(t, y, arm=np.repeat([0, 1], size))), "~ arm")
        held.append(inside(model.term("arm").band(t), truth))
    return np.mean(held)


def test_an_effect_in_the_shape_of_a_rough_mode_is_kept():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 100)
    mode = np.exp(-(((t - 0.3) / 0.02) ** 2)) - np.exp(-(((t - 0.7) / 0.03) ** 2))
    groups = [np.outer(mode, rng.normal(k, 1, 2000)) for k in (0, 1.2)]
    groups = [
        own + 0.1 * wander(rng, t, 2000) + 0.02 * rng.normal(size=own.shape) for own in groups
    ]
    assert resampled_coverage(t, groups, 20) > 0.9


def test_precise_readings_in_a_small_basis():
    height = fdf.datasets.growth().height
    groups = [height.values[:, height.sex == sex] for sex in ("boy", "girl")]
    smooth = partial(fdf.smooth_basis, nbasis=12)
    assert resampled_coverage(height.age.values, groups, 15, smooth) > 0.9


def test_a_band_reaches_a_bend_that_was_smoothed_away(monkeypatch):
    t, y = real_data("ecb_yields")
    steep = (y[-1] - y[0]) > np.median(y[-1] - y[0])
    held = resampled_coverage(t, groups := [y[:, ~steep], y[:, steep]], 8)
    monkeypatch.setattr(ResponseFit, "_belied", lambda *_: 0)
    assert held > max(0.85, resampled_coverage(t, groups, 8))


@pytest.mark.parametrize("curves", [True, False])
def test_a_small_variable_group_has_its_own_errors(curves):
    arm, rows = 1 * (np.arange(60) < 12), []
    for rng in generators(60):
        y = (wander(rng, T, 60) + 0.3 * rng.normal(size=(21, 60))) * (1 + 2 * arm)
        model = fdf.fregress(labelled(T, y) if curves else y[0], {"arm": arm})
        new = model.predict({"arm": [0, 1]}, "prediction", **{"t": 0} if curves else {})
        rows.append([model.anova().pvalue["arm"] < 0.05, *new.se.values])
    rejects, quiet, noisy = np.mean(rows, axis=0)
    assert rejects < 0.11  # one variance for all gives 0.3
    close(noisy / quiet, 3, 0.6)


@pytest.mark.parametrize("curves", [True, False])
def test_a_series_may_vary_more_at_weekends(curves):
    weekend, ratios = 1 * (np.arange(210) % 7 > 4), []
    for rng in generators(10):
        y = (wander(rng, T, 210) + 0.3 * rng.normal(size=(21, 210))) * (1 + 3 * weekend)
        fits = [
            fdf.fregress(labelled(T, y) if curves else y[0], {"weekend": weekend}, serial=serial)
            for serial in (True, None)
        ]
        ratios.append(np.divide(*(fit.se[len(fit.se) // 2 :].mean() for fit in fits)))
    close(np.mean(ratios), 1, 0.15)  # one variance for all days would give 0.67


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_effect_within_clusters_is_not_smoothed_away(family):
    who, brace, found = np.arange(120) // 6, np.arange(120) % 2, []
    truth = 0.3 * np.exp(-(((T - 0.7) / 0.15) ** 2))
    for rng in generators(5):
        y = (
            5
            + np.outer(truth, brace)
            + 0.6 * wander(rng, T, 20)[:, who]
            + 0.1 * wander(rng, T, 120)
        )
        y = rng.normal(y, 0.1) if family == "gaussian" else rng.poisson(np.exp(y))
        model = fdf.fregress(labelled(T, y, brace=brace, ID=who), "~ brace + (1|ID)", family=family)
        found.append(model.beta["brace"]([0.3, 0.7]))
    close(np.mean(found, axis=0), [0, 0.3], 0.05)


@pytest.mark.parametrize("seed", [2, 18])  # in which whole steps go to and fro without end
def test_rates_of_very_unlike_subjects_settle(seed):
    rng, who, brace = np.random.default_rng(seed), np.arange(120) // 6, np.arange(120) % 2
    truth = 0.3 * np.exp(-(((T - 0.7) / 0.15) ** 2))
    y = 5 + np.outer(truth, brace) + 1.2 * wander(rng, T, 20)[:, who] + 0.1 * wander(rng, T, 120)
    y = labelled(T, rng.poisson(np.exp(y)), brace=brace, ID=who)
    model = fdf.fregress(y, "~ brace + re(ID)", family="poisson")
    assert model.converged
    close(model.beta["brace"]([0.3, 0.7]), [0, 0.3], 0.1)


@pytest.mark.filterwarnings("ignore::fdfactor.DependenceWarning")
@pytest.mark.parametrize(
    ("n", "each", "more"), [(20, 1, ""), (36, 3, "+ re(ID)"), (36, 3, "+ (1|ID)")]
)
def test_errors_allow_for_a_working_covariance_from_few_curves(n, each, more):
    who, squares = np.arange(n) // each, []
    for rng in generators(100):
        y = wander(rng, T, n // each)[:, who] + 0.3 * wander(rng, T, n)
        y += 0.05 * rng.normal(size=y.shape)
        y[0, 0] = np.nan
        model = fdf.fregress(labelled(T, y, arm=who % 2, ID=who), "~ arm" + more, lam=1e4)
        squares.append(np.square([model.stderr(T)["arm"], model.beta["arm"](T)]))
    # Without the allowance these are 0.5 to 0.65.
    close(np.divide(*np.mean(squares, axis=(0, 2))), 1, 0.25)


def test_noise_hides_neither_subjects_nor_a_groups_larger_curves():
    rng, t, who = np.random.default_rng(0), np.linspace(0, 1, 60), np.arange(240) // 4
    own, noise = wander(rng, t, 240), 0.5 * rng.normal(size=(60, 240))
    with pytest.warns(fdf.DependenceWarning, match="cluster='ID'"):
        fdf.fregress(labelled(t, own + 0.6 * wander(rng, t, 60)[:, who] + noise, ID=who), "~ 1")
    y = labelled(t, own * (1 + 2 * (who % 2)) + noise, arm=who % 2)
    quiet, wild = fdf.fregress(y, "~ arm").predict({"arm": [0, 1]}, "prediction", t=0.5).se.values
    close(wild / quiet, y[:, y.arm == 1].std() / y[:, y.arm == 0].std(), 0.3)


def test_bands_hold_with_few_subjects_of_unequal_size():
    held = []
    for rng in generators(30):
        who = np.repeat(np.arange(14), rng.choice([1, 2, 8], 14))
        y = np.outer(np.sin(3 * T), who % 2) + wander(rng, T, 14)[:, who]
        y += 0.5 * wander(rng, T, len(who)) + 0.3 * rng.normal(size=y.shape)
        model = fdf.fregress(labelled(T, y, arm=who % 2, ID=who), "~ arm + re(ID)")
        held.append(inside(model.term("arm").band(T), np.sin(3 * T)).mean())
    assert 0.9 < np.mean(held) < 0.99


@pytest.mark.parametrize("between", [0, 1])
def test_a_covariate_that_acts_otherwise_between_curves_is_noted(between):
    rng = np.random.default_rng(0)
    z = rng.normal(size=100) + rng.normal(size=(21, 100))
    y = z + between * z.mean(axis=0) + wander(rng, T, 100) + 0.3 * rng.normal(size=z.shape)
    x = {"z": labelled(T, z)}
    model = fdf.fregress(labelled(T, y), x, formula="~ z")
    close(model.beta["z"](T), 1, 0.1)
    assert ("Add ff(z)" in " ".join(model.summary().notes)) == between
    assert not fdf.fregress(labelled(T, y), x, formula="~ z + ff(z)").summary().notes


def test_sampling_weights_give_the_populations_effect():
    rng, arm = np.random.default_rng(0), np.arange(2000) % 2
    level = rng.normal(0.7 * arm, 1)  # in one arm, high curves were sampled more often
    y = labelled(T, level + rng.normal(size=(21, 2000)), arm=arm, w=np.exp(-0.7 * arm * level))
    assert inside(fdf.fregress(y, "~ arm", sampling_weights="w").term("arm").band(T), 0).all()
    close(fdf.fregress(y, "~ arm").beta["arm"](T), 0.7, 0.2)


def test_surfaces_are_found_beside_each_other():
    rng, age = np.random.default_rng(0), np.linspace(20, 80, 150)
    z, beta = rng.normal(size=(21, 150)), 4 * np.outer(np.sin(5 * T), np.cos(3 * T))
    effect = np.outer(1 + T, np.sin(age / 12))
    effect -= effect.mean(axis=1, keepdims=True)
    y = effect + np.trapezoid(beta[..., None] * z[:, None], T, axis=0)
    y += 0.2 * wander(rng, T, 150) + 0.1 * rng.normal(size=y.shape)
    model = fdf.fregress(labelled(T, y, age=age), {"z": labelled(T, z)}, formula="~ s(age) + ff(z)")
    for band, truth, dims in (
        (model.term("s(age)").band(T, age), effect, ("t", "age")),
        (model.term("ff(z)").band(T, T), beta, ("t", "t_2")),
    ):
        assert band.estimate.dims == dims
        assert np.std(band.estimate.values - truth) < 0.12 * truth.std()
        assert inside(band, truth).mean() > 0.9
    regions = model.term("s(age)").regions(T, [age[np.abs(effect[0]).argmin()], 56])
    assert regions[["start", "end"]].reset_index().values.tolist() == [[56, 0, 0, 1]]


@pytest.mark.parametrize("level", [0, 5, 1e6])
def test_rounding_is_no_effect(level):
    y = labelled(T, level + np.sin(3 * T)[:, None] + np.zeros(40), z=np.sin(np.arange(40) ** 2))
    for response in y, fdf.smooth_basis(y).fd:
        model = fdf.fregress(response, "~ z")
        assert model.anova().pvalue["z"] > 0.5 and model.r2 == 0
        assert model.term("z").regions().empty


def test_a_small_effect_survives_the_first_smoothing_or_is_noted():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    x, beta = rng.integers(-10, 11, 300), 0.05 * np.sin(6 * np.pi * t)
    y = np.outer(beta, x) + 0.5 * wander(rng, t, 300) + rng.normal(size=(50, 300))
    fit = fdf.smooth_basis(t, y, df=6)
    assert inside(fdf.fregress(fit, {"x": x}).term("x").band(t), beta).mean() > 0.85
    with pytest.warns(fdf.FitWarning, match="first smoothing took part of the effect of 'x'"):
        assert inside(fdf.fregress(fit, {"x": x}, lam=0).term("x").band(t), beta).mean() < 0.5
