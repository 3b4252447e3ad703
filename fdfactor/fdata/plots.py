"""The pictures of an FData. Import it on first use."""

from collections.abc import Mapping
from typing import Any

from .._support.points import as_points
from ..basis.floats import drawing_points, same_range
from ..plotting.analyses import draw_paths
from ..plotting.curves import draw_curves, draw_variables, spread
from ..plotting.style import named
from .access import curve_dim_of, curve_labels, is_single, one_variable, variable_dim, with_coefs
from .labels import match_labels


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


def _paths(pair: Any, derivs: tuple[int, int], t: Any, marks: Any, **options: Any) -> Any:
    """Draw the second of two samples against the first."""
    shown = [fd[spread(len(fd))].compute() for fd in pair]
    path = drawing_points(pair[0].basis, t)
    points = as_points(list(marks.values()) if isinstance(marks, Mapping) else marks, "marks")
    labels = (
        list(marks)
        if isinstance(marks, Mapping)
        else [f"{x:g}" if points.dtype.kind in "iuf" else x for x in points]
    )
    along, at = (
        [fd(where, order) for fd, order in zip(shown, derivs, strict=True)]
        for where in (path, points)
    )
    return draw_paths(along, at, labels, **options)


def plot_phase_plane(fd: Any, t: Any, marks: Any, color: Any, ax: Any) -> Any:
    """Draw the second derivative against the first."""
    one_variable(fd, "A phase-plane plot")
    return _paths((fd, fd), (1, 2), t, marks, color=color, ax=ax, phase=True)


def plot_against(fd: Any, other: Any, t: Any, marks: Any, color: Any, ax: Any) -> Any:
    """Draw curves against others, or their second variable against their first."""
    other, dim = getattr(other, "fd", other), variable_dim(fd)
    if other is None and (dim is None or fd.coefs.sizes[dim] != 2):
        raise ValueError("These curves do not have two variables; select two, or give other.")
    if other is None:
        other, fd = (
            with_coefs(
                fd, fd.coefs.isel({dim: k}, drop=True).drop_attrs(deep=False).rename(str(name))
            )
            for k, name in enumerate(fd.coefs.get_index(dim))
        )
    for each in (fd, other):
        one_variable(each, "plot_against")
    same_range(fd.basis, other.basis)
    if len(fd) > 1 or len(other) > 1:
        other = other[match_labels(curve_labels(fd), curve_labels(other), "other")]
    return _paths((other, fd), (0, 0), t, marks, color=color, ax=ax)
