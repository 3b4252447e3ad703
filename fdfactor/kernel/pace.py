"""Principal components by conditional expectation, for sparse curves."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurvePlot, Data, Length, Panels, Points
from .._support.arrays import orient
from .._support.checks import warn
from .._support.drawing import plot_method
from .._support.frozen import record
from .._support.reported import Reported
from ..basis.axis import as_length
from ..basis.floats import design_at, drawing_points, grid_of
from ..fdata.access import in_basis
from ..fdata.components import as_components, count_components, label_components
from ..fdata.core import FData
from ..smoothing.fit import CurveFit
from .local import prepare
from .local_fits import interpolate
from .pooled import pool


@record
class PaceResult(CurveFit, Reported):
    """The result of `pace`.

    Attributes
    ----------
    fd : FData
        Each curve, predicted over the whole range.
    mean, harmonics : FData
    values, varprop : DataArray
        The variance of each harmonic's scores, and its share of the total.
    scores : DataArray
        Curve x harmonic.
    sigma2 : float
        The variance of the noise.
    bandwidth : tuple
        For the mean, and for the covariance.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.pace(fdf.datasets.gait().hip, nharm=2).scores.dims
    ('child', 'harmonic')
    """

    mean: FData
    harmonics: FData
    values: xr.DataArray
    varprop: xr.DataArray
    scores: xr.DataArray
    sigma2: float
    bandwidth: tuple[float, float]

    _title = "PACE"

    @plot_method
    def plot(
        self,
        kind: CurvePlot | Literal["harmonics"] = "overview",
        *,
        ax: Panels = None,
        **options: Any,
    ) -> Any:
        """Draw "curves", "fit", "residuals" or "harmonics", or all four; return the axes or figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.pace(fdf.datasets.gait().hip).plot("harmonics")
        """
        from ..plotting.curves import draw_shapes
        from ..smoothing import plots

        kinds = plots.SIMPLE | {
            "harmonics": lambda fit, **more: draw_shapes(
                fit.harmonics[:4](drawing_points(fit.basis, more.pop("t", None))),
                "Harmonics",
                **more,
            )
        }
        return plots.plot(self, kinds, list(kinds), kind, ax, options)

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {
            "Harmonics": pd.DataFrame(
                {"variance": self.values.to_series(), "share": self.varprop.to_series()}
            )
        }

    def _facts(self) -> dict[str, Any]:
        return {
            "Curves": len(self.fd),
            "Harmonics": len(self.harmonics),
            "sigma^2": self.sigma2,
            "Bandwidth, mean": self.bandwidth[0],
            "Bandwidth, covariance": self.bandwidth[1],
            "RMSE": self.rmse,
        }


def pace(
    argvals: Points | Data | None = None,
    y: Data | None = None,
    *,
    nharm: float = 0.99,
    bandwidth: Length | tuple[Length | None, Length | None] | None = None,
    dim: Hashable | None = None,
) -> PaceResult:
    """Predict whole curves from sparse, noisy readings, by pooling them (PACE).

    The mean and the covariance are local linear fits; the covariance leaves out its diagonal,
    whose excess is the noise's variance. Scores are expectations given each curve's readings.

    Parameters
    ----------
    argvals, y, dim : as in `smooth_basis`
        One variable. Over 200 distinct arguments are binned to estimate the mean and covariance.
    nharm : int or float
        The number of harmonics, or the share of variance that they must reach.
    bandwidth : float or pair, optional
        Of the Gaussian kernels for the mean and the covariance. By default each is chosen by
        five-fold cross-validation over curves, with every fifth curve in a fold.

    Returns
    -------
    PaceResult

    References
    ----------
    Yao, F., Müller, H.-G. and Wang, J.-L. (2005). Functional data analysis for sparse
    longitudinal data. Journal of the American Statistical Association, 100, 577-590.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> height = fdf.datasets.growth().height
    >>> few = height.where(np.random.default_rng(0).random(height.shape) < 0.25)
    >>> bool(abs(fdf.pace(few).fitted - height).mean() < 2)
    True
    """
    data, span, placed = prepare(argvals, y, dim, "pace")
    problem = placed.problem
    seen = ~np.isnan(problem.y)
    if data.array.ndim == 3 or np.sum(seen.sum(axis=0) > 1) < 3:
        raise ValueError(
            "pace needs one variable, and at least three curves with two readings each; give "
            "more data."
        )
    given = bandwidth if isinstance(bandwidth, tuple | list) else (bandwidth, bandwidth)
    if len(given) != 2:
        raise ValueError(
            f"bandwidth={bandwidth!r} is not allowed; give one, or a pair for the mean and the "
            "covariance."
        )
    first, second = (None if width is None else as_length(width, "bandwidth") for width in given)
    cells, curve = np.nonzero(seen)
    x = problem.x[cells if problem.cell_rows is None else problem.cell_rows[seen]]
    grid = grid_of(span, int(np.clip(len(np.unique(x)), 101, 201)))
    pooled = pool(x, problem.y[seen], curve, grid, (first, second))
    root = np.sqrt(np.convolve(np.diff(grid), [0.5, 0.5]))  # of the trapezoid rule's weights
    values, vectors = np.linalg.eigh(root[:, None] * pooled.covariance * root)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    count = count_components(
        nharm, values, np.finfo(float).eps * 1e-8 * np.mean(problem.y[seen] ** 2) * np.sum(root**2)
    )
    shapes = vectors[:, :count] / root[:, None]
    basis, coefs = interpolate(span, grid, np.column_stack([pooled.mean, shapes * orient(shapes)]))
    noise = max(pooled.noise, 1e-4 * values.sum() / np.sum(root**2))
    if pooled.noise < noise:
        warn(
            "The estimate of the noise variance was not positive, so a small one is used; try a "
            "smaller bandwidth."
        )
    at_points, scores = design_at(basis, problem.x) @ coefs, np.empty((count, seen.shape[1]))
    for own, rows, curves in problem.patterns:
        mean, design = at_points[rows, :1], at_points[rows, 1:]
        precision = design.T @ design + np.diag(noise / values[:count])
        scores[:, curves] = np.linalg.solve(
            precision, design.T @ (problem.y[np.ix_(own, curves)] - mean)
        )
    fd = data.functions(placed.widen(coefs[:, :1] + coefs[:, 1:] @ scores), basis)
    return PaceResult(
        fd,
        data,
        in_basis(fd, basis, coefs[:, 0], fd.mean().coefs),
        as_components(fd, basis, coefs[:, 1:]),
        label_components(values[:count], "variance"),
        label_components(values[:count] / values.sum(), "share"),
        label_components(placed.widen(scores).T, "score", fd),
        float(noise),
        pooled.widths,
    )
