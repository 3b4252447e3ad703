"""Functional canonical correlation."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Color, Grid, Panels
from .._support.arrays import Array, dense, orient, triangle
from .._support.checks import integer, warn, warn_of
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike
from ..basis.floats import design_at, grid_of, independent_span, penalty_triangle
from ..basis.integration import inner_products
from ..basis.lfd import Operator
from ..fdata.alignment import paired
from ..fdata.components import Curves, as_components, as_curves, as_par, label_components
from ..fdata.core import FData
from ..smoothing.fit import shrinkage_note
from ..solvers.spectrum import whitener

_UNSEEN = 1e-9  # of the curves' spread: less than this in some direction is rounding
_BY_CHANCE = 0.9  # a correlation that would impress, were it not to be expected
_REMEDY = "give a penalty, as in FDPar(basis, 2, lam), or a smaller basis."


class CCAResult(Reported):
    """The result of `cca_fd`.

    Attributes
    ----------
    corr : DataArray
        All the canonical correlations, which the penalties lower.
    weight1, weight2 : FData
        The weight functions. As in R, each has coefficients of length 1.
    scores1, scores2 : DataArray
        Curve x pair.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> gait, basis = fdf.datasets.gait(), fdf.create_fourier_basis((0, 1), 5)
    >>> hip, knee = fdf.smooth_basis(gait.hip, basis), fdf.smooth_basis(gait.knee, basis)
    >>> fdf.cca_fd(hip, knee).scores1.dims
    ('child', 'pair')
    """

    corr: xr.DataArray
    weight1: FData
    weight2: FData
    scores1: xr.DataArray
    scores2: xr.DataArray

    _title = "Functional canonical correlation"

    @plot_method("overview", "first", "second", "scores")
    def plot(
        self,
        kind: str = "overview",
        *,
        t: Grid = None,
        color: Color = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the "first" and "second" weights and the first pair's "scores", or one of these.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> gait, basis = fdf.datasets.gait(), fdf.create_fourier_basis((0, 1), 5)
        >>> hip, knee = fdf.smooth_basis(gait.hip, basis), fdf.smooth_basis(gait.knee, basis)
        >>> figure = fdf.cca_fd(hip, knee).plot()
        """
        from ..plotting.charts import draw_scores
        from ..plotting.style import draw_kinds, finish

        def scores(panel: Any) -> Any:
            both = np.column_stack([self.scores1[:, 0], self.scores2[:, 0]])
            draw_scores(self.scores1[:, [0, 0]].copy(data=both), color=color, ax=panel)
            title = f"Pair 0, correlation {float(self.corr[0]):.2f}"
            return finish(panel, "first score", "second score", title)

        def weights(fd: FData, which: str) -> Any:
            title = f"{which} weight functions"
            return lambda ax: fd.plot(t=t, ax=ax, ylabel="weight", title=title)

        kinds = {"first": weights(self.weight1, "First"), "second": weights(self.weight2, "Second")}
        return draw_kinds(kinds | {"scores": scores}, kind, ax)

    def _frames(self) -> dict[str, pd.DataFrame]:
        plain = xr.corr(self.scores1, self.scores2, self.scores1.dims[:1]).to_series()
        columns = {"penalised": self.corr.to_series()[: len(plain)], "of the scores": plain}
        return {"Correlations": pd.DataFrame(columns)}

    def _facts(self) -> dict[str, Any]:
        first = float(self.corr[0])
        return {"Curves": len(self.scores1), "Pairs": len(self.weight1), "First correlation": first}


def _whitener(root: Array, probes: Array, basis: BasisSystem, name: str) -> Array:
    """Return weights of unit penalised variance, apart from those that give every curve 0.

    A default smooth has more basis functions than points, so there always are some of those.
    """
    span = independent_span(basis)
    with suppress(ValueError):
        return whitener(root, "", span)
    advice = f"The basis of {name} is singular; give another."
    unit = whitener(penalty_triangle(basis, 0), advice, span)
    _, sizes, turn = np.linalg.svd(triangle(root @ unit), full_matrices=False)
    seen = sizes > max(_UNSEEN * np.linalg.norm(probes @ unit), 1e-15 * sizes[0])
    if not seen.any():
        raise ValueError(f"The curves that {name} weighs do not vary; give curves that differ.")
    return unit @ turn[seen].T / sizes[seen]


