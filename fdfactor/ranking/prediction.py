"""A band that holds a whole new curve."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array
from .._support.checks import fraction, within_limit
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.floats import drawing_points, grid_of, grid_points, same_range
from ..fdata.access import cases_of, is_single, values_at, variable_dim
from ..fdata.components import Curves, as_curves, with_variables_of
from ..fdata.core import FData
from ..inference.bands import band_about

_ROUNDING = 1e-10  # of a variable's size: the least standard deviation, where the curves all agree


class PredictionBand(Reported):
    """The result of `prediction_band`.

    Attributes
    ----------
    level : float

    Examples
    --------
    >>> import fdfactor as fdf
    >>> usual = fdf.prediction_band(fdf.smooth_basis(fdf.datasets.gait().knee))
    >>> list(usual.band(0.5))
    ['estimate', 'se', 'lower', 'upper']
    """

    level: float
    _curves: FData

    _title = "Prediction band"

    def _values(self, curves: FData) -> Array:
        """Return points x curves x variables, where distances are measured."""
        x = grid_of(self._curves.basis)
        within_limit("The curves' values", "give fewer curves", 4, len(x), *curves.coefs.shape[1:])
        return values_at(curves, x).reshape(len(x), len(curves), -1)

    @cached_property
    def _sample(self) -> tuple[Array, Array, Array, Array]:
        """The mean, the standard deviation, its floor, and each curve's distance from the rest."""
        values, n = self._values(self._curves), len(self._curves)
        mean, least = values.mean(axis=1, keepdims=True), np.abs(values).max(axis=(0, 1))
        squares, least = (values - mean) ** 2, _ROUNDING * least + 1e-150
        total, gain = squares.sum(axis=1, keepdims=True), n / (n - 1)
        others = np.maximum((total - gain * squares) / (n - 2), least**2)
        distances = gain * np.sqrt(np.max(squares / others, axis=(0, 2)))
        return mean, np.maximum(np.sqrt(total / (n - 1)), least), least, np.sort(distances)

    @property
    def critical(self) -> float:
        """How many standard deviations the band reaches to either side of the mean."""
        return float(self._sample[3][_rank(len(self._curves), self.level) - 1])

    def band(self, t: Grid = None) -> xr.Dataset:
        """Return the mean as ``estimate``, the curves' spread as ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> usual = fdf.prediction_band(fdf.smooth_basis(fdf.datasets.gait().knee))
        >>> bool(usual.band(0.75).lower > 50)
        True
        """
        t = grid_points(self._curves.basis) if t is None else t
        values, dim = self._curves(t), cases_of(self._curves).dims[0]
        sd = np.maximum(values.std([dim], ddof=1).values, self._sample[2])
        mean = values.mean([dim], keep_attrs=True)
        return band_about(mean, sd, np.array(self.critical), self.level, True)

    def pvalue(self, new: Curves) -> xr.DataArray:
        """Return the share of curves that lie at least as far out as each new one.

        A curve leaves the band where this is at most ``1 - level``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> knee = fdf.smooth_basis(fdf.datasets.gait().knee).fd
        >>> float(fdf.prediction_band(knee).pvalue(knee[0] + 40))
        0.025
        """
        curves, (mean, sd, _, distances) = with_variables_of(self._curves, new, "new"), self._sample
        same_range(curves.basis, self._curves.basis)
        far = np.max(np.abs(self._values(curves) - mean) / sd, axis=(0, 2))
        shares = 1 - np.searchsorted(distances, far) / (len(distances) + 1)
        found = cases_of(curves).copy(data=shares.round(15)).drop_attrs(deep=False).rename("pvalue")
        return found[0] if is_single(curves) else found

    @plot_method("band")
    def plot(
        self,
        new: Curves | None = None,
        *,
        kind: str = "band",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the band and any new curves; return the axes, or the figure for several variables.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> knee = fdf.smooth_basis(fdf.datasets.gait().knee).fd
        >>> ax = fdf.prediction_band(knee[:35]).plot(knee[35:])
        """
        from ..plotting.charts import draw_prediction

        t, values, unusual = drawing_points(self._curves.basis, t), None, np.zeros(0, bool)
        if new is not None:
            values = with_variables_of(self._curves, new, "new")(t)
            unusual = np.ravel(self.pvalue(new).values) <= 1 - self.level + 1e-12
        return draw_prediction(self.band(t), variable_dim(self._curves), values, unusual, ax=ax)

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band(t), "level": self.level}

    def _facts(self) -> dict[str, Any]:
        reach = f"{self.critical:.2f} standard deviations"
        return {"Curves": len(self._curves), "Level": self.level, "Reach": reach}


def _rank(count: int, level: float) -> int:
    return int(np.ceil((count + 1) * level - 1e-9))


@watched
def prediction_band(curves: Curves, level: float = 0.95) -> PredictionBand:
    r"""Find a band that holds a whole new curve, to tell whether one is unusual.

    It assumes only that new curves come as these did, each independent of the others. Smooth them
    alike, as by the fit's ``transform``.

    Parameters
    ----------
    curves : FData or fit
        At least ``level / (1 - level)`` of them. Several variables are judged together.
    level : float

    Returns
    -------
    PredictionBand

    See Also
    --------
    fbplot : For outliers among the curves themselves.

    Notes
    -----
    Let :math:`m` and :math:`s` be the curves' mean and standard deviation. A curve's distance is

    .. math::

        \max_t \, |x(t) - m(t)| / s(t).

    Each of the :math:`n` curves is measured against the others. The band reaches as far as the
    distance of rank :math:`(n + 1)` times `level`, rounded up.

    See :doc:`/docs/methods/components`.

    References
    ----------
    Diquigiovanni, J., Fontana, M. and Vantini, S. (2022). Conformal prediction bands for
    multivariate functional data. *Journal of Multivariate Analysis*, 189, 104879.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> angles = fdf.datasets.gait().to_dataarray("joint").transpose(..., "joint")
    >>> fit = fdf.smooth_basis(angles[:, :35], period=1)
    >>> fdf.prediction_band(fit).pvalue(fit.transform(angles[:, 35:])).shape
    (4,)
    """
    sample, level = as_curves(curves, "curves", 3, variables=True), fraction(level, "level")
    if _rank(n := len(sample), level) > n:
        raise ValueError(
            f"{n} curves are too few for level={level:g}, as one new curve in {n + 1} lies beyond "
            f"them all; give at least {int(np.ceil(level / (1 - level) - 1e-9))}, or "
            f"level={np.floor(100 * n / (n + 1)) / 100:g}."
        )
    return PredictionBand(level, sample)
