"""How the variance of a case's error changes with its covariates (Harvey 1976)."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array

_STEPS = 12


@dataclass(frozen=True)
class Spread:
    """A log-linear model of the variance, over that of the average case."""

    slopes: Array
    level: float
    ends: tuple[float, float]  # no case is given a variance beyond those of the fitted ones

    @classmethod
    def of(cls, squares: Array, hat_root: Array, rows: Array) -> "Spread":
        """Fit each case's squared residual. The slopes are shrunk by what chance would give."""
        squares = squares / np.maximum(1 - np.sum(hat_root**2, axis=1), 1e-3)
        centred, squares = rows - rows.mean(axis=0), squares / (squares.mean() or 1)
        size = np.linalg.norm(centred, axis=0)
        size[size <= 1e-8 * np.linalg.norm(rows, axis=0)] = np.inf  # a constant gets no slope
        axes, lengths, turn = np.linalg.svd(centred / size, full_matrices=False)
        seen = lengths > 1e-6
        axes, logs = axes[:, seen], np.zeros(len(rows))
        explained = np.sum((squares @ axes) ** 2)
        share = max(1 - seen.sum() * np.var(squares) / (explained or 1e-300), 0)
        for _ in range(_STEPS if share else 0):
            ratios = squares * np.exp(-logs)
            step = axes @ (ratios / ratios.mean() @ axes)
            logs += step / max(np.abs(step).max(), 1)
        slopes = share * (logs @ axes / lengths[seen]) @ turn[seen] / size
        logs = rows @ slopes
        level = logs.max() + np.log(np.mean(np.exp(logs - logs.max())))
        return cls(slopes, float(level), (float(logs.min()), float(logs.max())))

    def at(self, rows: Array) -> Array:
        """Return the relative variance of some cases."""
        return np.exp(np.clip(rows @ self.slopes, *self.ends) - self.level)
