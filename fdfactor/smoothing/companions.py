"""R's small companions of smooth.basis."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support.aliases import Data, Points, Weights
from .._support.checks import number
from .._support.points import as_points
from .._support.progress import watched
from ..basis.axis import Axis, is_scalar
from ..basis.bspline import create_bspline_basis
from ..basis.fdpar import BasisLike, FDPar, Lam
from ..basis.lfd import Operator
from ..fdata.core import FData
from ..observations import Observations, observe, split_arguments
from ..solvers.criteria import choose
from ..solvers.dispatch import solver_for
from ..solvers.fit import Fit
from ..solvers.lam import Choice, Rule
from ..solvers.solver import Solver
from .api import smooth_basis
from .fitting import model_of, read_settings
from .posing import check_basis, pose, read_options, surveyed


def _smoother(argvals: Any, basis: Any, weights: Any, lfd: Any) -> Solver:
    points = as_points(argvals, "argvals")
    data = observe(points, np.zeros(len(points)), None, weights)
    return solver_for(pose(data, *read_options(data, basis, "gcv", None, lfd)[:2]).problem)


@watched
def lambda2df(
    argvals: Points,
    basis: BasisLike,
    weights: Weights | None = None,
    lfd: Operator | None = None,
    lam: Lam | None = None,
) -> Any:
    """Return the degrees of freedom of a smooth: the trace of its hat matrix.

    Parameters
    ----------
    argvals, basis, weights, lfd : as in `smooth_basis`
    lam : float or sequence
        By default that of an `FDPar`, or 0.

    Returns
    -------
    float or array

    Examples
    --------
    >>> import fdfactor as fdf
    >>> basis = fdf.create_bspline_basis((0, 19), 8)
    >>> fdf.lambda2df(range(20), basis, lam=[0, 1e12]).round(4)
    array([8., 2.])
    """
    if lam is None:
        lam = basis.lam if isinstance(basis, FDPar) else 0.0
    lams = np.array([number(value, "lam") for value in np.ravel(lam).tolist()])
    terms = _smoother(argvals, basis, weights, lfd).terms(lams)
    df = terms.cells - terms.dof
    return df if np.ndim(lam) else float(df[0])


@watched
def df2lambda(
    argvals: Points,
    basis: BasisLike,
    weights: Weights | None = None,
    lfd: Operator | None = None,
    df: ArrayLike | None = None,
) -> Any:
    """Return the ``lam`` that gives a smooth these degrees of freedom.

    Parameters
    ----------
    argvals, basis, weights, lfd : as in `smooth_basis`
        `lfd` defaults to 2, so that this undoes `lambda2df`; in R it defaults to 0.
    df : float or sequence

    Returns
    -------
    float or array

    Examples
    --------
    >>> import fdfactor as fdf
    >>> basis = fdf.create_bspline_basis((0, 19), 8)
    >>> round(fdf.lambda2df(range(20), basis, lam=fdf.df2lambda(range(20), basis, df=5)), 6)
    5.0
    """
    solver = _smoother(argvals, basis, weights, lfd)
    wanted = [number(value, "df", positive=True) for value in np.asarray(df).ravel().tolist()]
    lams = [choose(solver, Rule("df", (own,))).lam for own in wanted]
    return np.array(lams) if not is_scalar(df) else lams[0]


@watched
def lambda2gcv(
    log10lambda: ArrayLike,
    argvals: Points | Data,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    weights: Weights | None = None,
    *,
    lfd: Operator | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Return each curve's GCV at the given values of ``log10(lam)``, from one decomposition.

    Parameters
    ----------
    log10lambda : float or sequence
    argvals, y, basis, weights, lfd, dim : as in `smooth_basis`

    Returns
    -------
    DataArray
        (log10lambda x) curves.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.lambda2gcv([-2, -1, 0], fdf.datasets.growth().height).dims
    ('log10lambda', 'child')
    """
    argvals, y, basis = split_arguments(argvals, y, basis)
    data = observe(argvals, y, dim, weights, lambda raw: check_basis(raw, basis))
    logs = np.ravel(log10lambda).astype(float)
    settings = read_settings(data, basis, 10**logs, None, lfd)
    placed = surveyed(pose(data, settings.basis, settings.lfd))
    solver, rows = solver_for(placed.problem), []
    for lam in settings.rule.values:
        model = model_of(data, settings, placed, Fit(Choice(lam), solver.solve(lam)), None)
        rows.append(data.by_curve(model.gcv(), "gcv"))
    result = xr.concat(rows, "log10lambda").assign_coords(log10lambda=logs)
    return result if np.ndim(log10lambda) else result[0]


@watched
def data2fd(
    argvals: Points | Data,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    lfd: Operator | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    dim: Hashable | None = None,
) -> FData:
    r"""Return curves that all but pass through the data.

    Parameters
    ----------
    argvals, y, lfd, df, dim : as in `smooth_basis`
    basis : BasisSystem or FDPar, optional
        By default cubic B-splines with a break at every point.
    lam : as in `smooth_basis`, optional
        By default, as in R, ``3e-8`` over the length of the range.

    See Also
    --------
    smooth_basis : For data with noise.

    Notes
    -----
    This is `smooth_basis` with a tiny :math:`\lambda`. The curve :math:`x` minimises

    .. math::

        \sum_j (y_j - x(t_j))^2 + \lambda \int (Lx)^2,

    where :math:`y_j` is the reading at :math:`t_j`, and :math:`L` is `lfd`. The penalty only
    settles what the readings leave open.

    See :doc:`/docs/methods/smoothing`.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.data2fd([0, 1, 2, 3], [0, 1, 4, 9])([1, 2]).values.round(4)
    array([1., 4.])
    """
    argvals, y, basis = split_arguments(argvals, y, basis)

    def basis_for(data: Observations) -> Any:
        return create_bspline_basis(breaks=data.points.unique()) if basis is None else basis

    data = observe(argvals, y, dim, None, lambda raw: check_basis(raw, basis_for(raw)))
    if lam is None and df is None and not isinstance(basis, FDPar):
        lam = 3e-8 / (np.ptp(Axis.of(data.points).encode(data.points, "argvals")) or 1)
    return smooth_basis(data.array, basis_for(data), lam=lam, df=df, lfd=lfd, dim=data.arg).fd
