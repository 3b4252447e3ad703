"""Regressions with curves as the response: bands, tests, speed beside R, and scale.

Goals. Coverage of 0.90 for each term and 0.88 for a whole function. Tests reject at most 8% of true
nulls. 3 times as fast as pffr, 10 times with random curves, and 15 times as fast as bam. A survey
takes 30 passes of expit and twice its memory. With --rscript, refund and mgcv are run too.
"""

import subprocess
import tempfile
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import arguments, replicate, report
from response_worlds import AGES, OTHERS, STUDIES, bump, labelled
from scipy import special
from trust import REAL

import fdfactor as fdf

WORLDS = STUDIES | OTHERS
PFFR = r"""
suppressMessages(library(refund)); a <- commandArgs(TRUE)
for (stem in a[-(1:3)]) {
  d <- as.list(read.csv(paste0(stem, ".x"))); y <- as.matrix(read.table(paste0(stem, ".y")))
  t <- seq(0, 1, length = ncol(y)); d$case <- factor(seq_len(nrow(y))); d$y <- y
  if (!is.null(d$ID)) d$ID <- factor(d$ID)
  if (file.exists(paste0(stem, ".z"))) d$z <- as.matrix(read.table(paste0(stem, ".z")))
  took <- system.time(m <- suppressWarnings(pffr(as.formula(a[1]), yind = t, data = d,
    family = a[2], algorithm = a[3], bs.yindex = list(bs = "ps", k = 10, m = c(2, 1)))))[3]
  p <- coef(m, n1 = ncol(y))$smterms; own <- p[[grep("^(arm|z)\\(", names(p))]]$coef
  cat("ROW", took, own$value, own$se, "\n")
}
"""
BAM = """
suppressMessages(library(mgcv)); a <- commandArgs(TRUE); x <- read.csv(paste0(a[1], ".x"))
y <- readBin(paste0(a[1], ".y"), "integer", 1e8, 1); p <- length(y) / nrow(x)
n <- nrow(x); d <- data.frame(y = y, t = rep(seq(0, 1, length = p), n), x[rep(1:n, each = p), ])
terms <- paste0("s(t, bs = 'ps', k = 20", c("", paste(", by =", c("a", "b", "c", "d"))), ")")
f <- as.formula(paste("y ~", paste(terms, collapse = "+")))
cat("ROW", min(replicate(2, system.time(bam(f, binomial, d, discrete = TRUE))[3])), "\n")
"""


def fitted(study):
    return fdf.fregress(study.y, study.curves or None, formula=study.formula, **study.options)


def bands(model, study, **options):
    t = study.y.t.values
    points = {"s(age)": (t, AGES), "ff(z)": (t, t)}
    return {k: model.term(k).band(*points.get(k, (t,)), **options) for k in study.truth}


def scored(estimate, half, truth):
    off = np.abs(estimate - truth)
    score = 2 * half + 40 * np.maximum(off - half, 0)
    return {
        "mse": np.mean(off**2),
        "coverage": np.mean(off <= half),
        "half width": np.mean(half),
        "interval score": np.mean(score),
    }


def trial(name, rng):
    study, found = WORLDS[name](rng), {}
    model, pvalues = fitted(study), fitted(WORLDS[name](rng, size=0)).anova().pvalue
    whole = bands(model, study, simultaneous=True)
    for k, band in bands(model, study).items():
        truth = study.truth[k]
        row = scored(band.estimate.values, (band.upper - band.estimate).values, truth)
        row["simultaneous"] = bool(((whole[k].lower <= truth) & (truth <= whole[k].upper)).all())
        found |= {(k, key): value for key, value in (row | {"rejects": pvalues[k] < 0.05}).items()}
    return found


def accuracy(names, runs):
    for (name,), rows in replicate(trial, [(k,) for k in names], runs):
        means = rows.drop(columns="cell").dropna(axis=1).astype(float).mean()
        for term in dict.fromkeys(k for k, _ in means.index):
            row = {key: value for (k, key), value in means.items() if k == term}
            row = {"RMSE": row.pop("mse") ** 0.5} | row
            yield {"study": name, "term": f"`{term}`"} | {k: f"{v:.3f}" for k, v in row.items()}


