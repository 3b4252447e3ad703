"""Factors among complete curves whose noise is known."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..factors.bias import fading_of_complete, without_bias
from ..factors.constants import MOST_FACTORS
from ..factors.loadings import direct_loadings
from ..factors.residuals import Components, ResidualSpace
from ..factors.state import CompleteState, Count, State
from ..factors.steps import Options, count_of
from ..grid import GridSolver
from ..lam import Choice
from ..problem import Problem
from .spectral import bin_edges, binned, frequencies_of
from .whiteness import whiteness

EDGE_RULE = "edge"


class Leftover(NamedTuple):
    """What the components add to the noise."""

    variance: float  # in a reading: of shared noise, and of factors that the options leave out
    lagged: float  # the covariance of neighbours
    rough: Array  # its high-order differences, points x components, which show where it is large


class FactorStep(NamedTuple):
    """The factors, and what they leave unsettled."""

    state: State
    doubt: Array  # a root, over coefficients: of loadings left in a curve or wrongly taken from it
    leftover: Leftover


def _count(
    space: ResidualSpace, found: Components, sigma2: float, options: Options | None
) -> Count:
    """Count the eigenvalues past the largest that smoothing can leave of pure noise."""
    if options is not None and isinstance(options.factors, str) and options.factors != EDGE_RULE:
        return count_of(space, found, options)
    (p, n), removed = space.problem.y.shape, space.spectrum.removed(found.lam)
    room, asked = max(min(n, p) // 2 - 1, 0), options.max_factors if options else None
    largest = 1.0 if p > len(removed) else removed.max()
    root = np.sqrt(space.residual_df(found.lam)) + np.sqrt(largest) * (np.sqrt(n) + 1)
    edge = sigma2 * root**2
    count = int(np.sum(found.values[: min(room, max(asked or 0, MOST_FACTORS))] > edge))
    return Count(found.values, min(room, MOST_FACTORS if asked is None else asked), count, room)


def _roughest_first(space: ResidualSpace, found: Components) -> Components:
    """Turn the components so that loadings and smooth features are not mixed in one."""
    along, count = space.roughest @ found.vectors, found.vectors.shape[1]
    turn = np.linalg.eigh(along.T @ along)[1][:, ::-1]
    values = np.r_[found.values[:count] @ turn**2, found.values[count:]]
    return Components(values, found.vectors @ turn, found.lam)


def _squared_size(problem: Problem) -> float:
    """Return the sum of the squared eigenvalues of a whitened loading's covariance."""
    if (root := problem.design.weighting.root) is None:
        return len(problem.design.x)
    return float(np.sum((root**2 if root.ndim == 1 else root @ root.T) ** 2))


def _effective_df(space: ResidualSpace, edges: Array) -> Array:
    """Return each bin's degrees of freedom for a loading, by Satterthwaite's rule.

    Whitening can put most of a loading into a few directions, as between two very close points.
    """
    inside, total = space.loading_variances
    sums, squares = (np.add.reduceat(inside**power, edges[:-1]) for power in (1, 2))
    if (beyond := len(space.problem.design.x) - len(inside)) <= 0:
        return sums**2 / squares
    whole = _squared_size(space.problem)
    last = (total - sums.sum()) ** 2 / max(whole - squares.sum(), 1e-12 * whole)
    return np.r_[sums**2 / squares, np.clip(last, 1, beyond)]


