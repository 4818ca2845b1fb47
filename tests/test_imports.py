"""Imports follow a slot's data, and the code that transmits and counts never sees the analysis."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import linksim

ROOT = Path(linksim.__file__).parent
MAY_IMPORT = {
    "scenario": set(),
    "theory": set(),
    "phy": {"scenario"},
    "allocation": {"theory"},
    "stats": {"scenario"},
    "engine": {"scenario", "theory", "phy", "allocation", "stats"},
}
MAY_IMPORT["campaign"] = MAY_IMPORT["engine"] | {"engine"}
MAY_IMPORT["report"] = MAY_IMPORT["campaign"] | {"campaign"}
MAY_IMPORT["studies"] = MAY_IMPORT["report"] | {"report"}
MAY_IMPORT["cli"] = MAY_IMPORT["studies"] | {"studies"}
# A result draws itself in a notebook by calling on the report, when it is asked to.
DRAWS_ITSELF = {"linksim.results.result", "linksim.results.collection"}

FILES = {".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in ROOT.glob("*/*.py")}


def imports(module):
    names = set()
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    tree.body = [
        n for n in tree.body if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name for name in names if not (module in DRAWS_ITSELF and name.startswith("linksim.report"))}


GRAPH = {module: imports(module) & FILES.keys() for module in FILES}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_layers(package):
    used = {
        name.split(".")[1] for module in FILES if module.split(".")[1] == package for name in GRAPH[module]
    }
    assert used - {package} <= MAY_IMPORT[package]


def test_there_is_no_cycle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(FILES)


def test_only_the_engine_knows_simpy():
    assert {module.split(".")[1] for module in FILES if "simpy" in imports(module)} == {"engine"}


def test_counting_never_imports_the_analysis():
    assert {name.split(".")[1] for name in GRAPH["linksim.results.count"]} == {"stats"}


def test_every_public_name_loads():
    assert all(getattr(linksim, name) is not None for name in linksim.__all__)
