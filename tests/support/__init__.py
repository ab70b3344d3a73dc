"""What tests in several folders need."""

import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "sdr_otac"]


def cli(*words, status=0, **options):
    """Run `sdr-otac` in a process of its own, and check its exit status."""
    done = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=280, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def shared_file(name):
    """A sample that may not be shipped with the project. The test is skipped without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/data/{name}")
    return path


def library(name):
    """Import a radio library. A missing one fails the test, with the remedy."""
    try:
        return import_module(name)
    except ImportError as error:
        pytest.fail(f"{name} is missing ({error}): run `make setup`", pytrace=False)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def assert_same_numbers(first, second):
    """Two results agree to the last bit, but for the time that they took."""
    np.testing.assert_equal([first.states, first.metrics], [second.states, second.metrics])
    assert {**first.summary, "loop_seconds": 0} == {**second.summary, "loop_seconds": 0}
