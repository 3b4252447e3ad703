"""The base of every immutable object: read-only arrays, pickling and reprs."""

import dataclasses
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import xarray as xr

from .html import card

T = TypeVar("T")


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

    def _shown(self) -> dict[str, str]:
        return {k: f"{v:.4g}" if isinstance(v, float) else str(v) for k, v in self._facts().items()}

    def __repr__(self) -> str:
        facts = self._shown()
        width = max(map(len, facts), default=0)
        lines = [f"  {name:<{width}}  {value}" for name, value in facts.items()]
        return "\n".join([f"<{type(self).__name__}>", *lines])

    def _repr_html_(self) -> str:
        return card(type(self).__name__, self._shown())
