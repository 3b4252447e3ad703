"""Change points in simulated series, and forecasts of real ones beside R's ftsa.

The worlds, the real series and ftsa's figures are read from the shared folder.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import ROOT, arguments, replicate, report
from speed import medians

import fdfactor as fdf

SHARED = ROOT.parent / "shared"
sys.path.append(str(SHARED / "checks"))


def draw(world, phi, change, rng, n=120):
    """Return a series and its true changes."""
    import dependent

    if world == "fourier_series":
        return dependent.fourier_series(rng, phi, change)[1], [40] * (change != "none")
    if change.startswith("spread"):
        t, y, _ = dependent.series(rng, phi, n=60)
        mean, start = 2 * np.sin(2 * np.pi * t)[:, None], int(change.split()[-1])
        return mean + (y - mean) * np.where(np.arange(60) < start, 1, 2), []
    if change == "loadings":
        (_, y, _), scores = dependent.series(rng, phi, r=0), rng.normal(size=(2, 120))
        old, new = 0.6 * rng.normal(size=(2, 60, 2)) @ scores
        return y + np.where(np.arange(120) < 48, old, new), [48]
    if change.startswith("three"):
        t, y, _ = dependent.series(rng, phi, n=180)
        sizes = [4 + 0 * t, np.exp(-(((t - 0.7) / 0.04) ** 2)), 1.0 * (np.arange(60) == 20)]
        sizes = [sizes[0], -sizes[0], sizes[0]] if change == "three, to and fro" else sizes
        return y + np.transpose(sizes) @ (np.arange(180) >= [[45], [90], [135]]), [45, 90, 135]
    return dependent.series(rng, phi, change, n=n)[1], [48] * (change != "none")


def verdict(world, phi, change, of, rng):
    y = draw(world, phi, change, rng)[0]
    return {"rejects": fdf.change_points(y, of=of, n_changes=0, rng=rng).pvalue <= 0.05}


def counts(world, phi, change, of, rng):
    y, truth = draw(world, phi, change, rng)
    found = fdf.change_points(y, of=of, rng=rng)
    row = {"rejects": found.pvalue <= 0.05, "counted rightly": len(found.positions) == len(truth)}
    if row["counted rightly"]:
        lower, upper = found.conf_int().values.T
        row["dates held"] = np.mean((lower <= truth) & (truth <= upper))
    return row


def changes(trial, cells, runs):
    table = replicate(trial, cells, runs).mean()
    labels = pd.DataFrame(list(table.index), columns=["world", "dependence", "change", "of"])
    return labels.join(table.reset_index(drop=True).map("{:.3f}".format, na_action="ignore"))


def real(name, folder="series"):
    table = pd.read_csv(SHARED / "data" / folder / f"{name}.csv", index_col=0)
    return xr.DataArray(table.values, {"arg": np.arange(len(table)), "date": table.columns})


def second_half(y, origin, read):
    """Return the errors there, with the first half read or not."""
    half, truth = len(y) // 2, y.values[:, origin]
    found = fdf.forecast(y[:, :origin], partial=truth[:half] if read else None)
    return (found.estimate.values[:, 0] - truth)[half:]


def forecasts():
    reference, rows = pd.read_csv(SHARED / "reference" / "ftsa_forecasts.csv"), {}
    for name, theirs in reference[reference.method == "ftsm_arima"].groupby("series"):
        y, origins = real(name), list(map(int, theirs.origins.iloc[0].split()))
        ours = fdf.forecast(y, 5).backtest(origins).xs("forecast", level="method").loc[[1, 5]]
        late = range(origins[0], y.shape[1], max(y.shape[1] // 150, 1))
        errors = [np.linalg.norm([second_half(y, k, read) for k in late]) for read in (True, False)]
        ratios = ours.rmse.values / theirs.rmse.values, ours.score.values / theirs.score95.values
        rows[name] = [
            *np.ravel(ratios),
            *ours.coverage,
            errors[0] / errors[1],
        ]
    columns = [f"{what} {h}" for what in ("RMSE", "score", "held") for h in (1, 5)]
    table = pd.DataFrame(rows, [*columns, "partial"]).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    return table.map("{:.3f}".format).rename_axis("series").reset_index()


def covariates():
    y, heat = real("adelaide_daily_demand"), real("adelaide_daily_temperature", "studies")
    degrees = {"hot": np.maximum(heat - 20, 0), "cold": np.maximum(16 - heat, 0)}
    rows = []
    for name, x in {"none": None, "temperature": {"heat": heat}, "hot, cold": degrees}.items():
        found = fdf.forecast(y[:, :-1], x=x)
        for origins in range(280, 398, 6), range(283, 398, 6), range(40, 280, 12):
            own = found.backtest(list(origins)).loc[1, "forecast"]
            where = f"{origins[0]} to {origins[-1]}, by {origins.step}"
            figures = {"RMSE": f"{own.rmse:.0f}", "held": f"{own.coverage:.3f}"}
            rows.append({"origins": where, "x": name} | figures | {"score": f"{own.score:.0f}"})
    return sorted(rows, key=lambda row: row["origins"])


def far():
    rows = []
    for name in ("australia_male_log_mortality", "australia_fertility", "sydney_minima"):
        y, row = real(name), {"series": name}
        for h, origins in (20, range(40, y.shape[1] - 19)), (30, range(25, 60)):
            held = fdf.forecast(y, h).backtest(list(origins)).coverage[h, "forecast"]
            row[f"held {h}"] = f"{held:.2f}"
        rows.append(row)
    return rows


def speed():
    rows, rng = [], np.random.default_rng(0)
    data = {name: real(name) for name in ("el_nino", "sydney_minima", "spain_daily_prices")}
    for n in (120, 500, 5000):
        y = draw("series", 0.5, "rough", rng, n)[0]
        data[f"`series`, {n:,} curves"] = xr.DataArray(y, {"t": np.arange(60)}, ("t", "curve"))
    for name, y in data.items():
        calls = {
            "fit": partial(fdf.smooth_basis_factor, y, noise="auto", pool=True, dim=y.dims[0]),
            "`forecast`": partial(fdf.forecast, y),
            "`change_points`": partial(fdf.change_points, y, rng=0),
        }
        times = medians(calls, 3)
        rows.append({"data": name} | {k: f"{times[k] / times['fit']:.2f}" for k in list(times)[1:]})
    return rows


def main():
    options = arguments(__doc__, only="the name of a table", runs="samples for each row")
    runs, worlds = int(options.runs or (10 if options.quick else 500)), ("fourier_series", "series")
    null = [(world, phi, "none", "mean") for world in worlds for phi in (0, 0.5, 0.8)]
    null += [("series", 0.5, "none", "covariance")]
    power = [(worlds[0], 0, change, "mean") for change in ("first", "fifth", "window")]
    power += [("series", 0.5, own, "mean") for own in ("leading", "fifth", "narrow", "rough")]
    several = [("series", 0.5, f"three, {own}", "mean") for own in ("unlike", "to and fro")]
    several += [("series", 0.5, "loadings", "covariance"), ("series", 0.5, "leading", "mean")]
    spread = [("series", phi, f"spread from {k}", "mean") for phi in (0, 0.5) for k in (30, 45)]
    tables = {
        "level": lambda: changes(verdict, null, runs),
        "spread": lambda: changes(verdict, spread, runs),
        "power": lambda: changes(verdict, power, runs),
        "several": lambda: changes(counts, several, max(runs // 5, 1)),
        "forecasts": forecasts,
        "covariates": covariates,
        "far": far,
        "speed": speed,
    }
    for name in [options.only] if options.only else tables:
        report("series.md", name, tables[name](), options.quick)


if __name__ == "__main__":
    main()
