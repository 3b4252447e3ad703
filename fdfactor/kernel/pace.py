"""Principal components by conditional expectation, for sparse curves."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurvePlot, Data, Grid, Length, Panels, Points
from .._support.arrays import Array
from .._support.checks import integer, within_limit
from .._support.progress import watched
from .._support.reported import plot_method
from ..basis.axis import as_length
from ..basis.base import BasisSystem
from ..basis.floats import design_at, drawing_points, grid_of
from ..basis.lfd import Lfd, Operator
from ..fdata.access import in_basis
from ..fdata.arithmetic import constant
from ..fdata.components import as_components, count_components, label_components
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band, stacked_moments
from ..observations import Observations
from ..observations.parse import either_order
from ..smoothing.fit import CurveFit
from ..smoothing.posing import pose, report_empty
from ..smoothing.transform import read_new
from ..solvers.problem import PlacedProblem
from .local import prepare
from .pooled import find_shapes, interpolate, pool, score_posterior


@dataclass(frozen=True)
class _Model:
    """What the sample says of any curve."""

    basis: BasisSystem
    coefs: Array  # of the mean, and then of every harmonic
    variances: Array
    noise: float

    def posterior(self, placed: PlacedProblem) -> tuple[Array, Array, Array]:
        """Return what `score_posterior` does, for these readings."""
        values = design_at(self.basis, placed.problem.design.x) @ self.coefs
        mean, shapes = values[:, 0], values[:, 1:]
        return score_posterior(placed.problem, mean, shapes, self.variances, self.noise)

    def predict(
        self, data: Observations, placed: PlacedProblem, count: int
    ) -> tuple[FData, xr.DataArray]:
        """Return the curves of the first harmonics, and their scores."""
        scores = self.posterior(placed)[0][:count]
        coefs = self.coefs[:, :1] + self.coefs[:, 1 : count + 1] @ scores
        fd = data.functions(placed.widen(coefs), self.basis)
        return fd, label_components(placed.widen(scores).T, "score", fd)


class PaceResult(CurveFit):
    """The result of `pace`.

    Attributes
    ----------
    fd : FData
        Each curve, predicted over the whole range.
    mean, harmonics : FData
    values, varprop : DataArray
        The variance of each harmonic's scores, and its share among the harmonics that the readings
        support.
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
    _others: Array | None  # the coefficients of the harmonics that were not kept
    _other_values: Array | None
    _dof: float | None  # of the sample that the model was fitted to

    _title = "PACE"
    _smoothed_in_basis = False

    def transform(
        self, first: Points | Data, y: Data | None = None, /, *, argvals: Points | None = None
    ) -> PaceResult:
        """Return the curves and scores of new readings, under this mean, harmonics and noise.

        Parameters
        ----------
        first, y : data as `pace` takes them, ``(argvals, y)`` or ``(y)``
            At any points in the range; one reading is enough. A plain matrix is taken to be on
            the fit's points.
        argvals : sequence, optional
            The points, if they do not come first.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip = fdf.datasets.gait().hip
        >>> fdf.pace(hip[:, :30], nharm=2).transform(hip[::5, 30:]).scores.shape
        (9, 2)
        """
        given = (first, argvals) if y is None else (y, first)
        data = read_new(self._data, False, *either_order(*given), None)
        if data.lazy or data.array.ndim == 3:
            raise ValueError(
                "The new data must be one variable, in memory; select and compute() it."
            )
        placed = self._posed(data)
        report_empty(data, placed.columns)
        fd, scores = self._model.predict(data, placed, len(self.harmonics))
        return replace(self, fd=fd, _data=data, scores=scores)

    def _posed(self, data: Observations) -> PlacedProblem:
        return pose(data, constant(self.basis, np.ones(()))[0], Lfd(0), penalised=False)

    @property
    def _model(self) -> _Model:
        coefs = [self.mean.coefs.values, self.harmonics.coefs.values]
        variances = [self.values.values]
        if self._others is not None and self._other_values is not None:
            coefs, variances = [*coefs, self._others], [*variances, self._other_values]
        return _Model(self.basis, np.column_stack(coefs), np.concatenate(variances), self.sigma2)

    @cached_property
    def _shrinkage(self) -> Array:
        model, count = self._model, len(self.harmonics)
        scores, spreads, pattern = model.posterior(self._posed(self._data))
        shares = np.bincount(pattern, minlength=len(spreads)) / len(pattern)
        second = np.tensordot(shares, spreads, 1)
        # The harmonics that were not kept are missing whole.
        second[count:, count:] += scores[count:] @ scores[count:].T / len(pattern)
        return (model.coefs[:, 1:] @ second @ model.coefs[:, 1:].T)[None]

    def band(
        self, t: Grid = None, level: float = 0.95, simultaneous: bool = False, deriv: Operator = 0
    ) -> xr.Dataset:
        """Return each curve with a band for its true values, given its readings.

        The band allows for the harmonics that were not kept, and for the error in those that were.
        For a new reading, add `sigma2` to the square of ``se``.

        Parameters
        ----------
        t, level, simultaneous, deriv : as in `SmoothResult.band`

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``, points x curves.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.pace(fdf.datasets.gait().hip).band([0.25, 0.5]).se.shape
        (2, 39)
        """
        points, model, count = BandPoints.at(self.basis, t, deriv), self._model, len(self.harmonics)
        within_limit("The band", "ask for fewer points", 6, len(points.order), len(self.fd))
        scores, spreads, pattern = model.posterior(placed := self._posed(self._data))
        shapes = points.design @ model.coefs[:, 1:]
        dropped = shapes[:, count:] @ scores[count:]
        moments = stacked_moments(shapes, spreads)[..., pattern]
        moments = placed.widen(moments + dropped * [dropped, np.roll(dropped, -1, axis=0)])
        dof = len(self.fd) - 1 if self._dof is None else self._dof
        estimate = self.fd(points.t, deriv)
        return make_band(estimate, points, moments, max(dof, 2), level, simultaneous)

    @plot_method()
    def plot(
        self,
        kind: CurvePlot | Literal["harmonics", "band"] = "overview",
        *,
        ax: Panels = None,
        **options: Any,
    ) -> Any:
        """Draw "curves", "fit", "residuals" and "harmonics", or one of them, or "band".

        It returns the axes, or the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.pace(fdf.datasets.gait().hip).plot("harmonics")
        """
        from ..plotting.curves import draw_shapes
        from ..smoothing import plots

        def harmonics(fit: Any, t: Grid = None, **more: Any) -> Any:
            return draw_shapes(fit.harmonics[:4](drawing_points(fit.basis, t)), "Harmonics", **more)

        kinds = plots.SIMPLE | {"harmonics": harmonics}
        return plots.plot(self, kinds | {"band": plots.band}, list(kinds), kind, ax, options)

    def _frames(self) -> dict[str, pd.DataFrame]:
        columns = {"variance": self.values.to_series(), "share": self.varprop.to_series()}
        return {"Harmonics": pd.DataFrame(columns)}

    def _facts(self) -> dict[str, Any]:
        return {
            "Curves": len(self.fd),
            "Harmonics": len(self.harmonics),
            "sigma^2": self.sigma2,
            "Bandwidth, mean": self.bandwidth[0],
            "Bandwidth, covariance": self.bandwidth[1],
            "RMSE": self.rmse,
        }


