import dataclasses
import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from fdfactor._support.reported import fields_of
from tests.support import noisy_curves


def same(a, b):
    """Compare two objects field by field."""
    assert type(a) is type(b)
    if isinstance(a, xr.DataArray):
        xr.testing.assert_identical(a, b)
    elif dataclasses.is_dataclass(a):
        same(fields_of(a), fields_of(b))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        same(list(a.values()), list(b.values()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            same(*pair)
    else:
        np.testing.assert_array_equal(a, b)


def copies(obj, tmp_path):
    fdf.save(obj, tmp_path / "object.nc")
    return fdf.load(tmp_path / "object.nc"), pickle.loads(pickle.dumps(obj))


def fits(seed):
    rng = np.random.default_rng(seed)
    y = fdf.simulate(n=20, p=30, rng=rng).y.assign_coords(group=("curve", list("ab") * 10))
    times = pd.date_range("2024-03-20", periods=30, tz="Europe/Oslo")
    ts = [times[0] + pd.to_timedelta(rng.random(30), "D") for _ in range(40)]
    messy = y.where(rng.random(y.shape) > 0.1) + 30 * (rng.random(y.shape) < 0.01)
    return [
        fdf.smooth_basis(y, weights=1 + y.t),
        fdf.smooth_basis(ts, [rng.random(30) for _ in ts]),
        fdf.smooth_basis_factor(y.assign_coords(t=times), n_factors=3),
        fdf.smooth_basis_factor(y, n_factors=0),
        fdf.smooth_basis_factor(
            messy, fdf.create_bspline_basis((0, 1), 13), n_factors=2, robust=True
        ),
    ]


@pytest.mark.parametrize("seed", range(2))
def test_a_loaded_fit_does_all_that_the_original_did(seed, tmp_path):
    for fit in fits(seed):
        for copy in copies(fit, tmp_path):
            same(copy, fit)
            assert copy.summary().as_text() == fit.summary().as_text()
            xr.testing.assert_allclose(copy.band(), fit.band())
            xr.testing.assert_allclose(copy.to_dataset(), fit.to_dataset())
            xr.testing.assert_allclose(copy.contrast({1: 1}).cov, fit.contrast({1: 1}).cov)
            xr.testing.assert_allclose(
                copy.transform(fit.data).fd.coefs, fit.transform(fit.data).fd.coefs
            )
            assert not copy.fd.coefs.values.flags.writeable


def test_every_other_object_survives(weather, tmp_path):
    fit = fdf.smooth_basis_factor(weather.log10precip)
    objects = [
        *(
            getattr(fdf, f"create_{kind}_basis")((1, 2))
            for kind in (
                "bspline",
                "fourier",
                "monomial",
                "power",
                "exponential",
                "constant",
                "polygonal",
            )
        ),
        fdf.FDPar(
            fdf.create_fourier_basis(("2024-01-01", "2025-01-01"), 5, dropind=[0]), lam=[1, 2]
        ),
        fdf.Lfd.harmonic(3),
        fit.fd["Victoria"],
        fit.fd.cor(),
        fit.project(np.eye(35)[:, :2]),
        fit.covariance(),
        fit.transform(weather.log10precip[:, :2]),
        fdf.smooth_basis(fdf.datasets.gait().to_dataarray().T),
        fdf.cross_validate(*noisy_curves(), rng=0),
    ]
    for obj in objects:
        for copy in copies(obj, tmp_path):
            same(copy, obj)


@pytest.mark.parametrize(
    "labels",
    [
        [2**60 + 1, -5, 10_001],
        ["Tromsø", "", "a/b 北"],
        [1, "1", 2.5],
        [True, False, None],
        pd.Index([("a", 1), ("a", 2), ("b", 1)], tupleize_cols=False),
        pd.date_range("2024-01-01", periods=3, tz="Asia/Tokyo"),
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["low", "high", "mid"]),
        [datetime.date(2024, 1, day) for day in (1, 2, 3)],
    ],
)
def test_labels_of_any_type(labels, tmp_path):
    t, y = noisy_curves(3)
    fit = fdf.smooth_basis(pd.DataFrame(y, t, labels))
    for copy in copies(fit, tmp_path):
        assert list(copy.fd.coefs.get_index("curve")) == list(labels)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, old = tmp_path / "basis.nc", fdf.create_constant_basis()
    fdf.save(old, path)
    with pytest.raises(ValueError, match="custom basis"):
        fdf.save(fdf.FData([1], fdf.create_custom_basis((0, 1), [np.sin])), path)

    def full_disk(self, target, **options):
        target.write_bytes(b"CDF")
        raise OSError("no space left")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="no space"):
        fdf.save(fdf.create_fourier_basis(), path)
    assert fdf.load(path) == old
    assert list(tmp_path.iterdir()) == [path]


def test_bad_files(tmp_path):
    path = tmp_path / "fit.nc"
    fdf.save(fdf.smooth_basis(*noisy_curves()), path)
    whole, stored = path.read_bytes(), xr.load_dataset(path)
    middle = whole.index(stored.fd_coefs.values.astype(">f8").tobytes())
    for content in [
        *(whole[:size] for size in range(0, len(whole), 397)),
        whole[:middle] + b"xx" + whole[middle + 2 :],
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            fdf.load(path)
    for other, message in [
        (stored.assign_attrs(fdfactor_format_version=3), "upgrade"),
        (stored.drop_attrs(), "not written by"),
    ]:
        other.to_netcdf(path, engine="scipy")
        with pytest.raises(ValueError, match=message):
            fdf.load(path)
