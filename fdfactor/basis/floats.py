"""A basis on plain floats: what each kind supplies, and all that other folders may ask of one."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._support import checks
from .._support.aliases import Grid
from .._support.arrays import Array, Matrix, scale_rows, triangle
from .._support.checks import label_text
from .._support.points import as_points
from .._support.reported import Frozen
from .axis import Axis
from .lfd import Lfd, Operator, is_function, terms_of

# Exact to rounding for two cycles of a sinusoid, which sets how wide a basis makes its panels.
SMOOTH_NODES = 16
_legendre = cache(np.polynomial.legendre.leggauss)


class FunctionSet(Frozen):
    """Named functions over a range."""

    _domain: tuple[float, float]
    _axis: Axis
    _dropind: tuple[int, ...]

    _kind: ClassVar[str]

    # A kind of basis supplies _values and _all_names; the other hooks have defaults.
    # All of them speak of the full set of functions, before dropind.

    def _values(self, x: Array, order: int) -> Matrix:
        """Return a derivative of all the functions, points x functions."""
        raise NotImplementedError

    def _all_names(self) -> list[str]:
        raise NotImplementedError

    def _panels(self) -> Array:
        """Return edges between which Gauss-Legendre integrates products of the functions."""
        return np.array(self._domain)

    def _degree(self) -> int | None:
        """Return the polynomial degree on each panel, if the functions are polynomials."""
        return None

    def _joints(self) -> dict[float, int]:
        """Return the inner points where smoothness ends, with the lowest derivative that jumps."""
        return {}

    def _unit(self) -> Array | None:
        """Return the coefficients of the constant 1, if the functions span it."""
        return None

    def _pole(self, lfd: Lfd) -> float:
        """Return the lowest power of the argument in ``lfd`` of the functions, near zero."""
        return 0.0

    def _default_lfd(self) -> Lfd:
        """Return the operator that R's ``fdPar`` would choose."""
        return Lfd(2)

    def _highest_penalty(self) -> int | None:
        """Return the highest derivative that measures these functions' roughness, if any."""
        return None

    def _period(self) -> float | None:
        """Return the period, if the range holds a whole one and so defines the functions beyond."""
        return None

    def _independent(self) -> Array | None:
        """Return combinations that span the functions, if rounding cannot tell these apart."""
        return None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._dropind:
            size = len(self._all_names())
            if self._dropind[-1] >= size or len(self._dropind) == size:
                raise ValueError(
                    f"dropind={list(self._dropind)} does not fit {size} functions; "
                    f"give positions from 0 to {size - 1}, and leave at least one function."
                )

    @cached_property
    def _labels(self) -> pd.Index:
        names = np.array(self._all_names(), dtype=object)
        kept = np.delete(names, self._dropind) if self._dropind else names
        return pd.Index(kept, dtype=object, copy=False)

    @property
    def names(self) -> list[str]:
        """The names of the functions, as R gives them."""
        return list(self._labels)

    @property
    def nbasis(self) -> int:
        """The number of functions, without those that ``dropind`` removed."""
        return len(self._labels)

    @property
    def rangeval(self) -> tuple[Any, Any]:
        """The start and end of the range: numbers, dates or durations."""
        start, end = self._axis.decode(self._domain)
        return start, end


