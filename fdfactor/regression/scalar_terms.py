"""From a regression with a scalar response to the engine's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._support.arrays import Array, dense
from .._support.checks import MAX_DENSE_NBASIS
from ..basis.base import BasisSystem
from ..basis.fdpar import FDPar
from ..basis.floats import (
    design_at,
    domain_of,
    independent_span,
    is_cycle,
    locate,
    penalty_triangle,
)
from ..basis.integration import inner_products
from ..fdata.access import table_of
from ..fdata.core import FData
from ..inference.dependence import Dependence
from ..inference.independence import dependence_note, follows
from ..solvers.engine.design import Columns, Groups, Term, block_of
from ..solvers.engine.errors import Errors
from ..solvers.engine.families import Family, Gaussian
from ..solvers.engine.fit import Fit
from ..solvers.engine.model import REML, CaseModel
from ..solvers.lam import Rule
from ..solvers.regression.tuning import spectrum_of
from ..solvers.spectrum import Spectrum
from .covariates import Recipe
from .families import FAMILIES
from .terms import RegressionTerms


def split_columns(
    recipe: Recipe, columns: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Array], Array | float]:
    """Return the columns that have coefficients, each random term's codes, and the offset."""
    kinds = {name: getattr(recipe.special(name), "kind", "s") for name in columns}
    own, groups, offsets = (
        {name: column for name, column in columns.items() if kinds[name] == kind}
        for kind in ("s", "re", "offset")
    )
    return own, groups, sum(offsets.values(), 0.0)


def _continued(basis: BasisSystem, x: Array) -> Array:
    """Return a basis at some points. Beyond its range it goes on in straight lines, or repeats."""
    if is_cycle(basis):
        return dense(design_at(basis, locate(basis, pd.Index(x), wrap=True)))
    inside = np.clip(x, *domain_of(basis))
    values = dense(design_at(basis, inside))
    if (beyond := x != inside).any():
        values[beyond] += (x - inside)[beyond, None] * dense(design_at(basis, inside[beyond], 1))
    return values


