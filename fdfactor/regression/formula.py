"""The text of a formula: which variables it uses, and whether it is safe to evaluate."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from .._support.checks import DependenceWarning, listing, warn

# A formula is evaluated, and a saved fit holds one, so it may call nothing else.
NUMPY = {"log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "pi"}
SPECIAL = ("s", "ff", "re", "offset")
FUNCTIONS = {"C", "I", "Q", "Treatment", "Sum", "center", "standardize", "scale", "bs", "cr"}
FUNCTIONS |= {"factor", "ifelse", "pmin", "pmax", *NUMPY, *SPECIAL}
_SYNTAX = (
    ast.Expression | ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare | ast.Call | ast.keyword
    | ast.Name | ast.Constant | ast.List | ast.Tuple | ast.IfExp | ast.Load
    | ast.operator | ast.unaryop | ast.boolop | ast.cmpop
)  # fmt: skip
QUOTED = r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`)"""
_RANDOM = re.compile(r"(?P<sign>^|[~+])\s*\((?P<left>[\w\s+]+)\|\|?\s*(?P<name>\w+|`[^`]+`)\s*\)")
_FROM_R = {
    r"\^": "**",
    r"%/%": "//",
    r"%%": "%",
    r"\bTRUE\b": "True",
    r"\bFALSE\b": "False",
    r"\bas\.factor\b": "factor",
    r"(^|\+)\s*\.\s*(?=$|[+-])": r"\1 1 ",  # covariates that are not named are added anyway
}
_SMOOTH = "use s(x) for a smooth function of one number"
_INSTEAD = {
    **dict.fromkeys(("te", "ti", "t2"), _SMOOTH),
    **dict.fromkeys(("poly", "ns", "pspline"), "use s(x), cr(x, df=4), or x + I(x^2)"),
    **dict.fromkeys(("lf", "af"), "name a curve by itself for its integral with a coefficient"),
    "strata": "make the strata a factor, or fit them one by one",
    "frailty": "use re(ID)",
    "cluster": "use (1|ID)",
    "c": "write a list in square brackets",
}
_SLOPE = "Random slopes are not supported; re(ID) gives each subject an intercept"


class Special(NamedTuple):
    """A term ``s(...)``, ``ff(...)``, ``re(...)`` or ``offset(...)``."""

    kind: str
    argument: str  # a variable's name, or else an expression
    size: Any  # the k of a smooth term


def pieces_of(formula: str, as_r: bool = True) -> list[str]:
    """Return the right-hand side in Python; every second piece is a quoted name or string."""
    pieces = re.split(QUOTED, formula)
    pieces[1::2] = [f"Q({p[1:-1]!r})" if p[0] == "`" else p for p in pieces[1::2]]
    response, tilde, rest = pieces[0].partition("~")
    if tilde and response.strip():
        terms = "".join([rest, *pieces[1:]])
        raise ValueError(
            f'The formula {formula!r} names a response; give that as y, and write "~{terms}".'
        )
    pieces[0] = rest if tilde else response
    for old, new in _FROM_R.items() if as_r else ():
        pieces[::2] = [re.sub(old, new, piece) for piece in pieces[::2]]
    return pieces


def spelling(term: str) -> str:
    """Return a term's text in a form that its spaces and its dialect do not change."""
    return re.sub(r"\s", "", "".join(pieces_of("~" + term))).replace('"', "'")


def mentions(formula: str | None, name: str) -> bool:
    """Tell whether a name stands in a formula, other than as a function."""
    pieces = pieces_of(formula or "")
    bare = re.findall(r"(?<![\w.])\w+\b(?!\s*\()", " ".join(pieces[::2]))
    return name in bare or bool(re.search(rf"Q\(\s*['\"]{re.escape(name)}['\"]", "".join(pieces)))


def _called(node: ast.AST) -> str:
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def variable_of(node: ast.AST) -> str | None:
    """Return the name that a node stands for, whether it is bare or quoted."""
    if isinstance(node, ast.Call) and _called(node) == "Q" and len(node.args) == 1:
        return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
    return node.id if isinstance(node, ast.Name) else None