@watched
def cca_fd(
    fd1: Curves,
    fd2: Curves,
    ncan: int = 2,
    ccafdpar1: BasisLike | None = None,
    ccafdpar2: BasisLike | None = None,
    centerfns: bool = True,
    *,
    lam: float | None = None,
    lfd: Operator | None = None,
) -> CCAResult:
    r"""Find pairs of weight functions whose scores on two sets of curves are most correlated.

    Parameters
    ----------
    fd1, fd2 : FData or fit
        Two curves for each case, matched by label. Their ranges may differ.
    ncan : int
        The number of pairs.
    ccafdpar1, ccafdpar2 : BasisSystem or FDPar, optional
        The weight functions' bases and penalties. A penalty is nearly always needed, since
        flexible weights can correlate anything. The second defaults to the first, where the
        ranges agree.
    centerfns : bool
        Whether to subtract the means first.
    lam, lfd : optional
        The penalty's weight and operator, in place of those in both `FDPar` objects.

    Returns
    -------
    CCAResult

    See Also
    --------
    linmod : To predict one curve from the other.
    pca_fd : For one set of curves.

    Notes
    -----
    For the two curves :math:`x` and :math:`y` of a case, the weight functions :math:`\xi` and
    :math:`\eta` maximise

    .. math::

        \frac{\operatorname{cov}(\int \xi x, \int \eta y)^2} {(\operatorname{var} \int \xi x +
        \lambda_1 \int (L\xi)^2) (\operatorname{var} \int \eta y + \lambda_2 \int (L\eta)^2)}.

    See :doc:`/docs/methods/components`.

    References
    ----------
    Leurgans, S. E., Moyeed, R. A. and Silverman, B. W. (1993). Canonical correlation analysis when
    the data are curves. *Journal of the Royal Statistical Society B*, 55, 725-740.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> hip, knee = (fdf.smooth_basis(angle) for angle in fdf.datasets.gait().values())
    >>> bool(fdf.cca_fd(hip, knee, 2, fdf.FDPar(hip.basis, 2, 1e-3)).corr[0] > 0.7)
    True
    """
    first, second = as_curves(fd1, "fd1", 3), as_curves(fd2, "fd2", 3)
    remedy = "to relate two sets of curves, use fregress with ff(), or smooth without pool="
    warn_of(shrinkage_note(fd1, "fd1", remedy) or shrinkage_note(fd2, "fd2", remedy))
    second, n = paired(second, first, "fd2"), len(first)
    if ccafdpar2 is None and first.basis.rangeval == second.basis.rangeval:
        ccafdpar2 = ccafdpar1
    sides, free = [], 0
    for fd, given, name in ((first, ccafdpar1, "ccafdpar1"), (second, ccafdpar2, "ccafdpar2")):
        par = as_par(given, fd.basis, name, lam, lfd)
        coefs = (fd.center() if centerfns else fd).coefs.values
        probes = coefs.T @ dense(inner_products(fd.basis, par.basis))
        root = np.vstack([probes / np.sqrt(n), penalty_triangle(par.basis, par.lfd, par.lam)])
        white = _whitener(root, probes / np.sqrt(n), par.basis, name)
        sides.append((fd, par.basis, probes, white))
        free += 0 if par.lam else white.shape[1]
    if free >= n:
        raise ValueError(
            f"With {free} unpenalised coefficients and {n} curves the first correlation is 1 "
            f"whatever the data; {_REMEDY}"
        )
    scores1, scores2 = (probes @ white for _, _, probes, white in sides)
    left, corr, right = np.linalg.svd(scores1.T @ scores2 / n, full_matrices=False)
    # The edge of the correlations of unrelated scores (Wachter 1980), at these effective sizes.
    a, b = (np.sum(own**2) / n / (n - 1) for own in (scores1, scores2))
    chance = np.sin(min(np.arcsin(np.sqrt(np.minimum([a, b], 1))).sum(), np.pi / 2))
    if min(chance, corr[0]) > _BY_CHANCE:
        warn(
            f"With so many free coefficients for {n} curves, unrelated ones would correlate by "
            f"about {chance:.2f}, so {corr[0]:.2f} says little; raise lam, or use a smaller basis."
        )
    if integer(ncan, "ncan", 1) > (most := min(len(corr), n - 1)):
        raise ValueError(f"ncan={ncan} is more than these curves allow; give at most {most}.")
    weights = [sides[0][3] @ left[:, :ncan], sides[1][3] @ right[:ncan].T]
    signs = orient(design_at(sides[0][1], grid_of(sides[0][1])) @ weights[0])
    functions, scores = [], []
    for (fd, basis, probes, _), coefs in zip(sides, weights, strict=True):
        coefs = coefs * signs / np.linalg.norm(coefs, axis=0)
        functions.append(as_components(fd, basis, coefs, "pair"))
        scores.append(label_components(probes @ coefs, "score", fd, "pair"))
    correlations = label_components(corr, "correlation", dim="pair")
    return CCAResult(correlations, functions[0], functions[1], scores[0], scores[1])
