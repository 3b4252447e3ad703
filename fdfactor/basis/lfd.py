"""Linear differential operators, whose weights are numbers or functions."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.aliases import Length
from .._support.checks import integer
from .._support.reported import Frozen, set_fields
from .axis import as_length

_MOST_ORDER = 100


def is_function(weight: Any) -> bool:
    """Tell whether a weight is an FData, which this layer knows only by its parts."""
    return hasattr(weight, "basis") and hasattr(weight, "coefs")


def _one_curve(weight: Any) -> Any:
    if weight.coefs.size != weight.basis.nbasis or not np.isfinite(weight.coefs.values).all():
        raise ValueError("A weight must be one curve of one variable; select it with fd[i].")
    return weight


class Lfd(Frozen):
    """The operator ``D^m + Σ w[j] D^j``, with j from 0 to m - 1.

    Parameters
    ----------
    weights : int, or sequence of float or FData
        The ``m`` weights, or the order of a plain derivative. A weight may be one curve, on the
        range of the functions that the operator is applied to.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.Lfd([4, 0])
    Lfd(D^2 + 4)
    >>> fdf.Lfd(2) == fdf.Lfd([0, 0])
    True
    """

    weights: tuple[Any, ...]

    def __init__(self, weights: "Lfd | ArrayLike | Sequence[Any]" = 2) -> None:
        if isinstance(weights, Lfd):
            set_fields(self, weights=weights.weights)
            return
        if type(weights) is int and 0 <= weights <= _MOST_ORDER:
            vars(self)["weights"] = (0.0,) * weights
            return
        given: Any = list(weights) if is_function(weights) else weights  # type: ignore[arg-type]
        if isinstance(given, list | tuple) and any(map(is_function, given)):
            own = (_one_curve(w) if is_function(w) else Lfd([w]).weights[0] for w in given)
            set_fields(self, weights=tuple(own))
            return
        if np.ndim(given) == 0:
            order = integer(weights, "the derivative order")
            if order > _MOST_ORDER:
                raise ValueError(
                    f"the derivative order {order} is over the limit; give at most {_MOST_ORDER}."
                )
            given = [0.0] * order
        values = np.asarray(given)
        if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise ValueError(f"weights={weights!r} is not allowed; give a list of finite numbers.")
        set_fields(self, weights=tuple(map(float, values)))

    @classmethod
    def harmonic(cls, period: Length) -> "Lfd":
        """Return the harmonic accelerator, which is zero on a shifted sinusoid of this period.

        Parameters
        ----------
        period : float or duration

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.Lfd.harmonic(365)
        Lfd(D^3 + 0.0002963 D)
        """
        return cls([0, (2 * np.pi / as_length(period, "period")) ** 2, 0])

    @property
    def order(self) -> int:
        """The order of the highest derivative."""
        return len(self.weights)

    @property
    def _key(self) -> tuple[Any, ...]:
        return tuple(
            (w.basis, w.coefs.values.tobytes()) if is_function(w) else w for w in self.weights
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lfd) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        text = f"D^{self.order}"
        for j, weight in reversed(terms_of(self)[:-1]):
            power = {0: "", 1: " D"}.get(j, f" D^{j}")
            if is_function(weight):
                text += f" + w{j}(t){power}"
            else:
                text += f" {'-' if weight < 0 else '+'} {abs(weight):.4g}{power}"
        return text

    def __repr__(self) -> str:
        return f"Lfd({self})"

    def _estimates(self, t: Any) -> dict[str, Any]:
        return {"": str(self)}

    def _facts(self) -> dict[str, Any]:
        return {"operator": str(self)}


def terms_of(lfd: Lfd) -> list[tuple[int, Any]]:
    """Return the orders of the derivatives in an operator, lowest first, with their weights."""
    return [(j, w) for j, w in enumerate((*lfd.weights, 1.0)) if w]


Operator: TypeAlias = Lfd | int
