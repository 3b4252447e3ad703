"""Speed against the Python peers, scaling, memory and import time, as ratios within one run.

Goals against fdatools, for the three sizes: 2, 3 and 20 plain, and 2, 2 and 20 with factors.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import ROOT, arguments, report
from threadpoolctl import threadpool_limits

import fdfactor as fdf

FITTERS = {"smooth_basis": fdf.smooth_basis, "smooth_basis_factor": fdf.smooth_basis_factor}
GAPPY = [(508, 48), (2000, 200)]


def curves(n, p, gaps=0.0):
    """Return smooth curves with three factors and noise, made without large temporaries."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, p)
    shapes = np.column_stack(
        [np.cos(np.pi * np.outer(t, range(6))), 0.3 * rng.standard_normal((p, 3))]
    )
    y = np.empty((p, n))
    for start in range(0, n, 20_000):
        block = y[:, start : start + 20_000]
        block[:] = shapes @ rng.standard_normal((9, block.shape[1])) + 0.3 * rng.standard_normal(
            block.shape
        )
    if gaps:
        y[rng.random(y.shape) < gaps] = np.nan
    return t, y


def medians(calls, rounds):
    """Time the calls in turn, so that all meet the same machine."""
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(0.15)  # lets the last call's BLAS threads go idle
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}


def peak(call):
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def ours(smooth, t, y, nbasis):
    return smooth(t, y, fdf.create_bspline_basis((0, 1), nbasis))


def with_fdatools(t, y, nbasis):
    import fdatools

    return fdatools.smooth(
        y, t, basis=fdatools.BSpline(domain=(0, 1), n_basis=nbasis), lam="gcv", penalty=2
    ).fd(t)


def with_fdars(t, y, nbasis):
    from fdars import basis

    return basis.smooth_basis_gcv(np.ascontiguousarray(y.T), t, nbasis)["fitted"]


def with_skfda(t, y, nbasis):
    from skfda import FDataGrid
    from skfda.misc.operators import LinearDifferentialOperator
    from skfda.misc.regularization import L2Regularization
    from skfda.preprocessing.smoothing import BasisSmoother, validation
    from skfda.representation.basis import BSplineBasis

    penalty = L2Regularization(LinearDifferentialOperator(2))
    smoother = BasisSmoother(BSplineBasis((0, 1), nbasis), regularization=penalty)
    search = validation.SmoothingParameterSearch(
        smoother, np.logspace(-8, 0, 9), param_name="smoothing_parameter"
    )
    return search.fit(FDataGrid(y.T, t)).transform(FDataGrid(y.T, t))


def peers(quick):
    rows = []
    sizes = [(35, 365, 367), (508, 48, 50), (10_000, 200, 40)]
    for threads, (n, p, nbasis) in product([None, 1], sizes):
        given = *curves(n, p), nbasis
        calls = {
            name: partial(lambda f, g: ours(f, *g).fd(g[0]), f, given)
            for name, f in FITTERS.items()
        }
        calls["fdatools"] = partial(with_fdatools, *given)
        np.testing.assert_allclose(calls["smooth_basis"](), calls["fdatools"](), atol=0.01)
        calls["smooth_basis_factor"]()
        with threadpool_limits(threads):
            times = medians(calls, 3 if quick else 15)
        row = {"BLAS threads": threads or "default", "n, p, K": f"{n}, {p}, {nbasis}"} | {
            f"fdatools ÷ `{name}`": f"{times['fdatools'] / times[name]:.1f}" for name in FITTERS
        }
        for name, peer in {"fdars": with_fdars, "scikit-fda": with_skfda}.items():
            peer(*curves(5, 20), 8)  # so that its import is not timed
            with threadpool_limits(threads):
                slow = medians({name: partial(peer, *given)}, 1)[name]
            row[f"{name} ÷ `smooth_basis`"] = f"{slow / times['smooth_basis']:.0f}"
        rows.append(row)
    return rows


