"""Transformers for scikit-learn's pipelines. A row is a curve, and NaN is a gap."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from ._support.aliases import Points
from ._support.arrays import Array
from ._support.checks import choice, optional
from ._support.dates import dates_unless_doubtful
from ._support.points import as_points
from .basis.fdpar import BasisLike, Lam
from .basis.lfd import Operator
from .components.pca import pca_fd
from .factor.api import smooth_basis_factor
from .fdata.core import FData
from .fdata.labels import ROLE
from .smoothing.api import smooth_basis
from .smoothing.noise import NoiseLike
from .smoothing.transform import Transformed

optional("sklearn", "sklearn", "fdfactor.sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone  # noqa: E402
from sklearn.utils import validation  # noqa: E402

__all__ = ["FunctionalPCA", "Smoother"]


def _points(X: Any, count: int) -> pd.Index:
    """Return the labels of X's columns if they are numbers or times, and else their positions."""
    columns = getattr(X, "columns", None)
    if isinstance(X, xr.DataArray):
        if X[X.dims[0]].attrs.get(ROLE) == "argument":
            raise ValueError(f"X has {X.dims[0]!r} in its rows, but a row is a curve; give X.T.")
        columns = X.indexes.get(X.dims[1])
    if (columns := pd.Index([] if columns is None else columns)).dtype.kind in "mM":
        return columns
    even = "the columns are taken as evenly spaced"
    for read in pd.to_numeric, lambda own: dates_unless_doubtful(own, "X", even), pd.to_timedelta:
        with suppress(ValueError, TypeError):
            if (points := read(columns)) is not None and len(points) and not points.hasnans:
                return points
    return pd.RangeIndex(count)


