"""Regressions with a scalar response: bands by their interval score, tests, real data and speed.

Goals. Coverage of 0.8 for the walks and 0.9 elsewhere. Tests reject at most 8% of true nulls.
10,000 random intercepts cost at most 5 times the fit without them. At most half of pfr's time.
With --rscript, refund's pfr is fitted to the cohorts too.
"""

import subprocess
import tempfile
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, arguments, replicate, report

import fdfactor as fdf

DATA, T = ROOT.parent / "shared" / "data", np.linspace(0, 1, 60)
BASIS = fdf.create_bspline_basis((0, 1), 12)
TRUTH = {"wavy": 4 * np.sin(4 * np.pi * T), "straight": 1 - 1.5 * T}
PFR = """
suppressMessages(library(refund)); t <- seq(0, 1, length = 60); a <- commandArgs(TRUE)
for (file in a[-1]) {
  m <- as.matrix(read.table(file))
  d <- list(y = m[, 1], age = m[, 2], died = m[, 3], u = m[, 4:63], v = m[, 64:123])
  f <- y ~ lf(u, argvals = t, k = 30, bs = "ps") + lf(v, argvals = t, k = 30, bs = "ps") + s(age)
  died <- d$died; family <- if (a[1] == "cox") mgcv::cox.ph() else gaussian()
  took <- system.time({
    fit <- pfr(f, data = d, weights = died, family = family, method = "REML")
    b <- lapply(1:2, function(k) coef(fit, k, n = 60, useVc = FALSE))
  })[1]
  cat(took, b[[1]]$value, b[[1]]$se, b[[2]]$value, b[[2]]$se, "\\n")
}
"""


def scored(estimate, half, truth):
    off = np.abs(np.asarray(estimate) - truth)
    return {
        "RMSE": np.mean(off**2),
        "coverage": np.mean(off <= half),
        "width": 2 * np.mean(half),
        "score": np.mean(2 * half + 40 * np.maximum(off - half, 0)),
    }


def of_band(band, truth):
    return scored(band.estimate.values, (band.upper - band.lower).values / 2, truth)


def averaged(rows):
    means = pd.DataFrame(rows).drop(columns="cell", errors="ignore").mean()
    means["RMSE"] **= 0.5
    return {name: f"{value:.3g}" for name, value in means.items()}


@cache
def tecator():
    fat = pd.read_csv(DATA / "tecator_fat.csv").iloc[:, -1].to_numpy()
    return fdf.smooth_basis(fdf.read_csv(DATA / "tecator_spectra.csv")).fd, fat


def world(name, rng):
    """Return the curves, their coefficient, some points, and the noise's standard deviation."""
    if name == "walks":
        waves = np.sin(2 * np.pi * T) + 0.5 * np.sin(4 * np.pi * T)
        x = fdf.FData(rng.normal(size=(12, 50)).cumsum(0), BASIS)
        return x, fdf.smooth_basis(T, waves, BASIS, lam=0).fd, T, 0.2
    if name == "week":
        t = np.arange(1.0, 8)
        x = 3 * rng.normal(size=400) + rng.normal(size=(7, 400)).cumsum(0)
        x = fdf.smooth_basis(t, x + rng.normal(size=(7, 400))).fd
        return x, fdf.data2fd(t, np.linspace(-0.05, 0.15, 7)), t, 2
    if name in ("weak", "strong"):
        j = np.arange(20)
        x = np.cos(np.pi * np.outer(T, j)) * np.where(j, 2**0.5, 1) / (1 + j)
        x = fdf.smooth_basis(T, x @ rng.normal(size=(20, 80)) + 0.05 * rng.normal(size=(60, 80))).fd
        return (
            x,
            fdf.data2fd(T, (2 * np.sin(2 * np.pi * T) + 1) * (0.17 if name == "weak" else 1)),
            T,
            1,
        )
    (x, fat), t = tecator(), np.linspace(852, 1050, 100)
    if name == "one peak":
        u = (t - 930) / 12
        return x[:160], fdf.data2fd(t, 40 * (1 - u**2) * np.exp(-(u**2) / 2)), t, 2
    return x[:172], fdf.fregress(fat[:172], x[:172]).beta["x0"], t, 2


