"""Files and pickles that earlier releases saved. Never write the fixtures again."""

import dataclasses
import json
import pickle
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdfactor as fdf
from fdfactor.io import schema
from fdfactor.smoothing.posing import design_for
from tests.support import close, noisy_curves

HERE = Path(__file__).parent
THEN = json.loads((HERE / "version1.json").read_text())


@pytest.mark.parametrize("name", ["version1.nc", "version1.pickle", "version2.nc"])
def test_a_saved_fit_opens_whole(name):
    if name.endswith("pickle") and pd.__version__ < "3":
        pytest.skip("pandas 2 cannot open what pandas 3 pickled")
    path, then = HERE / name, THEN["values"]
    fit = pickle.loads(path.read_bytes()) if name.endswith("pickle") else fdf.load(path)
    times = pd.date_range("2024-03-20", periods=24, tz="Europe/Oslo")
    assert list(fit.data.indexes["time"]) == list(times)
    assert list(fit.fd.coefs.site.values[:2]) == ["Tromsø 0", "Tromsø 1"]
    assert (fit.n_factors, fit.method, int(fit.outliers.sum())) == (2, "direct", then["outliers"])
    close(fit.fd(times[:3]), then["curves"])
    close(fit.band(times[:3]).se, then["se"])
    close(fit.contrast({"Tromsø 0": 1}).band(times[:3]).se, np.array(then["se"])[:, 0])
    close(fit.transform(fit.data.where(~fit.outliers)).factors, fit.factors, 0.05)
    assert np.isfinite(fit.covariance().total).all()
    assert fit.summary().notes and fit.plot().axes and fit.history.sizes["step"] == fit.n_iter


def test_version_1_variables_keep_their_shared_lam_and_own_noise():
    fit = fdf.load(HERE / "version1_variables.nc")
    alone = fdf.smooth_basis(fit.data[..., 1], fit.basis, lam=fit.lam)
    assert isinstance(fit.lam, float)
    close(fit.band([0.5]).se[..., 1], alone.band([0.5]).se)


def test_the_stored_names_of_version_2_never_change():
    """A new field needs a default; anything else needs a new version. See docs/files.md."""
    for kind, names in json.loads((HERE / "version2.json").read_text()).items():
        assert set(schema.FIELDS[kind]) - set(schema.DEFAULTS.get(kind, ())) == set(names), kind


def test_the_format_covers_every_field_of_every_public_class():
    for kind, cls in schema.CLASSES.items():
        stored = {field.attribute for field in schema.FIELDS[kind].values()}
        assert stored == {field.name for field in dataclasses.fields(cls)}, kind
    public = {name for name in fdf.__all__ if dataclasses.is_dataclass(getattr(fdf, name))}
    assert public - set(schema.CLASSES) == {"BasisSystem"}


def test_a_private_field_can_be_renamed(monkeypatch, tmp_path):
    check = fdf.cross_validate(*noisy_curves(), n_factors=1, rng=0)
    fdf.save(check, tmp_path / "check.nc")
    pickled = pickle.dumps(check)
    assert b"_cells" not in pickled + (tmp_path / "check.nc").read_bytes()
    monkeypatch.setitem(schema.FIELDS["CrossValidation"], "cells", schema.Field("_held_out", []))
    for copy in (fdf.load(tmp_path / "check.nc"), pickle.loads(pickled)):
        assert copy._held_out == check._cells


def test_a_later_field_has_a_default_and_an_unknown_one_is_refused(monkeypatch):
    monkeypatch.setitem(schema.FIELDS["Lfd"], "later", schema.Field("later", []))
    monkeypatch.setitem(schema.DEFAULTS, "Lfd", {"later": 7})
    assert schema.restore("Lfd", {"weights": (0.0,)}).later == 7
    with pytest.raises(ValueError, match="'latest'.*upgrade"):
        schema.restore("Lfd", {"weights": (), "latest": 1})


def test_a_file_makes_sense_without_the_package(weather, tmp_path):
    rain = weather.log10precip.assign_coords(day=pd.date_range("2001-01-01", periods=365))
    fit = fdf.smooth_basis_factor(rain, n_factors=2)
    fdf.save(fit, tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.loadings.dims == ("day", "factor") and stored.scores.dims == ("factor", "station")
    assert (stored.attrs["lam"], stored.attrs["method"]) == (fit.lam, "direct")
    close(stored.fd_coefs.sel(station="Victoria"), fit.fd["Victoria"].coefs)
    close(stored["data"].sel(day="2001-02-03"), rain.sel(day="2001-02-03"))
    close(xr.dot(stored.loadings, stored.scores, dim="factor"), fit.factor_part)
    assert stored.region.sel(station="Victoria") == "Pacific"


def test_the_tasks_of_old_chunked_pickles_still_run():
    def named(module, name):
        return pickle.loads(f"cfdfactor.solvers.{module}\n{name}\n.".encode())

    t, basis = np.linspace(0, 1, 20), fdf.create_bspline_basis((0, 1), 7)
    y = np.where(np.eye(20, 3), np.nan, np.random.default_rng(0).normal(size=(20, 3)))
    fit = fdf.smooth_basis(t, y, basis, lam=0.01)
    design = design_for(basis, fit.lfd, True, t, None)
    bare = SimpleNamespace(**vars(design), raw_design=design.raw, design_at=design.at)
    solver, rest = named("chunked_gaps", "_solver"), {"loadings": None, "precision": None}
    for make in (
        partial(solver, design, 0.0, None, None),
        partial(solver, bare=bare, level=0.0, **rest),
    ):
        close(named("chunked_gaps", "_part")(y, make, 0.01, "coefs"), fit.fd.coefs)
    assert named("problem", "Weighting") is type(design.weighting)
    assert named("noise.prior", "_of_chunk") is named("noise.posterior", "_of_chunk")
