"""The options that every plot method takes. Nothing here loads matplotlib."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypedDict, TypeVar

import numpy as np

from .checks import listing
from .progress import watched

Method = TypeVar("Method", bound=Callable[..., Any])


class Labels(TypedDict, total=False):
    """What matplotlib calls by these names."""

    title: str
    xlabel: str
    ylabel: str
    xlim: tuple[Any, Any]
    ylim: tuple[Any, Any]


def plot_method(draw: Method) -> Method:
    """Let a method that returns axes or a figure take `Labels`.

    Of a figure, the title goes above all the panels, and the rest to those over the argument.
    """
    known = [name for name in signature(draw).parameters if name not in ("self", "labels")]
    strict = "labels" in signature(draw).parameters  # others pass the rest on

    @watched
    @wraps(draw)
    def labelled(*args: Any, **options: Any) -> Any:
        labels = {key: options.pop(key) for key in Labels.__annotations__ if key in options}
        if unknown := set(options) - set(known) if strict else None:
            takes = listing([*known, *Labels.__annotations__], 20)
            raise TypeError(f"This plot takes no {listing(unknown)}; it takes {takes}.")
        drawn = draw(*args, **options)
        panels = [drawn]
        if hasattr(drawn, "suptitle"):
            given = options.get("ax")
            panels = drawn.axes if given is None else list(np.ravel(given))
            panels = [ax for ax in panels if ax.xaxis.get_gid() == "argument"] or panels
            if "title" in labels:
                drawn.suptitle(labels.pop("title"))
        for ax in panels:
            ax.set(**{key: value for key, value in labels.items() if value is not None})
        return drawn

    return labelled  # type: ignore[return-value]
