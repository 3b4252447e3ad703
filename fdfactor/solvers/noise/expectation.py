"""The E step: the likelihood of the readings that exist, and what they say of complete curves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ..._support.arrays import Array, inverse_factor, without_gaps
from .model import NoiseModel, Readings

_RANK = 1e-13  # of the largest eigenvalue: the rest are rounding
_BLOCK_CELLS = 200_000  # a batch this size stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Marginal:
    """Raw curves as ``mean + root u + noise``, with no word on what is curve and what is factor."""

    noise: NoiseModel
    sigma2: float
    mean: Array  # at the points
    root: Array  # points x directions, in units of the noise's standard deviation


class Scatter(NamedTuple):
    """A sum of outer products: of some columns, and a rough rest that only two diagonals keep."""

    columns: Array
    diagonal: Array
    beside: Array

    @classmethod
    def none(cls, points: int) -> "Scatter":
        """Return the sum of nothing."""
        return cls(np.zeros((points, 0)), np.zeros(points), np.zeros(points - 1))


class Expectation(NamedTuple):
    """Curves given their readings. All but the first two are in units of the noise."""

    filled: Array  # at every point, and as if at that point's usual weight
    unknown: Scatter  # the covariances of their errors, summed
    logdet: float  # of the readings' covariance
    distances: Array  # each curve's squared Mahalanobis distance
    squares: Array  # of each reading's whitened residual
    residual_df: Array  # what the fit leaves of each reading's degree of freedom


def _mean_of_steps(y: Array) -> Array:
    """Return the mean curve, up to a constant, that best fits the steps between readings.

    The mean of the readings at each point would jump wherever the curves that have one change.
    """
    curves, rows = np.nonzero(~np.isnan(y.T))
    pairs = np.flatnonzero(np.diff(curves) == 0)
    # A faint wish for no step carries the mean across points that no curve has.
    points = np.arange(len(y))
    start, end = np.r_[rows[pairs], points[:-1]], np.r_[rows[pairs + 1], points[1:]]
    weights = np.r_[np.ones(len(pairs)), np.full(len(y) - 1, 1e-6)] / (end - start)
    pulls = weights * np.r_[np.diff(y[rows, curves])[pairs], np.zeros(len(y) - 1)]
    links = sparse.csc_array((weights, (start, end)), shape=(len(y), len(y)))
    laplacian = sparse.csc_array(csgraph.laplacian(links + links.T))
    rhs = np.bincount(end, pulls, len(y)) - np.bincount(start, pulls, len(y))
    return np.r_[0, spsolve(laplacian[1:, 1:], rhs[1:])]


def interpolated(readings: Readings) -> Array:
    """Fill gaps by the mean curve, plus straight lines through each curve's distance from it."""
    x, y = readings.x, readings.y.copy()
    if not np.isnan(y).any():
        return y
    mean = _mean_of_steps(y)
    for curve in y.T:
        gaps = np.isnan(curve)
        curve[gaps] = mean[gaps] + np.interp(x[gaps], x[~gaps], (curve - mean)[~gaps])
    return y


class _Unknown:
    """Sums the errors' covariances: exactly along some probes, and on the two main diagonals.

    That is all that the M step reads, so no matrix of points by points is needed.
    """

    def __init__(self, functions: Array, noise: NoiseModel, sd: Array) -> None:
        # The probes are the rows of generalised least squares on the functions.
        axes, root = np.linalg.qr(noise.whiten(noise.x, sd, functions))[0], noise.root(noise.x, sd)
        self.probes = root.T @ axes if noise.rho else root[:, None] * axes
        self.precision, self.product = noise.precision(noise.x, sd), np.zeros_like(self.probes)
        self.diagonal, self.beside = np.zeros((2, len(sd)))

    def _add(self, rows: Array, product: Array, diagonal: Array, beside: Array) -> None:
        places = (np.ones(len(rows)), rows, np.arange(len(rows) + 1))
        gather = sparse.csc_array(places, shape=(len(self.probes), len(rows)))
        self.product += gather @ product
        self.diagonal += gather @ diagonal
        self.beside += gather @ np.r_[beside, 0]

    def add_signal(self, rows: Array, root: Array) -> None:
        """Add each curve's covariance, given its root at some rows."""
        product, flat = root @ (root.mT @ self.probes[rows]), root.reshape(rows.size, -1)
        adjacent = np.diff(rows, append=-1).ravel()[:-1] == 1
        diagonal = np.einsum("ij,ij->i", flat, flat)
        beside = np.einsum("ij,ij->i", flat[:-1], flat[1:]) * adjacent
        self._add(rows.ravel(), product.reshape(rows.size, -1), diagonal, beside)

    def add_noise(self, curves: Array, rows: Array, variance: Array) -> None:
        """Add the noise in these gaps, whose precision is that of complete curves there."""
        adjacent = (np.diff(rows) == 1) & (np.diff(curves) == 0)
        own, beside = self.precision[0, rows], self.precision[1, rows[:-1]] * adjacent
        if beside.any():
            _, beside, product, _ = lapack.dptsv(own, beside, self.probes[rows])
        else:
            product = self.probes[rows] / own[:, None]
        self._add(rows, product, variance, -beside * variance[1:])

    def total(self) -> Scatter:
        """Return the Nyström approximation, and what it leaves of the diagonals."""
        values, vectors = np.linalg.eigh(self.probes.T @ self.product)
        live = values > _RANK * values[-1]
        columns = self.product @ (vectors[:, live] / np.sqrt(values[live]))
        diagonal = self.diagonal - np.einsum("ij,ij->i", columns, columns)
        beside = self.beside[:-1] - np.einsum("ij,ij->i", columns[:-1], columns[1:])
        return Scatter(columns, diagonal, beside)


