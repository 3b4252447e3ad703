"""A basis of the user's own functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._support.aliases import Points
from .._support.arrays import Array
from .._support.points import as_points
from .approximate import approximate
from .axis import as_range
from .base import BasisSystem
from .bspline import BSplineBasis
from .floats import design_at, grid_of, panels_of


class CustomBasis(BasisSystem):
    """Functions given as Python callables; see `create_custom_basis`."""

    _functions: tuple[tuple[Callable[..., Any], ...], ...]
    _names: tuple[str, ...]
    _breaks: tuple[float, ...]

    _kind = "custom"

    def _call(self, j: int, order: int, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self._functions[j][order](x.copy()), dtype=float)
        if values.shape not in ((), x.shape) or not np.isfinite(values).all():
            raise ValueError(
                f"The function {self._names[j]!r} gave a wrong shape or values that are not "
                "finite; it must return one finite number for each point of an array, over all "
                "of rangeval."
            )
        return np.broadcast_to(values, x.shape)

    @cached_property
    def _spline(self) -> tuple[BSplineBasis, Array, float]:
        joints = dict.fromkeys(self._breaks, 0)
        return approximate(lambda x: self._values(x, 0), self, joints, grid_of(self, 9))

    def _values(self, x: Array, order: int) -> Array:
        values = np.empty((len(x), len(self._functions)))
        for j, given in enumerate(self._functions):
            find = self._call if order < len(given) else self._estimate
            values[:, j] = find(j, order, x)
        return values

    def _estimate(self, j: int, order: int, x: Array) -> Array:
        spline, coefs, error = self._spline
        length = self._domain[1] - self._domain[0]
        if error > 1e-8 or order > 4 or np.diff(np.unique(panels_of(spline))).min() < 1e-5 * length:
            raise ValueError(
                f"Derivative {order} of the custom basis cannot be found numerically; give each "
                "function as a tuple (f, df, d2f, ...), name its corners and jumps in breaks=, "
                "or smooth with lam=0."
            )
        design = design_at(spline, x, order)
        values = design @ coefs[:, j]
        rounding = 1e-12 * (abs(design) @ np.abs(coefs[:, j])).max(initial=0)
        return values if np.abs(values).max(initial=0) > rounding else np.zeros_like(values)

    def _all_names(self) -> list[str]:
        return list(self._names)

    def _panels(self) -> Array:
        return self._spline[0]._breaks

    def _joints(self) -> dict[float, int]:
        return dict.fromkeys(self._breaks, 0)


def create_custom_basis(
    rangeval: Points, functions: Sequence[Any] | Mapping[str, Any], *, breaks: Points = ()
) -> BasisSystem:
    """Create a basis from your own functions.

    Parameters
    ----------
    rangeval : pair
        Start and end. Over dates, the functions receive days since the start.
    functions : sequence or mapping of names
        Each takes an array of points and returns its values. Give a tuple ``(f, df, d2f, ...)``
        for exact derivatives; otherwise they come from a close spline approximation.
    breaks : sequence, optional
        Points at which a function has a corner or a jump.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> basis = fdf.create_custom_basis((1, 4), {"one": np.ones_like, "log": np.log})
    >>> basis([2], deriv=1).values.round(6)
    array([[0. , 0.5]])
    """
    if not isinstance(functions, Mapping | Sequence) or not len(functions):
        raise TypeError(
            f"functions={functions!r} is not allowed; give a list or dict of callables."
        )
    if not isinstance(functions, Mapping):
        functions = {f"custom{i + 1}": function for i, function in enumerate(functions)}
    given = tuple(tuple(f) if isinstance(f, tuple | list) else (f,) for f in functions.values())
    for name, chain in zip(functions, given, strict=True):
        if not chain or not all(map(callable, chain)):
            raise TypeError(f"functions has {name!r}, which is not callable; give a function of t.")
    domain, axis = as_range(rangeval)
    x = axis.encode(as_points(breaks, "breaks"), "breaks")
    inner = tuple(np.unique(x[(x > domain[0]) & (x < domain[1])]).tolist())
    basis = CustomBasis(domain, axis, (), given, tuple(map(str, functions)), inner)
    basis._values(grid_of(basis, 12), 0)  # fail now, where the cause is plain
    return basis
