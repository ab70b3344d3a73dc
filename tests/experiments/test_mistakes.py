"""The mistakes in a first scheme or problem: each gets a message, and none is silent."""

import re

import numpy as np
import pytest

import sdr_otac as otac
from examples.least_squares import LeastSquares
from sdr_otac.results.reports import runs as reports
from tests.experiments.test_runs import stop_at
from tests.support import ROOT

LAB = "".join(
    (ROOT / "examples" / name).read_text() for name in ("least_squares.py", "own_scheme.py")
)
POWERS = "np.hstack([u, 1 - u, np.zeros((len(u), 1))])"


@pytest.fixture
def run_with(tmp_path):
    def run(old, new, **keys):
        assert old in LAB
        (path := tmp_path / "lab.py").write_text(LAB.replace(old, new))
        return otac.run(
            {
                "problem": f"{path}:LeastSquares",
                "scheme": f"{path}:Complement",
                "iterations": 4,
                **keys,
            }
        )

    return run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "cost(self, round_index)",
            "cost(self, states, i)",
            r"@: .*Write: def cost\(self, round_index\)",
        ),
        (
            "send(self, states, now)",
            "send(self, states)",
            r"@: .*Write: def send\(self, states, now\)",
        ),
        (
            "def __init__(self, agents, streams)",
            "def __init__(self, agents)",
            r"@: .*\(self, agents, streams\)",
        ),
        ("def start(self)", "def __init__(self)", r"@: .*Write: def start\(self\)"),
        ("def start(self)", "def label(self, name, experiment)", "@: label needs @classmethod"),
        (
            "def gradient(self, states)",
            "def gradient(self, states, k)",
            "@: TypeError.*missing 1 required",
        ),
        ("self.pooled = ", "self.truth = ", r"@: self\.truth would hide the method"),
        ("self.level = np", "self.state = np", r"@: self\.state would hide the method"),
        (
            "    def cost(",
            "    positions = np.zeros((10, 2))\n    def cost(",
            "positions must be a method",
        ),
        ("Gradient(self.gradient)", "Gradient(self.x)", "@: Gradient takes a function"),
        ("return self.pooled", "return self.pooled[:, None]", r"truth must have shape \(8,\)"),
        (
            POWERS,
            POWERS + " * np.exp(0.1j)",
            "send returns must be one array of real numbers.*complex",
        ),
        (
            POWERS,
            POWERS.removeprefix("np.hstack"),
            "send returns must be one array of real numbers",
        ),
        ("otac.Gradient(self.gradient)", "self.gradient", r"cost\(\) returned a method"),
        ("def truth(", "def constraint(", r"constraint\(\) must return a set"),
        ("    def cost(", "    value_range = 3\n    def cost(", "one pair"),
        ("self.level = np", "self.local = np", "given self.local"),
        (
            "self.level = np",
            "self.symbols_per_slot = 5; self.level = np",
            "given self.symbols_per_slot",
        ),
        (
            "    def start(",
            "    metrics = lambda *_: {'test_error': 0}\n    def start(",
            "both have a metric",
        ),
        ("from typing import ClassVar", "raise SystemExit", "(?s)@: .*ends the program"),
    ],
)
def test_a_mistake_is_named(run_with, old, new, message):
    line = LAB[: LAB.index(old)].count("\n") + 1
    with pytest.raises(otac.OtacError, match=message.replace("@:", rf"lab\.py, line {line}:")):
        run_with(old, new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def metrics(", "def metric(", "@: nothing calls metric. Did you mean 'metrics'"),
        (
            "def truth(",
            "def constraints(",
            "@: nothing calls constraints. Did you mean 'constraint'",
        ),
        (
            "def truth(self, round_index)",
            "def read_data(self, table)",
            r"@: .*@classmethod def read_data\(cls, table",
        ),
        (
            "metrics(self, states, round_index)",
            "metrics(self, states)",
            r"@: .*metrics\(self, states, round_index\)",
        ),
        (
            "def metrics(",
            "def metrics(self, h, i): 0.5\n    def _metrics(",
            "@: metrics is not used.*a NoneType",
        ),
        (
            "def start(",
            "def finnish(self): ...\n    def start(",
            "@: nothing calls finnish. Did you mean 'finish'",
        ),
    ],
)
def test_a_method_that_is_never_used_is_warned_of(run_with, caplog, old, new, message):
    line = LAB[: LAB.index(old)].count("\n") + 1
    (warning,) = run_with(old, new).summary["warnings"]
    assert re.search(message.replace("@:", rf"lab\.py, line {line}:"), warning)
    assert caplog.messages == [warning]


def test_a_signal_while_a_file_is_read_still_ends_the_program(run_with):
    with pytest.raises(SystemExit, match="143"):
        run_with(
            "from typing import ClassVar",
            "from sdr_otac.radios import signals; signals.terminate(15)",
        )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("to_unit_range", "constrained"),  # near a method's name, but in use
        ("def cost(self, round_index)", "def cost(self, *_, verbose=False)"),
        ("metrics(self, states, round_index)", "metrics(self, states, index, verbose=False)"),
        ("self.pooled = ", "self.constraint = lambda _: None; self.pooled = "),
    ],
)
def test_what_only_looks_like_a_mistake_runs(run_with, old, new):
    changed = run_with(old, new)
    plain = run_with(old, old)
    np.testing.assert_array_equal(changed.states, plain.states)
    assert (changed.problem_metrics, changed.summary["warnings"]) == (["test_error"], [])


@pytest.mark.parametrize("truth", ["truth", "solution"])
@pytest.mark.parametrize(
    ("weights", "limit", "warned"), [(0.5, None, False), (5, None, True), (5, 6, False)]
)
def test_a_solution_beyond_the_range_is_warned_of(tmp_path, truth, weights, limit, warned):
    text = LAB.replace("-0.5, 0.5", f"-{weights}, {weights}").replace("def truth", f"def {truth}")
    if limit:
        text = text.replace(
            "    def cost(", f"    value_range = (-{limit}, {limit})\n    def cost("
        )
    (tmp_path / "lab.py").write_text(text)
    summary = otac.run(
        f"{tmp_path}/lab.py:LeastSquares", overrides={"scheme": "cen", "iterations": 50}
    ).summary
    assert ["value_range" in each for each in summary["warnings"]] == [True] * warned


def test_values_that_began_near_a_limit_are_not_warned_of():
    result = otac.run("mean", overrides={"agents": 2, "mean.dimension": 300, "iterations": 20})
    assert (np.abs(result.states.mean(axis=1)).max() > 0.95, result.summary["warnings"]) == (
        True,
        [],
    )


def test_one_warning_may_be_given_as_text(run_with):
    assert run_with("    def cost(", "    warnings = lambda _: 'Mind.'\n    def cost(").summary[
        "warnings"
    ] == ["Mind."]


def test_a_file_that_reads_another_beside_it_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)
    (tmp_path / "noise.txt").write_text("0.25")
    (tmp_path / "lab.py").write_text(
        LAB.replace("0.6", "float(np.loadtxt(__file__.replace('lab.py', 'noise.txt')))")
    )
    keys = {"problem": f"{tmp_path}/lab.py:LeastSquares", "iterations": 4}
    out = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        otac.run(keys, out=out, progress=stop_at(2))
    assert otac.run(keys, out=out, resume=True).settings["least_squares"]["noise"] == 0.25


def test_a_problem_that_is_made_by_hand_has_its_default_settings():
    assert LeastSquares(3, otac.Streams(0)).x.shape == (3, 12, 8)
