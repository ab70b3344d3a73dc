"""`merge` judges whether the agents agree, as one host does. No node can."""

import pytest

import sdr_otac as otac
from tests.bench_medium.rigs import make_bench
from tests.nodes.network import Network, subjects

#: Each agent's cost holds it at its own vector, and mixing hardly moves it.
KEYS = {
    "protocol": "robust",
    "agents": 4,
    "iterations": 30,
    "step_size.scale": 1e-4,
    "learning_rate.scale": 0.5,
}


def disagreement(summary):
    (notice,) = (each for each in summary["notices"] if each["subject"] == "agents disagree")
    return notice["size"]


def test_merged_nodes_get_the_verdict_of_one_host(tmp_path):
    network = Network(make_bench(radios=2), tmp_path / "nodes", "average", **KEYS)
    for summary in network.run():
        assert "agents disagree" not in subjects(summary)
    merged = otac.merge(sorted(network.folder.iterdir()), tmp_path / "merged")
    one_host = otac.run("average", overrides=KEYS)
    # The channels differ, but 30 steps of 10⁻⁴ move no state by more than a few thousandths.
    assert disagreement(merged.summary) == pytest.approx(disagreement(one_host.summary), rel=0.01)
