"""How curves depend on each other: what ``cluster=`` and ``serial=`` say, or residuals show."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._support.aliases import Values
from .._support.arrays import Array, averaging, summing
from .._support.checks import listing
from .._support.dates import as_dates
from ..fdata.labels import labels_of
from ..observations.values import by_case
from ..solvers import sandwich
from ..solvers.lam import FOLDS, dealt
from ..solvers.sandwich import ClusterSandwich, Sandwich, SerialSandwich, Whitener

Cluster: TypeAlias = Hashable | Values | None
Serial: TypeAlias = bool | Hashable | Values | None
_SHORTEST_SERIES = 12  # with fewer curves, the window of their spectrum is wider than it is
_LEVEL = 0.01  # of the test of their order, and of those of their coordinates together
_LARGE = 1.2  # a variance that is understated by less than this factor earns no note
_LEAST_CLUSTERS = 5  # a coordinate with fewer values is a term that was left out, and no subject
_CALENDAR = ("day_of_week", "day", "day_of_year", "month", "year", "hour")
MOST_CHECKED = 10_000  # curves


@dataclass(frozen=True, eq=False)
class Dependence:
    """Each curve's cluster, or its place in a series."""

    kind: str  # "cluster" or "serial"
    name: str | None  # of the coordinate
    codes: Array

    @property
    def cov_type(self) -> str:
        """What a result calls its covariance."""
        return "between clusters" if self.kind == "cluster" else "serial"

    @property
    def assumption(self) -> str:
        """What inference still takes for granted."""
        if self.kind == "serial":
            return "the errors are a stationary series"
        return "the clusters were drawn independently"

    @property
    def facts(self) -> dict[str, str]:
        """A line for a summary."""
        if self.kind == "serial":
            return {"Serial in": self.name or "the curves' order"}
        return {"Clusters": f"{len(np.unique(self.codes))}" + f" ({self.name})" * bool(self.name)}

    @property
    def folds(self) -> Array:
        """Each curve's fold in cross-validation: whole clusters, or a stretch of the series."""
        if self.kind == "serial":
            return self.codes * FOLDS // len(self.codes)
        count = self.codes.max() + 1
        return dealt(count, count if count <= 2 * FOLDS else FOLDS)[self.codes]

    @property
    def whitener(self) -> Whitener:
        """What takes a working correlation out of the curves."""
        whiten = sandwich.whiten_series if self.kind == "serial" else sandwich.whiten_clusters
        return partial(whiten, self.codes)

    def sandwich(
        self, residuals: Array, hat_root: Array, curves: Array | slice = slice(None)
    ) -> Sandwich:
        """Return the estimator of covariances for some of the curves."""
        if self.kind == "cluster":
            return ClusterSandwich(self.codes[curves], hat_root)
        return SerialSandwich(self.codes[curves], hat_root, residuals)

    def no_residuals(self, what: str) -> ValueError:
        """Return the error for an estimate whose variance the residuals cannot show."""
        if self.kind == "serial":
            return ValueError(
                f"The model absorbs all the variation on the time scale of {what}, so its error "
                "cannot be estimated; use fewer terms that change slowly, or a longer series."
            )
        return ValueError(
            f"One cluster alone determines part of {what}, so its error cannot be estimated; "
            "every group needs curves from at least two clusters."
        )


def coordinates_of(cases: xr.DataArray) -> dict[Hashable, pd.Index]:
    """Return the coordinates of an array over the curves, its own labels among them."""
    own = {k: labels_of(c).to_flat_index() for k, c in cases.coords.items() if c.ndim == 1}
    return {cases.dims[0]: cases.get_index(cases.dims[0]).to_flat_index()} | own


def labels_for(
    given: Any,
    option: str,
    cases: xr.DataArray,
    known: Mapping[Any, Any],
    used: Array | bool = True,
) -> tuple[pd.Index, str | None]:
    """Return the label of each curve that an option stands for, and their name.

    ``known`` has values by name, beside the coordinates. Only the ``used`` curves need a label.
    """
    labels, name = cases.get_index(cases.dims[0]), getattr(given, "name", None)
    if np.ndim(given) == 0:
        name, table = given, coordinates_of(cases) | dict(known)
        if name not in table:
            raise ValueError(
                f"{option}={name!r} is no coordinate of the curves; choose from "
                f"{listing(table, 12)}, or give a label for each curve."
            )
        given = table[name]
    values = by_case(given, option, labels, "the name of a coordinate")
    if (missing := values.isna() & used).any():
        raise ValueError(
            f"{option} has no label for {listing(labels[missing])}; give them one, or leave those "
            "curves out."
        )
    return values, None if name is None else str(name)


def _series(values: pd.Index, name: str | None) -> Dependence:
    if (dates := as_dates(values, "serial")) is not None:
        values = dates
    elif values.inferred_type == "string":
        values = pd.to_numeric(values, errors="coerce")
        if values.hasnans:
            raise ValueError(
                "serial is text, which has no order; give dates or numbers, or serial=True for "
                "the order that the curves are in."
            )
    if (known := values.dropna()).has_duplicates:
        raise ValueError(
            f"serial has {listing(known[known.duplicated()].unique(), 3)} more than once, and a "
            "series has one curve at a time; average those curves, or use cluster= for subjects."
        )
    if len(known) < _SHORTEST_SERIES:
        raise ValueError(
            f"{len(known)} curves are too few to show their serial dependence; give at least "
            f"{_SHORTEST_SERIES}."
        )
    return Dependence("serial", name, np.argsort(values.argsort()))


def read_dependence(
    cases: xr.DataArray,
    cluster: Cluster,
    serial: Serial,
    known: Mapping[Any, Any] | None = None,
    used: Array | bool = True,
) -> Dependence | None:
    """Return what the user's options say of the curves; None if they are independent."""
    if isinstance(serial, bool | np.bool_):
        serial = np.arange(len(cases)) if serial else None
    if cluster is not None and serial is not None:
        raise ValueError(
            "cluster= and serial= do not combine. Give cluster= alone: it allows any dependence "
            "within a cluster, serial dependence too."
        )
    if serial is not None:
        return _series(*labels_for(serial, "serial", cases, known or {}, used))
    if cluster is None:
        return None
    values, name = labels_for(cluster, "cluster", cases, known or {}, used)
    codes = values.factorize()[0]
    if len(np.unique(codes[np.broadcast_to(used, len(codes))])) < 2:
        raise ValueError(
            "All the curves are in one cluster, which shows no variation between clusters; give "
            "curves from several, or leave cluster out for a claim about this one."
        )
    return Dependence("cluster", name, codes)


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


def groups_note(values: Array, codes: Array, labels: Any, serial: str = "serial=True") -> list[str]:
    """Return the `dependence_note` of curves that differ only by their group's mean."""
    residuals = group_residuals(values[:, :MOST_CHECKED], codes[:MOST_CHECKED])
    return dependence_note(*residuals, labels, np.abs(values).max(), serial)
