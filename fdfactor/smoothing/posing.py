"""From checked data and the user's options, or their defaults, to a problem in plain arrays."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._support.arrays import Array, Lazy, is_lazy
from .._support.checks import integer, listing, number, warn, within_limit
from .._support.progress import computed
from ..basis import floats
from ..basis.axis import Axis, as_length
from ..basis.base import BasisSystem, as_nbasis
from ..basis.bspline import BSplineBasis, cycle_like
from ..basis.fdpar import FDPar, as_basis, as_lam, usual_lfd
from ..basis.lfd import Lfd, terms_of
from ..fdata.labels import match_labels
from ..observations import Observations
from ..observations.parse import LEAST_FILL
from ..solvers.design import Design, Weighting, check_dense
from ..solvers.lam import Rule
from ..solvers.noise.posterior import check_design
from ..solvers.problem import Incomplete, PlacedProblem, Problem

_NEEDS_COMPLETE = (
    "weights is a square matrix, the inverse of a covariance, which needs complete curves, and y "
    "has gaps; give a weight for each point or for each cell."
)


@dataclass(frozen=True)
class DefaultBasis:
    """Cubic B-splines with breaks at quantiles of the arguments, in a size or with a period."""

    nbasis: int | None = None
    period: float | None = None

    def of(self, data: Observations, read: bool = False) -> BasisSystem:
        """Return those for some data. Chunks are taken to fill their grid, unless ``read``."""
        axis = Axis.of(data.points)
        x = np.unique(axis.encode(data.points, "argvals"))
        if len(x) < 2:
            raise ValueError(
                f"All the data are at {data.points[0]}; smoothing needs at least two distinct "
                "arguments."
            )
        domain = float(x[0]), float(x[-1])
        if self.period is not None:
            phases = np.unique(np.round((x - x[0]) / self.period, 9) % 1)
            if len(phases) < 3:
                raise ValueError(
                    f"period={self.period:g} leaves under 3 distinct points; check its unit."
                )
            x = x[0] + self.period * np.r_[phases[np.diff(phases, prepend=-1) > 2e-9], 1]
        length = len(x)
        if (read or not data.lazy) and (data.ragged or np.isnan(data.values[:, :8]).any()):
            seen = np.asarray(np.sum(~np.isnan(data.values), 0)) if data.lazy else data.counts()[1]
            if data.ragged or seen.mean() < LEAST_FILL * length:
                length = seen.max()  # no curve sees the pooled points
        count = min(len(x), max(50, int(np.ceil(3.5 * np.sqrt(length)))))
        if self.nbasis is not None:
            count = self.nbasis + (1 if self.period else -2)
        breaks = np.interp(np.linspace(0, len(x) - 1, count), np.arange(len(x)), x)
        splines = BSplineBasis(domain, axis, (), breaks, 4)
        return splines if self.period is None else cycle_like(splines, breaks[:-1], 4, self.period)


def wanted_basis(basis: Any, nbasis: Any = None, period: Any = None) -> Any:
    """Return the user's basis, or the default that the options ask for."""
    if basis is None:
        size = None if nbasis is None else as_nbasis(integer(nbasis, "nbasis", 4))
        return DefaultBasis(size, None if period is None else as_length(period, "period"))
    if nbasis is not None or period is not None:
        raise ValueError("nbasis= and period= shape the default basis; give them, or a basis.")
    return basis


def basis_for(data: Observations, basis: Any = None) -> BasisSystem:
    """Return the basis of an `FDPar`, of a default or itself."""
    basis = wanted_basis(basis)
    return basis.of(data) if isinstance(basis, DefaultBasis) else as_basis(basis)


def lam_of_each(data: Observations, lam: Any, name: str = "lam") -> list[float] | None:
    """Return a number for each of several variables, if lam is labelled by them."""
    if data.variables == 1 or getattr(lam, "dims", None) != data.array.dims[2:]:
        return None
    dim = data.array.dims[2]
    order = match_labels(data.array.get_index(dim), lam.get_index(dim), name)
    return [number(value, name) for value in lam.values[order].tolist()]


