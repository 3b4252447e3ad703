"""linmod: curves on curves, through a coefficient surface."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from .._support.aliases import Grid, Panels, Weights
from .._support.arrays import Array
from .._support.checks import DependenceWarning, choice, number, warn_of, within_limit
from .._support.progress import watched
from .._support.reported import Labels, Reported, plot_method
from ..basis.approximate import modest_basis
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, FDPar, as_basis, usual_lfd
from ..basis.floats import design_at, grid_of, independent_span, penalty_triangle, same_range
from ..basis.integration import squared_norms
from ..basis.lfd import Lfd, Operator
from ..fdata import arithmetic
from ..fdata.access import argument_of, curve_dim_of, curve_labels, in_basis, table_of
from ..fdata.alignment import paired
from ..fdata.bivariate import BiFData, labelled_surface
from ..fdata.components import Curves, as_curves, check_size
from ..fdata.core import FData, assemble
from ..inference import dependence
from ..inference.dependence import Cluster, Dependence, Serial
from ..inference.surfaces import SurfaceTerm
from ..smoothing.fit import shrinkage_note
from ..solvers.engine.surface import SurfaceModel
from ..solvers.spectrum import Spectrum, decompose
from .cases import as_weights, find_cases
from .penalties import columns_in
from .readings import extrapolation_note

_LARGEST_DEFAULT = 40  # functions along one argument of the surface


def mean_square(fd: FData, weights: Array) -> float:
    """Return the weighted mean of the curves' integrated squares."""
    return float(squared_norms(fd.basis, table_of(fd).values) @ weights / weights.sum())


def mean_curve(fd: FData, weights: Array) -> FData:
    """Return the weighted mean of the curves."""
    return in_basis(fd, fd.basis, table_of(fd).values @ weights / weights.sum(), fd.mean().coefs)


@dataclass(frozen=True)
class SurfaceTerms:
    """Each pair is for the covariate and then the response, whose curves are in one order."""

    curves: tuple[FData, FData]
    bases: tuple[BasisSystem, ...]
    lfds: tuple[Lfd, ...]
    weights: Array
    dependence: Dependence | None

    @cached_property
    def means(self) -> list[FData]:
        """The two mean curves."""
        return [mean_curve(fd, self.weights) for fd in self.curves]

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """Each basis' orthonormal directions, by roughness."""
        s, t = (
            decompose(penalty_triangle(b, 0), penalty_triangle(b, lfd), independent_span(b))
            for b, lfd in zip(self.bases, self.lfds, strict=True)
        )
        # Each function of t gets its own variance, so rounding must not choose among equals.
        x = grid_of(self.bases[1])
        return [s, replace(t, design=design_at(self.bases[1], x)).canonical(x)]

    @cached_property
    def model(self) -> SurfaceModel:
        """The problem in plain arrays."""
        sides = zip(self.curves, self.means, self.bases, self.spectra, strict=True)
        x, y = (
            np.sqrt(self.weights)[:, None] * columns_in(basis, fd - mean) @ spectrum.directions
            for fd, mean, basis, spectrum in sides
        )
        found = self.dependence
        more = () if found is None else (found.folds, found.whitener, found.sandwich)
        s, t = (spectrum.roughness for spectrum in self.spectra)
        return SurfaceModel(x, y, self.weights / self.weights.sum(), s, t, *more)

    def cv_rmse(self, lam: tuple[float, float]) -> float:
        """Return the root of the mean integrated squared error of curves that are left out."""
        model, centred = self.model, self.curves[1] - self.means[1]
        # What of the response lies outside its basis is predicted by its mean alone.
        whole = self.weights * squared_norms(centred.basis, table_of(centred).values)
        outside = np.maximum(whole - np.sum(model.y**2, axis=1), 0) / (1 - model.shares) ** 2
        error = model.errors(lam[0], np.array(lam[1:]))[0] + outside.sum()
        return float(np.sqrt(error / self.weights.sum()))

    def covariance(self, lam: tuple[float, float]) -> tuple[Array, float]:
        """Return that of the bases' coefficients, s x t x s x t, and its degrees of freedom."""
        sizes = [basis.nbasis for basis in self.bases]
        within_limit("The surface's covariance", "use smaller bases", 4, *sizes, *sizes)
        root = self.model.hat_root(*lam)
        # The directions that the fit follows most closely; the first is the mean's.
        followed = root.T[1 : 1 + max(round(np.sum(root**2)) - 1, 1)]
        dof = self.model.sandwich(*lam).together(followed)
        if self.dependence is not None and np.isnan(dof):
            raise self.dependence.no_residuals("the surface")
        s, t = (spectrum.directions for spectrum in self.spectra)
        inner = self.model.covariance(*lam)
        return np.einsum("ak,bl,kljm,cj,dm->abcd", s, t, inner, s, t, optimize=True), dof


