"""landmark_register."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from .._support.aliases import Data, Points
from .._support.arrays import Array
from .._support.checks import listing
from .._support.foreign import is_foreign, native
from .._support.points import as_points
from .._support.progress import watched
from ..basis.approximate import project_on_spline
from ..basis.bspline import spline_with
from ..basis.floats import domain_of, locate
from ..fdata.access import curve_coordinate, curve_dim_of, curve_labels
from ..fdata.checks import Curves, as_curves
from ..fdata.core import FData
from ..fdata.labels import match_index
from .result import Registration
from .warps import as_warp, compose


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
