"""Band depths and the functional boxplot (López-Pintado and Romo 2009; Sun and Genton 2011)."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data, Grid, Panels, Points
from .._support.arrays import Array, slices
from .._support.checks import choice, fraction, listing, number, plain, warn_of
from .._support.progress import track, watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.floats import grid_points
from ..fdata.components import Curves, as_curves, is_functional
from ..observations import Observations, observe
from ..observations.parse import either_order
from ..smoothing.fit import shrinkage_note

_BLOCK_CELLS = 200_000
_MOST_FOR_BD2 = 1000  # curves: its work grows with their cube


def modified_band_depth(y: Array) -> Array:
    """Return the share of bands between two curves that hold each curve, averaged over points."""
    n, outside = y.shape[1], np.zeros(y.shape[1])
    places = np.arange(n, dtype=float)
    for block in track(slices(len(y), _BLOCK_CELLS // n), "Ranking curves"):
        order = np.argsort(rows := y[block], axis=1)
        rises = np.diff(np.take_along_axis(rows, order, axis=1), axis=1) > 0
        for side in (1, -1):  # count the curves strictly below, and then those above
            first_of_ties = np.pad(rises[:, ::side], ((0, 0), (1, 0))) * places
            beyond = np.maximum.accumulate(first_of_ties, axis=1)[:, ::side]
            outside += np.bincount(order.ravel(), (beyond * (beyond - 1)).ravel(), n)
    return 1 - outside / (len(y) * n * (n - 1.0))


def band_depth(y: Array) -> Array:
    """Return the share of bands between two curves that hold each curve at every point."""
    n, depths = y.shape[1], []
    for curve in track(y.T, "Ranking curves"):
        sides = np.vstack([y > curve[:, None], y < curve[:, None]]).astype(np.float32)
        depths.append(np.count_nonzero(np.triu(sides.T @ sides == 0, 1)) / (n * (n - 1) / 2))
    return np.array(depths)


class Boxplot(Reported):
    """The result of `fbplot`.

    Attributes
    ----------
    depth : DataArray
    median : label
        The deepest curve.
    outliers : pandas.Index
        The labels of the curves that touch or cross a fence.
    method : str

    Examples
    --------
    >>> import fdfactor as fdf
    >>> box = fdf.fbplot(fdf.datasets.canadian_weather().temperature)
    >>> box.depth.dims
    ('station',)
    """

    depth: xr.DataArray
    median: Hashable
    outliers: pd.Index
    method: str
    _values: xr.DataArray
    _bounds: Array

    _title = "Functional boxplot"

    @property
    def envelope(self) -> xr.Dataset:
        """The central region's ``lower`` and ``upper``, the two fences, and the whiskers."""
        like = self._values.isel({self._values.dims[1]: 0}, drop=True)
        names = ("lower", "upper", "lower_fence", "upper_fence", "minimum", "maximum")
        rows = zip(names, self._bounds, strict=True)
        return xr.Dataset({name: like.copy(data=row) for name, row in rows})

    @plot_method("boxplot")
    def plot(
        self, kind: str = "boxplot", *, t: Grid = None, ax: Panels = None, **labels: Unpack[Labels]
    ) -> Any:
        """Draw the median, the central region, the whiskers and the outliers; return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.fbplot(fdf.datasets.growth().height).plot()
        """
        from ..plotting.charts import draw_boxplot
        from ..plotting.curves import nearest

        names = self.depth.get_index(self.depth.dims[0])
        median = names.get_indexer_for(pd.Index([self.median], tupleize_cols=False))[:1]
        parts = self.envelope, self._values[:, median], self._values[:, names.isin(self.outliers)]
        return draw_boxplot(*(nearest(part, t) for part in parts), ax=ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        depth = self.depth.to_series()
        return {"Outliers": depth[depth.index.isin(self.outliers)].to_frame()}

    def _estimates(self, t: Grid) -> dict[str, Any]:
        outlier = self.depth.copy(data=self.depth.get_index(self.depth.dims[0]).isin(self.outliers))
        return {"": self.envelope, "depth": self.depth, "outlier": outlier, "median": self.median}

    def _facts(self) -> dict[str, Any]:
        return {
            "Curves": len(self.depth),
            "Depth": self.method,
            "Median": self.median,
            "Outliers": listing(self.outliers, 3) or "none",
        }


def _check_count(data: Observations, method: str) -> None:
    if (n := len(data.curves)) < 3 or (method == "BD2" and n > _MOST_FOR_BD2):
        raise ValueError(
            f'y has {n:,} curves; give at least 3, and use method="MBD" for more than '
            f"{_MOST_FOR_BD2:,}."
        )


@watched
def fbplot(
    y: Data | Curves,
    argvals: Points | None = None,
    method: Literal["MBD", "BD2"] = "MBD",
    *,
    prob: float = 0.5,
    factor: float = 1.5,
    dim: Hashable | None = None,
) -> Boxplot:
    r"""Rank curves from the centre outward and name the outliers, for a functional boxplot.

    Parameters
    ----------
    y : FData, fit, or complete data on a grid
    argvals : sequence, optional
        Where to compare the curves: 101 equally spaced points by default. For a plain matrix, its
        arguments.
    method : {"MBD", "BD2"}
        Modified band depth, or band depth. Ties are broken by the curves' order, as in R.
    prob : float
        The share of the curves that make the central region.
    factor : float
        The fences lie this many times the central region's height beyond it.
    dim : as in `smooth_basis`

    Returns
    -------
    Boxplot

    See Also
    --------
    smooth_basis : With ``robust=True``, for single readings that are outliers.

    Notes
    -----
    Let :math:`s_{jk}(x)` be the share of the points at which the curve :math:`x` lies between
    curves :math:`j` and :math:`k`. Among :math:`n` curves, its modified band depth is

    .. math::

        \binom{n}{2}^{-1} \sum_{j < k} s_{jk}(x).

    Band depth counts only the pairs that hold the whole curve.

    See :doc:`/docs/methods/components`.

    References
    ----------
    Sun, Y. and Genton, M. G. (2011). Functional boxplots. *Journal of Computational and Graphical
    Statistics*, 20, 316-334.

    López-Pintado, S. and Romo, J. (2009). On the concept of depth for functional data. *Journal of
    the American Statistical Association*, 104, 718-734.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> rain = fdf.smooth_basis(fdf.datasets.canadian_weather().precipitation, df=8)
    >>> "Pr. Rupert" in fdf.fbplot(rain).outliers
    True
    """
    y, argvals = either_order(y, argvals)
    choice(method, "method", ("MBD", "BD2"))
    if is_functional(y):
        fd = as_curves(y, "y", 3)
        warn_of(shrinkage_note(y, "y", "its bands are too narrow, so use pca_fd(fit) instead"))
        y = fd(grid_points(fd.basis, 101) if argvals is None else argvals)
        argvals = None
    elif argvals is None and isinstance(y, np.ndarray | list):
        argvals = np.arange(len(y))
    data = observe(argvals, y, dim, check=partial(_check_count, method=method))
    values, n = data.values, len(data.curves)
    if data.lazy or data.array.ndim != 2 or data.ragged or not np.isfinite(values).all():
        raise ValueError(
            "fbplot takes complete curves of one variable, in memory and not chunked; smooth "
            "them first if they have gaps."
        )
    _check_count(data, method)
    depth = modified_band_depth(values) if method == "MBD" else band_depth(values)
    order = np.argsort(-depth, kind="stable")
    central = values[:, order[: int(np.ceil(fraction(prob, "prob") * n - 1e-9)) or 1]]
    low, high = central.min(axis=1), central.max(axis=1)
    reach = number(factor, "factor", positive=True) * (high - low)
    beyond = np.maximum((low - reach)[:, None] - values, values - (high + reach)[:, None])
    # Where the central curves coincide, as at a common start, being with them is not touching a
    # fence.
    slack = 1e-12 * np.abs(values).max()
    far = np.where(reach[:, None] > slack, beyond >= 0, beyond > slack).any(axis=0)
    whiskers = values[:, ~far].min(axis=1), values[:, ~far].max(axis=1)
    bounds = np.array([low, high, low - reach, high + reach, *whiskers])
    depths, median = data.by_curve(depth, "depth"), plain(data.curves[order[0]])
    return Boxplot(depths, median, data.curves[far], method, data.array, bounds)
