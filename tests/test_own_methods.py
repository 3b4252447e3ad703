"""The methods that are this project's own, each against its formula in the manual, written out."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

import fdfactor as fdf
from fdfactor.smoothing.posing import pose
from fdfactor.solvers.dispersion import Dispersion, by_moments
from fdfactor.solvers.engine import surface
from fdfactor.solvers.engine.families import Poisson
from fdfactor.solvers.rates import RateModel
from fdfactor.solvers.series.forecast import spread
from tests.support import close, inside, robust_f

T = np.linspace(0, 1, 21)
BASIS = fdf.create_bspline_basis((0, 1), 8)
PHI, GRAM, PENALTY = BASIS(T).values, BASIS.penalty(0).values, BASIS.penalty(2).values
ROUGHNESS, SHAPES = linalg.eigh(PENALTY, GRAM)
ROUGHNESS[:2] = 0


def scalar_sample(seed=0, n=60, size=1.0):
    rng = np.random.default_rng(seed)
    x = fdf.FData(rng.normal(size=(8, n)).cumsum(axis=0), BASIS)
    scores = fdf.inprod(x, BASIS).values @ SHAPES
    return x, np.c_[np.ones(n), scores], size * scores[:, 3] + 0.3 * rng.normal(size=n)


def posterior(design, y, variances):
    """Return the log restricted likelihood, the mean, the covariance, and the noise's variance."""
    total = design.T @ design + np.diag(np.r_[0, 0, 0, 1 / variances])
    mean = np.linalg.solve(total, design.T @ y)
    noise = y @ (y - design @ mean) / (len(y) - 3)
    logs = (len(y) - 3) * np.log(noise) + np.linalg.slogdet(total)[1] + np.log(variances).sum()
    return -logs / 2, mean, noise * np.linalg.inv(total), noise


@pytest.mark.parametrize("lam", [None, 1e-6, 10.0])
def test_the_band_of_a_coefficient_averages_over_lam(lam):
    x, design, y = scalar_sample()
    model, rough = fdf.fregress(y, {"x": x}, lam=lam), ROUGHNESS[2:]
    penalty = np.diag(np.r_[0, model.lam["x"] * ROUGHNESS])
    inverse = np.linalg.inv(design.T @ design + penalty)
    left = np.eye(60) - design @ inverse @ design.T
    sampling = inverse @ design.T * ((left @ y) ** 2 / np.diag(left @ left)) @ design @ inverse
    size = np.linalg.norm((inverse @ design.T @ y)[1:]) + 2 * np.trace(sampling[1:, 1:]) ** 0.5
    logs, moments = [], []
    for level, odds in (rough[1], 1), (rough[3], 2), (rough[-1], 0.005):
        for each in np.geomspace(1e-11, 1e8, 300):
            variances = 1 / (each * (rough + level))
            log, mean, covariance, noise = posterior(design, y, variances)
            norm = np.sqrt(noise * variances.sum()) / (0.35 * size)
            logs.append(log + np.log(odds * norm) - norm)
            moments.append(covariance + np.outer(mean, mean))
    second = np.average(moments, 0, np.exp(logs - np.max(logs)))
    total = sampling + inverse @ penalty @ second @ penalty @ inverse
    rows = PHI @ SHAPES
    close(model.term("x").band(T).se / np.sum(rows @ total[1:, 1:] * rows, axis=1) ** 0.5, 1, 2e-3)
    close(model.se[0] / total[0, 0] ** 0.5, 1, 2e-3)


