"""A fit with curves as its response, and its errors: a sandwich over the cases or their clusters.

The sandwich's corrections come from a small model of the cases alone. That is least squares in a
few windows of t, with each case weighted by what its readings there can say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, averaging, balanced_inverse, gram_root, summing
from .. import sandwich
from ..sandwich import CaseSandwich, ClusterSandwich, Sandwich, SandwichMaker, SerialSandwich
from .covariance import Covariance, Spread
from .curve_design import CurveDesign, Sums
from .fit import Fit, Quadratic, function_of, maximise
from .working import Effects, Working, leverages

_WINDOWS = 5
_WIGGLE = 2.0  # as `WIGGLE`; readings show a function directly, so its prior may be vaguer
_MOST_LEVERAGE = 0.5
ROUNDING = 1e-11  # of the readings' size
_LOPSIDED = 30.0  # a surface's prior is at most this much stiffer along one argument


@dataclass(frozen=True, eq=False)
class CurveState:
    """Where the equations were last formed, under which covariance, and each penalty's lam."""

    about: Array
    working: Working | None  # without one, the readings' weights make their squares an integral
    lams: Array
    sizes: tuple[int, ...]  # the functions of t that each term has


class _Cases(NamedTuple):
    """What a pass over the readings leaves of each case."""

    pulls: Array  # its weighted residuals' products with the functions in use, for each carrier
    precisions: Array  # of its mean in each window, windows x cases
    slopes: Array  # the family's there
    carriers: Array  # carriers x windows x cases
    cells: Array | None  # the weighted residuals themselves, where a series needs them
    left: Array  # columns x the whole table: the squared z statistic of what the fit leaves


