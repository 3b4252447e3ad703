"""Predicting missing readings from the sample's own covariance, shrunk toward a smooth one.

The raw curves have a covariance with an inverse-Wishart prior about ``B``, a sum of simple kernels.
No split into curves, factors and noise is needed. Long curves are filled a window at a time.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import linalg, optimize, special

from ..._support.arrays import Array
from ..._support.progress import track
from .constants import OUTLYING_DISTANCE
from .pooling import wishart_deviance

LEAST_CURVES = 5  # to learn a covariance from
_ROUNDS, _REFITS = 10, (0, 2, 5)  # of filling, and those before which B is fitted again
_WHOLE = 420  # points: longer curves are filled in windows
_CORE, _MARGIN = 260, 40  # points that a window fills, and neighbours on either side
_LOG_VARIANCE = (-29.0, 5.0)  # of a kernel, beside the data's; less is lost to rounding


class _Kernels:
    """``B``: a level, a smooth and a rougher process, correlated noise, and white noise."""

    def __init__(self, x: Array, sd: Array, start: Array | None) -> None:
        self.distance = np.abs(x - x[:, None]) / np.median(np.diff(x))
        self.noise, reach = np.outer(sd, sd), np.log(self.distance.max())
        # The logs of five variances, three lengths, and the number of curves that B is worth.
        self.params = np.r_[-1, -2, -4, -6, -7, reach - 2, reach - 3, 0, 2.0]
        self.params = self.params if start is None else start
        self.bounds = [_LOG_VARIANCE] * 5 + [(0, reach + 2)] * 2 + [(-2, reach), (0, 11)]

    def parts(self, params: Array) -> list[Array]:
        """Return the five kernels, and then their derivatives by the logs of the three lengths."""
        a, b, c = (self.distance / length for length in np.exp(params[5:8]))
        size = np.exp(params[:5])
        smooth, rough = size[1] * np.exp(-a), size[2] * np.exp(-b)
        serial = size[3] * self.noise * np.exp(-c)
        return [
            np.full_like(a, size[0]),
            smooth * (1 + a * (1 + a * (0.4 + a / 15))),  # Matérn, of order 7/2
            rough * (1 + b),  # and 3/2
            serial,
            size[4] * np.diag(np.diag(self.noise)),
            smooth * a**2 * (3 + a * (3 + a)) / 15,
            rough * b**2,
            serial * c,
        ]

    def prior(self) -> tuple[Array, float]:
        """Return ``B`` times its degrees of freedom, and those."""
        prior_df = float(np.exp(self.params[8]))
        return prior_df * _steadied(reduce(np.add, self.parts(self.params)[:5])), prior_df

    def fit(self, scatter: Array, dof: int) -> float:
        """Maximise the likelihood of a scatter matrix; return the deviance."""
        size = len(scatter)

        def deviance(params: Array) -> tuple[float, Array]:
            parts, prior_df = self.parts(params), np.exp(params[8])
            prior, nu = prior_df * _steadied(reduce(np.add, parts[:5])), prior_df + size - 1
            (before, first), (after, second) = _inverse(prior), _inverse(prior + scatter)
            slope, halves = (nu + dof) * after - nu * before, np.arange(size) / 2
            digammas = special.digamma((nu + dof) / 2 - halves) - special.digamma(nu / 2 - halves)
            gradient = [prior_df * np.vdot(slope, part) for part in parts]
            gradient.append(np.vdot(slope, prior) + prior_df * (second - first - digammas.sum()))
            value = wishart_deviance(prior_df, dof, size, second - first, first)
            return value / (size * dof), np.array(gradient) / (size * dof)

        options = {"maxfun": 40, "ftol": 1e-5, "gtol": 1e-4}
        best = optimize.minimize(
            deviance, self.params, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options
        )
        self.params = best.x
        return float(best.fun)


def _steadied(matrix: Array) -> Array:
    """Add to the diagonal what rounding could take from the least eigenvalue."""
    return matrix + np.eye(len(matrix)) * 1e-15 * np.trace(matrix)


def _whitener(matrix: Array) -> Array:
    factor = np.linalg.cholesky(_steadied(matrix))
    return linalg.lapack.dtrtri(factor, lower=True)[0]


def _inverse(matrix: Array) -> tuple[Array, float]:
    """Return the inverse and the log determinant."""
    white = _whitener(matrix)
    return white.T @ white, -2 * float(np.log(np.diag(white)).sum())


class _Sample:
    """Curves with their gaps filled, and the covariance of each one's errors there."""

    def __init__(self, y: Array, gaps: Array, variance: Array) -> None:
        self.y, self.gaps = y.copy(), [np.flatnonzero(own) for own in gaps.T]
        self.errors = [np.diag(variance[rows, i]) for i, rows in enumerate(self.gaps)]
        self.weights, self.dof = np.ones(y.shape[1]), y.shape[1] - 1

    @property
    def mean(self) -> Array:
        return self.y @ self.weights / self.weights.sum()

    def scatter(self) -> Array:
        centred = self.y - self.mean[:, None]
        total = (centred * self.weights) @ centred.T
        for rows, error, weight in zip(self.gaps, self.errors, self.weights, strict=True):
            total[np.ix_(rows, rows)] += weight * error
        return total

    def refill(self, total: Array, prior_df: float) -> None:
        """Fill each curve under ``total``, the prior plus the scatter, less its own part."""
        white, mean, count = _whitener(total), self.mean, self.weights.sum()
        own_share = self.weights * count / (count - self.weights)
        centred = white @ (self.y - mean[:, None])
        distances = np.empty(len(self.gaps))
        for i, rows in enumerate(self.gaps):
            away = centred[:, i]
            residual_df = max(1 - own_share[i] * away @ away, 1e-9)
            # Taking a curve out of the scatter stretches the whitened space along that curve.
            stretch = (residual_df**-0.5 - 1) / max(away @ away, 1e-300)
            columns = white[:, rows] + stretch * np.outer(away, away @ white[:, rows])
            away = away / np.sqrt(residual_df) * count / (count - self.weights[i])
            move, schur, distance = _conditional(columns, away)
            self.y[rows, i] -= move
            seen = len(away) - len(rows)
            own = schur - self.weights[i] * self.errors[i]
            own = own if len(rows) and np.linalg.eigvalsh(own)[0] > 0 else schur
            self.errors[i] = own * _inflation(distance, prior_df + self.dof - 1, seen, count - 1)
            distances[i] = distance / max(seen, 1)
        most = OUTLYING_DISTANCE * max(np.median(distances), 1e-300)
        self.weights = most / np.maximum(distances, most)


