"""The result of a factor-augmented smooth."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Lazy, dense, multiply
from .._support.frozen import record
from ..inference.contrast import Contrast
from ..inference.covariance import Covariance
from ..inference.diagnostics import Residuals
from ..inference.split import SplitError
from ..smoothing.moments import moments_of
from ..smoothing.result import FitResult
from ..smoothing.transform import label_scores
from .direct import Split
from .notes import Search, factor_notes
from .projection import Projector


@record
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
    _loadings: Array  # points x factors
    _scores: Lazy  # factors x curves
    _sizes: Array  # the diagonal of F'F
    _precision: Array
    _split: Split | SplitError | None
    _search: Search

    _title = "Factor-augmented smoothing"

    def _factor_design(self) -> tuple[Array | None, Array | None]:
        return (self._loadings, self._precision) if self.n_factors else (None, None)

    def _factor_values(self) -> Lazy:
        if not self.n_factors:
            return np.zeros_like(self._data.values)
        return multiply(self._loadings, self._scores)

    def _fitted_values(self) -> Lazy:
        if not self.n_factors:
            return self._smooth_values()
        if self._data.lazy or self.basis.nbasis > 128:
            return self._smooth_values() + self._factor_values()
        design = dense(self.basis._design(self.basis._locate(self._data.points)))
        return np.hstack([design, self._loadings]) @ np.vstack([self._coefs, self._scores])

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return self._loadings.shape[1]

    @property
    def loadings(self) -> xr.DataArray:
        """The loadings ``A``, point x factor; 0 at a point that no curve observes."""
        return self._data.by_point(self._loadings, "loading", "factor", np.arange(self.n_factors))

    @property
    def factors(self) -> xr.DataArray:
        """The scores ``F``, curve x factor."""
        return label_scores(self._data, self._scores)

    @property
    def smooth_part(self) -> xr.DataArray:
        """The smooth curves at the data's points."""
        return self._data.like_data(self._smooth_values(), "smooth part")

    @property
    def factor_part(self) -> xr.DataArray:
        """``AF'``, which with `smooth_part` adds up to `fitted`."""
        return self._data.like_data(self._factor_values(), "factor part")

    @property
    def df_smooth(self) -> float:
        """The degrees of freedom of the smooth curves alone: `df` less the number of factors."""
        return self.df - self.n_factors

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The eigenvalues of ``ZZ'/(np)``, for the residuals ``Z`` that the loadings came from."""
        values = self._search.eigenvalues
        return xr.DataArray(
            values, {"rank": np.arange(1, len(values) + 1)}, ("rank",), "eigenvalue"
        )

    @property
    def history(self) -> xr.Dataset:
        """``n_factors``, ``lam``, ``gcv``, the relative ``change`` and the ``criterion`` by step.

        The criterion counts the loadings too; every step of the direct method lowers it.
        """
        factors, lam, gcv, change, *later = self._search.history.T
        columns = {"n_factors": factors.astype(int), "lam": lam, "gcv": gcv, "change": change}
        columns["criterion"] = later[0] if later else gcv
        return xr.Dataset(
            {k: ("step", v) for k, v in columns.items()}, {"step": np.arange(1, len(lam) + 1)}
        )

    @property
    def n_iter(self) -> int:
        """The number of steps taken."""
        return len(self._search.history)

    @property
    def _noise_dof(self) -> float:
        n = np.count_nonzero(~np.isnan(self._df)) if len(self._df) > 1 else len(self.fd)
        return self._dof * (n - self.n_factors) / n

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self, self._scores)

    @property
    def Q(self) -> xr.DataArray:
        """The paper's ``Q̂ = Φ'M_Â Φ / p``; with weights, of the weighted problem."""
        return self.basis._square(self._projector.gram / self._projector.points).rename("Q")

    def L(self, b: Any) -> xr.DataArray:
        """Return the paper's ``L̂ = σ̂² (b'M_F̂ b / n) Q̂``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> fit.L({"Victoria": 1}).dims
        ('basis', 'basis_2')
        """
        return self._projector.middle(b).rename("L")

    def asymptotic_cov(self, b: Any) -> xr.DataArray:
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
        return self._projector.sandwich(b)

    def project(
        self, b: Any, *, cov_type: str = "auto", correction: str | None = "holm"
    ) -> Contrast:
        """Estimate ``C M_F b``, the target of the paper's Theorems 3 and 4.

        ``M_F`` removes from `b` whatever lines up with the estimated scores, so this is not
        the sum that `b` describes: for that, use `contrast`.

        Parameters
        ----------
        b, correction : as for `contrast`
        cov_type : {"auto", "asymptotic", "penalised"}
            "auto" takes the paper's covariance unless ``Q̂`` is singular or nearly so.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> fit.project({"Victoria": 1, "Halifax": -1}).cov_type
        'asymptotic'
        """
        return self._projector.estimate(b, cov_type, correction)

    @cached_property
    def _split_parts(self) -> SplitError:
        assert self._split is not None
        if isinstance(self._split, SplitError):
            return self._split
        posed, y = self._posed, self._posed.problem.y
        if posed.problem.gaps:
            y = np.where(np.isnan(y), self._fitted_values()[np.ix_(posed.rows, posed.columns)], y)
        probe = self._split.probe
        probe = probe if posed.problem.unit is None else probe - probe.mean(axis=0)
        entries = posed.widen(np.asarray(multiply(probe.T, y)))
        directions = self._split.directions
        flat = np.zeros(directions.shape[1])
        return SplitError(directions, flat, self._split.covariances(), entries)

    def _split_error(self) -> SplitError | None:
        if not self.n_factors:
            return None
        if self._split is None:
            raise ValueError(
                'method="iterative" leaves the curves undetermined along the factors, so it has '
                'no valid band or contrast; refit with method="direct", or use project(b).'
            )
        return self._split_parts

    def covariance(self) -> Covariance:
        """Estimate the raw data's covariance as ``Φ Σ_c Φ' + A Σ_f A' + diag(EE'/n)``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> list(fit.covariance().variance)
        ['smooth', 'factor', 'noise', 'total']
        """
        columns, size = self._posed.columns, self.basis.nbasis
        if columns.sum() < 2 or self._data.ragged:
            raise ValueError(
                "A covariance needs at least two curves on a common grid; see also fd.cov()."
            )
        both = np.concatenate([self._coefs, self._scores]) if self.n_factors else self._coefs
        root = moments_of(both if columns.all() else both[:, columns]).root / np.sqrt(
            columns.sum() - 1
        )
        residuals = self._kept_residuals()
        squares, counts = np.asarray(
            np.stack([np.nansum(residuals**2, axis=1), np.sum(~np.isnan(residuals), axis=1)])
        )
        # A point that no curve observes gets the average.
        noise = np.where(counts > 0, squares / np.maximum(counts, 1), squares.sum() / counts.sum())
        labelled = self._data.by_point(noise[:, None], "variance", "factor", [0]).isel(
            factor=0, drop=True
        )
        return Covariance(self.basis, root[:size], self._loadings @ root[size:], labelled)

    def to_dataset(self) -> xr.Dataset:
        """Return the data and the results, the factors too, in one Dataset.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> "loadings" in fit.to_dataset()
        True
        """
        more = {
            name: getattr(self, name)
            for name in ("smooth_part", "factor_part", "loadings", "factors")
        }
        return (
            super()
            .to_dataset()
            .assign(more)
            .assign_attrs(n_factors=self.n_factors, method=self.method)
        )

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Any:
        """Draw the fit; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : str
            "overview", "curves", "fit", "residuals", "band", "criterion", "scree", "loadings",
            "scores", "convergence", "covariance", "diagnostics" or "basis".
        ax, **options : as for `SmoothResult.plot`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis_factor(fdf.datasets.canadian_weather().log10precip)
        >>> ax = fit.plot("scores", color="region")
        """
        from ..smoothing.plots import plot
        from .plots import KINDS

        last = ["scree", "loadings", "scores"] if self.n_factors else ["scree"]
        return plot(self, KINDS, ["curves", "fit", "residuals", *last], kind, ax, options)

    def _own_notes(self, checks: Residuals | None) -> list[str]:
        return factor_notes(
            self,
            self._search,
            self._loadings,
            np.nan_to_num(np.asarray(self._scores)),
            self.converged,
            checks,
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        variance = self._sizes / self._posed.columns.sum()
        share = variance / (variance.sum() + self._weighted_sse / self._posed.problem.y.size or 1)
        columns = {"rms score": np.sqrt(variance)}
        if not self._data.weighted:
            columns["share of non-smooth variance"] = share
        return {"Factors": pd.DataFrame(columns).rename_axis("factor")}

    def _facts(self) -> dict[str, Any]:
        steps = f"{'yes' if self.converged else 'NO'}, {self.n_iter} step{'s' * (self.n_iter > 1)}"
        return super()._facts() | {
            "Method": self.method,
            "Factors": f"{self.n_factors} ({self._search.rule or 'given'})",
            "df of curves": self.df_smooth,
            "Converged": steps,
        }
