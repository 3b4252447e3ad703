"""A problem's place in the data, some of whose points and curves may be empty."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array, Lazy, is_lazy
from .problem import Problem


@dataclass(frozen=True)
class PlacedProblem:
    """A problem, and which of the data's rows and columns are in it."""

    problem: Problem
    rows: Array
    columns: Array
    points: Array | None = None  # the argument of each of the data's rows, if they share a grid

    def cut(self, values: Array) -> Array:
        """Return the problem's cells of an array that is shaped like the data."""
        return values[np.ix_(self.rows, self.columns)]

    def widen(self, values: Lazy, fill: float = np.nan) -> Lazy:
        """Put back the columns of curves that have no data."""
        if self.columns.all():
            return values
        if is_lazy(values):
            return np.where(
                self.columns, values[..., np.maximum(np.cumsum(self.columns) - 1, 0)], fill
            )
        result = np.full((*values.shape[:-1], len(self.columns)), fill)
        result[..., self.columns] = values
        return result

    def lengthen(self, values: Array, fill: float = 0.0) -> Array:
        """Put back the rows of points that have no data."""
        result = np.full((len(self.rows), values.shape[1]), fill)
        result[self.rows] = values
        return result

    def at_every_row(self, values: Array) -> Array:
        """Lengthen what belongs to points, so that an empty replicate has its twin's value."""
        result = self.lengthen(values)
        if self.points is not None and not self.rows.all():
            known, first = np.unique(self.points[self.rows], return_index=True)
            twins = ~self.rows & np.isin(self.points, known)
            result[twins] = values[first[np.searchsorted(known, self.points[twins])]]
        return result
