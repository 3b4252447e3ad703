"""Monotone and positive curves by nonlinear least squares, and their lam, on plain arrays.

Monotone curves on the same points take their Gauss-Newton steps together.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain

import numpy as np
from scipy import optimize

from .._support.arrays import Array, Matrix, dense, scale_rows, slices
from .._support.checks import within_limit
from .._support.progress import track
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis, as_scipy, spline_like
from ..basis.floats import design_at, domain_of, gauss, grid_of, panels_of
from ..fdata import arithmetic
from ..solvers.lam import Rule, lam_for_df
from ..solvers.solver import left_out_errors

_NODES = 6
_DENSE_CELLS = 4_000_000  # a larger design stays sparse, if it is
_KEPT_CELLS = 4_000_000  # of the grids' points x functions; an integrator holds six times that
_MOST_CELLS = 4_000_000  # of the table that turns exp(W) into all the gradients
_KEPT_TABLES = 8  # with more patterns of gaps, each is made again for each lam
_MOST_STEPS, _MOST_HALVINGS = 12, 4

_ROUGH, _FINE = 1e-6, 1e-15  # tolerances of the fits along the way, and of the last one
_CLOSE = 1e-13  # of a batched fit, from which the last one takes a step or two
_RISE, _MOST_RISES = 1.02, 3  # the walk ends after so many steps this far above the best


def bounded_exp(w: Array) -> Array:
    """Return ``exp(w)``, held finite so that a wild trial step is refused and not fatal."""
    return np.exp(np.clip(w, -200, 100))


class Integrator:
    """The integral of ``exp(W)`` from the start of the range to given points, with its gradient."""

    def __init__(self, basis: BasisSystem, x: Array) -> None:
        edges = np.unique(np.r_[grid_of(basis, 4 * basis.nbasis), panels_of(basis), x])
        nodes, self.weights = gauss(edges, _NODES)
        within_limit("The fit's gradient", "use a smaller basis", len(edges), basis.nbasis)
        design, self.where = design_at(basis, nodes), np.searchsorted(edges, x)
        self.cells = len(nodes) * basis.nbasis
        self.design: Matrix = dense(design) if self.cells <= _DENSE_CELLS else design

    def _accumulate(self, values: Matrix) -> Array:
        sums = dense(sum(values[node::_NODES] for node in range(_NODES)))
        return np.concatenate([np.zeros_like(sums[:1]), sums.cumsum(axis=0, out=sums)])[self.where]

    def as_matrix(self) -> Array:
        """Return the map from ``exp(W)`` at the nodes to the integrals."""
        return self.weights * (np.arange(len(self.weights)) < _NODES * self.where[:, None])

    def values(self, coefs: Array) -> Array:
        """Return the integrals."""
        return self._accumulate(self.weights * bounded_exp(self.design @ coefs))

    def gradient(self, coefs: Array) -> Array:
        """Return their derivatives by the coefficients of W."""
        rises = self.weights * bounded_exp(self.design @ coefs)
        return self._accumulate(scale_rows(self.design, rises))


def integral_of_exp(basis: BasisSystem, coefs: Array) -> tuple[BSplineBasis, Array]:
    """Return the integrals of ``exp(W)`` as splines that start at 0."""
    spline, slopes = arithmetic.pointwise(np.exp, (basis, coefs))
    assert isinstance(spline, BSplineBasis)
    result = spline_like(basis, panels_of(spline), spline.norder + 1)
    return result, as_scipy(spline, slopes).antiderivative().c[: result.nbasis]  # type: ignore[union-attr]


@dataclass(frozen=True)
class Outcome:
    """One curve's fit at one lam."""

    params: Array
    sse: float  # weighted
    df: float
    criterion: float
    converged: bool
    left_out: float  # the weighted sum of squares with each reading left out, linearised


class Grid:
    """What curves with the same points share."""

    def __init__(self, basis: BasisSystem, x: Array) -> None:
        self.basis, self.x = basis, x

    @cached_property
    def integrator(self) -> Integrator:
        """The integral of ``exp(W)`` up to each point."""
        return Integrator(self.basis, self.x)

    @cached_property
    def design(self) -> Array:
        """The basis at the points."""
        within_limit("The fit's gradient", "use a smaller basis", len(self.x), self.basis.nbasis)
        return dense(design_at(self.basis, self.x))


GetGrid = Callable[[], Grid]