def special(factor: str) -> Special | None:
    """Return what a factor of a checked formula says, if it is a special term."""
    if not factor.startswith(SPECIAL) or not factor.endswith(")"):
        return None
    try:
        call = ast.parse(factor, mode="eval").body
    except SyntaxError:
        return None
    if not isinstance(call, ast.Call) or _called(call) not in SPECIAL:
        return None
    sizes = (getattr(word.value, "value", ast.unparse(word.value)) for word in call.keywords)
    argument = variable_of(call.args[0]) or ast.unparse(call.args[0])
    return Special(_called(call), argument, next(sizes, None))


def whole_of(factor: str) -> str:
    """Return the name of the curves or the matrix that a factor may stand for."""
    if (found := special(factor)) and found.kind in ("ff", "offset"):
        logged = re.fullmatch(r"(?:np\.)?log\((.*)\)", found.argument)
        factor = logged[1] if logged and found.kind == "offset" else found.argument
    return factor[3:-2] if factor.startswith("Q(") else factor


def _operands(node: ast.AST, *operators: type) -> Iterator[ast.AST]:
    """Yield what the given operators of a formula join."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        yield from _operands(node.left, *operators)
        yield from _operands(node.right, *operators)
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        yield from _operands(node.operand, *operators)
    else:
        yield node


def _check_special(call: ast.Call, alone: bool) -> None:
    kind, words = _called(call), [word.arg for word in call.keywords]
    one_name = len(call.args) == 1 and not words and variable_of(call.args[0])
    if kind == "re" and not (alone and one_name):
        raise ValueError(
            f"{_SLOPE}. It takes one name, and stands alone. For nested groups, give the inner "
            "ones labels of their own, and add a re() for each level."
        )
    if not alone:
        raise ValueError(
            f"{kind}() is not supported in an interaction or a function; add it with +."
        )
    if len(call.args) != 1 or words not in ([], ["k"] * (kind in ("s", "ff"))):
        smooth = f"{_SMOOTH}, with k= basis functions, or re(ID)"
        remedy = smooth if kind == "s" else "give one value"
        raise ValueError(f"{ast.unparse(call)} is not supported; {remedy}.")


@lru_cache(16)
def _parsed(formula: str) -> ast.expr:
    """Return a formula's tree, and refuse all but a few functions."""
    pieces = pieces_of(formula)
    pieces[::2] = [piece.replace(":", "*") for piece in pieces[::2]]
    try:
        tree = ast.parse("".join(pieces).strip(), mode="eval").body
    except SyntaxError:
        bare = "".join(pieces[::2])
        if odd := re.search(r"%\w+%|&&|\|\||!(?!=)|\$", bare):
            raise ValueError(
                f"{odd[0]} is not supported in a formula; use ==, !=, & and |, or compute that "
                "column first."
            ) from None
        raise ValueError(
            f'The formula {formula!r} cannot be read; write one like "~ region + latitude", with '
            "backticks around a name that has spaces."
        ) from None
    terms = list(_operands(tree, ast.Add, ast.Sub))
    for node in ast.walk(tree):
        name = _called(node)
        if name and name not in FUNCTIONS:
            remedy = _INSTEAD.get(name, "compute that column first, and pass it in x")
            raise ValueError(f"{name}() is not supported in a formula; {remedy}.")
        numpy = isinstance(node, ast.Attribute) and ast.unparse(node) in {f"np.{f}" for f in NUMPY}
        if not (isinstance(node, _SYNTAX) or numpy) or (name == "Q" and not variable_of(node)):
            raise ValueError(
                f"The formula {formula!r} goes beyond simple terms; compute that column first, and "
                "pass it in x. A name with a dot goes in backticks."
            )
        if isinstance(node, ast.Call) and name in SPECIAL:
            _check_special(node, node in terms)
    return tree


