import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import PPoly, make_interp_spline

import fdfactor as fdf
from tests.support import close

UNIT, T = (0, 1), np.linspace(0, 1, 401)
POLYNOMIAL = {
    "monomial": fdf.create_monomial_basis(UNIT, 5),
    "bspline": fdf.create_bspline_basis(UNIT, 14, 5),
    "a knot at the root": fdf.create_bspline_basis(breaks=[0, 0.3, 0.30001, 1], norder=5),
    "power": fdf.create_power_basis(UNIT, exponents=[0, 1, 2, 3, 4, 4.5]),
    "custom": fdf.create_custom_basis(UNIT, [lambda t, k=k: t**k for k in range(5)]),
}
EVERY = POLYNOMIAL | {
    "fourier": fdf.create_fourier_basis(UNIT, 15),
    "periodic": fdf.create_bspline_basis(UNIT, 9, periodic=True),
    "exponential": fdf.create_exponential_basis(UNIT, ratevec=[-9, -1, 0, 2]),
    "polygonal": fdf.create_polygonal_basis([0, 0.2, 0.7, 1]),
    "constant": fdf.create_constant_basis(UNIT),
    "wavelet": fdf.create_wavelet_basis(UNIT, 8),
    "dropped": fdf.create_bspline_basis(UNIT, 7, dropind=[0]),
}


def exactly(function, basis):
    return fdf.FData(np.linalg.lstsq(basis(T).values, function(T))[0], basis)


def meetings(fd, level=0):
    return fd.crossings(level)[["arg", "direction"]].to_numpy()


def drawn(basis, n=4):
    return fdf.FData(np.random.default_rng(0).normal(size=(basis.nbasis, n)), basis)


@pytest.mark.parametrize("name", POLYNOMIAL)
@pytest.mark.parametrize(
    ("function", "want"),
    [
        (lambda t: t * (t - 0.3) * (t - 1), [[0, 1], [0.3, -1], [1, 1]]),
        (lambda t: (t - 0.3) ** 2 * (t - 0.8), [[0.3, 0], [0.8, 1]]),
        (lambda t: (t - 0.3) ** 3, [[0.3, 1]]),
        (lambda t: (t - 0.4) ** 4, [[0.4, 0]]),
        (lambda t: (t - 0.4) ** 2 - 1e-8, [[0.3999, -1], [0.4001, 1]]),
        (lambda t: (t - 0.4) ** 2 + 1e-8, np.zeros((0, 2))),
        (lambda t: t**2 * (1 - t) ** 2, [[0, 1], [1, -1]]),
    ],
)
def test_roots_of_any_multiplicity(name, function, want):
    found = meetings(exactly(function, POLYNOMIAL[name]))
    assert found.shape == np.shape(want)
    close(found, want, 1e-8)


@pytest.mark.parametrize("name", POLYNOMIAL)
def test_a_flat_peak_and_an_end(name):
    found = exactly(lambda t: 2 - (t - 0.3) ** 4, POLYNOMIAL[name]).extremes()
    close(found.to_dataarray(), [2, 0.3, 2 - 0.7**4, 1], 1e-8)


def test_waves_exponentials_and_roots():
    wave = exactly(lambda t: np.sin(4 * np.pi * t), EVERY["fourier"])
    close(meetings(wave), np.c_[np.arange(5) / 4, [1, -1, 1, -1, 1]])
    close(meetings(wave, 1), [[1 / 8, 0], [5 / 8, 0]])
    close(wave.extremes().to_dataarray(), [1, 1 / 8, -1, 3 / 8])
    steep = fdf.FData([-2, 1], fdf.create_exponential_basis(UNIT, ratevec=[0, 60]))
    close(meetings(steep), [[np.log(2) / 60, 1]])
    root = fdf.FData([1, -1], fdf.create_power_basis(UNIT, exponents=[0.5, 1]))
    close(root.extremes().to_dataarray()[:3], [0.25, 0.25, 0])
    close(meetings(root), [[0, 1], [1, -1]])


def test_steps_and_stretches_at_the_level():
    steps = fdf.FData([1, -1, 0, 0, 3, 3, 0, 2], fdf.create_bspline_basis((0, 8), 8, 1))
    close(meetings(steps), [[1, -1], [2, 1], [6, 0]])
    close(steps.extremes().to_dataarray(), [3, 4, -1, 1])
    close(meetings(0 * steps), [[0, 0]])


def test_many_splines_agree_with_scipy():
    x, y = np.linspace(0, 1, 30), np.random.default_rng(0).normal(size=(30, 9000))
    spline = make_interp_spline(x, y)
    fd = fdf.FData(spline.c, fdf.create_bspline_basis(breaks=spline.t[3:-3]))
    found, tops = fd.crossings(0.5), fd.extremes()
    for k in 0, 4321, 8999:
        own = PPoly.from_spline((spline.t, spline.c[:, k], 3))
        close(found.arg[found.curve == k], own.solve(0.5, extrapolate=False))
        turns = np.r_[0, own.derivative().roots(extrapolate=False), 1]
        close([tops["max"][k], tops["argmin"][k]], [own(turns).max(), turns[own(turns).argmin()]])


