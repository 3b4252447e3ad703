"""register_fd and landmark_register."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from .._support.aliases import Data, Points
from .._support.arrays import Array
from .._support.checks import choice, integer, listing, number, warn
from .._support.points import as_points, is_foreign, native
from .._support.progress import watched
from ..basis.approximate import project_on_spline
from ..basis.bspline import spline_like, spline_with
from ..basis.fdpar import BasisLike, FDPar
from ..basis.floats import domain_of, grid_of, locate
from ..basis.fourier import create_fourier_basis
from ..basis.lfd import Operator
from ..fdata.access import curve_coordinate, curve_dim_of, curve_labels
from ..fdata.components import Curves, as_curves, as_par
from ..fdata.core import FData
from ..fdata.labels import match_index
from .continuous import elastic_warps, smooth_warps
from .result import Registration, as_warp, closed, compose


@watched
def register_fd(
    target: Curves,
    fd: Curves | None = None,
    basis: BasisLike | None = None,
    *,
    lam: float | None = None,
    lfd: Operator | None = None,
    criterion: Literal["eigen", "squares", "elastic"] = "eigen",
    periodic: bool = False,
    passes: int | None = None,
    progress: bool | None = None,
) -> Registration:
    r"""Warp each curve's argument smoothly so that it matches a target.

    Call ``register_fd(target, fd)`` as in R, or ``register_fd(fd)`` to register to the mean.
    The search of "eigen" and "squares" is local: where features are far from their targets, use
    "elastic", or `landmark_register` first.

    Parameters
    ----------
    target : FData or fit
        One curve, or one for each, matched by label.
    fd : FData or fit, optional
    basis : BasisSystem or FDPar, optional
        For W, the logarithm of a warp's slope. By default 7 cubic B-splines, with a light penalty
        on W's slope that is scaled to the data. An `FDPar` replaces that penalty.
    lam, lfd : optional
        The penalty's weight and operator, in place of those in `basis`. For "elastic", `lam` alone
        weighs ``∫(√h' - 1)²`` over a range of length 1; it is 0.01 by default.
    criterion : {"eigen", "squares", "elastic"}
        "eigen" lets a curve differ from the target in level and size, so that these are not
        mistaken for timing. "squares" is the integrated squared difference. "elastic" matches
        square-root velocities, and so peaks and valleys, over all warps with slopes from 1/7 to 7;
        its mean is the Karcher mean of the curves' shapes.
    periodic : bool
        Whether the range is one cycle, so that a warp may also shift a curve around it. W is then
        5 Fourier functions by default.
    passes : int, optional
        Without a target: how often to register, each time to the last pass's mean. By default
        twice, or for "elastic" until the mean settles.
    progress : as in `smooth_basis`

    Returns
    -------
    Registration

    See Also
    --------
    landmark_register : For features that you can locate.

    Notes
    -----
    A warp :math:`h` has a slope that is proportional to :math:`e^W`. For a curve :math:`x` and its
    target :math:`x_0`, "squares" minimises

    .. math::

        \int (x(h(t)) - x_0(t))^2 \, dt + \lambda \int (LW)^2.

    "eigen" first gives the curve the target's level and size, and halves the first term. "elastic"
    compares square-root velocities.

    See :doc:`/docs/methods/shapes`.

    References
    ----------
    Ramsay, J. O. and Li, X. (1998). Curve registration. *Journal of the Royal Statistical Society
    B*, 60, 351-363.

    Srivastava, A., Wu, W., Kurtek, S., Klassen, E. and Marron, J. S. (2011). Registration of
    functional data using Fisher-Rao metric. arXiv:1103.3817.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> t = np.linspace(0, 1, 50)
    >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.45, 0.55]) ** 2))
    >>> fdf.register_fd(bumps).warp(0.5).values.round(2)
    array([0.45, 0.55])
    """
    curves = as_curves(target if fd is None else fd, "fd", 1 + (fd is None), variables=True)
    goal = None if fd is None else as_curves(target, "target", variables=True)
    choice(criterion, "criterion", ("eigen", "squares", "elastic"))
    passes = None if passes is None else integer(passes, "passes", 1)
    like, source = curves.basis, closed(curves, True) if periodic else curves
    if criterion == "elastic":
        if basis is not None or lfd is not None:
            raise ValueError("Elastic warps have no basis or lfd; stiffen them with lam= alone.")
        stiffness = None if lam is None else number(lam, "lam")
        spline, coefs, converged = elastic_warps(source, goal, stiffness, periodic, passes)
        if not converged:
            warn("The mean did not settle; stiffen the warps with lam=, or give more passes=.")
    else:
        light = not isinstance(basis, FDPar) and lam is None
        if basis is None and periodic:
            basis = create_fourier_basis(like.rangeval, 5)
        basis = spline_like(like, grid_of(like, 5), 4) if basis is None else basis
        par = as_par(basis, like, "basis", lam, 1 if light and lfd is None else lfd)
        rescale, passes = criterion == "eigen", passes or 2
        spline, coefs, converged = smooth_warps(source, goal, par, light, rescale, periodic, passes)
    warp = as_warp(curves, spline, coefs)
    method = "elastic" if criterion == "elastic" else f"continuous ({criterion})"
    return Registration(compose(source, warp, periodic), warp, curves, method, converged, periodic)


def _read_marks(marks: Any, fd: FData) -> Array:
    """Return landmarks x curves, as floats."""
    if is_foreign(marks):
        marks = np.asarray(native(marks))
    if isinstance(marks, xr.DataArray):
        marks = marks.transpose(curve_dim_of(fd), ...) if curve_dim_of(fd) in marks.dims else marks
        marks = marks.to_pandas() if marks.ndim and marks.dims[0] in marks.indexes else marks.values
    if isinstance(marks, pd.Series | pd.DataFrame):
        marks = marks.iloc[match_index(curve_coordinate(fd), marks.index, "ximarks")]
    table = pd.DataFrame(marks if np.ndim(marks) else [marks])
    if len(table) != len(fd):
        raise ValueError(
            f"ximarks has {len(table)} rows but there are {len(fd)} curves; give a row of "
            "landmarks for each."
        )
    columns = (as_points(column, "ximarks") for _, column in table.items())
    return np.array([locate(fd.basis, points, "ximarks") for points in columns])


@watched
def landmark_register(fd: Curves, ximarks: Data, x0marks: Points | None = None) -> Registration:
    """Warp each curve's argument so that its landmarks fall at common points.

    The warps are increasing piecewise cubics that meet the landmarks exactly and keep the ends.

    Parameters
    ----------
    fd : FData or fit
    ximarks : array, Series, DataFrame or DataArray
        Curves x landmarks, increasing and inside the range. Labelled rows are matched by label.
    x0marks : sequence, optional
        Where the landmarks should fall; at their means by default.

    Returns
    -------
    Registration

    See Also
    --------
    register_fd : Needs no landmarks.

    Notes
    -----
    Let landmark :math:`k` of curve :math:`i` be at :math:`t_{ik}`, and its target at
    :math:`t_{0k}`. The warp :math:`h_i` satisfies

    .. math::

        h_i(t_{0k}) = t_{ik}.

    The registered curve is :math:`x_i(h_i(t))`.

    See :doc:`/docs/methods/shapes`.

    References
    ----------
    Kneip, A. and Gasser, T. (1992). Statistical tools to analyze data representing a sample of
    curves. *The Annals of Statistics*, 20, 1266-1305.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> t = np.linspace(0, 1, 50)
    >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
    >>> fdf.landmark_register(bumps, [0.4, 0.6]).warp(0.5).values.round(8)
    array([0.4, 0.6])
    """
    curves = as_curves(fd, "fd", variables=True)
    marks, (start, end) = _read_marks(ximarks, curves), domain_of(curves.basis)
    own = np.pad(marks, ((1, 1), (0, 0)), constant_values=((start, end), (0, 0)))
    if (bad := (np.diff(own, axis=0) <= 0).any(axis=0)).any():
        raise ValueError(
            f"ximarks of {listing(curve_labels(curves)[bad])} do not increase strictly inside the "
            "range; sort them, and leave out the ends."
        )
    if x0marks is None:
        common = marks.mean(axis=1)
    else:
        common = locate(curves.basis, as_points(x0marks, "x0marks"), "x0marks")
    knots = np.r_[start, common, end]
    if len(knots) != len(own) or (np.diff(knots) <= 0).any():
        raise ValueError(
            f"x0marks={x0marks!r} does not fit; give {len(marks)} increasing points inside the "
            "range."
        )
    slopes = PchipInterpolator(knots, own)(knots, 1)
    # PCHIP may stand still at an end, where a warp must not.
    slopes[[0, -1]] = (np.diff(own, axis=0) / np.diff(knots)[:, None])[[0, -1]]
    basis = spline_with(curves.basis, dict.fromkeys(common.tolist(), 2), 4)
    warp = as_warp(curves, basis, project_on_spline(CubicHermiteSpline(knots, own, slopes), basis))
    return Registration(compose(curves, warp), warp, curves, "landmarks", True)
