"""Readings that leave their curve abruptly and soon come back, found without any smoother.

A peak rises over several steps, and a change of level stays. Neither is such a run.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from .._support.arrays import Array

NORMAL_MAD = 1.4826  # a normal's standard deviation over its median absolute value
_STEPS = 5  # that a step is compared with; two of them may be a run's own
_LONGEST, _LEAST_WINDOW = 1 / 8, 11  # a run's share of its curve; in readings

_running = partial(ndimage.median_filter, mode="mirror", axes=0)


def abrupt_runs(x: Array, y: Array, sd: Array, limit: float) -> Array:
    """Mark such runs in complete curves at increasing ``x``; ``sd`` is each row's relative noise.

    A step is abrupt if it is ``limit`` robust standard deviations from those around it.
    """
    if len(x) <= 2 * _STEPS or x[0] == x[-1]:
        return np.zeros(y.shape, bool)
    steps, apart, noise = np.diff(y, axis=0), np.diff(x), np.hypot(sd[1:], sd[:-1])
    excess = steps - _running(steps, _STEPS)
    chance = (
        NORMAL_MAD * noise * np.median(np.abs(steps - np.median(steps, axis=0)) / noise, axis=0)
    )
    stretch = np.sqrt(np.maximum(apart / np.median(apart[apart > 0]), 1))[:, None]
    abrupt = np.abs(excess) > limit * np.maximum(chance, stretch * _running(np.abs(steps), _STEPS))
    # A step that undoes most of an abrupt one beside it is the other side of one stray reading.
    undone = excess[1:] * excess[:-1] < -np.maximum(excess[1:] ** 2, excess[:-1] ** 2) / 2
    undone &= abrupt[1:] | abrupt[:-1]
    abrupt[1:] |= undone
    abrupt[:-1] |= undone
    offset = np.pad(np.cumsum(excess * abrupt, axis=0), ((1, 0), (0, 0)))
    width = max(int(2 * _LONGEST * len(x)), _LEAST_WINDOW) | 1
    runs, some = np.zeros(y.shape, bool), abrupt.any(axis=0)
    run, away = (each[:, some] - _running(each[:, some], width) for each in (offset, y))
    smallest = np.min(np.abs(excess), axis=0, where=abrupt, initial=np.inf)[some]
    runs[:, some] = (2 * np.abs(run) > smallest) & (2 * away * run > run**2)
    return runs
