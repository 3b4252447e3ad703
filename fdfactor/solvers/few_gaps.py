"""Curves with a few gaps each: the complete problem, less a few rows.

With ``H`` the complete smoother and ``M`` a curve's gaps, the values ``(I - H_MM)⁻¹ (H y)_M`` fill
the gaps so that they leave no residual. Smoothing the filled curve is then smoothing the readings.
A prior on the scores is further rows, with readings of 0.
"""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, slices
from .gaps import GapSolver
from .problem import Problem
from .solver import CriterionSums, Solution

_LEAST_PATTERNS = 24  # with fewer, each one's own decomposition is as quick
_LEAST_CELLS = 10_000
_MOST_POINTS = 1000  # the smoother is a points x points matrix
_MOST_GAIN = 1e6  # on the diagonal of (I - H_MM)⁻¹; beyond it too many digits are lost
_FEW_LAMS = 3
_BLOCK_CELLS = 200_000


class _Filled(NamedTuple):
    """The curves with few gaps, at one lam."""

    values: Array  # rows x curves, with the gaps filled
    residuals: Array
    df: Array
    logdet: float  # without the gaps' part
    hat: Array
    gains: list[Array]  # (I - H_MM)⁻¹, for each block of curves
    scoring: Array  # from filled values to scores
    shaky: Array  # which curves' gaps this lam leaves ill determined


class _Block(NamedTuple):
    """Curves with equally many gaps."""

    curves: Array
    rows: Array  # of their gaps
    gaps: Array  # their flat places among the readings
    cells: Array  # the flat places of their pairs in a smoother


