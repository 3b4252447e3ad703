"""density_fd and its result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels, Points
from .._support.arrays import Array, dense, scale_rows
from .._support.checks import choice, figures, listing, warn
from .._support.points import as_points, native
from .._support.progress import track, watched
from .._support.reported import Labels, Reported, band_title, plot_method
from ..basis import floats
from ..basis.axis import Axis
from ..basis.base import BasisSystem
from ..basis.bspline import BSplineBasis
from ..basis.fdpar import BasisLike, Lam, as_basis
from ..basis.lfd import Lfd, Operator
from ..fdata import arithmetic
from ..fdata.components import check_size
from ..fdata.core import FData, assemble
from ..fdata.labels import Argument
from ..inference.bands import BandPoints, make_band, stacked_moments, through_link
from ..observations.values import nested
from ..smoothing.counts import BY_NAME, KNOWN_DOF
from ..smoothing.posing import design_for, unpacked
from ..solvers.density import default_breaks, fit_density, nodes_of, stiffness
from ..solvers.design import Design

_WIDEST = 1e11  # of the range, over a quartile's width: a spline cannot hold a narrower peak


class DensityResult(Reported):
    """The result of `density_fd`. Calling it evaluates the densities.

    Attributes
    ----------
    fd : FData
        The densities, in a spline that matches them to about ten digits.
    link : FData
        Their logarithms, in the basis of the fit.
    lam, df : DataArray
        Each sample's smoothing parameter, and its effective number of parameters.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> density = fdf.density_fd(fdf.datasets.growth().height.sel(age=18))
    >>> round(float(density.integrate()), 8)
    1.0
    """

    fd: FData
    link: FData
    lam: xr.DataArray
    df: xr.DataArray
    _covariances: Array
    _counts: Array

    _title = "Densities"

    def __call__(self, t: Points, deriv: Operator = 0) -> xr.DataArray:
        """Evaluate the densities, as `fd` does.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fdf.density_fd([[1, 2, 2, 3, 5], [2, 3, 4, 4, 5]])([2, 3, 4]).shape
        (3, 2)
        """
        return self.fd(t, deriv)

    def integrate(self, rangeval: Points | None = None) -> xr.DataArray:
        """Return the probability of the values in `rangeval`; by default of them all.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> density = fdf.density_fd([1, 2, 2, 3, 3, 3, 4, 4, 5])
        >>> round(float(density.integrate((0.5, 3))), 2)
        0.5
        """
        return self.fd.integrate(rangeval).rename("probability")

    def band(self, t: Grid = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return each density's ``estimate``, ``se``, ``lower`` and ``upper``.

        Parameters
        ----------
        t, level, simultaneous : as in `SmoothResult.band`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> density = fdf.density_fd(fdf.datasets.growth().height.sel(age=18))
        >>> bool(density.band(170).lower > 0)
        True
        """
        points = BandPoints.at(self.link.basis, t, 0)
        moments = stacked_moments(dense(points.design), self._covariances)
        band = make_band(self.link(points.t), points, moments, KNOWN_DOF, level, simultaneous)
        # Half of the stretch that the fit averages over, which is all there is at an end.
        stretch = np.ptp(floats.domain_of(self.link.basis)) / (2 * (self.df.values.ravel() + 1))
        nearby = np.tile(self._counts * stretch, (len(points.order), 1))
        return through_link(band, BY_NAME["poisson"], "density", nearby)

    @plot_method("curves", "band")
    def plot(
        self,
        level: float | None = None,
        *,
        kind: str = "curves",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the densities, with pointwise bands for "band" or a `level`; return the axes.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.density_fd(fdf.datasets.growth().height.sel(age=18)).plot(0.95)
        """
        from ..plotting.curves import draw_band

        if level is None and kind == "curves":
            return self.fd.plot(t=t, ax=ax)
        band = self.band(t, 0.95 if level is None else level)
        return draw_band(band, ax=ax, title=band_title(band, "Density"))

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return {"": self.band(t), "lam": self.lam, "df": self.df}

    def _facts(self) -> dict[str, Any]:
        return {
            "Samples": len(self.fd),
            "lam": figures(self.lam),
            "df": figures(self.df),
            "Basis": self.link.basis,
        }


def read_samples(samples: Any) -> tuple[list[pd.Index], xr.DataArray, str]:
    """Return each sample's values, an array that has the samples' labels, and the values' name."""
    samples, dim = native(samples), "curve"
    name = getattr(samples, "name", None)
    if isinstance(samples, pd.api.typing.SeriesGroupBy):
        name, dim = samples.obj.name, samples.keys if isinstance(samples.keys, str) else dim
        samples = dict(iter(samples))
    if isinstance(samples, pd.DataFrame):
        dim, samples = samples.columns.name or dim, dict(samples.items())
    if isinstance(samples, dict):
        each, keys = list(samples.values()), pd.Index(list(samples), tupleize_cols=False)
        like = xr.DataArray(np.zeros(len(each)), {dim: keys}, dim)
    elif nested(samples):
        each, like = list(samples), xr.DataArray(np.zeros(len(samples)), dims=dim)
    elif np.ndim(samples) in (1, 2):
        shape = np.shape(samples)[1:]
        if isinstance(samples, xr.DataArray):
            like = samples.isel({samples.dims[0]: 0}, drop=True).copy(data=np.zeros(shape))
            samples = samples.values
        else:
            like = xr.DataArray(np.zeros(shape), dims=[dim][: len(shape)])
        each = [samples] if np.ndim(samples) == 1 else list(samples.T)
    else:
        raise ValueError(
            f"samples has shape {np.shape(samples)}; give one sample, a list or a mapping of them, "
            "or a matrix with a sample in each column."
        )
    labels = like.get_index(like.dims[0]) if like.ndim else pd.RangeIndex(1)
    values = [pd.Series(own).dropna() for own in each]
    if not values or (few := np.array([own.nunique() < 3 for own in values])).any():
        which = f", and these have fewer: {listing(labels[few])}" if values else ""
        raise ValueError(f"A density needs three different values{which}; give more data.")
    return [as_points(own, "samples") for own in values], like, str(name or "value")


def _default_basis(samples: list[pd.Index]) -> BasisSystem:
    pooled = samples[0].append(samples[1:])
    axis = Axis.of(pooled)
    x = axis.encode(pooled, "samples")
    if np.ptp(x) > _WIDEST * np.ptp(np.quantile(np.unique(x), [0.25, 0.5])):
        raise ValueError(
            f"samples has a value, {pooled[np.abs(x - np.median(x)).argmax()]}, that is too far "
            "from the rest for one scale. Use NaN if it marks a missing one, or take logarithms."
        )
    breaks = default_breaks(x)
    return BSplineBasis((float(breaks[0]), float(breaks[-1])), axis, (), breaks, 5)


def _design(basis: BasisSystem, lfd: Lfd, penalised: bool, graded: bool) -> Design:
    """Return the basis at the nodes of the cells. A ``graded`` penalty is stiffer in long tails."""
    panels = np.unique(floats.panels_of(basis))
    design = design_for(basis, lfd, penalised, nodes_of(panels), None)
    if design.unit is None:
        raise ValueError(
            "A log density needs a constant that the basis holds and the penalty leaves free; give "
            "B-splines or a Fourier basis, with lfd of 1 or more."
        )
    if not (graded and penalised):
        return design
    weights = stiffness(panels, floats.product_rule([(basis, lfd)] * 2)[0], lfd.order)
    return replace(design, root=scale_rows(design.root, np.sqrt(weights)))


@watched
def density_fd(
    samples: Any,
    basis: BasisLike | None = None,
    *,
    lam: Lam | None = None,
    lfd: Operator | None = None,
    progress: bool | None = None,
) -> DensityResult:
    r"""Estimate the density of each sample, by penalised likelihood.

    Parameters
    ----------
    samples : array, or several
        Numbers, dates or durations; NaN is left out. Several samples are a list, a mapping, a
        grouped Series, or the columns of a table. Rounded values are spread over their step.
    basis : BasisSystem or FDPar, optional
        For the log densities; its range is their support. By default B-splines of order 5, on a
        range that reaches just past the data, with a stiffer penalty in long tails. Give a
        periodic basis for angles or times of day.
    lam : float, sequence or {"reml", "aic", "bic"}, default "reml"
        It is chosen for each sample on its own.
    lfd : int or Lfd, default 3
    progress : as in `smooth_basis`

    Returns
    -------
    DensityResult

    See Also
    --------
    smooth_basis : With ``family="poisson"``, for data that are already counted in classes.

    Notes
    -----
    The density is :math:`f = e^W / \int e^W`. For a sample :math:`x_1, \dots, x_n`, the function
    :math:`W` minimises

    .. math::

        -2 \sum_i \log f(x_i) + \lambda \int (LW)^2.

    With the third derivative as :math:`L`, a large :math:`\lambda` gives a normal density, cut to
    the range.

    See :doc:`/docs/methods/counts`.

    References
    ----------
    Silverman, B. W. (1982). On the estimation of a probability density function by the maximum
    penalized likelihood method. *The Annals of Statistics*, 10, 795-810.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> adults = fdf.datasets.growth().height.sel(age=18).to_dataframe()
    >>> fdf.density_fd(adults.groupby("sex").height).integrate((175, 190)).values.round(1)
    array([0.7, 0.1])
    """
    values, like, name = read_samples(samples)
    system, lfd, rule = unpacked(basis, lam, None, lfd, "reml")
    basis = _default_basis(values) if system is None else as_basis(system)
    check_size(basis.nbasis)
    highest = floats.highest_penalty(basis)
    operator = Lfd(min(3, 3 if highest is None else highest) if lfd is None else lfd)
    if not rule.values:
        choice(rule.kind, "lam", ["reml", "aic", "bic"])
    design = _design(basis, operator, rule.penalised, system is None)
    length = np.ptp(floats.domain_of(basis))
    wraps = floats.is_cycle(basis) and np.isclose(length, getattr(basis, "period", 0))
    fits = [
        fit_density(floats.locate(basis, x, "samples", wrap=True), design, rule, bool(wraps))
        for x in track(values, "Estimating densities")
    ]
    coefs, covariances, lams, dfs, settled = (np.array(part) for part in zip(*fits, strict=True))
    if not settled.all():
        which = listing(np.flatnonzero(~settled))
        warn(f"The likelihood has no maximum for sample {which}; raise lam.")

    def functions(system: BasisSystem, table: Array, title: str) -> FData:
        bare = like.expand_dims(basis=floats.function_labels(system)).drop_attrs(deep=False)
        labelled = bare.copy(data=table.reshape(bare.shape)).rename(title)
        return assemble(labelled, system, Argument(name), like.dims[0] if like.ndim else "curve")

    spline, heights = arithmetic.positive(np.exp, (basis, coefs.T))
    totals = functions(spline, heights, "density").integrate().values.ravel()
    fd = functions(spline, heights / totals, "density")
    link = functions(basis, coefs.T - np.log(totals) * np.c_[design.unit], "log density")
    chosen = like.copy(data=lams.reshape(like.shape)).rename("lam")
    df = like.copy(data=dfs.reshape(like.shape)).rename("df")
    return DensityResult(fd, link, chosen, df, covariances, np.array([len(own) for own in values]))
