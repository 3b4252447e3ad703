"""Learning the noise from what no curve can explain, and only as far as the data ask for it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, CubicSpline

from ..._support.arrays import Array, triangle
from .model import NoiseModel, log_variances

_TRIED = np.array([0.01, 0.98])  # the range of rho
# Each part must be both clear and large, or big samples would always adopt it.
_LEVEL, _RHO_RATIO = 1e-3, 10.0  # of the tests; twice the log likelihood ratio for rho
_LEAST_RHO, _LEAST_RATIO, _LEAST_SPREAD = 0.1, 1.6, 0.2**2  # the last is the variance of log s²
_LOG_RANGE = 8.0  # how far log D may be from its mean
_MOST_LEVERAGE = 0.9  # of a curve on the loadings, in correcting its residuals
_SAFE_RHO = 0.85  # more would take curves for noise, so only the roughest directions go higher
_AGREES = 10.0  # a deviance within which estimates agree; it is wide, as there are many
_PLAUSIBLE = 4.0  # a deviance above the least, within which a rho is plausible
_FEWEST = 16  # smooth functions that are left out of its likelihood, or a third of them if more
_PASSES = 2  # over the parts, each of which depends a little on the others


@dataclass(frozen=True)
class Wishes:
    """For each part: None to test for it, True to fit it, False to leave it out, or its value."""

    rho: float | bool | None = False
    by_point: Array | bool | None = False  # variances at the readings' points
    by_curve: Array | bool | None = False  # scales


class Learned(NamedTuple):
    """The noise's shape, its variance, and the scales of the curves that it was learned from."""

    model: NoiseModel
    sigma2: float
    scales: Array