def gauss(edges: Array, count: int) -> tuple[Array, Array]:
    """Return nodes and weights, ``count`` of them between each pair of edges."""
    nodes, weights = _legendre(count)
    halves = (edges[1:] - edges[:-1])[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def domain_of(basis: FunctionSet) -> tuple[float, float]:
    """Return the ends of the range, as floats."""
    return basis._domain


def axis_of(basis: FunctionSet) -> Axis:
    """Return how arguments become floats."""
    return basis._axis


def function_labels(basis: FunctionSet) -> pd.Index:
    """Return the functions' names, as an index."""
    return basis._labels


def panels_of(basis: FunctionSet) -> Array:
    """Return edges between which Gauss-Legendre integrates products of the functions."""
    return basis._panels()


def degree_of(basis: FunctionSet) -> int | None:
    """Return the polynomial degree on each panel, if the functions are polynomials."""
    return basis._degree()


def joints_of(basis: FunctionSet) -> dict[float, int]:
    """Return the inner points where smoothness ends, with the lowest derivative that jumps."""
    return basis._joints()


def highest_penalty(basis: FunctionSet) -> int | None:
    """Return the highest derivative that measures the functions' roughness, if there is one."""
    return basis._highest_penalty()


def independent_span(basis: FunctionSet) -> Array | None:
    """Return combinations that span the functions, if rounding cannot tell these apart."""
    return basis._independent()


def locate(basis: FunctionSet, points: pd.Index, name: str = "t", wrap: bool = False) -> Array:
    """Return the floats for points in the range; with ``wrap``, any period's will do."""
    x = axis_of(basis).encode(points, name)
    start, end = domain_of(basis)
    if len(x) and start <= x.min() and x.max() <= end:
        return x
    size, width = max(abs(start), abs(end)), end - start
    # Rounding, also to single precision.
    slack = 1e-10 * width + 4 * np.spacing(size) + min(1e-6 * width, 1.2e-7 * size)
    outside = (x < start - slack) | (x > end + slack)
    if wrap and (period := basis._period()):
        x = np.where(outside, start + np.mod(x - start, period), x)
    elif outside.any():
        raise ValueError(
            f"{name} has values outside the basis' range {range_text(basis)}: "
            f"{checks.listing(points[outside], 3)}. "
            "Leave them out, or create the basis with a wider rangeval."
        )
    return np.clip(x, start, end)


def design_at(basis: FunctionSet, x: Array, lfd: Operator = 0) -> Matrix:
    """Return ``lfd`` of the functions at floats, sparse where the basis is local."""
    if degree_of(basis) is None:
        checks.within_limit(
            "The basis matrix", "use B-splines or fewer points", len(x), basis.nbasis
        )
    *lower, (highest, _) = terms_of(Lfd(lfd))
    terms = [basis._values(x, highest)]
    for j, weight in lower:
        if is_function(weight):
            same_range(weight.basis, basis)
            factors = design_at(weight.basis, x) @ weight.coefs.values.ravel()
            terms.append(scale_rows(basis._values(x, j), factors))
        else:
            terms.append(basis._values(x, j) * weight)
    total: Matrix = sum(terms[1:], terms[0])
    if len(terms) > 1 and len(x) and not sparse.issparse(total):
        # Functions that the operator annihilates must come out as 0, not as rounding.
        size = sum(np.abs(term).max(axis=0) for term in terms)
        total[:, np.abs(total).max(axis=0) < 1e-13 * size] = 0
    return total[:, kept_positions(basis)] if basis._dropind else total


def penalty_root(basis: FunctionSet, lfd: Lfd) -> Matrix:
    """Return ``E`` with ``E'E`` the penalty; it keeps digits that the product loses."""
    x, weights = product_rule([(basis, lfd), (basis, lfd)])
    return scale_rows(design_at(basis, x, lfd), np.sqrt(weights))


def grid_of(basis: FunctionSet, count: int | None = None) -> Array:
    """Return equally spaced floats, by default enough to draw the functions."""
    return np.linspace(*domain_of(basis), count or int(np.clip(6 * basis.nbasis, 300, 3000)) + 1)


def constant_of(basis: FunctionSet) -> Array | None:
    """Return the coefficients of the constant 1, if the functions span it."""
    unit = basis._unit()
    if unit is None or not basis._dropind:
        return unit
    return None if unit[list(basis._dropind)].any() else unit[kept_positions(basis)]


def kept_positions(basis: FunctionSet) -> Array:
    """Return the positions, in the full set, of the functions that ``dropind`` leaves."""
    return np.delete(np.arange(basis.nbasis + len(basis._dropind)), list(basis._dropind))


def label_square(
    basis: FunctionSet, matrix: Array, other: FunctionSet | None = None
) -> xr.DataArray:
    """Label a functions x functions matrix."""
    coords = {"basis": function_labels(basis), "basis_2": function_labels(other or basis)}
    return xr.DataArray(matrix, coords, ("basis", "basis_2"))


def range_text(basis: FunctionSet) -> str:
    """Return the range, for a message."""
    ends = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in basis.rangeval]
    return "[{}, {}]".format(*map(label_text, ends))