def by_fitter(measure, goal, value):
    return {"measure": measure, "goal": goal} | {
        f"`{name}`": f"{value(f):.2f}" for name, f in FITTERS.items()
    }


def many(quick):
    t, y = curves(100_000 if quick else 1_000_000, 200)

    def ratio(smooth):
        times = medians({"fit": lambda: smooth(t, y), "gram": lambda: y @ y.T}, 5)
        return times["fit"] / times["gram"]

    return [
        by_fitter(f"n = {y.shape[1]:,}, p = 200: time ÷ that of `Y @ Y.T`", "at most 4", ratio),
        by_fitter(
            "the same: peak memory, with the data, ÷ the data",
            "under 2.5",
            lambda f: 1 + peak(partial(f, t, y)) / y.nbytes,
        ),
    ]


def growth(quick):
    def tenfold(small, large, nbasis, gaps):
        data = curves(*small, gaps), curves(*large, gaps)

        def ratio(smooth):
            times = medians(
                {i: partial(ours, smooth, *data[i], nbasis) for i in (0, 1)}, 1 if quick else 3
            )
            return times[1] / times[0]

        return by_fitter(
            f"time, n, p = {large} ÷ {small}" + ", 10% gaps" * bool(gaps), "at most 12", ratio
        )

    t, y = curves(50, 100_000)
    rows = [
        by_fitter(
            "n = 50, p = 100,000, K = 400: peak memory in GB",
            "under 1",
            lambda f: (y.nbytes + peak(partial(ours, f, t, y, 400))) / 1e9,
        ),
        tenfold((10_000, 200), (100_000, 200), 40, 0),
        tenfold((50, 10_000), (50, 100_000), 100, 0),
        tenfold((200, 200), (2_000, 200), 40, 0.1),
        tenfold((50, 2_000), (50, 20_000), 100, 0.1),
    ]
    calls = {p: partial(ours, fdf.smooth_basis, *curves(5, p), p + 2) for p in (5_000, 50_000)}
    times = medians(calls, 1 if quick else 3)
    return [
        *rows,
        {
            "measure": "time, knots at all of 50,000 ÷ 5,000 points",
            "goal": "at most 12",
            "`smooth_basis`": f"{times[50_000] / times[5_000]:.2f}",
        },
    ]


def scale(quick):
    return many(quick) + growth(quick)


def other(quick):
    def importing(modules):
        return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)

    compileall.compile_dir(Path(fdf.__file__).parent, quiet=1)  # as an installation does
    times = medians(
        {
            "ours": importing("fdfactor"),
            "base": importing("xarray, scipy.linalg, scipy.interpolate"),
        },
        11,
    )

    def step(n):
        given = *curves(n, 200), fdf.create_bspline_basis((0, 1), 40)
        run = partial(fdf.smooth_basis_factor, *given, method="iterative", n_factors=3, tol=0)
        spent = medians({steps: partial(run, max_iter=steps) for steps in (10, 210)}, 3)
        return spent[210] - spent[10]

    return [
        {
            "measure": "`import fdfactor` ÷ `import xarray, scipy.linalg, scipy.interpolate`",
            "goal": "at most 1.3",
            "measured": f"{times['ours'] / times['base']:.2f}",
        },
        {
            "measure": "time of an `iterative` step, n = 100,000 ÷ n = 1,000",
            "goal": "about 1",
            "measured": f"{step(100_000) / step(1_000):.2f}",
        },
    ]


def add_curves(noise):
    return noise + curves(noise.shape[1], len(noise))[1]


