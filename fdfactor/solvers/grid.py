"""Complete curves on one grid, with or without given loadings."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._support.arrays import Array, Lazy, is_lazy, jittered_inverse, multiply
from .._support.checks import within_limit
from .._support.progress import track
from . import solver
from .problem import Problem, column_blocks
from .solver import CriterionSums, DiagonalSums, Equations, Inverses, Solution, Solver
from .spectrum import Spectrum

_CANCELLED = 1e-4  # a difference this small beside its terms has lost too many digits to keep
_ROUNDING = 1e-14  # of the plain sum of squares: the least that factors can be seen to leave


class ProjectedData:
    """The sufficient statistics, split into their parts inside and outside the basis' span."""

    def __init__(self, problem: Problem, spectrum: Spectrum) -> None:
        self.problem, self.spectrum = problem, spectrum
        table = problem.design.weighting.apply(problem.moments.table(problem.level))
        self.inside, self.outside = split(spectrum, table)
        self.floor = float(np.vdot(self.outside, self.outside))
        self.energy = np.einsum("ij,ij->i", self.inside, self.inside)

    @cached_property
    def sums(self) -> DiagonalSums:
        """The criteria's sums without factors."""
        p, n = self.problem.y.shape
        return DiagonalSums(self.spectrum.roughness, self.energy, n, self.floor, p * n)


def split(spectrum: Spectrum, y: Array) -> tuple[Array, Array]:
    """Return coordinates in the basis' span, and what is left outside it."""
    inside = spectrum.project(y)
    return inside, np.zeros_like(y) if len(inside) == len(y) else y - spectrum.expand(inside)


