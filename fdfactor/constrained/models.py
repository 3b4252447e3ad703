"""Nonlinear least squares for one monotone or positive curve, on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import optimize

from .._support.arrays import Array, dense
from .._support.checks import within_limit
from ..basis.base import BasisSystem
from ..basis.floats import design_at, domain_of, grid_of
from ..solvers.solver import left_out_errors
from .exp_integral import Integrator, bounded_exp

_KEPT_CELLS = 4_000_000  # of the grids' points x functions; an integrator holds six times that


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


class Grids:
    """The grids used last. With gaps each curve has its own, and all of them would fill memory."""

    def __init__(self, basis: BasisSystem, longest: int) -> None:
        self.basis = basis
        most = _KEPT_CELLS // ((longest + 5 * basis.nbasis) * basis.nbasis)
        self._of = lru_cache(max(most, 1))(lambda x: Grid(basis, np.frombuffer(x)))

    def at(self, x: Array) -> Callable[[], Grid]:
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

    def __init__(self, grid: Callable[[], Grid], y: Array, weights: Array, flat: Array) -> None:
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
        self,
        grid: Callable[[], Grid],
        y: Array,
        weights: Array,
        free_constant: bool,
        sign: float | None,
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
