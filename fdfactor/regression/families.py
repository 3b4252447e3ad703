"""The families of a response: the values that each allows, and bounds for new ones."""

from typing import Any

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .._support.checks import listing
from ..observations.values import by_case
from ..smoothing.counts import BY_NAME
from ..solvers.engine.families import Cox, Family
from .cases import as_numbers
from .covariates import is_factor, levels_of

FAMILIES: dict[str, type[Family]] = BY_NAME | {"cox": Cox}
RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}


def read_events(event: pd.Index | Array | None, labels: pd.Index, family: str) -> Array | None:
    """Return 1 for each time that ended in the event, and 0 for each that was censored."""
    if (event is None) == (family == "cox"):
        raise ValueError(
            'family="cox" and event= go together. Give the times as y, and as event a name or a '
            "flag for each case that tells whether its time ended in the event; True if all did."
        )
    if event is None:
        return None
    text = pd.Index(event).inferred_type in ("string", "categorical")
    if text or not np.isin(flags := as_numbers(event, "event", labels), (0, 1)).all():
        raise ValueError(
            f"event has the values {listing(pd.unique(event))}; give 1 or True for the event, and "
            "0 or False for a censored time."
        )
    if not flags.any():
        raise ValueError("Every time is censored, so nothing can be fitted; check event.")
    return flags


def check_range(least: float, most: float, family: str) -> None:
    """Refuse responses that a family does not allow, or that are all at one of its ends."""
    top = 1 if family == "binomial" else np.inf
    if family != "gaussian" and (least < 0 or most > top):
        allowed = "0 and 1, or shares with the trials as weights" if top == 1 else "counts or rates"
        raise ValueError(f"y runs from {least:g} to {most:g}; for {family=} give {allowed}.")
    if family != "gaussian" and (most == 0 or least == top):
        raise ValueError(f"y is {most:g} in every case, so nothing can be fitted; give more cases.")


def read_response(y: Any, labels: pd.Index, family: str) -> Array:
    """Return a number for each case; of two levels, the second counts as 1."""
    given = by_case(y, "y", labels)
    if family == "cox":  # only the times' order counts
        times = given / pd.Timedelta(days=1) if given.dtype.kind == "m" else given
        return as_numbers(times, "y", labels)
    if is_factor(given) and given.inferred_type in ("string", "categorical"):
        text = not isinstance(given, pd.CategoricalIndex)
        if len(levels := levels_of(given)) == 2 and family == "binomial":
            y = np.where(given.isna(), np.nan, given == levels[1])
        elif family == "binomial" or (len(levels) == 2 and text):
            raise ValueError(
                f'y has the levels {listing(levels)}; give two, with family="binomial", or numbers.'
            )
    values = as_numbers(y, "y", labels)
    check_range(values.min(), values.max(), family)
    return values


def new_response_bounds(
    family: str, mean: Array, variance: Array, sizes: Array, level: float
) -> Array:
    """Return bounds for a new share or rate, whose mean is known only to within a variance."""
    from scipy import stats

    tails = np.array([[1 - level], [1 + level]]) / 2
    variance = np.maximum(variance, 1e-12 * mean**2)
    if family == "poisson":
        shape = mean**2 / variance
        return stats.nbinom.ppf(tails, shape, shape / (shape + mean * sizes)) / sizes
    if (sizes % 1).any():
        raise ValueError("The weights of new binomial cases count trials; give whole numbers.")
    prior = np.clip(mean * (1 - mean) / variance - 1, 1e-3, 1e8)
    return stats.betabinom.ppf(tails, sizes, prior * mean, prior * (1 - mean)) / sizes
