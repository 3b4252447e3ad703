"""The results of fregress."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._support.arrays import Array, dense
from .._support.checks import choice, number
from .._support.frozen import record
from .._support.reported import Reported
from ..basis.fdpar import FDPar
from ..fdata import arithmetic
from ..fdata.core import FData, assemble
from ..inference.bands import Stations, band_title
from ..inference.contrast import Contrast
from .covariates import Recipe, find_cases, named
from .design import Design, scalar_design


@record
class Regression(Reported):
    """What regressions with either kind of response share."""

    _response: Any
    _cases: xr.DataArray
    _recipe: Recipe
    _columns: dict[str, Any]
    _pars: dict[str, FDPar | None]
    _weights: Array
    _coefs: Array

    @cached_property
    def _design(self) -> Design:
        response = self._response if isinstance(self._response, FData) else self._response.values
        return Design(self._cases, response, self._recipe, self._columns, self._pars, self._weights)

    @property
    def _model(self) -> Any:
        return self._design.model

    @cached_property
    def _slices(self) -> dict[str, slice]:
        ends = np.cumsum([par.basis.nbasis if par else 1 for par in self._pars.values()])
        return {name: slice(a, b) for name, a, b in zip(self._pars, [0, *ends], ends, strict=False)}

    @cached_property
    def _errors(self) -> Array:
        return self._design.y - self._model.predict(self._coefs)

    def _covariances(self) -> tuple[Array, Array]:
        """Return the covariance for bands, and the one without an allowance for smoothing bias."""
        raise NotImplementedError

    @property
    def _dof(self) -> float:
        raise NotImplementedError

    @property
    def beta(self) -> dict[str, FData]:
        """The coefficient functions, by term."""
        result = {}
        for name, par in self._pars.items():
            if par is not None:
                like = self._response if isinstance(self._response, FData) else self._columns[name]
                coefs = xr.DataArray(
                    self._coefs[self._slices[name]],
                    {"basis": par.basis._labels},
                    ("basis",),
                    "coefficient",
                )
                result[name] = assemble(coefs, par.basis, like._argument, "contrast")
        return result

    @property
    def lam(self) -> dict[str, float]:
        """Each coefficient function's smoothing parameter."""
        return {name: par.lam for name, par in self._pars.items() if par}

    def term(self, name: str) -> Contrast:
        """Return one coefficient function, with its bands and tests.

        With a scalar response the bands allow for smoothing bias and for the uncertainty in
        ``lam``. With a functional one they allow for neither. The Wald test takes ``lam`` as given.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> anova = fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1e-3)
        >>> bool(anova.term("sex[T.girl]").band(18).upper < -10)
        True
        """
        fd = self.beta[choice(name, "name", self.beta)]
        total, null = (
            block[self._slices[name], self._slices[name]][None] for block in self._covariances()
        )
        kind = "between curves" if isinstance(self._response, FData) else "penalised"
        return Contrast(
            fd, "coefficient", kind, None, None, None, total, null, np.array([self._dof]), name, ()
        )

    def _stderr(self, t: Any, covariance: Array) -> xr.Dataset:
        result = {}
        for name, fd in self.beta.items():
            stations, own = Stations.at(fd.basis, t, 0), self._slices[name]
            variance = stations.moments(covariance[own, own])[0][np.argsort(stations.order)]
            like = fd(stations.t)
            result[name] = like.copy(data=np.sqrt(np.maximum(variance, 0)).reshape(like.shape))
        return xr.Dataset(result)

    def _new_columns(self, x: Any) -> tuple[dict[str, Any], xr.DataArray]:
        curves = [name for name in self._recipe.extras if isinstance(self._columns[name], FData)]
        bare = isinstance(getattr(x, "fd", x), FData)
        given = dict.fromkeys(curves[:1], x) if bare else named(x)
        if isinstance(x, list | tuple) and len(x) == len(self._recipe.extras):
            given = dict(zip(self._recipe.extras, x, strict=True))
        if not bare and not given:
            raise ValueError("x is empty; give the new cases' covariates by name.")
        cases = find_cases([x] if bare else list(given.values()))
        return self._recipe.columns(given, cases), cases

    def plot(self, level: float = 0.95, simultaneous: bool = False, *, ax: Any = None) -> Any:
        """Draw each coefficient function with its band; return the axes, or the figure for several.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> figure = fdf.fregress(heights, "~ sex", lam=1).plot()
        """
        from ..plotting.curves import draw_band
        from ..plotting.style import panel_grid

        if not self.beta:
            raise ValueError("The model has no coefficient function to draw; see summary().")
        figure, axes = panel_grid(len(self.beta), ax)
        for panel, name in zip(axes, self.beta, strict=True):
            band = self.term(name).band(None, level, simultaneous)
            draw_band(band, ax=panel, title=band_title(band, name), zero=name != "Intercept")
        return figure if len(axes) > 1 else axes[0]

    def _frames(self) -> dict[str, pd.DataFrame]:
        tests = {name: self.term(name).wald_test() for name in self.beta}
        rows = {
            name: [self.lam[name], test.fvalue, test.df_num, float(test.pvalue)]
            for name, test in tests.items()
        }
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["lam", "F", "effective df", "P-value"]
        )
        return {"Coefficient functions, each tested against 0": table}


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

    def stderr(self, t: Any = None, sigma2: float | None = None) -> xr.Dataset:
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

    def predict(self, x: Any) -> xr.DataArray:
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


