"""Tests of the terms of a regression with a scalar response. Terms go by their place."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._support.arrays import gram_root
from ..solvers.engine.design import Columns, Term
from ..solvers.engine.families import Family
from ..solvers.engine.fit import Fit
from ..solvers.engine.model import REML, CaseModel
from ..solvers.lam import Rule
from .anova import Test, combined, f_test, hypothesis

_INFLATION = 1.5  # of a likelihood ratio, for each degree of freedom per case
_CASES_EACH = 10  # for each direction that is tested; with fewer, a likelihood ratio is too large


@dataclass
class Tested:
    """A model with each lam held at that of its fit."""

    model: CaseModel
    family: Family
    lams: dict[int, float]

    @cached_property
    def fit(self) -> Fit:
        """Its fit."""
        return self.model.fit(self.family).fit

    @classmethod
    def of(cls, model: CaseModel, family: Family, fit: Fit) -> "Tested":
        """Start from a fit that is at hand."""
        tested = cls(model, family, dict(zip(model.design.penalised, fit.lams, strict=True)))
        tested.fit = fit
        return tested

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
        rows = hypothesis(root, next(places), next(places)) @ design.back
        if self.family.linear:
            squares = float(np.sum((rows @ self.fit.coefs[: design.size]) ** 2))
        else:
            squares = (null.fit.misfit - self.changed(above).fit.misfit) / self._bartlett(more)
        # Rao and Scott (1984): divide by the design effects, and count how alike they are.
        effects, turn = np.linalg.eigh(rows @ errors.covariance.total @ rows.T)
        effects = np.maximum(effects, 1e-300)
        dof = errors.joint_dof(turn.T @ rows)
        df = 1 / np.sum((effects / effects.sum()) ** 2)
        return f_test(squares / effects.sum(), df, np.inf if dof > 1e7 else dof)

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
        return combined(tests)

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