def chunked(quick):
    """Fit a Zarr store four times the size of all the workers' memory, and write the results."""
    import dask.array as da
    import xarray as xr
    from distributed import Client, LocalCluster

    limit, width = 500_000_000, 10_000
    n = 100_000 if quick else 4 * 2 * limit // (8 * 200)
    t, first = curves(width, 200)
    # Each chunk is the same curves with fresh noise, so that the store does not compress.
    values = 0.1 * da.random.default_rng(0).standard_normal((200, n), chunks=(200, width))
    values = values.map_blocks(add_curves, meta=first[:0, :0])
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": limit}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**workers, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        store, before = Path(folder, "y.zarr"), client.run(os.getpid)
        xr.DataArray(values, {"t": t}, ("t", "curve"), "y").to_zarr(store)
        y, rows = xr.open_zarr(store).y, []
        for name, smooth in FITTERS.items():
            times = medians(
                {"read": lambda y=y: y.sum().compute(), "fit": partial(smooth, y)},
                1,
            )
            fit = smooth(y)
            fit.fd.coefs.to_zarr(Path(folder, f"{name}.zarr"))
            head = fit.transform(y[:, :100].compute()).fd.coefs
            rows.append(
                {
                    "function": f"`{name}`",
                    "store ÷ both workers' memory": f"{y.nbytes / (2 * limit):.1f}",
                    "time ÷ one plain pass": f"{times['fit'] / times['read']:.1f}",
                    "workers restarted": str(client.run(os.getpid) != before).lower(),
                    "largest error": f"{float(abs(head - fit.fd.coefs[:, :100]).max()):.0e}",
                }
            )
    return rows


def slow_calls():
    """Return the calls that take longest in ordinary use."""
    calls = {
        f"`{name}`, 10% gaps, at {size}": partial(smooth, *curves(*size, gaps=0.1))
        for (name, smooth), size in product(FITTERS.items(), GAPPY)
    }
    heat, height = fdf.datasets.canadian_weather().temperature, fdf.datasets.growth().height
    return calls | {
        "`cross_validate`, Canadian temperature": partial(fdf.cross_validate, heat, rng=0),
        "`smooth_local_linear` at (20, 3000)": partial(fdf.smooth_local_linear, *curves(20, 3000)),
        "`smooth_monotone`, growth": partial(fdf.smooth_monotone, height),
    }


def gaps(quick):
    rows = []
    for size in GAPPY:
        row = {"n, p": "{}, {}".format(*size)}
        for name, smooth in FITTERS.items():
            calls = {share: partial(smooth, *curves(*size, gaps=share)) for share in (0, 0.1)}
            with threadpool_limits(1):
                times = medians(calls, 3 if quick else 7)
            row[f"`{name}`"] = f"{times[0.1] / times[0]:.0f}"
        rows.append(row)
    return rows


def serve():
    """Make each slow call that is named on standard input, and answer when it is done."""
    warnings.simplefilter("ignore")
    calls = slow_calls()
    for name in sys.stdin:
        calls[name.strip()]()
        print(flush=True)


def against(commit):
    """Print how many times faster the slow calls are than at a commit, with one BLAS thread."""

    def start(path):
        return subprocess.Popen(
            [sys.executable, "-c", "import speed; speed.serve()"],
            cwd=ROOT / "benchmarks",
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(worker, name):
        print(name, file=worker.stdin, flush=True)
        assert worker.stdout.readline(), f"{name} failed"

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        os.rename(Path(folder, "datasets"), Path(folder, "fdfactor", "_data"))
        with start(folder) as then, start(str(ROOT)) as now:
            rows = []
            for name in slow_calls():
                times = medians({each: partial(ask, each, name) for each in (then, now)}, 7)
                rows.append({"call": name, "times faster": f"{times[then] / times[now]:.1f}"})
    report("speed.md", f"against {commit}", rows, quick=True)


def main():
    options = arguments(
        __doc__,
        only="one table: peers, gaps, scale, other or chunked",
        against="a commit to compare the slow calls with; it only prints",
    )
    warnings.simplefilter("ignore")
    if options.against:
        return against(options.against)
    for table in (peers, gaps, scale, other, chunked):
        if options.only in (None, table.__name__):
            report("speed.md", table.__name__, table(options.quick), options.quick)


if __name__ == "__main__":
    main()
