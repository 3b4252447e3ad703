"""Choosing the smoothing parameter of constrained fits."""

import numpy as np

from .._support.arrays import Array
from .._support.progress import track
from ..solvers.lam import Rule, lam_for_df
from .models import Outcome, Shape
from .together import Together

_ROUGH, _FINE = 1e-6, 1e-15  # tolerances of the fits along the way, and of the last one
_CLOSE = 1e-13  # of a batched fit, from which the last one takes a step or two
_RISE, _MOST_RISES = 1.02, 3  # the walk ends after so many steps this far above the best


def _at_df(shapes: list[Shape], root: Array, lams: Array, df: float) -> tuple[float, list[Array]]:
    """Walk from smooth to rough until the curves have these degrees of freedom."""
    starts = [shape.start for shape in shapes]

    def df_at(lam: float) -> float:
        fits = [s.fit(np.sqrt(lam) * root, x, 1e-10) for s, x in zip(shapes, starts, strict=True)]
        starts[:] = [fit.params for fit in fits]
        return float(np.mean([fit.df for fit in fits]))

    past = next((k for k, lam in enumerate(track(lams, "Choosing lam")) if df_at(lam) > df), 0)
    if not past:
        raise ValueError(f"df={df:g} cannot be reached with this basis and penalty; give lam.")
    return lam_for_df(df_at, (lams[past], lams[past - 1]), df, 1e-4), starts


def _by_criterion(
    together: Together, root: Array, lams: Array, rule: Rule
) -> tuple[float, list[Array]]:
    """Walk from smooth to rough, each fit starting from the last, to the least pooled criterion."""
    shapes = together.shapes
    count, starts = sum(len(shape.y) for shape in shapes), [shape.start for shape in shapes]
    least, best, rises = np.inf, None, 0
    for lam in track(lams, "Choosing lam"):
        fits = together.fit(np.sqrt(lam) * root, starts, _ROUGH)
        starts = [fit.params for fit in fits]
        sse, df, left_out = np.sum([(fit.sse, fit.df, fit.left_out) for fit in fits], axis=0)
        value = left_out if rule.kind == "cv" else sse / max(count - df, 1e-9) ** 2
        if not rule.values or lam in rule.values:
            rises = 0 if value < _RISE * least else rises + 1
            least, best = (value, (lam, starts)) if value < least else (least, best)
        if rises == _MOST_RISES and not rule.values:
            break
    return best or (lams[-1], starts)


def fit_shapes(shapes: list[Shape], root: Array, rule: Rule) -> tuple[float, list[Outcome]]:
    """Return the lam that the rule picks, and each curve's fit there."""
    size = root.shape[1]
    first = [np.sum(s.weights @ s.gradient(s.start)[:, :size] ** 2) / len(s.y) for s in shapes]
    even = float(np.median(first)) / (np.sum(root**2) or 1) or 1.0
    lams = even * 10 ** np.arange(6, -8, -0.5)
    if rule.kind in ("fixed", "grid"):  # stiffer fits first keep it out of poor local minima
        lead = [lam for lam in even * np.array([1e4, 1e1]) if lam > max(rule.values)]
        lams = np.array([*lead, *sorted(rule.values, reverse=True)])
    together = Together(shapes)
    if rule.kind == "df":
        lam, starts = _at_df(shapes, root, lams, rule.values[0])
    else:
        lam, starts = _by_criterion(together, root, lams, rule)
    starts = [fit.params for fit in together.fit(np.sqrt(lam) * root, starts, _CLOSE)]
    pairs = track(list(zip(shapes, starts, strict=True)), "Smoothing")
    return float(lam), [shape.fit(np.sqrt(lam) * root, start, _FINE) for shape, start in pairs]
