"""The mean, standard deviation, covariance and correlation of a sample of curves."""

import numpy as np

from .._support.arrays import Array, in_memory, triangle
from .._support.checks import within_limit
from .._support.frozen import set_fields
from . import arithmetic
from .access import (
    F,
    LabelledCoefs,
    argument_of,
    curve_dim_of,
    curve_labels,
    curves_of,
    in_basis,
    one_variable,
    table_of,
    with_coefs,
)
from .bivariate import BiFData, labelled_surface
from .labels import match_labels
from .selection import pick, without_empty


def mean(fd: F) -> F:
    """Return the mean function."""
    return with_coefs(fd, table_of(fd).mean([curve_dim_of(fd)], keep_attrs=True))


def _deviations(fd: LabelledCoefs, what: str) -> Array:
    """Return centred coefficients, scaled so that their products are covariances."""
    in_memory(fd.coefs.data, what)
    values = table_of(without_empty(fd)).values
    if values.shape[1] < 2:
        raise ValueError(f"{what} needs at least two curves, and there is one; give more curves.")
    return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1] - 1)


def sd(fd: F) -> F:
    """Return the pointwise standard deviation."""
    deviations = _deviations(fd, "sd")
    if deviations.ndim == 2:  # a triangular factor has the same norms and fewer columns
        deviations = triangle(deviations.T).T
    operand = fd.basis, deviations
    result = arithmetic.pointwise(lambda v: np.linalg.norm(v, axis=1), operand, apart=False)
    return in_basis(fd, *result, like=mean(fd).coefs)


def second_moments(first: LabelledCoefs, other: LabelledCoefs | None, name: str) -> BiFData:
    """Return the "covariance" or "correlation" of some curves, with themselves or with others."""
    other = curves_of(other)
    second = first if other is None else other
    for fd in (first, second):
        one_variable(fd, f"The {name}")
        in_memory(fd.coefs.data, f"The {name}")
    within_limit(f"The {name}", "use a smaller basis", first.basis.nbasis, second.basis.nbasis)
    if other is not None:
        second = pick(other, match_labels(curve_labels(first), curve_labels(other), "other"))
        both = ~np.isnan(table_of(first).values[0] + table_of(second).values[0])
        first, second = pick(first, both), pick(second, both)
    spreads = _deviations(first, name), _deviations(second, name)
    arguments = argument_of(first), argument_of(second)
    made = labelled_surface(name, spreads[0] @ spreads[1].T, (first.basis, second.basis), arguments)
    return set_fields(made, _spreads=spreads if name == "correlation" else None)
