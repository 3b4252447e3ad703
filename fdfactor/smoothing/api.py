"""smooth_basis and its result."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

import numpy as np
import xarray as xr

from .._support.aliases import Data, FitPlot, Length, Panels, Points, Weights
from .._support.arrays import dense, interleave
from .._support.checks import warn, within_limit
from .._support.progress import watched
from .._support.reported import plot_method
from ..basis.fdpar import BasisLike, Lam
from ..basis.floats import function_labels
from ..basis.lfd import Operator
from ..observations import Observations, observe, split_arguments
from ..solvers.criteria import choose
from ..solvers.dispatch import solver_for
from ..solvers.lam import Rule
from .counts import Family, RateResult, check_options, family_name, read_counts, smooth_counts
from .fitting import Fitter, Settings, read_settings
from .model import Model
from .noise import NoiseLike
from .posing import check_basis, lam_of_each, pose, report_empty, surveyed, wanted_basis
from .result import FitResult, result_of


class SmoothResult(FitResult):
    """The result of `smooth_basis`.

    Attributes
    ----------
    fd : FData
        The smooth curves.
    lam : float or DataArray
        One for each of several variables, where it was chosen from the data.
    lfd : Lfd

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis(fdf.datasets.growth().height, df=12)
    >>> round(fit.df, 6), fit.residuals.dims
    (12.0, ('age', 'child'))
    """

    @property
    def y2c_map(self) -> xr.DataArray:
        """The matrix, basis x points, that takes a raw curve to its coefficients.

        Where variables have their own ``lam``, they are a third dimension.
        """
        maps = []
        for model in self._models if np.ndim(self.lam) else self._models[:1]:
            problem = model.placed.problem
            if any(m.placed.problem.gaps or not m.smoothing.ordinary for m in self._models):
                raise ValueError(
                    "Curves with gaps, outliers, their own weights, noise= or pool= have no common "
                    "y2c_map; use band."
                )
            within_limit("y2c_map", "use band for standard errors", *problem.design.matrix.shape)
            solver = model.smoother.solver_of(problem)
            _, inverse = next(solver.inverses(model.smoothing.lam, model.sigma2))
            columns = (inverse @ dense(problem.design.matrix).T).T
            columns = model.placed.lengthen(problem.design.weighting.apply(columns, transpose=True))
            labels = function_labels(self.basis)
            maps.append(self._data.by_point(columns, "y2c_map", "basis", labels).T)
        if not np.ndim(self.lam):
            return maps[0]
        return xr.concat(maps, self.lam[self.lam.dims[0]]).transpose(..., *self.lam.dims)

    @plot_method()
    def plot(self, kind: FitPlot = "overview", *, ax: Panels = None, **options: Any) -> Any:
        """Draw the fit; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : str
            "overview", "curves", "fit", "residuals", "band", "criterion", "scree",
            "diagnostics", "noise" or "basis".
        ax : Axes, optional
            Or one for each panel.
        **options
            ``curves=`` picks curves by label, and ``color=`` names a coordinate to colour by.
            ``t=`` gives the points to draw at, and "band" takes all the arguments of `band`. Like
            every plot, it takes ``title``, ``xlabel``, ``ylabel``, ``xlim`` and ``ylim``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> ax = fit.plot("fit", curves=["boy01", "girl01"])
        """
        from . import plots

        fourth = "criterion" if all(own.ordinary for own in self._smoothings) else "band"
        overview = ["curves", "fit", "residuals", fourth]
        return plots.plot(self, plots.model_kinds(self._models), overview, kind, ax, options)


def _model(data: Observations, settings: Settings, lam: float | None = None) -> Model:
    """Smooth one variable, by the settings' rule or with a given lam."""
    if lam is not None:
        rule = Rule("fixed", (lam,))
        settings = replace(settings, rule=rule, outlier_rule=settings.outlier_rule and rule)
    model, search = Fitter(data, settings).fit()
    if search is not None and not search.converged:
        warn(f"The search for the noise did not converge in {len(search.history)} rounds.")
    return model


def _shares_lam(settings: Settings) -> bool:
    """Tell whether several variables have one lam: that given, or one that meets ``df`` for all."""
    if settings.rule.kind == "df":
        return not (settings.outlier_rule or settings.modelled)
    return not settings.rule.chosen


