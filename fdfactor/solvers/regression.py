"""The penalised least squares behind both kinds of regression, on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from .._support.arrays import Array, Matrix, dense, scale_rows
from .._support.checks import within_limit
from .._support.progress import track
from .criteria import Rule
from .spectrum import Spectrum, decompose

_MOST_FOLDS = 100  # beyond this many curves, ten folds replace leaving out one at a time
SINGULAR = (
    "The design is singular: the data cannot tell its terms apart. Remove a term that repeats "
    "others, give the coefficient functions a smaller basis or a penalty, or use more cases."
)


def _spectrum(root: Array, penalty: Array) -> Spectrum:
    try:
        return decompose(root, penalty)
    except ValueError:
        raise ValueError(SINGULAR) from None


def _lam_grid(spectrum: Spectrum) -> Array:
    rough = spectrum.roughness[spectrum.roughness > 0]
    if not len(rough):
        return np.ones(1)
    low, high = np.log10([1e-2 / rough.max(), 1e3 / rough.min()])
    return 10 ** (high - 0.1 * np.arange(int((high - low) / 0.1 + 0.5) + 1))


def _lam_for_df(spectrum: Spectrum, df_at: Callable[[float], float], df: float) -> float:
    low, high = np.log(_lam_grid(spectrum)[[-1, 0]] * [1e-4, 1e3])
    if not df_at(np.exp(high)) < df < df_at(np.exp(low)):
        raise ValueError(
            f"df={df:g} cannot be reached with these terms; give a value from "
            f"{df_at(np.exp(high)):.4g} to {df_at(np.exp(low)):.4g}."
        )
    return float(np.exp(optimize.brentq(lambda log: df_at(np.exp(log)) - df, low, high)))


def _inverse(spectrum: Spectrum, lam: float) -> Array:
    kept = spectrum.directions / (1 + lam * spectrum.roughness)
    return kept @ spectrum.directions.T + spectrum.unseen @ spectrum.unseen.T / lam


class ScalarModel:
    """A scalar response. ``fixed`` and ``tuned`` are penalty roots; lam scales the second."""

    def __init__(self, design: Array, weights: Array, fixed: Array, tuned: Array) -> None:
        self.design, self.weights, self.root = design, weights, np.sqrt(weights)
        self.spectrum = _spectrum(np.vstack([scale_rows(design, self.root), fixed]), tuned)
        self.penalties = fixed, tuned
        self.vectors = self.spectrum.vectors[: len(design)]

    def leverage(self, lam: float | Array) -> Array:
        """Return the diagonal of the hat matrix."""
        return (1 - self.spectrum.removed(lam)) @ self.vectors.T**2

    def choose(self, y: Array, rule: Rule) -> float:
        """Return the lam of least leave-one-out error or GCV, or that of the rule's df."""
        if rule.kind == "df":
            return _lam_for_df(self.spectrum, lambda lam: self.leverage(lam).sum(), rule.values[0])
        lams = np.sort(rule.values)[::-1] if rule.kind == "grid" else _lam_grid(self.spectrum)
        fitted = (
            (1 - self.spectrum.removed(lams)) * (self.vectors.T @ (self.root * y))
        ) @ self.vectors.T
        spare = 1 - self.leverage(lams)
        if rule.kind == "gcv":
            spare = np.broadcast_to(spare.mean(axis=1, keepdims=True), spare.shape)
        # A case that alone determines a term cannot be predicted at any lam.
        usable = spare[0] > 1e-8
        errors = np.sum(
            ((self.root * y - fitted) / np.maximum(spare, 1e-12))[:, usable] ** 2, axis=1
        )
        return float(lams[np.argmin(errors)])

    def error_covariance(self, y: Array, coefs: Array) -> Array:
        """Return the expected squared error of an estimate, with the penalty read as a prior.

        It is averaged over lam by the restricted likelihood. With few cases lam is uncertain,
        and bands that take it as known are too narrow whenever it came out too large.
        """
        penalty = np.vstack(self.penalties)
        spectrum = _spectrum(scale_rows(self.design, self.root), penalty)
        lams, rough = _lam_grid(spectrum), spectrum.roughness > 0
        along, removed = spectrum.project(self.root * y), spectrum.removed(lams)
        energy = np.sum((self.root * y - spectrum.expand(along)) ** 2) + removed @ along**2 + 1e-300
        dof = len(y) - np.sum(~rough)
        logs = 0.5 * (np.log(removed[:, rough]).sum(axis=1) - dof * np.log(energy))
        # The prior is flat in the degrees of freedom, so the ends of the grid do not matter.
        chance = np.exp(logs - logs.max()) * (np.sum(removed * (1 - removed), axis=1) + 1e-300)
        chance /= chance.sum()
        misses = ((1 - removed) * along) @ spectrum.directions.T - coefs
        noise = chance * energy / dof
        seen = (spectrum.directions * (noise @ (1 - removed))) @ spectrum.directions.T
        return (
            seen
            + np.sum(noise / lams) * spectrum.unseen @ spectrum.unseen.T
            + (misses.T * chance) @ misses
        )

    def inverse(self, lam: float) -> Array:
        """Return the inverse of the penalised normal equations."""
        return _inverse(self.spectrum, lam)

    def solve(self, y: Array, lam: float) -> Array:
        """Return the coefficients."""
        along = self.vectors.T @ (self.root * y)
        return self.spectrum.directions @ (along / (1 + lam * self.spectrum.roughness))

    def predict(self, coefs: Array) -> Array:
        """Return the fitted values."""
        return self.design @ coefs


