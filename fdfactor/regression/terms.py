"""A regression's terms, whatever its response."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, Matrix
from ..basis.fdpar import FDPar
from ..basis.floats import penalty_triangle
from ..fdata.core import FData
from ..inference.dependence import Dependence, coordinates_of
from ..solvers.lam import Rule
from .covariates import Recipe

# The fields that a result keeps of either kind of terms, under these names with an underscore.
KEPT = (
    "cases", "recipe", "columns", "weights", "spans", "dependence", "offsets", "groups",
    "sampling_weights",
)  # fmt: skip


def split_columns(
    recipe: Recipe, columns: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Array], tuple[Any, ...]]:
    """Return the columns that have coefficients, each random term's codes, and the offsets."""
    kinds = {name: getattr(recipe.special(name), "kind", None) for name in columns}
    own = {name: column for name, column in columns.items() if kinds[name] in (None, "s", "ff")}
    groups = {name: column for name, column in columns.items() if kinds[name] == "re"}
    offsets = tuple(column for name, column in columns.items() if kinds[name] == "offset")
    return own, groups, offsets


@dataclass(frozen=True)
class RegressionTerms:
    """A regression, checked and lined up by label."""

    cases: xr.DataArray
    response: Any  # numbers, or an FData
    recipe: Recipe
    columns: dict[str, Array | FData]
    pars: dict[str, FDPar | None]  # None for a coefficient that is one number
    weights: Array
    tuning: Rule = Rule("cv")  # a grid or a df, for the terms whose lam is to be chosen
    spans: dict[str, Array] = field(default_factory=dict)  # of harmonics, or of centred functions
    dependence: Dependence | None = None
    family: str = "gaussian"
    offsets: tuple[Any, ...] = ()  # numbers, or curves
    groups: dict[str, Array] = field(default_factory=dict)  # each case's level in a random term
    sampling_weights: Array | None = None  # with a mean of 1

    def check(self) -> None:
        """Refuse too few cases, and terms that repeat others."""
        if len(self.cases) <= len(self.columns):
            raise ValueError(
                f"{len(self.cases)} cases are too few for {len(self.columns)} terms; give more "
                "cases or fewer terms."
            )
        kept: list[Array] = []
        for name, column in self.columns.items():
            if not isinstance(column, FData):
                kept.append(column / (np.linalg.norm(column) or 1))
                if np.linalg.matrix_rank(np.array(kept), 1e-10) < len(kept):
                    raise ValueError(
                        f"The design is singular: {name} is a combination of the terms before it; "
                        "remove it."
                    )
        for name, codes in self.groups.items():
            if codes.min() < 0:
                raise ValueError(
                    f'{name} lacks a label for some cases; leave them out, as missing="drop" does.'
                )
            noisy = self.family == "gaussian" or isinstance(self.response, FData)
            if not codes.max() or (noisy and codes.max() + 1 == len(codes)):
                raise ValueError(
                    f"{name} has {'one case in each level' if codes.max() else 'one level'}, so "
                    "its variance cannot be estimated; leave it out."
                )

    def within(self, name: str, matrix: Matrix) -> Matrix:
        """Turn columns for a term's basis functions into those of its harmonics, if any."""
        return matrix @ self.spans[name] if name in self.spans else matrix

    def size_of(self, name: str) -> int:
        """Return the number of a term's coefficients."""
        par = self.pars[name]
        return self.spans[name].shape[1] if name in self.spans else par.basis.nbasis if par else 1

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each term is among the model's coefficients."""
        ends = np.cumsum([self.size_of(name) for name in self.pars])
        return {name: slice(a, b) for name, a, b in zip(self.pars, [0, *ends], ends, strict=False)}

    def expanded(self, rows: Array) -> Array:
        """Turn rows for the model's coefficients into rows for those of the terms' bases."""
        parts = ((self.spans.get(name), rows[own]) for name, own in self.slices.items())
        return np.concatenate([rows[:0], *(p if span is None else span @ p for span, p in parts)])

    @cached_property
    def whole_terms(self) -> dict[str, list[str]]:
        """The columns of each whole term but the intercept."""
        terms: dict[str, list[str]] = {}
        for column, factors in self._factors.items():
            if factors and not self.is_constant(column):
                terms.setdefault(":".join(factors), []).append(column)
        return terms

    @cached_property
    def _factors(self) -> dict[str, tuple[str, ...]]:
        return self.recipe.terms_of(list(self.columns), len(self.cases))

    def is_constant(self, name: str) -> bool:
        """Tell whether a column is the intercept, by whatever name."""
        column = self.columns[name]
        return not isinstance(column, FData) and not np.ptp(column)

    def interactions_of(self, column: str) -> list[str]:
        """Return the columns of the interactions that hold a column's term."""
        own = set(self._factors[column])
        return [name for name, factors in self._factors.items() if own and own < set(factors)]

    def without(self, names: Collection[str]) -> Self:
        """Return the regression without some columns."""
        columns = {name: own for name, own in self.columns.items() if name not in names}
        return replace(self, columns=columns, pars={name: self.pars[name] for name in columns})

    def rule_for(self, par: FDPar) -> Rule:
        """Return how a function's lam is set."""
        if isinstance(par.lam, float):
            return Rule("fixed", (par.lam,))
        return self.tuning if self.tuning.values else Rule(par.lam)

    def scale_of(self, par: FDPar, size: float) -> float:
        """Return the lam at which a penalty weighs as the data do, so that units do not matter."""
        if self.tuning.kind == "grid":
            return 1.0
        return (size or 1) / (float(np.sum(penalty_triangle(par.basis, par.lfd) ** 2)) or 1)

    @cached_property
    def suspects(self) -> dict[Hashable, pd.Index]:
        """The coordinates that may tell how the cases depend on each other: no covariates."""
        used = {*self.recipe.table, *self.recipe.extras}
        return {k: values for k, values in coordinates_of(self.cases).items() if k not in used}
