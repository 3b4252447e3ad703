"""What a sample says of its curves before any one is read, and each curve's fit given that."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, Matrix, chunk_bounds, dense, is_lazy
from ..._support.checks import within_limit
from ..._support.progress import chunk_progress, track
from ..problem import Problem
from .model import NoiseModel, Readings

_MOST_LEVERAGE = 0.9  # of a curve on the loadings, in correcting its residuals
_VAGUE, _MOST_VAGUE = 1e4, 1e13  # an unpenalised function's variance: over the data's; the noise's


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """Curves and scores as normal draws. Roots are in units of the noise's standard deviation."""

    noise: NoiseModel
    sigma2: float
    mean: Array  # coefficients
    root: Array  # basis x directions: of the covariance about the mean
    mean_cov: Array | None  # what error in the mean leaves in a curve, if they are pooled
    loadings: Array  # at the noise's points
    score_root: Array  # of the scores' second moments
    curves: int  # that it was learned from

    @property
    def pooled(self) -> bool:
        """Whether the curves are shrunk toward their mean, along the sample's shapes."""
        return self.mean_cov is not None


class Fits(NamedTuple):
    """The fits of some curves; each has a column."""

    coefs: Lazy
    scores: Lazy
    scales: Array
    df: Array  # scores count too


class Pattern:
    """Curves observed alike, in directions that their posterior shrinks one by one."""

    def __init__(self, owner: "Posterior", cells: Array, weights: Array, curves: Array) -> None:
        self.owner, self.cells, self.curves = owner, cells, owner.start + curves
        self._own = curves
        self.x = owner.readings.x[cells]
        self.sd = owner.prior.noise.sd_at(self.x) / np.sqrt(weights)
        design = self.whiten(owner.design[cells])
        values, self.rotation = np.linalg.eigh(design.T @ design)
        self.strength, self.design = np.maximum(values, 0)[:, None], design @ self.rotation

    def values(self) -> Array:
        """Return the readings."""
        return self.owner.readings.y[np.ix_(self.cells, self._own)]

    def whiten(self, values: Array) -> Array:
        """Make noise at these points independent and even."""
        return self.owner.prior.noise.whiten(self.x, self.sd, values)

    def left_open(self, scales: Array) -> Array:
        """Return the share of each direction's prior variance that the readings leave."""
        return scales**2 / (self.strength + scales**2)

    def latent(self, centred: Array, scales: Array) -> Array:
        """Return the expected standard draws behind readings that have no mean."""
        along = self.design.T @ self.whiten(centred)
        return self.rotation @ (along / (self.strength + scales**2))

    def residuals(self, centred: Array, scales: Array) -> tuple[Array, Array]:
        """Return whitened residuals, each on its curve's scale; and those plus the factors."""
        design, latent = self.owner.design[self.cells], self.latent(centred, scales)
        size = self.owner.prior.root.shape[1]
        unsmooth = centred - design[:, :size] @ latent[:size]
        left = unsmooth - design[:, size:] @ latent[size:]
        return self.whiten(left) / scales, self.whiten(unsmooth) / scales

    def scales(self, centred: Array) -> Array:
        """Estimate each curve's scale from its own residuals."""
        prior, scales = self.owner.prior, np.ones(centred.shape[1])
        for _ in range(3 if prior.noise.scale_spread else 0):
            latent = self.latent(centred, scales)
            left = self.whiten(centred - self.owner.design[self.cells] @ latent)
            dof = len(self.x) - np.sum(1 - self.left_open(scales), axis=0)
            # A curve has drawn the loadings toward its own noise; without this its scale runs to 0.
            pull = np.sum(latent[prior.root.shape[1] :] ** 2, axis=0) / prior.sigma2
            pull = pull / (
                pull
                + prior.curves
                * scales**2
                * np.exp(prior.noise.scale_spread / 2 - prior.noise.scale_centre)
            )
            spare = np.maximum(dof, 1e-2) * (1 - np.minimum(pull, _MOST_LEVERAGE))
            scales = prior.noise.scales(np.sum(left**2, axis=0) / (spare * prior.sigma2), dof)
        return scales

    def predict(self, centred: Array, scales: Array) -> Array:
        """Return the expected reading at every point, with the noise that carries over."""
        owner = self.owner
        signal = owner.design @ self.latent(centred, scales)
        noise = owner.prior.noise.bridge(owner.readings.x, self.cells)
        return signal + owner.sd[:, None] * noise.carry(
            (centred - signal[self.cells]) / self.sd[:, None]
        )

    def predictive_variance(self, scales: Array) -> Array:
        """Return the variance of the error in that."""
        owner = self.owner
        noise, sd = owner.prior.noise.bridge(owner.readings.x, self.cells), owner.sd[:, None]
        unknown = owner.design - sd * noise.carry(owner.design[self.cells] / self.sd[:, None])
        signal = (unknown @ self.rotation) ** 2 @ self.left_open(scales)
        return owner.prior.sigma2 * (signal + noise.variance[:, None] * (sd * scales) ** 2)


def check_design(points: int, size: int) -> None:
    """Refuse a posterior that is too large, as it holds the basis at every point."""
    what = "For noise=, pool= or impute, the basis at the points"
    within_limit(what, "use a smaller basis or fewer points", points, size)


