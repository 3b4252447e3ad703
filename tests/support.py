"""Reference cases, and small helpers for the tests."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdfactor as fdf

ROOT = Path(__file__).parent.parent


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not bundled, and there is no copy in ../shared/data")
    return path


def cases(topic, *ops):
    found = json.loads((ROOT / "tests" / "reference" / f"{topic}.json").read_text())["cases"]
    chosen = [case for case in found if not ops or case["op"] in ops]
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def expected(case, name):
    if name in case.get("exact", {}):
        return np.array(case["exact"][name], float), case["exact_rtol"]
    assert name not in case.get("r_wrong", [])
    return np.array(case["outputs"][name], float), case.get("rtol_by_output", {}).get(
        name, case["rtol"]
    )


def agree(case, **got):
    """Check every comparable output of a case."""
    assert set(got) == set(case["outputs"]) - set(case.get("informational", [])) - {
        "basis",
        "names",
    }
    for name, value in got.items():
        want, rtol = expected(case, name)
        value = np.asarray(value, float)
        assert value.squeeze().shape == want.squeeze().shape, name
        assert np.abs(value.squeeze() - want.squeeze()).max() <= rtol * (np.abs(want).max() or 1), (
            name
        )


def create(kind, arguments):
    if "dropind" in arguments:
        arguments = arguments | {"dropind": np.array(arguments["dropind"]) - 1}
    return getattr(fdf, f"create_{kind}_basis")(**arguments)


def basis_of(spec):
    skip = {"type", "names"} | ({"nbasis"} if spec["type"] in ("constant", "polygonal") else set())
    return create(spec["type"], {k: v for k, v in spec.items() if k not in skip})


def lfd_of(spec):
    return fdf.Lfd(spec["weights"]) if isinstance(spec, dict) else spec


def fd_of(spec):
    return fdf.FData(spec["coefs"], basis_of(spec["basis"]))


def true_basis(sample):
    return fdf.create_bspline_basis((0, 1), sample.attrs["nbasis"])


def mise(fit, sample):
    return float(np.mean((fit.fd(sample.t).values - sample.smooth.values) ** 2))


def published(scenario, n, p, sigma, method="fasm", measure="mise"):
    table = pd.read_csv(ROOT / "benchmarks" / "paper_tables.csv")
    return table.set_index(list(table.columns[:-1])).value[scenario, n, p, sigma, measure, method]


def close(got, want, atol=1e-9):
    np.testing.assert_allclose(np.asarray(got), np.asarray(want), rtol=0, atol=atol)


def noisy_curves(n=6, p=40, seed=0):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, p)
    return t, np.sin(5 * t[:, None] + rng.uniform(0, 3, n)) + 0.2 * rng.standard_normal((p, n))


def inside(band, truth):
    return (band.lower.values <= truth) & (truth <= band.upper.values)


def real_data(name):
    table = pd.read_csv(shared_file(f"{name}.csv"), index_col=0)
    return table.index.to_numpy(float), table.to_numpy()


def bell_mccaffrey(design, contrast):
    """Return the degrees of freedom of a contrast's HC2 variance, if the errors vary alike."""
    left = np.eye(len(design)) - design @ np.linalg.pinv(design)
    weights = (contrast @ np.linalg.pinv(design)) ** 2 / np.diag(left)
    values = np.linalg.eigvalsh(left * weights @ left)
    return values.sum() ** 2 / (values @ values)


def robust_f(fit, tested, absent=()):
    """Return the squares that some columns explain over their HC2 expectation, and its df."""
    design = fit.model.exog
    own, rest = design[:, tested], np.delete(design, [*tested, *absent], axis=1)
    axes = np.linalg.qr(own - rest @ np.linalg.lstsq(rest, own)[0])[0]
    squares = np.asarray(fit.resid) ** 2 / (1 - fit.get_influence().hat_matrix_diag)
    effects = np.linalg.eigvalsh(axes.T * squares @ axes)
    explained = np.sum((axes.T @ fit.model.endog) ** 2)
    return explained / effects.sum(), effects.sum() ** 2 / (effects @ effects)


def robust_table(fit):
    """Return `robust_f` for each term of a formula, without the interactions that hold it."""
    terms = [re.sub(r"\[T\..*?\](?=:|$)|\[\w\]", "", name) for name in fit.params.index]
    places = {name: [j for j, own in enumerate(terms) if own == name] for name in terms}
    above = {
        name: [j for k, own in places.items() if {*name.split(":")} < {*k.split(":")} for j in own]
        for name in places
    }
    rows = {name: robust_f(fit, own, above[name]) for name, own in places.items()}
    return pd.DataFrame(rows, ["statistic", "df"]).T