def test_a_refuted_penalty_gets_the_df_of_the_rougher_prior():
    rng, basis = np.random.default_rng(0), fdf.create_bspline_basis((0, 1), 20)
    roughness, shapes = linalg.eigh(basis.penalty(2).values, basis.penalty(0).values)
    design = np.c_[np.ones(200), rng.normal(size=(200, 20))]
    x, rough = fdf.FData(shapes @ design[:, 1:].T, basis), roughness[2:]
    y = 0.16 * design[:, 12:].sum(axis=1) + rng.normal(size=200)  # only quick waves

    def best(variances):
        found = optimize.minimize_scalar(
            lambda log: -posterior(design, y, variances / 10**log)[0], bounds=(-12, 2)
        )
        _, _, covariance, noise = posterior(design, y, variances / 10**found.x)
        return -found.fun, np.trace(covariance @ design.T @ design) / noise

    (usual, _), (peaked, df) = best(1 / rough), best(1 / (rough + rough[15]))
    assert peaked > usual + np.log(100)
    close(fdf.fregress(y, x).df, df, 0.2)  # half a step of its grid
    assert fdf.fregress(y, x, lam="reml").df < df - 0.5


def test_a_note_says_when_the_band_is_mostly_bias():
    rng, noted = np.random.default_rng(0), []
    for decay in (0, 4):  # how quickly the curves' waves fade
        scores = rng.normal(size=(8, 200)) / np.arange(1, 9)[:, None] ** decay
        x = fdf.FData(SHAPES @ scores, BASIS)
        model = fdf.fregress(scores[0] + 0.3 * scores[3] + 0.1 * rng.normal(size=200), {"x": x})
        share = 1 - (model.stderr(T).x ** 2).sum() / (model.term("x").band(T).se ** 2).sum()
        noted.append("show too little" in model.summary().as_text())
        assert noted[-1] == (share > 0.75)
    assert noted == [False, True]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_function_is_tested_by_the_cauchy_combination(family):
    x, design, y = scalar_sample(n=120, size=0.7)
    y = y if family == "gaussian" else np.arange(120) % 2 * 1.0
    free, ridged = design[:, :3], design[:, 3:] / np.sqrt(ROUGHNESS[2:])
    waves = np.linalg.svd(ridged - free @ np.linalg.lstsq(free, ridged)[0], False)[0]
    pvalues = []
    for count in (2, 4, 8):
        columns = np.c_[free, waves][:, : count + 1]
        if family == "gaussian":
            one = fdf.fregress(y, {"m": columns[:, 1:]}).anova().iloc[0]
            close(one[:2], robust_f(sm.OLS(y, columns).fit(), range(1, count + 1)))
            pvalues.append(one.pvalue)
        else:
            fit = sm.GLM(y, columns, sm.families.Binomial()).fit()
            ratio = (fit.null_deviance - fit.deviance) / np.exp(1.5 * count / 2 / 120)
            pvalues.append(stats.chi2.sf(ratio, count))
    want = stats.cauchy.sf(np.mean(stats.cauchy.isf(pvalues)))
    assert fdf.fregress(y, x, family=family).anova().pvalue.item() == pytest.approx(want, 1e-6)
    assert want > 1.2 * min(pvalues)


def test_reml_takes_the_design_effect_of_clusters_as_its_dispersion():
    x, design, y = scalar_sample()
    clusters = np.arange(60) // 3
    y = y + 0.4 * np.sin(clusters**2)
    model = fdf.fregress(y, {"x": x}, cluster=clusters)
    penalty = np.diag(np.r_[0, model.lam["x"] * ROUGHNESS])
    inverse, back = (
        np.linalg.inv(design.T @ design + penalty),
        linalg.block_diag(1, SHAPES.T @ GRAM),
    )
    sandwich = back @ model.covariance().values @ back.T
    effect = np.trace(penalty @ sandwich) / np.trace(
        penalty @ inverse @ design.T @ design @ inverse
    )
    coefs = inverse @ design.T @ y
    close(coefs @ penalty @ coefs / (model.df - 3) / effect, 1, 3e-3)  # REML's equation


