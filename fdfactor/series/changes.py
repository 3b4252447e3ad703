"""The result of change_points."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from .._support.aliases import Grid, Panels
from .._support.arrays import Array
from .._support.checks import MAX_DENSE_NBASIS, fraction, integer, label_text
from .._support.reported import Labels, Reported, plot_method
from ..basis.base import BasisSystem
from ..basis.bspline import create_bspline_basis
from ..basis.floats import function_labels
from ..fdata.core import FData, assemble
from ..inference.contrast import Contrast
from ..inference.dependence import coordinates_of
from ..solvers.sandwich import SerialSandwich
from ..solvers.series.changes import rough_share, step_weights, with_steps
from ..solvers.series.prepare import filled, harmonics, left_by
from .reading import Series, season_text

_CHOSEN = (
    "The band allows for serial dependence and for doubt about the date, but not for the change "
    "having been picked because it is large. So do not read this test as one of no change."
)
_SHARES = (
    "Smooth and rough are estimated shares of a jump's squares. A rough jump is at single points, "
    "as when a sensor is moved; a smooth one is spread, as when a climate shifts."
)
_DATES = 30  # the likeliest, over which a jump's band averages


def mean_design(times: Array, periods: tuple[float, ...], trend: bool) -> Array:
    """Return a constant, and then the seasons and any trend, each with mean 0."""
    more = np.column_stack([harmonics(periods, times), *[times / times[-1]] * trend])
    return np.column_stack([np.ones(len(times)), more - more.mean(axis=0)])


class ChangePoints(Reported):
    """The result of `change_points`. Positions count the curves in the order of time, from 0.

    Attributes
    ----------
    pvalue : float
        Of no change at all. It comes from resampling, so it is never under about ``level / 10``.
    positions : array
        Of the first curve after each change.
    of : str
    season : tuple
        The periods that were taken out, in curves.
    trend : bool

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> y = np.random.default_rng(0).normal(size=(20, 60)) + 2 * (np.arange(60) >= 25)
    >>> fdf.change_points(y, rng=0).positions
    array([25])
    """

    pvalue: float
    positions: Array
    of: str
    season: tuple[float, ...]
    trend: bool
    _data: xr.DataArray
    _posterior: Array  # of each change's date, among the curves that have readings
    _notes: tuple[str, ...]

    _title = "Change points"

    @cached_property
    def _series(self) -> Series:
        return Series(self._data)

    @cached_property
    def _whole(self) -> Array:
        return filled(self._series.x, self._series.y)

    @property
    def _kept(self) -> list[int]:
        """The positions among the curves that have readings."""
        return (np.cumsum(self._series.some)[self.positions] - 1).tolist()

    @property
    def _mean_design(self) -> Array:
        return mean_design(self._series.times, self.season, self.trend)

    @cached_property
    def _changing(self) -> tuple[Array, Array]:
        """The curves whose mean changes, and its design: for the covariance, squared residuals."""
        y, design = self._whole, self._mean_design
        if self.of == "mean":
            return y, design
        design = with_steps(design, self._kept)
        return left_by(design, y) ** 2, design[:, :1]

    def _labels_at(self, positions: Array) -> pd.Index:
        return coordinates_of(self._series.curves)[self._series.clock.name][positions]

    @property
    def labels(self) -> pd.Index:
        """The label of the first curve after each change."""
        return self._labels_at(self.positions)

    @property
    def segment(self) -> xr.DataArray:
        """Each curve's segment, from 0; it can be given to ``assign_coords``."""
        curves = self._series.curves
        numbers = np.searchsorted(self.positions, np.arange(len(curves)), side="right")
        return xr.DataArray(numbers, curves.coords, curves.dims, "segment")

    def _ends(self, level: float) -> Array:
        tail, totals = (1 - fraction(level, "level")) / 2, np.cumsum(self._posterior, axis=1)
        low, high = np.sum(totals < tail, axis=1), np.sum(totals < 1 - tail, axis=1)
        places = np.flatnonzero(self._series.some)
        low = np.minimum(low, self._kept).astype(int)
        high = np.maximum(high, self._kept).astype(int)
        return np.array([places[low - 1] + 1, places[high]])  # an empty curve may be on either side

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` label of each change's interval, ends included.

        It takes the change as real, and the others' dates as known.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> y = np.random.default_rng(0).normal(size=(20, 60)) + 2 * (np.arange(60) >= 25)
        >>> fdf.change_points(y, rng=0).conf_int().values.tolist()
        [[25, 25]]
        """
        lower, upper = map(self._labels_at, self._ends(level))
        return pd.DataFrame({"lower": lower, "upper": upper}).rename_axis("change")

    @cached_property
    def _basis(self) -> BasisSystem:
        """Straight lines between the points, whose coefficients are their values there."""
        points = self._series.data.points
        if len(points) > MAX_DENSE_NBASIS:
            raise ValueError(f"Jumps are limited to {MAX_DENSE_NBASIS:,} points; give fewer.")
        return create_bspline_basis(breaks=points, norder=2)

    def _functions(self, values: Array, dim: str) -> FData:
        basis, data = self._basis, self._data
        across = {dim: range(len(values.T))} if values.ndim > 1 else {}
        coords = {"basis": function_labels(basis)} | across
        coefs = xr.DataArray(values, coords, tuple(coords), data.name, data.attrs)
        return assemble(coefs, basis, self._series.data.argument, dim)

    @property
    def means(self) -> FData:
        """Each segment's mean curve, without the seasons; a trend is held at its middle."""
        return self._functions(self._levels(self._whole, self._mean_design), "segment")

    def _levels(self, y: Array, design: Array) -> Array:
        """Return each segment's mean of some curves, points x segments."""
        coefs = np.linalg.lstsq(with_steps(design, self._kept), y.T)[0].T
        return np.cumsum(np.c_[coefs[:, 0], coefs[:, design.shape[1] :]], axis=1)

    @cached_property
    def _errors(self) -> tuple[Array, SerialSandwich]:
        y, design = self._changing
        axes = linalg.orth(with_steps(design, self._kept))  # seasons may share a harmonic
        residuals = y - y @ axes @ axes.T
        return residuals, SerialSandwich(np.arange(len(axes)), axes, residuals)

    def _rough_share(self, k: int) -> float:
        (y, design), (residuals, sandwich) = self._changing, self._errors
        weights = step_weights(design, self._kept, k)
        return rough_share(self._series.x, y @ weights, residuals, weights, sandwich)

    def jump(self, k: int = 0) -> Contrast:
        """Return the mean after a change less that before it; for the covariance, the variance.

        It is not smoothed, so a change at one point shows. Its band allows for serial dependence
        and for doubt about the date. It does not allow for the change having been picked because
        it is large, so a change that is barely significant is overstated.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> y = np.random.default_rng(0).normal(size=(20, 60)) + 2 * (np.arange(60) >= 25)
        >>> round(float(fdf.change_points(y, rng=0).jump(0).band().estimate.mean()))
        2
        """
        count = len(self.positions)
        if integer(k, "k", -count) >= count:
            told = f"give k from 0 to {count - 1}" if count else "n_changes=1 gives the likeliest"
            raise ValueError(f"There is no change {k}; {told}.")
        k, kept = k % count, self._kept
        y, design = self._changing
        residuals, sandwich = self._errors
        chances = self._posterior[k]
        weights, dates = step_weights(design, kept, k), np.argsort(-chances)[:_DATES]
        dates = dates[chances[dates] > 0]
        moved = ([*kept[:k], date, *kept[k + 1 :]] for date in dates)
        others = np.array([step_weights(design, positions, k) for positions in moved])
        moves = y @ (others - weights).T * np.sqrt(chances[dates] / chances[dates].sum())
        cov = (sandwich.covariance(weights[None], residuals) + moves @ moves.T)[None]
        fd = self._functions(y @ weights, "contrast")
        notes = [_CHOSEN]
        if self.of == "mean":
            rough = self._rough_share(k)
            shares = f"about {1 - rough:.0%} are smooth and {rough:.0%} are rough"
            notes.insert(0, f"Of this jump's squares, {shares}.")
        else:
            coefs = fd.coefs.drop_attrs(deep=False).rename("variance")
            fd = assemble(coefs, fd.basis, self._series.data.argument, "contrast")
        dof = np.nan_to_num(sandwich.dof(weights[None]), nan=1)
        [name] = map(label_text, self.labels[[k]])
        return Contrast(fd, "jump", "serial", None, None, None, cov, cov, dof, name, tuple(notes))

    @plot_method("overview")
    def plot(
        self, kind: str = "overview", *, t: Grid = None, ax: Panels = None, **labels: Unpack[Labels]
    ) -> Any:
        """Draw the series along what changes most, and each segment's curve; return the figure.

        Examples
        --------
        >>> import numpy as np, fdfactor as fdf
        >>> y = np.random.default_rng(0).normal(size=(20, 60)) + 2 * (np.arange(60) >= 25)
        >>> figure = fdf.change_points(y, rng=0).plot()
        """
        from ..plotting.charts import draw_changes
        from ..plotting.curves import nearest

        series, levels, residuals = self._series, self._levels(*self._changing), self._errors[0]
        fitted = levels[:, self.segment.values[series.some]] - levels[:, :1]
        changes = levels - levels[:, :1] if len(self.positions) else residuals
        axis = np.linalg.svd(changes, False)[0][:, 0]
        axis *= np.sign(axis.sum() or 1) / np.sqrt(len(axis))
        name, rows = series.clock.name, np.full((2, len(series.some)), np.nan)
        rows[:, series.some] = axis @ (fitted + residuals), axis @ fitted
        dates = self._labels_at(np.arange(len(series.some))).rename(name)
        when = xr.DataArray(np.zeros(len(dates)), {name: dates}, [name])
        what = str(self._data.name or "mean") if self.of == "mean" else "variance"
        curves = series.data.by_point(levels, what, "segment", range(len(levels.T)))
        curves = nearest(curves.assign_attrs(self._data.attrs if self.of == "mean" else {}), t)
        return draw_changes(when[name], rows, self.positions, self._ends(0.95), curves, ax=ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        table = self.conf_int().assign(position=self.positions, first=self.labels)
        table = table[["position", "first", "lower", "upper"]]
        if self.of == "mean":
            rough = np.array([self._rough_share(k) for k in range(len(table))])
            table = table.assign(smooth=(1 - rough).round(2), rough=rough.round(2))
        return {"The first curve after each change, and its 95% interval": table}

    def _remarks(self) -> list[str]:
        shares = [_SHARES] if len(self.positions) and self.of == "mean" else []
        return [*self._notes, *shares]

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return super()._estimates(t) | {"means": self.means, "segments": self.segment}

    def _facts(self) -> dict[str, Any]:
        first = ", ".join(map(label_text, self.labels[:3]))
        return {
            "Changes of": self.of,
            "Curves": self._data.shape[1],
            "P-value of no change": self.pvalue,
            "Changes": first + ", ..." * (len(self.positions) > 3) or "none",
            "Season": season_text(self.season),
            "Trend": "yes" if self.trend else "no",
            **({"Notes": f"{len(self._notes)}; read them in .summary()"} if self._notes else {}),
        }
