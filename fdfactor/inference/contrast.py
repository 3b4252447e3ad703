"""An estimated function with its covariance: intervals, bands and tests."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._support.aliases import Grid, Panels, Points
from .._support.arrays import Array, dense, triangle
from .._support.checks import fraction, label_text
from .._support.points import as_points
from .._support.reported import Labels, Reported, band_title, plot_method
from ..basis.floats import design_at, grid_points, label_square, locate, penalty_root
from ..basis.integration import as_interval, inner_products, integrals
from ..basis.lfd import Lfd, Operator
from ..fdata.access import curve_labels, curves_of, is_single, one_variable, table_of
from ..fdata.core import FData
from ..observations.values import as_values
from . import bands
from .bands import BandPoints, HotellingField

if TYPE_CHECKING:
    from .._support.summary import Summary

Correction: TypeAlias = Literal["holm", "bonferroni", "sidak", "holm-sidak", "fdr_bh", "fdr_by"]
CORRECTIONS = get_args(Correction)
_TARGETS = {
    "projection": ("Projection", "C M_F b"),
    "contrast": ("Contrast", "C b"),
    "population": ("Population contrast", "E(C b)"),
    "coefficient": ("Coefficient function", "beta(t)"),
    "smooth": ("Smooth term", "f(x)"),
    "jump": ("Jump", "after - before"),
}


class Contrast(Reported):
    """A weighted sum of curves, with its uncertainty; or several, along ``contrast``.

    It comes from a fit's ``contrast``, ``project`` or ``population_contrast``. With several sums
    and a `correction`, p-values are adjusted by it, and intervals and bands by Bonferroni's rule.

    Attributes
    ----------
    fd : FData
        The estimated function.
    target : str
        "contrast", "projection", "population", "jump"; in a regression, "coefficient" or "smooth".
    cov_type : str
        "asymptotic" (the paper's), "penalised", "between curves", "between clusters" or "serial".
    weights : DataArray
        The weight on each curve: ``b``, or for a projection ``M_F b`` with the estimated scores.
    removed : DataArray
        The share of the squared length of ``b`` that projection took away.
    correction : str or None

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
    >>> difference = fit.contrast({"Victoria": 1, "Halifax": -1})
    >>> bool(difference.band(200).upper < 0)
    True
    """

    fd: FData
    target: str
    cov_type: str
    weights: xr.DataArray | None
    removed: xr.DataArray | None
    correction: str | None
    _cov: Array  # contrasts x basis x basis
    _null: Array  # the covariance that the Wald test assumes where the true function is 0
    _dof: Array
    _name: str
    _notes: tuple[str, ...]
    _metric: Array | None = None  # a root of the Wald test's, where `_cov` is too noisy for it
    _words: str = ""  # for a title, where the name is a formula's
    _spread: Array | None = None  # like `_cov`: that of the curves within their populations
    _joint: Array | None = None  # of several variables together, which then stand as the sums do

    @property
    def coef(self) -> xr.DataArray:
        """The estimated coefficients."""
        return self.fd.coefs

    @property
    def cov(self) -> xr.DataArray:
        """Their covariance, basis x basis_2 (x contrast)."""
        blocks = [label_square(self.fd.basis, block) for block in self._cov]
        if is_single(self.fd):
            return blocks[0].assign_attrs(cov_type=self.cov_type)
        stacked = xr.concat(blocks, self.coef[self.coef.dims[1]]).transpose(..., self.coef.dims[1])
        return stacked.assign_attrs(cov_type=self.cov_type)

    @property
    def se(self) -> xr.DataArray:
        """Their standard errors."""
        values = np.sqrt(np.maximum(np.einsum("mkk->km", self._cov), 0))
        return self.coef.copy(data=values.reshape(self.coef.shape)).rename("se")

    @property
    def _comparisons(self) -> int:
        return len(self.fd) if self.correction else 1

    def conf_int(self, level: float = 0.95) -> xr.DataArray:
        """Return an interval for each coefficient: basis (x contrast) x bound.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> fit.contrast({"boy01": 1}).conf_int().bound.values.tolist()
        ['lower', 'upper']
        """
        alpha = (1 - fraction(level, "level")) / self._comparisons
        half = bands.quantile(alpha, self._dof) * self.se.values
        bounds = [self.coef.copy(data=self.coef.values + sign * half) for sign in (-1, 1)]
        names = pd.Index(["lower", "upper"], name="bound", dtype=object)
        return xr.concat(bounds, names).transpose(..., "bound")

    def band(
        self, t: Grid = None, level: float = 0.95, simultaneous: bool = False, deriv: Operator = 0
    ) -> xr.Dataset:
        """Return the function's ``estimate``, ``se``, ``lower`` and ``upper``.

        Parameters
        ----------
        t : scalar or sequence, optional
            A fine grid by default.
        level : float
        simultaneous : bool
            Cover all of `t` at once, not each point on its own.
        deriv : int or Lfd

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> list(fit.contrast({"boy01": 1, "girl01": -1}).band([10, 18]))
        ['estimate', 'se', 'lower', 'upper']
        """
        points = BandPoints.at(self.fd.basis, t, deriv)
        moments = np.stack([points.moments(block) for block in self._cov], axis=-1)
        count = self._comparisons if simultaneous or self._joint is None else 1
        estimate = self.fd(points.t, deriv)
        return bands.make_band(estimate, points, moments, self._dof, level, simultaneous, count)

    def effect_size(
        self, t: Grid = None, level: float = 0.95, simultaneous: bool = False
    ) -> xr.Dataset:
        """Return a population contrast over the pooled standard deviation, as `band` does.

        This is Cohen's d at each point. Its band allows for the error in both.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> gap = fit.population_contrast(fit.group_weights("sex", "boy", "girl"))
        >>> round(float(gap.effect_size(18).estimate), 1)
        2.2
        """
        if self._spread is None:
            raise ValueError("An effect size is for populations; call population_contrast.")
        band = self.band(t, level, simultaneous)
        design = dense((points := BandPoints.at(self.fd.basis, t, 0)).design)
        variances = bands.stacked_moments(design, self._spread)[0][np.argsort(points.order)]
        sd = np.sqrt(np.where(variances > 0, variances, np.nan)).reshape(band.se.shape)
        size = (band.estimate / sd).drop_attrs(deep=False).rename("effect size")
        se = np.sqrt((band.se.values / sd) ** 2 + size.values**2 / (2 * self._dof.squeeze()))
        critical = ((band.upper - band.estimate) / band.se).values
        return bands.band_about(size, se, critical, level, simultaneous)

    def _field(self, points: BandPoints) -> HotellingField:
        assert self._joint is not None
        return HotellingField(dense(points.design), self.coef.values, self._joint, self._dof[0])

    def regions(self, t: Grid = None, level: float = 0.95, deriv: Operator = 0) -> pd.DataFrame:
        """Return the stretches where the function differs from 0: ``start``, ``end``, ``pvalue``.

        They are where the simultaneous band leaves out 0. So the chance that any of them holds a
        point without a difference is at most ``1 - level``. A p-value is that of the stretch's
        clearest point, adjusted for all the points, and for several contrasts as their bands are.

        For several variables they are where Hotelling's statistic is too large for chance. The
        column ``variable`` names those whose own band leaves out 0 there, or says "together".

        Parameters
        ----------
        t, level, deriv : as for `band`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> gap = fit.population_contrast(fit.group_weights("sex", "boy", "girl"))
        >>> gap.regions().round().iloc[-1].tolist()
        [14.0, 18.0, 0.0]
        """
        points, alpha = BandPoints.at(self.fd.basis, t, deriv), 1 - fraction(level, "level")
        where, tables = as_points(points.t, "t")[points.order], []
        if self._joint is not None:
            field, band = self._field(points), self.band(where, level, True, deriv)
            heights = field.statistic
            table = bands.regions_of(where, heights, field.critical(alpha), field.pvalues(heights))
            return bands.with_variables(table, where, (band.lower * band.upper > 0).to_pandas())
        for coefs, cov, dof in zip(table_of(self.fd).values.T, self._cov, self._dof, strict=True):
            moments = points.moments(cov)
            ratios = points.design @ coefs / np.sqrt(np.where(moments[0] > 0, moments[0], np.inf))
            critical = float(bands.simultaneous_quantile(moments, alpha / self._comparisons, dof))
            pvalues = self._comparisons * bands.simultaneous_pvalues(np.abs(ratios), moments, dof)
            tables.append(bands.regions_of(where, ratios, critical, pvalues))
        if is_single(self.fd):
            return tables[0]
        return pd.concat(tables, keys=curve_labels(self.fd), names=["contrast"])

    def _functionals(
        self, gamma: Any, at: Any, deriv: Operator, over: Any
    ) -> tuple[Array, list[str]]:
        basis = self.fd.basis
        if sum(item is not None for item in (gamma, at, over)) != 1:
            raise ValueError("t_test needs exactly one of gamma, at= (points) and over= (a range).")
        if at is not None:
            points = as_points(at, "at")
            design = design_at(basis, locate(basis, points, "at", wrap=True), deriv)
            return dense(design), [f"at {label_text(x)}" for x in points]
        if over is not None:
            return integrals(basis, deriv, as_interval(basis, over))[None], ["integral"]
        if isinstance(gamma := curves_of(gamma), FData):
            one_variable(gamma, "gamma")
            rows = (inner_products(basis, gamma.basis, deriv) @ table_of(gamma).values).T
            return rows, [f"product with {name}" for name in curve_labels(gamma)]
        if Lfd(deriv).order:
            raise ValueError(
                "deriv does not apply to a vector gamma; use it with at=, over= or an FData."
            )
        if isinstance(gamma, xr.DataArray) and "basis" in gamma.dims:
            gamma = gamma.transpose(..., "basis")
            if set(gamma.get_index("basis")) == set(basis.names):
                gamma = gamma.sel(basis=basis.names)
        rows = np.atleast_2d(as_values(gamma, "gamma"))
        if rows.shape[1:] != (basis.nbasis,) or not np.isfinite(rows).all():
            raise ValueError(
                f"gamma has shape {np.shape(gamma)} or is not finite; give {basis.nbasis} numbers, "
                "one for each basis function, or use at= for the value at a point."
            )
        return rows, [f"gamma {i}" for i in range(len(rows))]

    def t_test(
        self,
        gamma: ArrayLike | FData | None = None,
        value: ArrayLike = 0.0,
        *,
        at: Points | None = None,
        over: Points | None = None,
        deriv: Operator = 0,
    ) -> Any:
        """Test linear functionals of the function.

        Parameters
        ----------
        gamma : vector, matrix or FData, optional
            Weights on the coefficients, a row for each test; or functions to take inner products
            with.
        value : float or sequence
            The functional's value under the null.
        at : scalar or sequence, optional
            In place of `gamma`: the value at these points.
        over : pair, optional
            In place of `gamma`: the integral over this range.
        deriv : int or Lfd
            Applied to the function first.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With several contrasts, ``pvalue`` is corrected and ``pvalue_raw`` is not.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> gap = fit.population_contrast(fit.group_weights("sex", "boy", "girl"))
        >>> bool(gap.t_test(at=18).pvalue < 1e-6)
        True
        """
        from .hypotheses import t_results

        rows, names = self._functionals(gamma, at, deriv, over)
        effect = (rows @ table_of(self.fd).values).T.ravel()
        variance = np.sum((rows @ self._cov) * rows, axis=-1).ravel()
        if not (variance > 0).all():
            raise ValueError(
                "The functional has no variance, so there is nothing to test; check that it is "
                "not 0."
            )
        null = as_values(value, "value").ravel()
        if null.size not in (1, effect.size) or not np.isfinite(null).all():
            raise ValueError(
                f"value={value!r} does not fit; give one number, or one for each of {effect.size} "
                "tests."
            )
        if not is_single(self.fd):
            names = [f"{contrast}: {name}" for contrast in curve_labels(self.fd) for name in names]
        correction = None if is_single(self.fd) else self.correction
        dof = np.repeat(self._dof, len(rows))
        return t_results(effect, np.sqrt(variance), null, dof, names, correction)

    def wald_test(self) -> Any:
        """Test that the whole function is zero.

        Smoothing shrinks the estimate, so the F test has effective degrees of freedom, which
        equal the number of basis functions when ``lam`` is 0. A population contrast is tested
        by its integrated square. For a regression's term it takes ``lam`` as given, and so rejects
        too often with a scalar response; ``anova`` does not. Several variables get one test, by the
        largest of Hotelling's statistics, given as an F; its p-value allows for all the points.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Or, for several contrasts, a ``WaldTestResults`` with corrected p-values.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> bool(fit.contrast({"boy01": 1, "boy02": -1}).wald_test().pvalue < 0.001)
        True
        """
        from .hypotheses import f_results, inverse_root, quadratic_test

        if not np.einsum("mkk->m", self._null).all():
            raise ValueError(
                "The estimate has no variance, as the data have no noise; there is nothing to test."
            )
        if self._joint is not None:
            field = self._field(BandPoints.at(self.fd.basis, None, 0))
            largest = field.statistic.max(keepdims=True)
            dofs = np.array([[field.count], [field.dof]])
            test = f_results(largest * field.scale, dofs[0], dofs[1], None, None)
            test.pvalue = float(field.pvalues(largest)[0])
            return test
        population = self.cov_type in ("between curves", "between clusters", "serial")
        root = self._metric
        root = penalty_root(self.fd.basis, Lfd(0)) if population and root is None else root
        roots = [inverse_root(block) if root is None else triangle(root) for block in self._cov]
        tests = map(quadratic_test, table_of(self.fd).values.T, roots, self._null)
        statistic, numerator = np.array(list(tests)).T
        denominator = self._dof * (numerator if population and self._metric is None else 1)
        names = None if is_single(self.fd) else curve_labels(self.fd)
        return f_results(statistic, numerator, denominator, names, self.correction)

    def summary(self, level: float = 0.95) -> Summary:
        """Return a statsmodels summary: what was estimated, its test, and nine of its values.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> "C b" in fit.contrast({"boy01": 1, "boy02": -1}).summary().as_text()
        True
        """
        from .._support.summary import Summary

        facts, test = self._facts(), self.wald_test()
        if self._joint is not None:
            facts |= {"Largest F (Hotelling)": test.fvalue, "P-value": test.pvalue}
            frames = {"Regions that differ": self.regions(None, level)}
        elif is_single(self.fd):
            facts |= {"F (function is 0)": test.fvalue, "Effective df": test.df_num}
            facts["P-value"] = float(test.pvalue)
            band = self.band(grid_points(self.fd.basis, 9), level)
            frames = {band_title(band, "Values"): band.reset_coords(drop=True).to_dataframe()}
        else:
            table = test.table.rename(columns={"statistic": "F", "df_constraint": "effective df"})
            if self.target == "projection" and self.removed is not None:
                table["share of b removed"] = self.removed.values
            frames = {"Tests that each function is 0": table.drop(columns="df_denom")}
        return Summary(_TARGETS[self.target][0], facts, frames, self._notes)

    @plot_method("band")
    def plot(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        deriv: Operator = 0,
        *,
        kind: str = "band",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the function with its band; return the axes, or the figure for several variables.

        Where 0 is in view, the `regions` that differ from it are shaded.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> ax = fit.contrast({"boy01": 1, "boy02": -1}).plot(simultaneous=True)
        """
        from ..plotting.curves import draw_band
        from ..plotting.style import panels

        band = self.band(t, level, simultaneous, deriv)
        subject = self._words or _TARGETS[self.target][0] + f": {self._name}" * bool(self._name)
        low, high = float(band["lower"].min()), float(band["upper"].max())
        crosses = low < 0.5 * high and high > 0.5 * low and self._name != "Intercept"
        shaded = self._joint is not None or (crosses and is_single(self.fd))
        regions = self.regions(t, level, deriv) if shaded else None
        if self._joint is None:
            title = band_title(band, subject)
            return draw_band(band, ax=ax, title=title, zero=crosses, regions=regions)
        figure, axes = panels(1, len(self.fd), ax)
        for k, (panel, name) in enumerate(zip(axes, curve_labels(self.fd), strict=True)):
            title = band_title(band, f"{name}: {self._name or 'contrast'}")
            own = band.isel({self.coef.dims[1]: k})
            draw_band(own, ax=panel, title=title, zero=True, regions=regions)
        return figure

    def _estimates(self, t: Grid) -> dict[str, Any]:
        found = {"": (band := self.band(t)), "target": self.target, "cov_type": self.cov_type}
        if self._joint is not None:
            field = self._field(points := BandPoints.at(self.fd.basis, t, 0))
            like = band.se.isel({self.coef.dims[1]: 0}, drop=True).drop_attrs(deep=False)
            statistic = field.statistic[np.argsort(points.order)]
            found["hotelling"] = like.copy(data=statistic.reshape(like.shape))
        return found

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"Estimate of": _TARGETS[self.target][1]}
        if not is_single(self.fd) and self._joint is None:
            facts |= {"Contrasts": len(self.fd), "Correction": self.correction or "none"}
        elif self._name:
            title = {"coefficient": "Term", "smooth": "Term", "jump": "At"}.get(self.target, "b")
            facts[title] = self._name
        if self.target == "projection" and is_single(self.fd) and self.removed is not None:
            facts["Share of b removed"] = f"{float(self.removed):.1%}"
        return facts | {"Covariance": self.cov_type, "Basis functions": self.fd.basis.nbasis}


def with_notes(found: Contrast, *notes: str) -> Contrast:
    """Return it with these notes before its own."""
    return replace(found, _notes=(*notes, *found._notes))
