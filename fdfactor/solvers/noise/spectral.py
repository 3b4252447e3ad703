"""Telling noise from curves by their spectra, which gives a posterior for rho.

A coordinate along the penalty's eigenfunctions has the variance of the noise plus that of the
curves. The latter falls with frequency as a Matérn process's does, give or take a random scatter.
Beyond the basis there is noise alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ..._support.arrays import Array, inverse_factor, triangle
from ..spectrum import Spectrum
from . import constants
from .expectation import Scatter
from .medians import interquartile_mean, posterior
from .model import NoiseModel, ar1_precision

_BINS = 32
# Evidence is found for a few rho, evenly spaced in the log of the correlation's length.
_COARSE, _FINE = (
    np.r_[0, np.exp(-np.geomspace(-np.log(0.01), -np.log(0.98), count))] for count in (10, 400)
)
_POWER, _SCATTER = (
    each.reshape(-1, 1, 1)
    for each in np.meshgrid(constants.MATERN_POWERS, constants.CURVE_SCATTERS)
)


def frequencies_of(spectrum: Spectrum, order: int) -> Array:
    """Return about how many half cycles each direction has; 0 for the unpenalised ones."""
    frequencies = spectrum.roughness ** (0.5 / max(order, 1))
    return frequencies * 2 / frequencies[frequencies > 0].min(initial=np.inf)


def bin_edges(first: int, size: int) -> Array:
    """Return the edges of bins that widen with frequency, after one of ``first`` coordinates."""
    inner = np.geomspace(np.clip(first, 1, size), size, _BINS).round().astype(int)
    return np.unique(np.r_[0, inner])


def binned(values: Array, edges: Array) -> Array:
    """Average the coordinates in each bin."""
    return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)


def as_curves(rho: float | Array, points: int) -> Array:
    """Return the odds that a process with this correlation is part of the curves, not noise."""
    return (-constants.LONGEST_CORRELATION * points * np.log(np.maximum(rho, 1e-300))) ** -4.0


class Energies(NamedTuple):
    """The data's coordinates by generalised least squares, for each of some rho."""

    inside: Array  # mean squares, rho x coordinates
    noise: Array  # what noise of variance 1 gives them
    outside: Array  # the mean square of whitened residuals
    logdet: Array  # of the restricted likelihood of those, up to a constant


class Spectra:
    """Complete curves, split into coordinates along smooth functions and what those leave."""

    def __init__(
        self, functions: Array, frequencies: Array, weights: Array, scatter: Scatter, dof: float
    ) -> None:
        """``functions`` are orthonormal under ``weights``."""
        self.functions, self.weights, self.dof = functions, weights, dof
        (points, size), self.frequencies, columns = functions.shape, frequencies, scatter.columns
        self.free, self.room = int(np.sum(frequencies == 0)), points - size
        if columns.shape[1] > points:
            columns = triangle(columns.T).T
        self.along = (functions.T * weights) @ columns
        # Taking off their fit changes no likelihood, and leaves nothing large to cancel.
        rest = columns - functions @ self.along
        self.both = np.hstack([functions, rest])
        beside = np.einsum("ij,ij->i", rest[:-1], rest[1:]) + scatter.beside
        self.bands = np.r_[np.einsum("ij,ij->i", rest, rest) + scatter.diagonal, 2 * beside, 0]
        self.edges = bin_edges(self.free, size)
        self.counts = np.diff(self.edges)

    def _products(self, precision: Array) -> Array:
        """Return the functions' products with themselves and the rest, under these two bands."""
        own, beside = precision.reshape(2, -1, 1)
        weighted = own * self.functions
        weighted[1:] += beside[:-1] * self.functions[:-1]
        weighted[:-1] += beside[:-1] * self.functions[1:]
        return weighted.T @ self.both

    def energies(self, noise: NoiseModel, rhos: Array) -> Energies:
        """Return the coordinates under each correlation."""
        x, size, scale = noise.x, self.functions.shape[1], np.sqrt(self.weights / noise.variance)
        lags = rhos[:, None] ** noise.steps(np.diff(x))
        fresh, bands = 1 / (1 - lags**2), ar1_precision(lags)
        # On an even grid three matrices span the precisions of every rho.
        mixtures, values, parts = np.linalg.svd(bands.reshape(len(rhos), -1), full_matrices=False)
        live = values > 1e-11 * values[0]
        mixtures = mixtures[:, live] * values[live]
        parts = parts[live] * np.r_[scale**2, scale[1:] * scale[:-1], 0]
        products = np.tensordot(mixtures, [self._products(part) for part in parts], 1)
        inverse = inverse_factor(products[..., :size] * (1 + 1e-14 * np.eye(size)))
        inside = inverse @ products[..., size:]
        along = self.along + inverse.mT @ inside
        outside = mixtures @ (parts @ self.bands) - np.einsum("rij,rij->r", inside, inside)
        logdet = np.log(np.einsum("rjj->rj", inverse)).sum(axis=1) + np.log(fresh).sum(axis=1) / 2
        squares = np.einsum("rij,rij->ri", along, along) / self.dof
        chance = np.einsum("rji,rji->ri", inverse, inverse)
        return Energies(squares, chance, outside / (self.dof * max(self.room, 1)), -2 * logdet)

    def binned(self, values: Array) -> Array:
        """Average neighbouring coordinates."""
        return binned(values, self.edges)


