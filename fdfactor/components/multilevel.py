"""Principal components between and within subjects."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Grid, Panels
from .._support.arrays import Array, averaging, dense, orient
from .._support.checks import warn_of
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.floats import design_at, grid_of, independent_span, penalty_triangle
from ..basis.integration import inner_products
from ..fdata import components
from ..fdata.access import argument_of, cases_of, in_basis, table_of
from ..fdata.components import Curves, as_curves
from ..fdata.core import FData, assemble
from ..fdata.labels import as_coordinate, labels_of, with_index
from ..inference.dependence import Cluster, labels_for
from ..smoothing.fit import shrinkage_note
from ..solvers.spectrum import whitener
from .pca import PCAResult


class MultilevelPCA(Reported):
    """The result of `multilevel_pca`.

    Attributes
    ----------
    between : PCAResult
        Of the subjects' own curves, with a row of scores for each subject.
    within : PCAResult
        Of the curves about their subject's, with a row of scores for each curve.
    icc : float
        The share of the integrated variance that is between subjects. It is estimated before
        negative eigenvalues are set to 0, so the two levels' ``values`` may imply more.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heat = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12)
    >>> fdf.multilevel_pca(heat, "region").between.scores.dims
    ('region', 'harmonic')
    """

    between: PCAResult
    within: PCAResult
    icc: float

    _title = "Multilevel principal components"

    @property
    def _levels(self) -> dict[str, PCAResult]:
        return {"Between": self.between, "Within": self.within}

    @plot_method("harmonics")
    def plot(
        self,
        kind: str = "harmonics",
        *,
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the mean plus and minus each harmonic, a row for each level; return the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heat = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12)
        >>> figure = fdf.multilevel_pca(heat, "region").plot()
        """
        from ..plotting.style import panels

        width = max(len(own.harmonics) for own in self._levels.values())
        figure, axes = panels(2, width, ax)
        rows = axes[:width], axes[width:]
        for row, (name, own) in zip(rows, self._levels.items(), strict=True):
            own.plot(t=t, ax=row[: len(own.harmonics)])
            for k, panel in enumerate(row):
                panel.set_title(f"{name}: {panel.get_title().lower()}")
                panel.set_visible(k < len(own.harmonics))
        return figure

    def _frames(self) -> dict[str, pd.DataFrame]:
        levels = self._levels.items()
        return {f"{name} subjects": own._frames()["Harmonics"] for name, own in levels}

    def _facts(self) -> dict[str, Any]:
        subjects = len(self.between.scores)
        return {"Curves": len(self.within.scores), "Subjects": subjects, "ICC": self.icc}


def _split(z: Array, codes: Array) -> tuple[Array, Array, Array, Array]:
    """Return the covariances between and within clusters, the mean, and each cluster's own part.

    The first two are those of the analysis of variance. The last is the best linear prediction.
    """
    sizes, n = np.bincount(codes), len(codes)
    means = (averaging(codes) @ z.T).T
    about, mean = z - means[:, codes], z.mean(axis=1, keepdims=True)
    within, own = about @ about.T / (n - len(sizes)), means - mean
    usual = (n - sizes @ sizes / n) / (len(sizes) - 1)
    between = (own * sizes @ own.T / (len(sizes) - 1) - within) / usual
    values, vectors = np.linalg.eigh(between)
    positive = vectors * np.maximum(values, 0) @ vectors.T
    for size in np.unique(sizes):
        total = np.linalg.pinv(positive + within / size, 1e-12, hermitian=True)
        own[:, sizes == size] = positive @ total @ own[:, sizes == size]
    return between, within, mean, own