def in_r(rscript, code, *words):
    with tempfile.NamedTemporaryFile("w", suffix=".R") as script:
        script.write(code)
        script.flush()
        text = subprocess.check_output([rscript, script.name, *map(str, words)], text=True)
    return [np.array(row.split()[1:], float) for row in text.splitlines() if row.startswith("ROW")]


def beside_pffr(rscript, name, random, runs):
    studies = [STUDIES[name](np.random.default_rng(seed)) for seed in range(runs)]
    term, ours, seconds = next(iter(studies[0].truth)), [], []
    for study in studies:
        start = time.perf_counter()
        band = bands(fitted(study), study)[term]
        seconds.append(time.perf_counter() - start)
        ours.append(
            scored(band.estimate.values, (band.upper - band.estimate).values, study.truth[term])
        )
    formula = "y " + studies[0].formula.replace(" + (1|ID)", "").replace(" + re(ID)", "")
    formula += " + s(case, bs = 're')" * random
    family = studies[0].options.get("family", "gaussian")
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder, str(k)) for k in range(runs)]
        for stem, study in zip(stems, studies, strict=True):
            study.y[0].drop_vars("t").to_dataframe("first").to_csv(stem.with_suffix(".x"))
            for key, values in ({"y": study.y} | study.curves).items():
                pd.DataFrame(values.values.T).to_csv(
                    stem.with_suffix(f".{key}"), sep=" ", header=False, index=False, na_rep="NA"
                )
        rows = in_r(rscript, PFFR, formula, family, "bam" if random else "gam", *stems)
    theirs = [
        scored(estimate, 1.96 * se, study.truth[term])
        for (estimate, se), study in zip(
            (row[1:].reshape(2, -1) for row in rows), studies, strict=True
        )
    ]
    ratio = np.median([row[0] for row in rows]) / np.median(seconds)
    means = pd.DataFrame(ours).mean(), pd.DataFrame(theirs).mean()
    both = {k: f"{means[0][k]:.2f} / {means[1][k]:.2f}" for k in ("coverage", "interval score")}
    return (
        {"study": name + ", with random curves" * random} | both | {"times as fast": f"{ratio:.1f}"}
    )


