"""Curves with gaps, each decomposed once for all the loadings that a search tries.

In a curve's own directions its fit and the penalty are both diagonal. Loadings then enter as an
update of low rank, as they do in `GridSolver`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, dense, jittered_inverse
from .._support.progress import track
from .few_gaps import has_few_gaps, is_large
from .gaps import CANCELLED, UNSEEN, GapSolver, pivot_of
from .problem import Problem
from .solver import CriterionSums, Solution
from .spectrum import shares_of

_MOST_CELLS = 25_000_000  # of curves x points x functions, which are held
_BLOCK_CELLS = 200_000
_DETERMINED = 1e-6  # the least eigenvalue of a curve's unpenalised equations, beside the largest
_REACH = 1e6  # lam this many times from the pivot costs as many of a solution's digits


class CurveSpectra(NamedTuple):
    """The decompositions. All but ``design`` have the curves first."""

    design: Array  # in the coordinates of `Spectrum.axes`
    weights: Array  # of each cell; 0 in gaps
    trend: Array  # coordinates of the unpenalised fit
    y: Array  # less that fit, which leaves less to cancel
    directions: Array
    shares: Array  # that the data have in each direction, at the pivot
    squares: Array  # of each direction, at each cell


def _worth_it(problem: Problem) -> bool:
    """Tell whether decomposing costs less than a search that fills the gaps at each lam."""
    (p, n), size = problem.y.shape, len(problem.design.spectrum.penalty)
    if n * size * max(p, size) > _MOST_CELLS or problem.cell_rows is not None:
        return False
    if not problem.individual and 2 * problem.pattern_count <= n:
        return False
    # Measured costs; the search that fills gaps decomposes some two dozen curves as its guide.
    filling = 3 * np.sum(problem.gap_counts**2) + 0.7 * p**2
    return not has_few_gaps(problem, 0) or size**2 * (n - 24) < filling


def curve_spectra(problem: Problem) -> CurveSpectra | None:
    """Decompose each curve, if that pays and all of them determine the unpenalised functions."""
    spectrum = problem.design.spectrum
    free, size = int(np.sum(spectrum.roughness == 0)), len(spectrum.penalty)
    if free == len(spectrum.roughness) or not _worth_it(problem):
        return None
    design, seen = dense(problem.design.matrix @ spectrum.axes), ~np.isnan(problem.y)
    weights = (seen * (1.0 if problem.cell_weights is None else problem.cell_weights)).T.copy()
    y, flat = np.where(seen, problem.centred, 0).T.copy(), design[:, :free]
    gram = (weights[:, None] * flat.T) @ flat
    values = np.linalg.eigvalsh(gram)
    if (values <= _DETERMINED * values[:, -1:]).any():
        return None
    trend = np.linalg.solve(gram, ((weights * y) @ flat)[..., None])[..., 0]
    shares, directions = np.empty((len(y), size)), np.empty((len(y), size, size))
    squares, penalty = np.empty((*y.shape, size)), pivot_of(problem) * spectrum.penalty
    for i in track(range(len(y)), "Decomposing curves"):
        own = design * np.sqrt(weights[i])[:, None]
        shares[i], directions[i] = shares_of(own.T @ own, penalty)
        np.square(own @ directions[i], out=squares[i])
    shares[:, :free] = 1
    return CurveSpectra(design, weights, trend, y - trend @ flat.T, directions, shares, squares)


class _Projected(NamedTuple):
    """What the criteria need of each curve's columns: the loadings, and then the data."""

    roughness: Array  # of each direction; 0 also for one that the curve does not see
    inside: Array  # curves x directions x columns
    outside: Array  # cross-products of the rest, with the prior on the scores
    floor: Array  # the least sum of squares that can be told from rounding
    # The residual degrees of freedom without smoothing, before the scores take any.
    residual_df: Array

    def sums(self, lams: Array) -> list[Array]:
        """Return the first four of `CriterionSums`."""
        inside, r = self.inside, self.inside.shape[2] - 1
        weight = lams[:, None] * self.roughness[:, None]
        removed = weight / (1 + weight)  # curves x lams x directions
        shares = np.concatenate([removed, removed**2], axis=1)
        if len(lams) > r:
            pairs = np.einsum("ikr,iks->ikrs", inside, inside).reshape(*inside.shape[:2], -1)
            forms = (shares @ pairs).reshape(len(inside), -1, r + 1, r + 1)
        else:
            forms = (inside.mT[:, None] * shares[:, :, None]) @ inside[:, None]
        forms += self.outside[:, None]
        once, twice = forms[:, : len(lams)], forms[:, len(lams) :]
        inverse, mix = jittered_inverse(once[..., :r, :r]), np.ones(once.shape[:-1])
        mix[..., :r] = -np.einsum("ilrs,ils->ilr", inverse, once[..., :r, r])
        sse, penalised = (
            np.maximum(np.einsum("ilr,ilrs,ils->il", mix, form, mix), self.floor[:, None]).sum(0)
            for form in (twice, once)
        )
        scored = np.einsum("ilrs,ilrs->l", inverse, twice[..., :r, :r])
        dof = self.residual_df.sum() + removed.sum(axis=(0, 2)) - scored
        # As in GridSolver this leaves out the loadings, for REML is not offered with factors.
        return [sse, dof, penalised, np.log(removed + (removed == 0)).sum(axis=(0, 2))]


