"""The folders that a release's nodes left can be merged and resumed today, in virtual time."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.settings import load_bench
from tests.nodes.network import Network
from tests.released.stored import (
    CLOSE,
    assert_holds,
    assert_is_the_run_in,
    for_each,
    length_of,
    printed_json,
    read_csv,
    read_json,
    release_of,
    stored_paths,
)

#: The last round that the interrupted nodes saved.
SAVED_ROUND = 29

pytestmark = pytest.mark.usefixtures("blank_figures")


def network_of(folder):
    """The nodes of a folder, each with the command that began it."""
    first = folder / "sim0"
    bench = load_bench(first / "bench.toml")
    return Network(bench, folder, "solve", first / "profile.toml", agents=5, **length_of(first))


def assert_begins_as_the_unbroken_run(result, release):
    rows = read_csv(release / "nodes-merged/metrics.csv")
    then = [float(row["nmse"]) for row in rows if int(row["round"]) <= SAVED_ROUND]
    np.testing.assert_allclose(result.metrics["nmse"][0, : len(then)], then, **CLOSE)


@for_each("stored", stored_paths("nodes-finished"))
def test_finished_nodes_merge(stored, tmp_path):
    release = release_of(stored)
    printed = printed_json("merge", *sorted(stored.iterdir()), "--out", tmp_path)
    assert_holds(printed, read_json(release / "json/merge.json"))
    assert_is_the_run_in(otac.load_run(tmp_path), release / "nodes-merged")


@for_each("stored", stored_paths("nodes-finished"))
def test_a_finished_node_that_is_started_again_gives_its_summary(stored, copy_of):
    for summary in network_of(copy_of(stored)).run():
        assert_holds(summary, read_json(stored / summary["radio"] / "node.json"))


@for_each("stored", stored_paths("nodes-interrupted"))
def test_interrupted_nodes_merge_as_far_as_they_came(stored, tmp_path):
    merged = otac.merge(sorted(stored.iterdir()), tmp_path, partial=True)
    assert_begins_as_the_unbroken_run(merged, release_of(stored))


@for_each("stored", stored_paths("nodes-interrupted"))
def test_interrupted_nodes_go_on_from_their_checkpoints(stored, copy_of):
    network = network_of(copy_of(stored))
    rounds = []
    network.launch(0, progress=lambda done, _: rounds.append(done))
    for summary in network.run():
        assert summary["skipped_rounds"] == 0
    assert rounds[0] == SAVED_ROUND + 1
    merged = network.merge()
    assert_begins_as_the_unbroken_run(merged, release_of(stored))
    unbroken = read_json(release_of(stored) / "nodes-merged/summary.json")
    assert merged.summary["listens"] == unbroken["listens"]
    assert merged.summary["lost_rounds"] == unbroken["lost_rounds"] == 0
    # The noise is new, so the unbroken run's end is no yardstick. With other noise, the rounds
    # after the checkpoint gain from 3.7 dB up.
    nmse_db = 10 * np.log10(merged.metrics["nmse"][0])
    assert nmse_db[-1] < nmse_db[merged.rounds <= SAVED_ROUND][-1] - 2
