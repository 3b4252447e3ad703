"""Pointwise arithmetic on coefficient arrays."""

import operator
from collections.abc import Callable

import numpy as np

from .._support.arrays import Array, dense, in_memory, multiply, slices
from .._support.checks import within_limit
from .._support.progress import track, watched
from ..basis import floats
from ..basis.approximate import approximate, is_many, project_on_spline, represent
from ..basis.base import BasisSystem, derivative_of
from ..basis.bspline import spline_with
from ..basis.floats import axis_of, design_at, domain_of, gauss, grid_of, joints_of, panels_of
from ..basis.lfd import Lfd, is_function, terms_of
from ..basis.power import ConstantBasis
from ..basis.roots import Pieces

Expansion = tuple[BasisSystem, Array]  # a basis, and coefficients with it along their first axis
_Function = Callable[..., Array]  # of the values of its operands
_BLOCK_COEFS, _LEAST_BLOCK = 100_000, 500  # of the operands in a block of curves; and its curves


def constant(like: BasisSystem, values: Array) -> Expansion:
    """Return constant functions on the range of a basis."""
    return ConstantBasis(domain_of(like), axis_of(like), (), np.zeros(1)), values[None]


@watched
def positive(function: _Function, operand: Expansion, top: float = np.inf) -> Expansion:
    """Expand a function whose values are above 0 and at most ``top``, so that they stay there."""
    spline, coefs = pointwise(function, operand)
    return spline, np.clip(coefs, np.finfo(float).tiny, top)  # B-splines average their coefficients


