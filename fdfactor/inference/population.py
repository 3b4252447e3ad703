"""Variation between curves, for claims about the populations that they come from."""

import numpy as np
import pandas as pd

from .._support.arrays import Array


def between_curves(
    coefs: Array, weights: Array, groups: Array | None, gram: Array
) -> tuple[Array, float]:
    """Return the covariance of ``coefs @ weights`` over new samples, and Welch's dof.

    Curves are independent, and alike within each group; by default a group is those of one weight.
    """
    codes = pd.factorize(
        np.round(weights / np.abs(weights).max(), 10) if groups is None else groups
    )[0]
    if (codes[weights != 0] < 0).any():
        raise ValueError(
            "groups is missing for a curve that b weighs; give it a group, or weight 0."
        )
    total, sizes, dofs = np.zeros_like(gram), [], []
    for code in np.unique(codes[weights != 0]):
        members = (codes == code) & ~np.isnan(coefs[0])
        if members.sum() < 2:
            raise ValueError(
                "A group has one curve, which shows no variation between curves. Weigh whole "
                "groups (see group_weights), name a coordinate in groups=, or use contrast for "
                "these curves alone."
            )
        part = np.sum(weights[members] ** 2) * np.atleast_2d(np.cov(coefs[:, members]))
        total += part
        sizes.append(np.vdot(part, gram))
        dofs.append(members.sum() - 1)
    shares = np.array(sizes) / (sum(sizes) or 1)
    return total, float(1 / np.sum(shares**2 / dofs)) if shares.any() else float(sum(dofs))