class _OnCurves(TransformerMixin, BaseEstimator):
    """What both transformers ask of their input."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any, fitting: bool, least_rows: int = 1) -> Array:
        """Return points x curves."""
        if not fitting:
            validation.check_is_fitted(self)
        checks: dict[str, Any] = {"dtype": float, "ensure_all_finite": "allow-nan"}
        if fitting:
            checks |= {"ensure_min_features": 2, "ensure_min_samples": least_rows}
        return validation.validate_data(self, X, reset=fitting, **checks).T

    def _names(self, input_features: Any) -> Array:
        """Return the names of the input's columns, after scikit-learn's checks of given ones."""
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)


class Smoother(_OnCurves):
    """Smooth each row, with settings that are learnt from the training rows alone.

    Parameters
    ----------
    argvals : sequence, optional
        The argument of each column. By default the labels of a table's or a DataArray's
        columns, if they are numbers or times, and else 0, 1, 2, ...
    basis, lam, df, lfd, robust, noise, pool : as in `fdfactor.smooth_basis`
    n_factors : int, str or None, default 0
        As in `fdfactor.smooth_basis_factor`, where None chooses the number. 0 is plain smoothing.
    deriv : int or Lfd
        The derivative to return.
    output : {"values", "coefs", "factors"}
        The smooth curves at `argvals`, their coefficients, or the factor scores.

    Attributes
    ----------
    result_ : SmoothResult or FactorResult
        The fit to the training rows.
    argvals_ : pandas.Index

    See Also
    --------
    FunctionalPCA : The scores of the smooth curves.
    fdfactor.SmoothResult.transform : What `transform` calls.

    Notes
    -----
    Fitting learns the basis, ``lam``, and any loadings, noise model and prior. Each new row is
    then smoothed under those, so its result does not depend on the other new rows.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> from fdfactor.sklearn import Smoother
    >>> heights = fdf.datasets.growth().height.T.to_pandas()
    >>> Smoother(deriv=1).fit(heights[:80]).transform(heights[80:]).shape
    (13, 31)
    """

    def __init__(
        self,
        argvals: Points | None = None,
        basis: BasisLike | None = None,
        *,
        lam: Lam | None = None,
        df: float | None = None,
        lfd: Operator | None = None,
        robust: bool = False,
        noise: NoiseLike = None,
        pool: bool = False,
        n_factors: Any = 0,
        deriv: Operator = 0,
        output: Literal["values", "coefs", "factors"] = "values",
    ) -> None:
        self.argvals, self.basis, self.lam, self.df, self.lfd = argvals, basis, lam, df, lfd
        self.robust, self.noise, self.pool, self.n_factors = robust, noise, pool, n_factors
        self.deriv, self.output = deriv, output

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a curves x points table; `y` is ignored."""
        choice(self.output, "output", ["values", "coefs", "factors"])
        if self.output == "factors" and self.n_factors == 0:
            raise ValueError('output="factors" needs factors; give n_factors.')
        values = self._read(X, True)
        found = _points(X, len(values))
        self.argvals_ = as_points(found if self.argvals is None else self.argvals, "argvals")
        options = {k: getattr(self, k) for k in ("lam", "df", "lfd", "robust", "noise", "pool")}
        smooth: Any = smooth_basis
        if self.n_factors != 0:
            smooth, options["n_factors"] = smooth_basis_factor, self.n_factors
        self.result_ = smooth(self.argvals_, values, self.basis, progress=False, **options)
        return self

    def _smooth(self, X: Any) -> Transformed:
        values = self._read(X, False)
        # scikit-learn compares only names that are text.
        if self.argvals is None:
            given = _points(X, len(values))
            if not (given.equals(pd.RangeIndex(len(values))) or (given == self.argvals_).all()):
                raise ValueError("X has other columns than in fit; give the same, in their order.")
        return self.result_.transform(values)

    def _curves(self, X: Any) -> FData:
        return self._smooth(X).fd.deriv(self.deriv)

    def transform(self, X: Any) -> Array:
        """Return the `output` of each row."""
        if self.output == "factors":
            return np.array(self._smooth(X).factors)
        curves = self._curves(X)
        return np.array(curves.coefs if self.output == "coefs" else curves(self.argvals_)).T

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that `transform` gives."""
        names: Any = self._names(input_features)
        if self.output == "factors":
            names = [f"factor{k}" for k in range(self.result_.n_factors)]
        elif self.output == "coefs":
            names = self.result_.fd[:1].deriv(self.deriv).basis.names
        elif not self.argvals_.equals(_points(pd.DataFrame(columns=names), len(names))):
            names = self.argvals_.astype(str)  # so that the next step finds its points
        return np.asarray(names, object)


class FunctionalPCA(_OnCurves):
    """Smooth each row, and return its scores on the training rows' principal components.

    Parameters
    ----------
    n_components : int or float, default 2
        The number of harmonics, or the share of variance that they must reach.
    argvals : as in `Smoother`
    smoother : Smoother, optional
        How rows become curves; ``Smoother()`` by default. Its ``deriv`` counts, and its ``output``
        does not. Where gaps are long, give ``Smoother(pool=True)``.

    Attributes
    ----------
    result_ : PCAResult
    smoother_ : Smoother
    components_ : ndarray
        Harmonics x points.
    mean_, explained_variance_, explained_variance_ratio_ : ndarray
    n_components_ : int

    See Also
    --------
    fdfactor.pca_fd : The analysis itself.

    Notes
    -----
    A score is the integral of a centred curve times a harmonic. So it does not depend on how
    densely a stretch of the argument was sampled, as those of scikit-learn's ``PCA`` do.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> from fdfactor.sklearn import FunctionalPCA
    >>> heights = fdf.datasets.growth().height.T.to_pandas()
    >>> FunctionalPCA(3).fit_transform(heights).shape
    (93, 3)
    """

    def __init__(
        self,
        n_components: float = 2,
        *,
        argvals: Points | None = None,
        smoother: Smoother | None = None,
    ) -> None:
        self.n_components, self.argvals, self.smoother = n_components, argvals, smoother

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a curves x points table; `y` is ignored."""
        self._read(X, True, 2)
        smoother = Smoother() if self.smoother is None else clone(self.smoother)
        if self.argvals is not None:
            smoother.set_params(argvals=self.argvals)
        self.smoother_ = smoother.fit(X)
        self.result_ = result = pca_fd(smoother._curves(X).dropna(), self.n_components)
        self.n_components_ = count = len(result.harmonics)
        self.components_ = np.array(result.harmonics(smoother.argvals_)).T
        self.mean_ = np.array(result.mean(smoother.argvals_))
        self.explained_variance_ = np.array(result.values)[:count]
        self.explained_variance_ratio_ = np.array(result.varprop)
        return self

    def transform(self, X: Any) -> Array:
        """Return curves x harmonics scores."""
        self._read(X, False)
        return np.array(self.result_.transform(self.smoother_._curves(X)))

    def inverse_transform(self, X: Any) -> Array:
        """Return the curves that have these scores, at the columns' arguments."""
        validation.check_is_fitted(self)
        return self.mean_ + validation.check_array(X) @ self.components_

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that `transform` gives."""
        self._names(input_features)
        return np.array([f"functionalpca{k}" for k in range(self.n_components_)], object)