def pointwise(
    function: _Function, *operands: Expansion, operation: str = "other", apart: bool = True
) -> Expansion:
    """Expand a function of the operands' values; curves with no data stay without.

    If the function treats the curves ``apart``, very many of them are taken in blocks.
    """
    for _, coefs in operands:
        in_memory(coefs, "Pointwise arithmetic")

    count = max(coefs.shape[1] if coefs.ndim > 1 else 1 for _, coefs in operands)
    size = max(coefs.size for _, coefs in operands) // count
    if apart and count > (width := max(_BLOCK_COEFS // size, _LEAST_BLOCK)):
        return _in_blocks(function, operands, operation, count, width)

    def values(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return function(*(multiply(design_at(basis, x), coefs) for basis, coefs in operands))

    shape = values(grid_of(operands[0][0], 1)).shape[1:]
    blanks = [np.isnan(coefs[0]) for _, coefs in operands if np.isnan(coefs).any()]
    empty = sum(blanks, np.zeros(shape)).ravel() > 0

    def sample(x: Array) -> Array:
        result = np.where(empty, 0, values(x).reshape(len(x), -1))
        if not np.isfinite(result).all():
            raise ValueError(
                "The result is not finite everywhere: a curve is negative under a root or a "
                "logarithm, or too large. Shift or rescale the curves, or fit positive "
                "ones with smooth_pos."
            )
        return result

    basis, coefs = represent(sample, [basis for basis, _ in operands], operation)
    return basis, np.where(empty, np.nan, coefs).reshape(-1, *shape)


def _change(basis: BasisSystem, finer: BasisSystem) -> Array:
    """Return the map from coefficients in a spline to those in one with more knots."""
    return project_on_spline(lambda x: dense(design_at(basis, x)), finer)


def _in_blocks(
    function: _Function, operands: tuple[Expansion, ...], operation: str, count: int, width: int
) -> Expansion:
    """Expand blocks of curves on their own, and then in one spline that holds all the results."""
    parts: list[Expansion] = []
    joints: dict[float, int] = {}
    for block in track(slices(count, width), "Combining curves"):
        own = [(b, c[:, block] if c.shape[1:2] == (count,) else c) for b, c in operands]
        parts.append(pointwise(function, *own, operation=operation, apart=False))
        basis, coefs = parts[-1]
        joints |= joints_of(basis)
        shape = len(joints), count, coefs[0, 0].size
        within_limit("The result", "combine fewer curves at a time", *shape)
    alike = all(own == basis for own, _ in parts)
    basis = basis if alike else spline_with(basis, joints, (floats.degree_of(basis) or 0) + 1)
    result = np.empty((basis.nbasis, count, *coefs.shape[2:]))
    for block in track(slices(count, width), "Joining them"):
        own_basis, coefs = parts.pop(0)
        if not alike:
            coefs = multiply(_change(own_basis, basis), coefs)
        result[:, block] = coefs
    return basis, result


def join(parts: list[Expansion]) -> Expansion:
    """Put expansions side by side in one basis that holds them all."""
    bases = list(dict.fromkeys(basis for basis, _ in parts))
    if len(parts) > len(bases) == 1:
        return bases[0], np.concatenate([coefs for _, coefs in parts], axis=1)
    sizes = [basis.nbasis for basis in bases]
    if is_many(sum(coefs.shape[1] for _, coefs in parts), sum(sizes)):
        whole, change = join([(basis, np.eye(basis.nbasis)) for basis in bases])
        count = sum(coefs[0].size for _, coefs in parts)
        within_limit("The result", "put the curves in one basis with to_basis", len(change), count)
        maps = dict(zip(bases, np.split(change, np.cumsum(sizes)[:-1], axis=1), strict=True))
        return whole, np.concatenate([multiply(maps[b], coefs) for b, coefs in parts], axis=1)
    filled = [(basis, np.nan_to_num(coefs)) for basis, coefs in parts]
    basis, coefs = pointwise(lambda *each: np.hstack(each), *filled, operation="sum", apart=False)
    empty = np.concatenate([np.isnan(part[:1]) for _, part in parts], axis=1)
    return basis, np.where(empty, np.nan, coefs)


def _is_number(operand: Expansion) -> bool:
    return isinstance(operand[0], ConstantBasis)


def add(first: Expansion, second: Expansion) -> Expansion:
    """Add two expansions."""
    if _is_number(first):
        first, second = second, first
    (basis, a), (other, b) = first, second
    if basis == other:
        return basis, a + b
    if _is_number(second) and (unit := floats.constant_of(basis)) is not None:
        return basis, a + unit.reshape(-1, *[1] * (b.ndim - 1)) * b
    return pointwise(operator.add, first, second, operation="sum")


def subtract(first: Expansion, second: Expansion) -> Expansion:
    """Subtract the second expansion from the first."""
    return add(first, (second[0], -second[1]))


def times(first: Expansion, second: Expansion) -> Expansion:
    """Multiply two expansions."""
    if _is_number(first) or _is_number(second):
        return (second if _is_number(first) else first)[0], first[1] * second[1]
    return pointwise(operator.mul, first, second, operation="product")


def _never_zero(
    divisor: Expansion, what: str = "The divisor reaches zero, so the quotient"
) -> None:
    basis, coefs = divisor
    x = np.r_[grid_of(basis), gauss(np.unique(panels_of(basis)), 16)[0]]
    design, flat = design_at(basis, x), coefs.reshape(len(coefs), -1)
    blocks = (multiply(design, flat[:, own]) for own in slices(flat.shape[1], _LEAST_BLOCK))
    if any(((v.min(axis=0) <= 0) & (v.max(axis=0) >= 0)).any() for v in blocks):
        raise ValueError(
            f"{what} is not finite; shift it, fit it with smooth_pos, or evaluate it and work with "
            "the numbers."
        )


def divide(first: Expansion, second: Expansion) -> Expansion:
    """Divide the first expansion by the second."""
    _never_zero(second)
    if _is_number(second):
        return first[0], first[1] / second[1]
    return pointwise(operator.truediv, first, second)


def power(base: Expansion, exponent: Expansion) -> Expansion:
    """Raise the first expansion to the second."""
    values = np.unique(exponent[1])
    if _is_number(exponent) and len(values) == 1 and values[0] in range(1, 9):
        count = int(values[0])
        base = base[0], base[1] * np.ones_like(exponent[1][:1])
        if count == 1:
            return base
        return pointwise(lambda *same: same[0] ** count, *[base] * count, operation="product")
    if values.min() < 0:
        _never_zero(base)
    return pointwise(operator.pow, base, exponent)


def _signs(expansion: Expansion) -> Expansion:
    """Return the curves' signs as step functions."""
    basis, coefs = expansion[0], in_memory(expansion[1], "abs")
    places = Pieces(basis).crossings(coefs.reshape(len(coefs), -1), 0)[1]
    (start, end), remedy = domain_of(basis), "evaluate the curves, and take abs of the numbers"
    inner = places[np.minimum(places - start, end - places) > 1e-12 * (end - start)]
    within_limit("With a knot at each zero, the result", remedy, 20, len(inner), coefs[0].size)
    steps = spline_with(basis, dict.fromkeys(inner.tolist(), 0), 1)
    return steps, np.sign(multiply(design_at(basis, gauss(panels_of(steps), 1)[0]), coefs))


def mapped(function: np.ufunc, expansion: Expansion) -> Expansion:
    """Apply one of NumPy's functions of one number."""
    if function is np.absolute:
        return times(expansion, _signs(expansion))
    if function in (np.log, np.log2, np.log10, np.reciprocal):
        _never_zero(expansion, f"A curve reaches zero, so its {function.__name__}")
    return pointwise(function, expansion)


def differentiate(expansion: Expansion, lfd: Lfd) -> Expansion:
    """Apply an operator, exactly wherever the basis knows its own derivative."""
    derivatives = [expansion]
    basis, coefs = expansion
    while len(derivatives) <= lfd.order and (known := derivative_of(basis)):
        basis, coefs = known[0], multiply(known[1], coefs)
        derivatives.append((basis, coefs))
    if len(derivatives) <= lfd.order:
        basis, coefs = expansion
        bases = [basis, *(weight.basis for weight in lfd.weights if is_function(weight))]
        joints = {knot: 0 for own in bases for knot in joints_of(own)}
        panels = panels_of(basis)
        spline, change, _ = approximate(lambda x: design_at(basis, x, lfd), basis, joints, panels)
        return spline, multiply(change, coefs)
    total = derivatives[-1]
    for order, weight in terms_of(lfd)[:-1]:
        basis, coefs = derivatives[order]
        if is_function(weight):
            own = weight.coefs.values.reshape(-1, *[1] * (coefs.ndim - 1))
            total = add(total, times((basis, coefs), (weight.basis, own)))
        else:
            total = add(total, (basis, weight * coefs))
    return total


OPERATORS: dict[np.ufunc, Callable[[Expansion, Expansion], Expansion]] = {
    np.add: add,
    np.subtract: subtract,
    np.multiply: times,
    np.divide: divide,
    np.power: power,
}
FUNCTIONS = {
    np.log, np.log2, np.log10, np.log1p, np.exp, np.exp2, np.expm1, np.sqrt, np.reciprocal,
    np.sin, np.cos, np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh, np.absolute,
}  # fmt: skip
