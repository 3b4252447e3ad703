"""Coverage of the bands and prediction intervals of the regressions, and their real errors.

Goals: 0.93 to 0.97 for predictions. With curves as the response, at least 0.92 pointwise and 0.90
simultaneously. scalar.py judges the bands of a scalar response by their interval score.
On Tecator, 2.1 for the default. For linmod on the weather, an R² of 0.42, within 0.1 of its own.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import ROOT, arguments, replicate, report
from inference import inside

import fdfactor as fdf

T = np.linspace(0, 1, 60)
BASIS = fdf.create_bspline_basis((0, 1), 12)
TRUTHS = {
    "waves": np.sin(2 * np.pi * T) + 0.5 * np.sin(4 * np.pi * T),
    "peak": 2 * np.exp(-((T - 0.6) ** 2) / 0.02),
    "line": 1 - 2 * T,
}
NEW = 50  # cases to predict


def curve(values):
    return fdf.FData(np.linalg.lstsq(BASIS(T).values, values)[0], BASIS)


def covariates(kind, n, rng):
    if kind == "random walk":
        return fdf.FData(rng.standard_normal((12, n)).cumsum(axis=0), BASIS)
    return curve(
        3 * np.cos(np.pi * np.outer(T, range(8))) / np.arange(1, 9) @ rng.normal(size=(8, n))
    )


def trial(response, kind, shape, n, rng):
    beta, x = curve(TRUTHS[shape]), covariates(kind, n + NEW, rng)
    eta, options, points = fdf.inprod(x, beta).values, {}, {}
    if response == "functional":
        y = curve(np.sin(3 * T)) + beta * x + 3 * covariates(kind, n + NEW, rng)
        points, new = {"t": T}, y[n:](T).values
    elif response == "gaussian":
        y = eta + 0.2 * rng.standard_normal(n + NEW)
    elif response == "binomial":
        y, options = 1.0 * (rng.logistic(size=n + NEW) < eta), {"family": response}
    else:
        beta, options = beta / 3, {"family": response}
        y = rng.poisson(np.exp(2 + eta / 3))
    model = fdf.fregress(y[:n], {"x": x[:n]}, **options)
    term, truth = model.term("x"), beta(T).values
    band = term.band(T)
    result = {
        "pointwise": inside(band, truth).mean(),
        "simultaneous": float(inside(term.band(T, simultaneous=True), truth).all()),
        "noted": float("too little" in " ".join(term.summary().notes)),
        "width": float(band.se.mean()),
        "unpenalised": float(
            fdf.fregress(y[:n], {"x": x[:n]}, lam=0, **options).term("x").band(T).se.mean()
        )
        if kind == "random walk"
        else np.nan,
    }
    if not options:
        interval = model.predict({"x": x[n:]}, "prediction", **points)
        result["prediction"] = inside(interval, new if points else y[n:]).mean()
    return result


SURFACES = {
    "waves": np.outer(np.sin(2 * np.pi * T), np.cos(np.pi * T)),
    "ridge": 2 * np.exp(-((T[:, None] - T) ** 2) / 0.08),
    "zero": np.zeros((len(T), len(T))),
}


def surface_trial(design, shape, n, rng):
    """Curves on curves; with ``cluster``, four curves share most of their covariate and error."""
    unmix, subject = np.linalg.pinv(BASIS(T).values), np.arange(n) // 4
    beta = fdf.BiFData(unmix @ SURFACES[shape] @ unmix.T, BASIS)
    x, errors = (covariates("random walk", n, rng).coefs.values for _ in range(2))
    errors = errors + rng.standard_normal(errors.shape)
    options = {"cluster": subject} if design == "cluster" else {}
    if options:
        x, errors = (0.9 * own[:, 4 * subject] + 0.45 * own[:, ::-1] for own in (x, errors))
    x = fdf.FData(x, BASIS)
    y = fdf.FData((fdf.inprod(x, BASIS).values @ beta.coefs.values).T + 0.2 * errors, BASIS)
    model, at = fdf.linmod(y, x, **options), T[::3]
    truth = beta(at, at).values
    return {
        "pointwise": inside(model.band(at, at), truth).mean(),
        "simultaneous": float(inside(model.band(at, at, simultaneous=True), truth).all()),
        "se": float(model.band(at, at).se.mean()),
        "error": float(np.sqrt(np.mean((model.beta(at, at).values - truth) ** 2))),
    }


def left_out_weather():
    """Return the R² that is reported, and that of refitting, lam included, without each station."""
    weather, basis = fdf.datasets.canadian_weather(), fdf.create_fourier_basis((0, 365), 65)
    x, y = (
        fdf.smooth_basis(weather[name], basis, lfd=fdf.Lfd.harmonic(365)).fd
        for name in ("temperature", "log10precip")
    )
    annual, rows = np.log10(weather.precipitation.sum("day")), []
    for (fit, response), lam in product([(fdf.linmod, y), (fdf.fregress, annual)], (None, "cv")):

        def square(values, fit=fit):
            return float(((values**2).integrate() if fit is fdf.linmod else values**2).sum())

        total, missed = square(response - response.mean()), 0
        for out in np.eye(len(x), dtype=bool):
            missed += square(fit(response[~out], x[~out], lam=lam).predict(x[out]) - response[out])
        reported = 1 - len(x) * fit(response, x, lam=lam).cv_rmse ** 2 / total
        rows.append(
            {
                "model": f"`{fit.__name__}`",
                "`lam`": f'`"{lam}"`' if lam else "default",
                "reported": f"{reported:.2f}",
                "refitted": f"{1 - missed / total:.2f}",
            }
        )
    return rows


def tecator(folder):
    """Return the test error of the default fit, and of the best by leaving one out."""
    spectra = fdf.read_csv(folder / "tecator_spectra.csv")
    fat = pd.read_csv(folder / "tecator_fat.csv", index_col=0).iloc[:, 0].to_numpy()
    fd = fdf.smooth_basis(spectra).fd
    level = fd.integrate() / np.ptp(fd.basis.rangeval)
    size = ((fd - level) ** 2).integrate() ** 0.5
    inputs = {"spectra": fd, "slopes": fd.deriv(), "curvatures": fd.deriv(2)}
    inputs["spectra, each standardised"] = (fd - level) / size
    rows = []
    for (name, x), lfd in product(inputs.items(), (2, 1, 0)):
        try:
            model = fdf.fregress(fat[:172], x[:172], fd.basis, lfd=lfd)
        except ValueError:  # standardised spectra say nothing of a constant coefficient
            continue
        error = np.sqrt(np.mean((model.predict(x[172:]).values - fat[172:]) ** 2))
        rows.append((model.cv_rmse, name, lfd, error))
    linear = min(row for row in rows if "standardised" not in row[1])
    chosen = {"default": rows[0], "best linear in the spectra": linear, "best of all": min(rows)}
    return [
        {
            "fit": fit,
            "covariate": x,
            "`lfd`": lfd,
            "leave-one-out": f"{cv:.2f}",
            "test": f"{test:.2f}",
        }
        for fit, (cv, x, lfd, test) in chosen.items()
    ]


def main():
    options = arguments(__doc__, runs="samples in a row", data="the folder with Tecator's files")
    warnings.simplefilter("ignore", fdf.DependenceWarning)
    runs = int(options.runs or (30 if options.quick else 300))
    kinds = ("smooth", "random walk")
    cells = list(product(("gaussian", "functional"), kinds, TRUTHS, (50, 200)))
    cells += list(product(("binomial", "poisson"), kinds, ["waves"], [200]))
    rows = []
    for cell, group in replicate(trial, cells, runs):
        means = group.drop(columns="cell").mean()
        means["width"] = np.median(group.width / group.unpenalised)
        rows.append(
            dict(zip(("response", "covariate", "coefficient", "n"), cell, strict=True))
            | {k: f"{v:.3f}".replace("nan", "") for k, v in means.drop("unpenalised").items()}
        )
    report("analyses.md", "coverage", rows, options.quick)
    rows = [
        dict(zip(("curves", "surface", "n"), cell, strict=True))
        | {k: f"{v:.3f}" for k, v in group.drop(columns="cell").mean().items()}
        for cell, group in replicate(
            surface_trial, list(product(("independent", "cluster"), SURFACES, (60, 200))), runs // 3
        )
    ]
    report("analyses.md", "surface", rows, options.quick)
    report("analyses.md", "left-out", left_out_weather(), options.quick)
    folder = ROOT / (options.data or "../shared/data")
    if (folder / "tecator_fat.csv").exists():
        report("analyses.md", "tecator", tecator(folder), options.quick)


if __name__ == "__main__":
    main()
