"""Curves that are each observed on their own points, or with their own weights."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Matrix, dense
from .._support.progress import track
from . import solver
from .problem import Problem
from .solver import CriterionSums, DiagonalSums, Equations, Inverses, Solution, Solver
from .spectrum import column_squares, shares_of

_DENSE_CELLS = 4_000_000  # of the design; up to here it is worth rotating it once for all curves
_DENSE_WORK = 5e7  # of a curve's equations, from which the sparse design is the quicker
_EVEN = 1e3  # the largest direction, beside the functions' size, that loses few digits that way
_SINGULAR = 1e-12  # an eigenvalue this small beside the largest is rounding
_UNSEEN = 1e-11  # a direction whose share of data is below this is seen only through rounding
_CANCELLED = 1e-14  # of a sum of squares: what subtraction can leave of it by rounding
_SHAKY = 1e6  # an inverse this large beside its matrix costs a solution too many digits
_JITTER = 1e-15  # on a unit diagonal; it lets a loading coincide with an unpenalised function


class _Pattern(NamedTuple):
    """Curves observed alike, and their normal equations."""

    cells: Array  # rows of y
    rows: Array  # rows of the design
    curves: Array
    y: Array
    gram: Array
    rhs: Array


class GapSolver(Solver):
    """Solves each pattern of gaps exactly, in coordinates where the penalty is diagonal.

    Weighted loadings are extra columns. ``precision`` is a prior on their scores, as a multiple of
    the noise's precision, so that a curve with few points gets small scores.
    """

    quick_at_one_lam = False  # as a subclass may be, which need not decompose each curve

    def __init__(
        self, problem: Problem, loadings: Array | None = None, precision: Array | None = None
    ) -> None:
        super().__init__(problem, loadings)
        self.spectrum = spectrum = problem.design.spectrum
        self.directions = spectrum.axes
        self.size = self.directions.shape[1]
        self.precision = np.zeros((self.rank, self.rank)) if precision is None else precision
        self.penalty = np.r_[spectrum.penalty, np.zeros(self.rank)]
        self.free = int(np.sum(spectrum.roughness == 0))
        self._decomposed: DiagonalSums | None = None

    @cached_property
    def _columns(self) -> Array | None:
        """The design in these coordinates, and the loadings; None if it is best left sparse."""
        design = self.problem.design.matrix
        if sparse.issparse(design):
            if np.prod(design.shape) > _DENSE_CELLS:
                return None
            slow = len(self.problem.y) * self.size**2 > _DENSE_WORK
            if slow and np.abs(self.directions).max() * column_squares(design).max() ** 0.5 < _EVEN:
                return None
        return np.hstack([design @ self.directions, self.loadings])

    def _pattern(self, cells: Array, rows: Array, curves: Array) -> _Pattern:
        def weigh(matrix: Matrix) -> Matrix:
            return self.problem.own_weights(matrix, cells, curves)

        y = weigh(self.problem.centred[np.ix_(cells, curves)])
        if self._columns is not None:
            x = weigh(self._columns[rows])
            return _Pattern(cells, rows, curves, y, x.T @ x, x.T @ y)
        x = weigh(self.problem.design.matrix[rows])
        a = weigh(self.loadings[rows])
        t = self.directions
        cross = t.T @ (x.T @ a)
        gram = np.block([[t.T @ dense(x.T @ x) @ t, cross], [cross.T, a.T @ a]])
        return _Pattern(cells, rows, curves, y, gram, np.vstack([t.T @ (x.T @ y), a.T @ y]))

    def _patterns(self, label: str) -> Iterator[_Pattern]:
        return (self._pattern(*where) for where in track(self.problem.patterns, label))

    def _residuals(self, pattern: _Pattern, both: Array) -> Array:
        """Return what coordinates and scores leave."""
        if self._columns is not None:
            fitted = self._columns[pattern.rows] @ both
        else:
            coefs = self.directions @ both[: self.size]
            fitted = self.problem.design.matrix[pattern.rows] @ coefs
            fitted += self.loadings[pattern.rows] @ both[self.size :]
        return pattern.y - self.problem.own_weights(fitted, pattern.cells, pattern.curves)

    def _solved(self, pattern: _Pattern, inverse: Array, lam: float) -> Array:
        """Return coordinates and scores. A tiny lam over a long gap needs the residuals' help."""
        both = inverse @ pattern.rhs
        if (inverse.diagonal() * pattern.gram.diagonal()).max() < _SHAKY:
            return both
        prior = self._with_prior(pattern)[0] - pattern.gram + np.diag(lam * self.penalty)
        design, loadings = self.problem.design.matrix[pattern.rows], self.loadings[pattern.rows]
        for _ in range(3):
            left = self._residuals(pattern, both)
            left = self.problem.own_weights(left, pattern.cells, pattern.curves)
            pull = np.vstack([self.directions.T @ (design.T @ left), loadings.T @ left])
            both += inverse @ (pull - prior @ both)
        return both

    @cached_property
    def _tilt(self) -> Array:
        """The projection off the constant, among the unpenalised functions."""
        design = self.problem.design
        if design.unit is None:
            return np.eye(self.free)
        flat = design.spectrum.project(design.matrix @ design.unit)[: self.free]
        return np.eye(self.free) - np.outer(flat, flat) / (flat @ flat)

    def _with_prior(self, pattern: _Pattern, vague: float | None = None) -> tuple[Array, int]:
        """Return the normal matrix with its priors, and how many observations those are worth.

        Where too few points leave an unpenalised function open, the flattest curve is taken.
        """
        total, free = pattern.gram.copy(), self.free
        total[self.size :, self.size :] += self.precision
        values, vectors = np.linalg.eigh(total[:free, :free])
        open_ = vectors[:, values <= _SINGULAR * values.max(initial=0)]
        if open_.size:
            if free == self.size:
                raise solver.undetermined(f"A curve with {len(pattern.rows)} points")
            pinned = np.linalg.qr(self._tilt @ open_)[0]
            weight = (values.max() or 1) if vague is None else vague
            total[:free, :free] += pinned @ pinned.T * weight
        return total, self.rank + open_.shape[1]

    def _inverse(self, pattern: _Pattern, lam: float, vague: float | None = None) -> Array:
        total = self._with_prior(pattern, vague)[0] + np.diag(lam * self.penalty)
        size = np.sqrt(np.maximum(np.diag(total), 1e-300))
        scaled = total / np.outer(size, size)
        if lam == 0 and np.linalg.eigvalsh(scaled)[0] < _SINGULAR:
            raise solver.undetermined(f"A curve with {len(pattern.rows)} points")
        scaled.flat[:: len(scaled) + 1] += _JITTER
        return np.linalg.inv(scaled) / np.outer(size, size)

    def _detrended(self, pattern: _Pattern, gram: Array) -> tuple[float, Array]:
        """Return the sum of squares and the right-hand side, less the unpenalised fit.

        Taking it off changes no residual, and leaves less to cancel.
        """
        free, trend = slice(self.free), np.zeros_like(pattern.rhs)
        trend[free] = np.linalg.solve(gram[free, free], pattern.rhs[free])
        return float(np.sum(self._residuals(pattern, trend) ** 2)), pattern.rhs - gram @ trend

    def _shrinkage(self, pattern: _Pattern, pivot: float) -> tuple[Array, Array, Array, float, int]:
        """Diagonalise one pattern's fit and penalty together, about the lam ``pivot``.

        Returns its smoother as directions that it shrinks one by one, as `DiagonalSums` takes them.
        """
        gram, extra = self._with_prior(pattern)
        total, rhs = self._detrended(pattern, gram)
        shares, directions = shares_of(gram, pivot * self.penalty)
        readings, sharing = len(pattern.rows) + extra, len(pattern.curves)
        live = min(int(np.sum(shares > _UNSEEN)), readings)
        shares = shares[:live]
        shares[: self.free + self.rank] = 1
        energy = np.sum((directions[:, :live].T @ rhs) ** 2, axis=1) / shares
        floor = max(total - energy.sum(), _CANCELLED * total) if live < readings else 0.0
        roughness = (1 - shares) / (pivot * shares)
        return roughness, energy, np.full(live, sharing), floor, readings * sharing

    @property
    def guided(self) -> bool:
        """Whether each lam costs a pass over the curves, as it does until they are decomposed."""
        return self.quick_at_one_lam and self._decomposed is None

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of; a prior counts as observations."""
        if self._decomposed is None:
            # The lam in the middle of a curve's range, about which it is best decomposed.
            rough = self.spectrum.roughness[self.spectrum.roughness > 0]
            pivot = self.problem.share / np.sqrt(rough[0] * rough[-1]) if len(rough) else 1.0
            parts = [self._shrinkage(pattern, pivot) for pattern in self._patterns("Choosing lam")]
            roughness, energy, curves, floors, counts = zip(*parts, strict=True)
            joined = np.concatenate(roughness), np.concatenate(energy), np.concatenate(curves)
            self._decomposed = DiagonalSums(*joined, sum(floors), sum(counts))
        return self._decomposed.at(lams)

    def of_some(self, curves: Array) -> "GapSolver":
        """Return the solver of some of the curves."""
        return GapSolver(self.problem.subset(curves), self.loadings, self.precision)

    @cached_property
    def _sample(self) -> "GapSolver":
        return self.of_some(self.problem.typical_curves())

    def sample_terms(self, lams: Array) -> CriterionSums:
        """Return `terms` for a few curves, whose criterion has about the shape of that of all."""
        return (self if self._decomposed else self._sample).terms(lams)

    @cached_property
    def _overlaps(self) -> Matrix:
        """Ones for the pairs of functions that share a point of the sparse design."""
        used = self.problem.design.matrix != 0
        return sparse.csr_array(used.T @ used, dtype=float)

    def _leverage(self, pattern: _Pattern, inverse: Array) -> Array:
        cells, rows, curves, *_ = pattern
        if self._columns is not None:
            x = self.problem.own_weights(self._columns[rows], cells, curves)
            return np.einsum("ij,ij->i", x @ inverse, x)
        x = self.problem.own_weights(self.problem.design.matrix[rows], cells, curves)
        a = self.problem.own_weights(self.loadings[rows], cells, curves)
        t, own, scores = self.directions, slice(self.size), slice(self.size, None)
        banded = sparse.csr_array(self._overlaps * (t @ inverse[own, own] @ t.T))
        rest = 2 * (x @ (t @ inverse[own, scores])) + a @ inverse[scores, scores]
        return ((x @ banded) * x).sum(axis=1) + np.einsum("ij,ij->i", rest, a)

    def solve(self, lam: float, leverage: bool = False) -> Solution:
        """Return the fit, with each cell's leverage if asked."""
        hat = np.zeros(self.problem.y.shape) if leverage else None
        n = self.problem.y.shape[1]
        both, df, sse, dof = np.empty((self.size + self.rank, n)), np.empty(n), 0.0, 0.0
        for pattern in self._patterns("Smoothing"):
            inverse, curves = self._inverse(pattern, lam), pattern.curves
            used = np.sum(inverse * pattern.gram, axis=1)
            # As in the paper, df counts each factor as one; dof allows for their shrinkage.
            df[curves] = used[: self.size].sum() + self.rank
            both[:, curves] = self._solved(pattern, inverse, lam)
            sse += float(np.sum(self._residuals(pattern, both[:, curves]) ** 2))
            dof += pattern.y.size - len(curves) * used.sum()
            if hat is not None:
                hat[np.ix_(pattern.cells, curves)] = self._leverage(pattern, inverse)[:, None]
        coefs = self.problem.restore_level(self.directions @ both[: self.size])
        return Solution(coefs, both[self.size :], df, sse, dof, hat)

    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""
        problem, fit = self.problem, self.solve(lam, leverage=True)
        residuals = problem.whiten(problem.y - self.fitted(fit))
        errors = solver.left_out_errors(residuals, 1 - np.asarray(fit.leverage))
        return float(np.nanmean(errors**2))

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves, a pattern at a time."""
        wanted, size = np.zeros(self.problem.y.shape[1], dtype=bool), self.size
        wanted[columns] = True
        for cells, rows, curves in track(self.problem.patterns, "Summing curves"):
            if len(curves := curves[wanted[curves]]):
                *_, gram, rhs = self._pattern(cells, rows, curves)
                yield solver.without_scores(curves, gram, rhs, size, self.precision)

    def inverses(self, lam: float, sigma2: float) -> Inverses:
        """Yield each pattern's ``H``."""
        return self.inverses_under(lam, self.problem.vague_precision(sigma2))

    def inverses_under(self, lam: float, vague: float | None) -> Inverses:
        """Yield the same, given the prior on what a curve's points leave open."""
        for pattern in self._patterns("Standard errors"):
            inverse = self._inverse(pattern, lam, vague)[: self.size, : self.size]
            yield pattern.curves, self.directions @ inverse @ self.directions.T
