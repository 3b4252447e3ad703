"""Arithmetic on labelled curves; the numbers are worked out in arithmetic.py."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..basis.floats import same_range
from . import arithmetic
from .access import F, LabelledCoefs, curve_dim_of, in_basis, with_coefs
from .alignment import broadcast
from .labels import same_attrs


def combine(fd: F, other: Any, function: Callable[..., Any], reflected: bool) -> F:
    """Apply an operator to curves and numbers, or other curves, matched by label."""
    curves = isinstance(other, LabelledCoefs)
    if curves:
        same_range(fd.basis, other.basis)
        mine, theirs, like = broadcast(fd.coefs, other.coefs, curve_dim_of(fd), curve_dim_of(other))
        second = other.basis, theirs
    else:
        mine, theirs, like = broadcast(fd.coefs, other, curve_dim_of(fd), None)
        second = arithmetic.constant(fd.basis, theirs[0])
    operands = ((fd.basis, mine), second)[:: -1 if reflected else 1]
    linear = function in (arithmetic.add, arithmetic.subtract)
    if not linear or (curves and not same_attrs(other.coefs.attrs, fd.coefs.attrs)):
        like = like.drop_attrs(deep=False).rename(None)  # the units have changed
    owner: Any = other if curves and len(other) > len(fd) else fd
    basis, values = function(*operands)
    return in_basis(owner, basis, values, like)


def no_function(name: str) -> TypeError:
    """Return the error for one of NumPy's functions that does not take curves."""
    return TypeError(
        f"np.{name} of curves is no function in a basis. Evaluate them, as in fd(t), and work "
        "with the numbers; or see fd.extremes() and fd.crossings(level)."
    )


def over_curves(options: dict[str, Any]) -> None:
    """Refuse any option but the empty ones that ``np.mean`` and ``np.sum`` pass on."""
    if any(own is not None for own in options.values()):
        raise TypeError("A mean or a sum is over all the curves; see fd.groupby and fd.integrate.")


def applied(fd: F, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> F:
    """Return one of NumPy's functions of the curves."""
    if function := arithmetic.OPERATORS.get(ufunc):
        reflected = inputs[0] is not fd
        return combine(fd, inputs[0 if reflected else 1], function, reflected)
    if ufunc is np.negative:
        return with_coefs(fd, fd.coefs.copy(data=-fd.coefs.data))
    if ufunc is np.square:
        return combine(fd, 2, arithmetic.power, False)
    if ufunc not in arithmetic.FUNCTIONS:
        raise no_function(ufunc.__name__)
    name = fd.coefs.name and f"{ufunc.__name__} {fd.coefs.name}"
    like = fd.coefs.drop_attrs(deep=False).rename(name)
    return in_basis(fd, *arithmetic.mapped(ufunc, (fd.basis, fd.coefs.data)), like)
