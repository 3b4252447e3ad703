"""The principal components of what smoothing leaves, and rules for how many are factors."""

from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..._support.arrays import Array, averaging, summing
from ..design import Weighting
from ..differences import high_pass
from ..grid import ProjectedData, split
from ..problem import Problem
from ..spectrum import Spectrum, decompose
from .constants import MER_MARGIN, MOST_FACTORS

# Eigenvalues below any of these are no factors: the share of the first that eigh rounds away, of
# the penalised energy that the least lam removes, and of all the energy that projection rounds.
_EIGH_ROUNDING, _LEAST_BIAS, _PROJECTION_ROUNDING = 1e-11, 1e-17, 1e-23
CountRule: TypeAlias = Literal["ed", "mer", "er", "gr", "ic1", "ic2"]
RULES = get_args(CountRule)


class Components(NamedTuple):
    """Squared singular values and right vectors of the residuals at some lam."""

    values: Array
    vectors: Array
    lam: float


class ResidualSpace(ProjectedData):
    """The data as factors are sought in them. Replicates share a loading, so they are pooled."""

    def __init__(self, problem: Problem, spectrum: Spectrum, raw: Spectrum | None = None) -> None:
        super().__init__(problem, spectrum)
        distinct, root = problem.design.distinct, problem.design.weighting.root
        self.points = len(problem.design.x)
        self.raw = raw  # the decomposition without weights, which other values can keep
        # What weighs a loading: replicates share one, so each row has its whole point's weight.
        self.weighting = problem.design.weighting
        if len(distinct) < self.points and not self.weighting.correlated:
            where = np.searchsorted(distinct, problem.design.x)
            root = np.ones(self.points) if root is None else root
            self.weighting = Weighting.of(np.bincount(where, root**2)[where])
            pool = summing(where, self.weighting.undo(root))
            self.outside, self.points = pool.T @ (pool @ self.outside), len(distinct)

    @cached_property
    def outside_gram(self) -> Array:
        """Cross-products of the part outside the basis' span."""
        return self.outside.T @ self.outside

    def residual_df(self, lam: float, power: int = 1) -> float:
        """Return the trace of a power of ``I - S``."""
        removed = self.spectrum.removed(lam)
        return float(self.points - len(removed) + (removed**power).sum())

    def noise_size(self, lam: float) -> float:
        """Return the sum of squares that smoothing leaves of noise of variance 1."""
        return self.residual_df(lam, 2)

    @cached_property
    def loading_variances(self) -> tuple[Array, float]:
        """Those of a weighted loading in each coordinate, and their sum over all directions."""
        root, t = self.problem.design.weighting.root, self.spectrum.directions
        design = self.weighting.apply(self.problem.design.matrix, transpose=True)
        total = len(self.problem.design.x) if root is None else np.sum(root**2)
        return np.sum(t * ((design.T @ design) @ t), axis=0), float(total)

    def loading_size(self, lam: float) -> float:
        """Return the weighted sum of squares that smoothing leaves of a loading of variance 1."""
        if self.weighting.root is None:
            return self.noise_size(lam)
        inside, total = self.loading_variances
        return float(max(total - inside.sum(), 0) + self.spectrum.removed(lam) ** 2 @ inside)

    def unweighted(self) -> tuple[Spectrum, Array, Array, Array | None]:
        """Return the data in their own units, in which a loading is white; weighted, it is not.

        That is a spectrum, their `split` by it, and the map from its coordinates to weighted ones.
        """
        if self.weighting.root is None:
            return self.spectrum, self.inside, self.outside, None
        design = self.problem.design
        if self.raw is None:
            matrix = self.weighting.undo(design.matrix)
            self.raw = decompose(matrix, design.root, design.independent).canonical(design.x)
        table = self.weighting.undo(self.spectrum.expand(self.inside) + self.outside)
        gram = design.matrix.T @ design.matrix
        change = self.spectrum.directions.T @ (gram @ self.raw.directions)
        return self.raw, *split(self.raw, table), change

    @cached_property
    def roughest(self) -> Array:
        """The data's high-order differences, scaled so that a loading keeps its variance."""
        problem = self.problem
        table = problem.moments.table(problem.level)
        if problem.design.distinct is not problem.design.x:
            table = averaging(np.searchsorted(problem.design.distinct, problem.design.x)) @ table
        return high_pass(problem.design.distinct, table)

    def components(self, inside: Array, lam: float) -> Components:
        """Return the components of residuals with this part inside the basis' span."""
        values, vectors = np.linalg.eigh(inside.T @ inside + self.outside_gram)
        values, vectors = values[::-1], vectors[:, ::-1]
        rounding = max(
            _EIGH_ROUNDING * values[0],
            100 * self.problem.rounding,
            _LEAST_BIAS * self.energy[self.spectrum.roughness > 0].sum(),
            _PROJECTION_ROUNDING * self.energy.sum(),
        )
        values = np.where(values > rounding, values, 0)[: min(self.problem.y.shape)]
        return Components(values, vectors, lam)

    def curve_vectors(self, found: Components, rank: int) -> Array:
        """Return the leading right vectors with an entry for each curve, not for each column."""
        twice = self.spectrum.removed(found.lam)[:, None] ** 2 * self.inside
        probe = self.left_vectors(twice, found.vectors[:, :rank]) / found.values[:rank]
        return np.asarray(self.problem.centred.T @ probe)

    def left_vectors(self, inside: Array, vectors: Array) -> Array:
        """Return those residuals times the given right vectors."""
        return self.spectrum.expand(inside @ vectors) + self.outside @ vectors


