"""A weighted sum of curves, smoothed for itself.

Curves share their smoothing bias, so it does not average out as their noise does. A sum needs far
less smoothing than one curve. Here each curve is a shared function plus its own part; the own
parts keep the fit's lam, and the shared function is fitted with another.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._support.arrays import Array, balanced_inverse
from .lam import lowest
from .overshoot import noise_gain
from .problem import Problem
from .solver import EquationsOf
from .spectrum import shares_of

_UNDERSMOOTH = 4.0  # a band can ignore most bias at this fraction of the best lam
# A mean's features that are too faint to detect must still be inside its band. So it keeps this
# many degrees of freedom times the fourth root of its curves, up to a share of those on offer.
_LEAST_DF, _MOST_SHARE = 12.0, 0.6
_MOST_GAIN = 10.0  # noise between the points, over that at them
_DECADES = np.arange(0, -20, -0.05)  # below the fit's lam, where the sum's is looked for
_UNSEEN = 1e-12  # a direction whose share of data is below this is seen only through rounding


def sharing(weights: Array) -> float:
    """Return how many curves' bias adds up in a sum, if those of one sign share all of it."""
    above, below = weights[weights > 0].sum(), weights[weights < 0].sum()
    return float((above**2 + below**2) / (weights @ weights))


class SharedFunctions:
    """What the data say of the functions that the curves of one sum share.

    The first is shared in proportion to the weights, and is the sum itself. Where curves are
    observed differently their common mean is the second, or its bias would pass for the first.
    """

    def __init__(
        self, problem: Problem, equations: EquationsOf, weights: Array, lam: float, sigma2: float
    ) -> None:
        self.equations, self.lam, self.sigma2 = equations, lam, sigma2
        self.problem, self.spectrum = problem, problem.design.spectrum
        self.columns, self.weights = np.flatnonzero(weights), weights
        self.length, self.size = float(np.linalg.norm(weights)), len(self.spectrum.penalty)
        self.pattern = (weights / self.length)[:, None]
        if self.problem.gaps:
            rest = (weights != 0) - self.pattern[:, 0] * self.pattern.sum()
            if rest @ rest > 1e-12:
                self.pattern = np.column_stack([self.pattern, rest / np.linalg.norm(rest)])
        self.penalty = np.tile(self.spectrum.penalty, self.pattern.shape[1])
        self.gram, self.rhs, self._unmix = self._information()

    def _alone(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield curves observed alike, their ``H``, their smoother, and their own fits."""
        penalty = self.spectrum.penalty
        vague = self.problem.vague_precision(self.sigma2) or 1e-12
        prior = np.diag(np.where(penalty > 0, self.lam * penalty, vague * self.problem.share))
        for curves, gram, rhs in self.equations(self.columns):
            inverse = balanced_inverse(gram + prior)
            yield curves, inverse, inverse @ gram, inverse @ rhs

    def _information(self) -> tuple[Array, Array, Array]:
        """Return normal equations for the shared functions, with the curves' own parts removed."""
        if not self.problem.gaps:
            ((curves, gram, rhs),) = self.equations(self.columns)
            return gram, np.asarray(rhs @ self.pattern[curves, 0]), np.eye(self.size)
        spread, smoother = np.zeros((2, len(self.penalty), len(self.penalty)))
        total = np.zeros(len(self.penalty))
        for curves, inverse, own, fits in self._alone():
            share = self.pattern[curves]
            spread += np.kron(share.T @ share, inverse)
            smoother += np.kron(share.T @ share, own)
            total += (fits @ share).T.ravel()
        unmix = balanced_inverse(spread)
        gram = unmix @ smoother
        return (gram + gram.T) / 2, unmix @ total, unmix

    @cached_property
    def _diagonal(self) -> tuple[Array, Array, Array]:
        """Directions, and the information and the penalty along each."""
        rough = self.spectrum.roughness[self.spectrum.roughness > 0]
        pivot = self.problem.share / np.median(rough) if len(rough) else 1.0
        floor = _UNSEEN * np.trace(self.gram) / len(self.gram) * (self.penalty == 0)
        shares, directions = shares_of(self.gram + np.diag(floor), pivot * self.penalty)
        penalty = self.penalty @ directions**2
        penalty[: np.sum(self.penalty == 0)] = 0
        return directions, np.where(shares > _UNSEEN, shares, 0), penalty

    def likeliest_lam(self) -> float:
        """Return the lam, no more than the fit's, of greatest restricted likelihood."""
        directions, seen, penalty = self._diagonal
        live, lams = (seen > 0) & (penalty > 0), self.lam * 10 ** _DECADES[::-1]
        energy = (directions.T @ self.rhs)[live] ** 2 / seen[live]
        odds = np.outer(lams, penalty[live] / seen[live])
        removed = odds / (1 + odds)
        deviances = removed @ energy - self.sigma2 * np.log(removed).sum(axis=1)
        return lowest(lams, deviances, scale=0).lam

    def light_lam(self, sharing: float, likeliest: float) -> float:
        """Return a lam at which the bias of a sum of this many curves is small beside its noise."""
        lams, count = self.lam * 10**_DECADES, self.pattern.shape[1]
        _, seen, penalty = self._diagonal
        df, most = (seen / (seen + np.outer(lams, penalty))).sum(axis=1), np.count_nonzero(seen)
        enough = df >= min(count * _LEAST_DF * (sharing - 1) ** 0.25, _MOST_SHARE * most)
        wanted = min(self.lam / sharing, likeliest / min(sharing, _UNDERSMOOTH))
        lams = lams[lams >= min(wanted, lams[np.argmax(enough)])]
        if self.problem.cell_rows is not None:
            return float(lams[-1])
        gain = noise_gain(self.problem, lams / self.problem.share)
        return float(lams[gain <= max(_MOST_GAIN, gain[0])][-1])

    def _solve(self, lam: float) -> Array:
        directions, seen, penalty = self._diagonal
        return (directions / (seen + lam * penalty)) @ directions.T

    def _coefficients(self, coordinates: Array) -> Array:
        return self.length * self.spectrum.axes @ coordinates[: self.size]

    def estimate(self, lam: float) -> Array:
        """Return the sum's coefficients."""
        coefs = self._coefficients(self._solve(lam) @ self.rhs)
        unit = self.problem.design.unit
        return coefs if unit is None else coefs + self.problem.level * self.weights.sum() * unit

    def smoothed(self, lam: float, coefs: Array) -> Array:
        """Return what this lam keeps of functions that are in the sum."""
        axes, kept = self.spectrum.axes, self._solve(lam) @ self.gram
        return axes @ kept[: self.size, : self.size] @ np.linalg.lstsq(axes, coefs)[0]

    def covariances(self, lam: float, likeliest: float) -> tuple[Array, Array, Array]:
        """Return the covariance from noise, and the expected squared bias from each function."""
        rows = self._coefficients(self._solve(lam))
        noise = rows @ self.gram @ rows.T
        leak = rows * np.sqrt(self.penalty * lam**2 / likeliest)
        own, common = leak[:, : self.size], leak[:, self.size :]
        return self.sigma2 * noise, self.sigma2 * own @ own.T, self.sigma2 * common @ common.T

    def contributions(self, lam: float) -> Array:
        """Return what each curve adds to the estimate beyond what was expected, per weight."""
        solve, result = self._solve(lam), np.zeros((len(self.spectrum.axes), len(self.weights)))
        rows = self._coefficients(solve) @ self._unmix
        if not self.problem.gaps:
            ((curves, _, rhs),) = self.equations(self.columns)
            result[:, curves] = rows @ rhs / self.length
            return result
        shared = (solve @ self.rhs).reshape(-1, self.size).T
        for curves, _, own, fits in self._alone():
            share = self.pattern[curves].T
            surprise = fits - own @ shared @ share
            stacked = (share[:, None, :] * surprise).reshape(-1, len(curves))
            result[:, curves] = rows @ stacked / self.weights[curves]
        return result