class RoughPart:
    """Complete, centred curves, with the smooth functions that are left out of the likelihood."""

    def __init__(
        self, x: Array, values: Array, smooth: Array, weights: Array, leverage: Array
    ) -> None:
        self.x, self.smooth, self.given_sd = x, smooth, weights**-0.5
        # Taking off their fit changes no likelihood, and leaves nothing large to cancel.
        self.along = smooth.T @ values
        self.values = values - smooth @ self.along
        self.spare = np.maximum(1 - leverage, 1 - _MOST_LEVERAGE)  # each curve's share of a column
        self.room = len(x) - smooth.shape[1]

    def _whitened(self, model: NoiseModel, values: Array) -> tuple[Array, Array, Array]:
        """Return whitened values, whitened functions, and the lower root of their Gram matrix."""
        sd = self.given_sd * np.sqrt(model.variance)
        smooth, values = (model.whiten(self.x, sd, part) for part in (self.smooth, values))
        return values, smooth, np.linalg.cholesky(smooth.T @ smooth)

    def residuals(self, model: NoiseModel) -> tuple[Array, Array]:
        """Return whitened residuals, and the share of the noise that they keep at each point."""
        values, smooth, root = self._whitened(model, self.values)
        axes = smooth @ np.linalg.inv(root).T
        return values - axes @ (axes.T @ values), 1 - np.einsum("ij,ij->i", axes, axes)

    def _deviances(self, model: NoiseModel, table: Array, along: Array) -> Array:
        """Return a curve's restricted deviance, less the smoothest 1, 2, ... functions."""
        values, smooth, root = self._whitened(model, table)
        # Not SciPy's triangular solve: its BLAS has threads of its own, which stall NumPy's.
        inside = np.linalg.solve(root, smooth.T @ values)
        left = np.einsum("ij,ij", values, values) - np.sum(inside**2)
        energy = np.sum((inside + root.T @ along) ** 2, axis=1)
        sums = np.maximum(left + np.r_[np.cumsum(energy[:0:-1])[::-1], 0], 1e-300)
        rooms = len(self.x) - np.arange(1, len(sums) + 1)
        own = model.bands(self.x, np.ones(len(self.x)))[0]
        logdets = 2 * (np.cumsum(np.log(np.diag(root))) - np.log(own).sum())
        return logdets + rooms * np.log(sums / rooms)

    def fit_rho(self, model: NoiseModel, scales: Array, always: bool) -> NoiseModel:
        """Return the model with the likeliest rho, or with 0 if that is not called for.

        The roughest directions decide on that. Smoother ones sharpen the estimate, and join in
        for as long as it agrees with all the rougher ones; then the curves have begun to show.
        """
        both, curves = np.vstack([self.values, self.along]) / scales, self.spare.sum()
        table, along = np.vsplit(
            triangle(both.T).T if both.shape[1] > len(both) else both, [len(self.x)]
        )

        def at(rho: float) -> Array:
            return curves * self._deviances(replace(model, rho=rho), table, along)

        white, model = at(0), replace(model, rho=0.0, runaway=False)
        if not table.any() or (not always and at(_LEAST_RHO)[-1] > white[-1]):
            return model
        # On uneven points the deviance is smooth only in the log of the correlation's length.
        low, high = -np.log(-np.log(_TRIED))
        coarse, fine = np.linspace(low, high, 10), np.linspace(low, high, 600)
        spline = CubicSpline(coarse, [at(rho) for rho in np.exp(-np.exp(-coarse))])
        deviances, rhos = np.vstack([white, spline(fine)]), np.r_[0, np.exp(-np.exp(-fine))]
        excess, best = deviances - deviances.min(axis=0), deviances.argmin(axis=0)
        count = len(best) - 1
        while count > max(_FEWEST, len(best) // 3):
            higher = best[count - 1] > best[count:]  # the curves can only raise it
            if (higher & (excess[best[count - 1], count:] > _AGREES)).any():
                break
            count -= 1
        # Short curves have too few rough directions; with more, it must be twice as clear.
        wider = min(max(count, len(self.x) // 3), len(best) - 1)
        clear = excess[0, -1] > _RHO_RATIO or excess[0, wider] > 2 * _RHO_RATIO
        if not always and (not clear or rhos[best[-1]] < _LEAST_RHO):
            return model
        # For the same reason, smoother directions that clearly ask for less are believed.
        lower = (best < best[count]) & (excess[best[count]] > _AGREES)
        if (lower := _FEWEST + np.flatnonzero(lower[_FEWEST:count])).size:
            count = lower[np.argmin(best[lower])]
        least = rhos[np.argmax(excess[:, -1] < _PLAUSIBLE)]
        rho = float(min(rhos[best[count]], max(least, _SAFE_RHO)))
        runaway = bool(rhos[best[count]] > _SAFE_RHO)
        if runaway and not always and self.room < _FEWEST:  # the curves reach every direction
            return model
        return replace(model, rho=rho, runaway=runaway)

    def fit_variance(self, model: NoiseModel, scales: Array, always: bool) -> Array:
        """Return D as a spline in its log, or ones if it is not called for."""
        residuals, kept = self.residuals(model)
        dof = self.spare.sum() * np.maximum(kept, 1e-9)
        variances = model.variance * np.sum((residuals / scales) ** 2, axis=1) / dof
        if not variances.any():
            return np.ones(len(dof))
        variances /= np.average(variances, weights=dof)
        size = int(np.clip(min(dof.sum() / 60, len(dof) / 3), 4, 12))
        fitted = _log_spline(self.x, variances, dof / 2, size)
        ratios = variances / fitted
        gain = dof @ (variances - ratios - np.log(fitted))
        # Heavy tails and leftover factors spread the variances more than chi-square does.
        excess = max(np.sum(dof / 2 * (ratios - 1) ** 2) / max(len(dof) - size, 1), 1)
        clear = gain > excess * special.chdtri(size - 1, _LEVEL)
        wanted = always or (clear and fitted.max() > _LEAST_RATIO * fitted.min())
        return fitted / fitted.mean() if wanted else np.ones(len(dof))

    def mean_squares(self, model: NoiseModel) -> Array:
        """Return each curve's noise variance, on its own."""
        return np.sum(self.residuals(model)[0] ** 2, axis=0) / (self.room * self.spare)


def _log_spline(x: Array, variances: Array, shapes: Array, size: int) -> Array:
    """Return a gamma regression on a lightly penalised spline, with knots at quantiles of x."""
    knots = np.quantile(x, np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1])
    design = BSpline(knots, np.eye(size), 3)(x)
    bends = np.diff(np.eye(size), 2, axis=0)
    penalty, coefs = bends.T @ bends + 1e-6 * np.eye(size), np.zeros(size)
    inverse = np.linalg.inv((design.T * shapes) @ design + penalty)
    for _ in range(50):
        misses = variances * np.exp(-design @ coefs) - 1
        step = inverse @ (design.T @ (shapes * misses) - penalty @ coefs)
        coefs = np.clip(coefs + step / max(np.abs(step).max(), 1), -_LOG_RANGE, _LOG_RANGE)
        if np.abs(step).max() < 1e-2:
            break
    return np.exp(design @ coefs)


def _fit_scales(model: NoiseModel, squares: Array, dof: int, always: bool) -> NoiseModel:
    """Return the model with the prior for the curves' scales, if those are called for."""
    n = len(squares)
    logs, chance = log_variances(squares / (squares.mean() or 1), np.full(n, dof))
    spread = np.var(logs, ddof=1) - chance[0] if n > 1 else 0.0
    clear = n > 1 and (n - 1) * (spread / chance[0] + 1) > special.chdtri(n - 1, _LEVEL)
    if spread > 0 and (always or (clear and spread > _LEAST_SPREAD)):
        return replace(model, scale_centre=float(logs.mean()), scale_spread=float(spread))
    return replace(model, scale_centre=0.0, scale_spread=0.0)


def learn_noise(rough: RoughPart, wishes: Wishes, start: Learned | None = None) -> Learned:
    """Fit each part that is wished for, in turn."""
    model = NoiseModel(rough.x, np.ones(len(rough.x))) if start is None else start.model
    scales = np.ones(rough.values.shape[1]) if start is None else start.scales
    if isinstance(wishes.rho, float) or wishes.rho is False:
        model = replace(model, rho=float(wishes.rho), runaway=False)
    if wishes.by_point is False:
        model = replace(model, variance=np.ones(len(rough.x)))
    if wishes.by_curve is False:
        model, scales = replace(model, scale_centre=0.0, scale_spread=0.0), np.ones(len(scales))
    if isinstance(wishes.by_point, np.ndarray):
        model = replace(model, variance=wishes.by_point / wishes.by_point.mean())
    if isinstance(wishes.by_curve, np.ndarray):
        scales = wishes.by_curve
    for _ in range(_PASSES if start is None else 1):
        if wishes.by_curve is None or wishes.by_curve is True:
            squares = rough.mean_squares(model)
            model = _fit_scales(model, squares, rough.room, bool(wishes.by_curve))
            scales = model.scales(
                squares / (squares.mean() or 1), np.full(len(squares), rough.room)
            )
        if wishes.by_point is None or wishes.by_point is True:
            model = replace(
                model, variance=rough.fit_variance(model, scales, bool(wishes.by_point))
            )
        if wishes.rho is None or wishes.rho is True:
            model = rough.fit_rho(model, scales, bool(wishes.rho))
    squares = rough.mean_squares(model)
    sigma2 = (
        squares.mean()
        if model.scale_spread
        else np.average(squares / scales**2, weights=rough.spare)
    )
    return Learned(model, float(sigma2), scales)
