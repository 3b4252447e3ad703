"""The words and tables of a fit's repr and summary."""

from collections.abc import Hashable
from itertools import zip_longest

import numpy as np
import pandas as pd
import xarray as xr

from .._support.checks import figures, listing
from ..basis.base import BasisSystem
from ..basis.floats import axis_of, kind_of, range_text
from ..basis.lfd import Lfd
from ..observations import Observations
from ..solvers.fit import Smoothing
from .model import Model


def shape_of(data: Observations) -> dict[str, object]:
    """Return the data's name and size."""
    array = data.array
    facts: dict[str, object] = {} if array.name is None else {"Data": array.name}
    facts["Curves"] = len(data.curves)
    facts["Points"] = f"up to {len(array)}" if data.ragged else len(array)
    return facts | ({"Variables": array.shape[2]} if array.ndim == 3 else {})


def lam_text(lam: float | xr.DataArray, how: Smoothing) -> str:
    """Return lam, and how it was set."""
    words = {"fixed": "given", "df": "from df", "grid": "GCV, grid"}
    return f"{figures(lam)} ({words.get(how.rule.kind, how.rule.kind.upper())})"


def details(basis: BasisSystem, lfd: Lfd, sigma2: float) -> dict[str, object]:
    """Return what a summary shows beyond the repr."""
    facts = {"Basis": f"{basis.nbasis} {kind_of(basis)}", "Range": range_text(basis)}
    if axis_of(basis).kind != "number":
        facts["Time unit"] = "day"
    return {**facts, "Penalty": str(lfd), "sigma^2": sigma2 if sigma2 >= 0 else "undefined"}


def by_variable(data: Observations, models: list[Model]) -> dict[str, pd.DataFrame]:
    """Return a table with a row for each variable, if there are several."""
    if data.variables == 1:
        return {}
    none = (np.nan,) * 3
    rows = [(m.smoothing.lam, m.df, m.sigma2) if m.observed.any() else none for m in models]
    labels = data.array.get_index(data.array.dims[2])
    return {"By variable": pd.DataFrame(rows, labels, ["lam", "df", "sigma^2"])}


def of_variables(data: Observations, each: list[list[str]]) -> tuple[str, ...]:
    """Return each variable's notes, all their first ones first. A shared one stands once."""
    if data.array.ndim < 3:
        return tuple(each[0])
    found: dict[str, list[Hashable]] = {}
    for row in zip_longest(*each):
        for label, note in zip(data.array.get_index(data.array.dims[2]), row, strict=True):
            if note:
                found.setdefault(note[0].lower() + note[1:], []).append(label)
    return tuple(f"For {listing(labels)}: {note}" for note, labels in found.items())
