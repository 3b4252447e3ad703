"""What forecasts and tests share: gaps filled, components, residuals, and lag-one correlations."""

import numpy as np

from ..._support.arrays import Array


def filled(x: Array, y: Array) -> Array:
    """Return curves whose gaps follow the mean curve, at the level of the readings beside them."""
    seen = ~np.isnan(y)
    if seen.all():
        return y
    result, some, counts = np.where(seen, y, 0), seen.any(axis=1), seen.sum(axis=1)
    mean = np.interp(x, x[some], result.sum(axis=1)[some] / counts[some])
    for _ in range(2):  # the second mean is free of which curves a point happens to have
        for i in np.flatnonzero(~seen.all(axis=0)):
            own = seen[:, i]
            result[:, i] = mean + np.interp(x, x[own], (y[:, i] - mean)[own])
        mean = result.mean(axis=1)
    return result


def components(centred: Array, most: int | None = None) -> tuple[Array, Array]:
    """Return the principal axes and their sums of squares, without those that are rounding."""
    wide = len(centred) <= centred.shape[1]
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1][:most]
    axes = vectors[:, kept] if wide else centred @ vectors[:, kept] / np.sqrt(values[kept])
    return axes, values[kept]


def left_by(design: Array, rows: Array) -> Array:
    """Return what least squares on a design of curves x columns leaves of each row."""
    return rows - np.linalg.lstsq(design, rows.T)[0].T @ design.T


def products(a: Array, b: Array) -> Array:
    """Return the inner products of matching rows."""
    return np.einsum("...i,...i->...", a, b)


def lag_one(rows: Array) -> Array:
    """Return the correlation of each centred row with itself a step later."""
    return products(rows[..., 1:], rows[..., :-1]) / (products(rows, rows) + 1e-300)