class SurfaceRegression(Reported):
    """The result of `linmod`.

    Attributes
    ----------
    alpha : FData
        The intercept.
    beta : BiFData
        Over the covariate's argument, and then the response's.
    lam : tuple
        The smoothing parameters along those two.
    df : float
        The surface's effective number of coefficients.
    cv_rmse : float
        The root of the mean integrated squared error in predicting a curve that is left out.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> hip, knee = (fdf.smooth_basis(angle) for angle in fdf.datasets.gait().values())
    >>> fdf.linmod(knee, hip).beta([0.1, 0.5], [0.2, 0.4, 0.6]).shape
    (2, 3)
    """

    alpha: FData
    beta: BiFData
    lam: tuple[float, float]
    df: float
    cv_rmse: float
    _response: FData
    _covariate: FData
    _weights: Array
    _dependence: Dependence | None
    _notes: tuple[str, ...]
    _lfds: tuple[Lfd, ...] | None

    _title = "Regression of functions on functions"

    def predict(self, x: Curves) -> FData:
        """Return the expected curves of new cases.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip, knee = (fdf.smooth_basis(angle).fd for angle in fdf.datasets.gait().values())
        >>> len(fdf.linmod(knee[:30], hip[:30]).predict(hip[30:]))
        9
        """
        new, beta, y = as_curves(x, "x"), self.beta, self._response
        effect = beta.tbasis, (columns_in(beta.sbasis, new) @ beta.coefs.values).T
        basis, coefs = arithmetic.add(effect, (self.alpha.basis, self.alpha.coefs.values[:, None]))
        like = new.coefs.drop_attrs(deep=False).rename(y.coefs.name).assign_attrs(y.coefs.attrs)
        owner = assemble(like, new.basis, argument_of(y), curve_dim_of(new))
        return in_basis(owner, basis, coefs.reshape(-1, *like.shape[1:]))

    @cached_property
    def fitted(self) -> FData:
        """The fitted curves."""
        own = self.predict(self._covariate)
        return in_basis(self._response, own.basis, own.coefs.values)

    @property
    def residuals(self) -> FData:
        """The responses less the fitted curves."""
        return self._response - self.fitted

    @property
    def _total(self) -> float:
        y = self._response
        return mean_square(y - mean_curve(y, self._weights), self._weights) or np.inf

    @property
    def r2(self) -> float:
        """The share of the integrated variance about the mean curve that is fitted."""
        return 1 - mean_square(self.residuals, self._weights) / self._total

    @cached_property
    def _covariance(self) -> tuple[Array, float]:
        bases = self.beta.sbasis, self.beta.tbasis
        lfds = self._lfds or tuple(map(usual_lfd, bases))
        curves = self._covariate, self._response
        terms = SurfaceTerms(curves, bases, lfds, self._weights, self._dependence)
        if self._lfds is None and not np.isclose(terms.model.solve(*self.lam)[1], self.df):
            raise ValueError("This model was saved without its penalties; fit it again for a band.")
        return terms.covariance(self.lam)

    @property
    def _term(self) -> SurfaceTerm:
        return SurfaceTerm(self.beta, *self._covariance, "Surface", 1)

    @property
    def cov(self) -> xr.DataArray:
        """The covariance of `beta`'s coefficients, s x t x s x t, as `band` uses it."""
        indexes = [self.beta.coefs.get_index(dim) for dim in self.beta.coefs.dims]
        names = "basis", "basis_2", "basis_3", "basis_4"
        coords = {name: own.values for name, own in zip(names, indexes * 2, strict=True)}
        return xr.DataArray(self._covariance[0].copy(), coords, names, "cov")

    @property
    def se(self) -> xr.DataArray:
        """The standard errors of `beta`'s coefficients. For those of its values, see `band`."""
        variances = np.einsum("abab->ab", self._covariance[0])
        return self.beta.coefs.copy(data=np.sqrt(variances.clip(0))).rename("se")

    def band(
        self, s: Grid = None, t: Grid = None, level: float = 0.95, simultaneous: bool = False
    ) -> xr.Dataset:
        """Return the surface with a confidence band, on the grid `s` x `t`.

        The band allows for as much smoothing bias as the data leave possible. It respects
        ``cluster`` and ``serial``.

        Parameters
        ----------
        s, t : scalar or sequence, optional
            The covariate's argument and the response's; 51 points of each by default.
        level : float
        simultaneous : bool
            Hold the whole surface at once, and not each point on its own.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip, knee = (fdf.smooth_basis(angle) for angle in fdf.datasets.gait().values())
        >>> fdf.linmod(knee, hip).band([0.1, 0.5], [0.2, 0.4, 0.6]).lower.shape
        (2, 3)
        """
        return self._term.band(s, t, level, simultaneous)

    @plot_method("overview", "intercept", "surface")
    def plot(
        self,
        level: float | None = None,
        simultaneous: bool = False,
        *,
        kind: str = "overview",
        t: Grid = None,
        ax: Panels = None,
        **labels: Unpack[Labels],
    ) -> Any:
        """Draw the "intercept", at the points `t`, and the "surface", or one of these.

        Given a `level`, the surface is hatched where its `band` holds 0.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> hip, knee = (fdf.smooth_basis(angle) for angle in fdf.datasets.gait().values())
        >>> figure = fdf.linmod(knee, hip).plot(0.95)
        """
        from ..plotting.style import draw_kinds, finish

        def surface(panel: Any) -> Any:
            if level is None:
                self.beta.plot(ax=panel, title="Coefficient surface")
            else:
                self._term.plot(level, simultaneous, ax=panel)
            x = self._covariate.coefs.name or "covariate"
            y = self._response.coefs.name or "response"
            return finish(panel, f"{panel.get_xlabel()} of {y}", f"{panel.get_ylabel()} of {x}")

        kinds = {"intercept": lambda panel: self.alpha.plot(t=t, ax=panel, title="Intercept")}
        return draw_kinds(kinds | {"surface": surface}, kind, ax)

    def _estimates(self, t: Grid) -> dict[str, Any]:
        return super()._estimates(t) | {"beta": self.band(None, t)}

    def _facts(self) -> dict[str, Any]:
        how = "leaving one out" if self._dependence is None else "cross-validated"
        return {
            "Response": self._response.coefs.name or "y",
            "Covariate": self._covariate.coefs.name or "x",
            "Curves": len(self._response),
            **({} if self._dependence is None else self._dependence.facts),
            "df": self.df,
            "lam, covariate's argument": self.lam[0],
            "lam, response's argument": self.lam[1],
            "R^2": self.r2,
            f"R^2, {how}": 1 - self.cv_rmse**2 / self._total,
        }

    def _remarks(self) -> list[str]:
        return list(self._notes)


