"""The result of fregress with a scalar response."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._support.aliases import Points
from .._support.arrays import Array
from .._support.checks import number
from .._support.frozen import record
from .covariates import Covariates
from .result import Regression
from .terms import scalar_design


@record
class ScalarRegression(Regression):
    """The result of `fregress` with a scalar response.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> weather = fdf.datasets.canadian_weather()
    >>> model = fdf.fregress(weather.latitude, fdf.smooth_basis(weather.temperature, df=12))
    >>> list(model.beta), model.r2 > 0.9
    (['temperature'], True)
    """

    _title = "Regression of a scalar on functions"

    @property
    def coef(self) -> xr.DataArray:
        """The coefficients that are single numbers, by term."""
        names = [name for name, par in self._pars.items() if par is None]
        return xr.DataArray(
            self._coefs[[self._slices[name].start for name in names]],
            {"term": names},
            ("term",),
            "coef",
        )

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted responses."""
        return self._cases.copy(data=self._design.y - self._errors).rename("fitted")

    @property
    def residuals(self) -> xr.DataArray:
        """The responses less the fitted ones."""
        return self._cases.copy(data=self._errors.copy()).rename("residual")

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return float(self._model.leverage(1.0).sum())

    @property
    def _dof(self) -> float:
        if (spare := len(self._cases) - self.df) < 1e-3:
            raise ValueError(
                "The model fits every case exactly, so its error cannot be estimated; raise lam, "
                "or use fewer terms."
            )
        return spare

    @property
    def sigma2(self) -> float:
        """The variance of the error at weight 1."""
        return float(self._weights @ self._errors**2 / self._dof)

    @property
    def ocv(self) -> float:
        """The sum of squared leave-one-out errors; infinite if a case cannot be predicted."""
        spare = 1 - self._model.leverage(1.0)
        return float(np.sum((self._errors / spare) ** 2)) if spare.min() > 1e-10 else np.inf

    @property
    def gcv(self) -> float:
        """``SSE / (n - df)^2``, as in R."""
        return float(np.sum(self._errors**2) / self._dof**2)

    @property
    def r2(self) -> float:
        """The share of the response's variance that is fitted."""
        y = self._design.y
        return float(
            1
            - self._weights
            @ self._errors**2
            / (self._weights @ (y - np.average(y, weights=self._weights)) ** 2 or np.inf)
        )

    def _sandwich(self, sigma2: float | None) -> Array:
        half = self._model.inverse(1.0) @ self._model.design.T * np.sqrt(self._weights)
        return (self.sigma2 if sigma2 is None else number(sigma2, "sigma2")) * half @ half.T

    def _covariances(self) -> tuple[Array, Array]:
        return self._model.error_covariance(self._design.y, self._coefs), self._sandwich(None)

    def covariance(self, sigma2: float | None = None) -> xr.DataArray:
        """Return all the coefficients' sampling covariance, for an estimated or given variance.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.fregress([1.0, 2.1, 2.9, 4.2], {"dose": [1, 2, 3, 4]}).covariance().shape
        (2, 2)
        """
        names = [
            label
            for name, par in self._pars.items()
            for label in ([f"{name}:{f}" for f in par.basis.names] if par else [name])
        ]
        return xr.DataArray(
            self._sandwich(sigma2), {"coef": names, "coef_2": names}, ("coef", "coef_2")
        )

    def stderr(self, t: Points | None = None, sigma2: float | None = None) -> xr.Dataset:
        """Return the coefficient functions' standard errors as in R, without smoothing bias.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> weather = fdf.datasets.canadian_weather()
        >>> model = fdf.fregress(weather.latitude, fdf.smooth_basis(weather.temperature, df=12))
        >>> model.stderr([1, 180]).temperature.shape
        (2,)
        """
        return self._stderr(t, self._sandwich(sigma2))

    def predict(self, x: Covariates) -> xr.DataArray:
        """Return the expected response of new cases, from covariates in the form that was fitted.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.fregress([1, 3, 5], {"dose": [0, 1, 2]}).predict({"dose": [10]}).values.round(8)
        array([21.])
        """
        columns, cases = self._new_columns(x)
        return cases.copy(data=np.hstack(scalar_design(columns, self._pars)) @ self._coefs).rename(
            "predicted"
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        table = self.coef.to_dataframe()
        table["se"] = np.sqrt(np.diag(self._covariances()[0]))[
            [self._slices[name].start for name in table.index]
        ]
        table["P-value"] = 2 * special.stdtr(self._dof, -(table["coef"] / table["se"]).abs())
        return {"Scalar coefficients": table} | super()._frames()

    def _facts(self) -> dict[str, Any]:
        return {
            "Response": self._response.name or "y",
            "Cases": len(self._cases),
            "df": self.df,
            "R^2": self.r2,
            "Leave-one-out RMSE": float(np.sqrt(self.ocv / len(self._cases))),
        }
