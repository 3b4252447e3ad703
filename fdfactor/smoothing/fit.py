"""What every smoothing result holds and reports."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from .._support.arrays import Array, Lazy
from .._support.checks import warn
from .._support.frozen import Frozen, record
from ..basis.base import BasisSystem
from ..basis.lfd import Lfd
from ..fdata.core import FData
from ..observations import Observations
from .criteria import Rule
from .problem import Solver
from .setup import Posed, pose
from .solvers import solver_for


@record
class CurveFit(Frozen):
    """Curves fitted to data. Anything as large as the data is computed when it is asked for."""

    fd: FData
    _data: Observations

    def _smooth_values(self) -> Lazy:
        return self._data.at_cells(self.basis, self._coefs)

    def _fitted_values(self) -> Lazy:
        return self._smooth_values()

    @property
    def _coefs(self) -> Lazy:
        return self.fd.coefs.data.reshape(self.basis.nbasis, -1)

    @property
    def basis(self) -> BasisSystem:
        """The basis of the curves."""
        return self.fd.basis

    @property
    def data(self) -> xr.DataArray:
        """The data that were fitted, points x curves; read-only."""
        return self._data.array.copy(deep=False)

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values at the data's points, gaps included."""
        return self._data.like_data(self._fitted_values()).rename("fitted")

    @property
    def residuals(self) -> xr.DataArray:
        """The data less the fitted values; NaN in gaps."""
        return self._data.like_data(self._data.values - self._fitted_values(), "residual")

    @property
    def rmse(self) -> float:
        """The root mean squared residual."""
        return float(np.sqrt((self.residuals**2).mean()))


@record
class PenalisedFit(CurveFit):
    """The numbers of a penalised fit; `FitResult` adds inference and reports to them."""

    lfd: Lfd
    lam: Any  # a float, or a DataArray where each of several variables has its own
    _rule: Rule
    _edge: Any  # as in Choice; a tuple where variables were smoothed on their own
    _df: Array  # of each column, or one for all
    _weighted_sse: float
    _dof: float
    _cleaned: Array | None  # the pseudo-data of a robust fit

    @cached_property
    def _posed(self) -> Posed:
        return pose(self._data, self.basis, self.lfd, self._rule.values != (0.0,), self._cleaned)

    @cached_property
    def _variables(self) -> list[Self]:
        """The fit of each variable on its own; for one variable, this fit."""
        data, count, parts = self._data, self._data.variables, []
        if data.array.ndim < 3:
            return [self]
        for k in range(count):
            own, lam = data.variable(k), float(np.broadcast_to(self.lam, count)[k])
            rule = Rule("fixed", (lam,)) if self._rule.kind == "fixed" else self._rule
            cleaned = None if self._cleaned is None else self._cleaned[:, k::count]
            posed = pose(own, self.basis, self.lfd, rule.values != (0.0,), cleaned)
            solution = solver_for(posed.problem).solve(lam)
            edge = self._edge[k] if isinstance(self._edge, tuple) else self._edge
            df = self._df if len(self._df) == 1 else self._df[k::count]
            fd = own.functions(self._coefs[:, k::count], self.basis)
            part = type(self)(
                fd, own, self.lfd, lam, rule, edge, df, solution.sse, solution.dof, cleaned
            )
            part.__dict__["_posed"] = posed
            parts.append(part)
        return parts

    def _factor_design(self) -> tuple[Array | None, Array | None]:
        """Return the loadings at every row of the data, and the prior precision of their scores."""
        return None, None

    @cached_property
    def _weighted_loadings(self) -> Array | None:
        loadings, posed = self._factor_design()[0], self._posed
        return None if loadings is None else posed.problem.weighting.apply(loadings[posed.rows])

    @cached_property
    def _solver(self) -> Solver:
        return solver_for(self._posed.problem, self._weighted_loadings, self._factor_design()[1])

    @property
    def df(self) -> float:
        """Degrees of freedom for each curve, factors included; with gaps, their mean."""
        return float(np.nanmean(self._df))

    @property
    def df_by_curve(self) -> xr.DataArray:
        """Each curve's degrees of freedom, which differ where curves have gaps."""
        return self._data.by_curve(np.broadcast_to(self._df, self._coefs.shape[1]).copy(), "df")

    @property
    def outliers(self) -> xr.DataArray:
        """Which cells ``robust=True`` set aside."""
        values = self._data.values
        marked = (
            np.zeros_like(values, dtype=bool)
            if self._cleaned is None
            else np.isnan(self._cleaned) & ~np.isnan(values)
        )
        return self._data.like_data(marked, "outlier")

    def _kept_residuals(self) -> Lazy:
        """Return residuals that are NaN in gaps, at zero weights and where set aside."""
        residuals = self._data.values - self._fitted_values()
        if self._cleaned is not None:
            residuals[np.isnan(self._cleaned)] = np.nan
        if self._data.cell_weights is not None:
            residuals[self._data.cell_weights == 0] = np.nan
        return (
            residuals
            if self._posed.rows.all()
            else np.where(self._posed.rows[:, None], residuals, np.nan)
        )

    @cached_property
    def _totals(self) -> tuple[float, float]:
        if not self._data.weighted and self._cleaned is None:
            values = self._data.values
            return self._weighted_sse, values.size if self._data.lazy else values.size - np.isnan(
                values
            ).sum()
        residuals = self._kept_residuals()
        return float(np.nansum(residuals**2)), float(np.sum(~np.isnan(residuals)))

    @property
    def sse(self) -> float:
        """The sum of squared residuals over all curves, unweighted as in R, without outliers."""
        return self._totals[0]

    @property
    def rmse(self) -> float:
        """The root of `sse` over the number of cells in it."""
        return float(np.sqrt(self._totals[0] / self._totals[1]))

    @property
    def gcv(self) -> xr.DataArray:
        """Each curve's ``p SSE / (p - df)^2``, unweighted as in R; infinite if interpolated."""
        residuals = self._kept_residuals()
        count, sse = np.sum(~np.isnan(residuals), axis=0), np.nansum(residuals**2, axis=0)
        spare = count - self._df
        exact = spare <= 1e-9 * count
        return self._data.by_curve(
            np.where(exact, np.inf, count * sse / np.where(exact, 1, spare) ** 2), "gcv"
        )

    @property
    def _noise_dof(self) -> float:
        return self._dof

    @property
    def _noise(self) -> float:
        return self._weighted_sse / self._noise_dof if self._noise_dof > 1e-6 else np.nan

    @property
    def sigma2(self) -> float:
        """The variance of the noise at weight 1, corrected for the degrees of freedom used.

        For several variables it is their average; bands use each one's own, as the summary shows.
        """
        if np.isnan(self._noise):
            warn(
                "sigma2 is NaN because the fit interpolates the data; use a larger lam or a "
                "smaller basis."
            )
        return self._noise

    def to_dataset(self) -> xr.Dataset:
        """Return the data and the results in one Dataset.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> list(fdf.smooth_basis(fdf.datasets.growth().height).to_dataset())
        ['data', 'fitted', 'residuals', 'outliers', 'coefs', 'gcv']
        """
        names = ("data", "fitted", "residuals", "outliers")
        arrays = {name: getattr(self, name) for name in names} | {
            "coefs": self.fd.coefs,
            "gcv": self.gcv,
        }
        lam = self.lam.values if isinstance(self.lam, xr.DataArray) else self.lam
        return xr.Dataset(
            arrays, attrs={"lam": lam, "df": self.df, "sse": self.sse, "sigma2": self._noise}
        )
