"""Tests of several variables, effect sizes, and the speed of `extremes`.

Goals: tests reject at most 8% of true nulls; `extremes` takes at most 10 times an evaluation.
"""

import numpy as np
import xarray as xr
from common import arguments, replicate, report
from speed import medians

import fdfactor as fdf

T = np.linspace(0, 1, 41)
SHAPES = np.cos(np.pi * np.outer(T, range(8))) / np.sqrt(1 + np.arange(8))
SD = np.linalg.norm(SHAPES, axis=1)


def trial(first, second, count, spread, scores, rng):
    group, shape = np.repeat([0, 1], [first, second]), (8, first + second, count)
    draws = rng.normal(size=shape) if scores == "normal" else rng.exponential(size=shape) - 1
    draws = (
        draws @ np.linalg.cholesky(0.7 + 0.3 * np.eye(count)).T * (spread ** (1 - group))[:, None]
    )
    y = np.tensordot(SHAPES, draws, 1) + 0.1 * rng.normal(size=(len(T), *shape[1:]))
    y = xr.DataArray(
        y + 5 * np.sin(6 * T)[:, None, None], {"t": T, "g": ("id", group)}, ("t", "id", "v")
    )
    fit = fdf.smooth_basis(y)
    b = fit.group_weights("g", 1, 0)
    pvalues = {
        "`tperm_fd`": fdf.tperm_fd(fit.fd[:first], fit.fd[first:], 99, argvals=T, rng=rng).pvalue,
        "`fperm_fd`": fdf.fperm_fd(fit, "~ g", nperm=99, argvals=T, rng=rng).pvalue,
        "`population_contrast`": fit.population_contrast(b).wald_test().pvalue,
    }
    band = fdf.smooth_basis(y[..., 0] + y.g).population_contrast(b).effect_size(T)
    pooled = SD * np.sqrt(((first - 1) * spread**2 + second - 1) / (first + second - 2))
    held = np.mean((band.lower.values < 1 / pooled) & (1 / pooled < band.upper.values))
    return {name: p <= 0.05 for name, p in pvalues.items()} | {"effect size": held}


def levels(quick):
    cells = [(8, 8, 2, 1, "normal"), (8, 8, 4, 1, "normal"), (30, 30, 3, 1, "normal")]
    cells += [(15, 15, 2, 1, "skewed"), (12, 36, 2, 2, "normal")]
    names = ["first group", "second", "variables", "spread of the first", "scores"]
    return [
        dict(zip(names, cell, strict=True)) | row.map("{:.3f}".format).to_dict()
        for cell, row in replicate(trial, cells, 40 if quick else 400).mean().iterrows()
    ]


def peer(quick):
    import spm1d

    first, second = spm1d.data.mv1d.hotellings2.Besier2009muscleforces().get_data()
    t, rows = np.arange(first.shape[1]), []
    for call, size in ("fperm_fd", None), ("tperm_fd", None), ("tperm_fd", len(first)):
        a, b = first[:size], second[:size]
        theirs = spm1d.stats.hotellings2(a, b).inference(0.05)
        fd = fdf.data2fd(t, np.vstack([a, b]).transpose(1, 0, 2))
        if call == "tperm_fd":
            ours = fdf.tperm_fd(fd[: len(a)], fd[len(a) :], argvals=t, rng=0)
        else:
            group = {"g": 1.0 * (np.arange(len(fd)) < len(a))}
            ours = fdf.fperm_fd(fd, group, term="g", argvals=t, rng=0)
        ends = [own.endpoints for own in theirs.clusters], ours.regions().values[:, :2]
        text = [", ".join(f"{x:.0f} to {y:.0f}" for x, y in own) or "none" for own in ends]
        low, middle, high = np.quantile(ours.pointwise.values / theirs.z, [0, 0.5, 1])
        rows.append(
            {"call": f"`{call}`", "groups": f"{len(a)}, {len(b)}"}
            | {"T² ÷ spm1d's: median (range)": f"{middle:.3f} ({low:.2f} to {high:.2f})"}
            | {"spm1d's regions": text[0], "ours": text[1]}
        )
    return rows


def verbs(quick):
    rng, rows, n = np.random.default_rng(0), [], 10_000 if quick else 100_000
    y = SHAPES @ rng.normal(size=(8, n)) + 0.1 * rng.normal(size=(len(T), n))
    for basis in None, fdf.create_fourier_basis((0, 1), 21):
        fd = fdf.smooth_basis(T, y, basis).fd
        calls = {"values": lambda fd=fd: fd(np.linspace(0, 1, 200))}
        times = medians(calls | {"extremes": fd.extremes, "crossings": fd.crossings}, 3)
        ratios = {f"`{k}`": f"{times[k] / times['values']:.1f}" for k in ("extremes", "crossings")}
        rows.append({"basis": str(fd.basis)} | ratios)
    return rows


def main():
    options = arguments(__doc__, only="levels, peer or verbs")
    for table, page in {levels: "analyses.md", peer: "analyses.md", verbs: "speed.md"}.items():
        if options.only in (None, table.__name__):
            report(page, f"variables-{table.__name__}", table(options.quick), options.quick)


if __name__ == "__main__":
    main()
