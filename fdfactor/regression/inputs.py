"""From what the user gave a regression to its terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._support.checks import choice
from .._support.foreign import native
from ..fdata.access import curve_labels, curves_of, table_of
from ..fdata.checks import check_size, is_functional
from ..fdata.core import FData
from ..fdata.labels import match_labels
from ..inference.dependence import Dependence, coordinates_of, labels_for, read_dependence
from ..observations import Observations
from ..observations.values import by_case
from ..smoothing.posing import default_basis, rule_of
from ..solvers.lam import Rule
from .cases import as_weights, case_dim, find_cases, named, split_matrices
from .covariates import Recipe, is_factor
from .curve_terms import CurveTerms
from .families import read_events, read_response
from .formula import mentions, special_terms, split_cluster
from .penalties import PenaltyOptions
from .readings import (
    as_readings,
    coefficient_basis,
    curves_through,
    extrapolation_note,
    is_complete,
)
from .scalar_terms import ScalarTerms, split_columns


@dataclass(frozen=True)
class _Sample:
    """The cases, and what is known of each. An option is None, a name, or a value for each."""

    cases: xr.DataArray
    y: Any
    x: dict[str, Any]
    options: dict[str, Any]

    @cached_property
    def scalars(self) -> dict[str, Any]:
        labels = self.cases.get_index(self.cases.dims[0])
        return {k: by_case(v, k, labels) for k, v in self.x.items() if not is_functional(v)}

    def option(self, name: str) -> Any:
        """Return an option's value for each case, or None."""
        if self.options[name] is None:
            return None
        return labels_for(self.options[name], name, self.cases, self.scalars, False)[0]

    def complete(self, formula: str | None) -> "_Sample":
        """Leave out the cases that lack anything that the model uses."""
        labels = self.cases.get_index(self.cases.dims[0])

        def lined_up(name: str, value: Any) -> Any:
            if not is_functional(value):
                return by_case(value, name, labels)
            return curves_of(value)[match_labels(labels, curve_labels(curves_of(value)), name)]

        y, x = lined_up("y", self.y), {k: lined_up(k, v) for k, v in self.x.items()}
        options = {
            k: self.option(k) for k, v in self.options.items() if not isinstance(v, bool | np.bool_)
        }
        named = [
            v
            for k, v in coordinates_of(self.cases).items()
            if mentions(formula, str(k)) and k not in x
        ]
        kept = np.ones(len(labels), bool)
        for value in (y, *x.values(), *named, *(v for v in options.values() if v is not None)):
            kept &= ~(np.isnan(table_of(value).values[0]) if is_functional(value) else value.isna())
        if not kept.any():
            raise ValueError("No case is complete; leave out the covariates that most cases lack.")
        options = {k: options[k][kept] if np.ndim(v) else v for k, v in self.options.items()}
        return _Sample(self.cases[kept], y[kept], {k: v[kept] for k, v in x.items()}, options)


def _dependence(formula: str | None, sample: _Sample) -> tuple[Dependence | None, dict[str, Any]]:
    """Return how the cases depend on each other, and x without what only serves an option."""
    options, known = sample.options, sample.scalars
    found = read_dependence(sample.cases, options["cluster"], options["serial"], known)
    # Numbers that order a series may be its trend too; a subject's label is no covariate.
    taken = [
        name
        for option, name in options.items()
        if isinstance(name, str) and name in known and not mentions(formula, name)
        if option != "serial" or is_factor(known[name])
    ]
    return found, {k: v for k, v in sample.x.items() if k not in taken}


def _without_cluster(formula: str, sample: _Sample) -> tuple[str, _Sample]:
    """Move a formula's ``(1|ID)`` to the options."""
    table = {str(k): v for k, v in coordinates_of(sample.cases).items()} | sample.scalars
    (formula, name), cluster = split_cluster(formula, table), sample.options["cluster"]
    if name is None:
        return formula, sample
    if cluster is not None and not (isinstance(cluster, str) and cluster == name):
        raise ValueError(f"The formula has (1|{name}), and cluster= is given too; give one.")
    return formula, replace(sample, options=sample.options | {"cluster": name})


def _readings(
    y: Any, inputs: dict[str, Any], formula: str | None
) -> dict[str | None, Observations]:
    """Return the response, under None, and the covariates in the formula that are readings."""
    dim, found = case_dim([y, *inputs.values()]), dict[str | None, Observations]()
    matrix = not is_functional(y) and min(np.shape(y), default=0) > 1
    if matrix and (data := as_readings(y, dim)) is not None:
        if not is_complete(data):
            raise ValueError("y has readings with gaps; smooth them first, and give the fit.")
        found[None], dim = data, data.curve_dim
    count = (
        len(found[None].curves) if found else len(curves_of(y)) if is_functional(y) else np.size(y)
    )
    for name, value in inputs.items():
        if mentions(formula, name) and (data := as_readings(value, dim, count)) is not None:
            found[name] = data
    return found


