"""What a sample says of its curves before any one is read, and each curve's fit under that."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array, Lazy, Matrix, chunk_bounds, dense, is_lazy, slices
from ..._support.checks import within_limit
from ..._support.progress import computed, track
from ..problem import Problem
from .constants import MOST_LEVERAGE, PRIOR_USUAL
from .medians import median_of, posterior
from .model import NoiseModel, Readings, whiten_by

_VAGUE, _MOST_VAGUE = 1e4, 1e13  # an unpenalised function's variance: over the data's; the noise's
_OWN_SIZES = np.r_[0, np.geomspace(1, 1e10, 21)]  # their variances, over the noise's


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
    coupling: float = 0.0  # a curve's draws are multiplied by this power of its noise's scale
    own: Array | None = None  # directions x features: what an unusual pooled curve may add
    excess: Array | None = None  # a root, in the data's units, of noise that may have been missed
    doubt: Array | None = None  # the covariance that this and doubtful factors add to a curve

    @property
    def pooled(self) -> bool:
        """Whether the curves are shrunk toward their mean, along the sample's shapes."""
        return self.mean_cov is not None


def penalty_prior(problem: Problem, lam: float, sigma2: float) -> tuple[Array, Array]:
    """Return the mean coefficients and the variances of the axes that a penalty stands for."""
    y, spectrum = np.asarray(problem.y[:, :256]), problem.design.spectrum
    unit = problem.design.unit
    level = 0.0 if unit is None else float(np.nanmean(y))
    squares = np.nansum(problem.design.weighting.apply(np.nan_to_num(y - level)) ** 2)
    vague = min(_VAGUE * max(squares / (y.shape[1] * sigma2), len(y)), _MOST_VAGUE) / problem.share
    mean = np.zeros(len(spectrum.axes)) if unit is None else level * unit
    return mean, 1 / np.maximum(lam * spectrum.penalty, 1 / vague)


class Fits(NamedTuple):
    """The fits of some curves; each has a column."""

    coefs: Lazy
    scores: Lazy
    scales: Array
    df: Array  # scores count too


