"""What the results of fregress share."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array
from .._support.checks import choice, listing, number
from .._support.reported import Labels, Reported, plot_method
from ..basis.fdpar import FDPar
from ..basis.floats import function_labels
from ..fdata.access import argument_of
from ..fdata.bivariate import BiFData
from ..fdata.components import is_functional
from ..fdata.core import FData, assemble
from ..fdata.labels import Argument, labelled
from ..inference.bands import BandPoints
from ..inference.contrast import Contrast
from ..inference.dependence import Dependence
from ..inference.surfaces import SurfaceTerm
from ..smoothing.counts import KNOWN_DOF
from .anova import Test, test_table
from .cases import as_weights, case_dim, find_cases, named_like, split_matrices
from .covariates import Recipe
from .families import FAMILIES
from .formula import in_words, spelling
from .inputs import Terms
from .readings import new_curves
from .terms import KEPT

Interval: TypeAlias = Literal["prediction", "confidence"]


class Regression(Reported):
    """What regressions with either kind of response share."""

    _response: Any
    _cases: xr.DataArray
    _recipe: Recipe
    _columns: dict[str, Any]
    _pars: dict[str, FDPar | None]
    _weights: Array
    _coefs: Array
    _spans: dict[str, Array]
    _dependence: Dependence | None
    _dropped: int  # incomplete cases
    _notes: tuple[str, ...]  # that the fit warned of
    _offsets: tuple[Any, ...]
    _groups: dict[str, Array]  # each case's level in each random term
    _sampling_weights: Array | None
    family: str
    converged: bool

    @property
    def _design(self) -> Terms:
        raise NotImplementedError

    @property
    def _shared(self) -> dict[str, Any]:
        """What the terms of either kind of response are made of."""
        kept = {name: getattr(self, f"_{name}") for name in (*KEPT, "pars")}
        return kept | {"family": self.family}

    @property
    def _gaussian(self) -> bool:
        return self.family == "gaussian"

    def _names(self, name: str) -> list[str]:
        """Return the labels of a term's coefficients in its basis."""
        par = self._pars[name]
        return [f"{name}:{f}" for f in par.basis.names] if par else [name]

    @cached_property
    def _slices(self) -> dict[str, slice]:
        """Where each term is among the coefficients of the terms' bases."""
        ends = np.cumsum([len(self._names(name)) for name in self._pars])
        return {name: slice(a, b) for name, a, b in zip(self._pars, [0, *ends], ends, strict=False)}

    def _expanded(self, covariance: Array) -> Array:
        """Return a covariance of the model's coefficients as one of the bases'."""
        expanded = self._design.expanded
        return expanded(expanded(covariance).T) if self._spans else covariance

    @property
    def _covariances(self) -> tuple[Array, Array]:
        """The covariance for bands, and the one without an allowance for smoothing bias."""
        raise NotImplementedError

    @property
    def _tested(self) -> Any:
        """What tests the terms, by their places."""
        raise NotImplementedError

    @property
    def _doubts(self) -> list[str]:
        """A note, if cases that were taken as independent are not."""
        raise NotImplementedError

    @property
    def _dofs(self) -> dict[str, float]:
        """The degrees of freedom of each column; NaN if its error cannot be estimated."""
        raise NotImplementedError

    def _check_estimable(self, names: Iterable[str]) -> None:
        for name in names:
            if self._design.estimator is not None and np.isnan(self._dofs[name]):
                raise self._design.estimator.no_residuals(f"the term {name}")

    def _prediction_dof(self, single: bool) -> float:
        """Return the degrees of freedom of an expected response, or of a ``single`` new one."""
        self._check_estimable(self._pars)
        # A new case's own error outweighs that of the fit, and all the residuals show it.
        return (max if single else min)(self._dofs.values(), default=KNOWN_DOF)

    def anova(self) -> pd.DataFrame:
        """Test each whole term, such as all the levels of a factor, beside the others.

        A term is adjusted for all but the interactions that hold it (type II). The test is an F
        test or, for a scalar response with a family, a likelihood ratio. It lets groups vary
        unlike, and respects ``cluster``, ``serial`` and ``sampling_weights``.

        A function is tested in its 2, 4, 8, ... smoothest directions, and the p-values are
        combined. So the choice of ``lam`` cannot flatter it. For fda's estimator the test is of
        the integrated square. A random intercept is tested by its restricted likelihood ratio.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``df_denom`` and ``pvalue``; NaN for a term that one cluster
            alone determines. A likelihood ratio is divided by its ``df``. Of combined tests, the
            first three are those of the clearest.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> model = fdf.fregress(fdf.datasets.growth().height, "~ sex")
        >>> bool(model.anova().pvalue["sex"] < 1e-6)
        True
        """
        return test_table(self._tests)

    @cached_property
    def _tests(self) -> dict[str, Test]:
        place = list(self._pars).index
        tests = {}
        for name, columns in self._design.whole_terms.items():
            above = self._design.interactions_of(columns[0])
            tests[name] = self._tested.test(list(map(place, columns)), list(map(place, above)))
        return tests

    @property
    def beta(self) -> dict[str, Any]:
        """The coefficient functions and those of ``s()``, by term. A surface is a `BiFData`."""
        return {name: self._function(name) for name in self.lam}

    def _function(self, name: str) -> Any:
        par, smooth, design = self._pars[name], self._recipe.special(name), self._design
        assert par is not None
        like = self._response if isinstance(self._response, FData) else self._columns[name]
        values = design.expanded(self._coefs)[self._slices[name]]
        axis = xr.Variable("basis", function_labels(par.basis))
        coefs = labelled(values, [axis], "effect" if smooth else "coefficient")
        argument = Argument(smooth.argument) if smooth else argument_of(like)
        return assemble(coefs, par.basis, argument, "contrast")

    @property
    def lam(self) -> dict[str, Any]:
        """Each coefficient function's smoothing parameter."""
        return {name: par.lam for name, par in self._pars.items() if par}

    def _label_square(self, covariance: Array) -> xr.DataArray:
        names = [label for name in self._pars for label in self._names(name)]
        coords = {"coef": names, "coef_2": names}
        return xr.DataArray(self._known(covariance), coords, ("coef", "coef_2"))

    def _known(self, covariance: Array) -> Array:
        """Return an expanded covariance, with NaN where the residuals cannot show it."""
        result = self._expanded(covariance).copy()
        for name, own in self._slices.items():
            if self._design.estimator is not None and np.isnan(self._dofs[name]):
                result[own] = result[:, own] = np.nan
        return result

    @property
    def cov(self) -> xr.DataArray:
        """The covariance of all the coefficients, coef x coef_2, as the bands use it."""
        return self._label_square(self._covariances[0])

    @property
    def se(self) -> xr.DataArray:
        """Their standard errors. For those of a function's values, see ``term(name).band()``."""
        cov = self.cov
        return xr.DataArray(np.sqrt(np.diag(cov).clip(0)), [cov.get_index("coef")], name="se")

    def term(self, name: str) -> Any:
        """Return one coefficient function or smooth term, with its bands and tests.

        The name is the formula's text. The bands allow for smoothing bias. They are for the best
        function that the term's basis or harmonics can make. The Wald test takes ``lam`` as given.

        Returns
        -------
        Contrast
            Or a `SurfaceTerm`, for ``s()`` and ``ff()`` with curves as the response.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> anova = fdf.fregress(fdf.smooth_basis(fdf.datasets.growth().height), "~ sex", lam=1e-3)
        >>> bool(anova.term("sex[T.girl]").band(18).upper < -10)
        True
        """
        if isinstance(name, str) and name not in self.lam:
            name = {spelling(term): term for term in self.lam}.get(spelling(name), name)
        fd = self._function(choice(name, "name", self.lam))
        own = self._slices[name]
        total, null = (self._expanded(block)[own, own][None] for block in self._covariances)
        self._check_estimable([name])
        if isinstance(fd, BiFData):
            return self._surface_term(name, total[0])
        kind = "between curves" if isinstance(self._response, FData) else "penalised"
        return Contrast(
            fd,
            target="smooth" if self._recipe.special(name) else "coefficient",
            cov_type=kind if self._design.estimator is None else self._design.estimator.cov_type,
            weights=None,
            removed=None,
            correction=None,
            _cov=total,
            _null=null,
            _dof=np.array([self._dofs[name]]),
            _name=name,
            _notes=(*self._notes, *self._doubts, *self._band_notes([name])),
            _metric=self._metric(name),
            _words=in_words(name, self._recipe.all_levels),
        )

    def _surface_term(self, name: str, covariance: Array) -> SurfaceTerm:
        raise NotImplementedError

    def _band_notes(self, names: Iterable[str]) -> list[str]:
        raise NotImplementedError

    def _metric(self, name: str) -> Array | None:
        """Return a root of the metric for a function's Wald test, if its usual one will not do."""
        return None

    def _stderr(self, t: Any, covariance: Array) -> xr.Dataset:
        result, covariance = {}, self._known(covariance)
        for name, fd in self.beta.items():
            if isinstance(fd, BiFData):
                continue
            points, own = BandPoints.at(fd.basis, t, 0), self._slices[name]
            variance = points.moments(covariance[own, own])[0][np.argsort(points.order)]
            like = fd(points.t)
            result[name] = like.copy(data=np.sqrt(np.maximum(variance, 0)).reshape(like.shape))
        return xr.Dataset(result)

    def _new_columns(self, x: Any) -> tuple[dict[str, Any], xr.DataArray]:
        recipe = self._recipe
        names = list(recipe.extras if recipe.inputs is None else recipe.inputs)
        functions = {name for name, own in self._columns.items() if isinstance(own, FData)}
        curves = [name for name in names if name in functions or recipe.wholes.get(name) == ()]
        readings = isinstance(x, xr.DataArray) and len(curves) == 1 and recipe.readings
        if curves and not recipe.readings and getattr(x, "ndim", 0) > 1 and hasattr(x, "dims"):
            raise TypeError(
                "x holds readings, but the model took curves; smooth them as those were."
            )
        # The coordinates of curves may hold the other covariates.
        if is_functional(x) or readings:
            given = named_like([x], curves) if curves else {}
        elif not (given := named_like(x, names or list(recipe.table))):
            if names or recipe.table:
                raise ValueError("x is empty; give the new cases' covariates by name.")
            x = np.zeros(1)  # a model of the intercept alone predicts one new case
        dim = self._cases.dims[0]
        for name in filter(given.__contains__, curves):
            given[name] = new_curves(given[name], name, recipe.readings.get(name), dim)
        given = split_matrices(given, case_dim(list(given.values())) or dim)
        cases = find_cases(given or {"x": x})
        for name, value in given.items():
            if not is_functional(value) and np.ndim(value) == 0:  # one value serves every case
                given[name] = [value.item() if hasattr(value, "coords") else value] * len(cases)
        return recipe.columns(given, cases, self._columns), cases

    @staticmethod
    def _new_weights(weights: Any, cases: xr.DataArray) -> Array:
        if weights is None or np.ndim(weights) == 0:
            weight = number(1 if weights is None else weights, "weights", positive=True)
            return np.full(len(cases), weight)
        return as_weights(weights, cases.get_index(cases.dims[0]))

    def _interval(
        self, like: xr.DataArray, eta: Array, variance: Array, critical: Array, **attrs: Any
    ) -> xr.Dataset:
        """Return a linear predictor's interval as one of the mean; se is by the delta method."""
        family, se = FAMILIES[self.family], np.sqrt(np.maximum(variance, 0)).reshape(like.shape)
        lower, upper = (family.mean(eta + sign * critical * se) for sign in (-1, 1))
        parts = {"se": se * family.variance(like.values), "lower": lower, "upper": upper}
        arrays = {name: like.copy(data=values) for name, values in parts.items()}
        return xr.Dataset({"estimate": like, **arrays}, attrs=attrs)

    @plot_method("terms")
    def plot(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        kind: str = "terms",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw each coefficient function with its band; return the axes, or the figure for several.

        The ``regions`` where a term differs from 0 are shaded.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> figure = fdf.fregress(heights, "~ sex", lam=1).plot()
        """
        from ..plotting.style import panel_grid

        if not self._shown_terms:
            raise ValueError("The model has no coefficient function to draw; see summary().")
        figure, axes = panel_grid(len(self._shown_terms), ax)
        for panel, name in zip(axes, self._shown_terms, strict=True):
            term = self.term(name)
            own = {} if isinstance(term, SurfaceTerm) else {"t": t}
            term.plot(level, simultaneous, ax=panel, **own)
        return figure if len(axes) > 1 else axes[0]

    @property
    def _shown_terms(self) -> list[str]:
        return [name for name in self.lam if not np.isnan(self._dofs[name])]

    def _remarks(self) -> list[str]:
        notes = [*self._notes, *self._doubts, *self._band_notes(self._pars)]
        if self._dependence is not None:
            notes.append(f"Bands and tests assume that {self._dependence.assumption}.")
        unknown = [name for name, dof in self._dofs.items() if np.isnan(dof)]
        if self._design.estimator is not None and unknown:
            notes.append(str(self._design.estimator.no_residuals(listing(unknown))))
        return notes

    def _estimates(self, t: Grid) -> dict[str, Any]:
        terms = {name: self.term(name) for name in self._shown_terms}
        smooth = [name for name, own in terms.items() if getattr(own, "target", "") == "smooth"]
        fitted = {"fitted": self.fitted}  # type: ignore[attr-defined]  # each subclass has it
        return terms | {name: terms[name].band() for name in smooth} | fitted

    def _facts(self) -> dict[str, Any]:
        dropped = {"Incomplete cases dropped": self._dropped} if self._dropped else {}
        sampled = {} if self._sampling_weights is None else {"Errors": "design-based"}
        return dropped | ({} if self._dependence is None else self._dependence.facts) | sampled
