"""Both calls of smooth_basis_factor against plain smoothing, in many random worlds.

The "ordinary" worlds mix what most data have. The "wider" ones add sizes, curves, noise and
weights that the noise model was not built on.
"""

import warnings

import numpy as np
import pandas as pd
from common import arguments, replicate, report
from mixtures import judge, mixture

import fdfactor as fdf


def trial(kind, seed, _):
    found = judge(mixture(seed, wider=kind == "wider"))
    return {f"{call} {name}": value for call, row in found.items() for name, value in row.items()}


def shares(rows, call):
    error, held, jump = (rows[f"{call} {name}"] for name in ("error", "held", "jump"))
    return {
        "error over 1.25": np.mean(error > 1.25),
        "worst error": error.max(),
        "mean error": np.exp(np.log(error).mean()),
        "coverage under 0.8": np.mean(held < 0.8),
        "mean coverage": held.mean(),
        "jumps": np.mean(jump > 0.5),
    }


def main():
    options = arguments(__doc__, first="the first seed", runs="ordinary worlds; half as many wider")
    warnings.simplefilter("ignore", fdf.FitWarning)
    first, runs = int(options.first or 20_000), int(options.runs or (20 if options.quick else 400))
    table = {}
    for kind, count in {"ordinary": runs, "wider": runs // 2}.items():
        rows = replicate(trial, [(kind, first + k) for k in range(count)], 1).mean()
        table |= {f"{kind}, {call}": shares(rows, call) for call in ("default", "both")}
    text = pd.DataFrame(table).map("{:.3f}".format).rename_axis("worlds, call").reset_index()
    report("noise.md", "gauntlet", text, options.quick)


if __name__ == "__main__":
    main()
