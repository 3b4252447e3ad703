"""Curves composed with warps of their argument, the warps' inverses, and each curve's target."""

import numpy as np
from scipy.interpolate import make_interp_spline

from .._support.arrays import Array
from .._support.checks import warn
from ..basis.approximate import approximate, project_on_spline
from ..basis.base import BasisSystem
from ..basis.bspline import as_scipy, spline_like
from ..basis.floats import axis_of, design_at, domain_of, grid_of, is_cycle, joints_of, same_range
from ..fdata import access
from ..fdata.core import FData
from ..fdata.labels import match_labels

_SEAM = 0.5  # of the curves' height: ends further apart than this are no cycle's
_INVERSE = 1e-6  # the error of an inverse warp, beside the range


def curve_at(
    basis: BasisSystem, coefs: Array, x: Array, deriv: int = 0, periodic: bool = False
) -> Array:
    """Evaluate one curve; for splines, without building a design matrix."""
    start, end = domain_of(basis)
    x = start + np.mod(x - start, end - start) if periodic else np.clip(x, start, end)
    spline = as_scipy(basis, coefs)
    return design_at(basis, x, deriv) @ coefs if spline is None else spline(x, deriv)


def compose(fd: FData, warp: FData, periodic: bool = False) -> FData:
    """Return ``fd_i(warp_i(t))`` in a spline that matches it to four to seven digits."""
    table = access.table_of(fd).values

    def sample(x: Array) -> Array:
        moved = access.values_at(warp, x)
        own = [curve_at(fd.basis, table[:, i], moved[:, i], 0, periodic) for i in range(len(fd))]
        return np.stack(own, axis=1).reshape(len(x), -1)

    rough = {knot: jump for knot, jump in joints_of(warp.basis).items() if jump <= 2}
    edges = grid_of(fd.basis, min(fd.basis.nbasis, 200) + 2)
    basis, coefs, error = approximate(sample, fd.basis, rough, edges, 1e-7, 5e-4)
    if error > 1e-3:
        warn(
            f"The registered curves are matched only to a relative error of {error:.1g}; smooth "
            "the curves more first."
        )
    return access.in_basis(fd, basis, coefs.reshape(-1, *fd.coefs.shape[1:]))


def as_warp(like: FData, basis: BasisSystem, coefs: Array) -> FData:
    """Label warps like the curves that they belong to."""
    dim = access.variable_dim(like)
    one = like if dim is None else access.with_coefs(like, like.coefs.isel({dim: 0}, drop=True))
    units = (
        access.argument_of(like).attrs.get("units") if axis_of(basis).kind == "number" else "day"
    )
    labels = one.coefs.drop_attrs(deep=False).rename(f"own {access.argument_of(like).name}")
    labels = labels.assign_attrs({"units": units} if units else {})
    return access.in_basis(one, basis, coefs.reshape(-1, *one.coefs.shape[1:]), labels)


def closed(fd: FData, check: bool = False) -> FData:
    """Return curves whose ends join smoothly, as cycles; ``check`` warns if they were far apart."""
    if is_cycle(fd.basis):
        return fd
    x = grid_of(fd.basis, int(np.clip(4 * fd.basis.nbasis, 201, 2001)))
    values = access.values_at(fd, x)
    if check and np.mean(np.abs(values[-1] - values[0])) > _SEAM * np.mean(np.ptp(values, axis=0)):
        warn("The curves end far from where they start, so they are no cycles; use periodic=False.")
    values[0] = values[-1] = (values[0] + values[-1]) / 2
    cycle = make_interp_spline(x, values.reshape(len(x), -1), 5, bc_type="periodic")
    basis = spline_like(fd.basis, x, 6)
    return access.in_basis(
        fd, basis, project_on_spline(cycle, basis).reshape(-1, *fd.coefs.shape[1:])
    )


def invert(warp: FData, periodic: bool) -> FData:
    """Return the inverse of each warp, in one spline."""
    basis, table, (start, end) = warp.basis, access.table_of(warp).values, domain_of(warp.basis)
    fine = grid_of(basis, 2001)
    known = access.values_at(warp, fine)

    def one(i: int, x: Array) -> Array:
        turns = np.floor((x - known[0, i]) / (end - start)) * (end - start) if periodic else 0
        found = np.interp(x - turns, known[:, i], fine)
        for _ in range(3):  # Newton's steps, kept within the cell that interpolation found
            slope = np.maximum(curve_at(basis, table[:, i], found, 1), 1e-12)
            step = (curve_at(basis, table[:, i], found) - x + turns) / slope
            found = np.clip(found - np.clip(step, fine[0] - fine[1], fine[1] - fine[0]), start, end)
        return found + turns

    def sample(x: Array) -> Array:
        return np.column_stack([one(i, x) for i in range(len(warp))]) - start

    spline, coefs, _ = approximate(sample, basis, {}, grid_of(basis, 21), _INVERSE, 1e-4)
    like = warp.coefs.rename(f"common {access.argument_of(warp).name}")
    return access.in_basis(warp, spline, start + coefs.reshape(-1, *warp.coefs.shape[1:]), like)


def sampled(target: FData, curves: FData, x: Array) -> Array:
    """Return one target, or each curve's own by its label, as points x curves x variables."""
    same_range(target.basis, curves.basis)
    if (dim := access.variable_dim(curves)) != access.variable_dim(target):
        raise ValueError(
            "The target and the curves have different variables; select the same ones from each."
        )
    if dim is not None:
        order = match_labels(curves.coefs.get_index(dim), target.coefs.get_index(dim), "target")
        target = target.isel({dim: order})
    if len(target) > 1 and target is not curves:
        target = target[
            match_labels(access.curve_labels(curves), access.curve_labels(target), "target")
        ]
    return access.values_at(target, x).reshape(len(x), len(target), -1)
