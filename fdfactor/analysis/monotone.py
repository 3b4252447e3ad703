"""smooth_monotone and smooth_pos."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._support.arrays import Array
from .._support.checks import choice, figures, listing, warn
from .._support.frozen import record
from .._support.progress import reporting, track
from .._support.reported import Reported
from ..basis.bspline import spline_like
from ..basis.lfd import Lfd
from ..fdata import arithmetic
from ..fdata.core import FData
from ..observations import observe, split_arguments
from ..smoothing.criteria import Rule
from ..smoothing.fit import CurveFit
from ..smoothing.setup import default_basis, lam_of_each, pose, read_options, report_empty
from .constrained import Monotone, Outcome, Positive, Shape
from .increasing import integral_of_exp
from .inputs import check_size, penalty_triangle

_MOST_BREAKS = 20  # of the default basis for W


@record
class ConstrainedResult(CurveFit, Reported):
    """The result of `smooth_monotone` or `smooth_pos`.

    Attributes
    ----------
    fd : FData
        The curves, in a spline that matches them to about ten digits; ``fd(t, deriv)`` gives
        derivatives.
    wfd : FData
        The unconstrained functions W.
    beta : DataArray or None
        Each monotone curve's intercept and slope, b0 and b1.
    lam : float or DataArray
        One for each of several variables, where it was chosen from the data.
    df : float
        The mean over curves, from the model linearised at the fit.
    criterion : DataArray
        Each curve's mean squared residual plus its penalty.
    converged : bool

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_monotone(fdf.datasets.growth().height[:, :2], lam=0.1)
    >>> fit.fd([5, 10], deriv=2).shape
    (2, 2)
    """

    wfd: FData
    beta: xr.DataArray | None
    lam: Any
    df: float
    criterion: xr.DataArray
    converged: bool

    _title = "Constrained smoothing"

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Any:
        """Draw "curves", "fit" or "residuals", or all three; return the axes or the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_monotone(fdf.datasets.growth().height[:, :2], lam=0.1).plot("fit")
        """
        from ..smoothing import plots

        return plots.plot(self, plots.SIMPLE, list(plots.SIMPLE), kind, ax, options)

    def _facts(self) -> dict[str, Any]:
        return {
            "Constraint": "positive" if self.beta is None else "monotone",
            "Curves": len(self.fd),
            "lam": figures(self.lam),
            "df": self.df,
            "RMSE": self.rmse,
            "Converged": "yes" if self.converged else "NO",
        }


def _search(shapes: list[Shape], root: Array, rule: Rule) -> tuple[float, list[Outcome]]:
    """Walk from smooth to rough, each fit starting from the last, to the least pooled GCV."""
    first = [
        np.sum(s.weights @ s.gradient(s.start)[:, : root.shape[1]] ** 2) / len(s.y) for s in shapes
    ]
    even = float(np.median(first)) / (np.sum(root**2) or 1) or 1.0
    if rule.kind == "gcv":
        lams = even * 10 ** np.arange(6, -8, -0.5)
    else:  # a few stiffer fits first keep the search out of poor local minima
        lead = [lam for lam in even * np.array([1e4, 1e1]) if lam > max(rule.values)]
        lams = np.array([*lead, *sorted(rule.values, reverse=True)])
    count = sum(len(shape.y) for shape in shapes)
    starts, best, rises = [shape.start for shape in shapes], (np.inf, lams[-1], None), 0
    for lam in track(lams, "Choosing lam"):
        fits = [
            shape.fit(np.sqrt(lam) * root, start, 1e-6)
            for shape, start in zip(shapes, starts, strict=True)
        ]
        starts = [fit.params for fit in fits]
        gcv = sum(fit.sse for fit in fits) / max(count - sum(fit.df for fit in fits), 1e-9) ** 2
        if rule.kind == "gcv" or lam in rule.values:
            rises = 0 if gcv < 1.02 * best[0] else rises + 1
            best = (gcv, lam, starts) if gcv < best[0] else best  # type: ignore[assignment]
        if rises == 3 and rule.kind == "gcv":
            break
    pairs = list(zip(shapes, best[2] or starts, strict=True))
    return float(best[1]), [
        shape.fit(np.sqrt(best[1]) * root, start, 1e-15)
        for shape, start in track(pairs, "Smoothing")
    ]


def _constrained(
    given: tuple[Any, Any, Any],
    lam: Any,
    lfd: Any,
    weights: Any,
    dim: Any,
    sign: float | None | str,
) -> ConstrainedResult:
    """Fit every curve; ``sign`` is "positive", or a monotone curve's direction if it is known."""
    argvals, y, basis = split_arguments(*given)
    data = observe(argvals, y, dim, weights)
    if data.lazy or getattr(data.weights, "ndim", 0) == 2:
        raise ValueError(
            "A constrained fit cannot take chunked data or a square matrix of weights; load the "
            "data, and give a weight for each point or reading."
        )
    if basis is None:
        full: Any = default_basis(data)
        keep = (
            np.linspace(0, len(full._breaks) - 1, min(len(full._breaks), _MOST_BREAKS))
            .round()
            .astype(int)
        )
        basis = spline_like(full, full._breaks[keep], 4)
    lams = lam_of_each(data, lam)
    basis, lfd, rule = read_options(data, basis, lam if lams is None else lams[0], None, lfd)
    choice(rule.kind, "lam", ("gcv", "fixed", "grid")[: 3 if rule.values else 1])
    check_size(basis.nbasis)
    posed = pose(data, basis, lfd)
    report_empty(data, posed)
    problem, names = posed.problem, data.columns[posed.columns]
    cell_weights = problem.whiten(np.ones(problem.y.shape)) ** 2
    shapes: dict[int, Shape] = {}
    for cells, rows, curves in problem.patterns:
        for i in curves:
            x, values, own = problem.x[rows], problem.y[cells, i], cell_weights[cells, i]
            if len(np.unique(x)) < (
                least := basis.nbasis + (sign != "positive")
                if 0.0 in rule.values
                else lfd.order + 1
            ):
                raise ValueError(
                    f"Curve {listing(names[[i]])} has too few points for this fit; it needs "
                    f"{least}, or a penalty of lower order."
                )
            if sign != "positive":
                shapes[i] = Monotone(basis, x, values, own, problem.unit is not None, sign)  # type: ignore[arg-type]
            elif values.max() > 0:
                shapes[i] = Positive(basis, x, values, own)
            else:
                raise ValueError(
                    f"Curve {listing(names[[i]])} has no value above 0, so no positive curve fits "
                    "it; leave it out."
                )
    ordered: list[Any] = [shapes[i] for i in range(len(shapes))]
    variable, root = np.flatnonzero(posed.columns) % data.variables, penalty_triangle(basis, lfd)
    fits: list[Any] = [None] * len(ordered)
    each = np.full(data.variables, np.nan)
    for k in np.unique(variable):
        members = np.flatnonzero(variable == k)
        own_rule = rule if lams is None else Rule("fixed", (lams[k],))
        each[k], found = _search([ordered[i] for i in members], root, own_rule)
        for i, fit in zip(members, found, strict=True):
            fits[i] = fit
    apart = data.variables > 1 and (rule.chosen or lams is not None)
    chosen = data.by_variable(each, "lam") if apart else float(np.nanmax(each))
    if failed := [i for i, fit in enumerate(fits) if not fit.converged]:
        warn(
            f"The fit did not converge for {listing(names[failed])}; raise lam, or check that the "
            "data obey the constraint."
        )
    w, beta = np.column_stack([fit.params[: basis.nbasis] for fit in fits]), None
    if sign == "positive":
        spline, coefs = arithmetic.pointwise(np.exp, (basis, w))
    else:
        level, slope = np.transpose(
            [shape.beta(fit.params) for shape, fit in zip(ordered, fits, strict=True)]
        )
        spline, coefs = integral_of_exp(basis, w)
        coefs = level + slope * coefs
        beta = xr.concat(
            [data.by_curve(posed.widen(part), "beta") for part in (level, slope)], "term"
        ).assign_coords(term=["intercept", "slope"])
    wfd = data.functions(posed.widen(w), basis)
    return ConstrainedResult(
        data.functions(posed.widen(coefs), spline),
        data,
        wfd._with(wfd.coefs.drop_attrs(deep=False).rename("W")),
        beta,
        chosen,
        float(np.mean([fit.df for fit in fits])),
        data.by_curve(posed.widen(np.array([fit.criterion for fit in fits])), "criterion"),
        not failed,
    )