class _Bins(NamedTuple):
    share: Array  # of the model's variance, that of the curves
    ratio: Array  # the observed variance over the model's
    spread: Array  # by which the scatter widens chance
    misfit: Array
    deviance: Array
    line: Array  # the probability of one


class _Likelihood:
    """The deviance of the logs of the noise's variance, and of the spectrum's height and knee.

    It holds such a problem for each kind of spectrum and each rho, and solves them together.
    """

    def __init__(self, spectra: Spectra, found: Energies, least: float) -> None:
        first, tail = int(spectra.free > 0), spectra.room
        self.observed = np.maximum(spectra.binned(found.inside), 1e-3 * least)
        self.outside = np.maximum(found.outside, 1e-3 * least)
        counts = spectra.dof * spectra.counts
        self.saturated = np.log(self.observed) @ counts + spectra.dof * found.logdet
        self.saturated += spectra.dof * tail * np.log(self.outside)
        self.counts, self.room = counts[first:], spectra.dof * tail
        self.observed, self.noise = self.observed[:, first:], spectra.binned(found.noise)[:, first:]
        self.frequency = np.log(spectra.binned(spectra.frequencies)[first:])
        roughest = counts[first:] * (spectra.edges[first + 1 :] > 0.75 * len(spectra.functions))
        total = (self.observed / self.noise) @ roughest + self.room * self.outside
        floor = total / (roughest.sum() + self.room or 1)
        self.least = np.log(least)
        self.line = constants.LINE_DEVIANCE + np.log1p(self.counts / 2 * constants.NOISE_SCATTER**2)
        floor = np.log(np.maximum(floor, least))
        height = np.log(self.observed.max(axis=1, initial=least))
        knee = np.log(constants.PRIOR_KNEE)
        self.centre = np.column_stack(np.broadcast_arrays(floor, height, knee))

    def signal(self, params: Array) -> tuple[Array, Array]:
        """Return the curves' spectrum, and its log's derivative by the knee."""
        beyond = 2 * (self.frequency - params[..., 2:]) - np.log(_POWER / 4)
        logs = params[..., 1:2] - _POWER / 2 * np.logaddexp(0, beyond)
        return np.exp(np.maximum(logs, -300)), _POWER * special.expit(beyond)

    def bins(self, params: Array, signal: Array) -> _Bins:
        """Return how well each bin agrees with the two spectra."""
        total = signal + np.exp(params[..., :1]) * self.noise
        share, ratio = signal / total, self.observed / total
        spread = 1 + self.counts / 2 * (constants.NOISE_SCATTER**2 + (_SCATTER * share) ** 2)
        misfit = self.counts * (ratio - 1 - np.log(ratio)) / spread
        usual = misfit + np.log(spread)
        line = self.line + 2 * np.log(np.maximum(ratio, 1)) + misfit * (ratio < 1)
        deviance = -2 * np.logaddexp(-usual / 2, -line / 2)
        return _Bins(share, ratio, spread, misfit, deviance, np.exp((deviance - line) / 2))

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the deviance, half its gradient, and half its expected Hessian."""
        signal, by_knee = self.signal(params)
        share, ratio, spread, misfit, deviance, line = self.bins(params, signal)
        line *= ratio > 1
        beyond = self.outside / np.exp(params[..., 0])
        away = (params - self.centre) / constants.PRIOR_LOG_SD
        value = deviance.sum(axis=-1) + np.sum(away**2, axis=-1)
        busy = (np.exp(params[..., 2]) / constants.HIGHEST_KNEE) ** 4
        value += self.room * (beyond - 1 - np.log(beyond)) + busy
        slopes = np.stack([1 - share, share, share * by_knee], axis=-1)
        weights = (1 - line) * self.counts / spread / 2
        # The scatter, too, grows with the curves' share.
        widening = weights * (1 - misfit) * _SCATTER**2 * share
        odds = slopes * (widening * (1 - share))[..., None]
        odds[..., 0] = -odds[..., 1]
        gradient = np.sum(slopes * (weights * (1 - ratio) - line)[..., None] + odds, axis=-2)
        gradient += away / constants.PRIOR_LOG_SD
        gradient[..., 0] += self.room * (1 - beyond) / 2
        gradient[..., 2] += 2 * busy
        precision = np.diag(np.power(constants.PRIOR_LOG_SD, -2))
        hessian = slopes.mT * weights[..., None, :] @ slopes + precision
        hessian[..., 0, 0] += self.room / 2
        hessian[..., 2, 2] += 8 * busy
        return value, gradient, hessian

    def minimise(self, start: Array | None) -> tuple[Array, Array, Array]:
        """Return the parameters, minus twice the log evidence, and the first one's variance."""
        params = self.centre + np.zeros((len(_POWER), 1, 1)) if start is None else start.copy()
        value, gradient, hessian = self(params)
        reach = np.ones(value.shape)
        for _ in range(60):
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
            # A row that is far behind the best needs no precision.
            behind = value + self.saturated - np.min(value + self.saturated)
            if (reach * np.sum(step * gradient, axis=-1) < 0.03 * (1 + behind)).all():
                break
            step *= (reach / np.maximum(np.abs(step).max(axis=-1) / 2, 1))[..., None]
            trial = params - step
            trial[..., 0] = np.maximum(trial[..., 0], self.least)
            found = self(trial)
            lower = found[0] < value
            reach = np.where(lower, np.minimum(2 * reach, 1), reach / 3)
            params[lower] = trial[lower]
            value[lower], gradient[lower], hessian[lower] = (part[lower] for part in found)
        evidence = self.saturated + value + np.linalg.slogdet(hessian)[1]
        return params, evidence, np.linalg.inv(hessian)[..., 0, 0]


