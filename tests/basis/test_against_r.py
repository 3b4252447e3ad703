import numpy as np

import fdfactor as fdf
from tests.support import agree, basis_of, cases, create, lfd_of


@cases("bases")
def test_evaluation(case):
    given, described = case["inputs"], case["outputs"]["basis"]
    basis = create(given["type"], given["args"] or {})
    agree(case, **{f"deriv{order}": basis(given["x"], order) for order in given["derivs"]})
    dropped = np.array(described.get("dropind", []), int) - 1
    assert basis.names == list(np.delete(case["outputs"]["names"], dropped))
    assert list(basis.rangeval) == described["rangeval"]


@cases("penalties", "penalty")
def test_penalty(case):
    basis = basis_of(case["inputs"]["basis"])
    agree(case, **{name: basis.penalty(lfd_of(lfd)) for name, lfd in case["inputs"]["Lfd"].items()})


@cases("penalties", "inprod_basis")
def test_inprod(case):
    given = case["inputs"]
    bases = basis_of(given["basis1"]), basis_of(given["basis2"])
    agree(case, inprod=fdf.inprod(*bases, given["Lfd1"], given["Lfd2"], given["rng"]))
