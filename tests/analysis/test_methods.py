import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fdfactor as fdf
from tests.io.test_store import copies, same
from tests.support import close

BASIS = fdf.create_bspline_basis((0, 1), 6)
T = np.linspace(0, 1, 101)


def random_fd(rng, n, basis=BASIS):
    return fdf.FData(rng.standard_normal((basis.nbasis, n)), basis)


@pytest.fixture(scope="module")
def temperature(weather):
    return fdf.smooth_basis(weather.temperature, fdf.create_bspline_basis((1, 365), 12)).fd


def test_all_harmonics_rebuild_new_curves():
    rng = np.random.default_rng(0)
    both, new = (fdf.FData(rng.standard_normal((6, n, 2)), BASIS) for n in (30, 3))
    pca = fdf.pca_fd(both, 12, fdf.FDPar(BASIS, 2, 1e-4))
    close(pca.reconstruct(new).coefs, new.coefs, 1e-8)
    close(pca.varimax().reconstruct(new).coefs, new.coefs, 1e-8)
    close(pca.transform(both.to_basis(fdf.create_bspline_basis((0, 1), 9))), pca.scores)


def test_share_of_variance(temperature):
    pca = fdf.pca_fd(temperature, 0.99)
    assert pca.varprop[:-1].sum() < 0.99 <= pca.varprop.sum()
    left = ((temperature - pca.reconstruct()) ** 2).integrate().mean()
    close(left, pca.values[len(pca.harmonics) :].sum(), 1e-6)


def test_anova_is_pointwise_least_squares(temperature):
    formula = "~ region + np.log(latitude)"
    fit, table = (
        fdf.fregress(temperature, formula, lam=0),
        temperature(100).rename("y").to_dataframe(),
    )
    ols = smf.ols("y" + formula, table).fit()
    for name in ols.params.index:
        band = fit.term(name).band(100)
        close(
            [band.estimate, band.se, band.lower],
            [ols.params[name], ols.bse[name], ols.conf_int()[0][name]],
            1e-7,
        )
    new = pd.DataFrame({"region": ["Pacific", "Arctic"], "latitude": [50, 70]}, ["a", "b"])
    close(fit.predict(new)(100).sel(curve=["a", "b"]), ols.predict(new), 1e-7)


def test_concurrent_model_recovers_its_coefficients():
    rng = np.random.default_rng(0)
    x, slope, level = random_fd(rng, 12, fdf.create_fourier_basis((0, 1), 3)), *random_fd(rng, 2)
    fit = fdf.fregress(level + slope * x, {"x": x[::-1]}, BASIS, lam=0)
    close(fit.beta["x"].coefs, slope.coefs, 1e-7)
    close(fit.residuals(T), 0, 1e-7)
    close(fit.predict(x[:2])(T), (level + slope * x[:2])(T), 1e-7)


@pytest.mark.parametrize("functional", [False, True])
def test_lam_minimises_the_literal_leave_one_out_error(functional):
    rng, basis = np.random.default_rng(0), fdf.create_bspline_basis((0, 1), 10)
    x, wave = random_fd(rng, 14, basis), fdf.data2fd(T, np.sin(6 * T)).to_basis(basis)
    z = pd.Series(rng.standard_normal(14))
    y = wave * z + 0.5 * x if functional else fdf.inprod(x, wave) + 0.02 * z.values
    covariate = z if functional else x
    lams = fdf.fregress(y, {"x": covariate}).lam

    def error(step):
        beta, total = {name: fdf.FDPar(basis, 2, step * lam) for name, lam in lams.items()}, 0
        for i in range(14):
            rest = np.delete(np.arange(14), i)
            miss = (
                fdf.fregress(y[rest], {"x": covariate[rest]}, beta).predict({"x": covariate[[i]]})
                - y[[i]]
            )
            total += float(((miss**2).integrate() if functional else miss**2).sum())
        return total

    assert error(1) < min(error(0.3), error(3))


def test_regression_bands_and_tests_hold_their_level():
    rng, rows = np.random.default_rng(0), []
    truth = fdf.FData([0, 1, 2, 1, -1, 0], BASIS)
    for _ in range(200):
        x, noise = random_fd(rng, 40), random_fd(rng, 40)
        scalar = (
            fdf.fregress(fdf.inprod(x, truth) + 0.1 * rng.standard_normal(40), {"x": x})
            .term("x")
            .band(T)
        )
        concurrent = fdf.fregress(noise, {"x": x}, lam=0).term("x")
        band = concurrent.band(T)
        covered = (
            ((scalar.lower < truth(T)) & (truth(T) < scalar.upper)).mean(),
            (band.lower * band.upper < 0).mean(),
        )
        rows.append([*covered, concurrent.wald_test().pvalue < 0.05])
    scalar, concurrent, rejected = np.mean(rows, axis=0)
    assert 0.92 < scalar < 0.98
    assert 0.92 < concurrent < 0.98
    assert 0.02 < rejected < 0.09


