"""The locks in requirements/ are exact, agree with pyproject.toml, and are what is installed."""

import tomllib
from importlib import metadata

import pytest
from packaging.markers import default_environment
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
BASIC = [*PYPROJECT["project"]["dependencies"], *PYPROJECT["build-system"]["requires"]]
#: PyTorch comes from Debian, since PyPI's build takes gigabytes.
EXTRAS = [
    each
    for name, extra in PYPROJECT["project"]["optional-dependencies"].items()
    for each in extra
    if name != "torch"
]


def locked(name, python=None):
    """The versions that a lock gives to a version of Python, by package."""
    versions = {"python_version": python, "python_full_version": f"{python}.2"} if python else {}
    lines = (ROOT / "requirements" / f"{name}.txt").read_text().splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "==" and "*" not in exact.version
        if pin.marker is None or pin.marker.evaluate(default_environment() | versions):
            pins[canonicalize_name(pin.name)] = exact.version
    return pins


@pytest.mark.parametrize(
    ("python", "numpy"), [("3.11", "1."), ("3.13", "2.")], ids=["debian-12", "debian-13"]
)
def test_the_locks_meet_every_requirement(python, numpy):
    demo = locked("demo", python)
    test = locked("test", python)
    for pins, wanted in ((demo, BASIC), (test, BASIC + EXTRAS)):
        for each in map(Requirement, wanted):
            assert each.specifier.contains(pins[canonicalize_name(each.name)]), (
                f"{each}: run scripts/lock.sh"
            )
    assert demo.items() <= test.items()
    assert test["numpy"].startswith(numpy)


def test_the_tests_run_on_the_locked_versions():
    pins = locked("test")
    assert {name: metadata.version(name) for name in pins} == pins


def test_the_package_itself_asks_for_ranges():
    assert [each for each in BASIC + EXTRAS if "==" in each] == []
