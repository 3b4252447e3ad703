"""The result of a smooth: inference, summary and plots on top of its numbers."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import dense, interleave
from .._support.checks import figures, listing, within_limit
from .._support.frozen import record
from ..basis.lfd import Lfd
from ..inference.bands import Stations, make_band
from ..inference.contrast import Contrast
from ..inference.diagnostics import Residuals
from ..inference.split import SplitError
from ..inference.weights import group_weights
from ..observations.ragged import LEAST_FILL
from . import notes
from .fit import PenalisedFit
from .transform import Transformed, transform
from .uncertainty import Sums, curve_moments

if TYPE_CHECKING:
    from .._support.summary import Summary


@record
class FitResult(PenalisedFit):
    """What `SmoothResult` and `FactorResult` share."""

    _title = "Penalised smoothing"

    def _split_error(self) -> SplitError | None:
        return None

    def band(
        self, t: Any = None, level: float = 0.95, simultaneous: bool = False, deriv: Lfd | int = 0
    ) -> xr.Dataset:
        """Return each curve's ``estimate``, ``se``, ``lower`` and ``upper``.

        The band is for the true smooth curve behind each observed one. It allows for smoothing
        bias on average over the range, and for the split between curves and factors.

        Parameters
        ----------
        t : scalar or sequence, optional
            A fine grid by default.
        level : float
        simultaneous : bool
            Cover a curve at all of `t` at once, not at each point on its own.
        deriv : int or Lfd

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> fit.band([5, 10, 15], deriv=1).upper.shape
        (3, 93)
        """
        stations = Stations.at(self.basis, t, deriv)
        parts = self._variables
        moments = interleave([curve_moments(part, stations, part._split_error()) for part in parts])
        dof = (
            np.tile([part._noise_dof for part in parts], len(self.fd))
            if len(parts) > 1
            else self._noise_dof
        )
        return make_band(self.fd(stations.t, deriv), stations, moments, dof, level, simultaneous)

    def _coordinate(self, name: Hashable) -> xr.DataArray:
        coords = self.fd.coefs.coords
        names = [key for key, coord in coords.items() if coord.dims == (self._data.curve_dim,)]
        if name not in names:
            raise ValueError(f"{name!r} is no coordinate of the curves; choose from {names}.")
        return coords[name]

    def group_weights(self, coord: Hashable, group: Any, versus: Any = None) -> xr.DataArray:
        """Return the ``b`` of a group's mean curve, or of one group's mean less another's.

        Parameters
        ----------
        coord : str
            A coordinate of the curves.
        group, versus : value or list of values
            Values of that coordinate.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> b = fit.group_weights("sex", "boy", versus="girl")
        >>> round(float(fit.contrast(b).fd(18)), 1)
        13.9
        """
        usable = self._posed.columns.reshape(len(self.fd), -1).min(axis=1)
        return group_weights(self._coordinate(coord), group, versus, usable)

    def contrast(self, b: Any, *, correction: str | None = "holm") -> Contrast:
        """Estimate ``C b``, a weighted sum of the curves in this sample.

        Its uncertainty is that of recovering these curves from noisy data. For a claim about
        the populations behind them, use `population_contrast`.

        Curves share their smoothing bias, so a sum of many is smoothed anew, with a smaller
        ``lam`` of its own. One curve, or the difference of two, is taken from `fd` as it is.

        Parameters
        ----------
        b : array, labelled array, mapping, or several of these
            A weight for each curve; labels that are left out get 0. Several go in the columns
            of a matrix, or in a mapping from their names.
        correction : str or None
            For several: "holm", "bonferroni", "sidak", "holm-sidak", "fdr_bh" or "fdr_by".

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> fit.contrast({"boy01": 1, "boy02": -1}).target
        'contrast'
        """
        sums = Sums.read(self, b)
        found = sums.estimates(sums.sharing, self._split_error())
        said = [
            "This is C b, a sum of the curves in this sample. It says nothing of a population; "
            "for that, use population_contrast. The fit's own summary checks the noise that it "
            "relies on."
        ]
        return sums.finish(("contrast", "penalised"), found, correction, said)

    def population_contrast(
        self, b: Any, groups: Hashable | None = None, *, correction: str | None = "holm"
    ) -> Contrast:
        """Estimate a weighted sum of population means, treating the curves as a random sample.

        Parameters
        ----------
        b : as for `contrast`
            Usually from `group_weights`.
        groups : str, optional
            The coordinate that says which population each curve is from. By default curves
            with the same weight are from one population. Each may have its own covariance.
        correction : as for `contrast`

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> b = fit.group_weights("sex", "boy", versus="girl")
        >>> bool(fit.population_contrast(b).band(18).se > 10 * fit.contrast(b).band(18).se)
        True
        """
        sums = Sums.read(self, b)
        if self._data.lazy:
            raise ValueError(
                "population_contrast cannot run on a chunked fit; fit the groups' curves in memory."
            )
        labels = None if groups is None else self._coordinate(groups).values
        found = sums.population(labels, self._split_error())
        said = [
            "This is about the populations that the curves were drawn from, and assumes that "
            "they were drawn independently. For the curves in this sample alone, use contrast."
        ]
        return sums.finish(("population", "between curves"), found, correction, said)

    def transform(self, new_y: Any, argvals: Any = None, *, weights: Any = None) -> Transformed:
        """Return curves and factor scores for new data, keeping this fit's ``lam`` and loadings.

        A robust fit's scale is kept too, so a curve's result does not depend on the others.

        Parameters
        ----------
        new_y : array or labelled data
            It may have gaps. With factors or weights its points must be among the fit's.
        argvals : sequence, optional
            For unlabelled data that are not on the fit's own points.
        weights : as in `smooth_basis`, optional
            For the new readings. By default the fit's; where its curves had their own, their mean.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> height = fdf.datasets.growth().height
        >>> len(fdf.smooth_basis(height[:, :80]).transform(height[:, 80:]).fd)
        13
        """
        return transform(self, new_y, argvals, weights)

    def _own_notes(self, checks: Residuals | None) -> list[str]:
        return []

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What may be wrong with the fit and what to do next; the end of its summary."""
        if self._data.array.ndim == 3:
            labels = self.data.get_index(self.data.dims[2])
            found: dict[str, list[Any]] = {}
            for label, part in zip(labels, self._variables, strict=True):
                for note in part.notes:
                    found.setdefault(note, []).append(label)
            return tuple(
                f"For {listing(names)}: {note[0].lower()}{note[1:]}"
                for note, names in found.items()
            )
        checks = None if notes.noise_free(self) else notes.residual_checks(self)
        general = notes.smoothness_notes(self, checks, getattr(self, "df_smooth", self.df))
        return (*general, *self._own_notes(checks), *notes.data_notes(self))

    def _frames(self) -> dict[str, pd.DataFrame]:
        if self._data.variables == 1:
            return {}
        rows = [(part.lam, part.df, part._noise) for part in self._variables]
        labels = self.data.get_index(self.data.dims[2])
        return {"By variable": pd.DataFrame(rows, labels, ["lam", "df", "sigma^2"])}

    def _shown(self) -> dict[str, str]:
        if self._data.lazy and "notes" not in self.__dict__:  # the checks would read chunks
            return super()._shown() | {"Notes": "not checked yet; see .summary()"}
        count = len(self.notes)
        return super()._shown() | ({"Notes": f"{count}; read them in .summary()"} if count else {})

    def summary(self) -> "Summary":
        """Return a statsmodels summary, with ``as_text``, ``as_html`` and ``as_latex``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> "RMSE" in fdf.smooth_basis(fdf.datasets.growth().height).summary().as_text()
        True
        """
        from .._support.summary import Summary

        facts = self._facts()
        facts |= {
            "Basis": f"{self.basis.nbasis} {self.basis._kind}",
            "Range": self.basis._range_text(),
        }
        if self.basis._axis.kind != "number":
            facts["Time unit"] = "day"
        facts |= {
            "Penalty": str(self.lfd),
            "sigma^2": self._noise if self._noise >= 0 else "undefined",
        }
        return Summary(self._title, facts, self._frames(), self.notes)

    def _facts(self) -> dict[str, Any]:
        data = self._data
        facts: dict[str, Any] = {} if data.array.name is None else {"Data": data.array.name}
        facts |= {
            "Curves": len(self.fd),
            "Points": f"up to {len(data.array)}" if data.ragged else len(data.array),
        }
        if data.array.ndim == 3:
            facts["Variables"] = data.array.shape[2]
        how = {"fixed": "given", "df": "from df", "grid": "GCV, grid"}.get(
            self._rule.kind, self._rule.kind.upper()
        )
        facts |= {"lam": f"{figures(self.lam)} ({how})", "df": self.df}
        cheap = not (data.lazy and data.weighted)
        return facts | ({"RMSE": self.rmse} if cheap else {}) | {"Basis": self.basis}


