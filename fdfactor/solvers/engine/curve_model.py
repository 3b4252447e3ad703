"""The fit of curves to their readings, by generalised estimating equations (Liang and Zeger 1986).

Each round learns the working covariance from the residuals, forms the equations under it, and
chooses each lam by REML, which then sees errors that are nearly white. A term starts with its
smoothest functions of t, and gets more while the data ask for them.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._support.arrays import Array, gram_root
from ..._support.progress import track
from ..lam import (
    FOLDS,
    SINGULAR,
    TRACE,
    Rule,
    by_rule,
    dealt,
    lam_for_df,
    members,
    span_of,
    spectrum_of,
)
from ..sandwich import SandwichMaker
from ..spectrum import Spectrum
from .cells import Block
from .curve_design import CurveDesign, Sums
from .curve_errors import ROUNDING, CurveState, ResponseFit
from .fit import Fit, Function, Quadratic, function_of, maximise
from .reml import by_reml
from .working import Effects, Working, cosines, first_guess, learn

_MOST_ROUNDS, _LEARNING_ROUNDS = 60, 12  # after the second, the variances and each lam are held
_SETTLED = 0.005  # the mean square of a last step in standard errors, over 20 df or more
_LONGEST, _LINEAR = 3.0, 0.2  # steps of a log odds or a log rate; the second needs no other
# Of the residuals' variance. With less, a fit gives up smooth shapes to match the roughest ones.
_NOISE_SHARE = 0.05
_PILOT_READINGS = 200  # of each curve, which are enough for a start
_FIRST_SIZES = 25, 13  # the functions of t that a curve starts with, and a surface
_PRICE, _CLEAR = 2.5, 10.0  # of a further function, in z squared; and the gain that is worth some
_SHOWN = 0.25  # the share that the data have in a direction
_LARGEST_SURFACE = 800  # coefficients
_MOST_FOLDS = 100  # beyond this many curves, ten folds replace leaving out one at a time


@dataclass
class CurveModel:
    """A design with all its functions, and how the cases depend on each other."""

    design: CurveDesign
    subjects: Array | None  # of each case, if they have random curves
    dependence: SandwichMaker
    length: float  # of the range

    def converted(self, design: CurveDesign, sums: Sums, lams: Array, back: bool = False) -> Array:
        """Return each lam that gives the df which it would for the integrated square, or back."""
        spacing, found = self.length * len(design.scales) / design.cells.totals.count, lams.copy()
        pair = [sums.plain * spacing, np.diag(sums.gram)][:: -1 if back else 1]
        for k, row in enumerate(design.penalties):
            first, second = (np.maximum(own[row > 0], 0) / row[row > 0] for own in pair)
            if lams[k] and first.any() and second.any():
                found[k] = _matching(first, second, lams[k])
        return found

    def fit(self, rules: list[Rule]) -> tuple[ResponseFit, bool]:
        """Return the fit, given each penalty's rule; and whether its rounds settled."""
        whole = self.design
        chosen = [rules[row].kind == "reml" for row in np.unique(whole.owners, True)[1]]
        sizes = tuple(
            min(len(term.functions), _FIRST_SIZES[len(term.roughness) - 1] if own else 10**9)
            for term, own in zip(whole.terms, chosen, strict=True)
        )
        readings = max(_PILOT_READINGS, 3 * max(sizes))
        search = _Rounds(self, whole.first(sizes).thinned(readings), rules)
        state = CurveState(search.pilot(), None, np.zeros(0), sizes)
        fit, settled = ResponseFit(search.design, state, None, self.dependence), False
        while (sizes := self._sizes(fit)) != state.sizes or fit.state.working is None:
            about = (larger := whole.first(sizes)).embedded(search.design, fit.state.about)
            state = replace(fit.state, about=about, sizes=sizes)
            search = replace(search, design=larger)
            fit, settled = search.run(state)
        return search.tempered(fit) if fit.coloured and settled else (fit, settled)

    def _sizes(self, fit: ResponseFit) -> tuple[int, ...]:
        """Return each term's size, with room for any waves that the residuals show (Fan 1996)."""
        sizes = list(fit.state.sizes)
        for k, (term, size) in enumerate(zip(self.design.terms, fit.state.sizes, strict=True)):
            gains = np.cumsum(fit.overlooked(k, term.functions[size:])[:3] - _PRICE, axis=1).max(0)
            if gains.max(initial=0) > _CLEAR:
                most = _LARGEST_SURFACE / term.columns.shape[1] if term.roughness[1:].size else 1e9
                # An odd number keeps each sine beside its cosine.
                wanted = int(min(1.3 * (size + gains.argmax() + 1), most)) | 1
                sizes[k] = int(np.clip(wanted, size, len(term.functions)))
        return tuple(sizes)


