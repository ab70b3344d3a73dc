"""Runs: one seed gives one result, nothing is overwritten, and failures name their cause."""

import json
import signal
import subprocess
import tracemalloc

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments import single
from sdr_otac.experiments.limits import bytes_needed
from sdr_otac.results.folder import claim
from sdr_otac.results.reports import runs as reports
from tests.support import COMMAND, assert_same_numbers, cli, wait_for


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)


class Noisy(otac.Problem):
    """It draws as it goes, so a resumed run must bring its generator up to date."""

    dimension = 3

    def __init__(self, agents, streams):
        super().__init__(agents, streams)
        self.rng = streams.generator("readings")

    def cost(self, round_index):
        return otac.Distance(otac.Ball(self.rng.normal(0, 0.3, (self.agents, 3)), 0.1))


def stop_at(round_index):
    def progress(done, total):
        if done >= round_index:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("fidelity", ["energy", "symbol"])
def test_one_seed_gives_one_result(fidelity):
    keys = {"iterations": 50, "runs": 2, "channel.fidelity": fidelity}
    first, again, other = (otac.run("gulf", overrides={**keys, "seed": seed}) for seed in (3, 3, 4))
    assert_same_numbers(first, again)
    assert not np.allclose(first.states, other.states)
    assert not np.allclose(*first.states)


def test_schemes_meet_the_same_scenario():
    keys = {"iterations": 700, "step_size.scale": 1e-12}
    results = [
        otac.run("gulf", overrides={**keys, "scheme": scheme})
        for scheme in ("noc", "otac", "dbc", "anb")
    ]
    for result in results[1:]:
        np.testing.assert_allclose(result.states, results[0].states, atol=1e-8)


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        *(("gulf", {"scheme": scheme}) for scheme in ("otac", "otacs", "dbc", "anb", "cen", "noc")),
        (
            "gulf",
            {"protocol": "robust", "channel.fidelity": "symbol", "dropout.leave_probability": 0.05},
        ),
        ("average", {"protocol": "robust"}),
        (None, {"channel.fading": "rician"}),
    ],
)
def test_a_resumed_run_ends_with_the_numbers_of_an_unbroken_one(
    tmp_path, monkeypatch, source, keys
):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)
    keys = {
        "agents": 20,
        "iterations": 450,
        "runs": 2,
        "log_every": 50,
        "field.move_interval": 40,
        **keys,
    }
    options = {"overrides": keys, "problem": None if source else Noisy}
    for done in (50, 300, 750):
        with pytest.raises(KeyboardInterrupt):
            otac.run(source, out=tmp_path, resume=True, progress=stop_at(done), **options)
    assert (tmp_path / "runs" / "run-001.checkpoint.npz").exists()
    assert_same_numbers(
        otac.run(source, out=tmp_path, resume=True, **options), otac.run(source, **options)
    )


def test_runs_survive_ctrl_c_and_kill_9(tmp_path):
    words = ["run", "gulf", "--set", "iterations=60000", "--out", str(tmp_path), "--resume"]
    checkpoint = tmp_path / "runs" / "run-000.checkpoint.npz"
    for number, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
        with subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as process:
            wait_for(
                lambda before=before: (
                    (checkpoint.exists() and checkpoint.stat().st_mtime_ns) != before
                )
            )
            process.send_signal(number)
            assert ("--resume" in process.communicate()[1]) == (number == signal.SIGINT)
        assert process.returncode == status
    assert json.loads(cli(*words, "--json").stdout)["iterations"] == 60_000
    assert_same_numbers(otac.load_run(tmp_path), otac.run("gulf", overrides={"iterations": 60_000}))


