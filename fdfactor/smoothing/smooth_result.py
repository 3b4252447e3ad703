"""The result of plain smoothing."""

from typing import Any

import numpy as np
import xarray as xr

from .._support.aliases import FitPlot, Panels
from .._support.arrays import dense
from .._support.checks import within_limit
from .._support.frozen import record
from .._support.reported import plot_method
from ..basis.floats import function_labels
from .result import FitResult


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
        maps = []
        for model in self._models if np.ndim(self.lam) else self._models[:1]:
            problem = model.placed.problem
            if any(
                each.placed.problem.gaps or not each.smoothing.ordinary for each in self._models
            ):
                raise ValueError(
                    "Curves with gaps, outliers, their own weights, noise= or pool= have no common "
                    "y2c_map; use band."
                )
            within_limit("y2c_map", "use band for standard errors", *problem.design.matrix.shape)
            solver = model.smoother.solver_of(problem)
            _, inverse = next(solver.inverses(model.smoothing.lam, model.sigma2))
            columns = problem.design.weighting.apply(
                (inverse @ dense(problem.design.matrix).T).T, transpose=True
            )
            labels = function_labels(self.basis)
            maps.append(
                self._data.by_point(model.placed.lengthen(columns), "y2c_map", "basis", labels).T
            )
        if not np.ndim(self.lam):
            return maps[0]
        return xr.concat(maps, self.lam[self.lam.dims[0]]).transpose(..., *self.lam.dims)

    @plot_method()
    def plot(self, kind: FitPlot = "overview", *, ax: Panels = None, **options: Any) -> Any:
        """Draw the fit; return the axes, or the figure where there are several panels.

        Parameters
        ----------
        kind : str
            "overview", "curves", "fit", "residuals", "band", "criterion", "scree",
            "diagnostics", "noise" or "basis".
        ax : Axes, optional
            Or one for each panel.
        **options
            ``curves=`` picks curves by label, and ``color=`` names a coordinate to colour by.
            ``t=`` gives the points to draw at, and "band" takes all the arguments of `band`. Like
            every plot, it takes ``title``, ``xlabel``, ``ylabel``, ``xlim`` and ``ylim``.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> fit = fdf.smooth_basis(fdf.datasets.growth().height)
        >>> ax = fit.plot("fit", curves=["boy01", "girl01"])
        """
        from . import plots

        fourth = "criterion" if all(own.ordinary for own in self._smoothings) else "band"
        overview = ["curves", "fit", "residuals", fourth]
        return plots.plot(self, plots.model_kinds(self._models), overview, kind, ax, options)
