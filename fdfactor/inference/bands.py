"""Pointwise and simultaneous bands, and the regions where a pointwise test rejects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from .._support.arrays import Array, Matrix, dense, slices
from .._support.checks import fraction
from .._support.points import as_points
from ..basis.base import BasisSystem
from ..basis.floats import design_at, grid_points, locate
from ..basis.lfd import Operator
from ..solvers.engine.families import Binomial

_TRUSTED = 2.5  # times an estimate: up to there, a normal error in its logarithm is believed


@dataclass(frozen=True)
class BandPoints:
    """The points of a band in increasing order, and the basis' values there."""

    t: Any
    order: Array
    design: Matrix
    x: Array  # the points as floats, in the order of t

    @classmethod
    def at(cls, basis: BasisSystem, t: Any, deriv: Operator) -> "BandPoints":
        """Prepare the given points, or a fine grid."""
        t = grid_points(basis) if t is None else t
        x = locate(basis, as_points(t, "t"), wrap=True)
        order = np.argsort(x, kind="stable")
        return cls(t, order, design_at(basis, x[order], deriv), x)

    def moments(self, covariance: Any) -> Array:
        """Return the variance at each point, and the covariance with the next (2 x points)."""
        count, size = self.design.shape
        result, width = np.zeros((2, count)), max(2_000_000 // size, 1)
        for start in range(0, count, width):
            rows = dense(self.design[start : start + width + 1])
            images = (covariance @ rows[:width].T).T
            result[0, start : start + len(images)] = np.sum(images * rows[:width], axis=1)
            onward = np.sum(images[: len(rows) - 1] * rows[1:], axis=1)
            result[1, start : start + len(onward)] = onward
        return result

    def widest(self, covariance: Array, other: Array) -> Array:
        """Return the `moments` of a covariance, scaled up where another has more variance."""
        own = self.moments(covariance)
        scale = np.sqrt(np.maximum(self.moments(other)[0] / np.maximum(own[0], 1e-300), 1))
        return own * scale * [scale, np.roll(scale, -1)]


def stacked_moments(rows: Array, covariances: Array) -> Array:
    """Return `BandPoints.moments` for dense rows and a stack of covariances, which come last."""
    result = np.empty((2, len(rows), len(covariances)))
    both = np.array([rows, np.roll(rows, -1, axis=0)])
    for own in slices(len(covariances), 2_000_000 // rows.size):
        result[..., own] = np.einsum("cpk,mpk->mpc", rows @ covariances[own], both)
    return result


def quantile(alpha: float | Array, dof: float | Array) -> Array:
    """Return the two-sided critical value of Student's t."""
    return -special.stdtrit(dof, alpha / 2)


def _path_length(moments: Array) -> Array:
    """Return the sum of the angles between successive standardised errors."""
    variance, onward = moments
    scale = np.sqrt(np.maximum(variance[:-1] * variance[1:], 0))
    cosine = np.divide(onward[:-1], scale, out=np.zeros_like(scale), where=scale > 0)
    return np.arccos(np.clip(np.abs(cosine), 0, 1)).sum(axis=0)


def _tube(length: Array, dof: float | Array, height: Array) -> Array:
    """Bound the chance of leaving a band: that of starting outside, plus the expected exits."""
    exits = length / np.pi * (1 + height**2 / dof) ** (-dof / 2)
    return 2 * special.stdtr(dof, -height) + exits


def simultaneous_quantile(moments: Array, alpha: float, dof: float | Array) -> Array:
    """Return critical values that hold at all points together, by the tube formula."""
    length = _path_length(moments)
    low = np.full(length.shape, quantile(alpha, dof))
    high = np.full(length.shape, quantile(alpha / moments.shape[1], dof))  # Bonferroni holds too
    for _ in range(45):
        middle = (low + high) / 2
        narrow = _tube(length, dof, middle) > alpha
        low, high = np.where(narrow, middle, low), np.where(narrow, high, middle)
    return high


def simultaneous_pvalues(heights: Array, moments: Array, dof: float) -> Array:
    """Return the chance that the largest standardised error is over each of these heights."""
    bonferroni = 2 * moments.shape[1] * special.stdtr(dof, -heights)
    return np.minimum(_tube(_path_length(moments), dof, heights), bonferroni)


def make_band(
    estimate: xr.DataArray,
    points: BandPoints,
    moments: Array,
    dof: float | Array,
    level: float,
    simultaneous: bool,
    comparisons: int = 1,
) -> xr.Dataset:
    """Return a band about an estimate, from moments that are 2 x points x curves."""
    alpha = (1 - fraction(level, "level")) / comparisons
    critical = simultaneous_quantile(moments, alpha, dof) if simultaneous else quantile(alpha, dof)
    se = np.empty_like(moments[0])
    se[points.order] = np.sqrt(np.maximum(moments[0], 0))
    return band_about(estimate, se, critical, level, simultaneous)


def band_about(
    estimate: xr.DataArray, se: Array, critical: Array, level: float, simultaneous: bool
) -> xr.Dataset:
    """Return the band that reaches so many standard errors to either side."""
    half, se = (critical * se).reshape(estimate.shape), se.reshape(estimate.shape)
    parts = {"se": se, "lower": estimate.data - half, "upper": estimate.data + half}
    if estimate.name is not None:
        estimate = estimate.assign_attrs({"long_name": str(estimate.name)} | estimate.attrs)
    # Variables, as arrays with their own coordinates would each be aligned.
    arrays = {name: estimate.variable.copy(False, values) for name, values in parts.items()}
    kind = "simultaneous" if simultaneous else "pointwise"
    return xr.Dataset({"estimate": estimate, **arrays}, attrs={"level": level, "kind": kind})


def regions_of(points: pd.Index, statistic: Array, critical: float, pvalues: Array) -> pd.DataFrame:
    """Return the ends of each run beyond the critical value on one side, and its least p-value.

    The points are in order, and the statistic is taken to be straight between them.
    """
    sides = np.sign(statistic) * (np.abs(statistic) > critical)
    starts = np.flatnonzero(np.diff(sides, prepend=np.nan) != 0)
    ends, rejected = np.r_[starts[1:], len(sides)] - 1, sides[starts] != 0

    def crossings(inside: Array, step: int) -> pd.Index:
        outside, height = np.clip(inside + step, 0, len(sides) - 1), np.abs(statistic[inside])
        fall = height - sides[inside] * statistic[outside]
        share = (height - critical) / np.where(fall > 0, fall, np.inf)
        return points[inside] + (points[outside] - points[inside]) * share

    columns = {
        "start": crossings(starts[rejected], -1),
        "end": crossings(ends[rejected], 1),
        "pvalue": np.minimum.reduceat(pvalues, starts)[rejected],
    }
    return pd.DataFrame(columns).rename_axis("region")


def with_variables(regions: pd.DataFrame, points: pd.Index, clear: pd.DataFrame) -> pd.DataFrame:
    """Name the variables that are ``clear`` on their own at some point of each region."""
    each = [clear[(start <= points) & (points <= end)].any() for start, end, _ in regions.values]
    names = [", ".join(map(str, own.index[own])) or "together" for own in each]
    return regions.assign(variable=names)


def sizes_near(x: Array, cells: Array, sizes: Array, reach: float) -> Array:
    """Return each curve's exposure within reach of each point; the cells are points x curves."""
    found = np.empty((len(x), sizes.shape[1]))
    for i, order in enumerate(np.argsort(cells, axis=0).T):
        total, places = np.r_[0, np.cumsum(sizes[order, i])], cells[order, i]
        ends = np.searchsorted(places, x - reach), np.searchsorted(places, x + reach, "right")
        found[:, i] = total[ends[1]] - total[ends[0]]
    return found


def through_link(band: xr.Dataset, family: Any, name: str, nearby: Array) -> xr.Dataset:
    """Return a linear predictor's band as one of its mean; ``se`` is by the delta method.

    Where events are rare, a logarithm has a large error, but mostly downward. So the band is cut at
    what the exposure ``nearby`` allows.
    """
    values = {key: family.mean(array.values) for key, array in band.items()}
    mean, se = values["estimate"], band.se.values
    critical = (band.upper - band.estimate).values / np.where(se > 0, se, np.inf)
    room = critical / np.sqrt(np.maximum(nearby, 1e-100).reshape(se.shape))

    def most(share: Array) -> Array:
        return np.maximum(_TRUSTED * share, (np.sqrt(share) + room) ** 2)

    values["upper"] = np.minimum(values["upper"], most(mean))
    if family is Binomial:
        values["lower"] = np.maximum(values["lower"], 1 - most(1 - mean))
    values["se"] = se * family.variance(mean)
    arrays = {
        key: band[key].copy(data=own).assign_attrs(long_name=name) for key, own in values.items()
    }
    return xr.Dataset(arrays, attrs=band.attrs)


def whiteners(covariances: Array) -> Array:
    """Return inverse roots of a stack of covariances; what does not vary gets no weight."""
    sd = np.sqrt(np.einsum("pvv->pv", covariances).clip(1e-300))
    values, vectors = np.linalg.eigh(covariances / sd[:, None] / sd[..., None])
    return vectors.mT / sd[:, None] / np.sqrt(np.where(values > 1e-10, values, np.inf))[..., None]


def hotelling_dof(variables: int, dof: float) -> float:
    """Return the F ratio's denominator dof; refuse more variables than the residuals have dof."""
    if variables > dof:
        raise ValueError(f"There are too few curves to test {variables} variables; give fewer.")
    return dof - variables + 1


class HotellingField:
    """The statistic of an estimate, and the chance that its largest value passes a height.

    The chance is that of starting above it, plus the expected upcrossings of an F process
    (Worsley 1994). With one variable, that is the tube formula.
    """

    def __init__(self, design: Array, coefs: Array, covariance: Array, dof: float) -> None:
        """Take coefficients that are basis x variables, and a covariance twice over those."""
        self.count, self.dof = coefs.shape[1], hotelling_dof(coefs.shape[1], dof)
        half = np.einsum("pk,akbl->pabl", design, covariance, optimize=True)
        white = whiteners(np.einsum("pabl,pl->pab", half, design))
        self.statistic = np.sum((white @ (design @ coefs)[..., None]) ** 2, axis=(1, 2))
        onward = white[:-1] @ np.einsum("pabl,pl->pab", half[:-1], design[1:]) @ white[1:].mT
        cosines = np.sqrt(np.sum(onward**2, axis=(1, 2)) / self.count)
        self.length, self.scale = np.arccos(cosines.clip(max=1)).sum(), self.dof / dof / self.count

    def pvalues(self, heights: Array) -> Array:
        """Return the chance that the statistic is over each height anywhere."""
        k, dof, f = self.count, self.dof, heights * self.scale
        gammas = special.gammaln((dof + k - 1) / 2) - special.gammaln([dof / 2, k / 2]).sum()
        odds, single = k * f / dof, special.fdtrc(k, dof, f)
        rate = np.exp(gammas - (dof + k - 2) / 2 * np.log1p(odds)) * odds ** ((k - 1) / 2)
        chances = single + self.length * rate / np.sqrt(np.pi)
        return np.minimum(chances, len(self.statistic) * single).clip(max=1)

    def critical(self, alpha: float) -> float:
        """Return the height that is passed anywhere with this chance."""
        most = special.fdtri(self.count, self.dof, 1 - alpha / 2 / len(self.statistic)) / self.scale
        return optimize.brentq(lambda height: self.pvalues(height) - alpha, 0, most)