class SpectralFit(NamedTuple):
    """The noise at the posterior's centre, and the curves' variance in each coordinate."""

    noise: NoiseModel
    sigma2: float
    signal: Array  # over sigma2
    expected: Array  # the posterior root mean square of each coordinate's noise variance
    chance: Array  # and that fitted, over sigma2
    params: Array  # where a later fit starts from


def _correlation(
    spectra: Spectra, noise: NoiseModel, least: float, start: Array | None
) -> tuple[float, Array, Array]:
    """Return rho from the evidence on a coarse grid, with its ``expected`` and ``params``."""
    found, rhos = spectra.energies(noise, _COARSE), _FINE[1:]
    params, evidence, error = _Likelihood(spectra, found, least).minimise(start)
    # The deviance is nearly a parabola in Fisher's z of the neighbours' mean correlation.
    steps = np.quantile(noise.steps(np.diff(noise.x)), np.linspace(0.05, 0.95, 10))
    coarse, fine = (np.arctanh(np.mean(own[:, None] ** steps, axis=1)) for own in (_COARSE, _FINE))

    def refined(values: Array) -> Array:
        return CubicSpline(coarse, values)(fine)

    slab = np.gradient(rhos) / (1 + as_curves(rhos, len(noise.x)))
    deviances = refined(-2 * np.logaddexp.reduce(-evidence / 2))
    weights = posterior(deviances, constants.PRIOR_WHITE, slab)
    kinds = special.log_softmax(-evidence / 2, axis=0)
    sigma2 = np.logaddexp.reduce(kinds + params[..., 0] + error / 2)
    # The posterior is skewed, and a 95% band answers to its upper tail more than to its mean.
    logs = refined(sigma2[:, None] + np.log(found.noise))
    expected = np.exp(logs[0]) * np.sqrt(weights @ np.exp(2 * (logs - logs[0])))
    cautious = posterior(deviances, constants.PRIOR_WHITE_FIT, slab)
    return interquartile_mean(_FINE, cautious), expected, params


def fit_spectra(
    spectra: Spectra, noise: NoiseModel, seek: bool, least: float, start: Array | None = None
) -> SpectralFit:
    """Fit the two spectra, and rho if it is sought; the noise's variance is ``least`` or more."""
    if seek:
        rho, expected, starts = _correlation(spectra, noise, least, start)
        noise = replace(noise, rho=rho)
        start = starts[:, [np.argmin(np.abs(_COARSE - rho))]]
    found = spectra.energies(noise, np.array([noise.rho]))
    likelihood = _Likelihood(spectra, found, least)
    params, evidence, _ = likelihood.minimise(start)
    kinds, first = special.softmax(-evidence[:, 0] / 2), int(spectra.free > 0)
    sigma2 = float(np.exp(kinds @ params[:, 0, 0]))
    observed, chance = spectra.binned(found.inside[0]), sigma2 * spectra.binned(found.noise[0])
    # Each bin's own variance moves it from the smooth spectrum, as far as the scatter allows.
    smooth = likelihood.signal(params)[0]
    line = likelihood.bins(params, smooth).line[:, 0]
    smooth = np.pad(smooth[:, 0], ((0, 0), (first, 0)))
    scatter = (_SCATTER[:, 0] * smooth / (smooth + chance)) ** 2
    trust = scatter / (scatter + 2 / (spectra.dof * spectra.counts))
    trust += (1 - trust) * np.pad(line, ((0, 0), (first, 0)), constant_values=1)
    signal = kinds @ (smooth + trust * (np.maximum(observed - chance, 0) - smooth))
    if not seek:
        expected, starts = sigma2 * found.noise[0], params
    signal = np.repeat(signal, spectra.counts) / sigma2
    return SpectralFit(noise, sigma2, signal, expected, found.noise[0], starts)
