"""The criteria's sums for a smoother that shrinks each direction on its own."""

import numpy as np

from .._support.arrays import Array
from .solver import CriterionSums

_BLOCK_CELLS = 100_000  # of lams x directions


class DiagonalSums:
    """Sums for any lam, given the roughness of each direction.

    ``energy`` is the data's sum of squares along each, ``curves`` the number of curves that share
    it, ``floor`` the sum of squares along none, and ``count`` the number of readings.
    """

    def __init__(
        self, roughness: Array, energy: Array, curves: Array | int, floor: float, count: int
    ) -> None:
        curves, rough = curves + np.zeros(len(roughness)), roughness > 0
        self.roughness, self.energy, self.curves = roughness[rough], energy[rough], curves[rough]
        used = float(curves.sum())
        self.start, self.count = np.array([[floor], [count - used], [floor], [0]]), count
        self.free = int(used - self.curves.sum())
        self._known: dict[bytes, CriterionSums] = {}

    def at(self, lams: Array) -> CriterionSums:
        """Return the sums that criteria are made of. Each step of a search scans the same lam."""
        if (key := lams.tobytes()) in self._known:
            return self._known[key]
        sums, width = self.start, max(_BLOCK_CELLS // len(lams), 1)
        for start in range(0, len(self.energy) or 1, width):
            part = slice(start, start + width)
            weight = lams[:, None] * self.roughness[part]
            removed, energy, curves = weight / (1 + weight), self.energy[part], self.curves[part]
            logs = np.log(np.maximum(removed, 1e-300))
            sums = sums + [removed**2 @ energy, removed @ curves, removed @ energy, logs @ curves]
        self._known[key] = CriterionSums._make([*sums, self.count, self.free])
        return self._known[key]
