import numpy as np

import fdfactor as fdf
from tests.support import agree, basis_of, cases, lfd_of


@cases("smoothing", "smooth")
def test_smooth(case):
    given = case["inputs"]
    lfd = None if "default_Lfd" in case["id"] else lfd_of(given["Lfd"])
    par = fdf.FDPar(basis_of(given["basis"]), lfd, given["lambda"])
    fit = fdf.smooth_basis(given["argvals"], given["y"], par, weights=given.get("weights"))
    got = {
        "coefs": fit.fd.coefs,
        "df": fit.df,
        "gcv": fit.gcv,
        "SSE": fit.sse,
        "y2cMap": fit.y2c_map,
    }
    agree(case, **{name: got[name] for name in case["outputs"]})


@cases("smoothing", "lambda2df", "df2lambda", "lambda2gcv")
def test_helpers(case):
    given = case["inputs"]
    t, basis, weights, lfd = (
        given["argvals"],
        basis_of(given["basis"]),
        given["weights"],
        given["Lfd"],
    )
    if case["op"] == "lambda2df":
        agree(case, df=fdf.lambda2df(t, basis, weights, lfd, given["lambda"]))
    elif case["op"] == "df2lambda":
        lams = fdf.df2lambda(t, basis, weights, lfd, given["df"])
        agree(case, **{f"lambda{i + 1}": lam for i, lam in enumerate(lams)})
    else:
        agree(
            case,
            gcv=fdf.lambda2gcv(given["log10lambda"], t, given["y"], fdf.FDPar(basis, lfd), weights),
        )


@cases("smoothing", "data2fd")
def test_data2fd(case):
    given = case["inputs"]
    fd = fdf.data2fd(
        given["argvals"], given["y"], basis_of(given["basis"]) if "basis" in given else None
    )
    agree(case, coefs=fd.coefs, values=fd(given["x"]))
    np.testing.assert_allclose(fd.basis.breaks, case["outputs"]["basis"]["breaks"])