class _Batch:
    """Curves conditioned together. Arrays are patterns of readings x points x columns."""

    def __init__(self, model: Marginal, weights: Array, centred: Array) -> None:
        noise, (count, points), size = model.noise, weights.shape, model.root.shape[1]
        self.model, self.seen, self.each = model, weights > 0, np.arange(count)[:, None]
        scale = np.sqrt(weights / noise.variance)
        self.standard = np.empty((count, points, size + centred.shape[2]))
        np.multiply(model.root, scale[..., None], out=self.standard[..., :size])
        np.multiply(centred, scale[..., None], out=self.standard[..., size:])
        # The last reading up to each point, and the first from it on.
        places = np.arange(points)
        self.last = np.maximum.accumulate(np.where(self.seen, places, -1), axis=1)
        self.next = np.minimum.accumulate(np.where(self.seen, places, points)[:, ::-1], 1)[:, ::-1]
        before = np.pad(self.last[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        lag = noise.correlation(np.abs(noise.x - noise.x[before])) * (self.seen & (before >= 0))
        fresh, white = 1 / np.sqrt(1 - lag**2), self.standard
        if noise.rho:
            white = self.standard[self.each, before]
            white *= -lag[..., None]
            white += self.standard
            white *= fresh[..., None]
        design, values = white[..., :size], white[..., size:]
        gram = design.mT @ design
        np.einsum("ijj->ij", gram)[:] = 1 + np.einsum("ijj->ij", gram) * (1 + 1e-14)
        self.inverse = inverse_factor(gram).mT
        axes = design @ self.inverse
        along = axes.mT @ values
        self.latent, self.squares = self.inverse @ along, (values - axes @ along) ** 2
        self.residual_df = self.seen - np.einsum("ijk,ijk->ij", axes, axes)
        own = np.log(scale * fresh, where=self.seen, out=np.zeros(scale.shape)).sum()
        self.logdet = -2 * (own + np.log(np.einsum("ijj->ij", self.inverse)).sum())

    def complete(self, changed: Array, sd: Array, unknown: _Unknown) -> Array:
        """Return single curves in their changed cells, for noise of this size; sum their errors."""
        noise, size = self.model.noise, self.model.root.shape[1]
        rows = np.argsort(~changed, axis=1, kind="stable")[:, : changed.sum(axis=1).max()]
        used = changed[self.each, rows]
        sides = self.last[self.each, rows], self.next[self.each, rows]
        bridge = noise.bridge_between(noise.x, rows, *sides)
        carried = bridge.from_left[..., None] * self.standard[self.each, bridge.left]
        carried += bridge.from_right[..., None] * self.standard[self.each, bridge.right]
        carried *= sd[rows, None]
        root = (self.model.root[rows] - carried[..., :size]) * used[..., None]
        unknown.add_signal(rows, root @ self.inverse)
        if (gaps := used & (bridge.variance > 0)).any():
            variance = (bridge.variance * sd[rows] ** 2)[gaps]
            unknown.add_noise(np.nonzero(gaps)[0], rows[gaps], variance)
        return (root @ self.latent + carried[..., size:])[used, 0]


def expect(readings: Readings, model: Marginal, functions: Array) -> Expectation:
    """Condition each curve on its readings; ``functions`` span what the M step fits."""
    y, usual, sigma = readings.y, readings.usual_weights, np.sqrt(model.sigma2)
    weights = np.broadcast_to(readings.weights, y.shape)
    changed = np.abs(weights - usual[:, None]) > 1e-9 * weights
    centred = without_gaps(y - model.mean[:, None]) / sigma
    filled, squares, residual_df = y.copy(), np.empty_like(y), np.empty_like(y)
    logdet, sizes = np.count_nonzero(weights) * np.log(model.sigma2), np.empty(y.shape[1])
    alone, scatter = changed.any(axis=0), Scatter.none(len(y))
    if not alone.all():
        batch = _Batch(model, usual[None], centred[None, :, ~alone])
        squares[:, ~alone], residual_df[:, ~alone] = batch.squares[0], batch.residual_df.T
        sizes[~alone] = np.sum(batch.latent[0] ** 2, axis=0)
        logdet += batch.logdet * np.sum(~alone)
    if alone.any():
        sd = np.sqrt(model.noise.variance / usual)
        unknown, count = _Unknown(functions, model.noise, sd), alone.sum()
        blocks = min(-(-count * (model.root.size + len(y)) // _BLOCK_CELLS), count)
        for curves in np.array_split(np.flatnonzero(alone), blocks):
            batch = _Batch(model, weights.T[curves], centred.T[curves, :, None])
            squares[:, curves] = batch.squares[..., 0].T
            residual_df[:, curves] = batch.residual_df.T
            sizes[curves] = np.sum(batch.latent**2, axis=(1, 2))
            logdet += batch.logdet
            which, rows = np.nonzero(own := changed.T[curves])
            completed = batch.complete(own, sd, unknown)
            filled[rows, curves[which]] = model.mean[rows] + sigma * completed
        scatter = unknown.total()
    return Expectation(filled, scatter, logdet, squares.sum(axis=0) + sizes, squares, residual_df)
