"""A log density, from a sample's counts in narrow cells; and B-splines that suit a sample."""

import numpy as np

from .._support.arrays import Array
from .design import Design
from .dispersion import Dispersion
from .engine.families import Poisson
from .lam import Rule
from .problem import Problem
from .rates import RateModel

_BREAKS = 30  # of the default basis, before long tails get more
_CELLS = 500  # at least; the likelihood's integral is a sum over them
_OUTER = 10  # values: the range passes the last one by no more than these span
_GRADE = 3.0  # the most that a panel is wider than its neighbour
_EVEN = 5.0  # times the narrowest panel, as in a normal sample's tails


def rounding_step(x: Array) -> float:
    """Return the smallest distance between different values, which they may be rounded to."""
    gaps = np.diff(np.unique(x))
    return float(gaps[gaps > 1e-6 * np.median(gaps)].min())


def default_breaks(x: Array) -> Array:
    """Return breaks half way between even ones and quantiles, whose widths change gradually."""
    places, counts = np.unique(x, return_counts=True)
    outer = np.ptp(places[:_OUTER]), np.ptp(places[-_OUTER:])
    margins = np.maximum(np.minimum(outer, np.ptp(x) / len(x)), rounding_step(x) / 2)
    start, end = places[0] - margins[0], places[-1] + margins[1]
    shares = (np.cumsum(counts) - counts / 2) / len(x) + (places - start) / (end - start)
    breaks = np.interp(np.linspace(0, 2, _BREAKS), np.r_[0, shares, 2], np.r_[start, places, end])
    while True:
        widths = np.diff(breaks)
        wide = widths > _GRADE * np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
        if not wide.any():
            return breaks
        breaks = np.union1d(breaks, (breaks[:-1] + widths / 2)[wide])


def stiffness(breaks: Array, x: Array, order: int) -> Array:
    """Return weights for a penalty, under which a wide panel may bend as far as a narrow one."""
    widths = np.diff(breaks)
    own = widths[np.searchsorted(breaks, x) - 1]
    return np.maximum(own / (_EVEN * widths.min()), 1) ** (2 * order - 1)


def nodes_of(panels: Array) -> Array:
    """Return the cells' nodes. The ends are nodes too, or the density could rise unseen there."""
    count = (len(panels) - 1) * max(-(-_CELLS // (len(panels) - 1)), 4)
    return np.interp(np.linspace(0, len(panels) - 1, count + 1), np.arange(len(panels)), panels)


def cell_counts(x: Array, edges: Array, wraps: bool) -> Array:
    """Return how much of a sample is in each cell, if each value is spread over its step."""
    x, step = np.sort(x), rounding_step(x)
    if wraps:  # what passes one end comes in at the other
        x = np.sort(np.add.outer(np.ptp(edges) * np.array([-1, 0, 1]), x), axis=None)
    starts, ends = x - step / 2, x + step / 2
    if not wraps:
        starts, ends = np.maximum(starts, edges[0]), np.minimum(ends, edges[-1])
    # Each value adds a ramp to the distribution function.
    first, last = np.searchsorted(ends, edges), np.searchsorted(starts, edges)
    below = first.astype(float)
    for k in np.flatnonzero(last > first):
        own = slice(first[k], last[k])
        below[k] += np.sum((edges[k] - starts[own]) / (ends[own] - starts[own]))
    return np.maximum(np.diff(below), 0)


def fit_density(
    x: Array, design: Design, rule: Rule, wraps: bool
) -> tuple[Array, Array, float, float, bool]:
    """Return a log density's coefficients, but for a constant; their covariance, lam and df.

    Counts in narrow cells are Poisson, with the same likelihood as the sample. Last comes whether
    that has a maximum.
    """
    nodes = design.x
    edges = np.r_[nodes[0], (nodes[:-1] + nodes[1:]) / 2, nodes[-1]]
    shares = np.diff(edges) / np.ptp(edges)
    problem = Problem(design, cell_counts(x, edges, wraps)[:, None])
    model = RateModel(problem, Poisson, len(x) * shares[:, None])
    fit = model.fit(rule, Dispersion())
    covariance = next(model.covariances(fit.coefs, fit.lam, fit.noise)).sum(axis=0)
    # The total is not free, so its error is taken out.
    assert design.unit is not None
    means = shares * Poisson.mean(design.raw @ fit.coefs[:, 0]) @ design.raw
    centring = np.eye(design.nbasis) - np.outer(design.unit, means)
    return fit.coefs[:, 0], centring @ covariance @ centring.T, fit.lam, fit.df - 1, fit.settled[0]
