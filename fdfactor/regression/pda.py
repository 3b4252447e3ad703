"""pda_fd: the linear differential equation that curves nearly obey."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from .._support.aliases import Grid, Panels
from .._support.checks import integer, warn
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.approximate import modest_basis
from ..basis.fdpar import BasisLike, FDPar, Lam
from ..basis.floats import grid_of, highest_penalty, is_cycle
from ..basis.lfd import Lfd, Operator
from ..fdata import arithmetic
from ..fdata.access import curve_labels, in_basis, table_of, values_at
from ..fdata.components import Curves, as_components, as_curves, check_size
from ..fdata.core import FData
from ..fdata.labels import match_labels
from ..smoothing.posing import rule_of
from ..solvers.lam import Rule
from .cases import find_cases, named
from .covariates import Recipe
from .curve_terms import CurveTerms
from .penalties import term_par

_FLAT = 0.3  # of a derivative's root mean square; D^2 at the ends of a default smooth is 0.1 to 0.2


def _flattened(source: Any, top: FData, order: int) -> bool:
    """Tell it from a fit's penalty; bare curves show it by a derivative that dies at both ends."""
    if hasattr(source, "lfd") and hasattr(source, "lam"):
        return bool(np.any(source.lam) and 0 < source.lfd.order <= order)
    sizes = np.mean(values_at(top, grid_of(top.basis, 101)) ** 2, axis=1)
    return bool(sizes[[0, -1]].max() < _FLAT**2 * sizes.mean())


class PDAResult(Reported):
    """The result of `pda_fd`.

    Attributes
    ----------
    weights : FData
        ``w_j``, along ``order``.
    forcing : dict of FData
        ``a_k``, by the name of each forcing function.
    lam : float
        The smoothing parameter of the first weight.
    r2 : float
        The share of the highest derivative's integrated square that the equation accounts for.
    residuals : FData
        What each curve leaves of the equation.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> wave = fdf.FData([0, 1, 2], fdf.create_fourier_basis((0, 6.283185307179586), 3))
    >>> fdf.pda_fd(wave).weights(1).values.round(8) + 0
    array([1., 0.])
    """

    weights: FData
    forcing: dict[str, FData]
    lam: float
    r2: float
    residuals: FData

    _title = "Principal differential analysis"

    @property
    def lfd(self) -> Lfd:
        """The operator ``D^m + Σ w_j D^j``, for use as a penalty or with `FData.deriv`."""
        return Lfd(list(self.weights))

    @plot_method("overview")
    def plot(
        self, kind: str = "overview", *, t: Grid = None, ax: Panels = None, **labels: Unpack[Labels]
    ) -> Any:
        """Draw each weight, each forcing coefficient and the residuals; return the figure.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip = fdf.smooth_basis(fdf.datasets.gait().hip, fdf.create_fourier_basis((0, 1), 11))
        >>> figure = fdf.pda_fd(hip).plot()
        """
        from ..plotting.style import finish, panel_grid

        names = ["x", "D x", *(f"D^{j} x" for j in range(2, len(self.weights)))]
        parts = {f"Weight of {name}": fd for name, fd in zip(names, self.weights, strict=False)}
        parts |= {f"Coefficient of {name}": fd for name, fd in self.forcing.items()}
        figure, axes = panel_grid(len(parts) + 1, ax)
        for panel, (title, fd) in zip(axes, parts.items(), strict=False):
            finish(fd.plot(t=t, ax=panel, color="black"), title=title)
        self.residuals.plot(t=t, ax=axes[len(parts)], title="Residuals")
        return figure

    def _facts(self) -> dict[str, Any]:
        return {
            "Curves": len(self.residuals),
            "Operator": str(self.lfd),
            "Forcing": ", ".join(self.forcing) or "none",
            "Basis functions": self.weights.basis.nbasis,
            "lam": self.lam,
            "R^2": self.r2,
        }


