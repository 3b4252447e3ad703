"""Simulated curves with a mean, two factors and noise of several kinds; and cells to hold out."""

from typing import NamedTuple

import numpy as np

# The serial correlation, and whether the variance changes by point and by curve.
KINDS = {
    "iid": (0, False, False),
    "ar.5": (0.5, False, False),
    "ar.8": (0.8, False, False),
    "points": (0, True, False),
    "curves": (0, False, True),
    "all": (0.6, True, True),
}
BEYOND = ("heavy tails", "MA(1)")  # noise that the model does not describe


class World(NamedTuple):
    t: np.ndarray
    y: np.ndarray
    curves: np.ndarray
    sd: np.ndarray


def world(rng, kind, n=60, p=120, r=2, t=None):
    """Draw one sample, on an even grid unless `t` is given."""
    t, k = np.linspace(0, 1, p) if t is None else t, np.arange(1, 9)
    p, (rho, by_point, by_curve) = len(t), KINDS.get(kind, KINDS["iid"])
    mean = 2 * np.sin(2 * np.pi * t) + np.exp(-((t - 0.6) ** 2) / 0.005)
    shapes = np.c_[np.ones(p), np.sqrt(2) * np.cos(np.pi * np.outer(t**1.5, k) + k) / k**1.2]
    curves, noise = mean[:, None] + shapes @ rng.normal(size=(9, n)), rng.normal(size=(p, n))
    for j, lag in enumerate(rho ** (np.diff(t) / np.median(np.diff(t))), 1):
        noise[j] = lag * noise[j - 1] + np.sqrt(1 - lag**2) * noise[j]
    if kind == "heavy tails":
        noise = rng.standard_t(3, (p, n)) / np.sqrt(3)
    elif kind == "MA(1)":
        noise = (noise + 0.6 * np.vstack([rng.normal(size=n), noise[:-1]])) / np.sqrt(1.36)
    sd = np.outer(
        np.exp(by_point * np.cos(2 * np.pi * t + 1)),
        np.exp(0.5 * rng.normal(size=n)) if by_curve else np.ones(n),
    )
    sd *= 0.5 / np.sqrt(np.mean(sd**2))
    factors = 0.4 * rng.normal(size=(p, r)) @ rng.normal(size=(r, n))
    return World(t, curves + factors + sd * noise, curves, sd)


def held_out(rng, shape, kind):
    """Mark a tenth of the "cells", or "blocks": 15% of the points of a third of the curves."""
    if kind == "cells":
        return rng.random(shape) < 0.1
    (p, n), hidden = shape, np.zeros(shape, bool)
    length = max(2, round(0.15 * p))
    for curve in rng.choice(n, max(n // 3, 1), replace=False):
        start = rng.integers(0, p - length + 1)
        hidden[start : start + length, curve] = True
    return hidden
