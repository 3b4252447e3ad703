"""A working covariance of readings: a random curve for each subject, one for each case, and noise.

The random curves lie in a few shapes. Their covariances come from EM (Laird and Ware 1982).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, inverse_factor, summing
from .cells import Block, Cells, Pairs

COSINES = 10
_PRIOR_CURVES = 10.0  # the weight that pulls a covariance to its diagonal, so that few curves serve
_LEAST_NOISE = 1e-6  # of the residuals' variance; with less, Woodbury's identity loses its digits
_MOST_STEPS, _SETTLED = 40, 0.05  # the second is a gain in log likelihood
_FIRST_CURVES = 1000


@dataclass(frozen=True, eq=False)
class Working:
    """The shapes at the points, and the variances."""

    shapes: Array
    noise: float
    curves: Array  # the covariance of a case's scores
    subjects: Array | None  # that of a subject's

    def variances(self) -> tuple[Array, Array]:
        """Return at each point that of a subject's random curve, and that of a case's."""
        subjects = 0 * self.curves if self.subjects is None else self.subjects
        first, second = (np.sum(self.shapes @ c * self.shapes, 1) for c in (subjects, self.curves))
        return first, second

    def at_most(self, variance: float) -> "Working":
        """Return it with the random curves' mean variance held to a bound."""
        share = min(variance / np.sum(self.variances(), axis=0).mean(), 1)
        subjects = None if self.subjects is None else share * self.subjects
        return replace(self, curves=share * self.curves, subjects=subjects)


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply each vector by its own matrix, or all of them by one."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("nij,nj->ni", matrices, vectors)


def posterior_halves(information: Array, root: Array) -> Array:
    """Return for each unit an ``R`` with ``R'R`` its posterior covariance, given a prior's root."""
    return inverse_factor(root.T @ information @ root + np.eye(len(root))) @ root.T


def cosines(ranks: Array) -> Array:
    """Return the smooth shapes. They follow the points' ranks, and so their density."""
    return np.cos(np.pi * np.outer(ranks, np.arange(min(COSINES, len(np.unique(ranks))))))


class Moments(NamedTuple):
    """What the residuals say of each curve's scores."""

    grams: Array  # of the shapes over its readings; one, if the curves share it
    products: Array  # of the shapes with its residuals
    squares: Array  # of its residuals
    readings: int  # of all the curves


def moments_of(blocks: Iterable[tuple[Block, Array]], shapes: Array, count: int) -> Moments:
    """Return those of each block's residuals."""
    grams: list[Array] = []
    products, squares, pairs = [], [], Pairs(shapes, shapes)
    for block, residuals in blocks:
        pulls = block.weighed(residuals)
        grams.append(block.products(block.weights, pairs))
        products.append(block.gather(pulls, shapes))
        squares.append(np.einsum("mn,mn->n", pulls, residuals))
    if not all(len(own) == 1 and np.array_equal(own, grams[0]) for own in grams):
        each = zip(grams, products, strict=True)
        grams = [np.concatenate([np.broadcast_to(g, (len(p), *pairs.shape)) for g, p in each])]
    return Moments(grams[0], np.vstack(products), np.hstack(squares), count)


