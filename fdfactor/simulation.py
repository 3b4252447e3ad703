"""The data-generating processes of the paper's simulation study."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from ._support.aliases import Seed
from ._support.arrays import Array
from ._support.checks import choice, integer, number, within_limit
from ._support.progress import watched
from .basis.bspline import create_bspline_basis
from .fdata.labels import ROLE

_NOISE = 0.5
Scenario: TypeAlias = Literal[
    "setting1", "setting2", "setting3", "nonparametric", "misidentified", "step"
]
SCENARIOS = get_args(Scenario)


def _splines(t: Array, nbasis: int) -> Array:
    return create_bspline_basis((0, 1), nbasis)(t).values


def _waves(t: Array, pairs: int, height: float) -> Array:
    angles = 2 * np.pi * np.outer(t, np.arange(1, pairs + 1))
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(t), -1)
    return np.column_stack([np.ones(len(t)), height * waves])


def _smooth_design(scenario: str, t: Array) -> tuple[Array, Array]:
    """Return the true basis at the points, and the standard deviation of each coefficient."""
    if scenario == "setting2":
        return _splines(t, 5), np.array([3, 2.5, 2, 1.5, 1])
    if scenario == "nonparametric":
        return _waves(t, 4, 1), np.full(9, 1.5)
    if scenario == "misidentified":
        return _waves(np.where(t <= 0.5, t, 2 * t), 3, 2), np.full(7, 0.5)
    nbasis = {"setting1": 13, "setting3": 21, "step": 7}[scenario]
    return _splines(t, nbasis), np.full(nbasis, 1.5)


@watched
def simulate(
    scenario: Scenario = "setting1",
    n: int | None = None,
    p: int | None = None,
    sigma: float | None = None,
    rng: Seed | None = None,
    *,
    delta: float | None = None,
) -> xr.Dataset:
    """Draw curves from one of the paper's scenarios, with their true parts.

    The points are equally spaced on [0, 1], and the noise is normal with standard deviation 0.5.

    Parameters
    ----------
    scenario : str
        "setting1", "setting2", "setting3": 13, 5 or 21 cubic B-splines, and four factors.
        "nonparametric": nine Fourier functions, and four factors.
        "misidentified": seven Fourier functions whose frequency doubles after 0.5; no factors.
        "step": seven B-splines, and a mean that jumps after 0.5; no factors.
    n, p : int, optional
        Curves and points: 50 and 101 by default, or 40 and 50 in "setting3".
    sigma : float, default 1
        The size of the factors, in the scenarios that have them; 0 means none.
    rng : int or numpy.random.Generator, optional
    delta : float, default 2
        The height of the jump in "step".

    Returns
    -------
    Dataset
        ``y``, the sum of ``smooth``, ``factor_part``, ``step`` and ``noise``; ``signal``, which is
        ``y`` without the noise; ``coefs``, ``loadings`` and ``factors``; and ``covariance``, the
        true covariance of a curve given the loadings (left out beyond 2,000 points).

    Examples
    --------
    >>> import fdfactor as fdf
    >>> sample = fdf.simulate("setting1", n=100, p=101, sigma=1, rng=0)
    >>> fdf.smooth_basis_factor(sample.y).n_factors
    4
    """
    choice(scenario, "scenario", SCENARIOS)
    default = (40, 50) if scenario == "setting3" else (50, 101)
    n = default[0] if n is None else integer(n, "n", 1)
    p = default[1] if p is None else integer(p, "p", 2)
    within_limit("The simulated parts", "draw fewer curves or points", 5, p, n)
    count = 0 if scenario in ("misidentified", "step") else 4
    if (sigma and not count) or (delta is not None and scenario != "step"):
        raise ValueError(
            f'"{scenario}" does not use that size: sigma scales factors, and delta the jump in '
            '"step".'
        )
    sigma = 1.0 if sigma is None else number(sigma, "sigma")
    rng, t = np.random.default_rng(rng), np.linspace(0, 1, p)
    design, sds = _smooth_design(scenario, t)
    coefs = sds[:, None] * rng.standard_normal((len(sds), n))
    special = {"setting2": (0.8, sigma), "nonparametric": (sigma, 0.5)}
    loading_sd, score_sd = special.get(scenario, (0.6, sigma))
    loadings = loading_sd * rng.standard_normal((p, count))
    factors = score_sd * rng.standard_normal((n, count))
    noise = _NOISE * rng.standard_normal((p, n))
    step = (t > 0.5) * (2.0 if delta is None else number(delta, "delta")) * (scenario == "step")
    smooth, factor_part = design @ coefs, loadings @ factors.T
    signal, cells = smooth + factor_part + step[:, None], ("t", "curve")
    parts: dict[str, Any] = {
        "y": (cells, signal + noise),
        "signal": (cells, signal),
        "smooth": (cells, smooth),
        "factor_part": (cells, factor_part),
        "step": ("t", step),
        "noise": (cells, noise),
        "coefs": (("basis", "curve"), coefs),
        "loadings": (("t", "factor"), loadings),
        "factors": (("curve", "factor"), factors),
    }
    coords: dict[str, Any] = {"t": ("t", t, {ROLE: "argument"}), "curve": np.arange(n)}
    if p <= 2000:
        root = np.hstack([design * sds, loadings * score_sd])
        parts["covariance"] = (("t", "t_2"), root @ root.T + _NOISE**2 * np.eye(p))
        coords["t_2"] = t
    return xr.Dataset(parts, coords, {"scenario": scenario, "nbasis": len(sds)})
