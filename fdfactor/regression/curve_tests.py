"""Tests of the terms of a regression with curves as its response. Terms go by their place."""

import numpy as np

from .._support.arrays import gram_root
from ..solvers.engine.curve_errors import CurveFit
from ..solvers.sandwich import joint_dof
from .anova import Test, combined, f_test


def score_test(fit: CurveFit, own: list[int], above: list[int]) -> Test:
    """Test some terms by their score, in the model without them and those ``above`` them.

    Their own lam has no say. Readings are tested in ever more of the smoothest functions, and
    curves by the integrated square.
    """
    from ..inference.hypotheses import inverse_root, quadratic_test

    design, gram, readings = fit.design, fit.sums.gram, fit.state.working is not None
    owner = np.repeat(np.arange(len(design.terms)), [s.stop - s.start for s in design.slices])
    tested, rest = np.isin(owner, own), ~np.isin(owner, [*own, *above])
    penalty = fit.fit.penalty * rest * readings
    others = (gram + np.diag(penalty))[np.ix_(rest, rest)]
    rows = np.eye(design.size)[tested]
    if rest.any():
        back = gram_root(others)[1]
        rows[:, rest] = -gram[np.ix_(tested, rest)] @ back.T @ back
    # Only what the other terms leave of the readings counts, however large they are.
    about = fit.state.about
    score = rows @ (fit.sums.score + gram @ (about * ~rest) - penalty * about)
    information = rows @ (gram + np.diag(penalty)) @ rows.T
    null = rows @ (fit.scores + np.diag(penalty)) @ rows.T  # with the bias that the others leave
    ranks = np.concatenate(
        [
            np.maximum(2 * np.arange(j)[:, None], np.arange(k)).ravel()
            for j, k in (design.terms[term].roughness.shape[1:] for term in sorted(own))
        ]
    )
    dof, tests = joint_dof(np.array(fit.dofs)[own]), []
    counts = 2 ** np.arange(1, np.log2(ranks.max() + 2) + 0.5) if readings else [np.inf]
    for count in counts:
        first = np.ix_(ranks < count, ranks < count)
        metric = inverse_root(information[first])
        statistic, df = quadratic_test(score[ranks < count], metric, null[first])
        columns = len(np.unique(design.column[tested][ranks < count]))
        tests.append(f_test(statistic, df, dof * max(df / columns, 1)))
    return combined(tests)