class Grids:
    """The grids used last. With gaps each curve has its own, and all of them would fill memory."""

    def __init__(self, basis: BasisSystem, longest: int) -> None:
        self.basis = basis
        most = _KEPT_CELLS // ((longest + 5 * basis.nbasis) * basis.nbasis)
        self._of = lru_cache(max(most, 1))(lambda x: Grid(basis, np.frombuffer(x)))

    def at(self, x: Array) -> GetGrid:
        """Return a function that gives the grid of these points."""
        return partial(self._of, np.asarray(x, float).tobytes())

    @cached_property
    def flat(self) -> Array:
        """The coefficients that come closest to the constant 1."""
        x = grid_of(self.basis)
        return np.linalg.lstsq(dense(design_at(self.basis, x)), np.ones(len(x)))[0]


class Shape:
    """A model of one curve, whose first parameters are the coefficients of W."""

    y: Array
    weights: Array
    start: Array

    def values(self, params: Array) -> Array:
        """Return the model at the points."""
        raise NotImplementedError

    def gradient(self, params: Array) -> Array:
        """Return its derivatives by the parameters."""
        raise NotImplementedError

    def fit(self, root: Array, start: Array, tol: float) -> Outcome:
        """Minimise the mean squared residual plus ``|root w|^2``."""
        scale, size = np.sqrt(self.weights / len(self.y)), len(start)
        # Rows of zeros keep the system from being wider than it is tall.
        penalty = np.pad(root, ((0, size - len(root)), (0, size - root.shape[1])))

        def residuals(params: Array) -> Array:
            return np.r_[scale * (self.values(params) - self.y), penalty @ params]

        def jacobian(params: Array) -> Array:
            return np.vstack([scale[:, None] * self.gradient(params), penalty])

        options = {"x_scale": "jac", "ftol": tol, "xtol": tol, "gtol": tol, "max_nfev": 2000}
        found = optimize.least_squares(residuals, start, jacobian, method="lm", **options)
        lengths = np.maximum(np.linalg.norm(found.jac, axis=0), 1e-300)
        vectors, singular, _ = np.linalg.svd(found.jac / lengths, full_matrices=False)
        leverage = np.sum(vectors[: len(self.y), singular > 1e-10] ** 2, axis=1)
        errors = np.sqrt(len(self.y)) * found.fun[: len(self.y)]
        sse, left_out = (float(e @ e) for e in (errors, left_out_errors(errors, 1 - leverage)))
        return Outcome(found.x, sse, leverage.sum(), 2 * found.cost, bool(found.success), left_out)


class Positive(Shape):
    """``exp(W)``."""

    def __init__(self, grid: GetGrid, y: Array, weights: Array, flat: Array) -> None:
        self.y, self.weights, self.grid = y, weights, grid
        self.start = flat * np.log(np.mean(np.maximum(y, 0)))

    def values(self, params: Array) -> Array:
        """Return the model at the points."""
        return bounded_exp(self.grid().design @ params)

    def gradient(self, params: Array) -> Array:
        """Return its derivatives by the parameters."""
        return self.values(params)[:, None] * self.grid().design


class Monotone(Shape):
    """``b0 + b1 ∫exp(W)``. If a constant in W costs nothing, it does b1's work, and b1 is fixed."""

    def __init__(
        self, grid: GetGrid, y: Array, weights: Array, free_constant: bool, sign: float | None
    ) -> None:
        basis, x = grid().basis, grid().x
        self.x, self.y, self.weights, self.size = x, y, weights, basis.nbasis
        self.grid, offsets = grid, x - domain_of(basis)[0]
        slope = np.polyfit(offsets, y, 1, w=np.sqrt(weights))[0]
        least = 0.1 * np.ptp(y) / np.ptp(x)
        self.slope = (sign or np.sign(slope) or 1) * max(abs(slope), least)
        level = np.mean(y - self.slope * offsets)
        self.start = np.r_[np.zeros(self.size), level, [] if free_constant else [0.0]]

    @property
    def integrator(self) -> Integrator:
        """The integral of ``exp(W)`` up to each point."""
        return self.grid().integrator

    def beta(self, params: Array) -> tuple[float, float]:
        """Return b0 and b1; b1's parameter, if it has one, is a logarithm and keeps its sign."""
        return params[self.size], self.slope * float(bounded_exp(params[self.size + 1 :].sum()))

    def values(self, params: Array) -> Array:
        """Return the model at the points."""
        level, slope = self.beta(params)
        return level + slope * self.integrator.values(params[: self.size])

    def gradient(self, params: Array) -> Array:
        """Return its derivatives by the parameters."""
        level, slope = self.beta(params)
        columns = [slope * self.integrator.gradient(params[: self.size]), np.ones(len(self.y))]
        columns += [self.values(params) - level] * (len(params) - self.size - 1)
        return np.column_stack(columns)


