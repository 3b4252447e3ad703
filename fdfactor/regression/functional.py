"""The result of fregress with a functional response."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._support.aliases import Grid, Weights
from .._support.arrays import Array
from .._support.checks import choice, fraction, within_limit
from .._support.points import as_points
from .._support.reported import set_fields
from ..basis.fdpar import FDPar
from ..basis.floats import grid_points, locate
from ..fdata.access import argument_of, in_basis, is_single
from ..fdata.arithmetic import Expansion
from ..fdata.bivariate import labelled_surface
from ..fdata.core import FData, assemble
from ..fdata.labels import Argument
from ..inference.bands import quantile
from ..inference.surfaces import SurfaceTerm
from ..observations import Observations
from ..solvers.engine.curve_errors import CurveState, ResponseFit
from . import curve_prediction
from .anova import ScoreTests, test_table
from .cases import Covariates
from .curve_prediction import NewCurves, own_variance, random_curves
from .curve_terms import CurveTerms
from .families import FAMILIES
from .readings import is_complete
from .result import Interval, Regression
from .terms import split_columns

_CLEAR = 2.5  # a z statistic
UNSETTLED = (
    "The estimate did not settle, as happens where a group or a stretch of t has no events. Its "
    "coefficients and errors are not to be trusted there; leave those readings out, or give lam."
)


class FunctionalRegression(Regression):
    """The result of `fregress` with curves as the response.

    Attributes
    ----------
    family : str
        "gaussian", "binomial" or "poisson".
    converged : bool

    Examples
    --------
    >>> import fdfactor as fdf
    >>> list(fdf.fregress(fdf.datasets.growth().height, "~ sex").beta)
    ['Intercept', 'sex[T.girl]']
    """

    _sides: dict[str, FDPar]  # each surface's other argument
    _readings: Observations | None  # if they were fitted, and not their curves
    _state: CurveState | None  # of a fit to readings; `_response` may then only lend its labels

    _title = "Regression of functions"

    @cached_property
    def _design(self) -> CurveTerms:
        own: dict[str, Any] = {"readings": self._readings, "sides": self._sides}
        return CurveTerms(response=self._response, **self._shared, **own)

    @cached_property
    def _fit(self) -> ResponseFit:
        return self._design.restored(self._state, self._coefs)

    @property
    def lam(self) -> dict[str, Any]:
        """Each function's smoothing parameter. A surface has two, in its arguments' order."""
        found = super().lam
        for name, side in self._sides.items():
            found[name] = (side.lam, found[name])[:: 1 if self._is_ff(name) else -1]
        return found

    def _is_ff(self, name: str) -> bool:
        return isinstance(self._columns[name], FData)

    def _names(self, name: str) -> list[str]:
        names = super()._names(name)
        if name not in self._sides:
            return names
        return [f"{own}:{f}" for f in self._sides[name].basis.names for own in names]

    def _function(self, name: str) -> Any:
        if (side := self._sides.get(name)) is None or (par := self._pars[name]) is None:
            return super()._function(name)
        coefs = self._coefs[self._design.slices[name]].reshape(side.basis.nbasis, -1)
        t, found = argument_of(self._response), self._recipe.special(name)
        assert found is not None
        if not self._is_ff(name):
            bases, arguments = (par.basis, side.basis), (t, Argument(found.argument))
            effect = labelled_surface("effect", coefs.T, bases, arguments)
            return set_fields(effect, _suffix="_2" * (t.name == found.argument))
        arguments = argument_of(self._columns[name]), t
        return labelled_surface("coefficient", coefs, (side.basis, par.basis), arguments)

    def _surface_term(self, name: str, covariance: Array) -> SurfaceTerm:
        shape = self._sides[name].basis.nbasis, len(covariance) // self._sides[name].basis.nbasis
        covariance, along = covariance.reshape(*shape, *shape), int(self._is_ff(name))
        covariance = covariance if along else covariance.transpose(1, 0, 3, 2)
        return SurfaceTerm(self._function(name), covariance, self._dofs[name], name, along)

    def _curves(self, expansion: Expansion, cases: xr.DataArray) -> FData:
        coefs = self._response.coefs
        like = cases.expand_dims("basis").rename(coefs.name).assign_attrs(coefs.attrs)
        owner = assemble(like, expansion[0], argument_of(self._response), cases.dims[0])
        return in_basis(owner, *expansion)

    @cached_property
    def _effects(self) -> Expansion | None:
        return random_curves(self._design, self._fit) if self._groups else None

    @property
    def random_effects(self) -> FData:
        """Each subject's random curve.

        For "poisson" it is a share of the rate. For "binomial" its unit is a reading's standard
        deviation.
        """
        if self._effects is None:
            raise AttributeError("The model has no random curves; add re(ID) to its formula.")
        subjects = self._recipe.subjects(min(self._groups))
        return self._curves(self._effects, xr.DataArray(np.zeros(len(subjects)), [subjects]))

    def _expected(self, new: NewCurves, cases: xr.DataArray) -> FData:
        link = new.link(self._design.expanded(self._coefs))
        return self._curves(new.mean(link, self._effects), cases)

    @cached_property
    def fitted(self) -> FData:
        """The fitted curves, with any random ones; with a family, probabilities or rates."""
        cases = NewCurves(self._design, self._columns, self._groups, self._offsets)
        return self._expected(cases, self._cases)

    @property
    def residuals(self) -> FData | xr.DataArray:
        """The responses less the fitted curves: curves, or readings if y was those."""
        if (data := self._readings) is None or not is_single(self._response):
            return self._response - self.fitted
        fitted = data.at_cells(self.fitted.basis, self.fitted.coefs.values)
        return data.like_data(data.values - fitted, "residual")

    @cached_property
    def r2(self) -> float:
        """The share of the variance about the mean curve that `fitted` explains.

        It is that of the readings, if those were fitted. For a family it is that of the deviance.
        """
        return curve_prediction.explained(self._design, self._fit)

    @cached_property
    def cv_rmse(self) -> float:
        """The root of the mean integrated squared error in predicting cases that are left out.

        Clusters and subjects are left out whole. It is infinite if a curve cannot be predicted.
        """
        return curve_prediction.cv_rmse(self._design, self._fit)

    @cached_property
    def _doubts(self) -> list[str]:
        return [] if self._design.estimator else self._design.doubts("serial=True", self._fit)

    @cached_property
    def _dofs(self) -> dict[str, float]:
        return {name: self._fit.dof_of([k]) for k, name in enumerate(self._pars)}

    @cached_property
    def _tested(self) -> ScoreTests:
        return ScoreTests(self._fit)

    def _band_notes(self, names: Iterable[str]) -> list[str]:
        odd = [k for k in names if abs(self._fit.confounding(list(self._pars).index(k))) > _CLEAR]
        return [
            f"The effect of {name} is mostly that of its movements within a curve. Between curves "
            f'it is clearly another. Add ff({name}), or use lam="cv" to regress at each point.'
            for name in odd
        ]

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        own = self._fit.covariance
        back = self._design.from_engine(self._fit.design)
        return back @ own.total @ back.T, back @ own.sampling @ back.T

    def stderr(
        self, t: Grid = None, sigma_e: ArrayLike | None = None, y2c_map: ArrayLike | None = None
    ) -> xr.Dataset:
        """Return the coefficient functions' standard errors as in R, without smoothing bias.

        For fda's estimator all the cases share the covariance of the residual curves, or one that
        is given. A fit to readings has the sandwich's, as does one with ``cluster`` or ``serial``.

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
        design = self._design
        if sigma_e is None and y2c_map is None:
            if self._state is None and design.estimator is None and self._sampling_weights is None:
                return self._stderr(t, curve_prediction.as_in_r(design, self._coefs))
            return self._stderr(t, self._covariances[1])
        if design.estimator is not None or is_single(self._response) or design.sides:
            raise ValueError("sigma_e is for a fit's curves with independent errors; leave it out.")
        shape = np.asarray(y2c_map).shape
        fits = len(shape) == 2 and shape[0] == self._response.basis.nbasis
        if sigma_e is None or not fits or np.shape(sigma_e) not in ((), shape[1:] * 2):
            raise ValueError(
                "Give sigma_e, a number or a points x points matrix, together with the y2c_map "
                "of the response's fit."
            )
        matrix = np.asarray(y2c_map)
        values, vectors = np.linalg.eigh(matrix.dot(np.asarray(sigma_e)) @ matrix.T)
        root = vectors * np.sqrt(np.maximum(values, 0))
        return self._stderr(t, curve_prediction.as_in_r(design, self._coefs, root))

    def predict(
        self,
        x: Covariates,
        interval: Interval | None = None,
        level: float = 0.95,
        *,
        t: Grid = None,
        weights: Weights | None = None,
    ) -> Any:
        """Return the expected curves of new cases: with a family, probabilities or rates.

        A subject that the fit has seen gets its random curve. A prediction interval is for a new
        smooth curve if y was complete curves, and else for a new reading.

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
        new = NewCurves(self._design, *split_columns(self._recipe, columns))
        curves = self._expected(new, cases)
        if interval is None:
            return curves
        single = choice(interval, "interval", get_args(Interval)) == "prediction"
        if single and not self._gaussian:
            raise ValueError(
                f"The {self.family} family fixes only the mean of a new reading, and not its "
                'distribution; use interval="confidence".'
            )
        t = grid_points(self._response.basis) if t is None else t
        at = locate(self._response.basis, as_points(t, "t"), wrap=True)
        within_limit("The intervals", "ask for fewer points", len(columns), len(at), len(cases))
        critical = quantile(1 - fraction(level, "level"), self._prediction_dof(single))
        variance, estimate = new.variance(at, self._covariances[0]), curves(t)
        subjects = new.of_subjects(self._fit, at, single)
        if single:
            data = self._readings
            smooth = data is None or (not is_single(self._response) and is_complete(data))
            spread = self._fit.spread.at(self._design.engine_columns(new.columns))
            own = own_variance(self._design, self._fit, self._coefs, at, smooth)
            variance = variance + np.outer(own, spread / self._new_weights(weights, cases))
        family, mean = FAMILIES[self.family], estimate.values
        if not self._gaussian:
            mean = np.clip(mean, 1e-300, 1 - 1e-16 if self.family == "binomial" else None)
        slope = 1 if family.multiplied else family.variance(mean).reshape(variance.shape)
        eta, variance = family.link(mean), variance + subjects / slope
        return self._interval(estimate, eta, variance, critical, level=level, kind=interval)

    def _frames(self) -> dict[str, pd.DataFrame]:
        places = {name: k for k, name in enumerate(self._pars)}
        tests = {name: self._tested.test([places[name]], []) for name in self._shown_terms}
        shares, slices = self._fit.fit.system.shares, self._fit.design.slices
        table = test_table(tests).drop(columns="df_denom").rename_axis(None)
        table.columns = ["F", "df of the test", "P-value"]
        table.insert(0, "effective df", [shares[slices[places[k]]].sum() for k in tests])
        table.insert(0, "lam", [getattr(self._pars[name], "lam", None) for name in tests])
        return {"Coefficient functions, each tested against 0": table}

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"Response": self._response.coefs.name or "y"}
        facts |= {} if self._gaussian else {"Family": self.family}
        facts |= {"Curves": len(self._cases)}
        facts |= {} if self._state is None else {"Readings": self._design.cells.totals.count}
        facts |= {f"Subjects of {k}": int(codes.max()) + 1 for k, codes in self._groups.items()}
        explained = {"R^2" if self._gaussian else "Deviance explained": self.r2}
        return facts | super()._facts() | {"Terms": len(self._pars)} | explained
