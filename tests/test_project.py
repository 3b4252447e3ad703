"""Rules of the project that are easy to break without noticing."""

import ast
import inspect
import runpy

import fdfactor as fdf
from tests.support import ROOT

API = runpy.run_path(ROOT / "docs" / "make_api.py")
# A module may import from its own layer and from those before it.
LAYERS = [
    "_support",
    "plotting",
    "basis",
    "fdata",
    "observations",
    "inference",
    "smoothing",
    "factor",
    "kernel",
    "analysis",
    "io",
    "datasets",
    "simulation",
]


def test_imports_run_one_way():
    package = ROOT / "fdfactor"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert LAYERS.index(node.module.split(".")[0]) <= LAYERS.index(parts[0]), path


def test_every_subpackage_is_shipped():
    listed = (ROOT / "setup.cfg").read_text().split()
    assert all(
        f"fdfactor.{path.parent.name}" in listed for path in ROOT.glob("fdfactor/*/__init__.py")
    )


def test_public_names_have_examples():
    for name, item in API["public"]().items():
        methods = (
            API["members"](item)[0] if inspect.isclass(item) and item is not fdf.FitWarning else {}
        )
        for key, each in {"": item, **methods}.items():
            assert ">>>" in inspect.getdoc(each), f"{name}.{key}"


def test_the_api_reference_is_current():
    assert API["PAGE"].read_text("utf-8") == API["page"](), "run python docs/make_api.py"
