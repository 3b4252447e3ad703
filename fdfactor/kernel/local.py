"""smooth_local_linear."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._support.aliases import Data, Length, Points
from .._support.arrays import Array
from .._support.checks import figures, warn
from .._support.progress import track, watched
from ..basis.axis import as_length
from ..basis.base import BasisSystem
from ..basis.floats import domain_of, grid_of
from ..basis.lfd import Lfd
from ..basis.power import create_constant_basis
from ..observations import Observations, observe, split_arguments
from ..smoothing.fit import CurveFit
from ..smoothing.posing import lam_of_each, pose, report_empty
from ..smoothing.transform import like_fitted
from ..solvers.problem import PlacedProblem
from .pooled import best_width, followed, interpolate, leave_one_out, local_linear

_MOST_POINTS = 20_000  # of one curve: the work grows with their square


def _check_length(longest: int) -> None:
    if longest > _MOST_POINTS:
        raise ValueError(
            f"A curve has {longest:,} points, over the limit of {_MOST_POINTS:,} here; use "
            "smooth_basis."
        )


def _check_raw(data: Observations) -> None:
    if not data.ragged and len(data.points) > _MOST_POINTS:
        fullest = data.values[:, np.argmax(data.counts()[1])]
        _check_length(data.points[~np.isnan(fullest)].nunique())


def prepare(
    argvals: Any, y: Any, dim: Hashable | None, name: str, check: Any = None
) -> tuple[Observations, BasisSystem, PlacedProblem]:
    """Check data for a kernel method; the basis only carries their range."""
    argvals, y, _ = split_arguments(argvals, y, None)
    data = observe(argvals, y, dim, check=check)
    if data.lazy:
        raise ValueError(
            f"{name} cannot run on chunked data; load them with y.compute(), or use smooth_basis."
        )
    if data.points.nunique() < 3:
        raise ValueError(f"{name} needs at least three distinct arguments; give more points.")
    span = create_constant_basis(data.points[[data.points.argmin(), data.points.argmax()]])
    placed = pose(data, span, Lfd(0), penalised=False)
    report_empty(data, placed.columns)
    return data, span, placed


class LocalLinearResult(CurveFit):
    """The result of `smooth_local_linear`.

    Attributes
    ----------
    fd : FData
        The fitted curves, as splines that follow them to about six digits.
    bandwidth : float or DataArray
        One for each of several variables, where it was chosen from the data.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.smooth_local_linear(fdf.datasets.gait().hip, bandwidth=0.05).residuals.shape
    (20, 39)
    """

    bandwidth: Any
    _search: Array | None  # bandwidths, and each variable's errors

    _title = "Local linear smoothing"
    _smoothed_in_basis = False

    def transform(self, new_y: Data, argvals: Points | None = None) -> LocalLinearResult:
        """Smooth new curves with this bandwidth. The arguments are as in `SmoothResult.transform`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip = fdf.datasets.gait().hip
        >>> len(fdf.smooth_local_linear(hip[:, :30]).transform(hip[:, 30:]).fd)
        9
        """
        new = like_fitted(self._data, new_y, argvals)
        return smooth_local_linear(new.array, bandwidth=self.bandwidth, dim=new.arg)

    def _remarks(self) -> list[str]:
        search = self._search
        if search is None or (search[1:].argmin(axis=1) % (search.shape[1] - 1)).all():
            return []
        return [
            "The bandwidth is at the edge of the range searched. Look at the fit, and set "
            "bandwidth= if it is off."
        ]

    def _facts(self) -> dict[str, Any]:
        how = "given" if self._search is None else "cross-validation"
        return {
            "Curves": len(self.fd),
            "Bandwidth": f"{figures(self.bandwidth)} ({how})",
            "Kernel": "Gaussian",
            "RMSE": self.rmse,
        }


def _choose(groups: list[Any], length: float, longest: int) -> tuple[float, Array]:
    """Return the bandwidth of least leave-one-out error, and the errors that were compared."""
    if longest < 3:
        raise ValueError(
            "No curve has the three points that cross-validation needs; give bandwidth=, or use "
            "pace."
        )

    def error(width: float) -> float:
        tracked = track(groups, "Choosing the bandwidth")
        return sum(leave_one_out(x, values, width) for x, values, _ in tracked if len(x) > 2)

    # Where points crowd, a bandwidth far below the mean spacing may be best.
    crowded = np.median(np.concatenate([np.diff(np.unique(x)) for x, _, _ in groups]))
    low = 0.4 * (crowded if crowded < 0.5 * length / longest else length / longest)
    return best_width(error, low, length, 18 + int(2 * np.log(0.4 * length / longest / low)))


@watched
def smooth_local_linear(
    argvals: Points | Data | None = None,
    y: Data | None = None,
    *,
    bandwidth: Length | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> LocalLinearResult:
    r"""Smooth each curve by local straight lines, with one bandwidth for all.

    Parameters
    ----------
    argvals, y, dim, progress : as in `smooth_basis`
    bandwidth : float or duration, optional
        The standard deviation of the Gaussian kernel; over dates a number counts days.
        By default it minimises the leave-one-out error, for each variable on its own.

    Returns
    -------
    LocalLinearResult

    See Also
    --------
    smooth_basis : Penalised smoothing, which is steadier in gaps.

    Notes
    -----
    Let :math:`h` be the bandwidth, and :math:`y_j` the reading at :math:`t_j`. The curve's value at
    :math:`t` is the :math:`a` that, with a slope :math:`b`, minimises

    .. math::

        \sum_j \exp\left(-\frac{(t_j - t)^2}{2h^2}\right) (y_j - a - b (t_j - t))^2.

    See :doc:`/docs/methods/sparse`.

    References
    ----------
    Fan, J. and Gijbels, I. (1996). *Local Polynomial Modelling and Its Applications*. Chapman and
    Hall.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_local_linear(fdf.datasets.canadian_weather().log10precip)
    >>> round(fit.rmse, 2)
    0.19
    """
    data, span, placed = prepare(argvals, y, dim, "smooth_local_linear", _check_raw)
    problem, length = placed.problem, domain_of(span)[1] - domain_of(span)[0]
    variable = np.flatnonzero(placed.columns) % data.variables
    own: list[list[Any]] = [[] for _ in range(data.variables)]
    for cells, rows, curves in problem.patterns:
        x = problem.design.x[rows]
        order = np.argsort(x, kind="stable")
        for k in np.unique(variable[curves]):
            mine = curves[variable[curves] == k]
            own[k].append((x[order], problem.y[np.ix_(cells, mine)][order], mine))
    longest = max(len(np.unique(x)) for part in own for x, _, _ in part)
    _check_length(longest)
    widths, search = lam_of_each(data, bandwidth, "bandwidth"), None
    if bandwidth is None:
        found = [_choose(part, length, longest) for part in own]
        widths = [width for width, _ in found]
        search = np.vstack([found[0][1][0], *(table[1] for _, table in found)])
    each = widths or [as_length(bandwidth, "bandwidth")] * data.variables
    grid = grid_of(span, int(np.clip(8 * length / min(each), 50, 25 * longest + 50)))

    def fits(at: Array) -> Array:
        values = np.empty((len(at), problem.y.shape[1]))
        for width, part in zip(each, own, strict=True):
            for x, y, curves in track(part, "Smoothing"):
                values[:, curves] = local_linear(at, x, y, width)
        return values

    grid, values, error = followed(fits, grid, np.unique(problem.design.x))
    if error > 1e-3:
        warn(
            "The fits jump between points, and are followed only to a relative error of "
            f"{error:.1g}; give a larger bandwidth, or use smooth_basis."
        )
    basis, coefs = interpolate(span, grid, values)
    chosen = data.by_variable(each, "bandwidth") if widths and data.variables > 1 else each[0]
    return LocalLinearResult(data.functions(placed.widen(coefs), basis), data, chosen, search)
