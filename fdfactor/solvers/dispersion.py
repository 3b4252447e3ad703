"""How counts vary beyond their family, and its estimate from the residuals of some curves.

The variance is the family's times ``scale + growth * g``. For Poisson counts ``g`` is the mean, and
for binomial ones the trials less 1. Part of that variance may be a latent autoregression in the
linear predictor (Zeger 1988).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from .._support.arrays import Array, balanced_inverse, dense, scale_rows
from .engine.counts import CurveLikelihood
from .engine.fit import Fit
from .noise.model import ar1_precision

_CLEAR, _LIKELY = 3.1, 2.3  # standard errors of the tests; that of correlation is cautious itself
_MOST_SHARE = 0.99  # of a count's variance, that is serial
_NEAREST = 1e-3  # steps: replicates are no more correlated than points this far apart
_RANGES = 10  # of the correlation, in a curve at least; a slower process is part of the curve
_SLIGHT = 0.02  # of -2 log likelihood: a gain that ends the search
_MOST_CELLS, _FEWEST_CURVES, _MOST_CURVES = 6000, 4, 24  # for the likelihood


class Residuals(NamedTuple):
    """A curve's readings in the order of their points, beside its fit."""

    fit: Fit
    model: CurveLikelihood
    x: Array
    information: Array  # the family's variance of each count
    pearson: Array
    growing: Array  # g; 0 for a single trial, which can vary in only one way
    deviance: float


@dataclass(frozen=True)
class Dispersion:
    """The default is the family's own variance."""

    scale: float = 1.0
    growth: float = 0.0
    latent: float = 0.0  # the variance of the autoregression
    rho: float = 0.0  # its correlation over one step
    step: float = 1.0

    def ratios(self, growing: Array) -> Array:
        """Return the counts' variances over the family's."""
        return np.where(growing > 0, self.scale, 1) + self.growth * growing

    def _serial(self, own: Residuals) -> tuple[Array, Array, Array, float]:
        """Return the serial shares, and the process' precision: two bands and a log determinant."""
        shares = np.minimum(self.latent * own.information / self.ratios(own.growing), _MOST_SHARE)
        lags = self.rho ** np.maximum(np.diff(own.x) / self.step, _NEAREST)
        diagonal, beside = ar1_precision(lags)
        return shares, diagonal, beside[:-1], -np.log1p(-(lags**2)).sum()

    def scores(self, own: Residuals, weights: Array) -> Array:
        """Return the covariance of a score that gives the counts these weights."""
        spread = weights * np.sqrt(own.information * self.ratios(own.growing))
        if not self.latent:
            return own.model.gram(spread**2)
        shares, diagonal, beside, _ = self._serial(own)
        serial = scale_rows(own.model.rows, spread * np.sqrt(shares))
        carried = lapack.dptsv(diagonal, beside, dense(serial))[2]
        return own.model.gram(spread**2 * (1 - shares), serial.T @ carried)

    def working(self, own: Residuals) -> tuple[float, Array, Array]:
        """Return -2 log likelihood of the fit's residuals taken as normal; its score and gram."""
        ratios = self.ratios(own.growing)
        # The square of a rare event's residual is far from normal, so its variance is raised.
        floor = 0.5 / (own.information + 1e-12)
        value = np.sum((own.pearson**2 - ratios) / (ratios + floor) + np.log1p(ratios / floor))
        errors, weights = own.pearson / np.sqrt(ratios), np.sqrt(own.information / ratios)
        left, white, taken = errors, np.ones(1), np.zeros(1)
        if self.latent:  # by Woodbury's identity
            shares, diagonal, beside, volume = self._serial(own)
            white, odds = 1 - shares, np.sqrt(shares) / (1 - shares)
            serial = scale_rows(own.model.rows, weights * odds)
            right = np.column_stack([dense(serial), odds * errors])
            pivots, _, carried, _ = lapack.dptsv(diagonal + shares / white, beside, right)
            left, taken = errors / white - odds * carried[:, -1], serial.T @ carried[:, :-1]
            value += errors @ (left - errors) + np.log(pivots * white).sum() - volume
        return value, own.model.sums(weights * left), own.model.gram(weights**2 / white, -taken)


def _restricted(curves: list[Residuals], noise: Dispersion, apart: float, common: float) -> float:
    """Return -2 log restricted likelihood, with a lam for the curves' mean and one for the rest.

    So a feature that all the curves have counts once, as a sign of noise.
    """
    values, scores, grams = map(np.array, zip(*map(noise.working, curves), strict=True))
    rough = curves[0].model.penalties[0]
    own, penalty = rough > 0, apart * rough
    coefs = np.array([curve.fit.coefs * own for curve in curves])
    right = scores + (grams @ coefs[..., None])[..., 0]
    totals = grams + np.diag(penalty)
    solved = balanced_inverse(totals) @ np.dstack([grams, right])
    value = values.sum() + np.vdot(coefs, scores + right) - np.vdot(right, solved[..., -1])
    value += np.sum(np.linalg.slogdet(totals)[1] - np.log(penalty[own]).sum())
    # What is left to tell of the mean, in units of its prior.
    root = np.sqrt(common * rough[own])
    shared = (penalty[:, None] * solved.sum(axis=0))[own] / root[:, None]
    total, pull = shared[:, :-1][:, own] / root + np.eye(len(root)), shared[:, -1]
    return float(value + np.linalg.slogdet(total)[1] - pull @ np.linalg.solve(total, pull))


