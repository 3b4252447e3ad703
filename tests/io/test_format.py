"""Files that an earlier release saved. Never write version1.nc again."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd

import fdfactor as fdf
from fdfactor.io.codec import storable_classes
from tests.support import close

HERE = Path(__file__).parent


def test_a_version_1_fit_opens_whole():
    fit, then = (
        fdf.load(HERE / "version1.nc"),
        json.loads((HERE / "version1.json").read_text())["values"],
    )
    times = pd.date_range("2024-03-20", periods=24, tz="Europe/Oslo")
    assert list(fit.data.indexes["time"]) == list(times)
    assert list(fit.fd.coefs.site.values[:2]) == ["Tromsø 0", "Tromsø 1"]
    assert (fit.n_factors, fit.method, int(fit.outliers.sum())) == (2, "direct", then["outliers"])
    close(fit.fd(times[:3]), then["curves"])
    close(fit.band(times[:3]).se, then["se"])
    assert fit.contrast(fit.group_weights("group", "a", "b")).wald_test().fvalue > 0
    close(fit.transform(fit.data.where(~fit.outliers)).factors, fit.factors, 0.05)
    assert np.isfinite(fit.covariance().total).all()
    assert fit.summary().notes and fit.plot().axes


def test_the_fields_that_version_1_stores_are_unchanged():
    """Changing one needs a new format version and a migration; see docs/files.md."""
    classes = storable_classes()
    for name, fields in json.loads((HERE / "version1.json").read_text())["fields"].items():
        known = dataclasses.fields(classes[name])
        needed = {field.name for field in known if field.default is dataclasses.MISSING}
        assert needed <= set(fields) <= {field.name for field in known}, name
