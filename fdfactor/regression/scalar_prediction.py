"""The linear predictor of new cases in a regression with a scalar response, and its variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arrays import Array
from ..solvers.engine.errors import Errors
from .scalar_terms import ScalarTerms
from .terms import split_columns


@dataclass(frozen=True)
class NewCases:
    """Their design matrix, their levels in the random terms, and their offset."""

    terms: ScalarTerms
    rows: Array
    groups: dict[str, Array]  # -1 for a level that the fit has not seen
    offset: Array | float

    @classmethod
    def of(cls, terms: ScalarTerms, columns: dict[str, Any], count: int) -> "NewCases":
        """Take them from their columns."""
        own, groups, offsets = split_columns(terms.recipe, columns)
        return cls(terms, terms.rows_of(own, count), groups, sum(offsets, 0.0))

    def predictor(self, coefs: Array, effects: dict[str, Array]) -> Array:
        """Return the linear predictor. A new subject's effect is 0."""
        own = (np.r_[effects[name], 0][codes] for name, codes in self.groups.items())
        return sum(own, self.rows @ coefs + self.offset)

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
