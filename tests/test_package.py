"""The package as it is shipped: its examples in docstrings and its wheel."""

import csv
import doctest
import os
import re
import shutil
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
    if re.search(r"(?m)^ *>>> ", path.read_text())
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(import_module(module))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked as pip would."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(*folder.glob("*.whl")) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def python(site, folder, *words):
    environment = {**os.environ, "PYTHONPATH": str(site)}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(site, tmp_path):
    ours = (path for package in PACKAGES for path in (ROOT / package).rglob("*.*"))
    expected = {
        path.relative_to(ROOT).as_posix() for path in ours if "__pycache__" not in path.parts
    }
    expected |= {
        f"sdr_otac/grc/flowgraphs/{path.name}" for path in (ROOT / "flowgraphs").glob("*.grc")
    }
    assert [name for name in expected if not (site / name).exists()] == []
    program = (
        "import sdr_otac as otac\n"
        "result = otac.run('gulf', overrides={'iterations': 300})\n"
        "print(otac.__file__, result.summary['nmse_db'])"
    )
    path, nmse_db = python(site, tmp_path, "-c", program).stdout.split()
    assert path.startswith(str(site))
    assert float(nmse_db) == sdr_otac.run("gulf", overrides={"iterations": 300}).summary["nmse_db"]


def test_a_users_scheme_and_problem_run_beside_ours_from_the_wheel(site, tmp_path):
    for name in ("own_scheme.py", "least_squares.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    (tmp_path / "study.toml").write_text(
        '[set]\nproblem = "least_squares.py:LeastSquares"\niterations = 500\n'
        "complement.memory = 10\n"
        '[grid]\nscheme = ["own_scheme.py:Complement", "otac", "noc"]\n'
    )
    done = python(
        site, tmp_path, "-m", "sdr_otac", "study", "study.toml", "--workers", "2", "--out", "out"
    )
    assert done.returncode == 0, done.stderr
    own, ours, alone = csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines())
    assert (
        max(float(own["test_error"]), float(ours["test_error"])) < float(alone["test_error"]) - 0.05
    )


def test_mypy_sees_the_names_and_arguments_in_the_wheel(site, tmp_path):
    lines = [
        "import sdr_otac as otac",
        "otac.rnu('solve')",
        "otac.run('solve', resum=True)",
        "otac.run(3)",
    ]
    lines += ["otac.run('solve').sumary", *(f"otac.{name}" for name in sdr_otac.__all__)]
    (tmp_path / "script.py").write_text("\n".join(lines))
    report = python(site, tmp_path, "-m", "mypy", "--strict", "script.py").stdout
    found = re.findall(r"(?m)^script\.py:(\d+): error: .*\[(.*)\]$", report)
    assert found == [
        ("2", "attr-defined"),
        ("3", "call-arg"),
        ("4", "arg-type"),
        ("5", "attr-defined"),
    ], report