class _Group:
    def __init__(self, shapes: list[Monotone], sums: Array, table: Array) -> None:
        self.size, self.design = shapes[0].size, dense(shapes[0].integrator.design)
        self.sums, self.table = sums, table
        self.y, self.slopes = np.array([s.y for s in shapes]), np.array([s.slope for s in shapes])
        self.scale = np.sqrt(np.array([s.weights for s in shapes]) / self.y.shape[1])

    def _rises(self, params: Array, which: Array) -> Array:
        slopes = self.slopes[which] * bounded_exp(params[:, self.size + 1 :].sum(axis=1))
        return slopes[:, None] * bounded_exp(params[:, : self.size] @ self.design.T)

    def residuals(self, params: Array, which: Array) -> Array:
        values = params[:, [self.size]] + self._rises(params, which) @ self.sums.T
        return self.scale[which] * (values - self.y[which])

    def jacobian(self, params: Array, which: Array) -> Array:
        rises, extra = self._rises(params, which), params.shape[1] - self.size - 1
        columns: list[Array] = [(rises @ self.table.T).reshape(len(params), -1, self.size)]
        columns += [np.ones((*self.y[which].shape, 1))] + [(rises @ self.sums.T)[..., None]] * extra
        return self.scale[which, :, None] * np.concatenate(columns, axis=2)

    def fit(self, root: Array, params: Array, tol: float) -> list[Outcome | None]:
        """Return each curve's fit, or None for one on which plain steps do not settle."""
        root = np.pad(root, ((0, 0), (0, params.shape[1] - self.size)))
        everyone = np.arange(len(params))
        penalty, settled = root.T @ root, np.zeros(len(params), bool)

        def cost(trial: Array, which: Array) -> Array:
            return np.sum(self.residuals(trial, which) ** 2, 1) + np.sum((trial @ root.T) ** 2, 1)

        def normal(jacobian: Array) -> Array:
            matrix = jacobian.swapaxes(1, 2) @ jacobian + penalty
            return matrix * (1 + 1e-14 * np.eye(len(penalty)))

        costs, active = cost(params, everyone), everyone
        for _ in range(_MOST_STEPS):
            own = params[active]
            jacobian = self.jacobian(own, active)
            residuals = self.residuals(own, active)
            slope = np.einsum("ijk,ij->ik", jacobian, residuals) + own @ root.T @ root
            step = np.linalg.solve(normal(jacobian), slope[..., None])[..., 0]
            settled[active] = np.sum(step * slope, axis=1) <= tol * costs[active]
            for _ in range(_MOST_HALVINGS):
                worse = ~((found := cost(own - step, active)) <= costs[active])
                if not (worse & ~settled[active]).any():
                    break
                step[worse] /= 2
            params[active[~worse]], costs[active[~worse]] = (own - step)[~worse], found[~worse]
            if not len(active := active[~worse & ~settled[active]]):
                break
        jacobian = self.jacobian(params, everyone)
        leverage = np.einsum("ijk,ijk->ij", jacobian @ np.linalg.inv(normal(jacobian)), jacobian)
        errors = np.sqrt(self.y.shape[1]) * self.residuals(params, everyone)
        sse = np.sum(errors**2, axis=1)
        left_out = np.sum(left_out_errors(errors, 1 - leverage) ** 2, axis=1)
        fits: list[Outcome | None] = [None] * len(params)
        for i in np.flatnonzero(settled):
            fits[i] = Outcome(params[i], sse[i], leverage[i].sum(), costs[i], True, left_out[i])
        return fits


