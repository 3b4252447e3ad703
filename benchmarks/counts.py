"""The bands of smoothed counts and of densities, and the time that many long curves take.

Goals. Pointwise coverage of 0.92 to 0.98, and at most 1.1 times mgcv's interval score. 300 curves
of 1,440 counts take at most 10 times a Gaussian fit with noise="auto" and pool=True.
With --rscript, mgcv's gam is fitted to each of the same curves.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, arguments, replicate, report
from inference import inside
from scipy import signal, special, stats

import fdfactor as fdf

AGE = np.arange(91.0)
DEATHS = 5e-3 * np.exp(-AGE) + 1e-3 * np.exp(-(((AGE - 22) / 6) ** 2)) + 6e-5 * np.exp(0.09 * AGE)
WAVE, PEAK, ONE = np.sin(AGE / 9), np.exp(1 + 3 * np.exp(-(((AGE - 45) / 16) ** 2))), 1 + 0 * AGE
# The true rate or probability, the exposure or the trials, and how the counts are drawn.
COUNTS = {
    "a peak": (PEAK, ONE, "poisson"),
    "rare events": (0.3 * np.exp(WAVE), ONE, "poisson"),
    "a gentle trend": (np.exp(1 + AGE / 90 + 0.1 * WAVE), ONE, "poisson"),
    "deaths, mostly 0 to 5": (DEATHS, 2000 * np.exp(-AGE / 22), "poisson"),
    "deaths, hundreds": (DEATHS, 1e5 * np.exp(-AGE / 40), "poisson"),
    "variance 3 times the mean": (8 * np.exp(WAVE), ONE, "quasi"),
    "negative binomial, size 2": (8 * np.exp(WAVE), ONE, "size 2"),
    "negative binomial, size 10, regions of 1 to 100": (PEAK, ONE / 3, "size 10"),
    "serially correlated": (PEAK, ONE, "serial"),
    'serially correlated, `noise="auto"`': (PEAK, ONE, "serial"),
    "one trial": (special.expit(1.5 * WAVE), ONE, "binomial"),
    "twenty trials": (special.expit(2 * WAVE - 2), 20 * ONE, "binomial"),
    "twenty trials, beta-binomial": (special.expit(2 * WAVE - 2), 20 * ONE, "beta"),
}
if (REAL := ROOT / "../shared/data/australia_male_log_mortality.csv").exists():
    MALES = np.exp(pd.read_csv(REAL, index_col=0).values[: len(AGE), -1])
    COUNTS["Australian men, mostly 0 to 5"] = (MALES, 1500 * np.exp(-AGE / 25), "poisson")
DENSITIES = {
    "normal": [stats.norm()],
    "two modes": [stats.norm(-2, 1), stats.norm(1.5, 0.5)],
    "log-normal, σ = 0.7": [stats.lognorm(0.7)],
    "log-normal, σ = 2": [stats.lognorm(2)],
    "Cauchy": [stats.cauchy()],
}
# The correlation of a latent process, if there is one.
DAYS = {"Poisson": None, "overdispersed": 0, 'serially correlated, `noise="auto"`': 0.8}
PEERS = {"poisson": "poisson", "binomial": "binomial", "beta": "quasibinomial"}
GAM = """
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
y <- as.matrix(read.table(args[2])); m <- as.matrix(read.table(args[3])); t <- seq_len(nrow(y))
for (i in seq_len(ncol(y))) {
  k <- y[, i]; n <- m[, i]
  form <- k ~ s(t, k = 30) + offset(log(n))
  if (grepl("binomial", args[1])) form <- cbind(k, n - k) ~ s(t, k = 30)
  fit <- gam(form, family = get(args[1])(), method = "REML")
  p <- predict(fit, data.frame(t = t, n = 1), se.fit = TRUE)
  cat(fit$family$linkinv(c(p$fit - 1.96 * p$se.fit, p$fit + 1.96 * p$se.fit)), "\\n")
}
"""


def autoregression(shape, rho, rng):
    shocks = rng.normal(size=shape) * np.r_[1, np.full(shape[0] - 1, (1 - rho**2) ** 0.5)][:, None]
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def draw(name, n, rng):
    """Return some curves of counts, and their sizes."""
    truth, sizes, kind = COUNTS[name]
    sizes = np.outer(sizes, np.geomspace(100, 1, n) if "regions" in name else np.ones(n))
    truth = np.tile(truth[:, None], n)
    if kind in ("binomial", "beta"):
        chances = rng.beta(9 * truth, 9 * (1 - truth)) if kind == "beta" else truth
        return rng.binomial(sizes.astype(int), chances), sizes
    mean = truth * sizes
    if kind == "serial":
        mean = mean * np.exp(0.3 * autoregression(mean.shape, 0.7, rng) - 0.045)
    elif kind != "poisson":
        size = mean / 2 if kind == "quasi" else float(kind.split()[1])
        mean = rng.gamma(size, mean / size)
    return rng.poisson(mean), sizes


def smooth(name, y, sizes):
    if COUNTS[name][2] in ("binomial", "beta"):
        return fdf.smooth_basis(AGE, y, family="binomial", trials=sizes)
    noise = "auto" if "auto" in name else None
    return fdf.smooth_basis(AGE, y, family="poisson", exposure=sizes, noise=noise)


def by_gam(name, y, sizes, rscript):
    """Return mgcv's lower and upper ends, for each curve on its own."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, part) for part in ("gam.R", "y", "sizes")]
        files[0].write_text(GAM)
        np.savetxt(files[1], y)
        np.savetxt(files[2], sizes)
        call = [rscript, files[0], PEERS.get(COUNTS[name][2], "nb"), *files[1:]]
        lines = subprocess.check_output(call, text=True).splitlines()
    return np.loadtxt(lines).T.reshape(2, len(AGE), -1)


