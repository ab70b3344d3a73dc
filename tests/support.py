"""What tests in several folders need."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "sdr_otac"]


def cli(*words, status=0, **options):
    """Run `sdr-otac` in a process of its own, and check its exit status."""
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=280, **options)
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
