"""The result of smoothing counts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._support.aliases import CurvePlot, Data, Grid, Panels, Points, Weights
from .._support.arrays import Array, dense
from .._support.checks import within_limit
from .._support.frozen import record
from .._support.reported import plot_method
from ..basis.base import BasisSystem
from ..basis.floats import domain_of
from ..basis.lfd import Lfd
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band, sizes_near, stacked_moments, through_link
from ..observations import Observations
from ..solvers.rates import RateModel, mean_of
from .families import BY_NAME, KNOWN_DOF
from .fit import CurveFit
from .posing import pose
from .transform import like_fitted


def sizes_of(data: Observations) -> Array:
    """Return the exposure or the trials of each cell."""
    if data.cell_weights is not None:
        return data.cell_weights
    return np.broadcast_to(
        1.0 if data.weights is None else data.weights[:, None], data.values.shape
    )


@record
class RateResult(CurveFit):
    """The result of `smooth_basis` with a ``family``.

    Attributes
    ----------
    fd : FData
        The rates per unit of exposure, or the probabilities, in a spline that matches them to
        about ten digits.
    link : FData
        Their logarithms, or log odds, in the basis of the fit.
    family : str
    lfd : Lfd
    lam : float
    df : float
        The mean of the curves' degrees of freedom.
    deviance : float
    dispersion : float
        The counts' variance over the family's. It is 1 unless they clearly vary more.
    notes : tuple of str

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis(range(8), [0, 1, 0, 2, 3, 2, 6, 7], family="poisson")
    >>> round(float(fit.fitted.sum()), 6)
    21.0
    """

    link: FData
    family: str
    lfd: Lfd
    lam: float
    df: float
    deviance: float
    dispersion: float
    notes: tuple[str, ...]
    _weakest: float

    _title = "Smoothing of counts"

    @property
    def basis(self) -> BasisSystem:
        """The basis of `link`."""
        return self.link.basis

    @cached_property
    def _family(self) -> Any:
        return BY_NAME[self.family]

    @property
    def _coefs(self) -> Array:
        return self.link.coefs.values.reshape(self.basis.nbasis, -1)

    @property
    def _kept(self) -> Observations:
        sizes = np.where(sizes_of(self._data) > 0, sizes_of(self._data), np.nan)
        rates = self._data.like_data(self._data.values / sizes).drop_attrs(deep=False)
        return replace(self._data, array=rates.rename(self.fd.coefs.name))

    @property
    def _rates(self) -> Array:
        return mean_of(self._family, self._data.at_cells(self.basis, self._coefs))

    @property
    def fitted(self) -> xr.DataArray:
        """The expected counts: the rates times the exposures, or the probabilities the trials."""
        sizes, gaps = sizes_of(self._data), np.isnan(self._data.values)
        expected = self._rates * np.where(gaps & (sizes == 0), np.nan, sizes)
        return self._data.like_data(expected).rename("fitted")

    def band(self, t: Grid = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return each rate or probability: ``estimate``, ``se``, ``lower`` and ``upper``.

        The band is symmetric on the scale of `link`, but a penalised fit's is cut where events
        are rare. It allows for the `dispersion`, and for as much bias as the data leave possible.

        Parameters
        ----------
        t, level, simultaneous : as in `SmoothResult.band`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="binomial", trials=5)
        >>> band = fit.band([0, 5])
        >>> bool(band.lower.min() > 0 and band.upper.max() < 1)
        True
        """
        points = BandPoints.at(self.basis, t, 0)
        within_limit("The band", "ask for fewer points", 6, len(points.order), len(self.fd))
        placed = pose(self._data, self.basis, self.lfd, self.lam > 0)
        model = RateModel.of(placed.problem, self._family)
        start = np.linalg.lstsq(model.axes, self._coefs[:, placed.columns])[0].T
        rows = dense(points.design @ model.axes)
        parts = model.covariances(start, self.lam, self._weakest, self.dispersion)
        moments = np.concatenate([stacked_moments(rows, part) for part in parts], axis=-1)
        moments = placed.widen(moments)
        band = make_band(self.link(points.t), points, moments, KNOWN_DOF, level, simultaneous)
        reach = np.ptp(domain_of(self.basis)) / (2 * self.df)
        nearby = (
            sizes_near(points.x, placed.problem.cell_points, model.sizes.T, reach) / self.dispersion
        )
        nearby *= self.lam > 0  # without a penalty the band is that of a generalised linear model
        return through_link(band, self._family, str(self.fd.coefs.name), placed.widen(nearby))

    def transform(
        self,
        new_y: Data,
        argvals: Points | None = None,
        *,
        exposure: float | Weights | None = None,
        trials: float | Weights | None = None,
    ) -> RateResult:
        """Fit new counts with this ``lam`` and dispersion. Give their sizes, if the fit had any.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="poisson")
        >>> round(float(fit.transform([2, 2, 2, 2, 2, 2]).fd(3)), 4)
        2.0
        """
        from .counts import check_options, read_counts, smooth_counts

        check_options(self.family, sizes := {"exposure": exposure, "trials": trials}, {})
        new = like_fitted(self._data, new_y, argvals, trials if exposure is None else exposure)
        data = read_counts(None, new.array, new.arg, self.family, sizes)
        found = smooth_counts(data, self.family, self.basis, self.lam, None, self.lfd)
        return replace(found, dispersion=self.dispersion, _weakest=self._weakest)

    @plot_method()
    def plot(
        self, kind: CurvePlot | Literal["band"] = "overview", *, ax: Panels = None, **options: Any
    ) -> Any:
        """Draw "curves", "fit", "residuals" or "band", or all four; return the axes or the figure.

        The fit is drawn against the observed rates or shares, and the residuals are Pearson's.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="poisson").plot("fit")
        """
        from . import plots

        def residuals(_: Any, **more: Any) -> Any:
            rates, data = self._rates, self._kept
            left = (data.values - rates) * np.sqrt(sizes_of(data) / self._family.variance(rates))
            pearson = Observations(data.like_data(left).rename(None), data.arg)
            return plots.residuals(CurveFit(0 * self.link, pearson), **more)

        kinds: dict[str, Callable[..., Any]] = {
            "curves": plots.curves,
            "fit": lambda _, **more: plots.against_data(CurveFit(self.fd, self._kept), **more),
            "residuals": residuals,
            "band": plots.band,
        }
        return plots.plot(self, kinds, list(kinds), kind, ax, options)

    def _facts(self) -> dict[str, Any]:
        return {
            "Family": self.family,
            "Curves": len(self.fd),
            "lam": self.lam,
            "df": self.df,
            "Deviance": self.deviance,
            "Dispersion": self.dispersion,
            "Basis": self.basis,
        }

    def _remarks(self) -> list[str]:
        spread = (
            f"The counts vary {self.dispersion:.3g} times as much as the {self.family} family "
            "allows. The bands, and a lam that was chosen, allow for that."
        )
        return [*self.notes, *[spread] * (self.dispersion > 1)]
