"""Functional principal components."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.linalg import block_diag

from .._support.aliases import Color, Data, Grid, Panels
from .._support.arrays import Array, dense, is_lazy, multiply, orient
from .._support.checks import CoverageWarning, DependenceWarning, fraction, warn_of
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.fdpar import BasisLike
from ..basis.floats import design_at, drawing_points, grid_of, independent_span, penalty_triangle
from ..basis.integration import inner_products
from ..basis.lfd import Operator
from ..fdata import arithmetic, components
from ..fdata.access import cases_of, in_basis, table_of, variable_dim
from ..fdata.components import Curves, as_curves, as_par, is_functional
from ..fdata.core import FData
from ..inference import dependence
from ..inference.bands import BandPoints, make_band
from ..inference.dependence import Cluster, Dependence, Serial
from ..inference.factors import too_close
from ..smoothing.fit import lost_from_sums, shrinkage_of
from ..smoothing.result import FitResult
from ..solvers.spectrum import whitener
from .errors import Influence


def _cube(fd: FData) -> Array:
    """Return coefficients as basis x curves x variables."""
    return table_of(fd).values.reshape(fd.basis.nbasis, len(fd), -1)


def _stacked(cube: Array) -> Array:
    """Put the variables end to end, leaving a column for each curve."""
    return cube.transpose(2, 0, 1).reshape(-1, cube.shape[1])


def varimax_rotation(values: Array) -> Array:
    """Return the rotation that maximises the variance of the squares in each column.

    Each pair of columns is turned to its exact optimum in turn, until none moves.
    """
    count = values.shape[1]
    rotation = np.eye(count)
    for _ in range(1000):
        largest = 0.0
        for pair in map(list, combinations(range(count), 2)):
            squares = (values @ rotation[:, pair] @ [1, 1j]) ** 2
            angle = np.angle(np.sum((squares - squares.mean()) ** 2)) / 4
            rotation[:, pair] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            largest = max(largest, abs(angle))
        if largest < 1e-12:
            break
    return rotation


class PCAResult(Reported):
    """The result of `pca_fd`.

    Attributes
    ----------
    harmonics : FData
        Each has its largest value positive.
    values : DataArray
        All the eigenvalues, with divisor n. After rotation, the mean squared scores.
    varprop : DataArray
        Each harmonic's share of the sum of `values`. With a penalty those are shrunk, so it is
        more than its share of the curves' variance.
    scores : DataArray
        Curve x harmonic (x variable); over several variables, their sum is the usual score.
    mean : FData
    rotation : DataArray or None
        From the principal harmonics to these, after `varimax`.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> pca = fdf.pca_fd(fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12))
    >>> pca.varprop.values.round(2)
    array([0.89, 0.08])
    """

    harmonics: FData
    values: xr.DataArray
    varprop: xr.DataArray
    scores: xr.DataArray
    mean: FData
    rotation: xr.DataArray | None
    _centred: bool
    _source: FData
    _all: FData | None = None  # every principal harmonic, along which the leading ones may err
    _variances: Array | None = None  # of those
    _dependence: Dependence | None = None
    _fit: FitResult | None = None  # if its smoothing may have biased the harmonics

    _title = "Functional principal components"

    def transform(self, fd: Curves) -> xr.DataArray:
        """Return the scores of new curves, which may be in another basis on the same range.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> fdf.pca_fd(heights[:80]).transform(heights[80:]).shape
        (13, 2)
        """
        curves = components.with_variables_of(self.mean, fd, "fd")
        return _scores(curves, self.harmonics, self.mean if self._centred else None)

    def reconstruct(self, fd: Curves | Data | None = None) -> FData:
        """Return the closest curves that the mean and harmonics make.

        Parameters
        ----------
        fd : FData, fit or scores, optional
            The fitted curves by default. Scores are curves x harmonics, like `scores`, or a
            vector for one curve. Harmonics that they leave out count as 0.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> pca = fdf.pca_fd(heights, 4)
        >>> bool(abs((pca.reconstruct() - heights)(10)).max() < 3)
        True
        >>> len(pca.reconstruct([[-20, 0], [20, 0]]))
        2
        """
        if fd is None or is_functional(fd):
            like = self._source if fd is None else components.with_variables_of(self.mean, fd, "fd")
            scores = self.transform(like).values.reshape(len(like), len(self.harmonics), -1).sum(2)
        else:
            like, scores = components.read_scores(fd, self.harmonics, self._source)
        shapes, basis = _cube(self.harmonics), self.harmonics.basis
        # Penalised harmonics are not orthonormal, so scores are not yet coefficients.
        gram = _stacked(shapes).T @ _stacked(multiply(inner_products(basis, basis), shapes))
        total = basis, np.einsum("khv,hn->knv", shapes, np.linalg.solve(gram, scores.T))
        if self._centred:
            total = arithmetic.add(total, (self.mean.basis, _cube(self.mean)))
        return in_basis(like, total[0], total[1].reshape(-1, *like.coefs.shape[1:]))

    @cached_property
    def _principal(self) -> tuple[FData, Array]:
        """Every principal harmonic, and its variance. Older files hold only the leading ones."""
        if self._all is not None and self._variances is not None:
            return self._all, self._variances
        again = pca_fd(self._source, count := len(self.harmonics), self.mean.basis, self._centred)
        if not np.isclose(again.values[:count].sum() / self.values[:count].sum(), 1):
            raise ValueError("These have no errors; call pca_fd, with cluster= for any repeats.")
        return again._principal

    @cached_property
    def _influence(self) -> Influence:
        harmonics, values = self._principal
        scores = _scores(self._source, harmonics, self.mean if self._centred else None)
        return Influence(scores.sum(scores.dims[2:]).values.T, values, self._dependence)

    def _remarks(self) -> list[str]:
        if self.rotation is not None:
            return []
        close = too_close(self.values.values[: len(self.harmonics) + 1], len(self.scores))
        return [
            f"Harmonics {close} are too close in size to be told apart: another sample would give "
            "other mixtures of them. Their bands and intervals may not hold, so read them together."
        ] * bool(close)

    def _checked_influence(self) -> Influence:
        found = self._influence
        warn_of(self._remarks(), CoverageWarning)
        if self._dependence is None:
            cases = dependence.coordinates_of(cases_of(self._source))
            notes = dependence.groups_note(found.scores, np.zeros(len(self._source)), cases)
            warn_of(notes, DependenceWarning)
        return found

    def band(self, t: Grid = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return each harmonic's ``estimate``, ``se``, ``lower`` and ``upper``.

        The band is for the harmonic of the population that the curves were drawn from. If `pca_fd`
        was given a fit, it allows for that fit's smoothing bias. After `varimax` it is for the true
        harmonics turned to these, so it leaves out the choice of the rotation.

        Parameters
        ----------
        t : scalar or sequence, optional
            A fine grid by default.
        level : float
        simultaneous : bool
            Cover a harmonic at all of `t` at once, and in all its variables.

        Warns
        -----
        CoverageWarning
            If two eigenvalues are too close to be told apart.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> pca = fdf.pca_fd(fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12))
        >>> pca.band([15, 200]).lower.dims
        ('day', 'harmonic')
        """
        influence, points = self._checked_influence(), BandPoints.at(self.harmonics.basis, t, 0)
        turn = np.eye(len(self.harmonics)) if self.rotation is None else self.rotation.values
        each = [influence.harmonic(own, self.rotation is not None) for own in turn.T]
        covariances, dofs = zip(*each, strict=True)
        shapes = _cube(self._principal[0]).transpose(2, 0, 1)
        moments = [points.moments(own @ block @ own.T) for block in covariances for own in shapes]
        dof, together = np.repeat(dofs, len(shapes)), len(shapes) if simultaneous else 1
        estimate, stacked = self.harmonics(points.t), np.stack(moments, axis=-1)
        if self._fit is not None:  # a harmonic is a sum of many curves, whose bias adds up
            scores = self._total_scores.values
            lost = lost_from_sums(self._fit, np.linalg.pinv(scores).T)
            bias = BandPoints.at(self._fit.basis, points.t, 0).design @ lost
            stacked += bias * np.array([bias, np.roll(bias, -1, axis=0)])
        return make_band(estimate, points, stacked, dof, level, simultaneous, together)

    def conf_int(self, level: float = 0.95) -> xr.Dataset:
        """Return intervals for each harmonic's ``variance`` and ``share``, harmonic x bound.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> pca = fdf.pca_fd(fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12))
        >>> pca.conf_int().share[0].values.round(1)
        array([0.8, 0.9])
        """
        if self.rotation is not None:
            raise ValueError("Only principal harmonics have these intervals; ask before varimax.")
        count, alpha = len(self.harmonics), 1 - fraction(level, "level")
        influence = self._checked_influence()
        steps = np.stack([influence.steps(k, alpha) for k in range(count)], axis=1)
        variance = self.values.values[:count, None] * np.exp(steps[0])
        share = special.expit(special.logit(self.varprop.values.clip(0, 1))[:, None] + steps[1])
        dims = "harmonic", "bound"
        coords = {"harmonic": range(count), "bound": ["lower", "upper"]}
        return xr.Dataset({"variance": (dims, variance), "share": (dims, share)}, coords)

    def varimax(self) -> PCAResult:
        """Return the harmonics rotated so that each is large on part of the range only.

        As in R, they are sampled at 501 points, and are not sorted again.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> pca = fdf.pca_fd(fdf.smooth_basis(fdf.datasets.growth().height), 3)
        >>> round(float(pca.varimax().varprop.sum() - pca.varprop.sum()), 10) + 0
        0.0
        """
        harmonics, count = self.harmonics, len(self.harmonics)
        design = design_at(harmonics.basis, grid_of(harmonics.basis, 501))
        sampled = _stacked(multiply(design, _cube(harmonics)))
        turn = varimax_rotation(sampled)
        turn *= orient(sampled @ turn)
        coefs = np.einsum("kh...,hg->kg...", harmonics.coefs.values, turn)
        rotated = components.as_components(self.mean, harmonics.basis, coefs)
        scores = self.scores.copy(data=np.einsum("nh...,hg->ng...", self.scores.values, turn))
        values = np.mean((self._total_scores.values @ turn) ** 2, axis=0)
        shares = values / values.sum() * float(self.varprop.sum())
        whole = turn if self.rotation is None else self.rotation.values @ turn
        names = {"principal": np.arange(count), "harmonic": np.arange(count)}
        return replace(
            self,
            harmonics=rotated,
            scores=scores,
            values=components.label_components(values, "variance"),
            varprop=components.label_components(shares, "share"),
            rotation=xr.DataArray(whole, names),
        )

    @property
    def _total_scores(self) -> xr.DataArray:
        return self.scores.sum(self.scores.dims[2:])

    @plot_method("harmonics", "band", "scores", "scree")
    def plot(
        self,
        kind: Literal["harmonics", "band", "scores", "scree"] = "harmonics",
        *,
        t: Grid = None,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the result; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : {"harmonics", "band", "scores", "scree"}
            The harmonics are drawn as the mean plus and minus two standard deviations of each.
            With "band" they are drawn themselves, with their pointwise 95% bands.
        color : str, optional
            A coordinate to colour the scores by.
        ax : Axes, optional
            Or one for each panel.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> ax = fdf.pca_fd(heights).plot("scores", color="sex")
        """
        from ..plotting import charts

        if kind == "scores":
            return charts.draw_scores(self._total_scores, color=color, ax=ax)
        if kind == "scree":
            kept = len(self.harmonics)
            return charts.draw_scree(self.values.values, kept, label="variance", ax=ax)
        t = drawing_points(self.harmonics.basis, t)
        sizes = 2 * np.sqrt(self.values[: len(self.harmonics)])
        titles = [f"Harmonic {k} ({share:.1%})" for k, share in enumerate(self.varprop.values)]
        if kind == "band":
            return charts.draw_harmonic_bands(self.band(t), titles, ax=ax)
        return charts.draw_perturbations(self.mean(t), self.harmonics(t) * sizes, titles, ax=ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        share = self.varprop.to_series()
        values = self.values.to_series()[: len(share)]
        columns = {"variance": values, "share": share, "cumulative": share.cumsum()}
        return {"Harmonics": pd.DataFrame(columns)}

    def _facts(self) -> dict[str, Any]:
        return {
            "Curves": len(self.scores),
            "Harmonics": len(self.harmonics),
            "Share of variance": f"{float(self.varprop.sum()):.1%}",
            "Rotation": "none" if self.rotation is None else "varimax",
        }


def _scores(fd: FData, harmonics: FData, mean: FData | None) -> xr.DataArray:
    def products(curves: FData) -> Array:
        overlap = multiply(inner_products(harmonics.basis, curves.basis), _cube(curves))
        return np.einsum("knv,khv->nhv", overlap, _cube(harmonics), optimize=True)

    values = products(fd) - (0 if mean is None else products(mean))
    values = values[..., 0] if variable_dim(fd) is None else values
    return components.label_components(values, "score", fd)


@watched
def pca_fd(
    fd: Curves,
    nharm: float = 2,
    harmfdpar: BasisLike | None = None,
    centerfns: bool = True,
    *,
    lam: float | None = None,
    lfd: Operator | None = None,
    cluster: Cluster = None,
    serial: Serial = None,
) -> PCAResult:
    r"""Find the main ways in which curves differ.

    Parameters
    ----------
    fd : FData or fit
        It may have several variables, which are analysed jointly and not rescaled. A pooled or
        `pace` fit's posterior variance is added back, so give the fit and not its ``.fd``.
    nharm : int or float
        The number of harmonics, or the share that their ``varprop`` must reach together.
    harmfdpar : BasisSystem or FDPar, optional
        The harmonics' basis and penalty; by default the curves' basis, with none.
        A harmonic satisfies ``∫h² + lam ∫(Lh)² = 1``.
    centerfns : bool
        Whether to subtract the mean first.
    lam, lfd : optional
        The penalty's weight and operator, in place of those in `harmfdpar`.
    cluster, serial : as in `SmoothResult.population_contrast`
        They change only the bands and intervals.

    Returns
    -------
    PCAResult

    See Also
    --------
    multilevel_pca : For repeats on subjects.
    pace : For sparse curves.

    Notes
    -----
    Let :math:`\bar x` be the mean of the :math:`n` curves :math:`x_i`. A harmonic :math:`h`
    maximises

    .. math::

        \frac{1}{n} \sum_i \left(\int h \, (x_i - \bar x)\right)^2 \quad \text{subject to} \quad
        \int h^2 + \lambda \int (Lh)^2 = 1.

    Each is orthogonal to those before it, in that same norm.

    See :doc:`/docs/methods/components`.

    References
    ----------
    Silverman, B. W. (1996). Smoothed functional principal components analysis by choice of norm.
    *The Annals of Statistics*, 24, 1-24.

    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> len(fdf.pca_fd(fdf.smooth_basis(fdf.datasets.growth().height), 0.9).harmonics)
    2
    """
    curves = as_curves(fd, "fd", 2, variables=True)
    par = as_par(harmfdpar, curves.basis, "harmfdpar", lam, lfd)
    mean = curves.mean()
    n = len(curves)
    basis, cube = par.basis, _cube(curves)
    norm = np.vstack([penalty_triangle(basis, 0), penalty_triangle(basis, par.lfd, par.lam)])
    advice = (
        "The harmonics' basis functions are not independent on this range; give harmfdpar a "
        "smaller basis."
    )
    white = whitener(norm, advice, independent_span(basis))
    projection = white.T @ dense(inner_products(basis, curves.basis)) / np.sqrt(n)
    columns = _stacked(multiply(projection, cube - _cube(mean) * centerfns))
    if (roots := shrinkage_of(fd)) is not None:
        columns = np.hstack([columns, block_diag(*(np.sqrt(n) * projection @ roots))])
    vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
    values = np.pad(singular**2, (0, len(vectors) - len(singular)))
    rounding = 1e-26 * np.sum(multiply(projection, cube) ** 2)
    count = components.count_components(nharm, values, rounding)
    rank = components.rank_of(values, rounding)
    axes = vectors[:, :rank].reshape(-1, white.shape[1], rank).transpose(1, 2, 0)
    coefs = multiply(white, axes)
    sampled = multiply(design_at(basis, grid_of(basis)), coefs[:, :count])
    coefs[:, :count] *= orient(_stacked(sampled))[:, None]
    coefs = coefs[..., 0] if variable_dim(curves) is None else coefs
    harmonics = components.as_components(curves, basis, coefs[:, :count].copy())
    return PCAResult(
        harmonics,
        components.label_components(values, "variance"),
        components.label_components(values[:count] / values.sum(), "share"),
        _scores(curves, harmonics, mean if centerfns else None),
        mean,
        None,
        bool(centerfns),
        curves,
        components.as_components(curves, basis, coefs),
        values[:rank],
        dependence.read_dependence(cases_of(curves), cluster, serial),
        fd if isinstance(fd, FitResult) and roots is None and not is_lazy(fd.data.data) else None,
    )
