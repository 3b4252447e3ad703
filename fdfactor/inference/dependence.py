"""How curves depend on each other: what ``cluster=`` and ``serial=`` say."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Values
from .._support.arrays import Array
from .._support.checks import listing
from .._support.frozen import record
from ..fdata.labels import labels_of
from ..observations.values import by_case
from ..solvers.lam import FOLDS, dealt
from ..solvers.sandwich import (
    ClusterSandwich,
    Sandwich,
    SerialSandwich,
    Whitener,
    whiten_clusters,
    whiten_series,
)

Cluster: TypeAlias = Hashable | Values | None
Serial: TypeAlias = bool | Hashable | Values | None
_SHORTEST_SERIES = 12  # with fewer curves, the window of their spectrum is wider than it is


@record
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
        return partial(whiten_series if self.kind == "serial" else whiten_clusters, self.codes)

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


def _clusters(values: pd.Index, name: str | None, used: Array | bool) -> Dependence:
    codes = values.factorize()[0]
    if len(np.unique(codes[np.broadcast_to(used, len(codes))])) < 2:
        raise ValueError(
            "All the curves are in one cluster, which shows no variation between clusters; give "
            "curves from several, or leave cluster out for a claim about this one."
        )
    return Dependence("cluster", name, codes)


def _series(values: pd.Index, name: str | None) -> Dependence:
    if values.inferred_type == "string":  # text sorts by its letters, which suits only ISO dates
        values = pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True)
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
    if cluster is not None:
        return _clusters(*labels_for(cluster, "cluster", cases, known or {}, used), used)
    if serial is not None:
        return _series(*labels_for(serial, "serial", cases, known or {}, used))
    return None