@dataclass(frozen=True)
class ScalarTerms(RegressionTerms):
    """The engine's terms are those of the columns, and then the random ones."""

    family: str = "gaussian"
    events: Array | None = None
    offset: Array | float = 0.0
    groups: dict[str, Array] = field(default_factory=dict)  # each case's level in a random term
    sampling_weights: Array | None = None  # with a mean of 1
    ratios: dict[str, float] = field(default_factory=dict)  # random terms' lam, once chosen

    @property
    def y(self) -> Array:
        """The response."""
        return self.response

    @property
    def names(self) -> list[str]:
        """Those of the engine's terms."""
        return [*self.columns, *self.groups]

    def check(self) -> None:
        """Refuse what does not go together."""
        super().check()
        kinds = {self.rule_for(par).kind for par in self.pars.values() if par}
        if "gcv" in kinds and self.dependence is not None:
            raise ValueError('GCV takes the cases as independent; use lam="cv", a grid or df=.')
        if kinds & {"cv", "gcv", "grid"} and (self.groups or self.family == "cox"):
            what = min(self.groups, default='family="cox"')
            raise ValueError(
                f"Cross-validation and GCV are not supported with {what}; leave lam out for REML, "
                "or give a number."
            )
        if self.groups and self.sampling_weights is not None:
            raise ValueError(
                f"{min(self.groups)} is not supported with sampling_weights, which would bias its "
                "variance; give the subjects as cluster=."
            )
        for name, codes in self.groups.items():
            if codes.min() < 0:
                raise ValueError(
                    f'{name} lacks a label for some cases; leave them out, as missing="drop" does.'
                )
            if codes.max() == 0 or (codes.max() + 1 == len(codes) and self.family == "gaussian"):
                raise ValueError(
                    f"{name} has {'one case in each level' if codes.max() else 'one level'}, so "
                    "its variance cannot be estimated; leave it out."
                )
        random: list[Term] = list(map(Groups, self.groups.values()))
        for k, (name, codes) in enumerate(self.groups.items()):
            if k != block_of(random, False) and codes.max() >= MAX_DENSE_NBASIS:
                raise ValueError(
                    f"Only one random term may have over {MAX_DENSE_NBASIS:,} levels, and {name} "
                    "is a second; leave it out, or give it as cluster=."
                )

    def _block(self, name: str, column: Any) -> Array:
        """Return a term's columns in its basis: numbers, inner products, or a smooth's values."""
        par, curves = self.pars[name], isinstance(self.columns[name], FData)
        if curves != isinstance(column, FData):
            raise TypeError(
                f"{name} must be {'curves' if curves else 'numbers'}, as it was in the fit; give "
                "it so."
            )
        if par is None:
            return column[:, None]
        if not curves:
            return _continued(par.basis, column)
        return table_of(column).values.T @ dense(inner_products(column.basis, par.basis))

    def rows_of(self, columns: Mapping[str, Any], count: int) -> Array:
        """Return the design matrix of some cases, without the random terms."""
        own = columns is self.columns
        blocks = self._blocks if own else {k: self._block(k, columns[k]) for k in self.pars}
        return np.hstack([np.zeros((count, 0)), *map(self.within, blocks, blocks.values())])

    @cached_property
    def _blocks(self) -> dict[str, Array]:
        return {name: self._block(name, column) for name, column in self.columns.items()}

    @cached_property
    def rows(self) -> Array:
        """That of the fitted cases."""
        return self.rows_of(self.columns, len(self.cases))

    @cached_property
    def _shapes(self) -> dict[str, Spectrum]:
        """Each function's orthonormal directions, from the smoothest to the roughest."""
        found: dict[Any, Spectrum] = {}
        shapes = {}
        for name, par in self.pars.items():
            if par is None:
                continue
            key = par.basis, par.lfd, bool(par.lam), name in self.spans and name
            if key not in found:
                roots = (
                    penalty_triangle(par.basis, 0),
                    penalty_triangle(par.basis, par.lfd, bool(par.lam)),
                )
                span = None if name in self.spans else independent_span(par.basis)
                found[key] = spectrum_of(
                    self.within(name, roots[0]), self.within(name, roots[1]), span
                )
            shapes[name] = found[key]
        return shapes

    @cached_property
    def estimator(self) -> Dependence | None:
        """What the sandwich rests on, if there is one. Sampled cases are independent draws."""
        if self.dependence is None and self.sampling_weights is not None:
            return Dependence("cluster", None, np.arange(len(self.cases)))
        return self.dependence

    @cached_property
    def model(self) -> CaseModel:
        """The problem in plain arrays."""
        terms: list[Term] = []
        rules, scales = [], []
        for name, par in self.pars.items():
            values, shapes = self.rows[:, self.slices[name]], self._shapes.get(name)
            if par is None or shapes is None:
                terms.append(Columns(values, np.zeros(1)))
                rules.append(self.tuning if self.tuning.kind == "df" else Rule("fixed", (0.0,)))
            else:
                terms.append(Columns(values @ shapes.directions, shapes.roughness))
                rules.append(self.rule_for(par))
            shared = par is not None and rules[-1].kind not in ("fixed", "reml")
            scales.append(
                self.scale_of(par, np.var(self._blocks[name], 0).sum()) if par and shared else 1.0
            )
        for name, codes in self.groups.items():
            terms.append(Groups(codes))
            rules.append(Rule("fixed", (self.ratios[name],)) if self.ratios else REML)
            scales.append(1.0)
        sampling = 1.0 if self.sampling_weights is None else self.sampling_weights
        return CaseModel(
            terms,
            rules,
            scales,
            weights=self.weights * sampling,
            offset=np.zeros(len(self.cases)) + self.offset,
            relative=FAMILIES[self.family].relative,
            dependence=None if self.estimator is None else self.estimator.sandwich,
            folds=None if self.dependence is None else self.dependence.folds,
            sampling_weights=sampling,
        )

    @cached_property
    def outcome(self) -> Family:
        """The response, with its family."""
        kind: Any = FAMILIES[self.family]
        if self.events is None:
            return kind(self.y, self.model.weights)
        return kind(self.events, self.model.weights, self.y)

    @cached_property
    def from_engine(self) -> Array:
        """The map from the engine's dense coefficients to those of the columns."""
        axes = [self._shapes[k].directions if par else np.eye(1) for k, par in self.pars.items()]
        turn = block_diag(np.zeros((0, 0)), *axes)
        return turn @ self.model.design.back[: turn.shape[1]]

    def coefs_of(self, fit: Fit) -> Array:
        """Return the columns' coefficients."""
        return self.from_engine @ fit.coefs[: self.model.design.size]

    def lams_of(self, fit: Fit) -> dict[str, float]:
        """Return the lam of each term that has a penalty."""
        names = [self.names[k] for k in self.model.design.penalised]
        return dict(zip(names, fit.lams.tolist(), strict=True))

    def settled(self, fit: Fit) -> dict[str, FDPar | None]:
        """Return each column's penalty, with the lam that was chosen in place of the request."""
        lams = self.lams_of(fit)
        return {
            name: FDPar(par.basis, par.lfd, lams.get(name, 0.0))
            if par and isinstance(par.lam, str)
            else par
            for name, par in self.pars.items()
        }

    def estimate(self, y: Array) -> Array:
        """Return the coefficients for any Gaussian response, with lam chosen anew."""
        return self.coefs_of(self.model.fit(Gaussian(y, self.model.weights)).fit)

    def fitted(self, coefs: Array) -> Array:
        """Return the columns' part of the linear predictor."""
        return self.rows @ coefs

    def doubts(self, serial: str, errors: Errors | None = None) -> list[str]:
        """Return the `dependence_note` of the fit, in which the response itself is no suspect."""
        errors = errors or self.model.errors(self.model.fit(self.outcome).fit)
        responses = [self.y] if self.events is None else [self.y, self.events]
        suspects = {
            k: v for k, v in self.suspects.items() if not any(follows(v, y) for y in responses)
        }
        size = np.abs(self.y * np.sqrt(self.model.weights)).max() if self.outcome.linear else 0
        in_order = not any(
            steps.min() >= 0 or steps.max() <= 0 for steps in map(np.diff, responses) if steps.any()
        )
        return dependence_note(errors.residuals, errors.hat_root, suspects, size, serial, in_order)