def smooth_monotone(
    argvals: Any = None,
    y: Any = None,
    basis: Any = None,
    *,
    lam: Any = None,
    lfd: Lfd | int | None = None,
    weights: Any = None,
    direction: str | None = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> ConstrainedResult:
    """Fit curves that only rise or only fall: ``b0 + b1 ∫exp(W)``.

    As in R, each minimises its *mean* squared residual plus ``lam ∫(LW)²``.

    Parameters
    ----------
    argvals, y, lfd, dim, progress : as in `smooth_basis`
    basis : BasisSystem or FDPar, optional
        For W; by default cubic B-splines with up to 20 breaks.
    lam : float, sequence or "gcv", default "gcv"
        One for all curves of a variable. GCV searches in steps of half a decade.
    weights : vector, or one for each reading, optional
    direction : {"increasing", "decreasing"}, optional
        By default that of each curve's straight-line fit.

    Returns
    -------
    ConstrainedResult

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_monotone(fdf.datasets.growth().height[:, :3], lam=0.1)
    >>> bool((fit.fd([16, 17, 18], deriv=1) > 0).all())
    True
    """
    signs = {"increasing": 1.0, "decreasing": -1.0}
    sign = None if direction is None else signs[choice(direction, "direction", signs)]
    with reporting(progress):
        return _constrained((argvals, y, basis), lam, lfd, weights, dim, sign)


def smooth_pos(
    argvals: Any = None,
    y: Any = None,
    basis: Any = None,
    *,
    lam: Any = None,
    lfd: Lfd | int | None = None,
    weights: Any = None,
    dim: Hashable | None = None,
    progress: bool | None = None,
) -> ConstrainedResult:
    """Fit curves that stay above zero: ``exp(W)``. The data may hold zeros and negative values.

    Parameters
    ----------
    argvals, y, basis, lam, lfd, weights, dim, progress : as in `smooth_monotone`

    Returns
    -------
    ConstrainedResult

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.datasets.canadian_weather().precipitation.sel(station="Resolute")
    >>> bool(fdf.smooth_pos(rain).fitted.min() > 0)
    True
    """
    with reporting(progress):
        return _constrained((argvals, y, basis), lam, lfd, weights, dim, "positive")