def _matching(first: Array, second: Array, lam: float) -> float:
    """Return the lam that gives the second information the df which the first has at this one."""

    # The odds of the shares stay in proportion to 1 / lam at both ends, where the df do not move.
    def odds(information: Array, lams: Array) -> Array:
        total = information + lams[:, None]
        return np.log(np.sum(lams[:, None] / total, 1) / np.sum(information / total, 1))

    lams = lam * second.sum() / first.sum() * np.geomspace(1e-14, 1e14, 281)
    wanted = odds(first, np.array([lam]))[0]
    return float(np.exp(np.interp(wanted, odds(second, lams), np.log(lams))))


@dataclass
class _Rounds:
    """The search, while each term has a given number of functions."""

    model: CurveModel
    design: CurveDesign
    rules: list[Rule]

    @cached_property
    def _functions(self) -> dict[int, Function]:
        """Those with one penalty. A surface's two are left to Newton's method."""
        design = self.design
        alone = (np.bincount(design.owners)[design.owners] == 1) & design.penalties.any(axis=1)
        return {
            int(row): function_of(design.penalties[row], design.slices[design.owners[row]])
            for row in np.flatnonzero(alone)
        }

    def _solved(self, about: Array, sums: Sums, lams: Array | None = None) -> Fit:
        count, penalties = self.design.cells.totals.count, self.design.penalties
        likelihood = Quadratic(about, *sums[:3], count, penalties, self._functions)
        lams = self.design.middling(np.diag(sums.gram)) if lams is None else lams
        return maximise(likelihood, lams)

    def _stepped(self, coefs: Array, step: Array) -> Array:
        """Take a step, or as much of it as a family's expansion can be trusted for."""
        if self.design.family.linear:
            return coefs + step
        return coefs + step * min(_LONGEST / max(self.design.reach(step), 1e-300), 1)

    def _check(self, sums: Sums) -> None:
        """Refuse functions that neither the readings nor a penalty settle."""
        design, sizes = self.design, np.diag(sums.gram)
        free = np.array([rule.penalised for rule in self.rules]) @ design.penalties == 0
        sizes = np.concatenate([[sizes[own].max()] * len(sizes[own]) for own in design.slices])
        scaled = sums.gram / np.sqrt(np.outer(sizes, sizes) + 1e-300)
        if np.linalg.eigvalsh(scaled[np.ix_(free, free)]).min(initial=1) < 1e-13:
            raise ValueError(SINGULAR)

    def pilot(self) -> Array:
        """Return a lightly smoothed estimate from independent readings."""
        design = self.design
        self._check(sums := design.sums(None))
        coefs = self._solved(np.zeros(design.size), sums).coefs
        for _ in range(0 if design.family.linear else _MOST_ROUNDS):
            step = self._solved(coefs, sums := design.sums(coefs)).coefs - coefs
            coefs = self._stepped(coefs, step)
            if step @ sums.gram @ step < 0.02 * sums.deviance:
                break
        return coefs

    def _learned(self, coefs: Array, start: Working | None, steps: bool) -> Effects:
        design, subjects, totals = self.design, self.model.subjects, self.design.cells.totals
        shapes = cosines(design.cells.ranks) if start is None else start.shapes
        scaled = design.moments(coefs, shapes)
        unit = 1 / design.sampling  # a sampled case varies no less for its weight
        least = (ROUNDING * totals.size) ** 2 * totals.weight / len(design.scales)
        products, squares = scaled.products * unit[:, None], scaled.squares * unit**2 + least
        moments = scaled._replace(products=products, squares=squares)
        if start is None:
            start = first_guess(shapes, moments, subjects is not None)
        found = start
        if steps:
            found = learn(Effects(start, moments, subjects)).working
            floor = _NOISE_SHARE * moments.squares.sum() / moments.readings
            found = replace(found, noise=max(found.noise, float(floor)))
        return Effects(found.at_most(design.family.most_variance), scaled, subjects)

    def _chosen(self, fit: Fit, sums: Sums) -> Fit:
        rules = self.rules
        given = np.array([rule.values[0] if rule.kind == "fixed" else 0.0 for rule in rules])
        free = np.array([rule.kind != "fixed" for rule in rules])
        lams = np.where(free, fit.lams, self.model.converted(self.design, sums, given))
        free &= self.design.penalties.any(axis=1)
        if df := next((rule.values[0] for rule in rules if rule.kind == "df"), None):
            unit = self.design.middling(np.diag(sums.gram))

            def at(times: float) -> Fit:
                return maximise(fit.likelihood, np.where(free, times * unit, lams))

            return at(lam_for_df(lambda times: at(times).df, (1e-12, 1e14), df, 1e-6))
        fit = fit if np.array_equal(lams, fit.lams) else maximise(fit.likelihood, lams)
        return by_reml(fit, free, 1.0).fit if free.any() else fit

    def tempered(self, fit: ResponseFit) -> tuple[ResponseFit, bool]:
        """Choose lam again, with the variances that the clusters or the series give the scores."""
        design, (raw, gram), lams = self.design, fit.whitened, fit.state.lams
        free = np.array([rule.kind == "reml" for rule in self.rules]) & design.penalties.any(axis=1)
        if not free.any():
            return fit, True
        white = by_reml(self._solved(raw, Sums(0.0, 0 * raw, gram, raw), lams), free, 1.0).fit
        # No direction that the data speak for may be shrunk more than it is there.
        ratios = np.diag(fit.sums.gram) / (np.diag(gram) + 1e-300)
        shown = (design.penalties > 0) & (white.system.shares > _SHOWN)
        least = np.where(shown, ratios, np.inf).min(axis=1)
        found = fit.with_lams(np.where(free, white.lams * np.where(shown.any(1), least, 1), lams))
        if design.family.linear or design.reach(found.fit.coefs - fit.state.about) < _LINEAR:
            return found, True
        return self.run(replace(found.state, about=found.fit.coefs), 0)

    def run(self, state: CurveState, rounds: int = _LEARNING_ROUNDS) -> tuple[ResponseFit, bool]:
        """Go on until the coefficients settle, and learn for so many rounds."""
        design, coefs = self.design, state.about
        for k in track(range(_MOST_ROUNDS), "Fitting the readings"):
            last, learning = state.working, k < rounds
            effects = self._learned(coefs, last, learning)
            sums = design.sums(coefs, effects)
            fit = self._solved(coefs, sums, None if last is None else state.lams)
            fit = self._chosen(fit, sums) if learning else fit
            state = CurveState(coefs, effects.working, fit.lams, state.sizes)
            step = fit.coefs - coefs
            exact = design.family.linear and not learning  # any further step is rounding
            settled = exact or bool(step @ fit.system.total @ step < _SETTLED * max(fit.df, 20))
            if settled:
                break
            # Steps that have not settled by now overshoot, to and fro.
            coefs = self._stepped(coefs, step if k < _LEARNING_ROUNDS else step / 2)
        found = ResponseFit(design, state, self.model.subjects, self.model.dependence)
        found.effects, found.sums = effects, sums
        # Without a maximum, the linear predictor moves by about 1 at every step.
        return found, settled and (design.family.linear or design.reach(step) < 0.7)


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
