"""The t statistic of one sample, of pairs, or of two groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._support.aliases import Points
from .._support.arrays import Array, averaging, multiply
from .._support.checks import listing, warn
from ..fdata.access import cases_of, curve_labels, values_at
from ..fdata.core import FData
from ..fdata.labels import match_labels
from ..inference.bands import hotelling_dof
from ..inference.dependence import (
    MOST_CHECKED,
    Cluster,
    coordinates_of,
    dependence_note,
    group_residuals,
    labels_for,
)
from . import schemes
from .result import Statistic
from .schemes import Arrangement, Flips, Shuffles

_SERIAL = "population_contrast or fregress with serial=True"


def _cluster_codes(samples: list[FData], cluster: Any) -> tuple[list[Array], pd.Index]:
    """Return the number of each curve's cluster, sample by sample, and the clusters' labels."""
    parts: list[Cluster] = [cluster] * len(samples)
    if len(samples) == 2 and isinstance(cluster, tuple | list) and len(cluster) == 2:
        parts = list(cluster)
    elif len(samples) == 2 and isinstance(cluster, pd.Series | xr.DataArray):
        series = cluster.to_series() if isinstance(cluster, xr.DataArray) else cluster
        parts = [series.reindex(curve_labels(fd)) for fd in samples]
    elif len(samples) == 2 and np.shape(cluster) == (sum(map(len, samples)),):
        every = pd.Index(cluster)
        parts = [every[: len(samples[0])], every[len(samples[0]) :]]
    each = zip(parts, samples, strict=True)
    labels = [labels_for(own, "cluster", cases_of(fd), {})[0] for own, fd in each]
    codes, levels = labels[0].append(labels[1:]).factorize()
    return np.split(codes, [len(labels[0])])[: len(samples)], levels


def _by_cluster(
    samples: list[FData], cluster: Cluster, paired: bool
) -> tuple[list[sparse.csr_array], bool, list[str]]:
    """Return each sample's map to its clusters' means, whether those are pairs, and any note."""
    codes, levels = _cluster_codes(samples, cluster)
    both, notes = np.intersect1d(codes[0], codes[-1]), []
    lone = levels.delete(both)
    if paired and len(lone):
        raise ValueError(
            f"The pairs do not match: only one of fd1 and fd2 has curves of {listing(lone)}; leave "
            "those out."
        )
    if len(both) and len(lone):
        notes = [
            f"The groups are compared within the {len(both)} clusters that have both. These have "
            f"only one, and are left out: {listing(lone)}. fregress with cluster= uses them all."
        ]
        warn(notes[0])
    wanted = [both if len(both) else np.unique(own) for own in codes]
    maps = [averaging(own, some.max() + 1)[some] for own, some in zip(codes, wanted, strict=True)]
    if min(own.shape[0] for own in maps) < 2:
        raise ValueError(
            "A group has only one cluster to compare, which shows no variation between clusters; "
            "give curves from at least two."
        )
    return maps, len(samples) == 2 and len(both) > 0, notes


def _doubts(samples: list[FData], values: Array, groups: Array) -> list[str]:
    """Return a note if units, which bear these samples' labels, depend on each other."""
    each = [coordinates_of(cases_of(fd)) for fd in samples]
    shared = [name for name in each[0] if all(name in own for own in each)]
    labels = {name: each[0][name].append([own[name] for own in each[1:]]) for name in shared}
    if len(samples) == 2:  # curves that are only numbered may have the same numbers by chance
        plain = [{k for k in shared if own[k].equals(pd.RangeIndex(len(own[k])))} for own in each]
        labels = {name: own for name, own in labels.items() if name not in plain[0] & plain[1]}
    residuals = group_residuals(values[:, :MOST_CHECKED], groups[:MOST_CHECKED])
    return dependence_note(*residuals, labels, np.abs(values).max(), _SERIAL)


def _moments(sizes: list[int], values: Array, arrangement: Arrangement) -> tuple[Array, Array]:
    """Return the mean, or the difference of two, with Welch's covariance between the variables."""
    means, covariance = [], 0
    for own in np.split(arrangement.of(values), sizes[:-1], axis=-1):
        means.append(own.mean(axis=-1))
        centred, n = own - means[-1][..., None], own.shape[-1]
        covariance = covariance + centred @ centred.mT / (n * (n - 1))
    return means[0] - sum(means[1:]), np.asarray(covariance)


def t_statistic(
    samples: list[FData], argvals: Points | None, paired: bool, cluster: Cluster
) -> Statistic:
    """Return the test of one or two samples. Its units are curves, clusters' means, or pairs."""
    maps, notes = [sparse.eye_array(len(fd), format="csr") for fd in samples], list[str]()
    if cluster is not None:
        maps, paired, notes = _by_cluster(samples, cluster, paired)
    elif paired:
        try:
            order = match_labels(curve_labels(samples[0]), curve_labels(samples[1]), "fd2")
            maps[1] = maps[1][order]
        except ValueError as error:
            raise ValueError(f"The pairs do not match. {error} Or pair them by cluster=.") from None
    x, like = schemes.grid_for(samples[0], argvals)
    labels, basis = schemes.variables_of(samples[0])[0], samples[0].basis

    def units(at: Array) -> tuple[Array, Array]:
        """Return points x variables x units, and each variable's size."""
        each = (values_at(fd, at).reshape(len(at), len(fd), -1).swapaxes(0, 1) for fd in samples)
        parts = [np.moveaxis(multiply(*own), 0, -1) for own in zip(maps, each, strict=True)]
        size = np.max([np.abs(part).max(axis=(0, 2)) for part in parts], axis=0)
        return np.ascontiguousarray(parts[0] - parts[1] if paired else np.dstack(parts)), size

    sizes = [own.shape[0] for own in maps][: 1 if paired else 2]
    if labels is not None:
        hotelling_dof(len(labels), sum(sizes) - len(sizes))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    blocks = schemes.in_blocks(x, sum(fd.coefs[0].size for fd in samples), units)
    rounding = 1e-13 * np.max([size for _, size in blocks()], axis=0) + 1e-150

    def statistic(arrangement: Arrangement) -> Array:
        each = (_moments(sizes, values, arrangement) for values, _ in blocks())
        mean, errors = map(np.concatenate, zip(*each, strict=True))
        if labels is not None:
            return schemes.hotelling(mean[:, None] * mean[..., None], errors, x, basis, rounding**2)
        se = schemes.above_ripples(errors.ravel() ** 0.5, x, basis)
        return schemes.ratio(np.abs(mean[:, 0]), se, rounding)

    doubts: list[str] = []
    if cluster is None:
        values = units(x[:: -(-len(x) // 101)])[0] * (rounding[0] / rounding[:, None])
        doubts = _doubts(samples[: len(sizes)], np.vstack(values), groups)
    what = "pairs" if paired else "curves" if cluster is None else "clusters"
    scheme = Shuffles(groups, what) if sizes[1:] else Flips(np.arange(sizes[0]), f"signs of {what}")
    like = like.rename("|t|" if labels is None else "T²")
    return Statistic(statistic, like, scheme, doubts, tuple(notes), labels)
