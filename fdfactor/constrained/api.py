"""smooth_monotone and smooth_pos."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._support.aliases import Data, Length, Points, Weights
from .._support.checks import choice, figures, listing, warn
from .._support.progress import watched
from ..basis.approximate import modest_basis
from ..basis.bspline import spline_like
from ..basis.fdpar import BasisLike, Lam, as_basis
from ..basis.floats import panels_of, penalty_triangle
from ..basis.lfd import Lfd, Operator
from ..fdata import arithmetic
from ..fdata.access import with_coefs
from ..fdata.components import check_size
from ..fdata.core import FData
from ..observations import observe, split_arguments
from ..smoothing import posing
from ..smoothing.fit import CurveFit
from ..smoothing.transform import like_fitted
from ..solvers.lam import Rule
from .models import Grids, Monotone, Positive, fit_shapes, integral_of_exp

_MOST_BREAKS = 20  # of the default basis for W


class ConstrainedResult(CurveFit):
    """The result of `smooth_monotone` or `smooth_pos`.

    Attributes
    ----------
    fd : FData
        The curves, in a spline that matches them to about ten digits; ``fd(t, deriv)`` gives
        derivatives.
    wfd : FData
        The unconstrained functions W.
    beta : DataArray or None
        Each monotone curve's intercept and slope, b0 and b1.
    lam : float or DataArray
        One for each of several variables, where it was chosen from the data.
    df : float
        The mean over curves, from the model linearised at the fit.
    criterion : DataArray
        Each curve's mean squared residual plus its penalty.
    converged : bool

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_monotone(fdf.datasets.growth().height[:, :2], lam=0.1)
    >>> fit.fd([5, 10], deriv=2).shape
    (2, 2)
    """

    wfd: FData
    beta: xr.DataArray | None
    lam: Any
    df: float
    criterion: xr.DataArray
    converged: bool
    _lfd: Lfd | None
    _sign: float | str | None  # as `_constrained` takes it

    _title = "Constrained smoothing"
    _smoothed_in_basis = False

    def transform(
        self, new_y: Data, argvals: Points | None = None, *, weights: Weights | None = None
    ) -> ConstrainedResult:
        """Fit new curves with this basis and ``lam``. A weighted fit needs their `weights`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> height = fdf.datasets.growth().height
        >>> len(fdf.smooth_monotone(height[:, :2], lam=0.1).transform(height[:, 2:5]).fd)
        3
        """
        if self._lfd is None:
            raise ValueError("This fit was saved without its penalty; fit it again to transform.")
        new = like_fitted(self._data, new_y, argvals, weights)
        given = None, new.array, self.wfd.basis
        return _constrained(given, (), self.lam, None, self._lfd, weights, new.arg, self._sign)

    def _facts(self) -> dict[str, Any]:
        return {
            "Constraint": "positive" if self.beta is None else "monotone",
            "Curves": len(self.fd),
            "lam": figures(self.lam),
            "df": self.df,
            "RMSE": self.rmse,
            "Converged": "yes" if self.converged else "NO",
        }


def _constrained(
    given: tuple[Any, Any, Any],
    default: tuple[Any, ...],
    lam: Any,
    df: Any,
    lfd: Any,
    weights: Any,
    dim: Any,
    sign: float | None | str,
) -> ConstrainedResult:
    """Fit every curve; ``sign`` is "positive", or a monotone curve's direction if it is known."""
    argvals, y, basis = split_arguments(*given)
    basis = posing.wanted_basis(basis, *default)
    if not isinstance(basis, posing.DefaultBasis):
        check_size(as_basis(basis).nbasis)
    data = observe(argvals, y, dim, weights)
    if data.lazy or data.correlated:
        raise ValueError(
            "A constrained fit cannot take chunked data or a square matrix of weights; load the "
            "data, and give a weight for each point or reading."
        )
    if isinstance(basis, posing.DefaultBasis):
        breaks = panels_of(full := basis.of(data))
        keep = np.linspace(0, len(breaks) - 1, min(len(breaks), _MOST_BREAKS)).round().astype(int)
        few = min(full.nbasis, _MOST_BREAKS)
        modest = modest_basis(full, few) if basis.period else spline_like(full, breaks[keep], 4)
        check_size((basis := full if basis.nbasis else modest).nbasis)
    lams = posing.lam_of_each(data, lam)
    basis, lfd, rule = posing.read_options(data, basis, lam if lams is None else lams[0], df, lfd)
    if not rule.values:
        choice(rule.kind, "lam", ("gcv", "cv"))
    placed = posing.pose(data, basis, lfd)
    posing.report_empty(data, placed.columns)
    problem, names = placed.problem, data.columns[placed.columns]
    cell_weights = problem.whiten(np.ones(problem.y.shape)) ** 2
    shapes = np.empty(problem.y.shape[1], object)
    grids = Grids(basis, len(problem.y))
    least = basis.nbasis + (sign != "positive") if 0.0 in rule.values else lfd.order + 1
    for cells, rows, curves in problem.patterns:
        x = problem.design.x[rows]
        grid, distinct = grids.at(x), len(np.unique(x))
        for i in curves:
            values, own = problem.y[cells, i], cell_weights[cells, i]
            if distinct < least:
                raise ValueError(
                    f"Curve {listing(names[[i]])} has too few points for this fit; it needs "
                    f"{least}, or a penalty of lower order."
                )
            if sign != "positive":
                shapes[i] = Monotone(grid, values, own, problem.design.unit is not None, sign)  # type: ignore[arg-type]
            elif values.max() > 0:
                shapes[i] = Positive(grid, values, own, grids.flat)
            else:
                raise ValueError(
                    f"Curve {listing(names[[i]])} has no value above 0, so no positive curve fits "
                    "it; leave it out."
                )
    variable, root = np.flatnonzero(placed.columns) % data.variables, penalty_triangle(basis, lfd)
    fits = np.empty(len(shapes), object)
    each = np.full(data.variables, np.nan)
    for k in np.unique(variable):
        members = variable == k
        own_rule = rule if lams is None else Rule("fixed", (lams[k],))
        each[k], fits[members] = fit_shapes(list(shapes[members]), root, own_rule)
    apart = data.variables > 1 and (rule.kind != "fixed" or lams is not None)
    chosen = data.by_variable(each, "lam") if apart else float(np.nanmax(each))
    if failed := [i for i, fit in enumerate(fits) if not fit.converged]:
        warn(
            f"The fit did not converge for {listing(names[failed])}; raise lam, or check that the "
            "data obey the constraint."
        )
    w, beta = np.column_stack([fit.params[: basis.nbasis] for fit in fits]), None
    if sign == "positive":
        spline, coefs = arithmetic.positive(np.exp, (basis, w))
    else:
        betas = [shape.beta(fit.params) for shape, fit in zip(shapes, fits, strict=True)]
        level, slope = np.transpose(betas)
        spline, coefs = integral_of_exp(basis, w)
        coefs = level + slope * coefs
        terms = [data.by_curve(placed.widen(part), "beta") for part in (level, slope)]
        beta = xr.concat(terms, "term").assign_coords(term=["intercept", "slope"])
    wfd = data.functions(placed.widen(w), basis)
    wfd = with_coefs(wfd, wfd.coefs.drop_attrs(deep=False).rename("W"))
    fd = data.functions(placed.widen(coefs), spline)
    mean_df = float(np.mean([fit.df for fit in fits]))
    criterion = data.by_curve(placed.widen(np.array([fit.criterion for fit in fits])), "criterion")
    return ConstrainedResult(fd, data, wfd, beta, chosen, mean_df, criterion, not failed, lfd, sign)


