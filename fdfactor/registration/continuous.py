"""The criteria of register_fd: smooth warps by least squares, and elastic ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .._support.checks import listing, warn
from .._support.progress import track
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, spline_like
from ..basis.fdpar import FDPar
from ..basis.floats import domain_of, grid_of, penalty_triangle
from ..constrained.models import Integrator, integral_of_exp
from ..fdata.access import curve_labels, table_of
from ..fdata.core import FData
from ..solvers import elastic
from ..solvers.elastic import about_mean, best_shifts, most_typical
from .result import curve_at, sampled

_LIGHT = 1e-4  # the default penalty on W's slope, beside the target's variance
_STAGES = (30, 5, 1)  # multiples of the penalty's root: stiff warps first find the coarse match
_LEVELS = 0.25  # the share of the misfit in level from which "squares" warns
_COARSE, _FINE = 100, 200  # steps along the range: to find the mean, and for the last pass
_MOST_PASSES = 20
_SETTLED = 1e-3  # the gain in mean correlation, over what is left of it, that ends the passes
_STIFFNESS = 0.01  # by default: enough to keep flat stretches unwarped
_PIECES = 50  # of the cubic spline that rounds off a path


@dataclass
class _Aligner:
    """Finds a warp as the normalised integral of ``exp(W)``, plus a shift if it is periodic.

    The parameters are W's coefficients, then the shift as a share of the range.
    """

    basis: BasisSystem
    x: Array
    rescale: bool
    periodic: bool

    def __post_init__(self) -> None:
        self.integrator = Integrator(self.basis, self.x)
        self.root = np.sqrt(np.convolve(np.diff(self.x), [0.5, 0.5]))[:, None]
        self.gauge = self.integrator.design.mean(axis=0)  # a constant in W changes no warp

    def warp(self, params: Array) -> Array:
        total = self.integrator.values(params[:-1])
        return self.x[0] + np.ptp(self.x) * (total / total[-1] + self.periodic * params[-1])

    def _moves(self, params: Array) -> Array:
        """Return the warp's derivatives by its parameters."""
        total, gradient = self.integrator.values(params[:-1]), self.integrator.gradient(params[:-1])
        by_w = (gradient - np.outer(total / total[-1], gradient[-1])) / total[-1]
        return np.ptp(self.x) * np.column_stack([by_w, np.full(len(by_w), float(self.periodic))])

    def _levelled(self, values: Array) -> Array:
        """Return values weighted for integration, less their mean level if that is free."""
        root = self.root.reshape(-1, *[1] * (values.ndim - 1))
        level = np.sum(root**2 * values, axis=0) / np.sum(root**2) if self.rescale else 0
        return root * (values - level)

    def align(
        self, basis: BasisSystem, coefs: Array, target: Array, penalty: Array, start: Array
    ) -> Any:
        """Minimise ``∫(x(h) - y)²``; if level and size are free, with x(h) brought to those of y.

        That is R's smallest eigenvalue, for centred curves of equal size.
        """
        goal = self._levelled(target).ravel()
        size = np.linalg.norm(goal) or 1
        pins = size * np.array([np.r_[self.gauge, 0], np.r_[0 * self.gauge, not self.periodic]])
        extra = np.vstack([np.pad(penalty, ((0, 0), (0, 1))), pins])
        least = 1e-12 * np.abs(coefs).max()

        def values(params: Array, deriv: int = 0) -> Array:
            return curve_at(basis, coefs, self.warp(params), deriv, self.periodic)

        def scaled(params: Array) -> tuple[Array, float]:
            own = self._levelled(values(params)).ravel()
            if not self.rescale:
                return own, 1.0
            flat = np.linalg.norm(own) <= least * np.linalg.norm(self.root)
            return own, 0.0 if flat else float(size / np.linalg.norm(own))

        # Halving the squares leaves the penalty the weight that it has in R's criterion.
        half = np.sqrt(0.5) if self.rescale else 1.0

        def residuals(params: Array) -> Array:
            own, factor = scaled(params)
            return np.r_[half * (factor * own - goal), extra @ params]

        def jacobian(params: Array) -> Array:
            own, factor = scaled(params)
            moves = values(params, 1)[..., None] * self._moves(params)[:, None]
            moves = self._levelled(moves).reshape(len(own), -1)
            if self.rescale and factor:
                moves -= np.outer(own, own @ moves) / (own @ own)
            return np.vstack([half * factor * moves, extra])

        options = {"x_scale": 1.0, "ftol": 1e-9, "xtol": 1e-9, "max_nfev": 1000}
        return optimize.least_squares(residuals, start, jacobian, method="lm", **options)


def _standardised(values: Array) -> Array:
    """Return points x curves x variables about their own levels, each curve of the mean size."""
    centred = values - values.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=(0, 2), keepdims=True)
    flat = sizes <= 1e-12 * np.linalg.norm(values, axis=(0, 2), keepdims=True)
    return centred * np.where(flat, 0, sizes.mean() / np.where(flat, 1, sizes))


def _first_shifts(values: Array, targets: Array | None) -> Array:
    """Return each cycle's lag as a share of the range; without targets, behind their mean."""
    curves = _standardised(values[:-1]).swapaxes(0, 1)
    if targets is not None:
        return best_shifts(_standardised(targets[:-1]).swapaxes(0, 1), curves) / curves.shape[1]
    lags = about_mean(best_shifts(most_typical(curves), curves) / curves.shape[1], 1)
    return lags - lags.mean()


