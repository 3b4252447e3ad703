"""Weighted sums of a fit's curves, from the user's ``b`` to a labelled Contrast."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurveWeights
from .._support.arrays import Array, is_lazy
from .._support.checks import MAX_DENSE_NBASIS, DependenceWarning, choice, warn_of, within_limit
from ..basis.floats import function_labels, penalty_triangle
from ..fdata import access
from ..fdata.core import FData, assemble
from ..fdata.labels import swap_first, with_index
from ..inference.contrast import CORRECTIONS, Contrast
from ..inference.weights import describe, read_weights
from ..solvers.shared import sharing
from .dependence import (
    MOST_CHECKED,
    Cluster,
    Dependence,
    Serial,
    coordinates_of,
    dependence_note,
    group_residuals,
    read_dependence,
)
from .uncertainty import SumEstimate, Uncertainty


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the curves of one sum were drawn from their populations."""

    groups: Array  # each curve's population; -1 if it has no data, or none that the sum weighs
    root: Array  # takes coefficients to coordinates whose squares sum to the integrated square
    dependence: Dependence | None

    @staticmethod
    def populations(weights: Array, groups: pd.Index | None, observed: Array) -> Array:
        """Return `groups`; by default a population is the curves of one weight."""
        labels = np.round(weights / np.abs(weights).max(), 10) if groups is None else groups
        codes = pd.factorize(labels)[0]
        if (codes[weights != 0] < 0).any():
            raise ValueError(
                "groups is missing for a curve that b weighs; give it a group, or weight 0."
            )
        codes = np.where(np.isin(codes, codes[weights != 0]) & observed, codes, -1)
        if (np.bincount(codes[codes >= 0]) == 1).any():
            raise ValueError(
                "A group has one curve, which shows no variation between curves. Weigh whole "
                "groups (see group_weights), name a coordinate in groups=, or use contrast for "
                "these curves alone."
            )
        return codes

    def covariance(self, coefs: Array, weights: Array) -> tuple[Array, float]:
        """Return that of ``coefs @ weights`` over new samples, and its degrees of freedom."""
        if self.dependence is None:
            return self._welch(coefs, weights)
        used = np.flatnonzero(self.groups >= 0)
        groups = np.unique(self.groups[used], return_inverse=True)[1]
        residuals, hat_root = group_residuals(coefs[:, used], groups)
        own, values = weights[used][None], self.root @ residuals
        sandwich = self.dependence.sandwich(values, hat_root, used)
        if self.dependence.kind == "serial":  # one spectrum serves all, but each group has its size
            squares = np.einsum("ki,ki->i", values, values)
            sizes = np.sqrt(np.bincount(groups, squares) / np.bincount(groups))[groups]
            sandwich.scales = np.where(sizes > 0, sizes, 1)
        if np.isnan(dof := sandwich.dof(own)[0]):
            raise self.dependence.no_residuals("this sum")
        return sandwich.covariance(own, residuals), float(dof)

    def _welch(self, coefs: Array, weights: Array) -> tuple[Array, float]:
        total, sizes, dofs = np.zeros((len(coefs), len(coefs))), [], []
        for code in np.unique(self.groups[self.groups >= 0]):
            members = self.groups == code
            part = np.sum(weights[members] ** 2) * np.atleast_2d(np.cov(coefs[:, members]))
            total += part
            sizes.append(np.vdot(self.root @ part, self.root))
            dofs.append(members.sum() - 1)
        shares = np.array(sizes) / (sum(sizes) or 1)
        return total, float(1 / np.sum(shares**2 / dofs)) if shares.any() else float(sum(dofs))


def _pooled_covariance(coefs: Array, groups: Array) -> Array:
    residuals, hat_root = group_residuals(coefs[:, groups >= 0], groups[groups >= 0])
    return residuals @ residuals.T / (len(hat_root) - hat_root.shape[1])


def _doubts(coefs: Array, groups: Array, cases: xr.DataArray, root: Array) -> list[str]:
    """Warn if the curves of these populations, a row for each sum, depend on each other."""
    used = np.flatnonzero(groups.max(axis=0) >= 0)[:MOST_CHECKED]
    values = root @ coefs[:, used]
    cells = np.unique(groups[:, used], axis=1, return_inverse=True)[1].ravel()
    labels = coordinates_of(cases[used])
    notes = dependence_note(*group_residuals(values, cells), labels, np.abs(values).max())
    return warn_of(notes, DependenceWarning)


