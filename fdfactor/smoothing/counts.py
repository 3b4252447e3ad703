"""smooth_basis with a family: reading counts and their sizes, fitting them, and the result."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import CurvePlot, Data, Grid, Panels, Points, Weights
from .._support.arrays import Array
from .._support.checks import CoverageWarning, choice, listing, number, warn_of, within_limit
from .._support.points import native
from .._support.reported import plot_method
from ..basis.base import BasisSystem
from ..basis.floats import domain_of
from ..basis.lfd import Lfd
from ..fdata import arithmetic
from ..fdata.access import with_coefs
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band, sizes_near, through_link
from ..observations import Observations, observe
from ..observations.values import nested
from ..solvers.dispersion import Dispersion
from ..solvers.engine.families import Binomial, Gaussian, Poisson
from ..solvers.rates import RateModel
from .fit import CurveFit
from .posing import check_basis, pose, read_options, report_empty
from .transform import like_fitted

Family: TypeAlias = Literal["gaussian", "binomial", "poisson"]
BY_NAME: dict[str, Any] = {"gaussian": Gaussian, "binomial": Binomial, "poisson": Poisson}
KNOWN_DOF = 1e8  # degrees of freedom, where the family fixes the variance
_SIZES = {"poisson": "exposure", "binomial": "trials"}
_CORRELATED = (
    "The residuals are serially correlated, so the bands are too narrow. Fit with "
    'noise="auto" to allow for that, or with a larger nbasis if the curves miss a sharp feature.'
)


def family_name(family: Any) -> str:
    """Return the name of a family, given that or statsmodels' object."""
    if not hasattr(family, "link"):
        return choice(family, "family", get_args(Family))
    name = choice(type(family).__name__.lower(), "family", get_args(Family))
    if type(family.link) is not type(type(family)().link):
        raise ValueError(f'Only the usual link of each family is offered; give family="{name}".')
    return name


def sizes_of(data: Observations) -> Array:
    """Return the exposure or the trials of each cell."""
    sizes = data.reading_weights
    return np.broadcast_to(1.0 if sizes is None else sizes, data.values.shape)


