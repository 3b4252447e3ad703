"""The result of fregress with a functional response."""

from functools import cached_property
from itertools import product
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._support.aliases import Points, Weights
from .._support.arrays import Array, dense, triangle
from .._support.checks import choice, fraction, within_limit
from .._support.frozen import record
from .._support.points import as_points
from .._support.progress import watched
from ..basis.floats import design_at, grid_points, locate, penalty_triangle
from ..fdata import arithmetic
from ..fdata.access import argument_of, in_basis, table_of, values_at
from ..fdata.core import FData, assemble
from ..inference.bands import quantile
from ..solvers.regression.concurrent import ConcurrentModel
from ..solvers.sandwich import Sandwich, joint_dof
from .anova import Test, f_test, hypothesis
from .cases import Covariates
from .curve_terms import CurveTerms
from .result import Interval, Regression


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

    @cached_property
    def _design(self) -> CurveTerms:
        return CurveTerms(response=self._response, **self._shared)

    @property
    def _model(self) -> ConcurrentModel:
        return self._design.model

    @cached_property
    def _errors(self) -> Array:
        return self._design.y - self._design.fitted(self._coefs)

    def _combine(self, columns: dict[str, Any], cases: xr.DataArray) -> FData:
        total = None
        for name, fd in self.beta.items():
            column, own = columns[name], (fd.basis, fd.coefs.values[:, None])
            other = (
                (column.basis, table_of(column).values)
                if isinstance(column, FData)
                else arithmetic.constant(fd.basis, column)
            )
            term = arithmetic.times(own, other)
            total = term if total is None else arithmetic.add(total, term)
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
    @watched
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

    @cached_property
    @watched
    def cv_rmse(self) -> float:
        """The root of the mean integrated squared error in predicting curves that are left out.

        The folds are those that choose ``lam``. It is infinite if a curve cannot be predicted.
        """
        return float(np.sqrt(self._model.held_out_error(self._design.y) / self._weights.sum()))

    @property
    def _dof(self) -> float:
        return len(self._cases) - len(self._pars)

    @cached_property
    def _doubts(self) -> list[str]:
        return self._design.doubts("serial=True", self._coefs) if self._dependence is None else []

    @cached_property
    def _dependent(self) -> Sandwich:
        assert self._dependence is not None
        residuals = self._design.whitened(self._coefs, slice(None))
        return self._dependence.sandwich(residuals, self._model.hat_root())

    @cached_property
    def _dofs(self) -> dict[str, float]:
        if self._dependence is None:
            return dict.fromkeys(self._pars, self._dof)
        influences = zip(self._pars, self._model.influence[0], strict=True)
        return {name: joint_dof(self._dependent.dof(own)) for name, own in influences}

    @cached_property
    def _score_covariance(self) -> Array:
        if self._dependence is not None:
            return self._model.dependent_score_covariance(self._errors, self._dependent)
        return self._model.score_covariance(self._errors * np.sqrt(self._weights / self._dof))

    @cached_property
    def _sandwich(self) -> Array:
        return self._model.covariance(self._score_covariance)

    def _test(self, columns: list[str]) -> Test:
        from ..inference.hypotheses import quadratic_test

        design, names, (x, nodes) = self._design, list(self._pars), self._design.rule
        own, higher = (
            [names.index(k) for k in each] for each in (columns, design.interactions_of(columns[0]))
        )
        influence = self._model.influence[0]
        contrasts = hypothesis(influence.reshape(len(names), -1), own, higher)
        bases = [dense(basis) * np.sqrt(nodes)[:, None] for basis in design.bases_at(x)]
        rows = [np.hstack([c * b for c, b in zip(row, bases, strict=True)]) for row in contrasts]
        statistic, df = quadratic_test(self._coefs, triangle(np.vstack(rows)), self._sandwich)
        dof = joint_dof(np.array([self._dofs[name] for name in columns]))
        return f_test(statistic, df, dof * max(df / len(columns), 1))

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        design = self._design
        terms = [
            (design.slices[name], design.within(name, penalty_triangle(par.basis, 0)))
            for name, par in self._pars.items()
            if par and par.lam
        ]
        bias = self._model.bias_covariance(design.y, self._score_covariance, terms)
        return self._sandwich + bias, self._sandwich

    @watched
    def stderr(
        self,
        t: Points | None = None,
        sigma_e: ArrayLike | None = None,
        y2c_map: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Return the coefficient functions' standard errors as in R, without smoothing bias.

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
        if self._dependence is not None:
            raise ValueError(
                "sigma_e is for independent errors; leave it out, or cluster and serial."
            )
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
        return self._stderr(t, self._model.covariance(self._model.score_covariance(root)))

    @watched
    def predict(
        self,
        x: Covariates,
        interval: Interval | None = None,
        level: float = 0.95,
        *,
        t: Points | None = None,
        weights: Weights | None = None,
    ) -> Any:
        """Return the expected curves of new cases.

        Parameters
        ----------
        x, interval, level, weights : as for `ScalarRegression.predict`
        t : scalar or sequence, optional
            The points of an interval, each on its own; a fine grid by default.

        Returns
        -------
        FData or Dataset
            With an interval: ``estimate``, ``se``, ``lower`` and ``upper``, points x cases.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> anova = fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1e-3)
        >>> anova.predict({"sex": ["girl", "boy"]})(18).values.round()
        array([166., 180.])
        >>> anova.predict({"sex": "girl"}, "prediction", t=18).lower.values.round()
        array([153.])
        """
        columns, cases = self._new_columns(x)
        curves = self._combine(columns, cases)
        if interval is None:
            return curves
        single = choice(interval, "interval", get_args(Interval)) == "prediction"
        design, t = self._design, grid_points(self._response.basis) if t is None else t
        at = locate(self._response.basis, as_points(t, "t"), wrap=True)
        within_limit("The intervals", "ask for fewer points", len(columns), len(at), len(cases))
        dof = self._prediction_dof(single)
        variance = self._variance(columns, at, self._covariances[0])
        if single:
            errors = values_at(self._response, at) - design.predictor(at)(self._coefs)
            noise = errors**2 @ self._weights / self._dof
            if self._dependence is not None:  # the residuals lack what the fit took of the errors
                taken = self._variance(self._columns, at, self._sandwich)
                noise = (errors**2 + taken) @ self._weights / len(self._cases)
            variance += np.outer(noise, 1 / self._new_weights(weights, cases))
        critical = quantile(1 - fraction(level, "level"), dof)
        return self._interval(curves(t), variance, critical, level, interval)

    def _variance(self, columns: dict[str, Any], at: Array, covariance: Array) -> Array:
        """Return that of the fitted curves of some cases, points x cases."""
        design = self._design
        terms = [
            (design.slices[name], dense(basis), values_at(c, at) if isinstance(c, FData) else c)
            for (name, c), basis in zip(columns.items(), design.bases_at(at), strict=True)
        ]
        variance = np.zeros(())
        for (j, a, first), (k, b, second) in product(terms, repeat=2):
            variance = variance + np.sum(a @ covariance[j, k] * b, axis=1)[:, None] * first * second
        return variance

    def _frames(self) -> dict[str, pd.DataFrame]:
        tests = {name: self.term(name).wald_test() for name in self._shown_terms}
        rows = [(self.lam[k], t.fvalue, t.df_num, float(t.pvalue)) for k, t in tests.items()]
        table = pd.DataFrame(rows, list(tests), ["lam", "F", "effective df", "P-value"])
        return {"Coefficient functions, each tested against 0": table}

    def _facts(self) -> dict[str, Any]:
        return {
            "Response": self._response.coefs.name or "y",
            "Curves": len(self._cases),
            **super()._facts(),
            "Terms": len(self._pars),
            "R^2": self.r2,
        }
