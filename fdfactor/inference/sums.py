"""Weighted sums of a fit's curves, from the user's ``b`` to a labelled Contrast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurveWeights
from .._support.arrays import Array, is_lazy
from .._support.checks import (
    MAX_DENSE_NBASIS,
    DependenceWarning,
    choice,
    warn_of,
    within_limit,
)
from ..basis.floats import function_labels, penalty_triangle
from ..fdata.access import argument_of, cases_of, curve_dim_of, curve_labels
from ..fdata.core import FData, assemble
from ..fdata.labels import swap_first, with_index
from ..inference.contrast import CORRECTIONS, Contrast
from ..inference.weights import describe, read_weights
from ..solvers.shared import sharing
from .dependence import Cluster, Serial, coordinates_of, read_dependence
from .independence import MOST_CHECKED, dependence_note, group_residuals
from .population import Sampling
from .uncertainty import SumEstimate, Uncertainty


@dataclass(frozen=True)
class WeightedSums:
    """Weighted sums of a fit's curves, on their way to becoming a Contrast."""

    fd: FData
    uncertainty: Uncertainty
    weights: Array  # curves x sums
    names: pd.Index | None
    name: str

    @classmethod
    def read(cls, fd: FData, uncertainty: Uncertainty, b: CurveWeights) -> "WeightedSums":
        """Check the user's weights."""
        if (size := fd.basis.nbasis) > MAX_DENSE_NBASIS:
            raise ValueError(
                f"Contrasts are limited to {MAX_DENSE_NBASIS:,} basis functions, not {size:,}; "
                "use band."
            )
        weights, names = read_weights(
            b, curve_labels(fd), curve_dim_of(fd), uncertainty.fit.observed
        )
        within_limit(
            "The covariances", "test fewer contrasts at once", 2 * weights.shape[1], size, size
        )
        return cls(fd, uncertainty, weights, names, describe(b) if names is None else "")

    @property
    def sharing(self) -> Array:
        """How many curves' bias adds up in each sum."""
        return np.array([sharing(weights) for weights in self.weights.T])

    def contrast(self, correction: str | None) -> Contrast:
        """Return the sums of the curves in the sample."""
        own = self.uncertainty
        found = map(own.with_split, own.sums(self.weights, self.sharing), self.weights.T)
        said = (
            "This is C b, a sum of the curves in this sample. It says nothing of a population; "
            "for that, use population_contrast. The fit's own summary checks the noise that it "
            "relies on."
        )
        return self.finish(("contrast", "penalised"), list(found), correction, [said])

    def population(
        self, groups: pd.Index | None, correction: str | None, cluster: Cluster, serial: Serial
    ) -> Contrast:
        """Return the same sums of the means of the curves' populations."""
        own, cases = self.uncertainty, cases_of(self.fd)
        if is_lazy(own.fit.coefs):
            raise ValueError(
                "population_contrast cannot run on a chunked fit; fit the groups' curves in memory."
            )
        root = penalty_triangle(self.fd.basis, 0)
        each = [Sampling.populations(b, groups, own.fit.observed) for b in self.weights.T]
        dependence = read_dependence(cases, cluster, serial, used=np.max(each, axis=0) >= 0)
        found = [
            own.with_split(own.population(b, Sampling(codes, root, dependence)), b)
            for b, codes in zip(self.weights.T, each, strict=True)
        ]
        if dependence is None:
            kind, doubts = "between curves", self._doubts(np.array(each), cases, root)
            drawn = "they were drawn independently"
        else:
            kind, doubts = dependence.cov_type, []
            drawn = dependence.assumption
        said = (
            "This is about the populations that the curves were drawn from, and assumes that "
            f"{drawn}. For the curves in this sample alone, use contrast."
        )
        return self.finish(("population", kind), found, correction, [*doubts, said])

    def _doubts(self, groups: Array, cases: xr.DataArray, root: Array) -> list[str]:
        """Warn if the curves of these populations, a row for each sum, depend on each other."""
        used = np.flatnonzero(groups.max(axis=0) >= 0)[:MOST_CHECKED]
        values = root @ self.uncertainty.fit.coefs[:, used]
        cells = np.unique(groups[:, used], axis=1, return_inverse=True)[1].ravel()
        labels = coordinates_of(cases[used])
        notes = dependence_note(*group_residuals(values, cells), labels, np.abs(values).max())
        return warn_of(notes, DependenceWarning)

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
        estimates: list[SumEstimate],
        correction: str | None,
        notes: list[str],
        removed: Array | None = None,
    ) -> Contrast:
        """Return the estimate; ``kind`` is its target and the type of its covariance."""
        fit, count = self.uncertainty.fit, self.weights.shape[1]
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
            .rename(self.fd.coefs.name)
            .assign_attrs(self.fd.coefs.attrs)
        )
        coefs = swap_first(like, like.values, xr.Variable("basis", function_labels(self.fd.basis)))
        total, null = ((block + block.swapaxes(1, 2)) / 2 for block in (total, null))
        dim = curve_dim_of(self.fd)
        return Contrast(
            assemble(coefs, self.fd.basis, argument_of(self.fd), "contrast"),
            *kind,
            with_index(self.label(self.weights, (dim,)), dim, curve_labels(self.fd)),
            self.label(np.zeros(count) if removed is None else removed),
            correction,
            total,
            null,
            dof,
            self.name,
            tuple(notes),
        )