def special_terms(formula: str) -> list[str]:
    """Return the text of each s(), ff(), re() and offset()."""
    return [ast.unparse(node) for node in ast.walk(_parsed(formula)) if _called(node) in SPECIAL]


def columns_used(
    formula: str, columns: Collection[str], wholes: Collection[str] = (), groups: bool = True
) -> list[str]:
    """Return the variables that a formula refers to; without ``groups``, but for those of re().

    The ``wholes`` among the columns are curves or matrices, to which no function applies.
    """
    nodes = list(ast.walk(tree := _parsed(formula)))
    passed = [node.func for node in nodes if isinstance(node, ast.Call)]
    passed += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    if not groups:
        passed += [n.args[0] for n in nodes if isinstance(n, ast.Call) and _called(n) == "re"]
    factors = list(_operands(tree, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow))
    takers = [node for node in factors if _called(node) in ("ff", "offset")]
    whole_in = [whole_of(ast.unparse(node)) for node in takers]
    names = []
    for node in nodes:
        name = None if node in passed else variable_of(node)
        if name is None or (name in FUNCTIONS and name not in columns):
            continue
        if name not in columns:
            raise ValueError(
                f"The formula uses {name!r}, which is no coordinate of the curves and no name in "
                f"x; choose from {listing(columns, 12)}."
            )
        if name in wholes and node not in factors and name not in whole_in:
            raise ValueError(
                f"A function of {name} is not supported, as it is curves or a matrix; apply the "
                "function first, and pass the result in x."
            )
        names.append(name)
    return list(dict.fromkeys(names))


def split_cluster(formula: str, table: Mapping[Any, pd.Index]) -> tuple[str, str | None]:
    """Return a formula without its ``(1|ID)``, and the name of that cluster.

    ``(visit|ID)`` says the same, with a warning: any dependence within a cluster is allowed.
    """
    names = set()

    def taken(match: re.Match[str]) -> str:
        name, slope = match["name"].strip("`"), match["left"].strip() != "1"
        if slope and name in table and table[name].inferred_type == "boolean":
            return match[0]  # "or", between two conditions
        if slope:
            warn(
                f"{_SLOPE}. ({match['left']}|{name}) is read as (1|{name}), which changes only the "
                "errors. They allow for slopes that differ.",
                DependenceWarning,
            )
        names.add(name)
        return match["sign"].replace("+", "") + " 1" * (match["sign"] != "+")

    rest = _RANDOM.sub(taken, formula)
    bare = "".join(re.split(QUOTED, rest)[::2])
    if len(names) > 1 or re.search(r"(^|[~+(])\s*[01]\s*\|", bare):
        raise ValueError(
            f"The formula {formula!r} is not allowed; add one term like (1|ID), for the largest "
            "unit that is independent, or re(ID) for a random intercept."
        )
    return rest, min(names, default=None)


def in_words(column: str, levels: Mapping[str, Any]) -> str:
    """Return a title for a column of the design, given the levels of the factors."""

    def factor(found: re.Match[str]) -> str:
        name, coded, level = found[1] or found[2], found[3], found[4]
        known = [str(own) for own in levels.get(name, [])]
        given = re.search(r"""Treatment\((?:reference=)?['"](.*?)['"]""", found[0])
        usual = known[0] if known and "," not in found[0][: -len(level)] else None
        base = given[1] if given else usual
        return f"{name} {level}" + f" against {base}" * bool(coded and base and base != level)

    words = re.sub(r"(?:C\((\w+)[^\[]*\)|(\w+))\[(T\.)?(.*?)\]", factor, column)
    words = re.sub(r"\b(?:s|ff|I|Q)\(['\"]?([^,()'\"]*)[^()]*\)", r"\1", words)
    words = re.sub(r"^x(\d+)$", r"covariate \1", words)  # the name that we gave it
    return column if column == "Intercept" else f"Effect of {re.sub('(?<!0):', ' × ', words)}"
