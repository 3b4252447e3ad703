"""The pictures that only a factor-augmented fit has. Import it on first use."""

from typing import Any

import numpy as np

from .._support.checks import fraction
from .._support.reported import band_title
from ..inference.bands import band_about, quantile
from ..plotting import charts
from ..plotting.curves import draw_band, draw_shapes, nearest
from ..plotting.style import panels
from ..smoothing.plots import Drawer
from ..solvers.factors.summary import FactorSearch
from .notes import why_no_more


def _some_factors(fit: Any, what: str) -> None:
    if not fit.n_factors:
        raise ValueError(
            f'The fit has no factors, so no {what} to draw; see plot("scree"), or give n_factors=.'
        )


def loadings(fit: Any, ax: Any = None, t: Any = None, level: float = 0.95, **style: Any) -> Any:
    """Draw each loading with its band, or the leading ones in a single panel that is given."""
    _some_factors(fit, "loadings")
    style.setdefault("linewidth", 1.4 if len(fit.loadings) < 120 else 0.7)
    if ax is not None and np.size(ax) == 1 and (fit.n_factors > 1 or "grey" in style):
        title = "Loadings" + f" (first 4 of {fit.n_factors})" * (fit.n_factors > 4)
        return draw_shapes(nearest(fit.loadings[:, :4], t), title, ax=ax, **style)
    se = fit.loadings_se.values if fit.method == "direct" else np.full(fit.loadings.shape, np.nan)
    critical = quantile(1 - fraction(level, "level"), np.inf)
    band = band_about(fit.loadings, se, critical, level, False).map(nearest, t=t, keep_attrs=True)
    figure, axes = panels(fit.n_factors, 1, ax, sharex=True)
    if ax is None:
        figure.set_figheight(1.5 * fit.n_factors + 1.2)
    for k, panel in enumerate(axes):
        title = band_title(band, f"Loading {k}") if fit.method == "direct" else f"Loading {k}"
        draw_band(band.isel(factor=k), ax=panel, title=title, zero=True).lines[-1].set(**style)
        panel.label_outer()
    return axes[0]


def scores(fit: Any, ax: Any = None, color: Any = None) -> Any:
    """Draw the scores of the first two factors."""
    _some_factors(fit, "scores")
    return charts.draw_scores(fit.factors, color=color, ax=ax)


def factor_kinds(search: FactorSearch) -> dict[str, Drawer]:
    """Return the drawers, by name, of the fit that came from a search."""

    def scree(fit: Any, ax: Any) -> Any:
        kept, label = fit.n_factors, "eigenvalue of residuals"
        why = why_no_more(search, kept)
        return charts.draw_scree(fit.eigenvalues.values, kept, label=label, why=why, ax=ax)

    return {
        "scree": scree,
        "loadings": loadings,
        "scores": scores,
        "convergence": lambda fit, ax: charts.draw_convergence(
            fit.history.change.values, search.tol, ax=ax
        ),
        "covariance": lambda fit, **options: fit.covariance().plot("total", **options),
    }
