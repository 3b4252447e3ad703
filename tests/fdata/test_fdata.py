import numpy as np
import pytest
import xarray as xr

import fdfactor as fdf
from tests.support import close

T = np.linspace(1, 2, 57)
BASES = [
    fdf.create_bspline_basis((1, 2), 7),
    fdf.create_bspline_basis(breaks=[1, 1.3, 1.3, 1.3, 1.3, 1.6, 2], dropind=[0]),
    fdf.create_fourier_basis((1, 2), 5, period=1.7),
    fdf.create_monomial_basis((1, 2), 4),
    fdf.create_power_basis((1, 2), exponents=[-1, 0.5]),
    fdf.create_exponential_basis((1, 2), ratevec=[-1, 0.5]),
    fdf.create_constant_basis((1, 2)),
    fdf.create_polygonal_basis(argvals=[1, 1.45, 2]),
    fdf.create_custom_basis((1, 2), [np.log, np.cos]),
]


def random_fd(basis, n=3, seed=0):
    return fdf.FData(np.random.default_rng(seed).standard_normal((basis.nbasis, n)), basis)


@pytest.fixture(scope="module")
def temperature(weather):
    return fdf.smooth_basis(weather.temperature, df=10).fd


@pytest.mark.parametrize("basis", BASES, ids=str)
def test_operations_are_pointwise(basis):
    x, y = random_fd(basis), random_fd(BASES[0], seed=1)
    a, b = x(T).values, y(T).values
    close((x + 2)(T), a + 2, 1e-8)
    close((1 - x - y)(T), 1 - a - b, 1e-8)
    close((x * y)(T), a * b, 1e-8)
    close((x**2)(T), a**2, 1e-7)
    close((x / (y + 10))(T), a / (b + 10), 1e-8)
    close(((y + 10) ** 0.5 / 2)(T), np.sqrt(b + 10) / 2, 1e-8)
    close(x.sd()(T), a.std(axis=1, ddof=1), 1e-7)
    close(fdf.concat([x, y])(T), np.hstack([a, b]), 1e-8)
    for lfd in (1, 2, fdf.Lfd([1, 2])):
        close(x.deriv(lfd)(T), x(T, lfd), 1e-5 if "custom" in str(basis) else 1e-8)


def test_labels_and_units_survive(temperature):
    values = temperature.sel(station=["Victoria", "Halifax"])([1, 2])
    assert values.dims == ("day", "station")
    assert list(values.region.values) == ["Pacific", "Atlantic"]
    assert values.attrs["units"] == "°C"
    assert "units" not in (temperature * temperature).coefs.attrs
    assert temperature["Victoria"](100).shape == ()
    assert temperature.integrate().dims == ("station",)
    assert fdf.inprod(temperature, temperature).dims == ("station", "station_2")


def test_curves_combine_by_label(temperature):
    close((temperature - temperature[::-1]).coefs, 0)
    shuffled = temperature.coefs.latitude[::-1]
    close((temperature * shuffled).coefs, temperature.coefs * temperature.coefs.latitude)
    close((temperature - temperature.mean()).coefs, temperature.center().coefs)
    close((temperature.mean() - temperature).coefs, -temperature.center().coefs)
    close((shuffled.to_series() * temperature).coefs, (temperature * shuffled).coefs)
    with pytest.raises(TypeError, match="put the FData first"):
        shuffled * temperature
    close(temperature.cov(temperature[::-1]).coefs, temperature.cov().coefs)
    with pytest.raises(ValueError, match="labels do not match"):
        temperature[:5] + temperature[5:10]


def test_groupby_and_concat(temperature):
    arctic = temperature.sel(region="Arctic")
    close(
        temperature.groupby("region").mean().sel(region="Arctic").coefs,
        arctic.coefs.values.mean(axis=1),
    )
    xr.testing.assert_identical(fdf.concat(list(arctic)).coefs, arctic.coefs)


def test_several_variables():
    fd = fdf.smooth_basis(fdf.datasets.gait().to_dataarray()).fd
    values = fd([0.2, 0.6])
    close(fd.sd()([0.2, 0.6]), values.std("child", ddof=1), 1e-7)
    close((fd * fd[0])([0.2, 0.6]), values * values.isel(child=0, drop=True), 1e-7)
    close(fd[3, 1]([0.2, 0.6]), values[:, 3, 1])
    assert len(fd[3]) == 1
    with pytest.raises(ValueError, match="one variable"):
        fd.cov()


def test_to_basis_on_part_of_the_range():
    fd = random_fd(BASES[3])
    close(fd.to_basis(fdf.create_bspline_basis((1.2, 1.8), 6))([1.2, 1.5]), fd([1.2, 1.5]))


def test_coefs_are_copied_and_read_only():
    coefs = np.ones((7, 2))
    fd = fdf.FData(coefs, BASES[0])
    coefs[:] = 5
    close(fd(1.5), 1)
    with pytest.raises(ValueError, match="read-only"):
        fd.coefs.values[0] = 2


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda fd: fdf.FData(np.ones((3, 7)), fd.basis), "transpose"),
        (lambda fd: fdf.FData(np.full(7, np.inf), fd.basis), "infinite"),
        (lambda fd: 1 / fd, "reaches zero"),
        (lambda fd: fd**0.5, "not finite"),
        (lambda fd: fd * [1, 2], "one for each curve"),
        (lambda fd: fd[0].sd(), "two curves"),
        (lambda fd: fd.sel(curve=9), "not among the labels"),
        (lambda fd: fd + random_fd(fdf.create_bspline_basis((0, 2), 7)), "different ranges"),
    ],
)
def test_bad_input(act, message):
    with pytest.raises(ValueError, match=message):
        act(random_fd(BASES[0]))


def test_very_many_curves_are_combined_in_blocks(monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    sizes = np.repeat([0.01, 0.3, 0.1], 4)  # so that the blocks need different splines
    fd = fdf.FData(1 + sizes * rng.normal(size=(6, 12)), fdf.create_bspline_basis((0, 1), 6))
    monkeypatch.setattr(fdf.fdata.arithmetic, "_BLOCK_COEFS", 1)
    monkeypatch.setattr(fdf.fdata.arithmetic, "_LEAST_BLOCK", 4)
    close((fd.mean() / fd)(t), fd.mean()(t).values[:, None] / fd(t).values, 1e-9)
    close((fd * fd)(t), fd(t) ** 2, 1e-10)
    close(fd.sd()(t), fd(t).std("curve", ddof=1), 1e-8)
