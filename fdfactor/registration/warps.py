"""Curves composed with warps of their argument, and what that does to their variation."""

from functools import cached_property
from typing import Any, Unpack

import numpy as np

from .._support.aliases import Color, Panels, Points
from .._support.arrays import Array
from .._support.checks import warn
from .._support.drawing import Labels, plot_method
from .._support.frozen import record
from .._support.reported import Reported
from ..basis.approximate import approximate
from ..basis.base import BasisSystem
from ..basis.bspline import as_scipy
from ..basis.floats import axis_of, design_at, domain_of, grid_of, joints_of, panels_of, same_range
from ..basis.quadrature import gauss
from ..fdata.access import (
    argument_of,
    curve_labels,
    in_basis,
    table_of,
    values_at,
    variable_dim,
    with_coefs,
)
from ..fdata.checks import Curves, as_curves
from ..fdata.core import FData
from ..fdata.labels import match_labels


def curve_at(basis: BasisSystem, coefs: Array, x: Array, deriv: int = 0) -> Array:
    """Evaluate one curve; for splines, without building a design matrix."""
    x = np.clip(x, *domain_of(basis))
    spline = as_scipy(basis, coefs)
    return design_at(basis, x, deriv) @ coefs if spline is None else spline(x, deriv)


def compose(fd: FData, warp: FData) -> FData:
    """Return ``fd_i(warp_i(t))`` in a spline that matches it to about seven digits."""
    table = table_of(fd).values

    def sample(x: Array) -> Array:
        moved = values_at(warp, x)
        return np.stack(
            [curve_at(fd.basis, table[:, i], moved[:, i]) for i in range(len(fd))], axis=1
        ).reshape(len(x), -1)

    rough = {knot: jump for knot, jump in joints_of(warp.basis).items() if jump <= 2}
    basis, coefs, error = approximate(
        sample, fd.basis, rough, grid_of(fd.basis, min(fd.basis.nbasis, 200) + 2), 1e-7
    )
    if error > 1e-3:
        warn(
            f"The registered curves are matched only to a relative error of {error:.1g}; smooth "
            "the curves more first."
        )
    return in_basis(fd, basis, coefs.reshape(-1, *fd.coefs.shape[1:]))


def as_warp(like: FData, basis: BasisSystem, coefs: Array) -> FData:
    """Label warps like the curves that they belong to."""
    one = (
        like
        if variable_dim(like) is None
        else with_coefs(like, like.coefs.isel({variable_dim(like): 0}, drop=True))
    )
    units = argument_of(like).attrs.get("units") if axis_of(basis).kind == "number" else "day"
    labels = (
        one.coefs.drop_attrs(deep=False)
        .rename(f"own {argument_of(like).name}")
        .assign_attrs({"units": units} if units else {})
    )
    return in_basis(one, basis, coefs.reshape(-1, *one.coefs.shape[1:]), labels)


@record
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

    _title = "Registration"

    @cached_property
    def _variation(self) -> tuple[float, float]:
        """Kneip and Ramsay's (2008) split of the mean square about the mean."""
        edges = np.unique(
            np.r_[
                panels_of(self.fd.basis),
                panels_of(self.unregistered.basis),
                panels_of(self.warp.basis),
            ]
        )
        x, weights = gauss(edges, 10)
        before, after = (
            values_at(fd, x).reshape(len(x), len(fd), -1) for fd in (self.unregistered, self.fd)
        )

        def integral(values: Array) -> float:
            return float(weights @ values.sum(axis=2).mean(axis=1))

        stretch = integral(after**2 * values_at(self.warp, x, 1)[..., None]) / (
            integral(after**2) or 1
        )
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

    def apply(self, fd: Curves) -> FData:
        """Return other curves of the same cases, matched by label, on the common clock.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> t = np.linspace(0, 1, 50)
        >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
        >>> fdf.landmark_register(bumps, [0.4, 0.6]).apply(2 * bumps)(0.5).values.round(3)
        array([2., 2.])
        """
        curves = as_curves(fd, "fd", variables=True)
        same_range(self.warp.basis, curves.basis)
        return compose(
            curves,
            self.warp[
                match_labels(curve_labels(curves), curve_labels(self.warp), "the registration")
            ],
        )

    @plot_method
    def plot(
        self,
        *,
        t: Points | None = None,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the curves before and after with their means, and the warps; return the figure.

        Of several variables it draws the first.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> t = np.linspace(0, 1, 50)
        >>> bumps = fdf.data2fd(t, np.exp(-50 * (t[:, None] - [0.4, 0.6]) ** 2))
        >>> figure = fdf.landmark_register(bumps, [0.4, 0.6]).plot()
        """
        from ..plotting.style import panels

        figure, axes = panels(1, 3, ax)
        for panel, fd, title in zip(
            axes, (self.unregistered, self.fd), ("Before", "After"), strict=False
        ):
            fd = fd if variable_dim(fd) is None else fd.isel({variable_dim(fd): 0})
            fd.plot(t=t, ax=panel, color=color)
            fd.mean().plot(
                t=t,
                ax=panel,
                color="black",
                linewidth=2.2,
                title=f"{title}, with the mean in black",
            )
        own = f"{axes[0].get_xlabel()}, before registration"
        if axis_of(self.warp.basis).kind != "number":
            own = "days from the start, before registration"
        self.warp.plot(t=t, ax=axes[2], color=color, title="Warps", ylabel=own)
        return figure

    def _facts(self) -> dict[str, Any]:
        return {
            "Method": self.method,
            "Curves": len(self.fd),
            "Converged": "yes" if self.converged else "NO",
            "Amplitude mean square": self.amplitude,
            "Phase mean square": self.phase,
            "Share in phase": f"{self.phase_share:.1%}",
        }
