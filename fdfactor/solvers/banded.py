"""Very many B-splines, in time linear in their number.

The normal equations ``(G + lam E'E) c = b`` are useless here: with 50,000 knots and a smooth
curve their condition number passes 1e14. So ``E`` is never squared. The banded system

    [ G     s E' ] [c]   [b]
    [ s E   -I   ] [u] = [0],     s = sqrt(lam),

has the same solution. The trace of the smoother is the derivative of its log determinant with
respect to the scale of ``G``, which one factorisation with a tiny imaginary step gives exactly.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from .._support.arrays import Array, Matrix, slices
from .._support.progress import track
from .gaps import GapSolver
from .grid import GridSolver
from .problem import Problem
from .solver import CriterionSums, Equations, Inverses, Solution, Solver, undetermined
from .spectrum import balance, column_squares

_STEP = 1e-30  # imaginary; its square is far below rounding
_SINGULAR = 1e-10  # a pivot of the scaled equations


class _Layout:
    """Where the coefficients and the penalty's rows stand in the equations of every curve."""

    def __init__(self, root: Matrix) -> None:
        size, rough = root.shape[1], sparse.coo_array(root)
        # Each row of E goes among the coefficients that it touches, which keeps the band narrow.
        touched = np.bincount(rough.row, minlength=root.shape[0])
        centre = np.bincount(rough.row, rough.col, root.shape[0]) / np.maximum(touched, 1)
        place = np.argsort(np.argsort(np.r_[np.arange(size), centre], kind="stable"))
        self.place, self.rest = place[:size], place[size:]
        self.rough = self.rest[rough.row], place[rough.col], rough.data


class _System:
    """The augmented equations of curves that share their points."""

    def __init__(self, design: Matrix, layout: _Layout, y: Array) -> None:
        design = sparse.csr_array(design)
        self.design, self.y = design, y
        self.gram = design.T @ design
        self.scale = self.gram.diagonal().mean()
        self.place, self.rest, self._rough = layout.place, layout.rest, layout.rough
        entries = self._fit(), self._rough
        self.width = int(max(np.abs(i - j).max(initial=0) for i, j, _ in entries))
        self.cells = (3 * self.width + 1) * (len(self.place) + len(self.rest))
        self.rhs = design.T @ y

    def _fit(self) -> tuple[Array, Array, Array]:
        fit = self.gram.tocoo(copy=False)
        return self.place[fit.row], self.place[fit.col], fit.data / self.scale

    def factor(
        self, lam: float, work: Array, buffer: Array | None = None
    ) -> tuple[LinearOperator, float, float]:
        """Return the inverse of ``G + lam E'E``, the smoother's trace, and a log determinant.

        The inverse is kept in ``buffer`` if that is given, and lasts until it is given again.
        """
        width, length = self.width, len(self.place) + len(self.rest)
        bands = work[: (3 * width + 1) * length].reshape(length, -1).T
        bands[:] = 0
        i, j, values = self._fit()
        bands[2 * width + i - j, j] = values * (1 + 1j * _STEP)
        i, j, values = self._rough
        values = values * np.sqrt(lam / self.scale)
        bands[2 * width + i - j, j] = bands[2 * width + j - i, i] = values
        bands[2 * width, self.rest] = -1
        bands, pivots, info = lapack.zgbtrf(bands, width, width, overwrite_ab=True)
        diagonal = bands[2 * width].copy()  # it is read often, and lies far apart
        if info or (lam == 0 and np.abs(diagonal).min() < _SINGULAR):
            raise undetermined(f"{len(self.y)} points")
        room = np.empty(bands.size) if buffer is None else buffer[: bands.size]
        real = room.reshape(length, -1).T
        real[:] = bands.real

        def solve(rhs: Array) -> Array:
            columns = rhs.reshape(len(rhs), -1)
            result = np.empty(columns.shape)
            for block in slices(columns.shape[1], 16):
                padded = np.zeros((length, block.stop - block.start), order="F")
                padded[self.place] = columns[:, block] / self.scale
                solved = lapack.dgbtrs(real, width, width, padded, pivots, overwrite_b=True)[0]
                result[:, block] = solved[self.place]
            return result

        inverse = LinearOperator(self.gram.shape, matvec=solve, matmat=solve, dtype=float)
        trace = np.sum(diagonal.imag / diagonal.real) / _STEP
        return inverse, float(trace), float(np.log(np.abs(diagonal.real)).sum())

    def sse(self, coefs: Array) -> float:
        """Return the sum of squares."""
        return float(np.sum((self.y - self.design @ coefs) ** 2))