class RateResult(CurveFit):
    """The result of `smooth_basis` with a ``family``.

    Attributes
    ----------
    fd : FData
        The rates per unit of exposure, or the probabilities, in a spline that matches them to
        about ten digits.
    link : FData
        Their logarithms, or log odds, in the basis of the fit.
    family : str
    lfd : Lfd
    lam : float
    df : float
        The mean of the curves' degrees of freedom.
    deviance : float
    dispersion : float
        The counts' variance over the family's, on average. It is 1 unless they clearly vary more.
        The summary says how it grows with the mean.
    notes : tuple of str

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis(range(8), [0, 1, 0, 2, 3, 2, 6, 7], family="poisson")
    >>> round(float(fit.fitted.sum()), 6)
    21.0
    """

    link: FData
    family: str
    lfd: Lfd
    lam: float
    df: float
    deviance: float
    dispersion: float
    notes: tuple[str, ...]
    _noise: Dispersion
    _weighted: bool
    _correlated: bool  # the residuals are, and the dispersion does not allow for it

    _title = "Smoothing of counts"

    @property
    def basis(self) -> BasisSystem:
        """The basis of `link`."""
        return self.link.basis

    @cached_property
    def _family(self) -> Any:
        return BY_NAME[self.family]

    @property
    def _coefs(self) -> Array:
        return self.link.coefs.values.reshape(self.basis.nbasis, -1)

    @property
    def _kept(self) -> Observations:
        sizes = np.where(sizes_of(self._data) > 0, sizes_of(self._data), np.nan)
        rates = self._data.like_data(self._data.values / sizes).drop_attrs(deep=False)
        return replace(self._data, array=rates.rename(self.fd.coefs.name))

    @property
    def _rates(self) -> Array:
        return self._family.mean(self._data.at_cells(self.basis, self._coefs))

    @property
    def fitted(self) -> xr.DataArray:
        """The expected counts: the rates times the exposures, or the probabilities the trials."""
        sizes, gaps = sizes_of(self._data), np.isnan(self._data.values)
        expected = self._rates * np.where(gaps & (sizes == 0), np.nan, sizes)
        return self._data.like_data(expected).rename("fitted")

    def band(self, t: Grid = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Return each rate or probability: ``estimate``, ``se``, ``lower`` and ``upper``.

        The band is symmetric on the scale of `link`, but a penalised fit's is cut where events
        are rare. It allows for the `dispersion`, and for as much bias as the data leave possible.

        Parameters
        ----------
        t, level, simultaneous : as in `SmoothResult.band`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="binomial", trials=5)
        >>> band = fit.band([0, 5])
        >>> bool(band.lower.min() > 0 and band.upper.max() < 1)
        True
        """
        warn_of([_CORRELATED] * self._correlated, CoverageWarning)
        points = BandPoints.at(self.basis, t, 0)
        within_limit("The band", "ask for fewer points", 6, len(points.order), len(self.fd))
        placed = pose(self._data, self.basis, self.lfd, self.lam > 0)
        model = RateModel.of(placed.problem, self._family, self._weighted)
        parts = model.covariances(self._coefs[:, placed.columns], self.lam, self._noise)
        each = [points.widest(noise + own, noise + shown) for noise, own, shown in parts]
        moments = placed.widen(np.stack(each, axis=-1))
        band = make_band(self.link(points.t), points, moments, KNOWN_DOF, level, simultaneous)
        reach = np.ptp(domain_of(self.basis)) / (2 * self.df)
        nearby = sizes_near(points.x, placed.problem.cell_points, model.sizes, reach)
        nearby /= self._noise.scale  # the growth is slight where events are rare
        nearby *= self.lam > 0  # without a penalty the band is that of a generalised linear model
        return through_link(band, self._family, str(self.fd.coefs.name), placed.widen(nearby))

    def transform(
        self,
        new_y: Data,
        argvals: Points | None = None,
        *,
        exposure: float | Weights | None = None,
        trials: float | Weights | None = None,
    ) -> RateResult:
        """Fit new counts with this ``lam`` and dispersion. Give their sizes, if the fit had any.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="poisson")
        >>> round(float(fit.transform([2, 2, 2, 2, 2, 2]).fd(3)), 4)
        2.0
        """
        from .counts import check_options, read_counts, smooth_counts

        check_options(self.family, sizes := {"exposure": exposure, "trials": trials}, {})
        new = like_fitted(self._data, new_y, argvals, trials if exposure is None else exposure)
        data = read_counts(None, new.array, new.arg, self.family, sizes)
        return smooth_counts(data, self.family, self.basis, self.lam, None, self.lfd, self)

    @plot_method()
    def plot(
        self, kind: CurvePlot | Literal["band"] = "overview", *, ax: Panels = None, **options: Any
    ) -> Any:
        """Draw "curves", "fit", "residuals" or "band", or all four; return the axes or the figure.

        The fit is drawn against the observed rates or shares, and the residuals are Pearson's.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> ax = fdf.smooth_basis(range(6), [0, 1, 1, 3, 4, 5], family="poisson").plot("fit")
        """
        from . import plots

        def residuals(_: Any, **more: Any) -> Any:
            rates, data = self._rates, self._kept
            left = (data.values - rates) * np.sqrt(sizes_of(data) / self._family.variance(rates))
            pearson = Observations(data.like_data(left).rename(None), data.arg)
            return plots.residuals(CurveFit(0 * self.link, pearson), **more)

        kinds: dict[str, Callable[..., Any]] = {
            "curves": plots.curves,
            "fit": lambda _, **more: plots.against_data(CurveFit(self.fd, self._kept), **more),
            "residuals": residuals,
            "band": plots.band,
        }
        return plots.plot(self, kinds, list(kinds), kind, ax, options)

    def _facts(self) -> dict[str, Any]:
        return {
            "Family": self.family,
            "Curves": len(self.fd),
            "lam": self.lam,
            "df": self.df,
            "Deviance": self.deviance,
            "Dispersion": self.dispersion,
            "Basis": self.basis,
        }

    def _remarks(self) -> list[str]:
        noise, found = self._noise, []
        if self.dispersion > 1.01:
            growing = "mean" if self.family == "poisson" else "(trials - 1)"
            ratio = f"({noise.scale:.3g} + {noise.growth:.3g} × {growing})"
            ratio = ratio if noise.growth else f"{noise.scale:.3g}"
            found.append(
                f"The counts vary {ratio} times as much as the {self.family} family allows."
            )
        if noise.latent:
            found.append(
                f"The counts share a latent process that is correlated by {noise.rho:.2f} from one "
                "point to the next, and may take in quick features of the curves."
            )
        allowed = " ".join([*found, "The bands allow for that."])
        return [*self.notes, *[allowed] * bool(found)]


def check_options(family: str, sizes: dict[str, Any], others: dict[str, Any]) -> None:
    """Refuse sizes that are not the family's, and options that need Gaussian noise."""
    for own, name in _SIZES.items():
        if sizes[name] is not None and family != own:
            raise ValueError(f'{name}= is for family="{own}"; give that, or leave {name} out.')
    others = others | {"noise": None} if others.get("noise") == "auto" else others
    used = [name for name, value in others.items() if value is not None and value is not False]
    if family != "gaussian" and used:
        remedy = f"give {_SIZES[family]}=" if used[0] == "weights" else "leave one of them out"
        remedy = 'give noise="auto"' if used[0] == "noise" else remedy
        raise ValueError(f'family="{family}" does not combine with {used[0]}=; {remedy}.')


def _by_cell(sizes: Any, argvals: Any, y: Any, data: Observations) -> Any:
    """Label a matrix like the data, as a square one would else be read as a precision matrix."""
    if nested(argvals) and nested(sizes):  # a list for each curve, like y
        return sizes if data.ragged else observe(argvals, sizes).array.drop_vars([data.curve_dim])
    if data.ragged or isinstance(sizes, xr.DataArray | dict) or np.ndim(sizes) != 2:
        return sizes
    if isinstance(sizes, pd.DataFrame):
        return xr.DataArray(sizes, list(zip(data.array.dims, sizes.axes, strict=True)))
    dims = getattr(y, "dims", data.array.dims)
    shape = tuple(data.array.sizes[dim] for dim in dims)
    if all(given in (1, wanted) for given, wanted in zip(np.shape(sizes), shape, strict=True)):
        sizes = np.ma.filled(np.ma.asarray(sizes, float), np.nan)
        return xr.DataArray(np.broadcast_to(sizes, shape), dims=dims)
    return sizes


