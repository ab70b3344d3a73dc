"""A user's waveform, in one file, on a bench."""

import shutil

import numpy as np
import pytest

import sdr_otac
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.bench.settings import load_bench
from sdr_otac.support.errors import InputError
from tests.bench_medium.rigs import make_bench, open_rig
from tests.support import ROOT

TIMED = """
import numpy as np
from sdr_otac.waveforms.base import Measured, Waveform, random_phases
from sdr_otac.waveforms.layout import Layout
from sdr_otac.waveforms.marker import Marker
from sdr_otac.waveforms.settings import TimedSettings

class Steps(Waveform):
    cyclic, Settings, noise_gain = False, TimedSettings, 16.0

    def __init__(self, settings, slots):
        super().__init__(settings, Layout(slots))
        self.marker, self.margin_samples = Marker(50, settings.false_alarm), settings.margin_samples
        self.frame_samples = 400 * (48 + slots)
        self.capture_samples = self.frame_samples + 2 * self.margin_samples

    def modulate(self, amplitudes, tag, generator):
        cells = np.concatenate([self.marker.powers(tag).ravel(), amplitudes.ravel()])
        return cells.repeat(400) * random_phases(len(cells) * 50, generator).repeat(8) / 4

    def demodulate(self, samples, tag):
        cells = samples[self.margin_samples :][: self.frame_samples].reshape(-1, 400)[:, 20:-20]
        energies = 16 * (np.abs(cells) ** 2).mean(axis=1)
        return Measured(energies[None, 48:], self.marker.read(energies[:48].reshape(24, 2), tag))
"""


@pytest.fixture
def bench_file(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    shutil.copy(ROOT / "examples/own_waveform.py", lab / "mine.py")
    text = make_bench(radios=5).to_toml().replace('waveform = "tones"', 'waveform = "mine.py:Comb"')
    (lab / "bench.toml").write_text(text + "[comb]\ncolumns = 12\n")
    return lab / "bench.toml"


def test_it_runs_records_and_replays_and_inspect_does_not_load_it(bench_file, tmp_path, caplog):
    result = sdr_otac.run(
        "solve", bench=bench_file, overrides={"iterations": 80}, out=tmp_path / "run", record=True
    )
    assert (result.summary["nmse_db"] < -12, result.summary["lost_rounds"]) == (True, 0)
    replayed = sdr_otac.replay(tmp_path / "run")
    assert np.array_equal(replayed.result.states, result.states)
    for path in tmp_path.rglob("mine.py"):
        path.write_text("raise SystemExit('it was run')")
    recording = open_recording(tmp_path / "run/recordings/run-000/sim0.sigmf-meta")
    assert (recording.metadata["otac:parts"], recording.metadata["otac:settings"]["columns"]) == (
        2,
        12,
    )
    assert inspect_recording(recording).frames == 0
    assert "plug-in waveform 'comb'" in caplog.text
    with pytest.raises(InputError, match="runs no plug-in's code"):
        _ = load_bench(bench_file).builtin_waveform_settings


@pytest.mark.parametrize("sync", ["shared", "beacon"])
def test_a_timed_one_brings_its_own_timing(sync, tmp_path):
    (tmp_path / "steps.py").write_text(TIMED)
    with open_rig(
        make_bench(waveform=f"{tmp_path}/steps.py:Steps", sync=sync, steps__lead_s=0.3)
    ) as rig:
        rig.good_round()
        began_s = rig.air.time_s
        rig.good_round((1,))
        assert rig.air.time_s - began_s > 0.3


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("", "", {"comb.columns": 99}, "comb.columns = 99"),
        ("", "", {"comb.colums": 9}, "Did you mean 'comb.columns'"),
        ("", "", {"cob.columns": 9}, "Unknown key"),
        ("cyclic = True", "pass", {}, "must set `cyclic`"),
        ("cyclic = True", "cyclic = False", {}, "subclass of TimedSettings"),
        ("def demodulate", "def other", {}, "must define demodulate"),
        ("np.sqrt(self.tone_power)", "np.ones((2, 1))", {}, "not frame_samples = 1024"),
        ("reshape(2, -1)", "reshape(1, -1)", {}, r"not \(copies, columns\)"),
    ],
)
def test_mistakes_are_named(bench_file, old, new, keys, message):
    code = bench_file.with_name("mine.py")
    code.write_text(code.read_text().replace(old, new))
    with pytest.raises(InputError, match=message), open_rig(load_bench(bench_file, keys)) as rig:
        rig.round()
