"""A band for each of a fit's curves, and how much such bands may be expected to hold.

The judge is a second fit of some of its curves, with a noise model and pooling. Under that fit's
posterior, each true value lies in the first fit's band with a known probability.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from .._support.aliases import Grid
from .._support.arrays import Array
from .._support.checks import MAX_DENSE_NBASIS, within_limit
from ..basis.floats import design_at, period_of
from ..basis.lfd import Operator
from ..fdata.core import FData
from ..inference.bands import BandPoints, make_band, quantile
from ..inference.uncertainty import PenalisedUncertainty, Uncertainty
from ..observations import Observations
from ..solvers.factors.steps import Options
from ..solvers.noise.search import LEAST_POOLED
from .fitting import Fitter, read_settings
from .model import Model
from .notes import Verdict
from .posing import DefaultBasis

_MOST_CURVES, _MOST_POINTS = 200, 200  # that are fitted again, and at which they are compared


def curve_bands(
    fd: FData, models: list[Model], t: Grid, level: float, simultaneous: bool, deriv: Operator
) -> xr.Dataset:
    """Return the bands, each variable's from its own model."""
    points = BandPoints.at(fd.basis, t, deriv)
    remedy = "ask for fewer points, or use contrast for some curves"
    within_limit("The bands", remedy, 4, len(points.order), *fd.coefs.shape[1:])
    moments = np.full((2, len(points.order), len(fd), len(models)), np.nan)
    for k, model in enumerate(models):
        if model.observed.any():
            moments[..., k] = model.smoother.uncertainty.curve_moments(points)
    dof = np.tile([model.dof or np.nan for model in models], len(fd) if len(models) > 1 else 1)
    flat = moments.reshape(*moments.shape[:2], -1)
    return make_band(fd(points.t, deriv), points, flat, dof, level, simultaneous)


def some_curves(fit: Model, columns: Array | slice) -> Observations:
    """Return some of a fit's curves in memory, with its outliers clipped or set aside."""
    data, cleaned = fit.data, fit.smoothing.cleaned
    array = data.array if cleaned is None else data.like_data(cleaned)
    weights = None if data.cell_weights is None else data.cell_weights[:, columns]
    return replace(data, array=array[:, columns] if array.ndim > 1 else array, cell_weights=weights)


def _uncertainty_of(fit: Model, sample: Array, columns: Array) -> Uncertainty:
    """Return that of some curves: the ``sample`` of those with data, the ``columns`` of all."""
    own, factors = fit.smoother.fit, fit.smoother.fit.factors
    if factors is not None and (split := own.split) is not None:
        factors = replace(factors, split=replace(split, entries=split.entries[:, columns]))
    coefs = np.asarray(own.coefs[:, columns])
    some = own._replace(observed=np.ones(len(columns), bool), coefs=coefs, factors=factors)
    return PenalisedUncertainty(some, fit.smoother.solver_of(fit.placed.problem.subset(sample)))


def _estimates(fit: Model, uncertainty: Uncertainty, x: Array) -> tuple[Array, Array]:
    """Return the curves at increasing points, and their standard errors."""
    points = BandPoints(x, np.arange(len(x)), design_at(fit.basis, x), x)
    variances = uncertainty.curve_moments(points)[0]
    return points.design @ uncertainty.fit.coefs, np.sqrt(np.maximum(variances, 1e-300))


def _expected(judge: Model) -> Uncertainty:
    """Return its errors, with a cautious allowance for missed noise cut to half its size."""
    if (prior := judge.smoothing.prior) is not None and prior.doubt is not None:
        halved = replace(prior, doubt=prior.doubt / 4)
        judge = replace(judge, smoothing=replace(judge.smoothing, prior=halved))
    return judge.smoother.uncertainty


def judged(fit: Model, options: Options | None) -> Verdict | None:
    """Return the verdict on a fit's bands; None if it models its noise, or no model can."""
    if fit.smoothing.modelled or not fit.observed.any() or fit.basis.nbasis > MAX_DENSE_NBASIS / 4:
        return None
    sample = fit.smoother.sample_of(_MOST_CURVES)
    columns = np.flatnonzero(fit.observed)[sample]
    data = some_curves(fit, columns)
    data = replace(data, array=data.array.compute())
    pool, default = len(data.curves) >= LEAST_POOLED, DefaultBasis(period=period_of(fit.basis))
    try:  # the same call with both options; a default basis may then grow
        settings = read_settings(data, fit.basis, None, None, fit.lfd, noise="auto", pool=pool)
        settings = replace(settings, default=default if default.of(fit.data) == fit.basis else None)
        judge = Fitter(data, settings).fit(options)[0]
        own = _uncertainty_of(fit, sample, columns)
    except ValueError:  # what either option refuses, and a method that has no bands
        return None
    coverage = np.nan
    if fit.dof >= 1 and fit.residual_checks is not None:
        problem = own.problem
        rows = np.argsort(problem.design.x)[:: -(-len(problem.y) // _MOST_POINTS)]
        centre, se = _estimates(fit, own, problem.design.x[rows])
        mean, sd = _estimates(judge, _expected(judge), problem.design.x[rows])
        half, off = quantile(0.05, fit.dof) * se, centre - mean
        chances = special.ndtr((off + half) / sd) - special.ndtr((off - half) / sd)
        coverage = float(chances[~np.isnan(problem.y[rows])].mean())
    return Verdict(coverage, pool, judge.noise.rho, judge.basis.nbasis, judge.rank)
