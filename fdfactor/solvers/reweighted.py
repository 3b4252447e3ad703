"""Penalised likelihood with a canonical link, by reweighted least squares.

A family is a class of the engine's. Responses are rates or shares, and weights their exposures or
trials. The first axis runs over responses that are fitted side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array
from .engine.families import Binomial, Expansion

_MOST_STEPS = 100
_SETTLED = 1e-6  # a step this small in the linear predictor leaves an error of about its square
_WEIGHTLESS = 1e-12  # of an expected count: a reading with less moves nothing
_DRIFT = 0.1  # without a maximum, the linear predictor moves by about 1 at every step
_FURTHEST = 30.0  # a logit beyond this is a probability of 0 or 1, to rounding


class Maximum(NamedTuple):
    """The fit of each response."""

    coefs: Array
    eta: Array
    information: Array  # X'WX, without the penalty
    stopped: Array  # at every reading that has any weight
    settled: Array  # at all of them, which cannot be where the likelihood has no maximum


def is_binomial(family: Any) -> bool:
    """Tell whether the responses are shares."""
    return family is Binomial


def _floored(family: Any, eta: Array) -> Array:
    return np.maximum(eta, -_FURTHEST) if is_binomial(family) else eta


def mean_of(family: Any, eta: Array) -> Array:
    """Return the expected response, from the linear predictor."""
    return family.mean(_floored(family, eta))


def expand(family: Any, y: Array, weights: Array, eta: Array) -> Expansion:
    """Return each response's deviance at a linear predictor, with its derivatives."""
    return family(y, weights).expand(_floored(family, eta))


def maximise(
    family: Any, design: Array, penalty: Array, y: Array, weights: Array, start: Array | None = None
) -> Maximum:
    """Minimise the deviance plus ``c' penalty c``; the design is shared, or one for each."""
    count, size = len(y), len(penalty)
    design = np.broadcast_to(design, (*y.shape, size))

    def evaluate(own: Array, coefs: Array) -> tuple[Array, Array]:
        eta = (design[own if len(own) < count else slice(None)] @ coefs[..., None])[..., 0]
        roughness = np.sum(coefs @ penalty * coefs, 1)
        return eta, expand(family, y[own], weights[own], eta).deviance + roughness

    own, (stopped, drifting) = np.arange(count), np.zeros((2, count), bool)
    if start is None:
        coefs, least = np.zeros((count, size)), np.full(count, np.inf)
        first = (y + np.average(y, 1, weights, keepdims=True)) / 2
        # A start at a share of 1, to rounding, would pass for a maximum.
        eta = family.link(np.clip(first, 1e-30, 1 - 1e-9 if is_binomial(family) else None))
    else:
        coefs, (eta, least) = start.copy(), evaluate(own, start)
    information = np.empty((count, size, size))
    for _ in range(_MOST_STEPS):
        local = expand(family, y[own], weights[own], eta[own])
        rows = design[own if len(own) < count else slice(None)]
        weighted = rows.mT * local.weights[:, None]
        information[own] = weighted @ rows
        gram = information[own] + penalty
        gram += 1e-14 * gram * np.eye(size)  # weights that vanish would make it singular
        # Solving for the change lets each step mend the rounding of the last.
        now = coefs[own, :, None]
        slope = weighted @ (eta[own, :, None] - rows @ now) - penalty @ now
        slope += rows.mT @ local.score[..., None]
        trial = (now + np.linalg.solve(gram, slope))[..., 0]
        for _ in range(30):
            new, loss = evaluate(own, trial)
            if not (worse := loss > least[own] + 1e-9 * (1 + np.abs(least[own]))).any():
                break
            trial[worse] = (trial + coefs[own])[worse] / 2
        moved = np.abs(new - eta[own]) * (weights[own] > 0)
        stopped[own] = np.max(moved * (local.weights > _WEIGHTLESS), axis=1) < _SETTLED
        drifting[own] = moved.max(axis=1) > _DRIFT
        coefs[own], eta[own], least[own] = trial, new, loss
        if not len(own := own[~stopped[own]]):
            break
    return Maximum(coefs, eta, information, stopped, stopped & ~drifting)