class BandedSolver(Solver):
    """Plain smoothing by one banded factorisation for each lam and pattern of gaps."""

    may_overshoot = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        layout = _Layout(problem.design.root)
        self._systems = []
        for cells, rows, curves in problem.patterns:
            design = problem.own_weights(problem.design.matrix[rows], cells, curves)
            y = problem.own_weights(problem.centred[np.ix_(cells, curves)], cells, curves)
            self._systems.append((curves, _System(design, layout, y)))
        counts = (len(np.unique(problem.design.x[rows])) for _, rows, _ in problem.patterns)
        if any(count < problem.design.order for count in counts):
            raise ValueError(
                f"A curve has fewer than {problem.design.order} distinct points, too few for "
                "so large a basis; drop it, or use a smaller nbasis."
            )
        # Shared by all factorisations: fresh memory costs more than the arithmetic does.
        self._work = np.empty(max(system.cells for _, system in self._systems), dtype=complex)
        self._buffer = np.empty(len(self._work))
        # A fixed number of steps, however wide the range, keeps the time linear.
        self.step = float(np.ptp(np.log10(self.span() or (1, 10)))) / 20

    def span(self) -> tuple[float, float] | None:
        """Return the range of lam over which the fit changes."""
        design, share = self.problem.design, self.problem.share
        if not design.root.shape[0]:
            return None
        even = balance(column_squares(design.matrix), column_squares(design.root))[0] * share
        decades = min(2 * design.order * np.log10(design.nbasis) + 2, 24)
        return even * 1e-4, even * 10 ** max(decades, 6)

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""
        size, order = self.problem.design.nbasis, self.problem.design.order
        sums, count = np.zeros((4, len(lams))), sum(system.y.size for _, system in self._systems)
        for k, lam in enumerate(track(lams, "Choosing lam") if len(lams) > 1 else lams):
            for curves, system in self._systems:
                inverse, df, logdet = system.factor(lam, self._work, self._buffer)
                coefs = inverse @ system.rhs
                sse, n = system.sse(coefs), len(curves)
                penalty = lam * np.sum((self.problem.design.root @ coefs) ** 2)
                logs = (size - order) * np.log(max(lam, 1e-300)) - logdet
                sums[:, k] += sse, n * (len(system.y) - df), sse + penalty, n * logs
        unpenalised = order * self.problem.y.shape[1]
        return CriterionSums(sums[0], sums[1], sums[2], sums[3], count, unpenalised)

    def solve(self, lam: float) -> Solution:
        """Return the fit."""
        n = self.problem.y.shape[1]
        coefs, df, sse, count = np.empty((self.problem.design.nbasis, n)), np.empty(n), 0.0, 0
        for curves, system in track(self._systems, "Smoothing"):
            inverse, df[curves], _ = system.factor(lam, self._work)
            coefs[:, curves] = inverse @ system.rhs
            sse, count = sse + system.sse(coefs[:, curves]), count + system.y.size
        coefs = self.problem.restore_level(coefs)
        return Solution(coefs, np.zeros((0, n)), df, sse, count - df.sum())

    def left_out(self, lam: float) -> float:
        """Refuse: a banded factorisation gives the leverages' sum, but not each one."""
        raise ValueError('lam="cv" cannot run with so many basis functions; use lam="gcv".')

    def inverses(self, lam: float, sigma2: float) -> Inverses:
        """Yield each pattern's ``H``, as an operator."""
        for curves, system in self._systems:
            yield curves, system.factor(lam, self._work)[0]

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves, which are dense."""
        return (GapSolver if self.problem.gaps else GridSolver)(self.problem).equations(columns)