@pytest.mark.parametrize("name", EVERY)
def test_every_basis_has_the_verbs(name):
    fd, fine = drawn(EVERY[name]), np.linspace(0, 1, 20_001)
    values, tops, roots = fd(fine).values, fd.extremes(), fd.crossings(0.1)
    assert (tops["max"] >= values.max(axis=0) - 1e-12).all()
    close(np.diag(fd(tops["argmin"].values)), tops["min"])
    assert len(roots) == np.count_nonzero(np.diff(np.sign(values - 0.1), axis=0))
    close(fd(roots.arg.values).values[range(len(roots)), roots.curve], 0.1)
    close(fd.norm() ** 2, np.diag(fdf.inprod(fd, fd)))
    close(fd.distances()[1, 3], (fd[1] - fd[3]).norm())
    close(abs(fd)(T), np.abs(fd(T).values), 1e-8)
    part = fd.restrict(0.2, 0.65)
    close(part(T[80:261]), fd(T[80:261]), 1e-8)
    close(part.integrate(), fd.integrate((0.2, 0.65)))


def test_distances_to_curves_in_another_basis():
    first, second = drawn(EVERY["fourier"]), drawn(EVERY["bspline"], 2)
    found = first.distances(second)
    assert found.dims == ("curve", "curve_2") and not np.diag(first.distances()).any()
    close(found[3, 1], np.sqrt(np.trapezoid((first(T)[:, 3] - second(T)[:, 1]) ** 2, T)), 1e-4)


@pytest.mark.parametrize("zone", [None, "Australia/Adelaide"])
def test_dates_and_empty_curves(zone):
    days = pd.date_range("2024-06-01", periods=11, tz=zone, name="day")
    y = pd.DataFrame({"a": 9 - (np.arange(11) - 4.5) ** 2, "b": np.nan}, days)
    with pytest.warns(fdf.FitWarning, match="no data"):
        fd = fdf.smooth_basis(y, nbasis=5, lam=0).fd
    noon, second = days[4] + pd.Timedelta("12h"), pd.Timedelta("1s")
    tops, part = fd.extremes().to_dataframe(), fd.restrict(days[3], days[9])
    assert abs(tops["argmax"]["a"] - noon) < second and tops.loc["b"].isna().all()
    assert abs(part.crossings().day.item() - noon - pd.Timedelta("3D")) < second
    assert abs(pd.Timestamp(fd["a"].extremes()["argmax"].values[()]) - noon) < second
    close(part(days[3:10]), fd(days[3:10]))
    assert fd.to_dataframe(days).day.dtype == days.dtype


def test_several_variables_and_the_long_table():
    angles = fdf.datasets.gait().to_dataarray("joint", "angle").transpose(..., "joint")
    fd = fdf.smooth_basis(angles).fd
    knee, both = fd.sel(joint="knee"), fd.crossings(20)
    close(fd.extremes()["argmax"].sel(joint="knee"), knee.extremes()["argmax"])
    close(both[both.joint == "knee"].iloc[:, 2], knee.crossings(20).iloc[:, 1])
    table = fd.to_dataframe([0.2, 0.7])
    close(
        table.set_index(list(table)[:3]).angle.to_xarray().sel(joint="knee"),
        knee([0.2, 0.7]).T.sortby("child"),
    )
    assert set(fd.coords) == {"child", "joint"}


def test_numpy_means_sums_and_refusals():
    fd = drawn(EVERY["bspline"])
    close(np.mean(fd)(T), fd(T).mean("curve"))
    close(np.sum(fd)(T), fd(T).sum("curve"))
    for call, advice in (lambda: np.maximum(fd, 0), "Evaluate"), (lambda: np.max(fd), "extremes"):
        with pytest.raises(TypeError, match=advice):
            call()


def test_groups_by_several_keys_and_parts_of_dates():
    dates = pd.date_range("2024-01-01", periods=90, tz="Asia/Tokyo")
    fd = drawn(EVERY["bspline"], 90).assign_coords(date=dates, site=list("ab") * 45)
    values = pd.DataFrame(fd([0.1, 0.6]).values.T)
    groups, want = (
        fd.groupby(["site", "date.month"]),
        values.groupby([list("ab") * 45, dates.month]),
    )
    close(groups.mean()([0.1, 0.6]).T, want.mean())
    close(groups.sd()([0.1, 0.6]).T, want.std(), 1e-8)
    close(groups.mean().sel(site="b", month=2)(0.6), want.mean().loc["b", 2][1])
    assert [key for key, _ in groups] == list(want.groups)
    assert fd.groupby("date.season").mean().coords["season"].values.tolist() == ["DJF", "MAM"]
    for key, message in {
        "site.month": "no dates",
        "date.moon": "choose",
        "day": "no coord",
    }.items():
        with pytest.raises(ValueError, match=message):
            fd.groupby(key)
    with pytest.raises(ValueError, match="two curves in each"):
        fd.groupby("date.dayofyear").sd()


def test_a_range_of_a_coordinate(temperature):
    north = temperature.coords["latitude"]
    chosen = temperature.sel(latitude=slice(50, 60))
    xr.testing.assert_equal(chosen.coefs, temperature.coefs[:, (north >= 50) & (north <= 60)])


def test_numpy_squares_curves_and_odd_arguments_are_refused():
    line = fdf.FData([1.0, 2.0], fdf.create_monomial_basis((0, 1), 2))
    close(np.square(line)(0.5), 4)
    with pytest.raises(TypeError, match="over all the curves"):
        np.mean(line, axis=0)
    with pytest.raises(ValueError, match="one finite number"):
        line.crossings([0, 1])
    with pytest.raises(TypeError, match="give an FData or a fit"):
        line.distances(3)
