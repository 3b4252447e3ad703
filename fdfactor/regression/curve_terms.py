"""From a regression with curves as its response to its model in plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from .._support.arrays import Array, Matrix
from .._support.checks import within_limit
from ..basis.fdpar import FDPar
from ..basis.floats import design_at, penalty_triangle, product_rule, richness, same_range
from ..basis.lfd import Lfd
from ..fdata.access import values_at
from ..fdata.core import FData
from ..inference.independence import MOST_CHECKED, dependence_note
from ..solvers.regression.concurrent import ConcurrentModel, concurrent_values
from .terms import RegressionTerms


@dataclass(frozen=True)
class CurveTerms(RegressionTerms):
    """Every term has a coefficient function, and those that are tuned share one multiplier."""

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Nodes and weights that integrate a functional response's normal equations exactly."""
        curves = [
            value.basis
            for value in (self.response, *self.columns.values())
            if isinstance(value, FData)
        ]
        for basis in curves:
            same_range(curves[0], basis)
        bases = list(dict.fromkeys([*curves, *(par.basis for par in self.pars.values() if par)]))
        richest = max(bases, key=richness)
        # At most four functions are multiplied; the other bases only lend their breaks.
        return product_rule([(richest, Lfd(0))] * (4 if len(curves) > 1 else 2), also=bases)

    @cached_property
    def y(self) -> Array:
        """The response, as the model takes it."""
        within_limit("The response", "use a smaller basis", len(self.rule[0]), len(self.cases))
        return values_at(self.response, self.rule[0])

    def bases_at(self, x: Array) -> list[Matrix]:
        """Return the values of each coefficient function's basis."""
        return [self.within(k, design_at(par.basis, x)) for k, par in self.pars.items() if par]

    def _term_values(self, x: Array) -> Array:
        """Return terms x points x cases; if all terms are scalars, one point stands for all."""
        columns = self.columns.values()
        points = len(x) if any(isinstance(column, FData) for column in columns) else 1
        shape = len(columns), points, len(self.cases)
        within_limit("The covariates' values", "use smaller bases", *shape)
        values = np.empty(shape)
        for own, column in zip(values, columns, strict=True):
            own[:] = values_at(column, x) if isinstance(column, FData) else column
        return values

    @cached_property
    def _scales(self) -> dict[str, float]:
        """The lam of each tuned term, at a multiplier of 1."""
        terms = zip(self.pars.items(), self._term_values(self.rule[0]), strict=True)
        return {
            name: self.scale_of(par, np.mean(own**2) * np.sum(penalty_triangle(par.basis, 0) ** 2))
            for (name, par), own in terms
            if par and isinstance(par.lam, str)
        }

    def _penalty_root(self, lams: dict[str, float]) -> Array:
        roots = (
            self.within(name, penalty_triangle(par.basis, par.lfd, lams.get(name, 0.0)))
            for name, par in self.pars.items()
            if par
        )
        return block_diag(*roots)

    @cached_property
    def model(self) -> ConcurrentModel:
        """The problem in plain arrays."""
        given = {k: par.lam for k, par in self.pars.items() if par and k not in self._scales}
        (x, nodes), penalties = self.rule, map(self._penalty_root, (given, self._scales))
        folds = None if self.dependence is None else self.dependence.folds
        values = self.bases_at(x), self._term_values(x)
        return ConcurrentModel(
            *values, nodes, self.weights, next(penalties), next(penalties), folds
        )

    def choose(self, y: Array) -> float:
        """Return the multiplier."""
        rules = [
            self.rule_for(par) for name, par in self.pars.items() if par and name in self._scales
        ]
        for rule in (self.tuning, *rules):
            if rule.kind not in ("cv", "grid", "df"):
                raise ValueError(
                    f'Errors that are curves have no {rule.kind.upper()}; use lam="cv", a grid '
                    "or df=."
                )
        return self.model.choose(y, self.tuning)

    def estimate(self, y: Array) -> Array:
        """Return the coefficients for any response, with lam chosen anew."""
        return self.model.solve(y, self.choose(y))

    def fitted(self, coefs: Array) -> Array:
        """Return the fitted curves at the nodes."""
        return self.model.predict(coefs)

    def whitened(self, coefs: Array, some: slice) -> Array:
        """Return some cases' residuals at weight 1, so that their squares sum to integrals."""
        return (self.y - self.fitted(coefs))[:, some] * np.sqrt(
            np.outer(self.rule[1], self.weights[some])
        )

    def doubts(self, serial: str, coefs: Array | None = None) -> list[str]:
        """Return the `dependence_note` of the fit, with this remedy for a series."""
        residuals = self.whitened(
            self.estimate(self.y) if coefs is None else coefs, slice(MOST_CHECKED)
        )
        size = np.abs(self.y).max() * np.sqrt(self.rule[1].max() * self.weights.max())
        return dependence_note(residuals, self.model.hat_root(), self.suspects, size, serial)

    def predictor(self, x: Array) -> Callable[[Array], Array]:
        """Return the map from coefficients to a functional response's fit at these points."""
        return partial(concurrent_values, self.bases_at(x), self._term_values(x))

    def settled(self, lam: float) -> dict[str, FDPar | None]:
        """Return each term's penalty, with the lam that was chosen in place of the request."""
        scales = self._scales
        return {
            name: FDPar(par.basis, par.lfd, lam * scales[name]) if par and name in scales else par
            for name, par in self.pars.items()
        }
