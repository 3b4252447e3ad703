"""cluster= and serial=, against literal formulas, statsmodels, and a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import optimize, signal, stats

import fdfactor as fdf
from benchmarks.designs import T, repeats, series
from tests.support import close

BASIS = fdf.create_bspline_basis((0, 1), 8)
AT = [0.2, 0.7]


def fitted(study, smooth=fdf.smooth_basis, **options):
    coords = {"t": T} | {name: ("curve", values) for name, values in study.coords.items()}
    return smooth(xr.DataArray(study.y, coords, ("t", "curve")), BASIS, **({"lam": 0} | options))


VISITS = fitted(repeats(np.random.default_rng(0), 12, hard=True))
DAYS = fitted(series(np.random.default_rng(0), 61, 0.7, hard=True))
SUBJECT, ARM, CONDITION = (VISITS.data[k].values for k in ("subject", "arm", "condition"))


def cr2(x, y, clusters, j):
    """Return a coefficient's standard error and degrees of freedom, with full matrices."""
    weights = np.linalg.pinv(x)
    left, columns = np.eye(len(x)) - x @ weights, []
    for own in (clusters == g for g in np.unique(clusters)):
        values, vectors = np.linalg.eigh(left[np.ix_(own, own)])
        columns.append(left[:, own] @ (vectors / np.sqrt(values)) @ vectors.T @ weights[j, own])
    g = np.array(columns)
    return np.linalg.norm(g @ y), np.trace(g @ g.T) ** 2 / np.sum((g @ g.T) ** 2)


@pytest.mark.parametrize("weights", [np.ones(len(ARM)), 1.0 + np.arange(len(ARM)) % 3])
@pytest.mark.parametrize(("j", "name"), [(1, "arm"), (2, "condition")])
def test_clusters_follow_bell_and_mccaffrey(j, name, weights):
    y, root = VISITS.fd(0.2), np.sqrt(weights)
    x = np.c_[np.ones(len(y)), ARM, CONDITION]
    se, dof = cr2(x * root[:, None], y.values * root, SUBJECT, j)
    given = {"formula": "~ arm + condition + (1|subject)", "weights": weights}
    band = fdf.fregress(VISITS, lam=0, **given).term(name).band(0.2)
    close([band.se, band.upper - band.estimate], [se, se * stats.t.isf(0.025, dof)])
    model = fdf.fregress(y.assign_coords(curve=np.arange(len(y))), **given)
    close(model.se[j], se)
    close(model.anova().pvalue[name], 2 * stats.t.sf(abs(model.coef[j]) / se, dof))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_many_clusters_agree_with_statsmodels(family):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(400), 3)
    x, own = rng.normal(size=(2, 400))[:, ids]
    y = {
        "gaussian": own + x,
        "binomial": 1 * (own + x > 0),
        "poisson": rng.poisson(np.exp(own / 2)),
    }
    kind = getattr(sm.families, family.title())()
    want = sm.GLM(y[family], sm.add_constant(x), kind).fit(
        cov_type="cluster", cov_kwds={"groups": ids}
    )
    got = fdf.fregress(y[family], {"x": x, "id": ids}, family=family, cluster="id")
    close(got.coef, want.params, 1e-6)
    close(got.se / want.bse, 1, 0.015)


def test_a_cluster_for_each_curve_is_hc2_and_a_contrast_is_a_regression():
    b, y = VISITS.group_weights("arm", 1, 0), VISITS.fd(0.2).values
    alone = VISITS.population_contrast(b, cluster=np.arange(len(y)))
    close(alone.band(0.2).se, sm.OLS(y, sm.add_constant(ARM)).fit(cov_type="HC2").bse[1])
    term = fdf.fregress(VISITS, "~ arm", lam=0, cluster="subject").term("arm")
    close(VISITS.population_contrast(b, cluster="subject").band(AT).upper, term.band(AT).upper)


