"""The basis that a smoother takes where none is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import integer
from ..basis.axis import Axis, as_length
from ..basis.base import BasisSystem, as_nbasis
from ..basis.bspline import BSplineBasis, cycle_like
from ..basis.fdpar import as_basis
from ..observations import Observations
from ..observations.ragged import LEAST_FILL


@dataclass(frozen=True)
class DefaultBasis:
    """Cubic B-splines with breaks at quantiles of the arguments, in a size or with a period."""

    nbasis: int | None = None
    period: float | None = None

    def of(self, data: Observations, read: bool = False) -> BasisSystem:
        """Return those for some data. Chunks are taken to fill their grid, unless ``read``."""
        axis = Axis.of(data.points)
        x = np.unique(axis.encode(data.points, "argvals"))
        if len(x) < 2:
            raise ValueError(
                f"All the data are at {data.points[0]}; smoothing needs at least two distinct "
                "arguments."
            )
        domain = float(x[0]), float(x[-1])
        if self.period is not None:
            phases = np.unique(np.round((x - x[0]) / self.period, 9) % 1)
            if len(phases) < 3:
                raise ValueError(
                    f"period={self.period:g} leaves under 3 distinct points; check its unit."
                )
            x = x[0] + self.period * np.r_[phases[np.diff(phases, prepend=-1) > 2e-9], 1]
        length = len(x)
        if (read or not data.lazy) and (data.ragged or np.isnan(data.values[:, :8]).any()):
            seen = np.asarray(np.sum(~np.isnan(data.values), 0)) if data.lazy else data.counts()[1]
            if data.ragged or seen.mean() < LEAST_FILL * length:
                length = seen.max()  # no curve sees the pooled points
        count = min(len(x), max(50, int(np.ceil(3.5 * np.sqrt(length)))))
        if self.nbasis is not None:
            count = self.nbasis + (1 if self.period else -2)
        breaks = np.interp(np.linspace(0, len(x) - 1, count), np.arange(len(x)), x)
        splines = BSplineBasis(domain, axis, (), breaks, 4)
        return splines if self.period is None else cycle_like(splines, breaks[:-1], 4, self.period)


def wanted_basis(basis: Any, nbasis: Any = None, period: Any = None) -> Any:
    """Return the user's basis, or the default that the options ask for."""
    if basis is None:
        size = None if nbasis is None else as_nbasis(integer(nbasis, "nbasis", 4))
        return DefaultBasis(size, None if period is None else as_length(period, "period"))
    if nbasis is not None or period is not None:
        raise ValueError("nbasis= and period= shape the default basis; give them, or a basis.")
    return basis


def basis_for(data: Observations, basis: Any = None) -> BasisSystem:
    """Return the basis of an `FDPar`, of a default or itself."""
    basis = wanted_basis(basis)
    return basis.of(data) if isinstance(basis, DefaultBasis) else as_basis(basis)


def default_basis(data: Observations, breaks: int | None = None) -> BasisSystem:
    """Return the default, or that with so many breaks."""
    return DefaultBasis(breaks and breaks + 2).of(data)
