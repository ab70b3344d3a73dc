"""Recording a run, and replaying it."""

import json
import shutil

import numpy as np
import pytest
import sigmf

import sdr_otac
from sdr_otac.experiments.replay import replay
from sdr_otac.support.errors import InputError
from tests.bench_medium.rigs import make_bench, make_profile, open_rig
from tests.support import cli


def record(folder, mode="tones", limit_bytes=None, **overrides):
    flaws = {
        "air__drop_probability": 0.1,
        "air__interference__tone_db": -10,
        "radios__2__receive_only": True,
    }
    bench = make_bench(mode, **flaws)
    overrides = {"iterations": 30, **overrides}
    return sdr_otac.run(
        "solve",
        bench=bench,
        overrides=overrides,
        out=folder,
        record=True,
        record_limit_bytes=limit_bytes,
    )


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recorded") / "run", runs=2)


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copytree(recorded.folder, tmp_path / "moved")


def assert_same(result, recorded):
    assert np.array_equal(result.states, recorded.states)
    assert {**result.summary, "loop_seconds": 0} == {**recorded.summary, "loop_seconds": 0}


def test_a_replay_gives_the_run_s_numbers_without_radios(recorded, copy, monkeypatch):
    monkeypatch.delattr("sdr_otac.bench.opening.make_radios")
    done = replay(copy)
    assert done.difference is None
    assert recorded.summary["lost_by_reason"]["overflow"] > 0
    assert_same(done.result, recorded)


def test_bursts_and_the_paper_s_protocol_are_replayed(tmp_path):
    bench = make_bench("beacon")
    overrides = {"iterations": 20, "protocol": "paper"}
    run = sdr_otac.run(
        "solve",
        bench=bench,
        profile=make_profile(bench),
        overrides=overrides,
        out=tmp_path,
        record=True,
    )
    assert_same(replay(tmp_path).result, run)


def test_the_sigmf_library_validates_and_reads_what_the_radio_captured(tmp_path):
    captured = []
    hooks = {1: {"capture": lambda real, count: captured.append(real(count)) or captured[-1]}}
    with (
        pytest.raises(KeyError),
        open_rig(make_bench(), hooks=hooks, record_dir=tmp_path / "iq") as rig,
    ):
        for senders in [(0,), (0, 1), (0,)]:
            rig.round(senders)
        raise KeyError("the recording is finished on any exit")
    assert {path.stem for path in (tmp_path / "iq").glob("*.sigmf-*")} == {"sim1", "sim2"}
    file = sigmf.fromfile(str(tmp_path / "iq" / "sim1.sigmf-meta"))
    file.validate()
    assert file.get_global_field("core:sample_rate") == 1e6
    assert [(each["otac:round"], each["core:frequency"]) for each in file.get_captures()] == [
        (0, 915e6),
        (2, 915e6),
    ]
    assert np.array_equal(file.read_samples_in_capture(1), captured[1].samples)


def test_the_size_cap_holds_and_the_run_goes_on(recorded, tmp_path, caplog):
    run = record(tmp_path, limit_bytes=2**20)
    size_bytes = sum(path.stat().st_size for path in (tmp_path / "recordings").rglob("*.*"))
    assert 0.75 * 2**20 < size_bytes <= 2**20
    assert "reached its limit of 1 MiB" in caplog.text
    assert any("reached its limit of 1 MiB" in each for each in run.summary["warnings"])
    assert np.array_equal(run.states[0], recorded.states[0])
    done = replay(tmp_path)
    rounds = done.result.summary["iterations"]
    assert (done.difference, 4 < rounds < 16) == (None, True)
    assert done.result.metrics["nmse"][0, -1] == run.metrics["nmse"][0, rounds]


def test_a_cap_too_small_for_a_round(tmp_path):
    record(tmp_path, limit_bytes=1000, iterations=3)
    with pytest.raises(InputError, match="record-limit-mib"):
        replay(tmp_path)


def test_a_full_disk_ends_the_recording_and_not_the_run(tmp_path, caplog):
    with open_rig(make_bench(), record_dir=tmp_path / "iq") as rig:
        rig.good_round((0, 2))
        (tmp_path / "iq" / "sim2.sigmf-data").symlink_to("/dev/full")
        rig.good_round((0,))
        rig.good_round((0,))
    assert "No space" in caplog.text
    assert json.loads((tmp_path / "iq" / "index.json").read_text())["cut_at_round"] == 1
    assert sigmf.fromfile(str(tmp_path / "iq" / "sim1.sigmf-meta")).sample_count == 8192


def test_the_command_tells_whether_the_samples_give_the_numbers(recorded, copy):
    summary = json.loads(cli("replay", copy, "--json").stdout)
    assert (summary["matches"], summary["nmse_db"]) == (True, recorded.summary["nmse_db"])
    data = copy / "recordings" / "run-001" / "sim2.sigmf-data"
    samples = np.fromfile(data, np.complex64)
    samples[len(samples) // 2 :] = 0
    samples.tofile(data)
    assert "of run 1 at round" in cli("replay", copy, status=1).stderr


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run, iq: shutil.rmtree(run / "recordings"), "--record"),
        (lambda run, iq: (iq / "index.json").unlink(), "no finished recording"),
        (lambda run, iq: (iq / "sim0.sigmf-meta").unlink(), "no capture of round"),
        (lambda run, iq: (iq / "sim0.sigmf-data").write_bytes(bytes(80)), "cut short"),
        (
            lambda run, iq: replace_in(
                iq / "index.json", '"format_version":2', '"format_version":4'
            ),
            "Upgrade",
        ),
        (lambda run, iq: replace_in(iq / "index.json", "overflow", "gremlins"), "faults"),
        (
            lambda run, iq: replace_in(run / "experiment.toml", "seed = 0", "seed = 1"),
            "settings have been changed",
        ),
    ],
)
def test_a_damaged_folder_is_named(copy, damage, message):
    damage(copy, copy / "recordings" / "run-000")
    with pytest.raises(InputError, match=message):
        replay(copy)
