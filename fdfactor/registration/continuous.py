"""register_fd."""

from typing import Any, Literal

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .._support.checks import choice, integer, listing, warn
from .._support.progress import reporting, track
from ..basis.base import BasisSystem
from ..basis.bspline import spline_like
from ..basis.fdpar import BasisLike, FDPar
from ..basis.floats import grid_of, penalty_triangle, same_range
from ..basis.lfd import Operator
from ..constrained.exp_integral import Integrator, integral_of_exp
from ..fdata.access import curve_labels, table_of, values_at, variable_dim
from ..fdata.checks import Curves, as_curves, as_par
from ..fdata.core import FData
from ..fdata.labels import match_labels
from .warps import Registration, as_warp, compose, curve_at


class _Aligner:
    """Finds one warp at a time, as the normalised integral of ``exp(W)``."""

    def __init__(self, basis: BasisSystem, x: Array, rescale: bool) -> None:
        self.basis, self.x, self.rescale = basis, x, rescale
        self.integrator = Integrator(basis, x)
        self.root = np.sqrt(np.convolve(np.diff(x), [0.5, 0.5]))[:, None]
        self.gauge = self.integrator.design.mean(axis=0)  # a constant in W changes no warp

    def warp(self, w: Array) -> Array:
        total = self.integrator.values(w)
        return self.x[0] + np.ptp(self.x) * total / total[-1]

    def align(
        self, basis: BasisSystem, coefs: Array, target: Array, penalty: Array, start: Array
    ) -> Any:
        """Minimise ``∫(cos θ x(h) - sin θ y)²``; over θ, that is R's smallest eigenvalue."""
        size = np.linalg.norm(self.root * target) or 1
        # The last parameter is θ, which least squares pins at 45 degrees.
        extra = np.vstack([np.pad(penalty, ((0, 0), (0, 1))), size * np.r_[self.gauge, 0]])
        factor = 1 if self.rescale else np.sqrt(2)

        def parts(params: Array) -> tuple[Array, float, float]:
            angle = params[-1] if self.rescale else np.pi / 4
            return self.warp(params[:-1]), factor * np.cos(angle), factor * np.sin(angle)

        def residuals(params: Array) -> Array:
            h, cos, sin = parts(params)
            return np.r_[
                (self.root * (cos * curve_at(basis, coefs, h) - sin * target)).ravel(),
                extra @ params,
            ]

        def jacobian(params: Array) -> Array:
            h, cos, sin = parts(params)
            total, gradient = (
                self.integrator.values(params[:-1]),
                self.integrator.gradient(params[:-1]),
            )
            moves = (
                np.ptp(self.x) * (gradient - np.outer(total / total[-1], gradient[-1])) / total[-1]
            )
            by_w = cos * curve_at(basis, coefs, h, 1)[..., None] * moves[:, None]
            by_angle = -(sin * curve_at(basis, coefs, h) + cos * target) * self.rescale
            both = self.root[..., None] * np.concatenate([by_w, by_angle[..., None]], axis=2)
            return np.vstack([both.reshape(-1, len(params)), extra])

        return optimize.least_squares(
            residuals,
            start,
            jacobian,
            method="lm",
            x_scale=1.0,
            ftol=1e-9,
            xtol=1e-9,
            max_nfev=1000,
        )


def _targets(target: FData, curves: FData, x: Array) -> Array:
    """Return the target of each curve, points x curves x variables."""
    same_range(target.basis, curves.basis)
    if (dim := variable_dim(curves)) != variable_dim(target):
        raise ValueError(
            "The target and the curves have different variables; select the same ones from each."
        )
    if dim is not None:
        target = target.isel(
            {dim: match_labels(curves.coefs.get_index(dim), target.coefs.get_index(dim), "target")}
        )
    if len(target) > 1:
        target = target[match_labels(curve_labels(curves), curve_labels(target), "target")]
    values = values_at(target, x).reshape(len(x), len(target), -1)
    return np.broadcast_to(values, (len(x), len(curves), values.shape[2]))