def interval_score(lower, upper, truth):
    """Return that of a 95% band (Gneiting and Raftery 2007), relative to the truth."""
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.mean((upper - lower + 40 * missed) / truth)


def coverage(fit, t, truth):
    return {
        "df": float(np.mean(fit.df)),
        "pointwise": inside(fit.band(t), truth).mean(),
        "simultaneous": inside(fit.band(t, simultaneous=True), truth).all(axis=0).mean(),
    }


def counts_trial(name, n, rng):
    y, sizes = draw(name, n, rng)
    fit, truth = smooth(name, y, sizes), np.tile(COUNTS[name][0][:, None], n)
    band = fit.band(AGE)
    score = interval_score(band.lower.values, band.upper.values, truth)
    return coverage(fit, AGE, truth) | {"score": score, "y": y, "sizes": sizes}


def density_trial(name, n, rng):
    parts = DENSITIES[name]
    x = np.choose(rng.integers(len(parts), size=n), [part.rvs(n, rng) for part in parts])
    t = np.quantile(x, np.linspace(0.01, 0.99, 50))
    return coverage(fdf.density_fd(x), t, np.mean([part.pdf(t) for part in parts], axis=0))


def averaged(group):
    means = group[["df", "pointwise", "simultaneous"]].mean()
    return {key: f"{value:.{1 if key == 'df' else 3}f}" for key, value in means.items()}


def counts(runs, rscript):
    """Yield a row for single curves, and one for ten at a time from a fifth as many samples."""
    for n, count in ((1, runs), (10, runs // 5)):
        for (name, _), group in replicate(counts_trial, [(k, n) for k in COUNTS], count):
            row = {"counts": name, "curves": str(n)} | averaged(group)
            if rscript:
                low, high = by_gam(name, np.hstack(group.y), np.hstack(group.sizes), rscript)
                truth = COUNTS[name][0][:, None]
                row["mgcv's pointwise"] = f"{np.mean((low <= truth) & (truth <= high)):.3f}"
                ratio = group.score.mean() / interval_score(low, high, truth)
                row["score over mgcv's"] = f"{ratio:.2f}"
            yield row


def days(kind, n, rng):
    """Return a day of counts for each of some people, minute by minute."""
    angle = np.linspace(0, 2 * np.pi, 1440)[:, None]
    eta = 1 + np.sin(angle) + 0.5 * np.cos(3 * angle + rng.uniform(0, 6, n)) + rng.normal(0, 0.4, n)
    rho = DAYS[kind]
    return rng.poisson(
        np.exp(eta if rho is None else eta + autoregression(eta.shape, rho, rng) / 2)
    )


def seconds(y, **options):
    start = time.process_time()
    fdf.smooth_basis(np.arange(1440), y, **options)
    return time.process_time() - start


def speed():
    rng = np.random.default_rng(33)
    for kind in DAYS:
        y = days(kind, 3000, rng)
        plain = min(seconds(y[:, :300], noise="auto", pool=True) for _ in range(2))
        options = {"family": "poisson", "noise": "auto" if "auto" in kind else None}
        few, many = seconds(y[:, :300], **options), seconds(y, **options)
        yield {
            "counts": kind,
            "seconds for 300": f"{few:.1f}",
            "over the Gaussian fit's": f"{few / plain:.1f}",
            "3,000 over 300": f"{many / few:.1f}",
        }


def main():
    options = arguments(__doc__, runs="samples in a row", rscript="the Rscript that has mgcv")
    runs = int(options.runs or (10 if options.quick else 100))
    rows = sorted(counts(runs, options.rscript), key=lambda row: list(COUNTS).index(row["counts"]))
    report("analyses.md", "counts", rows, options.quick)
    cells = [(name, n) for name in DENSITIES for n in (100, 2000)]
    rows = [
        {"densities": name, "values": str(n)} | averaged(group)
        for (name, n), group in replicate(density_trial, cells, runs)
    ]
    report("analyses.md", "densities", rows, options.quick)
    report("analyses.md", "days", list(speed()), options.quick)


if __name__ == "__main__":
    main()
