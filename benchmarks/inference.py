"""Coverage of intervals, and level of tests.

Goals for the default method: 0.93 to 0.97 for intervals, at least 0.92 for simultaneous bands,
and 0.03 to 0.08 for tests.
"""

from itertools import product

import numpy as np
from common import SIZES, arguments, basis_for, cell_name, replicate, report

import fdfactor as fdf

NAMES = {
    "project": "projection",
    "contrast": "contrast",
    "curve": "curves",
    "simultaneous": "simultaneous, curves",
    "simultaneous_contrast": "simultaneous, contrast",
    "project_t": "t, projection",
    "project_wald": "Wald, projection",
    "contrast_t": "t, contrast",
    "contrast_wald": "Wald, contrast",
    "true_scores": "projection, true F",
}


def inside(band, truth):
    return (band.lower.values <= truth) & (truth <= band.upper.values)


def rejections(estimate, name):
    """Test the value at five points, and the whole function, at 5%."""
    points = estimate.t_test(at=np.linspace(0.1, 0.9, 5))
    return {
        f"{name}_t": np.mean(points.pvalue < 0.05),
        f"{name}_wald": float(estimate.wald_test().pvalue < 0.05),
    }


def trial(scenario, n, p, sigma, rng, method="direct"):
    sample = fdf.simulate(scenario, n, p, sigma, rng)
    t, f, curves = sample.t.values, sample.factors.values, sample.smooth.values
    basis, b = basis_for(sample), np.r_[1, -1, np.zeros(n - 2)]

    def fit_to(smooth):
        steps = 50 if method == "iterative" else None
        return fdf.smooth_basis_factor(
            sample.y + (smooth - curves), basis, method=method, max_iter=steps
        )

    def null_fit(weights):
        return fit_to(curves - np.outer(curves @ weights, weights) / (weights @ weights))

    fit = fit_to(curves)
    projection = fit.project(b)
    band, weights = projection.band(t), projection.weights.values
    result = {
        "project": inside(band, curves @ weights).mean(),
        "true_scores": inside(band, curves @ (b - f @ np.linalg.lstsq(f, b)[0])).mean(),
    }
    if method == "iterative":  # tested against the true values, which saves a slow second fit
        test = projection.t_test(at=t[::10], value=(curves @ weights)[::10])
        result["project_t"] = np.mean(test.pvalue < 0.05)
    else:
        contrast = fit.contrast(b)
        result |= rejections(null_fit(weights).project(b), "project")
        result |= rejections(null_fit(b).contrast(b), "contrast") | {
            "contrast": inside(contrast.band(t), curves @ b).mean(),
            "curve": inside(fit.band(t), curves).mean(),
            "simultaneous": inside(fit.band(t, simultaneous=True), curves).all(axis=0).mean(),
            "simultaneous_contrast": float(
                inside(contrast.band(t, simultaneous=True), curves @ b).all()
            ),
        }
    return result


def iterative(*cell_and_rng):
    return trial(*cell_and_rng, method="iterative")


def population(scenario, n, p, sigma, rng):
    """Two halves of one population, whose means do not differ."""
    sample = fdf.simulate(scenario, n, p, sigma, rng)
    fit = fdf.smooth_basis_factor(sample.y, basis_for(sample))
    gap = fit.population_contrast(np.where(np.arange(n) < n / 2, 2, -2) / n)
    return rejections(gap, "contrast") | {
        "contrast": inside(gap.band(sample.t), 0).mean(),
        "simultaneous_contrast": float(inside(gap.band(sample.t, simultaneous=True), 0).all()),
    }


def main():
    options = arguments(__doc__, only="one table: direct, splines, iterative or population")

    def cells(scenarios, sigmas=(0.5, 1)):
        return [(s, *size, sigma) for s, size, sigma in product(scenarios, SIZES, sigmas)]

    settings = ["setting1", "setting2"]
    studies = {
        "direct": (trial, cells(settings)),
        "splines": (trial, cells(["nonparametric"])),
        "iterative": (iterative, cells(settings)),
        "population": (population, cells(settings, [1])),
    }
    for name, (run, chosen) in studies.items():
        if options.only in (None, name):
            means = replicate(run, chosen, 30 if options.quick else 500).mean()
            rows = [
                cell_name(cell) | {NAMES[k]: f"{row[k]:.3f}" for k in NAMES if k in row}
                for cell, row in means.iterrows()
            ]
            report("coverage.md", name, rows, options.quick)


if __name__ == "__main__":
    main()