def test_a_series_follows_its_formula_in_any_order():
    order = np.argsort(DAYS.data.date.values)
    x = sm.add_constant(DAYS.data.treated.values[order] * 1.0)
    n, weights = len(x), np.linalg.pinv(x)
    waves, left = np.fft.fft(np.eye(n), norm="ortho"), np.eye(n) - x @ weights
    kept = np.sum(np.abs(waves @ left) ** 2, axis=1)
    apart = np.abs((np.subtract.outer(range(n), range(n)) + n // 2) % n - n // 2)
    window = np.exp(-(apart**2) / 8) * (apart <= 8) / (kept + 0.05)
    power, cosines = np.abs(waves @ left @ DAYS.fd(0.2).values[order]) ** 2, waves[1].real * n**0.5

    def shape(rho):
        return 1 / (1 + rho**2 - 2 * rho * cosines)

    seen = power @ cosines / power.sum()
    rho = optimize.brentq(lambda rho: kept * shape(rho) @ (cosines - seen), 0, 0.9)
    spectrum = shape(rho) * (window @ (power / shape(rho))) / (window @ kept)
    want = np.sqrt(np.abs(waves @ weights[1]) ** 2 @ spectrum)
    got = fdf.fregress(DAYS.fd(0.2).values[order], {"x": x[:, 1]}, serial=True).se[1]
    close(got / want, 1, 1e-4)  # it finds rho on a grid
    flat = fdf.FData(DAYS.fd(0.2).values[None], fdf.create_constant_basis())
    given = {"treated": DAYS.data.treated.values, "date": DAYS.data.date.values}
    close(fdf.fregress(flat, given, lam=0, serial="date").term("treated").band(0.2).se, got)


def test_a_population_needs_no_estimate_of_the_noise():
    fit = fdf.smooth_basis(T[::5], VISITS.data.values[::5], lam=1e-14)
    got = fit.population_contrast(np.ones(len(ARM)) / len(ARM), cluster=np.arange(len(ARM)))
    close(got.band(T[5]).se, stats.sem(VISITS.data.values[5]), 1e-6)


@pytest.mark.parametrize(
    ("fit", "name", "option"),
    [(VISITS, "arm", {"cluster": "subject"}), (DAYS, "later", {"serial": "date"})],
)
def test_a_covariate_that_is_a_flat_curve_is_a_number(fit, name, option):
    values = fit.data[name].values
    flat = fdf.FData(values[None] * 1.0, fdf.create_constant_basis((0, 1)))
    got = fdf.fregress(fit, {"z": flat}, lam=0, **option).term("z").band(AT)
    close(got.upper, fdf.fregress(fit, {"z": values}, lam=0, **option).term("z").band(AT).upper)


WORLDS = {
    "arm": lambda rng: repeats(rng, 9),
    "condition": lambda rng: repeats(rng, 20, hard=True),
    "later": lambda rng: series(rng, 120, 0.5),
    "treated": lambda rng: series(rng, 120, 0.8, hard=True),
}


@pytest.mark.parametrize("name", ["arm", "treated"])
def test_bands_cover_and_tests_keep_their_level(name):
    found = []
    for rng in map(np.random.default_rng, range(100)):
        fit = fitted(study := WORLDS[name](rng))
        gap = fit.population_contrast(fit.group_weights(name, 1, 0), **study.option)
        band = gap.band(T)
        held = np.mean(band.lower.values * band.upper.values < 0)
        found.append([held, len(gap.regions(T)) > 0, gap.wald_test().pvalue < 0.05])
    held, *alarms = np.mean(found, axis=0)
    assert 0.92 < held < 0.985
    assert max(alarms) <= 0.1


def test_a_new_subjects_curve_is_inside_its_prediction_interval():
    held = []
    for rng in map(np.random.default_rng, range(40)):
        fd = fitted(repeats(rng, 30, share=0.9)).fd
        old = np.isin(fd.coefs.subject, [0, 1, 2, 3, 20, 21, 22, 23])
        band = fdf.fregress(fd[old], "~ arm + (1|subject)", lam=0).predict(
            fd[~old], "prediction", t=AT
        )
        held.append(((band.lower < fd[~old](AT)) & (fd[~old](AT) < band.upper)).mean())
    assert 0.93 < np.mean(held) < 0.995


@pytest.mark.parametrize("kind", ["scalar", "poisson", "functional", "surface"])
def test_folds_leave_out_whole_subjects(kind):
    x = VISITS.fd.deriv()
    y = {"scalar": VISITS.fd(0.5).values ** 2, "poisson": SUBJECT % 4}.get(kind, VISITS.fd)
    smooth, family = fdf.linmod if kind == "surface" else fdf.fregress, {"family": "poisson"}
    options, squares = {"lam": 0.1} | (family if kind == "poisson" else {}), []
    for held in (s == SUBJECT for s in range(12)):
        miss = smooth(y[~held], x[~held], cluster="subject", **options).predict(x[held]) - y[held]
        squares += list(
            (miss**2).values if kind in ("scalar", "poisson") else (miss**2).integrate().values
        )
    got = smooth(y, x, cluster="subject", **options).cv_rmse
    assert got == pytest.approx(np.sqrt(np.mean(squares)), rel=0.1 if kind == "poisson" else 1e-5)


def test_copies_of_a_curve_do_not_lower_lam():
    rng = np.random.default_rng(0)
    x = fdf.FData(rng.normal(size=(8, 15)), BASIS)
    y, copies = x.integrate().values + 0.2 * rng.normal(size=15), np.repeat(np.arange(15), 4)
    repeated = fdf.FData(x.coefs.values[:, copies], BASIS)
    found = fdf.fregress(y[copies], repeated, cluster=copies, lam="cv")
    close(found.df, fdf.fregress(y, x, lam="cv").df, 0.1)
    fewer, more = (
        fdf.fregress(y[own], fdf.FData(x.coefs.values[:, own], BASIS), cluster=own)
        for own in (np.arange(15), copies)
    )
    close(more.df, fewer.df, 0.02)
    assert more.df < fdf.fregress(y[copies], repeated).df - 1


def test_folds_never_line_up_with_a_covariate():
    fd, n = fdf.FData(np.random.default_rng(0).normal(size=(8, 200)), BASIS), np.arange(200)
    assert np.isfinite(fdf.fregress(fd, {"site": (n % 10).astype(str)}).cv_rmse)
    assert np.isfinite(fdf.fregress(fd, {"year": (n // 20).astype(str)}, serial=True).cv_rmse)


def test_a_subjects_own_level_has_no_error_and_the_term_within_has():
    model = fdf.fregress(VISITS, "~ C(subject) + condition", cluster="subject")
    assert model.anova().pvalue.isna().tolist() == [True, False]
    assert "One cluster alone" in model.summary().as_text()
    assert np.isnan(model.se[0]) and np.isfinite(model.term("condition").se).all()
    with pytest.raises(ValueError, match="One cluster alone"):
        model.term("Intercept")


def test_a_factor_fit_adds_the_error_of_its_split():
    fit = fitted(
        repeats(np.random.default_rng(1), 20), fdf.smooth_basis_factor, n_factors=1, lam=None
    )
    ids = np.arange(len(fit.fd))
    got = fit.population_contrast(fit.group_weights("arm", 1, 0), cluster=ids).band(AT).se
    with pytest.warns(fdf.DependenceWarning, match="cluster='subject'"):
        close(got, fit.population_contrast(fit.group_weights("arm", 1, 0)).band(AT).se, 1e-6)


CALLS = {
    "contrast": lambda fit, k: fit.population_contrast(fit.group_weights(k, 1, 0)),
    "functional": lambda fit, k: fdf.fregress(fit, f"~ {k}", lam=0),
    "scalar": lambda fit, k: fdf.fregress(
        fit.fd(0.3).assign_coords(curve=range(len(fit.fd))), f"~ {k}"
    ),
    "linmod": lambda fit, k: fdf.linmod(
        fit, fdf.FData(np.sin(np.outer(range(1, 9), range(len(fit.fd))) ** 2), BASIS), lam=1
    ),
    "tperm": lambda fit, k: fdf.tperm_fd(fit.fd.sel({k: 1}), fit.fd.sel({k: 0}), 19),
    "fperm": lambda fit, k: fdf.fperm_fd(fit, f"~ {k}", nperm=19),
}


@pytest.mark.parametrize("call", CALLS)
def test_dependence_that_is_ignored_is_named(call):
    for fit, name, remedy in (VISITS, "arm", "cluster='subject'"), (DAYS, "later", "serial='date'"):
        with pytest.warns(fdf.DependenceWarning, match=remedy):
            result = CALLS[call](fit, name)
        assert remedy in result.summary().as_text()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for rng in map(np.random.default_rng, range(20)):
            CALLS[call](fitted(repeats(rng, 12, share=0)), "arm")
    assert len(caught) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": np.zeros(len(ARM))}, "one cluster"),
        ({"cluster": ARM}, "One cluster alone"),
        ({"cluster": np.where(SUBJECT == 3, np.nan, SUBJECT)}, "no label for"),
        ({"cluster": "patient"}, "no coordinate"),
        ({"cluster": [1, 2, 3]}, "one value for each"),
        ({"cluster": "subject", "serial": True}, "do not combine"),
        ({"serial": "subject"}, "more than once"),
        ({"serial": [f"day {i}" for i in range(len(ARM))]}, "has no order"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        VISITS.population_contrast(VISITS.group_weights("arm", 1, 0), **options)
    with pytest.raises(ValueError, match=message):
        fdf.fregress(VISITS, "~ arm", lam=0, **options).term("arm")


@pytest.mark.parametrize(
    "formula", ["~ (1|subject) + arm", "arm + ( 1 | `subject` )", "~ arm + (1 + condition|subject)"]
)
def test_a_formula_can_name_the_cluster(formula):
    want = fdf.fregress(VISITS, "~ arm", lam=0, cluster=pd.Series(SUBJECT).astype(str)[::-1])
    close(fdf.fregress(VISITS, formula, lam=0).se, want.se.values)


@pytest.mark.parametrize("terms", ["(1|subject) + (1|arm)", "(1|arm/subject)", "1|subject"])
def test_other_random_terms_are_refused(terms):
    with pytest.raises(ValueError, match="one term like"):
        fdf.fregress(VISITS, f"~ condition + {terms}")


def test_regions_are_where_the_simultaneous_band_leaves_out_zero():
    study = repeats(np.random.default_rng(2), 30)
    effect = 3 * np.sin(2 * np.pi * T) ** 5
    fit = fitted(study._replace(y=study.y + np.outer(effect, study.coords["condition"])))
    gap = fit.population_contrast(fit.group_weights("condition", 1, 0), cluster="subject")
    regions, band = gap.regions(T), gap.band(T, simultaneous=True)
    inside = np.any([(start <= T) & (end >= T) for start, end in regions.values[:, :2]], axis=0)
    assert inside[[10, 29]].all() and (inside == (band.lower * band.upper > 0)).all()
    first = regions.sort_values("pvalue").iloc[0]
    assert len(gap.regions(T, 1 - 1.5 * first.pvalue - 1e-15)) >= 1
    assert len(gap.plot(t=T).patches) == len(regions)
    several = fit.population_contrast({"a": gap.weights, "b": -gap.weights}, cluster="subject")
    close(several.regions(T).loc["b"].pvalue.min() / first.pvalue, 2)


def said(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fdf.fregress(*args, **options)
    return " ".join(str(each.message) for each in caught)


def test_the_response_is_never_named_as_the_structure():
    rng = np.random.default_rng(0)
    score, x = rng.integers(1, 9, 200), {"x": rng.normal(size=200)}
    coords = {"score": score, "log": np.log(score), "grade": np.array(list("aabcdefgh"))[score]}
    y = xr.DataArray(score * 1.0, {"case": range(200)}).assign_coords(
        {name: ("case", values) for name, values in coords.items()}
    )
    assert not said(y, x)
    assert not said(np.sort(score), x)  # the table was sorted by it
    subject = np.arange(200) % 50
    names = np.array([f"s{k}" for k in subject])
    y = y.copy(data=rng.normal(size=50)[subject]).assign_coords(name=("case", names))
    assert "cluster='name'" in said(y, x)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("rho", [0, 0.8])
def test_a_weekday_is_a_season_and_no_cluster(dated, rho):
    rng, days = np.random.default_rng(0), pd.date_range("2030-01-07", periods=210)
    load = signal.lfilter([1], [1, -rho], rng.normal(size=210)) + 3 * (days.day_of_week < 5)
    y = xr.DataArray(load, {"date": days if dated else range(210)})
    text = said(y.assign_coords(weekday=("date", days.day_of_week)), {"x": rng.normal(size=210)})
    # Without dates or a correlation of neighbours, nothing tells the days from seven subjects.
    assert ("cluster='weekday'" in text) == (not dated and not rho)
    assert ("serial=" in text) == (dated or rho > 0)


def test_unequal_clusters_are_pointed_to_a_mixed_model():
    rng = np.random.default_rng(0)
    for sizes in ([1, 2, 2, 20], [5] * 4):
        subject = np.repeat(np.arange(20), np.tile(sizes, 5))
        y = rng.normal(size=20)[subject] + 0.5 * rng.normal(size=len(subject))
        summary = fdf.fregress(y, {"arm": subject // 10, "id": subject}, cluster="id").summary()
        assert ("re(id)" in " ".join(summary.notes)) == (sizes[0] == 1)


def test_results_survive_saving(tmp_path):
    results = [
        fdf.fregress(VISITS, "~ arm + (1|subject)"),
        fdf.fregress(DAYS.fd(0.5).values ** 2, DAYS, serial="date"),
        fdf.linmod(VISITS, VISITS.fd.deriv(), cluster="subject"),
        DAYS.population_contrast(DAYS.group_weights("later", 1, 0), serial="date"),
        fdf.fperm_fd(VISITS, "~ arm + condition", term="condition", cluster="subject", nperm=19),
        fdf.multilevel_pca(VISITS, "subject"),
    ]
    for k, result in enumerate(results):
        fdf.save(result, tmp_path / f"{k}.nc")
        loaded = fdf.load(tmp_path / f"{k}.nc")
        assert loaded.summary().as_text() == result.summary().as_text()
        loaded.plot()


def test_serial_takes_dates_in_any_spelling():
    y, dates = DAYS.fd(0.2).values, DAYS.data.date.to_index()
    x = {"treated": DAYS.data.treated.values}
    spelt, typed = (fdf.fregress(y, x, serial=own) for own in (dates.strftime("%d %b %Y"), dates))
    close(spelt.se, typed.se)
