"""Everything that serves format version 1, and what the tasks of old chunked pickles name.

Its files and pickles held each class's own fields. Pickles name the modules of their time.
"""

import sys
from dataclasses import replace
from importlib import import_module
from operator import attrgetter
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from .._support.arrays import Array, multiply
from .._support.reported import set_fields
from ..smoothing.model import Model
from ..smoothing.posing import pose
from ..solvers import dispatch
from ..solvers.design import Design, Weighting
from ..solvers.factors.summary import Factors, FactorSearch, SplitError
from ..solvers.fit import Smoothing
from ..solvers.noise import posterior
from .codec import Decoder
from .schema import CLASSES, NAMES, restore

# Fields whose stored name is now more than the old one without its underscore.
_RENAMED = {
    "WaveletBasis": "_table:values",
    "Observations": "array:data arg:argument",
    "Contrast": "_null:null_cov",
    "Covariance": "_coefs:smooth_root _loadings:factor_root",
    "PCAResult": "_source:curves",
    "Boxplot": "_values:data",
}
_EVERYWHERE = "_domain:range _dropind:dropped _columns:covariates _pars:penalties"
# The classes of modules that have since moved or lost them.
_MODULES = {
    "analysis.boxplot": "Boxplot",
    "analysis.cca": "CCAResult",
    "analysis.covariates": "Recipe",
    "analysis.monotone": "ConstrainedResult",
    "analysis.pca": "PCAResult",
    "analysis.permutation": "PermutationTest",
    "analysis.regression_functional": "FunctionalRegression",
    "analysis.regression_scalar": "ScalarRegression",
    "analysis.warps": "Registration",
    "factor.direct": "Split",
    "factor.notes": "Search",
    "smoothing.criteria": "Rule",
    "smoothing.result": "SmoothResult",
}


class _Part(SimpleNamespace):
    """Stands in for a class that is gone, until the result that holds it is converted."""


def _smoothings(old: dict[str, Any]) -> tuple[Smoothing, ...]:
    """Return how each variable was smoothed; version 1 pooled their sums of squares."""
    data, fd = old["data"], old["fd"]
    names = ("rule", "lam", "edge", "df", "weighted_sse", "dof", "cleaned")
    rule, lam, edge, df, sse, dof, cleaned = (old[name] for name in names)
    if data.array.ndim < 3:
        return (Smoothing(rule, lam, edge, df, sse, dof, cleaned),)
    parts = []
    for k in range(count := data.variables):
        own = np.broadcast_to(df, data.values.shape[1])[k::count].copy()
        kept, sums = None if cleaned is None else cleaned[:, k::count], (0.0, 0.0)
        if not np.isnan(own).all():
            problem = pose(data.variable(k), fd.basis, old["lfd"], rule.penalised, kept).problem
            solution = dispatch.solver_for(problem).solve(lam)
            sums = solution.sse, float(solution.dof)
        parts.append(Smoothing(rule, lam, edge, own, *sums, kept))
    return tuple(parts)


def _split_error(split: Any, model: Model) -> SplitError:
    """Return the split's error, which version 1 held as the terms of its formula."""
    covariances = []
    for excess, strength in zip(split.excess, split.strength, strict=True):
        shared = split.shared + np.diag(excess)
        error = strength * np.linalg.solve(shared + strength * np.eye(len(shared)), shared)
        covariances.append((error + error.T) / 2)
    placed = model.placed
    y, probe = placed.problem.y, split.probe
    if placed.problem.gaps:
        y = np.where(np.isnan(y), placed.cut(model.fitted_values()), y)
    probe = probe if placed.problem.design.unit is None else probe - probe.mean(axis=0)
    unsmoothed = np.zeros(split.directions.shape[1])  # so that the bands stay what they were
    entries = placed.widen(multiply(probe.T, y))
    return SplitError(split.directions, unsmoothed, np.array(covariances), entries)


def _search(old: Any, converged: bool) -> FactorSearch:
    history = old.history[:, [0, 1, 2, 3, 2]]  # GCV was the criterion
    refusal = "cycles" if old.cycle and not converged else None
    return FactorSearch(old.rule, old.eigenvalues, history, old.tol, old.most, refusal=refusal)


