"""Each kind of label and argument, through fits, selection, concat, save and load."""

import contextlib
import datetime as dt
import decimal
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import fdfactor as fdf

P, N = 30, 12
T = np.linspace(0, 1, P)
RNG = np.random.default_rng(0)
Y = np.sin(6 * T)[:, None] + RNG.normal(size=N) + RNG.normal(0, 0.1, (P, N))
ZONES = {
    "named": "Europe/Oslo",
    "utc": "UTC",
    "offset": dt.timezone(dt.timedelta(hours=-3.5)),
    "fixed CET": dt.timezone(dt.timedelta(hours=1), "CET"),
}
with contextlib.suppress(AttributeError):  # pandas 2.2 cannot use the zones of dateutil 4
    pd.date_range("2021", periods=2).tz_localize("dateutil/Europe/London")
    ZONES["dateutil"] = "dateutil/Europe/London"


def arrow(values, kind=None):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


def dates(count):
    days = pd.date_range("2021-03-20", periods=count)
    models = {
        calendar: xr.date_range("2004-02-20", periods=count, calendar=calendar, use_cftime=True)
        for calendar in ("noleap", "360_day", "standard")
    }
    return models | {
        "dates": days,
        "centuries": pd.date_range("1700", periods=count, freq="15YS").as_unit("ns"),
        "durations": pd.to_timedelta(np.arange(count), unit="h"),
        "periods": pd.period_range("2000", periods=count, freq="M"),
        "date objects": pd.Index(days.date),
        "arrow dates": arrow(days.date),
        "arrow times": arrow(days.tz_localize("Europe/Oslo")),
        "arrow floats": arrow(np.arange(count) / 2),
        "nullable": pd.Index(np.arange(count) * 2, dtype="Int64"),
        **{name: days.tz_localize(zone) for name, zone in ZONES.items()},
    }


WORDS = list("lkjihgfedcba")
ARGUMENTS = dates(P)
LABELS = dates(N) | {
    "text": pd.Index(WORDS),
    "huge": pd.Index(2**60 + np.arange(N)),
    "categories": pd.CategoricalIndex(WORDS, categories=[*WORDS, "unused"], ordered=True),
    "intervals": pd.interval_range(0, N),
    "decimals": arrow([decimal.Decimal(k) / 4 for k in range(N)], pa.decimal128(25, 2)),
    "dictionary": arrow(pa.array(WORDS).dictionary_encode()),
}


def reloaded(obj, tmp_path):
    fdf.save(obj, tmp_path / "a.nc")
    return fdf.load(tmp_path / "a.nc")


def same(found, wanted):
    """Equal values of one type, and for times the same reading of the clock."""
    found = found.variable.to_index().infer_objects()
    assert [str(x) for x in found] == [str(x) for x in wanted]
    assert wanted.dtype.kind == "O" and len(str(wanted.dtype)) < 7 or found.dtype == wanted.dtype


@pytest.mark.parametrize("role", ["curve", "group"])
@pytest.mark.parametrize("kind", LABELS)
def test_labels_survive(kind, role, tmp_path):
    labels = LABELS[kind]
    if role == "group":
        labels = labels[np.arange(N) % 3]
    coords = {"t": T, "curve": np.arange(N) + 1} | {role: ("curve", labels)}
    y = xr.DataArray(Y, coords, ("t", "curve"), attrs={"valid_range": np.array([-9.0, 9])})
    fit = fdf.smooth_basis_factor(y, n_factors=1, dim="t")
    fd, members = fit.fd, np.flatnonzero(labels == labels[1])
    back = reloaded(fit, tmp_path)
    joined = fdf.concat([fd[:5], fd[5:]])
    for array in (fd(T), joined.coefs, (fd - back.fd).coefs, back.fitted, back.factors):
        same(array[role], labels)
    np.testing.assert_array_equal((fd - back.fd).coefs.valid_range, [-9, 9])
    np.testing.assert_array_equal(joined.coefs.valid_range, [-9, 9])
    assert list(map(str, fdf.concat(list(fd)).coefs[role].variable.to_index())) == list(
        map(str, labels)
    )
    expected = fd(T).values[:, members].mean(axis=1)
    np.testing.assert_allclose(fd.sel({role: labels[1]}).mean()(T), expected)
    np.testing.assert_allclose(dict(iter(fd.groupby(role)))[labels[1]].mean()(T), expected)
    means = reloaded(fd.groupby(role).mean(), tmp_path)
    np.testing.assert_allclose(means.sel({role: labels[1]})(T), expected)
    assert np.flatnonzero(fit.group_weights(role, labels[1])).tolist() == members.tolist()
    np.testing.assert_allclose(reloaded(fd[1], tmp_path)(T), fd(T)[:, 1])
    same(fd.assign_coords(other=labels).coefs.other, labels)
    fit.to_dataset(), fit.summary(), fdf.pca_fd(fd).summary(), fd.plot(color=role)