@record
class SmoothResult(FitResult):
    """The result of `smooth_basis`.

    Attributes
    ----------
    fd : FData
        The smooth curves.
    lam : float or DataArray
        One for each of several variables, where it was chosen from the data.
    lfd : Lfd

    Examples
    --------
    >>> import fdfactor as fdf
    >>> fit = fdf.smooth_basis(fdf.datasets.growth().height, df=12)
    >>> round(fit.df, 6), fit.residuals.dims
    (12.0, ('age', 'child'))
    """

    @property
    def y2c_map(self) -> xr.DataArray:
        """The matrix, basis x points, that takes a raw curve to its coefficients.

        Where variables have their own ``lam``, they are a third dimension.
        """
        if isinstance(self.lam, xr.DataArray):
            maps = [part.y2c_map for part in self._variables]
            return xr.concat(maps, self.lam[self.lam.dims[0]]).transpose(..., *self.lam.dims)
        posed, problem = self._posed, self._posed.problem
        if problem.gaps:
            raise ValueError(
                "Curves with gaps, outliers or their own weights have no common y2c_map; fit one "
                "curve, or use band."
            )
        within_limit("y2c_map", "use band for standard errors", *problem.design.shape)
        _, inverse = next(self._solver.inverses(self.lam, self._noise))
        columns = problem.weighting.apply((inverse @ dense(problem.design).T).T, transpose=True)
        return self._data.by_point(
            posed.lengthen(columns), "y2c_map", "basis", self.basis._labels
        ).T

    def _own_notes(self, checks: Residuals | None) -> list[str]:
        if checks is None or self._data.ragged or not (share := checks.spike()):
            return []
        if notes.interpolates(self) or np.isfinite(checks.actual).mean() < LEAST_FILL:
            return []  # smooth_basis_factor would have nothing to work on
        return [
            f"The residuals have a spiked spectrum: one pattern carries {share:.0%} of their "
            "variance, far more than noise would. Try smooth_basis_factor, and see with "
            "cross_validate whether factors help."
        ]

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Any:
        """Draw the fit; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : str
            "overview", "curves", "fit", "residuals", "band", "criterion", "scree",
            "diagnostics" or "basis".
        ax : Axes, optional
            Or one for each panel.
        **options
            ``curves=`` picks curves by label, and ``color=`` names a coordinate to colour by.
            "band" takes the arguments of `band`.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> ax = fit.plot("fit", curves=["boy01", "girl01"])
        """
        from . import plots

        return plots.plot(
            self, plots.KINDS, ["curves", "fit", "residuals", "criterion"], kind, ax, options
        )
