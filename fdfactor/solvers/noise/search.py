"""The search for the noise: rounds of EM, each of which lowers one criterion.

Raw curves are a mean, a smooth process, a few leading components of any shape, and noise. The
components take factors and the curves' own peaks alike, so that neither can pass for noise. The
criterion is the restricted deviance of the readings that exist, plus a price for each component.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import BSpline

from ..._support.arrays import Array
from ..._support.progress import track
from ..differences import high_pass
from .constants import LEAST_VARIANCE, PRIOR_EVEN, SCALE_ERROR, TRACY_WIDOM_99, VARIANCE_SPLINES
from .expectation import Expectation, Marginal, Scatter, expect, interpolated
from .factors import Leftover
from .medians import median_of, posterior
from .model import NoiseModel, Readings, log_variances
from .spectral import Spectra, SpectralFit, fit_spectra

_SIZES = np.geomspace(0.05, 3, 60)  # standard deviations of a log variance
LEAST_POOLED = 3  # curves
_EXACT = 1e-11  # of the data's variance: the least that the noise is taken to be
_ENOUGH_CELLS, _ENOUGH_CURVES = 100_000, 80  # that settle the noise; the rest only cost time
_FAINT = 0.01  # of the noise's variance: a coordinate with less signal is not worth its time


def _median_size(deviances: Array, always: bool) -> float:
    """Return the posterior median of a standard deviation, given deviances at 0 and at _SIZES."""
    return median_of(np.r_[0, _SIZES], posterior(deviances, 0.0 if always else PRIOR_EVEN))


class LogVariance:
    """A penalised spline for log D, by gamma regression of the squared residuals."""

    def __init__(self, x: Array, always: bool) -> None:
        size = int(np.clip(len(x) // 3, 4, VARIANCE_SPLINES))
        knots = np.quantile(x, np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1])
        # Cosines over the coefficients, which fall as a cubic smoothing spline's prior does.
        order = np.arange(1, size)
        shapes = np.cos(np.pi * np.outer(np.linspace(0, 1, size), order)) / (1 + (order / 2) ** 2)
        design = BSpline(knots, shapes, 3)(x)
        design -= design.mean(axis=0)
        self.design, self.always = design / np.sqrt(np.sum(design**2) / len(x)), always

    def fit(self, variance: Array, squares: Array, dof: Array) -> tuple[Array, float]:
        """Return D and the price of its shape, from residuals whitened by the present D."""
        squares, flat = variance * squares, (np.ones(len(dof)), 0.0)
        if not (squares @ dof > 0):
            return flat
        observed = squares / np.maximum(dof, 1e-9) * dof.sum() / squares.sum()
        logs = np.log(variance) + np.log(np.average(observed / variance, weights=dof))
        design = self.design - np.average(self.design, axis=0, weights=dof)
        values, axes = np.linalg.eigh((design.T * dof / 2) @ design)
        design, sizes = design @ axes, np.r_[0, _SIZES][:, None] ** 2

        def refit(logs: Array, size: float, dispersion: float) -> tuple[Array, Array, Array]:
            for _ in range(30):
                working = logs + np.minimum(observed * np.exp(-logs) - 1, 3)
                along = design.T @ (dof / 2 * working)
                coefs = along * size**2 / (dispersion + size**2 * values)
                last, logs = logs, np.average(working, weights=dof) + design @ coefs
                if np.abs(logs - last).max() < 1e-3:
                    break
            return logs, along, coefs

        logs, along, _ = refit(logs, 1.0, 1.0)
        # Heavy tails and weak factors spread the variances more than chi-square does.
        pearson = np.sum(dof / 2 * (observed * np.exp(-logs) - 1) ** 2)
        dispersion = max(pearson / max(np.sum(dof > 0) - np.sum(values / (1 + values)) - 1, 1), 1)
        spread = 1 + sizes * values / dispersion
        deviances = np.sum(np.log(spread) - sizes * (along / dispersion) ** 2 / spread, axis=1)
        if not (size := _median_size(deviances, self.always)):
            return flat
        logs, _, coefs = refit(logs, size, dispersion)
        price = coefs @ coefs / size**2 + np.log1p(size**2 * values / dispersion).sum()
        variance = np.exp(logs) / np.exp(logs).mean()
        return LEAST_VARIANCE + (1 - LEAST_VARIANCE) * variance, float(price)


def student(distances: Array, counts: Array) -> tuple[Array, float]:
    """Return the curves' weights under the likeliest multivariate t, and its deviance.

    ``distances`` are squared Mahalanobis distances, on ``counts`` degrees of freedom.
    """

    def deviance(log: float) -> float:
        nu = np.exp(log)
        gammas = special.gammaln((nu + counts) / 2) - special.gammaln(nu / 2)
        own = (nu + counts) * np.log1p(distances / nu) + counts * np.log(nu / 2) - 2 * gammas
        return float(own.sum())

    best = optimize.minimize_scalar(deviance, bounds=(0, 12), method="bounded")
    nu = np.exp(best.x)
    return (nu + counts) / (nu + distances), float(best.fun)


def starting_weights(rough: Array, counts: Array, least: float) -> Array:
    """Weigh each curve by the roughness that other curves cannot predict, as factor analysis does.

    No mean or factor is left in that, and no curve is fitted by itself.
    """
    totals = np.sum(rough**2, axis=0) + least * counts
    _, values, vectors = np.linalg.svd(rough / np.sqrt(totals), full_matrices=False)
    # Ridge regression on the other curves, which takes only the components that stand out.
    removed = 1 / (1 + values**2 / (4 * np.quantile(values**2, 0.6) + 1e-12))
    left = (values * removed) ** 2 @ vectors**2 / (1 - (1 - removed) @ vectors**2) ** 2
    sizes, dof = totals * left / counts + least, counts / 3  # neighbouring differences overlap
    return student(dof * sizes / np.median(sizes), dof)[0]


def with_scales(model: NoiseModel, squares: Array, dof: Array, always: bool) -> NoiseModel:
    """Return the model with a log-normal prior for the curves' scales, from their mean squares."""
    logs, chance = log_variances(squares, dof)
    precision = 1 / (chance + np.r_[0, _SIZES][:, None] ** 2)
    centres = precision @ logs / precision.sum(axis=1)
    deviances = np.sum(precision * (logs - centres[:, None]) ** 2 - np.log(precision), axis=1)
    size = _median_size(deviances + np.log(precision.sum(axis=1)), always)
    centre = np.average(logs, weights=1 / (chance + size**2))
    return replace(model, scale_centre=float(centre) if size else 0.0, scale_spread=size**2)


