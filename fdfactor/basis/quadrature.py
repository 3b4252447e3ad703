"""Gauss-Legendre rules over panels."""

from functools import cache

import numpy as np

from .._support.arrays import Array

# Exact to rounding for two cycles of a sinusoid, which sets how wide a basis makes its panels.
SMOOTH_NODES = 16


@cache
def _unit_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss(edges: Array, count: int) -> tuple[Array, Array]:
    """Return nodes and weights, ``count`` of them between each pair of edges."""
    nodes, weights = _unit_rule(count)
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