def _fit(old: dict[str, Any]) -> dict[str, Any]:
    new = {name: old[name] for name in ("fd", "data", "lfd", "lam")}
    new["smoothing"] = _smoothings(old)
    if "method" not in old:
        return new
    factors = Factors(old["loadings"], old["scores"], old["sizes"], old["precision"], None)
    if old["split"] is not None:
        fd = old["fd"]
        coefs = fd.coefs.data.reshape(fd.basis.nbasis, -1)
        model = Model(old["data"], fd.basis, old["lfd"], coefs, new["smoothing"][0], factors)
        factors = replace(factors, split=_split_error(old["split"], model))
    new |= {name: old[name] for name in ("method", "converged")}
    return new | {"factors": factors, "search": _search(old["search"], old["converged"])}


def migrate(name: str, fields: dict[str, Any], into: Any = None) -> Any:
    """Return today's object, from the fields that its class had in version 1."""
    if name in ("Split", "Search"):
        return _Part(**fields)
    renamed = dict(pair.split(":") for pair in f"{_EVERYWHERE} {_RENAMED.get(name, '')}".split())
    stored = {renamed.get(key, key.removeprefix("_")): value for key, value in fields.items()}
    if name == "Observations":
        stored["reading_weights"] = None
    elif name in ("SmoothResult", "FactorResult"):
        stored = _fit(stored)
    return restore(name, stored, into=into)


class Version1Decoder(Decoder):
    """Reads a version 1 tree, in which every array that is not of floats was in 32-bit halves."""

    def array(self, node: dict[str, Any]) -> Array:
        """Return an array."""
        dtype = np.dtype(node["dtype"])
        if "items" in node or dtype.kind == "f":
            return super().array(node)
        halves = self.arrays[node["variable"]]
        return halves.astype("<i4").view("<i8").astype(dtype).reshape(node["shape"])

    def object(self, node: dict[str, Any]) -> Any:
        """Return one of the package's objects."""
        if node["class"] == "CustomBasis":
            raise KeyError("CustomBasis")
        return migrate(node["class"], {k: self.decode(v) for k, v in node["fields"].items()})


def version1_parts(stored: xr.Dataset) -> tuple[Any, list[Any], type[Decoder]]:
    """Return a version 1 file's manifest, the variables that it refers to, and their reader."""
    names = [name for name in stored.variables if name not in stored.dims]
    return stored.attrs.get("fdfactor_tree"), names, Version1Decoder


def _chunk_solver(*given: Any, bare: Any = None, **named: Any) -> Any:
    """Return a chunk's solver. A ``bare`` problem held the design's fields as its own."""
    if bare is not None:
        fields = "x raw_design root order unit weighting design_at independent"
        given, named["chunk"] = (Design(*attrgetter(*fields.split())(bare)),), given[0]
    return vars(dispatch)["_solver"](*given, **named)


def open_old_pickles() -> None:
    """Put the classes where old pickles look for them, and convert the state that those hold.

    Today's pickles go through `restore`, so only old ones ever set an object's state.
    """
    for cls, name in NAMES.items():

        def set_state(item: Any, state: dict[str, Any], name: str = name, cls: type = cls) -> None:
            if type(item) is cls:
                migrate(name, state, item)
            else:  # a user's own subclass
                set_fields(item, **state)

        cls.__setstate__ = set_state  # type: ignore[attr-defined]
    moved: list[tuple[str, str, Any]] = [
        ("analysis", "Part", _Part),  # the package must exist before its modules
        *((path, name, CLASSES.get(name, _Part)) for path, name in _MODULES.items()),
        ("solvers.chunked_gaps", "_part", vars(dispatch)["_part"]),
        ("solvers.chunked_gaps", "_solver", _chunk_solver),
        ("solvers.noise.prior", "_of_chunk", vars(posterior)["_of_chunk"]),
        ("solvers.problem", "Weighting", Weighting),
    ]
    for path, name, item in moved:
        try:
            module = import_module(f"fdfactor.{path}")
        except ModuleNotFoundError:
            module = sys.modules[f"fdfactor.{path}"] = ModuleType(f"fdfactor.{path}")
        setattr(module, name, item)
