"""Curves that are each observed on their own points."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._support.arrays import Array, dense
from .._support.progress import track
from .problem import Problem, Solution, Terms, diagonal_terms, undetermined

_DENSE_CELLS = 4_000_000


class GapSolver:
    """Solves each pattern of gaps exactly, in coordinates where the penalty is diagonal.

    Weighted loadings are extra columns. ``precision`` is a prior on their scores, as a multiple of
    the noise's precision, so that a curve with few points gets small scores.
    """

    step = 0.25

    def __init__(
        self, problem: Problem, loadings: Array | None = None, precision: Array | None = None
    ) -> None:
        self.problem, spectrum = problem, problem.spectrum
        self.loadings = np.zeros((problem.design.shape[0], 0)) if loadings is None else loadings
        self.rank, self.size = self.loadings.shape[1], problem.design.shape[1]
        self.precision = np.zeros((self.rank, self.rank)) if precision is None else precision
        self.directions = np.hstack([spectrum.directions, spectrum.unseen])
        self.penalty = np.r_[
            spectrum.roughness, np.ones(spectrum.unseen.shape[1]), np.zeros(self.rank)
        ]
        self.free = int(np.sum(spectrum.roughness == 0))
        # The pooled design of ragged curves holds all their points, and each curve only its share.
        self.share = 1 if problem.cell_rows is None else 1 / problem.y.shape[1]
        small = np.prod(problem.design.shape) <= _DENSE_CELLS or not sparse.issparse(problem.design)
        self._columns = (
            np.hstack([problem.design @ self.directions, self.loadings]) if small else None
        )

    def span(self) -> tuple[float, float] | None:
        """Return the range of lam over which the fit changes."""
        span = self.problem.spectrum.span()
        return span and (span[0] * self.share, span[1] * self.share)

    def _normal_equations(self, rows: Array, y: Array) -> tuple[Array, Array]:
        if self._columns is not None:
            x = self._columns[rows]
            return x.T @ x, x.T @ y
        x, a, t = self.problem.design[rows], self.loadings[rows], self.directions
        cross = t.T @ (x.T @ a)
        gram = np.block([[t.T @ dense(x.T @ x) @ t, cross], [cross.T, a.T @ a]])
        return gram, np.vstack([t.T @ (x.T @ y), a.T @ y])

    def _predict(self, rows: Array, both: Array) -> Array:
        if self._columns is not None:
            return self._columns[rows] @ both
        smooth = self.problem.design[rows] @ (self.directions @ both[: self.size])
        return smooth + self.loadings[rows] @ both[self.size :]

    @cached_property
    def _tilt(self) -> Array:
        """The projection off the constant, among the unpenalised functions."""
        problem = self.problem
        if problem.unit is None:
            return np.eye(self.free)
        flat = problem.spectrum.project(problem.design @ problem.unit)[: self.free]
        return np.eye(self.free) - np.outer(flat, flat) / (flat @ flat)

    def _prior(self, gram: Array, count: int, vague: float | None = None) -> tuple[Array, int]:
        """Return what is added to the normal equations, and how many observations it is worth.

        Where too few points leave an unpenalised function open, the flattest curve is taken.
        """
        prior, free = np.zeros_like(gram), self.free
        prior[self.size :, self.size :] = self.precision
        values, vectors = np.linalg.eigh(gram[:free, :free])
        open_ = vectors[:, values <= 1e-12 * values.max(initial=0)]
        if open_.size:
            if free == self.size:
                raise undetermined(f"A curve with {count} points")
            pinned = np.linalg.qr(self._tilt @ open_)[0]
            prior[:free, :free] = (
                pinned @ pinned.T * (values.max() or 1 if vague is None else vague)
            )
        return prior, self.rank + open_.shape[1]

    def _systems(self, label: str) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        for cells, rows, curves in track(self.problem.patterns, label):
            y = self.problem.centred[np.ix_(cells, curves)]
            yield rows, curves, y, *self._normal_equations(rows, y)

    def _inverse(self, matrix: Array, lam: float, count: int) -> Array:
        total = matrix + np.diag(lam * self.penalty)
        size = np.sqrt(np.maximum(np.diag(total), 1e-300))
        scaled = total / np.outer(size, size)
        if lam == 0 and np.linalg.eigvalsh(scaled)[0] < 1e-12:
            raise undetermined(f"A curve with {count} points")
        scaled.flat[:: len(scaled) + 1] += 1e-15
        return np.linalg.inv(scaled) / np.outer(size, size)

    @cached_property
    def _diagonal(self) -> tuple[Array, Array, Array, float, int]:
        """Each pattern's own spectrum, all in one list."""
        rough = self.problem.spectrum.roughness[self.free :]
        middle = self.share / np.sqrt(rough[0] * rough[-1]) if len(rough) else 1.0
        parts, floor, count = [], 0.0, 0
        for rows, curves, y, gram, rhs in self._systems("Choosing lam"):
            prior, extra = self._prior(gram, len(rows))
            gram = gram + prior
            # Taking off the unpenalised fit changes no residual, and leaves less to cancel.
            free = slice(self.free)
            trend = np.zeros_like(rhs)
            trend[free] = np.linalg.solve(gram[free, free], rhs[free])
            total, rhs = np.sum((y - self._predict(rows, trend)) ** 2), rhs - gram @ trend
            matrix = gram + np.diag(middle * self.penalty)
            size = np.sqrt(np.diag(matrix))
            white = (
                np.linalg.inv(
                    np.linalg.cholesky(matrix / np.outer(size, size) + 1e-15 * np.eye(len(size)))
                )
                / size
            )
            seen, rotation = np.linalg.eigh(white @ gram @ white.T)
            live = min(int(np.sum(seen > 1e-11)), len(rows) + extra)
            seen, rotation = np.minimum(seen[::-1][:live], 1), rotation[:, ::-1][:, :live]
            seen[: self.free + self.rank] = 1
            energy = np.sum((rotation.T @ (white @ rhs)) ** 2, axis=1) / seen
            floor += max(total - energy.sum(), 1e-14 * total) if live < len(rows) + extra else 0
            count += (len(rows) + extra) * len(curves)
            parts.append(((1 - seen) / (middle * seen), energy, np.full(live, len(curves))))
        roughness, energy, sharing = map(np.concatenate, zip(*parts, strict=True))
        return roughness, energy, sharing, floor, count

    def terms(self, lams: Array) -> Terms:
        """Return the sums that criteria are made of; a prior counts as observations."""
        return diagonal_terms(lams, *self._diagonal)

    def solve(self, lam: float) -> Solution:
        """Return the fit."""
        n = self.problem.y.shape[1]
        both, df, sse, dof = np.empty((self.size + self.rank, n)), np.empty(n), 0.0, 0.0
        for rows, curves, y, gram, rhs in self._systems("Smoothing"):
            inverse = self._inverse(gram + self._prior(gram, len(rows))[0], lam, len(rows))
            used = np.sum(inverse * gram, axis=1)
            # As in the paper, df counts each factor as one; dof allows for their shrinkage.
            both[:, curves], df[curves] = inverse @ rhs, used[: self.size].sum() + self.rank
            sse += float(np.sum((y - self._predict(rows, both[:, curves])) ** 2))
            dof += y.size - len(curves) * used.sum()
        coefs = self.problem.restore_level(self.directions @ both[: self.size])
        return Solution(coefs, both[self.size :], df, sse, dof)

    def inverses(self, lam: float, sigma2: float) -> Iterator[tuple[Any, Any]]:
        """Yield each pattern's ``H``. A function left open may vary as much as all the data do."""
        spread = np.nanvar(self.problem.centred) * len(self.problem.x)
        vague = sigma2 / spread if sigma2 and spread else None
        for rows, curves, _, gram, _ in self._systems("Standard errors"):
            inverse = self._inverse(gram + self._prior(gram, len(rows), vague)[0], lam, len(rows))
            yield curves, self.directions @ inverse[: self.size, : self.size] @ self.directions.T
