"""Tests of the terms of a regression with curves as its response. Terms go by their place."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._support.arrays import Array, gram_root
from ..solvers.engine.curve_errors import ResponseFit
from .anova import Test, combined, f_test

_LIGHT = 0.01  # of a middling penalty


@dataclass
class ScoreTests:
    """Tests in which a term's own lam has no say.

    Readings are tested in ever more of the smoothest functions; curves, by the integrated square.
    """

    fit: ResponseFit
    _scores: dict[float, Array] = field(default_factory=dict)

    @cached_property
    def _ranks(self) -> Array:
        """How rough each coefficient's function is. A surface's other argument counts twice."""
        sides = (term.roughness.shape[1:] for term in self.fit.design.terms)
        ranks = [np.maximum(2 * np.arange(j)[:, None], np.arange(k)).ravel() for j, k in sides]
        return np.hstack(ranks)

    @cached_property
    def _light(self) -> Array:
        """A penalty that only settles the functions which are not tested."""
        design = self.fit.design
        return _LIGHT * design.middling(np.diag(self.fit.sums.gram)) @ design.penalties

    def _scores_for(self, count: float) -> Array:
        """Return the score's covariance. The cases set the metric too, as in Hotelling's test."""
        if count not in self._scores:
            sizes = np.diag(self.fit.sums.gram)
            shares = sizes / (sizes + self._light + 1e-300) / (1 + (self._ranks < count))
            self._scores[count] = self.fit.scores_at(shares)
        return self._scores[count]

    def _first(self, count: float, whole: Array, others: Array, dof: float) -> Test:
        """Test the smoothest of some coefficients, beside the rest of them and some ``others``."""
        from ..inference.hypotheses import quadratic_test

        fit, tested = self.fit, whole & (self._ranks < count)
        design, gram, about = fit.design, fit.sums.gram, fit.state.about
        bias = fit.fit.penalty * others * (fit.state.working is not None)
        penalty = bias + self._light * whole
        rest, rows = (whole | others) & ~tested, np.eye(design.size)[tested]
        total = gram + np.diag(penalty * rest)
        if rest.any():
            back = gram_root(total[np.ix_(rest, rest)])[1]
            rows[:, rest] = -gram[np.ix_(tested, rest)] @ back.T @ back
        # Only what the other functions leave of the readings counts, however large they are.
        score = rows @ (fit.sums.score + gram @ (about * ~rest) - penalty * rest * about)
        back = gram_root(rows @ total @ rows.T, np.diag(gram)[tested], 1e-10)[1]
        # The other terms' smoothing leaves a bias, which counts as noise.
        covariance = rows @ (self._scores_for(count) + np.diag(bias)) @ rows.T
        statistic, df = quadratic_test(score, back, covariance)
        return f_test(statistic, df, dof * max(df / len(set(design.column[tested])), 1))

    def test(self, own: list[int], above: list[int]) -> Test:
        """Test some terms, in the model without those ``above`` them."""
        fit, sizes = self.fit, [part.stop - part.start for part in self.fit.design.slices]
        owner, dof = np.repeat(np.arange(len(sizes)), sizes), fit.dof_of(own, above)
        whole, others = np.isin(owner, own), ~np.isin(owner, [*own, *above])
        if fit.state.working is None:
            return self._first(np.inf, whole, others, dof)
        counts = 2 ** np.arange(1, np.log2(self._ranks[whole].max() + 2) + 1)
        return combined([self._first(count, whole, others, dof) for count in counts])
