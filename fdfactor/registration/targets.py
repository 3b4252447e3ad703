"""The target of each curve, matched by label."""

from .._support.arrays import Array
from ..basis.floats import same_range
from ..fdata.access import curve_labels, values_at, variable_dim
from ..fdata.core import FData
from ..fdata.labels import match_labels


def sampled(target: FData, curves: FData, x: Array) -> Array:
    """Return one target or one for each curve, as points x curves x variables."""
    same_range(target.basis, curves.basis)
    if (dim := variable_dim(curves)) != variable_dim(target):
        raise ValueError(
            "The target and the curves have different variables; select the same ones from each."
        )
    if dim is not None:
        order = match_labels(curves.coefs.get_index(dim), target.coefs.get_index(dim), "target")
        target = target.isel({dim: order})
    if len(target) > 1 and target is not curves:
        target = target[match_labels(curve_labels(curves), curve_labels(target), "target")]
    return values_at(target, x).reshape(len(x), len(target), -1)
