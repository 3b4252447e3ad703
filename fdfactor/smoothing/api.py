"""smooth_basis."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from .._support.aliases import Data, Points, Weights
from .._support.arrays import interleave
from .._support.checks import warn
from .._support.progress import watched
from .._support.threads import threads_for
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, Lam
from ..basis.lfd import Lfd, Operator
from ..observations import Observations, observe, split_arguments
from ..solvers.criteria import Rule, choose
from ..solvers.dispatch import solver_for
from ..solvers.plain import clean_plainly, plain_fit
from .model import Model
from .noise import NoiseLike
from .noisy_fit import Request, fit_with_noise, request_for
from .posing import (
    check_basis,
    check_robust,
    default_basis,
    lam_of_each,
    pose,
    read_options,
    report_empty,
    surveyed,
)
from .result import SmoothResult, result_of


def _ordinary(data: Observations, basis: BasisSystem, lfd: Lfd, rule: Rule, robust: bool) -> Model:
    placed = surveyed(pose(data, basis, lfd, rule.penalised))
    if robust:
        placed = placed.with_values(clean_plainly(placed.problem, rule))
    return Model.of(data, basis, lfd, rule, placed, *plain_fit(placed.problem, rule), robust)


def _model(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    rule: Rule,
    robust: bool,
    request: Request | None,
) -> Model:
    """Smooth one variable."""
    if request is None:
        return _ordinary(data, basis, lfd, rule, robust)
    cleaned = _ordinary(data, basis, lfd, rule, True).smoothing.cleaned if robust else None
    own = request if rule.chosen or rule.kind == "df" else replace(request, rule=rule)
    model, search = fit_with_noise(data, basis, lfd, own, cleaned)
    if not search.converged:
        warn(f"The search for the noise did not converge in {len(search.history)} rounds.")
    return model


def _has_gaps(model: Model) -> bool:
    return model.known is None or model.known.problem.readings < model.data.values.size


def _models(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    rules: list[Rule],
    robust: bool,
    request: Request | None,
) -> list[Model]:
    """Smooth each variable on its own; ``df`` is met by one lam for them all."""
    if data.array.ndim < 3:
        return [_model(data, basis, lfd, rules[0], robust, request)]
    placed, shared, models = pose(data, basis, lfd, rules[0].penalised), None, []
    if rules[0].kind == "df" and not (robust or request):
        shared = Rule("fixed", (choose(solver_for(surveyed(placed).problem), rules[0]).lam,))
    for k, rule in enumerate(rules):
        own = data.variable(k)
        if placed.columns[k :: len(rules)].any():
            model = _model(own, basis, lfd, shared or rule, robust, request)
            models.append(
                replace(model, smoothing=replace(model.smoothing, rule=rule)) if shared else model
            )
        else:
            models.append(Model.without_data(own, basis, lfd, rule))
    largest = max((model.basis for model in models), key=lambda basis: basis.nbasis)
    if request is None or all(model.basis == largest for model in models):
        return models
    return _models(data, largest, lfd, rules, robust, replace(request, grow=False))


@watched
def smooth_basis(
    argvals: Points | Data | None = None,
    y: Data | BasisLike | None = None,
    basis: BasisLike | None = None,
    *,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    dim: Hashable | None = None,
    robust: bool = False,
    noise: NoiseLike = None,
    pool: bool = False,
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
    lam : float, sequence or {"gcv", "cv", "aic", "bic", "reml"}, default "gcv"
        A number, a grid to choose from by GCV, or the criterion to minimise; "cv" leaves out each
        reading in turn. A DataArray over the variables, such as a fit's ``lam``, gives one to each.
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
    noise : "auto" or Noise, optional
        Allow for serial correlation, a variance that changes along the argument, and a scale for
        each curve, as far as the data ask for them. `lam` is then "reml" by default, and a
        default basis grows until it no longer limits the fit.
    pool : bool
        Shrink the curves toward their mean, along the shapes that the sample shows, and cross
        gaps by those shapes.
    progress : bool, optional
        Show a bar on long loops; by default in a terminal or notebook.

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
    check = partial(check_basis, noise=noise, pool=pool)
    data = observe(argvals, y, dim, weights, lambda raw: check(raw, basis))
    lams = lam_of_each(data, lam)
    given = basis, lam, df
    basis, lfd, rule = read_options(data, basis, lam if lams is None else lams[0], df, lfd)
    check(data, basis)
    request = request_for(data, given, rule, noise, pool, robust)
    with threads_for(data.array.size, basis.nbasis**2):
        if robust:
            check_robust(data)
        rules = [Rule("fixed", (x,)) for x in lams] if lams else [rule] * data.variables
        models = _models(data, basis, lfd, rules, robust, request)
        unread = given[0] is None and request is None and data.lazy and any(map(_has_gaps, models))
        if unread and (suited := default_basis(data, read=True)) != basis:  # the curves are sparse
            models = _models(data, suited, lfd, rules, robust, request)
        report_empty(data, interleave([model.observed for model in models]))
    apart = data.variables > 1 and (
        rule.chosen or bool(lams) or (bool(robust or request) and rule.kind == "df")
    )
    return result_of(SmoothResult, data, models, apart)
