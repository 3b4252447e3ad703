"""The elastic criterion of register_fd: warps to a target, or to the Karcher mean."""

import numpy as np

from .._support.arrays import Array
from .._support.progress import track
from ..basis.bspline import BSplineBasis, spline_like
from ..basis.floats import domain_of, grid_of
from ..fdata.core import FData
from ..solvers import elastic
from .warps import sampled

_COARSE, _FINE = 100, 200  # steps along the range: to find the mean, and for the last pass
_MOST_PASSES = 20
_SETTLED = 1e-3  # the gain in mean correlation, over what is left of it, that ends the passes
_STIFFNESS = 0.01  # by default: enough to keep flat stretches unwarped
_PIECES = 50  # of the cubic spline that rounds off a path


def _velocities(fd: FData, steps: int, like: FData) -> Array:
    values = sampled(fd, like, grid_of(fd.basis, steps + 1))
    rises = np.diff(values, axis=0)
    # What only rounding moves is flat.
    rises[np.abs(rises) < 1e-13 * np.abs(values).max(axis=0)] = 0
    return elastic.velocities(rises.swapaxes(0, 1))


def _paths(target: Array, q: Array, stiffness: float, periodic: bool) -> Array:
    if periodic:
        return elastic.cyclic_paths(target, q, stiffness)
    return elastic.best_paths(target, q, stiffness)[0]


def _unit_mean(q: Array) -> Array:
    mean = q.mean(axis=0, keepdims=True)
    return mean / (np.linalg.norm(mean) or 1)


def _karcher_paths(
    q: Array, stiffness: float, periodic: bool, passes: int | None
) -> tuple[Array, bool]:
    """Align to the mean of the last alignment in turn, starting from the most typical curve."""
    target, match, settled = elastic.most_typical(q), -1.0, False
    for _ in track(range(passes or _MOST_PASSES), "Finding the mean"):
        paths = elastic.centred(_paths(target, q, stiffness, periodic))
        aligned = elastic.warped(q, paths)
        target = _unit_mean(aligned)
        before = match
        match = float(np.linalg.norm(aligned.mean(axis=0)))
        if settled := match - before <= _SETTLED * (1 - match):
            break
    return paths, settled or passes is not None


def _as_splines(fd: FData, paths: Array) -> tuple[BSplineBasis, Array]:
    """Return cubic splines whose coefficients lie on the paths, so that they increase too."""
    (start, end), steps = domain_of(fd.basis), paths.shape[1] - 1
    breaks = np.linspace(0, steps, _PIECES + 1)
    sites = np.convolve(np.pad(breaks, 2, mode="edge"), np.ones(3) / 3, "valid")
    coefs = np.array([np.interp(sites, np.arange(steps + 1), path) for path in paths]).T
    spline = spline_like(fd.basis, grid_of(fd.basis, _PIECES + 1), 4)
    return spline, start + (end - start) * coefs / steps


def elastic_warps(
    curves: FData, target: FData | None, lam: float | None, periodic: bool, passes: int | None
) -> tuple[BSplineBasis, Array, bool]:
    """Return the warps as splines, and whether the mean settled."""
    stiffness, fine = _STIFFNESS if lam is None else lam, _velocities(curves, _FINE, curves)
    if target is not None:
        paths = _paths(_velocities(target, _FINE, curves), fine, stiffness, periodic)
        return *_as_splines(curves, paths), True
    velocities = _velocities(curves, _COARSE, curves)
    coarse, settled = _karcher_paths(velocities, stiffness, periodic, passes)
    places = np.linspace(0, _COARSE, _FINE + 1), np.arange(_COARSE + 1)
    paths = np.array([np.interp(*places, path) for path in coarse]) * _FINE / _COARSE
    paths = _paths(_unit_mean(elastic.warped(fine, paths)), fine, stiffness, periodic)
    return *_as_splines(curves, elastic.centred(paths)), settled
