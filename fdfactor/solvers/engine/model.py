"""A model with one response a case: its terms, and how each one's lam is set."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._support.arrays import Array
from ..lam import Rule
from ..regression.folds import TRACE, members
from ..sandwich import SandwichMaker
from .criteria import Multiplier
from .design import CaseLikelihood, Design, Term
from .errors import Errors
from .families import Family
from .fit import Fit, maximise
from .normal import System
from .reml import Chosen, allowing_for_peaks, by_reml, information_range

REML = Rule("reml")
_MOST_ROUNDS = 20  # between REML and the design effect that it takes


@dataclass
class CaseModel:
    """Terms that one rule other than REML chooses share a multiplier, of their ``scales``."""

    terms: list[Term]
    rules: list[Rule]
    scales: list[float]
    weights: Array
    offset: Array
    relative: bool = False  # as the family is
    dependence: SandwichMaker | None = None
    folds: Array | None = None
    sampling_weights: Array | float = 1.0
    _searches: dict[tuple[Rule, bytes], Multiplier] = field(default_factory=dict, init=False)

    @cached_property
    def design(self) -> Design:
        """The terms' columns."""
        return Design(self.terms, self.weights, self.relative)

    def errors(self, fit: Fit) -> Errors:
        """Return those of one of this model's fits."""
        assert isinstance(fit.likelihood, CaseLikelihood)
        return Errors(fit.likelihood, fit, self.dependence, self.sampling_weights)

    def _by_reml(self, fit: Fit, free: Array, peaks: bool) -> Chosen:
        """Choose by REML. Dependent cases say less, so their likelihood is tempered."""
        dispersion = None if fit.likelihood.linear else 1.0
        for k in range(1 if self.dependence is None else _MOST_ROUNDS):
            if self.dependence is not None:
                last, dispersion = dispersion, self.errors(fit).covariance.design_effect
                if k and last and abs(dispersion / last - 1) < 1e-3:
                    break
            fit, unfinished = by_reml(fit, free, dispersion)
        return Chosen(allowing_for_peaks(fit, free, dispersion) if peaks else fit, unfinished)

    def fit(self, family: Family, peaks: bool = False) -> Chosen:
        """Return the fit to a response. With ``peaks``, REML is `allowing_for_peaks`."""
        design = self.design
        likelihood = CaseLikelihood(design, family, self.offset)
        rules = [self.rules[k] for k in design.penalised]
        # A search starts from a smooth fit, where the likelihood surely has a maximum.
        lams = information_range(likelihood)[1]
        for row, rule in enumerate(rules):
            if rule.kind == "fixed":
                lams[row] = rule.values[0]
            elif row not in design.functions:
                lams[row] /= design.penalties[row].sum()
        chosen = Chosen(maximise(likelihood, lams))
        if REML in rules:
            free = np.array([rule.kind != "fixed" for rule in rules])
            chosen = self._by_reml(chosen.fit, free, peaks)
        for rule in dict.fromkeys(r for r in self.rules if r.kind not in ("fixed", "reml")):
            tuned = np.array([self.scales[k] * (self.rules[k] == rule) for k in design.penalised])
            fixed = np.where(tuned > 0, 0, chosen.fit.lams)
            search = Multiplier(design, fixed, tuned, self.folds)
            # A permutation test fits many responses, which one decomposition serves.
            search = self._searches.setdefault((rule, fixed.tobytes()), search)
            found = search.choose(likelihood, rule)
            left = tuple(row for row in chosen.unfinished if not tuned[row])
            chosen = Chosen(found.fit, left + found.unfinished)
        if (fit := chosen.fit).normal.exact is None:
            return chosen
        system = System(fit.normal, fit.penalty, thorough=True)
        return Chosen(replace(fit, system=system, profiles={}), chosen.unfinished)

    def left_out(self, fit: Fit) -> Array:
        """Return each case's linear predictor without it or its fold; NaN if there is none."""
        errors = self.errors(fit)
        likelihood, local, left = errors.likelihood, errors.expansion, 1 - errors.leverage
        eta = likelihood.predict(fit.coefs)
        if left.min() <= 1e-10:
            return np.full(len(eta), np.nan)
        if self.folds is None:  # by one step of Newton's, which is exact for least squares
            return self.offset + eta - (1 - left) / left * local.score / local.weights
        for held in members(self.folds):
            weights = self.weights.copy()
            weights[held] *= TRACE
            design = self.design.weighted(weights)
            family = replace(likelihood.family, weights=weights)
            rest = maximise(CaseLikelihood(design, family, self.offset), fit.lams, fit.coefs)
            eta[held] = likelihood.predict(rest.coefs)[held]
        return self.offset + eta
