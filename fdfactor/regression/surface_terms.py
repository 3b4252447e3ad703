"""From linmod's curves to its model in plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.arrays import Array
from .._support.checks import within_limit
from ..basis.base import BasisSystem
from ..basis.floats import design_at, grid_of, independent_span, penalty_triangle
from ..basis.integration import squared_norms
from ..basis.lfd import Lfd
from ..fdata.access import in_basis, table_of
from ..fdata.core import FData
from ..inference.dependence import Dependence
from ..solvers.engine.surface import SurfaceModel
from ..solvers.spectrum import Spectrum, decompose
from .penalties import columns_in


def mean_square(fd: FData, weights: Array) -> float:
    """Return the weighted mean of the curves' integrated squares."""
    return float(squared_norms(fd.basis, table_of(fd).values) @ weights / weights.sum())


def mean_curve(fd: FData, weights: Array) -> FData:
    """Return the weighted mean of the curves."""
    return in_basis(fd, fd.basis, table_of(fd).values @ weights / weights.sum(), fd.mean().coefs)


@dataclass(frozen=True)
class SurfaceTerms:
    """Each pair is for the covariate and then the response, whose curves are in one order."""

    curves: tuple[FData, FData]
    bases: tuple[BasisSystem, ...]
    lfds: tuple[Lfd, ...]
    weights: Array
    dependence: Dependence | None

    @cached_property
    def means(self) -> list[FData]:
        """The two mean curves."""
        return [mean_curve(fd, self.weights) for fd in self.curves]

    @cached_property
    def _spectra(self) -> list[Spectrum]:
        """Each basis' orthonormal directions, by roughness."""
        s, t = (
            decompose(penalty_triangle(b, 0), penalty_triangle(b, lfd), independent_span(b))
            for b, lfd in zip(self.bases, self.lfds, strict=True)
        )
        # Each function of t gets its own variance, so rounding must not choose among equals.
        x = grid_of(self.bases[1])
        return [s, replace(t, design=design_at(self.bases[1], x)).canonical(x)]

    @cached_property
    def model(self) -> SurfaceModel:
        """The problem in plain arrays."""
        sides = zip(self.curves, self.means, self.bases, self._spectra, strict=True)
        x, y = (
            np.sqrt(self.weights)[:, None] * columns_in(basis, fd - mean) @ spectrum.directions
            for fd, mean, basis, spectrum in sides
        )
        found = self.dependence
        more = () if found is None else (found.folds, found.whitener, found.sandwich)
        s, t = (spectrum.roughness for spectrum in self._spectra)
        return SurfaceModel(x, y, self.weights / self.weights.sum(), s, t, *more)

    def coefficients(self, inner: Array) -> Array:
        """Return the model's coefficients as those of the two bases."""
        return self._spectra[0].directions @ inner @ self._spectra[1].directions.T

    def cv_rmse(self, lam: tuple[float, float]) -> float:
        """Return the root of the mean integrated squared error of curves that are left out."""
        model, centred = self.model, self.curves[1] - self.means[1]
        # What of the response lies outside its basis is predicted by its mean alone.
        whole = self.weights * squared_norms(centred.basis, table_of(centred).values)
        outside = np.maximum(whole - np.sum(model.y**2, axis=1), 0) / (1 - model.shares) ** 2
        error = model.errors(lam[0], np.array(lam[1:]))[0] + outside.sum()
        return float(np.sqrt(error / self.weights.sum()))

    def covariance(self, lam: tuple[float, float]) -> tuple[Array, float]:
        """Return that of the bases' coefficients, s x t x s x t, and its degrees of freedom."""
        sizes = [basis.nbasis for basis in self.bases]
        within_limit("The surface's covariance", "use smaller bases", 4, *sizes, *sizes)
        root = self.model.hat_root(*lam)
        # The directions that the fit follows most closely; the first is the mean's.
        followed = root.T[1 : 1 + max(round(np.sum(root**2)) - 1, 1)]
        dof = self.model.sandwich(*lam).together(followed)
        if self.dependence is not None and np.isnan(dof):
            raise self.dependence.no_residuals("the surface")
        s, t = (spectrum.directions for spectrum in self._spectra)
        inner = self.model.covariance(*lam)
        return np.einsum("ak,bl,kljm,cj,dm->abcd", s, t, inner, s, t, optimize=True), dof
