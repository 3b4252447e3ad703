"""Smooth rates and probabilities: many curves of counts, with one lam and one dispersion.

Each curve is a model of the engine's. It minimises its deviance plus ``lam`` times the roughness of
its linear predictor. Both lam and the dispersion are learnt from a sample of the curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array, Matrix
from .._support.progress import track
from . import dispersion
from .dispersion import Dispersion, Residuals
from .engine.counts import Coordinates, CurveLikelihood
from .engine.covariance import WIGGLE, Covariance, peers_of
from .engine.families import Binomial, NegativeBinomial
from .engine.fit import Fit, Quadratic, maximise
from .engine.model import criterion
from .engine.reml import all_by_reml, by_reml, information_range
from .lam import Rule, lam_for_df, lam_grid, lowest
from .problem import Problem

_SAMPLE_CELLS, _LEAST_SAMPLE = 250_000, 16  # of the information matrices; curves
_FREE = np.ones(1, bool)  # the one lam
_PEERS = 5  # curves' worth of say that the others have in how rough one is
_ROUGHER = 10  # times, than REML: a fit that shows the bias at a spike or a step
_BEYOND = 1e5  # times the least and the total information
_STEP = 0.5  # decades of lam
_MOST_ROUNDS = 7  # of lam and the dispersion in turn
_SETTLED = 0.1  # the change in a log variance that is not worth another round


class Curve(NamedTuple):
    """The readings of one curve, in the order of their points."""

    x: Array
    rows: Matrix
    y: Array  # rates or shares
    sizes: Array  # their exposures or trials
    unbounded: bool  # the likelihood had no maximum under any penalty, as with no events


class RateFit(NamedTuple):
    """The fit of all the curves."""

    noise: Dispersion
    coefs: Array  # basis x curves
    lam: float
    df: float  # the curves' mean
    deviance: float  # the family's own
    dispersion: float  # the counts' variance over the family's, on average
    correlated: bool  # the residuals are, and the dispersion does not allow for it
    unbounded: Array
    settled: Array  # which cannot be where the likelihood has no maximum


@dataclass(frozen=True)
class RateModel:
    """A problem's counts, and their ``sizes``, which are 0 in gaps."""

    problem: Problem
    family: Any
    sizes: Array
    weighted: bool = False  # by the inverse of the counts' variance, and not as the family says

    @classmethod
    def of(cls, problem: Problem, family: Any, weighted: bool) -> "RateModel":
        """Take the problem's weights as the sizes."""
        seen = ~np.isnan(problem.y)
        return cls(problem, family, seen * problem.whiten(np.ones(seen.shape)) ** 2, weighted)

    @cached_property
    def coordinates(self) -> Coordinates:
        """Those of every curve."""
        return Coordinates(self.problem.design)

    def curve(self, i: int) -> Curve:
        """Return a curve; an unbounded one is given half an event, and half a failure, evenly."""
        problem, binomial = self.problem, self.family is Binomial
        cells = np.flatnonzero(self.sizes[:, i])
        cells = cells[np.argsort(problem.cell_points[cells, i], kind="stable")]
        places = cells if problem.cell_rows is None else problem.cell_rows[cells, i]
        rows, sizes = problem.design.raw[places], self.sizes[cells, i]
        # The sizes have been through a root, so a share may be off 1 by rounding.
        y = problem.y[cells, i] / sizes
        y = np.where(y > 1 - 1e-12, 1, y) if binomial else y
        x, free = problem.design.x[places], self.coordinates.free
        # A function without a penalty has too few zeros to follow counts that change more often.
        few = len(np.unique(x[1:][y[1:] != y[:-1]])) <= 2 * free.shape[1] + 2
        unbounded = bool(few and self.coordinates.functions and free.size)
        if unbounded:
            unbounded = not CurveLikelihood(self.family(y, sizes), rows @ free, None).fit(0).settled
        share = 0.5 * unbounded / sizes.sum()
        y = (y + share) / (1 + 2 * share * binomial)
        return Curve(x, rows, y, sizes, unbounded)

    def _growing(self, curve: Curve, mean: Array | float) -> Array:
        trials = np.where(curve.sizes > 1.5, curve.sizes - 1, 0)
        return trials if self.family is Binomial else curve.sizes * mean

    def _likelihood(self, curve: Curve, noise: Dispersion) -> CurveLikelihood:
        family = self.family(curve.y, curve.sizes)
        if self.weighted and self.family is Binomial:
            family.weights = curve.sizes * noise.scale / noise.ratios(self._growing(curve, 0))
        elif self.weighted and noise.growth:
            family = NegativeBinomial(curve.y, curve.sizes, noise.scale / noise.growth)
        return CurveLikelihood(family, curve.rows, self.coordinates)

    def _residuals(self, curve: Curve, fit: Fit) -> Residuals:
        own = fit.likelihood
        assert isinstance(own, CurveLikelihood)
        local = self.family(curve.y, curve.sizes).expand(eta := own.predict(fit.coefs))
        growing = self._growing(curve, self.family.mean(eta))
        pearson = local.score / np.sqrt(local.weights)
        return Residuals(fit, own, curve.x, local.weights, pearson, growing, local.deviance)

    def _covariance(self, curve: Curve, fit: Fit, noise: Dispersion) -> Covariance:
        if noise == Dispersion():
            return Covariance(fit, 1.0)
        own = self._residuals(curve, fit)
        weights = noise.scale / noise.ratios(own.growing) if self.weighted else np.ones(1)
        return Covariance(fit, noise.scale, noise.scores(own, weights))

    @cached_property
    def _sampled(self) -> Array:
        """Some of the curves, spread evenly from that with the fewest events to that with most."""
        order = np.argsort(np.nansum(self.problem.y, axis=0), kind="stable")
        count = max(_SAMPLE_CELLS // self.coordinates.axes.shape[1] ** 2, _LEAST_SAMPLE)
        count = min(count, len(order))
        return order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]

    @cached_property
    def _sample(self) -> list[Curve]:
        return list(map(self.curve, self._sampled))

    def _design_effect(self, fits: list[Fit], noise: Dispersion) -> float:
        """Return the dispersion at which independent counts would leave the sample as rough."""
        if self.weighted and not noise.latent:
            return noise.scale
        each = zip(self._sample, fits, strict=True)
        return float(np.mean([self._covariance(*own, noise).design_effect for own in each]))

    def _at(self, lam: float, noise: Dispersion) -> list[Fit]:
        return [self._likelihood(curve, noise).fit(lam) for curve in self._sample]

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The range of lam over which a typical curve's fit changes."""
        each = [information_range(self._likelihood(own, Dispersion())) for own in self._sample]
        least, total = np.exp(np.log(each).mean(axis=0)[:, 0])
        return least / _BEYOND, total * _BEYOND

    def _search(self, rule: Rule, noise: Dispersion, lam: float = 0.0) -> list[Fit]:
        """Return the sample's fits at the rule's lam, or else REML's; from ``lam`` if given."""
        fits = self._at(lam or np.sqrt(np.prod(self._span)), noise)
        if not self.coordinates.functions:
            return fits
        effect = self._design_effect(fits, noise)
        if rule.chosen and rule.kind != "reml":
            return self._at(self._by_criterion(rule, fits, effect), noise)
        return all_by_reml(fits, _FREE, effect)[0]

    def _left(self, fits: list[Fit]) -> list[Residuals]:
        return [self._residuals(*own) for own in zip(self._sample, fits, strict=True)]

    def _learn(self, rule: Rule, serial: bool) -> tuple[Dispersion, list[Fit]]:
        """Return the dispersion, as far as residuals show it, and the sample's fits under it."""
        # Rough fits miss little, so their residuals tell noise from curves without a search.
        rough = self._at(self._span[0] * _BEYOND / 10, Dispersion())
        fits = self._search(rule, first := dispersion.by_moments(self._left(rough)))
        if (noise := dispersion.by_moments(self._left(fits))) == Dispersion() and not serial:
            return noise, fits if first == noise else self._search(rule, noise, fits[0].lams[0])
        for k in range(_MOST_ROUNDS):
            found = dispersion.learn(left := self._left(fits), noise, serial)
            growing = np.concatenate([own.growing for own in left])
            change = np.abs(np.log(found.ratios(growing) / noise.ratios(growing))).mean()
            if k and max(change, abs(found.rho - noise.rho) / (1 - noise.rho) / 3) < _SETTLED:
                return found, fits
            noise, fits = found, self._search(rule, found, fits[0].lams[0])
        return noise, fits

    def _by_criterion(self, rule: Rule, fits: list[Fit], effect: float) -> float:
        """Return the lam of the least value in the whole range; a grid is judged by REML."""
        count = float(np.mean([fit.likelihood.count for fit in fits]))

        def score(lams: Array) -> Array:
            own, found = fits, list[Any]()
            for lam in track(lams[::-1], "Choosing lam"):
                own = [maximise(fit.likelihood, np.array([lam]), fit.coefs) for fit in own]
                df, deviance = np.mean([(fit.df, fit.normal.deviance) for fit in own], axis=0)
                if rule.kind == "grid":
                    found.append(np.mean([fit.restricted(effect) for fit in own]))
                else:
                    found.append(criterion(rule.kind, deviance / effect, df, count))
            return np.array(found[::-1])

        lams = np.unique(rule.values) if rule.values else lam_grid(self._span, _STEP)
        return lowest(lams, score(lams), None if rule.values else score).lam

    def _each(self, lam: float, noise: Dispersion) -> Iterator[tuple[Curve, Fit]]:
        for i in track(range(self.sizes.shape[1]), "Smoothing"):
            curve = self.curve(i)
            yield curve, self._likelihood(curve, noise).fit(lam)

    def fit(self, rule: Rule, noise: Dispersion | None = None, serial: bool = False) -> RateFit:
        """Return the fit that a rule picks, under a dispersion that is given or else learnt."""
        correlated, weighted = False, self if self.weighted else replace(self, weighted=True)
        if noise is None:
            noise, fits = weighted._learn(rule, serial)
            correlated = not serial and dispersion.is_serial(self._left(fits), noise)
        else:
            fits = self._search(rule, noise) if rule.chosen else []
        lam = fits[0].lams[0] if rule.chosen else rule.values[0]
        if rule.kind == "df":
            lam = lam_for_df(partial(self._mean_df, noise), self._span, lam, 1e-6)
        parts = []
        for curve, fit in self._each(lam, noise):
            own = self._residuals(curve, fit)
            ratio, settled = noise.ratios(own.growing).mean(), fit.settled or lam > 0
            parts.append((fit.coefs, fit.df, own.deviance, ratio, curve.unbounded, settled))
        coefs, df, deviance, ratios, *flags = map(np.array, zip(*parts, strict=True))
        figures = float(df.mean()), float(deviance.sum()), float(ratios.mean())
        coefs = self.coordinates.axes @ coefs.T
        return RateFit(noise, coefs, float(lam), *figures, correlated, *flags)

    def _mean_df(self, noise: Dispersion, lam: float) -> float:
        return float(np.mean([fit.df for _, fit in self._each(lam, noise)]))

    def covariances(self, coefs: Array, lam: float, noise: Dispersion) -> Iterator[Array]:
        """Yield the sampling covariance of each curve's coefficients, and two squared biases.

        One is what its own counts leave possible, and one what a rougher fit of all curves shows.
        """
        axes, start = self.coordinates.axes, self.coordinates.back @ coefs

        def at(i: int, curve: Curve) -> Fit:
            return maximise(self._likelihood(curve, noise), np.array([lam]), start[:, i])

        missed, peers = np.zeros(axes.shape[1]), None
        if self.coordinates.functions:
            fits = list(map(at, self._sampled, self._sample))
            effect = self._design_effect(fits, noise)
            missed = _missed(fits, effect)
            peers = peers_of(fits, effect, min(len(fits) - 1, _PEERS))
        wiggle = max(WIGGLE, 1 / len(self._sample))  # a lone curve may look straight by chance
        for i in track(range(start.shape[1]), "Finding bands"):
            fit = at(i, curve := self.curve(i))
            own = replace(self._covariance(curve, fit, noise), wiggle=wiggle, peers=peers)
            yield axes @ np.array([own.sampling, own.bias, np.outer(missed, missed)]) @ axes.T


def _missed(fits: list[Fit], effect: float) -> Array:
    """Return the shape that all the curves miss: a rougher fit to all, less the mean of theirs."""
    mean, own = np.mean([fit.coefs for fit in fits], axis=0), fits[0].likelihood
    score = np.sum([fit.normal.score for fit in fits], axis=0)
    gram = np.sum([fit.normal.gram for fit in fits], axis=0)
    common = Quadratic(mean, 0.0, score, gram, own.count, own.penalties, own.functions)
    lams = by_reml(maximise(common, fits[0].lams), _FREE, effect).fit.lams
    return maximise(common, lams / _ROUGHER).coefs - mean
