"""The covariates of a regression: a formula over coordinates, numbers and curves, all by label."""

import ast
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support.aliases import Data
from .._support.arrays import Array
from .._support.checks import listing
from .._support.frozen import Frozen, record
from ..fdata.access import curve_labels, table_of
from ..fdata.checks import Curves, as_curves, is_functional
from ..fdata.core import FData
from ..fdata.labels import match_labels
from ..observations.values import as_values

# A formula; or one covariate, a list of them, or several by name.
Covariates: TypeAlias = str | Curves | Data | Mapping[str, Curves | Data]

# A formula is evaluated, and a saved fit holds one, so it may call nothing else.
_FUNCTIONS = {"C", "I", "Q", "Treatment", "Sum", "center", "standardize", "scale", "bs", "cr", "np"}
_NUMPY = {"log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "pi"}


def _check_formula(formula: str, columns: list[str]) -> None:
    response, tilde, terms = formula.rpartition("~")
    if response.strip():
        raise ValueError(
            f'The formula {formula!r} names a response; give that as y, and write "~{terms}".'
        )
    try:
        nodes = list(ast.walk(ast.parse(re.sub("[:`]", "*", terms).strip(), mode="eval")))
    except SyntaxError:
        raise ValueError(
            f'The formula {formula!r} cannot be read; write one like "~ region + latitude".'
        ) from None
    for node in nodes:
        if isinstance(node, ast.Name) and node.id not in {*columns, *_FUNCTIONS}:
            raise ValueError(
                f"The formula uses {node.id!r}, which is no coordinate of the curves; choose from "
                f"{listing(columns, 12)}."
            )
        allowed = (
            isinstance(node, ast.Attribute)
            and node.attr in _NUMPY
            and getattr(node.value, "id", "") == "np"
        )
        if (
            isinstance(node, ast.Attribute | ast.comprehension | ast.Subscript | ast.JoinedStr)
            and not allowed
        ):
            raise ValueError(
                f"The formula {formula!r} goes beyond simple terms; compute that column first, "
                "and pass it in x."
            )


def _series(value: Any, name: str, labels: pd.Index) -> Any:
    """Return one value for each case, in the order of the labels."""
    if isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.indexes:
        value = value.to_series()
    if isinstance(value, pd.Series):
        return value.iloc[match_labels(labels, value.index, name)].to_numpy()
    if np.shape(value) != (len(labels),):
        raise ValueError(
            f"{name} has shape {np.shape(value)}; give one value for each of the {len(labels)} "
            "cases, or an FData."
        )
    return value if np.ma.isMaskedArray(value) else np.array(value)


def as_numbers(value: Any, name: str, labels: pd.Index) -> Array:
    """Return a finite number for each case, in the order of the labels."""
    values = as_values(_series(value, name, labels), name)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} is missing or infinite for {listing(labels[~np.isfinite(values)])}; leave "
            "those cases out."
        )
    return values


def named(x: Any) -> dict[str, Any]:
    """Return covariates by name."""
    if x is None:
        return {}
    if isinstance(x, Mapping | pd.DataFrame):
        return {str(name): value for name, value in x.items()}
    items = (
        list(x)
        if isinstance(x, list | tuple) and all(is_functional(v) or np.ndim(v) for v in x)
        else [x]
    )
    own = [
        as_curves(v, "x").coefs.name if is_functional(v) else getattr(v, "name", None)
        for v in items
    ]
    return {
        f"x{i}" if name is None or own.count(name) > 1 else str(name): v
        for i, (name, v) in enumerate(zip(own, items, strict=True))
    }


