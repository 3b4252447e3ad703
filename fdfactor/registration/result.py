"""Curves composed with warps of their argument, and the result of a registration."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from scipy.interpolate import make_interp_spline

from .._support.aliases import Color, Grid, Panels
from .._support.arrays import Array
from .._support.checks import warn
from .._support.reported import Labels, Reported, plot_method
from ..basis import floats
from ..basis.approximate import approximate, project_on_spline
from ..basis.base import BasisSystem
from ..basis.bspline import as_scipy, spline_like
from ..fdata import access
from ..fdata.access import values_at, variable_dim
from ..fdata.alignment import paired
from ..fdata.components import Curves, as_curves
from ..fdata.core import FData
from ..fdata.labels import match_labels

_SEAM = 0.5  # of the curves' height: ends further apart than this are no cycle's
_INVERSE = 1e-6  # the error of an inverse warp, beside the range


def curve_at(
    basis: BasisSystem, coefs: Array, x: Array, deriv: int = 0, periodic: bool = False
) -> Array:
    """Evaluate one curve; for splines, without building a design matrix."""
    start, end = floats.domain_of(basis)
    x = start + np.mod(x - start, end - start) if periodic else np.clip(x, start, end)
    spline = as_scipy(basis, coefs)
    return floats.design_at(basis, x, deriv) @ coefs if spline is None else spline(x, deriv)


def compose(fd: FData, warp: FData, periodic: bool = False) -> FData:
    """Return ``fd_i(warp_i(t))`` in a spline that matches it to four to seven digits."""
    table = access.table_of(fd).values

    def sample(x: Array) -> Array:
        moved = access.values_at(warp, x)
        own = [curve_at(fd.basis, table[:, i], moved[:, i], 0, periodic) for i in range(len(fd))]
        return np.stack(own, axis=1).reshape(len(x), -1)

    rough = {knot: jump for knot, jump in floats.joints_of(warp.basis).items() if jump <= 2}
    edges = floats.grid_of(fd.basis, min(fd.basis.nbasis, 200) + 2)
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
    dated = floats.axis_of(basis).kind != "number"
    units = "day" if dated else access.argument_of(like).attrs.get("units")
    labels = one.coefs.drop_attrs(deep=False).rename(f"own {access.argument_of(like).name}")
    labels = labels.assign_attrs({"units": units} if units else {})
    return access.in_basis(one, basis, coefs.reshape(-1, *one.coefs.shape[1:]), labels)


def closed(fd: FData, check: bool = False) -> FData:
    """Return curves whose ends join smoothly, as cycles; ``check`` warns if they were far apart."""
    if floats.is_cycle(fd.basis):
        return fd
    x = floats.grid_of(fd.basis, int(np.clip(4 * fd.basis.nbasis, 201, 2001)))
    values = access.values_at(fd, x)
    if check and np.mean(np.abs(values[-1] - values[0])) > _SEAM * np.mean(np.ptp(values, axis=0)):
        warn("The curves end far from where they start, so they are no cycles; use periodic=False.")
    values[0] = values[-1] = (values[0] + values[-1]) / 2
    cycle = make_interp_spline(x, values.reshape(len(x), -1), 5, bc_type="periodic")
    basis = spline_like(fd.basis, x, 6)
    coefs = project_on_spline(cycle, basis).reshape(-1, *fd.coefs.shape[1:])
    return access.in_basis(fd, basis, coefs)


def invert(warp: FData, periodic: bool) -> FData:
    """Return the inverse of each warp, in one spline."""
    basis, table = warp.basis, access.table_of(warp).values
    start, end = floats.domain_of(basis)
    fine = floats.grid_of(basis, 2001)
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

    spline, coefs, _ = approximate(sample, basis, {}, floats.grid_of(basis, 21), _INVERSE, 1e-4)
    like = warp.coefs.rename(f"common {access.argument_of(warp).name}")
    return access.in_basis(warp, spline, start + coefs.reshape(-1, *warp.coefs.shape[1:]), like)


def sampled(target: FData, curves: FData, x: Array) -> Array:
    """Return one target, or each curve's own by its label, as points x curves x variables."""
    floats.same_range(target.basis, curves.basis)
    if (dim := access.variable_dim(curves)) != access.variable_dim(target):
        raise ValueError(
            "The target and the curves have different variables; select the same ones from each."
        )
    if dim is not None:
        order = match_labels(curves.coefs.get_index(dim), target.coefs.get_index(dim), "target")
        target = target.isel({dim: order})
    if len(target) > 1 and target is not curves:
        target = paired(target, curves, "target")
    return access.values_at(target, x).reshape(len(x), len(target), -1)


