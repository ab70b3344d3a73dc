"""The package as it is shipped: its names, its examples in docstrings, its manual's links and its wheel."""

import doctest
import os
import re
import subprocess
import sys
import zipfile
from importlib import import_module

import pytest

import sdr_otac
from tests.support import ROOT

PACKAGES = ("sdr_otac", "sim_backend", "calibration")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if re.search(r"(?m)^ +>>> ", path.read_text())
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(import_module(module))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sdr_otac.__all__ if not (getattr(sdr_otac, name) and f"`{name}" in manual)] == []


def test_links_in_the_manual_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
                assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings], page.name


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        wheel.extractall(tmp_path / "site")
        ours = (path for package in PACKAGES for path in (ROOT / package).rglob("*.*"))
        expected = {path.relative_to(ROOT).as_posix() for path in ours if "__pycache__" not in path.parts}
        expected |= {f"sdr_otac/grc/flowgraphs/{path.name}" for path in (ROOT / "flowgraphs").glob("*.grc")}
        assert expected - set(wheel.namelist()) == set()
    program = "import sdr_otac as o; print(o.__file__, o.run('gulf', overrides={'iterations': 300}).summary['nmse_db'])"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    path, nmse_db = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment).split()
    assert path.decode().startswith(str(tmp_path))
    assert float(nmse_db) == sdr_otac.run("gulf", overrides={"iterations": 300}).summary["nmse_db"]
