"""A smoothing problem as plain arrays: a design, some curves, and their place in the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.arrays import Array, Lazy, Matrix, is_lazy, multiply, scale_rows, slices, triangle
from .._support.checks import MAX_CELLS, MAX_SIDE
from .._support.progress import computed, track
from .design import Design

_BLOCK_CELLS = 400_000  # a block this size stays in the processor's cache
_ROUNDING = 1e-28  # of a squared reading: a few dozen units in its last place, squared
_TYPICAL = 12  # curves at the most


class Incomplete(ValueError):
    """Chunked data turned out to have gaps."""


def column_blocks(y: Array, least: int = 1) -> list[slice]:
    """Return slices that cut a matrix into blocks of columns."""
    return slices(y.shape[1], max(_BLOCK_CELLS // max(len(y), 1), least))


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


@dataclass(frozen=True, eq=False)
class Problem:
    """Curves to smooth, without the points and curves that hold no data."""

    design: Design
    y: Lazy  # points x curves, NaN in gaps
    gaps: bool = False
    cell_rows: Array | None = None  # for ragged curves, each cell's row of the design
    cell_weights: Lazy | None = None  # like y; they multiply the weights that the curves share
    known_level: float | None = None  # of a chunk: that of all the chunks, as they must agree
    known_gaps: Array | None = None  # `gap_counts`, where a pass over the chunks has found them

    @cached_property
    def moments(self) -> Moments:
        """The sufficient statistics of complete curves."""
        return moments_of(self.y)

    @cached_property
    def level(self) -> float:
        """A constant that can be taken off the data and put back, which saves digits."""
        if self.design.unit is None or self.known_level is not None:
            return self.known_level or 0.0
        values = _known(self._sample)
        level = float(values.sum() / max(len(values), 1))
        # It saves none unless it is larger than the standard deviation.
        return level if 2 * level**2 * len(values) > (values**2).sum() else 0.0

    @cached_property
    def _sample(self) -> Array:
        if is_lazy(self.y) and not self.gaps:
            return self.moments.mean[:, None]
        return np.asarray(self.y[:, :16])

    @cached_property
    def rounding(self) -> float:
        """The sum of squares that rounding of the data alone would leave."""
        squares = self.design.weighting.apply(self._sample) ** 2
        if self.cell_weights is not None:
            squares = squares * self.cell_weights[:, : squares.shape[1]]
        squares = _known(np.asarray(squares))
        return float(squares.sum() / max(len(squares), 1)) * self.y.size * _ROUNDING + 1e-300

    @property
    def individual(self) -> bool:
        """Whether each curve has points or weights of its own."""
        return self.cell_rows is not None or self.cell_weights is not None

    @cached_property
    def share(self) -> float:
        """The weight of a typical curve, beside that of the whole design."""
        share = 1.0 if self.cell_rows is None else 1 / self.y.shape[1]
        if self.cell_weights is None:
            return share
        return share * float(np.where(np.isnan(self.y), 0, self.cell_weights).sum()) / self.readings

    @cached_property
    def cell_points(self) -> Array:
        """The argument of each cell of y."""
        x = self.design.x[:, None] if self.cell_rows is None else self.design.x[self.cell_rows]
        return np.broadcast_to(x, self.y.shape)

    def whiten(self, cells: Array) -> Array:
        """Scale values like y so that their noise is even."""
        cells = self.design.weighting.apply(cells)
        return cells if self.cell_weights is None else cells * np.sqrt(self.cell_weights)

    def colour(self, cells: Array) -> Array:
        """Undo `whiten`."""
        if self.cell_weights is not None:
            cells = cells / np.sqrt(self.cell_weights)
        return self.design.weighting.undo(cells)

    def own_weights(self, matrix: Matrix, cells: Array, curves: Array) -> Matrix:
        """Scale a pattern's rows by the root of its own weights, if it has any."""
        if self.cell_weights is None:
            return matrix
        return scale_rows(matrix, np.sqrt(self.cell_weights[cells, curves[0]]))

    @cached_property
    def patterns(self) -> list[tuple[Array, Array, Array]]:
        """For each set of curves observed alike: its rows of y, rows of the design, and curves."""
        seen, found = ~np.isnan(self.y), []
        groups: dict[int | bytes, list[int]] = {}
        for i, key in enumerate(np.packbits(seen, axis=0).T):
            groups.setdefault(i if self.individual else key.tobytes(), []).append(i)
        for curves in groups.values():
            cells = np.flatnonzero(seen[:, curves[0]])
            rows = cells if self.cell_rows is None else self.cell_rows[cells, curves[0]]
            found.append((cells, rows, np.array(curves)))
        return found

    @cached_property
    def gap_counts(self) -> Array:
        """The number of gaps in each curve."""
        known = self.known_gaps
        return np.asarray(np.isnan(self.y).sum(axis=0)) if known is None else known

    @property
    def readings(self) -> int:
        """The number of cells with a value."""
        return int(self.y.size - (self.gap_counts.sum() if self.gaps else 0))

    @cached_property
    def pattern_count(self) -> int:
        """The number of different sets of gaps, which random whole weights tell apart."""
        weights = np.random.default_rng(0).integers(2**40, size=len(self.y)).astype(float)
        return len(np.unique(np.asarray(weights @ np.isnan(self.y))))

    @cached_property
    def centred(self) -> Array:
        """The data with the weights that the curves share, less the level."""
        return self.block(slice(None))

    def block(self, columns: slice) -> Array:
        """Return some of the weighted curves, less the level."""
        y = self.y[:, columns]
        return self.design.weighting.apply(y - self.level if self.level else y)

    def with_values(self, y: Lazy) -> "Problem":
        """Return the problem for other values in the same cells."""
        gaps = self.individual or (not is_lazy(y) and bool(np.isnan(y).any()))
        return Problem(self.design, y, gaps, self.cell_rows, self.cell_weights)

    def subset(self, columns: Array) -> "Problem":
        """Return the problem for some of the curves, in memory."""
        rows, weights = (
            None if cells is None else np.asarray(cells[:, columns])
            for cells in (self.cell_rows, self.cell_weights)
        )
        some = replace(self, cell_rows=rows, cell_weights=weights)
        return some.with_values(np.asarray(self.y[:, columns]))

    def distinct_points(self) -> Array:
        """Return the number of different points at which each curve has readings."""
        x = np.sort(np.where(np.isnan(self.y), np.nan, self.cell_points), axis=0)
        return 1 + np.sum(np.diff(x, axis=0) > 0, axis=0)

    def typical_curves(self) -> Array:
        """Return a few curves, spread over the range of roughness that all of them show."""
        distinct, where = np.unique(self.design.x, return_inverse=True)
        if len(distinct) < len(where):  # replicates have no order, and the sample must not need one
            roughness = np.asarray(np.nanvar(self.centred, axis=0))
        else:
            steps = np.diff(self.y[np.argsort(where)], axis=0)
            roughness = np.asarray(np.nansum(steps**2, axis=0))
        count = int(np.clip(len(roughness) // 6, _TYPICAL // 2, _TYPICAL))
        places = (np.arange(count) + 0.5) * len(roughness) / count
        return np.argsort(roughness, kind="stable")[places.astype(int)]

    def vague_precision(self, sigma2: float) -> float | None:
        """Return a prior that lets an unpenalised function vary as much as all the data do."""
        spread = float(np.nanvar(self.centred)) * len(self.design.x)
        return sigma2 / spread if sigma2 and spread else None

    def restore_level(self, coefs: Array) -> Array:
        """Add the level to coefficients that were fitted without it."""
        return coefs if self.design.unit is None else coefs + self.level * self.design.unit[:, None]

    def evaluate(self, coefs: Array) -> Array:
        """Return the curves' values at the cells of y."""
        if self.cell_rows is None:
            return multiply(self.design.raw, coefs) if is_lazy(coefs) else self.design.raw @ coefs
        each = zip(self.cell_rows.T, coefs.T, strict=True)
        return np.column_stack([self.design.raw[rows] @ c for rows, c in each])


@dataclass(frozen=True)
class PlacedProblem:
    """A problem, and which of the data's rows and columns are in it; the others are empty."""

    problem: Problem
    rows: Array
    columns: Array
    points: Array | None = None  # the argument of each of the data's rows, if they share a grid

    def cut(self, values: Array) -> Array:
        """Return the problem's cells of an array that is shaped like the data."""
        return values[np.ix_(self.rows, self.columns)]

    def widen(self, values: Lazy, fill: float = np.nan) -> Lazy:
        """Put back the columns of curves that have no data."""
        if self.columns.all():
            return values
        if is_lazy(values):
            places = np.maximum(np.cumsum(self.columns) - 1, 0)
            return np.where(self.columns, values[..., places], fill)
        result = np.full((*values.shape[:-1], len(self.columns)), fill)
        result[..., self.columns] = values
        return result

    def lengthen(self, values: Array) -> Array:
        """Put back the rows of points that have no data."""
        result = np.zeros((len(self.rows), values.shape[1]))
        result[self.rows] = values
        return result

    def at_every_row(self, values: Array) -> Array:
        """Lengthen what belongs to points, so that an empty replicate has its twin's value."""
        result = self.lengthen(values)
        if self.points is not None and not self.rows.all():
            known, first = np.unique(self.points[self.rows], return_index=True)
            twins = ~self.rows & np.isin(self.points, known)
            result[twins] = values[first[np.searchsorted(known, self.points[twins])]]
        return result


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]
