"""The result of fregress with a scalar response."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._support.aliases import Grid, Weights
from .._support.arrays import Array, dense
from .._support.checks import choice, fraction, number
from ..basis.floats import design_at, grid_of
from ..fdata.core import FData
from ..inference.bands import quantile
from ..solvers.engine.covariance import Covariance
from ..solvers.engine.design import Columns
from ..solvers.engine.families import Expansion
from ..solvers.engine.fit import Fit
from ..solvers.engine.model import Errors
from ..solvers.lam import NO_RESIDUALS
from ..solvers.sandwich import joint_dof
from . import scalar_notes
from .anova import Test, Tested, test_table
from .cases import Covariates
from .families import RATIOS, new_response_bounds
from .result import Interval, Regression
from .scalar_terms import NewCases, ScalarTerms
from .terms import split_columns


class ScalarRegression(Regression):
    """The result of `fregress` with a scalar response.

    Attributes
    ----------
    family : str
        "gaussian", "binomial", "poisson" or "cox".
    converged : bool

    Examples
    --------
    >>> import fdfactor as fdf
    >>> weather = fdf.datasets.canadian_weather()
    >>> model = fdf.fregress(weather.latitude, fdf.smooth_basis(weather.temperature, df=12))
    >>> list(model.beta), model.r2 > 0.9
    (['temperature'], True)
    """

    _events: Array | None
    _effects: dict[str, Array]  # for each random term: each level's effect,
    _ratios: dict[str, float]  # and the dispersion over the effects' variance

    _title = "Regression of a scalar on functions"

    @cached_property
    def _design(self) -> ScalarTerms:
        y = self._response.values
        return ScalarTerms(response=y, **self._shared, events=self._events, ratios=self._ratios)

    @cached_property
    def _fit(self) -> Fit:
        return self._design.model.fit(self._design.outcome).fit

    @cached_property
    def _errors(self) -> Errors:
        return self._design.model.errors(self._fit)

    @cached_property
    def _eta(self) -> Array:
        cases = NewCases(self._design, self._design.rows, self._groups, self._offsets)
        return cases.predictor(self._coefs, self._effects)

    @cached_property
    def _expansion(self) -> Expansion:
        return self._design.outcome.expand(self._eta)

    def _centred(self, eta: Array) -> Array:
        """Return a linear predictor; for a Cox model, less that of the average case."""
        outcome = self._design.outcome
        return eta - outcome.relative * np.average(self._eta, weights=outcome.weights)

    @property
    def coef(self) -> xr.DataArray:
        """The coefficients that are single numbers, by term."""
        names = [name for name, par in self._pars.items() if par is None]
        values = self._coefs[[self._design.slices[name].start for name in names]]
        return xr.DataArray(values, {"term": names}, ("term",), "coef")

    def _coef_table(self, level: float) -> pd.DataFrame:
        table = self.coef.to_dataframe()
        table["se"] = self.se.values[[self._slices[name].start for name in table.index]]
        dofs = np.array([self._dofs[name] for name in table.index])
        half = quantile(1 - fraction(level, "level"), dofs) * table["se"]
        table["lower"], table["upper"] = table["coef"] - half, table["coef"] + half
        return table.assign(pvalue=2 * special.stdtr(dofs, -(table["coef"] / table["se"]).abs()))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` for each of `coef`; their exponentials bound the ratios.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> model = fdf.fregress([1.0, 2.1, 2.9, 4.2], {"dose": [1, 2, 3, 4]})
        >>> model.conf_int().loc["dose"].round(2).tolist()
        [0.49, 1.59]
        """
        return self._coef_table(level)[["lower", "upper"]]

    @property
    def random_effects(self) -> xr.DataArray | xr.Dataset:
        """Each subject's predicted effect, with their estimated ``sd`` as an attribute.

        With several ``re()`` terms it is a Dataset, by term.
        """
        found, dispersion = {}, self.sigma2 if self._gaussian and self._effects else 1.0
        for name, effects in self._effects.items():
            attrs = {"sd": float(np.sqrt(dispersion / self._ratios[name]))}
            subjects = self._recipe.subjects(name)
            found[name] = xr.DataArray(effects.copy(), [subjects], None, name, attrs)
        return next(iter(found.values())) if len(found) == 1 else xr.Dataset(found)

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted responses; with a family, probabilities, rates or hazard ratios."""
        mean = self._design.outcome.mean(self._centred(self._eta))
        return self._cases.copy(data=mean).rename("fitted")

    @property
    def residuals(self) -> xr.DataArray:
        """The responses less the fitted ones; for "cox", the events less those expected."""
        values = self._expansion.score / self._design.outcome.weights
        return self._cases.copy(data=values).rename("residual")

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return self._fit.df

    @property
    def _residual_df(self) -> float:
        if (left := len(self._cases) - self.df) < 1e-3:
            raise ValueError(NO_RESIDUALS)
        return left

    @property
    def deviance(self) -> float:
        """The weighted sum of squared residuals, the deviance, or -2 log partial likelihood."""
        return float(self._expansion.deviance)

    @property
    def sigma2(self) -> float:
        """The variance of the error at weight 1; Pearson's dispersion; or for "cox", NaN."""
        if self.family == "cox":
            return np.nan
        return float(np.sum(self._expansion.score**2 / self._expansion.weights) / self._residual_df)

    @cached_property
    def _left_out_errors(self) -> Array:
        if self.family == "cox":
            return np.full(len(self._cases), np.nan)
        errors = self._design.y - self._design.outcome.mean(self._design.model.left_out(self._fit))
        return np.where(np.isnan(errors), np.inf, errors)

    @property
    def cv_rmse(self) -> float:
        """The root of the weighted mean squared error in predicting a case that is left out.

        With ``cluster`` or ``serial`` its whole fold goes with it. It is infinite if a case cannot
        be predicted, and NaN for "cox".
        """
        weights = self._design.outcome.weights
        return float(np.sqrt(np.average(self._left_out_errors**2, weights=weights)))

    @property
    def ocv(self) -> float:
        """R's ``OCV``: the unweighted sum of the squared errors behind `cv_rmse`."""
        return float(np.sum(self._left_out_errors**2))

    @property
    def gcv(self) -> float:
        """``SSE / (n - df)^2``, as in R; for other families, with the deviance."""
        misfit = np.sum(self.residuals.values**2) if self._gaussian else self.deviance
        return float(misfit / self._residual_df**2)

    @property
    def r2(self) -> float:
        """The share of the variance, or for other families of the deviance, that is fitted."""
        null = self._fit.likelihood.start.deviance
        if self._offsets:
            level = [Columns(np.ones((len(self._cases), 1)), np.zeros(1))] * (self.family != "cox")
            null = self._tested.changed(range(len(self._design.names)), level).fit.misfit
        return 1 - self.deviance / (null or np.inf)

    @cached_property
    def _doubts(self) -> list[str]:
        return self._design.doubts("serial=True", self._errors) if self._dependence is None else []

    def _values_of(self, name: str, count: int) -> Array:
        """Return a column's coefficient as rows over the engine's; a function, at some points."""
        rows, par = self._design.from_engine[self._design.slices[name]], self._pars[name]
        if par is None:
            return rows
        values = dense(design_at(par.basis, grid_of(par.basis, count)))
        return self._design.within(name, values) @ rows

    @cached_property
    def _dofs(self) -> dict[str, float]:
        rows = [self._values_of(name, 9) for name in self._pars]
        dofs = self._errors.dof(np.vstack([self._design.from_engine[:0], *rows]))
        parts = np.split(dofs, np.cumsum([len(own) for own in rows], dtype=int))
        return dict(zip(self._pars, map(joint_dof, parts), strict=False))

    def _of_columns(self, covariance: Array) -> Array:
        """Return a covariance of the engine's coefficients as one of the columns'."""
        return self._design.from_engine @ covariance @ self._design.from_engine.T

    @property
    def _covariance(self) -> Covariance:
        if self._gaussian and len(self._cases) - self.df < 1e-3:
            raise ValueError(NO_RESIDUALS)
        return self._errors.covariance

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        return self._of_columns(self._covariance.total), self._of_columns(self._covariance.sampling)

    def _sandwich(self, sigma2: float | None) -> Array:
        if sigma2 is None and self._design.estimator is not None:
            return self._covariances[1]
        sigma2 = self._covariance.dispersion if sigma2 is None else sigma2
        return number(sigma2, "sigma2") * self._of_columns(self._errors.covariance.working)

    def _metric(self, name: str) -> Array | None:
        if self._covariance.scores is None:
            return None
        from ..inference.hypotheses import inverse_root

        own = self._covariance
        working = self._expanded(self._of_columns(own.design_effect * own.working + own.bias))
        return inverse_root(working[self._slices[name], self._slices[name]])

    @cached_property
    def _tested(self) -> Tested:
        lams = dict(zip(self._design.model.design.penalised, self._fit.lams, strict=True))
        tested = Tested(self._design.model, self._design.outcome, lams)
        tested.fit = self._fit  # or it would compute that again
        return tested

    @cached_property
    def _tests(self) -> dict[str, Test]:
        tests = super()._tests
        place = self._design.names.index
        return tests | {name: self._tested.test_variance(place(name)) for name in self._groups}

    def covariance(self, sigma2: float | None = None) -> xr.DataArray:
        """Return `cov` as R has it: without smoothing bias, and with one variance for all errors.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.fregress([1.0, 2.1, 2.9, 4.2], {"dose": [1, 2, 3, 4]}).covariance().shape
        (2, 2)
        """
        return self._label_square(self._sandwich(sigma2))

    def stderr(self, t: Grid = None, sigma2: float | None = None) -> xr.Dataset:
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

    def predict(
        self,
        x: Covariates,
        interval: Interval | None = None,
        level: float = 0.95,
        *,
        weights: Weights | None = None,
    ) -> Any:
        """Return the expected response of new cases: with a family, a probability or a rate.

        For "cox" it is the hazard ratio to the average fitted case. A subject that the fit has seen
        gets its random effect. Any other gets 0, and a prediction interval that allows for its own.

        Parameters
        ----------
        x : FData, mapping or list
            Covariates, matched to the fit's by name. One value may stand for all the cases.
        interval : {"prediction", "confidence"}, optional
            For a new response itself, or for its expectation.
        level : float
        weights : one number for each new case, optional
            For a prediction interval; 1 by default.

        Returns
        -------
        DataArray or Dataset
            With an interval: ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> model = fdf.fregress([1.0, 3.1, 4.9, 7.0], {"dose": [0, 1, 2, 3]})
        >>> model.predict({"dose": [10]}).values.round(2)
        array([20.83])
        >>> model.predict({"dose": 10}, "prediction").upper.values.round(1)
        array([22.4])
        """
        columns, cases = self._new_columns(x)
        columns, groups, offsets = split_columns(self._recipe, columns)
        new = NewCases(self._design, self._design.rows_of(columns, len(cases)), groups, offsets)
        eta = self._centred(new.predictor(self._coefs, self._effects))
        estimate = cases.copy(data=self._design.outcome.mean(eta)).rename("predicted")
        if interval is None:
            return estimate
        single = choice(interval, "interval", get_args(Interval)) == "prediction"
        if single and self.family == "cox":
            raise ValueError('A Cox model predicts no times; use interval="confidence".')
        sizes, (variance, unseen) = self._new_weights(weights, cases), new.variances(self._errors)
        variance = variance + single * unseen
        alpha = 1 - fraction(level, "level")
        critical = quantile(alpha, self._prediction_dof(single and self._gaussian))
        if single and self._gaussian:
            spread = self._errors.spread.at(new.rows @ self._design.from_engine)
            variance += spread * self._noise / sizes
        result = self._interval(estimate, eta, variance, critical, level=level, kind=interval)
        if self._gaussian or not single:
            return result
        mean, spread = estimate.values, result.se.values**2
        lower, upper = new_response_bounds(self.family, mean, spread, sizes, level)
        se = np.sqrt(spread + self._design.outcome.variance(mean) / sizes)
        parts = {"se": se, "lower": lower, "upper": upper}
        return result.assign({name: estimate.copy(data=own) for name, own in parts.items()})

    @property
    def _noise(self) -> float:
        """The variance of a new case's own error."""
        if self._design.estimator is None:
            return self.sigma2
        # The residuals lack what the fit took of the errors.
        rows = self._errors.rows
        taken = np.sum(rows @ self._covariance.sampling * rows, axis=1)
        return float(np.mean(self._errors.residuals**2 + taken))

    def _band_notes(self, names: Iterable[str]) -> list[str]:
        own, curves = self._covariance, [k for k in names if isinstance(self._columns[k], FData)]
        rows = {name: self._values_of(name, 101) for name in curves}
        parts = {k: (r @ own.bias * r, r @ own.total * r) for k, r in rows.items()}
        return scalar_notes.unseen(parts)

    def _remarks(self) -> list[str]:
        design = self._design
        notes = [
            *([] if self.converged else [scalar_notes.SEPARATED]),
            *super()._remarks(),
            *scalar_notes.counted_weights(design),
            *scalar_notes.overdispersion(design, self.sigma2, self._residual_df),
            *scalar_notes.unequal_clusters(design, self._errors),
        ]
        return list(dict.fromkeys(notes))

    def _frames(self) -> dict[str, pd.DataFrame]:
        table, tests = self._coef_table(0.95), dict(self._tests)
        # Each hypothesis is tested once, so a term of one column stands only in the first table.
        for name, columns in self._design.whole_terms.items():
            if len(columns) == 1 and columns[0] in table.index:
                test = tests.pop(name)
                if not self._design.interactions_of(columns[0]):
                    table.loc[columns[0], "pvalue"] = test.pvalue
        if not self._gaussian:
            with np.errstate(over="ignore"):
                table.insert(2, RATIOS[self.family], np.exp(table["coef"]))
                table[["lower", "upper"]] = np.exp(table[["lower", "upper"]])
        names = {"lower": "2.5%", "upper": "97.5%", "pvalue": "P-value"}
        wholes, shares = test_table(tests).drop(columns="df_denom"), self._fit.system.shares
        terms = self._design.whole_terms | {name: [name] for name in self._groups}
        slices = {self._design.names[k]: own for k, own in self._design.model.design.slices.items()}
        dfs = [sum(shares[slices[c]].sum() for c in terms[k]) for k in tests]
        wholes.insert(0, "effective df", dfs)
        title = "Whole terms" if self._gaussian else "Whole terms, by likelihood ratio"
        frames = {"Scalar coefficients": table, title: wholes}
        return {name: frame.rename(columns=names) for name, frame in frames.items()}

    def _estimates(self, t: Grid) -> dict[str, Any]:
        table = self._coef_table(0.95).rename(columns={"coef": "estimate"}).rename_axis("term")
        return super()._estimates(t) | {"coef": table.to_xarray() if len(table) else None}

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"Response": self._response.name or "y"}
        facts |= {} if self._gaussian else {"Family": self.family, "Deviance": self.deviance}
        facts |= {"Cases": len(self._cases)}
        facts |= {} if self._events is None else {"Events": int(self._events.sum())}
        facts |= super()._facts()
        facts |= {"df": self.df} | {f"lam, {name}": lam for name, lam in self.lam.items()}
        effects = self.random_effects
        for own in [effects] if isinstance(effects, xr.DataArray) else effects.values():
            facts[f"sd of {own.name}"] = own.attrs["sd"]
        if self.family == "cox":
            return facts
        facts["R^2" if self._gaussian else "Deviance explained"] = self.r2
        how = "Leave-one-out" if self._dependence is None else "Cross-validated"
        return facts | {f"{how} RMSE": self.cv_rmse}