@dataclass
class Effects:
    """The posterior of the random curves."""

    working: Working
    moments: Moments
    codes: Array | None  # each case's subject

    def __post_init__(self) -> None:
        working, moments = self.working, self.moments
        grams, products = moments.grams / working.noise, moments.products / working.noise
        root, size = np.linalg.cholesky(working.curves), products.shape[1]
        self.case_halves = halves = posterior_halves(grams, root)
        self.spreads = halves.mT @ halves  # of a case's scores, given its subject's
        self.own = self.total = _times(self.spreads, products)
        self.deviance = moments.readings * np.log(working.noise)
        self.deviance += moments.squares.sum() / working.noise
        self.deviance += _volume(halves, root, len(products)) - np.vdot(self.own, products)
        if self.codes is None or working.subjects is None:
            return
        sums, root = summing(self.codes), np.linalg.cholesky(working.subjects)
        self.kept = np.eye(size) - grams @ self.spreads  # what a case's own curve leaves
        each = np.broadcast_to(self.kept @ grams, (len(products), size, size))
        information = (sums @ each.reshape(len(products), -1)).reshape(-1, size, size)
        self.halves = posterior_halves(information, root)
        self.doubts = self.halves.mT @ self.halves
        self.subjects = _times(self.doubts, pulls := sums @ _times(self.kept, products))
        self.total = self.own + _times(self.kept.mT, self.subjects[self.codes])
        self.own = self.total - self.subjects[self.codes]
        self.deviance += _volume(self.halves, root, len(pulls)) - np.vdot(self.subjects, pulls)

    def improved(self) -> Working:
        """Return the working covariance after one step of EM."""
        (grams, products, squares, count), own, subjects = self.moments, self.spreads, None
        whole = own
        if self.working.subjects is not None:
            taken, doubts = np.eye(len(own[0])) - self.kept, self.doubts[self.codes]
            own, whole = own + taken.mT @ doubts @ taken, own + self.kept.mT @ doubts @ self.kept
            subjects = _covariance(self.subjects, self.doubts)
        left = squares.sum() + np.vdot(self.total, _times(grams, self.total) - 2 * products)
        left += len(products) * np.mean(np.sum(grams * whole, axis=(1, 2)))
        noise = max(left, _LEAST_NOISE * squares.sum()) / count
        curves = _covariance(self.own, own)
        return replace(self.working, noise=float(noise), curves=curves, subjects=subjects)


def leverages(scores: Array, covariance: Array) -> Array:
    """Return how much each unit's own scores set the covariance of each shape with later ones."""
    root = np.linalg.cholesky(covariance[::-1, ::-1])
    return np.linalg.solve(root, scores.T[::-1])[::-1].T ** 2 / (len(scores) + _PRIOR_CURVES)


def _volume(halves: Array, root: Array, count: int) -> float:
    """Return the sum of the log determinants of prior over posterior covariances."""
    pivots = np.einsum("nij,ij->ni", halves, np.linalg.inv(root))  # of the triangles
    return -2 * count * np.log(pivots).sum(axis=1).mean()


def _covariance(means: Array, spreads: Array) -> Array:
    second = means.T @ means / len(means) + spreads.mean(axis=0)
    share = max(_PRIOR_CURVES / (len(means) + _PRIOR_CURVES), 1e-6)
    return (1 - share) * second + share * np.diag(np.diag(second))


def first_guess(shapes: Array, moments: Moments, subjects: bool) -> Working:
    """Return a start for EM, with curves as rough as a random walk."""
    variance = moments.squares.mean() / moments.grams[:, 0, 0].mean()
    curves = np.diag(variance / 2 / np.arange(1, shapes.shape[1] + 1) ** 2)
    noise = float(moments.squares.sum() / moments.readings / 2)
    return Working(shapes, noise, curves, curves if subjects else None)


def learn(effects: Effects) -> Effects:
    """Return the posterior under the likeliest working covariance, from a start."""
    (grams, *rest, count), codes = effects.moments, effects.codes
    if (step := len(grams) // _FIRST_CURVES) > 1 and codes is None:  # the long way, on a few
        some = Moments(grams[::step], rest[0][::step], rest[1][::step], count // step)
        start = learn(Effects(effects.working, some, None)).working
        effects = Effects(start, effects.moments, None)
    for _ in range(_MOST_STEPS):
        last, effects = effects, Effects(effects.improved(), effects.moments, effects.codes)
        if abs(last.deviance - effects.deviance) < 2 * _SETTLED * max(len(last.own) / 200, 1):
            break
    return effects


def variances_along(cells: Cells, shapes: Array, start: Array) -> Array:
    """Return the likeliest variance of centred curves along the first shapes, from a guess."""
    count = min(COSINES, int(np.sum(start > 1e-9 * start[0])))
    moments = moments_of(((b, b.y) for b in cells), shapes[:, :count], cells.totals.count)
    if not count or not (noise := moments.squares.sum() / moments.readings / 10):
        return start
    found = learn(Effects(Working(shapes, noise, np.diag(start[:count]), None), moments, None))
    return np.r_[np.diag(found.working.curves), start[count:]]
