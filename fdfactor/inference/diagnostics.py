"""Checks of residuals against those that the same smoother leaves of pure noise."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.arrays import Array

# A finding must be both clear and large, or big samples would always produce one.
_LEVEL = 0.001
LARGE_CORRELATION, _VARIANCE_RATIO, _CURVE_RATIO, _SPIKE = 0.1, 2.0, 3.0, 1.6
_CYCLE_SHARE, _CYCLE_HEIGHT = 0.1, 20.0  # of all the variance; over the frequencies beside it
_COMMON_SHARE, _COMMON_RUN = 0.3, 0.3  # of all the variance; the mean's lag-one correlation


def _packed(x: Array, residuals: Array) -> Array:
    """Return each curve's residuals in the order of the argument, with its gaps moved last."""
    order = np.argsort(np.where(np.isnan(residuals), np.inf, x), axis=0, kind="stable")
    return np.take_along_axis(residuals, order, 0)


def stretches(x: Array, count: int) -> Array:
    """Return which of several stretches, of about equally many readings, each one is in."""
    edges = np.quantile(x, np.arange(1, count) / count)
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


class Misfit(NamedTuple):
    """The curves' mean residual, its share of them all, and whether it runs on smoothly."""

    mean: Array
    share: float
    smooth: bool


@dataclass(frozen=True)
class Residuals:
    """Weighted residuals, points x curves, beside a reference with no structure at all."""

    x: Array
    actual: Array
    reference: Array
    unsmooth: Array  # what smoothing would leave without any factors

    @classmethod
    def joined(cls, parts: list["Residuals"]) -> "Residuals":
        """Put several variables side by side, each on its own scale."""
        rows = max(len(part.x) for part in parts)

        def join(name: str) -> Array:
            scales = [1 if name == "x" else np.nanstd(part.actual) or 1 for part in parts]
            blocks = [getattr(part, name) / s for part, s in zip(parts, scales, strict=True)]
            pad = partial(np.pad, constant_values=np.nan)
            return np.hstack([pad(block, ((0, rows - len(block)), (0, 0))) for block in blocks])

        return cls(*map(join, ("x", "actual", "reference", "unsmooth")))

    def autocorrelations(self, lags: int) -> Array:
        """Return those of the residuals and of the reference, pooled over curves (2 x lags)."""
        both = [np.nan_to_num(_packed(self.x, e)) for e in (self.actual, self.reference)]
        products = [[np.vdot(e[k:], e[:-k]) for k in range(1, lags + 1)] for e in both]
        return products / np.array([[np.vdot(e, e) or 1] for e in both])

    def serial(self) -> tuple[float, float] | None:
        """Return the lag-one correlation and the reference's, if they clearly differ."""
        from statsmodels.stats.stattools import durbin_watson

        series = [_packed(self.x, e).ravel("F") for e in (self.actual, self.reference)]
        actual, reference = (1 - durbin_watson(e[~np.isnan(e)]) / 2 for e in series)
        clear = -special.ndtri(_LEVEL / 2) * np.sqrt(2 / np.isfinite(self.actual).sum())
        differ = abs(actual - reference) > max(LARGE_CORRELATION, clear)
        return (actual, reference) if differ else None

    def cycles(self) -> int:
        """Return how often a sharp cycle in the residuals repeats over the range, or 0."""
        ordered = np.take_along_axis(self.actual, np.argsort(self.x, axis=0, kind="stable"), 0)
        power = np.sum(np.abs(np.fft.rfft(np.nan_to_num(ordered), axis=0)) ** 2, axis=1)
        top = int(np.argmax(power))
        beside = power[max(top - 10, 0) : top + 11]
        sharp = len(beside) > 15 and power[top] > _CYCLE_HEIGHT * np.median(beside)
        return top if sharp and power[top - 1 : top + 2].sum() > _CYCLE_SHARE * power.sum() else 0

    def common_shape(self) -> Misfit | None:
        """Return the misfit that the curves share, if it is large."""
        counts = np.sum(~np.isnan(self.unsmooth), axis=1)
        mean = np.nansum(self.unsmooth, axis=1) / np.maximum(counts, 1)
        share = float(counts @ mean**2 / (np.nansum(self.unsmooth**2) or 1))
        ordered = mean[np.argsort(self.x[:, 0], kind="stable")]
        runs = ordered[1:] @ ordered[:-1] > _COMMON_RUN * (mean @ mean)
        large = share > _COMMON_SHARE + 2 / counts.mean()
        return Misfit(mean, share, bool(runs)) if large else None

    def variance_ratio(self) -> float:
        """Return the ratio of variances between stretches of the argument, or 1 if not clear."""
        from statsmodels.stats.diagnostic import het_breuschpagan

        seen = ~np.isnan(self.actual)
        x, e = self.x[seen], self.actual[seen]
        stretch = stretches(x, 6)
        if not stretch.any() or len(e) < 30:
            return 1.0
        # Smoothing leaves less of the noise where the points are sparse, and that is no finding.
        left = np.bincount(stretch, self.reference[seen] ** 2) / np.bincount(stretch)
        variances = np.bincount(stretch, e**2) / np.bincount(stretch)
        if len(e) >= 600:  # enough for the reference's own variances to be steady
            variances = variances / np.maximum(left, 1e-12 * left.max() + 1e-300)
        ratio = float(variances.max() / max(variances.min(), 1e-12 * variances.max()))
        if ratio < _VARIANCE_RATIO:
            return 1.0
        design = np.column_stack([np.ones(len(e)), np.eye(stretch.max() + 1)[stretch, 1:]])
        return ratio if het_breuschpagan(e / e.std(), design)[1] < _LEVEL else 1.0

    def noisy_curves(self, df: Array) -> tuple[Array, float]:
        """Return curves far noisier than the quiet ones, and the ratio of standard deviations."""
        dof = np.sum(~np.isnan(self.actual), axis=0) - df
        if len(judged := np.flatnonzero(dof > 3)) < 2:
            return judged[:0], 1.0
        squares, dof = np.nansum(self.actual[:, judged] ** 2, axis=0), dof[judged]
        quiet = np.quantile(squares / special.chdtri(dof, 0.75), 0.25)
        ratios = squares / dof / (quiet or np.inf)
        chance = special.fdtrc(dof, dof.sum() / 4, ratios) * len(dof)
        noisy = (ratios > _CURVE_RATIO) & (chance < 10 * _LEVEL)
        return judged[noisy], float(np.sqrt(ratios[noisy].mean())) if noisy.any() else 1.0

    def shares(self) -> Array:
        """Return each principal component's share, for the residuals and the reference."""
        squares = np.linalg.svdvals(np.nan_to_num([self.actual, self.reference])) ** 2
        return squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)

    def spike(self) -> float:
        """Return the first component's share if it is far beyond the reference's, else 0."""
        actual, reference = self.shares()[:, 0]
        return float(actual) if min(self.actual.shape) > 5 and actual > _SPIKE * reference else 0.0


def carriers(scores: Array, factors: int) -> tuple[Array, float]:
    """Return the one or two curves that carry a factor, if any do, and their share of it."""
    shares, n = scores**2 / (scores @ scores or 1), len(scores)
    order = np.argsort(-shares)
    for count in (1, 2):
        share = min(float(shares[order[:count]].sum()), 1)
        # With normal scores, the share of any given curves has a beta distribution.
        chance = special.comb(n, count) * special.betaincc(count / 2, max(n - count, 1) / 2, share)
        if share > 0.5 and n > count + 1 and chance * factors < 0.005:
            return order[:count], share
    return order[:0], 0.0
