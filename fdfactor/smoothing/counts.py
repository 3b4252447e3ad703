"""smooth_basis with a family: reading the counts and their sizes, and fitting them."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import choice, listing, number, warn_of
from .._support.foreign import native
from ..fdata import arithmetic
from ..fdata.access import with_coefs
from ..observations import Observations, observe
from ..observations.values import nested
from ..solvers.rates import RateModel, mean_of
from .families import BY_NAME
from .posing import check_basis, pose, read_options, report_empty
from .rate_result import RateResult, sizes_of

_SIZES = {"poisson": "exposure", "binomial": "trials"}


def check_options(family: str, sizes: dict[str, Any], others: dict[str, Any]) -> None:
    """Refuse sizes that are not the family's, and options that need Gaussian noise."""
    for own, name in _SIZES.items():
        if sizes[name] is not None and family != own:
            raise ValueError(f'{name}= is for family="{own}"; give that, or leave {name} out.')
    used = [name for name, value in others.items() if value is not None and value is not False]
    if family != "gaussian" and used:
        remedy = f"give {_SIZES[family]}=" if used[0] == "weights" else "leave one of them out"
        raise ValueError(f'family="{family}" does not combine with {used[0]}=; {remedy}.')


def _by_cell(sizes: Any, argvals: Any, y: Any, data: Observations) -> Any:
    """Label a matrix like the data, as a square one would else be read as a precision matrix."""
    if nested(argvals) and nested(sizes):  # a list for each curve, like y
        return sizes if data.ragged else observe(argvals, sizes).array.drop_vars([data.curve_dim])
    if data.ragged or isinstance(sizes, xr.DataArray | dict) or np.ndim(sizes) != 2:
        return sizes
    if isinstance(sizes, pd.DataFrame):
        return xr.DataArray(sizes, list(zip(data.array.dims, sizes.axes, strict=True)))
    dims = getattr(y, "dims", data.array.dims)
    shape = tuple(data.array.sizes[dim] for dim in dims)
    if all(given in (1, wanted) for given, wanted in zip(np.shape(sizes), shape, strict=True)):
        sizes = np.ma.filled(np.ma.asarray(sizes, float), np.nan)
        return xr.DataArray(np.broadcast_to(sizes, shape), dims=dims)
    return sizes


def read_counts(argvals: Any, y: Any, dim: Any, family: str, given: dict[str, Any]) -> Observations:
    """Return the counts, with their exposures or trials as weights."""
    name = _SIZES[family]
    y, sizes = native(y), native(given[name])
    data = observe(argvals, y, dim)
    if data.lazy or data.array.ndim > 2:
        raise ValueError("family= takes one variable, in memory; select and compute() it.")
    if sizes is None:
        return data
    if not nested(sizes) and np.ndim(sizes) == 0:
        cells = np.full(data.values.shape, number(sizes, name, positive=True))
        return Observations(data.array, data.arg, None, cells)
    try:
        return observe(
            argvals, y, dim, _by_cell(sizes, argvals, y, data) if data.array.ndim > 1 else sizes
        )
    except (TypeError, ValueError) as error:
        message = re.sub(r"a \d+ x \d+ matrix, ", "", str(error)).replace("weights", name)
        raise type(error)(message) from None


def _whole(values: Array) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= 1e-9 * np.abs(values)))


def _check_values(data: Observations, family: str) -> list[str]:
    """Refuse what cannot be counts, and return a note on what may not be."""
    seen, name = ~np.isnan(data.values), _SIZES[family]
    y, sizes = data.values[seen], sizes_of(data)[seen]
    most = sizes if family == "binomial" else np.where(sizes > 0, np.inf, 0)
    if (wrong := (y < 0) | (y > most)).any():
        k = wrong.argmax()
        raise ValueError(
            f"Curve {listing(data.columns[np.nonzero(seen)[1][[k]]])} has a count of {y[k]:g} with "
            f"{name}={sizes[k]:g}; give the number of events as y, and their {name} as {name}=."
        )
    if _whole(y):
        return []
    if _whole(y * sizes) or (family == "binomial" and y.max() <= 1):
        raise ValueError(
            f"y holds rates or shares, not counts; give y * {name}, and the {name} as {name}=."
        )
    return [
        f"y is not whole numbers, and is taken as counts. If it holds rates, give y * {name}, or "
        "the bands are wrong."
    ]


def smooth_counts(
    data: Observations, family: str, basis: Any, lam: Any, df: Any, lfd: Any
) -> RateResult:
    """Fit the log rates, or the log odds."""
    check_basis(data, basis, factors=True)
    basis, lfd, rule = read_options(data, basis, lam, df, lfd, "reml")
    if not rule.values:
        choice(rule.kind, "lam", ["reml", "aic", "bic", "gcv"])
    placed, notes = pose(data, basis, lfd, rule.penalised), _check_values(data, family)
    report_empty(data, placed.columns)
    problem, names = placed.problem, data.columns[placed.columns]
    least = lfd.order if rule.penalised else basis.nbasis
    if (short := problem.distinct_points() < least).any():
        raise ValueError(
            f"These curves have fewer than the {least} points that this fit needs: "
            f"{listing(names[short])}. Leave them out, or use "
            + ("a penalty of lower order." if rule.penalised else "a smaller basis.")
        )
    model = RateModel.of(problem, BY_NAME[family])
    trial, dispersion, weakest = model.fit(rule)
    if not trial.settled.all():
        notes.append(
            f"The likelihood has no maximum for {listing(names[~trial.settled])}, as a stretch has "
            "no events or only events. The bands there mean nothing; raise lam."
        )
    warn_of(notes)
    if model.unbounded.any():
        notes.append(
            "These curves have too few events, or too few failures, for the likelihood to have a "
            f"maximum, so each was given half of one: {listing(names[model.unbounded])}."
        )
    coefs = placed.widen(model.axes @ trial.coefs.T)
    top = 1.0 if family == "binomial" else np.inf
    spline, rates = arithmetic.positive(partial(mean_of, model.family), (basis, coefs), top)
    titles = ("rate", "log rate") if family == "poisson" else ("probability", "log odds")
    fd, link = (
        with_coefs(fd, fd.coefs.drop_attrs(deep=False).rename(name))
        for fd, name in zip(
            (data.functions(rates, spline), data.functions(coefs, basis)), titles, strict=True
        )
    )
    figures = float(trial.lam), float(trial.df.mean()), float(trial.deviance), float(dispersion)
    return RateResult(fd, data, link, family, lfd, *figures, tuple(notes), float(weakest))