def test_a_summary_tests_each_term_once_and_a_plain_error_stays_plain():
    x, design, y = scalar_sample(size=0.5)
    age = np.random.default_rng(1).normal(size=60)
    for response, family in (y + 0.1 * age, "gaussian"), (y + 0.2 * age > 0, "binomial"):
        model = fdf.fregress(response, {"age": age, "x": x}, family=family)
        lines = model.summary().as_text().splitlines()
        for name, pvalue in model.anova().pvalue.items():
            assert [line.split()[-1] for line in lines if line.startswith(f"{name} ")] == [
                f"{pvalue:.4g}"
            ]
    model = fdf.fregress(y, {"age": age, "x": x})
    close(model.se[1] / sm.OLS(y, np.c_[age, design]).fit().bse[0], 0.95, 0.1)
    close(model.anova().statistic["age"], (model.coef[1] / model.se[1]) ** 2)


def averaged_moment(estimates, errors, size):
    """Return the second moment of the rough coefficients, from estimates and their covariance."""
    logs, moments, rough = [], [], ROUGHNESS[2:]
    for level, odds in (rough[1], 1), (rough[3], 2), (rough[-1], 0.005):
        for each in np.geomspace(1e-11, 1e8, 300):
            prior = 1 / (each * (rough + level))
            norm, total = np.sqrt(prior.sum()) / size, np.diag(prior) + errors
            kept, volume = prior[:, None] * np.linalg.inv(total), np.linalg.slogdet(total)[1]
            misfit = estimates @ np.linalg.solve(total, estimates)
            logs.append(np.log(odds * norm) - norm - (misfit + volume) / 2)
            moments.append(kept @ errors + np.outer(*[kept @ estimates] * 2))
    return linalg.block_diag(0, 0, np.average(moments, 0, np.exp(logs - np.max(logs))))


def test_the_band_of_fdas_estimator_averages_over_lam():
    rng, lam = np.random.default_rng(0), 3e-3
    y = fdf.FData(np.sin(2 * np.arange(8))[:, None] + rng.normal(size=(8, 30)), BASIS)
    scores = SHAPES.T @ GRAM @ y.coefs.values
    mean, kept = scores.mean(axis=1), 30 / (30 + lam * ROUGHNESS)
    residuals = scores - (kept * mean)[:, None]
    errors = residuals @ residuals.T / 29 / 30
    rows, sampling = PHI @ SHAPES, kept[:, None] * errors * kept
    size = np.linalg.norm(kept * mean) + 2 * np.trace(sampling) ** 0.5
    halved = (errors + np.diag(np.diag(errors)))[2:, 2:] / 2
    bias = averaged_moment(mean[2:], halved, 2 * size) * np.outer(1 - kept, 1 - kept)
    want = np.sum(rows @ (sampling + bias) * rows, axis=1)
    close(fdf.fregress(y, "~ 1", lam=lam).term("Intercept").band(T).se ** 2 / want, 1, 2e-3)
    assert want.mean() > 2 * np.sum(rows @ sampling * rows, axis=1).mean()


def test_the_band_of_counts_is_their_sandwich_and_the_larger_of_two_biases():
    eta = 1 + np.exp(-T / 0.05)  # a spike that one curve hardly shows
    y = np.random.default_rng(0).poisson(np.exp(eta)[:, None], (21, 200))
    fit = fdf.smooth_basis(T, y, BASIS, family="poisson", lam=0.1)
    model = RateModel.of(pose(fit._data, BASIS, fit.lfd).problem, Poisson, False)
    parts = model.covariances(fit._coefs, 0.1, Dispersion())
    sampling, own, shown = np.sum(PHI @ next(parts) * PHI, axis=2)
    rates, total = fit.fitted.values[:, 0], fit.fitted.values.sum(axis=1)
    inverse = np.linalg.inv((information := PHI.T * rates @ PHI) + 0.1 * PENALTY)
    close(sampling, np.sum(PHI @ inverse @ information @ inverse * PHI, axis=1))
    # One step of Newton's for all the curves, whose many counts need almost no penalty.
    step = PHI @ np.linalg.solve(PHI.T * total @ PHI, PHI.T @ (y.sum(axis=1) - total))
    close(np.sqrt(shown), np.abs(step), 0.02 * np.abs(step).max())
    close((fit.band(T).se[:, 0] / rates) ** 2, sampling + np.maximum(own, shown))
    assert (own > shown).any() and (shown > own).any()


