"""Weighted sums of a fit's curves, from the user's ``b`` to a labelled Contrast."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support import checks
from .._support.aliases import CurveWeights
from .._support.arrays import Array, is_lazy
from .._support.checks import MAX_DENSE_NBASIS, choice, label_text, listing, within_limit
from .._support.points import is_foreign, native
from ..basis.floats import function_labels, penalty_triangle
from ..fdata import access
from ..fdata.core import FData, assemble
from ..fdata.labels import find_labels, labels_of, swap_first, with_index
from ..observations.values import as_values
from ..solvers.shared import sharing
from .contrast import CORRECTIONS, Contrast
from .dependence import (
    MOST_CHECKED,
    Cluster,
    Dependence,
    Serial,
    coordinates_of,
    group_residuals,
    groups_note,
    read_dependence,
)
from .uncertainty import SumEstimate, Uncertainty


def _by_label(labels: pd.Index, values: Any, curves: pd.Index) -> Array:
    if labels.equals(curves):
        return as_values(values, "b")
    if not (curves.is_unique and labels.is_unique):
        raise ValueError(
            "b cannot be matched to the curves, as labels repeat; give b as a plain array."
        )
    positions = curves.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"b has the unknown labels {listing(labels[positions < 0])}; the curves are "
            f"{listing(curves)}."
        )
    given = as_values(values, "b")
    result = np.zeros((len(curves), *given.shape[1:]))
    result[positions] = given
    return result


def _is_vector(item: Any) -> bool:
    return isinstance(item, Mapping) or np.ndim(item) == 1


def _read(b: Any, curves: pd.Index, dim: Hashable) -> tuple[Array, pd.Index | None]:
    if is_foreign(b) and isinstance(b := native(b), pd.DataFrame):
        b = {name: column.to_numpy() for name, column in b.items()}
    if isinstance(b, Mapping):
        labels = pd.Index(list(b), tupleize_cols=False)
        if len(b) and all(map(_is_vector, b.values())):
            return np.column_stack([_read(one, curves, dim)[0] for one in b.values()]), labels
        return _by_label(labels, list(b.values()), curves), None
    items = b if isinstance(b, list | tuple) else []
    labelled = Mapping | pd.Series | xr.DataArray
    if items and all(isinstance(x, labelled) and _is_vector(x) for x in items):
        return _read(dict(enumerate(b)), curves, dim)
    if isinstance(b, xr.DataArray) and b.ndim in (1, 2):
        b = b.transpose(dim, ...) if dim in b.dims else b
        b = b.to_pandas() if b.dims[0] in b.indexes else b.values
    if isinstance(b, pd.Series | pd.DataFrame):
        return _by_label(b.index, b, curves), b.columns if b.ndim == 2 else None
    values = as_values(b, "b")
    if values.ndim not in (1, 2) or len(values) != len(curves):
        raise ValueError(
            f"b has shape {values.shape} but there are {len(curves)} curves; give one weight for "
            "each, a matrix with a row for each, or a mapping from labels to weights."
        )
    return values, pd.RangeIndex(values.shape[1]) if values.ndim == 2 else None


def read_weights(
    b: Any, curves: pd.Index, dim: Hashable, usable: Array
) -> tuple[Array, pd.Index | None]:
    """Return curves x contrasts weights, with the contrasts' names if several were given."""
    values, names = _read(b, curves, dim)
    values = values.reshape(len(curves), -1)
    if not np.isfinite(values).all() or not values.size or not values.any(axis=0).all():
        raise ValueError(
            "b is all zero or not finite; give finite weights, and at least one that is not 0."
        )
    if (empty := values.any(axis=1) & ~usable).any():
        raise ValueError(
            f"b weighs curves that have no data, {listing(curves[empty])}; give them weight 0."
        )
    return values, names


def group_weights(coord: xr.DataArray, group: Any, versus: Any, usable: Array) -> xr.DataArray:
    """Return the weights of a group's mean, less another group's mean if one is named."""
    values, weights = labels_of(coord), np.zeros(len(coord))
    for sign, levels in ((1, group), (-1, versus))[: 1 if versus is None else 2]:
        wanted = levels if isinstance(levels, list) else [levels]
        members = find_labels(values, wanted)[0] & usable
        if len(find_labels(values[members], wanted)[1]) or weights[members].any():
            raise ValueError(
                f"{coord.name}={levels!r} has no curves of its own; choose from "
                f"{listing(values[usable].unique(), 10)}."
            )
        weights[members] = sign / members.sum()
    name = label_text(f"mean of {group}" if versus is None else f"{group} - {versus}")
    return coord.copy(data=weights).drop_attrs(deep=False).rename(name)


def describe(b: Any) -> str:
    """Return a short name for one vector of weights."""
    if isinstance(b, Mapping) and len(b) <= 3 and not any(map(_is_vector, b.values())):
        terms = [
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{key}"
            for key, w in b.items()
        ]
        return label_text(" ".join(terms).removeprefix("+ "))
    return str(getattr(b, "name", None) or "")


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
    notes = groups_note(values, cells, coordinates_of(cases[used]))
    return checks.warn_of(notes, checks.DependenceWarning)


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
