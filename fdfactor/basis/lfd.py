"""Linear differential operators with constant weights."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.aliases import Length
from .._support.checks import integer
from .._support.frozen import Frozen, record, set_fields
from .axis import as_length


@record
class Lfd(Frozen):
    """The operator ``D^m + w[0] + w[1] D + ... + w[m-1] D^(m-1)``.

    Parameters
    ----------
    weights : int or sequence of float
        The ``m`` weights, or the order of a plain derivative.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fdf.Lfd([4, 0])
    Lfd(D^2 + 4)
    >>> fdf.Lfd(2) == fdf.Lfd([0, 0])
    True
    """

    weights: tuple[float, ...]

    def __init__(self, weights: "Lfd | ArrayLike" = 2) -> None:
        if isinstance(weights, Lfd):
            weights = weights.weights
        elif np.ndim(weights) == 0:
            order = integer(weights, "the derivative order")
            if order > 100:
                raise ValueError(
                    f"the derivative order {order} is over the limit; give at most 100."
                )
            weights = [0.0] * order
        values = np.asarray(weights)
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lfd) and self.weights == other.weights

    def __hash__(self) -> int:
        return hash(self.weights)

    def __str__(self) -> str:
        text = f"D^{self.order}"
        for j, weight in reversed(terms_of(self)[:-1]):
            power = {0: "", 1: " D"}.get(j, f" D^{j}")
            text += f" {'-' if weight < 0 else '+'} {abs(weight):.4g}{power}"
        return text

    def __repr__(self) -> str:
        return f"Lfd({self})"

    def _facts(self) -> dict[str, Any]:
        return {"operator": str(self)}


def terms_of(lfd: Lfd) -> list[tuple[int, float]]:
    """Return the orders of the derivatives in an operator, lowest first, with their weights."""
    return [(j, w) for j, w in enumerate((*lfd.weights, 1.0)) if w]


Operator: TypeAlias = Lfd | int
