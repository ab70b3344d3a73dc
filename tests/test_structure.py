"""The shape of the source: its packages, its imports, its names and its statements."""

import ast
import re
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

import sdr_otac
from tests.support import ROOT

PACKAGES = ("sdr_otac", "sim_backend", "calibration")


@pytest.fixture(scope="module")
def modules():
    """The syntax of each file, by its dotted name."""
    trees = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            trees[name.removesuffix(".__init__")] = ast.parse(path.read_bytes())
    return trees


def pictured_layers():
    """The packages in each row of the picture in CONTRIBUTING.md, from the top."""
    rows = re.findall(r"(?m)^│(.*)│", (ROOT / "CONTRIBUTING.md").read_text())
    return [re.findall(r"\w+", row) for row in rows]


def test_the_picture_shows_the_twelve_packages_and_nothing_lies_beside_them(modules):
    found = {name.split(".")[1] for name in modules if name.startswith("sdr_otac.")}
    pictured = [package for layer in pictured_layers() for package in layer]
    assert sorted(found - {"__main__", "torch"}) == sorted(pictured)
    assert len(pictured) == 12


def test_the_picture_has_the_layers_that_lint_imports_enforces():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    contracts = project["tool"]["importlinter"]["contracts"]
    (inner,) = [each for each in contracts if each.get("containers") == ["sdr_otac"]]
    assert [layer.split(" | ") for layer in inner["layers"]] == pictured_layers()
    assert inner["exhaustive"]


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
    trees = {name: ast.parse(source) for name, source in sources.items()}
    assert set(circle(trees)) == sources.keys()


def joins_assignments(node):
    """Whether a node is `a, b = x, y`. A swap is not, since it has to be one statement."""
    if not (isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple)):
        return False
    target = node.targets[-1]
    if not isinstance(target, ast.Tuple):
        return False
    return sorted(map(ast.unparse, target.elts)) != sorted(map(ast.unparse, node.value.elts))


@pytest.mark.parametrize(
    ("source", "expected"),
    [("a, b = x, y", True), ("a, b = b, a", False), ("a, b = pair", False), ("a = x, y", False)],
)
def test_joined_assignments_are_told_from_swaps_and_unpacking(source, expected):
    assert joins_assignments(ast.parse(source).body[0]) == expected


def test_each_assignment_has_a_statement_of_its_own(modules):
    places = []
    for name, tree in modules.items():
        places += [f"{name}:{node.lineno}" for node in ast.walk(tree) if joins_assignments(node)]
    assert places == []


def test_every_public_name_has_an_example():
    """`__doc__` is not inherited, so the example of a base class does not count."""
    docstrings = {name: getattr(sdr_otac, name).__doc__ or "" for name in sdr_otac.__all__}
    assert [name for name, text in docstrings.items() if ">>> " not in text] == []
