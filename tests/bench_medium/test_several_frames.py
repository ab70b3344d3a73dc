"""Several exchanges in one round, and exchanges of different widths."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

import sdr_otac as otac
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.bench.recording.views import frame_table
from sdr_otac.method.protocol.medium import Frame, Loss
from sdr_otac.radios.base import Capture
from tests.bench_medium.rigs import GAIN, POWERS, every_mode, make_bench, make_profile, open_rig

WIDE = np.linspace(1, 0, 40, dtype=np.float32)


class Relay(otac.Scheme):
    """Three exchanges a round, with other roles and widths. Every energy moves a state."""

    def start(self):
        self.slots = 6

    def exchange(self, states, now):
        for sender, slots in [(0, 6), (1, 200), (0, 6)]:
            now.senders = np.array([sender])
            now.listeners = np.setdiff1d(np.arange(len(states)), [sender])
            powers = np.linspace(0, 1, slots, dtype=np.float32)[None]
            energies = self.carry(powers, now)
            floors = self.medium.assumed_channel().noise_power[now.listeners]
            states[now.listeners, 0] += energies.mean(axis=1) - 1000 * floors


class Interrupted(BaseException):
    pass


@pytest.fixture(autouse=True)
def short_floor_measurements(monkeypatch):
    monkeypatch.setattr("sdr_otac.waveforms.modem._FLOOR_SAMPLES", 0)
    monkeypatch.setattr("sdr_otac.results.reports.runs.save_plots", lambda result, folder: None)


def exchange(rig, round_index, powers, sender=0):
    listeners = np.setdiff1d(np.arange(len(rig.radios)), [sender])
    return rig.medium.exchange(Frame(round_index, np.array([sender]), listeners, powers[None], 1))


def run_relay(folder, progress=None):
    bench = make_bench(air__drop_probability=0.15)
    return otac.run(
        "solve",
        bench=bench,
        profile=make_profile(bench),
        overrides={"scheme": f"{__file__}:Relay", "iterations": 5, "log_every": 1},
        out=folder,
        record=True,
        resume=True,
        progress=progress,
    )


@every_mode
def test_each_exchange_of_a_round_is_heard_as_it_was_sent(mode):
    with open_rig(make_bench(mode)) as rig:
        for round_index in range(2):
            for sender, powers in enumerate([POWERS, WIDE, POWERS[::-1]]):
                heard = exchange(rig, round_index, powers, sender)
                assert heard.lost == {}
                assert heard.energies / GAIN == pytest.approx(np.tile(powers, (2, 1)), abs=0.05)


def test_a_frame_left_over_from_the_same_round_is_stale():
    with open_rig(make_bench()) as rig:
        frames = []

        def stuck(real, samples):
            frames.append(samples)
            return real(frames[0])

        rig.radios[0].hooks["start_cyclic"] = stuck
        assert exchange(rig, 0, POWERS).lost == {}
        assert exchange(rig, 0, POWERS[::-1]).lost == {1: Loss.STALE, 2: Loss.STALE}


def test_repeated_frames_have_phases_and_noise_of_their_own():
    with open_rig(make_bench()) as rig:
        sent = []
        rig.radios[0].hooks["start_cyclic"] = lambda real, frame: sent.append(frame) or real(frame)
        heard = [exchange(rig, 0, powers).energies for powers in (POWERS, WIDE, POWERS)]
    first, _, again = sent
    # Independent phases on N lit tones correlate by about 1/√N, and N is over 200.
    assert abs(np.vdot(first, again)) / np.linalg.norm(first) / np.linalg.norm(again) < 0.3
    assert (heard[0] != heard[2]).all()


def test_each_width_keeps_its_noise_floor_until_it_has_long_been_unused():
    bench = make_bench()
    with open_rig(bench, make_profile(bench)) as rig:

        def floor_after(round_index, powers):
            exchange(rig, round_index, powers)
            return rig.medium.assumed_channel().noise_power[1]

        narrow = floor_after(0, POWERS)
        wide = floor_after(0, WIDE)
        assert (floor_after(1, POWERS), floor_after(1, WIDE)) == (narrow, wide)
        floor_after(100, WIDE)
        measured_again = floor_after(100, POWERS)
    assert measured_again != narrow
    assert measured_again == pytest.approx(narrow, rel=0.1)


def test_a_run_with_several_exchanges_a_round_replays_exactly(tmp_path):
    run = run_relay(tmp_path)
    assert run.summary["lost_by_reason"]["overflow"] > 0
    replayed = otac.replay(tmp_path).result
    assert np.array_equal(replayed.states, run.states)
    assert replayed.summary["channel_uses"] == run.summary["channel_uses"]
    assert replayed.summary["lost_by_reason"] == run.summary["lost_by_reason"]
    folder = tmp_path / "recordings/run-000"
    assert json.loads((folder / "index.json").read_text())["format_version"] == 3
    sigmf.fromfile(str(folder / "sim2.sigmf-meta")).validate()


def test_such_a_run_replays_exactly_after_it_was_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_otac.experiments.single.CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("sdr_otac.experiments.single.CHECKPOINT_SPACING", 0)

    def interrupt(done, total):
        if done == 3:
            raise Interrupted

    with pytest.raises(Interrupted):
        run_relay(tmp_path, interrupt)
    rounds = []
    resumed = run_relay(tmp_path, lambda done, total: rounds.append(done))
    assert rounds == [4, 5]
    assert np.array_equal(otac.replay(tmp_path).result.states, resumed.states)


def test_a_stored_recording_of_version_3_replays():
    """Two rounds of three exchanges, of two widths, with a noise floor for each and a fault."""
    replayed = otac.replay(Path(__file__).parent / "version-3")
    assert replayed.difference is None
    assert replayed.result.summary["lost_by_reason"] == {"overflow": 1}


def test_inspect_reads_each_capture_with_its_own_width(tmp_path):
    with open_rig(make_bench(), record_dir=tmp_path / "iq") as rig:
        for powers in (POWERS, WIDE):
            exchange(rig, 0, powers)
    seen = inspect_recording(open_recording(tmp_path / "iq/sim1.sigmf-meta"))
    narrow, wide = seen.listed
    assert [frame["slots"] for frame in seen.to_table()["frame_list"]] == [len(POWERS), len(WIDE)]
    header, rows = frame_table(seen, most=2)
    assert [row[header.index("Slots")] for row in rows] == [str(len(POWERS)), str(len(WIDE))]
    assert narrow.energies / GAIN == pytest.approx(POWERS, abs=0.05)
    assert wide.energies / GAIN == pytest.approx(WIDE, abs=0.05)


def test_a_run_with_one_exchange_a_round_keeps_the_released_format(tmp_path):
    with open_rig(make_bench(), record_dir=tmp_path / "iq") as rig:
        rig.radios[2].hooks["capture"] = lambda real, count: Capture(real(count).samples, Loss.LATE)
        rig.round()
    assert json.loads((tmp_path / "iq/index.json").read_text()) == {
        "format_version": 2,
        "cut_at_round": None,
        "can_send": [True, True, True],
        "faults": [[0, 2, "late", 0]],
        "sender_faults": [],
        "noise_floors": None,
    }