def _judged(space: ResidualSpace, vectors: Array, sigma2: float, rho: float) -> tuple[Array, Array]:
    """Return rows of the components' ``strength``, ``shared`` and ``rho``; and their doubt."""
    (p, n), inside, rank = space.problem.y.shape, space.inside, vectors.shape[1]
    size, axes, along = len(inside), np.linalg.qr(vectors[1:])[0], inside @ vectors
    free = space.spectrum.roughness == 0
    along[free] = inside[free, 1:] @ vectors[1:]  # the data's level must not matter
    rest = np.sum((inside[:, 1:] - inside[:, 1:] @ axes @ axes.T) ** 2, axis=1) / (n - 1 - rank)
    frequencies = frequencies_of(space.spectrum, space.problem.design.order)
    edges = bin_edges(2, size)
    table = binned(np.vstack([frequencies, space.loading_variances[0], rest, along.T**2]), edges)
    counts = np.diff(edges)
    if p > size:  # what lies beyond the basis is one more bin
        outside = np.einsum("ij,ij->j", vectors, space.outside_gram @ vectors)
        others = (space.outside_gram.trace() - outside.sum()) / (n - rank)
        last = np.r_[np.inf, space.loading_size(0.0), others, outside] / (p - size)
        table, counts = np.column_stack([table, last]), np.r_[counts, p - size]
    frequencies, flat, others, *energies = table
    dof = _effective_df(space, edges)
    others = np.maximum(others, sigma2)
    judged = [whiteness(own, others, flat, counts, dof, frequencies, rho) for own in energies]
    shares = np.repeat([own.doubt for own in judged], counts, axis=1)[:, :size]
    doubt = space.spectrum.directions @ (along * shares.T) / np.sqrt(n)
    return np.transpose([own[:3] for own in judged]), doubt


def _strongest(space: ResidualSpace, found: Components, strengths: Array, rank: int) -> Components:
    """Put the strongest loadings first, and take the smooth features out of their eigenvalues."""
    order, values = np.argsort(-strengths, kind="stable")[:rank], found.values.copy()
    noise = values[len(strengths) :].sum() / (space.problem.y.shape[1] - len(strengths))
    values[: len(strengths)] = noise
    most = noise + 2 * strengths[order] * space.loading_size(found.lam)
    values[:rank] = np.minimum(found.values[order], most)
    return Components(values, found.vectors[:, order], found.lam)


def factor_step(
    space: ResidualSpace, lam: float, sigma2: float, rho: float, options: Options | None
) -> FactorStep:
    """Find the factors in what smoothing leaves; without ``options``, only measure them."""
    problem, (strengths, shared, rhos) = space.problem, np.zeros((3, 0))
    found = leading = space.components(space.spectrum.removed(lam)[:, None] * space.inside, lam)
    count, doubt = _count(space, found, sigma2, options), np.zeros((problem.design.nbasis, 0))
    if candidates := count.found:
        fading = fading_of_complete(space, found, candidates)
        even = space.loading_variances[1] ** 2 / (_squared_size(problem) * len(problem.design.x))
        found, candidates = without_bias(found, fading._replace(size=even * fading.size))
    if candidates:
        found = _roughest_first(space, found)
        (strengths, shared, rhos), doubt = _judged(space, found.vectors, sigma2, rho)
    loaded = int(np.count_nonzero(strengths))
    if options is not None and options.given:
        count = count_of(space, leading, options)
    else:
        count = count._replace(found=0 if options is None else min(loaded, count.most))
    rank, state = count.found, CompleteState(GridSolver(problem, data=space), Choice(lam), count)
    if rank:
        chosen = leading if rank > loaded else _strongest(space, found, strengths, rank)
        loadings, errors = direct_loadings(space, chosen, rank)
        axes, triangle = np.linalg.qr(loadings)
        solver = GridSolver(problem, axes, space)
        state = CompleteState(solver, Choice(lam), count, errors, triangle)
    shared = shared * (rank <= loaded)  # factors that were asked for take it
    sizes = shared + strengths * (np.argsort(np.argsort(-strengths, kind="stable")) >= rank)
    rough = space.roughest @ found.vectors[:, np.flatnonzero(sizes)]
    n = problem.y.shape[1]
    left = Leftover(float(sizes.sum() / n), float(shared @ rhos / n), rough)
    doubt = doubt[:, :0] if options is None else doubt  # all loadings are then counted as noise
    return FactorStep(state, doubt, left)