def register_fd(
    target: Curves,
    fd: Curves | None = None,
    basis: BasisLike | None = None,
    *,
    lam: float | None = None,
    lfd: Operator | None = None,
    criterion: Literal["eigen", "squares"] = "eigen",
    passes: int = 2,
    progress: bool | None = None,
) -> Registration:
    """Warp each curve's argument smoothly so that it matches a target.

    Call ``register_fd(target, fd)`` as in R, or ``register_fd(fd)`` to register to the mean.
    The search is local: where features are far from their targets, use `landmark_register` first.

    Parameters
    ----------
    target : FData or fit
        One curve, or one for each, matched by label.
    fd : FData or fit, optional
    basis : BasisSystem or FDPar, optional
        For W, the logarithm of a warp's slope. By default 7 cubic B-splines, with a light penalty
        on W's slope that is scaled to the data. An `FDPar` replaces that penalty.
    lam, lfd : optional
        The penalty's weight and operator, in place of those in `basis`.
    criterion : {"eigen", "squares"}
        "eigen" lets a curve be a multiple of the target, so that differences in size are not
        mistaken for timing. "squares" is the integrated squared difference.
    passes : int
        Without a target: how often to register, each time to the last pass's mean.
    progress : as in `smooth_basis`

    Returns
    -------
    Registration

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> t = np.linspace(0, 1, 50)
    >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.45, 0.55]) ** 2))
    >>> fdf.register_fd(bumps).warp(0.5).values.round(2)
    array([0.45, 0.55])
    """
    to_mean = fd is None
    curves = as_curves(target if to_mean else fd, "fd", 1 + to_mean, variables=True)
    rescale = choice(criterion, "criterion", ("eigen", "squares")) == "eigen"
    like, n = curves.basis, len(curves)
    par = as_par(
        spline_like(like, grid_of(like, 5), 4) if basis is None else basis, like, "basis", lam, lfd
    )
    x, table = (
        grid_of(like, int(np.clip(4 * like.nbasis, 201, 601))),
        table_of(curves).values.reshape(like.nbasis, n, -1),
    )
    targets, aligner = (
        _targets(
            curves.mean() if to_mean else as_curves(target, "target", variables=True), curves, x
        ),
        _Aligner(par.basis, x, rescale),
    )
    if isinstance(basis, FDPar) or lam is not None:
        penalty = penalty_triangle(par.basis, par.lfd, par.lam)
    else:
        penalty = penalty_triangle(
            par.basis,
            1 if lfd is None else lfd,
            1e-4 * np.var(targets, axis=0).sum(axis=1).mean() * np.ptp(x) ** 2,
        )
    params, done = (
        np.tile(np.r_[np.zeros(par.basis.nbasis), np.pi / 4], (n, 1)),
        np.ones(n, dtype=bool),
    )
    with reporting(progress):
        for turn in range(integer(passes, "passes", 1) if to_mean else 1):
            for i in track(range(n), "Registering"):
                for stiffness in (
                    (1,) if turn else (30, 5, 1)
                ):  # stiff warps first find the coarse match
                    found = aligner.align(
                        like, table[:, i], targets[:, i], stiffness * penalty, params[i]
                    )
                    params[i], done[i] = found.x, found.success
            mean = np.mean(
                [curve_at(like, table[:, i], aligner.warp(params[i, :-1])) for i in range(n)],
                axis=0,
            )
            targets = np.broadcast_to(mean[:, None], targets.shape)
    if not done.all():
        warn(
            f"Registration did not converge for {listing(curve_labels(curves)[~done])}; give "
            "the warps a stiffer penalty or a smaller basis."
        )
    spline, coefs = integral_of_exp(par.basis, params[:, :-1].T)
    warp = as_warp(curves, spline, x[0] + np.ptp(x) * coefs / coefs[-1])
    return Registration(
        compose(curves, warp), warp, curves, f"continuous ({criterion})", bool(done.all())
    )