class SpectraSolver(GapSolver):
    """Solves all the curves together through their `CurveSpectra`."""

    def __init__(
        self,
        problem: Problem,
        spectra: CurveSpectra,
        loadings: Array | None = None,
        precision: Array | None = None,
    ) -> None:
        super().__init__(problem, loadings, precision)
        self.spectra, self.pivot = spectra, pivot_of(problem)
        self.quick_at_one_lam = is_large(problem) and has_few_gaps(problem, self.rank)
        self._last: tuple[Array, CriterionSums] | None = None

    @cached_property
    def _along(self) -> tuple[Array, Array]:
        """The columns' products with each direction, and with each other."""
        own, a = self.spectra, self.loadings
        (n, p), r = own.y.shape, self.rank
        weighted = np.empty((n, r + 1, p))
        np.multiply(own.weights[:, None], a.T.copy(), out=weighted[:, :r])
        np.multiply(own.weights, own.y, out=weighted[:, r])
        flat, products = weighted.reshape(-1, p), np.empty((n, r + 1, r + 1))
        products[..., :r] = (flat @ a).reshape(n, r + 1, r)
        products[..., r] = (weighted @ own.y[..., None])[..., 0]
        return own.directions.mT @ (flat @ own.design).reshape(n, r + 1, -1).mT, products

    @cached_property
    def _projected(self) -> _Projected:
        (along, products), shares, r = self._along, self.spectra.shares, self.rank
        readings = len(self.problem.y) - self.problem.gap_counts[:, None]
        live = (shares > UNSEEN) & (np.arange(self.size) < readings)
        seen = np.where(live, shares, 1)
        inside = along * (live / np.sqrt(seen))[..., None]
        outside = products - inside.mT @ inside
        residual_df = readings[:, 0] - live.sum(axis=1)
        outside[residual_df == 0] = 0
        outside[:, :r, :r] += self.precision
        floor = CANCELLED * products[:, r, r] * (residual_df > 0)
        return _Projected((1 - seen) / (self.pivot * seen), inside, outside, floor, residual_df + r)

    def _terms(self, curves: Array | slice, lams: Array) -> CriterionSums:
        own = [part[curves] for part in self._projected]
        count, columns = len(own[0]), self.rank + 1
        cells = (2 * len(lams) + self.size) * columns**2 + 2 * len(lams) * self.size
        width = max(_BLOCK_CELLS // cells, 1)
        starts = range(0, count, width)
        blocks = (_Projected(*(part[i : i + width] for part in own)) for i in starts)
        sse, dof, penalised, logdet = np.sum([block.sums(lams) for block in blocks], axis=0)
        readings = np.sum(len(self.problem.y) + self.rank - self.problem.gap_counts[curves])
        free = count * (self.free + self.rank)
        return CriterionSums(sse, dof, penalised, logdet, int(readings), free)

    def terms(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of; a prior counts as observations."""
        if self._last is None or not np.array_equal(self._last[0], lams):
            self._last = lams.copy(), self._terms(slice(None), lams)
        return self._last[1]

    def sample_terms(self, lams: Array) -> CriterionSums:
        """Return `terms` for the typical curves."""
        return self._terms(self.problem.typical_curves(), lams)

    def solve(self, lam: float, leverage: bool = False) -> Solution:
        """Return the fit, with each cell's leverage if asked."""
        if not self.pivot / _REACH < lam < self.pivot * _REACH:
            return super().solve(lam, leverage)
        own, along, (n, p), r = self.spectra, self._along[0], self.spectra.y.shape, self.rank
        penalty = lam / self.pivot * (1 - own.shares)
        gain = 1 / (own.shares + penalty)
        kept = gain[..., None] * along
        smooth = kept.mT @ own.directions.mT  # curves x columns x coordinates
        rough = (smooth.reshape(-1, self.size) @ own.design.T).reshape(n, r + 1, p)
        rough[:, :r] -= self.loadings.T.copy()
        rough[:, r] -= own.y
        rough *= np.sqrt(own.weights)[:, None]
        twice = rough @ rough.mT
        twice[:, :r, :r] += self.precision
        once = twice + kept.mT @ (penalty[..., None] * kept)
        inverse = jittered_inverse(once[:, :r, :r])
        scores = once[:, r:, :r] @ inverse
        residuals = (rough[:, r:] - scores @ rough[:, :r])[:, 0]
        coordinates = (smooth[:, r:] - scores @ smooth[:, :r])[:, 0]
        coordinates[:, : self.free] += own.trend
        df = np.sum(gain * own.shares, axis=1) + np.sum(inverse * twice[:, :r, :r], axis=(1, 2))
        dof, hat = self.problem.readings - df.sum() + np.sum(inverse * self.precision), None
        if leverage:
            through_scores = np.einsum("irj,irj->ij", inverse @ rough[:, :r], rough[:, :r])
            hat = ((own.squares @ gain[..., None])[..., 0] + through_scores).T
        coefs = self.problem.restore_level(self.directions @ coordinates.T)
        return Solution(coefs, scores[:, 0].T, df, float(np.sum(residuals**2)), float(dof), hat)
