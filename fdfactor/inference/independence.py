"""A check that curves which were taken as independent look so."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from .._support.arrays import Array, averaging, summing

_LEVEL = 0.01  # of the test of their order, and of those of their coordinates together
_LARGE = 1.2  # a variance that is understated by less than this factor earns no note
_LEAST_CLUSTERS = 5  # a coordinate with fewer values is a term that was left out, and no subject
_CALENDAR = ("day_of_week", "day", "day_of_year", "month", "year", "hour")
MOST_CHECKED = 10_000  # curves


def _lag_one(residuals: Array, hat_root: Array) -> float | None:
    """Return the correlation of neighbours, beyond what the fit causes, if that is clear."""
    n, total = len(hat_root), np.vdot(residuals, residuals)
    variance = total / max(n - float(np.vdot(hat_root, hat_root)), 1)
    products = np.einsum("ki,ki->i", residuals[:, 1:], residuals[:, :-1])
    products += variance * np.sum(hat_root[1:] * hat_root[:-1], axis=1)
    correlation = products.sum() / (n * variance)
    clear = products.sum() > -special.ndtri(_LEVEL) * np.linalg.norm(products)
    return float(correlation) if clear and 1 + 2 * correlation > _LARGE else None


def correlation_within(residuals: Array, hat_root: Array, codes: Array) -> tuple[float, float]:
    """Return the p-value of an analysis of variance between clusters, and the correlation."""
    sizes, n = np.bincount(codes), len(codes)
    means = summing(codes, sizes[codes] ** -0.5)
    between, df = np.sum((means @ residuals.T) ** 2), len(sizes) - np.sum((means @ hat_root) ** 2)
    gram, rest = residuals @ residuals.T, n - np.vdot(hat_root, hat_root) - df
    if min(df, rest) < 1 or not gram.trace():
        return 1.0, 0.0
    ratio = between / df / max((gram.trace() - between) / rest, 1e-12 * gram.trace())
    directions = gram.trace() ** 2 / np.vdot(gram, gram)  # Box's correction
    pvalue = special.fdtrc(directions * df, directions * rest, ratio) if ratio > _LARGE else 1.0
    return float(pvalue), float((ratio - 1) / (ratio - 1 + n / len(sizes)))


def follows(values: pd.Index, response: Array) -> bool:
    """Tell whether a coordinate is the response in another form, such as its log or its classes."""
    order, numeric = np.argsort(response, kind="stable"), values.dtype.kind in "iuf"
    steps = np.diff(np.asarray(values[order], float) if numeric else values[order].factorize()[0])
    tied = np.diff(response[order]) == 0
    if not numeric and (response % 1).any() and steps[~tied].all():
        return False  # subjects' names, where each subject has one measurement
    return not steps[tied].any() and bool((steps >= 0).all() or (steps <= 0).all())


def _is_season(codes: Array, dates: pd.Index | None, residuals: Array, hat_root: Array) -> bool:
    """Tell whether groups are a part of the date, or come in turn in what is a series anyway."""
    count = codes.max() + 1
    if dates is not None:
        parts = (getattr(pd.DatetimeIndex(dates), name) for name in _CALENDAR)
        return any(np.array_equal(part.factorize()[0], codes) for part in parts)
    if len(codes) < count**2 or (codes[count:] != codes[:-count]).any():
        return False
    return _lag_one(residuals - (averaging(codes) @ residuals.T).T[:, codes], hat_root) is not None


def dependence_note(
    residuals: Array,
    hat_root: Array,
    coordinates: Mapping[Hashable, pd.Index],
    size: float,
    serial: str = "serial=True",
    in_order: bool = True,
) -> list[str]:
    """Return a note if residual curves are clearly correlated in a coordinate or in their order.

    They are coordinates x curves, scaled to weight 1 and so that their squares sum to integrals.
    ``size`` is that of the curves, beside which residuals may be rounding, and ``serial`` the
    remedy for a series. Unless they are ``in_order``, only dates can make them one.
    """
    residuals, hat_root = residuals[:, :MOST_CHECKED], hat_root[:MOST_CHECKED]
    if not (scale := np.abs(residuals).max()) > 1e-9 * size:
        return []
    residuals, groups, dated = residuals / scale, {}, {}
    for name, values in coordinates.items():
        codes, levels = values[:MOST_CHECKED].factorize(use_na_sentinel=False)
        if _LEAST_CLUSTERS <= len(levels) < len(codes):
            groups[str(name)] = codes
        elif values.dtype.kind == "M" and len(levels) == len(codes) and not values.hasnans:
            dated[name] = values[:MOST_CHECKED]
    date, dates = next(iter(dated.items()), (None, None))
    tests = {name: correlation_within(residuals, hat_root, own) for name, own in groups.items()}
    clear = [name for name, (pvalue, _) in tests.items() if pvalue < _LEVEL / len(tests)]
    clear.sort(key=lambda name: (tests[name][0], -tests[name][1]))
    wrong = "but were taken as independent, so inference is likely to be wrong"
    alike = "Curves with the same {} are correlated, by about {:.2f}, " + wrong
    for name in clear:
        if not _is_season(groups[name], dates, residuals, hat_root):
            return [f"{alike.format(name, tests[name][1])}. Give cluster={name!r}."]
    remedy = serial if date is None else serial.replace("True", repr(date))
    order = np.arange(len(hat_root)) if dates is None else dates.argsort()
    lag = _lag_one(residuals[:, order], hat_root[order]) if in_order or dated else None
    if lag is not None:
        return [
            f"Neighbouring curves are correlated, by about {lag:.2f}, {wrong}. If they are repeats "
            f"on subjects, give cluster=; if they are a series, use {remedy}."
        ]
    return [
        f"{alike.format(k, tests[k][1])}. That is a season of a series; use {remedy}."
        for k in clear[:1]
    ]


def group_residuals(values: Array, codes: Array) -> tuple[Array, Array]:
    """Return curves less their group's mean, and the root of that model's hat matrix."""
    hat_root = (codes[:, None] == np.unique(codes)).astype(float)
    hat_root /= np.sqrt(hat_root.sum(axis=0))
    return values - values @ hat_root @ hat_root.T, hat_root
