"""A coefficient surface: ``y_i(t) = ∫ x_i(s) β(s, t) ds``, with a penalty along each argument.

Both bases are orthonormal here, and each diagonalises its own penalty. The problem then falls apart
into one ridge regression for each function of t, and one decomposition serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._support.arrays import Array, triangle
from ..._support.progress import track
from ..lam import lam_grid
from ..sandwich import Sandwich
from .folds import members
from .tuning import LEAST_MISFIT, LEEWAY, NO_RESIDUALS
from .whitening import CORRELATIONS, Whitener

_UNSEEN = 1e-10  # a direction this small, beside the largest, is in the covariates only by rounding
_STEP = 0.5  # decades between the values of lam that are tried first

Criterion: TypeAlias = Callable[[float, Array], Array]  # at one lam along s, and several along t


def _grid(sizes: Array, roughness: Array) -> Array:
    """Return the values of lam from all but the smoothest fit to all but the roughest."""
    if not (rough := roughness[roughness > 0]).size:
        return np.zeros(1)
    high, low = 1e2 * sizes.max() / rough.min(), 1e-2 * sizes.min() / rough.max()
    return lam_grid((max(low, 1e-24 * high), high), _STEP)[::-1]


def _table(criterion: Criterion, grids: list[Array]) -> Array:
    return np.array([criterion(lam, grids[1]) for lam in track(grids[0], "Choosing lam")])


def _least(criterion: Criterion, grids: list[Array]) -> tuple[float, float]:
    """Return the best pair of two grids, and then of finer ones about it."""
    for _ in range(2):
        table = _table(criterion, grids)
        places = np.unravel_index(table.argmin(), table.shape)
        best = [grid[k] for grid, k in zip(grids, places, strict=True)]
        near = 10 ** np.linspace(_STEP, -_STEP, 9)
        grids = [lam * near if len(g) > 1 else g for g, lam in zip(grids, best, strict=True)]
    return float(best[0]), float(best[1])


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

    @cached_property
    def _root(self) -> Array:
        return triangle(self.x)

    @cached_property
    def _cross(self) -> Array:
        return self.x.T @ self.y

    @cached_property
    def _totals(self) -> Array:
        return np.sum(self.y**2, axis=0)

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
        parts, size, splits = (
            [triangle(cases[own]) for own in members(self.folds)],
            self.x.shape[1],
            [],
        )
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
        coefs = (
            (self.x @ vectors).T
            @ self.y
            / (values[:, None] + t_lams[:, None, None] * self.t_roughness)
        )
        return np.sum((y - x @ vectors @ coefs) ** 2, axis=(1, 2))

    def errors(self, s_lam: float, t_lams: Array) -> Array:
        """Return the integrated squared error of cross-validation, for each of ``t_lams``."""
        if self.folds is not None:
            return np.sum(
                [rest._misses(held, s_lam, t_lams) for rest, held in self._splits], axis=0
            )
        values, vectors = self._directions(s_lam)
        scores, found = self.x @ vectors, []
        along = scores.T @ self.y
        for lam in t_lams:
            kept = 1 / (values[:, None] + lam * self.t_roughness)
            residual_df = 1 - self.shares[:, None] - scores**2 @ kept
            misses = (self.y - scores @ (kept * along)) / np.maximum(residual_df, 1e-8)
            found.append(np.sum(misses**2) if residual_df.min() > 1e-8 else np.inf)
        return np.array(found)

    def _restricted(self, s_lam: float, t_lams: Array) -> tuple[Array, Array]:
        """Return -2 log restricted likelihood and the errors' variance, t_lams x functions of t.

        Errors that are curves are far from white, so each function of t has its own variance.
        """
        (values, vectors), totals = self._directions(s_lam), self._totals
        across = t_lams[:, None, None] * self.t_roughness
        sizes, prior = values[:, None] + across, s_lam * self.s_roughness[:, None] + across
        fitted = np.sum((vectors.T @ self._cross) ** 2 / sizes, axis=1)
        misfit = np.maximum(totals - fitted, LEAST_MISFIT * totals + 1e-300)
        # Directions that the covariates never take have the same determinant before and after.
        unseen, penalised = len(self.s_roughness) - len(values), across[:, 0] > 0
        logs = np.log(sizes).sum(axis=1) - np.log(np.where(prior > 0, prior, 1)).sum(axis=1)
        logs += unseen * np.log(np.where(penalised, across[:, 0], 1))
        dof = len(self.x) - 1 - np.sum(prior == 0, axis=1) + unseen * ~penalised
        return dof * np.log(misfit) + logs, misfit / np.maximum(dof, 1)

    def reml(self, s_lam: float, t_lams: Array) -> Array:
        """Return -2 log restricted likelihood, for each of ``t_lams``."""
        return self._restricted(s_lam, t_lams)[0] @ self._varying

    @property
    def _varying(self) -> Array:
        return self._totals > _UNSEEN**2 * self._totals.max()

    @cached_property
    def _uncorrelated(self) -> "SurfaceModel":
        """The model of the cases once the likeliest correlation is taken out of them."""
        if self.whiten is None:
            return self
        cases, grids, found = (
            np.column_stack([np.sqrt(self.shares), self.x, self.y]),
            self._grids(None, None),
            [],
        )
        for rho in CORRELATIONS:
            white, log_determinant = self.whiten(cases, rho)
            one, rest = white[:, 0], white[:, 1:]
            x, y = np.split(rest - np.outer(one, one @ rest / (one @ one)), [self.x.shape[1]], 1)
            model = replace(self, x=x, y=y, whiten=None)
            cost = (log_determinant + np.log(one @ one)) * self._varying.sum()
            found.append((_table(model.reml, [grid[::2] for grid in grids]).min() + cost, model))
        return min(found, key=lambda pair: pair[0])[1]

    def _grids(self, s_lam: float | None, t_lam: float | None) -> list[Array]:
        sizes = np.linalg.svd(self._root, compute_uv=False) ** 2
        sizes = sizes[sizes > _UNSEEN**2 * sizes[0]]
        grids = [_grid(sizes, roughness) for roughness in (self.s_roughness, self.t_roughness)]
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
            given = [None if lam == "cv" else likeliest for lam, likeliest in pairs]
        if given[0] is None or given[1] is None:
            return _least(self.errors, self._grids(*given))
        return given[0], given[1]

    def _likeliest(self, grids: list[Array]) -> tuple[float, float]:
        """Return REML's choice. Folds may raise it, as dependent cases are noisier."""
        likeliest = _least(self._uncorrelated.reml, grids)
        if self.folds is None:
            return likeliest
        above = [np.r_[g[g > lam], lam] for g, lam in zip(grids, likeliest, strict=True)]
        found = _least(self.errors, above)
        return max(found[0], likeliest[0]), max(found[1], likeliest[1])

    def solve(self, s_lam: float, t_lam: float) -> tuple[Array, float]:
        """Return the surface's coefficients, and their effective number."""
        values, vectors = self._directions(s_lam)
        scores, kept = self.x @ vectors, 1 / (values[:, None] + t_lam * self.t_roughness)
        return vectors @ (kept * (scores.T @ self.y)), float(np.sum(scores**2 @ kept))

    def covariance(self, s_lam: float, t_lam: float, sandwich: Sandwich | None) -> Array:
        """Return the coefficients' covariance, s x t x s x t, with the expected squared bias."""
        values, vectors = self._directions(s_lam)
        scores, kept = self.x @ vectors, 1 / (values[:, None] + t_lam * self.t_roughness)
        gram, residuals = scores.T @ scores, self.y - scores @ (kept * (scores.T @ self.y))
        if sandwich is None:
            dof = len(scores) - 1 - 2 * np.diag(gram) @ kept + np.sum(kept * (gram**2 @ kept), 0)
            if dof.min() < 1e-3:
                raise ValueError(NO_RESIDUALS)
            scaled = residuals / np.sqrt(dof)
            middle = np.kron(gram, scaled.T @ scaled)
        else:
            middle = sandwich.covariance(scores.T, residuals.T)
        middle = middle.reshape(*kept.shape, *kept.shape)
        for k, root in enumerate(self._bias_roots(s_lam, t_lam)):
            middle[:, k, :, k] += vectors.T * root**2 @ vectors
        middle *= np.multiply.outer(kept, kept)
        return np.einsum("ak,kljm,bj->albm", vectors, middle, vectors, optimize=True)

    def _bias_roots(self, s_lam: float, t_lam: float) -> Array:
        """Return the standard deviation of the penalty's pull on each coefficient, t x s.

        The penalty is read as a prior, as weak as the restricted likelihood allows, and no
        stronger than in the fit.
        """
        model, grids = self._uncorrelated, self._grids(None, None)
        pairs = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
        losses = _table(model.reml, grids).ravel()
        best, allowed = pairs[losses.argmin()], pairs[losses <= losses.min() + 2 * LEEWAY]
        roughness = np.stack(np.broadcast_arrays(self.s_roughness, self.t_roughness[:, None]), -1)
        pull = roughness @ [s_lam, t_lam]
        prior = np.minimum((roughness @ allowed.T).min(axis=-1), pull)
        noise = model._restricted(best[0], best[1:])[1].T
        return pull * np.sqrt(noise / np.where(prior > 0, prior, 1))

    def hat_root(self, s_lam: float, t_lam: float) -> Array:
        """Return about the ``U`` with ``I - UU'`` the covariance that white noise leaves."""
        values, vectors = self._directions(s_lam)
        # The smoothest function of t holds most of the response, and has no penalty along t.
        half = self.x @ vectors / np.sqrt(values + t_lam * self.t_roughness.min())
        axes, sizes, _ = np.linalg.svd(half, full_matrices=False)
        return np.column_stack([np.sqrt(self.shares), axes * sizes * np.sqrt(2 - sizes**2)])

    @property
    def rank(self) -> int:
        """The number of directions in which the covariates vary."""
        sizes = np.linalg.svd(self._root, compute_uv=False)
        return int(np.sum(sizes > _UNSEEN * sizes[0]))
