"""Checks of residuals against those that the same smoother leaves of pure noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.arrays import Array

# A finding must be both clear and large, or big samples would always produce one.
_LEVEL = 0.001
_CORRELATION, _VARIANCE_RATIO, _SPIKE = 0.1, 2.0, 1.6


def _packed(x: Array, residuals: Array) -> Array:
    """Return each curve's residuals in the order of the argument, with its gaps moved last."""
    return np.take_along_axis(
        residuals, np.argsort(np.where(np.isnan(residuals), np.inf, x), axis=0, kind="stable"), 0
    )


@dataclass(frozen=True)
class Residuals:
    """Weighted residuals, points x curves, beside a reference with no structure at all."""

    x: Array
    actual: Array
    reference: Array

    def autocorrelations(self, lags: int) -> Array:
        """Return those of the residuals and of the reference, pooled over curves (2 x lags)."""
        both = [np.nan_to_num(_packed(self.x, e)) for e in (self.actual, self.reference)]
        return np.array(
            [
                [np.vdot(e[k:], e[:-k]) / (np.vdot(e, e) or 1) for k in range(1, lags + 1)]
                for e in both
            ]
        )

    def serial_excess(self) -> float:
        """Return how far the lag-one correlation is above the reference's, or 0 if not clearly."""
        from statsmodels.stats.stattools import durbin_watson

        series = [_packed(self.x, e).ravel("F") for e in (self.actual, self.reference)]
        actual, reference = (durbin_watson(e[~np.isnan(e)]) for e in series)
        excess = float(reference - actual) / 2
        clear = -special.ndtri(_LEVEL / 2) * np.sqrt(2 / np.isfinite(self.actual).sum())
        return excess if abs(excess) > max(_CORRELATION, clear) else 0.0

    def variance_ratio(self) -> float:
        """Return the ratio of variances between stretches of the argument, or 1 if not clear."""
        from statsmodels.stats.diagnostic import het_breuschpagan

        seen = ~np.isnan(self.actual)
        x, e = self.x[seen], self.actual[seen]
        _, stretch = np.unique(
            np.searchsorted(np.quantile(x, np.arange(1, 6) / 6), x), return_inverse=True
        )
        if not stretch.any() or len(e) < 30:
            return 1.0
        variances = np.bincount(stretch, e**2) / np.bincount(stretch)
        ratio = float(variances.max() / max(variances.min(), 1e-12 * variances.max()))
        if ratio < _VARIANCE_RATIO:
            return 1.0
        design = np.column_stack([np.ones(len(e)), np.eye(stretch.max() + 1)[stretch, 1:]])
        return ratio if het_breuschpagan(e / e.std(), design)[1] < _LEVEL else 1.0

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
