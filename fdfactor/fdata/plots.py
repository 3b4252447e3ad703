"""The pictures of an FData. Import it on first use."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from .._support.aliases import Color, Grid, Panels, Points
from .._support.checks import label_text
from .._support.points import as_points
from ..basis.floats import drawing_points, same_range
from ..basis.lfd import Operator
from ..plotting.charts import draw_paths
from ..plotting.curves import draw_curves, draw_variables, spread
from ..plotting.style import by_label, named
from . import access
from .access import LabelledCoefs
from .alignment import paired, pick

Marks: TypeAlias = Points | Mapping[Any, Any]
_Pair: TypeAlias = tuple[LabelledCoefs, LabelledCoefs]


def plot_curves(
    fd: LabelledCoefs, t: Grid, deriv: Operator, color: Color, ax: Panels, style: dict[str, Any]
) -> Any:
    """Draw the curves, or an even selection of very many."""
    positions, color = spread(len(fd)), by_label(color, access.curve_labels(fd))
    shown = fd if len(positions) == len(fd) else pick(fd, positions)
    if shown is not fd:
        style["title"] = f"{style.get('title', 'Curves')} ({len(shown):,} of {len(fd):,})"
    elif access.is_single(fd) and access.curve_dim_of(fd) in fd.coefs.coords:
        style.setdefault("title", named(access.curve_dim_of(fd), access.curve_labels(fd))[0])
    values = access.evaluate(shown, drawing_points(fd.basis, t), deriv)
    if access.variable_dim(fd) is not None:
        return draw_variables(values, access.variable_dim(fd), ax=ax, color=color, **style)
    return draw_curves(values, ax=ax, color=color, **style)


def _paths(pair: _Pair, derivs: tuple[int, int], t: Grid, marks: Marks, **options: Any) -> Any:
    """Draw the second of two samples against the first."""
    shown = [access.with_coefs(fd, pick(fd, spread(len(fd))).coefs.compute()) for fd in pair]
    path = drawing_points(pair[0].basis, t)
    points = as_points(list(marks.values()) if isinstance(marks, Mapping) else marks, "marks")
    if isinstance(marks, Mapping):
        labels = list(marks)
    else:
        labels = [f"{x:g}" if points.dtype.kind in "iuf" else label_text(x) for x in points]
    along = [access.evaluate(fd, path, order) for fd, order in zip(shown, derivs, strict=True)]
    at = [access.evaluate(fd, points, order) for fd, order in zip(shown, derivs, strict=True)]
    color = by_label(options.pop("color"), access.curve_labels(pair[1]))
    return draw_paths(along, at, labels, color=color, **options)


def plot_phase_plane(fd: LabelledCoefs, t: Grid, marks: Marks, color: Color, ax: Panels) -> Any:
    """Draw the second derivative against the first."""
    access.one_variable(fd, "A phase-plane plot")
    return _paths((fd, fd), (1, 2), t, marks, color=color, ax=ax, phase=True)


def plot_against(
    fd: LabelledCoefs, other: LabelledCoefs | None, t: Grid, marks: Marks, color: Color, ax: Panels
) -> Any:
    """Draw curves against others, or their second variable against their first."""
    other, dim = access.curves_of(other), access.variable_dim(fd)
    if other is None and (dim is None or fd.coefs.sizes[dim] != 2):
        raise ValueError("These curves do not have two variables; select two, or give other.")
    if other is None:
        bare, names = fd.coefs.drop_attrs(deep=False), fd.coefs.get_index(dim)
        parts = [bare.isel({dim: k}, drop=True).rename(str(name)) for k, name in enumerate(names)]
        other, fd = (access.with_coefs(fd, part) for part in parts)
    for each in (fd, other):
        access.one_variable(each, "plot_against")
    same_range(fd.basis, other.basis)
    if len(fd) > 1 or len(other) > 1:
        other = paired(other, fd, "other")
    return _paths((other, fd), (0, 0), t, marks, color=color, ax=ax)
