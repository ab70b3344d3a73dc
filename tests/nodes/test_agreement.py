"""`merge` judges whether the agents agree, as one host does. No node can."""

import numpy as np
import pytest

import sdr_otac as otac
from tests.bench_medium.rigs import GAIN, make_bench, make_profile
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


def test_links_that_leave_groups_apart_are_named_as_on_one_host(tmp_path):
    pairs = np.kron(np.eye(2), 1 - np.eye(2))
    bench = make_bench(radios=4, air__links_db=np.where(pairs, 0, -200).tolist())
    profile = make_profile(bench).model_copy(update={"link_gain": (GAIN * pairs).tolist()})
    network = Network(bench, tmp_path, "average", profile, iterations=12)
    network.run()
    one_host = otac.run("average", bench=bench, profile=profile, overrides={"iterations": 12})
    (apart,) = (each for each in one_host.summary["warnings"] if "(0, 1) and (2, 3)" in each)
    assert apart in network.merge().summary["warnings"]


def test_a_short_run_that_shows_no_signal_is_doubted_as_on_one_host(tmp_path):
    bench = make_bench(radios=2, air__link_snr_db=-100, require_frame=False)
    network = Network(bench, tmp_path, "average", iterations=20)
    network.run()
    one_host = otac.run("average", bench=bench, overrides={"iterations": 20})
    assert "perhaps only noise" in subjects(one_host.summary) & subjects(network.merge().summary)