def test_covariates_align_by_label(temperature, weather):
    y = np.log10(weather.precipitation.sum("day"))
    want = fdf.fregress(y, {"t": temperature, "lat": weather.latitude})
    got = fdf.fregress(
        y[::-1].to_series(), {"t": temperature, "lat": weather.latitude.sortby("longitude")}
    )
    close(got.fitted.sel(station=y.station), want.fitted, 1e-8)
    close(
        want.predict({"t": temperature[:3], "lat": weather.latitude[2::-1]}), want.fitted[:3], 1e-8
    )
    par = fdf.FDPar(temperature.basis, 2, 1e6)
    close(
        fdf.cca_fd(temperature, temperature.deriv()[::-1], 1, par).corr,
        fdf.cca_fd(temperature, temperature.deriv(), 1, par).corr,
    )


@pytest.mark.parametrize("kind", ["t", "anova", "scalar"])
def test_permutation_tests_hold_their_level(kind):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(300):
        fd = random_fd(rng, 14)
        if kind == "t":
            test = fdf.tperm_fd(fd[:5], fd[5:], 19, rng=rng)
        elif kind == "anova":
            test = fdf.fperm_fd(fd, {"group": np.arange(14) % 2}, nperm=19, rng=rng)
        else:
            test = fdf.fperm_fd(rng.standard_normal(14), fd, nperm=19, rng=rng)
        assert (test.pvalue <= 0.05) == (test.statistic > test.critical)
        pvalues.append(test.pvalue)
    # 99% limits of a binomial share, for 300 runs
    assert 0.018 < np.mean(np.array(pvalues) <= 0.05) < 0.083
    assert 0.425 < np.mean(np.array(pvalues) <= 0.5) < 0.575


def test_constrained_fits_recover_the_truth_through_gaps():
    rng, rise = np.random.default_rng(0), 1 / (1 + np.exp(-12 * (T - 0.5)))
    truth = np.column_stack([rise, 5 - 2 * rise])
    y = np.where(
        rng.random(truth.shape) < 0.1, np.nan, truth + 0.03 * rng.standard_normal(truth.shape)
    )
    fit = fdf.smooth_monotone(T, y)
    close(fit.fitted, truth, 0.04)
    assert (fit.fd(T, 1) * [1, -1] > 0).all()
    close(fit.fd(T, 2), fit.fd(T, 1) * fit.wfd(T, 1), 1e-5)
    positive = fdf.smooth_pos(T, y[:, 0])
    close(positive.fitted, rise, 0.04)
    assert y[:20, 0][~np.isnan(y[:20, 0])].min() < 0 < positive.fitted.min()


@pytest.fixture(scope="module")
def warped():
    """Curves of different sizes that show one shape on their own clocks."""
    bends, sizes = np.array([-0.9, -0.4, 0.3, 0.8]), np.array([1.3, 0.8, 1.1, 0.9])
    clocks = np.expm1(bends * T[:, None]) / np.expm1(bends)

    def shape(t):
        return np.exp(-60 * (t - 0.3) ** 2) + 0.7 * np.exp(-60 * (t - 0.7) ** 2)

    warps = np.log1p(T[:, None] * np.expm1(bends)) / bends
    return fdf.data2fd(T, shape(T)), fdf.data2fd(T, sizes * shape(clocks)), warps, sizes


def test_registration_recovers_known_warps(warped):
    target, curves, warps, sizes = warped
    result = fdf.register_fd(target, curves)
    close(result.warp(T), warps, 0.005)
    close(result.fd(T), (target * fdf.FData([sizes], fdf.create_constant_basis()))(T), 0.01)
    close(fdf.register_fd(target, curves / sizes, criterion="squares").warp(T), warps, 0.005)
    close(fdf.landmark_register(curves, warps[[30, 70]].T, [0.3, 0.7]).warp(T), warps, 0.02)


def test_amplitude_and_phase(warped):
    _, curves, _, sizes = warped
    assert fdf.register_fd(curves / sizes).phase_share > 0.999
    result = fdf.register_fd(curves)
    before, after = curves(T).values, result.fd(T).values
    stretch = np.mean(before**2) / np.mean(after**2)
    assert result.phase == pytest.approx(
        stretch * np.mean(after.mean(1) ** 2) - np.mean(before.mean(1) ** 2), rel=0.02
    )
    assert result.amplitude == pytest.approx(stretch * np.mean(after.var(1)), rel=0.02)


