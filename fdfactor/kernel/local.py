"""smooth_local_linear."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.frozen import record
from .._support.progress import reporting, track
from .._support.reported import Reported
from ..basis.axis import as_length
from ..basis.base import BasisSystem
from ..basis.lfd import Lfd
from ..basis.power import create_constant_basis
from ..observations import Observations, observe, split_arguments
from ..smoothing.fit import CurveFit
from ..smoothing.setup import Posed, pose, report_empty
from .lines import best_width, interpolate, leave_one_out, local_linear

_MOST_POINTS = 20_000  # of one curve: the work grows with their square


def prepare(
    argvals: Any, y: Any, dim: Hashable | None, name: str
) -> tuple[Observations, BasisSystem, Posed]:
    """Check data for a kernel method; the basis only carries their range."""
    argvals, y, _ = split_arguments(argvals, y, None)
    data = observe(argvals, y, dim)
    if data.lazy:
        raise ValueError(
            f"{name} cannot run on chunked data; load them with y.compute(), or use smooth_basis."
        )
    if data.points.nunique() < 3:
        raise ValueError(f"{name} needs at least three distinct arguments; give more points.")
    span = create_constant_basis(data.points[[data.points.argmin(), data.points.argmax()]])
    posed = pose(data, span, Lfd(0), penalised=False)
    report_empty(data, posed)
    return data, span, posed


@record
class LocalLinearResult(CurveFit, Reported):
    """The result of `smooth_local_linear`.

    Attributes
    ----------
    fd : FData
        The fitted curves, as splines through them on a grid eight times finer than the bandwidth.
    bandwidth : float

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.smooth_local_linear(fdf.datasets.gait().hip, bandwidth=0.05).residuals.shape
    (20, 39)
    """

    bandwidth: float
    _search: Array | None  # bandwidths, and their errors

    _title = "Local linear smoothing"

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Any:
        """Draw "curves", "fit" or "residuals", or all three; return the axes or the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_local_linear(fdf.datasets.gait().hip).plot("fit")
        """
        from ..smoothing import plots

        return plots.plot(self, plots.SIMPLE, list(plots.SIMPLE), kind, ax, options)

    def _remarks(self) -> list[str]:
        if self._search is None or 0 < self._search[1].argmin() < self._search.shape[1] - 1:
            return []
        return [
            "The bandwidth is at the edge of the range searched. Look at the fit, and set "
            "bandwidth= if it is off."
        ]

    def _facts(self) -> dict[str, Any]:
        how = "given" if self._search is None else "cross-validation"
        return {
            "Curves": len(self.fd),
            "Bandwidth": f"{self.bandwidth:.4g} ({how})",
            "Kernel": "Gaussian",
            "RMSE": self.rmse,
        }


def smooth_local_linear(
    argvals: Any = None,
    y: Any = None,
    *,
    bandwidth: Any = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> LocalLinearResult:
    """Smooth each curve by local straight lines, with one bandwidth for all.

    Parameters
    ----------
    argvals, y, dim, progress : as in `smooth_basis`
    bandwidth : float or duration, optional
        The standard deviation of the Gaussian kernel; over dates a number counts days.
        By default it minimises the leave-one-out error.

    Returns
    -------
    LocalLinearResult

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_local_linear(fdf.datasets.canadian_weather().log10precip)
    >>> round(fit.rmse, 2)
    0.19
    """
    data, span, posed = prepare(argvals, y, dim, "smooth_local_linear")
    problem, length = posed.problem, span._domain[1] - span._domain[0]
    groups = [
        (problem.x[rows], problem.y[np.ix_(cells, curves)], curves)
        for cells, rows, curves in problem.patterns
    ]
    longest = max(len(np.unique(x)) for x, _, _ in groups)
    if longest > _MOST_POINTS:
        raise ValueError(
            f"A curve has {longest:,} points, over the limit of {_MOST_POINTS:,} here; use "
            "smooth_basis."
        )

    def error(width: float) -> float:
        return sum(
            leave_one_out(x, values, width)
            for x, values, _ in track(groups, "Choosing the bandwidth")
            if len(x) > 2
        )

    with reporting(progress):
        if bandwidth is not None:
            width, search = as_length(bandwidth, "bandwidth"), None
        elif longest < 3:
            raise ValueError(
                "No curve has the three points that cross-validation needs; give bandwidth=, or "
                "use pace."
            )
        else:
            width, search = best_width(error, 0.4 * length / longest, length, 18)
        grid = span._grid(int(np.clip(8 * length / width, 50, 25 * longest + 50)))
        values = np.empty((len(grid), problem.y.shape[1]))
        for x, own, curves in track(groups, "Smoothing"):
            values[:, curves] = local_linear(grid, x, own, width)
    basis, coefs = interpolate(span, grid, values)
    return LocalLinearResult(data.functions(posed.widen(coefs), basis), data, width, search)
