"""The result of a registration, and what it does to the curves' variation."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np

from .._support.aliases import Color, Grid, Panels
from .._support.arrays import Array
from .._support.frozen import record
from .._support.reported import Labels, Reported, plot_method
from ..basis.floats import axis_of, gauss, panels_of, same_range
from ..fdata.access import curve_labels, values_at, variable_dim
from ..fdata.checks import Curves, as_curves
from ..fdata.core import FData
from ..fdata.labels import match_labels
from .warps import closed, compose, invert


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
        edges = np.unique(np.concatenate([panels_of(fd.basis) for fd in curves]))
        x, weights = gauss(edges, 10)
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
        same_range(self.warp.basis, curves.basis)
        order = match_labels(curve_labels(curves), curve_labels(self.warp), "the registration")
        warp = (self.inverse_warp if inverse else self.warp)[order]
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
            own = own if axis_of(self.warp.basis).kind == "number" else "days from the start"
            panel.set_ylabel(f"{own}, before registration")
            return panel

        before, after = (
            partial(stage, self.unregistered, "Before"),
            partial(stage, self.fd, "After"),
        )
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