def test_a_pooled_fit_is_a_posterior_mean_whose_band_adds_the_means_error():
    rng = np.random.default_rng(0)
    y = np.sin(6 * T)[:, None] + 0.2 * rng.normal(size=8) + 0.3 * rng.normal(size=(21, 8))
    fit = fdf.smooth_basis(T, y, BASIS, pool=True)
    prior = fit._smoothings[0].prior
    noise, shapes = prior.sigma2, prior.sigma2 * prior.root @ prior.root.T
    gain = shapes @ PHI.T @ np.linalg.inv(PHI @ shapes @ PHI.T + noise * np.eye(21))
    close(fit.fd.coefs, prior.mean[:, None] + gain @ (y - (PHI @ prior.mean)[:, None]), 1e-6)

    def smoothed(log):
        inverse = np.linalg.inv(PHI.T @ PHI + 10**log * PENALTY)
        return inverse @ PHI.T @ y.mean(axis=1), noise / 8 * inverse

    log = optimize.minimize_scalar(
        lambda log: np.abs(smoothed(log)[0] - prior.mean).sum(), bounds=(-8, 0)
    ).x
    left = np.eye(8) - gain @ PHI
    own, shared = (
        np.sum(PHI @ part * PHI, axis=1)
        for part in (left @ shapes, left @ smoothed(log)[1] @ left.T)
    )
    close(fit.band(T).se[:, 0] ** 2 / (own + shared), 1, 0.01)
    assert shared.mean() > 0.2 * own.mean()


def test_the_first_dispersion_of_counts_weighs_each_residual_by_its_precision():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.exp(1 + 2 * np.sin(5 * T))[:, None] * rng.gamma(2, 0.5, (21, 5)))
    fit = fdf.smooth_basis(T, y, BASIS, family="poisson", lam=1e-3)
    squares = left = 0
    for counts, rates in zip(y.T, fit.fitted.values.T, strict=True):
        hat = PHI @ np.linalg.solve(PHI.T * rates @ PHI + 1e-3 * PENALTY, PHI.T * rates)
        weights = 1 / (2 + 1 / rates)
        squares += weights @ ((counts - rates) ** 2 / rates)
        left += weights @ (1 - np.diag(hat))
    model = RateModel.of(pose(fit._data, BASIS, fit.lfd).problem, Poisson, False)
    found = by_moments(model._left(model._at(1e-3, Dispersion())))
    assert found.scale == pytest.approx(squares / left, 1e-6) and found.scale > 2


def test_a_surfaces_reml_gives_each_function_of_t_its_own_variance():
    rng, x = np.random.default_rng(0), scalar_sample()[0]
    scores = fdf.inprod(x - x.mean(), BASIS).values @ SHAPES
    errors = rng.normal(size=(60, 8)) / np.arange(1, 9) ** 2
    responses = (
        scores @ np.outer(np.sin(range(8)), np.cos(range(8)) / np.arange(1, 9)) + 0.2 * errors
    )
    y = fdf.FData(SHAPES @ responses.T, BASIS)
    level = np.sqrt([1, 12]) * np.polynomial.polynomial.polyvander(T - 0.5, 1)
    shapes = np.c_[np.linalg.lstsq(PHI, level)[0], SHAPES[:, 2:]]
    responses = fdf.inprod(y - y.mean(), BASIS).values @ shapes

    def loss(logs):
        total = 0
        for own, roughness in zip(responses.T, ROUGHNESS, strict=True):
            prior = 10 ** logs[0] * ROUGHNESS + 10 ** logs[1] * roughness
            gram = scores.T @ scores + np.diag(prior)
            misfit = own @ (own - scores @ np.linalg.solve(gram, scores.T @ own))
            total += (59 - np.sum(prior == 0)) * np.log(misfit) + np.linalg.slogdet(gram)[1]
            total -= np.log(prior[prior > 0]).sum()
        return total

    best = optimize.minimize(loss, [-6, -6], method="Nelder-Mead").x
    close(np.log10(fdf.linmod(y, x).lam), best, 0.002)