@dataclass
class ResponseFit:
    """The equations of a state, and all that follows from them."""

    design: CurveDesign
    state: CurveState
    subjects: Array | None
    dependence: SandwichMaker

    @cached_property
    def effects(self) -> Effects | None:
        """The random curves."""
        if (working := self.state.working) is None:
            return None
        moments = self.design.moments(self.state.about, working.shapes)
        return Effects(working, moments, self.subjects)

    @cached_property
    def sums(self) -> Sums:
        """The normal equations."""
        return self.design.sums(self.state.about, self.effects)

    @cached_property
    def fit(self) -> Fit:
        """Their solution, with one penalty for each term that has any."""
        design, lams, functions, penalties = self.design, self.state.lams, {}, list[Array]()
        for k, own in enumerate(design.slices):
            used = (design.owners == k) & (lams > 0) & design.penalties.any(axis=1)
            if used.any():
                rows = design.penalties[used]
                least = np.where(rows > 0, rows, np.inf).min(axis=1)
                stiffness = np.minimum(lams[used] * least / min(lams[used] * least), _LOPSIDED)
                functions[len(penalties)] = function_of(stiffness / least @ rows, own)
                penalties.append(lams[used] @ rows)
        rows, count = np.reshape(penalties, (-1, design.size)), design.cells.totals.count
        likelihood = Quadratic(self.state.about, *self.sums[:3], count, rows, functions)
        return maximise(likelihood, np.ones(len(rows)))

    def with_lams(self, lams: Array) -> "ResponseFit":
        """Return the fit at other lam, with no new pass over the readings."""
        found = replace(self, state=replace(self.state, lams=lams))
        found.effects, found.sums, found._cases = self.effects, self.sums, self._cases
        return found

    @cached_property
    def _cases(self) -> _Cases:
        design, effects, pulls, means, cells = self.design, self.effects, [], [], []
        centres = (np.arange(_WINDOWS) + 0.5) / _WINDOWS
        windows = np.maximum(1 - _WINDOWS * np.abs(design.cells.ranks[:, None] - centres), 0)
        numbers, own = design.carrier_of == 0, design.weighted.copy()
        own[:, numbers] @= balanced_inverse(own[:, numbers].T @ own[:, numbers])  # as estimated
        left = np.zeros((2, len(design.carriers), own.shape[1], design.table.shape[1]))
        for block, residuals, slope in design.linearised(self.state.about):
            if effects is not None:
                residuals -= block.spread(effects.working.shapes, effects.total[block.cases])
            residuals *= (weights := block.weighed(slope))
            carried = design.carried(block, residuals)
            whole = np.array([block.gather(c, design.table) for c in carried])
            left += own[block.cases].T @ whole, own[block.cases].T ** 2 @ whole**2
            pulls.append(np.hstack(list(whole[..., design.used])))
            each = [weights * slope, *design.carried(block, block.weights)]
            shape = residuals.shape[1], _WINDOWS
            means.append([np.broadcast_to(block.gather(c, windows), shape).T for c in each])
            cells += [residuals] * (len(design.carriers) > 1 and design.cells.places is None)
        squares, *carriers = np.concatenate(means, axis=2)
        weight, noise, precisions = np.maximum(carriers[0], 1e-300), 1.0, carriers[0]
        if effects is not None:
            noise = effects.working.noise
            precisions = precisions / (noise + effects.working.variances()[1].mean() * precisions)
        sums, variances = left[:, design.carrier_of, range(own.shape[1])]
        ratios = sums**2 / np.maximum(variances, 1e-300)
        found = precisions, np.sqrt(squares / weight), carriers / weight
        whole_cells = np.hstack(cells) / noise if cells else None
        return _Cases(np.vstack(pulls) / noise, *found, whole_cells, ratios)

    def _whitened(self, rows: Array, precisions: Array, inverse: bool = False) -> Array:
        """Make cases x columns independent and of weight 1; or apply the transposed inverse."""
        root, working = np.sqrt(precisions)[:, None], self.state.working
        rows = rows / np.where(root > 0, root, np.inf) if inverse else rows * root
        if self.subjects is None or working is None:
            return rows
        sums = summing(self.subjects, root[:, 0])
        totals = np.maximum(sums @ root, 1e-300)
        left = (1 + working.variances()[0].mean() * totals) ** (0.5 if inverse else -0.5)
        return rows + sums.T @ ((left - 1) * (sums @ rows) / totals)

    @cached_property
    def _in_use(self) -> Array:
        """Which columns the fit follows. A surface's rough ones are smoothed away."""
        design = self.design
        first = np.flatnonzero(np.diff(design.column, prepend=-1))
        leading = np.isin(first, [own.start for own in design.slices])
        return leading | (self.fit.system.shares[first] > 0.5)

    @cached_property
    def _influence(self) -> tuple[Array, Array]:
        """Each case's weight in each column that is in use, by window; and a hat's root."""
        design, cases, used = self.design, self._cases, self._in_use
        rows = design.weighted[:, used] * cases.carriers[design.carrier_of[used]].transpose(1, 2, 0)
        read = cases.precisions.any(axis=1)
        each = zip(rows[read], cases.slopes[read], cases.precisions[read], strict=True)
        x = np.array([self._whitened(own * s[:, None], precisions) for own, s, precisions in each])
        size = np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
        values, turn = np.linalg.eigh((x / size).mT @ (x / size))
        gains = np.where(values > 1e-13, np.maximum(values, 1e-13) ** -0.5, 0)[:, None]
        axes = x / size @ (turn * gains)
        weights = (turn * gains) @ axes.mT / size.mT
        return weights.swapaxes(0, 1), np.hstack(list(axes)) / np.sqrt(len(x))

    @property
    def hat_root(self) -> Array:
        """A ``U`` with ``I - UU'`` about the covariance that the fit leaves between the cases."""
        return self._influence[1]

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """Each case's precision and slope, over all of t."""
        precisions, slopes = self._cases.precisions, self._cases.slopes
        total = np.maximum(precisions.sum(axis=0), 1e-300)
        return total / _WINDOWS, np.sqrt(np.sum(precisions * slopes**2, axis=0) / total) + 1e-300

    @cached_property
    def _all_residuals(self) -> Array:
        left = self._whitened(self._cases.pulls / self._scales[1][:, None], self._scales[0], True).T
        if self.state.working is None or not self.coloured:
            return left
        return left - left @ self.hat_root @ self.hat_root.T  # what was smoothed away is no noise

    @property
    def residuals(self) -> Array:
        """Functions x cases: what is left of each case, at weight 1 and without its noise."""
        effects = self.effects
        return self._all_residuals[: len(self.design.used)] if effects is None else effects.total.T

    @cached_property
    def _sandwich(self) -> Sandwich:
        found = self.dependence(self.residuals, self.hat_root)
        found.scales = np.sqrt(self.spread.at(self.design.levels))
        return found

    def _unflattered(self, rows: Array, shares: Array) -> Array:
        """Enlarge each case's weight in each column, for its part in the working covariance.

        An estimate leans on the shapes that its smoothing leaves out, as on covariates. A case
        helped to set how, so its residual is too small by its leverage there (Kackar and Harville
        1984).
        """
        design, effects = self.design, self.effects
        if effects is None:
            return rows
        working = effects.working
        left = np.ones((len(working.curves), rows.shape[1]))
        for j, own in enumerate(left.T):
            kept = shares[design.column == j][: len(own)]
            own[: len(kept)] -= kept
        left *= design.carrier_of == 0
        scores = effects.own / design.sampling[:, None]
        taken = leverages(scores, working.curves) @ left
        if isinstance(self._sandwich, ClusterSandwich):  # so did its subject or its cluster
            codes = self._sandwich.codes if self.subjects is None else self.subjects
            means = averaging(codes)
            between = np.sum((means @ rows)[codes] ** 2, 0) / (np.sum(rows**2, 0) + 1e-300)
            if working.subjects is None:
                sums = (means @ scores) * np.sqrt(np.bincount(codes))[:, None]
                own = leverages(sums[codes], working.curves)
            else:
                scores = effects.subjects / (means @ design.sampling)[:, None]
                own = leverages(scores, working.subjects)[codes]
            taken = (1 - between) * taken + between * (own @ left)
        return rows / (1 - np.minimum(taken, _MOST_LEVERAGE))

    def scores_at(self, shares: Array) -> Array:
        """Return the score's covariance, for a fit in whose coefficients the data have these."""
        design, cases, own = self.design, self._cases, self._sandwich
        if isinstance(own, SerialSandwich) and cases.cells is not None:
            found = own.of_scores(design.scores_on_grid, design.values_on_grid(), cases.cells)
        else:
            rows = self._whitened(design.weighted * self._scales[1][:, None], self._scales[0])
            found = own.covariance(self._unflattered(rows, shares).T, self._all_residuals)
            places = design.carried_function + len(self._all_residuals) * design.column
            found = found[np.ix_(places, places)]
        # Each reading is known only to its last digits, so no test can rest on those.
        totals, working = design.cells.totals, self.state.working
        rounding = (ROUNDING * totals.size) ** 2 * totals.weight / len(design.scales)
        return found + rounding / (1 if working is None else working.noise) * self.sums.gram

    @cached_property
    def scores(self) -> Array:
        """That for this fit."""
        return self.scores_at(self.fit.system.shares)

    @cached_property
    def spread(self) -> Spread:
        """How the cases' variance changes with the columns that are in use."""
        squares = np.sum(self.residuals**2, axis=0)
        if self.effects is not None:
            squares = self.effects.moments.squares / (self.effects.moments.grams[:, 0, 0] + 1e-300)
        rows = self.design.levels * self._in_use
        return Spread.of(squares / self.design.sampling**2, self.hat_root, rows)

    def dof_of(self, terms: Sequence[int], without: Sequence[int] = ()) -> float:
        """Return that of some terms together; NaN if the residuals cannot show their error."""
        design, found = self.design, []
        owners = np.repeat(range(len(design.terms)), [own.columns.shape[1] for own in design.terms])
        own, absent = (np.isin(owners[self._in_use], some) for some in (terms, without))
        for weights in self._influence[0].swapaxes(0, 1):
            axes = gram_root(weights[absent] @ weights[absent].T)[1] @ weights[absent]
            rows = weights[own] - weights[own] @ axes.T @ axes
            if (rows := gram_root(rows @ rows.T)[1] @ rows).any():  # uncorrelated, however coded
                found.append(self._sandwich.together(rows[rows.any(axis=1)] * design.sampling))
        return sandwich.joint_dof(np.array(found or [1]))

    @property
    def coloured(self) -> bool:
        """Whether the errors are far from those that the equations assume."""
        dependent = self.subjects is None and self.dependence is not CaseSandwich
        return dependent or self.state.working is None

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """The estimate without a penalty, and the information that the sandwich leaves it.

        Few clusters show the scores' correlations badly, so half of each is the equations' own.
        """
        gram, scores = self.sums.gram, self.scores
        gains = np.sqrt(np.maximum(np.diag(scores), 0) / (np.diag(gram) + 1e-300))
        half = gram_root((scores + gram * np.outer(gains, gains)) / 2)[1] @ gram
        back = gram_root(gram)[1]
        return self.state.about + back.T @ (back @ self.sums.score), half.T @ half

    @cached_property
    def covariance(self) -> Covariance:
        """That of the coefficients."""
        fit, evidence = self.fit, None
        if self.coloured and len(fit.lams):
            own, (raw, gram) = fit.likelihood, self.whitened
            assert isinstance(own, Quadratic)
            white = replace(own, about=raw, deviance=0.0, score=0 * raw, gram=gram)
            gains = np.diag(gram) / (np.diag(own.gram) + 1e-300)
            evidence = maximise(white, np.array([np.median(gains[k > 0]) for k in own.penalties]))
        found = Covariance(fit, 1.0, self.scores, evidence, _WIGGLE)
        if self.effects is not None:
            found.bias = found.bias + self._belied(found.bias)
        return found

    def _belied(self, bias: Array) -> Array:
        """Return the square of what smoothing took from a term, beyond noise and that allowance.

        An effect often has the shape in which the curves vary most. A prior of smoothness takes
        that for their variation, and does not expect the bias.
        """
        fit, found = self.fit, np.zeros_like(bias)
        middling = self.design.middling(np.diag(self.sums.gram))
        light = self.with_lams(np.minimum(self.state.lams, middling)).fit
        taken, change = light.coefs - fit.coefs, light.system.inverse - fit.system.inverse
        expected = np.sum(change @ self.scores * change, axis=1) + np.diag(bias)
        for own in self.design.slices:
            share = 1 - expected[own].sum() / (taken[own] @ taken[own] + 1e-300)
            found[own, own] = max(share, 0) * np.outer(taken[own], taken[own])
        return found

    def confounding(self, term: int) -> float:
        """Return a z statistic of the cases' mean residuals against a carrier's (Hausman 1978)."""
        if self.effects is None or self.design.terms[term].carrier is None:
            return 0.0
        x = self.design.levels[:, self.design.column[self.design.slices[term].start]]
        x, left = (x - x.mean())[None], self.effects.moments.products[:, :1].T
        rest = left - np.vdot(x, left) / (np.vdot(x, x) + 1e-300) * x
        return (x @ left.T / np.sqrt(self._sandwich.covariance(x, rest) + 1e-300)).item()

    def overlooked(self, term: int, functions: Array) -> Array:
        """Return each of a term's columns' squared z statistics, in functions that it lacks."""
        columns = np.unique(self.design.column[self.design.slices[term]])
        return self._cases.left[np.ix_(columns, functions)]
