"""What the studies share: replications on every core, and tables in the docs."""

import argparse
import multiprocessing
import os
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

import fdfactor as fdf

ROOT = Path(__file__).parent.parent
SIZES = [(20, 51), (20, 101), (50, 51), (100, 101)]


def arguments(description, **extra):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that only prints")
    for name, text in extra.items():
        parser.add_argument(f"--{name}", help=text)
    return parser.parse_args()


def _batch(job):
    trial, cell, runs = job
    seed = zlib.crc32(repr(cell).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdf.FitWarning)  # a fixed 50 steps does not converge
        warnings.simplefilter("ignore", fdf.DependenceWarning)
        warnings.simplefilter("ignore", fdf.CoverageWarning)
        return [{"cell": cell} | trial(*cell, np.random.default_rng([seed, run])) for run in runs]


def replicate(trial, cells, count):
    """Return a row for each run of `trial(*cell, rng)`, grouped by cell."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which each take a core
    jobs = [
        (trial, cell, range(start, min(start + 10, count)))
        for cell in cells
        for start in range(0, count, 10)
    ]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        batches = list(
            tqdm(pool.map(_batch, jobs), desc=trial.__name__, total=len(jobs), disable=None)
        )
    return pd.DataFrame([row for batch in batches for row in batch]).groupby("cell", sort=False)


def basis_for(sample):
    """Return the true basis, or knots at every point where the paper uses smoothing splines."""
    if sample.attrs["scenario"].startswith("setting"):
        return fdf.create_bspline_basis((0, 1), sample.attrs["nbasis"])
    return fdf.create_bspline_basis(breaks=sample.t)


def cell_name(cell):
    scenario, n, p, size = cell
    return {
        "scenario": scenario.replace("setting", "Setting "),
        "n, p": f"{n}, {p}",
        "σ": f"{size:g}",
    }


def markdown(table):
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(str).values]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def report(page, name, rows, quick):
    """Print a table and, unless the run was quick, put it between its marks in a docs page."""
    table = pd.DataFrame(rows).fillna("")
    print(f"\n{name}\n{markdown(table)}", flush=True)
    if not quick:
        text = markdown(table.drop(columns="goal", errors="ignore"))  # the manual has no goals
        path, mark = ROOT / "docs" / "measured" / page, f"<!-- {name} -->"
        pattern = re.compile(f"{re.escape(mark)}.*?<!-- end -->", re.S)
        updated, found = pattern.subn(
            lambda _: f"{mark}\n{text}\n<!-- end -->", path.read_text("utf-8")
        )
        assert found == 1, f"{page} has no place for {name}"
        path.write_text(updated, "utf-8")