def find_cases(values: list[Any]) -> xr.DataArray:
    """Return an array over the cases, with the first labels found and every coordinate."""
    found = []
    for value in values:
        if is_functional(value):
            found.append(
                table_of(as_curves(value, "A covariate or response")).isel(basis=0, drop=True)
            )
        elif isinstance(value, pd.Series):
            dim = value.index.name or "curve"
            found.append(
                xr.DataArray(np.zeros(len(value)), {dim: value.index.to_flat_index()}, (dim,))
            )
        elif isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.indexes:
            found.append(value)
    if not found:
        return xr.DataArray(
            np.zeros(len(values[0])), {"curve": np.arange(len(values[0]))}, ("curve",)
        )
    dim = found[0].dims[0]
    cases = xr.DataArray(np.zeros(len(found[0])), found[0].coords, (dim,))
    for other in found[1:]:
        order = match_labels(cases.get_index(dim), other.get_index(other.dims[0]), "a covariate")
        more = {
            k: (dim, c.values[order], c.attrs)
            for k, c in other.coords.items()
            if c.ndim and k not in (*cases.coords, *other.dims)
        }
        cases = cases.assign_coords(more)
    return cases


@record
class Recipe(Frozen):
    """How covariates become columns, kept so that new cases get the same ones."""

    formula: str
    table: dict[str, Array]  # the columns that the formula was first evaluated on
    extras: tuple[str, ...]  # the covariates that enter as they are

    @classmethod
    def of(cls, formula: str | None, x: dict[str, Any], cases: xr.DataArray) -> "Recipe":
        """Decide on the terms. Text covariates become factors, and a constant one the intercept."""
        table = _table(x, cases)
        if formula is None:
            numeric = [name for name in x if name in table and table[name].dtype.kind in "iufb"]
            constant = any(np.ptp(table[name].astype(float)) == 0 for name in numeric)
            factors = [
                name if name.isidentifier() else f"Q({name!r})"
                for name in x
                if name in table and name not in numeric
            ]
            formula = " + ".join(["~ 0" if constant else "~ 1", *factors])
        _check_formula(formula, list(table))
        used = {
            name: values
            for name, values in table.items()
            if re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", formula)
        }
        return cls(formula, used, tuple(name for name in x if name not in used))

    def _formula_columns(self, table: dict[str, Any], count: int) -> dict[str, Array]:
        terms = self.formula.rpartition("~")[2].strip()
        if terms in ("0", "1"):
            return {"Intercept": np.ones(count)} if terms == "1" else {}
        from statsmodels.base.model import Results
        from statsmodels.formula.api import ols

        _check_formula(self.formula, list(self.table))
        if missing := [
            name for name in self.table if name not in table or pd.isna(table[name]).any()
        ]:
            raise ValueError(
                f"The formula needs {listing(missing)} for every case; give them, as coordinates "
                "or in x."
            )
        new = pd.DataFrame({name: table[name] for name in self.table}, range(count))
        try:
            model = ols(
                f"_response ~ {terms}",
                (pd.DataFrame(self.table) if self.table else new).assign(_response=0.0),
                missing="raise",
            )
            # Predictions with an identity for parameters are the design matrix itself.
            columns = np.asarray(Results(model, np.eye(len(model.exog_names))).predict(new))
        except Exception as error:  # each formula engine has its own errors
            raise ValueError(
                f"The formula {self.formula!r} failed on these covariates ({error}); check their "
                "values."
            ) from None
        return dict(zip(model.exog_names, columns.reshape(count, -1).T, strict=True))

    def columns(self, x: dict[str, Any], cases: xr.DataArray) -> dict[str, Array | FData]:
        """Return each term's numbers or curves, in the cases' order."""
        labels = cases.get_index(cases.dims[0])
        if missing := [name for name in self.extras if name not in x]:
            raise ValueError(
                f"x lacks the covariates {listing(missing)}; give them under those names."
            )
        given = self._formula_columns(_table(x, cases), len(labels)) | {
            name: x[name] for name in self.extras
        }
        result: dict[str, Array | FData] = {}
        for name, value in given.items():
            if is_functional(value):
                fd = as_curves(value, name)
                result[name] = fd[match_labels(labels, curve_labels(fd), name)]
            else:
                result[name] = as_numbers(value, name, labels)
        if not result:
            raise ValueError("The model has no terms; give covariates in x, or a formula.")
        return result


def _table(x: dict[str, Any], cases: xr.DataArray) -> dict[str, Array]:
    labels = cases.get_index(cases.dims[0])
    table = {
        str(name): coord.values.copy() for name, coord in cases.coords.items() if coord.ndim == 1
    }
    return table | {
        name: _series(value, name, labels) for name, value in x.items() if not is_functional(value)
    }
