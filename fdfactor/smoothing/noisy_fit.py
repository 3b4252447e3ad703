"""Fitting one variable with real noise or pooling, in a basis that grows if it may."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.checks import MAX_CELLS
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar
from ..basis.lfd import Lfd
from ..observations import Observations
from ..observations.ragged import LEAST_FILL
from ..solvers.criteria import Rule
from ..solvers.factors.search import Estimate
from ..solvers.factors.steps import Options
from ..solvers.moments import Incomplete
from ..solvers.noise.fit import NoisyFit, fit_noisy
from ..solvers.noise.search import LEAST_POOLED
from ..solvers.placed import PlacedProblem
from .model import Model
from .noise import NoiseLike, read_noise
from .notes import FUNCTIONS_PER_CYCLE, small_basis
from .posing import default_basis, pose, surveyed

_USED_UP = 0.7  # of the basis' functions: curves that use more are limited by it
_MOST_BREAKS = 1000  # that a basis grows to


@dataclass(frozen=True)
class Request:
    """What the user asked of the noise, the curves and the factors."""

    noise: NoiseLike
    pool: bool
    rule: Rule
    grow: bool  # whether the basis is the default one
    robust: bool
    options: Options | None = None

    @property
    def _asked(self) -> str:
        return "noise= and pool=" if self.noise is not None else "pool=True"

    def check_fill(self, share: float) -> None:
        """Refuse a grid with readings in too small a share of its cells."""
        if share < LEAST_FILL:
            raise ValueError(
                f"The curves share too little of a grid for {self._asked}, which learn from many "
                "curves at each point. Use pace, or round the arguments to a common grid."
            )

    def check(self, data: Observations) -> None:
        """Refuse what this model cannot take."""
        if not isinstance(self.pool, bool | np.bool_):
            raise TypeError(f"pool={self.pool!r} is not allowed; give True or False.")
        asked = self._asked
        self.check_fill(0 if data.ragged else 1 if data.lazy else np.isfinite(data.values).mean())
        if data.correlated:
            raise ValueError(
                f"A square matrix of weights is itself a model of the noise; give it, or {asked}."
            )
        if self.pool and len(data.curves) < LEAST_POOLED:
            raise ValueError(f"pool=True needs at least {LEAST_POOLED} curves; leave it out.")
        if self.pool and self.rule.kind == "df":
            raise ValueError("pool=True takes its smoothness from the sample; leave df out.")
        if self.options is not None and self.options.method != "direct":
            raise ValueError(
                f'method="iterative" is the paper\'s algorithm, without {asked}; use "direct".'
            )


def _wanted_breaks(model: Model, df: float) -> int:
    """Return how many breaks would no longer limit a fit; its own number, if that is enough."""
    size, checks = model.basis.nbasis, model.residual_checks
    # A factor can hide a season, which belongs to the curves.
    cycles = 0 if checks is None else replace(checks, actual=checks.unsmooth).cycles()
    if FUNCTIONS_PER_CYCLE * cycles > size:
        return 2 * FUNCTIONS_PER_CYCLE * cycles
    limited = df > _USED_UP * size or (checks is not None and small_basis(model, checks))
    return 2 * size if limited else size - 2


def _fit(data: Observations, placed: PlacedProblem, request: Request) -> NoisyFit:
    if len(np.unique(placed.problem.x)) < 5:
        raise ValueError("noise= and pool= need at least 5 distinct points; leave them out.")
    wanted = read_noise(request.noise, data, placed)
    return fit_noisy(placed, wanted, bool(request.pool), request.rule, request.options)


def fit_with_noise(
    data: Observations, basis: BasisSystem, lfd: Lfd, request: Request, cleaned: Array | None
) -> tuple[Model, Estimate]:
    """Return the model, of the pseudo-data if there are any, and the record of its search."""
    while True:
        placed = pose(data, basis, lfd, request.rule.penalised, cleaned)
        try:
            fit = _fit(data, placed, request)
        except Incomplete:  # chunks are taken to be complete until one is not, to save a pass
            placed = surveyed(placed)
            request.check_fill(placed.problem.readings / data.values.size)
            fit = _fit(data, placed, request)
        found = fit.found
        model = Model.of(
            data,
            basis,
            lfd,
            request.rule,
            placed,
            found.choice,
            fit.solution,
            request.robust,
            fit.factors,
        )
        parts = {"prior": found.prior, "scales": placed.widen(fit.scales)}
        model = replace(
            model,
            smoothing=replace(model.smoothing, noise_sought=request.noise is not None, **parts),
        )
        points = data.points.nunique()
        most = min(points, _MOST_BREAKS, MAX_CELLS // points - 2)
        if not request.grow or basis.nbasis - 2 >= most:
            break
        if (breaks := _wanted_breaks(model, found.df)) <= basis.nbasis:
            break
        basis = default_basis(data, most if breaks > 0.8 * most else breaks)
    return model, found.search


def request_for(
    data: Observations,
    given: tuple[Any, Any, Any],
    rule: Rule,
    noise: NoiseLike,
    pool: bool,
    robust: bool,
    options: Options | None = None,
) -> Request | None:
    """Return the checked request, or None for an ordinary fit; ``given`` is basis, lam and df."""
    if noise is None and pool is False:
        return None
    basis, lam, df = given
    unsaid = lam is None and df is None and not isinstance(basis, FDPar)
    request = Request(noise, pool, Rule("reml") if unsaid else rule, basis is None, robust, options)
    request.check(data)
    return request
