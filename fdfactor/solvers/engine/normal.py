"""Normal equations, in which a large diagonal block is eliminated first.

The dense coefficients come first, and then those of the block, such as 10,000 random intercepts.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._support.arrays import Array, balanced_inverse

_MOST_STEPS = 100
_SOLVED = 1e-8  # of the squared residual

Operator: TypeAlias = Callable[[Array], Array]


class Normal(NamedTuple):
    """A likelihood's quadratic expansion about some coefficients."""

    deviance: float
    score: Array
    gram: Array  # the information of the dense coefficients
    cross: Array  # block x dense
    diagonal: Array  # the information of the block
    # Where the block is not really diagonal: the true information times each row of a matrix.
    exact: Operator | None = None


def _conjugate_gradients(times: Operator, near: Operator, right: Array) -> Array:
    """Solve for each row, given a ``near`` inverse. SciPy's takes only one row at a time."""
    result, left = np.zeros_like(right), right
    way = near(left)
    first = size = np.sum(left * way, axis=-1, keepdims=True)
    for _ in range(_MOST_STEPS):
        if (size <= _SOLVED * first).all():
            break
        image = times(way)
        length = size / np.maximum(np.sum(way * image, axis=-1, keepdims=True), 1e-300)
        result, left = result + length * way, left - length * image
        last, size = size, np.sum(left * (guess := near(left)), axis=-1, keepdims=True)
        way = guess + size / np.maximum(last, 1e-300) * way
    return result


class System:
    """The information plus a diagonal penalty, which is the same all along the block.

    Where the block is not really diagonal, only a ``thorough`` one eliminates it exactly.
    """

    def __init__(self, normal: Normal, penalty: Array, thorough: bool = False) -> None:
        self.size, self._exact, self._whole_penalty = len(normal.gram), normal.exact, penalty
        self.penalty, self.ridge = penalty[: self.size], float(penalty[self.size :].max(initial=0))
        self.pivots = normal.diagonal + self.ridge
        self.kept = normal.diagonal / self.pivots
        # The block's coefficients fall by these, as the dense ones rise.
        self.slopes = normal.cross / self.pivots[:, None]
        if thorough and normal.exact is not None:
            self.slopes = _conjugate_gradients(
                lambda rows: self._times(np.pad(rows, ((0, 0), (self.size, 0))))[:, self.size :],
                lambda rows: rows / self.pivots,
                normal.cross.T,
            ).T
        taken = normal.cross.T @ self.slopes
        self.gram = normal.gram - (taken + taken.T) / 2
        self.total = self.gram + np.diag(self.penalty)

    def _times(self, rows: Array) -> Array:
        assert self._exact is not None
        return self._exact(rows) + self._whole_penalty * rows

    @cached_property
    def inverse(self) -> Array:
        """The inverse's part for the dense coefficients."""
        return balanced_inverse(self.total)

    @cached_property
    def log_determinant(self) -> float:
        """That of the whole."""
        return float(np.linalg.slogdet(self.total)[1] + np.log(self.pivots).sum())

    def solve(self, right: Array) -> Array:
        """Return the inverse times a vector, or times each row of a matrix."""
        dense, block = right[..., : self.size], right[..., self.size :]
        first = (dense - block @ self.slopes) @ self.inverse
        return np.concatenate([first, block / self.pivots - first @ self.slopes.T], axis=-1)

    def step(self, slope: Array) -> Array:
        """Return `solve` for the true information, by conjugate gradients if that differs."""
        if self._exact is None:
            return self.solve(slope)
        rows = _conjugate_gradients(self._times, self.solve, np.atleast_2d(slope))
        return rows.reshape(slope.shape)

    @cached_property
    def _taken(self) -> Array:
        """The part of each of the block's shares that the dense coefficients take over."""
        return self.ridge * np.einsum("ij,ij->i", self.slopes @ self.inverse, self.slopes)

    @cached_property
    def shares(self) -> Array:
        """The share that the data have in each coefficient; their sum is the degrees of freedom."""
        return np.r_[1 - self.penalty * np.diag(self.inverse), self.kept - self._taken]

    def overlaps(self, parts: Array) -> Array:
        """Return ``tr(D_i F D_j F)``, where ``F`` has the `shares` on its diagonal.

        Each row of ``parts`` is the diagonal of a ``D``, and is 0 where there is no penalty.
        """
        root, dense = np.sqrt(self.penalty), parts[:, : self.size]
        result = dense @ (np.eye(self.size) - root[:, None] * self.inverse * root) ** 2 @ dense.T
        if not len(self.pivots):
            return result
        block, spread = parts[:, -1], self.ridge * self.inverse @ (self.slopes.T @ self.slopes)
        between = np.outer(dense @ (self.penalty * np.sum(spread * self.inverse, axis=1)), block)
        within = self.kept @ (self.kept - 2 * self._taken) + np.vdot(spread, spread.T)
        return result + between + between.T + within * np.outer(block, block)