def test_a_folder_is_never_overwritten(tmp_path):
    otac.run("solve", out=tmp_path / "run")
    (tmp_path / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for out, options, message in (
        ("run", {}, "not be overwritten"),
        ("run", {"resume": True, "overrides": {"seed": 1}}, "seed = 0"),
        (".", {"resume": True}, "no experiment.toml"),
        ("notes.txt", {}, "Cannot use"),
    ):
        with pytest.raises(otac.InputError, match=message):
            otac.run("solve", out=tmp_path / out, **options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_folder_in_use_is_refused(tmp_path):
    with claim(tmp_path, {}, resume=False), pytest.raises(otac.InputError, match="in use"):
        otac.run("solve", out=tmp_path)


def test_changed_data_is_not_resumed(tmp_path):
    path = tmp_path / "field.csv"
    options = {
        "overrides": {"data.path": str(path), "iterations": 5},
        "out": tmp_path / "run",
        "resume": True,
    }
    path.write_text("x,y,value\n" + "".join(f"{k},{k % 7},{k}\n" for k in range(50)))
    otac.run("gulf", **options)
    path.write_text(path.read_text() + "1,2,3\n")
    with pytest.raises(otac.InputError, match="data_sha256"):
        otac.run("gulf", **options)


def test_a_run_folder_repeats_its_run(tmp_path):
    result = otac.run("solve", overrides={"seed": 5, "protocol": "robust"}, out=tmp_path)
    assert_same_numbers(otac.run(tmp_path / "experiment.toml"), result)
    table = np.genfromtxt(tmp_path / "metrics.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["nmse"], result.metrics["nmse"][0])


@pytest.mark.parametrize("name", ["summary.json", "result.npz", "states.npy"])
def test_a_damaged_folder_says_how_to_mend_it(tmp_path, name):
    result = otac.run("solve", out=tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:90])
    with pytest.raises(otac.InputError, match=r"damaged.*summary\.json"):
        otac.load_run(tmp_path)
    (tmp_path / "summary.json").unlink()
    assert_same_numbers(otac.run("solve", out=tmp_path, resume=True), result)


@pytest.mark.parametrize("key", ["agents", "field.features_per_kernel"])
def test_a_request_too_large_for_memory_is_refused_with_the_limit(tmp_path, key):
    with pytest.raises(otac.InputError, match=r"GiB of memory, and the limit here is [\d.]+ GiB"):
        otac.run("gulf", overrides={key: 10**7}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def peak_bytes(keys):
    tracemalloc.start()
    try:
        otac.run("gulf", overrides=keys)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_rounds():
    peak_bytes({"iterations": 1})
    # 6 bytes a round.
    assert peak_bytes({"iterations": 10_000}) < peak_bytes({"iterations": 1000}) + 50_000


@pytest.mark.parametrize("fidelity", ["energy", "symbol"])
def test_the_estimate_of_memory_is_an_upper_bound(fidelity):
    keys = {"agents": 1000, "iterations": 3, "channel.fidelity": fidelity, "scheme": "otacs"}
    assert peak_bytes(keys) < bytes_needed(otac.load_experiment("gulf", keys)) < 2**28


@pytest.mark.parametrize("scheme", ["otac", "otacs"])
@pytest.mark.parametrize("where", ["value", "subgradient", "projection", "constraint"])
def test_nan_stops_the_run_and_names_agent_and_round(tmp_path, scheme, where):
    class Spoilt(Noisy):
        def spoil(self, part, round_index, function):
            bad = np.where(
                (np.arange(self.agents) == 3) & (part == where) & (round_index == 17), np.nan, 1
            )
            return lambda states: (function(states).T * bad).T

        def cost(self, index):
            if where == "projection":
                return otac.Distance(self.spoil(where, index, np.copy))
            value = self.spoil("value", index, lambda states: np.abs(states).sum(axis=1))
            return otac.Subgradient(value, self.spoil("subgradient", index, np.sign))

        def constraint(self, index):
            return self.spoil("constraint", index, np.copy)

    with pytest.raises(otac.RunError, match="agent 3 in round 17"):
        otac.run({"scheme": scheme}, problem=Spoilt, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_cost_of_the_wrong_shape_is_named():
    class Flat(Noisy):
        def cost(self, round_index):
            return otac.Distance(lambda states: states[0])

    with pytest.raises(otac.InputError, match=r"must have shape \(5, 3\)"):
        otac.run(problem=Flat)
