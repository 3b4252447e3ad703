"""Test statistics, returned in statsmodels' result types. Import it on first use."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests

from .._support.arrays import Array, gram_root


def _adjust(pvalues: Array, correction: str | None) -> Array:
    return pvalues if correction is None else multipletests(pvalues, method=correction)[1]


class _Corrected(ContrastResults):
    """t tests whose intervals hold together, by Bonferroni's rule."""

    def conf_int(self, alpha: float = 0.05) -> Array:
        return super().conf_int(alpha / np.size(self.effect))


def t_results(
    effect: Array, se: Array, value: Array, dof: Array, names: list[str], correction: str | None
) -> Any:
    """Return t tests; the p-values are corrected for their number if asked."""
    statistic = (effect - value) / se
    shared = float(dof[0]) if np.ptp(dof) == 0 else dof
    kind = ContrastResults if correction is None else _Corrected
    result = kind(t=statistic, sd=se, effect=effect, df_denom=shared)
    result.pvalue_raw = np.squeeze(2 * stats.t.sf(np.abs(statistic), dof))
    result.pvalue = np.squeeze(_adjust(np.atleast_1d(result.pvalue_raw), correction))
    result.c_names = names
    return result


def quadratic_test(coef: Array, metric_root: Array, null: Array) -> tuple[float, float]:
    """Return an F statistic for ``|metric_root coef|^2``, and its numerator degrees of freedom.

    Under the null the form is a weighted sum of chi-squares, matched here in two moments
    (Satterthwaite). With the inverse of ``null`` for a metric this is the ordinary Wald test.
    """
    weights = metric_root @ null @ metric_root.T
    total = np.trace(weights)
    statistic = np.sum((metric_root @ coef) ** 2) / total
    return float(statistic), float(total**2 / np.vdot(weights, weights))


def inverse_root(covariance: Array) -> Array:
    """Return a root of the generalised inverse."""
    root = gram_root(covariance, rounding=1e-11)[1]
    return root[root.any(axis=1)]


def f_results(
    statistic: Array,
    numerator: Array,
    denominator: Array,
    names: pd.Index | None,
    correction: str | None,
) -> Any:
    """Return one F test, or a table of several."""
    if names is None:
        dofs = {"df_num": float(numerator[0]), "df_denom": float(denominator[0])}
        return ContrastResults(F=float(statistic[0]), **dofs)
    raw = stats.f.sf(statistic, numerator, denominator)
    table = pd.DataFrame({"statistic": statistic, "pvalue": _adjust(raw, correction)}, names)
    table = table.assign(df_constraint=numerator, df_denom=denominator)
    result = WaldTestResults(None, "F", None, table=table)
    result.pvalues_raw = raw
    return result
