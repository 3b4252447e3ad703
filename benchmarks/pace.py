"""The error of pace and the coverage of its bands, in simulation and on the CD4 counts.

Goals: 0.92 to 0.98 pointwise, and curves within a tenth of the data's range beyond that range.
"""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, arguments, replicate, report
from inference import inside

import fdfactor as fdf

T = np.linspace(0, 1, 201)
WAVES = np.column_stack([f(2 * np.pi * k * T) for k in (1, 2) for f in (np.sin, np.cos)])
SMOOTH = np.exp(-((T[:, None] - T) ** 2) / 0.08) + 1e-9 * np.eye(len(T))
# A root of the curves' covariance, and the noise's standard deviation.
WORLDS = {
    "random lines": (np.column_stack([T**0, T - 0.5]), 1.0),
    "two harmonics": (np.column_stack([2 * np.cos(np.pi * T), np.sin(np.pi * T)]) * 2**0.5, 0.5),
    "four harmonics": (WAVES * np.sqrt([2, 1, 0.5, 0.25]), 0.4),
    "smooth process": (np.linalg.cholesky(SMOOTH), 0.2),
    "Brownian motion": (2 * np.tri(201) / np.sqrt(200), 0.3),
}


def trial(world, n, readings, rng):
    root, sigma = WORLDS[world]
    truth = (3 * T + np.sin(6 * T))[:, None] + root @ rng.normal(size=(root.shape[1], n))
    seen = rng.random(truth.shape).argsort(axis=0) < rng.integers(readings - 2, readings + 3, n)
    fit = fdf.pace(T, np.where(seen, truth + sigma * rng.normal(size=truth.shape), np.nan))
    band = fit.band(T)
    return {
        "MSE": np.mean((band.estimate.values - truth) ** 2),
        "pointwise": inside(band, truth).mean(),
        "simultaneous": inside(fit.band(T, simultaneous=True), truth).all(axis=0).mean(),
        "noise variance / true": fit.sigma2 / sigma**2,
    }


def held_out(counts, rng):
    """Hide one reading of most subjects that have three or more."""
    seen = counts.notnull().values
    hidden = seen & ((draw := seen * rng.random(seen.shape)) == draw.max(axis=0))
    hidden &= (seen.sum(axis=0) > 2) & (rng.random(seen.shape[1]) < 0.6)
    fit = fdf.pace(counts.where(~hidden))
    band = fit.band(counts.month)
    errors = (band.estimate - counts).values[hidden]
    half = 1.96 * np.sqrt(band.se.values[hidden] ** 2 + fit.sigma2)
    return (
        np.sqrt(np.mean(errors**2)),
        np.mean(abs(errors) < half),
        fit.sigma2**0.5,
        fit.fitted.min(),
        fit.fitted.max(),
    )


def main():
    options = arguments(__doc__, runs="samples in a row", data="the folder with cd4_counts.csv")
    cells = [(world, *size) for world, size in product(WORLDS, [(50, 5), (200, 5), (100, 12)])]
    rows = [
        dict(zip(("curves", "n", "readings"), cell, strict=True))
        | {k: f"{v:.3f}" for k, v in group.drop(columns="cell").mean().items()}
        for cell, group in replicate(
            trial, cells, int(options.runs or (3 if options.quick else 20))
        )
    ]
    report("analyses.md", "pace", rows, options.quick)
    if (path := ROOT / (options.data or "../shared/data") / "cd4_counts.csv").exists():
        table = pd.read_csv(path).pivot(index="month", columns="subject", values="count")
        counts = xr.DataArray(table)
        found = np.array([held_out(counts, np.random.default_rng(k)) for k in range(20)], float)
        row = {
            "held-out RMSE": f"{found[:, 0].mean():.0f}",
            "readings in their 95% interval": f"{found[:, 1].mean():.3f}",
            "noise, sd": f"{found[:, 2].min():.0f} to {found[:, 2].max():.0f}",
            "curves": f"{found[:, 3].min():.0f} to {found[:, 4].max():.0f}",
            "data": f"{float(counts.min()):.0f} to {float(counts.max()):.0f}",
        }
        report("analyses.md", "cd4", [row], options.quick)


if __name__ == "__main__":
    main()
