import pickle

import numpy as np
import pytest

import fdfactor as fdf
from tests.support import close


def test_custom_basis_matches_the_built_in_one():
    built_in = fdf.create_exponential_basis((0, 2), ratevec=[0, -1, 2])
    custom = fdf.create_custom_basis(
        (0, 2), [lambda t: 1, lambda t: np.exp(-t), lambda t: np.exp(2 * t)]
    )
    for order in (0, 1, 2):
        np.testing.assert_allclose(
            custom.penalty(order), built_in.penalty(order), rtol=1e-6, atol=1e-9
        )


def test_custom_basis_with_a_corner():
    functions = [np.ones_like, lambda t: np.abs(t - 0.3)]
    with pytest.raises(ValueError, match="breaks="):
        fdf.create_custom_basis((0, 1), functions).penalty(1)
    close(
        fdf.create_custom_basis((0, 1), functions, breaks=[0.3]).penalty(1), [[0, 0], [0, 1]], 1e-8
    )


def test_powers_from_zero_are_integrated_or_refused():
    basis = fdf.create_power_basis((0, 1), exponents=[0.75, 1])
    close(basis.penalty(1), [[0.75**2 / 0.5, 1], [1, 1]], 1e-12)
    with pytest.raises(ValueError, match="infinite"):
        basis.penalty(2)


def test_equality_hash_and_pickle():
    basis = fdf.create_bspline_basis((0, 1), 6)
    assert (
        basis
        == fdf.create_bspline_basis(breaks=np.linspace(0, 1, 4))
        == pickle.loads(pickle.dumps(basis))
    )
    others = [
        fdf.create_bspline_basis((0, 1), 6, 3),
        fdf.create_bspline_basis((0, 1), 6, dropind=[0]),
    ]
    assert len({basis, fdf.create_bspline_basis((0, 1), 6), *others}) == 3


def test_basis_is_immutable_and_keeps_no_alias():
    breaks = np.array([0.0, 1, 2])
    basis = fdf.create_bspline_basis(breaks=breaks)
    breaks[1] = 0.5
    assert basis.breaks[1] == 1
    with pytest.raises(AttributeError):
        basis.norder = 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fdf.create_bspline_basis((1, 0), 5), "start < end"),
        (lambda: fdf.create_bspline_basis((0, 1), 3), "less than norder"),
        (lambda: fdf.create_bspline_basis((0, 1), 9, breaks=[0, 0.5, 1]), "make 5 functions"),
        (lambda: fdf.create_bspline_basis((0, 2), breaks=[0, 0.5, 1]), "ends of the range"),
        (lambda: fdf.create_bspline_basis(breaks=[0, 1, 1, 1, 2], norder=2), "repeats"),
        (lambda: fdf.create_bspline_basis((0, 1), 5, dropind=[5]), "from 0 to 4"),
        (lambda: fdf.create_bspline_basis((0, 1), 10**9), "limit"),
        (lambda: fdf.create_bspline_basis((0, 1), 5)([1.5]), "outside"),
        (lambda: fdf.create_bspline_basis((0, 1), 5)([np.nan]), "missing"),
        (lambda: fdf.create_fourier_basis((0, 1), 5, period=-1), "period"),
        (lambda: fdf.create_monomial_basis(exponents=[0.5]), "create_power_basis"),
        (lambda: fdf.create_power_basis((0, 1), exponents=[-1]), "above 0"),
        (lambda: fdf.create_exponential_basis((0, 1000), 2), "overflows"),
        (lambda: fdf.create_custom_basis((0, 1), [np.log]), "not finite"),
        (lambda: fdf.Lfd(-1), ">= 0"),
        (lambda: fdf.FDPar(fdf.create_constant_basis(), lam=-1), "lam"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
