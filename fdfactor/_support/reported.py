"""How results show themselves: as a summary, a Dataset or a plot. Nothing here loads those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, wraps
from inspect import isfunction, signature
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .aliases import Grid
from .checks import choice, label_text, listing
from .frozen import Frozen, record
from .progress import watched

if TYPE_CHECKING:
    from .summary import Summary

Method = TypeVar("Method", bound=Callable[..., Any])


def _leaves(value: Any, t: Grid, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the arrays and figures in a result, each named by the way that leads to it."""
    parts = value._estimates(t) if isinstance(value, Frozen) else value
    if isinstance(parts, dict | xr.Dataset):
        for key, own in parts.items():
            key = "" if name and key == "estimate" else str(key)
            yield from _leaves(own, t, f"{name}_{key}".strip("_"))
    elif value is not None:
        yield name, value


@record
class Reported(Frozen):
    """A result whose summary is its facts, its tables and its notes."""

    _title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """Let all that is public show progress, as results compute on demand."""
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

        return Summary(
            self._title, self._facts() | self._details(), self._frames(), self._remarks()
        )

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
            found[name + "_values" * (name in {*found.coords, *value.coords})] = value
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

        @watched
        @wraps(draw)
        def labelled(self: Any, *args: Any, **options: Any) -> Any:
            labels = {key: options.pop(key) for key in Labels.__annotations__ if key in options}
            if unknown := set(options) - set(known) if strict else None:
                takes = listing([*known, *Labels.__annotations__], 20)
                raise TypeError(f"This plot takes no {listing(unknown)}; it takes {takes}.")
            if kinds and args and (known[0] == "kind" or isinstance(args[0], str)):
                options["kind"], args = args[0], args[1:]
            if kinds and options.get("kind") is not None:
                choice(options["kind"], "kind", kinds)
            _relabel(drawn := draw(self, *args, **options), options.get("ax"), labels)
            return drawn

        return labelled  # type: ignore[return-value]

    return decorate


def band_title(band: xr.Dataset, subject: str) -> str:
    """Return a title that says what kind of band is drawn."""
    return f"{subject}, {100 * band.attrs['level']:g}% {band.attrs['kind']} band"
