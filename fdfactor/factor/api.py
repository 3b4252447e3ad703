"""smooth_basis_factor."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._support import checks
from .._support.aliases import Data, Points, Weights
from .._support.progress import watched
from .._support.threads import threads_for
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, Lam
from ..basis.lfd import Lfd, Operator
from ..observations import Observations, observe, split_arguments
from ..observations.ragged import LEAST_FILL
from ..smoothing.model import Model
from ..smoothing.noise import NoiseLike
from ..smoothing.noisy_fit import Request, fit_with_noise, request_for
from ..smoothing.posing import check_basis, check_robust, pose, read_options, report_empty, surveyed
from ..smoothing.result import result_of
from ..solvers.criteria import Rule
from ..solvers.factors.count import RULES, CountRule
from ..solvers.factors.groundwork import Groundwork
from ..solvers.factors.search import Estimate, estimate, estimate_on, robust_estimate
from ..solvers.factors.steps import Options
from ..solvers.factors.summary import FactorSearch, factors_of
from ..solvers.noise.factors import EDGE_RULE
from ..solvers.placed import PlacedProblem
from ..solvers.problem import Problem
from .notes import failure
from .result import FactorResult


def _options(
    method: str, n_factors: Any, max_factors: Any, rule: Rule, tol: float, max_iter: int | None
) -> Options:
    direct = checks.choice(method, "method", ("direct", "iterative")) == "direct"
    if n_factors is None:
        n_factors = "ed" if direct else "mer"
    factors = (
        checks.choice(n_factors, "n_factors", RULES)
        if isinstance(n_factors, str)
        else checks.integer(n_factors, "n_factors")
    )
    most = None if max_factors is None else checks.integer(max_factors, "max_factors")
    if isinstance(factors, int) and most is not None and factors > most:
        raise ValueError(f"n_factors={factors} is above max_factors={most}; leave max_factors out.")
    steps = (
        (100 if direct else 1000) if max_iter is None else checks.integer(max_iter, "max_iter", 1)
    )
    return Options(method, factors, most, rule, checks.number(tol, "tol"), steps)


def _check_shape(data: Observations, problem: Problem, options: Options) -> None:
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
    argvals: Any, y: Any, basis: Any, dim: Any, weights: Any, noise: Any, pool: Any
) -> Observations:
    """Return `observe`, but refuse what is past the limits before copying it."""

    def check(raw: Observations) -> None:
        check_basis(raw, basis, True, noise, pool)
        if min(raw.values.shape) > checks.MAX_SIDE:
            points, curves = (int(np.count_nonzero(side)) for side in raw.counts())
            _check_size(points, curves)

    return observe(argvals, y, dim, weights, check)


def _model(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    placed: PlacedProblem,
    rule: Rule,
    found: Estimate,
    robust: bool = False,
) -> Model:
    state, factors = found.state, factors_of(found.state, placed)
    return Model.of(data, basis, lfd, rule, placed, state.choice, state.solution, robust, factors)


def _ordinary(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    placed: PlacedProblem,
    options: Options,
    robust: bool,
) -> tuple[Model, Estimate]:
    """Fit the model with independent noise."""
    if robust:
        cleaned, found = robust_estimate(placed.problem, options)
        placed = placed.with_values(cleaned)
    else:
        found = estimate(placed.problem, options)
    return _model(data, basis, lfd, placed, options.rule, found, robust), found


def _noisy(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    placed: PlacedProblem,
    request: Request,
    options: Options,
    robust: bool,
) -> tuple[Model, Estimate]:
    """Fit the model with real noise or pooling; outliers are sought under independent noise."""
    if not robust:
        return fit_with_noise(data, basis, lfd, request, None)
    first = replace(
        options,
        factors="ed" if options.factors == EDGE_RULE else options.factors,
        rule=Rule("gcv") if options.rule.kind == "reml" else options.rule,
    )
    cleaned = _ordinary(data, basis, lfd, placed, first, True)[0].smoothing.cleaned
    return fit_with_noise(data, basis, lfd, request, cleaned)


def _result(data: Observations, model: Model, found: Estimate, options: Options) -> FactorResult:
    search = FactorSearch.of(found, options)
    if not found.converged:
        checks.warn(failure(search))
    return result_of(
        FactorResult, data, [model], False, options.method, found.converged, model.factors, search
    )


def fit_each(
    data: Observations,
    basis: Any,
    counts: Sequence[int | CountRule | None],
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
    given = basis, lam, df
    basis, lfd, rule = read_options(data, basis, lam, df, lfd)
    check_basis(data, basis, True, noise, pool)
    each = [_options(method, count, max_factors, rule, tol, max_iter) for count in counts]
    if noise is not None or pool is not False:  # the noise's variance is known, and sets the count
        each = [
            replace(own, factors=EDGE_RULE) if count is None else own
            for own, count in zip(each, counts, strict=True)
        ]
    requests = [request_for(data, given, rule, noise, pool, robust, own) for own in each]
    if rule.kind == "reml" and requests[0] is None:
        raise ValueError(
            'With factors, lam="reml" needs noise= or pool=; without them choose from "gcv", '
            '"cv", "aic" and "bic", or leave lam out.'
        )
    with threads_for(data.array.size, basis.nbasis**2):
        placed, usual = pose(data, basis, lfd, rule.penalised), requests[0] is None and not robust
        _check_size(len(placed.problem.y), placed.problem.y.shape[1], data.lazy)
        placed = surveyed(placed) if usual else placed
        _check_shape(data, placed.problem, each[-1])
        report_empty(data, placed.columns)
        if robust:
            check_robust(data)
        ground, results = Groundwork(placed.problem, method, rule) if usual else None, []
        for options, request in zip(each, requests, strict=True):
            if ground is not None:
                found = estimate_on(ground, options)
                model = _model(data, basis, lfd, placed, rule, found)
            elif request is None:
                model, found = _ordinary(data, basis, lfd, placed, options, robust)
            else:
                model, found = _noisy(data, basis, lfd, placed, request, options, robust)
            results.append(_result(data, model, found, options))
    return results


@watched
def smooth_basis_factor(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    n_factors: int | CountRule | None = None,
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
    """Split raw curves into smooth functions, a few common factors, and noise.

    The model is ``Y = ΦC + AF' + E``: rough patterns ``A`` that the curves share are fitted
    beside the smooth curves, so that they no longer distort them. Where the data do not bear
    factors out, the result is plain smoothing, and its notes say why.

    Parameters
    ----------
    argvals, y, basis : as in `smooth_basis`
        One variable, on a grid that the curves share; it may have gaps.
    n_factors : int or {"ed", "mer", "er", "gr", "ic1", "ic2"}, optional
        A number, or the rule that chooses it: "ed" for the direct method and "mer" for the
        iterative one by default. With `noise` or `pool`, the default counts the patterns that
        stand out of the fitted noise.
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

    References
    ----------
    Gao, Y., Shang, H. L. and Yang, Y. Factor-augmented model for functional data.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().log10precip
    >>> fit = fdf.smooth_basis_factor(rain)
    >>> fit.converged, fit.rmse < fdf.smooth_basis(rain).rmse
    (True, True)
    """
    argvals, y, basis = split_arguments(argvals, y, basis)
    return fit_each(
        observe_for_factors(argvals, y, basis, dim, weights, noise, pool),
        basis,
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