def test_a_common_start_makes_no_outliers():
    lines = np.outer(T, np.r_[np.linspace(1, 2, 10), 9])
    assert list(fdf.fbplot(lines).outliers) == [10]


def test_phase_plane_of_a_wave_is_an_ellipse():
    wave = fdf.FData([0, 1, 0], fdf.create_fourier_basis((0, 2 * np.pi)))
    ax = wave.plot_phase_plane(marks={"start": 0})
    close(np.hypot(*ax.lines[2].get_data()), 1 / np.sqrt(np.pi))
    assert ax.texts[0].get_text() == "start"


def test_every_result_is_reported_drawn_and_saved(temperature, warped, weather, tmp_path):
    results = [
        fdf.pca_fd(temperature, 4).varimax(),
        fdf.pca_fd(fdf.smooth_basis(fdf.datasets.gait().to_dataarray().T)),
        fdf.cca_fd(temperature, temperature**2, 2, fdf.FDPar(temperature.basis, 2, 1e7)),
        fdf.fregress(weather.latitude, temperature, formula="~ region"),
        fdf.fregress(temperature, "~ region"),
        fdf.tperm_fd(temperature[:15], temperature[15:], 99, rng=0),
        fdf.fperm_fd(weather.latitude, temperature, nperm=99, rng=0),
        fdf.smooth_monotone(fdf.datasets.growth().height[:, :2], lam=0.1),
        fdf.smooth_pos(weather.precipitation[:, :2], lam=1e4),
        fdf.register_fd(*warped[:2]),
        fdf.fbplot(temperature),
    ]
    for result in results:
        assert type(result).__name__ in repr(result)
        result.plot().figure.draw_without_rendering()
        for copy in copies(result, tmp_path):
            same(copy, result)
            assert copy.summary().as_latex() == result.summary().as_latex()
            if hasattr(result, "predict"):
                same(copy.predict(temperature[:2]), result.predict(temperature[:2]))


OTHER_RANGE = fdf.create_bspline_basis((0, 365), 6)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda fd: fdf.pca_fd(fd, 2, OTHER_RANGE), "different ranges"),
        (lambda fd: fdf.tperm_fd(fd, fdf.FData(np.eye(6), OTHER_RANGE)), "different ranges"),
        (lambda fd: fdf.register_fd(fdf.FData(np.ones(6), OTHER_RANGE), fd), "different ranges"),
        (
            lambda fd: fdf.fregress(fd, fd.to_basis(fdf.create_bspline_basis((5, 300), 6))),
            "different ranges",
        ),
        (lambda fd: fdf.fregress(fd[:20], fd[10:30]), "labels do not match"),
        (lambda fd: fdf.cca_fd(fd[:20], fd[10:30]), "labels do not match"),
        (
            lambda fd: fdf.landmark_register(fd, pd.Series(np.full(35, 100.0))),
            "labels do not match",
        ),
        (lambda fd: fdf.pca_fd(fd[0]), "too few"),
        (lambda fd: fdf.pca_fd(fd[:3], 3), "at most 2"),
        (lambda fd: fdf.pca_fd(fd * 0 + 1), "do not vary"),
        (lambda fd: fdf.fbplot(fd[:2]), "too few"),
        (lambda fd: fdf.cca_fd(fd[:20], fd[:20] * 2), "give a penalty"),
        (lambda fd: fdf.fregress(fd[:2], "~ latitude"), "too few"),
        (lambda fd: fdf.fregress(fd, "~ latitude + I(2 * latitude)"), "singular.*I\\(2"),
        (lambda fd: fdf.fregress(fd.coefs.latitude, [fd, fd]), "singular"),
        (lambda fd: fdf.fregress(fd, [fd, fd]), "singular"),
        (lambda fd: fdf.fregress(fd[:9].coefs.latitude, fd[:9], lam=0), "singular"),
        (lambda fd: fdf.fregress(fd, "~ altitude"), "no coordinate"),
        (lambda fd: fdf.fregress(fd, "~ np.load('x')"), "simple terms"),
        (
            lambda fd: fdf.fregress(fd, "~ region", lam=1).predict({"region": ["Mars"]}),
            "failed on these",
        ),
        (lambda fd: fdf.landmark_register(fd, np.tile([200, 100], (35, 1))), "do not increase"),
        (lambda fd: fdf.smooth_pos(T, -T), "no value above 0"),
    ],
)
def test_bad_input(temperature, act, message):
    with pytest.raises(ValueError, match=message):
        act(temperature)
