"""Every public estimator in other units, from other origins, and with its curves in another order.

Each row of the table turns its results back to the first units, as the mathematics says.
"""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import xarray as xr

import fdfactor as fdf
from tests.test_project import ESTIMATORS

RNG, N, T = np.random.default_rng(0), 40, np.linspace(0, 1, 25) ** 1.2
AT, ID = np.array([0.15, 0.5, 0.8]), np.arange(N) // 4
WAVES = np.cos(np.pi * np.outer(T, range(5))) / np.arange(1, 6)
SCORES, AGE, WEIGHTS = RNG.normal(size=(5, N)), RNG.uniform(0, 3, N), RNG.uniform(1, 2, N)
NOISE = RNG.normal(size=(len(T), N))
X = np.sin(3 * T)[:, None] + WAVES @ SCORES + 0.15 * NOISE
X += 0.3 * np.outer(RNG.normal(size=len(T)), RNG.normal(size=N))
Y = X * np.cos(2 * T)[:, None] + np.outer(T, AGE) + 0.5 * WAVES @ RNG.normal(size=(5, N))
RISK = SCORES[1] + SCORES[3] + np.sin(2 * AGE) + 0.5 * RNG.normal(size=10)[ID]
OUTCOMES = {
    "gaussian": RISK + 0.4 * RNG.normal(size=N),
    "binomial": RNG.binomial(4, 1 / (1 + np.exp(-RISK))) / 4,
    "poisson": RNG.poisson(np.exp(1 + RISK / 2)),
    "cox": RNG.exponential(np.exp(-RISK / 2)),
}
COUNTS = RNG.poisson(np.exp(1 + X[:, :4]))
PEAKS = RNG.uniform(0.4, 0.6, N)


@dataclass(frozen=True)
class Units:
    value: float = 1.0
    level: float = 0.0
    arg: float = 1.0
    origin: float = 0.0
    covariate: float = 1.0
    zero: float = 0.0
    weight: float = 1.0
    shuffled: bool = False

    def t(self, t=AT):
        return self.origin + self.arg * t

    def order(self, n):
        return np.random.default_rng(1).permutation(n) if self.shuffled else np.arange(n)

    def label(self, values, shuffle=True):
        """Label values that are in their units already."""
        n = values.shape[-1]
        coords = {"id": np.arange(n), "who": ("id", ID[:n])}
        coords |= {"age": ("id", self.zero + self.covariate * AGE[:n])}
        coords |= {"t": self.t(T)} if values.ndim == 2 else {}
        array = xr.DataArray(values, coords, ("t", "id")[-values.ndim :])
        return array.isel(id=self.order(n)) if shuffle else array

    def data(self, values, shuffle=True):
        return self.label(self.level + self.value * values, shuffle)

    def fd(self, values):
        basis = fdf.create_bspline_basis(self.t(np.array([0, 1])), 8)
        return fdf.smooth_basis(self.data(values), basis, lam=0).fd

    def back(self, array, level=True):
        array = array.sortby("id") if "id" in array.dims else array
        return (np.asarray(array) - level * self.level) / self.value

    def band(self, band, level=True):
        return [self.back(band[end], level) for end in ("lower", "estimate", "upper")]


def smoother(call, **options):
    def results(u, **weights):
        fit = call(u.data(X), **options, **weights)
        gap = fit.contrast({0: 1, 1: -1})
        whole = fit.population_contrast(fit.group_weights("who", 0, 1))
        bands = [*u.band(fit.band(u.t())), *u.band(whole.band(u.t()), False)]
        return [*bands, fit.df, np.log(gap.wald_test().pvalue + 1e-30), whole.wald_test().pvalue]

    return results


def weighted(call, **options):
    return lambda u: smoother(call, **options)(u, weights=u.weight * (1 + T))


def counts(u):
    fit = fdf.smooth_basis(u.label(COUNTS), family="poisson", exposure=u.weight)
    return [u.weight * fit.band(u.t())[end].sortby("id") for end in ("lower", "upper")]


