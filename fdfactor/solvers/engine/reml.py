"""A lam for each penalty, by restricted maximum likelihood (Wood 2011).

Newton's method finds a least value. A scan of each lam's whole range then looks for a lower one.
"""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, balanced_inverse, gram_root
from ..._support.progress import track
from ..lam import lam_grid
from .fit import Fit, Likelihood, System, maximise

_MOST_STEPS = 100
_LONGEST = 4.0  # step in log lam
_SETTLED = 1e-8  # of -2 log likelihood: the gain that is still to be had
_SLIGHT = 1e-2  # a gain that is not worth a jump, or a note
_NUDGE = 1e-4  # in log lam, to difference the determinant
PEAKED = 16  # the waves that the prior of a peaked function leaves about as large as the first
_DECISIVE = 2 * np.log(100)  # a likelihood ratio of 100, which Jeffreys (1961) calls so

STEP = 0.1  # decades of lam
_BEYOND = 1e3  # times the largest and the smallest information: the fit has stopped changing


class Evidence:
    """What the data say of one penalty's coefficients: ``values = root @ coefs`` plus noise."""

    def __init__(self, fit: Fit, own: Array) -> None:
        """Let the other coefficients go free, under their own penalties."""
        gram, rest = fit.system.gram, np.delete(np.arange(fit.system.size), own)
        across, others = gram[np.ix_(own, rest)], fit.system.total[np.ix_(rest, rest)]
        whole = gram[np.ix_(own, own)]
        information = whole - across @ balanced_inverse(others) @ across.T
        score = information @ fit.coefs[own] + fit.penalty[own] * fit.coefs[own]
        self.root, back = gram_root(information, np.diag(whole))
        self.values = back @ score
        # The penalised deviance with those coefficients at 0.
        self.misfit = fit.misfit + fit.coefs[own] @ score


class Profile:
    """The posterior of some coefficients as their lam runs over its range, with the others held.

    Their prior covariance is ``prior prior' / lam``. It is exact for a Gaussian response. For
    another family it rests on the fit's expansion.
    """

    def __init__(self, fit: Fit, evidence: Evidence, prior: Array) -> None:
        left, sizes, right = np.linalg.svd(evidence.root @ prior)
        self.fit, self.null_misfit = fit, evidence.misfit
        self.directions, self.information = prior @ right.T, sizes**2
        self.values = left.T @ evidence.values
        seen = self.information[self.information > 1e-24 * self.information[0]]
        self.lams = lam_grid((seen[-1] / _BEYOND, seen[0] * _BEYOND) if len(seen) else (1, 1), STEP)

    def _shares(self, lams: Array) -> Array:
        return self.information / (self.information + lams[:, None])

    def df(self, lams: Array) -> Array:
        """Return the coefficients' degrees of freedom at each lam."""
        return self._shares(lams).sum(axis=1)

    def _misfit(self, lams: Array) -> Array:
        return self.null_misfit - self._shares(lams) @ self.values**2

    def noise(self, lams: Array, dispersion: float | None) -> Array:
        """Return the dispersion at each lam: the given one, or the likeliest."""
        if dispersion is None:
            return self.fit.dispersion_at(self._misfit(lams))
        return np.full(len(lams), dispersion)

    def restricted(self, lams: Array, dispersion: float | None) -> Array:
        """Return -2 log restricted likelihood at each lam, less what no prior changes."""
        volume = np.log1p(self.information / lams[:, None]).sum(axis=1)
        return self.fit.scaled(self._misfit(lams), dispersion) + volume

    def second_moment(self, lams: Array, weights: Array, dispersion: float | None) -> Array:
        """Return the posterior mean of ``coefs coefs'``, summed over lam with these weights."""
        spread = 1 / (self.information + lams[:, None])
        means = spread * np.sqrt(self.information) * self.values
        variances = weights * self.noise(lams, dispersion) @ spread
        moment = means.T * weights @ means + np.diag(variances)
        return self.directions @ moment @ self.directions.T


