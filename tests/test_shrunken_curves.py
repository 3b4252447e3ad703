"""Analyses of a pooled fit are right for its shrunken curves, or name the call that is."""

import numpy as np
import pytest

import fdfactor as fdf
from tests.samples import labelled, wander
from tests.support import close

T, GROUP = np.linspace(0, 1, 30), np.arange(90) % 2


def sample(seed):
    rng = np.random.default_rng(seed)
    truth = wander(rng, T, 90)
    y = labelled(T, truth + rng.normal(size=truth.shape), group=GROUP, ID=np.arange(90) // 3)
    return truth, y.where(rng.random(y.shape) < 0.55)


Y = sample(0)[1]
POOLED = fdf.smooth_basis(Y, pool=True)


@pytest.mark.parametrize("smooth", [lambda y: fdf.smooth_basis(y, pool=True), fdf.pace])
def test_eigenvalues_get_back_what_was_shrunk(smooth):
    ratios = []
    for truth, y in map(sample, range(5)):
        fit, want = smooth(y), fdf.pca_fd(fdf.data2fd(T, truth), 3).values[1:3].sum()
        ratios.append([fdf.pca_fd(own, 3).values[1:3].sum() / want for own in (fit, fit.fd)])
    added, shrunken = np.mean(ratios, axis=0)
    close(added, 1, 0.15)
    assert shrunken < 0.75


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda fit: fdf.multilevel_pca(fit, "ID"), r"re\(ID\)"),
        (lambda fit: fdf.cca_fd(fit, fit.fd.deriv(), lam=1e-3), r"ff\(\)"),
        (lambda fit: fdf.tperm_fd(fit, fit.fd * 1.1, 19), "anova"),
        (lambda fit: fdf.fperm_fd(fit, "~ group", nperm=19), "anova"),
        (fdf.fbplot, "pca_fd"),
        (lambda fit: fdf.linmod(fit, fit.fd.deriv(), lam=1), r"ff\(\)"),
        (lambda fit: fdf.fregress(fit, "~ group", lam="cv"), "leave lam out"),
    ],
)
def test_the_others_warn(call, remedy):
    with pytest.warns(fdf.FitWarning, match=f"was pooled.*{remedy}"):
        call(POOLED)


def test_pooling_that_took_nothing_is_not_warned_of():
    rng = np.random.default_rng(0)
    fit = fdf.smooth_basis(T, wander(rng, T, 40) + 0.02 * rng.normal(size=(30, 40)), pool=True)
    close(fdf.pca_fd(fit).values[:2] / fdf.pca_fd(fit.fd).values[:2], 1, 0.01)
    assert len(fdf.fbplot(fit).depth) == 40


def test_no_permutation_test_finds_a_smoothers_ripples():
    rng, t, group = np.random.default_rng(0), np.arange(101.0), np.repeat([0, 1], 12)
    stance = np.where(t < 60, np.sin(np.pi * t / 60), 0)[:, None]
    y = stance * (1 + 0.2 * group + rng.normal(0, 0.05, 24) + rng.normal(0, 0.01, (101, 24)))
    fit = fdf.smooth_basis(labelled(t, y, group=group))
    for test in (
        fdf.tperm_fd(fit.fd[:12], fit.fd[12:], 199, rng=0),
        fdf.fperm_fd(fit, "~ group", nperm=199, rng=0),
    ):
        regions = test.regions()
        assert regions.start.min() < 10 and 50 < regions.end.max() < 70
