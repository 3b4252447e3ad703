"""Canonical correlation, against its eigenproblem written out and a known truth."""

import numpy as np
import pytest
from scipy import linalg

import fdfactor as fdf
from tests.samples import BASIS, T, random_fd
from tests.support import close

RNG = np.random.default_rng(0)
WAVES = fdf.create_fourier_basis((2, 5), 5)
X = random_fd(RNG, 30) + 1
Y = fdf.FData(X.coefs.values[:5] + RNG.normal(size=(5, 30)), WAVES)


@pytest.mark.parametrize("centre", [True, False])
@pytest.mark.parametrize("lams", [(0, 0), (1e-4, 1e-2)])
def test_the_pairs_solve_the_penalised_eigenproblem(lams, centre):
    pars = fdf.FDPar(fdf.create_bspline_basis((0, 1), 5), 2, lams[0]), fdf.FDPar(WAVES, 1, lams[1])
    a, b = (fdf.inprod(fd, par.basis).values for fd, par in zip((X, Y), pars, strict=True))
    a, b = a - centre * a.mean(axis=0), b - centre * b.mean(axis=0)
    own = a.T @ a / 30 + lams[0] * pars[0].basis.penalty(2).values
    other, cross = b.T @ b / 30 + lams[1] * WAVES.penalty(1).values, a.T @ b / 30
    squares, first = linalg.eigh(cross @ np.linalg.solve(other, cross.T), own)
    first = first[:, :-4:-1]
    second = np.linalg.solve(other, cross.T @ first)
    found = fdf.cca_fd(X, Y, 3, *pars, centre)
    signs = np.sign(np.sum(first * found.weight1.coefs.values, axis=0))
    first, second = (signs * w / np.linalg.norm(w, axis=0) for w in (first, second))
    close(found.corr, np.sqrt(squares[::-1]))
    close([found.weight1.coefs, found.weight2.coefs], [first, second], 1e-8)
    close([found.scores1, found.scores2], [a @ first, b @ second], 1e-8)


def test_scores_correlate_within_pairs_only_and_a_penalty_lowers_the_correlations():
    free, held = fdf.cca_fd(X, Y, 3), fdf.cca_fd(X, Y, 3, lam=1e-3)
    pairs = np.diag(free.corr[:3])
    want = np.block([[np.eye(3), pairs], [pairs, np.eye(3)]])
    close(np.corrcoef(free.scores1.T, free.scores2.T), want)
    plain = np.corrcoef(held.scores1[:, 0], held.scores2[:, 0])[0, 1]
    assert (held.corr < free.corr).all() and held.corr[0] < plain < free.corr[0]


def test_a_known_pair_is_found():
    a, b = np.random.default_rng(1).normal(size=(2, 5, 5000))
    b[3] = 0.8 * a[1] + 0.6 * b[3]
    a[2] *= 10  # the largest variation has nothing to do with it
    found = fdf.cca_fd(fdf.FData(a, WAVES), fdf.FData(b, WAVES), 1)
    close(found.corr[0], 0.8, 0.02)
    assert found.corr[1] < 0.08
    close(abs(found.weight1.coefs.values.ravel()), np.eye(5)[1], 0.05)
    close(abs(found.weight2.coefs.values.ravel()), np.eye(5)[3], 0.05)


def test_cases_go_by_label_and_units_and_sides_change_nothing():
    want, got = fdf.cca_fd(X, Y), fdf.cca_fd(1e5 * Y[::-1] + 7, X * 1e-3)
    close(got.corr, want.corr)
    close(abs(got.weight2(T)), abs(want.weight1(T)), 1e-8)
    close(abs(got.scores2.sel(curve=want.scores1.curve)) * 1e3, abs(want.scores1), 1e-8)


def test_the_second_penalty_is_the_first_only_on_the_same_range():
    par, near = fdf.FDPar(BASIS, 2, 1e-3), fdf.FData(X.coefs.values**2, BASIS)
    close(fdf.cca_fd(X, near, 2, par).corr, fdf.cca_fd(X, near, 2, par, par).corr)
    close(fdf.cca_fd(X, Y, 2, par).corr, fdf.cca_fd(X, Y, 2, par, fdf.FDPar(WAVES, 2, 0)).corr)


def test_correlations_that_the_curves_cannot_give_are_refused():
    with pytest.raises(ValueError, match="at most 5"):
        fdf.cca_fd(X, Y, 6)
    with pytest.raises(ValueError, match="is 1 whatever the data"):
        fdf.cca_fd(X[:11], Y[:11])
    with pytest.warns(fdf.FitWarning, match="unrelated ones would correlate"):
        assert fdf.cca_fd(X[:12], Y[:12]).corr[0] < 1 - 1e-6
