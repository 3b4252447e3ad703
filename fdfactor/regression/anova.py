"""Tests of a regression's whole terms, which go by their place."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._support.arrays import Array, gram_root
from ..solvers.engine.curve_errors import ResponseFit
from ..solvers.engine.design import Columns, Term
from ..solvers.engine.families import Family
from ..solvers.engine.fit import Fit
from ..solvers.engine.model import REML, CaseModel
from ..solvers.lam import Rule

_INFLATION = 1.5  # of a likelihood ratio, for each degree of freedom per case
_CASES_EACH = 10  # for each direction that is tested; with fewer, a likelihood ratio is too large

_LIGHT = 0.01  # of a middling penalty


class Test(NamedTuple):
    """An F statistic, its degrees of freedom, and its p-value."""

    statistic: float
    df: float
    df_denom: float
    pvalue: float


def _f_test(statistic: float, df: float, df_denom: float) -> Test:
    """Return a test whose denominator may be known exactly, or not at all."""
    statistic = np.nan if np.isnan(df_denom) else max(statistic, 0)
    if np.isinf(df_denom):
        return Test(statistic, df, df_denom, float(special.chdtrc(df, df * statistic)))
    return Test(statistic, df, df_denom, float(special.fdtrc(df, df_denom, statistic)))


def _combined(tests: list[Test]) -> Test:
    """Return the clearest test, with the Cauchy combination of the p-values (Liu and Xie 2020)."""
    pvalues = np.clip([test.pvalue for test in tests], 1e-300, 0.99)  # or one near 1 would veto
    together = np.arctan2(1, np.mean(1 / np.tan(np.pi * pvalues))) / np.pi
    return tests[np.argmin(pvalues)]._replace(pvalue=float(together)) if tests[1:] else tests[0]


def test_table(tests: dict[str, Test]) -> pd.DataFrame:
    """Return a row for each test."""
    index = pd.Index(list(tests), name="term", dtype=object)
    return pd.DataFrame(np.reshape(list(tests.values()), (-1, 4)), index, list(Test._fields))


def _hypothesis(influence: Array, own: list[int], higher: list[int]) -> Array:
    """Return uncorrelated contrasts of the coefficients that test some, as if others were absent.

    ``influence`` has each coefficient's weights on the cases in a row.
    """
    both = [*higher, *own]
    triangle = np.linalg.qr(influence[both].T, mode="r")
    contrasts = np.zeros((len(own), len(influence)))
    contrasts[:, both] = np.linalg.inv(triangle).T[len(higher) :]
    return contrasts


@dataclass
class Tested:
    """A model of a scalar response, with each lam held at that of its fit."""

    model: CaseModel
    family: Family
    lams: dict[int, float]

    @cached_property
    def fit(self) -> Fit:
        """Its fit."""
        return self.model.fit(self.family).fit

    def changed(self, without: Collection[int], more: Sequence[Term] = ()) -> "Tested":
        """Return the model without some terms, and with others at its end."""
        if not without and not more:
            return self
        kept = [k for k in range(len(self.model.terms)) if k not in without]
        lams = {new: self.lams[old] for new, old in enumerate(kept) if old in self.lams}
        terms = [*(self.model.terms[k] for k in kept), *more]
        rules = [Rule("fixed", (lams.get(k, 0.0),)) for k in range(len(terms))]
        model = replace(self.model, terms=terms, rules=rules, scales=[1.0] * len(terms))
        return Tested(model, self.family, lams)

    def _bartlett(self, more: float = 0) -> float:
        """Return how much a likelihood ratio is inflated by the df of functions, and ``more``."""
        design, shares = self.model.design, self.fit.system.shares
        df = sum(shares[design.slices[design.penalised[row]]].sum() for row in design.functions)
        if self.family.linear:
            return 1.0
        return float(np.exp(_INFLATION * (df + more) / self.family.size))

    def _plain(self, own: list[int], above: list[int], null: "Tested", more: float = 0) -> Test:
        """Test terms without a penalty, as if those ``above`` them were absent."""
        design, errors = self.model.design, self.model.errors(self.fit)
        every = range(design.size)
        places = ([j for k in each for j in every[design.slices[k]]] for each in (own, above))
        root = design.back @ gram_root(self.fit.system.inverse)[0].T
        rows = _hypothesis(root, next(places), next(places)) @ design.back
        if self.family.linear:
            squares = float(np.sum((rows @ self.fit.coefs[: design.size]) ** 2))
        else:
            squares = (null.fit.misfit - self.changed(above).fit.misfit) / self._bartlett(more)
        # Rao and Scott (1984): divide by the design effects, and count how alike they are.
        effects, turn = np.linalg.eigh(rows @ errors.covariance.total @ rows.T)
        effects = np.maximum(effects, 1e-300)
        dof = errors.joint_dof(turn.T @ rows)
        df = 1 / np.sum((effects / effects.sum()) ** 2)
        return _f_test(squares / effects.sum(), df, np.inf if dof > 1e7 else dof)

    def _functions(self, own: list[int]) -> Test:
        """Test functions without their penalty, in ever more of their smoothest directions."""
        design, shapes, free = self.model.design, [], []
        for k in own:
            columns = design.columns[:, design.slices[k]]
            rough = design.penalties[:, design.slices[k]].any(axis=0)
            columns = np.hstack([columns[:, ~rough], columns[:, rough & columns.any(axis=0)]])
            shapes.append(columns / np.linalg.norm(columns, axis=0))
            free.append(np.sum(~rough))
        allowed = max(self.family.size // _CASES_EACH // len(own), 2)
        most = min(max(s.shape[1] for s in shapes), allowed)
        doubling = 2 ** np.arange(int(np.log2(most or 1)) + 1)
        counts = np.unique(np.maximum(np.minimum(doubling, most), max(free)))
        null, tests = self.changed(own), []
        for count in counts:
            values = np.hstack([columns[:, :count] for columns in shapes])
            larger = null.changed([], [Columns(values, np.zeros(values.shape[1]))])
            tests.append(larger._plain([len(null.model.terms)], [], null, values.shape[1] / 2))
        return _combined(tests)

    def test(self, own: list[int], above: list[int]) -> Test:
        """Test a whole term, adjusted for all but the interactions ``above`` it."""
        if not self.lams.keys() & {*own, *above}:
            return self._plain(own, above, self.changed([*own, *above]))
        rest, own = self.changed(above), [k - sum(j < k for j in above) for k in own]
        return rest._functions(own) if rest.lams.keys() & own else rest.test(own, [])

    def test_variance(self, own: int) -> Test:
        """Test a random term by the restricted likelihood ratio (Self and Liang 1987)."""
        values = []
        for model in (self.changed([own]).model, self.model):
            model = replace(model, rules=[REML] * len(model.terms), dependence=None)
            values.append(model.fit(self.family).fit.restricted(None if self.family.linear else 1))
        ratio = max(values[0] - values[1], 0.0) / self._bartlett()
        # Under the null the variance is on its bound, and half of the time so is its estimate.
        # Laplace's approximation favours the term, so other families forgo that halving.
        pvalue = float(special.chdtrc(1, ratio)) / (2 if self.family.linear and ratio else 1)
        return Test(ratio, 1.0, np.inf, pvalue)


@dataclass
class ScoreTests:
    """Tests for curves as the response, in which a term's own lam has no say.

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
        return _f_test(statistic, df, dof * max(df / len(set(design.column[tested])), 1))

    def test(self, own: list[int], above: list[int]) -> Test:
        """Test some terms, in the model without those ``above`` them."""
        fit, sizes = self.fit, [part.stop - part.start for part in self.fit.design.slices]
        owner, dof = np.repeat(np.arange(len(sizes)), sizes), fit.dof_of(own, above)
        whole, others = np.isin(owner, own), ~np.isin(owner, [*own, *above])
        if fit.state.working is None:
            return self._first(np.inf, whole, others, dof)
        counts = 2 ** np.arange(1, np.log2(self._ranks[whole].max() + 2) + 1)
        return _combined([self._first(count, whole, others, dof) for count in counts])
