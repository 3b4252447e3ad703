"""Labelled readings as a regression's covariates or its response, and how much they cover."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, dense, in_memory
from .._support.checks import within_limit
from .._support.points import holds_points, native
from ..basis.base import BasisSystem
from ..basis.floats import axis_of, design_at, domain_of, grid_points
from ..basis.polygonal import create_polygonal_basis
from ..fdata.access import curves_of, table_of, values_at
from ..fdata.components import as_curves, is_functional
from ..fdata.core import FData
from ..fdata.labels import ROLE
from ..kernel.pace import pace
from ..observations import Observations, observe
from ..smoothing.fit import is_pooled
from ..smoothing.posing import DefaultBasis
from ..solvers.engine.cells import Cells

_SCORES = {"harmonic", "factor", "pair"}  # dimensions of scores, which are never readings


def as_readings(
    value: Any,
    cases: Hashable | None,
    count: int | None = None,
    points: pd.Index | None = None,
    read: Callable[..., Observations] = observe,
) -> Observations | None:
    """Return a matrix as readings, if labels give its argument.

    The curves run along the dimension ``cases``; or across the one that has these ``points``; or
    along the one of length ``count``.
    """
    if isinstance(value := native(value), pd.DataFrame):
        names = value.index.name or "row", value.columns.name or "column"
        value = xr.DataArray(value, dims=names if names[0] != names[1] else ("row", "column"))
    if not isinstance(value, xr.DataArray) or value.ndim != 2 or _SCORES & set(value.dims):
        return None
    if read is observe:
        in_memory(value.data, "A regression's covariate")
    if any(c.ndim == 2 and c.attrs.get(ROLE) == "argument" for c in value.coords.values()):
        return read(None, value)
    clues = (
        [dim for dim in value.dims if dim != cases],
        [dim for dim in value.dims if value.get_index(dim).equals(points)],
        [dim for dim in value.dims if value.sizes[dim] != count],
    )
    dim = next((dims[0] for dims in clues if len(dims) == 1), None)
    if dim is None:
        return read(None, value)
    labels = value.get_index(dim)
    numbered = dim in ("row", "column") and labels.equals(pd.RangeIndex(len(labels)))
    positions = dim not in value.indexes or numbered
    return read(None, value, dim) if holds_points(labels) and not positions else None


def is_complete(data: Observations) -> bool:
    """Tell whether each curve that has readings has one at each point."""
    counts = data.counts()[1]
    on_grid = not data.ragged and data.points.is_unique
    return on_grid and bool(np.isin(counts, (0, len(data.points))).all())


def curves_through(
    data: Observations, fitted: xr.DataArray | None = None, exact: bool = False
) -> FData:
    """Join the readings by straight lines, as the trapezoid rule does.

    A gap gets its expectation given the curve's other readings, by `pace` on the ``fitted`` ones.
    Unlike a curve's own smooth, that does not shrink a linear model's coefficient. Ragged curves
    are their expectations, unless they must be ``exact`` at their own points.
    """
    if np.isinf(data.values).any():
        raise ValueError(
            f"{data.array.name or 'A covariate'} has infinite readings; make them NaN."
        )
    values = data.values
    if not is_complete(data):
        expected = pace(data.array) if fitted is None else pace(fitted).transform(data.array)
        if data.ragged and exact:
            places, points = data.points.factorize(sort=True)
            shape = len(points), len(data.curves)
            within_limit("A ragged covariate", "round its arguments", 4, *shape)
            values = expected.fd(points).values.copy()
            read = ~np.isnan(own := data.values[data.cells])
            values[places[read], np.nonzero(data.cells)[1][read]] = own[read]
            return data.functions(values, create_polygonal_basis(points))
        if data.ragged or not data.points.is_unique:
            return expected.fd
        values = np.where(np.isnan(values), expected.fd(data.points).values, values)
    order = data.points.argsort()
    return data.functions(values[order], create_polygonal_basis(data.points[order]))


def coefficient_basis(data: Observations) -> BasisSystem:
    """Return B-splines for the coefficient of some readings, whose integral shows little detail."""
    count = data.points.nunique()
    breaks = min(count, max(28, int(2 * np.sqrt(data.counts()[1].max()))))
    return DefaultBasis(breaks + 2).of(data)


def new_curves(value: Any, name: str, fitted: xr.DataArray | None, cases: Hashable) -> Any:
    """Return a new covariate as curves, if the fitted one came as readings."""
    if fitted is None or is_functional(value):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = value.expand_dims(cases, axis=1)
    data = as_readings(value, cases, points=fitted.get_index(fitted.dims[0]))
    if data is None:
        raise TypeError(
            f"{name} must be curves or labelled readings, as it was in the fit; give it so."
        )
    return curves_through(data, fitted)


def extrapolation_note(name: str, value: Any) -> list[str]:
    """Return a note if the curves of a fit, or of some readings, lie mostly beyond the data."""
    array = getattr(value, "data", None) if is_functional(value) else None
    array = value.array if isinstance(value, Observations) else array
    if not isinstance(array, xr.DataArray) or array.ndim != 2 or array.chunks:
        return []
    if not np.isnan(array.values).any():
        return []
    data = value if isinstance(value, Observations) else observe(None, array)
    basis = DefaultBasis(4).of(data) if data is value else curves_of(value).basis
    x = axis_of(basis).encode(data.points, name)
    x = x[data.design_rows()] if data.ragged else x[:, None]
    seen = ~np.isnan(data.values)
    spans = np.where(seen, x, -np.inf).max(axis=0) - np.where(seen, x, np.inf).min(axis=0)
    beyond = 1 - np.mean(spans[seen.any(axis=0)]) / np.ptp(domain_of(basis))
    if beyond <= 0.5:
        return []
    return [
        f"{name} is mostly extrapolated: {beyond:.0%} of its curves' range lies beyond their first "
        "or last reading, and the model takes that as data. Cut the readings to a range that most "
        "curves cover, or rescale each curve's argument to one range."
    ]


@dataclass(frozen=True)
class Response:
    """Bare curves, a fit with its readings, or readings alone."""

    source: Any
    data: Observations | None

    @property
    def basis(self) -> BasisSystem:
        """The default basis of the coefficient functions."""
        if self.data is None or getattr(self.source, "_smoothed_in_basis", False):
            return getattr(self.source, "basis", None) or curves_of(self.source).basis
        return DefaultBasis().of(self.data)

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
