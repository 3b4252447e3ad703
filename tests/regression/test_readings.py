"""Curves as the response, fitted to their readings: against literal formulas and other software."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special

import fdfactor as fdf
from fdfactor.solvers.engine import cells, curve_model, working
from fdfactor.solvers.engine.cells import Cells
from fdfactor.solvers.engine.working import Effects, Working, cosines, learn, moments_of
from tests.samples import labelled, wander
from tests.support import close, shared_file

RNG, N, T = np.random.default_rng(0), 48, np.linspace(0, 1, 16)
BASIS = fdf.create_bspline_basis((0, 1), 6)
PHI, ID, ARM = BASIS(T).values, np.arange(N) // 3, np.arange(N) // 3 % 2
AGE, SIZES = RNG.uniform(-1, 1, N), RNG.uniform(1, 4, N)
Z = labelled(T, wander(RNG, T, N) + 0.3 * RNG.normal(size=(16, N)))
MEAN = np.sin(4 * T)[:, None] + np.outer(np.cos(5 * T), ARM) + np.outer(T, AGE) + 0.5 * Z.values
WHOLE = MEAN + 0.6 * (wander(RNG, T, 16)[:, ID] + wander(RNG, T, N))
WHOLE = labelled(T, WHOLE + 0.3 * RNG.normal(size=(16, N)), ID=ID, arm=ARM, age=AGE, size=SIZES)
Y = WHOLE.where(RNG.random((16, N)) > 0.3)
COUNTS = Y.copy(data=RNG.poisson(np.exp(WHOLE / 2))).where(Y.notnull())
FLAGS = (Y > 0.7).where(Y.notnull())
SEEN = Y.notnull().values.T.ravel()
CASES, POINTS = np.repeat(range(N), 16)[SEEN], np.tile(range(16), N)[SEEN]
DESIGN = np.hstack(
    [PHI[POINTS] * x[:, None] for x in (1 + 0 * CASES, ARM[CASES], Z.values[POINTS, CASES])]
)


def long(readings):
    return readings.values[POINTS, CASES]


def working_covariance(working):
    rows = working.shapes[POINTS]
    total = working.noise * np.eye(len(rows)) + (CASES[:, None] == CASES) * (
        rows @ working.curves @ rows.T
    )
    if working.subjects is not None:
        total += (ID[CASES, None] == ID[CASES]) * (rows @ working.subjects @ rows.T)
    return total


def coefs_of(model):
    return np.concatenate([own.coefs.values for own in model.beta.values()])


def agree(first, second, name="arm", atol=1e-7):
    close(first.term(name).band(T).to_dataarray(), second.term(name).band(T).to_dataarray(), atol)


@pytest.mark.parametrize("random", ["", "+ re(ID)"])
@pytest.mark.parametrize("weights", [None, SIZES])
def test_the_estimate_is_generalised_least_squares(random, weights):
    model = fdf.fregress(Y, {"z": Z}, BASIS, formula="~ arm + z" + random, lam=0, weights=weights)
    root = 1 if weights is None else np.sqrt(np.outer(SIZES[CASES], SIZES[CASES]))
    want = sm.GLS(long(Y), DESIGN, working_covariance(model._state.working) / root).fit()
    close(coefs_of(model), want.params, 1e-7)


@pytest.mark.parametrize(("family", "y"), [("poisson", COUNTS), ("binomial", FLAGS)])
def test_a_family_solves_its_estimating_equations(family, y):
    model = fdf.fregress(y, {"z": Z}, BASIS, formula="~ arm + z", family=family, lam=0)
    working, eta = model._state.working, DESIGN @ coefs_of(model)
    mean = np.exp(eta) if family == "poisson" else special.expit(eta)
    slope = mean if family == "poisson" else mean * (1 - mean)
    random = working_covariance(working) - working.noise * np.eye(len(eta))
    size = slope if family == "poisson" else np.sqrt(slope)
    inverse = np.linalg.inv(np.outer(size, size) * random + working.noise * np.diag(slope))
    rows = DESIGN * slope[:, None]
    score = rows.T @ inverse @ (long(y) - mean)
    assert score @ np.linalg.solve(rows.T @ inverse @ rows, score) < 1e-2
    close(model.fitted(T).values[POINTS, CASES], mean, 1e-4)


@pytest.mark.parametrize("codes", [None, ID])
def test_em_climbs_the_literal_likelihood(codes):
    residuals = Cells(Y.values - MEAN, T)
    shapes = cosines(residuals.ranks)
    moments = moments_of(((b, b.y) for b in residuals), shapes, SEEN.sum())
    start = Effects(
        Working(shapes, 1.0, np.eye(10), None if codes is None else np.eye(10)), moments, codes
    )
    found, errors = learn(start), long(Y - MEAN)
    for effects in start, found:
        total = working_covariance(effects.working)
        want = errors @ np.linalg.solve(total, errors) + np.linalg.slogdet(total)[1]
        close(effects.deviance, want, 1e-6)
    assert found.deviance < start.deviance - 500
    close(found.working.noise, 0.09, 0.03)


def test_each_lam_maximises_the_literal_restricted_likelihood():
    model = fdf.fregress(Y, {"z": Z - 0}, BASIS, formula="~ 0 + arm + z")
    inverse, design = np.linalg.inv(working_covariance(model._state.working)), DESIGN[:, 6:]

    def solved(lams):
        total = design.T @ inverse @ design + np.kron(np.diag(lams), BASIS.penalty(2).values)
        coefs = np.linalg.solve(total, score := design.T @ inverse @ long(Y))
        return np.linalg.slogdet(total)[1] - 4 * np.log(lams).sum() - coefs @ score, coefs

    lams = model._state.lams
    close(coefs_of(model), solved(lams)[1], 1e-6)
    for step in ([1.3, 1], [0.7, 1], [1, 1.3], [1, 0.7]):
        assert solved(lams * step)[0] > solved(lams)[0] - 1e-4


def test_subjects_get_their_best_linear_predictors():
    fit = fdf.smooth_basis(Y, fdf.create_polygonal_basis(T), lfd=1)
    model = fdf.fregress(fit, {"z": Z}, BASIS, formula="~ arm + z + re(ID)")
    working, new = model._state.working, {"arm": ARM, "z": Z}
    population = model.predict(new | {"ID": -1})(T).values
    pulls = np.linalg.solve(working_covariance(working), long(Y - population))
    scores = (np.arange(16)[:, None] == ID[CASES]) * pulls @ working.shapes[POINTS]
    close(model.random_effects(T), working.shapes @ working.subjects @ scores.T, 0.03)
    close(model.predict(new | {"ID": ID})(T), population + model.random_effects(T).values[:, ID])


@pytest.mark.parametrize("cluster", [None, "ID"])
def test_complete_curves_without_a_penalty_have_the_sandwich_of_each_point(cluster):
    basis = fdf.create_polygonal_basis(T)
    readings = WHOLE.where((WHOLE.case > 0) | (WHOLE.t < 0))  # a gap, so that they are fitted
    got = fdf.fregress(readings, "~ arm + age", basis, lam=0, cluster=cluster)
    want = fdf.fregress(WHOLE[:, 1:], "~ arm + age", basis, lam=0, cluster=cluster)
    assert got._state is not None and want._state is None
    agree(got, want, atol=2e-3)


def test_a_given_lam_keeps_its_meaning():
    nearly = WHOLE.where((WHOLE.case > 0) | (WHOLE.t > 0))
    got, want = (fdf.fregress(y, "~ arm", BASIS, lam=2e-3) for y in (nearly, WHOLE))
    assert got._state is not None and got.lam == want.lam
    close(got._fit.fit.df, want._fit.fit.df, 0.3)
    model = fdf.fregress(Y, "~ arm")
    again = fdf.fregress(
        Y, "~ arm", {k: fdf.FDPar(model.beta[k].basis, 2, v) for k, v in model.lam.items()}
    )
    agree(again, model, atol=0.02)
    close(fdf.fregress(Y, "~ arm", df=9)._fit.fit.df, 9, 1e-3)


def ragged(readings):
    table = readings.to_dataframe("y").reset_index().dropna()
    table["t"] += 1e-5 * table.t * (1 - table.t) * table.case
    return fdf.from_long(table, curve="case", arg="t", value="y")


@pytest.mark.parametrize(
    "form",
    [
        lambda y: y.T[::-1],
        fdf.smooth_basis,
        lambda y: fdf.smooth_basis(y, pool=True),
        fdf.pace,
        lambda y: fdf.smooth_basis(WHOLE).transform(y),
        lambda y: y.chunk(case=10, t=7),
        lambda y: y.assign_coords(name=("case", pd.array(ID.astype(str), "string"))),
    ],
)
def test_every_form_of_the_readings_gives_one_answer(form):
    agree(*(fdf.fregress(y, "~ arm + re(ID)", BASIS) for y in (form(Y), Y)))


@pytest.mark.parametrize("options", [{}, {"serial": True}, {"family": "poisson"}])
def test_ragged_curves_are_curves_with_gaps(options):
    data = ragged(COUNTS)
    assert data.t.ndim == 2
    got, want = (fdf.fregress(y, "~ arm", BASIS, **options) for y in (data, COUNTS))
    agree(got, want, atol=0.03)  # the working shapes differ a little


def test_a_ragged_covariate_keeps_its_own_readings():
    x = {"z": ragged(Z.where(Y.notnull()))}
    model = fdf.fregress(ragged(Y), x, BASIS, formula="~ z", lam=0)
    working = model._state.working
    rows = working.shapes[model._design.cells.places.T[~np.isnan(ragged(Y).values.T)]]
    errors = (CASES[:, None] == CASES) * (rows @ working.curves @ rows.T)
    errors += working.noise * np.eye(len(rows))
    close(
        coefs_of(model),
        sm.GLS(long(Y), np.delete(DESIGN, range(6, 12), 1), errors).fit().params,
        1e-3,
    )


def test_bare_curves_with_special_terms_are_read_on_a_grid():
    fd = fdf.smooth_basis(WHOLE, BASIS).fd
    got, want = (fdf.fregress(y, "~ arm + re(ID)", BASIS) for y in (fd, fd(np.linspace(0, 1, 50))))
    agree(got, want)


def test_a_fits_weights_by_point_count_in_every_curve():
    fit, each = fdf.smooth_basis(Y, BASIS, weights=1 + 9 * T), 0 * WHOLE + 1 + 9 * WHOLE.t
    agree(got := fdf.fregress(fit, "~ arm"), fdf.fregress(Y, "~ arm", BASIS, weights=each))
    assert abs(coefs_of(got) - coefs_of(fdf.fregress(Y, "~ arm", BASIS))).max() > 0.01


@pytest.mark.parametrize(
    ("module", "name", "few"), [(curve_model, "_PILOT_READINGS", 1), (working, "_FIRST_CURVES", 12)]
)
def test_a_start_from_part_of_the_readings_ends_at_the_same_fit(module, name, few, monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    z, days = labelled(t, rng.normal(size=(60, N))), labelled(t, rng.uniform(1, 3, (60, N)))
    y = days * np.exp(2 + 0.2 * z + np.outer(np.cos(5 * t), ARM) + 0.3 * wander(rng, t, N))
    y = labelled(t, rng.poisson(y), arm=ARM).where(rng.random((60, N)) > 0.1)
    options = {
        "formula": "~ arm + z + offset(log(days))",
        "family": "poisson",
        "weights": 1 + 0 * z,
    }
    want = fdf.fregress(y, {"z": z, "days": days}, BASIS, **options)
    monkeypatch.setattr(module, name, few)
    got = fdf.fregress(y, {"z": z, "days": days}, BASIS, **options)
    assert 0 < abs((coefs_of(got) - coefs_of(want)) / want.se).max() < 0.1


def test_blocks_and_chunks_change_nothing_and_no_array_is_loaded_whole(monkeypatch):
    want, loaded = fdf.fregress(FLAGS, "~ arm + s(age) + (1|ID)", family="binomial"), []
    monkeypatch.setattr(cells, "_BLOCK_CELLS", 50)
    block = Cells._block
    monkeypatch.setattr(Cells, "_block", lambda *a: loaded.append(a[2].base.size) or block(*a))
    got = fdf.fregress(1 * FLAGS.chunk(case=20), "~ arm + s(age) + (1|ID)", family="binomial")
    agree(got, want, atol=1e-5)
    assert max(loaded) == 16 * 20


def test_outliers_stay_aside_and_weights_count():
    spiked = WHOLE + 25 * (np.random.default_rng(1).random(WHOLE.shape) < 0.02)
    fit = fdf.smooth_basis(spiked, BASIS, robust=True)
    want = fdf.fregress(spiked.where(~fit.outliers), "~ arm", BASIS)
    agree(fdf.fregress(fit, "~ arm"), want)
    new = fit.transform(spiked)
    assert new._outliers[spiked > WHOLE].all()
    agree(fdf.fregress(new, "~ arm"), fdf.fregress(spiked.where(~new._outliers), "~ arm", BASIS))
    weighted = fdf.smooth_basis(spiked, BASIS, weights=xr.where(fit.outliers, 0, 1.0))
    agree(fdf.fregress(weighted, "~ arm"), want)
    assert (
        abs(fdf.fregress(spiked, "~ arm", BASIS).beta["arm"](T) - want.beta["arm"](T)).max() > 0.2
    )


def test_a_fit_to_counts_brings_its_exposures_and_trials():
    exposure = 0 * Z + SIZES
    fit = fdf.smooth_basis(COUNTS, BASIS, family="poisson", exposure=exposure, lam=1e-3)
    each = [
        (fit, "~ arm", {}),
        (COUNTS, "~ arm + offset(log(size))", {}),
        (COUNTS / SIZES, "~ arm", {"weights": "size"}),
    ]
    first, *others = (fdf.fregress(y, f, BASIS, family="poisson", **more) for y, f, more in each)
    formula = "~ arm + offset(log(days))"
    others.append(
        fdf.fregress(COUNTS, {"days": exposure}, BASIS, formula=formula, family="poisson")
    )
    for other in others:
        agree(other, first, atol=0.01)
    fit = fdf.smooth_basis(3 * FLAGS, BASIS, family="binomial", trials=3, lam=1e-2)
    agree(*(fdf.fregress(y, "~ arm", BASIS, family="binomial") for y in (fit, FLAGS)), atol=0.01)


def test_an_offset_is_taken_from_the_readings():
    got = fdf.fregress(Y + Z + Y.age, {"z": Z}, formula="~ arm + offset(z) + offset(age)")
    agree(got, want := fdf.fregress(Y, "~ arm"))
    close(got.fitted(T), want.fitted(T) + Z + Y.age, 1e-7)


def test_a_curve_without_readings_is_passed_over():
    y = Y.where(Y.case != 5)
    with pytest.warns(fdf.FitWarning, match="no data"):
        fit = fdf.smooth_basis(y, BASIS)
    agree(fdf.fregress(fit, "~ arm"), fdf.fregress(y, "~ arm", BASIS))
    agree(fdf.fregress(fit, "~ arm"), fdf.fregress(y.drop_sel(case=5), "~ arm", BASIS), atol=0.01)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_handful_of_events_warns_and_does_not_fail(family):
    y = labelled(T, np.zeros((16, N)), arm=ARM, age=AGE)
    y.values[[3, 4, 4, 5], [0, 6, 7, 12]] = 1
    with pytest.warns(fdf.FitWarning, match="did not settle"):
        assert not fdf.fregress(y, "~ arm + age", family=family).converged


@pytest.mark.parametrize(
    ("y", "formula", "options", "message"),
    [
        (Y.values, "~ 1", {}, "no labels give its points"),
        (Y, "~ arm", {"family": "poisson"}, "counts or rates"),
        (COUNTS, "~ arm", {"family": "binomial"}, "0 and 1"),
        (Y * np.nan, "~ arm", {}, "no readings"),
        (Y.fillna(np.inf), "~ arm", {}, "infinite"),
        (Y, "~ arm", {"lam": "cv"}, "smooth them first"),
        (Y, "~ s(age)", {"lam": "cv"}, "leave lam out"),
        (Y, "~ re(ID) + re(arm)", {}, "one re"),
        (Y, "~ re(ID)", {"serial": True}, "leave out serial="),
        (Y.where(Y.t == 0), "~ arm", {}, "singular"),
        (fdf.FData(np.ones((6, 9)), BASIS), "~ 1", {"family": "poisson"}, "needs readings"),
    ],
)
def test_bad_input_names_its_remedy(y, formula, options, message):
    with pytest.raises(ValueError, match=message):
        fdf.fregress(y, formula, **options)


@pytest.mark.parametrize(
    ("y", "formula", "options"),
    [
        (Y, "~ arm * z + s(age) + re(ID)", {"sampling_weights": "size"}),
        (Y, "~ arm + ff(z)", {"serial": True}),
        (COUNTS, "~ arm + z + re(ID)", {"family": "poisson"}),
        (FLAGS, "~ arm + z + re(ID)", {"family": "binomial"}),
    ],
)
def test_every_model_has_every_result_and_survives_saving(y, formula, options, tmp_path):
    model = fdf.fregress(y, {"z": Z}, formula=formula, **options)
    fdf.save(model, tmp_path / "model.nc")
    new = {"arm": ARM, "age": AGE, "ID": ID, "z": Z}
    band = model.predict({k: v for k, v in new.items() if k in formula}, "confidence", t=T)
    close(band.estimate, model.fitted(T), 1e-6)
    close(model.residuals.fillna(0), (y - band.estimate).fillna(0), 1e-6)
    assert ((band.lower < band.estimate) & (band.estimate < band.upper)).all()
    assert 0 < model.r2 < 1 and 0 < model.cv_rmse < 2 * y.std()
    assert len(model.plot().axes) >= len(model.beta)
    assert len(model.term(list(model.beta)[-1]).regions().columns) == 3
    for copy in fdf.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model)):
        agree(copy, model)
        close(copy.anova(), model.anova(), 1e-6)


def test_the_mice_agree_with_fastfmm():
    table = pd.read_csv(path := shared_file("studies/lick_photometry.csv"))
    want = pd.read_csv(path.parents[2] / "reference" / "lick_fastfmm.csv")
    readings, rate = table.filter(like="photometry").values.T, table.lick_rate_050.values
    model = fdf.fregress(
        labelled(want.point.values, readings, id=table.id.values, rate=rate), "~ rate + re(id)"
    )
    close(model.beta["rate"](want.point.values), want.estimate, 0.05)