def profile_of(fit: Fit, row: int, waves: int = 0) -> Profile:
    """Return a function's profile under its penalty, or under one that spares its first waves."""
    function, kept = fit.likelihood.functions[row], fit.profiles
    if row not in kept:
        kept[row] = Evidence(fit, function.places)
    if (row, waves) not in kept:
        kept[row, waves] = Profile(fit, kept[row], function.prior(waves))
    return kept[row, waves]


def summed_profiles(profiles: list[Profile], dispersion: float | None) -> tuple[Array, Array]:
    """Return lam over the range of independent models, and -2 log restricted likelihood of all."""
    ends = min(own.lams[0] for own in profiles), max(own.lams[-1] for own in profiles)
    lams = lam_grid(ends, STEP)
    return lams, np.sum([own.restricted(lams, dispersion) for own in profiles], axis=0)


class Chosen(NamedTuple):
    """A fit, and the penalties whose criterion was still falling where the search ended."""

    fit: Fit
    unfinished: tuple[int, ...] = ()


def information_range(likelihood: Likelihood) -> Array:
    """Return for each penalty the least and the total information, per unit of penalty."""
    start, found = likelihood.start, []
    sizes = np.r_[np.diag(start.gram), start.diagonal]
    for penalty in likelihood.penalties:
        own = sizes[penalty > 0] / penalty[penalty > 0]
        own = own[own > 1e-20 * own.max(initial=0)]
        found.append((own.min(), own.sum()) if len(own) else (1.0, 1.0))
    return np.reshape(found, (-1, 2)).T


class _Search:
    """Independent models share each lam. Where the dispersion is unknown, each has its own."""

    def __init__(self, fits: list[Fit], free: Array, dispersion: float | None) -> None:
        self.free, self.dispersion = free, dispersion
        least, total = np.array([information_range(fit.likelihood) for fit in fits]).swapaxes(0, 1)
        used = np.array([fit.likelihood.penalties.any(1) for fit in fits])
        first = fits[0].likelihood
        interpolates = np.count_nonzero(np.diag(first.start.gram)) >= first.count
        self.low = least.min(0, where=used, initial=np.inf) * (1e-2 if interpolates else 1e-8)
        self.high = 1e6 * total.max(0, where=used, initial=0)

    def value(self, fits: list[Fit]) -> float:
        return sum(fit.restricted(self.dispersion) for fit in fits)

    def derivatives(self, fit: Fit) -> tuple[Array, Array, Array]:
        """Return the criterion's gradient and Hessian in log lam, and the coefficients' gradient.

        The Hessian leaves out the change in the information, which only slows the search a little.
        """
        system, parts = fit.system, fit.parts[self.free]
        noise = fit.dispersion_at(fit.misfit) if self.dispersion is None else self.dispersion
        pulls = parts * fit.penalty * fit.coefs
        moves, rough = -system.step(pulls), pulls @ fit.coefs / noise
        gradient = rough - parts @ system.shares
        hessian = np.diag(gradient) + 2 * pulls @ moves.T / noise
        hessian += 2 * parts * system.shares @ parts.T - system.overlaps(parts)
        if self.dispersion is None:
            hessian -= np.outer(rough, rough) / max(fit.contrasts, 1)
        if not fit.likelihood.linear:
            for k in np.flatnonzero(self._movable(fit, gradient)):
                nudged = System(fit.likelihood.normal(fit.coefs + _NUDGE * moves[k]), fit.penalty)
                gradient[k] += (nudged.log_determinant - system.log_determinant) / _NUDGE
        return gradient, hessian, moves

    def _movable(self, fit: Fit, gradient: Array) -> Array:
        can_fall = (fit.lams > self.low)[self.free]
        return np.where(gradient > 0, can_fall, (fit.lams < self.high)[self.free])

    def descend(self, fits: list[Fit]) -> tuple[list[Fit], Array]:
        """Return the nearest least value, and the gradient there."""
        for _ in track(range(_MOST_STEPS), "Choosing lam"):
            *each, moves = zip(*map(self.derivatives, fits), strict=True)
            (gradient, hessian), now = (np.sum(own, axis=0) for own in each), fits[0].lams
            own, step = self._movable(fits[0], gradient), np.zeros(len(gradient))
            values, vectors = np.linalg.eigh(hessian[np.ix_(own, own)])
            along = gradient[own] @ vectors / np.maximum(np.abs(values), 1e-12)
            step[own] = -vectors @ np.clip(along, -_LONGEST, _LONGEST)
            if -gradient @ step < _SETTLED:
                break
            for halvings in range(8):
                lams = now.copy()
                lams[self.free] *= np.exp(step / 2**halvings)
                lams = np.where(self.free, np.clip(lams, self.low, self.high), lams)
                change = np.clip(np.log(lams[self.free] / now[self.free]), -1, 1)
                trials = [
                    maximise(fit.likelihood, lams, fit.coefs + change @ move)
                    for fit, move in zip(fits, moves, strict=True)
                ]
                if self.value(trials) < self.value(fits):
                    break
            else:
                break
            fits = trials
        return fits, gradient

    def scan(self, fits: list[Fit]) -> list[Fit]:
        """Move each function's lam in turn to the best of its whole range."""
        for row in filter(self.free.__getitem__, fits[0].likelihood.functions):
            profiles, lams = [profile_of(fit, row) for fit in fits], fits[0].lams.copy()
            grid, values = summed_profiles(profiles, self.dispersion)
            best, now = values.argmin(), np.interp(np.log(lams[row]), np.log(grid), values)
            if values[best] < now - _SLIGHT:
                lam = self.high[row] if best == len(values) - 1 else grid[best]
                lams[row] = np.clip(lam, self.low[row], self.high[row])
                trials = [maximise(fit.likelihood, lams, fit.coefs) for fit in fits]
                fits = trials if self.value(trials) < self.value(fits) - _SLIGHT else fits
        return fits


