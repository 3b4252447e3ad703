"""A formula's columns, with R's arithmetic. Import it on first use.

patsy is called directly: statsmodels has two engines, which scale and code differently.
"""

import ast
import re
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._support.arrays import Array
from .formula import FUNCTIONS, NUMPY, QUOTED, pieces_of, special

_SUFFIX, _ONES = "__column", "__ones"
_KEEP = patsy.NAAction("raise", NA_types=[])
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.USub: "negative",
}


class Column(NamedTuple):
    """A column's values, and the factors of its whole term; the intercept has none."""

    values: Array
    factors: tuple[str, ...]


def _arithmetic(name: str, *operands: Any) -> Array:
    """Compute in floats. Whole numbers stay so, since they may name a factor's levels."""
    arrays = [np.asarray(value) for value in operands]
    result = getattr(np, name)(*(array.astype(float) for array in arrays))
    whole = name != "divide" and all(array.dtype.kind in "iub" for array in arrays)
    exact = whole and np.all(np.abs(result) < 2**53) and not np.any(result % 1)
    return result.astype(np.int64) if exact else result


def _number(values: Any, k: Any = None) -> Array:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        raise TypeError("s() and offset() take numbers, and no factor")
    return np.asarray(values, float)


_NAMES: dict[str, Any] = {name: getattr(np, name) for name in NUMPY} | {
    "np": np,
    "log": lambda x, base=np.e: np.log(_number(x)) / np.log(base),
    "factor": patsy.builtins.C,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    **dict.fromkeys(("s", "ff", "offset"), _number),
    "__arithmetic": _arithmetic,
    "__And": lambda *each: reduce(np.logical_and, each),
    "__Or": lambda *each: reduce(np.logical_or, each),
}


class _AsInR(ast.NodeTransformer):
    def visit(self, node: Any) -> Any:
        node, operator = self.generic_visit(node), type(getattr(node, "op", None))
        if isinstance(node, ast.BoolOp):
            return ast.Call(ast.Name(f"__{operator.__name__}"), node.values, [])
        if operator not in _OPERATORS:
            return node
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        if all(isinstance(operand, ast.Constant) for operand in operands):
            return node
        name = ast.Constant(_OPERATORS[operator])
        return ast.Call(ast.Name("__arithmetic"), [name, *operands], [])


class _Factor(patsy.EvalFactor):
    """A factor that keeps its text as its name, and is computed as R would."""

    def __init__(self, factor: Any, beside_intercept: bool) -> None:
        self.text, pieces = factor.name(), re.split(QUOTED, factor.code)
        # In R, & and | bind less tightly than a comparison, as these words do in Python.
        pieces[::2] = [p.replace("&", " and ").replace("|", " or ") for p in pieces[::2]]
        code = ast.unparse(_AsInR().visit(ast.parse("".join(pieces), mode="eval")))
        if beside_intercept and code.startswith("cr(") and "constraints" not in code:
            code = code[:-1] + ", constraints='center')"  # its functions sum to the intercept
        if (found := special(self.text)) and found.kind == "re":
            code = f"({_ONES}, {self.text!r})[0]"  # holds its place
        super().__init__(code, factor.origin)

    def name(self) -> str:
        return self.text


def _unhidden(terms: str, names: Collection[str]) -> str:
    """Give a suffix to these columns, which would hide the functions of the same names."""
    for name in names:
        pieces = re.split(QUOTED, terms)
        for k in range(1, len(pieces), 2):
            if pieces[k][1:-1] == name and re.search(r"\bQ\s*\(\s*$", pieces[k - 1]):
                pieces[k] = pieces[k].replace(name, name + _SUFFIX)
        bare = rf"(?<![\w.]){name}\b(?!\s*[(.])"
        pieces[::2] = [re.sub(bare, name + _SUFFIX, piece) for piece in pieces[::2]]
        terms = "".join(pieces)
    return terms.replace(f"Q('Q{_SUFFIX}')", f"Q{_SUFFIX}")  # saved fits call that term Q


def _description(terms: str, as_r: bool) -> Any:
    found = patsy.ModelDesc.from_formula(terms).rhs_termlist
    if as_r:
        level = patsy.INTERCEPT in found
        found = [
            patsy.Term([_Factor(f, level and len(term.factors) == 1) for f in term.factors])
            for term in found
        ]
    return patsy.ModelDesc([], found)


def evaluate(
    formula: str, fitted: Mapping[str, Any], new: Mapping[str, Any], count: int, as_r: bool
) -> dict[str, Column]:
    """Return the columns of new cases, coded as those of the fitted ones were."""
    safe = {name: name + _SUFFIX for name in fitted if name in FUNCTIONS or name == "np"}
    terms, env = _unhidden("".join(pieces_of(formula, as_r)), safe), patsy.EvalEnvironment([_NAMES])

    def frame(table: Mapping[str, Any]) -> pd.DataFrame:
        columns = {safe.get(name, name): values for name, values in table.items()}
        return pd.DataFrame(columns | {_ONES: 1.0}, None if table else range(count))

    try:
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            matrix = patsy.dmatrix(_description(terms, as_r), frame(fitted), env, _KEEP)
            info = matrix.design_info
            if new is not fitted:
                matrix = patsy.build_design_matrices([info], frame(new), _KEEP)[0]
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula!r} failed on these covariates ({_shown(error.message)}); check "
            "their values."
        ) from None
    factors = []
    for term, own in info.term_slices.items():
        factors += [tuple(_shown(f.name()) for f in term.factors)] * (own.stop - own.start)
    columns = map(Column, np.asarray(matrix).T, factors)
    return dict(zip(map(_shown, info.column_names), columns, strict=True))


def _shown(name: str) -> str:
    return name.replace(_SUFFIX, "")