def read_terms(
    y: Any,
    x: Any,
    beta: Any,
    *,
    formula: str | None,
    lam: Any,
    df: Any,
    lfd: Any,
    defaults: tuple[Any, Any],
    family: str = "gaussian",
    missing: str = "raise",
    **options: Any,
) -> tuple[CurveTerms | ScalarTerms, int, list[str]]:
    """Return the terms, the number of cases that were dropped, and notes on the covariates.

    ``defaults`` stand for lam, with numbers and with curves as the response. The ``options`` are
    those of `fregress` that may hold a value for each case.
    """
    if isinstance(x, str):
        if formula is not None:
            raise ValueError("The formula was given twice; give it as x or as formula=.")
        x, formula = None, x
    inputs, y = named(x), native(y)
    readings = _readings(y, inputs, formula)
    notes = [n for k, v in inputs.items() for n in extrapolation_note(k, readings.get(k, v))]
    curves = {name: curves_through(data) for name, data in readings.items()}
    basis_for = default_basis if None in readings else coefficient_basis
    bases = {curves[name].basis: basis_for(data) for name, data in readings.items()}
    y, inputs = curves.get(None, y), {k: curves.get(k, v) for k, v in inputs.items()}
    tuning = rule_of(lam, df, defaults[is_functional(y)])
    if not tuning.values:
        choice(tuning.kind, "lam", ["reml", "cv", "gcv", "aic", "bic"])

    options = dict.fromkeys(("weights", "cluster", "serial", "event", "sampling_weights")) | options
    given = split_matrices(inputs, case_dim([y, *inputs.values()]))
    numbers = {name: options[name] for name in ("weights", "event", "sampling_weights")}
    cases = find_cases({"y": y} | {f"x[{k!r}]": v for k, v in given.items()}, numbers)
    sample = _Sample(cases, y, given, options)
    if formula is not None:
        formula, sample = _without_cluster(formula, sample)
    if choice(missing, "missing", ["raise", "drop"]) == "drop":
        sample = sample.complete(formula)
    dependence, covariates = _dependence(formula, sample)
    labels = sample.cases.get_index(cases.dims[0])
    recipe = Recipe.of(
        formula,
        covariates,
        sample.cases,
        tuple(name for name in inputs if name in covariates or name not in given),
        readings={k: data.array for k, data in readings.items() if k is not None},
        intercept=family != "cox",
    )
    response = read_response(sample.y, labels, family)
    columns = recipe.columns(covariates, sample.cases)
    if isinstance(response, FData):
        _refuse_for_curves(special_terms(recipe.formula), options)
    columns, groups, offset = split_columns(recipe, columns)
    penalties = PenaltyOptions(beta, tuning, lam is not None or df is not None, lfd)
    pars, spans = penalties.read(recipe, columns, response, bases)
    check_size(sum(par.basis.nbasis if par else 1 for par in pars.values()))
    shared: dict[str, Any] = {
        "cases": sample.cases,
        "response": response,
        "recipe": recipe,
        "columns": columns,
        "pars": pars,
        "weights": as_weights(sample.options["weights"], labels),
        "tuning": Rule("cv") if tuning.kind == "fixed" else tuning,
        "spans": spans,
        "dependence": dependence,
    }
    terms: CurveTerms | ScalarTerms
    if isinstance(response, FData):
        terms = CurveTerms(**shared)
    else:
        sampling = sample.option("sampling_weights")
        sampling = None if sampling is None else as_weights(sampling, labels, "sampling_weights")
        event = sample.options["event"]
        event = (
            np.full(len(labels), event)
            if isinstance(event, bool | np.bool_)
            else sample.option("event")
        )
        terms = ScalarTerms(
            **shared,
            family=family,
            events=read_events(event, labels, family),
            offset=offset,
            groups=groups,
            sampling_weights=None if sampling is None else sampling / sampling.mean(),
        )
    terms.check()
    return terms, len(cases) - len(labels), notes


def _refuse_for_curves(specials: list[str], options: dict[str, Any]) -> None:
    specials += [f"{k}=" for k in ("event", "sampling_weights") if options[k] is not None]
    if specials:
        raise ValueError(
            f"{specials[0]} is supported only where y is one number for each case; leave it out. "
            "For repeated curves there is cluster=."
        )
