"""The result of a factor-augmented smooth."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurveWeights, FactorPlot, Grid, Panels
from .._support.arrays import Array, multiply
from .._support.progress import track
from .._support.reported import plot_method
from ..basis.floats import design_at, label_square, locate
from ..inference.contrast import Contrast, Correction
from ..inference.covariance import Covariance
from ..inference.factors import loading_errors, score_errors
from ..inference.projection import Projector
from ..smoothing.coverage import judged, some_curves
from ..smoothing.fitting import Fitter, Settings
from ..smoothing.model import Model
from ..smoothing.notes import Verdict, notes_on
from ..smoothing.result import FitResult
from ..smoothing.transform import label_scores
from ..solvers.factors.residuals import RULES
from ..solvers.factors.steps import MOST_STEPS, Options
from ..solvers.factors.summary import Factors, FactorSearch
from ..solvers.noise.factors import EDGE_RULE
from ..solvers.problem import moments_of
from .notes import carried_notes, factor_notes, failure


def factor_errors(fit: Model, root: Array, noise: Array) -> tuple[Array, Array]:
    """Return those of the loadings, points x factors; and of the scores, factors x curves.

    ``root`` is that of the coefficients' covariance, and ``noise`` its variance at each point.
    """
    assert fit.factors is not None
    loadings, scores = fit.factors.loadings, np.asarray(fit.factors.scores)[:, fit.observed]
    (p, rank), n, smoother = loadings.shape, scores.shape[1], fit.smoother
    curves = design_at(fit.basis, locate(fit.basis, fit.data.points)) @ root[: fit.basis.nbasis]
    # Scores that do not vary cannot tell a loading's smooth part from the mean curve.
    varying = np.maximum(n * scores.var(axis=1), 1e-12 * fit.factors.sizes)
    problem, room = fit.placed.problem, n / max(n - rank - 2, 1)  # what the scores leave to see
    curves, noise = curves * np.sqrt(room), noise * (1 if fit.smoothing.modelled else room)
    shares = fit.placed.lengthen(np.asarray(~np.isnan(problem.y) @ scores.T**2))
    noise = noise[:, None] / np.maximum(shares, 1e-12 * fit.factors.sizes)
    of_loadings, of_scores = np.empty((p, rank)), np.zeros((rank, n))
    for k in range(rank):
        own, shared = loading_errors(curves / np.sqrt(varying[k]), noise[:, k])
        of_loadings[:, k] = own + np.sum(shared**2, axis=1)
        # What of this error lies along another loading passes for part of that one's score.
        along = own @ loadings**2 + np.sum((shared.T @ loadings) ** 2, axis=0)
        along[k] += of_loadings[:, k].sum() ** 2  # a loading that is shrunk has an unsure scale
        of_scores += np.outer(along / p**2, scores[k] ** 2)
    if rank:
        of_scores += score_errors(smoother.posterior, smoother.scales, scores)
    return np.sqrt(of_loadings), fit.placed.widen(np.sqrt(of_scores))


class FactorResult(FitResult):
    """The result of `smooth_basis_factor`: ``Y = ΦC + AF' + E``.

    The loadings satisfy ``A'A/p = I``, ``F'F`` is diagonal and decreasing, and each loading's
    entry of largest size is positive.

    Attributes
    ----------
    fd : FData
        The smooth curves, without the factors.
    lam : float
    lfd : Lfd
    method : str
    converged : bool

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip, n_factors=2)
    >>> fit.loadings.dims, fit.factors.dims
    (('day', 'factor'), ('station', 'factor'))
    """

    method: str
    converged: bool
    _factors: Factors
    _search: FactorSearch

    _title = "Factor-augmented smoothing"

    @cached_property
    def _models(self) -> list[Model]:
        coefs = self.fd.coefs.data.reshape(self.basis.nbasis, -1)
        return [Model(self._data, self.basis, self.lfd, coefs, self._smoothings[0], self._factors)]

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return self._factors.loadings.shape[1]

    @property
    def loadings(self) -> xr.DataArray:
        """The loadings ``A``, point x factor; 0 at a point that no curve observes."""
        numbers = np.arange(self.n_factors)
        return self._data.by_point(self._factors.loadings, "loading", "factor", numbers)

    @property
    def factors(self) -> xr.DataArray:
        """The scores ``F``, curve x factor."""
        return label_scores(self._data, self._factors.scores)

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        if self.method == "iterative" and self.n_factors:
            raise ValueError(
                'method="iterative" leaves the loadings\' smooth parts undetermined, so they have '
                'no valid errors; refit with method="direct".'
            )
        return factor_errors(self._models[0], *self._own_variation)

    @property
    def loadings_se(self) -> xr.DataArray:
        """The loadings' standard errors, for true ones that are turned to the fitted ones."""
        return self.loadings.copy(data=self._errors[0].copy()).rename("se")

    @property
    def factors_se(self) -> xr.DataArray:
        """The scores' standard errors, in that same rotation."""
        return label_scores(self._data, self._errors[1].copy()).rename("se")

    def factor_counts(self) -> pd.DataFrame:
        """Return the number of factors by each rule, from fits that are otherwise like this one.

        Returns
        -------
        DataFrame
            By rule: the patterns that it ``found``, and the ``n_factors`` that a fit keeps.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.simulate(n=100, rng=0).y)
        >>> fit.factor_counts().n_factors.to_dict()
        {'ed': 4, 'mer': 4, 'er': 4, 'gr': 4, 'ic1': 4, 'ic2': 4}
        """
        model, how, rows = self._models[0], self._smoothings[0], {}
        noise = self.noise if how.noise_sought else None
        settings = Settings(self.basis, self.lfd, how.rule, None, noise, how.pooled, None)
        fitter = Fitter(some_curves(model, slice(None)), settings)
        for rule in track([*RULES, *[EDGE_RULE] * how.modelled], "Counting factors"):
            fit, found = fitter.fit(replace(self._options, factors=rule))
            rows[rule] = (found.state.count.found if found else 0), fit.rank
        return pd.DataFrame(rows, ["found", "n_factors"]).T.rename_axis("rule")

    @property
    def _options(self) -> Options:
        """Those of a fit with a noise model. It has this one's number of factors, if given."""
        factors = EDGE_RULE if self._search.rule else self.n_factors
        return Options(self.method, factors, None, self._search.tol, MOST_STEPS[self.method])

    @property
    def smooth_part(self) -> xr.DataArray:
        """The smooth curves at the data's points."""
        return self._data.like_data(self._models[0].smooth_values(), "smooth part")

    @property
    def factor_part(self) -> xr.DataArray:
        """``AF'``, which with `smooth_part` adds up to `fitted`."""
        if not self.n_factors:
            return self._data.like_data(np.zeros_like(self._data.values), "factor part")
        part = multiply(self._factors.loadings, self._factors.scores)
        return self._data.like_data(part, "factor part")

    @property
    def df_smooth(self) -> float:
        """The degrees of freedom of the smooth curves alone: `df` less the number of factors."""
        return self.df - self.n_factors

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The eigenvalues of ``ZZ'/(np)``, for the residuals ``Z`` that the loadings came from."""
        values = self._search.eigenvalues
        return xr.DataArray(values, {"rank": np.arange(len(values)) + 1}, ("rank",), "eigenvalue")

    @property
    def history(self) -> xr.Dataset:
        """``n_factors``, ``lam``, ``gcv``, the relative ``change`` and the ``criterion`` by step.

        The criterion counts the loadings too; every step of the direct method lowers it. With
        ``noise=`` or ``pool=`` the steps are those of the search for the noise, and the criterion
        is its deviance per reading; the first three columns are then the final values.
        """
        names, rows = ("n_factors", "lam", "gcv", "change", "criterion"), self._search.history
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), names)
        return table.astype({"n_factors": int}).to_xarray()

    @property
    def n_iter(self) -> int:
        """The number of steps taken."""
        return len(self._search.history)

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self._models[0].smoother.uncertainty)

    @property
    def Q(self) -> xr.DataArray:
        """The paper's ``Q̂ = Φ'M_Â Φ / p``; with weights, of the weighted problem."""
        return label_square(self.basis, self._projector.gram / self._projector.points).rename("Q")

    def L(self, b: CurveWeights) -> xr.DataArray:
        """Return the paper's ``L̂ = σ̂² (b'M_F̂ b / n) Q̂``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> fit.L({"Victoria": 1}).dims
        ('basis', 'basis_2')
        """
        return self._projector.middle(self._sums(b)).rename("L")

    def asymptotic_cov(self, b: CurveWeights) -> xr.DataArray:
        """Return ``Q̂⁻¹L̂Q̂⁻¹``, the covariance of ``√(p/n) (Ĉ - C) M_F b`` in the paper's Theorem 3.

        Where ``Q̂`` has no inverse, it warns and returns the penalised covariance on the same
        scale. The attribute ``cov_type`` says which it is.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> fit.asymptotic_cov({"Victoria": 1, "Halifax": -1}).attrs["cov_type"]
        'asymptotic'
        """
        found = self._projector.sandwich(self._sums(b))
        self._warn_of_coverage()
        return found

    def project(
        self,
        b: CurveWeights,
        *,
        cov_type: Literal["auto", "asymptotic", "penalised"] = "auto",
        correction: Correction | None = "holm",
    ) -> Contrast:
        r"""Estimate ``C M_F b``, the target of the paper's Theorems 3 and 4.

        ``M_F`` removes from `b` whatever lines up with the estimated scores, so this is not
        the sum that `b` describes: for that, use `contrast`.

        Parameters
        ----------
        b, correction : as for `contrast`
        cov_type : {"auto", "asymptotic", "penalised"}
            "auto" takes the paper's covariance unless ``Q̂`` is singular or nearly so.

        See Also
        --------
        contrast : For the sum itself.
        asymptotic_cov : The covariance as the paper scales it.

        Notes
        -----
        Let :math:`\tilde b` be the residual of regressing `b` on the estimated scores. Let
        :math:`\Phi` be the basis at the points, and let :math:`M_A` project off the loadings. The
        paper's covariance of the estimate is

        .. math::

            \hat\sigma^2 \, (\tilde b^\top \tilde b) \, (\Phi^\top M_A \Phi)^{-1}.

        See :doc:`/docs/methods/inference`.

        References
        ----------
        Gao, Y., Shang, H. L. and Yang, Y. (2024). Factor-augmented model for functional data.
        *Statistica Sinica*, 34, 1-26.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> fit.project({"Victoria": 1, "Halifax": -1}).cov_type
        'asymptotic'
        """
        return self._noted(self._projector.estimate(self._sums(b), cov_type, correction))

    def covariance(self) -> Covariance:
        r"""Estimate the raw data's covariance, as the sum of three parts.

        See Also
        --------
        FData.cov : The covariance of the smooth curves alone.

        Notes
        -----
        Let :math:`\Phi` be the basis at the points, and :math:`A` the loadings. The estimate is

        .. math::

            \Phi \Sigma_c \Phi^\top + A \Sigma_f A^\top + \Sigma_e.

        Here :math:`\Sigma_c` and :math:`\Sigma_f` are the sample covariances of the fitted
        coefficients and scores. By default :math:`\Sigma_e` is diagonal, with the mean squared
        residual at each point. With ``noise=`` or ``pool=`` it is the covariance of the fitted
        `noise`, averaged over the curves.

        See :doc:`/docs/methods/factors`.

        References
        ----------
        Gao, Y., Shang, H. L. and Yang, Y. (2024). Factor-augmented model for functional data.
        *Statistica Sinica*, 34, 1-26.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> list(fit.covariance().variance)
        ['smooth', 'factor', 'noise', 'total']
        """
        (root, noise), size, fitted = self._own_variation, self.basis.nbasis, self.noise
        decay = -np.log(fitted.rho) / fitted.spacing if fitted.rho else 0.0
        labelled = fitted.by_point.copy(data=noise).rename("variance")
        factors = self._factors.loadings @ root[size:]
        return Covariance(self.basis, root[:size], factors, labelled, decay)

    @cached_property
    def _own_variation(self) -> tuple[Array, Array]:
        """A root of the covariance of coefficients and scores, and the noise at each point."""
        model, weights = self._models[0], self._data.weights
        if (count := model.observed.sum()) < 2 or self._data.ragged:
            raise ValueError(
                "A covariance needs at least two curves on a common grid; see also fd.cov()."
            )
        both = np.concatenate([model.coefs, self._factors.scores]) if model.rank else model.coefs
        root = moments_of(both if model.observed.all() else both[:, model.observed]).root
        if model.smoothing.prior is None:
            left = model.kept_residuals()
            sums = np.stack([np.nansum(left**2, 1), np.sum(~np.isnan(left), 1)])
            squares, seen = np.asarray(sums)
            # A point that no curve observes gets the average.
            noise = np.where(seen > 0, squares / np.maximum(seen, 1), squares.sum() / seen.sum())
        else:
            scale = (self.noise.by_curve**2).mean()
            noise = (self.noise.sigma2 * self.noise.by_point * scale).values
            noise = noise if weights is None else noise / np.where(weights > 0, weights, 1)
        return root / np.sqrt(count - 1), noise

    def _more_estimates(self, t: Grid) -> dict[str, Any]:
        names = "smooth_part", "factor_part", "loadings", "factors", "n_factors", "method"
        return super()._more_estimates(t) | {name: getattr(self, name) for name in names}

    @plot_method()
    def plot(self, kind: FactorPlot = "overview", *, ax: Panels = None, **options: Any) -> Any:
        """Draw the fit; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : str
            "overview", "curves", "fit", "residuals", "band", "criterion", "scree", "loadings",
            "scores", "convergence", "covariance", "diagnostics", "noise" or "basis". Each loading
            gets its own panel and band, and the top one is returned; one `ax` holds them all.
        ax, **options : as for `SmoothResult.plot`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> ax = fit.plot("scores", color="region")
        """
        from ..smoothing.plots import model_kinds, plot
        from .plots import factor_kinds

        last = ["scree", "loadings", "scores"] if self.n_factors else ["scree"]
        kinds = model_kinds(self._models) | factor_kinds(self._search)
        return plot(self, kinds, ["curves", "fit", "residuals", *last], kind, ax, options)

    @cached_property
    def _verdicts(self) -> list[Verdict | None]:
        direct = self.method == "direct" or not self.n_factors
        options = replace(self._options, method="direct")
        return [judged(self._models[0], options) if direct else None]

    def _notes_on(self, model: Model, verdict: Verdict | None) -> list[str]:
        first = [] if self.converged else [failure(self._search)]
        return notes_on(model, verdict, first, factor_notes(model, self._search))

    def _noted(self, found: Contrast, *more: str) -> Contrast:
        assert found.weights is not None
        return super()._noted(found, *carried_notes(self._models[0], found.weights))

    def _frames(self) -> dict[str, pd.DataFrame]:
        variance = self._factors.sizes / self._models[0].observed.sum()
        noise = self._smoothings[0].sse / self._models[0].placed.problem.y.size
        columns = {"rms score": np.sqrt(variance)}
        if not self._data.weighted:
            columns["share of non-smooth variance"] = variance / (variance.sum() + noise or 1)
        return {"Factors": pd.DataFrame(columns).rename_axis("factor")}

    def _facts(self) -> dict[str, Any]:
        steps = f"{'yes' if self.converged else 'NO'}, {self.n_iter} step{'s' * (self.n_iter > 1)}"
        return super()._facts() | {
            "Method": self.method,
            "Factors": f"{self.n_factors} ({self._search.rule or 'given'})",
            "df of curves": self.df_smooth,
            "Converged": steps,
        }
