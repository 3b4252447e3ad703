"""The direct estimator of the loadings, this package's own (see docs/methods/factors.md)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, triangle
from .constants import JUMP_SD_RATIO, LEAST_SCORE_MEAN, MEAN_LAM_RATIO, OUTLYING_SD, ROUGHNESS_RATIO
from .residuals import Components, ResidualSpace

_WEAKEST = 1e-6  # of a factor's eigenvalue: what it keeps if it is no larger than the noise's
_SOLVABLE = 1e-14  # of the curves' variance: a floor, as they may vary in only a few directions
_FLAT = 1e-24  # of the largest variance: a coordinate below this holds only rounding


class Chance(NamedTuple):
    """The covariance ``diag(own) + root root'``, with its diagonal."""

    variances: Array
    own: Array
    root: Array


def shrunk_covariance(z: Array, dof: int) -> Chance:
    """Return ``zz'/dof``, shrunk toward its diagonal as far as its correlations are noise."""
    root = (z if 2 * len(z) >= z.shape[1] else triangle(z.T).T) / np.sqrt(dof)
    variance = np.einsum("ij,ij->i", root, root)
    unit = root / np.sqrt(np.where(variance > _FLAT * variance.max(), variance, np.inf))[:, None]
    squares = unit @ unit.T
    squares *= squares
    squares.flat[:: len(z) + 1] = 0
    signal, pairs = squares.sum(), len(z) * (len(z) - 1)
    noise = max(pairs - 2 * signal + np.vdot(squares, squares), 0)
    lost = noise / (dof * signal) if dof * signal > noise else 1.0
    return Chance(variance, lost * variance, root * np.sqrt(1 - lost))


def _strengths(
    space: ResidualSpace, found: Components, rank: int, given: bool
) -> tuple[Array, Array, float]:
    """Return the components, and the variance of each one's loading times its scores' squares.

    After them comes the noise's variance. A loading is as strong in the roughest directions as
    anywhere, so what is weak there, as a smooth peak is, makes a weak loading; unless the number
    of factors was ``given``.
    """
    values, lam, n = found.values, found.lam, space.problem.y.shape[1]
    size, vectors, rough = space.noise_size(lam), found.vectors[:, :rank], space.roughest
    noise = (values.sum() - values[:rank].sum()) / (size * (n - rank))
    beyond_noise = np.maximum(values[:rank] - noise * size, _WEAKEST * values[:rank])
    strengths = beyond_noise / space.loading_size(lam)
    along = rough @ (vectors / np.sqrt(strengths))
    shares, mixtures = np.linalg.eigh(ROUGHNESS_RATIO * along.T @ along / len(rough))
    if shares[0] < 1 and not given:
        root = np.sqrt(strengths)[:, None] * mixtures * np.sqrt(np.clip(shares, _WEAKEST, 1))
        turn, sizes, _ = np.linalg.svd(root)
        vectors, strengths = vectors @ turn, sizes**2
    return vectors, strengths, float(noise)


def _decouple(vectors: Array, strengths: Array) -> tuple[Array, Array]:
    """Return scores that are orthogonal once centred, for independent loadings of variance 1.

    After them comes the matrix that takes the data to those loadings.
    """
    scaled = vectors * np.sqrt(strengths)
    rotation = np.linalg.eigh(scaled[1:].T @ scaled[1:])[1][:, ::-1]
    return scaled @ rotation, vectors / np.sqrt(strengths) @ rotation


def _excess(values: Array, variances: Array) -> Array:
    """Return the variance to add, so that a value far beyond its own stays with the curves."""
    return np.maximum(values**2 - OUTLYING_SD**2 * variances, 0)


class _Predictions:
    """The best linear predictors of the loadings' coordinates, from the centred data."""

    def __init__(self, centred: Array, scores: Array, chance: Chance) -> None:
        least = max(_SOLVABLE * np.sort(chance.variances)[len(centred) // 2], 1e-300)
        self.sizes = np.maximum(np.einsum("ik,ik->k", scores, scores), least)[:, None]
        along = scores.T @ centred.T
        added = self.sizes + _excess(along / self.sizes**0.5, chance.variances + self.sizes)
        # By Woodbury's identity, which spares few curves a matrix as large as their basis.
        self.own = chance.own + added
        self.left = chance.root / self.own[..., None]
        self.inner = chance.root.T @ self.left + np.eye(chance.root.shape[1])
        taken = self.left @ np.linalg.solve(self.inner, self.left.mT @ along[..., None])
        self.coordinates = (along / self.own - taken[..., 0]).T

    def errors(self, which: Array | slice) -> Array:
        """Return the covariances of some loadings' errors, which only the last step needs."""
        left, sizes = self.left[which], self.sizes[which]
        found = left @ (sizes[..., None] * np.linalg.inv(self.inner[which])) @ left.mT
        np.einsum("kjj->kj", found)[:] += 1 - sizes / self.own[which]
        return found


def _share_mean(
    left: Array, means: Array, errors: Array, chance: Chance, smoothness: Array
) -> tuple[Array, Array]:
    """Return what the loadings gain of the mean curve, and their errors' covariances after that.

    ``left`` is what they leave of the mean so far, and ``smoothness`` the precision that the
    penalty gives each coordinate of the curves' own mean.
    """
    rough = np.flatnonzero(smoothness > 0)
    spread = (chance.root @ chance.root.T + np.tensordot(means**2, errors, 1))[np.ix_(rough, rough)]
    spread += np.diag(chance.own[rough] + 1 / (MEAN_LAM_RATIO * smoothness[rough]))
    spread += np.diag(_excess(left[rough], JUMP_SD_RATIO**2 * np.diag(spread)))
    shared = means[:, None, None] * errors[:, :, rough]
    gain = shared @ np.linalg.inv(spread)
    return (gain @ left[rough]).T, errors - gain @ shared.mT


def direct_loadings(
    space: ResidualSpace, found: Components, rank: int, given: bool = False
) -> tuple[Array, Callable[[], Array]]:
    """Split what lies along each leading component between the curves and a loading.

    Returns weighted loadings, and the covariance of each one's error in the spectrum's coordinates.
    """
    (spectrum, inside, outside, change), n = space.unweighted(), space.problem.y.shape[1]
    vectors, strengths, noise = _strengths(space, found, rank, given)
    scores, to_loadings = _decouple(vectors, strengths)
    # The covariance of the curves comes from the directions that no factor takes.
    centred, axes = inside[:, 1:], np.linalg.qr(scores[1:])[0]
    chance = shrunk_covariance(centred - centred @ axes @ axes.T, n - scores.shape[1] - 1)
    predictions = _Predictions(centred, scores[1:], chance)
    coordinates = predictions.coordinates
    level = np.flatnonzero(scores[0] ** 2 > LEAST_SCORE_MEAN * np.sum(scores**2, axis=0))
    if len(level):
        smoothness = found.lam * spectrum.roughness / max(n * noise, 1e-100 * strengths[0])
        left = inside[:, 0] - coordinates @ scores[0]
        before = predictions.errors(level)
        gained, after = _share_mean(left, scores[0, level], before, chance, smoothness)
        coordinates[:, level] += gained

    def errors() -> Array:
        own = predictions.errors(slice(None))
        if len(level):
            own[level] = after
        return own if change is None else change @ own @ change.T

    return space.weighting.apply(spectrum.expand(coordinates) + outside @ to_loadings), errors
