"""Covariances of a fit's curves and of weighted sums of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, dense
from .._support.checks import MAX_DENSE_NBASIS, choice, within_limit
from ..basis.integration import inner_products
from ..fdata.core import assemble
from ..fdata.labels import swap_first
from ..inference.bands import Stations
from ..inference.contrast import CORRECTIONS, Contrast
from ..inference.population import between_curves
from ..inference.split import SplitError
from ..inference.weights import describe, read_weights
from .fit import PenalisedFit
from .gaps import GapSolver
from .grid import GridSolver
from .sums import SharedFunctions, sharing

_ALONE = (
    1 + 1e-9
)  # a sum whose sharing is no more is as unbiased as one curve, and is left as it is


class Estimate(NamedTuple):
    """One sum's coefficients, with their covariance and that where the true sum is 0."""

    coefs: Array
    cov: Array
    null: Array
    lam: float
    dof: float


def noise_variance(fit: PenalisedFit) -> float:
    """Return the noise variance, if the fit leaves anything to estimate it from."""
    if not fit._noise_dof >= 1:
        raise ValueError(
            f"The fit all but interpolates the data (df {fit.df:.4g}), so the noise cannot be "
            "estimated; refit with fewer degrees of freedom or a smaller basis."
        )
    return fit._noise


def curve_moments(fit: PenalisedFit, stations: Stations, split: SplitError | None) -> Array:
    """Return each curve's variances and onward covariances, 2 x points x columns."""
    posed, count = fit._posed, len(stations.order)
    within_limit(
        "The bands",
        "ask for fewer points, or use contrast for some curves",
        4,
        count,
        len(posed.columns),
    )
    noise = noise_variance(fit)
    moments = np.empty((2, count, posed.problem.y.shape[1]))
    for curves, inverse in fit._solver.inverses(fit.lam, fit._noise):
        moments[:, :, curves] = stations.moments(inverse)[..., None]
    moments = posed.widen(moments) * noise
    if split is not None:
        for entries, covariance in zip(split.entries, split.smoothed(fit.lam), strict=True):
            moments += stations.moments(covariance)[..., None] * np.asarray(entries) ** 2
    return moments