def test_a_surfaces_band_allows_for_its_smoothing():
    beta = fdf.BiFData(np.outer(np.sin(1.2 * np.arange(8)), np.cos(0.7 * np.arange(8))), BASIS)
    held = []
    for rng in map(np.random.default_rng, range(10)):
        x = fdf.FData(rng.normal(size=(8, 60)).cumsum(axis=0), BASIS)
        y = (fdf.inprod(x, BASIS).values @ beta.coefs.values).T + 0.2 * rng.normal(size=(8, 60))
        held.append(inside(fdf.linmod(fdf.FData(y, BASIS), x).band(T, T), beta(T, T).values))
    assert np.mean(held) > 0.93  # the sandwich alone covers 0.8


def test_of_two_surfaces_that_are_about_as_likely_the_smoother_is_kept(monkeypatch):
    weather = fdf.datasets.canadian_weather()
    x, y = (fdf.smooth_basis(weather[name]).fd for name in ("temperature", "log10precip"))
    rest = weather.station.values != "Inuvik"
    kept = fdf.linmod(y[rest], x[rest])
    monkeypatch.setattr(surface, "_TIE", 0)
    likeliest = fdf.linmod(y[rest], x[rest])
    ours, other = ((m.predict(x[~rest]) - y[~rest])(np.arange(1, 366)) for m in (kept, likeliest))
    assert kept.df < likeliest.df - 1 and np.linalg.norm(ours) < np.linalg.norm(other) / 2


def test_the_direct_method_splits_by_the_best_linear_predictor():
    rng, lam, n = np.random.default_rng(0), 1e-4, 200
    y = PHI @ rng.normal(size=(8, n)) + 0.3 * rng.normal(size=(21, n))
    y += 0.4 * np.outer(rng.normal(size=21), rng.normal(size=n))
    y -= y.mean(axis=1, keepdims=True)
    left = np.eye(21) - PHI @ np.linalg.solve(PHI.T @ PHI + lam * PENALTY, PHI.T)
    _, sizes, directions = np.linalg.svd(left @ y)
    v, size = directions[0], np.trace(left @ left)
    tau = (sizes[0] ** 2 - np.sum(sizes[1:] ** 2) / (n - 1)) / size
    fit = fdf.smooth_basis_factor(T, y, BASIS, n_factors=1, lam=lam)
    axes = PHI @ linalg.eigh(PENALTY, PHI.T @ PHI)[1]
    axes[:, :2] = np.linalg.qr(np.c_[np.ones(21), T])[0]
    rest = axes.T @ (y - np.outer(y @ v, v))
    sample = rest @ rest.T / (n - 2)
    squares = np.corrcoef(rest)[np.triu_indices(8, 1)] ** 2
    chance = np.diag(np.diag(sample))
    chance += (sample - chance) * (1 - np.mean((1 - squares) ** 2) / (n - 2) / squares.mean())
    inside = tau * np.linalg.solve(chance + tau * np.eye(8), axes.T @ y @ v)
    loading = axes @ inside + y @ v - axes @ axes.T @ y @ v
    got = fit.loadings.values[:, 0]
    close(
        got / np.linalg.norm(got) * np.sign(got @ loading), loading / np.linalg.norm(loading), 2e-3
    )


def test_a_robust_fit_is_the_smooth_of_its_clipped_readings():
    rng = np.random.default_rng(0)
    y = 0.05 * np.sin(3 * T)[:, None] + 0.1 * rng.normal(size=(21, 100))
    y[5, 0], y[12, 1] = 3, 0.41
    fit = fdf.smooth_basis(T, y, BASIS, lam=1e-2, robust=True)
    residuals = y - fit.fd(T).values
    scale = 1.4826 * np.median(np.abs(residuals)) / np.sqrt(1 - fit.df / 21)
    assert 3 < residuals[12, 1] / scale < 4.5
    pseudo = y - residuals + np.clip(residuals, -3 * scale, 3 * scale)
    pseudo[np.abs(residuals) > 4.5 * scale] = np.nan
    close(fit.fd.coefs[:, :2], fdf.smooth_basis(T, pseudo, BASIS, lam=1e-2).fd.coefs[:, :2], 2e-3)