def _models(data: Observations, settings: Settings, lams: list[float] | None) -> list[Model]:
    """Smooth each variable on its own, all in one basis."""
    if data.array.ndim < 3:
        return [_model(data, settings)]
    basis, lfd, rule, models = settings.basis, settings.lfd, settings.rule, []
    placed, shared = pose(data, basis, lfd, rule.penalised), None
    if rule.kind == "df" and _shares_lam(settings):
        shared = choose(solver_for(surveyed(placed).problem), rule).lam
    for k in range(data.variables):
        if placed.columns[k :: data.variables].any():
            model = _model(data.variable(k), settings, lams[k] if lams else shared)
        else:
            model = Model.without_data(data.variable(k), basis, lfd, rule)
        if shared is not None:
            model = replace(model, smoothing=replace(model.smoothing, rule=rule))
        models.append(model)
    largest = max((model.basis for model in models), key=lambda basis: basis.nbasis)
    if all(model.basis == largest for model in models):
        return models
    return _models(data, replace(settings, basis=largest, default=None), lams)


@overload
def smooth_basis(
    argvals: Points | Data | None = ...,
    y: Data | BasisLike | None = ...,
    basis: BasisLike | None = ...,
    *,
    nbasis: int | None = ...,
    period: Length | None = ...,
    lam: Lam | None = ...,
    df: float | None = ...,
    lfd: Operator | None = ...,
    weights: Weights | None = ...,
    dim: Hashable | None = ...,
    robust: bool = ...,
    noise: NoiseLike = ...,
    pool: bool = ...,
    family: Literal["gaussian"] = ...,
    progress: bool | None = ...,
) -> SmoothResult: ...


@overload
def smooth_basis(
    argvals: Points | Data | None = ...,
    y: Data | BasisLike | None = ...,
    basis: BasisLike | None = ...,
    *,
    nbasis: int | None = ...,
    period: Length | None = ...,
    lam: Lam | None = ...,
    df: float | None = ...,
    lfd: Operator | None = ...,
    dim: Hashable | None = ...,
    noise: Literal["auto"] | None = ...,
    family: Literal["binomial", "poisson"],
    exposure: float | Weights | None = ...,
    trials: float | Weights | None = ...,
    progress: bool | None = ...,
) -> RateResult: ...


