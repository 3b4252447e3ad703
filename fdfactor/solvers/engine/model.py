"""A model with one response a case: its terms, how each one's lam is set, and its errors.

Cross-validation, GCV, AIC, BIC and degrees of freedom choose one multiplier for several lam.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._support.arrays import Array, averaging, balanced_inverse, gram_root, summing
from ..._support.progress import track
from ..lam import TRACE, Rule, by_rule, left_out_shifts, members, span_of, spectrum_of
from ..sandwich import CaseSandwich, Sandwich, SandwichMaker, joint_dof
from .covariance import Covariance, Spread
from .design import CaseLikelihood, Design, Term
from .families import CoxExpansion, Expansion, Family
from .fit import Fit, System, maximise
from .reml import Chosen, allowing_for_peaks, by_reml, information_range

_LAMS_AT_ONCE = 50

REML = Rule("reml")
_MOST_ROUNDS = 20  # between REML and the design effect that it takes


@dataclass
class Errors:
    """A fit as least squares with white errors, which is what a sandwich takes."""

    likelihood: CaseLikelihood
    fit: Fit
    dependence: SandwichMaker | None = None
    sampling_weights: Array | float = 1.0

    @cached_property
    def expansion(self) -> Expansion:
        """The family's, at the estimate."""
        return self.likelihood.expand(self.fit.coefs)

    @cached_property
    def _weights(self) -> Array:
        return np.maximum(self.expansion.weights, 1e-10 * self.expansion.weights.max())

    def _whitened(self, values: Array) -> Array:
        """Scale rows to weight 1, and take out the correlation that the block's effects cause."""
        design, weights = self.likelihood.design, self._weights[:, None]
        if self.likelihood.family.relative:
            values = values - np.average(values, 0, self._weights)
        if design.block is not None:
            means = design.sums @ (weights * values) / (design.sums @ weights)
            taken = 1 - np.sqrt(self.fit.system.ridge / self.fit.system.pivots)
            values = values - (taken[:, None] * means)[design.codes]
        return values * np.sqrt(weights)

    @cached_property
    def rows(self) -> Array:
        """The dense columns."""
        return self._whitened(self.likelihood.design.columns)

    @cached_property
    def residuals(self) -> Array:
        """Pearson's, as one row; for a partial likelihood, the martingale residuals."""
        design, score = self.likelihood.design, self.expansion.score
        if self.likelihood.family.relative:
            return (score / design.root[:, 0])[None]
        effects = 0 if design.block is None else self.fit.coefs[design.size :][design.codes]
        return self._whitened((score / self._weights + effects)[:, None]).T

    @cached_property
    def hat_root(self) -> Array:
        """A ``U`` with ``I - UU'`` the covariance that white noise leaves in the residuals."""
        gram = self.rows.T @ self.rows
        inverse = balanced_inverse(gram + np.diag(self.fit.system.penalty))
        return self.rows @ gram_root(2 * inverse - inverse @ gram @ inverse)[0].T

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        design, system = self.likelihood.design, self.fit.system
        rows, own = design.columns, np.zeros(())
        if design.block is not None:
            rows, own = rows - system.slopes[design.codes], 1 / system.pivots[design.codes]
        return self._weights * (np.sum(rows @ system.inverse * rows, axis=1) + own)

    def _apart(self, rows: Array, errors: bool = False) -> Array:
        """Return each subject's mean, and then what is left, as the two may vary unlike."""
        design = self.likelihood.design
        if self.dependence is not None or design.block is None:
            return rows
        shares = self._weights / (design.sums @ self._weights)[design.codes]
        means = summing(design.codes, np.sqrt(shares))
        left = np.sqrt(np.maximum(1 - shares, 1e-9))[:, None] if errors else 1
        return np.vstack([means @ rows, (rows - means.T @ (means @ rows)) / left])

    @cached_property
    def _sandwich(self) -> Sandwich | None:
        """Independent numbers have one too, as their variances may differ; other families none."""
        fit, design = self.fit, self.likelihood.design
        crossed = len(fit.lams) > len(design.functions) + (design.block is not None)
        exact = fit.likelihood.count - fit.df < 1e-3
        if self.dependence is None and (crossed or exact or not fit.likelihood.linear):
            return None
        found = (self.dependence or CaseSandwich)(self.residuals, self._apart(self.hat_root, True))
        found.scales = np.sqrt(self.spread.at(design.columns))
        if self.dependence is None and design.block is not None:
            found.scales = np.r_[averaging(design.codes) @ found.scales, found.scales]
        return found

    @cached_property
    def spread(self) -> Spread:
        """How the cases' variance changes with the columns that have no penalty."""
        rows = self.likelihood.design.columns * (self.fit.system.penalty == 0)
        return Spread.of(self.residuals[0] ** 2 / self.sampling_weights, self.hat_root, rows)

    @cached_property
    def covariance(self) -> Covariance:
        """That of the dense coefficients."""
        fit, count, scores = self.fit, self.likelihood.count, None
        if self.dependence is not None and isinstance(self.expansion, CoxExpansion):
            parts = self.expansion.score_residuals(self.likelihood.design.columns)
            parts = (parts - parts.mean(axis=0)).T  # their sum is the penalty's pull, and no noise
            mean = np.full((count, 1), count**-0.5)
            scores = self.dependence(self.residuals, mean).covariance(np.ones((1, count)), parts)
        elif self._sandwich is not None:
            rows, residuals = self._apart(self.rows), self._apart(self.residuals.T, True)
            scores = self._sandwich.covariance(rows.T, residuals.T)
        estimate = fit.normal.deviance / max(count - fit.df, 1e-3)
        dispersion = estimate if self.likelihood.linear else 1.0
        return Covariance(fit, dispersion, scores, tempered=self.dependence is not None)

    def _influence(self, contrasts: Array) -> Array:
        return self._apart(self.rows @ (self.fit.system.inverse @ contrasts.T)).T

    def joint_dof(self, contrasts: Array) -> float:
        """Return the degrees of freedom of the summed variances of uncorrelated contrasts."""
        if isinstance(self._sandwich, CaseSandwich) and len(contrasts) > 1:
            return self._sandwich.together(self._influence(contrasts))
        return joint_dof(self.dof(contrasts))

    def dof(self, contrasts: Array) -> Array:
        """Return each row's degrees of freedom; NaN if the residuals cannot show its error."""
        if self._sandwich is None:
            return self.covariance.dof(contrasts)
        influence = self._influence(contrasts)
        if self.dependence is None:  # the part of a band that is bias rests on all the residuals
            own = self.covariance
            whole, noise = (np.sum(contrasts @ c * contrasts, 1) for c in (own.total, own.sampling))
            pooled, share = own.dof(contrasts), noise / np.maximum(whole, 1e-300)
            dof = np.minimum(self._sandwich.dof(influence), pooled)
            return 1 / (1 / pooled + share**2 * (1 / dof - 1 / pooled))
        return self._sandwich.dof(influence * np.sqrt(self.sampling_weights))


