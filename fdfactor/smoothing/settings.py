"""What the user asked of a fit, checked against the data."""

from dataclasses import dataclass

import numpy as np

from ..basis.base import BasisSystem
from ..basis.fdpar import BasisLike, FDPar, Lam
from ..basis.lfd import Lfd, Operator
from ..observations import Observations
from ..observations.ragged import LEAST_FILL
from ..solvers.lam import Rule
from ..solvers.noise.search import LEAST_POOLED
from .noise import NoiseLike
from .posing import DefaultBasis, check_basis, check_robust, read_options, wanted_basis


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
    system, operator, said = read_options(data, basis, lam, df, lfd)
    check_basis(data, system, factors, noise, pool)
    modelled = noise is not None or pool
    unsaid = lam is None and df is None and not isinstance(basis, FDPar)
    rule = Rule("reml") if modelled and unsaid else said
    # Outliers are sought under white noise, where factors have no REML.
    outliers = Rule("gcv") if factors and said.kind == "reml" else said
    basis = wanted_basis(basis)
    left = basis if isinstance(basis, DefaultBasis) and basis.nbasis is None else None
    outlier_rule = outliers if robust else None
    settings = Settings(system, operator, rule, outlier_rule, noise, bool(pool), left)
    if modelled:
        _check_modelled(data, settings)
    if robust:
        check_robust(data)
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
