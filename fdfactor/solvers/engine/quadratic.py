"""A model that is given by its normal equations alone."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._support.arrays import Array
from .fit import Function, Likelihood
from .normal import Normal


@dataclass
class Quadratic(Likelihood):
    """A deviance, a score and an information, ``about`` some coefficients."""

    about: Array
    deviance: float
    score: Array
    gram: Array
    count: int
    penalties: Array
    functions: dict[int, Function] = field(default_factory=dict)

    linear = True

    def _with(self, deviance: float, score: Array) -> Normal:
        return Normal(deviance, score, self.gram, self.gram[:0], score[:0])

    @cached_property
    def start(self) -> Normal:
        """The equations themselves."""
        return self._with(self.deviance, self.score + self.gram @ self.about)

    def normal(self, coefs: Array) -> Normal:
        """Return the expansion about other coefficients."""
        step = coefs - self.about
        score = self.score - self.gram @ step
        return self._with(float(self.deviance - step @ (self.score + score)), score)


def function_of(roughness: Array, own: slice) -> Function:
    """Return a function whose coefficients are those of its penalty's eigenfunctions."""
    places = np.flatnonzero(roughness)
    rough = roughness[places]
    return Function(places, np.diag(rough**-0.5), rough, np.eye(len(roughness))[own])
