"""How `benchmarks/nodes/five_nodes.py` judges its runs."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.nodes.five_nodes import SCENARIOS, settled_db, verdict


def test_a_run_counts_with_its_mean_over_the_last_tenth_of_the_rounds():
    result = SimpleNamespace(
        rounds=np.array([0, 80, 90, 100]), metrics={"nmse": np.array([[1, 1, 0.019, 0.001]])}
    )
    assert settled_db(result) == pytest.approx(-20)


@pytest.mark.parametrize(
    ("name", "on_nodes_db", "one_host_db", "met"),
    [
        ("tones", [-19, -31], [-25, -30], True),
        ("tones", [-26, -27], [-30, -30], False),
        ("killed", [-26, -27], [-30, -30], True),
        ("killed", [-18, -21], [-20, -20], False),
    ],
)
def test_the_mean_over_the_seeds_decides(name, on_nodes_db, one_host_db, met):
    assert verdict(SCENARIOS[name], on_nodes_db, one_host_db)[0] is met
