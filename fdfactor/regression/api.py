"""fregress."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.aliases import Data, Weights
from .._support.progress import reporting
from ..basis.fdpar import BasisLike, Lam
from ..basis.lfd import Operator
from ..fdata.checks import Curves
from ..fdata.core import FData
from .covariates import Covariates
from .functional import FunctionalRegression
from .scalar import ScalarRegression
from .terms import RegressionTerms


def fregress(
    y: Data | Curves,
    x: Covariates | None = None,
    beta: BasisLike | Mapping[str, BasisLike] | None = None,
    *,
    formula: str | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    progress: bool | None = None,
) -> ScalarRegression | FunctionalRegression:
    """Regress numbers or curves on numbers and curves.

    For a scalar response, ``y_i = Σ z_ij α_j + Σ ∫ x_ik(t) β_k(t) dt``. For a functional one,
    ``y_i(t) = Σ x_ij(t) β_j(t)``: the concurrent model, or functional ANOVA if the covariates are
    groups. Labelled inputs are matched by label; a plain array is taken in the cases' order.

    Parameters
    ----------
    y : FData, fit, or one number for each case
    x : str, FData, mapping or list, optional
        A formula; or covariates, by name if a mapping. Each is an `FData`, a fit, or one value for
        each case. Text becomes a factor. An intercept is added unless a covariate is constant.
    beta : BasisSystem, FDPar, or a mapping of them by term, optional
        For the coefficient functions; by default the basis of the response or of the covariate.
    formula : str, optional
        Such as ``"~ region + latitude"``, over the curves' coordinates and the scalars in `x`.
        Covariates in `x` that it does not mention are added to it.
    lam : float, sequence, "cv" or "gcv", default "cv"
        Cross-validation leaves out one case at a time, or every tenth for a functional response
        with over 100 curves or 600 coefficients. It tunes one multiplier, scaled to each term.
        For separate values, give `beta` as `FDPar` objects. A sequence is a grid to cross-validate;
        "gcv" is for a scalar response.
    df : float, optional
        In place of `lam`: the effective number of coefficients, of all terms together.
    lfd : int or Lfd, default 2
    weights : one positive number for each case, optional
    progress : as in `smooth_basis`

    Returns
    -------
    ScalarRegression or FunctionalRegression

    Examples
    --------
    >>> import fdfactor as fdf
    >>> heights = fdf.smooth_basis(fdf.datasets.growth().height)
    >>> anova = fdf.fregress(heights, "~ sex", lam=1e-3)
    >>> round(float(anova.beta["sex[T.girl]"](18)))
    -14
    """
    design = RegressionTerms.read(y, x, formula, weights, beta, lam, df, lfd, "cv")
    with reporting(progress):
        chosen = design.model.choose(design.y, design.tuning)
    coefs = design.model.solve(design.y, chosen)
    response: Any = design.response
    if not isinstance(response, FData):
        response = design.cases.copy(data=np.array(response)).rename(getattr(y, "name", None))
    kind = FunctionalRegression if isinstance(response, FData) else ScalarRegression
    return kind(
        response,
        design.cases,
        design.recipe,
        design.columns,
        design.settled(chosen),
        design.weights,
        coefs,
    )
