"""Working correlations of dependent cases, for a likelihood that would take them as independent.

Each function takes a correlation out of the rows of a matrix. It returns the new rows, and the log
determinant of the covariance that it took out.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._support.arrays import Array, averaging
from ..noise.model import NoiseModel

CORRELATIONS = (0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97)
Whitener: TypeAlias = Callable[[Array, float], tuple[Array, float]]


def whiten_clusters(codes: Array, rows: Array, rho: float) -> tuple[Array, float]:
    """Take out one correlation between any two cases of a cluster."""
    inflation = 1 + np.bincount(codes) * rho / (1 - rho)
    taken = (1 - inflation**-0.5)[:, None] * (averaging(codes) @ rows)
    return rows - taken[codes], float(np.log(inflation).sum())


def whiten_series(positions: Array, rows: Array, rho: float) -> tuple[Array, float]:
    """Take out a first-order autoregression."""
    steps, sd = np.arange(len(rows)), np.full(len(rows), (1 - rho**2) ** -0.5)
    noise = NoiseModel(steps, np.ones(len(rows)), rho)
    white = noise.whiten(steps, sd, rows[np.argsort(positions)])
    return white, float(-np.log(1 - rho**2))
