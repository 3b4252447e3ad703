"""smooth_basis with a family, and density_fd."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import fdfactor as fdf
from tests.io.test_store import copies
from tests.support import close, inside

T = np.linspace(0, 1, 30)
BASIS = fdf.create_bspline_basis((0, 1), 6)
NAMES = {"poisson": "exposure", "binomial": "trials"}


def sample(family, n=3, seed=0, level=0.0, most=12):
    rng = np.random.default_rng(seed)
    eta = level + np.sin(5 * T[:, None] + rng.uniform(0, 6, n))
    sizes = rng.integers(1, most, eta.shape)
    if family == "poisson":
        return rng.poisson(sizes * np.exp(eta)).astype(float), sizes, np.exp(eta)
    return rng.binomial(sizes, special.expit(eta)).astype(float), sizes, special.expit(eta)


def smooth(family, y, sizes, *basis, t=T, **options):
    return fdf.smooth_basis(t, y, *basis, family=family, **{NAMES[family]: sizes}, **options)


@pytest.mark.parametrize("family", NAMES)
def test_without_a_penalty_it_is_statsmodels_glm(family):
    y, sizes, _ = sample(family, level=-1)
    y[[3, 11], 1] = np.nan
    fit = smooth(family, y, sizes, BASIS, lam=0)
    band, total = fit.band(T), 0
    for i, seen in enumerate(~np.isnan(y.T)):
        own = getattr(sm.families, family.capitalize())()
        glm = sm.GLM((y / sizes)[seen, i], BASIS(T).values[seen], own, var_weights=sizes[seen, i])
        glm = glm.fit(tol=1e-12)
        total += glm.deviance
        table = glm.get_prediction(BASIS(T).values).summary_frame()
        close(fit.link.coefs[:, i], glm.params, 1e-7)
        close(fit.fd(T)[:, i], table["mean"], 1e-7)
        close(band.isel(curve=i).to_dataarray().T, table, 1e-5)
    close(fit.deviance, total, 1e-6)
    close(fit.fitted, fit.fd(T) * np.where(np.isnan(y), fit.fitted / fit.fd(T), sizes), 1e-7)


@pytest.mark.parametrize("family", NAMES)
def test_a_penalised_fit_solves_its_score_equation(family):
    y, sizes, _ = sample(family)
    fit = smooth(family, y, sizes, BASIS)
    pull = fit.lam * BASIS.penalty(2).values @ fit.link.coefs.values
    close(BASIS(T).values.T @ fit.residuals.values, pull, 1e-6)
    close(smooth(family, y, sizes, BASIS, df=4).df, 4, 1e-4)
    close(smooth(family, y, sizes, lam=1e10).df, 2, 1e-6)


@pytest.mark.parametrize(("family", "level"), [("poisson", -1), ("binomial", -1), ("poisson", 3)])
def test_bands_hold_the_rates(family, level):
    y, sizes, truth = sample(family, 60, 1, level, 6)
    fit = smooth(family, y, sizes)
    assert 0.92 < inside(fit.band(T), truth).mean() < 0.995
    assert inside(fit.band(T, simultaneous=True), truth).all(axis=0).mean() > 0.85
    assert fit.dispersion == 1


def test_counts_that_vary_more_get_wider_bands():
    truth = 10 * np.exp(np.sin(5 * T))[:, None] * np.ones(40)
    rng = np.random.default_rng(0)
    fit = fdf.smooth_basis(T, rng.poisson(rng.gamma(truth / 3, 3)), family="poisson")
    assert fit.dispersion == pytest.approx(4, rel=0.15)
    assert inside(fit.band(T), truth).mean() > 0.92
    assert "times as much" in fit.summary().as_text()


@pytest.mark.parametrize("family", NAMES)
def test_a_curve_without_events_has_a_small_rate_and_a_finite_band(family):
    y, sizes, _ = sample(family)
    y[:, 0], y[:, 1] = 0, np.arange(30) == 29
    fit = smooth(family, y, sizes, lam=0.01)
    assert 1 / sizes[:, 0].sum() < fit.band(0.5).upper[0] < 10 / sizes[:, 0].sum()
    assert "half of one: 0, 1" in fit.notes[0]
    close(fit.fd(T)[:, 2], smooth(family, y[:, 2], sizes[:, 2], lam=0.01).fd(T), 1e-7)


def test_sizes_follow_their_readings_in_every_layout(tmp_path):
    y, sizes, _ = sample("poisson", 30)  # square, like a matrix of weights
    fit = smooth("poisson", y, sizes, BASIS, lam=0.01)
    table, exposure = (xr.DataArray(v, {"t": T, "id": range(30)}, ("t", "id")) for v in (y, sizes))
    options = {"family": "poisson", "lam": 0.01}
    for other in (
        fdf.smooth_basis(table.T, BASIS, exposure=exposure[::-1, ::-1], **options),
        fdf.smooth_basis(table.T, BASIS, exposure=sizes.T, **options),
        fdf.smooth_basis(table.to_pandas(), BASIS, exposure=exposure.to_pandas()[::-1], **options),
        fdf.smooth_basis([T] * 30, list(y.T), BASIS, exposure=list(sizes.T), **options),
        *copies(fit, tmp_path),
    ):
        close(other.band(T).upper, fit.band(T).upper, 1e-6)
    times = [T[i::3] + i * 1e-3 * (T[i::3] < 1) for i in range(3)]
    ragged = fdf.smooth_basis(times, [y[i::3, i] for i in range(3)], BASIS, exposure=2, **options)
    alone = fdf.smooth_basis(times[1], y[1::3, 1], BASIS, **options)
    close(2 * ragged.fd(T)[:, 1], alone.fd(T), 1e-6)
    # A band allows for the bias that all the curves show, so it is compared in the same company.
    own = np.arange(30)[:, None] % 3 == np.arange(3)
    merged = np.column_stack(times).ravel()
    gappy = fdf.smooth_basis(merged, np.where(own, y[:, :3], np.nan), BASIS, **options)
    close(2 * ragged.band(T).upper, gappy.band(T).upper, 1e-6)
    assert len(ragged.plot().axes) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson", "robust": True}, "does not combine with robust"),
        ({"family": "poisson", "noise": fdf.Noise(rho=0.5)}, 'give noise="auto"'),
        ({"family": "binomial", "pool": True}, "does not combine with pool"),
        ({"family": "poisson", "weights": T}, "give exposure="),
        ({"exposure": 2}, 'exposure= is for family="poisson"'),
        ({"family": "poisson", "trials": 9}, 'trials= is for family="binomial"'),
        ({"family": "binomial"}, "a count of 3 with trials=1"),
        ({"family": "poisson", "exposure": T}, "a count of 3 with exposure=0"),
        ({"family": "poisson", "exposure": T[1:]}, "exposure has shape"),
        ({"family": "poisson", "lam": "cv"}, "choose from 'reml'"),
    ],
)
def test_what_does_not_fit_a_family_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fdf.smooth_basis(T, np.full(30, 3), **options)


def test_shares_are_refused_and_counts_are_pointed_out():
    y, *_ = sample("poisson", most=2)
    with pytest.raises(ValueError, match=r"give y \* trials"):
        fdf.smooth_basis(T, y / 20, family="binomial", trials=20)
    assert any("look like counts" in note for note in fdf.smooth_basis(T, y).notes)
    rounded = fdf.smooth_basis(fdf.datasets.growth().height.round())
    assert not any("look like counts" in note for note in rounded.notes)


def test_densities_integrate_to_one_and_find_the_truth(tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(-2, 2, 41)
    modes = rng.normal(rng.choice([-1.2, 1.2], 2000), 0.5)
    fit = fdf.density_fd({"one": rng.normal(size=1000), "two": modes, "rounded": modes.round(1)})
    fine = np.linspace(*fit.fd.basis.rangeval, 20001)
    close(np.trapezoid(fit(fine).values, fine, axis=0), 1, 1e-6)
    two = (stats.norm.pdf(t, -1.2, 0.5) + stats.norm.pdf(t, 1.2, 0.5)) / 2
    truth = np.column_stack([stats.norm.pdf(t), two, two])
    assert inside(whole := fit.band(t, 0.99, simultaneous=True), truth).all()
    assert whole.se.max() < 0.1 * truth.max()
    close(np.exp(fit.link(t)), fit(t))
    assert inside(fit.band(t), truth).mean() > 0.9
    for copy in copies(fit, tmp_path):
        close(copy.band(t).se, fit.band(t).se)


def test_a_stiff_density_is_the_normal_of_maximum_likelihood():
    x, t = np.random.default_rng(1).normal(3, 2, 200), np.linspace(0, 6, 7)
    fit = fdf.density_fd(x, fdf.create_bspline_basis((-12, 18), 12), lam=1e9)
    close(fit(t), stats.norm.pdf(t, x.mean(), x.std()), 2e-4)
    close(fit.df, 2, 1e-3)
    z = (t - x.mean()) / x.std()  # the delta method, for a normal's two parameters
    error = np.sqrt((z**2 + (z**2 - 1) ** 2 / 2) / 200)
    quadratic = fdf.density_fd(x, fdf.create_monomial_basis((-12, 18), 3))
    close(quadratic.band(t).se / quadratic(t), error, 1e-3)
    assert (fit.band(t).se / fit(t) > error).all()  # a stiff spline may be biased too


def test_densities_of_hours_and_dates():
    hours = np.random.default_rng(2).vonmises(0, 2, 400) * 12 / np.pi
    fit = fdf.density_fd(hours, fdf.create_fourier_basis((0, 24), 9))
    close(fit(0), fit(24))
    close(fit(0), stats.vonmises.pdf(0, 2) * np.pi / 12, 0.02)
    dates = pd.Timestamp("2030-01-01") + pd.to_timedelta(hours, "D")
    close(fdf.density_fd(dates).integrate(), 1)
    with pytest.raises(ValueError, match="three different values"):
        fdf.density_fd([1, 1, 2])


def test_bands_stay_low_where_nothing_happens():
    t = np.arange(100.0)
    y = np.random.default_rng(0).poisson(30 * np.exp(-(((t - 20) / 3) ** 2)))
    assert fdf.smooth_basis(t, y, family="poisson").band(t[50:], simultaneous=True).upper.max() < 5
    shares = fdf.smooth_basis(t, 50 - y, family="binomial", trials=50)
    assert shares.band(t[50:]).lower.min() > 0.95
    apart = fdf.density_fd(list(np.random.default_rng(0).normal([0, 9], size=(50, 2)).T))
    assert apart.band().upper.max() < 3 * stats.norm.pdf(0)
    assert apart.band([6, 9]).upper[:, 0].max() < 0.05


def test_the_unit_of_exposure_does_not_matter():
    y, sizes, _ = sample("poisson")
    usual, large = (smooth("poisson", y, unit * sizes).band(T).upper for unit in (1, 1e16))
    close(1e16 * large, usual, 1e-5)


def test_a_series_of_counts_is_read_as_rates():
    exposure = np.linspace(50, 500, 20)[None]
    y = np.random.default_rng(0).poisson(0.1 * exposure, (30, 20))
    close(fdf.forecast(smooth("poisson", y, exposure)).band().estimate, 0.1, 0.03)


@pytest.mark.parametrize("stray", [1e3, -9999, 1e9])
def test_a_far_value_takes_no_mass_from_the_rest(stray):
    x = np.r_[np.random.default_rng(0).normal(size=500), stray]
    close(fdf.density_fd(x).integrate((-1, 1)), np.mean(abs(x) < 1), 0.03)
    with pytest.raises(ValueError, match=r"1e\+20, that is too far"):
        fdf.density_fd(np.r_[x, 1e20])


@pytest.mark.parametrize(
    "law", [stats.lognorm(2), stats.lognorm(4), stats.cauchy(), stats.gamma(0.3)]
)
def test_a_skewed_or_long_tailed_density_has_its_mass_in_place(law):
    fit, shares = fdf.density_fd(law.rvs(2000, np.random.default_rng(0))), [0.1, 0.5, 0.9]
    close([fit.integrate((fit.fd.basis.rangeval[0], q)) for q in law.ppf(shares)], shares, 0.03)


@pytest.mark.parametrize("first", [0, 1])
def test_whole_hours_wrap_on_a_periodic_basis(first):
    hours = np.repeat(first + np.arange(24), 5000)
    splines = fdf.create_bspline_basis((0, 24), 20, periodic=True)
    for basis in (fdf.create_fourier_basis((0, 24), 25), splines):
        close(24 * fdf.density_fd(hours, basis, lam=1e-3)(np.linspace(0, 24, 97)), 1, 1e-3)


def test_what_is_positive_stays_so_where_it_all_but_vanishes():
    t, y = np.linspace(0, 1, 21), np.r_[np.zeros(10), 1, 5, 9, 5, 1, np.zeros(6)]
    apart = fdf.density_fd(list(np.random.default_rng(0).normal([0, 30], size=(50, 2)).T))
    for fit in (fdf.smooth_pos(t, y), fdf.smooth_basis(t, 9 * y, family="poisson"), apart):
        x = np.linspace(*fit.fd.basis.rangeval, 500)
        assert fit.fd(x).min() > 0
        close(fit.fd(x), np.exp((getattr(fit, "link", None) or fit.wfd)(x)), 1e-6)


@pytest.mark.parametrize("trials", [1, 3, 5, 7])
def test_rare_failures_are_fitted_as_rare_successes_are(trials):
    y = np.zeros((len(T), 4))
    y[[12, 17], [0, 3]] = 1
    rare, usual = (smooth("binomial", own, trials) for own in (y, trials - y))
    close(usual.link(T), -rare.link(T), 1e-5)
    assert usual.notes == rare.notes != ()


@pytest.mark.parametrize("kind", ["gcv", "aic", "bic"])
def test_a_criterion_is_least_at_the_lam_that_it_chose(kind):
    y, sizes, _ = sample("poisson", n=8)
    basis = fdf.create_bspline_basis((0, 1), 15)
    chosen = smooth("poisson", y, sizes, basis, lam=kind)

    def criterion(times):
        fit = smooth("poisson", y, sizes, basis, lam=times * chosen.lam)
        df, deviance = float(np.broadcast_to(fit.df, 8).sum()), float(np.sum(fit.deviance))
        if kind == "gcv":
            return deviance / (y.size - df) ** 2
        return deviance / chosen.dispersion + df * (2 if kind == "aic" else np.log(len(T)))

    assert criterion(1) < min(criterion(1 / 1.5), criterion(1.5))
