"""The moments of a sample of curves, whole or split by a coordinate."""

from collections.abc import Iterator
from typing import Any, Generic

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array, in_memory, triangle
from .._support.checks import choice, listing, within_limit
from .._support.progress import watched
from .._support.reported import Frozen, set_fields
from . import access
from .access import F, LabelledCoefs
from .alignment import paired, pick, without_empty
from .arithmetic import join, pointwise
from .bivariate import BiFData, labelled_surface
from .labels import labels_of, with_index

_PARTS = "year quarter season month day dayofyear dayofweek weekday hour minute".split()  # noqa: SIM905


def mean(fd: F) -> F:
    """Return the mean function."""
    coefs = access.table_of(fd).mean([access.curve_dim_of(fd)], keep_attrs=True)
    return access.with_coefs(fd, coefs)


def _deviations(fd: LabelledCoefs, what: str) -> Array:
    """Return centred coefficients, scaled so that their products are covariances."""
    in_memory(fd.coefs.data, what)
    values = access.table_of(without_empty(fd)).values
    if values.shape[1] < 2:
        raise ValueError(f"{what} needs at least two curves, and there is one; give more curves.")
    return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(values.shape[1] - 1)


def sd(fd: F) -> F:
    """Return the pointwise standard deviation."""
    deviations = _deviations(fd, "sd")
    if deviations.ndim == 2:  # a triangular factor has the same norms and fewer columns
        deviations = triangle(deviations.T).T
    result = pointwise(lambda v: np.linalg.norm(v, axis=1), (fd.basis, deviations), apart=False)
    return access.in_basis(fd, *result, like=mean(fd).coefs)


def second_moments(first: LabelledCoefs, other: LabelledCoefs | None, name: str) -> BiFData:
    """Return the "covariance" or "correlation" of some curves, with themselves or with others."""
    other = access.curves_of(other)
    second = first if other is None else other
    for fd in (first, second):
        access.one_variable(fd, f"The {name}")
        in_memory(fd.coefs.data, f"The {name}")
    within_limit(f"The {name}", "use a smaller basis", first.basis.nbasis, second.basis.nbasis)
    if other is not None:
        second = paired(other, first, "other")
        both = ~np.isnan(access.table_of(first).values[0] + access.table_of(second).values[0])
        first, second = pick(first, both), pick(second, both)
    spreads = _deviations(first, name), _deviations(second, name)
    arguments = access.argument_of(first), access.argument_of(second)
    made = labelled_surface(name, spreads[0] @ spreads[1].T, (first.basis, second.basis), arguments)
    return set_fields(made, _spreads=spreads if name == "correlation" else None)


class GroupBy(Frozen, Generic[F]):
    """Curves split by a coordinate, from `FData.groupby`; iterate for ``(value, curves)``."""

    _fd: F
    _coord: Any

    def __post_init__(self) -> None:
        self._groups()  # fail now, where the cause is plain

    def _labels(self, key: Any) -> pd.Index:
        """Return each curve's value of a coordinate, or of a part of one that holds dates."""
        coords = self._fd.coefs.coords
        names = [name for name, c in coords.items() if c.dims == (access.curve_dim_of(self._fd),)]
        if key in names:
            return labels_of(coords[key]).to_flat_index().rename(key)
        name, _, part = str(key).rpartition(".")
        if name not in names:
            raise ValueError(f"coord={key!r} is no coordinate of the curves; choose from {names}.")
        dates = labels_of(coords[name])
        dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
        if not isinstance(dates, pd.DatetimeIndex):
            raise ValueError(f"{name!r} holds no dates, so it has no {part}; use pd.to_datetime.")
        parts = xr.DataArray(dates.tz_localize(None).to_numpy()).dt
        return pd.Index(getattr(parts, choice(part, "part", _PARTS)).values, name=part)

    def _groups(self) -> tuple[Array, pd.Index]:
        names = self._fd.coefs.coords
        several = isinstance(self._coord, list | tuple) and tuple(self._coord) not in names
        keys = [self._labels(key) for key in (self._coord if several else [self._coord])]
        labels = pd.MultiIndex.from_arrays(keys) if len(keys) != 1 else keys[0]
        codes, levels = labels.factorize(sort=True)
        codes = np.where(np.any([own.isna() for own in keys], axis=0), -1, codes)
        used = np.unique(codes[codes >= 0])  # an Arrow dictionary keeps its unused words
        levels = levels[used].set_names(labels.names)
        return np.where(codes < 0, -1, np.searchsorted(used, codes)), levels

    def __iter__(self) -> Iterator[tuple[Any, F]]:
        codes, levels = self._groups()
        return ((level, pick(self._fd, codes == i)) for i, level in enumerate(levels.tolist()))

    @watched
    def mean(self) -> F:
        """Return each group's mean function, labelled by the group.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> len(fdf.smooth_basis(fdf.datasets.growth().height).fd.groupby("sex").mean())
        2
        """
        fd, (codes, levels) = self._fd, self._groups()
        dim, coefs, name = access.curve_dim_of(fd), fd.coefs, levels.name or "group"
        bare = coefs.drop_vars([key for key, c in coefs.coords.items() if dim in c.dims])
        coded = bare.assign_coords(factor=(dim, codes)).isel({dim: codes >= 0})  # a reserved name
        means = coded.groupby(["factor"]).mean([dim], keep_attrs=True).sortby("factor")
        means = means.rename(factor=name).transpose("basis", name, ...)
        means = with_index(means, name, levels)
        means.coords.variables[name].attrs.update(coefs[name].attrs if name in coefs.coords else {})
        return fd._assemble(means, fd.basis, access.argument_of(fd), name)

    @watched
    def sd(self) -> F:
        """Return each group's pointwise standard deviation, with divisor n - 1.

        Examples
        --------
        >>> import fdfactor as fdf
        >>> heights = fdf.smooth_basis(fdf.datasets.growth().height).fd
        >>> heights.groupby("sex").sd()(18).values.round()
        array([7., 6.])
        """
        if lone := [level for level, curves in self if len(without_empty(curves)) < 2]:
            raise ValueError(f"sd needs two curves in each group; leave out {listing(lone)}.")
        each = [sd(curves) for _, curves in self]
        basis, coefs = join([(own.basis, access.table_of(own).values) for own in each])
        return access.in_basis(self.mean(), basis, coefs)

    def _facts(self) -> dict[str, Any]:
        return {str(level): f"{len(curves)} curves" for level, curves in self}
