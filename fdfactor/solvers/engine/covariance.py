"""The covariance of a penalised estimate: its sampling error, and its expected squared bias.

With ``H`` the inverse of the information plus the penalty ``P``, it is ``H (M + P Π P) H``. Here
``M`` is the covariance of the score, and ``Π`` the second moment of the true coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from ..._support.arrays import Array
from ..lam import lam_grid
from .fit import Fit
from .reml import PEAKED, STEP, profile_of, summed_profiles

# The prior weight of each number of waves that are about as large as the first.
WAVES = {2: 1.0, 4: 2.0, PEAKED: 0.005}
WIGGLE = 0.35  # the prior mean of the norm of a function's penalised part, over its `_size`
_STEPS = 12

Peers: TypeAlias = dict[int, Callable[..., Any]]  # by waves: -2 log likelihood of lam


def peers_of(fits: list[Fit], dispersion: float, weight: float) -> Peers:
    """Return what like models, of one function each, say of its lam; together of this weight."""
    found: Peers = {}
    for waves in WAVES:
        lams, values = summed_profiles([profile_of(fit, 0, waves) for fit in fits], dispersion)
        found[waves] = partial(np.interp, xp=lams, fp=values * weight / len(fits))
    return found


def second_moment(
    fit: Fit, row: int, size: float, dispersion: float | None, peers: Peers | None = None
) -> Array:
    """Return that of a function's penalised coefficients, averaged over the priors and over lam.

    The norm that a prior gives the penalised part is exponential, with the mean ``size``.
    Without that, waves that the data cannot see could be of any height.
    """
    function, found = fit.likelihood.functions[row], []
    noise = fit.dispersion_at(fit.misfit) if dispersion is None else dispersion
    for waves, odds in WAVES.items():
        profile = profile_of(fit, row, waves)
        squares = function.variances(waves).sum()
        typical = squares * (np.sqrt(noise) / size) ** 2  # the lam of the mean norm
        ends = min(profile.lams[0], 1e-3 * typical), max(profile.lams[-1], 1e6 * typical)
        lams = lam_grid(ends, STEP)
        norms = np.sqrt(typical / lams * (profile.noise(lams, dispersion) / noise))
        logs = np.log(odds * norms) - norms - profile.restricted(lams, dispersion) / 2
        found.append((profile, lams, logs - peers[waves](lams) / 2 if peers else logs))
    total = np.logaddexp.reduce(np.concatenate([logs for *_, logs in found]))
    return np.sum([p.second_moment(lams, np.exp(w - total), dispersion) for p, lams, w in found], 0)


@dataclass
class Covariance:
    """That of the dense coefficients. Random effects count as part of the sampling error."""

    fit: Fit
    dispersion: float
    scores: Array | None = None  # their covariance, if it is not the information's multiple
    evidence: Fit | None = None  # equations with white errors, if the fit's own are far from that
    wiggle: float = WIGGLE
    tempered: bool = True  # whether the scores also say how much the data know of the roughness
    peers: Peers | None = None

    @cached_property
    def _random(self) -> Array:
        """Which penalties are those of random effects."""
        return ~np.isin(np.arange(len(self.fit.lams)), list(self.fit.likelihood.functions))

    @cached_property
    def _ridges(self) -> Array:
        """The part of the dense coefficients' penalty that is theirs."""
        return (self.fit.parts[self._random].sum(axis=0) * self.fit.penalty)[: self.fit.system.size]

    @cached_property
    def working(self) -> Array:
        """The sampling covariance for independent errors of unit dispersion."""
        system = self.fit.system
        return system.inverse @ (system.gram + np.diag(self._ridges)) @ system.inverse

    @cached_property
    def sampling(self) -> Array:
        """The sampling covariance."""
        if self.scores is None:
            return self.dispersion * self.working
        inverse = self.fit.system.inverse
        return inverse @ (self.scores + self.design_effect * np.diag(self._ridges)) @ inverse

    @cached_property
    def design_effect(self) -> float:
        """The dispersion at which independent errors would make the estimates as rough.

        REML chooses lam by that roughness, so this is the dispersion that it should take.
        """
        system = self.fit.system
        weights = system.inverse * (system.penalty - self._ridges) @ system.inverse
        if self.scores is None or not self.tempered:
            return self.dispersion
        if not (expected := np.vdot(weights, system.gram)) > 0:
            return self.dispersion
        return max(float(np.vdot(weights, self.scores) / expected), 1e-300)

    @property
    def known_dispersion(self) -> float | None:
        """The dispersion for the restricted likelihood; None if that should estimate it."""
        plain = self.scores is None or not self.tempered
        return None if plain and self.fit.likelihood.linear else self.design_effect

    def _size(self, row: int) -> float:
        """Return how large a function's norm may be: its estimate's, plus two standard errors."""
        fit, function = self.fit, self.fit.likelihood.functions[row]
        rows = function.orthonormal
        variance = np.vdot(rows @ self.sampling, rows)
        if len(rows) == len(function.places):  # all of it may be shrunk to 0, with its error
            profile = profile_of(fit, row)
            first = np.sum((rows[:, function.places] @ profile.directions[:, 0]) ** 2)
            variance += self.design_effect * first / (profile.information[0] or np.inf)
        norm = np.linalg.norm(rows @ fit.coefs[: fit.system.size])
        return float(norm + 2 * np.sqrt(max(variance, 1e-300)))

    @cached_property
    def bias(self) -> Array:
        """The expected square of the smoothing bias."""
        fit, total = self.fit, np.zeros_like(self.fit.system.inverse)
        for row, function in fit.likelihood.functions.items():
            shrinkage = fit.system.inverse[:, function.places] * fit.penalty[function.places]
            source, noise = (self.evidence, 1.0) if self.evidence else (fit, self.known_dispersion)
            moment = second_moment(source, row, self.wiggle * self._size(row), noise, self.peers)
            total += shrinkage @ moment @ shrinkage.T
        return total

    @cached_property
    def total(self) -> Array:
        """The covariance for bands."""
        return self.sampling + self.bias

    def dof(self, contrasts: Array) -> Array:
        """Return each row's degrees of freedom, as the variances are estimates (Satterthwaite)."""
        fit, system = self.fit, self.fit.system
        parts, residual_df = fit.parts[self._random], fit.likelihood.count - fit.df
        images = system.solve(np.pad(contrasts, ((0, 0), (0, len(system.pivots)))))
        variances = np.sum(images[:, : system.size] * contrasts, axis=1)
        # How each log variance moves with those of the random effects, and twice their information.
        slopes = images**2 * fit.penalty @ parts.T / np.maximum(variances, 1e-300)[:, None]
        information = system.overlaps(parts)
        if fit.likelihood.linear:
            shared = parts @ system.shares - information.sum(axis=1)
            own = residual_df - shared.sum()
            information = np.block([[information, shared[:, None]], [shared, own]])
            slopes = np.column_stack([slopes, 1 - slopes.sum(axis=1)])
        size = np.sqrt(np.maximum(np.diag(information), 1e-300))
        spread = np.linalg.pinv(information / np.outer(size, size), hermitian=True)
        return 1 / np.clip(np.sum(slopes / size @ spread * slopes / size, axis=1), 1e-8, 1e3)