def _warn_of_levels(values: Array, targets: Array) -> None:
    misses = values - targets
    if np.mean(misses.mean(axis=0) ** 2) > _LEVELS * np.mean(misses**2) > 0:
        warn(
            'The curves differ from their target in level, which criterion="squares" mistakes for '
            'timing; use "eigen" or "elastic".'
        )


def smooth_warps(
    curves: FData,
    target: FData | None,
    par: FDPar,
    light: bool,
    rescale: bool,
    periodic: bool,
    passes: int,
) -> tuple[BSplineBasis, Array, bool]:
    """Return the warps as splines, and whether all were found; ``light`` scales lam to the data."""
    like, n = curves.basis, len(curves)
    x = grid_of(like, int(np.clip(4 * like.nbasis, 201, 601)))
    table = table_of(curves).values.reshape(like.nbasis, n, -1)
    aligner = _Aligner(par.basis, x, rescale, periodic)
    params, done = np.zeros((n, par.basis.nbasis + 1)), np.ones(n, dtype=bool)

    def current() -> Array:
        warps = map(aligner.warp, params)
        moved = [curve_at(like, table[:, i], warp, 0, periodic) for i, warp in enumerate(warps)]
        return np.stack(moved, axis=1)

    given = None if target is None else sampled(target, curves, x)
    if periodic:
        params[:, -1] = _first_shifts(current(), given)
    penalty = None
    for turn in range(passes if given is None else 1):
        values = current()
        mean = (_standardised(values) if rescale else values).mean(axis=1, keepdims=True)
        targets = np.broadcast_to(mean if given is None else given, values.shape)
        if penalty is None:
            spread = np.var(targets, axis=0).sum(axis=1).mean() * np.ptp(x) ** 2
            penalty = penalty_triangle(par.basis, par.lfd, _LIGHT * spread if light else par.lam)
            if not rescale:
                _warn_of_levels(values, targets)
        for i in track(range(n), "Registering"):
            for stiffness in _STAGES[-1 if turn else 0 :]:
                stiffened = stiffness * penalty
                found = aligner.align(like, table[:, i], targets[:, i], stiffened, params[i])
                params[i], done[i] = found.x, found.success
    if not done.all():
        warn(
            f"Registration did not converge for {listing(curve_labels(curves)[~done])}; give "
            "the warps a stiffer penalty or a smaller basis."
        )
    spline, coefs = integral_of_exp(par.basis, params[:, :-1].T)
    coefs = x[0] + np.ptp(x) * (coefs / coefs[-1] + periodic * params[:, -1])
    return spline, coefs, bool(done.all())


def _velocities(fd: FData, steps: int, like: FData) -> Array:
    values = sampled(fd, like, grid_of(fd.basis, steps + 1))
    rises = np.diff(values, axis=0)
    # What only rounding moves is flat.
    rises[np.abs(rises) < 1e-13 * np.abs(values).max(axis=0)] = 0
    return elastic.velocities(rises.swapaxes(0, 1))


def _paths(target: Array, q: Array, stiffness: float, periodic: bool) -> Array:
    if periodic:
        return elastic.cyclic_paths(target, q, stiffness)
    return elastic.best_paths(target, q, stiffness)[0]


def _unit_mean(q: Array) -> Array:
    mean = q.mean(axis=0, keepdims=True)
    return mean / (np.linalg.norm(mean) or 1)


def _karcher_paths(
    q: Array, stiffness: float, periodic: bool, passes: int | None
) -> tuple[Array, bool]:
    """Align to the mean of the last alignment in turn, starting from the most typical curve."""
    target, match, settled = elastic.most_typical(q), -1.0, False
    for _ in track(range(passes or _MOST_PASSES), "Finding the mean"):
        paths = elastic.centred(_paths(target, q, stiffness, periodic))
        aligned = elastic.warped(q, paths)
        target = _unit_mean(aligned)
        before = match
        match = float(np.linalg.norm(aligned.mean(axis=0)))
        if settled := match - before <= _SETTLED * (1 - match):
            break
    return paths, settled or passes is not None


def _as_splines(fd: FData, paths: Array) -> tuple[BSplineBasis, Array]:
    """Return cubic splines whose coefficients lie on the paths, so that they increase too."""
    (start, end), steps = domain_of(fd.basis), paths.shape[1] - 1
    breaks = np.linspace(0, steps, _PIECES + 1)
    sites = np.convolve(np.pad(breaks, 2, mode="edge"), np.ones(3) / 3, "valid")
    coefs = np.array([np.interp(sites, np.arange(steps + 1), path) for path in paths]).T
    spline = spline_like(fd.basis, grid_of(fd.basis, _PIECES + 1), 4)
    return spline, start + (end - start) * coefs / steps


def elastic_warps(
    curves: FData, target: FData | None, lam: float | None, periodic: bool, passes: int | None
) -> tuple[BSplineBasis, Array, bool]:
    """Return the warps as splines, and whether the mean settled."""
    stiffness, fine = _STIFFNESS if lam is None else lam, _velocities(curves, _FINE, curves)
    if target is not None:
        paths = _paths(_velocities(target, _FINE, curves), fine, stiffness, periodic)
        return *_as_splines(curves, paths), True
    velocities = _velocities(curves, _COARSE, curves)
    coarse, settled = _karcher_paths(velocities, stiffness, periodic, passes)
    places = np.linspace(0, _COARSE, _FINE + 1), np.arange(_COARSE + 1)
    paths = np.array([np.interp(*places, path) for path in coarse]) * _FINE / _COARSE
    paths = _paths(_unit_mean(elastic.warped(fine, paths)), fine, stiffness, periodic)
    return *_as_splines(curves, elastic.centred(paths)), settled