def all_by_reml(fits: list[Fit], free: Array, dispersion: float | None) -> tuple[list[Fit], Array]:
    """Return independent fits at the likeliest lam that they share, and the gradient there."""
    search = _Search(fits, free, dispersion)
    fits, gradient = search.descend(search.scan(fits))
    while (better := search.scan(fits)) is not fits:
        fits, gradient = search.descend(better)
    return fits, gradient


def by_reml(fit: Fit, free: Array, dispersion: float | None) -> Chosen:
    """Return the fit whose ``free`` lam are the likeliest; a dispersion of None is unknown."""
    [fit], gradient = all_by_reml([fit], free, dispersion)
    return Chosen(fit, tuple(np.flatnonzero(free)[np.abs(gradient) > 10 * _SLIGHT].tolist()))


def allowing_for_peaks(fit: Fit, free: Array, dispersion: float | None) -> Fit:
    """Lower each lam whose penalty the data refute, to give the df that a rougher prior chooses.

    REML reads the penalty as a prior. A coefficient with sharp peaks, as of spectra, belies it.
    """
    lams = fit.lams.copy()
    for row in filter(free.__getitem__, fit.likelihood.functions):
        usual, rough = profile_of(fit, row), profile_of(fit, row, PEAKED)
        values = rough.restricted(rough.lams, dispersion)
        if values.min() < usual.restricted(usual.lams, dispersion).min() - _DECISIVE:
            df = rough.df(rough.lams)[values.argmin()]
            lam = np.exp(np.interp(-df, -usual.df(usual.lams), np.log(usual.lams)))
            lams[row] = min(lam, lams[row])
    return fit if np.array_equal(lams, fit.lams) else maximise(fit.likelihood, lams, fit.coefs)
