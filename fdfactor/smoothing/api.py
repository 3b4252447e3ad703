"""smooth_basis."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._support.arrays import Array, interleave
from .._support.progress import reporting
from .._support.threads import threads_for
from ..basis.base import BasisSystem
from ..basis.lfd import Lfd
from ..observations import Observations, observe, split_arguments
from .criteria import Choice, Rule, choose, lam_for_df
from .problem import Problem, Solution
from .result import SmoothResult
from .robust import Fitted, clean
from .setup import Posed, check_robust, lam_of_each, pose, read_options, report_empty
from .solvers import fitted_parts, solver_for

_MOST_DF = 0.7  # of the readings, while outliers are sought: a fit through them all shows none


def plain_fit(problem: Problem, rule: Rule) -> tuple[Choice, Solution]:
    """Choose lam and solve."""
    solver = solver_for(problem)
    choice = choose(solver, rule)
    return choice, solver.solve(choice.lam)


def clean_plainly(problem: Problem, rule: Rule) -> Array:
    """Return pseudo-data that plain smoothing finds no outliers in."""

    def refit(current: Problem) -> Fitted:
        solver = solver_for(current)
        lam = choose(solver, rule).lam
        solution = solver.solve(lam)
        most = _MOST_DF * np.isfinite(current.y).sum() / current.y.shape[1]
        if rule.chosen and np.mean(solution.df) > most > 2 * current.order and solver.span():
            solution = solver.solve(lam_for_df(solver, most))
        return fitted_parts(current, solution)

    return clean(problem, refit)


def common_fields(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    rule: Rule,
    posed: Posed,
    fit: tuple[Choice, Solution],
    robust: bool,
) -> dict[str, Any]:
    """Return what every result is made of."""
    choice, solution = fit
    df, cleaned = solution.df, None
    if not posed.columns.all():
        df = posed.widen(np.broadcast_to(df, posed.columns.sum()))
    if robust:
        cleaned = data.values.copy()
        cleaned[np.ix_(posed.rows, posed.columns)] = posed.problem.y
        if data.cell_weights is not None:  # a reading without weight is no outlier
            cleaned = np.where(data.cell_weights > 0, cleaned, data.values)
    return {
        "fd": data.functions(posed.widen(solution.coefs), basis),
        "_data": data,
        "lfd": lfd,
        "lam": choice.lam,
        "_rule": rule,
        "_edge": choice.edge,
        "_df": df,
        "_weighted_sse": solution.sse,
        "_dof": float(solution.dof),
        "_cleaned": cleaned,
    }


def _smooth(
    data: Observations, basis: BasisSystem, lfd: Lfd, rule: Rule, robust: bool
) -> SmoothResult:
    posed = pose(data, basis, lfd, rule.values != (0.0,))
    if robust:
        posed = posed.with_values(clean_plainly(posed.problem, rule))
    fit = plain_fit(posed.problem, rule)
    result = SmoothResult(**common_fields(data, basis, lfd, rule, posed, fit, robust))
    result.__dict__["_posed"] = posed  # keeps the decomposition for later inference
    return result


def _joined(data: Observations, parts: list[SmoothResult], rule: Rule, same: bool) -> SmoothResult:
    """Return one result for variables that were each smoothed on their own."""
    first, n = parts[0], len(data.curves)
    lams = [part.lam for part in parts]
    if rule.kind == "fixed" and not same:
        rule = Rule("fixed", tuple(lams))
    result = SmoothResult(
        data.functions(interleave([part._coefs for part in parts]), first.basis),
        data,
        first.lfd,
        first.lam if same else data.by_variable(lams, "lam"),
        rule,
        tuple(part._edge for part in parts),
        interleave([np.broadcast_to(part._df, n) for part in parts]),
        sum(part._weighted_sse for part in parts),
        sum(part._dof for part in parts),
        None if first._cleaned is None else interleave([part._cleaned for part in parts]),
    )
    result.__dict__["_variables"] = parts
    return result


def smooth_basis(
    argvals: Any = None,
    y: Any = None,
    basis: Any = None,
    *,
    lam: Any = None,
    df: float | None = None,
    lfd: Lfd | int | None = None,
    weights: Any = None,
    dim: Hashable | None = None,
    robust: bool = False,
    progress: bool | None = None,
) -> SmoothResult:
    """Smooth curves by penalised least squares.

    Each curve minimises ``(y - Φc)' W (y - Φc) + lam ∫ (Lx)²``, with one `lam` for all.
    Where it is chosen from the data, each of several variables gets its own.
    Labelled data carry their arguments: call ``smooth_basis(y)`` or ``smooth_basis(y, basis)``.

    Parameters
    ----------
    argvals : sequence
        Numbers, dates or durations, in any order and with repeats. For ragged curves, a list
        with one array for each.
    y : array, DataArray, DataFrame, or list of arrays
        Points x curves (x variables). Gaps are NaN, masked or NA. A DataArray may be chunked
        over curves by dask.
    basis : BasisSystem or FDPar, optional
        By default cubic B-splines with ``min(p, max(50, ceil(3.5 √p)))`` breaks at quantiles of
        the p distinct arguments. An `FDPar` also sets `lfd` and `lam`, unless they are given.
    lam : float, sequence or {"gcv", "aic", "bic", "reml"}, default "gcv"
        A number, a grid to choose from by GCV, or the criterion to minimise. A DataArray over the
        variables, such as another fit's ``lam``, gives one to each.
    df : float, optional
        In place of `lam`: the degrees of freedom that a curve should have.
    lfd : int or Lfd, default 2
        The operator L. For splines below order 3 the default is their highest derivative.
    weights : vector, matrix or list of arrays, optional
        One for each point; one for each reading, laid out like `y`; or, as a square matrix, the
        inverse of the noise's covariance. Labelled weights are matched by label. The choice of
        `lam` and ``sigma2`` use weighted residuals; ``sse`` and ``gcv`` are unweighted, as in R.
    dim : str, optional
        The argument's name in labelled data, where it is not evident.
    robust : bool
        Clip residuals at 3 robust standard deviations and set aside those past 4.5. The scale
        is raised at points, and for curves, that the fit follows less well than the rest.
    progress : bool, optional
        Show a bar if the work takes over two seconds; by default in a terminal or notebook.

    Returns
    -------
    SmoothResult

    See Also
    --------
    smooth_basis_factor : The same with common factors in the residuals.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().log10precip
    >>> fit = fdf.smooth_basis(rain, fdf.create_bspline_basis(breaks=rain.day))
    >>> round(fit.df, 2), round(fit.rmse, 4)
    (14.08, 0.1935)
    """
    argvals, y, basis = split_arguments(argvals, y, basis)
    data = observe(argvals, y, dim, weights)
    lams = lam_of_each(data, lam)
    basis, lfd, rule = read_options(data, basis, lam if lams is None else lams[0], df, lfd)
    with reporting(progress), threads_for(data.array.size, basis.nbasis**2):
        if robust:
            check_robust(data)
        if data.variables == 1 or (lams is None and not rule.chosen and not robust):
            result = _smooth(data, basis, lfd, rule, robust)
        else:
            rules = [rule] * data.variables if lams is None else [Rule("fixed", (x,)) for x in lams]
            parts = [
                _smooth(data.variable(k), basis, lfd, own, robust) for k, own in enumerate(rules)
            ]
            result = _joined(data, parts, rule, same=lams is None and rule.kind == "fixed")
        report_empty(data, result._posed)
    return result
