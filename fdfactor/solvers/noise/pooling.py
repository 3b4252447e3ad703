"""Learning the curves' covariance from the sample, with the penalty as its prior."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._support.arrays import Array
from . import constants
from .medians import median_of, posterior

_STEPS, _SETTLED = 30, 1e-3  # the most steps, and a change in shrinkage that ends them
_FAINT = 0.05  # of the noise's variance: a coordinate with less is left on its own
_GROUPS = 6  # of curves, by their scales
_PRIOR_DF = (1.0, 1e5)  # the range of the prior's weight, in curves


def wishart_deviance(
    prior_df: float, dof: float, size: int, logdet_ratio: float, logdet_prior: float
) -> float:
    """Return minus twice the log likelihood of a scatter ``S``, under a prior around ``B``.

    ``logdet_prior`` is ``log|prior_df B|``. ``logdet_ratio`` is ``log|prior_df B + S|``
    less that.
    """
    nu, steps = prior_df + size - 1, np.arange(size) / 2
    gammas = np.sum(special.gammaln((nu + dof) / 2 - steps) - special.gammaln(nu / 2 - steps))
    return float((nu + dof) * logdet_ratio + dof * logdet_prior - 2 * gammas)


class Variances(NamedTuple):
    """The coordinates' mean squares, in a few groups of curves whose noise is alike."""

    observed: Array  # coordinates x groups
    noise: Array  # of each group
    counts: Array

    @classmethod
    def of(cls, z: Array, scales: Array) -> "Variances":
        """Group curves by their scales."""
        n = len(scales)
        groups = np.array_split(np.argsort(scales), min(_GROUPS, n) if np.ptp(scales) else 1)
        observed = np.column_stack([np.mean(z[:, own] ** 2, axis=1) for own in groups])
        unknown = np.sum(z[:, n:] ** 2, axis=1, keepdims=True) / n
        noise = np.array([np.mean(scales[own] ** 2) for own in groups])
        observed = (observed + unknown * noise / np.mean(scales**2)) * n / (n - 1)
        return cls(observed, noise, np.array([len(own) for own in groups]))

    def deviances(self, variances: Array) -> Array:
        """Return each coordinate's, if its signal has this variance."""
        total = variances[..., None] + self.noise
        return (np.log(total) + self.observed / total) @ self.counts

    def decay(self, prior: Array) -> Array:
        """Return the likeliest variances that fall as a power of the penalty's, and then faster."""
        logs, shares = np.log(prior), self.counts / self.counts.sum()
        low, high = [-5, 0.1, -10], [5, 3, 3]

        def variances(params: Array) -> Array:
            size, power, knee = np.clip(params, low, high)  # SLSQP may try a step far past them
            return np.exp(size + power * logs) * special.expit(2 * (logs - knee))

        def deviance(params: Array) -> tuple[float, Array]:
            own, beyond = variances(params), special.expit(2 * (params[2] - logs))
            total = own[:, None] + self.noise
            slope = own * ((1 - self.observed / total) / total @ shares)
            gradient = np.array([slope.sum(), slope @ logs, -2 * slope @ beyond])
            return float(self.deviances(own).sum() / self.counts.sum()), gradient

        # As bounds, SciPy 1.14 would warn of each step that rounding takes past them.
        limits = optimize.LinearConstraint(np.eye(3), low, high)
        # Not L-BFGS-B, which wakes SciPy's own BLAS threads to fight NumPy's.
        best = optimize.minimize(
            deviance, [0, 1, -2], jac=True, method="SLSQP", constraints=limits, tol=1e-12
        )
        return variances(best.x)

    def expected(self, prior: Array) -> Array:
        """Return each variance's posterior mean, if its log scatters about that decay."""
        centre = np.maximum(self.decay(prior), constants.DECAY_FLOOR * prior)
        steps = np.linspace(-4, 4, 49)
        trials = centre * np.exp(constants.DECAY_SCATTER * steps[:, None])
        deviances = self.deviances(trials) + steps[:, None] ** 2
        mean = np.sum(trials * special.softmax(-deviances / 2, axis=0), axis=0)
        own = np.maximum((self.observed - self.noise) @ self.counts / self.counts.sum(), mean)
        gain = self.deviances(mean) - self.deviances(own)
        return np.where(gain > constants.OUTLYING_DEVIANCE, own, mean)