def _groups(shapes: dict[int, Monotone]) -> Iterator[tuple[list[int], _Group]]:
    """Split curves with the same points into groups whose gradients are not too large."""
    places, first = list(shapes), next(iter(shapes.values()))
    if len(first.y) * first.integrator.cells > _MOST_CELLS:
        return
    design, sums = first.integrator.design, first.integrator.as_matrix()
    table = (sums[:, None] * design.T).reshape(-1, len(design))
    width = max(_MOST_CELLS // max(table.shape), 4)
    for own in (places[block] for block in slices(len(places), width)):
        yield own, _Group([shapes[i] for i in own], sums, table)


class Together:
    """Fits curves in groups where it can, and else one by one."""

    def __init__(self, shapes: list[Shape]) -> None:
        members: dict[bytes, dict[int, Monotone]] = {}
        for i, shape in enumerate(shapes):
            if isinstance(shape, Monotone):
                members.setdefault(shape.x.tobytes(), {})[i] = shape
        self.shapes = shapes
        alike = [own for own in members.values() if len(own) > 3]
        self.sets = range(len(alike))
        self.groups = lru_cache(_KEPT_TABLES)(lambda k: list(_groups(alike[k])))

    def fit(self, root: Array, starts: list[Array], tol: float) -> list[Outcome]:
        """Return each curve's fit, from these starts."""
        found: dict[int, Outcome | None] = {}
        for places, group in chain.from_iterable(map(self.groups, self.sets)):
            with suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                fits = group.fit(root, np.array([starts[i] for i in places]), tol)
                found |= dict(zip(places, fits, strict=True))
        numbered = enumerate(self.shapes)
        return [found.get(i) or shape.fit(root, starts[i], tol) for i, shape in numbered]


def _at_df(shapes: list[Shape], root: Array, lams: Array, df: float) -> tuple[float, list[Array]]:
    """Walk from smooth to rough until the curves have these degrees of freedom."""
    starts = [shape.start for shape in shapes]

    def df_at(lam: float) -> float:
        fits = [s.fit(np.sqrt(lam) * root, x, 1e-10) for s, x in zip(shapes, starts, strict=True)]
        starts[:] = [fit.params for fit in fits]
        return float(np.mean([fit.df for fit in fits]))

    past = next((k for k, lam in enumerate(track(lams, "Choosing lam")) if df_at(lam) > df), 0)
    if not past:
        raise ValueError(f"df={df:g} cannot be reached with this basis and penalty; give lam.")
    return lam_for_df(df_at, (lams[past], lams[past - 1]), df, 1e-4), starts


def _by_criterion(
    together: Together, root: Array, lams: Array, rule: Rule
) -> tuple[float, list[Array]]:
    """Walk from smooth to rough, each fit starting from the last, to the least pooled criterion."""
    shapes = together.shapes
    count, starts = sum(len(shape.y) for shape in shapes), [shape.start for shape in shapes]
    least, best, rises = np.inf, None, 0
    for lam in track(lams, "Choosing lam"):
        fits = together.fit(np.sqrt(lam) * root, starts, _ROUGH)
        starts = [fit.params for fit in fits]
        sse, df, left_out = np.sum([(fit.sse, fit.df, fit.left_out) for fit in fits], axis=0)
        value = left_out if rule.kind == "cv" else sse / max(count - df, 1e-9) ** 2
        if not rule.values or lam in rule.values:
            rises = 0 if value < _RISE * least else rises + 1
            least, best = (value, (lam, starts)) if value < least else (least, best)
        if rises == _MOST_RISES and not rule.values:
            break
    return best or (lams[-1], starts)


def fit_shapes(shapes: list[Shape], root: Array, rule: Rule) -> tuple[float, list[Outcome]]:
    """Return the lam that the rule picks, and each curve's fit there."""
    size = root.shape[1]
    first = [np.sum(s.weights @ s.gradient(s.start)[:, :size] ** 2) / len(s.y) for s in shapes]
    even = float(np.median(first)) / (np.sum(root**2) or 1) or 1.0
    lams = even * 10 ** np.arange(6, -8, -0.5)
    if rule.kind in ("fixed", "grid"):  # stiffer fits first keep it out of poor local minima
        lead = [lam for lam in even * np.array([1e4, 1e1]) if lam > max(rule.values)]
        lams = np.array([*lead, *sorted(rule.values, reverse=True)])
    together = Together(shapes)
    if rule.kind == "df":
        lam, starts = _at_df(shapes, root, lams, rule.values[0])
    else:
        lam, starts = _by_criterion(together, root, lams, rule)
    starts = [fit.params for fit in together.fit(np.sqrt(lam) * root, starts, _CLOSE)]
    pairs = track(list(zip(shapes, starts, strict=True)), "Smoothing")
    return float(lam), [shape.fit(np.sqrt(lam) * root, start, _FINE) for shape, start in pairs]
