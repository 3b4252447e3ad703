"""The base of every immutable object: read-only arrays, pickling and reprs."""

import dataclasses
from typing import Any, Self, TypeVar, dataclass_transform

import numpy as np
import xarray as xr

from .html import card

T = TypeVar("T")


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that keeps its own equality and repr."""
    return dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


def _lock(value: Any) -> None:
    if isinstance(value, xr.DataArray):
        value = value.data
    if isinstance(value, np.ndarray):
        value.flags.writeable = False


@record
class Frozen:
    """An object whose fields are its whole state; anything cached is rebuilt from them.

    The fields of the classes that can be saved are part of the file format.
    """

    def __post_init__(self) -> None:
        for value in self.__getstate__().values():
            _lock(value)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)  # a field that old files lack keeps its class's default
        Frozen.__post_init__(self)

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        """Make an object from its fields, bypassing the constructor's checks and copies."""
        made = cls.__new__(cls)
        made.__setstate__(state)
        return made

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
