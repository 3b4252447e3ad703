"""The search for factors: which steps are kept, and when it stops."""

from dataclasses import dataclass, replace

from ..._support.arrays import Array
from ..._support.progress import track
from ..lam import Rule
from ..problem import Problem
from ..robust import Fitted, clean, clean_plainly
from . import constants
from .state import State
from .steps import Groundwork, Options, Steps

_PATIENCE = 5  # steps: at its present pace a fit must overtake plain smoothing within these

Row = tuple[int, float, float, float, float]  # factors, lam, gcv, change, criterion


@dataclass(frozen=True)
class Estimate:
    """The last state, and how it was reached."""

    state: State
    history: list[Row]
    converged: bool
    refusal: str | None = None  # why a step was not taken: see `fault`
    stopped: bool = False  # by that refusal, short of converging


def fault(steps: Steps, state: State) -> str | None:
    """Return how a step has left the data, if it has: it "interpolates", or its curves "stray"."""
    start, residual_df = steps.start, steps.ground.residual_df
    if not state.rank:
        return None
    least = constants.LEAST_RESIDUAL_DF
    if steps.ground.rule.chosen and residual_df(state) < least * residual_df(start):
        return "interpolates"
    asked = steps.options.given or not steps.direct
    most = constants.MOST_ASKED_DISTANCE if asked else constants.MOST_DISTANCE
    if state.distance > most**2 * start.distance + 100 * steps.problem.rounding:
        return "strays"
    return None


def _decisive(steps: Steps, state: State) -> bool:
    """Tell whether factors are beyond doubt, as they are where there is next to no noise."""
    start = steps.start
    better = state.criterion < constants.DECISIVE_GAIN * start.criterion
    return better and state.distance < constants.DECISIVE_DISTANCE**2 * start.distance


def _row(steps: Steps, old: State, new: State) -> Row:
    return new.rank, new.choice.lam, new.gcv, steps.change(old, new), new.criterion


def _descend(steps: Steps, origin: State, state: State, refusal: str | None) -> Estimate:
    """Take steps from a first one for as long as they are kept and change the fit.

    A step that changes the number of factors must lower the criterion, or that number is held
    from then on. So must every step of the direct method, which therefore cannot cycle.
    """
    options, history = steps.options, [_row(steps, origin, state)]
    held = state.rank if refusal else None
    for _ in track(range(options.max_iter - 1), "Fitting factors"):
        if not state.rank or (history[-1][3] <= options.tol and origin.rank in (0, state.rank)):
            return Estimate(state, history, True, refusal)
        new = steps.step(state, held)
        if new.rank != state.rank and (new.criterion >= state.criterion or fault(steps, new)):
            held = state.rank
            new = steps.step(state, held)
        if stop := fault(steps, new):  # the direct method needs no more steps; the other does
            refusal = refusal if steps.direct else stop
            return Estimate(state, history, steps.direct, refusal, not steps.direct)
        if steps.direct and new.criterion >= state.criterion:
            return Estimate(state, history, True, refusal)
        history.append(_row(steps, state, new))
        origin, state = state, new
        behind = state.criterion - steps.start.criterion
        hopeless = behind > _PATIENCE * (origin.criterion - state.criterion)
        if hopeless and steps.direct and not options.given:
            break
    return Estimate(state, history, history[-1][3] <= options.tol, refusal)


def search_factors(ground: Groundwork, options: Options, start: State | None = None) -> Estimate:
    """Fit the model on groundwork that other fits may share.

    If the data do not bear out the factors that a rule finds, it tries fewer: half as many if
    they leave the data, and the strongest alone if they predict no better. In the end it returns
    plain smoothing.
    """
    steps = Steps(ground, options)
    origin = start if start is not None and start.rank and ground.problem.gaps else steps.start
    state = first = steps.step(origin)
    refusal = fault(steps, first)
    if options.given:
        if not refusal:
            return _descend(steps, origin, first, None)
        for caution in (1, 2):  # take a step with that many factors and no fault, if there is one
            state = steps.step(origin, first.rank, caution)
            if not fault(steps, state):
                break
        return Estimate(state, [_row(steps, origin, state)], True, refusal)
    if refusal == "interpolates":
        state = steps.step(origin, first.rank, caution=1)
        if _decisive(steps, state):
            return Estimate(state, [_row(steps, origin, state)], True, refusal)
    while state.rank and refusal != "interpolates":
        fewer = state.rank // 2
        if not fault(steps, state):
            found = _descend(steps, origin, state, refusal)
            if found.state.beats(steps.start):
                if refusal:
                    return replace(found, state=replace(found.state, count=first.count))
                return found
            refusal, fewer = refusal or "no gain", min(fewer, 1)
        state = steps.step(origin, fewer)
    plain = replace(steps.plain, count=first.count)
    return Estimate(plain, [_row(steps, plain, plain)], True, refusal)


def clean_with_factors(
    problem: Problem, rule: Rule, options: Options
) -> tuple[Array, State | None]:
    """Return pseudo-data and the last fit to them. The first has no factors to absorb outliers."""
    last, brief = None, replace(options, max_iter=min(options.max_iter, 3))

    def refit(current: Problem) -> Fitted:
        nonlocal last
        last = search_factors(Groundwork(current, options.method, rule), brief, last).state
        return Fitted.of(current, last.solution, last.solver.loadings)

    return clean(problem, refit, clean_plainly(problem, rule)), last
