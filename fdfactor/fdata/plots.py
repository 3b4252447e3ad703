"""The pictures of an FData. Import it on first use."""

from collections.abc import Mapping
from typing import Any

from .._support.points import as_points
from ..basis.floats import drawing_points
from ..plotting.analyses import draw_phase_plane
from ..plotting.curves import draw_curves, draw_variables, spread
from ..plotting.style import named
from .access import curve_dim_of, curve_labels, is_single, one_variable, variable_dim


def plot_curves(fd: Any, t: Any, deriv: Any, color: Any, ax: Any, style: dict[str, Any]) -> Any:
    """Draw the curves, or an even selection of very many."""
    positions = spread(len(fd))
    shown = fd if len(positions) == len(fd) else fd[positions]
    if shown is not fd:
        style["title"] = f"{style.get('title', 'Curves')} ({len(shown):,} of {len(fd):,})"
    elif is_single(fd) and curve_dim_of(fd) in fd.coefs.coords:
        style.setdefault("title", named(curve_dim_of(fd), curve_labels(fd))[0])
    values = shown(drawing_points(fd.basis, t), deriv)
    if variable_dim(fd) is not None:
        return draw_variables(values, variable_dim(fd), ax=ax, color=color, **style)
    return draw_curves(values, ax=ax, color=color, **style)


def plot_phase_plane(fd: Any, t: Any, marks: Any, color: Any, ax: Any) -> Any:
    """Draw the second derivative against the first."""
    one_variable(fd, "A phase-plane plot")
    shown = fd[spread(len(fd))]
    path = drawing_points(fd.basis, t)
    points = as_points(list(marks.values()) if isinstance(marks, Mapping) else marks, "marks")
    labels = (
        list(marks)
        if isinstance(marks, Mapping)
        else [f"{x:g}" if points.dtype.kind in "iuf" else x for x in points]
    )
    along, at = ([shown(where, order) for order in (1, 2)] for where in (path, points))
    return draw_phase_plane(along, at, labels, color=color, ax=ax)
