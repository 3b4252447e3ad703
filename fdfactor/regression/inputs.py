"""From what the user gave a regression to its terms."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._support.checks import choice
from .._support.points import native
from ..fdata.access import curve_labels, curves_of, one_variable, table_of
from ..fdata.components import check_size, is_functional
from ..fdata.labels import match_labels
from ..inference.dependence import Dependence, coordinates_of, labels_for, read_dependence
from ..observations.parse import observe_compactly
from ..observations.values import by_case
from ..smoothing.fit import readings_of
from ..smoothing.posing import rule_of
from ..solvers.lam import Rule
from .cases import as_weights, case_dim, find_cases, named, split_matrices
from .covariates import Recipe, is_factor
from .curve_terms import CurveTerms
from .families import read_events, read_response
from .formula import SPECIAL, mentions, special_terms, split_cluster
from .penalties import read_penalties
from .readings import Response, as_readings, coefficient_basis, curves_through, extrapolation_note
from .scalar_terms import ScalarTerms
from .terms import split_columns

Terms: TypeAlias = CurveTerms | ScalarTerms
_SPECIAL = re.compile(rf"(?<![\w.])({'|'.join(SPECIAL)})\s*\(")


@dataclass(frozen=True)
class _Sample:
    """The cases, and what is known of each. An option is None, a name, or a value for each."""

    cases: xr.DataArray
    y: Any
    x: dict[str, Any]
    options: dict[str, Any]
    places: Any = ...  # of these cases among those that were given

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
        per_case = [k for k, v in self.options.items() if not isinstance(v, bool | np.bool_)]
        options = {k: self.option(k) for k in per_case}
        coords = coordinates_of(self.cases).items()
        named = [v for k, v in coords if mentions(formula, str(k)) and k not in x]
        kept = np.ones(len(labels), bool)
        for value in (y, *x.values(), *named, *(v for v in options.values() if v is not None)):
            kept &= ~(np.isnan(table_of(value).values[0]) if is_functional(value) else value.isna())
        if not kept.any():
            raise ValueError("No case is complete; leave out the covariates that most cases lack.")
        options = {k: options[k][kept] if np.ndim(v) else v for k, v in self.options.items()}
        x = {k: v[kept] for k, v in x.items()}
        return _Sample(self.cases[kept], y[kept], x, options, np.flatnonzero(kept))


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


def _response(y: Any, inputs: dict[str, Any], options: dict[str, Any]) -> Response | None:
    """Return a response that is curves or readings. Those take weights that are a matrix."""
    if is_functional(y):
        one_variable(curves_of(y), "y")
        data = readings_of(y)
        return Response(None if data is not None and data.lazy else y, data)
    if min(np.shape(y), default=0) < 2 or np.ndim(y) != 2:
        return None
    by_cell = np.ndim(options["weights"]) == 2
    read = partial(observe_compactly, weights=options["weights"] if by_cell else None)
    data = as_readings(y, case_dim(list(inputs.values())), read=read)
    options["weights"] = None if by_cell else options["weights"]
    if data is None:
        raise ValueError(
            f"y is a matrix of shape {np.shape(y)}, and no labels give its points. Give a "
            "DataArray or a DataFrame that has them, or smooth_basis(argvals, y)."
        )
    return Response(None, data)


def _estimator(terms: CurveTerms, response: Response, y: Any, curves_only: bool) -> CurveTerms:
    """Fit the readings, unless the user has set the smoothing of curves that lose nothing."""
    kinds = {terms.rule_for(par).kind for par in terms.penalties}
    if odd := kinds & {"gcv", "aic", "bic"}:
        raise ValueError(
            f'Errors that are curves have no {min(odd).upper()}; use lam="reml" or "cv", a grid '
            "or df=."
        )
    if terms.family == "cox" or (terms.family != "gaussian" and response.data is None):
        needs = "one time for each case" if terms.family == "cox" else "readings, and not curves"
        raise ValueError(f"family={terms.family!r} needs {needs}; give those, or leave it out.")
    plain = terms.family == "gaussian" and not special_terms(terms.recipe.formula)
    crossed = bool(kinds & {"cv", "grid"})
    if curves_only and "reml" in kinds:
        raise ValueError('A permutation test of curves has no REML; give lam a number, or "cv".')
    if curves_only or (plain and "reml" not in kinds and (crossed or response.whole)):
        return replace(terms, response=response.curves(y))
    if crossed:
        raise ValueError(
            "Cross-validation is not supported with a family, a special term, or REML for other "
            "terms; leave lam out for REML, or give a number."
        )
    curves, readings = response.readings(y)
    return replace(terms, response=curves, readings=readings)


def read_terms(
    y: Any,
    x: Any,
    beta: Any,
    formula: str | None,
    lam: Any,
    df: Any,
    lfd: Any,
    options: dict[str, Any],
    family: str = "gaussian",
    missing: str = "raise",
    curves_only: bool = False,
) -> tuple[Terms, int, list[str]]:
    """Return the terms, the number of cases that were dropped, and notes on the covariates.

    The default lam is one rule in general, and another for fda's estimator on curves. That serves
    bare curves, or with ``curves_only`` any. The ``options`` hold a value for each case.
    """
    if isinstance(x, str):
        if formula is not None:
            raise ValueError("The formula was given twice; give it as x or as formula=.")
        x, formula = None, x
    inputs, y = named(x), native(y)
    options = dict.fromkeys(("weights", "cluster", "serial", "event", "sampling_weights")) | options
    curves = _response(y, inputs, options)
    if curves is not None and curves.source is None and curves.data is not None:
        y = curves.data.by_curve(np.zeros(len(curves.data.curves)), "y")  # stands for the cases
    dim = case_dim([y, *inputs.values()])
    count = len(curves_of(y)) if is_functional(y) else np.size(y)
    read = {k: as_readings(v, dim, count) for k, v in inputs.items() if mentions(formula, k)}
    readings = {name: data for name, data in read.items() if data is not None}
    notes = [n for k, v in inputs.items() for n in extrapolation_note(k, readings.get(k, v))]
    inputs |= {k: curves_through(data, exact=curves is not None) for k, data in readings.items()}
    bases = {inputs[name].basis: coefficient_basis(data) for name, data in readings.items()}
    bare = curves is not None and curves.data is None and not _SPECIAL.search(formula or "")
    defaults = ("cv", 0.0) if curves_only else ("reml", "cv")
    tuning = rule_of(lam, df, defaults[bare or (curves_only and curves is not None)])
    if not tuning.values:
        choice(tuning.kind, "lam", ["reml", "cv", "gcv", "aic", "bic"])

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
    names = tuple(name for name in inputs if name in covariates or name not in given)
    more = {"readings": {k: own.array for k, own in readings.items()}, "intercept": family != "cox"}
    recipe = Recipe.of(formula, covariates, sample.cases, names, **more)
    response: Any = None if curves else read_response(sample.y, labels, family)
    columns, groups, offsets = split_columns(recipe, recipe.columns(covariates, sample.cases))
    curves = curves and curves.some(np.arange(len(cases))[sample.places])
    basis = curves.basis if curves else None
    asked = lam is not None or df is not None
    pars, spans, sides = read_penalties(recipe, columns, basis, bases, beta, tuning, asked, lfd)
    check_size(sum(par.basis.nbasis if par else 1 for par in pars.values()))
    sampling, event = sample.option("sampling_weights"), sample.options["event"]
    weights = sample.options["weights"]
    weights = sample.option("weights") if isinstance(weights, str) else weights
    sampling = None if sampling is None else as_weights(sampling, labels, "sampling_weights")
    shared: dict[str, Any] = {
        "cases": sample.cases,
        "response": response,
        "recipe": recipe,
        "columns": columns,
        "pars": pars,
        "weights": as_weights(weights, labels),
        "tuning": Rule("cv") if tuning.kind == "fixed" else tuning,
        "spans": spans,
        "dependence": dependence,
        "family": family,
        "offsets": offsets,
        "groups": groups,
        "sampling_weights": None if sampling is None else sampling / sampling.mean(),
    }
    terms: Terms
    if curves is None:
        every = isinstance(event, bool | np.bool_)
        event = np.full(len(labels), event) if every else sample.option("event")
        terms = ScalarTerms(**shared, events=read_events(event, labels, family))
    elif event is not None:
        raise ValueError('event= is for family="cox", with one time for each case; leave it out.')
    else:
        terms = _estimator(CurveTerms(**shared, sides=sides), curves, sample.y, curves_only)
    terms.check()
    return terms, len(cases) - len(labels), notes