def rule_of(lam: Any, df: Any, default: str | float = "gcv") -> Rule:
    """Return the rule for lam that the user's ``lam`` or ``df`` stands for."""
    if df is None:
        lam = as_lam(default if lam is None else lam)
        if isinstance(lam, str):
            return Rule(lam)
        return Rule("grid", lam) if isinstance(lam, tuple) else Rule("fixed", (lam,))
    if lam is not None and not (isinstance(lam, str) and lam == default):
        raise ValueError(f"lam={lam!r} and df={df!r} both set the smoothness; give one of them.")
    return Rule("df", (number(df, "df", positive=True),))


def unpacked(basis: Any, lam: Any, df: Any, lfd: Any, default: str) -> tuple[Any, Any, Rule]:
    """Return the basis and the operator as given, and the rule; keywords override an FDPar."""
    if isinstance(basis, FDPar):
        lfd = basis.lfd if lfd is None else lfd
        lam = basis.lam if lam is None and df is None else lam
    return basis, lfd, rule_of(default if lam is None and df is None else lam, df)


def read_options(
    data: Observations, basis: Any, lam: Any, df: Any, lfd: Any, default: str = "gcv"
) -> tuple[BasisSystem, Lfd, Rule]:
    """Return the basis, the operator and the rule for lam, with their defaults."""
    system, lfd, rule = unpacked(basis, lam, df, lfd, default)
    system = basis_for(data, system)
    highest = floats.highest_penalty(system)
    operator = usual_lfd(system) if lfd is None else Lfd(lfd)
    if highest is not None and operator.order > highest and rule.penalised:
        raise ValueError(
            f"lfd has order {operator.order}, but {system} have no derivative beyond order "
            f"{highest} to penalise; use lfd={highest} or lower, or a smoother basis."
        )
    return system, operator, rule


def check_basis(
    data: Observations, basis: Any, factors: bool = False, noise: Any = None, pool: Any = False
) -> None:
    """Refuse a basis that is too large for this fit of these data."""
    size = basis_for(data, basis).nbasis
    if (noisy := noise is not None or bool(pool)) or factors or data.lazy:
        check_dense(size)
    if noisy and not data.ragged:
        check_design(data.points.nunique(), size)
    if not data.lazy:
        remedy = "use a smaller basis or fewer curves"
        within_limit("The coefficients", remedy, size, data.values.shape[1])


def _seen(data: Observations, y: Lazy) -> Array | None:
    """Return which cells hold values, or None if all do; refuse infinite ones."""
    if data.lazy:
        return None
    if 0 < np.fmax.reduce(np.abs(y[:, :16]), axis=None) < 1e-140:
        raise ValueError(
            "y's values are below 1e-140, and their squares would underflow; rescale them."
        )
    with np.errstate(all="ignore"):
        sums = np.ones(len(y)) @ y
    if not data.ragged and (np.abs(sums) < 1e140).all():
        return None
    if (wild := np.abs(y) > 1e140).any():
        row, column = np.argwhere(wild)[0]
        where = data.points[data.design_rows()[row, column] if data.ragged else row]
        raise ValueError(
            "y has infinite or overflowing values, the first in curve "
            f"{listing(data.columns[[column]])} at {where}; replace them with NaN to leave them "
            "out."
        )
    return ~np.isnan(y) & data.cells if data.ragged else ~np.isnan(y)