@dataclass(frozen=True)
class Spread:
    """A log-linear model of the variance, over that of the average case."""

    slopes: Array
    level: float
    ends: tuple[float, float]  # no case is given a variance beyond those of the fitted ones

    @classmethod
    def of(cls, squares: Array, hat_root: Array, rows: Array) -> "Spread":
        """Fit each case's squared residual. The slopes are shrunk by what chance would give."""
        squares = squares / np.maximum(1 - np.sum(hat_root**2, axis=1), 1e-3)
        centred, squares = rows - rows.mean(axis=0), squares / (squares.mean() or 1)
        size = np.linalg.norm(centred, axis=0)
        size[size <= 1e-8 * np.linalg.norm(rows, axis=0)] = np.inf  # a constant gets no slope
        axes, lengths, turn = np.linalg.svd(centred / size, full_matrices=False)
        seen = lengths > 1e-6
        axes, logs = axes[:, seen], np.zeros(len(rows))
        explained = np.sum((squares @ axes) ** 2)
        share = max(1 - seen.sum() * np.var(squares) / (explained or 1e-300), 0)
        for _ in range(_STEPS if share else 0):
            ratios = squares * np.exp(-logs)
            step = axes @ (ratios / ratios.mean() @ axes)
            logs += step / max(np.abs(step).max(), 1)
        slopes = share * (logs @ axes / lengths[seen]) @ turn[seen] / size
        logs = rows @ slopes
        level = logs.max() + np.log(np.mean(np.exp(logs - logs.max())))
        return cls(slopes, float(level), (float(logs.min()), float(logs.max())))

    def at(self, rows: Array) -> Array:
        """Return the relative variance of some cases."""
        return np.exp(np.clip(rows @ self.slopes, *self.ends) - self.level)
