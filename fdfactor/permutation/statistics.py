"""The statistics of permutation tests: t for samples and pairs, F for a regression's terms."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._support.aliases import Points
from .._support.arrays import Array, averaging, multiply
from .._support.checks import CoverageWarning, choice, listing, warn, warn_of
from ..fdata.access import cases_of, curve_labels, in_basis, table_of, values_at
from ..fdata.core import FData
from ..fdata.labels import match_labels
from ..inference import dependence
from ..inference.bands import hotelling_dof
from ..inference.dependence import Cluster
from ..regression.curve_terms import CurveTerms
from ..regression.inputs import Terms
from . import schemes
from .result import Statistic
from .schemes import Arrangement, Flips, Scheme, Shuffles

_SERIAL_GROUPS = "population_contrast or fregress with serial=True"
_SERIAL = "fregress with serial=True"
_ROUNDING = 1e-10  # of a column's size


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
    labels = [dependence.labels_for(own, "cluster", cases_of(fd), {})[0] for own, fd in each]
    codes, levels = labels[0].append(labels[1:]).factorize()
    return np.split(codes, [len(labels[0])])[: len(samples)], levels


def _groups_by_cluster(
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
    each = [dependence.coordinates_of(cases_of(fd)) for fd in samples]
    shared = [name for name in each[0] if all(name in own for own in each)]
    labels = {name: each[0][name].append([own[name] for own in each[1:]]) for name in shared}
    if len(samples) == 2:  # curves that are only numbered may have the same numbers by chance
        plain = [{k for k in shared if own[k].equals(pd.RangeIndex(len(own[k])))} for own in each]
        labels = {name: own for name, own in labels.items() if name not in plain[0] & plain[1]}
    return dependence.groups_note(values, groups, labels, _SERIAL_GROUPS)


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
        maps, paired, notes = _groups_by_cluster(samples, cluster, paired)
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


def _rows(column: Array | FData) -> Array:
    return table_of(column).values if isinstance(column, FData) else column[None]


def _mapped(design: Terms, change: Callable[[Array], Array], tested: list[str]) -> Terms:
    """Apply a linear map over the cases, and drop other columns that it makes redundant."""
    count = change(np.ones((1, len(design.cases)))).shape[1]

    def mapped(column: Any) -> Any:
        values = change(_rows(column))
        if isinstance(column, FData):
            return in_basis(column[:count], column.basis, values)
        return values[0]

    columns, kept = {}, list[Array]()
    for name in sorted(design.columns, key=lambda name: name in tested):
        old, new = design.columns[name], mapped(design.columns[name])
        own = _rows(new).ravel() / (np.linalg.norm(_rows(old)) or 1)
        among = [own] if isinstance(new, FData) else [*kept, own]
        if np.linalg.matrix_rank(np.array(among), _ROUNDING) == len(among):
            columns[name], kept = new, kept if isinstance(new, FData) else among
    if not set(tested) & set(columns) or count <= len(columns):
        raise ValueError(
            "The clusters are too few to tell this term from the others; give more, or fewer terms."
        )
    pars = {name: design.pars[name] for name in columns}
    fewer = replace(design, cases=design.cases[:count], weights=np.ones(count), dependence=None)
    return replace(fewer, response=mapped(design.response), columns=columns, pars=pars)


def _shuffles(design: Terms, tested: list[str], what: str) -> Scheme:
    if all(map(design.is_constant, tested)):
        return Flips(np.arange(len(design.cases)), f"signs of {what}")
    rows = np.vstack([_rows(column) for column in design.columns.values()])
    return Shuffles(np.unique(rows, axis=1, return_inverse=True)[1].ravel(), what)


def _by_cluster(design: Terms, tested: list[str]) -> tuple[Terms, Scheme]:
    """Judge a term between clusters by their means, and one within them about those means."""
    assert design.dependence is not None
    codes = design.dependence.codes
    means = averaging(codes)

    def averaged(values: Array) -> Array:
        return (means @ values.T).T

    def centred(values: Array) -> Array:
        return values - averaged(values)[:, codes]

    each = [_rows(design.columns[name]) for name in tested]
    within = [np.abs(centred(rows)).max() > _ROUNDING * np.abs(rows).max() for rows in each]
    if not any(within):
        design = _mapped(design, averaged, tested)
        left = [name for name in tested if name in design.columns]
        return design, _shuffles(design, left, "clusters")
    # Signs, and not shuffles within a cluster, whose curves need not be exchangeable.
    flips = Flips(codes, "signs of clusters")
    return (_mapped(design, centred, tested) if all(within) else design), flips


def _tested(design: Terms, term: str | None) -> tuple[Terms, list[str]]:
    """Return the regression without interactions that hold the term, and the term's columns."""
    if term is None:
        varied = [name for name in design.columns if not design.is_constant(name)]
        return design, varied or list(design.columns)
    terms = {name: [name] for name in design.columns} | design.whole_terms
    columns = terms[choice(term, "term", terms)]
    return design.without(design.interactions_of(columns[0])), columns


