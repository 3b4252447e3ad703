"""The base of every immutable object: read-only arrays, pickling and reprs."""

import dataclasses
from collections.abc import Iterable
from functools import cache
from html import escape
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import xarray as xr

from .checks import cell_text

T = TypeVar("T")
_CELL = "text-align:left;padding:1px 12px 1px 0"


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that keeps its own equality and repr."""
    return dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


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


@record
class Frozen:
    """An object whose fields are its whole state; anything cached is rebuilt from them."""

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
