"""The stretches of the argument where a pointwise test rejects."""

import numpy as np
import pandas as pd

from .._support.arrays import Array


def regions_of(points: pd.Index, statistic: Array, critical: float, pvalues: Array) -> pd.DataFrame:
    """Return the ends of each run beyond the critical value on one side, and its least p-value.

    The points are in order, and the statistic is taken to be straight between them.
    """
    sides = np.sign(statistic) * (np.abs(statistic) > critical)
    starts = np.flatnonzero(np.diff(sides, prepend=np.nan) != 0)
    ends, rejected = np.r_[starts[1:], len(sides)] - 1, sides[starts] != 0

    def crossings(inside: Array, step: int) -> pd.Index:
        outside, height = np.clip(inside + step, 0, len(sides) - 1), np.abs(statistic[inside])
        fall = height - sides[inside] * statistic[outside]
        share = (height - critical) / np.where(fall > 0, fall, np.inf)
        return points[inside] + (points[outside] - points[inside]) * share

    columns = {
        "start": crossings(starts[rejected], -1),
        "end": crossings(ends[rejected], 1),
        "pvalue": np.minimum.reduceat(pvalues, starts)[rejected],
    }
    return pd.DataFrame(columns).rename_axis("region")


def with_variables(regions: pd.DataFrame, points: pd.Index, clear: pd.DataFrame) -> pd.DataFrame:
    """Name the variables that are ``clear`` on their own at some point of each region."""
    each = [clear[(start <= points) & (points <= end)].any() for start, end, _ in regions.values]
    names = [", ".join(map(str, own.index[own])) or "together" for own in each]
    return regions.assign(variable=names)