def pose(
    data: Observations,
    basis: BasisSystem,
    lfd: Lfd,
    penalised: bool = True,
    values: Array | None = None,
    keep_rows: bool = False,
) -> PlacedProblem:
    """Return the problem for the data, or for other values in their place.

    Points that no curve observes are left out, unless ``keep_rows``.
    """
    y, weights = data.values if values is None else values, data.weights
    x = points = floats.locate(basis, data.points, "argvals")
    rows, columns = np.ones(len(y), dtype=bool), np.ones(y.shape[1], dtype=bool)
    if weights is not None and weights.ndim == 1:
        rows = weights > 0
    seen, own = _seen(data, y), data.cell_weights
    if own is not None:
        seen = own > 0 if seen is None else seen & (own > 0)
    if seen is not None:
        y = np.where(seen, y, np.nan) if data.ragged or own is not None else y
        columns = seen[rows].sum(axis=0) > 0
        rows = rows if keep_rows else rows & seen.any(axis=1)
        if not columns.any():
            raise ValueError("y has no observed values; check how it was read.")
        seen = seen[rows][:, columns]
    gaps = data.ragged or own is not None or (seen is not None and not seen.all())
    if weights is not None and weights.ndim == 2 and (gaps or not rows.all()):
        raise ValueError(_NEEDS_COMPLETE)
    y = y if rows.all() else y[rows]
    y = y if columns.all() else y[:, columns]
    cell_rows = None
    if data.ragged:
        cell_rows = data.design_rows()[rows][:, columns]
    elif not rows.all():
        x, weights = x[rows], None if weights is None else weights[rows]
    if own is not None:
        own = np.where(np.isnan(y), 0, own[rows][:, columns])
        if not data.ragged:  # each point's mean weight is shared, and finds the loadings
            totals, counts = own.sum(axis=1), np.count_nonzero(own, axis=1)
            weights = np.where(counts, totals, 1) / np.maximum(counts, 1)
            own = own / weights[:, None]
        own = np.where(own > 0, own, 1)
    problem = Problem(design_for(basis, lfd, penalised, x, weights), y, gaps, cell_rows, own)
    return PlacedProblem(problem, rows, columns, None if data.ragged else points)


def design_for(
    basis: BasisSystem, lfd: Lfd, penalised: bool, x: Array, weights: Array | None
) -> Design:
    """Return a basis at these arguments, with its penalty."""
    root = floats.penalty_root(basis, lfd) if penalised else sparse.csr_array((0, basis.nbasis))
    unit = floats.constant_of(basis) if not penalised or terms_of(lfd)[0][0] > 0 else None
    at, order = partial(floats.design_at, basis), lfd.order * penalised
    span = floats.independent_span(basis)
    return Design(x, at(x), root, order, unit, Weighting.of(weights), at, span)


def surveyed(placed: PlacedProblem, keep_rows: bool = False) -> PlacedProblem:
    """Return the problem with its gaps known, which for chunked data takes reading them.

    Complete data are read only once, for their sufficient statistics.
    """
    try:
        if is_lazy(placed.problem.y):
            placed.problem.moments  # noqa: B018
    except Incomplete:
        return with_gaps(placed, keep_rows)
    return placed


def with_gaps(placed: PlacedProblem, keep_rows: bool = False) -> PlacedProblem:
    """Return the problem for chunked curves that have turned out not to be complete."""
    y, design = placed.problem.y, placed.problem.design
    seen, root = ~np.isnan(y), design.weighting.root
    rows, counts, wild = computed("Finding gaps", seen.any(1), seen.sum(0), (abs(y) > 1e140).any())
    if wild:
        raise ValueError(
            "y has infinite or overflowing values; replace them with NaN to leave them out."
        )
    if design.weighting.correlated:
        raise ValueError(_NEEDS_COMPLETE)
    if not (columns := counts > 0).any():
        raise ValueError("y has no observed values; check how it was read.")
    rows, y = rows | keep_rows, y if columns.all() else y[:, columns]
    y, kept = (y if rows.all() else y[rows]).rechunk({0: -1}), placed.rows.copy()
    kept[kept], gaps = rows, rows.sum() - counts[columns]
    design = design.of_rows(np.flatnonzero(rows), Weighting(None if root is None else root[rows]))
    y = y.rechunk({1: tuple(width for width in y.chunks[1] if width)})
    inner = Problem(design, y, bool(gaps.any()), known_gaps=gaps)
    return PlacedProblem(inner, kept, columns, placed.points)


def check_robust(data: Observations) -> None:
    """Refuse robust fitting where it cannot run."""
    if data.lazy:
        raise ValueError(
            "robust=True cannot run on chunked data; load them with y.compute(), or fit a subset."
        )
    if data.correlated:
        raise ValueError(
            "robust=True sets single cells aside, which a square matrix of weights does not allow; "
            "give a weight for each point or for each cell."
        )


def report_empty(data: Observations, observed: Array) -> None:
    """Warn of curves that have no data."""
    if not observed.all():
        warn(
            "These curves have no data, so their results are NaN: "
            f"{listing(data.columns[~observed])}. The others are unaffected; fit.fd.dropna() "
            "leaves them out."
        )
