"""smooth_basis_factor."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._support import checks
from .._support.arrays import Array, multiply
from .._support.progress import reporting
from .._support.threads import threads_for
from ..basis.lfd import Lfd
from ..fdata.components import orient
from ..inference.split import SplitError
from ..observations import Observations, observe, split_arguments
from ..observations.ragged import LEAST_FILL
from ..smoothing.api import clean_plainly, common_fields
from ..smoothing.criteria import Rule
from ..smoothing.grid import GridSolver
from ..smoothing.problem import Problem
from ..smoothing.robust import Fitted, clean
from ..smoothing.setup import Posed, check_robust, pose, read_options, report_empty
from ..smoothing.solvers import fitted_parts
from .estimate import Estimate, estimate
from .notes import Search
from .result import FactorResult
from .rules import RULES
from .steps import Options, State


def _options(
    method: str, n_factors: Any, max_factors: Any, rule: Rule, tol: float, max_iter: int | None
) -> Options:
    direct = checks.choice(method, "method", ("direct", "iterative")) == "direct"
    if rule.kind == "reml":
        raise ValueError(
            'lam="reml" is for smooth_basis alone; with factors choose from "gcv", "aic", "bic".'
        )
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
        if data.ragged or seen.mean() < LEAST_FILL or np.median(seen.sum(axis=1)) < 2:
            raise ValueError(
                "The curves share too little of a grid for factors: a loading belongs to a "
                "point, and needs many curves observed there. Use smooth_basis or pace, or round "
                "the arguments to a common grid."
            )
    if (len(problem.y) if data.lazy else min(problem.y.shape)) > checks.MAX_SIDE:
        raise ValueError(
            f"y has {len(problem.y):,} points and {problem.y.shape[1]:,} curves; factors need one "
            f"of the two (the points, if y is chunked) to be at most {checks.MAX_SIDE:,}. Fit a "
            "subset, and use transform for the rest."
        )


def _robust_estimate(problem: Problem, options: Options) -> tuple[Array, Estimate]:
    """Find outliers first without factors, which would absorb them, and then with."""
    last: State | None = None

    def refit(current: Problem) -> Fitted:
        nonlocal last
        last = estimate(current, replace(options, max_iter=min(options.max_iter, 3)), last).state
        return fitted_parts(current, last.solution, last.solver.loadings)

    cleaned = clean(problem, refit, clean_plainly(problem, options.rule))
    return cleaned, estimate(problem.with_values(cleaned), options, last)


def _normalised(state: State, posed: Posed) -> dict[str, Any]:
    """Rotate and scale the factors to the paper's convention, and fix their signs."""
    solver, scores = state.solver, state.solution.scores
    if not solver.rank:
        none = np.zeros((0, len(posed.columns)))
        return {
            "_loadings": np.zeros((len(posed.rows), 0)),
            "_scores": none,
            "_sizes": np.zeros(0),
            "_precision": np.zeros((0, 0)),
        }
    p = len(posed.rows)
    unit, triangle = np.linalg.qr(posed.lengthen(posed.problem.weighting.undo(solver.loadings)))
    table = solver.table_scores(state.choice.lam) if isinstance(solver, GridSolver) else scores
    rotation, sizes, _ = np.linalg.svd(triangle @ table / np.sqrt(p), full_matrices=False)
    loadings = np.sqrt(p) * unit @ rotation
    signs = orient(loadings)
    change = (rotation * signs).T @ triangle / np.sqrt(p)
    if isinstance(solver, GridSolver):
        noise = state.solution.sse / max(state.solution.dof, 1e-3)
        precision = np.diag(noise * posed.problem.y.shape[1] / np.maximum(sizes, 1e-100) ** 2)
    else:
        back = np.linalg.inv(change)
        precision = back.T @ solver.precision @ back
    scores = posed.widen(multiply(change, scores))
    return {
        "_loadings": loadings * signs,
        "_scores": scores,
        "_sizes": sizes**2,
        "_precision": precision,
    }


def _split_error(state: State, posed: Posed) -> SplitError | None:
    if state.errors is None:
        return None
    spectrum = posed.problem.spectrum.canonical(posed.problem.x)
    entries = posed.widen(multiply(state.mixing, state.solution.scores))
    return SplitError(spectrum.directions, spectrum.roughness, state.errors, entries)


def smooth_basis_factor(
    argvals: Any = None,
    y: Any = None,
    basis: Any = None,
    *,
    n_factors: int | str | None = None,
    max_factors: int | None = None,
    method: str = "direct",
    lam: Any = None,
    df: float | None = None,
    lfd: Lfd | int | None = None,
    weights: Any = None,
    dim: Hashable | None = None,
    robust: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
    progress: bool | None = None,
) -> FactorResult:
    """Split raw curves into smooth functions, a few common factors, and noise.

    The model is ``Y = ΦC + AF' + E``: rough patterns ``A`` that the curves share are fitted
    beside the smooth curves, so that they no longer distort them.

    Parameters
    ----------
    argvals, y, basis : as in `smooth_basis`
        One variable, on a grid that the curves share; it may have gaps.
    n_factors : int or {"ed", "mer", "er", "gr", "ic1", "ic2"}, optional
        A number, or the rule that chooses it: "ed" for the direct method and "mer" for the
        iterative one by default.
    max_factors : int, optional
        The most that a rule considers: by default 15, or fewer where the residuals' rank is low.
    method : {"direct", "iterative"}
        "iterative" is the paper's Algorithm 1. "direct" is this package's own estimator, which
        is more accurate, takes a few passes, and has bands for single curves.
    lam : float, sequence or {"gcv", "aic", "bic"}, default "gcv"
        The criteria count the factors among the degrees of freedom.
    df : float, optional
        In place of `lam`: the degrees of freedom of the smooth curves, without the factors.
    lfd, weights, dim, robust, progress : as in `smooth_basis`
    tol : float
        Stop when a step changes the smoother's shrinkage by less than this (direct), or the curves
        by less than this share of the residuals (iterative).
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
    data = observe(argvals, y, dim, weights)
    basis, lfd, rule = read_options(data, basis, lam, df, lfd)
    options = _options(method, n_factors, max_factors, rule, tol, max_iter)
    with reporting(progress), threads_for(data.array.size, basis.nbasis**2):
        posed = pose(data, basis, lfd, rule.values != (0.0,))
        _check_shape(data, posed.problem, options)
        report_empty(data, posed)
        if robust:
            check_robust(data)
            cleaned, found = _robust_estimate(posed.problem, options)
            posed = posed.with_values(cleaned)
        else:
            found = estimate(posed.problem, options)
        state = found.state
        search = Search(
            options.factors if isinstance(options.factors, str) else None,
            state.count.most,
            state.count.eigenvalues / posed.problem.y.size,
            np.array(found.history),
            options.tol,
            (),
            state.count.found,
            found.refusal,
            state.count.room,
            found.stopped,
        )
        result = FactorResult(
            **common_fields(data, basis, lfd, rule, posed, (state.choice, state.solution), robust),
            **_normalised(state, posed),
            method=method,
            converged=found.converged,
            _split=_split_error(state, posed),
            _search=search,
        )
    result.__dict__["_posed"] = posed  # keeps the decomposition for later inference
    if not found.converged:
        checks.warn(search.failure())
    return result
