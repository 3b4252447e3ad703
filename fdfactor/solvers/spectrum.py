"""One decomposition that serves every smoothing parameter (Demmler and Reinsch).

With design ``X`` and penalty ``E'E``, it finds ``T`` such that ``U = XT`` is orthonormal and
``T'E'ET = diag(d)``. The smoother is then ``U diag(1 / (1 + lam d)) U'``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._support.arrays import Array, Matrix, inverse_factor, lower_bands, triangle

_EXPLICIT_CELLS = 2_000_000  # up to this size U is formed; beyond, it stays X and T
_DIRECT_CELLS = 5_000  # a larger matrix is made triangular before its SVD
_EDGE = 1e-4  # eigenvalues this near 0 or 1 are recomputed from square roots
_TIED = 1e-9  # relative: directions this close in roughness are told apart only by rounding
_SINGULAR = 1e-12  # a singular value, beside the largest, that leaves a function undetermined
_UNSEEN = 1e-8  # a unit direction this small at the points is seen only through rounding
_TOO_UNEVEN = 1e6  # the range, over functions, of fit against penalty that Cholesky can bear


@dataclass(frozen=True)
class Spectrum:
    """Directions in coefficient space, from the smoothest to the roughest."""

    design: Matrix
    directions: Array  # T
    roughness: Array  # d, exactly 0 for unpenalised functions
    unseen: Array  # directions that vanish at every point, scaled to unit penalty

    @property
    def explicit(self) -> bool:
        """Whether U is small enough to be worth forming."""
        rows, columns = self.design.shape
        return not sparse.issparse(self.design) or rows * columns <= _EXPLICIT_CELLS

    @cached_property
    def vectors(self) -> Array:
        """U."""
        return self.design @ self.directions

    @cached_property
    def axes(self) -> Array:
        """All the directions, seen and unseen."""
        return np.hstack([self.directions, self.unseen])

    @cached_property
    def penalty(self) -> Array:
        """The penalty of each of `axes`."""
        return np.r_[self.roughness, np.ones(self.unseen.shape[1])]

    def project(self, y: Array) -> Array:
        """Return ``U'y``."""
        return self.vectors.T @ y if self.explicit else self.directions.T @ (self.design.T @ y)

    def expand(self, z: Array) -> Array:
        """Return ``Uz``."""
        return self.vectors @ z if self.explicit else self.design @ (self.directions @ z)

    def removed(self, lam: float | Array) -> Array:
        """Return the share of each direction that smoothing removes, without cancellation."""
        weight = (lam[..., None] if isinstance(lam, np.ndarray) else lam) * self.roughness
        return weight / (1 + weight)

    def span(self) -> tuple[float, float] | None:
        """Return the range of lam over which the fit changes, or None if it never does."""
        rough = self.roughness[self.roughness > 0]
        if not len(rough):
            return None
        interpolates = len(self.roughness) == self.design.shape[0]
        return (1e-4 if interpolates else 1e-10) / rough.max(), 1e6 / rough.min()

    def canonical(self, x: Array) -> "Spectrum":
        """Fix the rotation within each set of equally rough directions.

        Rounding decides it otherwise, and the direct estimator treats directions one by one.
        They are ordered by their squared steps from point to point, so a constant comes first.
        """
        d, directions = self.roughness, self.directions.copy()
        rising = (x[1:] > x[:-1]).all()
        first: Any = slice(None) if rising else np.unique(x, return_index=True)[1]
        starts = [0, *(np.flatnonzero(d[1:] - d[:-1] > _TIED * d[1:]) + 1).tolist(), len(d)]
        for start, stop in pairwise(starts):
            if stop - start > 1:
                values = (self.design @ directions[:, start:stop])[first]
                tilt = 1 + np.arange(len(values) - 1) / max(len(values) - 2, 1)  # for mirror images
                steps = (values[1:] - values[:-1]) * tilt[:, None]
                directions[:, start:stop] @= np.linalg.eigh(steps.T @ steps)[1]
        return replace(self, directions=directions)


def column_squares(matrix: Matrix) -> Array:
    """Return the sum of squares of each column."""
    if not sparse.issparse(matrix):
        return np.einsum("ij,ij->j", matrix, matrix)
    rows = matrix.tocsr()
    return np.bincount(rows.indices, rows.data**2, matrix.shape[1]).astype(float)


def balance(fit: Array, rough: Array) -> tuple[float, float]:
    """Return the lam at which two `column_squares` weigh the same, and its range over functions."""
    both = (fit > 0) & (rough > 0)
    ratios = fit[both] / rough[both]
    if len(ratios):
        return (float(np.median(ratios)), float(ratios.max() / ratios.min()))
    return (1.0, 1.0)


def shares_of(gram: Array, penalty: Array) -> tuple[Array, Array]:
    """Return directions in which ``gram + diag(penalty)`` is the identity and ``gram`` diagonal.

    Before them comes that diagonal, decreasing: the share that the data have in each.
    """
    total = gram + np.diag(penalty)
    size = np.sqrt(np.diag(total))
    scaled = total / np.outer(size, size) + 1e-15 * np.eye(len(size))
    white = inverse_factor(scaled) / size
    shares, rotation = np.linalg.eigh(white @ gram @ white.T)
    return np.clip(shares[::-1], 0, 1), white.T @ rotation[:, ::-1]


