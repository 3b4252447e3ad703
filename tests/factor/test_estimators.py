import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import fdfactor as fdf
from fdfactor.solvers.factors import search
from tests.support import close, mise, published, true_basis

METHODS = pytest.mark.parametrize("method", ["direct", "iterative"])


@pytest.fixture(scope="module")
def sample():
    return fdf.simulate("setting1", 30, 41, 1, rng=0)


@METHODS
@pytest.mark.parametrize("n", [30, 120])
@pytest.mark.parametrize("nbasis", [13, 43])
def test_curves_given_loadings_follow_the_papers_formulas(method, n, nbasis):
    y, basis = fdf.simulate("setting1", n, 41, 1, rng=1).y, fdf.create_bspline_basis((0, 1), nbasis)
    fit = fdf.smooth_basis_factor(y, basis, method=method, n_factors=4)
    phi, a, f, p = basis(y.t).values, fit.loadings.values, fit.factors.values, 41
    off = np.eye(p) - a @ a.T / p

    def literal(lam):
        solve = np.linalg.solve(phi.T @ off @ phi + lam * basis.penalty(2).values, phi.T @ off)
        sse, df = np.sum((off @ (y.values - phi @ solve @ y.values)) ** 2), np.trace(phi @ solve)
        return solve @ y.values, sse, df, sse / (p - df - 4) ** 2

    coefs, sse, df, gcv = literal(fit.lam)
    close(fit.fd.coefs, coefs, 1e-7)
    close(f.T, a.T @ (y.values - phi @ coefs) / p, 1e-7)
    close(a.T @ a / p, np.eye(4))
    close(f.T @ f, np.diag(np.sort(np.sum(f**2, axis=0))[::-1]), 1e-7)
    close(
        [fit.df_smooth, fit.df, fit.sse, fit.sigma2],
        [df, df + 4, sse, sse / (n - 4) / (p - df - 4)],
        1e-6,
    )
    close(fit.fitted, fit.smooth_part + fit.factor_part)
    close(fit.Q, phi.T @ off @ phi / p)
    assert (a.max(axis=0) >= -a.min(axis=0)).all()
    assert gcv < min(literal(fit.lam * 0.98)[3], literal(fit.lam * 1.02)[3])


def test_iterative_reaches_the_closed_form(sample):
    basis, y, t = true_basis(sample), sample.y.values, sample.t.values
    fit = fdf.smooth_basis_factor(
        sample.y, basis, method="iterative", n_factors=4, lam=0.01, tol=1e-13, max_iter=20_000
    )
    phi, line = basis(t).values, np.vander(t, 2)
    smoother = phi @ np.linalg.solve(phi.T @ phi + 0.01 * basis.penalty(2).values, phi.T)
    f = np.linalg.eigh(y.T @ (np.eye(41) - smoother) @ y)[1][:, -4:]
    close(
        fit.smooth_part,
        smoother @ y @ (np.eye(30) - f @ f.T) + line @ np.linalg.pinv(line) @ y @ f @ f.T,
    )


@METHODS
def test_no_factors_is_plain_smoothing(sample, method):
    fit, plain = (
        fdf.smooth_basis_factor(sample.y, method=method, n_factors=0),
        fdf.smooth_basis(sample.y),
    )
    close(fit.fd.coefs, plain.fd.coefs)
    close([fit.df, fit.sigma2], [plain.df, plain.sigma2])
    close(fit.band(sample.t).se, plain.band(sample.t).se)
    assert fit.factors.shape == (30, 0)


@METHODS
@pytest.mark.parametrize("name", ["canada", "adelaide"])
def test_no_collapse_to_interpolation(request, weather, method, name):
    y = weather.log10precip if name == "canada" else request.getfixturevalue("adelaide")
    basis = fdf.create_bspline_basis(breaks=y[y.dims[0]])
    fit, plain = (
        fdf.smooth_basis_factor(y, basis, method=method, n_factors=3),
        fdf.smooth_basis(y, basis),
    )
    assert fit.df_smooth < 1.25 * plain.df
    assert 0.6 * plain.rmse < fit.rmse < plain.rmse