@dataclass(frozen=True)
class NoiseOptions:
    """For each part: None to leave it to the data, True to fit it, False for none, or its value."""

    rho: float | bool | None = False
    by_point: Array | bool | None = False  # variances at the readings' points
    by_curve: Array | bool | None = False  # scales
    tol: float = 1e-3  # of the criterion, per reading
    max_iter: int = 100


def is_sought(option: Array | float | bool | None) -> bool:
    """Tell whether a part of the noise is to be estimated."""
    return option is None or option is True


class Sample(NamedTuple):
    """Complete curves as the M step reads them."""

    mean: Array
    scatter: Scatter  # about the mean; its first columns are the curves, weighted
    weights: Array


class Spikes(NamedTuple):
    """The leading principal components of curves, beyond the smooth process and the noise."""

    vectors: Array  # over the scatter's columns
    values: Array  # over what those two would give


@dataclass(frozen=True, eq=False)
class Round:
    """A model, and how well it explains the readings."""

    spectra: SpectralFit
    components: Spikes
    marginal: Marginal
    expectation: Expectation
    leverage: Array  # of each curve, on the mean and the components
    weights: Array  # of each curve in the next round
    price: float  # of the variance by point
    criterion: float


class _Search:
    """What stays the same from round to round."""

    def __init__(
        self, readings: Readings, functions: Array, frequencies: Array, options: NoiseOptions
    ) -> None:
        self.readings = readings
        self.functions = functions
        self.frequencies = frequencies
        self.options = options
        self.points, self.curves = readings.y.shape
        self.centred = self.curves >= LEAST_POOLED
        self.dof, self.seen = self.curves - self.centred, ~np.isnan(readings.y)
        self.least = max(_EXACT * np.nanvar(readings.y) * readings.usual_weights.mean(), 1e-200)
        self.reference: float | None = None

    @cached_property
    def log_variance(self) -> LogVariance:
        """The spline for the variance by point."""
        return LogVariance(self.readings.x, self.options.by_point is True)

    def sample(self, y: Array, weights: Array, unknown: Scatter, sigma2: float) -> Sample:
        """Centre and weigh complete curves, and append the errors in their filled gaps."""
        mean = y @ weights / weights.sum() * self.centred
        curves = (y - mean[:, None]) * np.sqrt(weights)
        columns = np.hstack([curves, np.sqrt(sigma2) * unknown.columns])
        scatter = Scatter(columns, sigma2 * unknown.diagonal, sigma2 * unknown.beside)
        return Sample(mean, scatter, weights)

    def _smooth_root(self, fit: SpectralFit) -> Array:
        live = fit.signal > _FAINT * fit.chance
        return self.functions[:, live] * np.sqrt(fit.signal[live])

    def edges(self, count: int) -> Array:
        """Return how large the first, second, ... eigenvalue of pure noise can be."""
        n, p = (np.sqrt(side - np.arange(count)) for side in (self.dof, self.points))
        margin = TRACY_WIDOM_99 * (n + p) * (1 / n + 1 / p) ** (1 / 3)
        return ((n + p) ** 2 + margin) / self.dof

    def components(
        self, sample: Sample, fit: SpectralFit, count: int | None = None
    ) -> tuple[Spikes, float]:
        """Return the components that stand out of this fit, and the log determinant of the fit."""
        x, sd = self.readings.x, np.sqrt(fit.noise.variance / self.readings.usual_weights)
        axes, sizes, _ = np.linalg.svd(fit.noise.whiten(x, sd, self._smooth_root(fit)), False)
        table = fit.noise.whiten(x, sd, sample.scatter.columns) / np.sqrt(self.dof * fit.sigma2)
        table -= axes * (1 - 1 / np.sqrt(1 + sizes**2)) @ (axes.T @ table)
        wide, most = table.shape[1] > len(table), max(min(self.dof, self.points) // 2 - 1, 0)
        values, vectors = np.linalg.eigh(table @ table.T if wide else table.T @ table)
        values, vectors = values[::-1][:most], vectors[:, ::-1]
        size = int(np.cumprod(values > self.edges(most)).sum()) if count is None else count
        vectors = np.linalg.qr(table.T @ vectors[:, :size])[0] if wide else vectors[:, :size]
        values = np.maximum(values[:size], 1)
        if count is None and is_sought(self.options.by_curve):
            # As far as one curve carries a component, an error in its scale may explain it.
            alone = np.max(vectors[: self.curves] ** 2, axis=0)
            clear = values > self.edges(size) * (1 + SCALE_ERROR * alone)
            values, vectors = values[clear], vectors[:, clear]
        noise = -2 * np.log(fit.noise.bands(x, sd * np.sqrt(fit.sigma2))[0]).sum()
        return Spikes(vectors, values), float(noise + np.log1p(sizes**2).sum())

    def spectra(
        self, sample: Sample, found: Spikes, noise: NoiseModel, start: Array | None = None
    ) -> SpectralFit:
        """Fit the spectra to what the components leave."""
        dof, columns = self.dof - len(found.values), sample.scatter.columns
        taken = 1 - np.sqrt(dof / self.dof / found.values)
        rest = columns - (columns @ found.vectors * taken) @ found.vectors.T
        left = sample.scatter._replace(columns=rest)
        spectra = Spectra(self.functions, self.frequencies, self.readings.usual_weights, left, dof)
        return fit_spectra(spectra, noise, is_sought(self.options.rho), self.least, start)

    def expect(self, marginal: Marginal, count: int) -> Expectation:
        """Take the E step; the last ``count`` directions are the components."""
        loadings = marginal.root[:, marginal.root.shape[1] - count :]
        return expect(self.readings, marginal, np.hstack([self.functions, loadings]))

    def extended(self, last: Round, columns: Array) -> Round:
        """Apply to all the curves a model that was learned from some."""
        leverage = np.zeros(self.curves)
        leverage[columns] = last.leverage
        expectation = self.expect(last.marginal, len(last.components.values))
        return replace(last, expectation=expectation, leverage=leverage)

    def judged(
        self, sample: Sample, fit: SpectralFit, price: float, count: int | None = None
    ) -> Round:
        """Complete a model with its components, and take the E step."""
        found, logdet = self.components(sample, fit, count)
        self.reference = logdet if self.reference is None else self.reference
        kept, count = 1 - 1 / found.values, len(found.values)
        loadings = sample.scatter.columns @ found.vectors * np.sqrt(kept / self.dof / fit.sigma2)
        root = np.hstack([self._smooth_root(fit), loadings])
        marginal = Marginal(fit.noise, fit.sigma2, sample.mean, root)
        expectation = self.expect(marginal, count)
        leverage = found.vectors[: self.curves] ** 2 @ kept
        leverage += self.centred * sample.weights / sample.weights.sum()
        weights, deviance = np.ones(self.curves), float(expectation.distances.sum())
        counts = self.seen.sum(axis=0)
        if is_sought(self.options.by_curve):
            weights, deviance = student(expectation.distances, counts * (1 - leverage))
        edges = self.edges(count)
        criterion = expectation.logdet + deviance + price
        criterion += self.dof * np.sum(edges - 1 - np.log(edges))
        criterion -= (count + self.centred) * (logdet - self.reference)
        criterion -= self.centred * np.log(found.values).sum()
        parts = fit, found, marginal, expectation, leverage, weights, price
        return Round(*parts, criterion / counts.sum())

    def first(self) -> Round:
        """Start from straight lines across the gaps."""
        options, x = self.options, self.readings.x
        given = options.by_point if isinstance(options.by_point, np.ndarray) else np.ones(len(x))
        rho = 0.0 if is_sought(options.rho) else float(options.rho or 0)
        noise = NoiseModel(x, given / given.mean(), rho)
        y, none = interpolated(self.readings), Scatter.none(len(x))
        weights = np.ones(self.curves)
        if is_sought(options.by_curve):  # or a noisy curve would become a component of its own
            weights = starting_weights(high_pass(x, y), self.seen.sum(axis=0), self.least)
        sample = self.sample(y, weights, none, 1)
        found = Spikes(np.zeros((self.curves, 0)), np.zeros(0))
        fit = self.spectra(sample, found, noise)
        found = self.components(sample, fit)[0]
        if len(found.values):  # take them whole: what is left of a loading would hide correlation
            whole = found._replace(values=np.inf * found.values)
            fit = self.spectra(sample, whole, noise, fit.params)
        return self.judged(sample, fit, 0.0)

    def residual_df(self, last: Round) -> Array:
        """Return each reading's, with what the mean and the components take at its point."""
        left = self.seen * np.maximum(1 - last.leverage, 0)
        wanted = np.maximum(self.seen.sum(axis=1) - last.leverage.sum(), 0)
        share = np.minimum(wanted / np.maximum(left.sum(axis=1), 1e-9), 1)
        return np.maximum(last.expectation.residual_df, 0) * left * share[:, None]

    def next(self, last: Round, hold: bool) -> Round:
        """Take the M step; ``hold`` keeps the number of components and the variance by point."""
        expectation, noise, price = last.expectation, last.spectra.noise, last.price
        if is_sought(self.options.by_point) and not hold:
            sums = expectation.squares @ last.weights, self.residual_df(last).sum(axis=1)
            variance, price = self.log_variance.fit(noise.variance, *sums)
            noise = replace(noise, variance=variance)
        sigma2, count = last.spectra.sigma2, len(last.components.values) if hold else None
        # Rescaling the weights makes EM for the t far quicker (Kent, Tyler and Vardi, 1994).
        size = np.average(last.weights, weights=np.maximum(1 - last.leverage, 1e-9))
        weights = last.weights / size
        sample = self.sample(expectation.filled, weights, expectation.unknown, sigma2 / size)
        found = self.components(sample, last.spectra._replace(noise=noise), count)[0]
        fit = self.spectra(sample, found, noise, last.spectra.params)
        return self.judged(sample, fit, price, count)


@dataclass(frozen=True, eq=False)
class FoundNoise:
    """The noise, and the complete curves that go with it."""

    model: NoiseModel
    sigma2: float
    scales: Array
    expected: Array  # as in SpectralFit
    filled: Array
    unknown: Array  # a root of the summed covariances of the errors in those
    history: list[float]  # the criterion at the start, and after each round
    converged: bool
    spikes: int  # the number of components

    def with_leftover(self, left: Leftover, weight: float, options: NoiseOptions) -> "FoundNoise":
        """Add to the noise what the search set apart, and is neither curve nor factor."""
        if not (self.spikes and left.variance):
            return self
        # That is in a reading of the usual weight, and sigma2 in one of weight 1.
        left = left._replace(variance=weight * left.variance, lagged=weight * left.lagged)
        noise, sigma2 = self.model, self.sigma2 + left.variance
        share = left.variance / sigma2
        if is_sought(options.rho):
            noise = replace(noise, rho=noise.rho * (1 - share) + left.lagged / sigma2)
        if is_sought(options.by_point):
            ends, ones = len(noise.x) - len(left.rough), np.ones(len(noise.x))
            squares = np.pad(np.sum(left.rough**2, axis=1), (ends // 2, ends - ends // 2), "edge")
            own = LogVariance(noise.x, False).fit(ones, squares, ones * left.rough.shape[1] / 3)[0]
            noise = replace(noise, variance=noise.variance * (1 - share) + own * share)
        # What is not white is taken to have the spectrum of the rest.
        alike = min(left.lagged / self.model.rho, left.variance) if self.model.rho else 0.0
        expected = self.expected * (1 + alike / self.sigma2) + left.variance - alike
        return replace(self, model=noise, sigma2=sigma2, expected=expected)


def _descend(search: _Search) -> tuple[Round, list[float], bool]:
    """Take rounds until one gains less than the tolerance, and keep only those that gain."""
    last, tol = search.first(), search.options.tol
    history = [last.criterion]
    for _ in track(range(search.options.max_iter), "Learning the noise"):
        new = search.next(last, hold=False)
        if not new.criterion < last.criterion + tol:
            new = search.next(last, hold=True)
        last = new if new.criterion < last.criterion else last
        history.append(last.criterion)
        if history[-2] - history[-1] <= tol:
            return last, history, True
    return last, history, False


def find_noise(
    readings: Readings, level: float, functions: Array, frequencies: Array, options: NoiseOptions
) -> FoundNoise:
    """Search curves in memory, which all have data; ``functions`` are as in Spectra."""
    usual, given, n = readings.usual_weights, options.by_curve, readings.y.shape[1]
    readings, scales = replace(readings, y=readings.y - level), np.ones(n)
    if isinstance(given, np.ndarray):
        readings = replace(readings, weights=readings.weights / given**2, usual=usual)
    some, columns = readings.sample(max(_ENOUGH_CELLS // len(usual), _ENOUGH_CURVES))
    search = _Search(replace(some, usual=usual), functions, frequencies, options)
    last, history, converged = _descend(search)
    if len(columns) < n:
        search = _Search(readings, functions, frequencies, options)
        last = search.extended(last, columns)
    fit, expectation, model, size = last.spectra, last.expectation, last.spectra.noise, 1.0
    if is_sought(given) and n > 1:
        dof = np.maximum(search.residual_df(last).sum(axis=0), 1e-9)
        squares = expectation.squares.sum(axis=0)
        size = max(squares.sum() / dof.sum(), 1e-3)
        model = with_scales(model, squares / dof / size, dof, given is True)
        scales = model.scales(squares / dof / size, dof)
    unknown = expectation.unknown.columns * np.sqrt(fit.sigma2 * np.mean(1 / last.weights))
    noise = model, fit.sigma2 * size, scales, fit.expected * size
    rest = history, converged, len(last.components.values)
    return FoundNoise(*noise, expectation.filled + level, unknown, *rest)
