"""One multiplier for several lam, by cross-validation, GCV, AIC, BIC or degrees of freedom."""

from functools import cached_property, partial

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import track
from ..lam import Rule, by_rule
from ..regression.folds import left_out_shifts
from ..regression.tuning import span_of, spectrum_of
from .design import CaseLikelihood, Design
from .fit import Fit, maximise
from .reml import Chosen

_LAMS_AT_ONCE = 50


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

    def _score(self, kind: str, likelihood: CaseLikelihood, deviance: Array, df: Array) -> Array:
        count = likelihood.count
        if kind in ("aic", "bic"):
            price, left = 2 if kind == "aic" else np.log(count), np.maximum(count - df - 2, 1e-9)
            if likelihood.linear:  # the small-sample form, or it would always interpolate
                return count * np.log(deviance + 1e-300) + price * (df + 1) * count / left
            return deviance + price * df
        return deviance / np.maximum(count - df, 1e-9) ** 2 if kind == "gcv" else deviance

    def _linear(self, kind: str, likelihood: CaseLikelihood, lams: Array) -> Array:
        path, family, scores = self.path, likelihood.family, []
        weights = family.weights * self._usable(kind, lams)
        for own in np.array_split(lams, -(-len(lams) // _LAMS_AT_ONCE)):
            errors = path.residuals(family.y - likelihood.offset, own, kind == "cv")
            df = (1 - path.spectrum.removed(own)) @ np.sum(path.vectors**2, axis=0)
            scores.append(self._score(kind, likelihood, errors**2 @ weights, df))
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
            scores[k] = self._score(kind, likelihood, np.array(deviance), np.array(fit.df))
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
        criterion = partial(score, kind, likelihood)
        lam, edge = by_rule(rule, criterion, lambda lam: self._fit(likelihood, lam).df, span, step)
        # Beyond the span the fit has stopped changing, unless the cases can be separated.
        fit, cut = self._fit(likelihood, lam), edge is not None and span[0] < lam < span[1]
        cut &= rule.kind == "grid"
        if edge == "low" and rule.kind != "grid" and not likelihood.linear:
            rougher = self._fit(likelihood, lam / 100, fit.coefs)
            cut = rougher.normal.deviance < fit.normal.deviance / 2
        return Chosen(fit, tuple(np.flatnonzero(self.tuned * cut).tolist()))
