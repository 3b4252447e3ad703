"""A smoothing problem as plain arrays, and what every solver of one returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from .._support.arrays import Array, Lazy, Matrix, dense, is_lazy, multiply, scale_rows
from .._support.checks import MAX_DENSE_NBASIS
from .moments import Moments, moments_of
from .spectrum import Spectrum, decompose

_ROUNDING = 1e-28  # of a squared reading: a few dozen units in its last place, squared
_LEAST_SPARE = 1e-6  # of a cell's degree of freedom; one with less has no residual to scale
_TYPICAL = 12  # curves at the most


@dataclass(frozen=True)
class Weighting:
    """A root ``C`` of the weights, ``W = C'C``, which turns the problem into an unweighted one."""

    root: Matrix | None = None

    @classmethod
    def of(cls, weights: Array | None) -> "Weighting":
        """Factor a vector or a matrix of weights."""
        if weights is None:
            return cls()
        return cls(np.sqrt(weights) if weights.ndim == 1 else np.linalg.cholesky(weights).T)

    @property
    def correlated(self) -> bool:
        """Whether the weights mix the points."""
        return self.root is not None and self.root.ndim == 2

    def apply(self, y: Matrix, transpose: bool = False) -> Matrix:
        """Return ``Cy``, or ``C'y``."""
        if self.root is None:
            return y
        if self.root.ndim == 1:
            return scale_rows(y, self.root)
        return (self.root.T if transpose else self.root) @ (
            y if sparse.issparse(self.root) else dense(y)
        )

    def undo(self, y: Array) -> Array:
        """Solve ``Cx = y``."""
        if self.root is None:
            return y
        if sparse.issparse(self.root):  # bidiagonal, from serial correlation
            bands = np.array([self.root.diagonal(), np.r_[self.root.diagonal(-1), 0]])
            return linalg.solve_banded((1, 0), bands, y, check_finite=False) if y.size else y
        return (
            scale_rows(y, 1 / self.root)
            if self.root.ndim == 1
            else linalg.solve_triangular(self.root, y)
        )