class Pattern:
    """Curves observed alike, in directions that their posterior shrinks one by one."""

    def __init__(
        self,
        owner: "Posterior",
        cells: Array,
        weights: Array,
        columns: Array,
        scales: Array | None,
        own: float = 0.0,
    ) -> None:
        """``own`` is the variance of the curves' own features; scales are estimated if None."""
        self.owner, self.cells, self.columns, prior = owner, cells, columns, owner.prior
        self.own = own
        self.x, self.root, self.design = owner.readings.x[cells], prior.root, owner.design
        if own and prior.own is not None:
            features = np.sqrt(own) * prior.root[:, : len(prior.own)] @ prior.own
            self.root = np.hstack([features, self.root])
            self.design = np.hstack([dense(owner.basis @ features), self.design])
        self.sd = owner.sd[cells] / np.sqrt(weights)
        self._bands = prior.noise.bands(self.x, self.sd)
        self.white = self.whiten(self.design[cells])
        values, self.rotation = np.linalg.eigh(self.white.T @ self.white)
        self.strength = np.maximum(values, 1e-15 * values[-1])[:, None]  # below that is rounding
        self.scales = np.ones(len(columns)) if scales is None else scales
        if scales is None and prior.noise.scale_spread:
            self._estimate_scales()

    @property
    def curves(self) -> Array:
        """Their numbers among all the curves."""
        return self.owner.start + self.columns

    def some(self, chosen: Array) -> "Pattern":
        """Return some of the curves."""
        other = copy(self)
        other.columns, other.scales = self.columns[chosen], self.scales[chosen]
        other.centred, other._along = self.centred[:, chosen], self._along[:, chosen]
        other._white_values = self._white_values[:, chosen]
        return other

    def values(self) -> Array:
        """Return the readings."""
        return self.owner.readings.y[self.cells[:, None], self.columns]

    @cached_property
    def centred(self) -> Array:
        """The readings, less the mean."""
        return self.values() - self.owner.mean[self.cells]

    def whiten(self, values: Array) -> Array:
        """Make noise at these points independent and even."""
        return whiten_by(self._bands, values)

    @cached_property
    def _white_values(self) -> Array:
        return self.whiten(self.centred)

    @cached_property
    def _along(self) -> Array:
        return self.rotation.T @ (self.white.T @ self._white_values)

    @property
    def _totals(self) -> Array:
        """Each direction's strength, plus each curve's noise variance over its prior's size."""
        return self.strength + self.scales ** (2 - 2 * self.owner.prior.coupling)

    @property
    def kept(self) -> Array:
        """The share of each direction that the fit takes from the readings."""
        return self.strength / self._totals

    @property
    def variances(self) -> Array:
        """Each direction's posterior variance, over that of the noise."""
        return self.scales**2 / self._totals

    def latent(self) -> Array:
        """Return the expected draws behind the readings."""
        return self.rotation @ (self._along / self._totals)

    def residuals(self) -> tuple[Array, Array]:
        """Return whitened residuals, each on its curve's scale; and those plus the factors."""
        latent, size = self.latent(), self.root.shape[1]
        unsmooth = self._white_values - self.white[:, :size] @ latent[:size]
        left = unsmooth - self.white[:, size:] @ latent[size:]
        return left / self.scales, unsmooth / self.scales

    def left_of(self, noise: Array) -> Array:
        """Return what the fit would leave of whitened noise."""
        along = self.rotation.T @ (self.white.T @ noise)
        return noise - self.white @ (self.rotation @ (along / self._totals))

    def _estimate_scales(self) -> None:
        prior, noise, white = self.owner.prior, self.owner.prior.noise, self._white_values
        others = prior.curves * prior.sigma2 * np.exp(noise.scale_spread / 2 - noise.scale_centre)
        for _ in range(3):
            latent = self.latent()
            left, dof = white - self.white @ latent, len(self.x) - self.kept.sum(axis=0)
            # A curve has drawn the loadings toward its own noise; without this its scale runs to 0.
            pull = (latent[self.root.shape[1] :] ** 2).sum(axis=0)
            pull = np.minimum(pull / (pull + others * self.scales**2), MOST_LEVERAGE)
            residual_df = np.maximum(dof, 1e-2) * (1 - pull)
            self.scales = noise.scales((left**2).sum(axis=0) / (residual_df * prior.sigma2), dof)

    def own_sizes(self) -> Array:
        """Return the posterior median of the variance of each curve's own features."""
        prior, sizes = self.owner.prior, np.zeros(len(self.columns))
        if prior.own is None:
            return sizes
        # Each feature's score statistic and its information; they are taken as independent.
        features = prior.own.T @ self.rotation[: len(prior.own)]
        information = features**2 @ self.kept
        scores = features @ (self._along / self._totals)
        squares = scores**2 / (prior.sigma2 * self.scales ** (2 * prior.coupling))
        trials = _OWN_SIZES[:, None, None]
        for block in slices(len(sizes), 256):
            spread = 1 + trials * information[:, block]
            deviances = (np.log(spread) - trials * squares[:, block] / spread).sum(axis=1)
            # The median is 0 unless some size is likelier than 0 by the prior's odds.
            likelier = deviances.min(axis=0) < -2 * np.log(PRIOR_USUAL / (1 - PRIOR_USUAL))
            for k in np.flatnonzero(likelier):
                sizes[block][k] = median_of(_OWN_SIZES, posterior(deviances[:, k], PRIOR_USUAL))
        return sizes

    def predict(self, weights: Array) -> tuple[Array, Array]:
        """Return each point's expected reading, at these weights, and its error's variance."""
        owner, cells, own = self.owner, self.cells, self.sd[:, None]
        noise = owner.prior.noise.bridge(owner.readings.x, cells)
        signal, sd = self.design @ self.latent(), owner.sd[:, None] / np.sqrt(weights)
        sd[cells] = own
        estimate = owner.mean + signal + sd * noise.carry((self.centred - signal[cells]) / own)
        direct = self.design @ self.rotation
        carried, variances = noise.carry(direct[cells] / own), self.variances
        unknown = direct**2 @ variances + sd**2 * (carried**2 @ variances)
        unknown -= 2 * sd * (direct * carried @ variances)
        unknown = np.maximum(unknown, 0) + noise.variance[:, None] * (sd * self.scales) ** 2
        unknown[cells] = 0
        return estimate, owner.prior.sigma2 * unknown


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
        self._rows = len(prior.mean) + loadings.shape[1] + 2  # of the stacked `Fits`

    @cached_property
    def sd(self) -> Array:
        """The noise's relative standard deviation at weight 1."""
        return self.prior.noise.sd_at(self.readings.x)

    def patterns(self, scales: Array | None, label: str = "Smoothing") -> Iterator[Pattern]:
        """Yield the sets of curves that are observed alike, with each unusual curve on its own."""
        readings = self.readings
        if is_lazy(readings.weights) or (is_lazy(readings.y) and self.prior.own is not None):
            for start, end in track(chunk_bounds(readings.y), label):
                chunk = readings.some(slice(start, end))
                part = Posterior(self.prior, chunk, self.basis, self.loadings, start)
                yield from part.patterns(None if scales is None else scales[start:end], label)
            return
        for cells, weights, curves in track(readings.patterns, label):
            if not len(cells):
                continue
            given = None if scales is None else scales[curves]
            alike = Pattern(self, cells, weights, curves, given)
            sizes = alike.own_sizes()
            if not sizes.all():
                yield alike.some(sizes == 0) if sizes.any() else alike
            for k in np.flatnonzero(sizes):
                yield Pattern(self, cells, weights, curves[[k]], alike.scales[[k]], sizes[k])

    def _all_stacked(self, scales: Array | None) -> Array:
        prior, whole = self.prior, np.full((self._rows, self.readings.y.shape[1]), np.nan)
        for pattern in self.patterns(scales):
            latent, size = pattern.latent(), pattern.root.shape[1]
            coefs = prior.mean[:, None] + pattern.root @ latent[:size]
            parts = coefs, prior.score_root @ latent[size:], pattern.scales, pattern.kept.sum(0)
            whole[:, pattern.curves] = np.vstack(parts)
        return whole

    def _chunks_stacked(self, scales: Array | None) -> Lazy:
        own = self.readings
        bare = Readings(own.x, np.zeros(0), np.zeros(0), own.where)  # a task carries no other chunk
        parts = self.prior, bare, self.basis, self.loadings
        work = partial(_of_chunk, parts=parts, scales=scales)
        chunks = ((self._rows,), own.y.chunks[1])
        return own.y.map_blocks(work, own.weights, chunks=chunks, meta=np.empty((0, 0)))

    def fit(self, scales: Array | None = None) -> Fits:
        """Return each curve's fit, with its scale estimated unless that is given."""
        size, lazy = len(self.prior.mean), is_lazy(self.readings.y)
        whole = self._chunks_stacked(scales) if lazy else self._all_stacked(scales)
        small = computed("Smoothing", whole[size:])[0] if lazy else whole[size:]
        return Fits(whole[:size], small[:-2], small[-2], small[-1])

    def predict(self, scales: Array | None, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the expected reading in every cell, and the variance of its error.

        ``weights`` are those of the missing readings; by default each point's usual one.
        """
        shape = self.readings.y.shape
        weights = self.readings.usual_weights[:, None] if weights is None else weights
        estimate, variance = np.full((2, *shape), np.nan)
        for pattern in self.patterns(scales, "Filling gaps"):
            found = pattern.predict(np.broadcast_to(weights, shape)[:, pattern.curves])
            estimate[:, pattern.curves], variance[:, pattern.curves] = found
        return estimate, variance


def _of_chunk(y: Array, weights: Array, block_info: Any, parts: Any, scales: Array | None) -> Array:
    prior, bare, basis, loadings = parts
    curves = slice(*block_info[0]["array-location"][1])
    chunk = Posterior(prior, replace(bare, y=y, weights=weights), basis, loadings)
    return chunk._all_stacked(None if scales is None else scales[curves])