@watched
def smooth_basis(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    nbasis: int | None = None,
    period: Length | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    dim: Hashable | None = None,
    robust: bool = False,
    noise: NoiseLike = None,
    pool: bool = False,
    family: Family = "gaussian",
    exposure: float | Weights | None = None,
    trials: float | Weights | None = None,
    progress: bool | None = None,
) -> SmoothResult | RateResult:
    r"""Smooth curves by penalised least squares.

    Each curve minimises ``(y - Φc)' W (y - Φc) + lam ∫ (Lx)²``, with one `lam` for all.
    Where it is chosen from the data, each of several variables gets its own.
    Labelled data carry their arguments: call ``smooth_basis(y)`` or ``smooth_basis(y, basis)``.

    Parameters
    ----------
    argvals : sequence
        Numbers, dates or durations, in any order and with repeats. For ragged curves, a list
        with one array for each.
    y : array, DataArray, DataFrame, or list of arrays
        Points x curves (x variables). Gaps are NaN, masked or NA. A DataArray may be chunked
        over curves by dask.
    basis : BasisSystem or FDPar, optional
        By default cubic B-splines with ``min(p, max(50, ceil(3.5 √p)))`` breaks at quantiles of
        the p distinct arguments. An `FDPar` also sets `lfd` and `lam`, unless they are given.
    nbasis : int, optional
        In place of `basis`: the default one, with this many functions.
    period : float or duration, optional
        In place of `basis`: periodic B-splines, from the first point on. The data may hold several
        periods, or part of one. Over dates, a number counts days.
    lam : float, sequence or {"gcv", "cv", "aic", "bic", "reml"}, default "gcv"
        A number, a grid to choose from by GCV, or the criterion to minimise; "cv" leaves out each
        reading in turn. A DataArray over the variables, such as a fit's ``lam``, gives one to each.
    df : float, optional
        In place of `lam`: the degrees of freedom that a curve should have.
    lfd : int or Lfd, default 2
        The operator L. For splines below order 3 the default is their highest derivative.
    weights : vector, matrix or list of arrays, optional
        One for each point; one for each reading, laid out like `y`; or, as a square matrix, the
        inverse of the noise's covariance. Labelled weights are matched by label. The choice of
        `lam` and ``sigma2`` use weighted residuals; ``sse`` and ``gcv`` are unweighted, as in R.
    dim : str, optional
        The argument's name in labelled data, where it is not evident.
    robust : bool
        Clip residuals at 3 robust standard deviations and set aside those past 4.5. The scale
        is raised at points, and for curves, that the fit follows less well than the rest.
    noise : "auto" or Noise, optional
        Allow for serial correlation, a variance that changes along the argument, and a scale for
        each curve, as far as the data ask for them. `lam` is then "reml" by default, and a
        default basis grows until it no longer limits the fit.
    pool : bool
        Shrink the curves toward their mean, along the shapes that the sample shows, and cross
        gaps by those shapes.
    family : {"gaussian", "poisson", "binomial"}
        With the last two, `y` holds counts, and the curves are rates or probabilities. `lam` is
        then "reml" by default. Their variance may grow faster than their mean, and
        ``noise="auto"`` allows for serial correlation. `weights`, `robust` and `pool` are refused.
    exposure, trials : float, vector or matrix, optional
        What Poisson or binomial counts are out of; 1 by default. Give one for all, one for each
        point, or one for each reading. Labelled ones are matched by label.
    progress : bool, optional
        Show a bar on long loops; by default in a terminal or notebook.

    Returns
    -------
    SmoothResult
        Or a `RateResult`, for counts.

    See Also
    --------
    smooth_basis_factor : The same, with common factors in the residuals.
    pace : For curves with only a few readings each.
    smooth_monotone, smooth_pos : With a constraint.

    Notes
    -----
    Let :math:`\Phi` hold the basis at the points, and :math:`W` the weights. Let :math:`R` be the
    matrix for which :math:`c^\top R c` is a curve's roughness, :math:`\int (Lx)^2`. The readings
    :math:`y` of a curve give the coefficients

    .. math::

        \hat c = (\Phi^\top W \Phi + \lambda R)^{-1} \Phi^\top W y.

    With `noise`, :math:`W` is the inverse of the estimated noise's covariance. With `pool`, a
    normal prior that is learnt from the sample replaces the penalty. Those two options, and
    `robust`, are this package's own. With `family`, the deviance replaces the sum of squares.

    See :doc:`/docs/methods/smoothing`, :doc:`/docs/methods/noise`, :doc:`/docs/methods/pooling` and
    :doc:`/docs/methods/counts`.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Craven, P. and Wahba, G. (1979). Smoothing noisy data with spline functions. *Numerische
    Mathematik*, 31, 377-403.

    Wood, S. N. (2011). Fast stable restricted maximum likelihood and marginal likelihood estimation
    of semiparametric generalized linear models. *Journal of the Royal Statistical Society B*, 73,
    3-36.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().log10precip
    >>> fit = fdf.smooth_basis(rain, fdf.create_bspline_basis(breaks=rain.day))
    >>> round(fit.df, 2), round(fit.rmse, 4)
    (14.08, 0.1935)
    """
    argvals, y, basis = split_arguments(argvals, y, basis)
    basis = wanted_basis(basis, nbasis, period)
    name = family_name("gaussian" if family is None else family)
    sizes = {"exposure": exposure, "trials": trials}
    check_options(name, sizes, {"weights": weights, "robust": robust, "noise": noise, "pool": pool})
    if name != "gaussian":
        counts = read_counts(argvals, y, dim, name, sizes)
        return smooth_counts(counts, name, basis, lam, df, lfd, noise)
    check = partial(check_basis, basis=basis, noise=noise, pool=pool)
    data = observe(argvals, y, dim, weights, check)
    lams = lam_of_each(data, lam)
    settings = read_settings(data, basis, lams[0] if lams else lam, df, lfd, robust, noise, pool)
    models = _models(data, settings, lams)
    if data.lazy and settings.default and not settings.modelled:
        gaps = (m.known is None or m.known.problem.readings < m.data.values.size for m in models)
        suited = settings.default.of(data, read=True) if any(gaps) else settings.basis
        if suited != settings.basis:  # the chunks turned out to be sparse
            models = _models(data, replace(settings, basis=suited), lams)
    report_empty(data, interleave([model.observed for model in models]))
    apart = data.variables > 1 and bool(lams or not _shares_lam(settings))
    return result_of(SmoothResult, data, models, apart)
