"""Telling factors from the smoothing bias that curves share.

Among many curves, shared bias stands out of the residuals as a factor does. But it fades with
less smoothing, while a loading is as strong in the roughest directions as anywhere.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ..._support.arrays import Array, without_gaps
from ..solver import Solver
from . import constants
from .residuals import Components, ResidualSpace

_DECADES = 30  # below the fit's lam, where the lighter one is looked for


class Fading(NamedTuple):
    """Cross-products of the residuals along some components, with usual and lighter smoothing."""

    usual: Array
    light: Array
    expected: float  # the ratio of the two for a loading
    size: float  # the number of directions that the usual residuals have


def _with_mean(vectors: Array, mean: Array) -> Array:
    """Append the mean's direction, less what the components that are not mostly the mean take."""
    others = vectors[:, (mean @ vectors) ** 2 < constants.MEAN_SHARE]
    rest = mean - others @ (mean @ others)
    return np.concatenate([vectors, rest[:, None] / ((rest @ rest) ** 0.5 or 1)], axis=1)


def _judged_by_mean(both: Fading, overlap: Array, total: float, curves: int) -> Fading:
    """Drop the mean's row and column, and judge a component that is the mean by the mean itself.

    ``total`` is the whole sum of squares with lighter smoothing, which gives the noise's part.
    """
    usual, light, rough = both.usual[:-1, :-1], both.light[:-1, :-1], both.light[-1, -1]
    overlap = np.where(overlap**2 < constants.MEAN_SHARE, 0, overlap)
    noise = (total - light.trace()) / max(curves - len(light), 1)
    dof = max(both.expected * both.size, 1e-3)
    clear = rough > noise * special.chdtri(dof, constants.BIAS_LEVEL) / dof
    whole = both.expected * both.usual[-1, -1] - noise
    if clear and rough - noise > constants.ROUGH_MEAN_SHARE * whole:
        light = light + both.expected * both.usual[-1, -1] * np.outer(overlap, overlap)
    elif overlap.any():  # noise that a weak component picks up would make it look rough
        off = np.eye(len(overlap)) - np.outer(overlap, overlap) / (overlap @ overlap)
        light = off @ light @ off
    return both._replace(usual=usual, light=light)


def fading_of_complete(space: ResidualSpace, found: Components, rank: int) -> Fading:
    """Compare the leading components with their rougher halves."""
    lam, size, mean = found.lam, space.noise_size(found.lam), np.eye(len(found.vectors), 1)[:, 0]

    weights = lam * space.spectrum.roughness
    wanted = size / 2 - (space.points - len(weights))

    def beyond_half(log: float) -> float:
        shares = weights / (weights + 10**-log)
        return float(shares @ shares - wanted)

    lighter = 0.0
    if beyond_half(-_DECADES) < 0:
        lighter = lam * 10 ** optimize.brentq(beyond_half, -_DECADES, 0, xtol=1e-3)
    vectors, removed = _with_mean(found.vectors[:, :rank], mean), space.spectrum.removed
    along, outside = space.inside @ vectors, vectors.T @ space.outside_gram @ vectors
    usual, light = ((along.T * removed(each) ** 2) @ along + outside for each in (lam, lighter))
    both = Fading(usual, light, space.loading_size(lighter) / space.loading_size(lam), size)
    total = removed(lighter) ** 2 @ space.energy + space.outside_gram.trace()
    return _judged_by_mean(both, vectors[0, :-1], total, space.problem.y.shape[1])


class GapResiduals:
    """Plain residuals where there are readings: filled gaps would make bias look rough."""

    def __init__(self, solver: Solver, lam: float) -> None:
        problem, least = solver.problem, (solver.span() or (lam, lam))[0]
        lams = np.geomspace(lam, min(least, lam), 100) if lam else np.zeros(1)

        @cache
        def dof(k: int) -> float:
            return float(solver.terms(lams[k : k + 1]).dof[0])

        def residuals(k: int) -> Array:
            smooth = problem.evaluate(solver.solve(lams[k]).coefs)
            return without_gaps(problem.whiten(problem.y - smooth))

        # Where each lam is costly, a sample of the curves shows where to start. Such a solver
        # keeps its last lam, so each is solved for right after it was looked at.
        rough = (solver.sample_terms if solver.guided else solver.terms)(lams).dof
        usual, least_dof = residuals(0), constants.LIGHT_RESIDUAL_DF * dof(0)
        lighter = int(np.sum(rough >= constants.LIGHT_RESIDUAL_DF * rough[0])) - 1
        while lighter + 1 < len(lams) and dof(lighter + 1) >= least_dof:
            lighter += 1
        while lighter and dof(lighter) < least_dof:
            lighter -= 1
        self.residuals = usual, residuals(lighter)
        # Summing curves with different gaps lowers the ratio, at worst to its square; take halfway.
        self.expected = float(dof(lighter) / max(dof(0), 1e-300)) ** 1.5
        self.size = dof(0) / problem.y.shape[1]
        self.even = bool(np.isfinite(problem.y).mean(axis=1).min() >= constants.LEAST_SEEN)

    def fading(self, vectors: Array) -> Fading:
        """Compare the two sets of residuals along vectors over the curves."""
        mean = np.full(len(vectors), len(vectors) ** -0.5)
        usual, light = (np.asarray(each @ _with_mean(vectors, mean)) for each in self.residuals)
        both = Fading(usual.T @ usual, light.T @ light, self.expected, self.size)
        total = float(np.sum(self.residuals[1] ** 2))
        return _judged_by_mean(both, self.even * mean @ vectors, total, len(mean))


def _least_share(fading: Fading, among: int) -> float:
    """Return how little the smoothest mixture of this many loadings may keep."""
    rough = max(fading.expected * fading.size - among + 1, 1e-3) / 2
    rest = max(fading.size / 2 - rough, 1e-3)
    by_chance = special.betaincinv(rough, rest, constants.BIAS_LEVEL / among)
    return min(constants.BIAS_SHARE * fading.expected, by_chance)


def _bias_among(fading: Fading, mixtures: Array) -> Array | None:
    """Return a combination of these mixtures of the components that is bias, if one is."""
    usual, light = (mixtures.T @ products @ mixtures for products in fading[:2])
    ridge = np.diag(1e-12 * usual.diagonal() + 1e-300)
    least, combinations = linalg.eigh(light, usual + ridge, check_finite=False)
    if least[0] < _least_share(fading, len(least)):
        return combinations[:, 0]
    shares = light.diagonal() / (usual + ridge).diagonal()
    small = shares.min() < _least_share(fading, 1)
    return np.eye(len(shares))[np.argmin(shares)] if small else None


def without_bias(found: Components, fading: Fading) -> tuple[Components, int]:
    """Leave out the leading components that are bias, and count those that are left."""
    rank = len(fading.usual)
    values, mixtures = found.values[:rank], np.eye(rank)
    while len(values) and (bias := _bias_among(fading, mixtures)) is not None:
        rest = np.linalg.svd(bias[:, None])[0][:, 1:]
        values, rotation = np.linalg.eigh(rest.T @ (values[:, None] * rest))
        values, mixtures = values[::-1], mixtures @ rest @ rotation[:, ::-1]
    vectors = found.vectors[:, :rank] @ mixtures
    kept = Components(np.concatenate([values, found.values[rank:]]), vectors, found.lam)
    return kept, len(values)
