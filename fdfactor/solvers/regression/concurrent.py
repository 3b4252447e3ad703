"""Penalised least squares for a functional response, point by point."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from ..._support.arrays import Array, Matrix, dense, gram_root, scale_rows
from ..._support.checks import within_limit
from ..._support.progress import track
from ..lam import Rule, by_rule
from ..sandwich import Sandwich
from ..spectrum import Spectrum
from .folds import FOLDS, TRACE, dealt, members
from .tuning import largest_roughness, span_of, spectrum_of

_MOST_FOLDS = 100  # beyond this many curves, ten folds replace leaving out one at a time
_PROBES = 7  # nodes at which the leverage of covariates that are curves is found


def concurrent_values(bases: list[Matrix], x: Array, coefs: Array) -> Array:
    """Return ``Σ x_ij(t) β_j(t)``, points x cases."""
    parts = np.split(coefs, np.cumsum([basis.shape[1] for basis in bases])[:-1])
    total = np.zeros((bases[0].shape[0], x.shape[2]))
    for basis, part, own in zip(bases, parts, x, strict=True):
        total += (basis @ part)[:, None] * own
    return total


@dataclass
class ConcurrentModel:
    """A functional response, ``y_i(t) = Σ x_ij(t) β_j(t)``, at the nodes of a quadrature rule."""

    bases: list[Matrix]  # for each term, nodes x its basis
    x: Array  # terms x nodes (or 1, if all are scalars) x cases
    nodes: Array  # the rule's weights
    weights: Array
    fixed: Array
    tuned: Array
    folds: Array | None = None  # of each case, where they depend on each other

    def _gram(self, cases: Array | slice) -> Array:
        x = self.x[:, :, cases]
        products = [np.einsum("qi,kqi->kq", own * self.weights[cases], x) * self.nodes for own in x]
        return np.block(
            [
                [dense(scale_rows(a, products[j][k]).T @ b) for k, b in enumerate(self.bases)]
                for j, a in enumerate(self.bases)
            ]
        )

    def _products(self, x: Array, y: Array) -> Array:
        weighted = y * self.nodes[:, None]
        return np.vstack([b.T @ (own * weighted) for b, own in zip(self.bases, x, strict=True)])

    def _scores(self, y: Array) -> Array:
        """Return each case's part of the right-hand side, coefficients x cases."""
        return self._products(self.x, y * self.weights)

    @cached_property
    def gram(self) -> Array:
        """The normal equations, with the fixed penalty."""
        return self._gram(slice(None)) + self.fixed.T @ self.fixed

    @cached_property
    def spectrum(self) -> Spectrum:
        """Their decomposition against the tuned penalty."""
        return spectrum_of(gram_root(self.gram)[0], self.tuned)

    @cached_property
    def _folds(self) -> list[tuple[Array, Spectrum, Array]]:
        n, folds, found = len(self.weights), self.folds, []
        if folds is None:
            folds = dealt(n, n if n <= _MOST_FOLDS and len(self.gram) <= 600 else FOLDS)
        for held in track(members(folds), "Cross-validating"):
            own = self._gram(held)
            try:
                rest = spectrum_of(gram_root(self.gram - self._dropped * own)[0], self.tuned)
            except ValueError:  # these cases alone determine a term, so nothing predicts them
                continue
            found.append((held, rest, own))
        return found

    @property
    def _dropped(self) -> float:
        """The share of their weight that cases lose while they are left out."""
        return 1.0 if self.folds is None else 1 - TRACE

    def choose(self, y: Array, rule: Rule) -> float:
        """Return the lam that best predicts whole curves left out, or that of the rule's df."""
        errors, removed = partial(self._held_out_errors, y), self.spectrum.removed
        span = span_of(self.spectrum)
        return by_rule(rule, errors, lambda lam: np.sum(1 - removed(lam)), span, 0.2).lam

    def _held_out_errors(self, y: Array, lams: Array) -> Array:
        """Return the integrated squared error at each lam, less a constant."""
        if not self._folds:
            raise ValueError(
                "There are too few curves to choose lam by cross-validation; give lam."
            )
        scores, errors = self._scores(y), np.zeros(len(lams))
        for held, rest, own in self._folds:
            part = scores[:, held].sum(axis=1)
            along = rest.directions.T @ (scores.sum(axis=1) - self._dropped * part)
            coefs = (along / (1 + np.outer(lams, rest.roughness))) @ rest.directions.T
            errors += np.sum(coefs * (coefs @ own - 2 * part), axis=1)
        return errors

    def held_out_error(self, y: Array) -> float:
        """Return the weighted sum of the integrated squared errors of all the folds, at lam = 1."""
        if sum(len(held) for held, _, _ in self._folds) < len(self.weights):
            return np.inf
        whole = self.nodes @ y**2 @ self.weights
        return max(float(whole + self._held_out_errors(y, np.ones(1))[0]), 0.0)

    def inverse(self, lam: float) -> Array:
        """Return the inverse of the penalised normal equations."""
        spectrum = self.spectrum
        kept = spectrum.directions / (1 + lam * spectrum.roughness)
        return kept @ spectrum.directions.T + spectrum.unseen @ spectrum.unseen.T / lam

    def solve(self, y: Array, lam: float) -> Array:
        """Return the coefficients."""
        directions = self.spectrum.directions
        return directions @ (
            directions.T @ self._scores(y).sum(axis=1) / (1 + lam * self.spectrum.roughness)
        )

    def predict(self, coefs: Array) -> Array:
        """Return the fitted curves at the nodes."""
        return concurrent_values(self.bases, self.x, coefs)

    def score_covariance(self, error_root: Array) -> Array:
        """Return the right-hand side's covariance, given a root of the errors' at the nodes."""
        within_limit(
            "The errors' covariance", "use smaller bases", 3, len(self.nodes), len(self.nodes)
        )
        weighted = error_root * self.nodes[:, None]
        errors = weighted @ weighted.T
        blocks = [
            [
                a.T @ (b.T @ (errors * ((xb * self.weights) @ xa.T))).T
                for b, xb in zip(self.bases, self.x, strict=True)
            ]
            for a, xa in zip(self.bases, self.x, strict=True)
        ]
        return np.block(blocks)

    def dependent_score_covariance(self, errors: Array, sandwich: Sandwich) -> Array:
        """Return the same where cases depend on each other, from their residual curves."""
        root, nodes = np.sqrt(self.weights), np.sqrt(self.nodes)
        if self.x.shape[1] > 1:
            return sandwich.of_scores(self._products, self.x * root, errors * root)
        # The errors matter only within the bases' span, which is far smaller than the nodes'.
        bases = [dense(scale_rows(basis, nodes)) for basis in self.bases]
        span = linalg.orth(np.hstack([b / np.linalg.norm(b) for b in bases]))
        inner = sandwich.covariance(self.x[:, 0] * root, (span.T * nodes) @ errors * root)
        back = linalg.block_diag(*(basis.T @ span for basis in bases))
        return back @ inner @ back.T

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """Each case's weight in each term at some nodes, terms x nodes x cases; and a hat's root.

        They are those of least squares at one node at a time, for cases of weight 1.
        """
        some = np.unique(np.linspace(0, self.x.shape[1] - 1, _PROBES + 2).round().astype(int)[1:-1])
        x = (self.x[:, some] * np.sqrt(self.weights)).transpose(1, 2, 0)
        size = np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
        axes, values, turn = np.linalg.svd(x / size, full_matrices=False)
        seen = values > 1e-10 * values[:, :1]
        weights = (turn.mT * (seen / np.where(seen, values, 1))[:, None]) @ axes.mT / size.mT
        return weights.swapaxes(0, 1), np.hstack(list(axes * seen[:, None])) / np.sqrt(len(some))

    def hat_root(self) -> Array:
        """Return that root, which no penalty along the argument changes much."""
        return self.influence[1]

    def covariance(self, scores: Array) -> Array:
        """Return the coefficients' covariance at lam = 1, given that of the right-hand side."""
        inverse = self.inverse(1.0)
        return inverse @ scores @ inverse

    def bias_covariance(self, y: Array, scores: Array, terms: list[tuple[slice, Array]]) -> Array:
        """Return the expected square of the smoothing bias, for a model with fixed penalties.

        ``terms`` has each function's coefficients and a root of its integrated square. How rough
        it may be is read off its unpenalised estimate, in directions of increasing roughness.
        """
        penalty = self.fixed.T @ self.fixed
        if not penalty.any():
            return penalty
        free = spectrum_of(gram_root(self._gram(slice(None)))[0], self.fixed).directions
        raw = free @ (free.T @ self._scores(y).sum(axis=1))
        spread = free @ (free.T @ scores @ free) @ free.T
        prior = np.zeros_like(penalty)
        for own, size in terms:
            shapes = spectrum_of(size, self.fixed[:, own])
            rough = shapes.roughness > 0
            parts = (size.T @ shapes.vectors[:, rough]).T
            variances = np.maximum(np.sum((parts @ spread[own, own]) * parts, axis=1), 0)
            largest = largest_roughness(parts @ raw[own], variances, shapes.roughness[rough])
            prior[own, own] = largest * penalty[own, own]
        inverse = self.inverse(1.0)
        return inverse @ prior @ inverse
