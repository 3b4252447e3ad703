"""The basis and the penalty of each of a regression's functions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support.arrays import Array
from .._support.checks import integer, listing
from ..basis.base import BasisSystem
from ..basis.bspline import create_bspline_basis
from ..basis.fdpar import BasisLike, FDPar, as_basis, usual_lfd, with_penalty
from ..basis.floats import design_at, domain_of, same_range
from ..fdata.access import table_of
from ..fdata.checks import as_curves
from ..fdata.core import FData
from ..solvers.lam import Rule
from .covariates import Recipe
from .formula import spelling

Coefficient: TypeAlias = BasisLike | FData
_SMOOTH_SIZE = 15  # B-splines in s(), unless k= says otherwise


def _harmonics(beta: Any) -> FData | None:
    """Return the functions that a coefficient is to be a combination of, if any were given."""
    own = getattr(beta, "harmonics", beta)
    return as_curves(own, "beta") if isinstance(own, FData) else None


def term_par(like: BasisSystem, own: Any, tuning: Rule, given: bool, lfd: Any) -> FDPar:
    """Return a coefficient function's basis and penalty; a lam that is text is to be chosen.

    An FDPar keeps its own lam, unless the rule was ``given`` by a keyword.
    """
    if (harmonics := _harmonics(own)) is not None:  # their number does the smoothing
        own = FDPar(harmonics.basis, usual_lfd(harmonics.basis))
    basis = like if own is None else as_basis(own, "beta")
    same_range(like, basis)
    lam: Any = (
        tuning.values[0] if tuning.kind == "fixed" else "cv" if tuning.values else tuning.kind
    )
    if isinstance(own, FDPar):
        if isinstance(own.lam, tuple) and not given:
            raise ValueError(
                "beta has a grid for lam, which the terms must share; give it as lam=."
            )
        return with_penalty(own, lam if given else None, lfd)
    return with_penalty(basis, lam, lfd)


def _smooth_basis(name: str, values: Array, size: Any, own: Any) -> BasisSystem:
    """Return the basis of ``s()``: by default cubic B-splines, with breaks at quantiles."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        raise ValueError(
            f"{name} has {len(distinct)} distinct values, too few for a curve; leave out the s()."
        )
    if own is not None:
        low, high = domain_of(basis := as_basis(own, "beta"))
        if low > distinct[0] or high < distinct[-1]:
            raise ValueError(
                f"The basis of {name} does not reach from {distinct[0]:g} to {distinct[-1]:g}; "
                "give it that range."
            )
        return basis
    count = min((_SMOOTH_SIZE if size is None else integer(size, "k", 4)) - 2, len(distinct))
    return create_bspline_basis(breaks=np.quantile(distinct, np.linspace(0, 1, count)))


@dataclass(frozen=True)
class PenaltyOptions:
    """What the user asked of the functions."""

    beta: Any
    tuning: Rule
    given: bool  # whether the rule came from a keyword
    lfd: Any

    def read(
        self,
        recipe: Recipe,
        columns: Mapping[str, Any],
        response: Any,
        defaults: Mapping[BasisSystem, BasisSystem],
    ) -> tuple[dict[str, FDPar | None], dict[str, Array]]:
        """Return each column's penalty, and the spans of those that are held to some functions.

        ``defaults`` has the bases for the coefficients of curves that came as readings.
        """
        by_term = isinstance(self.beta, Mapping)
        asked = {spelling(str(k)): own for k, own in self.beta.items()} if by_term else {}
        pars: dict[str, FDPar | None] = dict.fromkeys(columns)
        spans, known = {}, set()
        for name, column in columns.items():
            like, smooth = response if isinstance(response, FData) else column, recipe.special(name)
            if not (smooth or isinstance(like, FData)):
                continue
            # An interaction of a curve takes what was asked for the curve.
            curves = [part for part in name.split(":") if part in recipe.wholes and like is column]
            known.update(keys := [spelling(key) for key in (name, *curves)])
            own = next((asked[key] for key in keys if key in asked), None)
            if smooth:
                basis = _smooth_basis(name, column, smooth.size, own)
                # lfd= is meant for the coefficient functions, which are over another argument.
                pars[name] = term_par(basis, own, self.tuning, self.given, None)
                means = design_at(basis, column).mean(axis=0)
                spans[name] = np.linalg.qr(means[:, None], "complete")[0][:, 1:]  # centred
                continue
            own, basis = own if by_term else self.beta, defaults.get(like.basis, like.basis)
            pars[name] = term_par(basis, own, self.tuning, self.given, self.lfd)
            if (harmonics := _harmonics(own)) is not None:
                spans[name] = table_of(harmonics).values
        if by_term and (unknown := [k for k in self.beta if spelling(str(k)) not in known]):
            raise ValueError(
                f"beta names {listing(unknown)}, which has no coefficient function; the terms are "
                f"{listing(pars, 12)}."
            )
        return pars, spans