@pytest.mark.parametrize("form", ["array", "frame", "ragged"])
@pytest.mark.parametrize("kind", ARGUMENTS)
def test_arguments_survive(kind, form, tmp_path):
    points = ARGUMENTS[kind]
    if form == "array":
        y = xr.DataArray(Y.T, {"member": range(N), "time": points}, ("member", "time"))
    elif form == "frame":
        y = pd.DataFrame(Y, points)
    else:
        y = {i: pd.Series(Y[:, i], points)[i % 2 :] for i in range(N)}
    fit = fdf.smooth_basis(y, df=8)
    back = reloaded(fit, tmp_path)
    assert len(fit.fd) == N
    assert np.abs(fit.fd(points).values - Y)[1:].max() < 0.5
    np.testing.assert_allclose(fit.fd(points), fit.fitted, atol=1e-9)
    xr.testing.assert_identical(back.fitted, fit.fitted)
    assert list(map(str, back.basis.rangeval)) == list(map(str, fit.basis.rangeval))
    joined = fdf.concat([back.fd[:5], fit.fd[5:]])
    np.testing.assert_allclose(joined(points[3:6]), fit.fd(points)[3:6])
    np.testing.assert_allclose(back.transform(y).fd.coefs, fit.fd.coefs, atol=1e-8)
    back.plot(), back.band(points[:3]), back.to_dataset()


def test_missing_nullable_integers_stay_exact(tmp_path):
    ids = pd.array([2**60 + 1, None] * 6, dtype="Int64")
    fd = fdf.smooth_basis(T, Y).fd.assign_coords(id=ids)
    same(reloaded(fdf.concat([fd[:3], fd[3:]]), tmp_path).coefs.id, pd.Index(ids))
    np.testing.assert_allclose(fd.groupby("id").mean()(T)[:, 0], fd[::2].mean()(T))


def test_stacked_curves(tmp_path):
    coords = {"t": T, "site": ("site", list("xyz"), {"note": "a"}), "rep": range(4)}
    y = xr.DataArray(Y.reshape(P, 3, 4), coords, tuple(coords)).stack(curve=("site", "rep"))
    fit = fdf.smooth_basis_factor(y, n_factors=1)
    fd, index = fit.fd, y.indexes["curve"]
    assert len(fd.sel(site="y")) == 4
    np.testing.assert_allclose(fd.sel(site="y").mean()(T), fd[4:8].mean()(T))
    np.testing.assert_allclose(fd.sel(site="y", rep=2)(T), fd(T)[:, 6])
    np.testing.assert_allclose(fd.groupby("site").mean()["y"](T), fd[4:8].mean()(T))
    ones = pd.Series(1.0, index[::-1])
    for result in (fdf.concat([fd[:5], fd[5:]]), fd - fd.mean(), fd * ones, fd[::-1][::-1] + fd):
        assert result.coefs.indexes["curve"].equals(index)
    assert list(fdf.concat(list(fd)).coefs.site.values) == list(index.get_level_values(0))
    xr.testing.assert_identical(reloaded(fit, tmp_path).to_dataset(), fit.to_dataset())
    assert fit.fitted.unstack().shape == (P, 3, 4)
    contrast = fit.contrast(fit.group_weights("site", "x", "y"))
    results = contrast, fdf.pca_fd(fd), fdf.register_fd(fd), fdf.fbplot(fd), fit.transform(y)
    for result in (*results, fdf.pace(y), fdf.smooth_local_linear(y), fdf.smooth_pos(y + 9)):
        assert repr(reloaded(result, tmp_path)) == repr(result)
    fit.band(), fit.impute(), fit.plot(), fdf.inprod(fd, fd), fd.cov(fd), fit.covariance()
    assert list(fdf.smooth_basis(y.to_pandas()).fd.sel(site="z").coefs.rep) == [0, 1, 2, 3]


