"""The least-squares criteria of register_fd: smooth warps, found one curve at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .._support.checks import listing, warn
from .._support.progress import track
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis
from ..basis.fdpar import FDPar
from ..basis.floats import grid_of, penalty_triangle
from ..constrained.exp_integral import Integrator, integral_of_exp
from ..fdata.access import curve_labels, table_of
from ..fdata.core import FData
from ..solvers.elastic import about_mean, best_shifts, most_typical
from .warps import curve_at, sampled

_LIGHT = 1e-4  # the default penalty on W's slope, beside the target's variance
_STAGES = (30, 5, 1)  # multiples of the penalty's root: stiff warps first find the coarse match
_LEVELS = 0.25  # the share of the misfit in level from which "squares" warns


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