def search_limit(rank: int, rule: str, max_factors: int | None) -> int:
    """Return the most factors to consider; ratios at the edge of the rank are spurious."""
    if max_factors is None:
        return max(min(MOST_FACTORS, rank // 2, rank - 5), 0)
    return max(min(max_factors, rank - (5 if rule == "ed" else 2)), 0)


def _eigenvalue_differences(values: Array, most: int) -> int:
    """Onatski (2010): the last gap that is wide beside the slope of the noise's eigenvalues."""
    count, gaps = most, values[:most] - values[1 : most + 1]
    for _ in range(most + 2):
        position = np.arange(count, count + 5) ** (2 / 3)
        position -= position.sum() / 5
        slope = position @ values[count : count + 5] / (position @ position)
        wide = np.flatnonzero((gaps >= 2 * abs(slope)) & (gaps > 0))
        previous, count = count, int(wide[-1]) + 1 if len(wide) else 0
        if count == previous:
            break
    return count


def count_factors(rule: str, values: Array, most: int, shape: tuple[int, int], rank: int) -> int:
    """Apply a rule to all the eigenvalues of a p x n matrix; those at rounding level are 0."""
    nonzero = int(np.count_nonzero(values))
    if nonzero <= most or most == 0:  # no noise: every eigenvalue left is a factor
        return min(nonzero, most)
    values = np.concatenate([values / values[0], np.zeros(5)])
    if rule == "ed":
        return _eigenvalue_differences(values, most)
    left = np.cumsum(values[::-1])[::-1]  # after removing 0, 1, ... factors
    if rule == "mer":
        ratios = values[:most] / values[1 : most + 1]
        second, first = np.sort(np.r_[1, ratios])[-2:]
        return int(np.argmax(ratios)) + 1 if (first - second) / first > MER_MARGIN else 0
    p, n = shape
    if rule in ("ic1", "ic2"):  # Bai and Ng (2002)
        price = (n + p) / (n * p) * np.log(n * p / (n + p) if rule == "ic1" else min(n, p))
        return int(np.argmin(np.log(left[: most + 1]) + price * np.arange(most + 1)))
    # Ahn and Horenstein (2013); their mock eigenvalue in front lets the answer be 0.
    sizes = np.r_[left[0] / np.log(max(rank, 2)), values[: most + 1]]
    if rule == "gr":
        sizes = np.log1p(sizes / np.maximum(left[: most + 2], 1e-300))
    return int(np.argmax(sizes[:-1] / sizes[1:]))