@watched
def pda_fd(
    fd: Curves,
    order: int = 2,
    basis: BasisLike | None = None,
    *,
    forcing: Curves | Mapping[str, Curves] | None = None,
    lam: Lam | None = None,
    lfd: Operator | None = None,
    progress: bool | None = None,
) -> PDAResult:
    r"""Estimate the equation ``D^m x + Σ w_j(t) D^j x = Σ a_k(t) u_k(t)``, with j below m.

    It is least squares on the curves' derivatives, so smooth the data with a penalty of order
    ``m + 2``, in B-splines of order ``m + 4`` or a Fourier basis.

    Parameters
    ----------
    fd : FData or fit
    order : int
        m.
    basis : BasisSystem or FDPar, optional
        For the weights. By default 12 cubic B-splines, or 11 Fourier functions for periodic curves.
        Unless there are two more curves than terms, the default is a constant.
    forcing : FData, or a mapping of them, optional
        The ``u_k``: one curve for all, or one for each, matched by label.
    lam, lfd, progress : as in `fregress`
        Cross-validation leaves out whole curves.

    Returns
    -------
    PDAResult

    Warns
    -----
    FitWarning
        If the curves were smoothed with a penalty that flattens ``D^m x``.

    See Also
    --------
    Lfd : The operator that the result gives.
    fregress : The same least squares, for any response.

    Notes
    -----
    Over the curves :math:`x_i`, the functions :math:`w_j` and :math:`a_k` minimise

    .. math::

        \sum_i \int \Bigl(D^m x_i + \sum_{j < m} w_j D^j x_i - \sum_k a_k u_{ik}\Bigr)^2,

    plus a penalty on their roughness. Here :math:`D^j` is derivative :math:`j`.

    See :doc:`/docs/methods/regression`.

    References
    ----------
    Ramsay, J. O. (1996). Principal differential analysis: data reduction by differential operators.
    *Journal of the Royal Statistical Society B*, 58, 495-508.

    Examples
    --------
    >>> import numpy as np, fdfactor as fdf
    >>> t = np.linspace(0, 1, 60)
    >>> decay = fdf.data2fd(t, np.exp(-3 * t))
    >>> round(float(fdf.pda_fd(decay, 1).weights[0](0.5)), 3)
    3.0
    """
    curves, order = as_curves(fd, "fd"), integer(order, "order", 1)
    like, highest = curves.basis, highest_penalty(curves.basis)
    if highest is not None and order > highest:
        raise ValueError(
            f"The curves have no derivative beyond order {highest}; smooth them in B-splines with "
            f"norder={order + 4}."
        )
    inputs = {name: as_curves(value, "forcing") for name, value in named(forcing).items()}
    terms = order + len(inputs)
    if basis is None:
        rich = len(curves) >= terms + 2
        basis = modest_basis(like, 12) if rich else arithmetic.constant(like, np.ones(()))[0]
    tuning = rule_of(lam, None, "cv")
    if tuning.kind in ("reml", "gcv", "aic", "bic"):
        raise ValueError(f'pda_fd has no {tuning.kind.upper()}; use lam="cv", a grid or a number.')
    par = term_par(like, basis, tuning, lam is not None, lfd)
    check_size(terms * par.basis.nbasis)
    curves = curves[:]  # a single curve gets its dimension
    top = curves.deriv(order)
    if not is_cycle(like) and _flattened(fd, top, order):
        warn(
            f"A penalty on a derivative of order {order} or less pulls D^{order} x to 0 at the "
            "ends, as in these curves, and the weights follow it. Smooth the data with "
            f"lfd={order + 2}, in B-splines with norder={order + 4}."
        )
    columns: dict[str, Any] = {f"D^{j}": -curves.deriv(j) for j in range(order)}
    for name, u in inputs.items():
        each = np.zeros(len(curves), int)
        if len(u) > 1:
            each = match_labels(curve_labels(curves), curve_labels(u), name)
        columns[f"u {name}"] = in_basis(curves, u.basis, table_of(u).values[:, each])
    cases = find_cases({"fd": curves})
    recipe = Recipe("~ 0", {}, tuple(columns))
    pars: dict[str, FDPar | None] = dict.fromkeys(columns, par)
    rule = Rule("cv") if tuning.kind == "fixed" else tuning
    design = CurveTerms(cases, top, recipe, columns, pars, np.ones(len(curves)), rule)
    coefs, design = design.least_squares()
    coefs = coefs.reshape(len(columns), -1).T
    found = as_components(curves, par.basis, coefs, "order")
    weights, gains = found[:order], dict(zip(inputs, found[order:] if inputs else (), strict=True))
    left = curves.deriv(Lfd(list(weights)))
    for name, gain in gains.items():
        left = left - columns[f"u {name}"] * gain
    settled = design.pars["D^0"]
    assert isinstance(settled, FDPar)
    left = in_basis(left, left.basis, left.coefs.values, top.coefs)
    missed, total = (float(np.sum(own.norm().values ** 2)) for own in (left, top))
    return PDAResult(weights, gains, settled.lam, 1 - missed / (total or np.inf), left)