@record
class FunctionalRegression(Regression):
    """The result of `fregress` with a functional response.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> list(fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1).beta)
    ['Intercept', 'sex[T.girl]']
    """

    _title = "Regression of functions"

    def _combine(self, columns: dict[str, Any], cases: xr.DataArray) -> FData:
        total = None
        for name, fd in self.beta.items():
            column, own = columns[name], (fd.basis, fd.coefs.values[:, None])
            other = (
                (column.basis, column._table.values)
                if isinstance(column, FData)
                else arithmetic.constant(fd.basis, column)
            )
            product = arithmetic.times(own, other)
            total = product if total is None else arithmetic.add(total, product)
        assert total is not None
        like = (
            cases.expand_dims("basis")
            .rename(self._response.coefs.name)
            .assign_attrs(self._response.coefs.attrs)
        )
        return assemble(like, total[0], self._response._argument, cases.dims[0])._expanded(*total)

    @cached_property
    def fitted(self) -> FData:
        """The fitted curves."""
        return self._combine(self._columns, self._cases)

    @property
    def residuals(self) -> FData:
        """The responses less the fitted curves."""
        return self._response - self.fitted

    @property
    def r2(self) -> float:
        """The share of the integrated variance about the mean curve that is fitted."""
        y, nodes = self._design.y, self._design.rule[1]
        centred = y - np.average(y, axis=1, weights=self._weights)[:, None]
        return float(
            1
            - nodes
            @ self._errors**2
            @ self._weights
            / (nodes @ centred**2 @ self._weights or np.inf)
        )

    @property
    def _dof(self) -> float:
        return len(self._cases) - len(self._pars)

    @cached_property
    def _sandwich(self) -> Array:
        return self._model.covariance(1.0, self._errors * np.sqrt(self._weights / self._dof))

    def _covariances(self) -> tuple[Array, Array]:
        return self._sandwich, self._sandwich

    def stderr(self, t: Any = None, sigma_e: Any = None, y2c_map: Any = None) -> xr.Dataset:
        """Return the coefficient functions' standard errors.

        By default the errors' covariance is that of the residual curves. As in R, it may be
        given in its place.

        Parameters
        ----------
        t : sequence, optional
            A fine grid by default.
        sigma_e : float or matrix, optional
            The variance or covariance of the errors at the raw data's points.
        y2c_map : matrix, optional
            With `sigma_e`: that of the smooth which made the response.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> anova = fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1e-3)
        >>> round(float(anova.stderr([18])["sex[T.girl]"][0]), 1)
        1.3
        """
        if sigma_e is None and y2c_map is None:
            return self._stderr(t, self._sandwich)
        basis, shape = self._response.basis, np.shape(y2c_map)
        if (
            sigma_e is None
            or len(shape) != 2
            or shape[0] != basis.nbasis
            or np.shape(sigma_e) not in ((), shape[1:] * 2)
        ):
            raise ValueError(
                "Give sigma_e, a number or a points x points matrix, together with the y2c_map "
                "of the response's fit."
            )
        matrix = np.asarray(y2c_map)
        values, vectors = np.linalg.eigh(matrix.dot(np.asarray(sigma_e)) @ matrix.T)
        root = dense(basis._design(self._design.rule[0]) @ vectors) * np.sqrt(np.maximum(values, 0))
        return self._stderr(t, self._model.covariance(1.0, root))

    def predict(self, x: Any) -> FData:
        """Return the expected curves of new cases, from covariates in the form that was fitted.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> anova = fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1e-3)
        >>> anova.predict({"sex": ["girl", "boy"]})(18).values.round()
        array([166., 180.])
        """
        return self._combine(*self._new_columns(x))

    def _facts(self) -> dict[str, Any]:
        return {
            "Response": self._response.coefs.name or "y",
            "Curves": len(self._cases),
            "Terms": len(self._pars),
            "R^2": self.r2,
        }