class Registration(Reported):
    """The result of `landmark_register` or `register_fd`.

    Attributes
    ----------
    fd : FData
        The registered curves, ``unregistered(warp(t))``.
    warp : FData
        For each point of the common clock, each curve's own; over dates, in days from the start.
    unregistered : FData
    method : str
    converged : bool
    periodic : bool
        If so, a warp may run beyond the range, into the cycle before or after.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> t = np.linspace(0, 1, 50)
    >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
    >>> fdf.landmark_register(bumps, [0.4, 0.6]).phase_share > 0.9
    True
    """

    fd: FData
    warp: FData
    unregistered: FData
    method: str
    converged: bool
    periodic: bool = False

    _title = "Registration"

    @cached_property
    def _variation(self) -> tuple[float, float]:
        """Kneip and Ramsay's (2008) split of the mean square about the mean."""
        curves = self.fd, self.unregistered, self.warp
        edges = np.unique(np.concatenate([floats.panels_of(fd.basis) for fd in curves]))
        x, weights = floats.gauss(edges, 10)
        before = values_at(self.unregistered, x).reshape(len(x), len(self.unregistered), -1)
        after = values_at(self.fd, x).reshape(len(x), len(self.fd), -1)

        def integral(values: Array) -> float:
            return float(weights @ values.sum(axis=2).mean(axis=1))

        slopes = values_at(self.warp, x, 1)[..., None]
        stretch = integral(after**2 * slopes) / (integral(after**2) or 1)
        amplitude = stretch * integral((after - after.mean(axis=1, keepdims=True)) ** 2)
        return amplitude, integral((before - before.mean(axis=1, keepdims=True)) ** 2) - amplitude

    @property
    def amplitude(self) -> float:
        """The mean square about the mean that is left after registration."""
        return self._variation[0]

    @property
    def phase(self) -> float:
        """The rest of the unregistered curves' mean square; negative if registering spread them."""
        return self._variation[1]

    @property
    def phase_share(self) -> float:
        """The share of the variation that is in timing."""
        return self.phase / (self.amplitude + self.phase or 1)

    @cached_property
    def inverse_warp(self) -> FData:
        """For each point of a curve's own clock, the common one."""
        return invert(self.warp, self.periodic)

    def apply(self, fd: Curves, inverse: bool = False) -> FData:
        """Return other curves of the same cases, matched by label, on the common clock.

        With `inverse`, they go from the common clock back to their own.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> t = np.linspace(0, 1, 50)
        >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
        >>> fdf.landmark_register(bumps, [0.4, 0.6]).apply(2 * bumps)(0.5).values.round(3)
        array([2., 2.])
        """
        curves = as_curves(fd, "fd", variables=True)
        floats.same_range(self.warp.basis, curves.basis)
        warp = paired(self.inverse_warp if inverse else self.warp, curves, "the registration")
        return compose(closed(curves) if self.periodic else curves, warp, self.periodic)

    @plot_method("overview", "before", "after", "warps")
    def plot(
        self,
        kind: str = "overview",
        *,
        t: Grid = None,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the curves "before" and "after" and the "warps", or one of these.

        Of several variables it draws the first.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> t = np.linspace(0, 1, 50)
        >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
        >>> figure = fdf.landmark_register(bumps, [0.4, 0.6]).plot()
        """
        from ..plotting.style import draw_kinds

        def stage(fd: FData, when: str, panel: Any) -> Any:
            fd = fd if variable_dim(fd) is None else fd.isel({variable_dim(fd): 0})
            fd.plot(t=t, ax=panel, color=color)
            title = f"{when}, with the mean in black"
            return fd.mean().plot(t=t, ax=panel, color="black", linewidth=2.2, title=title)

        def warps(panel: Any) -> Any:
            own = self.warp.plot(t=t, ax=panel, color=color, title="Warps").get_xlabel()
            own = own if floats.axis_of(self.warp.basis).kind == "number" else "days from the start"
            panel.set_ylabel(f"{own}, before")
            return panel

        before = partial(stage, self.unregistered, "Before")
        after = partial(stage, self.fd, "After")
        return draw_kinds({"before": before, "after": after, "warps": warps}, kind, ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "Method": self.method + ", periodic" * self.periodic,
            "Curves": len(self.fd),
            "Converged": "yes" if self.converged else "NO",
            "Amplitude mean square": self.amplitude,
            "Phase mean square": self.phase,
            "Share in phase": f"{self.phase_share:.1%}",
        }
