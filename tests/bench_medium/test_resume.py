"""Going on with a run on a bench from its last checkpoint."""

import json
import os

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.support.errors import RadioError
from tests.bench_medium.rigs import make_bench, make_profile, rigging

BENCH = make_bench(air__drop_probability=0.1, air__interference__tone_db=-10, air__carrier_ppm=1)


class Interrupted(BaseException):
    pass


@pytest.fixture(autouse=True)
def a_checkpoint_after_every_round(monkeypatch):
    monkeypatch.setattr("sdr_otac.experiments.single.CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("sdr_otac.experiments.single.CHECKPOINT_SPACING", 0)
    monkeypatch.setattr("sdr_otac.results.reports.runs.save_plots", lambda result, folder: None)
    monkeypatch.setattr("sdr_otac.waveforms.modem._FLOOR_SAMPLES", 0)


def run(folder, progress=None, **keys):
    keys = {"iterations": 14, "log_every": 2, "agents": 4, **keys}
    options = {"out": folder, "resume": True, "record": True, "progress": progress}
    return otac.run("solve", bench=BENCH, profile=make_profile(BENCH), overrides=keys, **options)


def interrupt(folder, saved=5, reached=9, **keys):
    """As after kill -9: the recording has run on past the checkpoint, and has no metadata."""
    checkpoint = folder / "runs/run-000.checkpoint.npz"
    kept = []

    def progress(done, total):
        if done == saved:
            kept.append(checkpoint.read_bytes())
        if done == reached:
            raise Interrupted

    with pytest.raises(Interrupted):
        run(folder, progress, **keys)
    checkpoint.write_bytes(kept[0])
    for path in [*folder.glob("recordings/*/*-meta"), *folder.glob("recordings/*/index.json")]:
        path.unlink()


@pytest.mark.parametrize("protocol", ["robust", "paper"])
def test_a_run_goes_on_from_its_saved_round_and_replays_exactly(protocol, tmp_path):
    interrupt(tmp_path / "run", protocol=protocol)
    rounds = []
    resumed = run(tmp_path / "run", lambda done, total: rounds.append(done), protocol=protocol)
    assert rounds == list(range(6, 15))
    assert [path.name for path in (tmp_path / "run/recordings").iterdir()] == ["run-000"]
    whole = run(tmp_path / "whole", protocol=protocol)
    assert np.array_equal(resumed.metrics["nmse"][:, :3], whole.metrics["nmse"][:, :3])
    assert resumed.summary["listens"] == whole.summary["listens"]
    replayed = otac.replay(tmp_path / "run").result
    assert np.array_equal(replayed.states, resumed.states)
    assert {**replayed.summary, "loop_seconds": 0} == {**resumed.summary, "loop_seconds": 0}


def test_a_resumption_that_fails_loses_no_samples(tmp_path):
    def refuse(real):
        raise RadioError("No device.")

    interrupt(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("recordings/*/*")}
    with rigging(hooks={2: {"open": refuse}}), pytest.raises(RadioError):
        run(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.glob("recordings/*/*")} == before


def test_samples_that_never_reached_the_disk_end_the_recording_and_not_the_run(tmp_path, caplog):
    interrupt(tmp_path, saved=12, reached=13)
    data = max(tmp_path.glob("recordings/*/*-data"), key=lambda path: path.stat().st_size)
    os.truncate(data, 8 * 8192 * 3 + 100)
    run(tmp_path)
    cut_at_round = json.loads((tmp_path / "recordings/run-000/index.json").read_text())[
        "cut_at_round"
    ]
    replayed = otac.replay(tmp_path)
    assert (replayed.difference, replayed.result.summary["iterations"]) == (
        None,
        cut_at_round // 2 * 2,
    )
    assert "power cut" in caplog.text


def test_what_the_host_knew_of_the_senders_names_losses_in_a_replay_and_changes_no_step(tmp_path):
    def fail(real, samples):
        raise RadioError("It broke.")

    with rigging(hooks={0: {"start_cyclic": fail}}):
        result = run(tmp_path, iterations=30)
    assert (
        otac.replay(tmp_path).result.summary["lost_by_reason"] == result.summary["lost_by_reason"]
    )
    index = tmp_path / "recordings/run-000/index.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"sender_faults": []}))
    untold = otac.replay(tmp_path).result
    assert untold.summary["lost_by_reason"]["no_frame"] > result.summary["lost_by_reason"].get(
        "no_frame", 0
    )
    assert np.array_equal(untold.states, result.states)