@dataclass(frozen=True)
class Sums:
    """Weighted sums of a fit's curves, on their way to becoming a Contrast."""

    fit: PenalisedFit
    weights: Array  # curves x sums
    names: pd.Index | None
    name: str

    @classmethod
    def read(cls, fit: PenalisedFit, b: Any) -> "Sums":
        """Check the user's weights."""
        fit.fd._one_variable("Inference on sums of curves", "smooth it on its own")
        data, size = fit._data, fit.basis.nbasis
        if size > MAX_DENSE_NBASIS:
            raise ValueError(
                f"Contrasts are limited to {MAX_DENSE_NBASIS:,} basis functions, not {size:,}; "
                "use band."
            )
        weights, names = read_weights(b, data.curves, data.curve_dim, fit._posed.columns)
        within_limit(
            "The covariances", "test fewer contrasts at once", 2 * weights.shape[1], size, size
        )
        return cls(fit, weights, names, describe(b) if names is None else "")

    def noise_covariances(self) -> tuple[Array, Array]:
        """Return the penalised covariance, which allows for bias, and the one that does not."""
        fit, noise = self.fit, noise_variance(self.fit)
        size, squares = fit.basis.nbasis, self.weights[fit._posed.columns] ** 2
        total, null = np.zeros((2, squares.shape[1], size, size))
        for curves, inverse in fit._solver.inverses(fit.lam, noise):
            if (scale := noise * squares[curves].sum(axis=0)[:, None, None]).any():
                inverse = inverse if isinstance(inverse, np.ndarray) else inverse @ np.eye(size)
                rough = dense(fit._posed.problem.root @ inverse)
                total += scale * inverse
                null += scale * (inverse - fit.lam * rough.T @ rough)
        return total, null

    def summed(self) -> Array:
        """Return the sums of the fit's own curves."""
        coefs, used = self.fit._coefs, np.flatnonzero(self.weights.any(axis=1))
        return np.asarray(
            (coefs if len(used) == len(self.weights) else coefs[:, used]) @ self.weights[used]
        )

    def shared(self, k: int) -> SharedFunctions:
        """Return what the data say of one sum, before it is smoothed."""
        fit, solver = self.fit, self.fit._solver
        if not isinstance(solver, GridSolver | GapSolver):
            solver = (GapSolver if solver.problem.gaps else GridSolver)(solver.problem)
        weights = self.weights[fit._posed.columns, k]
        return SharedFunctions(solver, weights, fit.lam, noise_variance(fit))

    def needs_refit(self, counts: Array) -> Array:
        """Tell which sums, of this much sharing, would be biased by the fit's own lam."""
        return (counts > _ALONE) & (self.fit.lam > 0) & bool(self.fit._posed.problem.root.size)

    @property
    def sharing(self) -> Array:
        """How many curves' bias adds up in each sum."""
        return np.array([sharing(weights) for weights in self.weights.T])

    def _with_split(self, found: Estimate, k: int, split: SplitError | None) -> Estimate:
        extra = 0 if split is None else split.of_sum(self.weights[:, k], found.lam)
        # About half of the error comes from the curves, and a sum of 0 rules out its own share.
        free = 1 if split is None else 1 - split.share_of(self.weights[:, k]) / 2
        return found._replace(cov=found.cov + extra, null=found.null + free * extra)

    def estimates(self, counts: Array, split: SplitError | None) -> list[Estimate]:
        """Return each sum of the sample's curves, given how many curves' bias adds up in it."""
        fit, refit, result = self.fit, self.needs_refit(counts), []
        if not refit.all():
            coefs, (total, null) = self.summed(), self.noise_covariances()
        for k, count in enumerate(counts):
            if refit[k]:
                shared = self.shared(k)
                likeliest = shared.likeliest_lam()
                lam = shared.light_lam(count, likeliest)
                noise, own, common = shared.covariances(lam, likeliest)
                parts = shared.estimate(lam), noise + own + common, noise + common, lam
            else:
                parts = coefs[:, k], total[k], null[k], fit.lam
            result.append(self._with_split(Estimate(*parts, fit._noise_dof), k, split))
        return result

    def population(self, groups: Array | None, split: SplitError | None) -> list[Estimate]:
        """Return each sum of population means, with the covariance between curves."""
        fit, counts, result = self.fit, self.sharing, []
        gram, refit = dense(inner_products(fit.basis, fit.basis)), self.needs_refit(counts)
        for k, weights in enumerate(self.weights.T):
            coefs, curves, lam = self.summed()[:, k], fit._coefs, fit.lam
            own, common = np.zeros((2, *gram.shape))
            if refit[k]:
                shared = self.shared(k)
                likeliest = shared.likeliest_lam()
                lam = shared.light_lam(counts[k], likeliest)
                coefs, (_, own, common) = shared.estimate(lam), shared.covariances(lam, likeliest)
                whole = (
                    groups is None
                    or not pd.Index(groups[weights == 0]).isin(groups[weights != 0]).any()
                )
                # Curves without weight add nothing to the sum, but show how their group varies.
                curves = fit._posed.widen(
                    shared.contributions(lam) if whole else fit._solver.solve(lam).coefs
                )
            between, dof = between_curves(curves, weights, groups, gram)
            found = Estimate(coefs, between + own + common, between + common, lam, dof)
            result.append(self._with_split(found, k, split))
        return result

    def label(self, values: Array, dims: tuple[Any, ...] = ()) -> xr.DataArray:
        """Label an array whose last axis runs over the sums."""
        if self.names is None:
            return xr.DataArray(values[..., 0], dims=dims)
        return xr.DataArray(
            values, {"contrast": self.names.rename("contrast")}, (*dims, "contrast")
        )

    def finish(
        self,
        kind: tuple[str, str],
        estimates: list[Estimate],
        correction: str | None,
        notes: list[str],
        removed: Array | None = None,
    ) -> Contrast:
        """Return the estimate; ``kind`` is its target and the type of its covariance."""
        fit, count = self.fit, self.weights.shape[1]
        if correction is not None:
            choice(correction, "correction", CORRECTIONS)
        values, total, null, lams, dof = map(np.array, zip(*estimates, strict=True))
        values = values.T
        if (lams != fit.lam).any():
            which = "The sum" if count == 1 else "Each sum of many curves"
            notes = [
                *notes,
                f"{which} is smoothed less than the curves are (lam {lams.min():.3g} against "
                f"{fit.lam:.3g}), as their bias would add up in it. So it differs a little from "
                "the same sum of fit.fd.",
            ]
        like = (
            self.label(values, ("basis",))
            .rename(fit.fd.coefs.name)
            .assign_attrs(fit.fd.coefs.attrs)
        )
        coefs = swap_first(like, like.values, xr.Variable("basis", fit.basis._labels))
        total, null = ((block + block.swapaxes(1, 2)) / 2 for block in (total, null))
        return Contrast(
            assemble(coefs, fit.basis, fit.fd._argument, "contrast"),
            *kind,
            self.label(self.weights, (fit._data.curve_dim,)).assign_coords(
                {fit._data.curve_dim: fit._data.curves}
            ),
            self.label(np.zeros(count) if removed is None else removed),
            correction,
            total,
            null,
            dof,
            self.name,
            tuple(notes),
        )
