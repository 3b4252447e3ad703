"""Summaries, reprs and plots."""

import io

import matplotlib.pyplot as plt
import pytest
import statsmodels.iolib.summary

import fdfactor as fdf
from tests.support import close

KINDS = ["curves", "fit", "residuals", "band", "criterion", "scree", "basis"]


@pytest.fixture(scope="module")
def fit(weather):
    return fdf.smooth_basis_factor(weather.log10precip, n_factors=2)


@pytest.mark.parametrize("kind", [*KINDS, "loadings", "scores", "convergence", "covariance"])
def test_plots_use_the_given_axes_and_label_them(fit, kind):
    ax = plt.subplots()[1]
    assert fit.plot(kind, ax=ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()
    assert len(plt.get_fignums()) == 1


def test_curves_plot_shows_the_curves(fit):
    ax = fit.plot("curves", color="region")
    x, y = ax.lines[26].get_data()
    close(y, fit.fd.sel(station="Victoria")(x))
    assert ax.get_ylabel() == "precipitation (log10 mm)"
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {
        "Arctic",
        "Atlantic",
        "Continental",
        "Pacific",
    }


def test_criterion_plot_has_its_minimum_at_lam(fit):
    lams, values = fit.plot("criterion").lines[0].get_data()
    assert lams[values.argmin()] == pytest.approx(fit.lam, rel=0.2)


def test_overviews(fit):
    assert len(fit.plot().axes) == 6
    assert len(fdf.smooth_basis(fdf.datasets.gait().to_dataarray().T, dim="time").plot().axes) == 6
    assert len(fdf.smooth_basis_factor([0, 1, 2, 3, 4], [1, 3, 2, 5, 4]).plot().axes) == 4
    with pytest.raises(ValueError, match="choose from 'overview'"):
        fit.plot("pie")


def test_summary_and_reprs(fit):
    summary = fit.summary()
    assert isinstance(summary, statsmodels.iolib.summary.Summary)
    for text in (
        summary.as_text(),
        summary.as_html(),
        summary.as_latex(),
        repr(fit),
        fit._repr_html_(),
    ):
        assert f"{fit.rmse:.4g}" in text
    assert "St. Johns" in repr(fit.fd)


def test_labels_stay_text():
    sample, names = fdf.simulate(n=12, p=30, rng=0).y, [f"_<b>$\\x_{i}$ 5%" for i in range(12)]
    fit = fdf.smooth_basis_factor(
        sample.assign_coords(curve=names).rename("<b>a_$^$%"), n_factors=2
    )
    contrast = fit.contrast({name: {name: 1} for name in names[:2]})
    for shown in (fit, fit.fd, contrast, fit.summary(), contrast.summary()):
        assert "<b>" not in shown._repr_html_()
    assert r"\textless{}b\textgreater{}a\_\$\textasciicircum{}\$\%" in fit.summary().as_latex()
    for figure in (fit.plot(), contrast.plot().figure):
        figure.savefig(io.BytesIO(), dpi=30)  # fails if a label is parsed as mathematics
    assert fit.plot("fit").get_legend().get_texts()[0].get_text().startswith("_<b>")