def activity(n, kind=float):
    """Return minutes of activity on seven days of each person, and the time of one expit."""
    rng, t, who = np.random.default_rng(0), np.linspace(0, 1, 1440), np.arange(n) // 7
    x = rng.normal(size=(4, n // 7 + 1))[:, who]
    eta = np.c_[0.5 * np.sin(2 * np.pi * t), 0.3 * bump(t, 0.4, 0.07), 0.2 * t, 0 * t] @ x
    eta += 0.5 * np.cos(np.pi * np.outer(t, range(4))) @ rng.normal(size=(4, n // 7 + 1))[:, who]
    eta += (2 * np.sin(np.pi * t) ** 2 - 1.5)[:, None]
    one = least_time(lambda: special.expit(eta))
    y = (rng.random(eta.shape) < special.expit(eta)).astype(kind)
    return labelled(t, y, ID=who, **dict(zip("abcd", x, strict=True))), one


def least_time(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def survey_fit(y):
    model = fdf.fregress(y, "~ a + b + c + d + (1|ID)", family="binomial")
    return xr.concat([model.term(name).band() for name in "abcd"], "term")


def scale(n, rscript):
    found, (y, one) = {}, activity(n)
    seconds = least_time(lambda: survey_fit(y))
    found[f"Time of {n:,} × 1,440 readings, in passes of `expit`"] = seconds / one
    found["That time, over the time of a tenth of the curves"] = seconds / least_time(
        lambda: survey_fit(y[:, : n // 10])
    )
    for kind, words in ((float, "floats"), (np.int8, "bytes")):
        own = y.astype(kind)
        tracemalloc.start()
        band = survey_fit(own)
        found[f"Memory beyond the data, over the data's, as {words}"] = (
            tracemalloc.get_traced_memory()[1] / own.nbytes
        )
        tracemalloc.stop()
    chunked = survey_fit(y.chunk(case=n // 10))
    found["Largest difference of the band on dask"] = abs(chunked.upper - band.upper).max()
    if rscript:
        y = y[:, :1400]
        with tempfile.TemporaryDirectory() as folder:
            stem = Path(folder, "survey")
            y[0].drop_vars("t").to_dataframe("first")[list("abcd")].to_csv(
                stem.with_suffix(".x"), index=False
            )
            y.values.T.astype(np.int8).tofile(stem.with_suffix(".y"))
            theirs = in_r(rscript, BAM, stem)[0][0]
        found["Times as fast as `bam(discrete=TRUE)`, on 2 million readings"] = theirs / least_time(
            lambda: survey_fit(y)
        )
    return [{"figure": name, "value": f"{float(value):.3g}"} for name, value in found.items()]


@cache
def real_groups(name, folder):
    """Return the points, and two groups that differ in the curves' own leading modes."""
    if name == "growth":
        y = fdf.datasets.growth().height
        return y.age.values, [y.values[:, y.sex == sex] for sex in ("boy", "girl")]
    table = pd.read_csv(Path(folder, f"{name}.csv"), index_col=0)
    y = table.to_numpy()
    scores = np.linalg.svd(y - y.mean(axis=1, keepdims=True), full_matrices=False)[2]
    z = 0.5 * scores[0] + scores[1] + 0.7 * np.random.default_rng(0).permutation(scores[2])
    return table.index.to_numpy(float), [y[:, z <= np.median(z)], y[:, z > np.median(z)]]


def real_trial(name, size, folder, rng):
    t, groups = real_groups(name, folder)
    truth = groups[1].mean(axis=1) - groups[0].mean(axis=1)
    a, b = (rng.choice(own, size, axis=1) for own in groups)
    model = fdf.fregress(labelled(t, np.hstack([a, b]), arm=np.repeat([0, 1], size)), "~ arm")
    band, plain = model.term("arm").band(t), b.mean(axis=1) - a.mean(axis=1)
    held = (band.lower.values < truth) & (truth < band.upper.values)
    errors = [np.mean((own - truth) ** 2) for own in (band.estimate.values, plain)]
    return {"held": held.mean(), "ours": errors[0], "plain": errors[1]}


def real(runs, folder):
    cells = [("growth", 6, ""), *((name, 20, folder) for name in ["growth", *REAL])]
    return [
        {"data": name.replace("_", " "), "curves a group": size, "coverage": f"{row.held:.3f}"}
        | {"RMSE ÷ that of the plain means": f"{np.sqrt(row.ours / row.plain):.2f}"}
        for (name, size, _), row in replicate(real_trial, cells, runs).mean().iterrows()
    ]


def main():
    options = arguments(
        __doc__,
        runs="samples of a study",
        rscript="the Rscript that has refund",
        data="the folder of real data, as for real.py",
        only="some tables",
    )
    warnings.simplefilter("ignore", fdf.DependenceWarning)
    runs, rscript = int(options.runs or (10 if options.quick else 200)), options.rscript
    tables = {
        "studies": lambda: list(accuracy(STUDIES, runs)),
        "others": lambda: list(accuracy(OTHERS, runs)),
        "scale": lambda: scale(2100 if options.quick else 21_000, rscript),
    }
    if options.data:
        tables["real"] = lambda: real(runs // 2, options.data)
    if rscript:
        cells = [(name, False, 20) for name in STUDIES] + [
            (k, True, 3) for k in ("dense", "concurrent")
        ]
        tables["pffr"] = lambda: [beside_pffr(rscript, *cell) for cell in cells]
    for name in options.only.split(",") if options.only else tables:
        report("responses.md", name, tables[name](), options.quick)


if __name__ == "__main__":
    main()
