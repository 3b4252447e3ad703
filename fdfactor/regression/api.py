"""fregress."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._support.aliases import Data, Values, Weights
from .._support.checks import DependenceWarning, choice, warn, warn_of
from .._support.progress import watched
from .._support.reported import set_fields
from ..basis.fdpar import Lam
from ..basis.lfd import Operator
from ..fdata.components import Curves
from ..inference.dependence import Cluster, Serial
from ..smoothing.counts import Family, family_name
from ..smoothing.fit import shrinkage_note
from . import scalar_notes
from .cases import Covariates
from .curve_prediction import smoothing_note
from .curve_terms import CurveTerms
from .families import FAMILIES
from .functional import UNSETTLED, FunctionalRegression
from .inputs import read_terms
from .penalties import Coefficient
from .scalar import ScalarRegression
from .scalar_terms import ScalarTerms
from .terms import KEPT


def _fields(terms: CurveTerms | ScalarTerms) -> dict[str, Any]:
    return {f"_{name}": getattr(terms, name) for name in KEPT} | {"family": terms.family}


def fit_curves(terms: CurveTerms, dropped: int, notes: list[str], y: Any) -> FunctionalRegression:
    """Fit a response of curves, and warn of nothing."""
    state, converged, readings, known = None, True, terms.readings, {}
    if readings is None:
        coefs, settled = terms.least_squares()
        known = {"_design": settled, "_fit": (fit := settled.restored(None, coefs))}
        shrunken = shrinkage_note(y, "y", "leave lam out, and fregress fits the readings")
        notes = notes + (shrunken or smoothing_note(settled, fit, y))
    else:
        model = terms.model
        fit, converged = model.fit([terms.rule_for(par) for par in terms.penalties])
        back = terms.from_engine(fit.design)
        coefs, state = back @ fit.fit.coefs, replace(fit.state, about=back @ fit.state.about)
        settled = terms.settled(model.converted(fit.design, fit.sums, state.lams, back=True))
        known = {"_design": terms, "_fit": fit}  # or it would compute them again
    result = FunctionalRegression(
        _response=terms.response,
        **_fields(terms),
        _pars=settled.pars,
        _coefs=coefs,
        _dropped=dropped,
        _notes=tuple(notes if converged else [UNSETTLED, *notes]),
        converged=converged,
        _sides=settled.sides,
        _readings=readings,
        _state=state,
    )
    return set_fields(result, **known)


def _fit_scalar(
    terms: ScalarTerms, dropped: int, notes: list[str], name: Any, peaks: bool
) -> ScalarRegression:
    design = terms.model.design
    fit, unfinished = terms.model.fit(terms.outcome, peaks)
    if fit.settled and unfinished:
        names = [terms.names[design.penalised[k]] for k in unfinished]
        grid = terms.tuning.kind == "grid"
        notes = [*notes, scalar_notes.GRID_ENDS if grid else scalar_notes.unfinished(names)]
    if (terms.weights % 1).any():
        notes = notes + scalar_notes.counted_weights(terms)
    effects = dict(zip(terms.names, design.original(fit.coefs), strict=True))
    result = ScalarRegression(
        _response=terms.cases.copy(data=np.array(terms.y)).rename(name),
        **_fields(terms),
        _pars=terms.settled(fit),
        _coefs=terms.coefs_of(fit),
        _dropped=dropped,
        _notes=tuple(notes if fit.settled else [scalar_notes.SEPARATED, *notes]),
        converged=fit.settled,
        _events=terms.events,
        _effects={name: effects[name] for name in terms.groups},
        _ratios={name: lam for name, lam in terms.lams_of(fit).items() if name in terms.groups},
    )
    return set_fields(result, _design=terms, _fit=fit)  # or it would compute them again


@watched
def fregress(
    y: Data | Curves,
    x: Covariates | None = None,
    beta: Coefficient | Mapping[str, Coefficient] | None = None,
    *,
    formula: str | None = None,
    family: Family | Literal["cox"] | None = None,
    event: Hashable | Values | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    weights: Weights | None = None,
    sampling_weights: Hashable | Weights | None = None,
    cluster: Cluster = None,
    serial: Serial = None,
    missing: Literal["raise", "drop"] = "raise",
    progress: bool | None = None,
) -> ScalarRegression | FunctionalRegression:
    r"""Regress numbers or curves on numbers and curves.

    For a scalar response, ``y_i = Σ z_ij α_j + Σ ∫ x_ik(t) β_k(t) dt``. For a functional one,
    ``y_i(t) = Σ x_ij(t) β_j(t)``: the concurrent model, or functional ANOVA if the covariates are
    groups. A formula may add smooth terms, whole curves' effects, random effects and offsets.
    Labelled inputs are matched by label; a plain array is taken in the cases' order. A
    Series whose index would reorder curves that came without labels is refused.

    Parameters
    ----------
    y : labelled readings, fit, FData, or one number for each case
        Readings may have gaps, or be ragged or chunked. A fit stands for its readings, with their
        weights and without its outliers. An `FData` gets the estimator of R's ``fda``.
    x : str, FData, mapping or list, optional
        A formula; or covariates, by name if a mapping. Each is an `FData`, a fit, one value for
        each case, or a matrix with a row for each, such as ``pca.scores``. Labelled readings are
        curves if the formula names them. Text and categoricals are factors. An intercept is added
        unless a covariate is constant.
    beta : BasisSystem, FDPar, FData, or a mapping of them by term, optional
        For the coefficient functions; by default the basis of the response or of the covariate.
        Given functions, such as ``pca.harmonics``, a coefficient is a combination of them, with no
        penalty unless `lam` or `df` asks for one.
    formula : str, optional
        Such as ``"~ tract * sex + s(age) + re(ID)"``, over the coordinates and the names in `x`.
        Covariates in `x` that it does not mention are added to it. See :doc:`/docs/guide/formulas`.
    family : {"gaussian", "binomial", "poisson", "cox"}, optional
        The right-hand side is then a log odds, a log rate or, for a scalar response, a log hazard
        ratio. Shares take their trials as `weights`, and rates their exposure. Of two levels the
        second is modelled. For "cox", `y` holds the times.
    event : str, or a flag for each case, optional
        For "cox": whether each time ended in the event, and was not censored. True if all did.
    lam : float, sequence, "reml", "cv", "gcv", "aic" or "bic", optional
        The default is REML, with a value for each term. For a scalar response it is lowered for a
        coefficient with clear peaks, which "reml" itself does not do. Any other criterion tunes one
        multiplier, scaled to each term, and a sequence is a grid to cross-validate. For separate
        values, give `beta` as `FDPar` objects. A functional response has "reml" and "cv", which
        takes smooth curves as data and is the default for an `FData`.
    df : float, optional
        In place of `lam`: the effective number of coefficients, of all terms together.
    lfd : int or Lfd, default 2
        For the coefficient functions.
    weights : str, or one positive number for each case or each reading, optional
        Precisions; with a family, trials, exposures or copies of a case.
    sampling_weights : str, or one positive number for each case, optional
        A survey's. The errors are design-based, whatever their scale.
    cluster : str, or a label for each case, optional
        The coordinate, or entry of `x`, that says which subject each case is from; ``(1|ID)`` in
        the formula says the same. Cases of one subject may depend on each other in any way. Bands
        and tests allow for that, and cross-validation leaves out whole subjects.
    serial : bool or str, optional
        The cases are a series: in their own order, or in that of this coordinate. Bands and tests
        allow for that, and cross-validation leaves out stretches.
    missing : {"raise", "drop"}
        Whether to leave out the cases that lack anything which the model uses. The summary says
        how many.
    progress : as in `smooth_basis`

    Returns
    -------
    ScalarRegression or FunctionalRegression

    Warns
    -----
    DependenceWarning
        If neither `cluster` nor `serial` is given, and the residuals clearly depend on each other.
    FitWarning
        If a covariate is mostly extrapolated, shrunken curves are taken as data, or the likelihood
        or REML has no maximum.

    See Also
    --------
    linmod : For a curve on a whole curve.
    fperm_fd : A permutation test of the same models.

    Notes
    -----
    Let :math:`e_i` be the error of case :math:`i`, and :math:`w_i` its weight. The coefficient
    functions :math:`\beta_k` minimise

    .. math::

        \sum_i w_i \lVert e_i \rVert^2 + \sum_k \lambda_k \int (L\beta_k)^2.

    With a `family`, the deviance replaces the first sum. For an `FData`, the norm is the integrated
    square. For readings it is that of a working covariance, as in generalised estimating equations.
    The bands' allowance for bias is this package's own.

    See :doc:`/docs/methods/regression`, :doc:`/docs/methods/responses` and
    :doc:`/docs/methods/dependence`.

    References
    ----------
    Ramsay, J. O. and Silverman, B. W. (2005). *Functional Data Analysis*, 2nd edition. Springer.

    Wood, S. N. (2011). Fast stable restricted maximum likelihood and marginal likelihood estimation
    of semiparametric generalized linear models. *Journal of the Royal Statistical Society B*, 73,
    3-36.

    Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression
    with multi-stage samples. *Survey Methodology*, 28, 169-181.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> anova = fdf.fregress(fdf.datasets.growth().height, "~ sex")
    >>> round(float(anova.beta["sex[T.girl]"](18)))
    -14
    >>> weather = fdf.datasets.canadian_weather()
    >>> rain = weather.log10precip.mean("day")
    >>> model = fdf.fregress(rain, weather.temperature, formula="~ temperature + s(latitude)")
    >>> model.anova().index.tolist()
    ['temperature', 's(latitude)']
    """
    name: str = "gaussian" if family is None else family
    name = choice(name, "family", FAMILIES) if isinstance(name, str) else family_name(name)
    options: dict[str, Any] = {"weights": weights, "sampling_weights": sampling_weights}
    options |= {"event": event, "cluster": cluster, "serial": serial}
    terms, dropped, notes = read_terms(y, x, beta, formula, lam, df, lfd, options, name, missing)
    result: ScalarRegression | FunctionalRegression
    if isinstance(terms, CurveTerms):
        result = fit_curves(terms, dropped, notes, y)
    else:
        if family is None and np.isin(terms.y, (0, 1)).all() and np.ptp(terms.y):
            warn(
                "y is only 0 or 1, and a straight line was fitted; for probabilities give "
                'family="binomial", or keep the line with family="gaussian".'
            )
        asked = beta.values() if isinstance(beta, Mapping) else [beta]
        peaks = lam is None and not any(getattr(own, "lam", None) == "reml" for own in asked)
        result = _fit_scalar(terms, dropped, notes, getattr(y, "name", None), peaks)
    # An end of a grid is only noted, as the grid was the user's own choice.
    warn_of(note for note in result._notes if note != scalar_notes.GRID_ENDS)
    warn_of(result._doubts, DependenceWarning)
    return result