@dataclass(frozen=True)
class WeightedSums:
    """Weighted sums of a fit's curves, on their way to becoming a Contrast."""

    fd: FData
    uncertainty: Uncertainty
    weights: Array  # curves x sums
    names: pd.Index | None
    name: str
    dim: Hashable = "contrast"

    @classmethod
    def read(cls, fd: FData, uncertainty: Uncertainty, b: CurveWeights) -> "WeightedSums":
        """Check the user's weights."""
        if (size := fd.basis.nbasis) > MAX_DENSE_NBASIS:
            raise ValueError(
                f"Contrasts are limited to {MAX_DENSE_NBASIS:,} basis functions, not {size:,}; "
                "use band."
            )
        usable = uncertainty.fit.observed
        if access.variable_dim(fd):
            usable = np.isfinite(access.table_of(fd)[0].values).all(1)
        weights, names = read_weights(b, access.curve_labels(fd), access.curve_dim_of(fd), usable)
        if names is not None:
            access.one_variable(fd, "A call with several b", "try again, or give one b")
        count = 2 * weights.shape[1]
        within_limit("The covariances", "test fewer contrasts at once", count, size, size)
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
        self,
        variables: list[Uncertainty],
        lost: Array | None,
        groups: pd.Index | None,
        correction: str | None,
        dependent: tuple[Cluster, Serial],
    ) -> Contrast:
        """Return the same sums of the means of the curves' populations, in each variable.

        ``lost`` holds for each variable a root of the variation that pooling took.
        """
        if is_lazy(self.uncertainty.fit.coefs):
            raise ValueError(
                "population_contrast cannot run on a chunked fit; fit the groups' curves in memory."
            )
        cases, coefs = access.cases_of(self.fd), np.array([own.fit.coefs for own in variables])
        # Each variable counts alike in the degrees of freedom, whatever its units.
        root = penalty_triangle(self.fd.basis, 0)
        sizes = [np.sqrt(np.nanvar(root @ own, axis=1).sum()) or 1 for own in coefs]
        root = np.kron(np.diag(sizes[0] / np.array(sizes)), root)
        observed = np.isfinite(coefs[:, 0])
        each = [Sampling.populations(b, groups, observed.all(axis=0)) for b in self.weights.T]
        dependence = read_dependence(cases, *dependent, used=np.max(each, axis=0) >= 0)
        found, spreads = [], []
        for b, codes in zip(self.weights.T, each, strict=True):
            parts, curves = zip(*(own.population(b, codes) for own in variables), strict=True)
            joint, dof = Sampling(codes, root, dependence).covariance(np.vstack(curves), b)
            joint = joint.reshape(coefs.shape[:2] * 2)
            for k, (own, part) in enumerate(zip(variables, parts, strict=True)):
                cov, null = part.cov + joint[k, :, k], part.null + joint[k, :, k]
                found.append(own.with_split(part._replace(cov=cov, null=null, dof=dof), b))
                joint[k, :, k] = found[-1].cov
                spread = _pooled_covariance(coefs[k], codes)
                spreads.append(spread if lost is None else spread + lost[k] @ lost[k].T)
        if dependence is None:
            doubts = _doubts(np.concatenate(coefs), np.array(each), cases, root)
            kind, drawn = "between curves", "they were drawn independently"
        else:
            kind, doubts, drawn = dependence.cov_type, [], dependence.assumption
        said = (
            "This is about the populations that the curves were drawn from, and assumes that "
            f"{drawn}. For the curves in this sample alone, use contrast."
        )
        sums, more = self, {"_spread": np.array(spreads)}
        if (dim := access.variable_dim(self.fd)) is not None:  # each variable stands as a sum would
            weights, names = np.tile(self.weights, len(coefs)), self.fd.coefs.get_index(dim)
            sums, more["_joint"] = replace(self, weights=weights, names=names, dim=dim), joint
        return sums.finish(("population", kind), found, correction, [*doubts, said], **more)

    def label(self, values: Array, dims: tuple[Any, ...] = ()) -> xr.DataArray:
        """Label an array whose last axis runs over the sums."""
        if self.names is None:
            return xr.DataArray(values[..., 0], dims=dims)
        return xr.DataArray(values, {self.dim: self.names.rename(self.dim)}, (*dims, self.dim))

    def finish(
        self,
        kind: tuple[str, str],
        estimates: list[SumEstimate],
        correction: str | None,
        notes: list[str],
        removed: Array | None = None,
        **more: Any,
    ) -> Contrast:
        """Return the estimate; ``kind`` is its target and the type of its covariance."""
        fit, count = self.uncertainty.fit, self.weights.shape[1]
        if correction is not None:
            choice(correction, "correction", CORRECTIONS)
        values, total, null, lams, dof = map(np.array, zip(*estimates, strict=True))
        values = values.T
        if (lams != fit.lam).any() and self.dim == "contrast":
            which = "The sum" if count == 1 else "Each sum of many curves"
            notes = [
                *notes,
                f"{which} is smoothed less than the curves are (lam {lams.min():.3g} against "
                f"{fit.lam:.3g}), as their bias would add up in it. So it differs a little from "
                "the same sum of fit.fd.",
            ]
        like = self.label(values, ("basis",)).rename(self.fd.coefs.name)
        like = like.assign_attrs(self.fd.coefs.attrs)
        coefs = swap_first(like, like.values, xr.Variable("basis", function_labels(self.fd.basis)))
        total, null = ((block + block.swapaxes(1, 2)) / 2 for block in (total, null))
        dim = access.curve_dim_of(self.fd)
        return Contrast(
            assemble(coefs, self.fd.basis, access.argument_of(self.fd), self.dim),
            *kind,
            with_index(self.label(self.weights, (dim,)), dim, access.curve_labels(self.fd)),
            self.label(np.zeros(count) if removed is None else removed),
            correction,
            total,
            null,
            dof,
            self.name,
            tuple(notes),
            **more,
        )