def scalar(family, formula="~ x + s(age)", weights="weights", **options):
    def results(u):
        unit = u.value if family == "gaussian" else 1
        y = (u.data if family in ("gaussian", "cox") else u.label)(OUTCOMES[family])
        more = {weights: u.label(u.weight * WEIGHTS)} if weights else {}
        x = u.label(u.zero + u.covariate * X)
        model = fdf.fregress(y, {"x": x}, formula=formula, family=family, **options, **more)
        band = model.term("x").band(u.t(), simultaneous=True).drop_vars("t")
        found = [*(band * u.covariate * u.arg / unit).values(), model.df, model.anova().pvalue]
        if "s(age)" in formula:
            return [
                *found,
                *(model.term("s(age)").band(u.zero + u.covariate * 2 * AT) / unit).values(),
            ]
        return [*found, model.conf_int().loc["age"] * u.covariate / unit]

    return results


def functional(u):
    weights = u.label(u.weight * WEIGHTS)
    model = fdf.fregress(u.fd(Y), "~ center(age)", weights=weights, cluster="who")
    band = model.term("center(age)").band(u.t()) * u.covariate
    return [*u.band(band, False), np.log(model.anova().pvalue)]


def readings(formula, family="gaussian", sizes=()):
    def results(u):
        gappy = np.where(NOISE.T.reshape(Y.shape) > -0.8, Y, np.nan)
        y = u.data(gappy) if family == "gaussian" else u.label(np.round(np.exp(gappy / 2)))
        x = {"x": u.label(u.zero + u.covariate * X)} if "x" in formula else None
        more = {name: u.label(u.weight * WEIGHTS) for name in sizes}
        model = fdf.fregress(y, x, formula=formula, family=family, **more)
        name, unit = list(model.beta)[1], u.value if family == "gaussian" else 1
        band = model.term(name).band(u.t()) * u.covariate / unit
        return [*band.values(), np.log(model.anova().pvalue), model.r2]

    return results


def linmod(u):
    model = fdf.linmod(u.fd(Y), u.fd(X), weights=u.label(u.weight * WEIGHTS))
    return [*(model.band(u.t(), u.t()) * u.arg).values(), model.df, model.r2]


def pda(u):
    fit = fdf.pda_fd(u.fd(X) - u.level, 1)
    return [fit.weights(u.t()) * u.arg, fit.r2]


def pca(u):
    fit = fdf.pca_fd(u.fd(X), 3)
    values = fit.values / u.value**2 / u.arg
    return [fit.harmonics(u.t()) * u.arg**0.5, values, u.back(fit.scores, False) / u.arg**0.5]


def multilevel(u):
    fit = fdf.multilevel_pca(u.fd(X + RISK), "who")
    return [fit.icc, fit.within.varprop, fit.between.harmonics(u.t()) * u.arg**0.5]


def cca(u):
    par = fdf.FDPar(u.fd(X).basis, 2, 1e-4 * u.value**2 * u.arg**5)
    return [fdf.cca_fd(u.fd(X), u.fd(Y), 2, par, par).corr]


def boxplot(u):
    return [fdf.fbplot(u.fd(X)).depth.sortby("id")]


def tperm(u):
    fd = u.fd(X[:, :9])
    test = fdf.tperm_fd(fd.sel(id=range(4)[:: 1 - 2 * u.shuffled]), fd.sel(id=range(4, 9)))
    return [test.statistic, test.pvalue, test.critical]


def fperm(u):
    test = fdf.fperm_fd(u.fd(Y[:, :5]), "~ age")
    return [test.statistic, test.pvalue]


def bumps(u):
    return fdf.smooth_basis(u.data(np.exp(-(((T[:, None] - PEAKS[:5]) / 0.2) ** 2))), df=12).fd


def warps(u, fit):
    return [(fit.warp(u.t()).sortby("id") - u.origin) / u.arg]


def changes(u):
    fit = fdf.change_points(u.data(X + 3 * (np.arange(N) >= 25), False), rng=0)
    return [fit.positions, fit.pvalue, *u.band(fit.jump().band(u.t()), False)]


def density(u):
    fit = fdf.density_fd(u.t(np.random.default_rng(2).normal(size=200)[u.order(200)]))
    return [own * u.arg for own in fit.band(u.t()).values()]


