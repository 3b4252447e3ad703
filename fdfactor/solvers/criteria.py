"""Choosing the smoothing parameter."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support.arrays import Array
from .._support.progress import track
from .banded import BandedSolver
from .gaps import GapSolver
from .guided import guided_minimum
from .overshoot import raise_lam_if_overshooting
from .problem import CriterionSums, Problem, Solver

_NO_DOF = 1e-11  # of the readings: residual degrees of freedom below this are rounding
_TIE = 1e-9  # relative: an end of the range that is this near the best value is as good
_FINEST = 1e-3  # decades of lam; a parabola that narrow still stands clear of rounding
_CV_SPARE = 0.05  # of the residual degrees of freedom; with fewer, left-out errors are 0 over 0
_MOST_LAMS = 1000  # of a grid, at a time
_COARSER = 3  # leaving cells out costs a whole fit for each lam, so its scan takes longer steps


@dataclass(frozen=True)
class Rule:
    """How lam is set: "fixed" or "df" with one value, "grid" with several, or a criterion."""

    kind: str
    values: tuple[float, ...] = ()

    @property
    def chosen(self) -> bool:
        """Whether lam depends on the readings."""
        return self.kind not in ("fixed", "df")

    @property
    def penalised(self) -> bool:
        """Whether there is a penalty at all."""
        return self.values != (0.0,)

    @property
    def criterion(self) -> str:
        """The criterion that is minimised, or that is drawn where none is."""
        return self.kind if self.kind in ("cv", "aic", "bic", "reml") else "gcv"


class Choice(NamedTuple):
    """A chosen lam; ``edge`` is "low" or "high" if the search ended at that end of its range.

    It is "raised" if the criterion's own choice made the curves swing between the points.
    """

    lam: float
    edge: str | None = None


def _score(terms: CriterionSums, name: str, rounding: float, curves: int) -> Array:
    # Adding the rounding error makes a perfect fit prefer the smoothest curve.
    sse, count = terms.sse + rounding, terms.cells
    if name == "reml":
        return (count - terms.unpenalised) * np.log(terms.penalised + rounding) - terms.logdet
    spare = terms.dof > _NO_DOF * count
    if name == "gcv" and spare.all():
        return count * sse / terms.dof**2
    if name == "gcv":
        return np.where(spare, count * sse / np.where(spare, terms.dof, 1) ** 2, np.inf)
    price = 2 if name.startswith("aic") else np.log(count / curves)
    used = count - terms.dof
    if name in ("aicc", "bicc"):  # corrected for small samples, so that interpolation is never best
        used = used * count / np.where(spare, terms.dof, 1)
    return np.where(spare, count * np.log(sse / count) + price * used, np.inf)


def score(solver: Solver, name: str, lams: Array) -> Array:
    """Return a criterion at each lam."""
    if name == "cv":
        floor = solver.problem.rounding / solver.problem.y.size
        return np.array([solver.left_out(lam) + floor for lam in track(lams, "Choosing lam")])
    return _score(solver.terms(lams), name, solver.problem.rounding, solver.problem.y.shape[1])


def _edge(best: int, count: int) -> str | None:
    return None if count < 3 else "low" if best == 0 else "high" if best == count - 1 else None


def _downhill(values: Array, start: int) -> int:
    """Return where the values stop falling, from the start toward less smoothing."""
    rises = np.flatnonzero(values[:start] > values[1 : start + 1])
    return int(rises[-1]) + 1 if len(rises) else 0


def _height(name: str, problem: Problem, terms: CriterionSums) -> Array:
    """Return GCV or REML on a scale that does not depend on the number of curves."""
    values = _score(terms, name, problem.rounding * terms.cells / problem.y.size, 1)
    return np.log(values) if name == "gcv" else values / terms.cells


def _minimise(solver: Solver, name: str, span: tuple[float, float]) -> Choice:
    low, high = np.log10(span)
    # Counted from the smooth end and not by linspace, so that rounding cannot move the grid.
    step = solver.step * (_COARSER if name == "cv" else 1)
    logs = high - step * np.arange(int((high - low) / step + 0.5) + 1)[::-1]
    guided = isinstance(solver, GapSolver) and solver.guided and not solver.decomposed
    if guided and name in ("gcv", "reml"):
        height = partial(_height, name, solver.problem)
        if (found := guided_minimum(solver, height, name == "reml", logs, _FINEST)) is not None:
            return Choice(float(10**found))
    terms = solver.terms(10**logs)
    rounding, curves = solver.problem.rounding, solver.problem.y.shape[1]
    values = (
        score(solver, name, 10**logs) if name == "cv" else _score(terms, name, rounding, curves)
    )
    if name == "cv":
        values[terms.dof < _CV_SPARE * terms.dof[-1]] = np.inf
    if name in ("aic", "bic") and terms.dof[np.argmin(values)] < terms.cells / 2:
        # Toward interpolation log(sse) plunges, and that is no minimum. The corrected criterion
        # does not, so its best lam shows which dip of this one is meant.
        corrected = _score(terms, f"{name}c", rounding, curves)
        dip = _downhill(values, int(np.argmin(corrected)))
        if terms.dof[dip] < terms.cells / 4:
            return _minimise(solver, f"{name}c", span)
        values[: max(dip - 1, 0)] = np.inf
    if not np.isfinite(values).any():
        return Choice(float(10 ** logs[-1]), "high")
    best = int(np.argmin(values))
    size = abs(values[best]) if name.endswith("cv") else terms.cells
    if values[-1] <= values[best] + _TIE * size:
        best = len(logs) - 1
    elif values[0] <= values[best] + _TIE * size:
        best = 0
    if best in (0, len(logs) - 1):
        return Choice(float(10 ** logs[best]), _edge(best, len(logs)))
    return Choice(float(10 ** _refine(solver, name, logs[best], values[best - 1 : best + 2], step)))


def _refine(solver: Solver, name: str, centre: float, values: Array, step: float) -> float:
    """Close in on a bracketed minimum of the criterion in log10(lam), by ever narrower parabolas.

    A parabola finds a flat bottom to more digits than comparing values near it can.
    """
    width, finest = step, _FINEST
    reach = centre - width, centre + width
    for _ in range(20):
        left, middle, right = values.tolist()
        bend = left - 2 * middle + right if math.isfinite(left + middle + right) else 0
        if bend > 0:
            move = min(max(width * (left - right) / (2 * bend), -step / 2), step / 2)
        else:
            move = 2 * width * (int(np.argmin(values)) - 1)
        centre, last = float(min(max(centre + move, reach[0]), reach[1])), centre
        if width == finest and abs(centre - last) <= finest:
            break
        width = max(width / 15 if bend > 0 else abs(move), finest)
        values = score(solver, name, 10 ** (centre + np.array([-width, 0, width])))
    return centre


def lam_for_df(solver: Solver, df: float, factors: int = 0) -> float:
    """Return the lam at which the curves have these degrees of freedom, on average."""

    def df_at(log: float) -> float:
        terms = solver.terms(np.array([10**log]))
        return float(terms.cells - terms.dof[0]) / solver.problem.y.shape[1] - factors

    low, high = np.log10(solver.span() or (1, 1)) + (-4, 0)
    most, least = df_at(low), df_at(high)
    if not least - 1e-4 <= df <= most + 1e-4:
        raise ValueError(
            f"df={df:g} cannot be reached with this basis, penalty and these points; "
            f"give a value from {least:.4g} to {most:.4g}."
        )
    if not least < df < most:
        return float(10 ** (low if df >= most else high))
    return float(10 ** optimize.brentq(lambda log: df_at(log) - df, low, high, xtol=1e-12))


def choose(solver: Solver, rule: Rule, factors: int = 0) -> Choice:
    """Return the lam that the rule picks."""
    if rule.kind == "fixed":
        return Choice(rule.values[0])
    if rule.kind == "df":
        return Choice(lam_for_df(solver, rule.values[0], factors))
    if rule.kind == "grid":
        lams = np.unique(rule.values)
        blocks = np.array_split(lams, -(-len(lams) // _MOST_LAMS))
        values = np.concatenate([score(solver, "gcv", some) for some in blocks])
        best = int(np.argmin(values)) if np.isfinite(values).any() else len(lams) - 1
        return Choice(float(lams[best]), _edge(best, len(lams)))
    span = solver.span()
    if span is None:
        return Choice(1.0 if solver.problem.root.size else 0.0)
    found = _minimise(solver, rule.kind, span)
    if isinstance(solver, BandedSolver):  # its range stops short of where curves can swing
        return found
    lam = raise_lam_if_overshooting(solver, found.lam, span)
    return found if lam == found.lam else Choice(lam, "raised")
