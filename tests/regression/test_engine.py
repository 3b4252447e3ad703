"""The engine against mgcv, survival and survey, and against its literal formulas."""

import json

import numpy as np
import pytest
from scipy import linalg

import fdfactor as fdf
from fdfactor.solvers.engine import design
from fdfactor.solvers.engine.design import Columns, Groups
from fdfactor.solvers.engine.families import Binomial, Cox, Gaussian, Poisson
from fdfactor.solvers.engine.fit import Normal, System, maximise
from fdfactor.solvers.engine.model import REML, CaseModel
from fdfactor.solvers.engine.reml import by_reml
from tests.support import ROOT, close

R = json.loads((ROOT / "tests" / "reference" / "mgcv.json").read_text())
A, B, Z, ID = (np.array(R[name]) for name in ("A", "B", "z", "id"))
ROUGHNESS, TURN = np.linalg.eigh(R["S"])
ROUGHNESS[:2], N = 0, len(Z)
EVENTS, X = np.array(R["cases"]["cox"]["events"]), {"z": Z, "x": A[:, 2]}


def near(got, want, rtol):
    close(got, want, rtol * np.abs(want).max())


def posed(name):
    case = {key: np.array(value, float) for key, value in R["cases"][name].items()}
    weights, cox = case.get("weights", np.ones(N)), name == "cox"
    plain = Z[:, None] if cox else np.c_[np.ones(N), Z]
    terms = [Columns(plain, 0 * plain[0]), *(Columns(x @ TURN, ROUGHNESS) for x in (A, B))]
    offset = case.get("offset", np.zeros(N))
    model = CaseModel([*terms, Groups(ID)], [REML] * 4, [1] * 4, weights, offset, cox)
    kind = {"gaussian": Gaussian, "binomial": Binomial, "poisson": Poisson}.get(name)
    return case, model, kind(case["y"], weights) if kind else Cox(EVENTS, weights, case["y"])


@pytest.mark.parametrize("name", R["cases"])
def test_reml_agrees_with_mgcv(name):
    case, model, family = posed(name)
    fit, unfinished = model.fit(family)
    own, size = model.design, len(fit.coefs)
    back = linalg.block_diag(own.back, np.eye(size - own.size))
    back = linalg.block_diag(np.eye(size - 28), TURN, TURN, np.eye(12)) @ back
    posterior = model.errors(fit).covariance.dispersion * fit.system.solve(np.eye(size))
    se = np.sqrt(np.diag(case["covariance"]))
    assert not unfinished
    near(back @ fit.coefs, case["coefs"], 1e-4)
    close(fit.df, case["df"], 1e-3)
    close((back @ posterior @ back.T - case["covariance"]) / np.outer(se, se), 0, 1e-3)


def test_ties_follow_efron_as_coxph_does():
    want = R["ties"]
    model = fdf.fregress(want["times"], X, family="cox", event=EVENTS, weights=R["weights"])
    close([model.coef, model.se], [want["coefs"], want["se"]], 1e-7)
    close(model.residuals, want["residuals"], 1e-6)
    close(
        fdf.fregress(want["times"], X, family="cox", event=EVENTS).deviance, want["deviance"], 1e-6
    )


def test_a_cox_models_sandwich_is_that_of_lin_and_wei():
    options = {"event": EVENTS, "sampling_weights": R["sampling"], "cluster": ID}
    model = fdf.fregress(R["ties"]["times"], X, family="cox", **options)
    close(model.coef, R["clustered"]["coefs"], 1e-7)
    near(model.se * np.sqrt(11 / 12), R["clustered"]["se"], 1e-3)  # R leaves out that factor


def test_sampling_weights_give_the_errors_of_svyglm():
    model = fdf.fregress(EVENTS, X, family="binomial", sampling_weights=R["sampling"])
    close(model.coef, R["survey"]["coefs"], 1e-6)
    ratios = model.se.values / R["survey"]["se"]
    assert ratios.min() > 1 and ratios.max() < 1.05  # ours allow for leverage too
    with pytest.warns(fdf.FitWarning, match="sampling_weights="):
        fdf.fregress(EVENTS, X, family="binomial", weights=R["sampling"])


def test_a_block_is_eliminated_exactly():
    rng = np.random.default_rng(0)
    dense, groups = rng.normal(size=(30, 4)), np.eye(6)[np.arange(30) % 6]
    whole, parts = np.c_[dense, groups], np.eye(3)[[0, 0, 1, 1, *[2] * 6]].T
    penalty, right = np.array([2, 3, 0.5]) @ parts, rng.normal(size=10)
    system = System(Normal(0, right, dense.T @ dense, groups.T @ dense, groups.sum(0)), penalty)
    total = whole.T @ whole + np.diag(penalty)
    shares = np.linalg.solve(total, whole.T @ whole)
    close(system.solve(right), np.linalg.solve(total, right))
    close(system.log_determinant, np.linalg.slogdet(total)[1])
    close(system.shares, np.diag(shares))
    close(system.overlaps(parts), parts @ (shares * shares.T) @ parts.T)


def test_many_frailties_give_what_their_full_information_does(monkeypatch):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(210), 8)
    y, x = (
        rng.exponential(np.exp(-(ids % 2) - rng.normal(size=210)[ids])),
        {"arm": ids % 2, "id": ids},
    )
    found = []
    for few in (210, 200):
        monkeypatch.setattr(design, "_FEW_GROUPS", few)
        model = fdf.fregress(y, x, formula="~ arm + re(id)", family="cox", event=True)
        found.append([model.coef.item(), model.se.item(), model.random_effects.sd])
    np.testing.assert_allclose(*found, rtol=0.015)


def test_penalties_may_overlap():
    _, model, family = posed("gaussian")
    likelihood = model.fit(family).fit.likelihood
    first, second, ridge = likelihood.penalties
    likelihood.penalties = np.array([first + second, second * np.arange(len(first)) ** 2, ridge])
    likelihood.functions = {}
    fit = by_reml(maximise(likelihood, np.ones(3)), np.ones(3, bool), None).fit
    for steps in np.exp(0.05 * np.r_[np.eye(3), -np.eye(3)]):
        assert maximise(likelihood, steps * fit.lams).restricted(None) > fit.restricted(None) - 1e-6


def test_the_search_leaves_a_smooth_fit_that_is_only_locally_best():
    rng, roughness = np.random.default_rng(0), np.array([1, 1e8])
    x = np.linalg.qr(rng.normal(size=(50, 3)))[0]
    noise = rng.normal(size=50)
    y = 30 * x[:, 1] + noise - x @ (x.T @ noise)
    model = CaseModel([Columns(x[:, :2], roughness)], [REML], [1], np.ones(50), np.zeros(50))
    fit = model.fit(Gaussian(y, np.ones(50))).fit
    scan = [
        maximise(fit.likelihood, np.array([lam])).restricted(None)
        for lam in 10.0 ** np.arange(-14, 4)
    ]
    assert scan[-1] < scan[-4] and fit.restricted(None) <= min(scan) < scan[-1] - 10
