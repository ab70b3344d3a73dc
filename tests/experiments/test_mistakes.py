"""The slips that people make in a first scheme or problem: each gets a message, and none a wrong result in silence."""

import numpy as np
import pytest

import sdr_otac as otac
from examples.least_squares import LeastSquares
from tests.support import ROOT

LAB = "".join((ROOT / "examples" / name).read_text() for name in ("least_squares.py", "own_scheme.py"))
POWERS = "np.hstack([u, 1 - u, np.zeros((len(u), 1))])"


@pytest.fixture
def run_with(tmp_path):
    def run(old, new, **keys):
        assert old in LAB
        (path := tmp_path / "lab.py").write_text(LAB.replace(old, new))
        return otac.run({"problem": f"{path}:LeastSquares", "scheme": f"{path}:Complement", "iterations": 4, **keys})

    return run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost(self, round_index)", "cost(self, states, i)", r"@: .*Write: def cost\(self, round_index\)"),
        ("send(self, states, now)", "send(self, states)", r"@: .*Write: def send\(self, states, now\)"),
        ("def __init__(self, agents, streams)", "def __init__(self, agents)", r"@: .*\(self, agents, streams\)"),
        ("def start(self)", "def __init__(self)", r"@: .*Write: def start\(self\)"),
        ("def truth(self, round_index)", "def read_data(self, table)", "@: read_data needs @classmethod"),
        ("def gradient(self, states)", "def gradient(self, states, k)", "@: TypeError.*missing 1 required"),
        ("def metrics(", "def metric(", "@: nothing calls metric. Did you mean 'metrics'"),
        ("def truth(", "def constraints(", "@: nothing calls constraints. Did you mean 'constraint'"),
        ("self.pooled = ", "self.truth = ", r"@: self\.truth would hide the method"),
        ("self.level = np", "self.state = np", r"@: self\.state would hide the method"),
        ("    def cost(", "    positions = np.zeros((10, 2))\n    def cost(", "positions must be a method"),
        ("Gradient(self.gradient)", "Gradient(self.x)", "@: Gradient takes a function"),
        ("return self.pooled", "return self.pooled[:, None]", r"truth must have shape \(8,\)"),
        (POWERS, POWERS + " * np.exp(0.1j)", "send returns must be one array of real numbers.*complex"),
        (POWERS, POWERS.removeprefix("np.hstack"), "send returns must be one array of real numbers"),
        ("from typing import ClassVar", "raise SystemExit", "(?s)@: .*ends the program"),
    ],
)
def test_a_slip_is_named(run_with, old, new, message):
    line = LAB[: LAB.index(old)].count("\n") + 1
    with pytest.raises(otac.OtacError, match=message.replace("@:", rf"lab\.py, line {line}:")):
        run_with(old, new)


def test_a_signal_while_a_file_is_read_still_ends_the_program(run_with):
    with pytest.raises(SystemExit, match="143"):
        run_with("from typing import ClassVar", "from sdr_otac.radios import signals; signals.terminate(15)")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("to_unit_range", "constrained"),  # near a method's name, but in use
        ("def cost(self, round_index)", "def cost(self, *_, verbose=False)"),
        ("self.pooled = ", "self.constraint = lambda _: None; self.pooled = "),
    ],
)
def test_what_only_looks_like_a_slip_runs(run_with, old, new):
    np.testing.assert_array_equal(run_with(old, new).states, run_with(old, old).states)


def test_a_problem_that_is_made_by_hand_has_its_default_settings():
    assert LeastSquares(3, otac.Streams(0)).x.shape == (3, 12, 8)