@dataclass(frozen=True)
class Problem:
    """Curves to smooth, without the points and curves that hold no data."""

    x: Array  # the argument of each row of the design
    raw_design: Matrix
    root: Matrix  # of the penalty
    order: int  # of the penalty's operator
    unit: Array | None  # coefficients of the constant 1, if it is spanned and unpenalised
    y: Lazy  # points x curves, NaN in gaps
    gaps: bool
    weighting: Weighting
    cell_rows: Array | None = None  # for ragged curves, each cell's row of the design
    cell_weights: Lazy | None = None  # like y; they multiply the weights that the curves share
    design_at: Callable[[Array], Matrix] | None = None  # the raw design at other arguments
    independent: Array | None = None  # a span of coefficients, where the basis is redundant

    @cached_property
    def design(self) -> Matrix:
        """The weighted design."""
        return self.weighting.apply(self.raw_design)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The decomposition of the whole design."""
        check_dense(self.design.shape[1])
        return decompose(self.design, self.root, self.independent)

    @cached_property
    def canonical(self) -> Spectrum:
        """The same, with its rotations fixed."""
        return self.spectrum.canonical(self.x)

    @cached_property
    def distinct(self) -> Array:
        """The different arguments, in order."""
        return self.x if (self.x[1:] > self.x[:-1]).all() else np.unique(self.x)

    @cached_property
    def moments(self) -> Moments:
        """The sufficient statistics of complete curves."""
        return moments_of(self.y)

    @cached_property
    def level(self) -> float:
        """A constant that can be taken off the data and put back, which saves digits."""
        if self.unit is None:
            return 0.0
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
        squares = self.weighting.apply(self._sample) ** 2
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
        x = self.x[:, None] if self.cell_rows is None else self.x[self.cell_rows]
        return np.broadcast_to(x, self.y.shape)

    def whiten(self, cells: Array) -> Array:
        """Scale values like y so that their noise is even."""
        cells = self.weighting.apply(cells)
        return cells if self.cell_weights is None else cells * np.sqrt(self.cell_weights)

    def colour(self, cells: Array) -> Array:
        """Undo `whiten`."""
        if self.cell_weights is not None:
            cells = cells / np.sqrt(self.cell_weights)
        return self.weighting.undo(cells)

    def own_weights(self, matrix: Matrix, cells: Array, curves: Array) -> Matrix:
        """Scale a pattern's rows by the root of its own weights, if it has any."""
        if self.cell_weights is None:
            return matrix
        return scale_rows(matrix, np.sqrt(self.cell_weights[cells, curves[0]]))

    @cached_property
    def patterns(self) -> list[tuple[Array, Array, Array]]:
        """For each set of curves observed alike: its rows of y, rows of the design, and curves."""
        seen = ~np.isnan(self.y)
        if self.individual:
            cells = [np.flatnonzero(own) for own in seen.T]
            return [
                (own, own if self.cell_rows is None else self.cell_rows[own, i], np.array([i]))
                for i, own in enumerate(cells)
            ]
        groups: dict[bytes, list[int]] = {}
        for i, key in enumerate(np.packbits(seen, axis=0).T):
            groups.setdefault(key.tobytes(), []).append(i)
        found = [
            (np.flatnonzero(seen[:, curves[0]]), np.array(curves)) for curves in groups.values()
        ]
        return [(rows, rows, curves) for rows, curves in found]

    @cached_property
    def gap_counts(self) -> Array:
        """The number of gaps in each curve."""
        return np.asarray(np.isnan(self.y).sum(axis=0))

    @cached_property
    def longest_gap(self) -> float:
        """The farthest that two neighbouring readings of a curve are apart."""
        if self.cell_rows is not None:
            x = np.sort(np.where(np.isnan(self.y), np.nan, self.cell_points), axis=0)
            return float(np.nanmax(np.diff(x, axis=0), initial=0))
        if is_lazy(self.y):
            each = self.y.map_blocks(partial(_longest_gap, x=self.x), chunks=(1, 1), dtype=float)
            return float(each.max())
        return _longest_gap(self.y, self.x).item()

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
    def typical(self) -> Array:
        """A few curves, spread over the range of roughness that all of them show."""
        distinct, where = np.unique(self.x, return_inverse=True)
        if len(distinct) < len(where):  # replicates have no order, and the sample must not need one
            roughness = np.asarray(np.nanvar(self.centred, axis=0))
        else:
            steps = np.diff(self.y[np.argsort(where)], axis=0)
            roughness = np.asarray(np.nansum(steps**2, axis=0))
        count = int(np.clip(len(roughness) // 6, _TYPICAL // 2, _TYPICAL))
        places = (np.arange(count) + 0.5) * len(roughness) / count
        return np.argsort(roughness, kind="stable")[places.astype(int)]

    @cached_property
    def centred(self) -> Array:
        """The data with the weights that the curves share, less the level."""
        return self.block(slice(None))

    def block(self, columns: slice) -> Array:
        """Return some of the weighted curves, less the level."""
        y = self.y[:, columns]
        return self.weighting.apply(y - self.level if self.level else y)

    def with_values(self, y: Lazy, **changes: Any) -> "Problem":
        """Return the problem for other values, keeping the decomposition."""
        other = replace(self, y=y, **changes)
        gaps = other.individual or (not is_lazy(y) and bool(np.isnan(y).any()))
        other = replace(other, gaps=gaps)
        other.__dict__.update(
            {k: v for k, v in self.__dict__.items() if k in ("design", "spectrum", "canonical")}
        )
        return other

    def subset(self, columns: Array) -> "Problem":
        """Return the problem for some of the curves, in memory."""
        own = {name: getattr(self, name) for name in ("cell_rows", "cell_weights")}
        changes = {
            name: np.asarray(cells[:, columns]) for name, cells in own.items() if cells is not None
        }
        return self.with_values(np.asarray(self.y[:, columns]), **changes)

    def vague_precision(self, sigma2: float) -> float | None:
        """Return a prior that lets an unpenalised function vary as much as all the data do."""
        spread = float(np.nanvar(self.centred)) * len(self.x)
        return sigma2 / spread if sigma2 and spread else None

    def restore_level(self, coefs: Array) -> Array:
        """Add the level to coefficients that were fitted without it."""
        return coefs if self.unit is None else coefs + self.level * self.unit[:, None]

    def evaluate(self, coefs: Array) -> Array:
        """Return the curves' values at the cells of y."""
        if self.cell_rows is None:
            return multiply(self.raw_design, coefs) if is_lazy(coefs) else self.raw_design @ coefs
        return np.column_stack(
            [self.raw_design[rows] @ c for rows, c in zip(self.cell_rows.T, coefs.T, strict=True)]
        )


def check_dense(size: int) -> None:
    """Refuse a basis that is too large to decompose."""
    if size > MAX_DENSE_NBASIS:
        raise ValueError(
            f"The basis has {size:,} functions, over the limit of {MAX_DENSE_NBASIS:,} for this "
            "fit; use fewer. Only smooth_basis with B-splines on data in memory goes further."
        )


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _longest_gap(y: Array, x: Array) -> Array:
    order = np.argsort(x)
    seen = ~np.isnan(y)[order].T
    steps = np.diff(np.broadcast_to(x[order], seen.shape)[seen])
    ends = np.cumsum(seen.sum(axis=1))
    steps[ends[(ends > 0) & (ends <= len(steps))] - 1] = 0  # from one curve to the next
    return steps.max(initial=0).reshape(1, 1)


class CriterionSums(NamedTuple):
    """What the criteria need, summed over curves, for each lam."""

    sse: Array
    dof: Array  # residual degrees of freedom
    penalised: Array  # sse plus the penalty
    logdet: Array  # of I - S on the penalised directions, up to a constant
    cells: int  # observations
    unpenalised: int  # parameters


@dataclass(frozen=True)
class Solution:
    """The fit at one lam."""

    coefs: Lazy  # basis x curves
    scores: Lazy  # factors x curves
    df: Array  # of each curve, or one for all; scores count too
    sse: float  # weighted
    dof: float
    leverage: Array | None = None  # of each cell on its own fitted value, if it was asked for


class Solver(Protocol):
    """A problem prepared so that it is cheap to solve for many lam."""

    problem: Problem
    loadings: Array  # weighted; points x factors
    step: float  # of the first scan over lam, in decades

    def span(self) -> tuple[float, float] | None:
        """Return the range of lam over which the fit changes."""

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""

    def solve(self, lam: float) -> Solution:
        """Return the fit."""

    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""

    def inverses(self, lam: float, sigma2: float) -> Iterator[tuple[Any, Any]]:
        """Yield sets of curves, each with the ``H`` that makes ``sigma2 H`` their covariance."""


class Equations(NamedTuple):
    """Unpenalised normal equations of curves observed alike, with any scores eliminated.

    They are in the coordinates of ``Spectrum.axes``, for the data less the problem's level.
    """

    curves: Array
    gram: Array
    rhs: Lazy  # a column for each curve


def without_scores(
    curves: Array, gram: Array, rhs: Array, size: int, precision: Array
) -> Equations:
    """Eliminate the unknowns after the first ``size``, which have this prior."""
    leak = gram[:size, size:] @ np.linalg.pinv(gram[size:, size:] + precision, hermitian=True)
    return Equations(
        curves, gram[:size, :size] - leak @ gram[size:, :size], rhs[:size] - leak @ rhs[size:]
    )


def left_out_errors(residuals: Array, spare: Array) -> Array:
    """Return errors with each cell left out, from one less its leverage."""
    return residuals / np.maximum(spare, _LEAST_SPARE)


def undetermined(what: str) -> ValueError:
    """Return the error for a fit that has no unique answer without a penalty."""
    return ValueError(
        f"{what} cannot determine all the basis functions when lam=0; "
        'use lam="gcv" or lam > 0, or a smaller nbasis.'
    )