class Path:
    """Weighted least squares at every multiple of one penalty, from one decomposition."""

    def __init__(
        self, design: Design, weights: Array, fixed: Array, tuned: Array, folds: Array | None
    ) -> None:
        self.root, self.folds = np.sqrt(weights), folds
        held, rough = (np.diag(np.sqrt(own))[own > 0] for own in (fixed, tuned))
        rows = np.vstack([design.columns * self.root[:, None], held])
        self.spectrum = spectrum_of(rows, rough)
        self.vectors, held = np.split(self.spectrum.vectors, [len(weights)])
        self.fixed = held.T @ held

    def leverage(self, lams: Array) -> Array:
        """Return the diagonal of the hat matrix, lams x cases."""
        return (1 - self.spectrum.removed(lams)) @ self.vectors.T**2

    def residuals(self, y: Array, lams: Array, left_out: bool) -> Array:
        """Return each case's error: in the fit, or when it or its fold is left out."""
        kept = 1 - self.spectrum.removed(lams)
        errors = self.root * y - (kept * (self.vectors.T @ (self.root * y))) @ self.vectors.T
        if left_out and self.folds is None:
            errors /= np.maximum(1 - self.leverage(lams), 1e-12)
        elif left_out and self.folds is not None:
            penalties = self.fixed + lams[:, None, None] * np.diag(self.spectrum.roughness)
            errors += left_out_shifts(self.vectors, penalties, errors, self.folds)
        return errors / self.root


def criterion(kind: str, deviance: Any, df: Any, count: float, linear: bool = False) -> Array:
    """Return a criterion from the deviance, the df and the number of readings."""
    if kind in ("aic", "bic"):
        price, left = 2 if kind == "aic" else np.log(count), np.maximum(count - df - 2, 1e-9)
        if linear:  # the small-sample form, or it would always interpolate
            return count * np.log(deviance + 1e-300) + price * (df + 1) * count / left
        return deviance + price * df
    return deviance / np.maximum(count - df, 1e-9) ** 2 if kind == "gcv" else deviance


