"""Merging the nodes' folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from benchmarks.nodes.virtual_hosts import EPOCH_S
from sdr_otac.cli.main import build_app
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.store import load_state, save_state
from tests.bench_medium.rigs import make_bench
from tests.nodes.network import Network, kill_at

#: Never remake it: a change of a node's folder needs a new version. `sim1` was killed, and `sim0`
#: has finished.
STORED = Path(__file__).parent / "version-1"
STORED_KEYS = {"iterations": 30, "log_every": 5, "agents": 3}

PROBLEM = """
from pathlib import Path
import numpy as np
import sdr_otac as otac

Path({witness!r}).touch()

class OwnMean(otac.Problem):
    dimension, computes_own_rows = 2, True

    @classmethod
    def read_data(cls, table):
        return np.loadtxt(table.path)

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - self.data)

    def metrics(self, states, round_index):
        return {{"first": states[:, 0].mean()}}
"""


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "nodes")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    network = Network(make_bench(), tmp_path_factory.mktemp("nodes"), iterations=10)
    network.run()
    return network.folder


@pytest.fixture
def folders(finished, tmp_path):
    return sorted(shutil.copytree(finished, tmp_path / "nodes").iterdir())


@pytest.mark.parametrize(
    ("problem", "keys"), [("solve", {}), ("gulf", {}), ("average", {"average.dimension": 1500})]
)
def test_the_merged_figures_are_those_of_all_agents_in_one_process(problem, keys, tmp_path):
    """Without an exchange the states are the same, so every figure must be, though the radios have
    3 and 2 agents.
    """
    keys = {"scheme": "noc", "agents": 5, "iterations": 4, "log_every": 1, **keys}
    bench = (
        make_bench("shared", 2, round_period_s=1)
        if "average.dimension" in keys
        else make_bench(radios=2)
    )
    network = Network(bench, tmp_path, problem, **keys)
    network.run()
    merged = otac.load_run(network.merge().folder)
    whole = otac.run(problem, overrides=keys, bench=bench)
    np.testing.assert_allclose(merged.states, whole.states, atol=1e-12)
    # 1,024 of 1,500 coordinates give a mean square to about 2 %.
    for name, values in whole.metrics.items():
        np.testing.assert_allclose(
            merged.metrics[name], values, rtol=0.03 if problem == "average" else 1e-6, atol=1e-12
        )
    assert merged.summary.keys() - whole.summary.keys() == {"nodes"}
    assert merged.summary["disagreement"] == pytest.approx(whole.summary["disagreement"])
    assert (merged.field is None) == (whole.field is None)


def test_nodes_read_their_own_files_and_merging_runs_none_of_their_code(tmp_path):
    (tmp_path / "mine.py").write_text(PROBLEM.format(witness=str(tmp_path / "loaded")))
    network = Network(make_bench(radios=2), tmp_path, f"{tmp_path}/mine.py:OwnMean", iterations=80)
    for radio, values in enumerate(["0.6 -0.2", "0.2 0.6"]):
        (tmp_path / f"{radio}.txt").write_text(values)
        network.launch(radio, keys={"data.path": str(tmp_path / f"{radio}.txt")})
    network.run()
    (tmp_path / "loaded").unlink()
    merged = network.merge()
    otac.report(merged.folder, tmp_path / "report.html")
    assert not (tmp_path / "loaded").exists()
    assert merged.states[0].mean(axis=0) == pytest.approx([0.4, 0.2], abs=0.15)
    assert merged.summary["first"] == pytest.approx(merged.states[0, :, 0].mean())
    assert any("read different data" in warning for warning in merged.summary["warnings"])
    assert (merged.folder / "code/mine.py").read_text() == (tmp_path / "mine.py").read_text()
    (tmp_path / "sim1/code/mine.py").write_text("# changed")
    with pytest.raises(InputError, match=r"copies of code/mine\.py differ"):
        otac.merge([tmp_path / "sim0", tmp_path / "sim1"], tmp_path / "again")


def test_each_host_has_only_the_file_of_its_own_agent(tmp_path):
    keys = {
        "iterations": 60,
        "digits.classes": ["low", "high"],
        "digits.centre": [0, 0],
        "digits.spread": [1, 1],
    }
    network = Network(make_bench(radios=2), tmp_path, "digits", **keys)
    draws = np.random.default_rng(0)
    for agent, (label, mean) in enumerate([("low", -2), ("high", 2)]):
        (tmp_path / label).mkdir()
        rows = "".join(f"{x},{y},{label}\n" for x, y in draws.normal(mean, 0.5, (40, 2)))
        (tmp_path / label / f"site-{agent}.csv").write_text(f"x,y,label\n{rows}")
        network.launch(agent, keys={"data.path": str(tmp_path / label / "site-{agent}.csv")})
    network.run()
    merged = network.merge()
    (warning,) = merged.summary["warnings"]
    assert (
        merged.summary["accuracy"] == 1
        and "scored only on the held-out rows of the files that it has" in warning
    )
    assert "sim1: Files of the agents 1." in merged.summary["data_description"]
    assert merged.summary["disagreement"] < 0.5 * np.sqrt(np.mean(merged.states**2))


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def change_record(folder, change):
    record = load_state(folder / "runs/node.npz")
    change(record)
    save_state(folder / "runs/node.npz", record)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: replace_in(f[1] / "experiment.toml", "seed = 0", "seed = 1"),
            "different experiments: seed is 0 and 1",
        ),
        (
            lambda f: replace_in(f[2] / "bench.toml", "915000000", "868000000"),
            r"bench\.frequency_hz",
        ),
        (
            lambda f: change_record(
                f[1], lambda record: record["node"].update(start_s=EPOCH_S + 900)
            ),
            "different runs",
        ),
        (lambda f: f.pop(1), "missing, or never began: sim1. Name their folders too"),
        (lambda f: f.append(f[0]), "both of radio 'sim0'"),
        (lambda f: f.append(f[0].parent), "Name the folders inside it"),
        (lambda f: f.clear(), "Name the nodes' folders"),
        (
            lambda f: replace_in(f[0] / "node.toml", "format_version = 1", "format_version = 2"),
            "Upgrade",
        ),
        (lambda f: (f[0] / "runs/node.npz").write_text("junk"), "damaged"),
        (lambda f: change_record(f[0], lambda record: record.pop("means")), "damaged"),
        (lambda f: (f[0] / "bench.toml").write_text("rate_hz = 1"), "damaged"),
    ],
)
def test_folders_that_do_not_make_one_run_are_refused(folders, change, message, tmp_path):
    change(folders)
    with pytest.raises(InputError, match=message):
        otac.merge(folders, tmp_path / "merged")
    assert not (tmp_path / "merged").exists()


def test_the_command_prints_the_summary_and_overwrites_nothing(folders, tmp_path):
    replace_in(
        folders[1] / "bench.toml",
        'name = "sim1"',
        'name = "sim1"\nhost = "north"\naddress = "usb:1.2.5"',
    )
    words = ["merge", *map(str, folders[::-1]), "--out"]
    printed = json.loads(
        CliRunner()
        .invoke(build_app(), [*words, tmp_path / "a", "--json"])
        .stdout.rpartition("}")[0]
        + "}"
    )
    assert printed == otac.load_run(tmp_path / "a").summary
    assert list(printed["nodes"]) == ["sim0", "sim1", "sim2"]
    assert "usb:1.2.5" in (tmp_path / "a/bench.toml").read_text()
    assert "Skipped rounds" in CliRunner().invoke(build_app(), [*words, tmp_path / "b"]).stdout
    with pytest.raises(InputError, match="not be overwritten"):
        otac.merge(folders, tmp_path / "a")
    with pytest.raises(InputError, match="sdr-otac merge"):
        otac.load_run(folders[0])


def test_with_partial_a_missing_node_is_named_and_left_out(folders, tmp_path):
    merged = otac.merge(folders[::2], tmp_path / "merged", partial=True)
    assert np.isnan(merged.states[0]).all(axis=1).tolist() == [False, True, False]
    assert merged.summary["disagreement"] == pytest.approx(
        np.sqrt(merged.states[0, ::2].var(axis=0).mean())
    )
    assert "sim1. Their agents are left out" in merged.summary["warnings"][0]


def test_stored_folders_of_version_1_merge(stored, tmp_path):
    folders = [stored / "sim0", stored / "sim1"]
    with pytest.raises(InputError, match=r"did not finish: sim1 \(round \d+\)"):
        otac.merge(folders, tmp_path / "merged")
    summary = otac.merge(folders, tmp_path / "merged", partial=True).summary
    then = (stored / "merged.json").read_text()
    for key in ("nmse_db", "disagreement", "tx_energy", "listens", "lost_rounds", "iterations"):
        assert summary[key] == pytest.approx(json.loads(then)[key])


def test_a_stored_node_of_version_1_goes_on(stored):
    network = Network(make_bench(radios=2), stored, **STORED_KEYS)
    before = load_state(stored / "sim1/runs/node.checkpoint.npz")
    network.launch(1, at_s=60)
    closed = network.run()[1]
    assert closed["skipped_rounds"] == 30 - before["record"]["round_index"] < 30
    np.testing.assert_array_equal(network.merge().states[0, 1:2], before["record"]["states"])


def test_nodes_that_all_stopped_merge_as_far_as_they_came(tmp_path):
    network = Network(make_bench(radios=2), tmp_path, iterations=1000)
    for radio in range(2):
        network.launch(radio, progress=kill_at(25))
    network.hosts.run()
    merged = network.merge(partial=True)
    assert merged.summary["iterations"] == merged.rounds[-1] <= 25
