"""Telling factors from the smoothing bias that curves share.

Among many curves, shared bias stands out of the residuals as a factor does. But it fades with
less smoothing, while a loading is as strong in the roughest directions as anywhere.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ..._support.arrays import Array
from ..problem import Solver
from .residuals import Components, ResidualSpace

# A component is bias if less smoothing leaves under this much of what it would of a loading, and
# a loading would be left with so little with under this chance.
_TOO_SMOOTH, _CHANCE = 0.6, 1e-3
_DECADES = 30  # below the fit's lam, where the lighter one is looked for
_LIGHT_DOF = 0.6  # with gaps: the share of residual degrees of freedom that the lighter lam leaves


class Fading(NamedTuple):
    """Cross-products of the residuals along some components, with usual and lighter smoothing."""

    usual: Array
    light: Array
    expected: float  # the ratio of the two for a loading
    size: float  # the number of directions that the usual residuals have


def fading_of_complete(space: ResidualSpace, found: Components, rank: int) -> Fading:
    """Compare the leading components with their rougher halves."""
    lam, vectors, size = found.lam, found.vectors[:, :rank], space.noise_size(found.lam)

    def beyond_half(log: float) -> float:
        return space.noise_size(lam * 10**log) - size / 2

    light = 0.0
    if beyond_half(-_DECADES) < 0:
        light = lam * 10 ** optimize.brentq(beyond_half, -_DECADES, 0, xtol=1e-3)
    inside = space.spectrum.removed(light)[:, None] * (space.inside @ vectors)
    rough = inside.T @ inside + vectors.T @ space.outside_gram @ vectors
    expected = space.loading_size(light) / space.loading_size(lam)
    return Fading(np.diag(found.values[:rank]), rough, expected, size)


class GapResiduals:
    """Plain residuals where there are readings: filled gaps would make bias look rough."""

    def __init__(self, solver: Solver, lam: float) -> None:
        problem, least = solver.problem, (solver.span() or (lam, lam))[0]
        lams = np.geomspace(lam, min(least, lam), 100) if lam else np.zeros(1)
        dof = solver.terms(lams).dof
        lighter = int(np.sum(dof >= _LIGHT_DOF * dof[0])) - 1
        # Summing curves with different gaps lowers the ratio, at worst to its square; take halfway.
        self.expected = float(dof[lighter] / max(dof[0], 1e-300)) ** 1.5
        self.size = float(dof[0]) / problem.y.shape[1]
        self.residuals = [
            np.nan_to_num(problem.whiten(problem.y - problem.evaluate(solver.solve(each).coefs)))
            for each in lams[[0, lighter]]
        ]

    def fading(self, vectors: Array) -> Fading:
        """Compare the two sets of residuals along vectors over the curves."""
        usual, light = (residuals @ vectors for residuals in self.residuals)
        return Fading(usual.T @ usual, light.T @ light, self.expected, self.size)


def _least_share(fading: Fading, among: int) -> float:
    """Return how little the smoothest mixture of this many loadings may keep."""
    rough = max(fading.expected * fading.size - among + 1, 1e-3) / 2
    by_chance = special.betaincinv(rough, max(fading.size / 2 - rough, 1e-3), _CHANCE / among)
    return min(_TOO_SMOOTH * fading.expected, by_chance)


def _bias_among(fading: Fading, mixtures: Array) -> Array | None:
    """Return a combination of these mixtures of the components that is bias, if one is."""
    usual, light = (mixtures.T @ products @ mixtures for products in fading[:2])
    ridge = np.diag(1e-12 * np.diag(usual) + 1e-300)
    least, combinations = linalg.eigh(light, usual + ridge)
    if least[0] < _least_share(fading, len(least)):
        return combinations[:, 0]
    shares = np.diag(light) / np.diag(usual + ridge)
    return (
        np.eye(len(shares))[np.argmin(shares)] if shares.min() < _least_share(fading, 1) else None
    )


def without_bias(found: Components, fading: Fading) -> tuple[Components, int]:
    """Leave out the leading components that are bias, and count those that are left."""
    rank = len(fading.usual)
    values, mixtures = found.values[:rank], np.eye(rank)
    while len(values) and (bias := _bias_among(fading, mixtures)) is not None:
        rest = np.linalg.svd(bias[:, None])[0][:, 1:]
        values, rotation = np.linalg.eigh(rest.T @ (values[:, None] * rest))
        values, mixtures = values[::-1], mixtures @ rest @ rotation[:, ::-1]
    vectors = found.vectors[:, :rank] @ mixtures
    return Components(np.r_[values, found.values[rank:]], vectors, found.lam), len(values)
