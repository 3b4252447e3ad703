"""Immutable objects, and how results show themselves: as a summary, a Dataset or a plot."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, wraps
from html import escape
from inspect import isfunction, signature
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict, TypeVar, dataclass_transform

import numpy as np
import pandas as pd
import xarray as xr

from .aliases import Grid
from .checks import cell_text, choice, label_text, listing
from .progress import watched

if TYPE_CHECKING:
    from .summary import Summary

T = TypeVar("T")
_CELL = "text-align:left;padding:1px 12px 1px 0"
Method = TypeVar("Method", bound=Callable[..., Any])


def _lock(values: Iterable[Any]) -> None:
    """Make the arrays among these values read-only, those of their plain parts too."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, tuple):
            _lock(value)
        elif isinstance(value, xr.DataArray):
            _lock([value.data])
        elif hasattr(type(value), "__dataclass_fields__") and not isinstance(value, Frozen):
            _lock(fields_of(value).values())


@cache
def _field_names(cls: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls))


def fields_of(item: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, which are its whole state."""
    cls: Any = type(item)
    return {name: getattr(item, name) for name in _field_names(cls)}


def set_fields(item: T, /, **fields: Any) -> T:
    """Fill in an object that is being made, bypassing its constructor's checks and copies."""
    item.__dict__.update(fields)
    _lock(fields.values())
    return item


@dataclass_transform(frozen_default=True, eq_default=False)
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frozen:
    """A dataclass whose fields are its whole state; anything cached is rebuilt from them."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("fdfactor."):  # a user's subclass keeps its constructor
            dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        _lock(fields_of(self).values())

    def _facts(self) -> dict[str, Any]:
        """Return what the reprs show."""
        return {}

    def _estimates(self, t: Any) -> dict[str, Any]:
        """Return what a Dataset of this holds, with functions at ``t``. It may be nested."""
        return {name: value for name, value in fields_of(self).items() if name[0] != "_"}

    def _shown(self) -> dict[str, str]:
        return {name: cell_text(value) for name, value in self._facts().items()}

    def __repr__(self) -> str:
        facts = self._shown()
        width = max(map(len, facts), default=0)
        lines = [f"  {name:<{width}}  {value}" for name, value in facts.items()]
        return "\n".join([f"<{type(self).__name__}>", *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="{_CELL};font-weight:normal;opacity:.7">{escape(name)}</th>'
            f'<td style="{_CELL}">{escape(value)}</td></tr>'
            for name, value in self._shown().items()
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # or MathJax would read a $
            f"<strong>fdfactor.{type(self).__name__}</strong><table>{rows}</table></div>"
        )


def _leaves(value: Any, t: Grid, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the arrays and figures in a result, each named by the way that leads to it."""
    parts = value._estimates(t) if isinstance(value, Frozen) else value
    if isinstance(parts, dict | xr.Dataset):
        for key, own in parts.items():
            key = "" if name and key == "estimate" else str(key)
            yield from _leaves(own, t, f"{name}_{key}".strip("_"))
    elif value is not None:
        yield name, value


class Reported(Frozen):
    """A result whose summary is its facts, its tables and its notes."""

    _title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """Let all that is public show progress, as results compute on demand."""
        super().__init_subclass__()
        for name, member in [own for own in vars(cls).items() if own[0][0] != "_"]:
            if isinstance(member, cached_property):
                member.func = watched(member.func)
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(watched(member.fget)))
            elif isfunction(member):
                setattr(cls, name, watched(member))

    def _details(self) -> dict[str, Any]:
        """Return the facts that only a summary shows."""
        return {}

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {}

    def _remarks(self) -> list[str]:
        return []

    @watched
    def summary(self) -> Summary:
        """Return a summary, with ``frames``, ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> list(fdf.pca_fd(heights).summary().frames["Harmonics"])
        ['variance', 'share', 'cumulative']
        """
        from .summary import Summary

        facts = self._facts() | self._details()
        return Summary(self._title, facts, self._frames(), self._remarks())

    @watched
    def to_dataset(self, t: Grid = None) -> xr.Dataset:
        """Return the estimates in one Dataset. Single figures are its attributes.

        Functions are evaluated at `t`, or on a fine grid. A fit has its curves as ``coefs``, and
        as ``curves`` too if `t` is given.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> list(fdf.smooth_basis(fdf.datasets.growth().height).to_dataset())
        ['data', 'fitted', 'residuals', 'outliers', 'coefs', 'gcv']
        """
        found = xr.Dataset()
        for name, value in _leaves(self, t):
            if not isinstance(value, xr.DataArray):
                numeric = np.asarray(value).dtype.kind in "iuf"
                found.attrs[name] = value if numeric else label_text(value)
                continue
            for dim in set(value.dims) & set(found.dims):  # they may share only its name
                if not value.get_index(dim).equals(found.get_index(dim)):
                    bare = [key for key, c in value.coords.items() if dim in c.dims and key != dim]
                    value = value.drop_vars(bare).rename({dim: f"{name}_{dim}"})
            name += "_values" * (name in {*found.coords, *value.coords})
            found[name] = value.drop_vars(set(value.coords) & set(found.coords))
        return found


class Labels(TypedDict, total=False):
    """What matplotlib calls by these names."""

    title: str
    xlabel: str
    ylabel: str
    xlim: tuple[Any, Any]
    ylim: tuple[Any, Any]


def _relabel(drawn: Any, given: Any, labels: dict[str, Any]) -> None:
    """Label axes. Of a figure, the title goes above all, and the rest over the argument."""
    panels = [drawn]
    if hasattr(drawn, "suptitle"):
        panels = drawn.axes if given is None else list(np.ravel(given))
        panels = [ax for ax in panels if ax.xaxis.get_gid() == "argument"] or panels
        if "title" in labels:
            drawn.suptitle(labels.pop("title"))
    for ax in panels:
        ax.set(**{key: value for key, value in labels.items() if value is not None})


def plot_method(*kinds: str) -> Callable[[Method], Method]:
    """Let a method that returns axes or a figure take `Labels`, and one of these kinds first."""

    def decorate(draw: Method) -> Method:
        known = [name for name in signature(draw).parameters if name not in ("self", "labels")]
        strict = "labels" in signature(draw).parameters  # others pass the rest on
        usual = signature(draw).parameters["kind"].default if kinds else None

        @watched
        @wraps(draw)
        def labelled(self: Any, *args: Any, **options: Any) -> Any:
            labels = {key: options.pop(key) for key in Labels.__annotations__ if key in options}
            if unknown := set(options) - set(known) if strict else None:
                takes = listing([*known, *Labels.__annotations__], 20)
                raise TypeError(f"This plot takes no {listing(unknown)}; it takes {takes}.")
            if kinds and args and (known[0] == "kind" or isinstance(args[0], str)):
                options["kind"], args = args[0], args[1:]
            if kinds and "kind" in options and options["kind"] is not usual:
                choice(options["kind"], "kind", kinds)
            _relabel(drawn := draw(self, *args, **options), options.get("ax"), labels)
            return drawn

        return labelled  # type: ignore[return-value]

    return decorate


def band_title(band: xr.Dataset, subject: str) -> str:
    """Return a title that says what kind of band is drawn."""
    return f"{subject}, {100 * band.attrs['level']:g}% {band.attrs['kind']} band"
