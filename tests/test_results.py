"""What every result offers, and what every signature looks like."""

import csv
import inspect
import io
import re
import shutil
import subprocess
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import fdfactor as fdf
from tests.support import close
from tests.test_project import PUBLIC

HEIGHT, GAIT = fdf.datasets.growth().height[:, ::3], fdf.datasets.gait()
ANGLES = GAIT.to_dataarray("joint", "angle").transpose(..., "joint")
RNG = np.random.default_rng(0)
COUNTS, SERIES = RNG.poisson(5, (12, 3)), RNG.normal(size=(12, 60)) + 2 * (np.arange(60) > 29)
SETTINGS = ("BasisSystem", "BiFData", "FDPar", "FData", "Lfd", "Noise")


@cache
def results():
    with warnings.catch_warnings(action="ignore"):
        fit, joints = fdf.smooth_basis(HEIGHT, nbasis=12), fdf.smooth_basis(ANGLES, period=1)
        hip, knee = (fdf.smooth_basis(own, nbasis=6) for own in GAIT.values())
        factor = fdf.smooth_basis_factor(fdf.simulate(n=30, p=31, rng=0).y, nbasis=13, n_factors=2)
        weights = np.r_[np.full(19, 1 / 19), np.full(20, -1 / 20)]
        return {
            "smooth": fit,
            "variables": joints,
            "factor": factor,
            "covariance": factor.covariance(),
            "new": fit.transform(HEIGHT[:, :2]),
            "noise": fit.noise,
            "rates": fdf.smooth_basis(range(12), COUNTS, family="poisson"),
            "monotone": fdf.smooth_monotone(HEIGHT[:, :2], lam=0.1, lfd=1),
            "positive": fdf.smooth_pos(HEIGHT[:, :2], lam=0.1),
            "local": fdf.smooth_local_linear(GAIT.hip[:, :4]),
            "pace": fdf.pace(GAIT.hip),
            "density": fdf.density_fd(HEIGHT.sel(age=18)),
            "validation": fdf.cross_validate(GAIT.hip, n_factors=1, folds=1, rng=0),
            "contrast": fit.population_contrast(fit.group_weights("sex", "boy", "girl")),
            "contrasts": fit.contrast({"a": {"boy01": 1}, "b": {"boy04": 1}}),
            "joint": joints.population_contrast(weights),
            "pca": fdf.pca_fd(fit),
            "multilevel": fdf.multilevel_pca(hip, np.arange(39) // 3),
            "cca": fdf.cca_fd(hip, knee, lam=1e-3),
            "boxplot": fdf.fbplot(fit),
            "usual": fdf.prediction_band(fit),
            "scalar": fdf.fregress(
                HEIGHT.sel(age=18), {"x": fit.fd.restrict(1, 9)}, formula="~ sex + x"
            ),
            "curves": fdf.fregress(fit, "~ sex"),
            "surface": fdf.fregress(knee, {"hip": hip}, formula="~ ff(hip)").term("ff(hip)"),
            "linmod": fdf.linmod(knee, hip),
            "pda": fdf.pda_fd(fdf.smooth_basis(GAIT.hip, fdf.create_fourier_basis((0, 1), 7))),
            "permutation": fdf.tperm_fd(joints.fd[:19], joints.fd[19:] + 5, 99, rng=0),
            "registration": fdf.landmark_register(knee.fd[:3], [0.7, 0.72, 0.75]),
            "changes": fdf.change_points(SERIES, rng=0),
            "forecast": fdf.forecast(SERIES[:, 30:], 2),
        }


NAMES = """smooth variables factor covariance new noise rates monotone positive local pace density
    validation contrast contrasts joint pca multilevel cca boxplot usual scalar curves surface
    linmod pda permutation registration changes forecast""".split()  # noqa: SIM905
EACH = pytest.mark.parametrize("name", NAMES)


def kinds_of(result):
    with pytest.raises(ValueError, match="kind='nonsense' is not known") as said:
        result.plot("nonsense")
    return re.findall(r"'(\w+)'", str(said.value))[1:]


def test_every_class_of_result_is_tried():
    classes = {own for own in PUBLIC.values() if inspect.isclass(own) and hasattr(own, "plot")}
    assert {own.__name__ for own in classes - set(map(type, results().values()))} <= set(SETTINGS)
    assert list(results()) == NAMES


@EACH
def test_results_agree(name, tmp_path):
    result = results()[name]
    assert hasattr(result.plot(kinds_of(result)[0]), "figure")
    assert "kind" in inspect.signature(result.plot).parameters
    assert hasattr(result, "transform") or not hasattr(result, "rmse_by_curve") or name == "new"
    dataset = result.to_dataset()
    dataset.to_netcdf(tmp_path / "result.nc", engine="scipy")
    assert dataset.data_vars and all(own.notnull().any() for own in dataset.values())
    summary = result.summary()
    for frame in summary.frames.values():
        assert set(frame.select_dtypes(exclude="number")) <= {"variable"}
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    assert all(len(row) == 2 for row in rows[1 : (rows + [[]]).index([])])
    assert summary.as_latex().count(r"\begin{tabular}") == len(summary.tables)


def test_curves_surfaces_and_bases_take_a_kind_too():
    fd = results()["smooth"].fd
    for own in fd, fd.cov(), fd.basis:
        assert own.plot(kinds_of(own)[0]).figure


@pytest.mark.parametrize("name", ["cca", "registration", "linmod", "density", "permutation"])
def test_each_panel_can_be_drawn_alone(name):
    kinds = [kind for kind in kinds_of(results()[name]) if kind != "overview"]
    drawn = [results()[name].plot(kind) for kind in kinds]
    assert len({(ax.get_title(), ax.get_ylabel()) for ax in drawn}) == len(kinds) > 1


def test_a_level_may_still_come_first():
    contrast = results()["contrast"]
    for ax in contrast.plot(0.9, True), contrast.plot("band", 0.9, True):
        assert "90% simultaneous band" in ax.get_title()


def test_datasets_hold_the_estimates():
    found, t = results(), [3, 12.5]
    close(found["contrast"].to_dataset(t).upper, found["contrast"].band(t).upper)
    close(
        found["curves"].to_dataset(t)["sex[T.girl]_se"],
        found["curves"].term("sex[T.girl]").band(t).se,
    )
    close(found["monotone"].to_dataset(t).curves, found["monotone"].fd(t))
    pca = found["pca"].to_dataset(t)
    close(pca.harmonics, found["pca"].harmonics(t))
    close(pca["values"], found["pca"].values)
    assert found["permutation"].to_dataset().pvalue == found["permutation"].pvalue


@pytest.mark.parametrize(
    "name", ["smooth", "factor", "rates", "monotone", "positive", "local", "pace"]
)
def test_a_fits_own_curves_transform_to_themselves(name):
    fit = results()[name]
    close(fit.transform(fit.data[:, 1:]).fitted, fit.fitted[:, 1:], 1e-3)


def test_sizes_and_weights_are_asked_for_again():
    rates = fdf.smooth_basis(range(12), COUNTS, family="poisson", exposure=10)
    close(rates.transform(COUNTS, exposure=10).band(3).upper, rates.band(3).upper, 1e-6)
    for fit in rates, fdf.smooth_pos(range(12), COUNTS, lam=1, weights=np.arange(1, 13)):
        with pytest.raises(ValueError, match="give the new ones"):
            fit.transform(COUNTS)


def test_signatures_are_short():
    for name, item in PUBLIC.items():
        members = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
        for key, own in [("self", item), *members]:
            if key[0] != "_" and own.__module__.startswith("fdfactor") and "Warning" not in name:
                text = str(inspect.signature(own))
                assert len(text) <= 700 and "numpy._typing" not in text, (name, key)


def test_csv_keeps_every_digit():
    summary = results()["pca"].summary()
    table = summary.as_csv().split("\nHarmonics\n")[1].split("\n\n")[0]
    close(pd.read_csv(io.StringIO(table), index_col=0), summary.frames["Harmonics"], 1e-12)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_within_the_page(tmp_path):
    odd = fdf.smooth_basis(GAIT.hip.rename("Δλ_1 (µm², °C) 50% & $5 #é 水"))
    parts = [own.summary().as_latex() for own in [*results().values(), odd]]
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text("\n\n".join([head, *parts, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "all.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log


def colours(ax):
    return [to_hex(line.get_color()) for line in ax.lines]


def test_only_ordered_curves_get_a_scale_of_colours():
    fd = results()["smooth"].fd
    assert len(set(colours(fd.plot()))) == 1
    for labels in 1990 + np.arange(31), pd.date_range("2020", periods=31, tz="UTC"):
        ax = fd.assign_coords(child=labels).plot()
        assert len(set(colours(ax))) == 31 and ax.figure.axes[1].get_ylabel() == "child"


def test_colours_by_an_array():
    fit, sex = results()["smooth"], HEIGHT.sex
    want = colours(fit.fd.plot(color="sex"))
    for color in (
        sex.values,
        list(sex.values),
        sex[::-1],
        sex.to_series()[::-1],
        sex.values == "girl",
    ):
        assert colours(fit.fd.plot(color=color)) == want
    assert colours(fit.plot(color=sex.values).axes[0]) == want
    assert colours(fit.fd[:3].plot(color=["red", "blue", "red"]))[1] == "#0000ff"
    assert set(colours(fit.fd[:3].plot(color=(1, 0, 0)))) == {"#ff0000"}
    assert len(results()["pca"].plot("scores", color=HEIGHT[-1].values).figure.axes) == 2
    with pytest.raises(ValueError, match="each of the 31 curves"):
        fit.fd.plot(color=[1, 2])


def test_titles_and_labels_are_in_words():
    title = results()["curves"].term("sex[T.girl]").plot().get_title()
    assert title == "Effect of sex girl against boy, 95% pointwise band"
    assert results()["smooth"].fd.plot(1).get_ylabel().startswith("velocity")
    spectra = fdf.smooth_basis(xr.DataArray(COUNTS, {"nm": range(12)}, ("nm", "sample"))).fd
    assert [spectra.plot(k).get_ylabel() for k in (1, 2)] == ["slope", "second derivative"]


def test_dates_have_no_midnight():
    days = pd.date_range("2024-01-01", periods=12, name="day")
    fit = fdf.smooth_basis(
        pd.DataFrame(SERIES, days, pd.date_range("2020", periods=60, name="d")), dim="day"
    )
    contrast = fit.contrast({pd.Timestamp("2020-01-02"): 1})
    shown = (
        contrast.summary(),
        contrast.t_test(at=days[3]),
        fit.fd,
        fdf.fbplot(fit),
        fdf.forecast(fit).summary(),
    )
    assert not any("00:00:00" in str(own) for own in shown)


def test_curves_that_do_not_join_are_forecast_over_their_argument():
    ages = xr.DataArray(
        SERIES[:, 30:] + np.linspace(0, 60, 12)[:, None], {"age": range(12)}, ("age", "year")
    )
    assert fdf.forecast(ages, 5).plot().get_xlabel() == "age"
    assert results()["forecast"].plot().get_xlabel() == "curve"


def test_natural_mistakes_name_their_cause():
    fit = results()["smooth"]
    with pytest.raises(TypeError, match="create_fourier_basis"):
        fdf.smooth_basis(HEIGHT, "fourier")
    with pytest.raises(TypeError, match="smooth them"):
        fdf.fregress(HEIGHT[-1], fit).predict(HEIGHT)
    usual = fdf.fregress(fit, "~ 1").predict({}, "prediction", t=[18])
    assert abs(usual.se.item() / HEIGHT[-1].std().item() - 1) < 0.1