def _few(problem: Problem, rank: int) -> Array:
    """Return which curves have so few gaps that filling them is quick and safe."""
    points, spectrum = len(problem.y), problem.design.spectrum
    spare = points - 2 * (problem.design.order + rank + 1)
    return problem.gap_counts <= min(points // 3, 1.5 * len(spectrum.roughness), spare)


def has_few_gaps(problem: Problem, rank: int) -> bool:
    """Tell whether filling gaps is quicker than a decomposition for each pattern of them."""
    return bool(
        not problem.individual
        and len(problem.y) <= min(_MOST_POINTS, 20 * problem.y.shape[1])
        and problem.pattern_count >= _LEAST_PATTERNS
        and _few(problem, rank).mean() > 0.5
    )


def is_large(problem: Problem) -> bool:
    """Tell whether a guided search for lam is worth the digits that it gives up."""
    return problem.y.size >= _LEAST_CELLS


def in_memory_solver(
    problem: Problem, loadings: Array | None, precision: Array | None
) -> GapSolver:
    """Return the quicker of the two solvers for curves with gaps."""
    few = has_few_gaps(problem, 0 if loadings is None else loadings.shape[1])
    return (FewGapSolver if few else GapSolver)(problem, loadings, precision)


class FewGapSolver(GapSolver):
    """Fills the gaps of most curves together, and leaves the rest to `GapSolver`."""

    def __init__(self, problem: Problem, loadings: Array | None, precision: Array | None) -> None:
        super().__init__(problem, loadings, precision)
        self.quick_at_one_lam = is_large(problem)
        values, vectors = np.linalg.eigh(self.precision)
        self.columns = np.vstack([self.loadings, (vectors * np.sqrt(np.maximum(values, 0))).T])
        self.vectors = np.pad(self.spectrum.vectors, ((0, self.rank), (0, 0)))
        self._last: tuple[float, _Filled | None] = np.nan, None
        self._sums: dict[float, CriterionSums] = {}
        self._divide(_few(problem, self.rank))

    def _divide(self, few: Array) -> None:
        """Take these curves for filling, and prepare what no lam changes."""
        self.few, self.rest = few, None if few.all() else self.of_some(np.flatnonzero(~few))
        y = self.problem.centred if self.rest is None else self.problem.centred[:, few]
        self._readings = np.zeros((len(self.vectors), y.shape[1]))  # with 0 in the gaps
        np.copyto(self._readings[: len(y)], y, where=~np.isnan(y))
        self._along, self._blocks = self.vectors.T @ self._readings, self._by_gap_count()

    def _by_gap_count(self) -> list[_Block]:
        counts, blocks = self.problem.gap_counts[self.few], []
        where = np.flatnonzero(np.isnan(self.problem.y).T[self.few]) % len(self.problem.y)
        starts = np.cumsum(counts) - counts
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for curves in np.array_split(alike, -(-len(alike) * count**2 // _BLOCK_CELLS) or 1):
                rows = where[starts[curves, None] + np.arange(count)]
                cells = rows[:, :, None] * len(self.vectors) + rows[:, None]
                blocks.append(_Block(curves, rows, rows * len(counts) + curves[:, None], cells))
        return blocks

    def _fill(self, lam: float) -> _Filled:
        removed, u, y = self.spectrum.removed(lam), self.vectors, self._readings
        left = self.columns - u @ ((1 - removed)[:, None] * (u.T @ self.columns))
        lower = np.linalg.cholesky(self.columns.T @ left)
        half = np.linalg.inv(lower)
        root = np.hstack([u * np.sqrt(1 - removed), left @ half.T])
        hat, inner = root @ root.T, root.T @ root
        annihilator, drift = np.eye(len(hat)) - hat, (root - root @ inner) @ root.T
        along = np.vstack([np.sqrt(1 - removed)[:, None] * self._along, half @ left.T @ y])
        smooth, values, df = root @ along, y.copy(), np.full(y.shape[1], np.trace(inner))
        each = np.log(removed[removed > 0]).sum() - 2 * np.log(np.diag(lower)).sum()
        logdet = float(y.shape[1] * each)
        gains, shaky = [], np.zeros(len(df), bool)
        for curves, _, gaps, cells in self._blocks:
            gains.append(gain := np.linalg.inv(annihilator.take(cells)))
            diagonal = np.einsum("ijj->ij", gain)  # at least 1, but for rounding
            shaky[curves] = ~((diagonal > 0.5) & (diagonal < _MOST_GAIN)).all(axis=1)
            values.put(gaps, gain @ smooth.take(gaps)[..., None])
            df[curves] -= np.einsum("ijk,ijk->i", gain, drift.take(cells))
        residuals = np.subtract(values, np.matmul(root, root.T @ values, out=smooth), out=smooth)
        return _Filled(values, residuals, df, logdet, hat, gains, half.T @ half @ left.T, shaky)

    def _filled(self, lam: float) -> _Filled | None:
        """Return the filled curves, or None where this lam leaves the gaps ill determined."""
        if self._last[0] != lam:
            try:
                filled = self._fill(lam) if lam > 0 else None
                while filled and filled.shaky.any():
                    few = self.few.copy()
                    few[few] = ~filled.shaky
                    if few.mean() < 0.5:
                        raise np.linalg.LinAlgError
                    self._divide(few)
                    filled = self._fill(lam)
                self._last = lam, filled
            except np.linalg.LinAlgError:
                self._last = lam, None
        return self._last[1]

    def sums_at(self, lam: float, logdet: bool) -> CriterionSums | None:
        """Return `terms` at one lam, if filling can give them; only REML needs their ``logdet``."""
        if (lam not in self._sums or logdet) and (filled := self._filled(lam)):
            logs = (np.linalg.slogdet(gain)[1].sum() for gain in filled.gains)
            gaps = sum(logs) if logdet else np.nan
            cells = int(filled.values.size - self.problem.gap_counts[self.few].sum())
            sse = np.vdot(filled.residuals, filled.residuals)
            penalised = np.vdot(filled.residuals, filled.values)
            sums = np.array([[sse], [cells - filled.df.sum()], [penalised], [filled.logdet + gaps]])
            own = CriterionSums._make([*sums, cells, len(filled.df) * (self.free + self.rank)])
            rest = [] if self.rest is None else [self.rest.terms(np.array([lam]))]
            self._sums[lam] = CriterionSums.total([own, *rest])
        return self._sums.get(lam)

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of; for many lam, by decomposing each curve.

        One lam alone is asked for its degrees of freedom, and its ``logdet`` may be NaN.
        """
        quick = len(lams) <= _FEW_LAMS and self._decomposed is None
        each = [sums for lam in lams if quick and (sums := self.sums_at(lam, len(lams) > 1))]
        if len(each) < len(lams):
            return super().terms(lams)
        sse, dof, penalised, logdet = map(np.concatenate, list(zip(*each, strict=True))[:4])
        return CriterionSums(sse, dof, penalised, logdet, *each[0][4:])

    def _leverages(self, filled: _Filled, first: int) -> Array:
        """Return those of the rows from ``first`` on, rows x curves."""
        hat = filled.hat[:, first:]
        result = np.diag(filled.hat)[first:] + np.zeros((len(filled.df), 1))
        for (curves, rows, *_), gain in zip(self._blocks, filled.gains, strict=True):
            for some in slices(len(curves), _BLOCK_CELLS // (4 * rows.shape[1] * hat.shape[1] + 1)):
                across = hat[rows[some]]
                result[curves[some]] += np.einsum("ijk,ijk->ik", gain[some] @ across, across)
        return result.T

    def solve(self, lam: float, leverage: bool = False) -> Solution:
        """Return the fit, with each cell's leverage if asked."""
        if (filled := self._filled(lam)) is None:
            return super().solve(lam, leverage)
        p, n = self.problem.y.shape
        few = slice(None) if self.rest is None else self.few  # a slice spares copies
        coefs = np.empty((len(self.directions), n))
        scores = np.empty((self.rank, n))
        df = np.empty(n)
        scores[:, few], df[few] = filled.scoring @ filled.values, filled.df
        along = self.vectors.T @ filled.values - self.vectors.T @ self.columns @ scores[:, few]
        kept = self.spectrum.directions * (1 - self.spectrum.removed(lam))
        coefs[:, few] = self.problem.restore_level(kept @ along)
        shares, hat = self._leverages(filled, 0 if leverage else p), None
        sse = float(np.vdot(filled.residuals[:p], filled.residuals[:p]))
        readings = np.sum(p - self.problem.gap_counts[few])
        dof = float(readings - filled.df.sum() + shares[len(shares) - self.rank :].sum())
        if leverage:
            hat = np.zeros((p, n))
            hat[:, few] = np.where(np.isnan(self.problem.y[:, few]), 0, shares[:p])
        if self.rest is not None:
            rest = self.rest.solve(lam, leverage)
            others = np.delete(np.arange(n), few)
            coefs[:, others], scores[:, others], df[others] = rest.coefs, rest.scores, rest.df
            sse, dof = sse + rest.sse, dof + rest.dof
            if hat is not None:
                hat[:, others] = rest.leverage
        return Solution(coefs, scores, df, sse, dof, hat)