def _level(
    covariance: Array,
    white: Array,
    own: Array,
    like: FData,
    mean: FData,
    nharm: float,
    floor: float,
) -> PCAResult:
    """Return one level's components; ``own`` has its curves less the mean, in orthonormal terms."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    # Few subjects span few directions, and that is no fault in the call.
    rank = max(components.rank_of(values, floor), 1)
    count = components.count_components(min(nharm, rank), values) if values[0] > floor else 1
    basis, vectors = mean.basis, vectors[:, :count]
    vectors = vectors * orient(design_at(basis, grid_of(basis)) @ white @ vectors)
    curves = in_basis(like, basis, white @ own + mean.coefs.values[:, None])
    return PCAResult(
        components.as_components(like, basis, white @ vectors),
        components.label_components(values, "variance"),
        components.label_components(values[:count] / (values.sum() or 1), "share"),
        components.label_components(own.T @ vectors, "score", curves),
        mean,
        None,
        True,
        curves,
    )


def _subjects(curves: FData, codes: Array, levels: pd.Index, name: str) -> FData:
    """Return a curve for each cluster, with the coordinates that are the cluster's own."""
    table, first = table_of(curves), np.unique(codes, return_index=True)[1]
    coefs = table.drop_vars([key for key, c in table.coords.items() if table.dims[1] in c.dims])
    coords, dims = {"basis": coefs["basis"]}, ("basis", name)
    like = xr.DataArray(coefs.values[:, first], coords, dims, coefs.name, coefs.attrs)
    like = with_index(like, name, levels.rename(name))
    for key, coord in table.coords.items():
        if coord.dims == table.dims[1:] and key not in (name, table.dims[1]):
            kinds = labels_of(coord).factorize()[0]
            if np.array_equal(kinds, kinds[first][codes]):
                own = as_coordinate(labels_of(coord)[first])
                like = like.assign_coords({key: (name, own, coord.attrs)})
    return assemble(like, curves.basis, argument_of(curves), name)


@watched
def multilevel_pca(
    fit: Curves, cluster: Cluster, nharm: float | tuple[float, float] = 2
) -> MultilevelPCA:
    r"""Split the variation of curves into that between subjects and that within them.

    A curve is the mean, plus its subject's own function, plus one of its own. The covariances of
    the two come from an analysis of variance, so subjects may have different numbers of curves.
    Scores are best linear predictions: those of a subject with few curves are shrunk more.

    Parameters
    ----------
    fit : FData or fit
        Noise that smoothing has left in the curves counts as variation within subjects.
    cluster : str, or a label for each curve
        The coordinate that says which subject each curve is from.
    nharm : int, float, or a pair of them
        For both levels, or between and then within: the most harmonics, or the share of the
        level's variance that they must reach.

    Returns
    -------
    MultilevelPCA

    See Also
    --------
    pca_fd : For one curve from each subject.

    Notes
    -----
    Curve :math:`j` of subject :math:`i` is

    .. math::

        x_{ij} = \mu + u_i + v_{ij}.

    Here :math:`\mu` is the mean, and :math:`u_i` and :math:`v_{ij}` are uncorrelated. The harmonics
    are the eigenfunctions of their two covariances.

    See :doc:`/docs/methods/components`.

    References
    ----------
    Di, C.-Z., Crainiceanu, C. M., Caffo, B. S. and Punjabi, N. M. (2009). Multilevel functional
    principal component analysis. *The Annals of Applied Statistics*, 3, 458-488.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heat = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12)
    >>> round(fdf.multilevel_pca(heat, "region").icc, 1)
    0.8
    """
    curves = as_curves(fit, "fit", 3)
    warn_of(shrinkage_note(fit, "fit", 'use fregress(fit, "~ re(ID)"), or smooth without pool='))
    labels, name = labels_for(cluster, "cluster", cases_of(curves), {})
    (codes, levels), basis = labels.factorize(sort=True), curves.basis
    if not 1 < len(levels) < len(curves):
        raise ValueError(
            f"The {len(curves)} curves are in {len(levels)} cluster{'s' * (len(levels) > 1)}, so "
            "the two levels cannot be told apart; give several subjects, some with several "
            "curves, or use pca_fd."
        )
    counts = nharm if isinstance(nharm, tuple | list) else (nharm, nharm)
    if len(counts) != 2:
        raise ValueError(f"nharm={nharm!r} is not allowed; give one, or a pair: between, within.")
    components.check_size(basis.nbasis)
    advice = "The basis functions are not independent on this range; use a smaller basis."
    white = whitener(penalty_triangle(basis, 0), advice, independent_span(basis))
    z = white.T @ dense(inner_products(basis, basis)) @ table_of(curves).values
    between, within, centre, own = _split(z, codes)
    floor, mean, shared = 1e-26 * np.mean(z**2) * len(z), curves.mean(), max(between.trace(), 0)
    if shared + within.trace() <= floor:
        raise ValueError("The curves do not vary, so they have no components; give others.")
    subjects = _subjects(curves, codes, levels, name or "cluster")
    return MultilevelPCA(
        _level(between, white, own, subjects, mean, counts[0], floor),
        _level(within, white, z - centre - own[:, codes], curves, mean, counts[1], floor),
        float(shared / (shared + within.trace())),
    )
