"""What the results of plain and factor-augmented smoothing share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurveWeights, Data, Grid, Points, Weights
from .._support.arrays import Array, Lazy, interleave
from .._support.checks import CoverageWarning, warn, warn_of
from .._support.reported import set_fields
from ..basis.lfd import Lfd, Operator
from ..fdata.access import one_variable
from ..fdata.labels import labels_of
from ..inference.contrast import Contrast, Correction, with_notes
from ..inference.dependence import Cluster, Serial
from ..inference.sums import WeightedSums, group_weights
from ..observations import Observations
from ..observations.parse import either_order
from ..solvers.fit import Smoothing
from . import notes
from .coverage import curve_bands, judged
from .fit import CurveFit, shrinkage_of
from .impute import impute
from .model import Model, noise_variance
from .noise import FittedNoise, noise_in_words, noise_of
from .notes import Verdict, coverage_warning, factors_to_try, notes_on
from .transform import Transformed, transform

Result = TypeVar("Result", bound="FitResult")
_MOST_NOTES = 4


class FitResult(CurveFit):
    """The public face that `SmoothResult` and `FactorResult` put on a `Model` of each variable."""

    lfd: Lfd
    lam: Any  # a float, or a DataArray where each of several variables has its own
    _smoothings: tuple[Smoothing, ...]

    _title = "Penalised smoothing"

    @cached_property
    def _models(self) -> list[Model]:
        data, coefs = self._data, self.fd.coefs.data.reshape(self.basis.nbasis, -1)
        return [
            Model(data.variable(k), self.basis, self.lfd, coefs[:, k :: data.variables], own)
            for k, own in enumerate(self._smoothings)
        ]

    def _each(self, get: Callable[[Model], Lazy]) -> Lazy:
        return interleave([get(model) for model in self._models])

    @property
    def _kept(self) -> Observations:
        robust = any(own.cleaned is not None for own in self._smoothings)
        return self._data.without(self._each(Model.outliers) if robust else None)

    @cached_property
    def _shrinkage(self) -> Array | None:
        if not any(own.pooled for own in self._smoothings):
            return None
        return np.array([model.shrinkage() for model in self._models])

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values at the data's points, gaps included."""
        return self._data.like_data(self._each(Model.fitted_values)).rename("fitted")

    @property
    def df(self) -> float:
        """Degrees of freedom for each curve, factors included; with gaps, their mean."""
        return float(np.nanmean(self._each(lambda model: model.df_by_curve)))

    @property
    def df_by_curve(self) -> xr.DataArray:
        """Each curve's degrees of freedom, which differ where curves have gaps."""
        return self._data.by_curve(self._each(lambda model: model.df_by_curve.copy()), "df")

    @property
    def outliers(self) -> xr.DataArray:
        """Which cells ``robust=True`` set aside."""
        return self._data.like_data(self._each(Model.outliers), "outlier")

    @property
    def sse(self) -> float:
        """The sum of squared residuals over all curves, unweighted as in R, without outliers."""
        return sum(model.totals[0] for model in self._models)

    @property
    def rmse(self) -> float:
        """The root of `sse` over the number of cells in it."""
        return float(np.sqrt(self.sse / sum(model.totals[1] for model in self._models)))

    @property
    def gcv(self) -> xr.DataArray:
        """Each curve's ``p SSE / (p - df)^2``, unweighted as in R; infinite if interpolated."""
        return self._data.by_curve(self._each(Model.gcv), "gcv")

    @property
    def _sigma2(self) -> float:
        sse, dof = np.sum([(model.smoothing.sse, model.dof) for model in self._models], axis=0)
        return float(noise_variance(sse, dof))

    @property
    def sigma2(self) -> float:
        """The variance of the noise at weight 1, corrected for the degrees of freedom used.

        For several variables it is their average; bands use each one's own, as the summary shows.
        """
        if np.isnan(self._sigma2):
            warn(
                "sigma2 is NaN because the fit interpolates the data; use a larger lam or a "
                "smaller basis."
            )
        return self._sigma2

    def _more_estimates(self, t: Grid) -> dict[str, Any]:
        lam = self.lam.values if isinstance(self.lam, xr.DataArray) else self.lam
        figures = {"lam": lam, "df": self.df, "sse": self.sse, "sigma2": self._sigma2}
        return {"outliers": self.outliers, "coefs": self.fd.coefs, "gcv": self.gcv} | figures

    def band(
        self, t: Grid = None, level: float = 0.95, simultaneous: bool = False, deriv: Operator = 0
    ) -> xr.Dataset:
        """Return each curve's ``estimate``, ``se``, ``lower`` and ``upper``.

        The band is for the true smooth curve behind each observed one. It allows for smoothing
        bias on average over the range, and for the split between curves and factors.

        Parameters
        ----------
        t : scalar or sequence, optional
            A fine grid by default.
        level : float
        simultaneous : bool
            Cover a curve at all of `t` at once, not at each point on its own.
        deriv : int or Lfd

        Warns
        -----
        CoverageWarning
            If the fit takes its noise for white, and its bands will not hold.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> fit.band([5, 10, 15], deriv=1).upper.shape
        (3, 93)
        """
        found = curve_bands(self.fd, self._models, t, level, simultaneous, deriv)
        self._warn_of_coverage()
        return found

    def _sums(self, b: CurveWeights) -> WeightedSums:
        one_variable(self.fd, "Inference on sums of curves", "smooth it on its own")
        return WeightedSums.read(self.fd, self._models[0].smoother.uncertainty, b)

    def _noted(self, found: Contrast, *more: str) -> Contrast:
        """Put first what may be wrong with a sum. A population's errors rest on no noise model."""
        doubts = [] if found.target == "population" else self._warn_of_coverage()
        return with_notes(found, *doubts, *more)

    def _coordinate(self, name: Hashable) -> xr.DataArray:
        coords = self.fd.coefs.coords
        names = [key for key, coord in coords.items() if coord.dims == (self._data.curve_dim,)]
        if name not in names:
            raise ValueError(f"{name!r} is no coordinate of the curves; choose from {names}.")
        return coords[name]

    def group_weights(self, coord: Hashable, group: Any, versus: Any = None) -> xr.DataArray:
        """Return the ``b`` of a group's mean curve, or of one group's mean less another's.

        Parameters
        ----------
        coord : str
            A coordinate of the curves.
        group, versus : value or list of values
            Values of that coordinate.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> b = fit.group_weights("sex", "boy", versus="girl")
        >>> round(float(fit.contrast(b).fd(18)), 1)
        13.9
        """
        usable = np.min([model.observed for model in self._models], axis=0)
        return group_weights(self._coordinate(coord), group, versus, usable)

    def contrast(self, b: CurveWeights, *, correction: Correction | None = "holm") -> Contrast:
        r"""Estimate ``C b``, a weighted sum of the curves in this sample.

        Its uncertainty is that of recovering these curves from noisy data. For a claim about
        the populations behind them, use `population_contrast`.

        Curves share their smoothing bias, so a sum of many is smoothed anew, with a smaller
        ``lam`` of its own. One curve, or the difference of two, is taken from `fd` as it is.

        Parameters
        ----------
        b : array, labelled array, mapping, or several of these
            A weight for each curve; labels that are left out get 0. Several go in the columns
            of a matrix, or in a mapping from their names.
        correction : str or None
            For several: "holm", "bonferroni", "sidak", "holm-sidak", "fdr_bh" or "fdr_by".

        See Also
        --------
        population_contrast : For a claim about populations.

        Notes
        -----
        Let :math:`\Phi` be the basis at the points, and :math:`R` the roughness matrix. In a plain
        fit, one curve or the difference of two has the covariance

        .. math::

            \hat\sigma^2 \, (b^\top b) \, (\Phi^\top \Phi + \lambda R)^{-1}.

        Factors add the error of their split from the curves. That term, and the refitting of a sum
        of many curves, are this package's own.

        See :doc:`/docs/methods/inference`.

        References
        ----------
        Nychka, D. (1988). Bayesian confidence intervals for smoothing splines. *Journal of the
        American Statistical Association*, 83, 1134-1143.

        Sun, J. and Loader, C. R. (1994). Simultaneous confidence bands for linear regression and
        smoothing. *The Annals of Statistics*, 22, 1328-1345.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> fit.contrast({"boy01": 1, "boy02": -1}).target
        'contrast'
        """
        return self._noted(self._sums(b).contrast(correction))

    def population_contrast(
        self,
        b: CurveWeights,
        groups: Hashable | None = None,
        *,
        cluster: Cluster = None,
        serial: Serial = None,
        correction: Correction | None = "holm",
    ) -> Contrast:
        r"""Estimate a weighted sum of population means, treating the curves as a random sample.

        Several variables are tested at once, by Hotelling's statistic at each point.

        Parameters
        ----------
        b : as for `contrast`
            Usually from `group_weights`.
        groups : str, optional
            The coordinate that says which population each curve is from. By default curves
            with the same weight are from one population. Each may have its own covariance.
        cluster : str, or a label for each curve, optional
            The coordinate that says which subject each curve is from. Curves of one subject may
            depend on each other in any way.
        serial : bool or str, optional
            The curves are a series: in their own order, or in that of this coordinate.
        correction : as for `contrast`

        Warns
        -----
        DependenceWarning
            If neither option is given, and the curves clearly depend on each other.

        See Also
        --------
        contrast : For the curves in this sample.
        tperm_fd : A permutation test.
        fregress : With covariates.

        Notes
        -----
        Let :math:`\Sigma_h` be the sample covariance of the curves in group :math:`h`. For
        independent curves, the estimate's covariance is

        .. math::

            \sum_h \Bigl(\sum_{i \in h} b_i^2\Bigr) \Sigma_h,

        with Welch's degrees of freedom. An allowance for smoothing bias and for factors is added.
        With `cluster`, the CR2 estimator replaces that sum.

        See :doc:`/docs/methods/inference` and :doc:`/docs/methods/dependence`.

        References
        ----------
        Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear
        regression with multi-stage samples. *Survey Methodology*, 28, 169-181.

        Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance
        estimation and hypothesis testing in fixed effects models. *Journal of Business and Economic
        Statistics*, 36, 672-683.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> b = fit.group_weights("sex", "boy", versus="girl")
        >>> bool(fit.population_contrast(b).band(18).se > 10 * fit.contrast(b).band(18).se)
        True
        """
        labels = None if groups is None else labels_of(self._coordinate(groups)).to_flat_index()
        each = [model.smoother.uncertainty for model in self._models]
        sums, lost = WeightedSums.read(self.fd, each[0], b), shrinkage_of(self)
        return self._noted(sums.population(each, lost, labels, correction, (cluster, serial)))

    def transform(
        self, new_y: Data, argvals: Points | None = None, *, weights: Weights | None = None
    ) -> Transformed:
        """Return curves and factor scores for new data, keeping this fit's ``lam`` and loadings.

        A robust fit's scale is kept too, so a curve's result does not depend on the others.

        Parameters
        ----------
        new_y : array or labelled data
            It may have gaps. With factors or weights its points must be among the fit's.
        argvals : sequence, optional
            For unlabelled data that are not on the fit's own points. With a matrix they may come
            first, as in `smooth_basis`.
        weights : as in `smooth_basis`, optional
            For the new readings. By default the fit's; where its curves had their own, their mean.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> height = fdf.datasets.growth().height
        >>> len(fdf.smooth_basis(height[:, :80]).transform(height[:, 80:]).fd)
        13
        """
        apart = np.ndim(self.lam) > 0
        return transform(self._data, self._models, apart, *either_order(new_y, argvals), weights)

    @cached_property
    def noise(self) -> FittedNoise:
        """The noise that the fit found or assumed, with its own summary and plot."""
        return noise_of(self._data, self._models)

    def impute(
        self,
        new_y: Data | None = None,
        level: float = 0.95,
        *,
        argvals: Points | None = None,
        weights: Weights | None = None,
    ) -> xr.Dataset:
        r"""Return the readings with gaps filled: ``estimate``, ``se``, ``lower`` and ``upper``.

        The intervals are for the readings themselves, noise included. Observed cells come back as
        they are. It is at its best with ``noise="auto"`` and ``pool=True``.

        Parameters
        ----------
        new_y : array or labelled data, optional
            New curves, observed at some of the fit's points; they are completed at all of them.
        level : float
        argvals : sequence, optional
            For unlabelled new curves that are not on all of the fit's points.
        weights : array or labelled data, optional
            For the new curves. A gap's weight, here as in the fit, is that of the reading to come.

        See Also
        --------
        band : For the smooth curves, without the noise.
        cross_validate : How well gaps are filled.

        Notes
        -----
        Let a raw curve :math:`y` have the mean :math:`m` and the covariance :math:`\Gamma`. Let
        :math:`o` mark its readings, and :math:`g` its gaps. The prediction is

        .. math::

            \hat y_g = m_g + \Gamma_{go} \Gamma_{oo}^{-1} (y_o - m_o).

        With ``pool=True``, :math:`m` and :math:`\Gamma` are learnt from the other curves. Otherwise
        they are those of the fit's model. The method is this package's own.

        See :doc:`/docs/methods/pooling`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> height = fdf.datasets.growth().height
        >>> fit = fdf.smooth_basis(height[:, 1:], noise="auto", pool=True)
        >>> adult = fit.impute(height[:, 0].sel(age=slice(0, 14))).sel(age=18)
        >>> bool(adult.lower < height[-1, 0] < adult.upper)
        True
        """
        return impute(self._data, self._models, new_y, argvals, weights, level)

    @cached_property
    def _verdicts(self) -> list[Verdict | None]:
        return [judged(model, None) for model in self._models]

    def _warn_of_coverage(self) -> list[str]:
        each = map(coverage_warning, self._models, self._verdicts)
        found = notes.of_variables(self._data, [[text] if text else [] for text in each])
        return warn_of(found, CoverageWarning)

    def _notes_on(self, model: Model, verdict: Verdict | None) -> list[str]:
        return notes_on(model, verdict, [], factors_to_try(model))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What may be wrong with the fit and what to do next: at most four, the worst first."""
        each = list(map(self._notes_on, self._models, self._verdicts))
        return notes.of_variables(self._data, each)[:_MOST_NOTES]

    def _frames(self) -> dict[str, pd.DataFrame]:
        return notes.by_variable(self._data, self._models)

    def _shown(self) -> dict[str, str]:
        if self._data.lazy:  # the checks would read chunks
            return super()._shown() | {"Notes": "see .summary()"}
        count = len(self.notes)
        return super()._shown() | ({"Notes": f"{count}; read them in .summary()"} if count else {})

    def _details(self) -> dict[str, Any]:
        return notes.details(self.basis, self.lfd, self._sigma2)

    def _remarks(self) -> list[str]:
        return list(self.notes)

    def _facts(self) -> dict[str, Any]:
        data, each = self._data, self._smoothings
        facts = notes.shape_of(data) | {"lam": notes.lam_text(self.lam, each[0]), "df": self.df}
        if any(own.noise_sought for own in each):
            facts["Noise"] = noise_in_words(self.noise)
        if any(own.pooled for own in each):
            facts["Pooled"] = "yes"
        if any(own.cleaned is not None for own in each):
            facts["Outliers set aside"] = int(self.outliers.sum())
        cheap = not (data.lazy and (data.weighted or any(own.modelled for own in each)))
        return facts | ({"RMSE": self.rmse} if cheap else {}) | {"Basis": self.basis}


def result_of(
    cls: type[Result], data: Observations, models: list[Model], apart: bool, *more: Any
) -> Result:
    """Return a result that starts out with its models; ``apart`` if each has its own lam."""
    first, lams = models[0], [model.smoothing.lam for model in models]
    fd = data.functions(interleave([model.coefs for model in models]), first.basis)
    lam = data.by_variable(lams, "lam") if apart else float(np.fmax.reduce(lams))
    result = cls(fd, data, first.lfd, lam, tuple(model.smoothing for model in models), *more)
    return set_fields(result, _models=models)
