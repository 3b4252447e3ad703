"""The result of fregress with a functional response."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support.aliases import Points
from .._support.arrays import Array, dense
from .._support.frozen import record
from ..basis.floats import design_at
from ..fdata import arithmetic
from ..fdata.access import argument_of, in_basis, table_of
from ..fdata.core import FData, assemble
from .covariates import Covariates
from .result import Regression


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
                (column.basis, table_of(column).values)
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
        return in_basis(
            assemble(like, total[0], argument_of(self._response), cases.dims[0]), *total
        )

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

    def stderr(
        self,
        t: Points | None = None,
        sigma_e: ArrayLike | None = None,
        y2c_map: ArrayLike | None = None,
    ) -> xr.Dataset:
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
        basis, shape = self._response.basis, np.asarray(y2c_map).shape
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
        root = dense(design_at(basis, self._design.rule[0]) @ vectors) * np.sqrt(
            np.maximum(values, 0)
        )
        return self._stderr(t, self._model.covariance(1.0, root))

    def predict(self, x: Covariates) -> FData:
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