def _pair(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name}={value!r} is not allowed; give one, or a pair for s and t.")
    return value[0], value[1]


def _side(like: BasisSystem, given: Any, lam: Any, lfd: Any) -> tuple[BasisSystem, Lfd, Any]:
    """Return one argument's basis, its operator, and its lam or the name of a criterion."""
    if given is None:
        given = like if like.nbasis <= _LARGEST_DEFAULT else modest_basis(like, _LARGEST_DEFAULT)
    basis = as_basis(given)
    same_range(like, basis)
    check_size(basis.nbasis)
    own = given if isinstance(given, FDPar) else FDPar(basis, usual_lfd(basis), "reml")
    lam = own.lam if lam is None else lam
    lam = choice(lam, "lam", ["reml", "cv"]) if isinstance(lam, str) else number(lam, "lam")
    return basis, own.lfd if lfd is None else Lfd(lfd), lam


@watched
def linmod(
    y: Curves,
    x: Curves,
    sbasis: BasisLike | None = None,
    tbasis: BasisLike | None = None,
    *,
    lam: float | Literal["reml", "cv"] | tuple[Any, Any] | None = None,
    lfd: Operator | tuple[Operator, Operator] | None = None,
    weights: Weights | None = None,
    cluster: Cluster = None,
    serial: Serial = None,
    progress: bool | None = None,
) -> SurfaceRegression:
    r"""Regress curves on curves: ``y_i(t) = α(t) + ∫ x_i(s) β(s, t) ds``.

    The surface's roughness is penalised along each argument. It is determined by the data only in
    the directions in which the covariates vary; the penalty settles the rest.

    Parameters
    ----------
    y, x : FData or fit
        The response comes first, as in `fregress`. They are matched by label, and their ranges
        may differ.
    sbasis, tbasis : BasisSystem or FDPar, optional
        For the surface: by default those of `x` and `y`. One with over 40 functions gives way to
        40 B-splines, or to 39 Fourier functions if it is periodic.
    lam : float, "reml", "cv", or a pair of them, default "reml"
        For s and for t. Cross-validation leaves out one curve at a time.
    lfd : int, Lfd, or a pair of them, default 2
    weights : one positive number for each case, optional
    cluster, serial : as in `fregress`
        The band allows for them. Cross-validation then leaves out whole subjects, or stretches of
        the series, and may raise REML's choice.
    progress : as in `smooth_basis`

    Returns
    -------
    SurfaceRegression

    See Also
    --------
    fregress : For a covariate that acts only at the same point.

    Notes
    -----
    Let :math:`e_i` be the error curve of case :math:`i`, and :math:`w_i` its weight. Let
    :math:`L_s` and :math:`L_t` be `lfd` along the two arguments. The surface minimises

    .. math::

        \sum_i w_i \int e_i^2 + \lambda_s \iint (L_s \beta)^2 + \lambda_t \iint (L_t \beta)^2.

    REML gives each of the response's directions its own error variance. That form of it, and the
    band's allowance for bias, are this package's own.

    See :doc:`/docs/methods/regression`.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Reiss, P. T. and Ogden, R. T. (2009). Smoothing parameter selection for a class of
    semiparametric linear models. *Journal of the Royal Statistical Society B*, 71, 505-523.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> hip, knee = (fdf.smooth_basis(angle) for angle in fdf.datasets.gait().values())
    >>> fdf.linmod(knee, hip).r2 > 0.5
    True
    """
    response, covariate = as_curves(y, "y", 3), as_curves(x, "x", 3)
    covariate = paired(covariate, response, "x")
    cases = find_cases({"y": response, "x": covariate}, {"weights": weights})
    dependent = dependence.read_dependence(cases, cluster, serial)
    sizes, curves = as_weights(weights, curve_labels(response)), (covariate, response)
    given = zip(curves, (sbasis, tbasis), _pair(lam, "lam"), _pair(lfd, "lfd"), strict=True)
    bases, lfds, lams = zip(*(_side(fd.basis, *rest) for fd, *rest in given), strict=True)
    terms = SurfaceTerms(curves, bases, lfds, sizes, dependent)
    model, means = terms.model, terms.means
    if np.linalg.norm(model.x) ** 2 <= 1e-24 * mean_square(covariate, sizes) * sizes.sum():
        raise ValueError("The curves of x do not vary, so they explain nothing; give others.")
    if lams[0] == 0 and len(model.sizes) < model.x.shape[1]:
        raise ValueError(
            f"The design is singular: x varies in {len(model.sizes)} directions, and sbasis "
            f"has {bases[0].nbasis} functions. Give it a penalty, or a smaller basis."
        )
    chosen = model.choose(*lams)
    inner, df = model.solve(*chosen)
    coefs = terms.spectra[0].directions @ inner @ terms.spectra[1].directions.T
    level = bases[1], -(columns_in(bases[0], means[0]) @ coefs)[0]
    alpha = in_basis(means[1], *arithmetic.add((response.basis, means[1].coefs.values), level))
    arguments = argument_of(covariate), argument_of(response)
    beta = labelled_surface("coefficient", coefs, bases, arguments)
    notes = []
    if dependent is None:
        hat_root, size = model.hat_root(*chosen), np.abs(model.y).max()
        labelled = dependence.coordinates_of(cases)
        notes = dependence.dependence_note(model.residuals(*chosen), hat_root, labelled, size)
    shrunken = shrinkage_note(y, "y", "fregress with ff() fits the readings")
    notes = warn_of(notes, DependenceWarning) + warn_of(extrapolation_note("x", x) + shrunken)
    kept = response, covariate, sizes, dependent, tuple(notes), lfds
    return SurfaceRegression(alpha, beta, chosen, df, terms.cv_rmse(chosen), *kept)
