import numpy as np
from scipy.optimize import linear_sum_assignment

import fdfactor as fdf
from tests.support import agree, basis_of, cases, expected, fd_of, lfd_of


def par_of(given, key):
    return fdf.FDPar(basis_of(given[key]), lfd_of(given["Lfd"]), given["lambda"])


def matching(got, want):
    """Return the signed permutation that takes our components to R's."""
    got, want = (np.moveaxis(np.asarray(v), 1, -1).reshape(-1, want.shape[1]) for v in (got, want))
    overlap = (got / np.linalg.norm(got, axis=0)).T @ want
    rows, columns = linear_sum_assignment(-np.abs(overlap))
    change = np.zeros_like(overlap)
    change[rows, columns] = np.sign(overlap[rows, columns])
    return change


def turned(values, change):
    return np.einsum("ph...,hg->pg...", np.asarray(values), change)


@cases("pca")
def test_pca(case):
    given = case["inputs"]
    pca = fdf.pca_fd(
        fd_of(given["fd"]), given["nharm"], par_of(given, "harm_basis"), given["centerfns"]
    )
    result = pca.varimax() if case["op"] == "varmx" else pca
    change = matching(result.harmonics(given["x"]), expected(case, "harmonics")[0])
    got = {
        "harmonics": turned(result.harmonics(given["x"]), change),
        "scores": turned(result.scores, change),
    }
    if case["op"] == "pca":
        agree(case, **got, values=pca.values, varprop=pca.varprop, mean=pca.mean(given["x"]))
        return
    rotation = turned(result.rotation, change)
    signs = np.sign(np.sum(rotation * expected(case, "rotmat")[0], axis=1, keepdims=True))
    sizes = {name: getattr(result, name).values @ np.abs(change) for name in ("values", "varprop")}
    agree(case, **got, **sizes, rotmat=signs * rotation)


@cases("advanced", "freg_scalar")
def test_scalar_regression(case):
    given = case["inputs"]
    x = {"z": given["z"], "fd": fd_of(given["fd"])}
    fit = fdf.fregress(given["y"], x, par_of(given, "beta_basis"), weights=given["weights"])
    got = {
        "intercept": fit.coef[0],
        "z_coef": fit.coef[1],
        "beta_coefs": fit.beta["fd"].coefs,
        "beta": fit.beta["fd"](given["x"]),
    }
    if "sigma2" in given:
        got |= {
            "coef_cov": fit.covariance(given["sigma2"]),
            "beta_stderr": fit.stderr(given["x"], given["sigma2"])["fd"],
        }
    agree(case, **got, yhat=fit.fitted, df=fit.df, OCV=fit.ocv, GCV=fit.gcv)


@cases("advanced", "freg_conc")
def test_functional_anova(case):
    given, x = case["inputs"], case["inputs"]["x"]
    smooth = fdf.smooth_basis(given["argvals"], given["y"], basis_of(given["y_basis"]), lam=0)
    fit = fdf.fregress(
        smooth.fd.assign_coords(group=given["group"]), "~ C(group)", par_of(given, "beta_basis")
    )
    agree(
        case,
        beta_coefs=np.column_stack([beta.coefs for beta in fit.beta.values()]),
        beta=np.column_stack([beta(x) for beta in fit.beta.values()]),
        yhat=fit.fitted(x),
        beta_stderr=fit.stderr(x, given["sigma2"], smooth.y2c_map).to_dataarray().T,
    )


@cases("advanced", "monotone", "pos")
def test_constrained(case):
    given = case["inputs"]
    smooth = fdf.smooth_pos if case["op"] == "pos" else fdf.smooth_monotone
    fit = smooth(given["argvals"], given["y"], par_of(given, "basis"))
    more = {"W_coefs": fit.wfd.coefs} if case["op"] == "pos" else {"slope": fit.fd(given["x"], 1)}
    agree(case, values=fit.fd(given["x"]), criterion=fit.criterion, **more)


@cases("advanced", "landmark")
def test_landmarks(case):
    given = case["inputs"]
    result = fdf.landmark_register(fd_of(given["fd"]), given["ximarks"], given["x0marks"])
    agree(
        case,
        warp_at_marks=result.warp(given["x0marks"]),
        registered_at_marks=result.fd(given["x0marks"]),
    )


@cases("advanced", "cca")
def test_cca(case):
    given, x = case["inputs"], case["inputs"]["x"]
    first, second = fd_of(given["fd"]), fd_of(given["fd2"])
    cca = fdf.cca_fd(
        first, second, given["ncan"], fdf.FDPar(first.basis, given["Lfd"], given["lambda"])
    )
    signs = np.sign(np.sum(cca.weight1(x).values * expected(case, "weight1")[0], axis=0))
    got = {
        "weight1": cca.weight1(x),
        "weight2": cca.weight2(x),
        "scores1": cca.scores1,
        "scores2": cca.scores2,
    }
    agree(case, corr=cca.corr, **{name: value * signs for name, value in got.items()})


@cases("advanced", "fbplot")
def test_boxplot(case):
    box = fdf.fbplot(case["inputs"]["y"], method=case["inputs"]["method"])
    agree(case, depth=box.depth, outliers=box.outliers + 1, median=box.median + 1)


@cases("advanced", "tperm")
def test_t_statistic(case):
    test = fdf.tperm_fd(fd_of(case["inputs"]["fd"]), fd_of(case["inputs"]["fd2"]), 19, rng=0)
    agree(case, Tobs=test.statistic, Tvals=test.pointwise)