@watched
def pace(
    argvals: Points | Data | None = None,
    y: Data | None = None,
    *,
    nharm: float = 0.99,
    bandwidth: Length | tuple[Length | None, Length | None] | None = None,
    dim: Hashable | None = None,
) -> PaceResult:
    r"""Predict whole curves from sparse, noisy readings, by pooling them (PACE).

    The mean and the covariance, without its diagonal, are local linear fits. Within the span of
    that covariance's eigenfunctions, the harmonics, their number and the noise are then fitted to
    the readings, with a penalty on roughness. Scores are expectations given each curve's readings.

    Parameters
    ----------
    argvals, y, dim : as in `smooth_basis`
        One variable. Over 200 distinct arguments are binned to estimate the mean and covariance.
    nharm : int or float
        The number of harmonics, or the share of variance that they must reach.
    bandwidth : float or pair, optional
        Of the Gaussian kernels for the mean and the covariance. By default each is chosen by
        five-fold cross-validation over curves, whatever their order.

    Returns
    -------
    PaceResult

    See Also
    --------
    smooth_basis : With ``pool=True``, for dense curves with gaps.
    pca_fd : For curves that are already smooth.

    Notes
    -----
    Let :math:`\Psi` hold the harmonics at a curve's points, and :math:`\mu` the mean there. Let
    :math:`N` be the diagonal matrix of the scores' variances. The curve's readings :math:`y` give
    the scores

    .. math::

        \hat\xi = N \Psi^\top (\Psi N \Psi^\top + \sigma^2 I)^{-1} (y - \mu).

    The second stage, which fits the harmonics to the readings, is this package's own.

    See :doc:`/docs/methods/sparse`.

    References
    ----------
    Yao, F., Müller, H.-G. and Wang, J.-L. (2005). Functional data analysis for sparse longitudinal
    data. *Journal of the American Statistical Association*, 100, 577-590.

    Bishop, C. M. (1999). Variational principal components. *Proceedings of the Ninth International
    Conference on Artificial Neural Networks*, 509-514.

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
    x = problem.design.x[cells if problem.cell_rows is None else problem.cell_rows[seen]]
    grid = grid_of(span, int(np.clip(len(np.unique(x)), 101, 201)))
    centre, covariance, widths = pool(x, problem.y[seen], curve, grid, (first, second))
    least = 1 if isinstance(nharm, float) and 0 < nharm < 1 else integer(nharm, "nharm", 1)
    found = find_shapes(problem, grid, centre, covariance, least)
    supported = np.zeros(1) if found is None else found.variances[: max(found.count, least)]
    count = count_components(nharm, supported)
    assert found is not None
    basis, coefs = interpolate(span, grid, np.column_stack([found.mean, found.harmonics]))
    fd, scores = _Model(basis, coefs, found.variances, found.noise).predict(data, placed, count)
    mean = in_basis(fd, basis, coefs[:, 0], fd.mean().coefs)
    harmonics = as_components(fd, basis, coefs[:, 1 : count + 1])
    values = label_components(found.variances[:count], "variance")
    varprop = label_components(found.variances[:count] / supported.sum(), "share")
    shown = mean, harmonics, values, varprop, scores, float(found.noise), widths
    others, dof = coefs[:, count + 1 :], float(seen.shape[1] - 1)
    return PaceResult(fd, data, *shown, others, found.variances[count:], dof)
