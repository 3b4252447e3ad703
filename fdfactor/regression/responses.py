"""Curves as a regression's response: which readings stand behind them, and what is fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.arrays import Array, dense
from ..basis.base import BasisSystem
from ..basis.floats import design_at, grid_points
from ..fdata.access import curves_of, one_variable, table_of, values_at
from ..fdata.checks import as_curves
from ..fdata.core import FData
from ..observations import Observations, observe
from ..smoothing.behind import is_pooled, readings_of
from ..smoothing.defaults import default_basis
from ..solvers.engine.cells import Cells
from .families import check_range
from .readings import curves_through, is_complete


@dataclass(frozen=True)
class Response:
    """Bare curves, a fit with its readings, or readings alone."""

    source: Any
    data: Observations | None

    @classmethod
    def of(cls, y: Any) -> "Response":
        """Take curves or a fit, with the readings that stand behind it."""
        one_variable(curves_of(y), "y")
        data = readings_of(y)
        return cls(None if data is not None and data.lazy else y, data)

    @property
    def basis(self) -> BasisSystem:
        """The default basis of the coefficient functions."""
        if self.data is None or getattr(self.source, "_smoothed_in_basis", False):
            return getattr(self.source, "basis", None) or curves_of(self.source).basis
        return default_basis(self.data)

    def some(self, places: Array) -> "Response":
        """Return the same with only some cases' readings."""
        data = self.data
        if data is None or len(places) == len(data.curves):
            return self
        cells = None if data.cell_weights is None else data.cell_weights[:, places]
        return replace(self, data=replace(data, array=data.array[:, places], cell_weights=cells))

    @property
    def whole(self) -> bool:
        """Whether the curves say all that the readings do, so that fda's estimator is right."""
        data = self.data
        if data is None:
            return True
        if data.lazy or not (is_complete(data) and data.counts()[1].all()):
            return False
        return not (data.weighted if self.source is None else is_pooled(self.source))

    def curves(self, y: Any) -> FData:
        """Return the curves for fda's estimator. ``y`` has the cases that are kept."""
        if self.source is not None or self.data is None:
            return as_curves(y, "y", 2)
        if not self.whole:
            raise ValueError(
                "y has readings with gaps or weights, and this needs curves; smooth them first, "
                "and give the fit. fregress itself takes them, if lam is left to REML or a number."
            )
        return as_curves(curves_through(self.data), "y", 2)

    def readings(self, y: Any) -> tuple[FData, Observations]:
        """Return the curves, or one that only lends its labels; and the readings to fit."""
        if self.data is None:
            curves = as_curves(y, "y", 2)
            count = int(np.clip(2 * curves.basis.nbasis, 50, 1000))
            return curves, observe(None, curves(grid_points(curves.basis, count)), None)
        if self.source is not None and not np.isnan(curves_of(y).coefs.values).any():
            return as_curves(y, "y", 2), self.data
        first = replace(self.data, array=self.data.array[:, :1], cell_weights=None)
        basis = self.basis
        return first.functions(np.zeros((basis.nbasis, 1)), basis)[0], self.data


def values_in_cells(curves: FData, cells: Cells) -> Array:
    """Return each case's curve at its own readings."""
    if cells.places is None:
        return values_at(curves, cells.x)
    design, coefs = design_at(curves.basis, cells.x), table_of(curves).values
    return np.array([np.sum(dense(design[row]) * coefs.T, axis=1) for row in cells.places])


def check_readings(cells: Cells, family: str) -> None:
    """Refuse readings that the family does not allow, or from which nothing can be fitted."""
    totals = cells.totals
    if not totals.count:
        raise ValueError("y has no readings; give some that are not NaN, with a weight above 0.")
    if not totals.most - totals.least < np.inf:
        raise ValueError("y has infinite readings; make them NaN.")
    check_range(totals.least, totals.most, family)