def _gram_root(gram: Array) -> Array:
    size = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    return np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))[:, None] * vectors.T * size


def concurrent_values(bases: list[Matrix], x: Array, coefs: Array) -> Array:
    """Return ``Σ x_ij(t) β_j(t)``, points x cases."""
    parts = np.split(coefs, np.cumsum([basis.shape[1] for basis in bases])[:-1])
    return np.sum(
        [(basis @ part)[:, None] * own for basis, part, own in zip(bases, parts, x, strict=True)],
        axis=0,
    )


@dataclass
class ConcurrentModel:
    """A functional response, ``y_i(t) = Σ x_ij(t) β_j(t)``, at the nodes of a quadrature rule."""

    bases: list[Matrix]  # for each term, nodes x its basis
    x: Array  # terms x nodes (or 1, if all are scalars) x cases
    nodes: Array  # the rule's weights
    weights: Array
    fixed: Array
    tuned: Array

    def _gram(self, cases: Array | slice) -> Array:
        x = self.x[:, :, cases]
        products = np.einsum("jqi,kqi->jkq", x * self.weights[cases], x) * self.nodes
        return np.block(
            [
                [dense(scale_rows(a, products[j, k]).T @ b) for k, b in enumerate(self.bases)]
                for j, a in enumerate(self.bases)
            ]
        )

    def _scores(self, y: Array) -> Array:
        """Return each case's part of the right-hand side, coefficients x cases."""
        weighted = y * self.nodes[:, None] * self.weights
        return np.vstack(
            [basis.T @ (x * weighted) for basis, x in zip(self.bases, self.x, strict=True)]
        )

    @cached_property
    def gram(self) -> Array:
        """The normal equations, with the fixed penalty."""
        return self._gram(slice(None)) + self.fixed.T @ self.fixed

    @cached_property
    def spectrum(self) -> Spectrum:
        """Their decomposition against the tuned penalty."""
        return _spectrum(_gram_root(self.gram), self.tuned)

    @cached_property
    def _folds(self) -> list[tuple[Array, Spectrum, Array]]:
        n, folds = len(self.weights), []
        count = n if n <= _MOST_FOLDS and len(self.gram) <= 600 else min(n, 10)
        for k in track(range(count), "Cross-validating"):
            held = np.arange(k, n, count)
            own = self._gram(held)
            try:
                rest = _spectrum(_gram_root(self.gram - own), self.tuned)
            except ValueError:  # these cases alone determine a term, so nothing predicts them
                continue
            folds.append((held, rest, own))
        return folds

    def choose(self, y: Array, rule: Rule) -> float:
        """Return the lam that best predicts whole curves left out, or that of the rule's df."""
        if rule.kind == "df":
            removed = self.spectrum.removed
            return _lam_for_df(self.spectrum, lambda lam: np.sum(1 - removed(lam)), rule.values[0])
        if rule.kind == "gcv":
            raise ValueError('Errors that are curves have no GCV; use lam="cv", a grid or df=.')
        lams = np.sort(rule.values)[::-1] if rule.kind == "grid" else _lam_grid(self.spectrum)[::2]
        if len(lams) == 1:
            return float(lams[0])
        if not self._folds:
            raise ValueError(
                "There are too few curves to choose lam by cross-validation; give lam."
            )
        scores, errors = self._scores(y), np.zeros(len(lams))
        for held, rest, own in self._folds:
            part = scores[:, held].sum(axis=1)
            along = rest.directions.T @ (scores.sum(axis=1) - part)
            coefs = (along / (1 + np.outer(lams, rest.roughness))) @ rest.directions.T
            errors += np.sum(coefs * (coefs @ own - 2 * part), axis=1)
        return float(lams[np.argmin(errors)])

    def inverse(self, lam: float) -> Array:
        """Return the inverse of the penalised normal equations."""
        return _inverse(self.spectrum, lam)

    def solve(self, y: Array, lam: float) -> Array:
        """Return the coefficients."""
        directions = self.spectrum.directions
        return directions @ (
            directions.T @ self._scores(y).sum(axis=1) / (1 + lam * self.spectrum.roughness)
        )

    def predict(self, coefs: Array) -> Array:
        """Return the fitted curves at the nodes."""
        return concurrent_values(self.bases, self.x, coefs)

    def covariance(self, lam: float, error_root: Array) -> Array:
        """Return the coefficients' covariance, given a root of the errors' at the nodes."""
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
        inverse = self.inverse(lam)
        return inverse @ np.block(blocks) @ inverse
