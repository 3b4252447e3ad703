"""Covariances of a fit's curves and of weighted sums of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, dense
from .._support.checks import MAX_DENSE_NBASIS, choice, within_limit
from ..fdata.core import assemble
from ..fdata.labels import swap_first
from ..inference.bands import Stations
from ..inference.contrast import CORRECTIONS, Contrast
from ..inference.weights import describe, read_weights
from .fit import PenalisedFit

# For each factor: every curve's entry in its singular vector, and a covariance of coefficients.
SplitError = list[tuple[Array, Array]]


def noise_variance(fit: PenalisedFit) -> float:
    """Return the noise variance, if the fit leaves anything to estimate it from."""
    if not fit._noise_dof >= 1:
        raise ValueError(
            f"The fit all but interpolates the data (df {fit.df:.4g}), so the noise cannot be "
            'estimated; refit with df=, lam="bic" or a smaller basis.'
        )
    return fit._noise


def _noise_by_column(fit: PenalisedFit) -> Array:
    """Return each column's noise variance: variables differ in it, but curves do not."""
    shape, noise = fit._data.array.shape, noise_variance(fit)
    if len(shape) < 3:
        return np.full(fit._coefs.shape[1], noise)
    posed = fit._posed
    residuals = np.asarray(fit._kept_residuals()[posed.rows][:, posed.columns])
    squares = posed.widen(np.nansum(posed.problem.weighting.apply(residuals) ** 2, axis=0))
    spare = posed.widen(np.sum(~np.isnan(residuals), axis=0)) - fit._df
    sums = np.nansum(np.reshape([squares, spare], (2, *shape[1:])), axis=1)
    return np.tile(sums[0] / np.maximum(sums[1], 1e-9), shape[1])


def curve_moments(fit: PenalisedFit, stations: Stations, split: SplitError) -> Array:
    """Return each curve's variances and onward covariances, 2 x points x columns."""
    posed, count = fit._posed, len(stations.order)
    within_limit(
        "The bands",
        "ask for fewer points, or use contrast for some curves",
        4,
        count,
        len(posed.columns),
    )
    noise = _noise_by_column(fit)
    moments = np.empty((2, count, posed.problem.y.shape[1]))
    for curves, inverse in fit._solver.inverses(fit.lam, fit._noise):
        moments[:, :, curves] = stations.moments(inverse)[..., None]
    moments = posed.widen(moments) * noise
    for entries, covariance in split:
        moments += stations.moments(covariance)[..., None] * entries**2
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

    def split_covariance(self, split: SplitError) -> Array | float:
        """Return what the split between curves and factors adds."""
        return sum(
            (np.nan_to_num(v) @ self.weights)[:, None, None] ** 2 * error for v, error in split
        )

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
        covariances: tuple[Array, Array],
        correction: str | None,
        notes: list[str],
        dof: Array | None = None,
        removed: Array | None = None,
    ) -> Contrast:
        """Return the estimate; ``kind`` is its target and the type of its covariance."""
        fit, count = self.fit, self.weights.shape[1]
        if correction is not None:
            choice(correction, "correction", CORRECTIONS)
        used = np.flatnonzero(self.weights.any(axis=1))
        values = np.asarray(
            (fit._coefs if len(used) == len(self.weights) else fit._coefs[:, used])
            @ self.weights[used]
        )
        like = (
            self.label(values, ("basis",))
            .rename(fit.fd.coefs.name)
            .assign_attrs(fit.fd.coefs.attrs)
        )
        coefs = swap_first(like, like.values, xr.Variable("basis", fit.basis._labels))
        total, null = ((block + block.swapaxes(1, 2)) / 2 for block in covariances)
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
            np.full(count, fit._noise_dof) if dof is None else dof,
            self.name,
            tuple(notes),
        )