@watched
def smooth_monotone(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    nbasis: int | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    direction: Literal["increasing", "decreasing"] | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> ConstrainedResult:
    r"""Fit curves that only rise or only fall: ``b0 + b1 ∫exp(W)``.

    As in R, `lam` is weighed against the *mean* squared residual.

    Parameters
    ----------
    argvals, y, nbasis, df, lfd, dim, progress : as in `smooth_basis`
    basis : BasisSystem or FDPar, optional
        For W; by default cubic B-splines with up to 20 breaks.
    lam : float, sequence, "gcv" or "cv", default "gcv"
        One for all curves of a variable. The search goes in steps of half a decade.
    weights : vector, or one for each reading, optional
    direction : {"increasing", "decreasing"}, optional
        By default that of each curve's straight-line fit.

    Returns
    -------
    ConstrainedResult

    See Also
    --------
    smooth_pos : For positive curves.
    smooth_basis : Without a constraint, and with bands.

    Notes
    -----
    A curve is :math:`x(t) = b_0 + b_1 \int^t e^W`, for a function :math:`W` in the basis. With
    :math:`p` readings :math:`y_j` at the points :math:`t_j`, and the weights :math:`w_j`, it
    minimises

    .. math::

        \frac{1}{p} \sum_j w_j (y_j - x(t_j))^2 + \lambda \int (LW)^2.

    See :doc:`/docs/methods/shapes`.

    References
    ----------
    Ramsay, J. O. (1998). Estimating smooth monotone functions. *Journal of the Royal Statistical
    Society B*, 60, 365-375.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_monotone(fdf.datasets.growth().height[:, :3], lam=0.1)
    >>> bool((fit.fd([16, 17, 18], deriv=1) > 0).all())
    True
    """
    signs = {"increasing": 1.0, "decreasing": -1.0}
    sign = None if direction is None else signs[choice(direction, "direction", signs)]
    return _constrained((argvals, y, basis), (nbasis,), lam, df, lfd, weights, dim, sign)


@watched
def smooth_pos(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    nbasis: int | None = None,
    period: Length | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> ConstrainedResult:
    r"""Fit curves that stay above zero: ``exp(W)``. The data may hold zeros and negative values.

    Parameters
    ----------
    argvals, y, basis, lam, df, lfd, weights, dim, progress : as in `smooth_monotone`
    nbasis, period : as in `smooth_basis`

    Returns
    -------
    ConstrainedResult

    See Also
    --------
    smooth_basis : With ``family="poisson"``, for counts.
    smooth_monotone : For curves that only rise or fall.

    Notes
    -----
    With :math:`p` readings :math:`y_j` at the points :math:`t_j`, and the weights :math:`w_j`, the
    function :math:`W` minimises

    .. math::

        \frac{1}{p} \sum_j w_j (y_j - e^{W(t_j)})^2 + \lambda \int (LW)^2.

    See :doc:`/docs/methods/shapes`.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().precipitation.sel(station="Resolute")
    >>> bool(fdf.smooth_pos(rain).fitted.min() > 0)
    True
    """
    given = argvals, y, basis
    return _constrained(given, (nbasis, period), lam, df, lfd, weights, dim, "positive")
