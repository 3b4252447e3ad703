"""Variation between curves, for claims about the populations that they come from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.arrays import Array
from .dependence import Dependence
from .independence import group_residuals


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
