"""The one path from a variable's data to its model: pose, clean, estimate, and put back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._support.arrays import Array
from .._support.checks import MAX_CELLS
from ..basis.base import BasisSystem
from ..basis.floats import is_cycle
from ..observations import Observations
from ..solvers.factors.search import Estimate, clean_with_factors
from ..solvers.factors.state import State
from ..solvers.factors.steps import Groundwork, Options
from ..solvers.fit import Fit, Smoothing, fit_factors, fit_plain
from ..solvers.noise.factors import EDGE_RULE
from ..solvers.noise.learn import fit_noisy
from ..solvers.problem import Incomplete, PlacedProblem, Problem
from ..solvers.robust import clean_plainly
from .model import Model
from .noise import read_noise
from .notes import FUNCTIONS_PER_CYCLE, small_basis
from .posing import pose, with_gaps
from .settings import Settings

_USED_UP = 0.7  # of the basis' functions: curves that use more are limited by it
_MOST_BREAKS = 1000  # that a basis grows to


class Fitter:
    """Fits one variable. Fits that differ only in their factors share their decompositions.

    ``check`` may refuse a problem, and sees it again if chunks turn out to have gaps.
    """

    def __init__(
        self,
        data: Observations,
        settings: Settings,
        check: Callable[[Problem], None] = lambda problem: None,
    ) -> None:
        self.data, self.settings, self.check = data, settings, check
        self.placed = self._pose(settings.basis, None)
        self._ground: Groundwork | None = None
        check(self.placed.problem)

    def fit(self, options: Options | None = None) -> tuple[Model, Estimate | None]:
        """Return the model, with factors if there are options for them, and any search for it."""
        settings, (cleaned, start) = self.settings, self._clean(options)
        placed = self.placed if cleaned is None else self._pose(settings.basis, cleaned)
        while True:
            try:
                fit = self._estimate(placed, options, start)
            except Incomplete:  # chunks are taken to be complete until one is not, to save a pass
                placed = with_gaps(placed)
                settings.check_fill(placed.problem.readings / self.data.values.size)
                self.check(placed.problem)
                fit = self._estimate(placed, options, start)
            model = model_of(self.data, settings, placed, fit, cleaned)
            default = settings.default if settings.modelled else None
            if default is None or (size := _larger_size(model, fit.spline_df)) is None:
                return model, fit.search
            larger = replace(default, nbasis=size).of(self.data)
            settings, placed = replace(settings, basis=larger), self._pose(larger, cleaned)

    def _pose(self, basis: BasisSystem, values: Array | None) -> PlacedProblem:
        return pose(self.data, basis, self.settings.lfd, self.settings.rule.penalised, values)

    def _clean(self, options: Options | None) -> tuple[Array | None, State | None]:
        """Return a robust fit's pseudo-data, and a state that its factors can start from."""
        data, placed, start = self.data, self.placed, None
        if (rule := self.settings.outlier_rule) is None:
            return None, None
        if options is None:
            values = clean_plainly(placed.problem, rule)
        else:  # the count by the noise's edge needs a noise model, which comes later
            own = replace(options, factors="ed") if options.factors == EDGE_RULE else options
            values, start = clean_with_factors(placed.problem, rule, own)
        cleaned = data.values.copy()
        cleaned[np.ix_(placed.rows, placed.columns)] = values
        if data.cell_weights is not None:  # a reading without weight is no outlier
            cleaned = np.where(data.cell_weights > 0, cleaned, data.values)
        return cleaned, None if np.isnan(values).all(axis=1).any() else start

    def _estimate(self, placed: PlacedProblem, options: Options | None, start: State | None) -> Fit:
        settings = self.settings
        if settings.modelled:
            wanted = read_noise(settings.noise, self.data, placed)
            return fit_noisy(placed, wanted, settings.pool, settings.rule, options)
        if options is None:
            return fit_plain(placed, settings.rule)
        if self._ground is None or self._ground.problem is not placed.problem:
            self._ground = Groundwork(placed.problem, options.method, settings.rule)
        return fit_factors(placed, self._ground, options, start)


def model_of(
    data: Observations, settings: Settings, placed: PlacedProblem, fit: Fit, cleaned: Array | None
) -> Model:
    """Put a fit back among the data's points and curves."""
    solution, df = fit.solution, fit.solution.df
    if not placed.columns.all():
        df = placed.widen(np.broadcast_to(df, placed.columns.sum()))
    sought = settings.noise is not None
    scales = None if fit.scales is None else placed.widen(fit.scales)
    found = *fit.choice, df, solution.sse, float(solution.dof)
    smoothing = Smoothing(settings.rule, *found, cleaned, sought, fit.prior, scales)
    coefs = placed.widen(solution.coefs)
    return Model(data, settings.basis, settings.lfd, coefs, smoothing, fit.factors, placed)


def _larger_size(model: Model, df: float) -> int | None:
    """Return the size of a default basis that would no longer limit a fit, if its own does."""
    size, points = model.basis.nbasis, model.data.points.nunique()
    ends = 0 if is_cycle(model.basis) else 2  # functions beyond one for each break
    most = min(points, _MOST_BREAKS, MAX_CELLS // points - 2)
    if size - ends >= most:
        return None
    checks = model.residual_checks
    # A factor can hide a season, which belongs to the curves.
    cycles = 0 if checks is None else replace(checks, actual=checks.unsmooth).cycles()
    if FUNCTIONS_PER_CYCLE * cycles > size:
        breaks = 2 * FUNCTIONS_PER_CYCLE * cycles
    elif df > _USED_UP * size or small_basis(model):
        breaks = 2 * size
    else:
        return None
    return (most if breaks > 0.8 * most else breaks) + ends
