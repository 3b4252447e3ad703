"""What can be said of the changes that were found: their make-up, and rival accounts of them."""

import numpy as np
from scipy import special

from ..._support.arrays import Array
from ..differences import high_pass
from ..sandwich import SerialSandwich
from .changes import with_steps
from .evidence import count_components, mean_features, noise_edge
from .prepare import components, lag_one, left_by, products

_CLEAR = 0.005  # the level at which a large component's part of a jump counts
_HIGH_PASS_GAIN = 5.1  # the most that `high_pass` raises the variance of any wave


def step_weights(design: Array, positions: list[int], k: int) -> Array:
    """Return each curve's weight in the size of one step."""
    return np.linalg.pinv(with_steps(design, positions))[design.shape[1] + k]


def _energy(
    jump: Array, residuals: Array, weights: Array, sandwich: SerialSandwich, edge: float
) -> float:
    """Return a jump's sum of squares, without what chance alone would give it."""
    axes, values = components(residuals, len(jump) // 3)
    axes = axes[:, : max(np.sum(values > edge), 1)]
    along, rest = axes.T @ jump, residuals - axes @ (axes.T @ residuals)
    variances = sandwich.covariance(weights[None], axes.T @ residuals).diagonal()
    critical = special.stdtrit(np.nan_to_num(sandwich.dof(weights[None])[0], nan=1), _CLEAR / 2)
    clear = np.sum((along**2 - variances)[along**2 > critical**2 * variances])
    chance = np.vdot(rest, rest) * (weights @ weights) / (len(weights) - len(along))
    return float(clear + max(jump @ jump - along @ along - chance, 0))


def rough_share(
    x: Array, jump: Array, residuals: Array, weights: Array, sandwich: SerialSandwich
) -> float:
    """Return the share of a jump's squares that differences of high order leave of it."""
    rough = high_pass(x, np.column_stack([jump, residuals]))
    if np.abs(residuals).max() <= 1e-9 * np.abs(jump).max():
        return min(float(rough[:, 0] @ rough[:, 0] / (jump @ jump)), 1.0)
    edge = noise_edge(components(residuals)[1], residuals.shape)
    part = _energy(rough[:, 0], rough[:, 1:], weights, sandwich, _HIGH_PASS_GAIN * edge)
    return part / max(_energy(jump, residuals, weights, sandwich, edge), part, 1e-300)


def _misfit(rows: Array, design: Array) -> Array:
    """Return -2 log likelihood of each row under a design with AR(1) errors."""
    left = left_by(design, rows)
    return len(design) * np.log(products(left, left) * (1 - lag_one(left) ** 2) + 1e-300)


def rival(y: Array, design: Array, times: Array, positions: list[int]) -> str | None:
    """Return "drifts" or "wanders", if that describes the changes as well as steps do, by BIC."""
    from scipy import signal  # it loads scipy.stats, which is slow

    n, whole = len(times), with_steps(design, positions)
    left = left_by(design, y)
    moved = left - left_by(whole, left) if positions else left
    if not np.abs(left).max() > 1e-9 * np.abs(y).max():
        return None
    rows, price = components(moved, 1)[0].T @ left, np.log(n)
    if positions:  # judge by the scalar series that shows the changes best
        rows = np.vstack([rows, mean_features(left, count_components(left)).rows])
    rest = left_by(whole, rows)
    series = rows[[np.argmin(products(rest, rest) / products(rows, rows))]]
    # A date is picked from many, so it counts as two parameters.
    own = _misfit(series, whole)[0] + max(3 * len(positions), 1) * price
    powers = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 3)
    trends = {d: np.c_[design, powers[:, 1 : d + 1]] for d in (1, 2, 3)}
    drifts = min(_misfit(series, trend)[0] + (d + 1) * price for d, trend in trends.items())
    walks = (signal.lfilter([1], [1, -kept], np.diff(series[0])) for kept in np.linspace(0, 0.8, 9))
    wanders = min(n * np.log(errors @ errors * n / (n - 1) + 1e-300) for errors in walks) + price
    return None if own < min(drifts, wanders) else "drifts" if drifts < wanders else "wanders"
