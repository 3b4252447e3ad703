"""The basis and the penalty of each of a regression's functions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support.arrays import Array, dense
from .._support.checks import integer, listing
from ..basis import floats
from ..basis.approximate import modest_basis
from ..basis.base import BasisSystem
from ..basis.bspline import create_bspline_basis
from ..basis.fdpar import BasisLike, FDPar, as_basis, usual_lfd, with_penalty
from ..basis.integration import inner_products
from ..fdata.access import table_of
from ..fdata.components import as_curves
from ..fdata.core import FData
from ..solvers.lam import Rule, spectrum_of
from ..solvers.spectrum import Spectrum
from .covariates import Recipe
from .formula import spelling

Coefficient: TypeAlias = BasisLike | FData
# The functions of its own argument that a term has, unless k= says otherwise.
_SMOOTH_SIZE, _SURFACE_SIZES = 15, {"s": 10, "ff": 15}


def columns_in(basis: BasisSystem, column: Array | FData) -> Array:
    """Return cases x functions: curves' inner products with a basis, or its values at numbers.

    Beyond its range it goes on in straight lines, or repeats.
    """
    if isinstance(column, FData):
        return table_of(column).values.T @ dense(inner_products(column.basis, basis))
    if floats.is_cycle(basis):
        return dense(floats.design_at(basis, floats.locate(basis, pd.Index(column), wrap=True)))
    inside = np.clip(column, *floats.domain_of(basis))
    values = dense(floats.design_at(basis, inside))
    if (beyond := column != inside).any():
        slopes = dense(floats.design_at(basis, inside[beyond], 1))
        values[beyond] += (column - inside)[beyond, None] * slopes
    return values


def centred_span(basis: BasisSystem, values: Array) -> Array:
    """Return the functions whose mean over some values is 0."""
    return np.linalg.qr(floats.design_at(basis, values).mean(axis=0)[:, None], "complete")[0][:, 1:]


def shapes_of(
    pars: Mapping[str, FDPar], spans: Mapping[str, Array], fixed: bool = False
) -> dict[str, Spectrum]:
    """Return each function's orthonormal directions, from the smoothest to the roughest.

    Terms that are alike get one object. If ``fixed``, rounding does not choose among equally rough
    directions.
    """
    found, shapes = dict[Any, Spectrum](), {}
    for name, par in pars.items():
        basis, span = par.basis, spans.get(name)
        penalised = bool(par.lam)
        key = basis, par.lfd, penalised, span is not None and name
        if key not in found:
            x, within = floats.grid_of(basis), np.eye(basis.nbasis) if span is None else span
            norm = floats.penalty_triangle(basis, 0)
            rough = floats.penalty_triangle(basis, par.lfd, penalised)
            independent = floats.independent_span(basis) if span is None else None
            own = spectrum_of(norm @ within, rough @ within, independent)
            if fixed:
                own = replace(own, design=floats.design_at(basis, x) @ within).canonical(x)
            found[key] = own
        shapes[name] = found[key]
    return shapes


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
    floats.same_range(like, basis)
    criterion = "cv" if tuning.values else tuning.kind
    lam: Any = tuning.values[0] if tuning.kind == "fixed" else criterion
    if isinstance(own, FDPar):
        if isinstance(own.lam, tuple) and not given:
            raise ValueError(
                "beta has a grid for lam, which the terms must share; give it as lam=."
            )
        return with_penalty(own, lam if given else None, lfd)
    return with_penalty(basis, lam, lfd)


def _smooth_basis(name: str, values: Array, size: int, own: Any) -> BasisSystem:
    """Return the basis of ``s()``: by default cubic B-splines, with breaks at quantiles."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        raise ValueError(
            f"{name} has {len(distinct)} distinct values, too few for a curve; leave out the s()."
        )
    if own is not None:
        low, high = floats.domain_of(basis := as_basis(own, "beta"))
        if low > distinct[0] or high < distinct[-1]:
            raise ValueError(
                f"The basis of {name} does not reach from {distinct[0]:g} to {distinct[-1]:g}; "
                "give it that range."
            )
        return basis
    count = min(size - 2, len(distinct))
    return create_bspline_basis(breaks=np.quantile(distinct, np.linspace(0, 1, count)))


def read_penalties(
    recipe: Recipe,
    columns: Mapping[str, Any],
    response: BasisSystem | None,
    defaults: Mapping[BasisSystem, BasisSystem],
    beta: Any,
    tuning: Rule,
    given: bool,  # whether the rule came from a keyword
    lfd: Any,
) -> tuple[dict[str, FDPar | None], dict[str, Array], dict[str, FDPar]]:
    """Return the columns' penalties, their spans, and the surfaces' other penalties.

    ``response`` is the basis for coefficients, where the response is curves. ``defaults`` has
    those for the coefficients of covariates that came as readings.
    """
    by_term = isinstance(beta, Mapping)
    asked = {spelling(str(k)): own for k, own in beta.items()} if by_term else {}
    pars: dict[str, FDPar | None] = dict.fromkeys(columns)
    spans, sides, known = dict[str, Array](), {}, set()
    for name, column in columns.items():
        scalar, smooth = response is None, recipe.special(name)
        if scalar and not (smooth or isinstance(column, FData)):
            continue
        # An interaction of a curve takes what was asked for the curve.
        curves = [part for part in name.split(":") if part in recipe.wholes and scalar]
        known.update(keys := [spelling(key) for key in (name, *curves)])
        own = next((asked[key] for key in keys if key in asked), None)
        if smooth:
            usual = _SMOOTH_SIZE if scalar else _SURFACE_SIZES[smooth.kind]
            size = usual if smooth.size is None else integer(smooth.size, "k", 4)
            if isinstance(column, FData):
                basis = column.basis
                basis = basis if basis.nbasis <= size else modest_basis(basis, size)
            else:
                basis = _smooth_basis(name, column, size, own)
            # lfd= is meant for the coefficient functions, which are over another argument.
            par = term_par(basis, own, tuning, given, None)
            if scalar:
                pars[name] = par
                spans |= {} if smooth.kind == "ff" else {name: centred_span(basis, column)}
                continue
            sides[name], own = par, None
        own = own if by_term else beta
        basis = response or defaults.get(column.basis, column.basis)
        pars[name] = term_par(basis, own, tuning, given, lfd)
        if (harmonics := _harmonics(own)) is not None:
            if smooth:
                raise ValueError(f"{name} takes no harmonics; give beta by term, without it.")
            spans[name] = table_of(harmonics).values
    if by_term and (unknown := [k for k in beta if spelling(str(k)) not in known]):
        raise ValueError(
            f"beta names {listing(unknown)}, which has no coefficient function; the terms are "
            f"{listing(pars, 12)}."
        )
    return pars, spans, sides