def read_counts(argvals: Any, y: Any, dim: Any, family: str, given: dict[str, Any]) -> Observations:
    """Return the counts, with their exposures or trials as weights."""
    name = _SIZES[family]
    y, sizes = native(y), native(given[name])
    data = observe(argvals, y, dim)
    if data.lazy or data.array.ndim > 2:
        raise ValueError("family= takes one variable, in memory; select and compute() it.")
    if sizes is None:
        return data
    if not nested(sizes) and np.ndim(sizes) == 0:
        cells = np.full(data.values.shape, number(sizes, name, positive=True))
        return Observations(data.array, data.arg, None, cells)
    try:
        sizes = _by_cell(sizes, argvals, y, data) if data.array.ndim > 1 else sizes
        return observe(argvals, y, dim, sizes)
    except (TypeError, ValueError) as error:
        message = re.sub(r"a \d+ x \d+ matrix, ", "", str(error)).replace("weights", name)
        raise type(error)(message) from None


def _whole(values: Array) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= 1e-9 * np.abs(values)))


def _check_values(data: Observations, family: str) -> list[str]:
    """Refuse what cannot be counts, and return a note on what may not be."""
    seen, name = ~np.isnan(data.values), _SIZES[family]
    y, sizes = data.values[seen], sizes_of(data)[seen]
    most = sizes if family == "binomial" else np.where(sizes > 0, np.inf, 0)
    if (wrong := (y < 0) | (y > most)).any():
        k = wrong.argmax()
        raise ValueError(
            f"Curve {listing(data.columns[np.nonzero(seen)[1][[k]]])} has a count of {y[k]:g} with "
            f"{name}={sizes[k]:g}; give the number of events as y, and their {name} as {name}=."
        )
    if _whole(y):
        return []
    if _whole(y * sizes) or (family == "binomial" and y.max() <= 1):
        raise ValueError(
            f"y holds rates or shares, not counts; give y * {name}, and the {name} as {name}=."
        )
    return [
        f"y is not whole numbers, and is taken as counts. If it holds rates, give y * {name}, or "
        "the bands are wrong."
    ]


def smooth_counts(
    data: Observations, family: str, basis: Any, lam: Any, df: Any, lfd: Any, noise: Any = None
) -> RateResult:
    """Fit the log rates, or the log odds. ``noise`` is "auto", or a fit whose dispersion holds."""
    check_basis(data, basis, factors=True)
    basis, lfd, rule = read_options(data, basis, lam, df, lfd, "reml")
    if not rule.values:
        choice(rule.kind, "lam", ["reml", "aic", "bic", "gcv"])
    placed, notes = pose(data, basis, lfd, rule.penalised), _check_values(data, family)
    report_empty(data, placed.columns)
    problem, names = placed.problem, data.columns[placed.columns]
    least = lfd.order if rule.penalised else basis.nbasis
    if (short := problem.distinct_points() < least).any():
        raise ValueError(
            f"These curves have fewer than the {least} points that this fit needs: "
            f"{listing(names[short])}. Leave them out, or use "
            + ("a penalty of lower order." if rule.penalised else "a smaller basis.")
        )
    if isinstance(noise, RateResult):
        model = RateModel.of(problem, BY_NAME[family], noise._weighted)
        trial = model.fit(rule, noise._noise)
    else:
        model = RateModel.of(problem, BY_NAME[family], rule.chosen or bool(noise))
        trial = model.fit(rule, serial=bool(noise))
    if not trial.settled.all():
        notes.append(
            f"The likelihood has no maximum for {listing(names[~trial.settled])}, as a stretch has "
            "no events or only events. The bands there mean nothing; raise lam."
        )
    warn_of(notes)
    notes += [_CORRELATED] * trial.correlated
    if trial.unbounded.any():
        notes.append(
            "These curves have too few events, or too few failures, for the likelihood to have a "
            f"maximum, so each was given half of one: {listing(names[trial.unbounded])}."
        )
    coefs = placed.widen(trial.coefs)
    top = 1.0 if family == "binomial" else np.inf
    spline, rates = arithmetic.positive(model.family.mean, (basis, coefs), top)
    titles = ("rate", "log rate") if family == "poisson" else ("probability", "log odds")
    both = zip((data.functions(rates, spline), data.functions(coefs, basis)), titles, strict=True)
    fd, link = (with_coefs(fd, fd.coefs.drop_attrs(deep=False).rename(name)) for fd, name in both)
    figures = trial.lam, trial.df, trial.deviance, trial.dispersion, tuple(notes)
    errors = trial.noise, model.weighted, trial.correlated
    return RateResult(fd, data, link, family, lfd, *figures, *errors)