class Multiplier:
    """The search along ``fixed + multiplier * tuned``, which each hold a lam for each penalty."""

    def __init__(self, design: Design, fixed: Array, tuned: Array, folds: Array | None) -> None:
        self.design, self.fixed, self.tuned, self.folds = design, fixed, tuned, folds

    def _path(self, weights: Array) -> Path:
        penalties = self.design.penalties[:, : self.design.size]
        fixed, tuned = (lams @ penalties for lams in (self.fixed, self.tuned))
        return Path(self.design, weights, fixed, tuned, self.folds)

    @cached_property
    def path(self) -> Path:
        """That of the cases' own weights, which serves every Gaussian response."""
        return self._path(self.design.root[:, 0] ** 2)

    def _linear(self, kind: str, likelihood: CaseLikelihood, lams: Array) -> Array:
        path, family, scores = self.path, likelihood.family, []
        weights = family.weights * self._usable(kind, lams)
        for own in np.array_split(lams, -(-len(lams) // _LAMS_AT_ONCE)):
            errors = path.residuals(family.y - likelihood.offset, own, kind == "cv")
            df = (1 - path.spectrum.removed(own)) @ np.sum(path.vectors**2, axis=0)
            scores.append(criterion(kind, errors**2 @ weights, df, likelihood.count, True))
        return np.concatenate(scores)

    def _usable(self, kind: str, lams: Array) -> Array:
        """Return which cases count. One that alone determines a term cannot be predicted."""
        return (self.path.leverage(lams[-1:])[0] < 1 - 1e-8) | (kind != "cv")

    def _refitted(self, kind: str, likelihood: CaseLikelihood, lams: Array) -> Array:
        """Return the criterion at each multiplier, each fit starting from the next smoother one."""
        scores, coefs, usable = np.full(len(lams), np.inf), None, self._usable(kind, lams)
        for k in track(range(len(lams))[::-1], "Choosing lam"):
            fit = self._fit(likelihood, lams[k], coefs)
            coefs, deviance = fit.coefs, fit.normal.deviance
            if kind == "cv":  # by one step of Newton's from the fit
                eta, local = likelihood.predict(coefs), likelihood.expand(coefs)
                weights = np.maximum(local.weights, 1e-12 * local.weights.max())
                working = eta + local.score / weights
                errors = self._path(weights).residuals(working, lams[k : k + 1], True)[0]
                left_out = np.where(usable, working - errors, eta) + likelihood.offset
                deviance = likelihood.family.expand(left_out).deviance
            scores[k] = criterion(kind, deviance, fit.df, likelihood.count, likelihood.linear)
        return scores

    def _fit(self, likelihood: CaseLikelihood, lam: float, coefs: Array | None = None) -> Fit:
        return maximise(likelihood, self.fixed + lam * self.tuned, coefs)

    def choose(self, likelihood: CaseLikelihood, rule: Rule) -> Chosen:
        """Return the fit that is best by the rule's criterion, or that of its df."""
        family = likelihood.family
        first = family.expand(family.first_guess(likelihood.offset))
        span = span_of(self.path.spectrum, float(np.mean(first.weights / family.weights)))
        closed = likelihood.linear and self.design.block is None  # the path knows no block
        score, step = (self._linear, 0.1) if closed else (self._refitted, 0.2)
        kind = "cv" if rule.kind == "grid" else rule.kind
        values = partial(score, kind, likelihood)
        lam, edge = by_rule(rule, values, lambda lam: self._fit(likelihood, lam).df, span, step)
        # Beyond the span the fit has stopped changing, unless the cases can be separated.
        fit, cut = self._fit(likelihood, lam), edge is not None and span[0] < lam < span[1]
        cut &= rule.kind == "grid"
        if edge == "low" and rule.kind != "grid" and not likelihood.linear:
            rougher = self._fit(likelihood, lam / 100, fit.coefs)
            cut = rougher.normal.deviance < fit.normal.deviance / 2
        return Chosen(fit, tuple(np.flatnonzero(self.tuned * cut).tolist()))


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
            family = replace(likelihood.family, weights=weights)
            rest = maximise(CaseLikelihood(self.design, family, self.offset), fit.lams, fit.coefs)
            eta[held] = likelihood.predict(rest.coefs)[held]
        return self.offset + eta