class Posterior:
    """Readings under a prior. ``basis`` and ``loadings`` are at their points.

    For a chunk of the curves, ``start`` is the number of its first one.
    """

    def __init__(
        self, prior: CurvePrior, readings: Readings, basis: Matrix, loadings: Array, start: int = 0
    ) -> None:
        check_design(len(readings.x), prior.root.shape[1])
        self.prior, self.readings, self.basis, self.loadings = prior, readings, basis, loadings
        self.design = np.hstack([dense(basis @ prior.root), loadings @ prior.score_root])
        self.mean, self.start = np.asarray(basis @ prior.mean)[:, None], start

    @cached_property
    def sd(self) -> Array:
        """The noise's relative standard deviation, for a reading of the usual weight."""
        return self.prior.noise.sd_at(self.readings.x) / np.sqrt(self.readings.usual_weights)

    def patterns(self, label: str = "Smoothing") -> Iterator[Pattern]:
        """Yield the sets of curves that are observed alike, and at all."""
        if is_lazy(self.readings.weights):
            for start, end in track(chunk_bounds(self.readings.y), label):
                chunk = self.readings.some(slice(start, end))
                part = Posterior(self.prior, chunk, self.basis, self.loadings, start)
                yield from part.patterns(label)
            return
        for cells, weights, curves in track(self.readings.patterns(), label):
            if len(cells):
                yield Pattern(self, cells, weights, curves)

    def centred(self, pattern: Pattern) -> Array:
        """Return a pattern's readings, less the mean."""
        return pattern.values() - self.mean[pattern.cells]

    def _stacked(self, pattern: Pattern, centred: Array, scales: Array | None) -> Array:
        prior, size = self.prior, self.prior.root.shape[1]
        scales = pattern.scales(centred) if scales is None else scales
        latent, df = pattern.latent(centred, scales), np.sum(1 - pattern.left_open(scales), axis=0)
        coefs = prior.mean[:, None] + prior.root @ latent[:size]
        return np.vstack([coefs, prior.score_root @ latent[size:], scales, df])

    def _all_stacked(self, scales: Array | None) -> Array:
        whole = np.full((self._rows, self.readings.y.shape[1]), np.nan)
        for pattern in self.patterns():
            own = None if scales is None else scales[pattern.curves]
            whole[:, pattern.curves] = self._stacked(pattern, self.centred(pattern), own)
        return whole

    @property
    def _rows(self) -> int:
        return len(self.prior.mean) + self.loadings.shape[1] + 2

    def _chunks_stacked(self, scales: Array | None) -> Lazy:
        own = self.readings
        bare = Readings(own.x, np.zeros(0), np.zeros(0), own.where)  # a task carries no other chunk
        parts = self.prior, bare, self.basis, self.loadings
        work, chunks = (
            partial(_of_chunk, parts=parts, scales=scales),
            ((self._rows,), own.y.chunks[1]),
        )
        return own.y.map_blocks(work, own.weights, chunks=chunks, meta=np.empty((0, 0)))

    def fit(self, scales: Array | None = None) -> Fits:
        """Return each curve's fit, with its scale estimated unless that is given."""
        size, lazy = len(self.prior.mean), is_lazy(self.readings.y)
        whole = self._chunks_stacked(scales) if lazy else self._all_stacked(scales)
        with chunk_progress("Smoothing") if lazy else nullcontext():
            small = np.asarray(whole[size:])
        return Fits(whole[:size], small[:-2], small[-2], small[-1])

    def predict(self, scales: Array | None = None) -> tuple[Array, Array]:
        """Return the expected reading in every cell, and the variance of its error."""
        estimate, variance = np.full((2, *self.readings.y.shape), np.nan)
        for pattern in self.patterns("Filling gaps"):
            centred = self.centred(pattern)
            own = pattern.scales(centred) if scales is None else scales[pattern.curves]
            estimate[:, pattern.curves] = self.mean + pattern.predict(centred, own)
            variance[:, pattern.curves] = pattern.predictive_variance(own)
        return estimate, variance


def penalty_prior(problem: Problem, lam: float, sigma2: float) -> tuple[Array, Array]:
    """Return the mean coefficients and the variances of the axes that a penalty stands for."""
    y, spectrum = np.asarray(problem.y[:, :256]), problem.spectrum
    level = 0.0 if problem.unit is None else float(np.nanmean(y))
    size = np.nansum(problem.weighting.apply(np.nan_to_num(y - level)) ** 2) / (y.shape[1] * sigma2)
    vague = min(_VAGUE * max(size, len(y)), _MOST_VAGUE) / problem.share
    mean = np.zeros(len(spectrum.axes)) if problem.unit is None else level * problem.unit
    return mean, 1 / np.maximum(lam * spectrum.penalty, 1 / vague)


def _of_chunk(y: Array, weights: Array, block_info: Any, parts: Any, scales: Array | None) -> Array:
    prior, bare, basis, loadings = parts
    curves = slice(*block_info[0]["array-location"][1])
    chunk = Posterior(prior, replace(bare, y=y, weights=weights), basis, loadings)
    return chunk._all_stacked(None if scales is None else scales[curves])