def _conditional(columns: Array, away: Array) -> tuple[Array, Array, float]:
    """Return the move in the gaps that leaves the least distance, its inverse Gram, and that."""
    axes, triangle = np.linalg.qr(columns)
    inverse, along = np.linalg.inv(triangle), axes.T @ away
    return inverse @ along, inverse @ inverse.T, float(np.sum((away - axes @ along) ** 2))


def _inflation(distance: float, dof: float, seen: int, others: float) -> float:
    """Return what takes a Schur complement to the covariance of Student's conditional."""
    return (1 + 1 / others + distance) / max(dof + seen - 2, 1)


def _fill_window(
    trials: list[_Kernels], sample: _Sample, new: Array | None
) -> tuple[Array, Array, Array]:
    """Return estimates, their variances, and the parameters of the best kernels."""
    kernels = min(trials, key=lambda trial: trial.fit(sample.scatter(), sample.dof))
    for turn in range(_ROUNDS):
        scatter = sample.scatter()
        if turn in _REFITS[1:]:
            kernels.fit(scatter, sample.dof)
        prior, prior_df = kernels.prior()
        sample.refill(prior + scatter, prior_df)
    if new is None:
        variance = np.zeros_like(sample.y)
        for i, (rows, error) in enumerate(zip(sample.gaps, sample.errors, strict=True)):
            variance[rows, i] = np.diag(error)
        return sample.y, variance, kernels.params
    white, mean = _whitener(prior + sample.scatter()), sample.mean[:, None]
    estimate, variance = np.where(np.isnan(new), mean, new), np.zeros_like(new)
    for i, away in enumerate((white @ (estimate - mean)).T):
        rows = np.flatnonzero(np.isnan(new[:, i]))
        move, schur, distance = _conditional(white[:, rows], away)
        estimate[rows, i] -= move
        seen = len(new) - len(rows)
        inflation = _inflation(distance, prior_df + sample.dof, seen, sample.dof + 1)
        variance[rows, i] = np.diag(schur) * inflation
    return estimate, variance, kernels.params


def _windows(count: int) -> Iterator[tuple[Array, Array]]:
    """Yield the points to fill and those to fill them from, which thin out with distance."""
    if count <= _WHOLE:
        yield np.arange(count), np.arange(count)
        return
    steps = np.r_[np.arange(1, _MARGIN), np.geomspace(_MARGIN, count, _MARGIN).astype(int)]
    for core in np.array_split(np.arange(count), -(-count // _CORE)):
        yield core, np.unique(np.clip(np.r_[core[0] - steps, core, core[-1] + steps], 0, count - 1))


def fill_from_sample(
    x: Array, sd: Array, y: Array, guess: tuple[Array, Array], new: Array | None = None
) -> tuple[Array, Array]:
    """Return estimates and error variances for the gaps of the sample ``y``, or of new curves.

    ``sd`` is the noise's shape along x, and ``guess`` a first estimate and variance for y's gaps.
    """
    gaps, level = np.isnan(y), np.nanmean(y)
    seen = np.ma.masked_array(y, gaps)
    centre, spread = (part.filled(np.nan)[:, None] for part in (seen.mean(1), seen.var(1)))
    # A first guess that knows less than the other curves at its point would take long to forget.
    wild = (guess[1] > spread) & (seen.count(1) >= LEAST_CURVES)[:, None]
    guess = np.where(wild, centre, guess[0]), np.where(wild, spread, guess[1])
    start = np.where(gaps, guess[0], y) - level
    unit = float(np.sqrt(np.var(start, axis=1).mean())) or float(np.std(start)) or 1.0
    target = y if new is None else new
    estimate, variance = target.copy(), np.zeros_like(target)
    # Points that crowd together often do so because the curves change faster there.
    even = np.ptp(np.diff(x)) < 0.01 * np.diff(x).mean()
    axes, params = [x] if even else [x, np.arange(len(x), dtype=float)], None
    for core, rows in track(list(_windows(len(x))), "Filling gaps"):
        if np.isnan(target[core]).any():
            sample = _Sample(start[rows] / unit, gaps[rows], guess[1][rows] / unit**2)
            trials = [_Kernels(axis[rows], sd[rows], params) for axis in axes]
            scaled = None if new is None else (new[rows] - level) / unit
            *found, params = _fill_window(trials, sample, scaled)
            own = np.searchsorted(rows, core)
            estimate[core], variance[core] = level + unit * found[0][own], unit**2 * found[1][own]
    return estimate, variance
