"""Rules of the project that are easy to break without noticing."""

import ast
import inspect
import re
import runpy
from functools import cache

import pytest
import xarray as xr

import fdfactor as fdf
from fdfactor import sklearn
from tests.support import ROOT

RENDER = runpy.run_path(ROOT / "vignettes" / "pages.py")
# A module may import from its own layer and from those before it.
LAYERS = """_support plotting basis fdata observations solvers inference smoothing factor kernel
    constrained density components regression permutation registration ranking series tables io
    datasets simulation sklearn""".split()  # noqa: SIM905
PACKAGE = ROOT / "fdfactor"
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("[dv]*/*.md"), *ROOT.glob("docs/[gm]*/*.md")])
PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in {"": fdf, "datasets.": fdf.datasets, "sklearn.": sklearn}.items()
    for name in module.__all__
    if name != "datasets"
}
ESTIMATORS = """smooth_basis smooth_basis_factor smooth_monotone smooth_pos smooth_local_linear pace
    data2fd density_fd cross_validate pca_fd multilevel_pca cca_fd fbplot fregress linmod pda_fd
    tperm_fd fperm_fd landmark_register register_fd change_points forecast""".split()  # noqa: SIM905


def imports(module):
    """Yield what a module imports: its own package's modules as tuples, and others by name."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom):
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield next(
                    m for m in ((*base, alias.name), base, (*base, "__init__")) if m in MODULES
                )


def test_imports_run_one_way():
    for module in MODULES:
        own = [LAYERS.index(used[0]) for used in imports(module) if isinstance(used, tuple)]
        assert max(own, default=0) <= LAYERS.index(module[0]), module


def test_solvers_know_nothing_of_labels_or_plots():
    reached = [module for module in MODULES if module[0] == "solvers"]
    for module in reached:
        for used in imports(module):
            assert used not in ("xarray", "pandas", "matplotlib", "statsmodels"), module
            if isinstance(used, tuple) and used not in reached:
                assert used[0] == "_support", module
                reached.append(used)


def test_underscores_stay_within_their_folder():
    @cache
    def names(tree, kinds):
        return {
            getattr(n, "name", None) or getattr(n, "id", None) or getattr(n, "attr", None)
            for n in ast.walk(tree)
            if isinstance(n, kinds) and not isinstance(getattr(n, "ctx", None), ast.Load)
        }

    for module, tree in MODULES.items():
        kinds = ast.FunctionDef | ast.Name | ast.Attribute
        own = {"_replace", "_make"}.union(
            *(names(t, kinds) for m, t in MODULES.items() if m[0] == module[0])
        )
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert node.attr in own or ast.unparse(node.value) in ("self", "super()"), module


def test_the_package_stays_within_its_size():
    assert sum(path.read_text("utf-8").count("\n") for path in PACKAGE.rglob("*.py")) <= 42_000


def test_every_subpackage_is_shipped():
    listed = (ROOT / "setup.cfg").read_text().split()
    assert all(".".join(("fdfactor", *m[:-1])) in listed for m in MODULES if m[-1] == "__init__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_tables_are_whole(page):
    assert not RENDER["broken_rows"](page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|\$\$.*?\$\$|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        assert (target := page.parent / path if path else page).exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{path}#{anchor}"


def test_the_citation_and_saved_files_have_the_version(tmp_path):
    assert f"\nversion: {fdf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    fdf.save(fdf.create_constant_basis((0, 1)), tmp_path / "basis.nc")
    with xr.open_dataset(tmp_path / "basis.nc") as file:
        assert file.attrs["fdfactor_version"] == fdf.__version__


def test_a_wrapped_table_is_noticed():
    assert RENDER["broken_rows"](
        "| a | b |\n|---|---|\n| one, and\nmore | two | | three | four |\n"
    )


def test_a_stale_page_is_noticed():
    def page(text="Rain is 0.25.", value="0.1234", count="35"):
        return f"{text}\n\n```text\n=====\nCurves: {count}  RMSE: {value}\n```\n"

    assert not RENDER["first_difference"](page(), page(value="0.1235").replace("==", "==="))
    for other in (page("Rain is 0.26."), page(value="0.1254"), page(count="36"), page() + "More."):
        assert RENDER["first_difference"](page(), other)


def test_public_names_have_examples():
    for name, item in PUBLIC.items():
        assert ">>>" in item.__doc__, name
        if inspect.isclass(item) and not name.startswith("sklearn"):
            for key, method in inspect.getmembers(item, inspect.isroutine):
                own = getattr(method, "__module__", "") or ""
                if own.startswith("fdfactor") and key[0] != "_" and callable(method):
                    assert ">>>" in inspect.getdoc(method), f"{name}.{key}"


def test_estimators_state_their_formula_and_source():
    for name in ESTIMATORS:
        for part in ("See Also\n", "Notes\n", ".. math::", "References\n"):
            assert part in PUBLIC[name].__doc__, name


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w\S*)$", (ROOT / "docs" / "reference.rst").read_text(), re.M)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("page", ["README.md", "docs/start.md"])
def test_the_first_examples_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    exec("\n".join(blocks), names := {})
    assert isinstance(names["fit"].fd, fdf.FData)
