"""Rounds of several frames and drifting carriers, live and from their recordings."""

import json
from pathlib import Path

import numpy as np
import pytest

import sdr_otac
from benchmarks.links import carrier_tracking, long_vectors
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from tests.bench_medium.rigs import make_bench, make_profile
from tests.support import ROOT

STORED = Path(__file__).parent / "version-2"


@pytest.mark.parametrize(("waveform", "dimension"), [("tones", 50), ("burst", 130)])
def test_the_flaws_cost_a_vector_of_two_frames_under_3_db(waveform, dimension):
    """A small case of `benchmarks/links/long_vectors.py`."""
    profile = load_profile(ROOT / "tests/released/0.1.0/profiles/sim-impaired.toml")
    clean = long_vectors.measure("sim-clean", None, {"waveform": waveform}, dimension, 30)
    impaired = long_vectors.measure("sim-impaired", profile, {"waveform": waveform}, dimension, 30)
    assert impaired.run_db < clean.run_db + 3
    assert impaired.round_db < clean.round_db + 4.7, (
        "interference makes the air's noise three times as strong"
    )
    assert impaired.lost < 0.03


def test_the_same_measure_shows_the_harm_of_a_single_cell_under_a_tone():
    profile = load_profile(ROOT / "tests/released/0.1.0/profiles/sim-impaired.toml")
    old, new = (
        long_vectors.measure("sim-impaired", profile, {"tones.frame_version": each}, 50, 12)
        for each in (1, 2)
    )
    assert old.round_db > new.round_db + 6


def test_carriers_that_drift_apart_by_6_ppm_are_followed():
    """A small case of `benchmarks/links/carrier_tracking.py`, with a much faster drift."""
    bench = make_bench(radios=5, frequency_hz=2.4e9, air__link_snr_db=15)
    tracked, fixed = (
        carrier_tracking.measure(bench, None, 150, 6.3, track=track) for track in (True, False)
    )
    assert tracked.apart_ppm > 6
    assert tracked.lost < 0.03 < 0.5 < fixed.lost
    assert tracked.common_hz < 0.25 * 6 * 2400


def record(folder, mode, limit_bytes=None, **overrides):
    flaws = {"air__drop_probability": 0.1, "air__interference__tone_db": -10, "air__carrier_ppm": 1}
    bench = make_bench(mode, **flaws)
    dimension = 130 if mode == "tones" else 450
    overrides = {"iterations": 6, "log_every": 1, "average.dimension": dimension, **overrides}
    options = {
        "out": folder,
        "record": True,
        "record_limit_bytes": limit_bytes,
        "profile": make_profile(bench),
    }
    return sdr_otac.run("average", bench=bench, overrides=overrides, **options)


@pytest.mark.parametrize(
    ("mode", "protocol"), [("tones", "robust"), ("tones", "paper"), ("beacon", "robust")]
)
def test_a_replay_is_exact_with_lost_frames_moving_carriers_and_a_measured_floor(
    mode, protocol, tmp_path
):
    run = record(tmp_path, mode, protocol=protocol)
    index = json.loads((tmp_path / "recordings/run-000/index.json").read_text())
    assert any(part > 0 for *_, part in index["faults"])
    assert (index["noise_floors"] is None) == (protocol == "robust")
    assert run.summary["lost_rounds"] < len(index["faults"])
    assert np.array_equal(sdr_otac.replay(tmp_path).result.states, run.states)


def test_a_recording_ends_after_a_whole_round_and_inspect_lists_its_parts(tmp_path):
    record(tmp_path, "shared", limit_bytes=5 * 2**20)
    folder = tmp_path / "recordings/run-000"
    cut_at_round = json.loads((folder / "index.json").read_text())["cut_at_round"]
    listed = []
    for path in folder.glob("*.sigmf-meta"):
        captures = json.loads(path.read_text())["captures"]
        assert captures[-1]["otac:round"] < cut_at_round
        found = [
            (frame.tag, frame.part) for frame in inspect_recording(open_recording(path)).listed
        ]
        assert set(found) <= {(each["otac:round"], each["otac:part"]) for each in captures}
        listed += found
    assert {part for _, part in listed} == {0, 1, 2, 3}
    assert sdr_otac.replay(tmp_path).difference is None


@pytest.mark.parametrize("waveform", ["tones", "burst"])
def test_stored_recordings_of_version_2_replay_and_show_their_frames(waveform):
    """Never remake these: a change of the frames needs a new version."""
    replayed = sdr_otac.replay(STORED / waveform)
    assert replayed.difference is None
    assert (replayed.result.summary["lost_rounds"], replayed.result.summary["listens"] > 0) == (
        0,
        True,
    )
    (path,) = (STORED / waveform).glob("recordings/run-000/*.sigmf-meta")
    listed = inspect_recording(open_recording(path)).listed
    assert [(frame.tag, frame.part) for frame in listed] == [
        (index, part) for index in range(2) for part in range(2)
    ]


@pytest.mark.parametrize(
    "folder", [STORED, ROOT / "tests/released/0.1.0/recorded"], ids=["version 2", "version 1"]
)
@pytest.mark.parametrize("waveform", ["tones", "burst"])
def test_frames_of_either_version_are_found_in_bare_samples(folder, waveform, tmp_path):
    data = max(
        (folder / waveform).glob("recordings/run-000/*.sigmf-data"),
        key=lambda path: path.stat().st_size,
    )
    (tmp_path / "bare.cf32").write_bytes(data.read_bytes())
    assert set(inspect_recording(open_recording(tmp_path / "bare.cf32")).counts) == {waveform}