def _whiten_by_cholesky(total: Matrix, size: Array) -> Array | None:
    if sparse.issparse(total):
        factor, failed = lapack.dpbtrf(lower_bands(total), lower=True)
        inverse = lapack.dtbtrs(factor, np.eye(len(size)), uplo="L", trans="T")[0]
    else:  # by NumPy: waking SciPy's own BLAS threads as well makes the two pools fight
        try:
            inverse, failed = np.linalg.inv(np.linalg.cholesky(total).T), False
        except np.linalg.LinAlgError:
            return None
    return inverse if not failed and np.abs(inverse * size[:, None]).max() < 100 else None


def _whiten_by_qr(short: Array, root: Matrix, size: Array) -> Array:
    factor = triangle(np.vstack([short, triangle(root)]) / size)
    singular = np.linalg.svd(factor, compute_uv=False)
    if len(singular) < len(size) or singular[-1] < _SINGULAR * singular[0]:
        raise ValueError(
            f"The points cannot determine all {len(size)} basis functions, and the penalty does "
            "not settle the rest. Use lam > 0, a smaller nbasis or a lower lfd; for powers or "
            "exponentials, shift the argument toward 0."
        )
    return np.linalg.inv(factor) / size[:, None]


def _resolve(matrix: Matrix, block: Array) -> tuple[Array, Array]:
    """Rotate a block so that the matrix maps it to orthogonal columns; return their lengths."""
    image, size = matrix @ block, block.shape[1]
    if len(image) < size:
        image = np.pad(image, ((0, size - len(image)), (0, 0)))
    elif image.size > _DIRECT_CELLS:
        image = triangle(image)
    _, lengths, rotation = np.linalg.svd(image, full_matrices=False)
    return block @ rotation.T, lengths


def _drop_rounding(lengths: Array) -> Array:
    """Zero the decreasing lengths that are tiny and lie beyond a wide gap."""
    before = np.concatenate([[_EDGE**0.5], lengths[:-1]])
    noise = (lengths < 1e-14) | ((lengths < 1e-9) & (lengths < 1e-3 * before))
    return np.where(np.maximum.accumulate(noise), 0, lengths)


def decompose(design: Matrix, root: Matrix, span: Array | None = None) -> Spectrum:
    """Diagonalise the fit and the penalty together, within a span of coefficients if given."""
    if span is not None:
        inner = decompose(design @ span, root @ span)
        return Spectrum(design, span @ inner.directions, inner.roughness, span @ inner.unseen)
    fits, roughs = column_squares(design), column_squares(root)
    weight, unevenness = balance(fits, roughs)
    root, size = root * np.sqrt(weight), np.sqrt(fits + weight * roughs)
    size[size == 0] = 1
    white, short = None, design
    if unevenness < _TOO_UNEVEN:
        gram = design.T @ design
        white = _whiten_by_cholesky(gram + root.T @ root if root.shape[0] else gram, size)
    if white is not None:
        white[np.abs(white) < 1e-100 * np.abs(white).max()] = 0  # subnormal numbers are slow
        inner = white.T @ (gram @ white)
    else:  # the normal equations would lose too many digits
        short = triangle(design)
        white = _whiten_by_qr(short, root, size)
        inner = (short @ white).T @ (short @ white)
    share, rotation = np.linalg.eigh(inner)
    share, directions = np.clip(share[::-1], 0, 1), white @ rotation[:, ::-1]
    seen, rough = np.sqrt(share), np.sqrt(1 - share)
    if (smooth := share > 1 - _EDGE).any():
        block, lengths = _resolve(root, directions[:, smooth])
        directions[:, smooth], rough[smooth] = block[:, ::-1], _drop_rounding(lengths)[::-1]
        seen[smooth] = np.sqrt(1 - rough[smooth] ** 2)
    if (faint := share < _EDGE).any():
        directions[:, faint], seen[faint] = _resolve(short, directions[:, faint])
        rough[faint] = np.sqrt(1 - seen[faint] ** 2)
    live = seen > _UNSEEN
    roughness = (rough[live] / seen[live]) ** 2 / weight
    unseen = directions[:, ~live] * np.sqrt(weight)
    return Spectrum(design, directions[:, live] / seen[live], roughness, unseen)


def whitener(root: Array, problem: str, span: Array | None = None) -> Array:
    """Return ``W`` with ``W' root' root W = I``, within a span, or explain why there is none."""
    if span is not None:
        return span @ whitener(root @ span, problem)
    size = np.linalg.norm(root, axis=0)
    scaled = triangle(root) / np.where(size > 0, size, 1)
    _, singular, rotation = np.linalg.svd(scaled, full_matrices=False)
    if len(singular) < root.shape[1] or singular[-1] <= 1e-11 * singular[0]:
        raise ValueError(problem)
    return rotation.T / singular / size[:, None]
