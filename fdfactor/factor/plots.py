"""The pictures that only a factor-augmented fit has. Import it on first use."""

from typing import Any

from ..plotting import charts
from ..plotting.curves import draw_shapes, nearest
from ..smoothing.plots import Drawer


def _some_factors(fit: Any, what: str) -> None:
    if not fit.n_factors:
        raise ValueError(
            f'The fit has no factors, so no {what} to draw; see plot("scree"), or give n_factors=.'
        )


def loadings(fit: Any, ax: Any = None, t: Any = None, **style: Any) -> Any:
    """Draw the loadings of the leading factors."""
    _some_factors(fit, "loadings")
    title = "Loadings" + f" (first 4 of {fit.n_factors})" * (fit.n_factors > 4)
    style.setdefault("linewidth", 1.4 if len(fit.loadings) < 120 else 0.7)
    return draw_shapes(nearest(fit.loadings[:, :4], t), title, ax=ax, **style)


def scores(fit: Any, ax: Any = None, color: Any = None) -> Any:
    """Draw the scores of the first two factors."""
    _some_factors(fit, "scores")
    return charts.draw_scores(fit.factors, color=color, ax=ax)


def factor_kinds(tol: float) -> dict[str, Drawer]:
    """Return the drawers, by name, of a fit that sought this tolerance."""
    return {
        "scree": lambda fit, ax: charts.draw_scree(
            fit.eigenvalues.values, fit.n_factors, label="eigenvalue of residuals", ax=ax
        ),
        "loadings": loadings,
        "scores": scores,
        "convergence": lambda fit, ax: charts.draw_convergence(
            fit.history.change.values, tol, ax=ax
        ),
        "covariance": lambda fit, **options: fit.covariance().plot("total", **options),
    }
