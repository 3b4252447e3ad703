"""A coefficient surface: ``y_i(t) = ∫ x_i(s) β(s, t) ds``, with a penalty along each argument.

Both bases are orthonormal here, and each diagonalises its own penalty. The problem then falls apart
into one ridge regression for each function of t. One decomposition solves them all, and the engine
chooses their lam and bounds their bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._support.arrays import Array, triangle
from ..._support.progress import track
from ..lam import lam_grid, members
from ..sandwich import CORRELATIONS, CaseSandwich, Sandwich, SandwichMaker, Whitener
from .covariance import Covariance
from .fit import Fit, Quadratic, function_of, maximise
from .reml import all_by_reml

_UNSEEN = 1e-10  # a direction this small, beside the largest, is in the covariates only by rounding
_STEP = 0.5  # decades between the values of lam that cross-validation tries first
_STARTS = 0.3, 0.65  # of lam's range, from its smooth end: REML may have a maximum near each
_TIE = 1.0  # of -2 log likelihood: the smoother fit is kept, unless the other gains more

Criterion: TypeAlias = Callable[[float, Array], Array]  # at one lam along s, and several along t


def _grid(sizes: Array, roughness: Array) -> Array:
    """Return the values of lam from all but the smoothest fit to all but the roughest."""
    if not (rough := roughness[roughness > 0]).size:
        return np.zeros(1)
    high, low = 1e2 * sizes.max() / rough.min(), 1e-2 * sizes.min() / rough.max()
    return lam_grid((max(low, 1e-24 * high), high), _STEP)[::-1]


def _least(criterion: Criterion, grids: list[Array]) -> tuple[float, float]:
    """Return the best pair of two grids, and then of finer ones about it."""
    for _ in range(2):
        table = np.array([criterion(lam, grids[1]) for lam in track(grids[0], "Choosing lam")])
        places = np.unravel_index(table.argmin(), table.shape)
        best = [grid[k] for grid, k in zip(grids, places, strict=True)]
        near = 10 ** np.linspace(_STEP, -_STEP, 9)
        grids = [lam * near if len(g) > 1 else g for g, lam in zip(grids, best, strict=True)]
    return float(best[0]), float(best[1])


def _bias(own: Quadratic, white: Quadratic, lams: Array) -> Array:
    """Return one regression's expected squared bias. Its ``white`` form shows what is likely."""
    if not (penalty := lams @ own.penalties).any():
        return 0 * own.gram
    functions = {0: function_of(penalty, slice(None))}
    fit = maximise(white, lams)
    noise = fit.dispersion_at(fit.misfit)
    fit, evidence = (
        maximise(replace(m, score=m.score / noise**0.5, deviance=0.0, functions=functions), lams)
        for m in (own, white)
    )
    return noise * Covariance(fit, 1.0, None, evidence).bias