def likeliest_prior_df(z: Array, variances: Array, dof: int) -> float:
    """Return how many curves a prior of independent coordinates with these variances is worth."""
    scaled = z / np.sqrt(variances)
    values, size = np.maximum(np.linalg.eigvalsh(scaled @ scaled.T), 0), len(z)

    def deviance(log: float) -> float:
        logdet_ratio = np.log1p(values / np.exp(log)).sum()
        return wishart_deviance(np.exp(log), dof, size, logdet_ratio, size * log)

    best = optimize.minimize_scalar(
        deviance, bounds=np.log(_PRIOR_DF), method="bounded", options={"xatol": 0.05}
    )
    return float(np.exp(best.x))


def coupling_of(z: Array, scales: Array) -> float:
    """Return the power of its noise's scale by which a curve's distance from the mean grows.

    It is 1 where the noise is multiplicative. The three leading components are the evidence.
    """
    if not np.ptp(scales):
        return 0.0
    centred, powers = z - z.mean(axis=1, keepdims=True), np.linspace(0, 1, 21)
    along = np.linalg.eigh(centred @ centred.T)[1][:, -3:].T @ centred
    sizes, noise = scales ** (2 * powers[:, None, None]), scales**2
    weights = 1 / sizes / np.sum(1 / sizes, axis=-1, keepdims=True)
    squares = (along - np.sum(along * weights, axis=-1, keepdims=True)) ** 2
    total = noise + sizes * np.maximum(np.mean((squares - noise) / sizes, -1, keepdims=True), 0)
    deviances = np.sum(np.log(total) + squares / total, axis=(1, 2))
    return median_of(powers, posterior(deviances, constants.PRIOR_UNCOUPLED))


def pooled_root(z: Array, prior: Array, scales: Array, tune: bool) -> Array:
    """Return a root of the covariance of curves whose centred coordinates are ``z``.

    Their noise has the standard deviations ``scales``; further columns are a root of the errors
    in filled gaps. ``prior`` is the penalty's variance for each coordinate, or infinite.
    """
    dof, noise, penalised = len(scales) - 1, float(np.mean(scales**2)), np.isfinite(prior)
    turn, free = np.eye(len(z)), np.ix_(~penalised, ~penalised)
    turn[free] = np.linalg.eigh(z[~penalised] @ z[~penalised].T)[1]  # their own axes are arbitrary
    z = turn.T @ z
    observed = np.sum(z**2, axis=1) / dof
    prior = np.where(penalised, prior, np.maximum(observed - noise, 2 * _FAINT))
    if tune and penalised.sum() > 2:
        prior[penalised] = Variances.of(z[penalised], scales).expected(prior[penalised])
    live, root = np.flatnonzero(prior > _FAINT), np.diag(np.sqrt(prior))
    if not len(live):
        return turn @ root
    z, base = z[live], prior[live]
    every = np.r_[scales**2, np.full(z.shape[1] - len(scales), noise)]
    prior_df = constants.PRIOR_DF_DISCOUNT * likeliest_prior_df(z, base[:, None] + every, dof)
    values, vectors = base, np.eye(len(live))
    for _ in range(_STEPS):
        kept = values[:, None] / (values[:, None] + every)
        expected = vectors @ (kept * (vectors.T @ z))
        unknown = dof / len(scales) * (vectors * (kept[:, : len(scales)] @ scales**2)) @ vectors.T
        before = np.sort(values)
        scatter = prior_df * np.diag(base) + expected @ expected.T + unknown
        values, vectors = np.linalg.eigh(scatter / (prior_df + dof))
        values = np.maximum(values, 0)
        if np.abs(before / (1 + before) - values / (1 + values)).max() < _SETTLED:
            break
    root[np.ix_(live, live)] = vectors * np.sqrt(values)
    return turn @ root