def _left(own: Residuals, noise: Dispersion) -> tuple[Array, Array, Array]:
    """Return the standardised residuals, their variances, and their covariances with the next."""
    ratios, penalty = noise.ratios(own.growing), own.fit.penalty / noise.scale
    rows = scale_rows(own.model.rows, np.sqrt(own.information / ratios)) @ own.model.turn
    images = rows @ balanced_inverse(own.model.gram(own.information / ratios) + np.diag(penalty))
    variances, onward = 1 - np.vecdot(rows, images), -np.vecdot(rows[1:], images[:-1])
    return own.pearson / np.sqrt(ratios), variances, onward


def by_moments(curves: list[Residuals]) -> Dispersion:
    """Return one scale for all counts, if it is clearly over 1. Rare events have little weight."""
    sums = np.zeros(2)
    for own in curves:
        errors, variances, _ = _left(own, Dispersion())
        precision = (own.growing > 0) * own.information / (1 + 2 * own.information)
        sums += precision @ errors**2, precision @ variances
    clear = sums[1] > 1 and sums[0] > sums[1] + _CLEAR * np.sqrt(sums[1])
    return Dispersion(float(sums[0] / sums[1]) if clear else 1.0)


def is_serial(curves: list[Residuals], noise: Dispersion) -> bool:
    """Tell whether neighbouring residuals clearly agree more than the fit alone would make them.

    Each point counts once, however many curves have it. So a spike that they all miss is no sign.
    """
    products = []
    for own in curves:
        errors, _, onward = _left(own, noise)
        weights = np.sqrt(own.information / (1 + own.information))
        products.append(weights[1:] * weights[:-1] * (errors[1:] * errors[:-1] - onward))
    places = np.unique(np.concatenate([own.x[1:] for own in curves]), return_inverse=True)[1]
    sums = np.bincount(places, np.concatenate(products))
    return bool(sums.sum() > _LIKELY * np.linalg.norm(sums))


def learn(curves: list[Residuals], start: Dispersion, serial: bool) -> Dispersion:
    """Return the likeliest dispersion, with or without a ``serial`` part.

    Rough curves and correlated noise can stand in for one another, so lam is searched with it.
    """
    points = np.mean([len(own.x) for own in curves])
    count = min(np.clip(int(_MOST_CELLS / points), _FEWEST_CURVES, _MOST_CURVES), len(curves))
    curves = [curves[int((k + 0.5) * len(curves) / count)] for k in range(count)]
    lam = curves[0].fit.lams[0] / start.scale
    growing = float(np.concatenate([own.growing for own in curves]).mean()) or 1.0
    information = float(np.concatenate([own.information for own in curves]).mean())
    steps = np.concatenate([np.diff(own.x) for own in curves])
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    typical = start.scale + start.growth * growing
    longest = max(np.median([np.ptp(own.x) for own in curves]) / step / _RANGES, 1.5)
    share, reach = start.latent * information / typical or 0.5, 1 / (1 - (start.rho or 0.5))
    grown = start.growth * growing / (typical - 1) if start.growth else 0.5
    # The lams, the typical ratio, e to the growth's part in it, the serial share, and its reach.
    first = np.log([2, 2, typical, np.exp(grown), share, reach])
    # A far leap could end where the process stands in for the curves, and lam has no slope.
    ends = (-7, 2), (1e-3, min(np.log(longest), first[-1] + 1))
    bounds = np.array([(-20, 20), (-20, 20), (0, 30), (0, 1), *ends])
    varies = any(own.growing.any() for own in curves)
    free = np.array([True, count > 1, varies, varies, serial, serial])

    def at(logs: Array) -> tuple[Dispersion, float, float]:
        whole = first.copy()
        whole[free] = logs
        apart, common, ratio, _, share, reach = np.exp(whole).tolist()
        extra = (ratio - 1) * float(whole[3])
        process = (share * ratio / information, 1 - 1 / reach, step) if serial else ()
        noise = Dispersion(max(ratio - extra, 1), extra / growing, *process)
        return noise, lam * apart, lam * (common if count > 1 else 1e9)

    logs, unit = np.clip(first, *bounds.T)[free], np.sqrt(count * points)
    before = _restricted(curves, *at(logs))

    def criterion(logs: Array) -> float:
        return (_restricted(curves, *at(logs)) - before) / unit

    options = {"ftol": _SLIGHT / unit, "eps": 1e-5}
    return at(optimize.minimize(criterion, logs, bounds=bounds[free], options=options).x)[0]
