"""The shape of the package, as docs/contributing.md describes it."""

import ast
import json
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "contributing.md").read_text("utf-8"), re.M)
MODULES = {
    ".".join(path.relative_to(ROOT / "ppls_nb").with_suffix("").parts): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "ppls_nb").rglob("[!_]*.py")
}


def package_of(module):
    return module.split(".")[0]


def imports_of(module):
    """Every module that `module` imports anywhere, even inside a function."""
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = ["ppls_nb", *module.split(".")][: -node.level] if node.level else []
            source = ".".join([*base, *filter(None, [node.module])])
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return found


OURS = {
    m: {i.removeprefix("ppls_nb.") for i in imports_of(m) if i.startswith("ppls_nb.")}
    & set(MODULES)
    for m in MODULES
}


def test_the_documented_layers_are_the_packages():
    assert set(LAYERS) == {package_of(module) for module in MODULES}


def test_imports_point_down_the_layers():
    edges = [(module, other) for module in MODULES for other in OURS[module]]
    assert ("fitting.pipeline", "estimation.estimate") in edges
    rank = {module: LAYERS.index(package_of(module)) for module in MODULES}
    assert [(module, other) for module, other in edges if rank[other] < rank[module]] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(OURS).static_order()) == set(MODULES)  # a cycle raises


@pytest.mark.parametrize("package", ["optimize", "files"])
def test_a_general_package_knows_nothing_of_ppls(package):
    used = {package_of(other) for m in MODULES if package_of(m) == package for other in OURS[m]}
    assert used == {package, "support"}


@pytest.mark.parametrize(
    "libraries, allowed",
    [
        ({"dask", "distributed"}, {"chunked"}),
        ({"matplotlib"}, {"plot", "explore"}),
        ({"ipywidgets"}, {"explore"}),
        ({"pandas", "xarray"}, set(LAYERS) - {"optimize", "estimation", "inference"}),
    ],
)
def test_libraries_stay_in_their_packages(libraries, allowed):
    users = {package_of(m) for m in MODULES if libraries & set(map(package_of, imports_of(m)))}
    assert users and users <= allowed


def exported_modules():
    """The path of each module's notebook, within nbs."""
    found = {}
    for path in (ROOT / "nbs").rglob("*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            source = "\n".join("".join(c["source"]) for c in json.loads(path.read_bytes())["cells"])
            if module := re.search(r"^#\| default_exp (\S+)", source, re.M):
                found[module[1]] = path.relative_to(ROOT / "nbs")
    return found


NOTEBOOK_OF = exported_modules()


@pytest.mark.parametrize("module", MODULES)
def test_a_notebook_is_named_like_its_module(module):
    *folder, name = NOTEBOOK_OF[module].with_suffix("").parts
    *package, own_name = module.split(".")
    assert re.sub(r"^\d+_", "", name) == own_name and folder in (package, ["course"])


def test_a_notebook_is_numbered_after_the_siblings_that_it_imports():
    edges = [
        (NOTEBOOK_OF[module], NOTEBOOK_OF[other]) for module in MODULES for other in OURS[module]
    ]
    siblings = [(a, b) for a, b in edges if a.parent == b.parent and a.name[0].isdigit()]
    assert siblings and [(str(a), str(b)) for a, b in siblings if a.name < b.name] == []


def test_each_folder_of_tests_is_a_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders == set(LAYERS) - {"datasets", "options"}
