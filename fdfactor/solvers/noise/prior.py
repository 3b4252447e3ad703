"""What a sample says of its curves before any one is read."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array
from ..problem import Problem
from .model import NoiseModel

_VAGUE, _MOST_VAGUE = 1e4, 1e13  # an unpenalised function's variance: over the data's; the noise's


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """Curves and scores as normal draws. Roots are in units of the noise's standard deviation."""

    noise: NoiseModel
    sigma2: float
    mean: Array  # coefficients
    root: Array  # basis x directions: of the covariance about the mean
    mean_cov: Array | None  # what error in the mean leaves in a curve, if they are pooled
    loadings: Array  # at the noise's points
    score_root: Array  # of the scores' second moments
    curves: int  # that it was learned from
    coupling: float = 0.0  # a curve's draws are multiplied by this power of its noise's scale
    own: Array | None = None  # directions x features: what an unusual pooled curve may add
    excess: Array | None = None  # a root, in the data's units, of noise that may have been missed
    doubt: Array | None = None  # the covariance that this and doubtful factors add to a curve

    @property
    def pooled(self) -> bool:
        """Whether the curves are shrunk toward their mean, along the sample's shapes."""
        return self.mean_cov is not None


def penalty_prior(problem: Problem, lam: float, sigma2: float) -> tuple[Array, Array]:
    """Return the mean coefficients and the variances of the axes that a penalty stands for."""
    y, spectrum = np.asarray(problem.y[:, :256]), problem.design.spectrum
    unit = problem.design.unit
    level = 0.0 if unit is None else float(np.nanmean(y))
    squares = np.nansum(problem.design.weighting.apply(np.nan_to_num(y - level)) ** 2)
    vague = min(_VAGUE * max(squares / (y.shape[1] * sigma2), len(y)), _MOST_VAGUE) / problem.share
    mean = np.zeros(len(spectrum.axes)) if unit is None else level * unit
    return mean, 1 / np.maximum(lam * spectrum.penalty, 1 / vague)