def band_trial(name, rng):
    x, beta, t, noise = world(name, rng)
    y = fdf.inprod(x, beta).values.ravel() + noise * rng.normal(size=len(x))
    term = fdf.fregress(y, {"x": x}).term("x")
    found, noted = of_band(term.band(t), beta(t).values), "too little" in str(term.summary())
    return found | {"noted": noted, "poor, not noted": found["coverage"] < 0.8 and not noted}


def cohort(family, rng):
    n = 600 if family == "cox" else 200
    age, coords = rng.uniform(20, 80, n), {"t": T, "case": range(n)}
    x = {
        k: xr.DataArray(rng.normal(size=(60, n)).cumsum(0) / 4 + rng.normal(size=n), coords)
        for k in TRUTH
    }
    risk = sum(np.trapezoid(TRUTH[k] * x[k].values.T, T) for k in x) + np.sin(age / 12)
    if family != "cox":
        return risk + 0.3 * rng.normal(size=n), x | {"age": age}, None
    times, lost = rng.weibull(1.5, n) * np.exp(-risk / 1.5), rng.exponential(3, n)
    return np.minimum(times, lost), x | {"age": age}, times <= lost


def cohorts(family, runs, rscript):
    samples, found = [cohort(family, np.random.default_rng([29, k])) for k in range(runs)], {}
    for y, x, event in samples:
        start = time.process_time()
        model = fdf.fregress(y, x, formula="~ wavy + straight + s(age)", family=family, event=event)
        bands = {name: model.term(name).band(T) for name in TRUTH}
        took = {"seconds": time.process_time() - start}
        for name, band in bands.items():
            found.setdefault((name, "`fregress`"), []).append(of_band(band, TRUTH[name]) | took)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(k)) for k in range(runs * bool(rscript))]
        for file, (y, x, event) in zip(files, samples, strict=False):
            np.savetxt(
                file,
                np.c_[
                    y,
                    x["age"],
                    np.ones(len(y)) if event is None else event,
                    x["wavy"].T,
                    x["straight"].T,
                ],
            )
        Path(folder, "pfr.R").write_text(PFR)
        lines = (
            subprocess.check_output([rscript, f"{folder}/pfr.R", family, *files], text=True)
            if files
            else ""
        )
    for line in lines.splitlines():
        took, *values = map(float, line.split())
        for name, (estimate, se) in zip(TRUTH, np.reshape(values, (2, 2, 60)), strict=True):
            found.setdefault((name, "`pfr`"), []).append(
                scored(estimate, 1.96 * se, TRUTH[name]) | {"seconds": took}
            )
    return [
        {"family": family, "coefficient": name, "method": method} | averaged(rows)
        for (name, method), rows in sorted(found.items())
    ]


def response(family, eta, rng):
    if family == "cox":
        times, lost = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
        return np.minimum(times, lost), times < lost
    if family == "poisson":
        return rng.poisson(np.exp(eta / 2 + 0.5)), None
    noise = rng.normal(size=len(eta)) if family == "gaussian" else rng.logistic(size=len(eta))
    return eta + noise if family == "gaussian" else 1.0 * (eta + noise > 0), None


def null_trial(family, design, rng, n=200):
    subject = np.arange(n) % 40
    x = {k: fdf.FData(rng.normal(size=(12, n)).cumsum(0) / 2, BASIS) for k in ("real", "curve")}
    x |= {"number": rng.normal(size=n), "age": rng.random(n), "arm": subject % 2, "ID": subject}
    x["levels"] = rng.choice(list("abc"), n)
    eta = fdf.inprod(x["real"], fdf.FData(2 * np.sin(np.arange(12) / 2), BASIS)).values
    y, event = response(family, eta + 0.8 * rng.normal(size=40)[subject] * (design != "none"), rng)
    formula = "~ real + number + levels + curve * arm + s(age) + " + (
        "(1|ID)" if design == "`(1|ID)`" else "re(ID)"
    )
    pvalues = fdf.fregress(y, x, formula=formula, family=family, event=event).anova().pvalue
    return dict(pvalues.drop(["real"] + ["re(ID)"] * (design == "`re(ID)`")) < 0.05)


