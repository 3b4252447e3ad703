"""Sufficient statistics: many curves reduced to a table no wider than they are long."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arrays import Array, Lazy, is_lazy, triangle
from .._support.checks import MAX_CELLS, MAX_SIDE
from .._support.progress import computed, track

_BLOCK_CELLS = 400_000  # a block this size stays in the processor's cache


class Incomplete(ValueError):
    """Chunked data turned out to have gaps."""


def column_blocks(y: Array, least: int = 1) -> list[slice]:
    """Return slices that cut a matrix into blocks of columns."""
    width = max(_BLOCK_CELLS // max(len(y), 1), least)
    return [slice(start, start + width) for start in range(0, y.shape[1], width)]


@dataclass(frozen=True)
class Moments:
    """The number of curves, their mean, and a root of their centred cross-products."""

    count: int
    mean: Array
    root: Array

    def table(self, level: float) -> Array:
        """Return a stand-in for ``Y - level`` with the same ``YY'``; the mean's column is first."""
        return np.column_stack([np.sqrt(self.count) * (self.mean - level), self.root])


def _root_by_qr(y: Array, mean: Array) -> Array:
    root: Array = np.zeros((0, len(y)))
    for block in track(column_blocks(y, 4 * len(y)), "Reducing curves"):
        root = triangle(np.vstack([root, y[:, block].T - mean]))
    return root.T


def _of_array(y: Array) -> Moments:
    p, n = y.shape
    if n <= p:
        mean = y.mean(axis=1)
        return Moments(n, mean, y - mean[:, None])
    # Cross-products about a rough centre, corrected afterwards, take one pass.
    centre = y[:, :: max(n // 256, 1)].mean(axis=1)
    gram, total = np.zeros((p, p)), np.zeros(p)
    for block in track(column_blocks(y, p), "Reducing curves"):
        shifted = y[:, block] - centre[:, None]
        gram += shifted @ shifted.T
        total += shifted @ np.ones(shifted.shape[1])
    mean = centre + total / n
    gram -= np.outer(total, total) / n
    try:
        root = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return Moments(n, mean, _root_by_qr(y, mean))
    # Where the noise is tiny beside the curves, cross-products have rounded it away.
    accurate = np.median(root.diagonal() ** 2) > 1e-7 * gram.diagonal().max()
    return Moments(n, mean, root if accurate else _root_by_qr(y, mean))


def _of_chunk(y: Array) -> Moments | None:
    """Return None for a chunk with gaps, as a worker would log an exception as a failure."""
    return _of_array(y) if np.isfinite(y).all() else None


def _merge(*parts: Any) -> Moments | None:
    if any(part is None for part in parts):
        return None
    count = sum(part.count for part in parts)
    mean = np.sum([part.count * part.mean for part in parts], axis=0) / count
    between = [np.sqrt(part.count) * (part.mean - mean) for part in parts]
    root = np.column_stack([*between, *(part.root for part in parts)])
    return Moments(count, mean, triangle(root.T).T if root.shape[1] > len(root) else root)


def moments_of(y: Lazy) -> Moments:
    """Return the sufficient statistics of complete curves, in one pass."""
    if not is_lazy(y):
        return _of_array(y)
    import dask

    if min(y.shape) > MAX_SIDE or len(y) * min(y.shape) > MAX_CELLS:
        raise ValueError(
            f"y is chunked and has {len(y):,} points and {y.shape[1]:,} curves, which is over the "
            f"limit: one of the two must be at most {MAX_SIDE:,}, and that times the points at "
            f"most {MAX_CELLS:,}. Thin the points, or fit some curves and transform the rest."
        )
    chunks = zip(y.rechunk({0: -1}).to_delayed().ravel(), y.chunks[1], strict=True)
    parts: list[Any] = [dask.delayed(_of_chunk)(chunk) for chunk, width in chunks if width]
    while len(parts) > 1:
        parts = [dask.delayed(_merge)(*parts[i : i + 4]) for i in range(0, len(parts), 4)]
    if (found := computed("Reading chunks", parts[0])[0]) is None:
        raise Incomplete("A chunk of y has missing or infinite values.")
    return found
