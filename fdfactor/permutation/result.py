"""The result of a permutation test, and the run that makes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels, Seed
from .._support.arrays import Array
from .._support.checks import DependenceWarning, fraction, integer, warn_of, within_limit
from .._support.points import as_points
from .._support.progress import track
from .._support.reported import Labels, Reported, plot_method
from ..inference.bands import regions_of, with_variables
from .schemes import Arrangement, Scheme

_TIED = 1 - 1e-10  # an arrangement that only reorders a group ties with the observed one


class PermutationTest(Reported):
    """The result of `tperm_fd` or `fperm_fd`.

    Attributes
    ----------
    statistic : float
        The largest value of `pointwise`.
    pvalue : float
        It counts the observed order as one permutation, so it is never 0.
    pointwise, pointwise_pvalue, pointwise_critical : DataArray
        At each point on its own.
    critical : float
        The value that `pointwise` exceeds anywhere with chance `q` under the null.
    null : DataArray
        The statistic of each permutation.
    q : float
    exact : bool
        Whether every arrangement was tried, so that nothing is random.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
    >>> fdf.tperm_fd(heights.sel(sex="boy"), heights.sel(sex="girl"), rng=0).pvalue
    0.001
    """

    statistic: float
    pvalue: float
    critical: float
    pointwise: xr.DataArray
    pointwise_pvalue: xr.DataArray
    pointwise_critical: xr.DataArray
    null: xr.DataArray
    q: float
    exact: bool
    _scheme: str | None
    _notes: tuple[str, ...]
    _clear: xr.DataArray | None  # points x variables: where each one differs on its own

    _title = "Permutation test"

    def regions(self) -> pd.DataFrame:
        """Return ``start``, ``end`` and ``pvalue`` of each stretch that passes `critical`.

        If the curves differ nowhere, the chance of any stretch is at most `q`. A p-value is that
        of the stretch's highest point, adjusted for all the points. With several variables, the
        column ``variable`` names those that differ there on their own, or says "together".

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> test = fdf.tperm_fd(heights.sel(sex="boy"), heights.sel(sex="girl"), rng=0)
        >>> test.regions().round().iloc[-1].tolist()
        [14.0, 18.0, 0.0]
        """
        if self.pointwise.ndim == 0:
            raise ValueError("A scalar response has no stretches that differ; see .pvalue.")
        points = as_points(self.pointwise[self.pointwise.dims[0]], "argvals")
        order, null = points.argsort(), np.sort(self.null.values)
        below = np.searchsorted(null, heights := _TIED * self.pointwise.values[order])
        pvalues = (1 + len(null) - below) / (1 + len(null))
        table = regions_of(points[order], heights, self.critical, pvalues)
        clear = self._clear
        return table if clear is None else with_variables(table, points, clear.to_pandas())

    @plot_method("statistic", "null")
    def plot(
        self,
        kind: str = "statistic",
        *,
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the statistic against its critical values, shade the `regions`, and return the axes.

        With "null" it draws the permutations' largest values.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> ax = fdf.tperm_fd(heights.sel(sex="boy"), heights.sel(sex="girl"), rng=0).plot()
        """
        from ..plotting.charts import draw_null, draw_statistic
        from ..plotting.curves import nearest

        title = f"Permutation test, p = {self.pvalue:.3g}"
        if self.pointwise.ndim == 0 or kind == "null":
            return draw_null(self.null.values, self.pointwise.max(), title, ax=ax)
        shown = nearest(self.pointwise, t), nearest(self.pointwise_critical, t)
        regions = replace(self, pointwise=shown[0], _clear=None).regions()
        return draw_statistic(*shown, self.critical, self.q, title, regions, ax=ax)

    def _facts(self) -> dict[str, Any]:
        return {
            f"Largest {self.pointwise.name}": self.statistic,
            "P-value": self.pvalue,
            f"Critical value at {self.q:g}": self.critical,
            "Permutations": f"all {len(self.null) + 1}" if self.exact else len(self.null),
        } | ({"Rearranged": self._scheme} if self._scheme else {})

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"Regions that differ": self.regions()} if self.pointwise.ndim else {}

    def _remarks(self) -> list[str]:
        return list(self._notes)


class Statistic(NamedTuple):
    """A test that is ready to run."""

    at: Callable[[Arrangement], Array]
    like: xr.DataArray  # its name and points
    scheme: Scheme
    doubts: list[str]  # of the independence that the scheme assumes
    notes: tuple[str, ...] = ()
    variables: pd.Index | None = None  # if several, `at` adds a row for each


def run(statistic: Statistic, nperm: int, q: float, rng: Seed | None) -> PermutationTest:
    """Try every arrangement if there are at most ``nperm`` others, or else so many at random."""
    nperm, q, generator = integer(nperm, "nperm", 1), fraction(q, "q"), np.random.default_rng(rng)
    at, like, scheme, doubts, notes, variables = statistic
    within_limit("The permuted statistics", "lower nperm", nperm, like.size)
    every = scheme.others(nperm)
    nperm = nperm if every is None else len(every)
    observed, *own = np.atleast_2d(at(Arrangement()))
    null, single = np.empty((nperm, like.size)), np.empty(nperm)
    for k in track(range(nperm), "Permuting"):
        rows = np.atleast_2d(at(scheme.draw(generator) if every is None else every[k]))
        null[k], single[k] = rows[0], rows[1:].max(initial=0)
    largest, reached, allowed = null.max(axis=1), _TIED * observed, int(q * (nperm + 1) + 1e-9)
    notes += tuple(warn_of(doubts, DependenceWarning))
    if every is not None and not allowed:
        notes += (f"The design has only {nperm + 1} arrangements, so no p-value can reach {q:g}.",)

    def labelled(values: Array) -> xr.DataArray:
        return like.copy(data=values.reshape(like.shape))

    def critical(values: Array) -> Array:
        """Return the value to exceed for a p-value of at most q."""
        values.sort(axis=0)  # in place, as a copy may not fit
        return values[-allowed].copy() if allowed else np.full(values.shape[1:], np.inf)

    pvalue = float(1 + np.sum(largest >= reached.max())) / (nperm + 1)
    overall = float(observed.max()), pvalue, float(critical(largest.copy()))
    pvalues = labelled((1 + np.sum(null >= reached, axis=0)) / (nperm + 1)).rename("pvalue")
    pointwise = labelled(observed), pvalues, labelled(critical(null))
    maxima = xr.DataArray(largest, dims=("permutation",), name="statistic")
    clear = None
    if variables is not None:
        clear = xr.DataArray(np.transpose(own) > critical(single), [like[like.dims[0]], variables])
    exact = every is not None
    return PermutationTest(*overall, *pointwise, maxima, q, exact, scheme.words, notes, clear)
