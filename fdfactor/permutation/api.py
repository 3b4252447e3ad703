"""Permutation tests on the largest value of a pointwise statistic."""

from __future__ import annotations

from collections.abc import Mapping

from .._support.aliases import Data, Points, Seed
from .._support.checks import warn_of
from .._support.progress import watched
from ..basis.fdpar import BasisLike, Lam
from ..basis.floats import same_range
from ..basis.lfd import Operator
from ..fdata.access import curves_of
from ..fdata.components import Curves, as_curves, is_functional, with_variables_of
from ..inference.dependence import Cluster
from ..regression.cases import Covariates
from ..regression.formula import special_terms
from ..regression.inputs import read_terms
from ..smoothing.fit import shrinkage_note
from .result import PermutationTest, run
from .schemes import variables_of
from .statistics import f_statistic, t_statistic

_REMEDY = 'fregress(readings, "~ group").anova() tests the readings themselves'


@watched
def tperm_fd(
    fd1: Curves,
    fd2: Curves | None = None,
    nperm: int = 999,
    q: float = 0.05,
    argvals: Points | None = None,
    *,
    paired: bool = False,
    cluster: Cluster = None,
    rng: Seed | None = None,
    progress: bool | None = None,
) -> PermutationTest:
    r"""Test whether two groups of curves differ, or one differs from 0, by the largest t statistic.

    Independent groups are shuffled, and compared by Welch's statistic. One sample, or the
    differences of pairs, get random signs. Several variables are tested at once, by Hotelling's T².

    Parameters
    ----------
    fd1, fd2 : FData or fit
    nperm : int
        The number of random arrangements. If the design has no more, all are tried.
    q : float
        The level of the critical values.
    argvals : sequence, optional
        Where to compare; 101 equally spaced points by default.
    paired : bool
        The curves are pairs, matched by label, or by `cluster` if that is given.
    cluster : str, or a label for each curve, optional
        The coordinate that says which subject each curve is from. Each subject counts once, by its
        mean in each group. Subjects that are in both groups are pairs.
    rng : int or numpy.random.Generator, optional
    progress : as in `smooth_basis`

    Returns
    -------
    PermutationTest

    See Also
    --------
    fperm_fd : With covariates, or several groups.
    SmoothResult.population_contrast : For a band of the difference.

    Notes
    -----
    Let the two groups have the sizes :math:`n_1` and :math:`n_2`. At each point they have the means
    :math:`\bar x_1` and :math:`\bar x_2`, and the variances :math:`s_1^2` and :math:`s_2^2`. The
    statistic is

    .. math::

        \max_t \frac{|\bar x_1(t) - \bar x_2(t)|}{\sqrt{s_1^2(t)/n_1 + s_2^2(t)/n_2}}.

    The p-value is the share of the arrangements that reach it, the observed one included.

    See :doc:`/docs/methods/permutations`.

    References
    ----------
    Nichols, T. E. and Holmes, A. P. (2002). Nonparametric permutation tests for functional
    neuroimaging: a primer with examples. *Human Brain Mapping*, 15, 1-25.

    Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M. and Nichols, T. E. (2014).
    Permutation inference for the general linear model. *NeuroImage*, 92, 381-397.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> girls = fdf.smooth_basis(fdf.datasets.growth().height).fd.sel(sex="girl")
    >>> fdf.tperm_fd(girls[::2], girls[1::2], rng=0).pvalue > 0.05
    True
    """
    samples = [as_curves(fd1, "fd1", 2, variables=True)]
    if fd2 is not None:
        samples.append(with_variables_of(samples[0], as_curves(fd2, "fd2", 2, True), "fd2"))
    same_range(samples[0].basis, samples[-1].basis)
    if paired and fd2 is None:
        raise ValueError("paired=True needs fd2; give it, or give the differences alone.")
    notes = warn_of(shrinkage_note(fd1, "fd1", _REMEDY) or shrinkage_note(fd2, "fd2", _REMEDY))
    statistic = t_statistic(samples, argvals, bool(paired), cluster)
    return run(statistic._replace(notes=(*notes, *statistic.notes)), nperm, q, rng)


@watched
def fperm_fd(
    y: Data | Curves,
    x: Covariates | None = None,
    beta: BasisLike | Mapping[str, BasisLike] | None = None,
    *,
    formula: str | None = None,
    lam: Lam | None = None,
    df: float | None = None,
    lfd: Operator | None = None,
    nperm: int = 999,
    q: float = 0.05,
    argvals: Points | None = None,
    term: str | None = None,
    cluster: Cluster = None,
    rng: Seed | None = None,
    progress: bool | None = None,
) -> PermutationTest:
    r"""Test whether the covariates of a regression explain anything, by permuting the response.

    The statistic is the variance of the fitted values over the mean squared residual; for a
    functional response, its largest value over the points. With `term` or `cluster` it is the
    usual F, and the residuals of the model without the term are rearranged (Freedman and Lane).
    Several variables are tested at once, by the Hotelling-Lawley trace.

    Parameters
    ----------
    y, x, beta, formula, lfd : as in `fregress`
    lam : float or "cv", optional
        0 for a functional response and "cv" for a scalar one by default. Cross-validation is
        repeated for every permutation, as the test would not hold its level otherwise.
    term : str, optional
        A whole term, as ``anova`` names it, to test beside the others. An intercept, named here
        or alone in the model, is tested against 0 by changes of sign.
    cluster : as in `fregress`
        A term between subjects is tested on their means, by moving whole subjects. A term within
        them is tested about their means, by changing the signs of whole subjects.
    nperm, q, argvals, rng, progress : as in `tperm_fd`

    Returns
    -------
    PermutationTest

    See Also
    --------
    tperm_fd : For one or two groups.
    fregress : For the estimates, and for tests by normal theory.

    Notes
    -----
    Let :math:`\hat y_i` be the fit to the response :math:`y_i` of case :math:`i`, among :math:`n`.
    Without `term` or `cluster`, the statistic is

    .. math::

        \max_t \frac{\operatorname{var}_i \hat y_i(t)}{\frac{1}{n} \sum_i (y_i(t) - \hat y_i(t))^2}.

    The p-value is the share of the arrangements that reach it, the observed one included.

    See :doc:`/docs/methods/permutations`.

    References
    ----------
    Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance
    levels. *Journal of Business and Economic Statistics*, 1, 292-298.

    Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M. and Nichols, T. E. (2014).
    Permutation inference for the general linear model. *NeuroImage*, 92, 381-397.

    Examples
    --------
    >>> import fdfactor as fdf
    >>> temperature = fdf.smooth_basis(fdf.datasets.canadian_weather().temperature, df=12)
    >>> fdf.fperm_fd(temperature, "~ region", nperm=99, rng=0).pvalue
    0.01
    """
    options = {"cluster": cluster}
    labels, each = variables_of(curves_of(y)) if is_functional(y) else (None, [])
    read = [
        read_terms(own, x, beta, formula, lam, df, lfd, options, curves_only=True)
        for own in ([y] if labels is None else each)
    ]
    design, _, notes = read[0]
    if special := special_terms(design.recipe.formula):
        raise ValueError(
            f"{special[0]} is not supported in a permutation test; use fregress(...).anova(), or "
            "cluster= for subjects."
        )
    notes = warn_of(notes + shrinkage_note(y, "y", _REMEDY))
    statistic = f_statistic([own[0] for own in read], labels, term, argvals)
    return run(statistic._replace(notes=(*notes, *statistic.notes)), nperm, q, rng)
