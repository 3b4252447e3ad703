"""The one path from what the user asked to a variable's model: check, pose, clean, estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._support.arrays import Array
from .._support.checks import MAX_CELLS
from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, FDPar, Lam
from ..basis.floats import is_cycle
from ..basis.lfd import Lfd, Operator
from ..observations import Observations
from ..observations.parse import LEAST_FILL
from ..solvers.factors.search import Estimate, clean_with_factors
from ..solvers.factors.state import State
from ..solvers.factors.steps import Groundwork, Options
from ..solvers.fit import Fit, Smoothing, fit_factors, fit_plain
from ..solvers.lam import Rule
from ..solvers.noise.factors import EDGE_RULE
from ..solvers.noise.learn import fit_noisy
from ..solvers.noise.search import LEAST_POOLED
from ..solvers.problem import Incomplete, PlacedProblem, Problem
from ..solvers.robust import clean_plainly
from . import posing
from .model import Model
from .noise import NoiseLike, read_noise
from .notes import FUNCTIONS_PER_CYCLE, small_basis
from .posing import DefaultBasis

_USED_UP = 0.7  # of the basis' functions: curves that use more are limited by it
_MOST_BREAKS = 1000  # that a basis grows to


@dataclass(frozen=True)
class Settings:
    """The options that `smooth_basis` and `smooth_basis_factor` share."""

    basis: BasisSystem
    lfd: Lfd
    rule: Rule
    outlier_rule: Rule | None  # for lam while outliers are sought, if they are
    noise: NoiseLike
    pool: bool
    default: DefaultBasis | None  # if the size of the basis was left to the data

    @property
    def modelled(self) -> bool:
        """Whether there is a noise model or pooling."""
        return self.noise is not None or self.pool

    @property
    def in_words(self) -> str:
        """The options that ask for that."""
        return "noise= and pool=" if self.noise is not None else "pool=True"

    def check_fill(self, share: float) -> None:
        """Refuse to learn from a grid with readings in too small a share of its cells."""
        if self.modelled and share < LEAST_FILL:
            raise ValueError(
                f"The curves share too little of a grid for {self.in_words}, which learn from many "
                "curves at each point. Use pace, or round the arguments to a common grid."
            )


def read_settings(
    data: Observations,
    basis: BasisLike | DefaultBasis | None,
    lam: Lam | None,
    df: float | None,
    lfd: Operator | None,
    robust: bool = False,
    noise: NoiseLike = None,
    pool: bool = False,
    factors: bool = False,
) -> Settings:
    """Return the settings, and refuse those that these data cannot take."""
    if not isinstance(pool, bool | np.bool_):
        raise TypeError(f"pool={pool!r} is not allowed; give True or False.")
    system, operator, said = posing.read_options(data, basis, lam, df, lfd)
    posing.check_basis(data, system, factors, noise, pool)
    modelled = noise is not None or pool
    unsaid = lam is None and df is None and not isinstance(basis, FDPar)
    rule = Rule("reml") if modelled and unsaid else said
    # Outliers are sought under white noise, where factors have no REML.
    outliers = Rule("gcv") if factors and said.kind == "reml" else said
    basis = posing.wanted_basis(basis)
    left = basis if isinstance(basis, DefaultBasis) and basis.nbasis is None else None
    outlier_rule = outliers if robust else None
    settings = Settings(system, operator, rule, outlier_rule, noise, bool(pool), left)
    if modelled:
        _check_modelled(data, settings)
    if robust:
        posing.check_robust(data)
    return settings


def _check_modelled(data: Observations, settings: Settings) -> None:
    settings.check_fill(0 if data.ragged else 1 if data.lazy else np.isfinite(data.values).mean())
    if data.correlated:
        raise ValueError(
            "A square matrix of weights is itself a model of the noise; give it, or "
            f"{settings.in_words}."
        )
    if settings.pool and len(data.curves) < LEAST_POOLED:
        raise ValueError(f"pool=True needs at least {LEAST_POOLED} curves; leave it out.")
    if settings.pool and settings.rule.kind == "df":
        raise ValueError("pool=True takes its smoothness from the sample; leave df out.")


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
                placed = posing.with_gaps(placed)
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
        settings = self.settings
        return posing.pose(self.data, basis, settings.lfd, settings.rule.penalised, values)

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
