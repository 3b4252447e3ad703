"""From covariates to the columns of a design: numbers, factors, curves and a formula's terms."""

from collections.abc import Iterator
from dataclasses import field
from keyword import iskeyword
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Array
from .._support.checks import listing
from .._support.reported import Frozen
from ..basis.polygonal import PolygonalBasis
from ..fdata.access import curve_labels, in_basis, is_single, table_of
from ..fdata.components import as_curves, is_functional
from ..fdata.core import FData
from ..fdata.labels import labels_of, match_labels
from ..observations.values import by_case
from .cases import as_numbers
from .formula import Special, columns_used, special, whole_of

if TYPE_CHECKING:
    from .evaluation import Column


def is_factor(values: pd.Index) -> bool:
    """Tell whether values are levels, and no numbers."""
    numeric = values.dtype.kind in "iufb" or values.inferred_type in ("decimal", "boolean")
    return isinstance(values, pd.CategoricalIndex) or not numeric


def levels_of(values: pd.Index) -> pd.Index:
    """Return the levels that occur: in a categorical's own order, and else sorted."""
    return pd.Index(values.factorize(sort=True)[1].tolist(), tupleize_cols=False)


def _check_known(values: pd.Index, name: str, labels: pd.Index) -> None:
    if values.hasnans:
        raise ValueError(
            f"{name} is missing for {listing(labels[values.isna()])}; fill it in, or leave those "
            'cases out, as missing="drop" does.'
        )


def _places(values: pd.Index, levels: pd.Index) -> Array:
    """Return each value's place among the levels, or -1."""
    codes, own = values.factorize()
    return np.r_[levels.get_indexer(pd.Index(own.tolist(), tupleize_cols=False)), -1][codes]


def _codes(values: pd.Index, levels: pd.Index, name: str) -> Array:
    codes = _places(values, levels)
    if (codes < 0).any():
        raise ValueError(
            f"{name} has the level {listing(values[codes < 0].unique())}, which the fit has not "
            f"seen; its levels are {listing(levels, 12)}."
        )
    return codes


def _subject_codes(values: pd.Index, subjects: pd.Index) -> Array:
    """Return each case's place among a random term's subjects, or -1 for a new one."""
    codes = _places(values, subjects)
    new = values[codes < 0]
    if len(new) and (respelt := new.astype(str).isin(subjects.astype(str))).any():
        raise ValueError(
            f"{subjects.name} has {listing(new[respelt][:1])}, which the fit knows as another "
            "type; give the labels as text or as numbers, as they were in the fit."
        )
    return codes


def _table(x: dict[str, Any], cases: xr.DataArray) -> dict[str, pd.Index]:
    """Return all that is no curve: the cases' coordinates, and the covariates."""
    labels = cases.get_index(cases.dims[0])
    own = {str(k): labels_of(c).to_flat_index() for k, c in cases.coords.items() if c.ndim == 1}
    return own | {k: by_case(v, k, labels) for k, v in x.items() if not is_functional(v)}


def _for_formula(values: pd.Index, like: pd.Index, name: str) -> Any:
    """Return values as patsy should see them: as a factor if they were one in the fit."""
    if is_factor(like):
        levels = levels_of(like)
        return pd.Categorical.from_codes(_codes(values, levels, name), levels)
    numbers = as_numbers(np.asarray(values), name, pd.RangeIndex(len(values)))
    whole = like.dtype.kind in "iub" and np.array_equal(numbers, numbers.round())
    return numbers.astype(bool if like.dtype.kind == "b" else np.int64) if whole else numbers


def _covariate(
    name: str, table: dict[str, pd.Index], x: dict[str, Any], labels: pd.Index
) -> Array | FData:
    """Return numbers or curves, in the cases' order."""
    if not is_functional(x.get(name)):
        return as_numbers(table[name], name, labels)
    fd = as_curves(x[name], name)
    if labels.equals(own := curve_labels(fd)) and not is_single(fd):
        return fd
    return fd[match_labels(labels, own, name)]


def _logarithm(curves: FData, name: str) -> FData:
    """Return that of an offset; of readings, that of each one."""
    if not isinstance(curves.basis, PolygonalBasis):
        return np.log(curves)  # type: ignore[return-value]
    if (coefs := table_of(curves).values).min() <= 0:
        raise ValueError(f"{name} must be above 0 for its log; where it is 0, make it and y NaN.")
    return in_basis(curves, curves.basis, np.log(coefs))