def test_results_do_not_inherit_packing(tmp_path):
    y = xr.DataArray(280 + Y, {"t": T, "curve": range(N)}, ("t", "curve"), name="y")
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280.0, "_FillValue": -32768}
    y.encoding, y.t.encoding = packing, packing | {"add_offset": 0.0}
    fit = fdf.smooth_basis_factor(y, n_factors=1)
    made = (
        fit.to_dataset(),
        fit.impute(),
        fit.band(),
        fdf.smooth_local_linear(y).fitted.to_dataset(),
    )
    assert not any(v.encoding for data in made for v in data.variables.values())
    assert y.encoding == packing
    pytest.importorskip("zarr")
    made[0].to_zarr(tmp_path / "out", consolidated=False)
    back = xr.open_zarr(tmp_path / "out", consolidated=False)
    np.testing.assert_array_equal(back.residuals, fit.residuals)


def test_what_would_not_load_is_not_saved(tmp_path):
    odd = xr.DataArray(Y, {"t": T}, ("t", "c"), attrs={"table": np.zeros(2, "i4,f8")})
    with pytest.raises(TypeError, match="would not load"):
        fdf.save(fdf.smooth_basis(odd), tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_loading_leaves_the_warning_filters_alone(tmp_path):
    fdf.save(fdf.smooth_basis(T, Y), tmp_path / "a.nc")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fdf.load, [tmp_path / "a.nc"] * 40))
    assert warnings.filters == before


def test_chunked_input_is_checked():
    chunked = da.from_array(Y, (P, 4))
    for bad in (chunked + 1j, chunked.astype(str), chunked.astype("m8[s]")):
        with pytest.raises(TypeError, match="real numbers"):
            fdf.smooth_basis(T, bad)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        fdf.smooth_basis(T, chunked[:, chunked[0] > -9])
    with pytest.raises(ValueError, match="over the limit"):
        fdf.smooth_basis(np.arange(20_000), da.zeros((20_000, 100_000), chunks=(20_000, 1000)))
    y = xr.DataArray(Y, {"t": T, "g": ("c", np.arange(N) % 2)}, ("t", "c"))
    means = [fdf.smooth_basis(a).fd.groupby("g").mean()(T) for a in (y, y.chunk(c=4))]
    np.testing.assert_allclose(*means, atol=1e-6)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, lambda data: pl.DataFrame(data).lazy()])
def test_polars_and_arrow_keep_their_names(make):
    columns = dict(zip(WORDS, Y.T, strict=True))
    fit = fdf.smooth_basis(pd.DataFrame(columns, pd.Index(T, name="t")))
    table = make({"t": T} | columns)
    xr.testing.assert_allclose(fdf.smooth_basis(table, dim="t").fitted, fit.fitted)
    xr.testing.assert_allclose(fdf.smooth_basis(fdf.from_wide(table)).fitted, fit.fitted)
    assert list(fdf.smooth_basis(pl.Series(T), make(columns)).fd.coefs.curve) == WORDS
    for new in (table, make(columns)):
        xr.testing.assert_allclose(fit.transform(new).fd.coefs, fit.fd.coefs)
    weights = np.abs(Y) + 1
    weighted = fdf.smooth_basis(
        fit.data, weights=make(dict(zip(WORDS[::-1], weights.T[::-1], strict=True)))
    )
    np.testing.assert_allclose(weighted.fitted, fdf.smooth_basis(T, Y, weights=weights).fitted)
    long = make({"curve": np.repeat(WORDS, P), "arg": np.tile(T, N), "value": Y.T.ravel()})
    np.testing.assert_array_equal(fdf.from_long(long).sel(curve=WORDS), Y)
    with pytest.raises(ValueError, match="dim='t'"):
        fdf.smooth_basis(table)


@pytest.mark.parametrize("name", ["Wavelength (nm)", "time_s", "Wavenumber [cm-1]", "Depth", "nm"])
def test_the_argument_is_never_smoothed_as_a_curve(name):
    frame = pd.DataFrame({name: T, "a": Y[:, 0], "b": Y[:, 1]})
    for given in ((frame,), (frame.iloc[3:],), (frame[name], frame)):
        with pytest.raises(ValueError, match="dim="):
            fdf.smooth_basis(*given)
    assert len(fdf.smooth_basis(frame, dim=name).fd) == 2
    assert len(fdf.smooth_basis(frame.rename(columns={name: "Day shift"})).fd) == 3
