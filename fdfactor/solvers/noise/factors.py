"""Factors among complete curves whose noise is known.

A component's spectrum is that of the other curves, plus a smooth one of its own, plus a rough one.
If that is flat it is a loading; if it is serially correlated it is noise that the curves share. The
posterior of its height is summed over a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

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
from .constants import MATERN_POWERS, PRIOR_PURE, PRIOR_ROUGH, PRIOR_SERIAL, SHARPEST_FEATURE
from .medians import median_of
from .spectral import bin_edges, binned, frequencies_of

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


class Whiteness(NamedTuple):
    """The posterior of whether one component is a factor, a smooth feature, or shared noise."""

    strength: float  # the median of the loading's variance, times its scores' squares
    shared: float  # likewise for shared noise
    rho: float  # of that
    doubt: Array  # the root mean square share of each bin that this may put on the wrong side


def _whiteness(
    energy: Array,
    others: Array,
    flat: Array,
    counts: Array,
    dof: Array,
    frequencies: Array,
    rho: float,
) -> Whiteness:
    """Judge a component by its mean squares in bins of ``counts`` coordinates, and ``dof``.

    ``others`` is what any other direction among the curves has in each bin, and ``flat`` what a
    white loading of variance 1 has. Shared noise has the correlation ``rho``, or more.
    """
    knees = np.geomspace(2, max(SHARPEST_FEATURE * counts.sum(), 4), 8)
    powers = np.reshape(MATERN_POWERS, (-1, 1, 1))
    shapes = (1 + (frequencies / knees[:, None]) ** 2 * 4 / powers) ** (-powers / 2)
    # Heights are counted down from the least at which each shape would hold all of the energy.
    top = np.max(energy / np.maximum(shapes, 1e-100) * (shapes > 0), axis=-1, keepdims=True)
    top = np.minimum(top, 100 * energy.max())
    heights = np.exp(-np.arange(-1, 9.0, 1.25))[:, None, None, None] * top
    smooth = np.vstack([(heights * shapes).reshape(-1, len(energy)), np.zeros(len(energy))])
    rough = counts * (np.cumsum(counts) > counts.sum() / 2) / flat
    strengths = np.r_[0, rough @ energy / (rough @ flat) * np.exp(np.arange(-4.5, 2.6, 0.5))]
    rhos, angles = np.array([0, rho, rho**0.5]), np.pi * np.r_[0, np.cumsum(counts)] / counts.sum()
    # AR(1)'s spectral distribution function
    sines = np.outer(1 + rhos, np.sin(angles / 2))
    below = 2 * np.arctan2(sines, np.outer(1 - rhos, np.cos(angles / 2)))
    loading = strengths[:, None, None, None] * (flat * np.diff(below) / np.diff(angles))[:, None]
    total = others + smooth + loading
    prior = np.empty(total.shape[:3])
    prior[0], prior[1:] = 1 - PRIOR_ROUGH, PRIOR_ROUGH * (1 - PRIOR_PURE) / (len(strengths) - 1)
    prior /= len(smooth) - 1
    prior[0, :, -1], prior[1:, :, -1] = 1e-300, PRIOR_ROUGH * PRIOR_PURE / (len(strengths) - 1)
    prior *= [[1 - PRIOR_SERIAL], [PRIOR_SERIAL / 2], [PRIOR_SERIAL / 2]]
    weights = special.softmax(np.log(prior) - (np.log(total) + energy / total) @ dof / 2)
    white, serial = weights[1:, 0].sum(axis=-1), weights[1:, 1:].sum(axis=-1)
    kinds = white, serial.sum(axis=1)
    strength, shared = (median_of(strengths, np.r_[1 - own.sum(), own]) for own in kinds)
    wrong = 1 / white.sum() - 1 if strength else 1
    doubt = np.sqrt(max(wrong, 0) * np.tensordot(weights[:, 0], (loading / total)[:, 0] ** 2))
    return Whiteness(strength, shared, np.sum(serial @ rhos[1:]) / (serial.sum() or 1), doubt)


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
    judged = [_whiteness(own, others, flat, counts, dof, frequencies, rho) for own in energies]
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
