"""What every plot takes, and what its colours and labels mean."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import fdfactor as fdf
from tests.support import close, noisy_curves

T, Y = noisy_curves(n=12, p=30)
FIT = fdf.smooth_basis_factor(T, Y, fdf.create_bspline_basis((0, 1), 8), n_factors=1)
FD = FIT.fd
MAKERS = {
    "basis": lambda: FD.basis,
    "fd": lambda: FD,
    "one curve": lambda: FD[0],
    "variables": lambda: fdf.smooth_basis(T, np.stack([Y, Y], axis=-1)),
    "surface": FD.cov,
    "fit": lambda: FIT,
    "contrast": lambda: FIT.contrast({0: 1}),
    "covariance": FIT.covariance,
    "local": lambda: fdf.smooth_local_linear(T, Y),
    "pace": lambda: fdf.pace(T, Y, nharm=2),
    "positive": lambda: fdf.smooth_pos(T, Y[:, :2] + 3, lam=1e-3),
    "pca": lambda: fdf.pca_fd(FD),
    "cca": lambda: fdf.cca_fd(FD, FD.deriv(), lam=1.0),
    "regression": lambda: fdf.fregress(Y[0], FD),
    "registration": lambda: fdf.landmark_register(FD, np.linspace(0.4, 0.6, 12)),
    "boxplot": lambda: fdf.fbplot(FD),
    "permutation": lambda: fdf.tperm_fd(FD[:6], FD[6:], 19, rng=0),
}


def panels(drawn):
    return drawn.axes if hasattr(drawn, "suptitle") else [drawn]


@pytest.mark.parametrize("name", MAKERS)
def test_the_usual_options(name):
    made = MAKERS[name]()
    texts = [
        text
        for ax in panels(made.plot())
        for text in (ax.get_title(), ax.get_xlabel(), ax.get_ylabel())
    ]
    assert not [text for text in texts if text in ("0", "arg") or "x0" in text or "own arg" in text]
    drawn = made.plot(title="T", xlabel="X", xlim=(0.2, 0.7), t=np.linspace(0.2, 0.7, 6))
    first = panels(drawn)[0]
    assert (drawn.get_suptitle() if hasattr(drawn, "suptitle") else drawn.get_title()) == "T"
    assert (first.get_xlabel(), first.get_xlim()) == ("X", (0.2, 0.7))
    sizes = [len(line.get_xdata()) for line in first.lines] or [
        len(first.collections[0].get_array())
    ]
    assert max(sizes) == 6


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="'colour'"):
        fdf.pca_fd(FD).plot(colour="red")


@pytest.mark.parametrize("color", [None, "region"])
def test_a_colour_is_one_curves_across_an_overview(weather, color):
    fit = fdf.smooth_basis_factor(weather.log10precip)
    curves, against, residuals, _, loadings, scores = fit.plot(
        color=color, curves=["Victoria"]
    ).axes
    own = [to_hex(line.get_color()) for line in curves.lines]
    assert [to_hex(line.get_color()) for line in residuals.lines[:35]] == own
    assert list(map(to_hex, scores.collections[0].get_facecolors())) == own
    if color is None:  # curves without an order share one colour, and the chosen one stands out
        assert len(set(own)) == 1 and to_hex(against.lines[0].get_color()) != own[0]
    else:
        place = list(weather.station.values).index("Victoria")
        assert to_hex(against.lines[0].get_color()) == own[place]


@pytest.mark.parametrize(
    "labels", [1990 + 2 * np.arange(12), pd.date_range("2020", periods=12, freq="7D")]
)
def test_one_factors_scores_are_drawn_against_their_labels(labels):
    ax = fdf.smooth_basis_factor(pd.DataFrame(Y, T, labels), n_factors=1).plot("scores")
    close(ax.collections[0].get_offsets()[:, 0], ax.convert_xunits(np.asarray(labels)))


def test_the_overview_shows_a_spike():
    y = Y.copy()
    y[17, 4] = -9
    for smooth in (fdf.smooth_basis, fdf.smooth_basis_factor):
        assert any(-9 in line.get_ydata() for line in smooth(T, y).plot().axes[1].lines)


def test_readings_between_gaps_are_drawn():
    rng, t = np.random.default_rng(0), np.arange(30.0)
    y = np.where((t[:, None] + np.arange(40)) % 5 == 0, rng.normal(size=(30, 40)), np.nan)
    lines = fdf.smooth_basis(t, y, df=3).plot("residuals").lines[:-1]
    assert sum(line.get_markevery().sum() for line in lines) == 240


def test_names_with_dollars_stay_text():
    rng, t, name = np.random.default_rng(0), np.linspace(0, 1, 20), "cost in $, as % of $"
    y = np.sin(6 * t)[:, None] * rng.normal(size=12) + rng.normal(size=(20, 12))
    x = fdf.smooth_basis(xr.DataArray(y, {f"{name} t": t}, (f"{name} t", "id"), name), df=6).fd
    for result in (
        fdf.linmod(x, x.deriv()),
        fdf.pda_fd(x, 1, forcing={name: x**2}),
        fdf.fregress(x, {name: rng.normal(size=12)}),
        fdf.cca_fd(x, x.deriv(), lam=1e-3),
    ):
        for words in result.plot().findobj(lambda artist: hasattr(artist, "get_text")):
            assert "$" not in words.get_text().replace(r"\$", "")


def test_each_variable_says_that_only_some_curves_are_drawn():
    figure = fdf.FData(np.ones((4, 1001, 2)), fdf.create_bspline_basis()).plot(t=[0, 1])
    assert all("1,000 of 1,001" in panel.get_title() for panel in figure.axes)