def grid_points(basis: FunctionSet, count: int | None = None) -> pd.Index:
    """Return `grid_of` as arguments: numbers, dates or durations."""
    return axis_of(basis).decode(grid_of(basis, count))


def penalty_triangle(basis: FunctionSet, lfd: Operator, lam: float = 1.0) -> Array:
    """Return a square root of ``lam`` times the penalty, with no more rows than columns."""
    if not lam:
        return np.zeros((0, basis.nbasis))
    return np.sqrt(lam) * triangle(penalty_root(basis, Lfd(lfd)))


def same_range(first: FunctionSet, second: FunctionSet) -> None:
    """Refuse to combine functions that live on different ranges."""
    slack = 1e-12 * (domain_of(first)[1] - domain_of(first)[0])
    alike = axis_of(first) == axis_of(second)
    if not (alike and np.allclose(domain_of(first), domain_of(second), 0, slack)):
        raise ValueError(
            f"The functions are on different ranges, {range_text(first)} and "
            f"{range_text(second)}; put them on one range with to_basis, or smooth both on one "
            "basis."
        )


def richness(basis: FunctionSet) -> float:
    """Return the degree of the functions, which is infinite if they are no polynomials."""
    degree = degree_of(basis)
    return np.inf if degree is None else degree


def product_rule(
    factors: list[tuple[FunctionSet, Lfd]],
    interval: tuple[float, float] | None = None,
    also: Iterable[FunctionSet] = (),
) -> tuple[Array, Array]:
    """Return a rule that integrates a product of one function from each factor exactly.

    The bases in ``also`` lend it their breaks, but not their degree.
    """
    start, end = interval or domain_of(factors[0][0])
    if start == 0 and sum(basis._pole(lfd) for basis, lfd in factors) <= -0.9:
        raise ValueError(
            "The integral is infinite, or too nearly so to compute, because a power of the "
            "argument has a pole at 0; start rangeval above 0, or use a lower derivative."
        )
    weights = [[w.basis for w in lfd.weights if is_function(w)] for _, lfd in factors]
    factors = factors + [(max(own, key=richness), Lfd(0)) for own in weights if own]
    bases = [*(basis for basis, _ in factors), *also, *(basis for own in weights for basis in own)]
    edges = np.concatenate([[start, end], *map(panels_of, {id(b): b for b in bases}.values())])
    edges = np.sort(edges[(start <= edges) & (edges <= end)])
    edges, degree = edges[np.concatenate([[True], edges[1:] > edges[:-1]])], 0
    for basis, lfd in factors:
        own = degree_of(basis)
        degree += SMOOTH_NODES - 1 if own is None else max(own - terms_of(lfd)[0][0], 0)
    smooth = any(degree_of(basis) is None for basis, _ in factors)
    return gauss(edges, max(degree // 2 + 1, SMOOTH_NODES * smooth))


def kind_of(basis: FunctionSet) -> str:
    """Return the name of the basis' family."""
    return basis._kind


def drawing_points(basis: FunctionSet, t: Grid, count: int | None = None) -> pd.Index:
    """Return the user's points in order, or a fine grid."""
    return grid_points(basis, count) if t is None else as_points(t, "t").sort_values()


def period_of(basis: FunctionSet) -> float | None:
    """Return the length after which the functions repeat, if they do so beyond the range."""
    return basis._period()


def is_cycle(basis: FunctionSet) -> bool:
    """Tell whether the functions repeat beyond the range."""
    return bool(basis._period())