def subjects(count):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(count), 3)
    x = {
        "z": fdf.FData(rng.normal(size=(12, 3 * count)).cumsum(0), BASIS),
        "age": rng.normal(size=3 * count),
    }
    eta = 0.3 * x["age"] + fdf.inprod(x["z"], fdf.FData(np.sin(np.arange(12)), BASIS)).values
    for family in ("gaussian", "binomial", "poisson", "cox"):
        (y, event), best = (
            response(family, eta + rng.normal(size=count)[subject], rng),
            [np.inf] * 2,
        )
        for _, k in product(range(5), range(2)):
            start, own = time.perf_counter(), x | {"ID": subject} if k else x
            fdf.fregress(
                y, own, formula="~ z + age" + " + re(ID)" * k, family=family, event=event
            ).conf_int()
            best[k] = min(best[k], time.perf_counter() - start)
        yield {
            "family": family,
            "seconds without": f"{best[0]:.2f}",
            "with `re(ID)`": f"{best[1]:.2f}",
            "ratio": f"{best[1] / best[0]:.1f}",
        }


def real():
    stays = pd.read_csv(DATA / "studies" / "sofa_scores.csv", index_col=0).query("los >= 7")
    x = {
        "score": stays.loc[:, "day_1":"day_7"].set_axis(np.arange(1.0, 8), axis=1),
        "age": stays.age,
    }
    model = fdf.fregress(stays.death, x, formula="~ score + age", family="binomial")
    chances = model.predict(x, "confidence")
    found = {
        "Intensive care: standard error of age": model.se.sel(coef="age"),
        "Intensive care: standard error on day 4": model.term("score").band(4).se,
        "Intensive care: median width of a probability's interval": (
            chances.upper - chances.lower
        ).median(),
    }
    scans = pd.read_csv(DATA / "dti_corpus_callosum.csv").dropna()
    last = scans.visit == scans.groupby("ID").visit.transform("max")
    old, new = (
        {"tract": own.iloc[:, 5:].rename(columns=float), "sex": own.sex, "ID": own.ID}
        for own in (scans[~last], scans[last])
    )
    for terms in ("re(ID)", "(1|ID)"):
        model = fdf.fregress(scans.pasat[~last], old, formula=f"~ tract + sex + {terms}")
        errors = model.predict(new).values - scans.pasat[last]
        found[f"Brain scans: RMSE {'with' if terms[0] == 'r' else 'without'} `re(ID)`"] = (
            np.mean(errors**2) ** 0.5
        )
    return [{"figure": name, "value": f"{float(value):.3g}"} for name, value in found.items()]


def main():
    options = arguments(__doc__, runs="samples in a row", rscript="the Rscript that has refund")
    warnings.simplefilter("ignore", fdf.DependenceWarning)
    runs, families = (
        int(options.runs or (10 if options.quick else 200)),
        ("gaussian", "binomial", "poisson", "cox"),
    )
    tables = {
        "cohorts": [
            row for f in ("gaussian", "cox") for row in cohorts(f, runs // 2, options.rscript)
        ]
    }
    tables["subjects"] = list(subjects(10_000))
    names = ["walks", "weak", "strong", "week"] + ["one peak", "fat"] * DATA.exists()
    tables["bands"] = [
        {"world": name} | averaged(rows)
        for (name,), rows in replicate(band_trial, [(k,) for k in names], runs)
    ]
    cells = list(product(families, ("none", "`re(ID)`", "`(1|ID)`")))
    tables["levels"] = [
        {"family": family, "subjects' effect": design.replace("|", "\\|")}
        | {
            f"`{k}`": f"{v:.3f}"
            for k, v in rows.drop(columns="cell").astype(float).mean().dropna().items()
        }
        for (family, design), rows in replicate(null_trial, cells, 2 * runs)
    ]
    for name, rows in (tables | ({"real": real()} if DATA.exists() else {})).items():
        report("scalar.md", name, rows, options.quick)


if __name__ == "__main__":
    main()