def positive(u):
    fit = fdf.smooth_pos(u.label(u.value * np.exp(X[:, :3])))
    return [u.back(fit.fd(u.t()), False)]


def monotone(u):
    fit = fdf.smooth_monotone(u.data(np.tanh(4 * T - 2)[:, None] + 0.05 * NOISE[:, :3]))
    return [u.back(fit.fd(u.t()))]


def validation(u):
    return [fdf.cross_validate(u.data(X, False), n_factors=1, folds=2, rng=0).rmse / u.value]


TABLE = {
    "smooth_basis": weighted(fdf.smooth_basis),
    "smooth_basis, robust": weighted(fdf.smooth_basis, robust=True),
    "smooth_basis, pooled": weighted(fdf.smooth_basis, noise="auto", pool=True),
    "smooth_basis, counts": counts,
    "smooth_basis_factor": weighted(fdf.smooth_basis_factor),
    "smooth_basis_factor, pooled": weighted(fdf.smooth_basis_factor, noise="auto", pool=True),
    "smooth_monotone": monotone,
    "smooth_pos": positive,
    "smooth_local_linear": lambda u: [u.back(fdf.smooth_local_linear(u.data(X)).fd(u.t()))],
    "pace": lambda u: u.band(
        fdf.pace(u.data(np.where(NOISE.T.reshape(X.shape) > 0, X, np.nan))).band(u.t())
    ),
    # Its default lam is R's, which does not follow the argument's unit.
    "data2fd": lambda u: [u.back(fdf.data2fd(u.data(X), lam=3e-8 * u.arg**3)(u.t()))],
    "density_fd": density,
    "cross_validate": validation,
    "pca_fd": pca,
    "multilevel_pca": multilevel,
    "cca_fd": cca,
    "fbplot": boxplot,
    "fregress": scalar("gaussian"),
    "fregress, mixed": scalar("gaussian", "~ x + age + re(who)"),
    "fregress, cv": scalar("gaussian", "~ x + age", lam="cv"),
    "fregress, survey": scalar("binomial", "~ x + age", "sampling_weights"),
    "fregress, clusters": scalar("poisson", "~ x + age", cluster="who"),
    "fregress, counts": scalar("poisson", weights=None),
    "fregress, cox": scalar("cox", "~ x + age", "sampling_weights", event=True),
    "fregress, curves": functional,
    "fregress, readings": readings("~ age + x", sizes=["weights"]),
    "fregress, random curves": readings("~ age + re(who)", sizes=["sampling_weights"]),
    "fregress, counted curves": readings("~ age + (1|who)", "poisson"),
    "linmod": linmod,
    "pda_fd": pda,
    "tperm_fd": tperm,
    "fperm_fd": fperm,
    "landmark_register": lambda u: warps(
        u, fdf.landmark_register(bumps(u), u.label(u.t(PEAKS[:5])).to_series())
    ),
    "register_fd": lambda u: warps(u, fdf.register_fd(bumps(u) - u.level)),
    "change_points": changes,
    "forecast": lambda u: u.band(fdf.forecast(u.data(X, False), 2).band()),
}
CHANGES = {
    "values": Units(value=1e3, level=2e4),
    "argument": Units(arg=365.0, origin=-900.0),
    "covariates and weights": Units(covariate=1e-3, zero=0.05, weight=2e4),
    "order": Units(shuffled=True),
}


@cache
def results(name, units):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = [np.asarray(part, float) for part in TABLE[name](units)]
    # Only the order itself can make curves look like a series.
    return found, len([w for w in said if w.category is not fdf.DependenceWarning])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", TABLE)
def test_results_change_as_the_mathematics_says(name, change):
    (want, said), (got, says) = results(name, Units()), results(name, CHANGES[change])
    assert says == said
    for old, new in zip(want, got, strict=True):
        assert np.isfinite(old).all()
        np.testing.assert_allclose(new, old, rtol=0, atol=1e-4 * np.abs(old).max())


def test_the_table_has_every_estimator():
    assert set(ESTIMATORS) == {name.partition(",")[0] for name in TABLE}
