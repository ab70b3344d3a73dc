import json

import numpy as np
import pytest

from sdr_otac.bench.recording import views
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.support.errors import InputError
from tests.bench_medium.rigs import make_bench, open_rig
from tests.support import cli, shared_file
from tests.waveforms.signals import KINDS, noise, waveform

POWERS = np.array([1, 0.5, 0.25, 0])


def inspect(path, samples=None, **options):
    if samples is not None:
        samples.astype(np.complex64).tofile(path)
    return inspect_recording(open_recording(path), **options)


def frames(name, rng, **settings):
    wave = waveform(name, len(POWERS), **settings)
    pieces = [
        np.pad(np.tile(wave.encode(POWERS, tag, rng), 7 if wave.cyclic else 1), 999)
        for tag in range(5)
    ]
    samples = np.concatenate(pieces)
    return samples * np.exp(2j * np.pi * 0.02 * np.arange(len(samples))) + noise(
        rng, len(samples), 1e-5
    )


def test_levels_and_spectrum_of_a_carrier(tmp_path):
    seen = inspect(tmp_path / "x.cf32", 0.1 * np.exp(-2j * np.pi * 0.25 * np.arange(300_000)))
    assert (seen.power, seen.peak, seen.spectrum.sum()) == pytest.approx(
        (0.01, 0.1, 0.01), rel=1e-4
    )
    assert (seen.frequencies[seen.spectrum.argmax()], seen.frames, seen.clipped_samples) == (
        -0.25,
        0,
        0,
    )
    assert views.spectrum_chart(seen).splitlines()[1].split("|")[1].index("#") == 16


@pytest.mark.parametrize(
    "samples", [np.zeros(1), np.ones(700), np.array([np.nan, np.inf, 1e30j, 0.5] * 3000)]
)
def test_odd_samples_give_finite_findings(tmp_path, samples):
    seen = inspect(tmp_path / "x.cf32", samples)
    json.dumps(seen.to_table(), allow_nan=False)
    assert (seen.unusable_samples, seen.clipped_samples) == (
        9000 * (len(samples) > 700),
        700 * (len(samples) == 700),
    )
    assert "dBFS" in views.spectrum_chart(seen)


@pytest.mark.parametrize("name", KINDS)
def test_frames_in_a_raw_file_are_found_without_knowing_anything(tmp_path, name):
    samples = frames(name, np.random.default_rng(0))
    path = tmp_path / "x.ci16"
    (samples.astype(np.complex64).view(np.float32) * 2**15).round().astype("<i2").tofile(path)
    seen = inspect(path)
    assert (seen.counts, [frame.tag for frame in seen.listed]) == ({name: 5}, [0, 1, 2, 3, 4])
    assert seen.listed[0].energies is None
    assert all(
        np.allclose(frame.energies, POWERS, atol=0.03) for frame in inspect(path, slots=4).listed
    )


@pytest.mark.parametrize("mode", ["tones", "beacon"])
def test_a_run_s_recording_shows_what_the_agent_heard(tmp_path, mode):
    bench = make_bench(mode, tones__fft_size=2048, burst__guard_symbols=8)
    with open_rig(bench, record_dir=tmp_path / "iq") as rig:
        heard = [rig.round(senders).energies[-1] for senders in [(0,), (), (0, 1), (1,)]]
    listed = inspect(tmp_path / "iq" / "sim2").listed
    assert [(frame.round_index, frame.tag) for frame in listed] == [(0, 0), (2, 2), (3, 3)]
    assert all(np.allclose(frame.energies, heard[frame.tag], atol=2e-3) for frame in listed)


@pytest.mark.parametrize("name", ["n210_conducted_11a_24mbps", "radiated_11n_6.5mbps"])
def test_real_wifi_holds_no_frame(name):
    seen = inspect(shared_file(f"iq/{name}.ci16"))
    assert (seen.frames, seen.power > 1e-4) == (0, True)


def test_made_up_ofdm_packets_hold_no_frame(tmp_path):
    rng = np.random.default_rng(0)
    pieces = []
    used = np.abs(np.fft.fftfreq(64, 1 / 64)) <= 26
    for _ in range(200):
        symbols = np.fft.ifft(
            np.exp(0.5j * np.pi * rng.integers(4, size=(rng.integers(2, 40), 64))) * used
        )
        training = np.tile(symbols[0, :16], 10)
        pieces += [
            training,
            np.hstack([symbols[:, -16:], symbols]).ravel(),
            np.zeros(rng.integers(2000)),
        ]
    samples = np.concatenate(pieces)
    assert inspect(tmp_path / "x.cf32", samples + noise(rng, len(samples), 1e-6)).frames == 0


@pytest.mark.parametrize(
    "options",
    [
        {"rate_hz": 0},
        {"rate_hz": np.nan},
        {"max_offset_hz": -1},
        {"max_offset_hz": 5},
        {"slots": 0},
    ],
)
def test_wrong_options(tmp_path, options):
    with pytest.raises(InputError):
        inspect(tmp_path / "x.cf32", np.ones(9), **options)


def test_the_command(tmp_path):
    path = tmp_path / "<b>[red].cf32"
    page = tmp_path / "page.html"
    frames("burst", np.random.default_rng(0), guard_symbols=20).astype(np.complex64).tofile(path)
    bench = (
        "--bench",
        "sim-clean",
        "--set",
        "waveform=burst",
        "--set",
        "bench.burst.guard_symbols=20",
    )
    found = json.loads(cli("inspect", path, *bench, "--slots", 4, "--json", "--out", page).stdout)
    assert (found["frames"], found["rate_hz"]) == (5, 1e6)
    assert found["frame_list"][0]["slot_energies"] == pytest.approx(POWERS, abs=0.03)
    assert (page.read_text().count("<img"), "<b>" in page.read_text()) == (2, False)
    assert path.name in cli("inspect", path).stdout
    assert "will not be overwritten" in cli("inspect", path, "--out", page, status=2).stderr
