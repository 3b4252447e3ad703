"""How far a fit can be trusted: its warnings, and the bands of loadings, harmonics and new curves.

Goals: at most 5% of default bands cover under 0.8 without a warning, and at most 20% of those that
cover over 0.9 warn. The paper's settings warn in at most 5%. Loadings, scores and harmonics cover
0.91 to 0.98. At most 6% of new curves leave the 95% prediction band.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, basis_for, cell_name, replicate, report
from mixtures import mixture
from scipy.linalg import orthogonal_procrustes

import fdfactor as fdf

T = np.linspace(0, 1, 41)
SHAPES = np.sqrt(2) * np.sin(np.pi * np.outer(T, range(1, 6)))
SD = np.array([3, 1.5, 0.7, 0.3, 0.2])
SETTINGS = [("setting1", 50, 101, 1), ("setting2", 50, 101, 1), ("setting3", 40, 50, 1)]
REAL = """adelaide_friday_airport adelaide_monday_demand australia_male_log_mortality
    canadian_temperature ecb_yields octane_spectra tecator_spectra""".split()  # noqa: SIM905


def inside(band, truth):
    return (band.lower.values <= truth) & (truth <= band.upper.values)


def judged(fit, t, truth, seen=slice(None)):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", fdf.CoverageWarning)
        try:
            held = inside(fit.band(t), truth)[seen].mean()
        except ValueError:  # it all but interpolates
            held = np.nan
    warned = any(own.category is fdf.CoverageWarning for own in said)
    return {"held": held, "warned": warned, "notes": len(fit.notes)}


def random_world(seed, _):
    chosen, t, y, curves, weights = mixture(seed)
    fit = fdf.smooth_basis_factor(t, y, weights=weights, robust=chosen["faults"] != "none")
    return judged(fit, t, curves, ~np.isnan(y))


def paper_world(scenario, n, p, sigma, rng):
    sample = fdf.simulate(scenario, n, p, sigma, rng)
    return judged(fdf.smooth_basis_factor(sample.y), sample.t, sample.smooth.values)


def warned(options):
    count = 20 if options.quick else 200
    rows = replicate(random_world, [(30_000 + k,) for k in range(count)], 1).mean()
    parts = {
        "Random, the band is refused": rows[rows.held.isna()],
        "Random, covers under 0.8": rows[rows.held < 0.8],
        "Random, covers 0.8 to 0.9": rows[rows.held.between(0.8, 0.9)],
        "Random, covers over 0.9": rows[rows.held > 0.9],
    }
    for cell, own in replicate(paper_world, SETTINGS, count // 4):
        parts[cell_name(cell)["scenario"]] = own
    return [
        {"worlds": name, "fits": len(own), "share that warn": f"{own.warned.mean():.3f}"}
        | {"most notes": int(own.notes.max())}
        for name, own in parts.items()
    ]


def factor_world(scenario, n, p, sigma, rng):
    sample, found = fdf.simulate(scenario, n, p, sigma, rng), {}
    axes, triangle = np.linalg.qr(sample.loadings.values / np.sqrt(p))
    for name, noise in {"": None, ", `noise=`": "auto"}.items():
        fit = fdf.smooth_basis_factor(sample.y, basis_for(sample), n_factors=4, noise=noise)
        turn = orthogonal_procrustes(axes, fit.loadings.values)[0]
        loadings = (fit.loadings - np.sqrt(p) * axes @ turn) / fit.loadings_se
        scores = (fit.factors - sample.factors.values @ triangle.T @ turn) / fit.factors_se
        for part, errors in {"loadings": loadings, "scores": scores}.items():
            found[part + name] = np.mean(np.abs(errors.values) < 1.96)
    return found


def factors(options):
    sizes = [(20, 51), (20, 101), (50, 51), (100, 101)]
    cells = [(f"setting{k}", *size, s) for k in (1, 2) for size in sizes for s in (0.5, 1)]
    means = replicate(factor_world, [*cells, SETTINGS[2]], 5 if options.quick else 30).mean()
    return [cell_name(cell) | row.map("{:.3f}".format).to_dict() for cell, row in means.iterrows()]


def harmonic_world(n, scores, rng):
    draws = rng.normal(size=(5, n)) if scores == "normal" else rng.exponential(size=(5, n)) - 1
    y = 3 * T[:, None] ** 2 + SHAPES * SD @ draws + 0.2 * rng.normal(size=(len(T), n))
    pca = fdf.pca_fd(fdf.smooth_basis(T, y))
    truth = SHAPES[:, :2] * np.sign(np.sum(SHAPES[:, :2] * pca.harmonics(T).values, axis=0))
    with warnings.catch_warnings(action="ignore", category=fdf.CoverageWarning):
        whole, ends = inside(pca.band(T, simultaneous=True), truth), pca.conf_int()
        found = {
            "pointwise": inside(pca.band(T), truth).mean(),
            "simultaneous": whole.all(0).mean(),
        }
    for name, value in {"variance": SD[:2] ** 2, "share": SD[:2] ** 2 / (SD @ SD)}.items():
        found[name] = np.mean((ends[name].values[:, 0] < value) & (value < ends[name].values[:, 1]))
    return found


def harmonics(options):
    cells = [(n, scores) for scores in ("normal", "exponential") for n in (30, 100, 400)]
    means = replicate(harmonic_world, cells, 20 if options.quick else 150).mean()
    return [
        {"n": n, "scores": scores} | row.map("{:.3f}".format).to_dict()
        for (n, scores), row in means.iterrows()
    ]


def prediction(options):
    gait = fdf.datasets.gait().to_dataarray("joint").transpose(..., "joint")
    sets = {"gait, both joints": gait, "growth": fdf.datasets.growth().height}
    for name in REAL if options.data else ():
        sets[name.replace("_", " ")] = pd.read_csv(Path(options.data, f"{name}.csv"), index_col=0)
    rng, rows = np.random.default_rng(0), []
    for name, y in sets.items():
        y, out = fdf.smooth_basis(y).data, []
        n = y.shape[1]
        for _ in range(10 if options.quick else 100):
            known, new = np.split(rng.permutation(n), [max(n // 2, 25)])
            fit = fdf.smooth_basis(y[:, known])
            out.append(np.mean(fdf.prediction_band(fit).pvalue(fit.transform(y[:, new])) <= 0.05))
        rows.append({"data": name, "curves": n, "new curves that leave": f"{np.mean(out):.3f}"})
    return rows


def main():
    options = arguments(__doc__, only="one table", data="the folder of real data, as for real.py")
    for table in (warned, factors, harmonics, prediction):
        if options.only in (None, table.__name__):
            report("trust.md", table.__name__, table(options), options.quick)


if __name__ == "__main__":
    main()
