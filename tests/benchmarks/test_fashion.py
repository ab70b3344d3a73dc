"""The rows of the benchmark of `fashion` are experiments that run."""

import pytest

import sdr_otac as otac
from benchmarks.learning import fashion


def test_every_row_is_a_valid_experiment():
    for keys in fashion.ROWS.values():
        assert otac.load_experiment("fashion", keys).scheme == keys.get("scheme", "fedavg")


def test_the_energy_code_learns_within_its_budget():
    keys = {"agents": 2, "iterations": 4, "log_every": 4, "fashion.batches": 10}
    accuracies, uses, _ = fashion.measure(keys | fashion.ROWS["energy"])
    assert accuracies[0] < 20 < 30 < accuracies[4]  # chance is 10 %
    assert uses == pytest.approx(4, rel=0.01)
