"""What a kind of basis supplies: a set of functions on plain floats."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._support.arrays import Array, Matrix
from .._support.reported import Frozen, record
from .axis import Axis
from .lfd import Lfd


@record
class FunctionSet(Frozen):
    """Named functions over a range."""

    _domain: tuple[float, float]
    _axis: Axis
    _dropind: tuple[int, ...]

    _kind: ClassVar[str]

    # A kind of basis supplies _values and _all_names; the other hooks have defaults.
    # All of them speak of the full set of functions, before dropind.

    def _values(self, x: Array, order: int) -> Matrix:
        """Return a derivative of all the functions, points x functions."""
        raise NotImplementedError

    def _all_names(self) -> list[str]:
        raise NotImplementedError

    def _panels(self) -> Array:
        """Return edges between which Gauss-Legendre integrates products of the functions."""
        return np.array(self._domain)

    def _degree(self) -> int | None:
        """Return the polynomial degree on each panel, if the functions are polynomials."""
        return None

    def _joints(self) -> dict[float, int]:
        """Return the inner points where smoothness ends, with the lowest derivative that jumps."""
        return {}

    def _unit(self) -> Array | None:
        """Return the coefficients of the constant 1, if the functions span it."""
        return None

    def _pole(self, lfd: Lfd) -> float:
        """Return the lowest power of the argument in ``lfd`` of the functions, near zero."""
        return 0.0

    def _default_lfd(self) -> Lfd:
        """Return the operator that R's ``fdPar`` would choose."""
        return Lfd(2)

    def _highest_penalty(self) -> int | None:
        """Return the highest derivative that measures these functions' roughness, if any."""
        return None

    def _period(self) -> float | None:
        """Return the period, if the range holds a whole one and so defines the functions beyond."""
        return None

    def _independent(self) -> Array | None:
        """Return combinations that span the functions, if rounding cannot tell these apart."""
        return None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._dropind:
            size = len(self._all_names())
            if self._dropind[-1] >= size or len(self._dropind) == size:
                raise ValueError(
                    f"dropind={list(self._dropind)} does not fit {size} functions; "
                    f"give positions from 0 to {size - 1}, and leave at least one function."
                )

    @cached_property
    def _labels(self) -> pd.Index:
        names = np.array(self._all_names(), dtype=object)
        kept = np.delete(names, self._dropind) if self._dropind else names
        return pd.Index(kept, dtype=object, copy=False)

    @property
    def names(self) -> list[str]:
        """The names of the functions, as R gives them."""
        return list(self._labels)

    @property
    def nbasis(self) -> int:
        """The number of functions, without those that ``dropind`` removed."""
        return len(self._labels)

    @property
    def rangeval(self) -> tuple[Any, Any]:
        """The start and end of the range: numbers, dates or durations."""
        start, end = self._axis.decode(self._domain)
        return start, end