@pytest.mark.parametrize("cell", [("setting1", 20, 51, 0.5), ("setting3", 40, 50, 1)])
def test_direct_beats_the_published_error(cell):
    samples = [fdf.simulate(*cell, rng=seed) for seed in range(25)]
    assert np.mean(
        [mise(fdf.smooth_basis_factor(s.y, true_basis(s)), s) for s in samples]
    ) < published(*cell)


@pytest.mark.parametrize("spread", [1, 5, 50])
def test_direct_is_safe_when_scores_move_with_the_level(spread):
    errors = []
    for seed in range(10):
        s = fdf.simulate("setting1", 60, 101, 1, rng=seed)
        level = spread * s.factors[:, 0]
        s = s.assign(y=s.y + level, smooth=s.smooth + level)
        errors.append(
            [
                mise(smooth(s.y, true_basis(s)), s)
                for smooth in (fdf.smooth_basis_factor, fdf.smooth_basis)
            ]
        )
    direct, plain = np.mean(errors, axis=0)
    assert direct < 1.5 * plain


@pytest.mark.parametrize("rule", ["ed", "mer", "er", "gr", "ic1", "ic2"])
@pytest.mark.parametrize(("sigma", "truth"), [(1, 4), (0, 0)])
def test_rules_find_the_true_number(rule, sigma, truth):
    samples = [fdf.simulate("setting1", 100, 101, sigma, rng=seed) for seed in range(7)]
    found = [fdf.smooth_basis_factor(s.y, true_basis(s), n_factors=rule).n_factors for s in samples]
    assert found.count(truth) >= 6


def test_max_factors_caps_the_rule(sample):
    assert fdf.smooth_basis_factor(sample.y, n_factors="ic1", max_factors=2).n_factors == 2


def test_a_fit_that_did_not_converge_says_so(sample):
    with pytest.warns(fdf.FitWarning, match="did not converge in 3 steps"):
        fit = fdf.smooth_basis_factor(sample.y, method="iterative", n_factors=4, max_iter=3)
    assert (fit.converged, fit.n_iter, fit.history.sizes["step"]) == (False, 3, 3)
    assert "did not converge" in fit.summary().as_text()


@METHODS
def test_a_rule_that_alternates_cannot_make_the_fit_cycle(sample, monkeypatch, method):
    answers = itertools.cycle([4, 3])
    monkeypatch.setattr("fdfactor.solvers.factors.steps.count_factors", lambda *_: next(answers))
    fit = fdf.smooth_basis_factor(sample.y, method=method)
    assert fit.converged
    assert set(fit.history["n_factors"].values) == {4}


@pytest.mark.parametrize("matrix", [False, True])
def test_weighted_residuals_are_orthogonal_to_the_loadings(sample, matrix):
    t = sample.t.values
    weights = np.linalg.inv(0.3 ** np.abs(40 * (t - t[:, None]))) if matrix else np.diag(1 + 4 * t)
    fit = fdf.smooth_basis_factor(
        sample.y, true_basis(sample), weights=weights if matrix else np.diag(weights)
    )
    weighted = weights @ fit.residuals.values
    assert fit.n_factors == 4
    close(fit.loadings.values.T @ weighted, 0, 1e-8)
    close(
        fit.basis(t).values.T @ weighted,
        fit.lam * fit.basis.penalty(2).values @ fit.fd.coefs.values,
        1e-8,
    )


@pytest.mark.parametrize(("gain", "given", "count"), [(1, False, 2), (30, False, 9), (1, True, 9)])
def test_a_search_too_slow_to_overtake_plain_smoothing_is_given_up(monkeypatch, gain, given, count):
    def state(criterion):
        return SimpleNamespace(rank=1, criterion=criterion)

    monkeypatch.setattr(search, "fault", lambda *_: None)
    monkeypatch.setattr(search, "_row", lambda *_: (1, 0, 0, 1, 0))
    steps = SimpleNamespace(
        options=SimpleNamespace(max_iter=9, tol=0, given=given),
        direct=True,
        start=state(0),
        step=lambda last, _: state(last.criterion - gain),
    )
    assert len(search._descend(steps, steps.start, state(100), None).history) == count
