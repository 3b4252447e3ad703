"""The estimator of R's fda: least integrated squares, with whole curves left out to choose lam.

The design's readings are the curves at the nodes of a quadrature rule, whose weights they have.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._support.arrays import Array, gram_root
from ..._support.progress import track
from ..lam import FOLDS, TRACE, Rule, by_rule, dealt, members, span_of, spectrum_of
from ..spectrum import Spectrum
from .cells import Block
from .curve_design import CurveDesign

_MOST_FOLDS = 100  # beyond this many curves, ten folds replace leaving out one at a time


@dataclass
class CurvePath:
    """The fit at every multiple of the ``tuned`` lam, beside the ``fixed`` ones."""

    design: CurveDesign
    fixed: Array
    tuned: Array
    folds: Array | None  # of each case, where they depend on each other

    def _block(self, y: Array, cases: Array | slice = slice(None)) -> Block:
        assert self.design.cells.weights is not None
        return Block(cases, y[:, cases], self.design.cells.weights)

    def _gram(self, cases: Array | slice) -> Array:
        block = self._block(self.design.cells.values, cases)
        return self.design.gram(self.design.by_point(block, block.weights), block.places)

    def scores(self, y: Array) -> Array:
        """Return each case's part of the right-hand side, coefficients x cases."""
        block = self._block(y)
        return self.design.scores(block, y * block.weights * self.design.scales).T

    def _spectrum(self, gram: Array) -> Spectrum:
        penalty = self.tuned @ self.design.penalties
        return spectrum_of(gram_root(gram)[0], np.diag(np.sqrt(penalty))[penalty > 0])

    @cached_property
    def _whole(self) -> tuple[Array, Spectrum]:
        gram = self._gram(slice(None)) + np.diag(self.fixed @ self.design.penalties)
        return gram, self._spectrum(gram)

    @cached_property
    def _folds(self) -> list[tuple[Array, Spectrum, Array]]:
        n, folds, found = len(self.design.scales), self.folds, []
        if folds is None:
            folds = dealt(n, n if n <= _MOST_FOLDS and self.design.size <= 600 else FOLDS)
        for held in track(members(folds), "Cross-validating"):
            own = self._gram(held)
            try:
                found.append((held, self._spectrum(self._whole[0] - self._dropped * own), own))
            except ValueError:  # these cases alone determine a term, so nothing predicts them
                continue
        return found

    @property
    def _dropped(self) -> float:
        """The share of their weight that cases lose while they are left out."""
        return 1.0 if self.folds is None else 1 - TRACE

    def predict(self, coefs: Array) -> Array:
        """Return the fitted curves at the nodes."""
        return self.design.predict(self._block(self.design.cells.values), coefs)

    def _varying(self, y: Array) -> Array:
        """Take out the fit that no penalty touches, which would drown the errors in rounding."""
        free = (self.fixed + self.tuned) @ self.design.penalties == 0
        back, coefs = gram_root(self._whole[0][np.ix_(free, free)])[1], np.zeros(len(free))
        coefs[free] = back.T @ (back @ self.scores(y)[free].sum(axis=1))
        return y - self.predict(coefs)

    def choose(self, y: Array, rule: Rule) -> float:
        """Return the multiple that best predicts whole curves left out, or that of a df."""
        spectrum = self._whole[1]
        if not self.tuned.any() and rule.kind != "df":
            return 1.0
        errors = partial(self._held_out_errors, self._varying(y))
        span = span_of(spectrum)
        return by_rule(rule, errors, lambda lam: np.sum(1 - spectrum.removed(lam)), span, 0.2).lam

    def _held_out_errors(self, y: Array, lams: Array) -> Array:
        """Return the integrated squared error at each multiple, less a constant."""
        if not self._folds:
            raise ValueError(
                "There are too few curves to choose lam by cross-validation; give lam."
            )
        scores, errors = self.scores(y), np.zeros(len(lams))
        for held, rest, own in self._folds:
            part = scores[:, held].sum(axis=1)
            along = rest.directions.T @ (scores.sum(axis=1) - self._dropped * part)
            coefs = (along / (1 + np.outer(lams, rest.roughness))) @ rest.directions.T
            errors += np.sum(coefs * (coefs @ own - 2 * part), axis=1)
        return errors

    def held_out_error(self, y: Array) -> float:
        """Return the weighted sum of the integrated squared errors of all the folds."""
        if sum(len(held) for held, _, _ in self._folds) < len(self.design.scales):
            return np.inf
        whole = np.sum(self._block(y := self._varying(y)).weights * (y * self.design.scales) ** 2)
        return max(float(whole + self._held_out_errors(y, np.ones(1))[0]), 0.0)

    def solve(self, y: Array, lam: float) -> Array:
        """Return the coefficients."""
        spectrum, block = self._whole[1], self._block(y)
        score = self.design.score(block, y, block.weights, self.design.scales)
        return spectrum.directions @ (score @ spectrum.directions / (1 + lam * spectrum.roughness))