class Recipe(Frozen):
    """How covariates become columns, kept so that new cases get the same ones."""

    formula: str
    table: dict[str, Any]  # the columns that the formula was first evaluated on
    extras: tuple[str, ...]  # the covariates that are not in the formula
    levels: dict[str, pd.Index] = field(default_factory=dict)  # of those that are factors
    inputs: tuple[str, ...] | None = None  # the names in x, before matrices were split
    # The curves in the formula, and its matrices with the names of their columns.
    wholes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    readings: dict[str, xr.DataArray] = field(default_factory=dict)  # curves that came as such
    intercept: bool = True  # or it only sets how factors are coded
    as_r: bool = True  # or the arithmetic is Python's, as in older saved fits

    @classmethod
    def of(
        cls,
        formula: str | None,
        x: dict[str, Any],
        cases: xr.DataArray,
        inputs: tuple[str, ...],
        **more: Any,
    ) -> "Recipe":
        """Decide on the terms. Text and categoricals are factors, and a constant the intercept."""
        table = _table(x, cases)
        if formula is None:
            numbers = [table[k] for k in x if not (is_functional(x[k]) or is_factor(table[k]))]
            formula = "~ 0" if any(values.nunique() == 1 for values in numbers) else "~ 1"
        split = [k for k in x if k not in inputs]
        several = [name for name in inputs if name not in x or is_functional(x[name])]
        wholes = {name: tuple(k for k in split if k.startswith(f"{name}[")) for name in several}
        names = columns_used(formula, [*table, *wholes], wholes)
        wholes = {name: parts for name, parts in wholes.items() if name in names}
        used = {name: table[name] for name in names if name not in wholes}
        taken = {*names, *(part for parts in wholes.values() for part in parts)}
        extras = tuple(name for name in x if name not in taken)
        scalars = [name for name in extras if not is_functional(x[name])]
        levels = {name: levels_of(table[name]) for name in scalars if is_factor(table[name])}
        if single := [name for name, own in levels.items() if len(own) < 2]:
            raise ValueError(f"{single[0]} has only one level, so it explains nothing; remove it.")
        return cls(formula, used, extras, levels, inputs, wholes, **more)

    def special(self, column: str) -> Special | None:
        """Return what a column stands for, if it is a special term of the formula."""
        return None if column in self.extras else special(column)

    @property
    def all_levels(self) -> dict[str, pd.Index]:
        """The levels of every column that could be a factor, the reference first."""
        return {k: levels_of(pd.Index(own)) for k, own in self.table.items()} | self.levels

    def subjects(self, column: str) -> pd.Index:
        """Return the levels of a random term."""
        found = special(column)
        assert found is not None
        return levels_of(pd.Index(self.table[found.argument])).rename(found.argument)

    def _evaluated(self, table: dict[str, pd.Index] | None, count: int) -> "dict[str, Column]":
        """Return the formula's columns, for the fitted cases by default. A whole stands as 1."""
        from .evaluation import Column, evaluate

        if (terms := self.formula.replace("~", "").strip()) in ("0", "1"):
            return {"Intercept": Column(np.ones(count), ())} if terms == "1" else {}
        names = columns_used(self.formula, [*self.table, *self.wholes], groups=False)
        fitted = {name: pd.Index(self.table[name]) for name in names if name in self.table}

        def prepared(source: dict[str, pd.Index], count: int) -> dict[str, Any]:
            own = {name: _for_formula(source[name], like, name) for name, like in fitted.items()}
            return own | {name: np.ones(count) for name in self.wholes}

        old = prepared(fitted, max(map(len, fitted.values()), default=count))
        same = table is None or all(table[name].equals(like) for name, like in fitted.items())
        new = old if table is None or same else prepared(table, count)
        return evaluate(self.formula, old, new, count, self.as_r)

    def _spread(self, columns: "dict[str, Column]") -> "Iterator[tuple[str, Column, str | None]]":
        """Yield each column, with the curve or the matrix's column that it multiplies."""
        for name, column in columns.items():
            wholes = [factor for factor in column.factors if whole_of(factor) in self.wholes]
            if len(wholes) > 1:
                raise ValueError(
                    f"{name} is not supported, as it multiplies two curves or matrices; pass their "
                    "product in x."
                )
            if (found := special(name)) and (wholes or found.kind == "ff"):
                if self.wholes.get(whole_of(name)) != ():
                    raise ValueError(f"{name} needs curves; give them in x, under that name.")
                yield name, column._replace(values=np.ones(len(column.values))), whole_of(name)
                continue
            if not wholes and (column.factors or self.intercept):
                yield name, column, None
            for factor in wholes:
                for part in self.wholes[whole_of(factor)] or (whole_of(factor),):
                    yield f":{name}:".replace(f":{factor}:", f":{part}:", 1)[1:-1], column, part

    def _formula_columns(
        self, table: dict[str, pd.Index], x: dict[str, Any], labels: pd.Index
    ) -> dict[str, Any]:
        # A new case without its subject is from a new one.
        needed = columns_used(self.formula, [*self.table, *self.wholes], groups=False)
        needed = [part for name in needed for part in self.wholes.get(name) or (name,)]
        if missing := [name for name in needed if name not in table and name not in x]:
            raise ValueError(
                f"The formula needs {listing(missing)}; give them, as coordinates or in x."
            )
        for name in filter(table.__contains__, needed):
            _check_known(table[name], name, labels)
        result: dict[str, Any] = {}
        for name, column, whole in self._spread(self._evaluated(table, len(labels))):
            values = as_numbers(column.values, name, labels)
            if (found := self.special(name)) and found.kind == "re":
                given = table.get(found.argument, pd.Index(np.full(len(labels), np.nan)))
                result[name] = _subject_codes(given, self.subjects(name))
            elif whole is None:
                result[name] = values
            elif isinstance(own := _covariate(whole, table, x, labels), FData):
                result[name] = in_basis(own, own.basis, table_of(own).values * values)
                if found and found.argument not in (whole, f"Q({whole!r})"):
                    result[name] = _logarithm(own, whole)
            else:
                result[name] = own * values
        return result

    def terms_of(self, columns: list[str], count: int) -> dict[str, tuple[str, ...]]:
        """Return the factors of the whole term that each of the fit's columns belongs to."""
        terms = []
        for name, column, _ in self._spread(self._evaluated(None, count)):
            if not (found := self.special(name)):
                factors = (whole_of(f) if whole_of(f) in self.wholes else f for f in column.factors)
                terms.append(tuple(factors))
            elif found.kind in ("s", "ff"):
                terms.append(column.factors)
        terms += [(name,) for name, levels in self.levels.items() for _ in levels[1:]]
        for name in columns[len(terms) :]:
            matrices = [own for own in self.inputs or () if name.startswith(f"{own}[")]
            terms.append((name if name in (self.inputs or ()) else max(matrices, default=name),))
        return dict(zip(columns, terms, strict=True))

    def _as_fitted(self, new: dict[str, Array], fitted: dict[str, Any]) -> dict[str, Array]:
        """Return a formula's columns as a saved fit has them, if another engine made those."""
        stored = {name: column for name, column in fitted.items() if name not in self.extras}
        if not self.table or self.inputs is not None or not stored:
            return new
        table = {name: pd.Index(values) for name, values in self.table.items()}
        count = len(next(iter(table.values())))
        again = self._formula_columns(table, {}, pd.RangeIndex(count))
        ours, theirs = (np.column_stack(list(columns.values())) for columns in (again, stored))
        if list(new) == list(stored) and np.allclose(ours, theirs):
            return new
        change = np.linalg.lstsq(ours, theirs)[0]
        if not np.allclose(ours @ change, theirs):
            raise ValueError("The saved formula no longer gives the fitted columns; fit it again.")
        return dict(zip(stored, (np.column_stack(list(new.values())) @ change).T, strict=True))

    def columns(
        self, x: dict[str, Any], cases: xr.DataArray, fitted: dict[str, Any] | None = None
    ) -> dict[str, Array | FData]:
        """Return each term's numbers or curves, in the cases' order; as ``fitted``, if given."""
        labels, table = cases.get_index(cases.dims[0]), _table(x, cases)
        if missing := [name for name in self.extras if name not in x and name not in table]:
            raise ValueError(
                f"x lacks the covariates {listing(missing)}; give them under those names."
            )
        made = self._formula_columns(table, x, labels)
        made = self._as_fitted(made, fitted) if fitted else made
        for name, levels in self.levels.items():
            _check_known(table[name], name, labels)
            codes = _codes(table[name], levels, name)
            shown = name if name.isidentifier() and not iskeyword(name) else f"Q({name!r})"
            made |= {f"{shown}[T.{v}]": 1.0 * (codes == k) for k, v in enumerate(levels) if k}
        # A covariate keeps its own name, even if that is "Intercept".
        result = {f"({name})" if name in self.extras else name: own for name, own in made.items()}
        for name in self.extras:
            if name not in self.levels:
                result[name] = _covariate(name, table, x, labels)
        if not result:
            raise ValueError("The model has no terms; give covariates in x, or a formula.")
        return result
