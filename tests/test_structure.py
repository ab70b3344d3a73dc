"""The shape of the packages, read from their source: no import circles, and one meaning for each
class name.
"""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import ROOT

PACKAGES = ("sdr_otac", "sim_backend", "calibration")


@pytest.fixture(scope="module")
def modules():
    """The syntax of each file, by its dotted name."""
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_bytes()
        )
        for path in paths
    }


def imports(tree, modules):
    """The modules that a file names: at its top, in a function, or only for type checkers."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)


def circle(modules):
    graph = {name: set(imports(tree, modules)) & modules.keys() for name, tree in modules.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_files_import_each_other_in_a_circle(modules):
    assert circle(modules) is None


def test_no_class_name_means_two_things(modules):
    """GNU Radio's blocks are left out, since one may bear the name of what it wraps."""
    homes = defaultdict(list)
    for name, tree in modules.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not name.startswith("sdr_otac.grc."):
                homes[node.name.lstrip("_")].append(name)
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}


def test_a_circle_through_a_function_and_type_checking_is_found():
    sources = {
        "p.a": "def f():\n from p import b",
        "p.b": "if TYPE_CHECKING:\n from p.c import C",
        "p.c": "import p.a",
    }
    assert (
        set(circle({name: ast.parse(source) for name, source in sources.items()})) == sources.keys()
    )