class GridSolver(Solver):
    """Solves through the spectrum; weighted loadings ``A`` enter as an update of low rank.

    The scores are ``(A'(I - S)A)^-1 A'(I - S)y`` and the curves smooth ``y - Af``, which equals
    the paper's estimator without its projection matrix. That inverse is jittered, as a loading
    may itself be an unpenalised function.
    """

    step = 0.2

    def __init__(
        self, problem: Problem, loadings: Array | None = None, data: ProjectedData | None = None
    ) -> None:
        super().__init__(problem, loadings)
        self._data = data
        self.spectrum = problem.design.spectrum if data is None else data.spectrum
        self.inside, self.outside = split(self.spectrum, self.loadings)
        self._outside_gram = self.outside.T @ self.outside
        self._last: tuple[float, CriterionSums, Array] | None = None

    @cached_property
    def data(self) -> ProjectedData:
        """The data in the spectrum's coordinates."""
        return self._data or ProjectedData(self.problem, self.spectrum)

    @cached_property
    def _plain(self) -> DiagonalSums:
        problem = self.problem
        if self._data or self.rank or is_lazy(problem.y):
            return self.data.sums
        energy, floor = np.zeros(len(self.spectrum.roughness)), 0.0
        for block in track(column_blocks(problem.y, 16), "Reading curves"):
            y = problem.block(block)
            inside = self.spectrum.project(y)
            energy += (squares := np.einsum("ij,ij->i", inside, inside))
            if len(inside) < len(y):
                total = np.einsum("ij,ij->", y, y)
                rest = total - squares.sum()
                if rest < _CANCELLED * total:
                    rest = np.sum((y - self.spectrum.expand(inside)) ** 2)
                floor += float(rest)
        n = problem.y.shape[1]
        return DiagonalSums(self.spectrum.roughness, energy, n, floor, problem.y.size)

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """``A'`` times the loadings and the data: by direction inside the span, and outside it."""
        inside = self.inside[..., None] * np.hstack([self.inside, self.data.inside])[:, None]
        outside = np.hstack([self._outside_gram, self.outside.T @ self.data.outside])
        return inside.reshape(len(inside), -1), outside

    def _scored(self, lams: Array) -> tuple[CriterionSums, Array]:
        """Return `terms`, and `table_scores` for each lam."""
        plain, (inside, outside), r = self._plain.at(lams), self._columns, self.rank
        removed = self.spectrum.removed(lams)
        # One product gives A'MA and A'MY for every lam, with M both I - S and its square.
        products = (np.concatenate([removed, removed**2]) @ inside).reshape(2, len(lams), r, -1)
        products += outside
        once, twice = products
        inverse = jittered_inverse(once[..., :r])
        scores, gram = inverse @ once[..., r:], twice[..., :r]
        sse = plain.sse + np.einsum("lrm,lrm->l", scores, gram @ scores - 2 * twice[..., r:])
        # Near interpolation the inverse is mostly rounding, which must not pass for spare df.
        doubt = 1e-15 * np.einsum("lrr,lss->l", inverse, gram)
        dof = plain.dof - self.problem.y.shape[1] * (np.einsum("lrs,lrs->l", inverse, gram) + doubt)
        return CriterionSums(np.maximum(sse, _ROUNDING * plain.sse), dof, *plain[2:]), scores

    def _at(self, lam: float) -> tuple[CriterionSums, Array]:
        """Return the same for one lam, which a fit asks about many times."""
        if self._last is None or self._last[0] != lam:
            self._last = lam, *self._scored(np.array([lam]))
        return self._last[1:]

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of."""
        if not self.rank:
            return self._plain.at(lams)
        return (self._at(float(lams[0])) if len(lams) == 1 else self._scored(lams))[0]

    def table_scores(self, lam: float) -> Array:
        """Return the scores of the data's columns, which have the curves' ``F'F``."""
        return self._at(lam)[1][0] if self.rank else np.zeros((0, self.data.inside.shape[1]))

    def smooth_coordinates(self, lam: float) -> Array:
        """Return the data's smooth part, in the spectrum's coordinates."""
        kept = 1 / (1 + lam * self.spectrum.roughness)
        return kept[:, None] * (self.data.inside - self.inside @ self.table_scores(lam))

    def _pieces(self, lam: float) -> tuple[Array, Array, Array]:
        """Return the shares kept, ``(I - S)A``, and the inverse of ``A'(I - S)A``."""
        if lam == 0 and self.spectrum.unseen.size:
            raise solver.undetermined(f"{len(self.problem.y)} points")
        rough = self.spectrum.removed(lam)[:, None] * self.inside
        inverse = jittered_inverse(self.inside.T @ rough + self._outside_gram)
        kept = 1 / (1 + lam * self.spectrum.roughness)
        return kept, self.spectrum.expand(rough) + self.outside, inverse

    def linear_map(self, lam: float) -> Array:
        """Return the matrix that takes a raw curve to its coefficients and then its scores."""
        problem, spectrum = self.problem, self.spectrum
        what = "The map from data to coefficients"
        within_limit(what, "use a smaller basis", *problem.design.matrix.shape)
        kept, rough, inverse = self._pieces(lam)
        scores = inverse @ rough.T
        coefs = (spectrum.directions * kept) @ (spectrum.vectors.T - self.inside @ scores)
        whole = problem.design.weighting.apply(np.vstack([coefs, scores]).T, transpose=True).T
        if problem.design.unit is not None:  # constants come back to the last digit, however large
            wanted = np.concatenate([problem.design.unit, np.zeros(self.rank)])
            whole += ((wanted - whole.sum(axis=1)) / whole.shape[1])[:, None]
        return whole

    def _apply(self, lam: float) -> Lazy:
        problem, spectrum = self.problem, self.spectrum
        many = spectrum.explicit and problem.y.shape[1] > len(spectrum.roughness)
        if many or is_lazy(problem.y):
            return multiply(self.linear_map(lam), problem.y)
        kept, rough, inverse = self._pieces(lam)
        parts = []
        for block in track(column_blocks(problem.y, 16), "Smoothing"):
            y = problem.block(block)
            scores = inverse @ (rough.T @ y)
            smooth = kept[:, None] * (spectrum.project(y) - self.inside @ scores)
            parts.append(np.vstack([problem.restore_level(spectrum.directions @ smooth), scores]))
        return np.hstack(parts)

    def solve(self, lam: float) -> Solution:
        """Return the fit."""
        (p, n), size = self.problem.y.shape, self.problem.design.nbasis
        both, terms = self._apply(lam), self.terms(np.array([lam]))
        sse, dof = float(terms.sse[0]), float(terms.dof[0])
        return Solution(both[:size], both[size:], p - terms.dof / n, sse, dof)

    def left_out(self, lam: float) -> float:
        """Return the mean squared error of predicting each reading from its curve's others."""
        problem, spectrum = self.problem, self.spectrum
        within_limit('lam="cv"', 'use lam="gcv"', *problem.design.matrix.shape)
        kept, rough, inverse = self._pieces(lam)
        table = problem.design.weighting.apply(problem.moments.table(problem.level))
        residuals = table - spectrum.expand(kept[:, None] * spectrum.project(table))
        residuals -= rough @ (inverse @ (rough.T @ table))
        residual_df = 1 - spectrum.vectors**2 @ kept - np.sum(rough @ inverse * rough, axis=1)
        errors = solver.left_out_errors(residuals, residual_df[:, None])
        return float(np.sum(errors**2) / problem.y.size)

    def equations(self, columns: Array) -> Iterator[Equations]:
        """Yield the normal equations of these curves, which all share one matrix."""
        problem, spectrum = self.problem, self.spectrum
        unseen = spectrum.unseen.shape[1]
        leak = self.inside @ jittered_inverse(self.loadings.T @ self.loadings)
        gram = np.eye(len(leak)) - leak @ self.inside.T

        def reduce(y: Array) -> Array:
            y = problem.design.weighting.apply(y - problem.level)
            return np.pad(spectrum.project(y) - leak @ (self.loadings.T @ y), ((0, unseen), (0, 0)))

        y = problem.y if len(columns) == problem.y.shape[1] else problem.y[:, columns]
        if is_lazy(y):
            whole = y.rechunk({0: -1})
            chunks = (len(spectrum.penalty),), whole.chunks[1]
            rhs = whole.map_blocks(reduce, chunks=chunks, meta=np.empty((0, 0)))
        else:
            rhs = np.hstack([reduce(y[:, block]) for block in column_blocks(y, 16)])
        yield Equations(columns, np.pad(gram, (0, unseen)), rhs)

    def inverses(self, lam: float, sigma2: float) -> Inverses:
        """Yield ``(X'M_A X + lam R)^-1``, which all the curves share."""
        kept, _, inverse = self._pieces(lam)
        directions, unseen = self.spectrum.directions, self.spectrum.unseen
        leak = (directions * kept) @ self.inside
        total = (directions * kept) @ directions.T + leak @ inverse @ leak.T
        yield slice(None), total + unseen @ unseen.T / lam if unseen.size else total
