"""smooth_basis_factor."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from .._support import checks
from .._support.aliases import Data, Length, Points, Weights
from .._support.progress import watched
from ..basis.fdpar import BasisLike, Lam
from ..basis.lfd import Operator
from ..observations import Observations, observe, split_arguments
from ..observations.parse import LEAST_FILL
from ..smoothing.fitting import Fitter, Settings, read_settings
from ..smoothing.noise import NoiseLike
from ..smoothing.posing import DefaultBasis, check_basis, report_empty, wanted_basis
from ..smoothing.result import result_of
from ..solvers.factors.residuals import RULES, CountRule
from ..solvers.factors.steps import MOST_STEPS, Options
from ..solvers.factors.summary import FactorSearch
from ..solvers.noise.factors import EDGE_RULE
from ..solvers.problem import Problem
from .notes import failure
from .result import FactorResult


def _options(
    settings: Settings,
    method: str,
    n_factors: int | str | None,
    max_factors: int | None,
    tol: float,
    max_iter: int | None,
) -> Options:
    direct = checks.choice(method, "method", ("direct", "iterative")) == "direct"
    if settings.modelled and not direct:
        raise ValueError(
            f'method="iterative" is the paper\'s algorithm, without {settings.in_words}; use '
            '"direct".'
        )
    if settings.rule.kind == "reml" and not settings.modelled:
        raise ValueError(
            'With factors, lam="reml" needs noise= or pool=; without them choose from "gcv", '
            '"cv", "aic" and "bic", or leave lam out.'
        )
    factors: int | str
    if n_factors is None:  # a noise model knows the noise's variance, which sets the count
        factors = EDGE_RULE if settings.modelled else "ed" if direct else "mer"
    elif isinstance(n_factors, str):
        factors = checks.choice(n_factors, "n_factors", [*RULES, EDGE_RULE])
    else:
        factors = checks.integer(n_factors, "n_factors")
    if factors == EDGE_RULE and not settings.modelled:
        raise ValueError('n_factors="edge" counts against a fitted noise; add noise="auto".')
    most = None if max_factors is None else checks.integer(max_factors, "max_factors")
    if isinstance(factors, int) and most is not None and factors > most:
        raise ValueError(f"n_factors={factors} is above max_factors={most}; leave max_factors out.")
    steps = MOST_STEPS[method] if max_iter is None else checks.integer(max_iter, "max_iter", 1)
    return Options(method, factors, most, checks.number(tol, "tol"), steps)


def _check_shape(data: Observations, options: Options, problem: Problem) -> None:
    _check_size(len(problem.y), problem.y.shape[1], data.lazy)
    if data.array.ndim == 3:
        dim = data.array.dims[2]
        raise ValueError(
            "y has several variables, and factors are fitted to one; choose it with "
            f"y.sel({dim}=...)."
        )
    if problem.gaps and (options.factors != 0 or data.ragged):
        seen = np.isfinite(problem.y)
        if data.ragged or seen.mean() < LEAST_FILL or np.median(np.asarray(seen.sum(axis=1))) < 2:
            raise ValueError(
                "The curves share too little of a grid for factors: a loading belongs to a "
                "point, and needs many curves observed there. Use smooth_basis or pace, or round "
                "the arguments to a common grid."
            )


def _check_size(points: int, curves: int, lazy: bool = False) -> None:
    if (points if lazy else min(points, curves)) > checks.MAX_SIDE:
        raise ValueError(
            f"y has {points:,} points and {curves:,} curves; factors need one of the two (the "
            f"points, if y is chunked) to be at most {checks.MAX_SIDE:,}. Fit a subset, and use "
            "transform for the rest."
        )


def observe_for_factors(
    argvals: Points | None,
    y: Data,
    basis: BasisLike | DefaultBasis,
    dim: Hashable | None,
    weights: Weights | None,
    noise: NoiseLike,
    pool: bool,
) -> Observations:
    """Return `observe`, but refuse what is past the limits before copying it."""

    def check(raw: Observations) -> None:
        check_basis(raw, basis, True, noise, pool)
        if min(raw.values.shape) > checks.MAX_SIDE:
            points, curves = (int(np.count_nonzero(side)) for side in raw.counts())
            _check_size(points, curves)

    return observe(argvals, y, dim, weights, check)


def fit_each(
    data: Observations,
    basis: BasisLike | DefaultBasis,
    counts: Sequence[int | str | None],
    *,
    max_factors: int | None = None,
    method: str = "direct",
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    robust: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
    noise: NoiseLike = None,
    pool: bool = False,
) -> list[FactorResult]:
    """Return `smooth_basis_factor` for each ``n_factors``, doing once what they have in common."""
    settings = read_settings(data, basis, lam, df, lfd, robust, noise, pool, factors=True)
    each = [_options(settings, method, count, max_factors, tol, max_iter) for count in counts]
    fitter = Fitter(data, settings, partial(_check_shape, data, each[-1]))
    results = []
    for options in each:
        model, found = fitter.fit(options)
        assert found is not None
        search = FactorSearch.of(found, options)
        report_empty(data, model.observed)
        if not found.converged:
            checks.warn(failure(search))
        own = method, found.converged, model.factors, search
        results.append(result_of(FactorResult, data, [model], False, *own))
    return results


@watched
def smooth_basis_factor(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    nbasis: int | None = None,
    period: Length | None = None,
    n_factors: int | CountRule | Literal["edge"] | None = None,
    max_factors: int | None = None,
    method: Literal["direct", "iterative"] = "direct",
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    dim: Hashable | None = None,
    robust: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
    noise: NoiseLike = None,
    pool: bool = False,
    progress: bool | None = None,
) -> FactorResult:
    r"""Split raw curves into smooth functions, a few common factors, and noise.

    The model is ``Y = ΦC + AF' + E``: rough patterns ``A`` that the curves share are fitted
    beside the smooth curves, so that they no longer distort them. Where the data do not bear
    factors out, the result is plain smoothing, and its notes say why.

    Parameters
    ----------
    argvals, y, basis, nbasis, period : as in `smooth_basis`
        One variable, on a grid that the curves share; it may have gaps.
    n_factors : int or {"ed", "mer", "er", "gr", "ic1", "ic2", "edge"}, optional
        A number, or the rule that chooses it: "ed" for the direct method and "mer" for the
        iterative one by default. With `noise` or `pool`, the default is "edge", which counts the
        patterns that stand out of the fitted noise. See `FactorResult.factor_counts`.
    max_factors : int, optional
        The most that a rule considers: by default 15, or fewer where the residuals' rank is low.
    method : {"direct", "iterative"}
        "iterative" is the paper's Algorithm 1. "direct" is this package's own estimator, which
        is more accurate, takes a few passes, and has bands for single curves.
    lam : float, sequence or {"gcv", "cv", "aic", "bic"}, default "gcv"
        The criteria count the factors among the degrees of freedom. With `noise` or `pool`,
        "reml" is allowed too, and is the default.
    df : float, optional
        In place of `lam`: the degrees of freedom of the smooth curves, without the factors.
    lfd, weights, dim, robust, noise, pool, progress : as in `smooth_basis`
    tol : float
        Stop when a step changes the smoother's shrinkage by less than this (direct), or the curves
        by less than this share of the residuals (iterative). With `noise` or `pool`, when it
        lowers the deviance by less than this for each reading.
    max_iter : int, optional
        The most steps: 100 for direct and 1000 for iterative by default.

    Returns
    -------
    FactorResult

    Warns
    -----
    FitWarning
        If the fit did not converge.

    See Also
    --------
    smooth_basis : Without factors.
    cross_validate : Whether the factors predict readings that are held out.
    pca_fd : For shared patterns that are smooth.

    Notes
    -----
    Let :math:`Y` be the data, :math:`\Phi` the basis at the :math:`p` points, and :math:`R` the
    roughness matrix. Let :math:`M_A` project off the loadings :math:`A`. Given those, the
    coefficients and the scores are

    .. math::

        \hat C = (\Phi^\top M_A \Phi + \lambda R)^{-1} \Phi^\top M_A Y, \qquad \hat F^\top = A^\top
        (Y - \Phi \hat C) / p.

    The iterative method takes :math:`A` from the leading eigenvectors of the residuals. The direct
    method splits each leading component between the curves and a loading, by the best linear
    predictor.

    See :doc:`/docs/methods/factors`.

    References
    ----------
    Gao, Y., Shang, H. L. and Yang, Y. (2024). Factor-augmented model for functional data.
    *Statistica Sinica*, 34, 1-26.

    Onatski, A. (2010). Determining the number of factors from empirical distribution of
    eigenvalues. *The Review of Economics and Statistics*, 92, 1004-1016.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().log10precip
    >>> fit = fdf.smooth_basis_factor(rain)
    >>> fit.converged, fit.rmse < fdf.smooth_basis(rain).rmse
    (True, True)
    """
    argvals, y, basis = split_arguments(argvals, y, basis)
    wanted = wanted_basis(basis, nbasis, period)
    return fit_each(
        observe_for_factors(argvals, y, wanted, dim, weights, noise, pool),
        wanted,
        [n_factors],
        max_factors=max_factors,
        method=method,
        lam=lam,
        df=df,
        lfd=lfd,
        robust=robust,
        tol=tol,
        max_iter=max_iter,
        noise=noise,
        pool=pool,
    )[0]