def test_a_forecasts_variance_follows_recent_errors():
    errors, ages = (
        np.random.default_rng(0).normal(size=(3, 50)) * np.linspace(1, 2, 50),
        np.arange(50, 0, -1),
    )
    weights = 0.5 ** (ages / (0.15 * 52))
    variances = np.average(errors**2, 1, weights)
    lately = np.average(np.mean(errors**2 / variances[:, None], axis=0), weights=0.5 ** (ages / 10))
    moments, dof, _ = spread(errors, ages, 52, 1)
    close(moments[0] / (variances * (1 + lately) / 2), 1, 1e-3)
    close(dof, weights.sum() ** 2 / (weights @ weights))


def test_a_likelihood_ratio_is_deflated_by_the_df_of_functions_per_rare_case():
    x, _, y = scalar_sample(n=200)
    z = np.random.default_rng(1).normal(size=200)
    rare, options = y + 0.1 * z > 0.35, {"family": "binomial", "lam": 1e-4}
    fits = [fdf.fregress(rare, {"x": x} | more, **options) for more in ({}, {"z": z})]
    less, more = (m.deviance + 1e-4 * float(fdf.inprod(*[m.beta["x"]] * 2, 2, 2)) for m in fits)
    design = np.c_[np.ones(200), z, fdf.inprod(x, BASIS).values]
    weights = (fits[1].fitted * (1 - fits[1].fitted)).values
    posterior = np.linalg.inv(design.T * weights @ design + 1e-4 * np.pad(PENALTY, (2, 0)))
    effect = fits[1].se.values[2 + 7] ** 2 / posterior[1, 1]
    assert 2 * rare.sum() < 100
    want = (less - more) / effect / np.exp(1.5 * (fits[1].df - 2) / (2 * rare.sum()))
    assert fits[1].anova().statistic["z"] == pytest.approx(want, 1e-6)


def test_a_random_term_is_tested_by_its_restricted_likelihood_ratio():
    rng, subject = np.random.default_rng(0), np.arange(60) % 12
    y = rng.normal(size=60) + 0.6 * rng.normal(size=12)[subject]
    between = 5 * np.sum((np.bincount(subject, y) / 5 - y.mean()) ** 2)
    total = np.sum((y - y.mean()) ** 2)
    ratio = (
        59 * np.log(total / 59) - 11 * np.log(between / 11) - 48 * np.log((total - between) / 48)
    )
    found = fdf.fregress(y, {"ID": subject}, formula="~ re(ID)").anova().iloc[0]
    close([found.statistic, found.pvalue], [ratio, stats.chi2.sf(ratio, 1) / 2], 1e-5)


def test_a_coefficient_that_is_shrunk_to_nothing_keeps_a_band():
    x, design, y = scalar_sample(size=0)
    band = fdf.fregress(y, {"x": x}, lam=1e9, lfd=0).term("x").band(T)
    best = y.std() / np.linalg.svd(design[:, 1:] - design[:, 1:].mean(axis=0))[1][0]
    assert np.abs(band.estimate).max() < 1e-6
    assert 0.3 * best < band.se.mean() < 3 * best


def test_uneven_sampling_weights_cost_degrees_of_freedom():
    rng = np.random.default_rng(0)
    y, weights = rng.normal(size=400), np.exp(rng.normal(size=400))
    model = fdf.fregress(y, formula="~ 1", sampling_weights=weights)
    critical = (model.conf_int().upper.item() - model.coef.item()) / model.se.item()
    dof = optimize.brentq(lambda dof: stats.t.isf(0.025, dof) - critical, 1, 1e4)
    close(dof / (np.sum(weights**2) ** 2 / np.sum(weights**4)), 1, 0.1)
