"""From a regression with a scalar response to the engine's terms, and from those to new cases."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._support.arrays import Array
from .._support.checks import MAX_DENSE_NBASIS
from ..basis.fdpar import FDPar
from ..fdata.core import FData
from ..inference.dependence import Dependence, dependence_note, follows
from ..solvers.engine.design import Columns, Groups, Term, block_of
from ..solvers.engine.families import Family, Gaussian
from ..solvers.engine.fit import Fit
from ..solvers.engine.model import REML, CaseModel, Errors
from ..solvers.lam import Rule
from ..solvers.spectrum import Spectrum
from .families import FAMILIES
from .penalties import columns_in, shapes_of
from .terms import RegressionTerms


@dataclass(frozen=True)
class ScalarTerms(RegressionTerms):
    """The engine's terms are those of the columns, and then the random ones."""

    events: Array | None = None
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
        whole = [k for k in self.columns if getattr(self.recipe.special(k), "kind", "") == "ff"]
        if whole or any(isinstance(own, FData) for own in self.offsets):
            raise ValueError(
                f"{min(whole, default='An offset that is a curve')} needs curves as the response; "
                "for a curve's integral with a coefficient, name it by itself."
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
        return column[:, None] if par is None else columns_in(par.basis, column)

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
        return shapes_of({name: par for name, par in self.pars.items() if par}, self.spans)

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
        rules, scales = [], [1.0] * len(self.names)
        for k, (name, par) in enumerate(self.pars.items()):
            values, shapes = self.rows[:, self.slices[name]], self._shapes.get(name)
            if par is None or shapes is None:
                terms.append(Columns(values, np.zeros(1)))
                rules.append(self.tuning if self.tuning.kind == "df" else Rule("fixed", (0.0,)))
            else:
                terms.append(Columns(values @ shapes.directions, shapes.roughness))
                rules.append(self.rule_for(par))
            if par and rules[-1].kind not in ("fixed", "reml"):
                scales[k] = self.scale_of(par, np.var(self._blocks[name], 0).sum())
        for name, codes in self.groups.items():
            terms.append(Groups(codes))
            rules.append(Rule("fixed", (self.ratios[name],)) if self.ratios else REML)
        sampling = 1.0 if self.sampling_weights is None else self.sampling_weights
        return CaseModel(
            terms,
            rules,
            scales,
            weights=self.weights * sampling,
            offset=sum(self.offsets, np.zeros(len(self.cases))),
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
        asked = {k: par for k, par in self.pars.items() if par and isinstance(par.lam, str)}
        return self.pars | {k: FDPar(p.basis, p.lfd, lams.get(k, 0.0)) for k, p in asked.items()}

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
        named = self.suspects.items()
        suspects = {k: v for k, v in named if not any(follows(v, y) for y in responses)}
        size = np.abs(self.y * np.sqrt(self.model.weights)).max() if self.outcome.linear else 0
        changes = (steps for steps in map(np.diff, responses) if steps.any())
        in_order = not any(steps.min() >= 0 or steps.max() <= 0 for steps in changes)
        return dependence_note(errors.residuals, errors.hat_root, suspects, size, serial, in_order)


@dataclass(frozen=True)
class NewCases:
    """Cases to predict: their design matrix, levels in the random terms, and offsets."""

    terms: ScalarTerms
    rows: Array
    groups: dict[str, Array]  # -1 for a level that the fit has not seen
    offsets: tuple[Array, ...]

    def predictor(self, coefs: Array, effects: dict[str, Array]) -> Array:
        """Return the linear predictor. A new subject's effect is 0."""
        own = (np.r_[effects[name], 0][codes] for name, codes in self.groups.items())
        return sum(own, self.rows @ coefs + sum(self.offsets, 0.0))

    def variances(self, errors: Errors) -> tuple[Array, Array]:
        """Return that of the predictor, and that of the effects of new subjects."""
        terms, system, covariance = self.terms, errors.fit.system, errors.covariance
        design, lams = terms.model.design, terms.lams_of(errors.fit)
        rows, (own, unseen) = self.rows @ terms.from_engine, np.zeros((2, len(self.rows)))
        for name, codes in self.groups.items():
            seen, k = codes >= 0, terms.names.index(name)
            unseen += ~seen / lams[name]
            if k == design.block:
                rows -= seen[:, None] * system.slopes[codes]
                own += seen / system.pivots[codes]
            else:
                rows += seen[:, None] * design.back[design.slices[k]][codes]
        rows -= design.centre @ design.back
        fitted = np.sum(rows @ covariance.total * rows, axis=1)
        return fitted + covariance.dispersion * own, covariance.dispersion * unseen