class _Fit:
    """A regression's fit to any response, at its own nodes and at the points of the test."""

    def __init__(self, design: Terms, points: Array) -> None:
        self.design = design
        self.blocks = schemes.in_blocks(points, len(design.cases), self._predictor)

    def _predictor(self, at: Array) -> Callable[[Array], Array]:
        if not self.design.columns:
            return lambda _: np.zeros((len(at), len(self.design.cases)))
        if isinstance(self.design, CurveTerms):
            return self.design.predictor(at)
        return lambda coefs: self.predict(coefs)[None]

    def solve(self, y: Array) -> Array:
        return self.design.estimate(y) if self.design.columns else np.zeros(0)

    def predict(self, coefs: Array) -> Array:
        return self.design.fitted(coefs) if self.design.columns else np.zeros_like(self.design.y)


class _Squares:
    """What a term explains of one variable's rearranged response, and what is left."""

    def __init__(self, design: Terms, dropped: list[str], points: Array) -> None:
        self.full, self.reduced = _Fit(design, points), _Fit(design.without(dropped), points)
        curves = isinstance(design.response, FData)
        evaluate = partial(values_at, design.response) if curves else lambda _: design.y[None]
        self.observed = schemes.in_blocks(points, len(design.cases), evaluate)
        largest = max(np.abs(own).max() for own in self.observed())
        self.rounding = (_ROUNDING * largest) ** 2 + 1e-300
        self.null = self.reduced.solve(design.y)
        self.base = self.reduced.predict(self.null)
        self.left, self.y = design.y - self.base, np.empty(design.y.shape)

    def parts(self, arrangement: Arrangement) -> Iterator[tuple[Array, Array]]:
        """Yield both for a block of points at a time, points x cases."""
        np.add(self.base, arrangement.of(self.left, self.y), out=self.y)
        coefs, fewer = self.full.solve(self.y), self.reduced.solve(self.y)
        blocks = zip(self.observed(), self.full.blocks(), self.reduced.blocks(), strict=True)
        for values, with_it, without in blocks:
            fitted, level = with_it(coefs), without(self.null)
            yield fitted - without(fewer), level + arrangement.of(values - level) - fitted


def _uneven(squares: list[_Squares]) -> list[str]:
    """Return a note if the cases that carry the effect have clearly the larger errors."""
    blocks = (np.array(both) for own in squares for both in own.parts(Arrangement()))
    each = [np.sum((own - own.mean(axis=2, keepdims=True)) ** 2, axis=1) for own in blocks]
    carried, errors = np.mean([own / (own.mean(1, keepdims=True) + 1e-300) for own in each], 0)
    excess = np.mean(carried * errors) - 1
    chance = carried.std() * errors.std() / np.sqrt(len(errors))
    return [
        f"The cases that carry the effect have {1 + excess:.1f} times the usual variance, so "
        "shuffles reject too often. Use fregress(...).anova(), or population_contrast."
    ] * bool(excess > max(0.2, 2 * chance))


def _prepared(design: Terms, term: str | None) -> tuple[Terms, list[str], Scheme, bool]:
    """Return the regression to test, the columns to drop, the scheme, and if it is R's test."""
    design, tested = _tested(design, term)
    if design.dependence is not None:
        design, scheme = _by_cluster(design, tested)
        return design, tested, scheme, False
    # R's statistic, for R's test: all the covariates against a shuffled response.
    overall = term is None and not all(map(design.is_constant, tested))
    scheme = _shuffles(design, tested, "cases" if overall else "residuals")
    return design, list(design.columns) if overall else tested, scheme, overall


def f_statistic(
    designs: list[Terms], labels: pd.Index | None, term: str | None, argvals: Points | None
) -> Statistic:
    """Return the test of one term, or of all, in the regressions of some variables."""
    prepared = [_prepared(own, term) for own in designs]
    design, dropped, scheme, overall = prepared[0]
    response, n = design.response, len(design.cases)
    if labels is not None:
        hotelling_dof(len(labels), n - len(design.columns))
    curves = isinstance(response, FData)
    single = np.zeros(1), xr.DataArray(0.0)
    points, like = schemes.grid_for(response, argvals) if curves else single
    squares = [_Squares(own[0], dropped, points) for own in prepared]
    rounding = np.array([own.rounding for own in squares])
    tested = len(design.columns) - len(squares[0].reduced.design.columns)
    scale = n / (n - 1) if overall else (n - len(design.columns)) / tested

    def statistic(arrangement: Arrangement) -> Array:
        products = []
        for block in zip(*(own.parts(arrangement) for own in squares), strict=True):
            both = np.stack(block, axis=2)
            both[0] -= both[0].mean(axis=-1, keepdims=True) if overall else 0
            products.append(both @ both.mT / n)
        gain, errors = np.concatenate(products, axis=1)
        if labels is not None:
            return schemes.hotelling(scale * gain, errors, points, response.basis, rounding)
        if curves:
            errors = schemes.above_ripples(np.sqrt(errors.ravel()), points, response.basis) ** 2
        return schemes.ratio(scale * gain.ravel(), errors.ravel(), rounding)

    doubts = design.doubts(_SERIAL) if designs[0].dependence is None else []
    like = like.rename("F" if labels is None else "Hotelling's trace")
    uneven = _uneven(squares) if isinstance(scheme, Shuffles) and curves else []
    return Statistic(statistic, like, scheme, doubts, (*warn_of(uneven, CoverageWarning),), labels)
