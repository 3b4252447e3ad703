"""The pictures of an FData. Import it on first use."""

from collections.abc import Mapping
from typing import Any

from ..basis.axis import as_points
from ..plotting.curves import draw_curves, draw_variables, spread
from ..plotting.shapes import draw_phase_plane


def plot_curves(fd: Any, deriv: Any, color: Any, ax: Any, style: dict[str, Any]) -> Any:
    """Draw the curves, or an even selection of very many."""
    positions = spread(len(fd))
    shown = fd if len(positions) == len(fd) else fd[positions]
    if shown is not fd:
        style["title"] = f"{style.get('title', 'Curves')} ({len(shown):,} of {len(fd):,})"
    elif fd._single and fd._curve_dim in fd.coefs.coords:
        style.setdefault("title", str(fd._curves[0]))
    values = shown(fd.basis._axis.decode(fd.basis._grid()), deriv)
    if fd._variable_dim is not None:
        return draw_variables(values, fd._variable_dim, ax=ax, color=color, **style)
    return draw_curves(values, ax=ax, color=color, **style)


def plot_phase_plane(fd: Any, t: Any, marks: Any, color: Any, ax: Any) -> Any:
    """Draw the second derivative against the first."""
    fd._one_variable("A phase-plane plot")
    shown = fd[spread(len(fd))]
    path = fd.basis._axis.decode(fd.basis._grid()) if t is None else as_points(t, "t").sort_values()
    points = as_points(list(marks.values()) if isinstance(marks, Mapping) else marks, "marks")
    labels = (
        list(marks)
        if isinstance(marks, Mapping)
        else [f"{x:g}" if points.dtype.kind in "iuf" else x for x in points]
    )
    along, at = ([shown(where, order) for order in (1, 2)] for where in (path, points))
    return draw_phase_plane(along, at, labels, color=color, ax=ax)
