"""Permutation tests on the largest value of a pointwise statistic."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Data, Panels, Points, Seed
from .._support.arrays import Array
from .._support.checks import fraction, integer, within_limit
from .._support.drawing import Labels, plot_method
from .._support.frozen import record
from .._support.points import as_points
from .._support.progress import track, watched
from .._support.reported import Reported
from ..basis.fdpar import BasisLike, Lam
from ..basis.floats import grid_points, locate, same_range
from ..basis.lfd import Operator
from ..fdata.access import argument_of, values_at
from ..fdata.checks import Curves, as_curves
from ..fdata.core import FData
from ..regression.cases import Covariates
from ..regression.terms import RegressionTerms

T = TypeVar("T")
_BLOCK_CELLS, _KEPT_CELLS = 1_000_000, 30_000_000


@record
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

    _title = "Permutation test"

    @plot_method
    def plot(self, *, t: Points | None = None, ax: Panels = None, **labels: Unpack[Labels]) -> Any:
        """Draw the statistic against its critical values, and return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> ax = fdf.tperm_fd(heights.sel(sex="boy"), heights.sel(sex="girl"), rng=0).plot()
        """
        from ..plotting.analyses import draw_null, draw_statistic
        from ..plotting.curves import nearest

        title = f"Permutation test, p = {self.pvalue:.3g}"
        if self.pointwise.ndim == 0:
            return draw_null(self.null.values, self.pointwise, title, ax=ax)
        return draw_statistic(
            nearest(self.pointwise, t),
            nearest(self.pointwise_critical, t),
            self.critical,
            self.q,
            title,
            ax=ax,
        )

    def _facts(self) -> dict[str, Any]:
        return {
            f"Largest {self.pointwise.name}": self.statistic,
            "P-value": self.pvalue,
            f"Critical value at {self.q:g}": self.critical,
            "Permutations": len(self.null),
        }


def _grid(fd: FData, argvals: Any) -> tuple[Array, xr.DataArray]:
    points = grid_points(fd.basis, 101) if argvals is None else as_points(argvals, "argvals")
    axis = argument_of(fd).coordinate(points)
    return locate(fd.basis, points, "argvals"), xr.DataArray(
        np.zeros(len(points)), {axis.dims[0]: axis}, axis.dims
    )


def _blocks(x: Array, count: int, prepare: Callable[[Array], T]) -> Callable[[], Iterable[T]]:
    """Return a way through the points in blocks, which are kept unless they fill the memory."""
    within_limit("The curves' values", "give fewer argvals", len(x), count)
    width = max(_BLOCK_CELLS // count, 1)
    parts = [x[start : start + width] for start in range(0, len(x), width)]
    if len(x) * count > _KEPT_CELLS:
        return lambda: map(prepare, parts)
    kept = list(map(prepare, parts))
    return lambda: kept


def _ratio(top: Array, bottom: Array, rounding: float) -> Array:
    """Divide, giving 0 where the curves all agree and nothing is tested."""
    return np.where(top > rounding, top / np.maximum(bottom, rounding), 0)


def _test(
    statistic: Callable[[Array], Array], n: int, like: xr.DataArray, nperm: int, q: float, rng: Any
) -> PermutationTest:
    nperm, q, generator = integer(nperm, "nperm", 1), fraction(q, "q"), np.random.default_rng(rng)
    within_limit("The permuted statistics", "lower nperm", nperm, like.size)
    observed = statistic(np.arange(n))
    null = np.empty((nperm, like.size))
    for k in track(range(nperm), "Permuting"):
        null[k] = statistic(generator.permutation(n))
    largest, top = null.max(axis=1), float(observed.max())
    reached = (1 - 1e-10) * observed  # a permutation that only reorders a group ties with it

    def labelled(values: Array) -> xr.DataArray:
        return like.copy(data=values.reshape(like.shape))

    def critical(values: Array) -> Array:
        """Return the value to exceed for a p-value of at most q."""
        allowed = int(q * (nperm + 1) + 1e-9)
        values.sort(axis=0)  # in place, as a copy may not fit
        return values[-allowed].copy() if allowed else np.full(values.shape[1:], np.inf)

    return PermutationTest(
        top,
        float(1 + np.sum(largest >= reached.max())) / (nperm + 1),
        float(critical(largest.copy())),
        labelled(observed),
        labelled((1 + np.sum(null >= reached, axis=0)) / (nperm + 1)).rename("pvalue"),
        labelled(critical(null)),
        xr.DataArray(largest, dims=("permutation",), name="statistic"),
        q,
    )


@watched
def tperm_fd(
    fd1: Curves,
    fd2: Curves,
    nperm: int = 999,
    q: float = 0.05,
    argvals: Points | None = None,
    *,
    rng: Seed | None = None,
    progress: bool | None = None,
) -> PermutationTest:
    """Test whether two independent groups of curves differ, by the largest Welch statistic.

    Parameters
    ----------
    fd1, fd2 : FData or fit
    nperm : int
        The number of random permutations.
    q : float
        The level of the critical values.
    argvals : sequence, optional
        Where to compare; 101 equally spaced points by default.
    rng : int or numpy.random.Generator, optional
    progress : as in `smooth_basis`

    Returns
    -------
    PermutationTest

    Examples
    --------
    >>> import fdfactor as fdf
    >>> girls = fdf.smooth_basis(fdf.datasets.growth().height).fd.sel(sex="girl")
    >>> fdf.tperm_fd(girls[::2], girls[1::2], rng=0).pvalue > 0.05
    True
    """
    first, second = as_curves(fd1, "fd1", 2), as_curves(fd2, "fd2", 2)
    same_range(first.basis, second.basis)
    x, like = _grid(first, argvals)
    n = len(first) + len(second)
    blocks = _blocks(x, n, lambda at: np.hstack([values_at(first, at), values_at(second, at)]))
    rounding = 1e-13 * max(np.abs(values).max() for values in blocks()) + 1e-300

    def welch(values: Array, order: Array) -> Array:
        a, b = values[:, order[: len(first)]], values[:, order[len(first) :]]
        se = np.sqrt(a.var(axis=1, ddof=1) / len(first) + b.var(axis=1, ddof=1) / len(second))
        return _ratio(np.abs(a.mean(axis=1) - b.mean(axis=1)), se, rounding)

    def statistic(order: Array) -> Array:
        return np.concatenate([welch(values, order) for values in blocks()])

    return _test(statistic, n, like.rename("|t|"), nperm, q, rng)


@watched
def fperm_fd(
    y: Data | Curves,
    x: Covariates | None = None,
    beta: BasisLike | Mapping[str, BasisLike] | None = None,
    *,
    formula: str | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    nperm: int = 999,
    q: float = 0.05,
    argvals: Points | None = None,
    rng: Seed | None = None,
    progress: bool | None = None,
) -> PermutationTest:
    """Test whether the covariates of a regression explain anything, by permuting the response.

    The statistic is the variance of the fitted values over the mean squared residual; for a
    functional response, its largest value over the points.

    Parameters
    ----------
    y, x, beta, formula, lfd : as in `fregress`
    lam : float or "cv", optional
        0 for a functional response and "cv" for a scalar one by default. Cross-validation is
        repeated for every permutation, as the test would not hold its level otherwise.
    nperm, q, argvals, rng, progress : as in `tperm_fd`

    Returns
    -------
    PermutationTest

    Examples
    --------
    >>> import fdfactor as fdf
    >>> temperature = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12)
    >>> fdf.fperm_fd(temperature, "~ region", nperm=99, rng=0).pvalue
    0.01
    """
    functional = isinstance(getattr(y, "fd", y), FData)
    design = RegressionTerms.read(
        y, x, formula, None, beta, lam, df, lfd, 0.0 if functional else "cv"
    )
    model, response, like = design.model, design.response, xr.DataArray(0.0)
    if isinstance(response, FData):
        points, like = _grid(response, argvals)
        blocks = _blocks(
            points, len(response), lambda at: (values_at(response, at), design.predictor(at))
        )
    else:
        blocks = _blocks(np.zeros(1), len(response), lambda _: (design.y[None], model.predict))
    rounding = (1e-10 * max(np.abs(observed).max() for observed, _ in blocks())) ** 2 + 1e-300

    def statistic(order: Array) -> Array:
        shuffled, parts = design.y[..., order], []
        coefs = model.solve(shuffled, model.choose(shuffled, design.tuning))
        for observed, predict in blocks():
            fitted = predict(coefs)
            errors = np.mean((observed[:, order] - fitted) ** 2, axis=-1)
            parts.append(_ratio(fitted.var(axis=-1, ddof=1), errors, rounding))
        return np.concatenate(parts)

    return _test(statistic, len(design.cases), like.rename("F"), nperm, q, rng)