@dataclass
class SurfaceModel:
    """Centred cases x functions, each row scaled by the root of its weight."""

    x: Array
    y: Array
    shares: Array  # each case's share of the weights, which is its leverage in the mean
    s_roughness: Array
    t_roughness: Array
    folds: Array | None = None  # of each case, if more than one is left out at a time
    whiten: Whitener | None = None  # of cases that depend on each other
    dependence: SandwichMaker = CaseSandwich

    @cached_property
    def _root(self) -> Array:
        return triangle(self.x)

    def _directions(self, lam: float) -> tuple[Array, Array]:
        """Return the eigenvalues and eigenvectors of ``X'X + lam P``, from its root."""
        root = np.vstack([self._root, np.diag(np.sqrt(lam * self.s_roughness))])
        _, sizes, turn = np.linalg.svd(root, full_matrices=False)
        seen = sizes > _UNSEEN * np.linalg.norm(self._root)
        return sizes[seen] ** 2, turn[seen].T

    @cached_property
    def _splits(self) -> list[tuple["SurfaceModel", Array]]:
        """For each fold, the model without it and its own cases, both reduced to triangles."""
        assert self.folds is not None
        cases = np.column_stack([np.sqrt(self.shares), self.x, self.y])
        parts = [triangle(cases[own]) for own in members(self.folds)]
        size = self.x.shape[1]
        splits = []
        for k, held in enumerate(parts):
            rest = triangle(np.vstack(parts[:k] + parts[k + 1 :]))
            # The first row of a triangle holds the mean, and the others what is left of it.
            x, y = np.split(rest[1:, 1:], [size], axis=1)
            model = SurfaceModel(x, y, np.zeros(len(x)), self.s_roughness, self.t_roughness)
            splits.append((model, held[:, 1:] - np.outer(held[:, 0], rest[0, 1:] / rest[0, 0])))
        return splits

    def _misses(self, cases: Array, s_lam: float, t_lams: Array) -> Array:
        """Return the squared error in predicting other cases, which hold x and then y."""
        (values, vectors), (x, y) = self._directions(s_lam), np.split(cases, [self.x.shape[1]], 1)
        sizes = values[:, None] + t_lams[:, None, None] * self.t_roughness
        coefs = (self.x @ vectors).T @ self.y / sizes
        return np.sum((y - x @ vectors @ coefs) ** 2, axis=(1, 2))

    def errors(self, s_lam: float, t_lams: Array) -> Array:
        """Return the integrated squared error of cross-validation, for each of ``t_lams``."""
        if self.folds is not None:
            return np.sum([fit._misses(held, s_lam, t_lams) for fit, held in self._splits], axis=0)
        values, vectors = self._directions(s_lam)
        scores, found = self.x @ vectors, []
        along = scores.T @ self.y
        for lam in t_lams:
            kept = 1 / (values[:, None] + lam * self.t_roughness)
            residual_df = 1 - self.shares[:, None] - scores**2 @ kept
            misses = (self.y - scores @ (kept * along)) / np.maximum(residual_df, 1e-8)
            found.append(np.sum(misses**2) if residual_df.min() > 1e-8 else np.inf)
        return np.array(found)

    @cached_property
    def _varying(self) -> Array:
        """The functions of t in which the responses differ."""
        totals = np.sum(self.y**2, axis=0)
        return np.flatnonzero(totals > _UNSEEN**2 * totals.max())

    @cached_property
    def _regressions(self) -> list[Quadratic]:
        """One for each of those. A trace of a ridge settles what neither data nor penalty do."""
        gram, found = self._root.T @ self._root, []
        gram += np.diag(1e-14 * np.trace(gram) * (self.s_roughness == 0))
        for y, across in zip(self.y.T[self._varying], self.t_roughness[self._varying], strict=True):
            penalties = np.array(np.broadcast_arrays(self.s_roughness, across))
            found.append(Quadratic(0 * gram[0], y @ y, y @ self.x, gram, len(y) - 1, penalties))
        return found

    def residuals(self, s_lam: float, t_lam: float) -> Array:
        """Return functions of t x cases."""
        return (self.y - self.x @ self.solve(s_lam, t_lam)[0]).T

    def sandwich(self, s_lam: float, t_lam: float) -> Sandwich:
        """Return the estimator of the errors' covariance."""
        return self.dependence(self.residuals(s_lam, t_lam), self.hat_root(s_lam, t_lam))

    def _fits(self, lams: Array) -> list[Fit]:
        return [maximise(own, lams) for own in self._regressions]

    def _loss(self, lams: Array) -> float:
        return sum(fit.restricted(None) for fit in self._fits(lams))

    def _by_reml(self, start: Array, free: Array) -> Array:
        """Return the nearest likeliest lam of the regressions, each with its own variance."""
        return all_by_reml(self._fits(start), free, None)[0][0].lams

    def _uncorrelated(self, lams: Array) -> "SurfaceModel":
        """Return the model of the cases once the likeliest correlation is taken out of them."""
        if self.whiten is None:
            return self
        cases, found = np.column_stack([np.sqrt(self.shares), self.x, self.y]), []
        for rho in CORRELATIONS:
            white, log_determinant = self.whiten(cases, rho)
            one, rest = white[:, 0], white[:, 1:]
            x, y = np.split(rest - np.outer(one, one @ rest / (one @ one)), [self.x.shape[1]], 1)
            model = replace(self, x=x, y=y, whiten=None)
            model._varying = self._varying
            cost = (log_determinant + np.log(one @ one)) * len(self._varying)
            found.append((model._loss(lams) + cost, model))
        return min(found, key=lambda pair: pair[0])[1]

    def _grids(self, s_lam: float | None, t_lam: float | None) -> list[Array]:
        grids = [_grid(self.sizes, own) for own in (self.s_roughness, self.t_roughness)]
        # A penalty that is lost in rounding settles nothing.
        count = len(self._directions(grids[0][0])[0])
        while len(self._directions(grids[0][-1])[0]) < count:
            grids[0] = grids[0][:-1]
        given = zip(grids, (s_lam, t_lam), strict=True)
        return [grid if lam is None else np.array([lam]) for grid, lam in given]

    def choose(self, s_lam: float | str, t_lam: float | str) -> tuple[float, float]:
        """Return the two values. Each is given, or is to be chosen by "reml" or by "cv".

        Where the criteria differ, cross-validation chooses its own with REML's held.
        """
        given = [None if isinstance(lam, str) else lam for lam in (s_lam, t_lam)]
        if "reml" in (s_lam, t_lam):
            pairs = zip((s_lam, t_lam), self._likeliest(self._grids(*given)), strict=True)
            given = [None if lam == "cv" else float(likeliest) for lam, likeliest in pairs]
        if given[0] is None or given[1] is None:
            return _least(self.errors, self._grids(*given))
        return given[0], given[1]

    def _likeliest(self, grids: list[Array]) -> Array:
        """Return REML's choice. Folds may raise it, as dependent cases are noisier."""
        free = np.array([len(grid) > 1 for grid in grids])
        smooth, rough = (np.array([own[int(at * len(own))] for own in grids]) for at in _STARTS)
        if not len(self._varying):
            return smooth
        first = self._uncorrelated(smooth)._by_reml(smooth, free)
        model = self._uncorrelated(first)
        first, second = (model._by_reml(start, free) for start in (first, rough))
        lams = second if model._loss(second) < model._loss(first) - _TIE else first
        if self.folds is None:
            return lams
        above = [np.r_[grid[grid > lam], lam] for grid, lam in zip(grids, lams, strict=True)]
        return np.maximum(_least(self.errors, above), lams)

    def solve(self, s_lam: float, t_lam: float) -> tuple[Array, float]:
        """Return the surface's coefficients, and their effective number."""
        values, vectors = self._directions(s_lam)
        scores, kept = self.x @ vectors, 1 / (values[:, None] + t_lam * self.t_roughness)
        return vectors @ (kept * (scores.T @ self.y)), float(np.sum(scores**2 @ kept))

    def covariance(self, s_lam: float, t_lam: float) -> Array:
        """Return the coefficients' covariance, s x t x s x t, with the expected squared bias."""
        values, vectors = self._directions(s_lam)
        kept = 1 / (values[:, None] + t_lam * self.t_roughness)
        residuals = self.residuals(s_lam, t_lam)
        middle = self.sandwich(s_lam, t_lam).covariance((self.x @ vectors).T, residuals)
        middle = middle.reshape(kept.shape * 2) * np.multiply.outer(kept, kept)
        total = np.einsum("ak,kljm,bj->albm", vectors, middle, vectors, optimize=True)
        lams = np.array([s_lam, t_lam])
        whites = self._uncorrelated(lams)._regressions
        for k, own, white in zip(self._varying, self._regressions, whites, strict=True):
            total[:, k, :, k] += _bias(own, white, lams)
        return total

    def hat_root(self, s_lam: float, t_lam: float) -> Array:
        """Return about the ``U`` with ``I - UU'`` the covariance that white noise leaves."""
        values, vectors = self._directions(s_lam)
        # The smoothest function of t holds most of the response, and has no penalty along t.
        half = self.x @ vectors / np.sqrt(values + t_lam * self.t_roughness.min())
        axes, sizes, _ = np.linalg.svd(half, full_matrices=False)
        return np.column_stack([np.sqrt(self.shares), axes * sizes * np.sqrt(2 - sizes**2)])

    @cached_property
    def sizes(self) -> Array:
        """The covariates' sum of squares in each direction in which they vary."""
        sizes = np.linalg.svd(self._root, compute_uv=False)
        return sizes[sizes > _UNSEEN * sizes[0]] ** 2
